"""The index of a panel: pdata.frame(), fixest's panel(), and the columns that plm makes."""

import re
from dataclasses import replace
from functools import partial
from typing import Any

from panelform.compat.r import make_names
from panelform.compat.translate.core.arguments import Arguments
from panelform.compat.translate.core.code import R, called
from panelform.compat.translate.core.nodes import bracketed, call, literal
from panelform.compat.translate.core.scope import Handler, Scope, constant
from panelform.compat.translate.core.values import (
    Computed,
    Data,
    NotFollowed,
    cannot,
    is_operation,
)
from panelform.compat.translate.data.frames import frame_of
from panelform.compat.translate.data.selections import need_places, renamed, selected
from panelform.compat.translate.data.step_context import data_in_r, member_of
from panelform.compat.translate.data.whole_frames import made_by, on_frame
from panelform.rtext.tree import Call, Name, Operation, walk

_OPTIONS = ["drop.index", "row.names", "stringsAsFactors", "replace.non.finite", "drop.NA.series"]
_OPTIONS += ["drop.const.series", "drop.unused.levels"]
_MADE_UP = re.compile(r"X[\d_].*|[^\W\d]\w*\.[\w.]*(?<!\.csv|\.dta|\.txt|\.tex)(?<!\.xlsx)")


def _panel(node: Call, scope: Scope) -> Data:
    """plm's pdata.frame() and fixest's panel()."""
    if node.name == "panel":
        arguments = Arguments(node, "data panel.id time.step duplicate.method", scope)
        data, given = frame_of(arguments, "data"), arguments.require("panel.id")
        names = constant(given, scope) or [x.name for x in walk(given) if isinstance(x, Name)]
        arguments.finish()
        listed = tuple(x.strip() for name in names for x in str(name).split(","))
        return replace(data, view=data.view or (data, ()), groups=(), index=listed)
    arguments = Arguments(node, f"x index {' '.join(_OPTIONS)}", scope)
    data = frame_of(arguments, "x")
    index = arguments.vector("index") or (data.index if data.is_panel else data.first)
    chosen = {name for name in _OPTIONS if arguments.one(name, bool)}
    arguments.finish()
    data = with_syntactic_names(replace(data, groups=(), is_table=False), scope)
    if "stringsAsFactors" in chosen:
        data = data.verb("mutate", "across(where(is.character), factor(.x))")
    if "replace.non.finite" in chosen:
        data = data.verb("mutate", "across(where(is.numeric), ifelse(is.finite(.x), .x, NA))")
    # Here the columns that R drops stay, since a fit needs the index. So none can be counted.
    is_in_order = (
        data.is_in_order and not {"drop.index", "drop.NA.series", "drop.const.series"} & chosen
    )
    if index is None:  # the first two columns
        ordered = data.verb("mutate", "across(1:2, factor(.x))").verb("arrange", "across(1:2, .x)")
        return replace(ordered, is_panel=True, is_in_order=is_in_order)
    data, index = with_index(data, index, True, scope)
    scope.need(data, index)
    keys = [str(Name(x)) for x in [*index[2:], *index[:2]]]
    ordered = data.verb("mutate", *(f"{x} = factor({x})" for x in keys)).verb("arrange", *keys)
    factors = data.factors | {*index}
    hidden = frozenset(index if "drop.index" in chosen else ())
    ordered = replace(ordered, factors=factors, hidden=hidden, is_in_order=is_in_order)
    return replace(ordered, index=index, is_panel=True)


def with_syntactic_names(data: Data, scope: Scope) -> Data:
    """After make.names(), unless the script has no name that it could have made."""
    if not any(_MADE_UP.fullmatch(name) for name in scope.script.r_names - scope.script.functions):
        return data
    known = {*data.lost, *data.made, *(data.first or ())}
    tidied = data.then(f".rename(columns={R}.make_names)")
    return renamed(tidied, {name: make_names(name) for name in known}, scope)


def as_plain(data: Data) -> Data:
    """A pdata.frame as any other frame, in which the index has stayed a pair of factors."""
    return replace(data_in_r(data), is_panel=False, index=None) if data.is_panel else data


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


