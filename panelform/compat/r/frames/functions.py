"""Base R's functions of whole frames, matrices, lists and named vectors.

A parameter called `dots` takes R's `...`. A function that is passed as an argument takes a list of
Arguments.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from panelform.compat.r.frames import building, matching
from panelform.compat.r.frames.building import Dots, as_matrix, numbers_of
from panelform.compat.r.frames.cellwise import applied
from panelform.compat.r.frames.subscripts import ALL, part, row_names, with_part
from panelform.compat.r.frames.values import (
    NULL,
    Argument,
    Table,
    check_size,
    is_null,
    is_table,
    joined,
    length,
    names_of,
    scalar,
    simplified,
    taken,
    texts,
    texts_of,
    unique_names,
    vector,
    with_names,
)
from panelform.compat.r.vectors import as_factor, as_number, is_true, kind, ranks, truths
from panelform.formula.values import Refusal


def _or_null(names: list[str] | None) -> Any:
    return NULL if names is None else pd.Series(names, dtype=object)


def _grid(x: Any) -> Table:
    if not is_table(x, "frame", "matrix"):
        raise Refusal("takes a frame or a matrix")
    return x  # type: ignore[no-any-return]


def _names(x: Any) -> Any:
    if names_of(x) is None and length(x) and not isinstance(x, Table):
        raise Refusal("finds no names; a step before it may not have kept them")
    return _or_null(names_of(x))


def _set_names(x: Any, value: Any) -> Any:
    count = len(x.columns) if isinstance(x, Table) else length(x)
    if length(value) > count:
        raise Refusal(f"has {length(value)} names for {count} places")
    given = [texts(item)[0] for item in value.each()] if is_table(value, "frame") else texts(value)
    names = None if is_null(value) else [*given, *["NA"] * count][:count]
    return replace(x, names=names) if isinstance(x, Table) else with_names(vector(x), names)


def _set_row_names(x: Any, value: Any) -> Table:
    count, names = len(_grid(x).labels), texts(value)
    if is_null(value) or names == [str(k) for k in range(1, count + 1)]:
        return replace(x, labels=pd.RangeIndex(count))  # type: ignore[no-any-return]
    if len(names) != count or (x.kind == "frame" and len(set(names)) < count):
        raise Refusal(f"needs {count:,} different names")
    return replace(x, labels=pd.Index(names, dtype=object))  # type: ignore[no-any-return]


def _combined(dots: Dots) -> Any:
    """c(). With a list or a frame among them it gives a list."""
    names: list[str] = []
    for given in dots:
        own = names_of(given.value) or [""] * length(given.value)
        stem = given.key or ""
        numbered = (
            [stem] if len(own) == 1 or not stem else [f"{stem}{k + 1}" for k in range(len(own))]
        )
        names += [
            f"{stem}.{x}".lstrip(".") if x else numbered[k % len(numbered)]
            for k, x in enumerate(own)
        ]
    if any(is_table(given.value, "frame", "list") for given in dots):
        items = [item for given in dots for item in items_of(given.value)]
        return Table.of(items, names if any(names) else None, "list")
    parts = [vector(given.value) for given in dots if length(given.value)]
    if not all(kind(x) == "factor" for x in parts):
        parts = [as_number(x) if kind(x) == "factor" else x for x in parts]
    return with_names(joined(parts), names if any(names) else None) if parts else NULL


def _list(dots: Dots) -> Table:
    names = [given.key or "" for given in dots]
    return Table.of((given.value for given in dots), names if any(names) else None, "list")


def _unlist(x: Any, use_names: Any = True) -> Any:
    if not is_table(x, "frame", "list"):
        return x
    keys = x.names if x.names and use_names else [None] * len(x.columns)
    found = _combined([Argument(k, _unlist(item)) for k, item in zip(keys, x.each(), strict=True)])
    return found if use_names or is_null(found) else vector(found)


def items_of(x: Any) -> list[Any]:
    """What a loop or lapply() goes through."""
    if is_table(x, "frame", "list"):
        return x.each()  # type: ignore[no-any-return]
    cells = vector(x)
    if kind(cells) == "factor":
        return [cells.iloc[k : k + 1] for k in range(len(cells))]
    return list(map(scalar, cells))


def _lapply(X: Any, FUN: Any, dots: Dots) -> Table:
    return Table.of((FUN([Argument(None, x), *dots]) for x in items_of(X)), names_of(X), "list")


def _simplest(found: Table) -> Any:
    """A vector if each item has one value, and a matrix if all have the same number."""
    sizes = {length(item) for item in found.columns}
    if len(sizes) != 1 or sizes == {0} or any(is_table(x, "frame", "list") for x in found.columns):
        return found
    if sizes == {1}:
        return _unlist(found)
    keys = found.names or [None] * len(found.columns)
    labelled = (_as_labels(item) for item in found.columns)
    return building.cbind([Argument(key, x) for key, x in zip(keys, labelled, strict=True)])


def _as_labels(item: Any) -> Any:
    """A matrix of factors holds their labels."""
    is_factor = isinstance(item, pd.Series) and kind(item) == "factor"
    return (
        vector(item)
        if isinstance(item, Table)
        else vector(tuple(texts(item))).where(item.notna())
        if is_factor
        else item
    )


def _sapply(X: Any, FUN: Any, dots: Dots, simplify: Any = True, USE_NAMES: Any = True) -> Any:
    found = _lapply(X, FUN, dots)
    if USE_NAMES and found.names is None and not isinstance(X, Table) and kind(vector(X)) == "text":
        found = replace(found, names=texts(X))
    return _simplest(found) if simplify else found


def _mapply(FUN: Any, dots: Dots, SIMPLIFY: Any = True) -> Any:
    lists = [items_of(given.value) for given in dots]
    results = (
        FUN([Argument(given.key, x[k % len(x)]) for given, x in zip(dots, lists, strict=True)])
        for k in range(max(map(len, lists)))
    )
    found = Table.of(results, names_of(dots[0].value), "list")
    return _simplest(found) if SIMPLIFY else found


def _apply(X: Any, MARGIN: Any, FUN: Any, dots: Dots) -> Any:
    table = as_matrix(_grid(X))
    if length(MARGIN) == 2:
        cells = vector(_sapply(vector(table), FUN, dots))
        return with_part(table, ALL, new=cells)
    table = building.t(table) if MARGIN == 1 else table
    inner = texts_of(table.labels)
    items = Table.of((with_names(x, inner) for x in table.each()), table.names, "list")
    return _simplest(_lapply(items, FUN, dots))


def _do_call(what: Any, args: Any) -> Any:
    keys = names_of(args) or [""] * length(args)
    return what([Argument(k or None, x) for k, x in zip(keys, items_of(args), strict=True)])


def _keys(by: Any, count: int) -> list[pd.Series]:
    keys = [vector(x) for x in (by.each() if is_table(by, "frame", "list") else [by])]
    if {len(x) for x in keys} != {count}:
        raise Refusal(f"needs a group for each of the {count:,} rows")
    return keys


def _split(x: Any, f: Any) -> Table:
    key, *others = _keys(f, len(x.labels) if isinstance(x, Table) else length(x))
    if others:
        raise Refusal("takes one grouping")
    key = as_factor(key)
    found = key.groupby(key.cat.codes.to_numpy()).indices
    rows = [found.get(k, np.array([], dtype=int)) for k in range(len(key.cat.categories))]
    items = (x.rows(at) if isinstance(x, Table) else taken(vector(x), at) for at in rows)
    return Table.of(items, texts(pd.Series(key.cat.categories)), "list")


def _tapply(X: Any, INDEX: Any, FUN: Any, dots: Dots) -> Any:
    groups = _split(vector(X), INDEX)
    found = [FUN([Argument(None, x), *dots]) if len(x) else None for x in groups.columns]
    if any(length(x) != 1 for x in found):
        return replace(groups, columns=found)
    return with_names(joined(map(vector, found)), groups.names)


def _totals(axis: int, is_mean: bool) -> Callable[..., pd.Series]:
    def total(x: Any, na_rm: Any = False) -> pd.Series:
        cells = pd.DataFrame(numbers_of(_grid(x)))
        found = (cells.mean if is_mean else cells.sum)(axis=axis, skipna=bool(na_rm))
        return with_names(found, texts_of(x.labels) if axis else x.names)

    return total


def _association(name: str) -> Callable[..., Any]:
    """cor() and cov(), of each column with each."""

    def table(x: Any, y: Any = NULL, use: Any = "everything", method: Any = "pearson") -> Any:
        sides = [as_matrix(x), as_matrix(x if is_null(y) else y)]
        if "complete.obs".startswith(use) or use == "na.or.complete":
            known = _complete_cases([Argument(None, side) for side in sides])
            sides = [_rows(side, known) for side in sides]
        options = [
            Argument("use", use),
            *([Argument("method", method)] if method != "pearson" else []),
        ]
        left, right = ([Argument(None, column) for column in side.each()] for side in sides)
        columns = [joined(vector(applied(name, [a, b, *options])) for a in left) for b in right]
        found = Table.of(columns, sides[1].names, "matrix")
        is_plain = not isinstance(x, Table) and not isinstance(y, Table)
        return columns[0] if is_plain else building.labelled(found, sides[0].names)

    return table


def _complete_cases(dots: Dots) -> pd.Series:
    parts = (x.value.columns if isinstance(x.value, Table) else [vector(x.value)] for x in dots)
    return truths(np.all([column.notna() for columns in parts for column in columns], axis=0))


def _duplicated(x: Any, fromLast: Any = False) -> pd.Series:
    columns = x.each() if isinstance(x, Table) else [vector(x)]
    rows = pd.DataFrame(dict(enumerate(columns)))
    return truths(rows.duplicated(keep="last" if fromLast else "first"))


def _rows(x: Any, index: Any) -> Any:
    return part(x, index, ALL, drop=False) if is_table(x, "frame", "matrix") else part(x, index)


def _count(x: Any) -> int:
    return len(x.labels) if is_table(x, "frame", "matrix") else length(x)


def _end(is_head: bool) -> Callable[..., Any]:
    def end(x: Any, n: Any = 6) -> Any:
        count = _count(x)
        kept = int(min(n, count) if n >= 0 else max(count + n, 0))
        return _rows(x, pd.Series(np.arange(kept) + (1 if is_head else count - kept + 1)))

    return end


def _ranks(x: pd.Series, by_code_point: bool) -> pd.Series:
    if by_code_point and kind(x) == "text":
        x = pd.Series(pd.Categorical(x, sorted(x.dropna().unique())))
    return ranks(x)


def _order(dots: Dots, decreasing: Any = False, na_last: Any = True, method: Any = None) -> Any:
    """Ties keep their order, whichever way it sorts."""
    parts = [x.value.each() if is_table(x.value, "frame") else [vector(x.value)] for x in dots]
    keys = [_ranks(x, method == "radix") for columns in parts for x in columns]
    are_falling = is_true(taken(vector(decreasing), np.arange(len(keys)) % length(decreasing)))
    keys = [-x if falls else x for x, falls in zip(keys, are_falling, strict=True)]
    order = np.lexsort([x.fillna(np.inf if na_last else -np.inf) for x in reversed(keys)])
    is_known = np.all([x.notna() for x in keys], axis=0)
    return pd.Series((order[is_known[order]] if na_last is None else order) + 1)


def _range(first: Any, last: Any, only_up: bool = False) -> pd.Series:
    first, last = (as_number(vector(x)).iloc[0] for x in (first, last))
    check_size(abs(last - first))
    step = 1 if last >= first or only_up else -1
    return pd.Series(first + step * np.arange(int((last - first) * step + 1 + 1e-10)))


def _class(x: Any) -> str:
    if isinstance(x, Table):
        return "data.frame" if x.kind == "frame" else x.kind
    words = {"text": "character", "date": "Date", "factor": "factor", "logical": "logical"}
    if kind(cells := vector(x)) == "number" and (cells.dropna() % 1 == 0).all():
        return "integer"
    return words.get(kind(cells), "numeric")


def _filter(f: Any, x: Any) -> Any:
    return part(x, truths([bool(simplified(vector(y))) for y in _lapply(x, f, []).columns]))


FUNCTIONS: dict[str, Callable[..., Any]] = {
    **building.FUNCTIONS,
    **matching.FUNCTIONS,
    "names": _names,
    "colnames": lambda x: _or_null(_grid(x).names),
    **dict.fromkeys(["names<-", "colnames<-"], _set_names),
    "setNames": lambda object, nm: _set_names(object, nm),
    "unname": lambda obj: _set_names(obj, NULL),
    **dict.fromkeys(
        ["rownames", "row.names"],
        lambda x: _or_null(row_names(x)) if isinstance(x, Table) else _names(x),
    ),
    **dict.fromkeys(["rownames<-", "row.names<-"], _set_row_names),
    "make.unique": lambda names: _or_null(unique_names(texts(names))),
    "nrow": lambda x: len(_grid(x).labels),
    "NROW": _count,
    **dict.fromkeys(["ncol", "NCOL"], lambda x: len(_grid(x).columns)),
    "dim": lambda x: pd.Series([len(_grid(x).labels), len(x.columns)]),
    "length": lambda x: length(x),
    "c": _combined,
    "list": _list,
    "as.list": lambda x: Table.of(items_of(x), names_of(x), "list"),
    "unlist": _unlist,
    ":": _range,
    "seq_len": lambda length_out: _range(1, length_out, True),
    "seq_along": lambda along_with: _range(1, length(along_with), True),
    "lapply": _lapply,
    "sapply": _sapply,
    "vapply": lambda X, FUN, FUN_VALUE, dots: _sapply(X, FUN, dots),
    "mapply": _mapply,
    "Map": lambda f, dots: _mapply(f, dots, False),
    "apply": _apply,
    "do.call": _do_call,
    "Filter": _filter,
    "split": _split,
    "tapply": _tapply,
    "colSums": _totals(0, is_mean=False),
    "colMeans": _totals(0, is_mean=True),
    "rowSums": _totals(1, is_mean=False),
    "rowMeans": _totals(1, is_mean=True),
    **{name: _association(name) for name in ("cor", "cov")},
    "complete.cases": _complete_cases,
    "na.omit": lambda object: _rows(object, _complete_cases([Argument(None, object)])),
    "duplicated": _duplicated,
    "unique": lambda x: _rows(x if isinstance(x, Table) else vector(x), ~_duplicated(x)),
    "head": _end(is_head=True),
    "tail": _end(is_head=False),
    "order": _order,
    "replace": lambda x, list, values: with_part(x, list, new=values),
    "class": _class,
    "is.data.frame": lambda x: is_table(x, "frame"),
    "is.list": lambda x: is_table(x, "frame", "list"),
    "is.null": lambda x: is_null(x),
}
