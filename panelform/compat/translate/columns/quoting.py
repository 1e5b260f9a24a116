"""rlang's tidy evaluation. A quoted expression is kept as R once kept it: a one-sided formula."""

import re
from dataclasses import replace
from typing import Any

from panelform.compat.translate.core.nodes import bracketed, call, literal, member_name
from panelform.compat.translate.core.scope import Handler, Scope, attempt, constant
from panelform.compat.translate.core.values import (
    Computed,
    Items,
    cannot,
    is_call,
    is_operation,
    item_names,
    unbracketed,
)
from panelform.compat.translate.data.chosen import held_name
from panelform.compat.translate.flow.constants import elements, glued
from panelform.rtext.script import parse
from panelform.rtext.tree import Call, Literal, Name, Node, Operation, children, rewritten

Given = list[tuple[str | None, Node]]
_EMBRACED = re.compile(r"\{\{ *([\w.]+) *\}\}")


def injected(given: Given, scope: Scope) -> Given:
    """The arguments with !!, !!!, {{ }} and := carried out."""
    found: Given = []
    for key, node in given:
        if is_operation(node, ":=", 2):
            found.append((_name(node.operands[0], scope), _filled(node.operands[1], scope)))
        elif node == Name("..."):  # inside another call
            found += _dots_as_typed(scope)
        elif _bangs(node) == 3:
            found += _spliced(unspliced(node), scope)
        else:
            found.append((key, _filled(node, scope)))
    return found


def unspliced(node: Node) -> Node:
    """The list in !!!x, for a function that takes a list as it takes its items."""
    return _without_bangs(node, 3) if _bangs(node) == 3 else node


def _spliced(node: Node, scope: Scope) -> Given:
    names = node.values[0] if is_call(node, "syms") and node.values else None
    if names is not None and isinstance(attempt(names, scope), Computed):
        return [(None, call("pick", call("all_of", names)))]
    value = scope.value(node)
    if not isinstance(value, tuple | Items):
        raise cannot(f"!!!{node}", "what it puts in is not spelt out in the text")
    items = zip(item_names(value), elements(value), strict=True)
    return [(name or None, _spelling(item, node)) for name, item in items]


def _bangs(node: Node) -> int:
    return 1 + _bangs(node.operands[0]) if is_operation(node, "!", 1) else 0


def _without_bangs(node: Any, count: int) -> Node:
    return _without_bangs(node.operands[0], count - 1) if count else node


def _filled(node: Node, scope: Scope) -> Node:
    scope.script.spend()
    if isinstance(node, Name) and node.name.startswith(" "):  # one of a function's dots
        typed, place = _dots_as_typed(scope), node.name.strip()
        value = scope.find(node.name)
        dots = getattr(scope.find("..."), "values", ())
        if place.isdecimal() and int(place) < len(typed) == len(dots) and dots[int(place)] is value:
            return typed[int(place)][1]
        return _spelling(value, node) if isinstance(value, Name | tuple) else node
    if is_operation(node, "{", 1) and is_operation(inner := node.operands[0], "{", 1):
        return bracketed(_as_typed(inner.operands[0], scope))
    if _bangs(node) == 2:
        return _unquoted(_without_bangs(node, 2), scope)
    if isinstance(node, Operation):
        return replace(node, operands=tuple(_filled(x, scope) for x in node.operands))
    if not isinstance(node, Call):
        return node
    arguments: list[tuple[str | None, Node | None]] = []
    for key, x in node.arguments:
        arguments += [(key, x)] if x is None else injected([(key, x)], scope)
    function = node.function if node.bracket == "(" else _filled(node.function, scope)
    return replace(node, function=function, arguments=tuple(arguments))


def _unquoted(node: Node, scope: Scope) -> Node:
    """R's grammar gives !! all of `x > 1`, and rlang takes only the `x`."""
    if isinstance(node, Operation) and node.operands[1:] and node.operator not in ("$", "^", "if"):
        first, *others = node.operands
        operands = (_unquoted(first, scope), *(_filled(x, scope) for x in others))
        return replace(node, operands=operands)
    name = node.values[0] if is_call(node, "sym", "as.name", "as.symbol") and node.values else None
    if name is not None and constant(name, scope) is None:
        return Call(Name(".data"), ((None, name),), "[[")
    with scope.apart():
        value = attempt(node, scope)
        is_unknown = (
            isinstance(value, Name)
            and value == node
            and not isinstance(scope.find(str(node)), Name)
        )
        if value is None or is_unknown or scope.script.blocked_by:  # it costs just its column
            return Operation("$", (Name(".env"), node)) if isinstance(node, Name) else node
    return bracketed(_spelling(value, node))


