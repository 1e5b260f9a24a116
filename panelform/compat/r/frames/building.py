"""Frames and matrices from vectors and from one another, with the names that R gives."""

from collections.abc import Callable
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from panelform.compat.r.expressions.text import make_names
from panelform.compat.r.expressions.vectors import as_factor, as_number, as_text, common, kind
from panelform.compat.r.frames.values import (
    Argument,
    Table,
    check_size,
    check_width,
    cut_up,
    grid,
    is_null,
    is_table,
    joined,
    length,
    names_of,
    repeated,
    taken,
    texts,
    texts_of,
    unique_names,
    vector,
)
from panelform.formula.values import Refusal
from panelform.rtext.tokens import is_syntactic

Dots = list[Argument]


def labelled(table: Table, names: list[str] | None) -> Table:
    is_usable = names and len(set(names)) == len(names) == len(table.labels)
    return replace(table, labels=pd.Index(names, dtype=object)) if is_usable else table


def _pieces(given: Argument, stem: str) -> list[tuple[str, pd.Series]]:
    """The columns that one argument of data.frame() brings. `stem` starts made-up names."""
    key, value = given.key, _long_counts(given.value) if _counted(given.value) else given.value
    if is_table(value, "list"):
        items = zip(value.names or [None] * len(value.columns), value.columns, strict=True)
        found = [x for k, item in items for x in _pieces(Argument(k, item, given.text), stem)]
    elif isinstance(value, Table):
        names = value.names or [""] * len(value.columns)
        made_up = [f"{'' if key else stem}{k}" for k in range(1, len(names) + 1)]
        made_up = [given.text] if len(names) == 1 and stem != "V" else made_up
        found = [(a or b, x) for a, b, x in zip(names, made_up, value.columns, strict=True)]
    else:
        return [] if is_null(value) else [(key or given.text, vector(value))]
    return [(f"{key}.{a}" if found[1:] else key, x) for a, x in found] if key else found


def _frame(dots: Dots, stem: str, has_factors: Any, checks_names: Any, row_names: Any) -> Table:
    pieces = [piece for given in dots for piece in _pieces(given, stem)]
    n_rows = max((len(x) for _, x in pieces), default=0)
    columns = [repeated(x, n_rows) for _, x in pieces]
    if has_factors:
        are_kept = [is_table(x.value, "frame") for x in dots for _ in _pieces(x, stem)]
        columns = [
            as_factor(x) if kind(x) == "text" and not is_kept else x
            for x, is_kept in zip(columns, are_kept, strict=True)
        ]
    names = [make_names(name) if checks_names else name for name, _ in pieces]
    table = Table.of(columns, unique_names(names))
    if row_names is not None:
        if length(row_names) == 1 and n_rows > 1:
            raise Refusal("takes row.names= as the names themselves")
        return labelled(table, texts(row_names))
    for value in (given.value for given in dots if not _counted(given.value)):
        if is_table(value, "frame", "matrix") and len(value.labels) == n_rows:
            return replace(table, labels=value.labels)
        if isinstance(value, pd.Series) and names_of(value):
            return labelled(table, names_of(value))
    return table


def data_frame(
    dots: Dots, stringsAsFactors: Any = False, check_names: Any = True, row_names: Any = None
) -> Table:
    return _frame(dots, "X", stringsAsFactors, check_names, row_names)


def as_data_frame(dots: Dots, stringsAsFactors: Any = False, row_names: Any = None) -> Table:
    if len(dots) != 1:
        raise Refusal("takes one frame, matrix, list or vector")
    given = replace(dots[0], key=None)
    return _frame([given], "V", stringsAsFactors, is_table(given.value, "list"), row_names)


def _plain(x: pd.Series) -> pd.Series:
    """In a matrix a factor is its codes, and a date its days."""
    return as_number(x) if kind(x) in ("factor", "date") else x


def _symbol(given: Argument) -> str:
    return given.key or (given.text if is_syntactic(given.text) else "")


