"""Frames with a column of lists, as nest() and map() make them.

A column of lists is missing in the Python's frame, and its items are kept in `Data.cells`.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from panelform.compat.r.verbs.frame_parts import EACH_ROW
from panelform.compat.translate.core.arguments import Arguments
from panelform.compat.translate.core.code import Code, R, called, source
from panelform.compat.translate.core.nodes import call, member_name, variables_in
from panelform.compat.translate.core.scope import Handler, Scope, constant, needs_code
from panelform.compat.translate.core.states import tentatively
from panelform.compat.translate.core.values import (
    IS_LIST,
    Data,
    Gathered,
    Items,
    cannot,
    is_call,
    is_operation,
)
from panelform.compat.translate.data import frames
from panelform.compat.translate.data.selections import column_names
from panelform.compat.translate.data.shapes import name_of
from panelform.compat.translate.flow import lists, maps, pieces, specifications
from panelform.compat.translate.flow.control import call_on, calls_model
from panelform.compat.translate.flow.specifications import (
    TABLES,
    counted,
    filtered,
    on_constants,
    without_formulas,
)
from panelform.rtext.tree import Call, Name, Node, Operation, children, rewritten

_NESTS = ("nest", "nest_by", "group_nest", "do")
_KEEP_ROWS = ("select", "ungroup", "group_by", "rowwise", "relocate", "as_tibble", "as.data.frame")
_OWN_ROWS = (
    "cur_data()",
    "cur_data_all()",
    "pick(everything())",
    "across()",
    "across(everything())",
)
_PLACE = ".place"  # a column that keeps the order of the rows
_FRAME, _GROUP = Name(" frame"), Name(".group")


def followed(node: Call, usual: Handler | None, scope: Scope) -> Any:
    """The value of a call that makes or uses cells; None for any other call."""
    if usual and node.name in TABLES:
        return specifications.table(node, usual, scope)
    if node.name not in _VERBS or not node.values or node.arguments[0][0]:
        return None
    fits = node.name in ("mutate", "summarise", "summarize", "reframe") and any(
        calls_model(x, scope) for x in node.values[1:]
    )
    if not (fits or _may_have_cells(node.values[0], scope)):
        return None
    inner = Scope(scope.script, scope)
    data = inner.names[_FRAME.name] = frames.as_data(scope.value(node.values[0]), node, scope)
    node = replace(node, arguments=((None, _FRAME), *node.arguments[1:]))
    found = _VERBS[node.name](data, node, usual, inner) if data.cells or fits else None
    return usual(node, inner) if found is None and usual else found


def _may_have_cells(node: Node, scope: Scope) -> bool:
    if isinstance(node, Name):
        return bool(getattr(scope.find(node.name), "cells", None))
    if is_call(node, *TABLES, *_NESTS, "tribble") or (
        is_call(node, "mutate", "summarise") and calls_model(node, scope)
    ):
        return True
    return is_call(node, *_VERBS) and bool(node.values) and _may_have_cells(node.values[0], scope)


def _with_list(data: Data, name: str, items: Any, scope: Scope) -> Data:
    if isinstance(items, Gathered):
        items = lists.held(items, name, scope)
    elif needs_code(items) and not items.held:
        items = scope.hold(scope.script.fresh(name), items)
    new = data.verb("mutate", f"{Name(name)} = NA")
    columns = data.columns and tuple(dict.fromkeys((*data.columns, name)))
    facts: dict[str, Any] = {"lost": {**data.lost, name: IS_LIST}, "made": data.made | {name}}
    return replace(new, cells={**data.cells, name: items}, columns=columns, **facts)


def _same_rows(data: Data, node: Call, usual: Handler, scope: Scope) -> Any:
    """A column that is dropped may stay among the cells, since R would stop at its use."""
    new = usual(node, scope)
    renames = node.name in ("select", "relocate", "group_by") and any(k for k, _ in node.arguments)
    return new if renames or not isinstance(new, Data) else replace(new, cells=data.cells)


def _mutate(data: Data, node: Call, usual: Handler, scope: Scope) -> Data | None:
    if any(not key or key.startswith(".") for key, _ in node.arguments[1:]):
        return None
    for key, given in node.arguments[1:]:
        name = str(key)
        make = partial(_with_items, data, name, given, scope)
        if given and _takes_lists(data, given, scope) and (new := tentatively(make, scope, True)):
            data = new
            continue
        scope.names[_FRAME.name], values = data, given and on_constants(data, given, scope)
        cells = {k: x for k, x in data.cells.items() if k != name}
        columns = data.columns and tuple(dict.fromkeys((*data.columns, name)))
        data = usual(replace(node, arguments=((None, _FRAME), (name, given))), scope)
        is_kept = given != Name("NULL")
        data = replace(
            data,
            cells=cells | ({name: values} if values else {}),
            columns=columns if is_kept else None,
        )
    return data


def _takes_lists(data: Data, node: Node, scope: Scope) -> bool:
    named = (data.cells.get(name) for name in variables_in(node))
    is_listing = data.cells and (is_call(node, "map", "map2", "pmap", "lapply", "Map", "list"))
    return (
        bool(is_listing)
        or any(isinstance(x, Items | Gathered) for x in named)
        or calls_model(node, scope)
    )


def _with_items(data: Data, name: str, node: Any, scope: Scope) -> Data:
    if EACH_ROW not in data.groups and not is_call(node, *maps.HANDLERS):
        return _from_own_fit(data, name, node, scope)
    items, is_list = _for_each_row(data, node, scope)
    if is_list:
        return _with_list(data, name, items, scope)
    inner = Scope(scope.script, scope)
    inner.names["values."] = items
    new = frames.with_columns(
        replace(data, groups=()), [(name, Name("values."))], inner, masked=False
    )
    cells = {k: x for k, x in data.cells.items() if k != name}
    return replace(
        new, groups=data.groups, cells=cells | ({name: items} if type(items) is tuple else {})
    )


def _from_own_fit(data: Data, name: str, node: Node, scope: Scope) -> Data:
    """mutate(e = resid(lm(y ~ x))): a fit for each group, with the rows put back in their order."""
    if data.cells.keys() & set(variables_in(node)) or data.is_panel:
        raise cannot(node, "a column of lists is followed through map() and its kin")
    step = Operation("<-", (Operation("$", (_GROUP, Name(name))), _on_own_rows(node, scope)))
    function = _function(_GROUP, Operation("{", (step, _GROUP)))
    if not data.groups:
        return call_on(function, [(None, data)], scope)
    numbered = data.verb("mutate", f"{_PLACE} = row_number()")
    groups = pieces.in_groups(numbered, pieces.keys_of(data, node), scope)
    results = pieces.frames_in(maps.mapped(function, [(None, groups)], scope, at=node), node, scope)
    new = replace(results.item, start=Code(f"{R}.bind_rows(*{results.code})"), groups=data.groups)
    return new.verb("arrange", _PLACE).then(called(".drop", columns=_PLACE))


def _columns_in(data: Data, nodes: list[Node], scope: Scope) -> dict[str, Any]:
    known = {*data.cells, *data.made, *data.groups, *(data.columns or ())}
    names = dict.fromkeys(x for node in nodes for x in variables_in(without_formulas(node)))
    return {name: maps.column_values(data, name, scope) for name in names if name in known}


def _for_each_row(data: Data, node: Node, scope: Scope) -> tuple[Any, bool]:
    """A new column's items, and whether they are a list."""
    if EACH_ROW in data.groups:
        is_list = is_call(node, "list") and len(node.values) == 1
        columns = _columns_in(data, [node], scope)
        if not columns:
            raise cannot(node, "it takes none of the frame's columns")
        body = children(node)[0] if is_list else node
        function = Call(Name("function"), (*((name, None) for name in columns), (None, body)))
        found = maps.mapped(function, list(columns.items()), scope, at=node)
        return (found, True) if is_list else (maps.simplified(found, scope, True), False)
    functions = [x for x in children(node) if is_operation(x, "~") or is_call(x, "function")]
    inside = {name for x in functions for name in variables_in(x)}
    inside -= {key for x in functions for key, _ in getattr(x, "arguments", ())}
    if any(x in data.cells or (x in data.groups and scope.find(x)) for x in inside):
        raise cannot(node, "its function takes a column that it is not given")
    inner = Scope(scope.script, scope)
    inner.names = _columns_in(data, [x for x in children(node) if x not in functions], scope)
    if not inner.names:
        raise cannot(node, "it takes none of the frame's columns")
    return inner.value(node), name_of(node).endswith(("map", "map2", "lapply", "Map"))


