"""R's values while base R's steps run.

A vector is a Series, whose index is text if it has names, or a plain scalar if it has one value.
NA is None and NULL is (). Frames, matrices and lists are Tables.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from panelform.compat.r.expressions.classes import Single, single
from panelform.compat.r.expressions.vectors import (
    as_text,
    as_tuple,
    common,
    from_column,
    kind,
    to_column,
)
from panelform.compat.r.verbs.lists import List
from panelform.formula.values import Refusal

NULL = ()
PERIODS = "periods"  # the name of a vector whose text pf.read has parsed
MAX_TURNS = 50_000  # of loops and functions in one run, which then ends in about a minute
MAX_CELLS = 50_000_000  # in a vector, matrix or frame that a step makes


@dataclass(frozen=True, eq=False)
class Table:
    """A "frame", a "matrix" or a "list". The `labels` of its rows are text if R has named them."""

    columns: list[Any]
    names: list[str] | None
    labels: pd.Index
    kind: str = "frame"

    @classmethod
    def of(
        cls, columns: Iterable[Any], names: Sequence[str] | None, kind: str = "frame"
    ) -> "Table":
        columns = list(columns)
        n_rows = len(columns[0]) if columns and kind != "list" else 0
        check_width(len(columns))
        return cls(columns, None if names is None else list(names), pd.RangeIndex(n_rows), kind)

    def column(self, place: int) -> Any:
        x = self.columns[place]
        is_ready = not isinstance(x, pd.Series) or x.dtype in (np.float64, object, "boolean")
        if is_ready or self.kind == "list":
            return x
        return from_column(x).rename(PERIODS if isinstance(x.dtype, pd.PeriodDtype) else None)

    def each(self) -> list[Any]:
        return [self.column(place) for place in range(len(self.columns))]

    def rows(self, places: np.ndarray) -> "Table":
        """A place of -1 gives a row of missing values."""
        is_plain = (places >= 0).all() and (labels := self.labels.take(places)).is_unique
        columns = [taken(x, places) for x in self.columns]
        return replace(self, columns=columns, labels=labels if is_plain else _numbers(len(places)))


@dataclass(frozen=True)
class Argument:
    """One of the arguments in R's `...`, with its text, from which R makes up a name."""

    key: str | None
    value: Any
    text: str = ""


def _numbers(count: int) -> pd.Index:
    return pd.RangeIndex(count)


def check_size(n_cells: float) -> None:
    if not 0 <= n_cells <= MAX_CELLS:
        raise Refusal(f"can make up to {MAX_CELLS:,} cells")


def check_turns(n_turns: int) -> None:
    if n_turns > MAX_TURNS:
        raise Refusal(f"passes the limit of {MAX_TURNS:,} turns of loops and functions")


def check_width(n_columns: int) -> None:
    if n_columns > MAX_TURNS:  # each costs about as much as a turn
        raise Refusal(f"can make up to {MAX_TURNS:,} columns or items")


def is_null(value: Any) -> bool:
    return isinstance(value, tuple)


def is_table(value: Any, *kinds: str) -> bool:
    return isinstance(value, Table) and value.kind in kinds


def grid(value: Any) -> Table:
    if not isinstance(value, Table) or value.kind == "list":
        raise Refusal("takes a frame or a matrix")
    return value


def texts_of(labels: pd.Index) -> list[str] | None:
    return (
        list(labels)
        if labels.dtype.kind == "O" and labels.inferred_type == "string" and len(labels)
        else None
    )


def names_of(value: Any) -> list[str] | None:
    if isinstance(value, Table):
        return None if value.kind == "matrix" else value.names
    return texts_of(value.index) if isinstance(value, pd.Series) else None


def with_names(x: pd.Series, names: Sequence[str] | None) -> pd.Series:
    return x.set_axis(_numbers(len(x)) if names is None else pd.Index(names, dtype=object))


def length(value: Any) -> int:
    if isinstance(value, Table):
        return len(value.columns) * (len(value.labels) if value.kind == "matrix" else 1)
    return len(value) if isinstance(value, pd.Series | tuple) else 1


def vector(value: Any) -> pd.Series:
    """Without names. A table's cells follow one another column by column."""
    if isinstance(value, Table):
        return joined(map(vector, value.each()))
    if isinstance(value, pd.Series):
        is_plain = isinstance(value.index, pd.RangeIndex) and value.index.equals(
            _numbers(len(value))
        )
        return value if is_plain else value.reset_index(drop=True)
    if callable(value):
        raise Refusal("received a function where it needs values")
    return from_column(list(as_tuple(value)))