def _bound(dots: Dots) -> Table:
    """Vectors and matrices side by side."""
    columns: list[pd.Series] = []
    names: list[str] = []
    labels = None
    for given in dots:
        value = given.value
        if is_table(value, "matrix"):
            columns += value.each()
            names += value.names or [""] * len(value.columns)
            labels = labels or texts_of(value.labels)
        elif isinstance(value, Table):
            raise Refusal("cannot make a matrix of lists")
        elif length(value):
            columns.append(_plain(vector(value)))
            names.append(_symbol(given))
            labels = labels or names_of(value)
    n_rows = max(map(len, columns), default=0)
    columns = common([repeated(x, n_rows) for x in columns]) if columns else []
    return labelled(Table.of(columns, names if any(names) else None, "matrix"), labels)


def cbind(dots: Dots, stringsAsFactors: Any = False) -> Table:
    if any(is_table(given.value, "frame") for given in dots):
        return _frame(dots, "", stringsAsFactors, False, None)
    return _bound(dots)


def rbind(dots: Dots, stringsAsFactors: Any = False, make_row_names: Any = True) -> Table:
    frames = [x.value for x in dots if is_table(x.value, "frame") and x.value.columns]
    if not frames:
        dots = [x for x in dots if not is_table(x.value, "frame")]
        turned = [replace(x, value=t(x.value)) if is_table(x.value, "matrix") else x for x in dots]
        return t(_bound(turned))
    first = next((frame for frame in frames if len(frame.labels)), frames[0])
    parts = [_rows_for(first, x.value) for x in dots if length(x.value) and len(vector(x.value))]
    check_size(sum(len(part[0]) for part in parts) * len(first.columns))
    columns = [_stacked([part[k] for part in parts]) for k in range(len(first.columns))]
    return Table.of(columns, first.names)


def _rows_for(first: Table, value: Any) -> list[pd.Series]:
    """What rbind() puts under each column of the first frame."""
    if not isinstance(value, Table):
        return cut_up(repeated(value, len(first.columns)), len(first.columns))
    if len(value.columns) != len(first.columns):
        raise Refusal("needs the same number of columns in each frame")
    if value.names is None or value.names == first.names:
        return list(map(vector, value.each()))
    if set(value.names) != set(first.names or ()):
        raise Refusal("needs the same names in each frame")
    return [vector(value.column(value.names.index(name))) for name in first.names or ()]


def _stacked(parts: list[pd.Series]) -> pd.Series:
    """A factor on top takes in the others' labels as levels."""
    if parts and kind(parts[0]) == "factor":
        parts = [as_factor(x) if kind(x) == "text" else x for x in parts]
    return joined(parts)


def as_matrix(x: Any) -> Table:
    """A frame with any text or factor becomes all text."""
    if not is_table(x, "frame", "matrix"):
        return labelled(Table.of([vector(x)], None, "matrix"), names_of(x))
    columns = x.each()
    if any(kind(column) in ("text", "factor", "date") for column in columns):
        columns = [_formatted(column) for column in columns]
    return replace(x, columns=common(columns) if columns else [], kind="matrix")


def _formatted(x: pd.Series) -> pd.Series:
    """Numbers keep the 7 digits that R prints, though not its padding."""
    if kind(x) != "number" or (x.dropna() % 1 == 0).all():
        return as_text(x)
    sizes = np.abs(x[np.isfinite(x) & (x != 0)])
    needed = (np.format_float_positional(v, 7, fractional=False, trim=".") for v in sizes.unique())
    decimals = max((len(text.partition(".")[2]) for text in needed), default=0)
    return as_text(x.map(lambda value: round(value, decimals)))


def data_matrix(frame: Any) -> Table:
    if not is_table(frame, "frame"):
        return as_matrix(frame)
    columns = [as_number(as_factor(x) if kind(x) == "text" else x) for x in frame.each()]
    return replace(frame, columns=columns, kind="matrix")


