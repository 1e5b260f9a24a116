"""What loops and conditions over the data need: R's list, its `split`, and its `if`."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from panelform.compat.r.expressions.vectors import as_factor, as_text, from_column
from panelform.compat.r.expressions.windows import Groups
from panelform.compat.r.verbs.reshaping import bind_rows
from panelform.compat.r.verbs.verbs import as_frame
from panelform.errors import DataError, did_you_mean


class List(list[Any]):
    """A Python list with R's `names`, and with R's subscripts as methods.

    Parameters
    ----------
    values : iterable, dict or scalar
        The items. A dict gives their names too, and a scalar is one item.
    names : list of str, optional
        A name for each, or None.

    Examples
    --------
    >>> import panelform as pf
    >>> sizes = pf.compat.r.List().put("small", 1).put("large", 9)
    >>> sizes.get("large"), sizes.get(1), sizes.names
    (9, 1, ['small', 'large'])
    """

    def __init__(self, values: Any = (), names: Iterable[Any] | None = None) -> None:
        if isinstance(values, Mapping):
            values, names = values.values(), values.keys() if names is None else names
        elif isinstance(values, pd.Series) and isinstance(values.dtype, pd.CategoricalDtype):
            values = as_text(from_column(values))  # as R's `for` takes a factor
        super().__init__(map(_plain, values if pd.api.types.is_list_like(values) else [values]))
        given = getattr(values, "_names", []) if names is None else List(names)
        if len(given) > len(self):
            raise DataError(f"There are {len(given)} names for {len(self)} items.")
        self._names = ["" if name is None else str(name) for name in given]

    @property
    def names(self) -> list[str]:
        """The name of each item, or "" if it has none; empty if none has one."""
        return self._padded() if any(self._names) else []

    def get(self, key: Any) -> Any:
        """R's `x[[key]]`, for a name or a place counted from 1. An absent name gives None."""
        place = self._place(key)
        if place >= len(self) and not isinstance(key, str):
            raise DataError(f"There is no item {key} among {len(self)}.")
        return self[place] if place < len(self) else None

    def put(self, key: Any, value: Any, keep_none: bool = False) -> List:
        """A new list, as after R's `x[[key]] <- value`. None takes the item out, unless kept."""
        place = self._place(key)
        if value is None and not keep_none:
            return self._only([k for k in range(len(self)) if k != place])
        gap = [None] * (place + 1 - len(self))
        values, names = [*self, *gap], [*self._padded(), *[""] * len(gap)]
        values[place], names[place] = _plain(value), key if isinstance(key, str) else names[place]
        return _ready(values, names)

    def plus(self, other: Any) -> List:
        """A new list, as R's `c(x, other)`."""
        other = List(other)
        return _ready([*self, *other], [*self._padded(), *other._padded()])

    def present(self) -> List:
        """A new list without the items that are None."""
        return self._only([k for k, value in enumerate(self) if value is not None])

    def self_named(self) -> List:
        """A new list in which words that have no names are their own names, as in R's `sapply`."""
        are_words = not self.names and all(isinstance(value, str) for value in self)
        return List(self, self if are_words else None)

    def first_rows(self, columns: Sequence[str]) -> pd.DataFrame:
        """Of a list of groups' frames: these keys, with a row for each group."""
        return bind_rows(*(part[list(columns)].head(1) for part in self))

    def unnest(self, rows: pd.DataFrame) -> pd.DataFrame:
        """The frames stacked, each beside its own one of `rows`, less the columns that it has."""
        if len(rows) != len(self):
            raise DataError(f"There are {len(rows)} rows for {len(self)} frames.")
        whole = bind_rows(*self)
        places = np.repeat(np.arange(len(self)), [0 if x is None else len(x) for x in self])
        others = rows.drop(columns=list(whole), errors="ignore").iloc[places]
        return pd.concat([others.reset_index(drop=True), whole], axis=1)

    @staticmethod
    def text(item: Any) -> str:
        """An item as R's `paste` spells it: TRUE, NA, a date without a time, 15 digits."""
        if isinstance(item, str) or type(item) is int:
            return str(item)
        text = as_text(from_column(pd.Series(List(item))))
        return "NA" if text.isna().all() else ", ".join(text)

    def _only(self, places: list[int]) -> List:
        names = self._padded()
        return _ready([self[k] for k in places], [names[k] for k in places])

    def _padded(self) -> list[str]:
        return [*self._names, *[""] * (len(self) - len(self._names))]

    def _place(self, key: Any) -> int:
        if isinstance(key, str):
            return self._names.index(key) if key and key in self._names else len(self)
        key = _plain(key)
        if type(key) is not int or not 1 <= key <= len(self) + 1_000_000:
            raise DataError(f"An item is picked by its name or its place from 1; received {key!r}.")
        return key - 1


