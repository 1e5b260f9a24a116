"""A function of each group's rows: split(), by(), dplyr's do() and group_map(), plyr's dlply()."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from panelform.compat.r.verbs.frame_parts import EACH_ROW
from panelform.compat.translate.core.arguments import Arguments
from panelform.compat.translate.core.code import Code, R, called, source
from panelform.compat.translate.core.nodes import call, member_name, variables_in
from panelform.compat.translate.core.scope import Handler, Scope, attempt, constant, held_in
from panelform.compat.translate.core.values import (
    Data,
    Function,
    Gathered,
    Items,
    NotFollowed,
    cannot,
    is_call,
    is_operation,
    is_value,
    unbracketed,
)
from panelform.compat.translate.data import frames, idioms, joins, plyr
from panelform.compat.translate.flow import lists, merging
from panelform.compat.translate.flow.lists import held
from panelform.compat.translate.flow.maps import Given, mapped
from panelform.rtext.tree import Call, Name, Node, Operation, children, rewritten

_KEY = ".group"  # a column for a key that is computed


def _part_of(data: Data) -> Data:
    return held_in(replace(data.then(""), may_be_null=False), merging.NOWHERE)


def keys_of(data: Data, node: Node) -> tuple[str, ...]:
    if any(isinstance(name, Code) or name == EACH_ROW for name in data.groups):
        raise cannot(node, "the frame's groups are not listed in the text")
    return data.groups


def in_groups(data: Data, keys: Sequence[str], scope: Scope, **options: Any) -> Gathered:
    """The rows of each of dplyr's groups."""
    scope.need(data, keys)
    code = called(f"{R}.split", data.code, list(keys), as_dplyr=True, **options)
    return held(merging.gathered(code, _part_of(replace(data, groups=()))), "groups", scope)


def each(whole: Gathered, step: str, item: Data, scope: Scope) -> Gathered:
    """The same step of pandas on each frame."""
    part = scope.script.fresh("part")
    made = Code(f"[{part}{step} for {part} in {whole.code}]")
    names = Code(f"{whole.code}.names") if whole.may_have_names else None
    return replace(whole, code=called(f"{R}.List", made, names=names), item=_part_of(item))


def without_keys(groups: Gathered, keys: Sequence[str], scope: Scope) -> Gathered:
    item = replace(groups.item, made=groups.item.made - {*keys}, first=None)
    return each(groups, called(".drop", columns=list(keys)), item, scope)


def keys_table(groups: Gathered, keys: Sequence[str]) -> Data:
    code = called(f"{groups.code}.first_rows", list(keys))
    return Data(code, columns=tuple(keys), made=frozenset(keys))


def frames_in(whole: Any, node: Node, scope: Scope) -> Gathered:
    """A list of frames. An item that is a list of values is a frame of its own."""
    if isinstance(whole, Items):
        whole = replace(whole, values=tuple(map(scope.known, whole.values)))
    whole = lists.as_gathered(whole)
    if isinstance(whole.item, Items) and all(whole.item.names) and is_value(whole.item):
        whole = mapped(Name("bind_rows"), [(None, lists.present(whole))], scope, at=node)
    if not isinstance(whole.item, Data):
        raise NotFollowed(f"Cannot translate {node}: it is no list of frames that is followed.")
    return whole


def _bind_rows(node: Call, scope: Scope) -> Any:
    """A list that the Python fills is first given a name, and its records made frames."""
    usual, given = idioms.HANDLERS.get(node.name) or joins.HANDLERS[node.name], node.arguments
    if [key for key, _ in given].count(None) != 1 or given[0][0] or is_operation(given[0][1], "!"):
        return usual(node, scope)
    inner, whole = Scope(scope.script, scope), scope.value(node.values[0])
    if isinstance(whole, Gathered) and whole.item is not None:
        whole = held(frames_in(whole, node, scope), "frames", scope)
    inner.names[" frames"] = whole
    return usual(replace(node, arguments=((None, Name(" frames")), *given[1:])), inner)


def stacked(rows: Data, results: Any, node: Node, scope: Scope) -> Data:
    """Each of the frames in `results` beside its own row."""
    results = frames_in(results, node, scope)
    return Data(
        called(f"{results.code}.unnest", rows.code),
        made=rows.made | results.item.made,
        lost={**rows.lost, **results.item.lost},
        is_in_order=rows.is_in_order and results.item.is_in_order,
    )


def by_pieces(data: Data, keys: Sequence[str], function: Node, arguments: Arguments) -> Data:
    """ddply() and do(): the function's frames, each after its group's keys."""
    scope, node = arguments.scope, arguments.call
    groups = in_groups(data, keys, scope)
    results = mapped(function, [(None, groups)], scope, *arguments.dots, at=node)
    return stacked(keys_table(groups, keys), results, node, scope)


def _plyr(node: Call, scope: Scope) -> Any:
    """ddply() and dlply() with a function of each piece."""
    arguments = Arguments(node, ".data .variables .fun ...x .progress .parallel", scope)
    function = arguments.require(".fun")
    is_own = is_call(function, "function") or isinstance(scope.find(str(function)), Function)
    if node.name == "ddply" and not is_own:
        return idioms.HANDLERS["ddply"](node, scope)
    keys = plyr.variables(arguments.require(".variables"), scope)
    data = replace(frames.frame_of(arguments, ".data"), groups=())
    if node.name == "ddply":
        return by_pieces(data, keys, function, arguments)
    if len(keys) != 1:
        raise cannot(node, "it translates for one key")
    inner = Scope(scope.script, scope)
    inner.names[" frame"] = data
    key = call("addNA", Operation("$", (Name("."), Name(keys[0]))), ifany=Name("TRUE"))
    groups = split(Name(" frame"), key, True, inner)
    return mapped(function, [(None, groups)], scope, *arguments.dots, at=node)