def t(x: Any) -> Table:
    table = as_matrix(x)
    n_rows, n_columns = len(table.labels), len(table.columns)
    check_width(n_rows)
    order = np.arange(n_rows * n_columns).reshape(n_columns, n_rows).T.ravel()
    columns = cut_up(taken(vector(table), order), n_rows)
    turned = Table(columns, texts_of(table.labels), pd.RangeIndex(n_columns), "matrix")
    return labelled(turned, table.names)


def matrix(
    data: Any = None, nrow: Any = None, ncol: Any = None, byrow: Any = False, dimnames: Any = None
) -> Table:
    cells = _plain(vector(data))
    n_rows = int(-(-len(cells) // (ncol or 1)) if nrow is None else nrow)
    n_columns = int(-(-len(cells) // max(n_rows, 1)) if ncol is None else ncol)
    check_size(n_rows * n_columns)
    check_width(n_columns)
    order = np.arange(n_rows * n_columns)
    order = order.reshape(n_rows, n_columns).T.ravel() if byrow else order
    columns = cut_up(taken(cells, order % max(len(cells), 1)), n_columns)
    table = Table(columns, None, pd.RangeIndex(n_rows), "matrix")
    if dimnames is None:
        return table
    rows, names = (texts(x) or None for x in dimnames.columns)
    return labelled(replace(table, names=names), rows)


def expand_grid(dots: Dots, stringsAsFactors: Any = True, KEEP_OUT_ATTRS: Any = True) -> Table:
    """The first column varies fastest, and text becomes a factor with its levels in order."""
    if len(dots) == 1 and is_table(whole := dots[0].value, "list", "frame"):
        keys = whole.names or [None] * len(whole.columns)
        dots = [Argument(key, x) for key, x in zip(keys, whole.each(), strict=True)]
    parts = [vector(given.value) for given in dots]
    sizes = [len(x) for x in parts]
    check_size(np.prod(sizes, dtype=float) * len(parts))
    if stringsAsFactors:
        parts = [
            pd.Series(pd.Categorical(x, x.dropna().unique())) if kind(x) == "text" else x
            for x in parts
        ]
    grids = np.indices(sizes[::-1]).reshape(len(sizes), -1)[::-1]
    names = [given.key or f"Var{k}" for k, given in enumerate(dots, 1)]
    return Table.of(map(taken, parts, grids), names)


class _Counted(str):
    """The name of a table's labels, which says what its one or two vectors are called."""

    names: tuple[str, ...]


def table(dots: Dots, useNA: Any = "no") -> Any:
    if len(dots) == 1 and is_table(whole := dots[0].value, "frame"):
        dots = [Argument(key, x) for key, x in zip(whole.names, whole.each(), strict=True)]
    factors = [as_factor(vector(given.value)) for given in dots]
    if len({len(x) for x in factors}) != 1 or len(factors) > 2:
        raise Refusal("needs one or two vectors of one length")
    levels = [texts(pd.Series(x.cat.categories)) for x in factors]
    codes = np.array([x.cat.codes for x in factors], dtype=int)
    for own, listed in zip(codes, levels, strict=True):
        if useNA == "always" or (useNA == "ifany" and (own < 0).any()):
            own[own < 0] = len(listed)
            listed.append("<NA>")
    sizes = [len(listed) for listed in levels]
    check_size(np.prod(sizes, dtype=float))
    cells = np.ravel_multi_index(codes[:, (codes >= 0).all(axis=0)], sizes, order="F")
    counts = pd.Series(np.bincount(cells, minlength=np.prod(sizes)))
    name = _Counted(_symbol(dots[0]))
    name.names = tuple(_symbol(given) or f"Var{k}" for k, given in enumerate(dots, 1))
    labels = pd.Index(levels[0], dtype=object, name=name)
    return (
        Table(cut_up(counts, sizes[1]), levels[1], labels, "matrix")
        if sizes[1:]
        else counts.set_axis(labels)
    )


def _counted(value: Any) -> tuple[str, ...]:
    labels = value.labels if is_table(value, "matrix") else getattr(value, "index", None)
    name = getattr(labels, "name", None)
    return name.names if isinstance(name, _Counted) else ()


def _long_counts(counts: Any) -> Table:
    """as.data.frame() of a table: every combination of the levels, and its count."""
    levels = [counts.labels, counts.names or []] if isinstance(counts, Table) else [counts.index]
    combinations = expand_grid([Argument(None, pd.Series(list(x), dtype=object)) for x in levels])
    return Table.of([*combinations.columns, vector(counts)], [*_counted(counts), "Freq"])


def _shares(x: Any, margin: Any = None) -> Any:
    if not isinstance(x, Table):
        return x / x.sum()
    cells = pd.concat(x.each(), axis=1)
    totals = cells.sum(axis=1) if margin == 1 else cells.sum() if margin else cells.sum().sum()
    return replace(x, columns=[y for _, y in cells.div(totals, axis=int(margin != 1)).items()])


def model_matrix(dots: Dots, terms: Any, intercept: Any = True) -> Table:
    """The variables, and for each term which of them it multiplies. Incomplete rows go."""
    values = [vector(given.value) for given in dots]
    complete = np.flatnonzero(np.all([x.notna() for x in values], axis=0))
    values = [taken(x, complete) for x in values]
    listed = [frozenset(vector(term).astype(int) - 1) for term in terms.columns]
    margins: set[frozenset[int]] = {*listed, *([frozenset[int]()] if intercept else [])}
    pieces = [("(Intercept)", np.ones(len(complete)))] if intercept else []
    for term in listed:
        coded = []
        for k in sorted(term):
            coded.append(_coded(str(dots[k].key), values[k], is_whole=term - {k} not in margins))
            if len(term) == 1 and kind(values[k]) not in ("number", "date"):
                margins.add(frozenset())  # without an intercept, the first factor stands for it
        for cell in product(*reversed(coded)):
            names, columns = zip(*reversed(cell), strict=True)
            pieces.append((":".join(names), np.prod(columns, axis=0)))
            check_size(len(pieces) * len(complete))
    return Table.of((pd.Series(x) for _, x in pieces), [name for name, _ in pieces], "matrix")


def _coded(name: str, x: pd.Series, is_whole: bool) -> list[tuple[str, np.ndarray]]:
    if kind(x) in ("number", "date"):
        return [(name, as_number(x).to_numpy())]
    if kind(x) == "logical":
        x = pd.Series(pd.Categorical(as_text(x), ["FALSE", "TRUE"]))
    x = as_factor(x)
    if x.cat.ordered and not is_whole:
        raise Refusal(f"does not make polynomial contrasts, as R would for {name}")
    check_size(len(x) * len(x.cat.categories))
    levels = list(enumerate(texts(pd.Series(x.cat.categories))))[0 if is_whole else 1 :]
    return [(name + level, (x.cat.codes == k).to_numpy(float)) for k, level in levels]


FUNCTIONS: dict[str, Callable[..., Any]] = {
    "data.frame": data_frame,
    "data.table": lambda dots: _frame(dots, "V", False, False, None),
    **dict.fromkeys(["tibble", "bind_cols"], lambda dots: _frame(dots, "V", False, False, None)),
    **dict.fromkeys(["as.data.frame", "as_tibble", "as.data.table"], as_data_frame),
    "cbind": cbind,
    "cbind.data.frame": lambda dots: _frame(dots, "", False, False, None),
    **dict.fromkeys(["rbind", "rbind.data.frame"], rbind),
    "as.matrix": as_matrix,
    "data.matrix": data_matrix,
    "t": t,
    "matrix": matrix,
    "expand.grid": expand_grid,
    "table": table,
    **dict.fromkeys(["prop.table", "proportions"], _shares),
    "as.data.frame.matrix": lambda x: replace(grid(x), labels=x.labels.rename(None), kind="frame"),
    "model_matrix": model_matrix,
}
