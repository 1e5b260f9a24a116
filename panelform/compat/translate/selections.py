"""Choices of columns, with the script's constants spelt out."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from panelform.compat.r import selection
from panelform.compat.translate.code import Code
from panelform.compat.translate.constants import elements
from panelform.compat.translate.nodes import call, literal, member_name
from panelform.compat.translate.scope import Scope, constant
from panelform.compat.translate.values import (
    Computed,
    Data,
    cannot,
    is_call,
    is_operation,
    item_names,
)
from panelform.rtext.tree import Call, Literal, Name, Node, Operation, walk


def selection_text(node: Node, data: Data, scope: Scope, masked: bool = True) -> Node:
    """A selection with the script's constants spelt out."""
    scope.script.spend()
    if (
        isinstance(node, Name)
        and masked
        and (node.name in data.made or scope.find(node.name) is None)
    ):
        return node
    if isinstance(node, Name) and masked and not isinstance(scope.find(node.name), tuple):
        return node  # a column wins over a frame or a fit of its name
    if isinstance(node, Name) and masked and len(held := scope.find(node.name)) == 1:
        return call("either", node, literal(held)) if isinstance(held[0], str) else node
    if isinstance(node, Operation) and node.operator in ("-", "!", ":", "(", "&", "|"):
        if is_operation(node.operands[0], "!") and node.operator == "!":  # !!name
            return selection_text(node.operands[0].operands[0], data, scope, masked=False)
        return Operation(
            node.operator, tuple(selection_text(x, data, scope, masked) for x in node.operands)
        )
    if isinstance(node, Call) and node.name in ("c", "vars"):
        given = tuple(
            (key, selection_text(x, data, scope, masked)) for key, x in node.arguments if x
        )
        return Call(Name("c"), given)
    if is_call(node, "where", "everything", "last_col") and selection.is_selection(node):
        return node
    if isinstance(node, Call) and node.name in (*selection.HELPERS, "one_of"):
        inner = [selection_text(x, data, scope, masked=False) for x in node.values]
        if len(inner) == 1:
            return call("any_of" if node.name == "one_of" else node.name, *inner)
    if is_operation(node, "%in%") and is_call(node.operands[0], "names", "colnames"):
        return call("any_of", selection_text(node.operands[1], data, scope, masked=False))
    if (
        (is_operation(node, "==", 2) or is_operation(node, "!=", 2))
        and is_call(node.operands[0], "names", "colnames")
        and len(constant(node.operands[1], scope) or ()) == 1
    ):
        found = call("any_of", selection_text(node.operands[1], data, scope, masked=False))
        return found if node.operator == "==" else Operation("!", (found,))
    if is_call(node, "which") and isinstance(node, Call) and len(node.values) == 1:
        return selection_text(node.values[0], data, scope, masked)
    if is_call(node, "ncol"):
        return call("last_col")
    value = scope.value(
        node.operands[0].operands[0]
        if is_operation(node, "{", 1) and is_operation(node.operands[0], "{", 1)
        else node
    )
    if isinstance(value, Name) and not isinstance(node, Name):
        return value
    if not isinstance(value, tuple) or any(isinstance(item, bool | None) for item in value):
        raise cannot(node, "these columns are not spelt out in the text")
    return (
        Call(Name("c"), tuple(zip(item_names(value), map(literal, elements(value)), strict=True)))
        if len(value) != 1 or any(item_names(value))
        else literal(value)
    )


def by_place(node: Node, data: Data, scope: Scope) -> bool:
    """Whether what it chooses depends on the order of the columns."""
    return any(
        is_operation(x, ":") or is_call(x, "last_col") or isinstance(getattr(x, "value", ""), float)
        for x in walk(selection_text(node, data, scope))
    )


def need_places(data: Data, scope: Scope) -> None:
    """Columns can be counted only if all of them are there, in R's order."""
    scope.need(data, data.lost)
    if not data.is_in_order:
        raise cannot("a column by its place", "this frame's columns may not be in R's order")


def column_at(data: Data, place: int, scope: Scope) -> Computed:
    """d[[3]] and d[, 3]."""
    need_places(replace(data, is_in_order=data.is_in_order and not data.is_panel), scope)
    return Computed(Code(f"{data.code}.iloc[:, {place - 1}]"))