def _summarise(data: Data, node: Call, usual: Handler, scope: Scope) -> Data | None:
    given = [(key, x) for key, x in node.arguments[1:] if x and key != ".groups"]
    if not any(_takes_lists(data, x, scope) for _, x in given):
        return None
    keys = tuple(name for name in data.groups if name != EACH_ROW)
    if any(str(key).startswith(".") for key, _ in given):
        raise cannot(node, "give its groups to group_by()")
    if EACH_ROW in data.groups:
        parts = [Call(Name("tibble"), ((key, x),)) if key else x for key, x in given]
        results, _ = _for_each_row(data, call("list", _side_by_side(parts)), scope)
        rows = Data(Code(f"{data.code}[{source(list(keys))}]"), made=frozenset(keys))
        new, kept = pieces.stacked(rows, results, node, scope), keys
    elif len(given) == 1 and given[0][0] and is_call(given[0][1], "list"):
        fit = _on_own_rows(children(given[0][1])[0], scope)
        new, kept = _listed_by_group(data, keys, [(given[0][0], fit)], _GROUP, scope), keys[:-1]
    else:
        parts = [
            Call(Name("summarise"), ((None, _GROUP), (key, x)))
            if not calls_model(x, scope)
            else Call(Name("tibble"), ((key, _on_own_rows(x, scope)),))
            if key
            else _on_own_rows(x, scope)
            for key, x in given
        ]
        function = _function(_GROUP, _side_by_side(parts))
        new = pieces.by_pieces(
            data, pieces.keys_of(data, node), function, Arguments(call(node.name), "...x", scope)
        )
        kept = keys[:-1]
    rule = constant(dict(node.arguments).get(".groups"), scope) or (
        "drop" if node.name == "reframe" else "",
    )
    return replace(
        new, groups={"drop": (), "keep": keys, "drop_last": keys[:-1]}.get(rule[0], kept)
    )


