"""tidyr's steps that complete a frame's combinations, or cut and paste its text."""

from collections.abc import Callable, Iterable, Sequence
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from panelform.compat.r.expressions.selection import vector
from panelform.compat.r.expressions.vectors import (
    KEEP_TEXT,
    as_factor,
    as_logical,
    as_number,
    as_text,
    from_column,
    kind,
    to_column,
)
from panelform.compat.r.verbs.frame_parts import (
    beside,
    codes_of,
    first_rows,
    is_list_column,
    ragged,
    rows_at,
)
from panelform.compat.r.verbs.joining import join
from panelform.compat.r.verbs.pivots import extracted, filled_where, separated, split_text
from panelform.compat.r.verbs.step_arguments import Constants, Names, Table
from panelform.errors import DataError, listing
from panelform.rtext.tree import Call, Name, Node

_GROUP = " group"


def _expand(table: Table, *items: Any) -> pd.DataFrame:
    """Within each group, every combination of the items' values, in order."""
    codes = table.group_codes()
    parts = [_values(table, codes, key, node) for key, node in items]
    grid = reduce(lambda x, y: join(x, y, "inner", [_GROUP]), parts)
    groups = rows_at(table.data[table.groups], first_rows(codes)[grid.pop(_GROUP)])
    return beside(groups, grid.items())


def _values(table: Table, codes: np.ndarray, key: str | None, node: Node) -> pd.DataFrame:
    """The distinct values in each group: of a column, of nesting(), or of any expression."""
    if isinstance(node, Call) and node.name == "nesting":
        found = table.data[table.names(Call(Name("c"), node.arguments))].assign(**{_GROUP: codes})
    else:
        if isinstance(node, Name) and node.name in table.data.columns:
            values = vector(table.data, node.name)
        else:
            values, codes = ragged(table.evaluator, node)
        name = key or getattr(node, "name", str(node))
        found = pd.DataFrame({_GROUP: codes, name: to_column(values).array})
        if kind(values) == "factor":  # with its unused levels too
            levels = pd.DataFrame({name: pd.Categorical(values.cat.categories, dtype=values.dtype)})
            found = pd.concat([found, found[[_GROUP]].drop_duplicates().merge(levels, how="cross")])
    order = [_GROUP, *(name for name in found.columns if name != _GROUP)]
    return rows_at(found, first_rows(codes_of(found, order)))


def _complete(table: Table, *items: Any, fill: Any = None, explicit: Any = True) -> pd.DataFrame:
    grid, marked = _expand(table, *items), table.data.assign(**{_GROUP: 1})
    data = join(grid, marked, "full", [name for name in grid.columns if name in marked.columns])
    is_new = data.pop(_GROUP).isna()
    for name, filler in (fill or {}).items():
        if name in data.columns:
            values = vector(data, name)
            data[name] = to_column(
                filled_where(values, values.isna() if explicit else is_new, filler)
            )
    if table.groups:  # the rows that match no combination stay with their group
        return rows_at(data, np.argsort(codes_of(data, table.groups), kind="stable"))
    return data


def _unnest(table: Table, columns: Names, keep_empty: Any = False) -> pd.DataFrame:
    """A row for each item in the cells of the list columns."""
    empty = [None] if keep_empty else []
    cells = {
        name: [cell if isinstance(cell, list) and cell else empty for cell in table.data[name]]
        for name in columns
        if is_list_column(table.data[name])
    }
    return _with_row_for_each(table.data, cells) if cells else table.data


def _with_row_for_each(data: pd.DataFrame, cells: dict[str, list[list[Any]]]) -> pd.DataFrame:
    sizes = np.array([list(map(len, column)) for column in cells.values()], dtype=int)
    counts = np.where(sizes.all(axis=0), sizes.max(axis=0), 0)
    if ((sizes > 1) & (sizes != counts)).any():
        raise DataError(f"The columns {listing(cells)} have different numbers of items in a row.")
    data = rows_at(data, np.repeat(np.arange(len(counts)), counts))
    for name, column in cells.items():
        rows = (x * count if len(x) == 1 else x for x, count in zip(column, counts, strict=True))
        data[name] = to_column(from_column([item for row in rows for item in row]))
    return data