def selected(
    data: Data, items: Sequence[tuple[str | None, Node]], scope: Scope, masked: bool = True
) -> Data:
    nodes = [(key, selection_text(node, data, scope, masked)) for key, node in items]
    if not data.is_in_order and any(by_place(node, data, scope) for _, node in nodes):
        need_places(data, scope)
    renames = [
        (key, x)
        for _, node in nodes
        for c in walk(node)
        if isinstance(c, Call)
        for key, x in c.arguments
        if key
    ]
    renames += [(key, node) for key, node in nodes if key]
    if not all(isinstance(old, Name | Literal) for _, old in renames) or (
        data.is_panel and not data.index
    ):
        raise cannot("this selection", "which columns it leaves where is not in the text")
    pairs = {getattr(old, "name", getattr(old, "value", "")): new for new, old in renames}
    texts = [f"{Name(key)} = {node}" if key else str(node) for key, node in nodes]
    is_removal = texts and texts[0].startswith("-")
    kept = (
        []
        if is_removal
        else [
            x
            for x in (*data.groups, *(data.index or ())[:2])
            if not any(Name(x) in walk(n) or literal((x,)) in walk(n) for _, n in nodes)
        ]
    )
    groups = [str(Name(x)) for x in kept if x in data.groups]
    new = data.verb(
        "select", *groups, *texts, *(str(Name(x)) for x in kept if x not in data.groups)
    )
    listed = _listed([x for _, x in nodes]) if not kept and not pairs else None
    new = replace(new, first=listed and listed[:2], columns=listed, made=frozenset(listed or ()))
    lost = _still_lost(data, [x for _, x in nodes], kept)
    return renamed(
        replace(new, lost=lost, is_in_order=data.is_in_order or bool(listed)), pairs, scope
    )


def _still_lost(data: Data, nodes: Sequence[Node], kept: Sequence[str]) -> dict[str, str]:
    """A lost column that a selection leaves behind stops nothing any more."""
    if (listed := _listed(nodes)) is not None:
        return {name: why for name, why in data.lost.items() if name in (*listed, *kept)}
    removed = [x.operands[0] for x in nodes if is_operation(x, "-", 1)]
    gone = set(_listed(removed) or ()) if len(removed) == len(nodes) else set()
    return {name: why for name, why in data.lost.items() if name not in gone - set(data.groups)}


def _listed(nodes: Sequence[Node]) -> tuple[str, ...] | None:
    """The columns, if a selection names each."""
    parts = [x for node in nodes for x in walk(node) if not is_call(x, "c", "all_of")]
    names: list[Any] = [x.name if isinstance(x, Name) else getattr(x, "value", 0) for x in parts]
    return tuple(dict.fromkeys(names)) if all(isinstance(name, str) for name in names) else None


def renamed(data: Data, pairs: dict[Any, str], scope: Scope) -> Data:
    """The facts about a frame whose columns have new names. A number is a column's place."""
    if not all(isinstance(old, str) for old in pairs):
        scope.need(data, data.lost)

    def each(names: Any) -> Any:
        return None if names is None else tuple(pairs.get(name, name) for name in names)

    lost = dict(zip(each(data.lost), data.lost.values(), strict=True))
    facts: dict[str, Any] = {
        "factors": frozenset(each(data.factors)),
        "groups": each(data.groups),
        "index": each(data.index),
        "first": each(data.first),
    }
    by_place: dict[str, Any] = {} if all(isinstance(old, str) for old in pairs) else {"first": None}
    return replace(
        data, lost=lost, made=frozenset([*each(data.made), *pairs.values()]), **facts | by_place
    )


def column_names(
    nodes: list[Node], data: Data, scope: Scope, masked: bool = True
) -> tuple[str, ...]:
    """The columns of a selection that lists them one by one."""
    names: list[str] = []
    for node in nodes:
        node = (
            node.values[0]
            if isinstance(node, Call) and node.name in ("across", "pick") and node.values
            else node
        )
        if (
            isinstance(node, Call)
            and node.bracket == "[["
            and node.function == Name(".data")
            and node.values
        ):
            node = call("all_of", node.values[0])
        for part in walk(_own_name(selection_text(node, data, scope, masked))):
            if isinstance(part, Name) or isinstance(getattr(part, "value", None), str):
                names.append(member_name(part))
            elif not is_call(part, "c", "all_of"):
                raise cannot(node, "list these columns by name")
    return tuple(names)


def _own_name(node: Node) -> Node:
    if any(is_call(x, "either") for x in walk(node)):
        raise cannot(node, "it may be a column or the variable; write all_of() for the variable")
    return node
