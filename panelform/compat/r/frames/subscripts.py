"""x[i], x[i, j], x[[i]] and assignments to them. A subscript that is left empty is ALL."""

from dataclasses import replace
from types import NoneType
from typing import Any

import numpy as np
import pandas as pd

from panelform.compat.r.expressions.classes import class_of
from panelform.compat.r.expressions.elementwise import assigned_where
from panelform.compat.r.expressions.vectors import as_number, from_column, kind
from panelform.compat.r.frames.values import (
    NULL,
    Table,
    check_size,
    cut_up,
    is_null,
    is_table,
    length,
    names_of,
    repeated,
    scalar,
    simplified,
    taken,
    texts,
    texts_of,
    vector,
    with_names,
)
from panelform.errors import did_you_mean
from panelform.formula.values import Refusal

ALL = slice(None)
_SAME_KIND: dict[Any, type] = {(np.dtype(object), kind): object for kind in (str, NoneType)}
_SAME_KIND |= {(np.dtype(a), b): float for a in (int, float) for b in (int, float, NoneType)}


def places(index: Any, count: int, names: list[str] | None = None) -> np.ndarray:
    """From 0, with -1 for NA. Names that are not there get the places after the last."""
    if index is ALL:
        return np.arange(count)
    if type(index) in (int, float) and 1 <= index <= count:
        return np.array([int(index) - 1])
    if isinstance(index, str) and index in (names or ()):
        return np.array([(names or []).index(index)])
    if is_table(index, "frame", "list"):
        raise Refusal("cannot take a frame or a list as a subscript")
    x = vector(index)
    if kind(x) == "text":
        known = {name: k for k, name in reversed(list(enumerate(names or ())))}
        new = (name for name in dict.fromkeys(x) if name not in known)
        known |= {name: k for k, name in enumerate(new, count)}
        return np.array([known[name] for name in x], dtype=int)
    if kind(x) == "logical":
        x = taken(x, np.arange(max(count, len(x)) if len(x) else 0) % max(len(x), 1))
        found = np.flatnonzero(x.to_numpy(bool, na_value=True))
        return np.where(x.isna().to_numpy()[found], -1, found)
    numbers = np.trunc(as_number(x).to_numpy())
    if (numbers < 0).any():
        if not (numbers <= 0).all():
            raise Refusal("cannot mix negative subscripts with others")
        return np.setdiff1d(np.arange(count), -numbers - 1)
    check_size(np.nanmax(numbers, initial=0))
    return np.nan_to_num(numbers[numbers != 0]).astype(int) - 1


def _row_places(table: Table, index: Any) -> np.ndarray:
    is_text = isinstance(index, str) or (isinstance(index, pd.Series) and kind(index) == "text")
    return places(index, len(table.labels), row_names(table) if is_text else None)


def row_names(table: Table) -> list[str] | None:
    names = texts_of(table.labels)
    if names is not None or table.kind == "matrix":
        return names
    if not table.labels.equals(pd.RangeIndex(len(table.labels))):
        raise Refusal("does not know how R has numbered these rows since they were picked")
    return [str(k) for k in range(1, len(table.labels) + 1)]


def _columns(table: Table, index: Any) -> Table:
    chosen = places(index, len(table.columns), table.names)
    if ((chosen < 0) | (chosen >= len(table.columns))).any():
        names = table.names or []
        wanted = next((x for x in texts(index) if x not in names), "")
        if kind(vector(index)) == "text":
            raise Refusal(f"finds no column {wanted!r}{did_you_mean(wanted, names)}".rstrip("."))
        raise Refusal(f"picks a column that is not among the {len(table.columns)}")
    picked = None if table.names is None else [table.names[k] for k in chosen]
    return replace(table, columns=[table.columns[k] for k in chosen], names=picked)


def part(value: Any, *indexes: Any, drop: Any = None) -> Any:
    """x[i] and x[i, j]."""
    if len(indexes) == 2 and is_table(value, "frame", "matrix"):
        return _cells(value, *indexes, drop is None or bool(drop))
    if len(indexes) != 1:
        raise Refusal(f"has {len(indexes)} subscripts for something of another shape")
    (index,) = indexes
    if is_table(value, "frame", "list") and not is_table(index, "matrix"):
        return _columns(value, index)
    is_plain = isinstance(value, pd.Series) and kind(value) != "factor" and not names_of(value)
    if is_plain and type(index) in (int, float) and 1 <= index <= len(value):
        item = scalar(value.iloc[int(index) - 1])
        return simplified(value.iloc[[int(index) - 1]]) if class_of(value) else item
    x, names = vector(value), names_of(value) if isinstance(value, pd.Series) else None
    chosen = places(_cell_index(index, value), len(x), names)
    return with_names(taken(x, chosen), names and texts(taken(vector(tuple(names)), chosen)))