def joined(parts: Iterable[pd.Series]) -> pd.Series:
    filled = [x for x in parts if len(x)]
    check_size(sum(map(len, filled)))
    return pd.concat(common(filled), ignore_index=True) if filled else from_column([])


def texts(value: Any) -> list[str]:
    return ["NA" if item is None else item for item in as_tuple(as_text(vector(value)))]


def scalar(item: Any) -> Any:
    return None if pd.isna(item) else item.item() if isinstance(item, np.generic) else item


def simplified(value: Any) -> Any:
    """One value without a name or levels is a scalar, on which loops are quick."""
    is_one = isinstance(value, pd.Series) and len(value) == 1 and kind(value) != "factor"
    return single(scalar(value.iloc[0]), value) if is_one and names_of(value) is None else value


def taken(x: pd.Series, places: np.ndarray) -> pd.Series:
    """The values at these places, and NA for a place that it does not have."""
    if ((places >= 0) & (places < len(x))).all():
        return x.take(places).reset_index(drop=True)
    return from_column(x).reindex(places).reset_index(drop=True)


def repeated(value: Any, count: int) -> pd.Series:
    x = vector(value)
    check_size(count)
    if count and (not len(x) or count % len(x)):
        raise Refusal(f"has {len(x):,} values for {count:,} places")
    return x if len(x) == count else taken(x, np.arange(count) % max(len(x), 1))


def cut_up(cells: pd.Series, n_columns: int) -> list[pd.Series]:
    n_rows = len(cells) // max(n_columns, 1)
    return [vector(cells.iloc[k * n_rows : (k + 1) * n_rows]) for k in range(n_columns)]


def unique_names(names: Iterable[str]) -> list[str]:
    """R's make.unique(), so that the first of several columns keeps their name."""
    names = list(names)
    used, seen = set(names), set()
    for place, name in enumerate(names):
        if name in seen:
            fresh = next(x for k in range(1, len(used) + 1) if (x := f"{name}.{k}") not in used)
            names[place] = fresh
            used.add(fresh)
        seen.add(name)
    return names


def from_python(value: Any) -> Any:
    value = value.to_pandas() if hasattr(value, "to_pandas") else value
    if isinstance(value, pd.DataFrame):
        raw = (x.reset_index(drop=True).rename(None) for _, x in value.items())
        columns = [from_column(x) if x.dtype == object else x for x in raw]
        has_names = value.columns.empty or texts_of(value.columns)
        names = list(map(str, value.columns)) if has_names else None
        return Table(columns, names, value.index, value.attrs.get("R", "frame"))
    if isinstance(value, dict | tuple):
        items = value.values() if isinstance(value, dict) else value
        return Table.of(
            map(from_python, items), [*value] if isinstance(value, dict) else None, "list"
        )
    if isinstance(value, np.ndarray) and value.ndim == 2:
        return replace(from_python(pd.DataFrame(value)), kind="matrix")
    if isinstance(value, pd.Series):
        x = from_column(value).rename(PERIODS if isinstance(value.dtype, pd.PeriodDtype) else None)
        return x.set_axis(value.index) if texts_of(value.index) else x
    if isinstance(value, List) and any(value.names):
        table = Table.of(map(from_python, value), value.names, "list")
        is_flat = all(length(x) == 1 and not isinstance(x, Table) for x in table.columns)
        return with_names(vector(table), value.names) if is_flat else table
    if isinstance(value, list) and any(map(pd.api.types.is_list_like, value)):
        return from_python(tuple(value))
    if pd.api.types.is_list_like(value):
        return simplified(from_column(list(value)))
    return simplified(value.vector) if isinstance(value, Single) else scalar(value)


def to_python(value: Any) -> Any:
    if is_table(value, "list"):
        items = tuple(map(to_python, value.columns))
        return items if value.names is None else dict(zip(value.names, items, strict=True))
    if isinstance(value, Table):
        columns = {k: to_column(x).array for k, x in enumerate(value.columns)}
        frame = pd.DataFrame(columns, index=value.labels)
        frame = frame if value.names is None else frame.set_axis(unique_names(value.names), axis=1)
        frame.attrs = {"R": "matrix"} if value.kind == "matrix" else {}
        return frame
    if isinstance(value, pd.Series):
        return to_column(value).rename(None)
    if callable(value):
        raise Refusal("gives a function, and no values")
    is_whole = isinstance(value, float) and not isinstance(value, Single) and value.is_integer()
    return [] if is_null(value) else int(value) if is_whole else value
