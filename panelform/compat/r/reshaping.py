"""Frames from frames: joins, stacks, and long and wide forms, with R's rows and names."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from panelform.compat.r.evaluation import read
from panelform.compat.r.selection import selected
from panelform.compat.r.vectors import as_text, common, comparable, from_column, kind, to_column
from panelform.compat.r.verbs import as_frame
from panelform.compat.r.windows import Groups
from panelform.errors import DataError, check_choice, did_you_mean, listing

_JOINS = ("left", "inner", "right", "full", "semi", "anti")


def join(
    x: pd.DataFrame,
    y: pd.DataFrame,
    how: str = "left",
    by: Sequence[str] | Mapping[str, str] | None = None,
    suffix: Sequence[str] = (".x", ".y"),
    sort: bool = False,
) -> pd.DataFrame:
    """Join two frames as dplyr does, where missing keys match each other.

    Parameters
    ----------
    x, y : DataFrame
        They are not changed.
    how : {"left", "inner", "right", "full", "semi", "anti"}
        Which rows to keep.
    by : list or dict, optional
        The keys, or a dict from those of `x` to those of `y`. By default the shared columns.
    suffix : pair of str
        For the other columns that both have.
    sort : bool
        Whether the keys come first and order the rows, as after R's `merge`.

    Returns
    -------
    DataFrame
        With new row labels.

    Examples
    --------
    >>> import panelform as pf
    >>> firms = pf.datasets.load("grunfeld")
    >>> list(pf.compat.r.join(firms, firms[["firm", "year", "inv"]], by=["firm", "year"]))
    ['firm', 'year', 'inv.x', 'value', 'capital', 'inv.y']
    """
    check_choice("how", how, _JOINS)
    x, y = as_frame(x).reset_index(drop=True), as_frame(y).reset_index(drop=True)
    by = [name for name in x.columns if name in y.columns] if by is None else by
    keys = dict(by) if isinstance(by, Mapping) else {name: name for name in by}
    if not keys:
        raise DataError("The two frames share no column to join by.")
    pairs = {a: [_column(x, a), _column(y, b)] for a, b in keys.items()}
    stacked = {a: pd.concat(comparable(*pair), ignore_index=True) for a, pair in pairs.items()}
    codes = Groups.of(list(stacked.values()), len(x) + len(y)).codes
    mine, theirs = codes[: len(x)], codes[len(x) :]
    if how in ("semi", "anti"):
        return x[np.isin(mine, theirs) == (how == "semi")]
    sides = [
        pd.DataFrame({"key": k, side: np.arange(len(k))})
        for side, k in (("x", mine), ("y", theirs))
    ]
    rows = sides[0].merge(sides[1], how="left" if how in ("left", "full") else "inner")
    if how in ("right", "full"):
        rows = pd.concat([rows, sides[1][~np.isin(theirs, mine)]])
    rows = rows.sort_values(["key", "x", "y"] if sort else ["x", "y"]).fillna(-1).astype(int)
    left = x.reindex(rows["x"]).reset_index(drop=True)
    right = y.drop(columns=list(keys.values())).reindex(rows["y"]).reset_index(drop=True)
    if (rows["x"] < 0).any():  # their keys come from y
        places = np.where(rows["x"] < 0, rows["y"] + len(x), rows["x"])
        for name, pair in pairs.items():
            are_factors = {kind(side) for side in pair} == {"factor"}
            both = pd.concat(common(pair), ignore_index=True) if are_factors else stacked[name]
            left[name] = to_column(both.take(places)).array
    shared = set(left.columns) & set(right.columns)
    left = left.rename(columns={name: name + suffix[0] for name in shared - set(keys)})
    joined = pd.concat([left, right.rename(columns={n: n + suffix[1] for n in shared})], axis=1)
    return joined[list(dict.fromkeys([*keys, *joined.columns]))] if sort else joined


def bind_rows(*frames: pd.DataFrame) -> pd.DataFrame:
    """Stack frames, matching their columns by name.

    Parameters
    ----------
    *frames : DataFrame
        They are not changed.

    Returns
    -------
    DataFrame
        With new row labels. Factors keep their levels in order.

    Examples
    --------
    >>> import panelform as pf
    >>> firms = pf.datasets.load("grunfeld")
    >>> pf.compat.r.bind_rows(firms, firms[:5]).shape
    (205, 5)
    """
    frames = tuple(map(as_frame, frames))
    columns = {}
    for name in dict.fromkeys(name for frame in frames for name in frame.columns):
        parts = [from_column(frame.get(name, [None] * len(frame))) for frame in frames]
        columns[name] = to_column(pd.concat(common(parts), ignore_index=True))
    return pd.DataFrame(columns)


def data_frame(columns: Mapping[str, Any]) -> pd.DataFrame:
    """A frame from vectors, which are lined up by place and recycled, as in R.

    Parameters
    ----------
    columns : dict
        From each name to a value, a list or a Series.

    Returns
    -------
    DataFrame
        With new row labels.

    Examples
    --------
    >>> import panelform as pf
    >>> pf.compat.r.data_frame({"t": [1, 2, 3, 4], "even": [False, True]})["even"].tolist()
    [False, True, False, True]
    """
    is_vector = pd.api.types.is_list_like
    parts = {k: from_column(x if is_vector(x) else [x]) for k, x in columns.items()}
    rows = np.arange(max(map(len, parts.values()), default=0))
    if any(len(rows) % len(x) if len(x) else len(rows) for x in parts.values()):
        raise DataError(f"The columns differ in length: {listing(map(len, parts.values()))}.")
    return pd.DataFrame(
        {k: to_column(x.take(rows % max(len(x), 1))).array for k, x in parts.items()}
    )


def pivot_longer(
    data: pd.DataFrame, columns: str, names_to: str = "name", values_to: str = "value"
) -> pd.DataFrame:
    """One row for each row and chosen column, as in tidyr.

    Parameters
    ----------
    data : DataFrame
        It is not changed.
    columns : str
        A selection, as for `select`.
    names_to, values_to : str
        The two new columns.

    Returns
    -------
    DataFrame
        With new row labels.

    Examples
    --------
    >>> import panelform as pf
    >>> pf.compat.r.pivot_longer(pf.datasets.load("grunfeld"), "inv:capital").shape
    (600, 4)
    """
    data = as_frame(data)
    chosen = list(selected(data, [(None, read(columns))]))
    if not chosen:
        raise DataError(f"{columns} selects no column.")
    values = pd.concat(common([from_column(data[name]) for name in chosen]), ignore_index=True)
    rows, places = np.divmod(np.arange(len(values)), len(chosen))
    long = data.drop(columns=chosen).iloc[rows].reset_index(drop=True)
    long[names_to] = np.array(chosen, dtype=object)[places]
    long[values_to] = to_column(values.take(places * len(data) + rows)).array
    return long


def pivot_wider(
    data: pd.DataFrame,
    names_from: str,
    values_from: Sequence[str],
    prefix: str = "",
    fill: Any = None,
) -> pd.DataFrame:
    """One column for each value of `names_from`, as in tidyr.

    Parameters
    ----------
    data : DataFrame
        It is not changed. Its other columns identify the new rows.
    names_from : str
        The column of the new names.
    values_from : list of str
        The columns of the values. With several, their names start the new ones.
    prefix : str
        Put before each value of `names_from`.
    fill : scalar, optional
        For the cells that have no row.

    Returns
    -------
    DataFrame
        With new row labels.

    Examples
    --------
    >>> import panelform as pf
    >>> firms = pf.datasets.load("grunfeld")[["firm", "year", "inv"]]
    >>> list(pf.compat.r.pivot_wider(firms, "year", ["inv"], "y"))[:3]
    ['firm', 'y1935', 'y1936']
    """
    data = as_frame(data).reset_index(drop=True)
    places, names = pd.factorize(as_text(_column(data, names_from)).fillna("NA"))
    others = data.drop(columns=[names_from, *values_from])
    keys = [from_column(others[name]) for name in others.columns]
    rows = pd.factorize(Groups.of(keys, len(data)).codes)[0]
    if pd.MultiIndex.from_arrays([rows, places]).has_duplicates:
        raise DataError(f"Several rows have the same {listing([*others.columns, names_from])}.")
    wide = others.iloc[np.unique(rows, return_index=True)[1]].reset_index(drop=True)
    new = {}
    for column in values_from:
        start = f"{column}_{prefix}" if len(values_from) > 1 else prefix
        for place, name in enumerate(names):
            values = _column(data, column)[places == place].set_axis(rows[places == place])
            filled = values.reindex(wide.index, **({} if fill is None else {"fill_value": fill}))
            new[start + name] = to_column(filled)
    return pd.concat([wide, pd.DataFrame(new)], axis=1)


def _column(data: pd.DataFrame, name: str) -> pd.Series:
    if name not in data.columns:
        raise DataError(f"The data has no column {name!r}.{did_you_mean(name, data.columns)}")
    return from_column(data[name])
