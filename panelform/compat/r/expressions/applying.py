"""R's ways to apply a function to each item, row, group or window of a vector."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from panelform.compat.r.expressions.elementwise import assigned_where
from panelform.compat.r.expressions.grouped import (
    Grouped,
    Nested,
    check_length,
    in_groups,
    joined,
    longest_of,
    pairs,
    places_in,
    stacked,
)
from panelform.compat.r.expressions.sequences import match
from panelform.compat.r.expressions.signatures import Applied, Listed, Passed
from panelform.compat.r.expressions.summaries import mean
from panelform.compat.r.expressions.vectors import as_text, kind, labels_of, numbers, ranks, taken
from panelform.formula.values import Refusal

_AT_ONCE = 2_000_000  # values in the windows that are evaluated together


def _as_list(x: Listed) -> Nested:
    if isinstance(x, Nested) and x.is_matrix:
        raise Refusal("takes a vector or a list here")
    return x if isinstance(x, Nested) else Nested(Grouped.singles(x.values), x.sizes)


def _each(function: Applied, *values: Listed) -> Nested:
    lists = [_as_list(in_groups(x, function.n_groups)) for x in values]
    sizes = longest_of(lists)
    lists = [x.of_rows(x.rows.recycled(sizes)) for x in lists]
    return Nested(function(lists[0].rows.codes, *(x.items for x in lists)), sizes)


def _simplified(x: Nested) -> Listed:
    """A vector if each item is one value."""
    return replace(x.items, sizes=x.sizes, names=None) if (x.items.sizes == 1).all() else x


def _lapply(X: Listed, FUN: Applied, *more: Passed) -> Nested:
    return _each(FUN, X)


def _sapply(
    X: Listed, FUN: Applied, *more: Passed, simplify: Any = True, USE_NAMES: Any = True
) -> Listed:
    found = _simplified(_each(FUN, X)) if simplify else _each(FUN, X)
    if isinstance(found, Grouped) and isinstance(X, Grouped) and USE_NAMES:
        X = in_groups(X, FUN.n_groups)
        is_named_by_text = X.names is None and kind(X.values) == "text"
        return replace(found, names=X.values if is_named_by_text else X.names)
    return found


def _vapply(X: Listed, FUN: Applied, FUN_VALUE: Any, *more: Passed, USE_NAMES: Any = True) -> Any:
    return _sapply(X, FUN, USE_NAMES=USE_NAMES)


def _mapply(FUN: Applied, *values: Listed, SIMPLIFY: Any = True, USE_NAMES: Any = True) -> Listed:
    return _simplified(_each(FUN, *values))


def _map(x: Listed, f: Applied, *more: Passed) -> Listed:
    return _simplified(_each(f, x))


def _map2(x: Listed, y: Listed, f: Applied, *more: Passed) -> Listed:
    return _simplified(_each(f, x, y))


def _apply(X: Listed, MARGIN: Any, FUN: Applied, *more: Passed) -> Listed:
    if not (isinstance(X, Nested) and X.is_matrix and MARGIN == 1):
        raise Refusal("works here on the rows of a matrix")
    return _simplified(_each(FUN, replace(X, is_matrix=False)))


def _cells(x: Grouped, keys: list[Grouped]) -> tuple[np.ndarray, Grouped]:
    """The rows with no key missing, cell after cell, and `x` with each cell as a group."""
    if any((key.sizes != x.sizes).any() for key in keys):
        raise Refusal("needs a group for each value")
    rows = np.flatnonzero(np.all([key.values.notna() for key in keys] or [x.codes >= 0], axis=0))
    cells = pairs(x, *(key.values for key in keys))
    rows = rows[np.lexsort([*(ranks(key.values).to_numpy()[rows] for key in keys), x.codes[rows]])]
    return rows, x.take(rows, np.bincount(pd.factorize(cells[rows])[0]))


def _keys(given: tuple[Listed, ...], n_groups: int) -> list[Grouped]:
    """Each vector, and each one in a list."""
    keys = []
    for x in (in_groups(x, n_groups) for x in given):
        if isinstance(x, Nested):
            keys += [x.items.of_groups(x.rows.starts + k) for k in range(x.sizes[0])]
        else:
            keys.append(x)
    return keys


def _ave(x: Grouped, *groups: Listed, FUN: Applied | None = None) -> Grouped:
    """A row whose group is missing keeps its value, and the result keeps the type of `x`."""
    rows, cells = _cells(x, _keys(groups, len(x.sizes)))
    found = FUN(x.codes[rows[cells.starts]], cells) if FUN else mean(cells)
    origins = np.full(len(x.values), -1)
    origins[rows] = np.arange(len(rows))
    new = taken(found.recycled(cells.sizes).values, origins)
    return x.holding(assigned_where(x.values, origins >= 0, new))


def _tapply(X: Grouped, INDEX: Listed, FUN: Applied, *more: Passed) -> Listed:
    """A value for each level, under its name."""
    keys = _keys((INDEX,), len(X.sizes))
    if len(keys) != 1:
        raise Refusal("takes one factor here")
    rows, cells = _cells(X, keys)
    firsts = rows[cells.starts]
    found = FUN(X.codes[firsts], cells)
    sizes = np.bincount(X.codes[firsts], minlength=len(X.sizes))
    if (found.sizes != 1).any():
        return Nested(found, sizes)
    found = Grouped(found.values, sizes, as_text(taken(keys[0].values, firsts)))
    return _for_each_level(found, keys[0])


def _for_each_level(found: Grouped, key: Grouped) -> Grouped:
    """A factor's unused levels are listed too, as missing."""
    if kind(key.values) != "factor":
        return found
    levels = in_groups(Grouped.shared(labels_of(key.values)), len(found.sizes))
    places = match(levels, Grouped(found.names, found.sizes)).values.to_numpy() - 1
    return replace(found.at(places, levels.sizes), names=levels.values)