def _spelling(value: Any, node: Node) -> Node:
    """A value as part of an expression. One that the Python computes is no column."""
    if isinstance(value, tuple):
        parts = zip(item_names(value), map(literal, elements(value)), strict=True)
        return Call(Name("c"), tuple(parts)) if any(item_names(value)) else literal(value)
    if isinstance(value, Node):
        return value.operands[0] if is_operation(value, "~", 1) else value
    return Operation("$", (Name(".env"), node)) if isinstance(node, Name) else node


def _as_typed(node: Node, scope: Scope) -> Node:
    """What the caller wrote for a parameter, unless the function has since given it a value."""
    home = _home(str(node), scope)
    if home is not None and str(node) in home.promises:
        (typed, caller), value = home.promises[str(node)], home.names[str(node)]
        is_new = isinstance(value, Node) and value != typed
        if not (is_new or (isinstance(value, tuple) and constant(typed, caller) != value)):
            return _from_caller(typed, caller)
    return _spelling(scope.value(node), node)


def _dots_as_typed(scope: Scope) -> Given:
    home = _home("...", scope)
    promises = home.promises.get("...", []) if home else []
    return [(key, _from_caller(node, caller)) for key, node, caller in promises]


def _home(name: str, scope: Scope | None) -> Scope | None:
    return scope if scope is None or name in scope.names else _home(name, scope.parent)


def _from_caller(node: Node, caller: Scope) -> Node:
    """With the constants of a calling function put in, since the called one cannot see them."""

    def seen(part: Node) -> Node:
        home = _home(part.name, caller) if isinstance(part, Name) else None
        if home is None or home.parent is None or not isinstance(part, Name):
            return part
        if not isinstance(value := home.names[part.name], tuple):
            raise cannot(node, f"{part} is a variable of the calling function")
        return bracketed(_spelling(value, part))

    return rewritten(_filled(node, caller), seen)


def _name(target: Node, scope: Scope) -> str:
    """The left side of :=."""
    if isinstance(target, Literal) and isinstance(target.value, str):
        typed = _EMBRACED.sub(lambda x: member_name(_as_typed(Name(x[1]), scope)), target.value)
        value = glued(typed, scope)
    else:
        name = unbracketed(_filled(target, scope))
        if isinstance(name, Name | Literal):
            return member_name(name)
        is_held = is_operation(name, "$") or is_call(name, "[")
        is_held = is_held and str(children(name)[0]) in (".env", ".data")
        value = scope.value(children(name)[-1] if is_held else name)
    if isinstance(value, Computed):
        return held_name(value.code, scope)
    if not isinstance(value, tuple) or len(value) != 1:
        raise cannot(target, "this column's name is not spelt out in the text")
    return str(value[0])


def _quoted(node: Node) -> Node:
    return Operation("~", (node,))


def _quote(node: Call, scope: Scope) -> Any:
    """quo(), enquo() and their kin."""
    if node.name.startswith("en") and not node.name.endswith("s"):
        given = [(key, _as_typed(x, scope)) for key, x in node.arguments if x]
    else:
        given = injected([(key, x) for key, x in node.arguments if x], scope)
    if node.name.endswith("s"):
        return Items(tuple(_quoted(x) for _, x in given), tuple(key for key, _ in given))
    ((_, only),) = given
    return _quoted(
        Name(str(only.value)) if node.name == "ensym" and isinstance(only, Literal) else only
    )


def _from_text(node: Call, scope: Scope) -> Any:
    """syms(), parse_expr() and parse_exprs()."""
    value = scope.value(node.values[0])
    texts = [x[0] for x in value.values] if isinstance(value, Items) else value
    if not isinstance(texts, tuple | list) or not all(isinstance(x, str) for x in texts):
        raise cannot(node, "its text is not spelt out")
    scope.script.turn()
    if node.name == "syms":
        return Items(tuple(_quoted(Name(x)) for x in texts), item_names(value))
    quoted = tuple(_quoted(x) for text in texts for x in parse(text))
    return Items(quoted, (None,) * len(quoted)) if node.name.endswith("s") else quoted[0]


def _as_text(node: Call, scope: Scope) -> tuple[str]:
    """as_name(), quo_name() and their kin."""
    (given,) = node.values
    spelt = _spelling(scope.value(given), given)
    if is_operation(spelt, "$") or is_call(spelt, "c"):
        raise cannot(node, "its name is not spelt out in the text")
    return (str(getattr(spelt, "value", spelt)).strip("`"),)


_QUOTERS = ["quo", "expr", "enquo", "enexpr", "ensym", "quos", "exprs", "enquos", "ensyms", "vars"]
HANDLERS: dict[str, Handler] = {
    **dict.fromkeys(_QUOTERS, _quote),
    **dict.fromkeys(["syms", "parse_expr", "parse_exprs"], _from_text),
    **dict.fromkeys(["as_name", "as_label", "as_string", "quo_name", "quo_text"], _as_text),
}
