"""Lists, and the functions that apply another to each of their items, columns or groups."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from panelform.compat.r.expressions.vectors import as_factor, as_number, kind, truths
from panelform.compat.r.frames import building
from panelform.compat.r.frames.building import Dots, as_matrix
from panelform.compat.r.frames.cellwise import applied
from panelform.compat.r.frames.subscripts import ALL, part, with_part
from panelform.compat.r.frames.values import (
    NULL,
    Argument,
    Table,
    check_turns,
    grid,
    is_null,
    is_table,
    joined,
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
from panelform.formula.values import Refusal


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


def items_of(x: Any) -> Iterable[Any]:
    """What a loop or lapply() goes through."""
    if is_table(x, "frame", "list"):
        return x.each()  # type: ignore[no-any-return]
    cells = vector(x)
    if kind(cells) == "factor":
        return (vector(cells.iloc[k : k + 1]) for k in range(len(cells)))
    return map(scalar, cells)


def _lapply(X: Any, FUN: Any, dots: Dots) -> Table:
    check_turns(length(X))
    return Table.of((FUN([Argument(None, x), *dots]) for x in items_of(X)), names_of(X), "list")


def _simplest(found: Table) -> Any:
    """A vector if each item has one value, and a matrix if all have the same number."""
    sizes = {length(item) for item in found.columns}
    if len(sizes) != 1 or sizes == {0} or any(is_table(x, "frame", "list") for x in found.columns):
        return found
    if sizes == {1}:
        return _unlist(found)
    keys = found.names or [""] * len(found.columns)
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


def _apply(X: Any, MARGIN: Any, FUN: Any, dots: Dots) -> Any:
    table = as_matrix(grid(X))
    if length(MARGIN) == 2:
        cells = vector(_sapply(vector(table), FUN, dots))
        return with_part(table, ALL, new=cells)
    table = building.t(table) if MARGIN == 1 else table
    inner = texts_of(table.labels)
    items = Table.of((with_names(x, inner) for x in table.each()), table.names, "list")
    return _simplest(_lapply(items, FUN, dots))


def _do_call(what: Any, args: Any) -> Any:
    keys = names_of(args) or [""] * length(args)
    if getattr(what, "func", None) is applied:  # paste() and pmax() ignore the names of columns
        keys = [key if key in ("sep", "collapse", "na.rm") else "" for key in keys]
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
    check_turns(len(key.cat.categories))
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


def _filter(f: Any, x: Any) -> Any:
    return part(x, truths([bool(simplified(vector(y))) for y in _lapply(x, f, []).columns]))


def _ave(x: Any, dots: Dots, FUN: Any = None) -> pd.Series:
    """A row whose group is missing keeps its value."""
    x, keys = vector(x), _keys(_list(dots), length(x)) if dots else [repeated(0, length(x))]
    rows = list(x.groupby(keys, observed=True).indices.values())
    rows = [at for at in rows if not any(pd.isna(key.iloc[at[0]]) for key in keys)]
    check_turns(len(rows))
    given = ([Argument(None, taken(x, at))] for at in rows)
    found = (FUN(group) if FUN else applied("mean", group) for group in given)
    new = joined(repeated(value, len(at)) for value, at in zip(found, rows, strict=True))
    return with_part(x, pd.Series(np.concatenate(rows) + 1), new=new) if rows else x


FUNCTIONS: dict[str, Callable[..., Any]] = {
    "c": _combined,
    "list": _list,
    "as.list": lambda x: Table.of(items_of(x), names_of(x), "list"),
    "unlist": _unlist,
    "lapply": _lapply,
    "sapply": _sapply,
    "vapply": lambda X, FUN, FUN_VALUE, dots: _sapply(X, FUN, dots),
    "apply": _apply,
    "do.call": _do_call,
    "Filter": _filter,
    "split": _split,
    "tapply": _tapply,
    "ave": _ave,
}