def _side_by_side(parts: list[Node]) -> Node:
    return call("bind_cols", *parts) if parts[1:] else parts[0]


def _function(parameter: Name, body: Node) -> Call:
    return Call(Name("function"), ((parameter.name, None), (None, body)))


def _on_own_rows(node: Node, scope: Scope) -> Node:
    """In summarise(), a model without data= takes the group's columns."""

    def rule(part: Node) -> Node:
        if is_call(part, *scope.script.settings["models"]):
            if sum(key in (None, "formula", "data") for key, _ in part.arguments) == 1:
                return replace(part, arguments=(*part.arguments, ("data", _GROUP)))
            return part
        return _GROUP if str(part) in _OWN_ROWS else part

    return rewritten(node, rule)


def _listed_by_group(
    data: Data, keys: tuple[str, ...], given: list[tuple[Any, Node]], parameter: Name, scope: Scope
) -> Data:
    groups = pieces.in_groups(data, keys, scope)
    table = pieces.keys_table(groups, keys)
    for name, body in given:
        items = maps.mapped(_function(parameter, body), [(None, groups)], scope, at=body)
        table = _with_list(table, name, items, scope)
    return table


def _do(node: Call, scope: Scope) -> Data:
    arguments = Arguments(node, ".data ...x", scope)
    data, given, arguments.dots = frames.frame_of(arguments, ".data"), arguments.dots, []
    keys = pieces.keys_of(data, node)
    if all(key for key, _ in given):
        return replace(_listed_by_group(data, keys, given, Name("."), scope), groups=(EACH_ROW,))
    ((_, body),) = given
    return replace(pieces.by_pieces(data, keys, _function(Name("."), body), arguments), groups=keys)


def _nest(node: Call, scope: Scope) -> Data:
    """nest() keeps the groups in their order of appearance, and its kin sort them."""
    arguments = Arguments(node, ".data ...x .key .by", scope)
    given, name = arguments.require(".data"), arguments.one(".key", str, "data")
    if node.name != "nest" and arguments.dots:
        given = Call(Name("group_by"), ((None, given), *arguments.dots))
    data = frames.as_data(scope.value(given), node, scope)
    keys, others = pieces.keys_of(data, node), arguments.dots if node.name == "nest" else []
    if (by := arguments.take(".by")) or others:
        is_left_out = all(is_operation(x, "-", 1) or is_operation(x, "!", 1) for _, x in others)
        if keys or not is_left_out or (others[1:] and others[0][0]) or (by and others):
            raise cannot(node, "it translates with the keys left out, as in nest(data = -g)")
        name = (others[0][0] if others else None) or name
        keys = tuple(column_names([by] if by else [children(x)[0] for _, x in others], data, scope))
    groups = pieces.in_groups(data, keys, scope, sort=False if node.name == "nest" else None)
    table = _with_list(
        pieces.keys_table(groups, keys), name, pieces.without_keys(groups, keys, scope), scope
    )
    kept = {"nest": data.groups, "nest_by": (*keys, EACH_ROW)}.get(node.name, ())
    return replace(table, groups=kept)


def _unnest(data: Data, node: Call, usual: Handler, scope: Scope) -> Data | None:
    arguments = Arguments(node, "data cols ...x", scope)
    names = column_names([arguments.require("cols")], data, scope)
    if (
        len(names) != 1
        or arguments.dots
        or not isinstance(data.cells.get(names[0]), Items | Gathered)
    ):
        return None
    others = replace(
        data.then(called(".drop", columns=names[0])),
        lost={k: x for k, x in data.lost.items() if k != names[0]},
        is_in_order=data.is_in_order and (data.columns or [""])[-1] == names[0],
    )
    new = pieces.stacked(others, data.cells[names[0]], node, scope)
    return replace(new, groups=tuple(name for name in data.groups if name != EACH_ROW))


def _pull(data: Data, node: Call, usual: Handler, scope: Scope) -> Any:
    found = data.cells.get(member_name(node.values[1])) if len(node.values) == 2 else None
    return found if isinstance(found, Items | Gathered) else None


_VERBS: dict[str, Callable[[Data, Call, Any, Scope], Any]] = {
    **dict.fromkeys(_KEEP_ROWS, _same_rows),
    **dict.fromkeys(["summarise", "summarize", "reframe"], _summarise),
    "mutate": _mutate,
    "filter": filtered,
    "unnest": _unnest,
    "pull": _pull,
    "nrow": counted,
}


HANDLERS: dict[str, Handler] = {
    **dict.fromkeys(["nest", "nest_by", "group_nest"], _nest),
    "do": _do,
}