def _separate(
    table: Table,
    col: Names,
    into: Constants,
    sep: Any = "[^[:alnum:]]+",
    remove: Any = True,
    convert: Any = False,
    extra: Any = "warn",
    fill: Any = "warn",
) -> pd.DataFrame:
    (name,) = col
    cuts = sep if isinstance(sep, str | tuple) else (sep,)
    pieces = separated(_text(table, name), cuts, len(into), extra == "merge", fill == "left")
    if kind(vector(table.data, name)) == "date" and not pieces[-1].count():
        raise DataError(f"The column {name!r} has been read as dates; {KEEP_TEXT}.")
    return _in_place_of(table.data, name, zip(into, pieces, strict=True), remove, convert)


def _extract(
    table: Table,
    col: Names,
    into: Constants,
    regex: Any = "([[:alnum:]]+)",
    remove: Any = True,
    convert: Any = False,
) -> pd.DataFrame:
    (name,) = col
    pieces = extracted(_text(table, name), regex, len(into))
    return _in_place_of(table.data, name, zip(into, pieces, strict=True), remove, convert)


def _text(table: Table, name: str) -> pd.Series:
    if isinstance(table.data[name].dtype, pd.PeriodDtype):
        raise DataError(f"The column {name!r} has been read as periods; {KEEP_TEXT}.")
    return as_text(vector(table.data, name))


def _in_place_of(
    data: pd.DataFrame,
    old: str,
    pieces: Iterable[tuple[Any, pd.Series]],
    remove: bool,
    convert: bool,
) -> pd.DataFrame:
    new: dict[str, pd.Series] = {}
    for name, piece in pieces:
        if name is not None:
            new[name] = new[name] + piece if name in new else piece
    new = {name: converted(x) if convert else x for name, x in new.items()}
    return _inserted(data, new, list(data.columns).index(old) + 1, [old] if remove else [])


def _inserted(
    data: pd.DataFrame, new: dict[str, pd.Series], place: int, gone: Sequence[str]
) -> pd.DataFrame:
    left, right = (
        [name for name in part if name not in (*new, *gone)]
        for part in (data.columns[:place], data.columns[place:])
    )
    return beside(data[[*left, *right]], new.items())[[*left, *new, *right]]


def converted(x: pd.Series) -> pd.Series:
    """Text as logical values or numbers, if all of it is."""
    if kind(x) != "text":
        return x
    x = x.mask(x == "NA")
    n_filled = (x.notna() & (x != "")).sum()
    return next((y for y in (as_logical(x), as_number(x)) if y.count() == n_filled), x)


def _type_convert(table: Table, as_is: Any = True) -> pd.DataFrame:
    columns = {name: converted(vector(table.data, name)) for name in table.data.columns}
    factors = {name: as_factor(x) for name, x in columns.items() if kind(x) == "text" and not as_is}
    return beside(table.data[[]], (columns | factors).items())


def _unite(
    table: Table, col: Any, columns: Names, sep: Any = "_", remove: Any = True, na_rm: Any = False
) -> pd.DataFrame:
    texts = [_text(table, name) for name in columns]
    rows = zip(*(x if na_rm else x.fillna("NA") for x in texts), strict=True)
    united = pd.Series(
        [sep.join(x for x in row if isinstance(x, str)) for row in rows], dtype=object
    )
    place = min(map(list(table.data.columns).index, columns))
    return _inserted(table.data, {col: united}, place, columns if remove else [])


def _separate_rows(
    table: Table, columns: Names, sep: Any = "[^[:alnum:].]+", convert: Any = False
) -> pd.DataFrame:
    cut = {
        name: [split_text(x, sep) if isinstance(x, str) else [None] for x in _text(table, name)]
        for name in columns
    }
    data = _with_row_for_each(table.data, cut)
    return data.assign(**{x: to_column(converted(vector(data, x))) for x in cut if convert})


STEPS: dict[str, Callable[..., pd.DataFrame]] = {
    "expand": _expand,
    "complete": _complete,
    "unnest": _unnest,
    "separate": _separate,
    "extract": _extract,
    "type_convert": _type_convert,
    "unite": _unite,
    "separate_rows": _separate_rows,
}
