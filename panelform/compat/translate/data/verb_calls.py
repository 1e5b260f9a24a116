"""What the handlers of packages' verbs share: their first argument, their groups, their call."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from panelform.compat.r.verbs.frame_parts import EACH_ROW
from panelform.compat.translate.columns.quoting import injected
from panelform.compat.translate.core.arguments import Arguments
from panelform.compat.translate.core.code import Code, called
from panelform.compat.translate.core.nodes import call
from panelform.compat.translate.core.scope import Handler, Scope
from panelform.compat.translate.core.values import Computed, Data, cannot
from panelform.compat.translate.data import selections
from panelform.compat.translate.data.chosen import context_of, listed
from panelform.compat.translate.data.frames import as_data, frame_of
from panelform.rtext.tree import Call, Name, Node, walk

Verb = Callable[[Data, Arguments], Any]


def verb(formals: str, function: Verb, first: str = ".data") -> Handler:
    """The handler of a function whose first argument is a frame. `.by` groups for one step."""

    def handler(node: Call, scope: Scope) -> Any:
        given = [(key, x) for key, x in node.arguments if x is not None]
        place = next((k for key in (first, None) for k, x in enumerate(given) if x[0] == key), 0)
        frame = [(first, x) for _, x in given[place : place + 1]]
        others = injected(given[:place] + given[place + 1 :], scope)
        arguments = Arguments(
            replace(node, arguments=(*frame, *others)), f"{first} {formals}", scope
        )
        data = frame_of(arguments, first)
        by = arguments.take(".by") if ".by" in formals.split() else None
        if by is not None:
            data = grouped_by(data, by, scope)
        value = function(data, arguments)
        arguments.finish()
        return value if by is None else replace(value, groups=())

    return handler


def sorts_groups(arguments: Arguments) -> bool:
    """Groups of `.by` come in the order of their first rows."""
    given = dict(arguments.call.arguments)
    return given.get(".by", given.get("by")) in (None, Name("NULL"))


def grouped_by(data: Data, node: Node, scope: Scope) -> Data:
    """With the columns of a selection as further groups."""
    text = selections.needed_text(node, data, scope)
    if (names := listed(text)) is not None:
        return replace(data, groups=tuple(dict.fromkeys((*data.groups, *names))))
    data = held(data, scope)
    chosen = data.verb("select", str(text), context=context_of(text) or None)
    added = selections.with_held_groups(data, called("list", chosen.code), scope).groups
    return replace(data, groups=(*data.groups, *added))


def held(data: Data, scope: Scope) -> Data:
    """In a variable, for Python that names the frame twice."""
    is_variable = data.code.isidentifier()
    return data if is_variable else scope.hold(scope.script.fresh("data"), data)


def stepped(
    data: Data, node: Call, scope: Scope, context: Mapping[str, Any] | None = None, by: bool = False
) -> Data:
    """After a call of pf.compat.r.step, which may have moved the first columns."""
    if by:
        scope.need(data, data.groups)
    values = {**context_of(node), **(context or {})}
    groups = list(data.groups) if by and data.groups else None
    return replace(data.verb("step", str(node), by=groups, context=values or None), first=None)


def constants(arguments: Arguments, names: str) -> dict[str, Node]:
    """Those of these arguments that are given, as a step reads them."""
    given = {name: arguments.take(name) for name in names.split()}
    return {k: selections.value_text(x, arguments.scope) for k, x in given.items() if x is not None}


def word(arguments: Arguments, name: str, default: str | None = None) -> Any:
    """One text, or the Python for it."""
    node = arguments.take(name)
    value = (default,) if node is None else arguments.scope.value(node)
    if isinstance(value, Computed):
        return Code(f"str({value.code})")
    if not isinstance(value, tuple) or len(value) != 1:
        raise cannot(f"{name} = {node}", "it takes one text")
    return None if value[0] is None else str(value[0])


def with_dot(handler: Handler) -> Handler:
    """In `d %>% left_join(filter(., x))`, a dot inside the other arguments is the frame too."""

    def bound(node: Call, scope: Scope) -> Any:
        first, *others = node.values or [node]
        is_piped = 0 < first.span.end <= node.function.span.start
        if not (is_piped and any(Name(".") in walk(x) for x in others)):
            return handler(node, scope)
        inner = Scope(scope.script, scope)
        inner.names["."] = held(as_data(scope.value(first), first, scope), scope)
        return handler(replace(node, arguments=((None, Name(".")), *node.arguments[1:])), inner)

    return bound


def unnamed(arguments: Arguments) -> list[Node]:
    if any(key for key, _ in arguments.dots):
        raise cannot(arguments.call, "it takes no named argument of this kind")
    return [node for _, node in arguments.dots]


def together(nodes: list[Node]) -> Node:
    return nodes[0] if len(nodes) == 1 else call("c", *nodes)


def reshaped(new: Data, lost: Mapping[str, str], groups: tuple[str, ...] = ()) -> Data:
    """A frame of another shape, of which little that was known still holds."""
    return Data(
        new.start,
        new.steps,
        lost=lost,
        groups=tuple(name for name in groups if name != EACH_ROW),
        is_in_order=new.is_in_order,
    )