def _cell_index(index: Any, value: Any) -> Any:
    is_pairs = is_table(index, "matrix") and kind(vector(index)) != "logical"
    if is_pairs and isinstance(value, Table) and len(index.columns) == 2:  # a row and a column
        return index.column(0) + (index.column(1) - 1) * len(value.labels)
    return index


def _cells(table: Table, rows: Any, columns: Any, drops: bool) -> Any:
    table = table if columns is ALL else _columns(table, columns)
    if drops and len(table.columns) == 1 and table.kind == "frame" and type(rows) in (int, float):
        return part(table.column(0), rows)
    if rows is not ALL:
        chosen = _row_places(table, rows)
        is_beyond = chosen >= len(table.labels)
        if is_beyond.any() and kind(vector(rows)) == "text" and not texts_of(table.labels):
            raise Refusal("picks rows by name, but they have none")
        if table.kind == "matrix" and is_beyond.any():
            raise Refusal(f"picks a row that is not among the {len(table.labels):,}")
        table = table.rows(np.where(is_beyond, -1, chosen))
    if not drops:
        return table
    rows = texts_of(table.labels) if table.kind == "matrix" else None
    if len(table.columns) == 1 and (table.kind == "frame" or len(table.labels) != 1):
        return with_names(table.column(0), rows)
    if len(table.columns) == 1:  # one cell keeps a name only if there is no choice of names
        return with_names(table.column(0), None if rows and table.names else rows or table.names)
    if table.kind == "matrix" and len(table.labels) == 1:
        return with_names(vector(table), table.names)
    return table


def member(value: Any, *indexes: Any) -> Any:
    """x[[i]] and x[[i, j]]."""
    if any(length(index) != 1 for index in indexes):
        raise Refusal("takes one place or name")
    if len(indexes) == 1 and is_table(value, "frame", "list"):
        (index,) = indexes
        if isinstance(index, str) and index in (value.names or ()):
            return value.column(value.names.index(index))
        is_absent = kind(vector(index)) == "text" and texts(index)[0] not in (value.names or ())
        return NULL if is_absent else _columns(value, index).column(0)
    return vector(part(value, *indexes))


def dollar(value: Any, name: str) -> Any:
    """x$name, for which the beginning of a name will do. A frame must have it."""
    if not is_table(value, "frame", "list"):
        raise Refusal("takes a frame or a list")
    begun = [known for known in value.names or () if known.startswith(name)]
    name = begun[0] if len(begun) == 1 else name
    return member(value, name) if name in begun else _columns(value, name)


def with_member(value: Any, *indexes: Any, new: Any) -> Any:
    """x[[i]] <- new and x$name <- new."""
    value = Table.of([], [], "list") if is_null(value) else value
    if len(indexes) != 1 or not is_table(value, "frame", "list"):
        return with_part(value, *indexes, new=new)
    if length(indexes[0]) != 1:
        raise Refusal("takes one place or name")
    if value.kind == "frame" and isinstance(new, Table) and len(new.columns) != 1:
        raise Refusal("cannot keep several columns as one")
    if value.kind == "frame" and not is_null(new):
        new = repeated(new, len(value.labels))
    return _with_columns(value, indexes[0], [new])


def _with_columns(table: Table, index: Any, new: list[Any]) -> Table:
    """Whole columns replaced, added, or with NULL removed."""
    table, chosen = _widened(table, index)
    columns = list(table.columns)
    for k, place in enumerate(chosen):
        columns[place] = new[k % len(new)]
    kept = [k for k, x in enumerate(columns) if not is_null(x)]
    names = None if table.names is None else [table.names[k] for k in kept]
    return replace(table, columns=[columns[k] for k in kept], names=names)


def _widened(table: Table, index: Any) -> tuple[Table, np.ndarray]:
    """With an empty column for each new one that the subscript names, and the places of all."""
    count = len(table.columns)
    chosen = places(index, count, table.names)
    new = sorted(set(chosen[chosen >= count]))
    if (chosen < 0).any() or new != list(range(count, count + len(new))):
        raise Refusal("would leave a gap among the columns")
    if not new:
        return table, chosen
    if table.kind == "matrix":
        raise Refusal(f"picks a column that is not among the {count}")
    is_text = kind(vector(index)) == "text"
    given = dict(zip(chosen, texts(index), strict=True)) if is_text else {}
    names = [*(table.names or [""] * count), *(given.get(k, f"V{k + 1}") for k in new)]
    blanks = [repeated(None, len(table.labels))] * len(new)
    return replace(table, columns=[*table.columns, *blanks], names=names), chosen


