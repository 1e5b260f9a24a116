"""All that a statement may run: its parts, the script's functions, and the files it sources."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from panelform.compat.translate.core.scope import Scope
from panelform.compat.translate.core.values import Function, Items, Unknown, is_call
from panelform.compat.translate.files import loading, sourcing
from panelform.rtext.tree import Call, Literal, Name, Node, Operation, children

GLOBAL = (".GlobalEnv", "globalenv()")
# What these are given runs in an environment of its own, if it runs at all.
_ENCLOSING = ["function", "local", "with", "within", "replicate", "quote", "bquote", "expression"]
_ENCLOSING += ["substitute", "mutate", "summarise", "summarize", "transmute", "do", "test_that"]
_MAPS = re.compile(r"\w*(ply|[mM]ap2?(_[a-z]+)?|walk2?)")
_THIRD = re.compile(r"t?apply|map2|walk2")  # which take their function third
_FUNCTION_KEYS = ("FUN", "f", ".f", "what")


def reachable(statement: Node, scope: Scope) -> Iterator[tuple[Node, Scope | None]]:
    """In the order of the text. A node inside a function comes with the scope around that."""
    waiting: list[tuple[Node, Scope | None]] = [(statement, None)]
    seen: set[Function | Call] = set()
    made: dict[int, Node] = {}  # by _passed
    while waiting:
        node, around = waiting.pop()
        yield node, around
        is_enclosing = is_call(node, *_ENCLOSING) and not _is_given_global(node)
        inside = around or (scope if is_enclosing else None)
        parts = [] if id(node) in made else children(node)  # which the text's own call has too
        waiting += [(child, inside) for child in reversed(parts)]
        for function in _functions_in((around or scope).find(_word(node))):
            waiting += [] if function in seen else [(function.definition, function.scope)]
            seen.add(function)
        if isinstance(node, Call) and (call := _passed(node, scope)):
            made[id(call)] = call
            waiting.append((call, (around or scope) if _MAPS.fullmatch(node.name) else around))
        if is_call(node, *sourcing.CALLS) and node not in seen:
            seen.add(node)
            own = None if sources_globally(node, around is not None) else around or scope
            waiting += [(x, own) for x in reversed(sourcing.statements_of(node, scope) or [])]


def sources_globally(call: Call, is_local: bool) -> bool:
    given = dict(call.arguments)
    place = given.get("local") or given.get("envir") or Name("FALSE")
    is_new = str(place) == "new.env()" or loading.new_environment(place, call)
    return str(place) in ("F", "FALSE", *GLOBAL) or not (is_local or is_new)


def _is_given_global(node: Node) -> bool:
    return is_call(node, "local") and any(str(x) in GLOBAL for x in node.values[1:])


def _word(node: Node) -> str:
    """The name by which a node may stand for a function."""
    if isinstance(node, Literal):
        return str(node.value)
    return node.operator if isinstance(node, Operation) else node.name


def _functions_in(value: Any) -> list[Function]:
    if isinstance(value, Items):
        return [function for item in value.values for function in _functions_in(item)]
    if isinstance(value, Unknown):
        return _functions_in(value.stand_in)
    return [value] if isinstance(value, Function) else []


def _passed(call: Call, scope: Scope) -> Node | None:
    """lapply(files, load, .GlobalEnv) as load(files, .GlobalEnv), and `<-`(a, b) as a <- b."""
    if call.name.strip("`'\"") in ("<-", "<<-") and len(call.values) == 2:
        return Operation(call.name.strip("`'\""), tuple(call.values))
    if not (call.name == "do.call" or _MAPS.fullmatch(call.name)):
        return None
    named = [x for key, x in call.arguments if key in _FUNCTION_KEYS]
    place = 0 if call.name in ("do.call", "Map", "mapply") else 1 + bool(_THIRD.match(call.name))
    function = next(iter(named or call.values[place:]), None)
    name = _word(function) if isinstance(function, Name | Literal) else ""
    if not name or scope.find(name) is not None or _MAPS.fullmatch(name):
        return None
    others = [pair for x in call.arguments if x[1] is not function for pair in _spread(*x)]
    return replace(call, function=Name(name), arguments=tuple(others))


def _spread(key: str | None, node: Node | None) -> tuple[tuple[str | None, Node | None], ...]:
    if is_call(node, "list") and key in (None, "args", "MoreArgs"):
        return node.arguments
    return ((None if key in ("X", ".x", ".y") else key, node),)
