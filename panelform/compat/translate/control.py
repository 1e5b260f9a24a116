"""The script's own functions, which are written out at each call, and calls that wrap others."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from panelform.compat.translate import constants, forks
from panelform.compat.translate.arguments import Arguments
from panelform.compat.translate.computing import compute
from panelform.compat.translate.nodes import as_name, call
from panelform.compat.translate.scope import MAX_CALLS, Scope, constant, needs_code, tolerantly
from panelform.compat.translate.values import (
    Computed,
    Data,
    Fit,
    Function,
    Gathered,
    Items,
    NotFollowed,
    PastLimit,
    Unknown,
    cannot,
    is_call,
    is_operation,
)
from panelform.rtext.script import parse
from panelform.rtext.tree import Call, Name, Node, Operation, children, walk


def block(node: Operation, scope: Scope, shows: bool = False) -> Any:
    value: Any = ()
    for place, statement in enumerate(node.operands, 1):
        value = scope.script.run(statement, scope, shows and place == len(node.operands))
    return value


def _argument(node: Node, scope: Scope) -> Any:
    """R evaluates an argument only when it is used, so one that fails here is merely unknown."""
    with scope.apart():
        try:
            return scope.settled(scope.value(node))
        except PastLimit:
            raise
        except ValueError:
            return Unknown(f"the argument {str(node)[:40]}, which is not translated")


def apply(
    function: Function,
    given: list[tuple[str | None, Any]],
    scope: Scope,
    typed: Sequence[Node] = (),
) -> Any:
    """The value of a function of the script. Its statements are written as they come."""
    script, definition = scope.script, function.definition
    script.turn()
    if len(script.scopes) > MAX_CALLS:
        raise PastLimit(f"Its functions call one another more than the limit of {MAX_CALLS} deep.")
    names = [str(key) for key, _ in definition.arguments[:-1]]
    before_dots = names[: names.index("...")] if "..." in names else names
    keys = [
        key if key in names or not key else next((x for x in before_dots if x.startswith(key)), key)
        for key, _ in given
    ]
    free = [name for name in before_dots if name not in keys]
    keys = [key or (free.pop(0) if free else None) for key in keys]
    dots = [(key, value) for key, (_, value) in zip(keys, given, strict=True) if key not in names]
    if dots and "..." not in names:
        raise cannot(definition, "it is called with an argument that it does not have")
    inner = Scope(script, function.scope)
    as_typed = [(key, node, scope) for key, node in zip(keys, typed, strict=False)]
    inner.promises = {key: (node, scope) for key, node, _ in as_typed if key and key in names}
    inner.promises["..."] = [x for x in as_typed if x[0] not in names]
    script.scopes.append(inner)
    try:
        with scope.apart():
            inner.names["..."] = constants.listed(dots, scope)
            for key, (_, value) in zip(keys, given, strict=True):
                if key in names:
                    inner.names[key] = value
                    if needs_code(value) and not isinstance(value, Items):
                        inner.bind(key, value)
            for key, default in definition.arguments[:-1]:
                if key not in inner.names:
                    missing = Unknown(f"the argument {key}, which is not given")
                    inner.names[str(key)] = (
                        missing if default is None else _argument(default, inner)
                    )
            body = definition.values[-1]
            forks.mark_tails(body, "return", scope)
            value = forks.until(["return"], partial(script.run, body, inner), inner)
    finally:
        script.scopes.pop()
    return value


def is_of_data(node: Node, scope: Scope) -> bool:
    """Whether a call takes a column, or a vector that the Python makes, and no frame or list."""
    found = [scope.find(x.name) for x in children(node) if isinstance(x, Name)]
    if any(isinstance(x, Data | Items | Gathered | Fit) for x in found):
        return False
    inside = (scope.find(x.name) for x in walk(node) if isinstance(x, Name))
    has_vector = any(type(x) is Computed and x.kind == "vector" for x in inside)
    parts = (children(x)[0] for x in walk(node) if is_operation(x, "$") or is_call(x, "["))
    is_column = (isinstance(x, Name) and isinstance(scope.find(x.name), Data | None) for x in parts)
    return not _calls_model(node, scope) and (has_vector or any(is_column))


def _calls_model(node: Node, scope: Scope) -> bool:
    return any(is_call(x, *scope.script.settings["models"]) for x in walk(node))


def call_own(function: Function, node: Call | Operation, scope: Scope) -> Any:
    if is_of_data(node, scope) and not _calls_model(function.definition, scope):
        as_expression = forks.tentatively(partial(compute, node, scope), scope)
        if as_expression is not None:
            return as_expression
    given = node.arguments if isinstance(node, Call) else [(None, x) for x in node.operands]
    values = [(key, _argument(x, scope)) for key, x in given if x is not None]
    return apply(function, values, scope, [x for _, x in given if x is not None])


def call_on(function: Node, given: list[tuple[str | None, Any]], scope: Scope, *more: Any) -> Any:
    """Any function, by its name or its definition or purrr's `~`, on values and `more` nodes."""
    inner = Scope(scope.script, scope)
    names = [Name(f" {place}") for place in range(len(given))]
    inner.names = {name.name: value for name, (_, value) in zip(names, given, strict=True)}
    if is_operation(function, "~", 1):
        inner.names = dict(zip((".x", ".y"), inner.names.values(), strict=False))
        inner.names["."] = inner.names.get(".x")
        inner.names |= {f"..{k}": value for k, (_, value) in enumerate(given, 1)}
        body = Function(call("function", function.operands[0]), inner)
        with scope.watching() as watch:
            watch.names, inner.parent, inner.names = inner.names, watch, {}
            return scope.known(apply(body, [], scope))

    arguments = (*((key, name) for (key, _), name in zip(given, names, strict=True)), *more)
    return inner.value(Call(as_name(function), arguments))