def _group_map(node: Call, scope: Scope) -> Any:
    """group_map(), group_walk() and group_modify()."""
    arguments = Arguments(node, ".data .f ...x .keep keep", scope)
    data, function = frames.frame_of(arguments, ".data"), arguments.require(".f")
    keys = keys_of(data, node)
    groups = in_groups(data, keys, scope)
    keeps = arguments.one(".keep", bool) or arguments.one("keep", bool)
    key = Data(merging.NOWHERE, made=frozenset(keys))
    rows = each(groups, f"[{source(list(keys))}].head(1)", key, scope)
    columns: Given = [(None, groups if keeps else without_keys(groups, keys, scope)), (None, rows)]
    takes_key = not is_operation(function, "~") or ".y" in variables_in(function)
    results = mapped(function, columns[: 1 + takes_key], scope, *arguments.dots, at=node)
    if node.name == "group_modify":
        return replace(stacked(keys_table(groups, keys), results, node, scope), groups=keys)
    return data if node.name == "group_walk" else results


def _group_split(node: Call, scope: Scope) -> Gathered:
    arguments = Arguments(node, ".tbl ...x .keep keep", scope)
    given = arguments.require(".tbl")
    grouping = Call(Name("group_by"), ((None, given), *arguments.dots)) if arguments.dots else given
    data = frames.as_data(scope.value(grouping), node, scope)
    groups = in_groups(data, keys := keys_of(data, node), scope)
    keeps = arguments.one(".keep", bool, True) and arguments.one("keep", bool, True)
    return groups if keeps else without_keys(groups, keys, scope)


def _columns_named(key: Node, frame: Node, scope: Scope) -> list[str] | None:
    """The columns in d$g, d[, "g"], d[c("a", "b")], list(d$a, d$b) or ~ a + b."""
    if is_call(key, "list"):
        parts = [_columns_named(x, frame, scope) for x in key.values]
        return [x for part in parts for x in part or ()] if all(parts) else None
    if is_operation(key, "~", 1) and set(str(key)).isdisjoint("(*:"):
        return variables_in(key)
    if not (is_operation(key, "$") or is_call(key, "[")) or len(children(key)) != 2:
        return None
    whole, which = children(key)
    names = (member_name(which),) if is_operation(key, "$") else constant(which, scope)
    is_own = whole in (frame, Name(".")) and names and all(type(x) is str for x in names)
    return list(names or ()) if is_own else None


def split(frame: Node, key: Node, drops: bool, scope: Scope) -> Items | Gathered:
    data = attempt(frame, scope)
    if not isinstance(data, Data | Name):
        raise NotFollowed("Cannot translate split() of what is no frame.")
    data, key = frames.as_data(data, frame, scope), unbracketed(key)
    counts = [call("nrow", x) for x in (frame, Name("."))]
    if lists.n_rows(data) and str(key) in [
        y for x in counts for y in (f"seq({x})", f"seq_len({x})", f"1:{x}")
    ]:
        places = range(1, lists.n_rows(data) + 1)
        data = held(data, "table", scope)
        rows = tuple(lists.row_of(data, place) for place in places)
        return Items(rows, tuple(map(str, places)))
    names, item = _columns_named(key, frame, scope), _part_of(data)
    if names is None:
        if is_call(key, "list") or is_operation(key, "~"):
            raise cannot(key, "its groups are not followed")
        inner, data = Scope(scope.script, scope), held(data, "data", scope)
        inner.names[" frame"] = data = replace(data, groups=())
        own = rewritten(key, lambda x: Name(" frame") if x in (frame, Name(".")) else x)
        data = frames.with_columns(data, [(_KEY, own)], inner, masked=False)
    scope.need(data, names or [_KEY])
    code = called(f"{R}.split", data.code, names or [_KEY], drop=drops or None)
    groups = merging.gathered(code, item, may_have_names=True)
    if names:
        return groups
    return each(held(groups, "groups", scope), called(".drop", columns=_KEY), item, scope)


def _split(node: Call, scope: Scope) -> Items | Gathered:
    arguments = Arguments(node, "x f drop", scope)
    frame, key, drops = arguments.require("x"), arguments.require("f"), arguments.one("drop", bool)
    arguments.finish()
    return split(frame, key, drops, scope)


def _by(node: Call, scope: Scope) -> Any:
    """Where a group has no rows, R leaves a NULL, which would shift the others' places here."""
    arguments = Arguments(node, "data INDICES FUN ...x simplify", scope)
    groups = split(arguments.require("data"), arguments.require("INDICES"), True, scope)
    return mapped(arguments.require("FUN"), [(None, groups)], scope, *arguments.dots, at=node)


HANDLERS: dict[str, Handler] = {
    "split": _split,
    "by": _by,
    **dict.fromkeys(["ddply", "dlply"], _plyr),
    **dict.fromkeys(["bind_rows", "rbindlist", "list_rbind"], _bind_rows),
    "group_split": _group_split,
    **dict.fromkeys(["group_map", "group_walk", "group_modify"], _group_map),
}