def _indexed(arguments: Arguments) -> tuple[Data, tuple[Any, ...]]:
    """A frame, with the names of its unit and period, or else their places."""
    data = frame_of(arguments, "x")
    index = arguments.vector("index")
    index = (data.index if data.is_panel else index or data.first) or (1, 2)
    arguments.finish()
    if len(index) < 2:
        raise cannot(arguments.call, "its index needs a unit and a period")
    if index == (1, 2):
        need_places(data, arguments.scope)
    arguments.scope.need(data, map(str, index))
    return replace(data, groups=()), tuple(index[:2])


def _balanced(node: Call, scope: Scope) -> Data:
    """make.pbalanced() and make.pconsecutive()."""
    is_consecutive = node.name == "make.pconsecutive"
    arguments = Arguments(
        node, "x balanced index" if is_consecutive else "x balance.type index", scope
    )
    kind = arguments.choice("balance.type", ("fill", "shared.times", "shared.individuals"))
    if is_consecutive:
        kind = "all" if arguments.one("balanced", bool) else "own"
    data, index = _indexed(arguments)
    step = partial(call, "balance", index=literal(index), how=literal((kind,)))
    new = on_frame(replace(data, lost={}, is_panel=False), step, scope)
    return made_by(new.code, data)


def _dimensions(node: Call, scope: Scope) -> Computed:
    data, index = _indexed(Arguments(node, "x index", scope))
    names = None if index == (1, 2) else list(index)
    return Computed(called("pf.compat.plm.pdim", data.code, index=names), "shown")


def _is_balanced(node: Call, scope: Scope) -> Computed:
    """Unlike pdim(), it takes a panel in which rows repeat."""
    data, index = _indexed(Arguments(node, "x index", scope))
    keys = [f"unlist(across({x}))" if type(x) is int else Name(x) for x in index]
    test = f"n_distinct({keys[0]}) * n_distinct({keys[1]}) == n_distinct({keys[0]}, {keys[1]})"
    return Computed(called(f"{R}.evaluate", data.code, test), "number")


def _index(node: Call, scope: Scope) -> Any:
    arguments = Arguments(node, "x which", scope)
    data, which = arguments.value("x"), arguments.vector("which")
    arguments.finish()
    if not (isinstance(data, Data) and data.is_panel and data.index):
        raise NotFollowed("Cannot translate index() of anything but a pdata.frame.")
    roles = dict(zip(("id", "time", "group"), data.index, strict=False)) | dict(
        enumerate(data.index, 1)
    )
    names = tuple(str(roles.get(x, x)) for x in which or data.index)
    columns = selected(as_plain(replace(data, hidden=frozenset())), [(None, literal(names))], scope)
    return columns if names[1:] else member_of(columns, Name(names[0]), scope)


def _transformed(node: Call, scope: Scope) -> Any:
    """Within(), Between() and Sum() of a pdata.frame's column."""
    arguments = Arguments(node, "x effect na.rm", scope)
    column = arguments.require("x")
    effect = arguments.choice("effect", ("individual", "time", "group"))
    skips = arguments.one("na.rm", bool, False)
    arguments.finish()
    owners = (x.operands[0] for x in walk(column) if is_operation(x, "$"))
    frame = next((x for x in owners if getattr(scope.find(str(x)), "is_panel", False)), None)
    if frame is None:
        raise cannot(node, "it translates for a column of a pdata.frame")
    index, place = scope.find(str(frame)).index, ("individual", "time", "group").index(effect)
    if place >= len(index or (1, 2)):
        raise cannot(node, "the index has no groups")
    key = Call(frame, ((None, literal((index[place] if index else place + 1,))),), "[[")
    summary = call(
        "sum" if node.name == "Sum" else "mean", Name("x"), **{"na.rm": literal((skips,))}
    )
    function = Call(Name("function"), (("x", None), (None, summary)))
    by_group = call("ave", column, key, FUN=function)
    if node.name == "Within":
        return scope.value(Operation("-", (bracketed(column), by_group)))
    return scope.value(call("ifelse", call("is.na", column), Name("NA"), by_group))


def _unpanel(node: Call, scope: Scope) -> Data:
    return replace(frame_of(Arguments(node, "x", scope), "x"), index=None)


HANDLERS: dict[str, Handler] = {
    **dict.fromkeys(["pdata.frame", "plm.data", "panel"], _panel),
    **dict.fromkeys(["make.pbalanced", "make.pconsecutive"], _balanced),
    "pdim": _dimensions,
    "is.pbalanced": _is_balanced,
    **dict.fromkeys(["Within", "Between", "Sum"], _transformed),
    "index": _index,
    "unpanel": _unpanel,
}
