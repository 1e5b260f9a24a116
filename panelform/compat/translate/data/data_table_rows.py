"""The i of data.table's d[i, j, by]: conditions, orders, places and joins."""

from dataclasses import replace
from typing import Any

from panelform.compat.translate.core.arguments import Arguments
from panelform.compat.translate.core.nodes import call, literal, member_name, variables_in
from panelform.compat.translate.core.scope import Scope, attempt, constant
from panelform.compat.translate.core.values import (
    Data,
    cannot,
    is_call,
    is_operation,
    item_names,
    unbracketed,
)
from panelform.compat.translate.data import frames, in_place, whole_frames
from panelform.compat.translate.data.data_table_columns import LISTS, TABLE
from panelform.compat.translate.data.row_conditions import is_condition
from panelform.compat.translate.data.shapes import listed_index
from panelform.rtext.tree import Call, Name, Node, Operation, rewritten, walk


def picked_rows(data: Data, rows: Node, arguments: Arguments, is_update: bool = False) -> Data:
    scope, inner = arguments.scope, unbracketed(rows)
    other: Any = inner.operands[0] if is_operation(inner, "!", 1) else inner
    has_keys = is_call(other, *LISTS, "J", "CJ") or _is_text(other, data, scope)
    if arguments.has("on") or has_keys or _is_frame(other, scope):
        return _joined(data, other, other is not inner, is_update, arguments)
    if is_call(inner, "order") and all(k in (None, "decreasing") for k, _ in inner.arguments):
        given = Arguments(inner, "...x decreasing", scope)
        keys = [x for _, x in given.dots]
        keys = [call("desc", x) for x in keys] if given.one("decreasing", bool) else keys
        return in_place.ordered(data, keys, scope, is_missing_last=True)
    own = scope.find(str(other.values[0])) if is_call(other, "duplicated") else None
    if other is not inner and isinstance(own, Data) and own.code == data.code:
        return scope.value(Call(Name("unique"), other.arguments))  # type: ignore[no-any-return]
    is_column = isinstance(other, Name) and other is not rows and scope.find(other.name) is None
    if is_condition(rows) or is_column:
        return frames.filtered(data, [rows], scope)
    if is_call(inner, "which") and len(inner.values) == 1:
        return frames.filtered(data, inner.values, scope)
    if is_call(inner, "which.max", "which.min"):
        return frames.filtered(data, [Operation("==", (call("row_number"), inner))], scope)

    def picked(frame: Name) -> Node:
        places = rewritten(rows, lambda x: call("nrow", frame) if x == Name(".N") else x)
        return Call(frame, ((None, places), (None, None)), "[")

    return whole_frames.on_frame(data, picked, scope)  # type: ignore[no-any-return]


def _is_text(node: Node, data: Data, scope: Scope) -> bool:
    values = in_place.key_of(data, scope) and listed_index(node, scope)
    return bool(values) and all(isinstance(x, str) for x in values or ())


def _is_frame(node: Node, scope: Scope) -> bool:
    while is_call(node, "["):
        if any(is_call(x, ".I") or x == Name(".I") for x in walk(node)) or not (
            len(node.values) == len(node.arguments) == 1 or is_call(node.values[-1], *LISTS)
        ):
            return False
        node = node.function
    return isinstance(node, Name) and isinstance(scope.find(node.name), Data)


def _joined(data: Data, given: Node, is_anti: bool, is_update: bool, arguments: Arguments) -> Data:
    scope, is_listed = arguments.scope, is_call(given, *LISTS, "J")
    pairs = _keys(arguments.take("on"), scope)
    mine = [a for a, _ in pairs] or list(in_place.key_of(data, scope))
    if is_listed or isinstance(attempt(given, scope), tuple):
        parts = given.arguments if isinstance(given, Call) and is_listed else ((None, given),)
        listed = zip(mine, parts, strict=False)
        given = Call(Name("data.table"), tuple((key or name, x) for name, (key, x) in listed))
    if is_call(given, "CJ"):
        scope.names[TABLE.name], given = data, _inside_table(given)
    other = frames.as_data(scope.value(given), given, scope)
    theirs = in_place.key_of(other, scope) or other.columns or ()
    pairs = pairs or list(zip(mine, theirs, strict=False))
    if not pairs:
        raise cannot(arguments.call, "its keys are not in the text; give on=")
    scope.need(data, [a for a, _ in pairs])
    scope.need(other, [b for _, b in pairs])
    if is_anti:
        return data.verb("join", other.code, by=dict(pairs), how="anti")
    words = (x for value in arguments.call.values[1:] for x in variables_in(value))
    also = tuple(dict.fromkeys(x for x in words if x.startswith(("i.", "x."))))
    on = Call(Name("c"), tuple((None if a == b else a, literal((b,))) for a, b in pairs))
    is_inner = is_update or any(
        key == "nomatch" and str(x) != "NA" for key, x in arguments.call.arguments
    )
    arguments.take("nomatch")
    inner = Scope(scope.script)
    inner.names = {"x": replace(data, lost={}), "i": replace(other, lost={})}
    step = call(
        "join_rows",
        Name("x"),
        Name("i"),
        on=on,
        nomatch=Name("NULL") if is_inner else None,
        also=literal(also) if also else None,
    )
    lost = {start + k: why for k, why in other.lost.items() for start in ("", "i.")}
    lost |= {start + k: why for k, why in data.lost.items() for start in ("", "x.")}
    code = whole_frames.computed(step, inner).code
    return Data(code, lost=lost, is_table=True, is_in_order=data.is_in_order and other.is_in_order)


def _inside_table(node: Call) -> Call:
    """CJ() in the brackets may name the table's columns."""
    options = [(key, x) for key, x in node.arguments if key in ("unique", "sorted")]
    vectors = (
        (key or (x.name if isinstance(x, Name) else None), call("with", TABLE, x))
        for key, x in node.arguments
        if (key, x) not in options
    )
    return replace(node, arguments=(*vectors, *options))


def _keys(on: Node | None, scope: Scope) -> list[tuple[str, str]]:
    """Each key of the table, beside that of the other."""
    if on is None:
        return []
    if is_call(on, *LISTS):
        given = [(key, member_name(x)) for key, x in on.arguments if x]
    else:
        names = constant(on, scope) or ("<",)
        given = list(zip(item_names(names), map(str, names), strict=True))
    if any(mark in text for _, text in given for mark in "<>"):
        raise cannot(f"on = {on}", "it translates for keys that are named and equal")
    sides = [[side.strip() for side in text.split("==")] for _, text in given]
    return [(key or both[0], both[-1]) for (key, _), both in zip(given, sides, strict=True)]
