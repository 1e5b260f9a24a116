"""Hand a function its arguments in the form that it takes."""

import inspect
from dataclasses import replace
from typing import Any

import pandas as pd

from panelform.compat.r.expressions.grouped import (
    Grouped,
    Nested,
    flat,
    in_groups,
    longest_of,
)
from panelform.compat.r.expressions.signatures import Applied, Formal, Known, Listed, Tagged
from panelform.compat.r.expressions.text import check_characters
from panelform.compat.r.expressions.vectors import kind
from panelform.formula.values import Refusal


def called(known: Known, keys: list[str | None], values: list[Any], n_groups: int) -> Any:
    """The value of one of Python's functions, where the caller has this many groups."""
    formals = known.matched(keys)
    if known.works_on == "rows":
        return _by_row(known, formals, keys, values)
    if not any(formal.takes is Applied for formal in formals):  # shared values give a shared one
        n_groups = max([1, *(len(x.sizes) for x in values)])
    return _in_groups(known, formals, keys, values, n_groups)


def _run(known: Known, formals: list[Formal], values: list[Any]) -> Any:
    assert callable(known.function)
    bound = inspect.BoundArguments(known.signature, {})  # type: ignore[arg-type]
    for formal, value in zip(formals, values, strict=True):
        earlier = bound.arguments.get(formal.name, ())
        bound.arguments[formal.name] = (*earlier, value) if formal.is_dots else value
    bound.apply_defaults()
    found = known.function(*bound.args, **bound.kwargs)
    x = found.values if isinstance(found, Grouped) else found
    if isinstance(x, pd.Series) and x.dtype == object:
        check_characters(max((len(item) for item in x.to_numpy() if type(item) is str), default=0))
    return found


def _option(formal: Formal, key: str | None, value: Any) -> Any:
    """An argument that is the same in every group."""
    if isinstance(value, Nested) and (value.items.sizes != 1).any():
        raise Refusal(f"takes no list as {formal.name}")
    if formal.takes is Any:
        return flat(value).constant()
    return (key, flat(value).whole()) if formal.takes is Tagged else flat(value).whole()


def _by_row(known: Known, formals: list[Formal], keys: list[Any], values: list[Any]) -> Any:
    places = [k for k, formal in enumerate(formals) if formal.takes is pd.Series]
    given = [None if k in places else _option(formals[k], keys[k], x) for k, x in enumerate(values)]
    sizes = longest_of([values[k] for k in places] or [Grouped.shared([None])])
    nested = next((values[k] for k in places if isinstance(values[k], Nested)), None)
    if nested is not None and (nested.is_matrix or (nested.items.sizes != 1).any()):
        for k in places:  # cell by cell, with a vector's value for each row
            x = values[k]
            values[k] = x.items if isinstance(x, Nested) else _one_each(x.recycled(nested.sizes))
        return replace(nested, items=_by_row(known, formals, keys, values))
    vectors = [flat(values[k]) for k in places]
    for k, x in zip(places, vectors, strict=True):
        given[k] = x.recycled(sizes).values
    found = _run(known, formals, given)
    if isinstance(found, Nested):
        return replace(found, sizes=sizes)
    names = next(
        (x.names for x in vectors if x.names is not None and len(x.names) == len(found)), None
    )
    has_own_levels = kind(found) == "factor" and any(x.has_own_levels for x in vectors)
    return Grouped(found, sizes, names, has_own_levels)


def _one_each(x: Grouped) -> Grouped:
    return Grouped.singles(x.values)


def _in_groups(
    known: Known, formals: list[Formal], keys: list[Any], values: list[Any], n_groups: int
) -> Any:
    def converted(formal: Formal, key: str | None, value: Any) -> Any:
        if formal.takes is Applied and not callable(value):
            raise Refusal(f"needs a function as {formal.name}")
        if formal.takes is Applied or formal.takes is Any:
            return value if formal.takes is Applied else flat(value).constant()
        if formal.takes == Listed:
            return value
        value = in_groups(flat(value), n_groups)
        return (key, value) if formal.takes is Tagged else value

    return _run(known, formals, [converted(*x) for x in zip(formals, keys, values, strict=True)])
