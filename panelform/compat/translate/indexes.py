"""The index of a panel: pdata.frame(), fixest's panel(), and the columns that plm makes."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from panelform.compat.translate.arguments import Arguments
from panelform.compat.translate.frames import frame_of
from panelform.compat.translate.scope import Scope, constant
from panelform.compat.translate.values import (
    Data,
    cannot,
)
from panelform.rtext.tree import Call, Name, walk


def _panel(call: Call, scope: Scope) -> Data:
    """plm's pdata.frame() and fixest's panel()."""
    if call.name == "panel":
        arguments = Arguments(call, "data panel.id", scope)
        data, node = frame_of(arguments, "data"), arguments.require("panel.id")
        names = constant(node, scope) or [x.name for x in walk(node) if isinstance(x, Name)]
        arguments.finish()
        listed = tuple(x.strip() for name in names for x in str(name).split(","))
        return _declared(data, data, index=listed)
    arguments = Arguments(call, "x index drop.index row.names stringsAsFactors", scope)
    data = frame_of(arguments, "x")
    index = arguments.vector("index") or data.first
    arguments.finish(["drop.index", "row.names", "stringsAsFactors"])
    if index is None:
        return _declared(data, data, is_panel=True)
    data, index = with_index(data, index, True, scope)
    scope.need(data, index)
    return _declared(
        data, data.verb("arrange", *(str(Name(x)) for x in index[:2])), index=index, is_panel=True
    )


def _declared(data: Data, ordered: Data, **facts: Any) -> Data:
    """A fit needs no sorted rows, so it can take the frame as it was."""
    whole, conditions = data.view or (data, ())
    return replace(ordered, view=(whole, conditions), groups=(), **facts)


def as_plain(data: Data) -> Data:
    """A pdata.frame as any other frame, in which the index has stayed a pair of factors."""
    if not data.is_panel:
        return data
    names = data.index or ()
    factors = [f"{Name(x)} = factor({Name(x)})" for x in names] or ["across(1:2, factor(.x))"]
    new = data.verb("mutate", *factors)
    return replace(new, is_panel=False, index=None, factors=data.factors | {*names})


def with_index(
    data: Data, index: Any, needs_time: bool, scope: Scope
) -> tuple[Data, tuple[str, ...]]:
    """The frame with the columns that plm makes from a number of units, or for a missing period."""
    is_filtered = bool(data.view and data.view[1])
    if len(index) == 1 and type(index[0]) is int and index[0] > 0:
        units = f"id = (row_number() - 1) %/% (n() / {index[0]}) + 1"
        data, index = data.verb("mutate", units), ("id",)
        if is_filtered:
            scope.note("plm numbers the units on the rows that are left, so they are picked first.")
    if not all(isinstance(name, str) for name in index):
        raise cannot(f"index = {index}", "it takes names of columns, or the number of units")
    if len(index) == 1 and needs_time:
        data, index = data.verb("mutate", "time = row_number()", by=list(index)), (*index, "time")
        scope.note("The call names no period, so a unit's rows are taken as consecutive.")
        if is_filtered:
            scope.note(
                "plm numbers the periods on the rows that are left, so they are picked first."
            )
    return data, tuple(index)


def _balanced(call: Call, scope: Scope) -> Data:
    """make.pbalanced(). The rows that "fill" adds are all missing, so no fit uses them."""
    arguments = Arguments(call, "x balance.type index", scope)
    data = frame_of(arguments, "x")
    index = arguments.vector("index") or data.index or data.first
    kind = arguments.choice("balance.type", ("fill", "shared.times", "shared.individuals"))
    arguments.finish()
    if not index or len(index) < 2 or kind == "fill":
        raise cannot(call, "it translates with a named index, for shared times or individuals")
    unit, time = map(Name, index[:2])
    scope.need(data, index)
    own, other = (unit, time) if kind == "shared.individuals" else (time, unit)
    test = f"ave(row_number(), {own}, FUN=length) == n_distinct({other})"
    return data.verb("filter", test).verb("arrange", str(unit), str(time))


HANDLERS: dict[str, Callable[[Call, Scope], Any]] = {
    **dict.fromkeys(["pdata.frame", "plm.data", "panel"], _panel),
    "make.pbalanced": _balanced,
}