def with_part(value: Any, *indexes: Any, new: Any) -> Any:
    """x[i] <- new and x[i, j] <- new."""
    if len(indexes) == 2 and is_table(value, "frame", "matrix"):
        return _with_cells(value, *indexes, new)
    if len(indexes) != 1:
        raise Refusal(f"has {len(indexes)} subscripts for something of another shape")
    (index,) = indexes
    if is_table(value, "matrix"):
        cells = with_part(vector(value), _cell_index(index, value), new=new)
        if len(cells) != length(value):
            raise Refusal("picks a cell that the matrix does not have")
        return replace(value, columns=cut_up(cells, len(value.columns)))
    if is_table(value, "list"):
        return _with_columns(value, index, new.each() if isinstance(new, Table) else [new])
    if isinstance(value, Table):
        is_mask = is_table(index, "matrix")
        return _where(value, index, new) if is_mask else _with_cells(value, ALL, index, new)
    names = names_of(value)
    chosen = places(index, length(value), names)
    x = _put(value if isinstance(value, pd.Series) and not names else vector(value), chosen, new)
    if names is None and not isinstance(index, str):
        return x
    added = list(dict.fromkeys(x for x in texts(index) if x not in (names or ())))
    return with_names(x, [*(names or [""] * length(value)), *added, *[""] * len(x)][: len(x)])


def _put(x: pd.Series, chosen: np.ndarray, new: Any) -> pd.Series:
    """x[chosen] <- new, which makes the vector longer or of a wider kind as needed."""
    is_one_cell = len(chosen) == 1 and 0 <= chosen[0] < len(x)
    if is_one_cell and (dtype := _SAME_KIND.get((x.dtype, type(new)))):  # as in most loops
        cells = x.to_numpy(dtype, copy=True)
        cells[chosen[0]] = np.nan if new is None and dtype is float else new
        return pd.Series(cells, dtype=dtype, copy=False)
    if (chosen < 0).any() and length(new) != 1:
        raise Refusal("has NA among the subscripts, which R allows only for one new value")
    chosen = chosen[chosen >= 0]
    count = max(len(x), chosen.max(initial=-1) + 1)
    origins = np.full(count, -1)
    origins[chosen] = np.arange(len(chosen))
    x, values = taken(x, np.arange(count)), vector(new)
    if not len(values) and len(chosen):
        raise Refusal("has no new value to assign")
    if not len(values):
        return x
    values = as_number(values) if kind(values) == "factor" and kind(x) != "factor" else values
    return assigned_where(x, origins >= 0, taken(values, np.maximum(origins, 0) % len(values)))


def _with_cells(table: Table, rows: Any, index: Any, new: Any) -> Table:
    if is_null(new) and rows is ALL and table.kind == "frame":
        return _with_columns(table, index, [NULL])
    widened, chosen = _widened(table, index)
    if isinstance(new, Table) and new.names and len(new.names) == len(chosen):
        widened = _named_after(widened, len(table.columns), index, chosen, new.names)
    table, at = widened, _row_places(table, rows)
    if (at < 0).any() and table.kind == "frame":
        raise Refusal("has NA among the rows, which R does not allow in a frame")
    if not len(chosen) or (rows is not ALL and not len(at)):
        return table
    if is_table(new, "frame", "list"):
        values = [repeated(x, len(at)) for x in new.each()]
    elif len(chosen) == 1 and length(new) == 1 and rows is not ALL:
        values = [new]
    else:
        values = cut_up(repeated(new, len(at) * len(chosen)), len(chosen))
    if rows is ALL and table.kind == "frame":
        return _with_columns(table, pd.Series(chosen + 1), values)
    if at.max(initial=0) >= len(table.labels):
        if table.kind == "matrix":
            raise Refusal(f"picks a row that is not among the {len(table.labels):,}")
        count = np.arange(at.max() + 1)
        table = table.rows(np.where(count < len(table.labels), count, -1))
    columns = list(table.columns)
    for k, place in enumerate(chosen):
        columns[place] = _put(table.column(place), at, values[k % len(values)])
    table = replace(table, columns=columns)
    is_mixed = table.kind == "matrix" and len({kind(x) for x in columns}) > 1
    return replace(table, columns=cut_up(vector(table), len(columns))) if is_mixed else table


def _named_after(table: Table, count: int, index: Any, at: np.ndarray, names: list[str]) -> Table:
    """Columns that are added by number take the names that they bring."""
    if index is ALL or kind(vector(index)) == "text":
        return table
    brought = {place: name for place, name in zip(at, names, strict=True) if place >= count}
    return replace(table, names=table.names and [brought.get(*x) for x in enumerate(table.names)])


def _where(table: Table, mask: Table, new: Any) -> Table:
    """d[is.na(d)] <- new. A column in which nothing is picked keeps its kind."""
    if (len(mask.columns), len(mask.labels)) != (len(table.columns), len(table.labels)):
        raise Refusal("needs a condition of the frame's own shape")
    picked = [np.flatnonzero(from_column(x).to_numpy(bool, na_value=False)) for x in mask.columns]
    ends = np.cumsum([len(at) for at in picked])
    values = repeated(new, ends[-1] if len(ends) else 0)
    columns = [
        _put(table.column(k), at, values.iloc[end - len(at) : end]) if len(at) else table.columns[k]
        for k, (at, end) in enumerate(zip(picked, ends, strict=True))
    ]
    return replace(table, columns=columns)