def _return(node: Call, scope: Scope) -> Any:
    if len(scope.script.scopes) == 1:
        raise NotFollowed("Cannot translate return() outside a function.")
    given = node.values[0] if node.values else Name("NULL")
    raise forks.Jump("return", tolerantly(partial(scope.value, given), given, scope))


def _first_argument(node: Call, scope: Scope) -> Any:
    """What only hides messages or catches errors. An error that R would catch stops the Python."""
    given = [x for key, x in node.arguments if x and key in (None, "expr")]
    return scope.value(given[0]) if given else ()


def _with(node: Call, scope: Scope) -> Any:
    """with(d, lm(...)) is lm(..., data = d)."""
    if (
        len(node.values) == 2
        and isinstance(inner := node.values[1], Call)
        and any(is_operation(x, "~", 2) for x in inner.values)
        and inner.name != "case_when"
    ):
        return scope.value(replace(inner, arguments=(*inner.arguments, ("data", node.values[0]))))
    return compute(node, scope)


def _evaluate_text(node: Call, scope: Scope) -> Any:
    """eval(parse(text = ...)) of text that the script spells out is more of the script."""
    inner = node.values[0] if len(node.values) == 1 else None
    texts = (
        constant(dict(inner.arguments).get("text"), scope)
        if isinstance(inner, Call) and inner.name == "parse"
        else None
    )
    if not texts or scope.script.blocked_by:
        raise NotFollowed("Cannot translate eval() of what the text does not spell out.")
    scope.script.turn()
    statements = parse("\n".join(map(str, texts)))
    statements = [replace(statement, span=node.span) for statement in statements]
    return scope.value(Operation("{", tuple(statements)))


def _local(node: Call, scope: Scope) -> Any:
    body = Arguments(node, "expr", scope).require("expr")
    return scope.known(apply(Function(call("function", body), scope), [], scope))


def _assign(node: Call, scope: Scope) -> Any:
    arguments = Arguments(node, "x value pos envir", scope)
    name, place = arguments.one("x", str), arguments.take("envir") or arguments.take("pos")
    is_global = str(place) in (".GlobalEnv", "globalenv()", "1")
    if name is None or scope.script.blocked_by or not (place is None or is_global):
        raise NotFollowed("Cannot translate assign() to what the text does not spell out.")
    return (scope.script.scopes[0] if is_global else scope).bind(
        name, scope.value(arguments.require("value"))
    )


_WRAPPERS = ["suppressWarnings", "suppressMessages", "suppressPackageStartupMessages", "try"]
_WRAPPERS += ["tryCatch", "invisible"]

HANDLERS: dict[str, Callable[[Call, Scope], Any]] = {
    "function": Function,
    "return": _return,
    **dict.fromkeys(_WRAPPERS, _first_argument),
    "with": _with,
    "local": _local,
    "eval": _evaluate_text,
    "assign": _assign,
}
