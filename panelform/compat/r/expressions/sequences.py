"""R's ways to make, pick from, look up in and reorder a vector."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from panelform.compat.r.expressions import date_spans
from panelform.compat.r.expressions.elementwise import assigned_where
from panelform.compat.r.expressions.factors import interaction
from panelform.compat.r.expressions.grouped import (
    Grouped,
    Nested,
    check_length,
    flat,
    in_groups,
    joined,
    matrix_of,
    pairs,
    places_in,
    stacked,
)
from panelform.compat.r.expressions.signatures import Ignored, Listed, Tagged
from panelform.compat.r.expressions.vectors import (
    as_number,
    as_text,
    as_tuple,
    comparable,
    in_calendar,
    is_true,
    kind,
    numbers,
    per_year,
    ranks,
    taken,
    truths,
)
from panelform.errors import warn
from panelform.formula.values import Refusal


def _one(x: Grouped) -> np.ndarray:
    """The first number in each group."""
    values = numbers(x.recycled(np.ones_like(x.sizes)).values)
    if values.hasnans:
        raise Refusal("needs a number, but received none or NA")
    return values.to_numpy()


def _stepped(first: Any, step: Any, counts: np.ndarray) -> Grouped:
    check_length(counts.min() if counts.min() < 0 else counts.sum())
    sizes = counts.astype(int)
    first, step = (np.repeat(np.broadcast_to(x, len(sizes)), sizes) for x in (first, step))
    return Grouped(pd.Series(first + places_in(sizes) * step, dtype=float), sizes)


def _colon(first: Grouped, last: Grouped) -> Grouped:
    if kind(first.values) == kind(last.values) == "factor":
        return interaction(first, last, sep=":", lex_order=True)
    start, end = _one(first), _one(last)
    return _stepped(start, np.where(end < start, -1, 1), np.floor(abs(end - start) + 1 + 1e-10))


def _seq(
    from_: Grouped | None = None,
    to: Grouped | None = None,
    by: Grouped | None = None,
    length_out: Grouped | None = None,
    along_with: Grouped | None = None,
) -> Grouped:
    counts = along_with.sizes if along_with else np.ceil(_one(length_out)) if length_out else None
    if from_ and kind(from_.values) == "date":
        return date_spans.sequence(from_, to, by, counts)
    if from_ and (n_per_year := per_year(from_.values)):
        plain = from_.holding(as_number(from_.values))
        years = _seq(plain, to, by, length_out, along_with)
        return years.holding(in_calendar(years.values, n_per_year))
    if counts is None and from_ and not (to or by):
        is_along = (from_.sizes != 1).any()
        return _stepped(1, 1, from_.sizes) if is_along else _colon(Grouped.shared([1]), from_)
    start, step = _one(from_) if from_ else 1.0, _one(by) if by else 1.0
    if counts is None:
        if not to:
            raise Refusal("needs to= or length.out=")
        if not by:
            return _colon(from_ or Grouped.shared([1]), to)
        steps = np.where(_one(to) == start, 0, (_one(to) - start) / step)
        if (steps < 0).any():
            raise Refusal("has the wrong sign in by=")
        return _stepped(start, step, np.floor(steps + 1 + 1e-10))
    if to and from_:
        step = (_one(to) - start) / np.maximum(counts - 1, 1)
    return _stepped(_one(to) - (counts - 1) * step if to and not from_ else start, step, counts)


def _rep(
    x: Grouped,
    times: Grouped | None = None,
    length_out: Grouped | None = None,
    each: Grouped | None = None,
) -> Grouped:
    def repeated(x: Grouped, counts: np.ndarray) -> Grouped:
        check_length(counts.sum())
        rows = np.repeat(np.arange(len(x.values)), counts.astype(int))
        return x.take(rows, np.bincount(x.codes[rows], minlength=len(x.sizes)))

    x = repeated(x, np.floor(_one(each))[x.codes]) if each else x
    if times and not length_out and (times.sizes == x.sizes).all():
        return repeated(x, np.floor(numbers(times.values).to_numpy()))
    if times and (times.sizes != 1).any():
        raise Refusal("takes one count, or one for each value")
    sizes = _one(length_out) if length_out else x.sizes * (np.floor(_one(times)) if times else 1)
    check_length(sizes.min() if sizes.min() < 0 else sizes.sum())
    return x.recycled(sizes.astype(int))


def _tagged(key: str | None, x: Grouped) -> Grouped:
    if key is None:
        return x
    labels = np.where(x.sizes[x.codes] > 1, [f"{key}{k + 1}" for k in x.places], key)
    return replace(x, names=pd.Series(labels, dtype=object))


def _combine(*given: Tagged) -> Grouped:
    parts = [_tagged(key, x) for key, x in given] or [Grouped.shared([])]
    kinds = {kind(x.values) for x in parts if len(x.values)}
    if "factor" in kinds and len(kinds) > 1:  # only factors alone keep their labels
        parts = [x.holding(as_number(x.values)) if kind(x.values) == "factor" else x for x in parts]
    return joined(parts)


def match(x: Grouped, table: Listed, nomatch: Any = None) -> Grouped:
    table = flat(table)
    mine, listed = comparable(x.values, table.values)
    codes = pd.factorize(pd.concat([mine, listed], ignore_index=True))[0] + 1
    width = (codes.max(initial=0) + 1) * (len(table.sizes) > 1)
    wanted, keys = codes[: len(mine)] + x.codes * width, codes[len(mine) :] + table.codes * width
    keys, firsts = np.unique(keys, return_index=True)
    missing = np.nan if nomatch is None else nomatch
    places = np.append(table.places[firsts] + 1.0, missing)[pd.Index(keys).get_indexer(wanted)]
    return Grouped(pd.Series(places), x.sizes)


def _is_in(x: Listed, table: Listed) -> Grouped:
    found = match(in_groups(flat(x), max(len(x.sizes), len(table.sizes))), table)
    return found.holding(truths(found.values.notna()))


def _places(x: Grouped, index: Grouped) -> Grouped:
    """Where a subscript points, from 0, with NA where it is missing or names nothing."""
    sizes = np.broadcast_to(x.sizes, len(index.sizes))
    if kind(index.values) == "text":
        if x.names is None and len(x.values):
            raise Refusal("looks for names in a vector that has none")
        found = match(index, _names(x))
        return found.holding(found.values.where(index.values.notna()) - 1)
    if kind(index.values) == "logical":
        index = index.recycled(np.where(index.sizes > 0, np.maximum(sizes, index.sizes), 0))
        places = index.holding(np.where(index.values.isna(), np.nan, index.places))
        return places.where(index.values.to_numpy(bool, na_value=True))
    places = index.holding(np.trunc(as_number(index.values)))  # a factor counts by its codes
    if not (places.values < 0).any():
        return places.holding(places.values - 1).where(places.values != 0)
    if (places.values > 0).any():
        raise Refusal("cannot mix places to keep with places to leave out")
    every = _stepped(0, 1, sizes)
    return every.where(match(every, places.holding(-places.values - 1)).values.isna())


def _subscript(x: Listed, i: Grouped | None = None, j: Grouped | None = None) -> Listed:
    if not i:
        return x
    if isinstance(x, Nested) and (j or not x.is_matrix):
        x = x.of_rows(flat(_subscript(x.rows, i))) if x.sizes.any() else x
        if not j:
            return x
        cells = flat(_subscript(x.items, j.of_groups(x.rows.codes)))
        x = replace(x, items=cells)
        return replace(x.flat(), names=None) if (cells.sizes == 1).all() else x
    if j and j.constant() not in (1, True):  # scale(x)[, 1] is a vector here all along
        raise Refusal("takes one subscript for a vector")
    places = _places(flat(x), i)
    return flat(x).at(places.values.to_numpy(), places.sizes)


def _item(x: Listed, i: Grouped) -> Grouped:
    if (i.sizes != 1).any():
        raise Refusal("picks one item")
    if isinstance(x, Nested):  # of a frame's columns, one whole column
        every = i.holding(truths(np.ones(len(i.sizes))))
        return flat(_subscript(x, every, i) if x.is_matrix else _subscript(x, i))
    if not (_places(x, i).values < np.broadcast_to(x.sizes, len(i.sizes))).all():
        raise Refusal("picks an item that is not there")
    return replace(flat(_subscript(x, i)), names=None)


def _replace(x: Grouped, list: Grouped, values: Grouped) -> Grouped:
    """x[list] <- values: the values are used up in their order, and x grows if it must."""
    if kind(list.values) == "text":
        new = _unique(list.where(_places(x, list).values.isna()))
        blanks = Grouped.shared([None]).recycled(new.sizes)
        x = joined([x, replace(blanks, names=new.values)])
    places = _places(x, list)
    if ((values.sizes == 0) & (places.count(places.values.notna()) > 0)).any():
        raise Refusal("has no new value to put in")
    is_known = places.values.notna().to_numpy()
    new, places = values.recycled(places.sizes).where(is_known), places.where(is_known)
    sizes = np.maximum(x.sizes, list.sizes) if kind(list.values) == "logical" else x.sizes.copy()
    np.maximum.at(sizes, places.codes, places.values.to_numpy(int) + 1)
    check_length(sizes.sum())
    x = x.at(places_in(sizes), sizes)
    origins = np.full(len(x.values), -1)
    origins[x.starts[places.codes] + places.values.to_numpy(int)] = np.arange(len(new.values))
    is_coded = kind(new.values) == "factor" and kind(x.values) != "factor"
    given = as_number(new.values) if is_coded else new.values
    return x.holding(assigned_where(x.values, origins >= 0, taken(given, origins)))


def ordering(x: Grouped, keys: list[pd.Series], decreasing: Any = False) -> np.ndarray:
    """The rows in order within each group, with ties as they come and missing values last."""
    signs = np.resize(np.where(as_tuple(decreasing), -1, 1), len(keys))
    columns = [sign * ranks(key).to_numpy() for sign, key in zip(signs, keys, strict=True)]
    return np.lexsort([*reversed(columns), x.codes])


def _order(*keys: Grouped, decreasing: Any = False, na_last: Any = True) -> Grouped:
    x = keys[0]
    columns = [key.values for key in keys]
    directions = np.resize(as_tuple(decreasing), len(keys)).tolist()
    if na_last is False:  # before each key, whether it is there
        columns = [y for column in columns for y in (truths(column.notna()), column)]
        directions = [y for falls in directions for y in (False, falls)]
    rows = ordering(x, columns, tuple(directions))
    found = Grouped(pd.Series(x.places[rows] + 1.0), x.sizes)
    is_known = np.all([column.notna() for column in columns], axis=0)
    return found.where(is_known[rows]) if na_last is None else found


def sort(x: Grouped, decreasing: Any = False, na_last: Any = None) -> Grouped:
    return flat(_subscript(x, _order(x, decreasing=decreasing, na_last=na_last)))


def _rev(x: Grouped) -> Grouped:
    return x.at(x.sizes[x.codes] - 1 - x.places, x.sizes)


def _duplicated(x: Listed, fromLast: Any = False) -> Grouped:
    if isinstance(x, Nested):
        rows = np.split(pd.factorize(x.items.values)[0], x.items.starts[1:])
        x = x.rows.holding(pd.factorize(pd.Series([row.tobytes() for row in rows]))[0])
    keys = pd.Series(pairs(x, x.values))
    return Grouped(truths(keys.duplicated("last" if fromLast else "first")), x.sizes)


def _unique(x: Grouped, fromLast: Any = False, *others: Ignored) -> Grouped:
    return replace(x.where(~is_true(_duplicated(x, fromLast).values)), names=None)


def _end(is_head: bool) -> Any:
    def end(x: Grouped, n: Grouped | None = None) -> Grouped:
        count = _one(n)[x.codes] if n else 6
        sizes = x.sizes[x.codes]
        count = np.where(count < 0, sizes + count, count)
        return x.where((x.places if is_head else sizes - 1 - x.places) < count)

    return end


def _cbind(*given: Tagged) -> Nested:
    columns = [
        x.holding(as_number(x.values)) if kind(x.values) == "factor" else x for _, x in given
    ]
    return matrix_of(columns)


def _list(*given: Tagged) -> Nested:
    n_groups = len(given[0][1].sizes)
    order = np.arange(len(given) * n_groups).reshape(-1, n_groups).T.ravel()
    items = stacked([x for _, x in given]).of_groups(order)
    return Nested(items, np.full(n_groups, len(given)))


def _set_names(object: Grouped, nm: Grouped) -> Grouped:
    return replace(object, names=as_text(nm.at(object.places, object.sizes).values))


def _names(x: Grouped) -> Grouped:
    return Grouped.shared([]) if x.names is None else Grouped(x.names, x.sizes)


def _length(x: Listed) -> Grouped:
    return Grouped.singles(x.sizes)


def _complete_cases(*values: Listed) -> Grouped:
    gaps = [
        x.rows.holding(x.items.count(x.items.values.isna()) > 0)
        if isinstance(x, Nested)
        else x.holding(x.values.isna())
        for x in values
    ]
    rows = matrix_of(gaps)
    return rows.rows.holding(rows.items.count(is_true(rows.items.values)) == 0)


def _lengths(x: Listed) -> Grouped:
    counts = x.items.sizes if isinstance(x, Nested) else np.ones(len(x.values), dtype=int)
    return Grouped(pd.Series(counts), x.sizes)


def _not_which(test: Grouped) -> Grouped:
    """The rows that d[-which(test), ] is meant to keep."""
    holds = is_true(test.values)
    if len(holds) and not holds.any():
        warn("The test in -which() holds in no row. R then keeps no rows; here all are kept.")
    return test.holding(~holds)


IN_GROUPS: dict[str, Any] = {
    "c": _combine,
    ":": _colon,
    "seq seq.int seq.Date": _seq,
    "seq_len": lambda length_out: _stepped(1, 1, _one(length_out)),
    "rep rep.int": _rep,
    "[": _subscript,
    "[[": _item,
    "replace": _replace,
    "match": match,
    "%in% %chin% is.element": _is_in,
    "which": lambda x: x.holding(x.places + 1.0).where(is_true(x.values)),
    "not_which": _not_which,
    "order": _order,
    "sort": sort,
    "rev": _rev,
    "duplicated": _duplicated,
    "unique": _unique,
    "head": _end(is_head=True),
    "tail": _end(is_head=False),
    "na.omit na.exclude": lambda object: object.known(),
    "unlist": lambda x, recursive=True, use_names=True: x,
    "as.vector coredata drop": lambda x: replace(
        x, names=None, values=as_text(x.values) if kind(x.values) == "factor" else x.values
    ),
    "cbind": _cbind,
    "list": _list,
    "setNames set_names names<-": _set_names,
    "names": _names,
    "length NROW": _length,
    "complete.cases": _complete_cases,
    "lengths": _lengths,
}