def _ready(values: list[Any], names: list[str]) -> List:
    """Without a look at each item, since a loop makes a new list in every turn."""
    new = List()
    new.extend(values)
    new._names = names
    return new


def _plain(value: Any) -> Any:
    """A whole number is an int, so that it is spelt in text as R spells it."""
    value = value.item() if isinstance(value, np.generic) else value
    return int(value) if isinstance(value, float) and value.is_integer() else value


def split(
    data: pd.DataFrame,
    by: Sequence[str],
    drop: bool = False,
    *,
    as_dplyr: bool = False,
    sort: bool = True,
) -> List:
    """Cut a frame into its groups, as R's `split` does.

    Parameters
    ----------
    data : DataFrame
        It is not changed. A row with a missing key is in no group.
    by : list of str
        The columns. The first varies fastest.
    drop : bool
        Whether to leave out the groups that have no rows.
    as_dplyr : bool
        Whether the groups are dplyr's: the last key varies fastest, a missing one makes a group,
        and none has a name.
    sort : bool
        With `as_dplyr`, False leaves them in the order of their first rows.

    Returns
    -------
    List
        A frame for each group, named by its levels with dots between them.

    Examples
    --------
    >>> import panelform as pf
    >>> years = pf.compat.r.split(pf.datasets.load("grunfeld"), ["year"])
    >>> years.names[:2], len(years.get("1940"))
    (['1935', '1936'], 10)
    """
    data = as_frame(data)
    by = [by] if isinstance(by, str) else by
    for column in by:
        if column not in data:
            raise DataError(f"The data has no column {column!r}.{did_you_mean(column, data)}")
    keys = [from_column(data[column]) for column in by]
    if as_dplyr:
        return List(part for _, part in data.groupby(Groups.of(keys, len(data)).codes, sort=sort))
    codes, names = np.zeros(len(data)), [""]
    for key in map(as_factor, keys):
        levels = as_text(from_column(key.cat.categories))
        if len(names) * len(levels) > 1_000_000:
            raise DataError("This split has more than 1,000,000 groups.")
        codes = codes + len(names) * key.cat.codes.where(key.notna()).to_numpy(float)
        names = [f"{name}.{level}" for level in levels for name in names]
    rows = pd.Series(codes).groupby(codes).indices
    kept = [k for k in range(len(names)) if k in rows or not drop]
    return List([data.iloc[rows.get(k, [])] for k in kept], [names[k][1:] for k in kept])


def holds(condition: Any) -> bool:
    """Whether R's `if` takes its first branch.

    Parameters
    ----------
    condition : scalar or list
        One truth or number. As in R, a missing value, none or several are an error.

    Returns
    -------
    bool

    Examples
    --------
    >>> import panelform as pf
    >>> pf.compat.r.holds(pf.compat.r.evaluate(pf.datasets.load("grunfeld"), "all(inv > 0)"))
    True
    """
    values = List(condition)
    if len(values) != 1 or isinstance(values[0], str) or pd.isna(values[0]):
        raise DataError(f"A condition must be one TRUE or FALSE; received {values[:5]}.")
    return bool(values[0])