def _table(x: Grouped, useNA: Any = "no") -> Grouped:
    rows, cells = _cells(x, [x])
    firsts = rows[cells.starts]
    sizes = np.bincount(x.codes[firsts], minlength=len(x.sizes))
    found = Grouped(pd.Series(cells.sizes), sizes, as_text(taken(x.values, firsts)))
    found = _for_each_level(found, x)
    found = found.holding(found.values.fillna(0))
    missing = replace(
        Grouped.singles(x.count(x.values.isna())), names=pd.Series([None] * len(sizes))
    )
    is_shown = (missing.values > 0) & (useNA == "ifany") | (useNA == "always")
    return joined([found, missing.where(is_shown)])


def _window(x: Grouped, FUN: Applied, before: Grouped, after: Grouped, least: Grouped) -> Grouped:
    """FUN of the values from `before` each to `after` it; NA if they are fewer than `least`."""
    back, ahead, needed = (
        numbers(z.recycled(x.sizes).values).to_numpy() for z in (before, after, least)
    )
    first = (x.places - back).clip(0, x.sizes[x.codes]).astype(int)
    counts = ((x.places + ahead + 1).clip(0, x.sizes[x.codes]) - first).clip(0).astype(int)
    rows, parts = np.flatnonzero(counts >= needed), []
    for some in np.split(rows, np.flatnonzero(np.diff(counts[rows].cumsum() // _AT_ONCE)) + 1):
        sizes = counts[some]
        check_length(sizes.sum())
        members = np.repeat(x.starts[x.codes[some]] + first[some], sizes) + places_in(sizes)
        parts.append(FUN(x.codes[some], x.take(members, sizes)))
    found = stacked(parts)
    if (found.sizes != 1).any():
        raise Refusal("needs one value from each window")
    origins = np.full(len(x.values), -1)
    origins[rows] = np.arange(len(rows))
    return Grouped(taken(found.values, origins), x.sizes)


def _accumulated(x: Grouped, FUN: Applied, init: Grouped | None = None) -> Grouped:
    """Each value from the one before. All groups take each step together."""
    x = joined([init, x]) if init else x
    alive = np.flatnonzero(x.sizes > 0)
    parts, rows = [x.take(x.starts[alive], np.ones_like(alive))], [x.starts[alive]]
    for step in range(1, x.sizes.max()):
        goes_on = np.flatnonzero(x.sizes[alive] > step)
        alive = alive[goes_on]
        rows.append(x.starts[alive] + step)
        parts.append(
            FUN(alive, parts[-1].of_groups(goes_on), x.take(rows[-1], np.ones_like(alive)))
        )
        if (parts[-1].sizes != 1).any():
            raise Refusal("needs one value from each step")
    return Grouped(taken(stacked(parts).values, np.argsort(np.concatenate(rows))), x.sizes)


def _accumulate(x: Grouped, f: Applied, *more: Passed, init: Grouped | None = None) -> Grouped:
    return _accumulated(x, f, init)


def _reduce(
    f: Applied, x: Grouped, init: Grouped | None = None, accumulate: Any = False
) -> Grouped:
    found = _accumulated(x, f, init)
    return found if accumulate else found.at(found.sizes - 1, np.ones_like(found.sizes))


IN_GROUPS: dict[str, Callable[..., Any]] = {
    "lapply": _lapply,
    "sapply": _sapply,
    "vapply": _vapply,
    "mapply Map": _mapply,
    "map map_dbl map_chr map_int map_lgl map_vec": _map,
    "map2 map2_dbl map2_chr": _map2,
    "apply": _apply,
    "ave": _ave,
    "tapply": _tapply,
    "table": _table,
    "in_windows": _window,
    "accumulate": _accumulate,
    "Reduce": _reduce,
}
