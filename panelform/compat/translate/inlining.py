"""A script's own function of vectors, written out as one expression."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from panelform.compat.translate.nodes import as_name, bracketed, call, literal
from panelform.compat.translate.scope import Scope, resolved
from panelform.compat.translate.values import (
    Function,
    Unknown,
    cannot,
    is_call,
    is_operation,
    unbracketed,
)
from panelform.rtext.tree import Call, Literal, Name, Node, Operation

if TYPE_CHECKING:
    from panelform.compat.translate.expressions import Expression

Given = Sequence[tuple[str | None, Node]]
_IDLE = ("warning", "message", "print", "cat", "stopifnot", "library", "require", "force")
_SETTERS = ("levels", "names")


def whole_assignment(target: Node, value: Node) -> tuple[Name, Node]:
    """`x[i] <- v`, `levels(x)[2] <- v` and the like, as a name and its new value."""
    while not isinstance(target, Name):
        if isinstance(target, Call) and target.bracket != "(" and len(target.arguments) < 2:
            index = target.values[0] if target.values else Name("TRUE")
            target, value = target.function, call("replace", target.function, index, value)
        elif is_call(target, "is.na") and len(target.values) == 1:
            target, value = target.values[0], call("replace", target.values[0], value, Name("NA"))
        elif is_call(target, *_SETTERS) and len(target.values) == 1:
            target, value = target.values[0], call(f"{target.name}<-", target.values[0], value)
        else:
            raise cannot(target, "this part of a vector cannot be assigned here")
    return target, value


@contextmanager
def binding(expression: Expression, bound: dict[str, Node], scope: Scope) -> Iterator[None]:
    """What reads the script's variables must not take a global for one of these."""
    outer = expression.bound, expression.scope
    expression.bound, expression.scope = bound, Scope(scope.script, scope)
    expression.scope.names = {name: _as_constant(node) for name, node in bound.items()}
    try:
        yield
    finally:
        expression.bound, expression.scope = outer


def _as_constant(node: Node) -> Any:
    if not isinstance(node, Literal):
        return Unknown("a function's own variable")
    is_whole = isinstance(node.value, float) and node.value.is_integer()
    return (int(node.value) if is_whole else node.value,)


def applied(expression: Expression, function: Node, values: list[Node], more: Given) -> Node:
    """A function's name, definition or `~` form, on values that are respelt already."""
    function, slots = unbracketed(function), [f"..{k + 1}" for k in range(len(values))]
    bound = expression.bound | dict(zip(slots, values, strict=True))
    if is_operation(function, "~", 1):
        bound |= {".": values[0]} | dict(zip([".x", ".y"], values, strict=False))
    given = [*((None, Name(slot)) for slot in slots), *more]
    with binding(expression, bound, expression.scope):
        if is_operation(function, "~", 1):
            return expression.node(function.operands[0])
        if isinstance(function, Literal) and isinstance(function.value, float):  # map(x, 2)
            return expression.node(Call(Name(slots[0]), ((None, function),), "["))
        found = resolved(as_name(function), expression.scope)
        if isinstance(found, Function) or is_call(function, "function"):
            return written_out(expression, found, given)
        name = as_name(function)
        if isinstance(name, Name) and name.name in ("[", "[["):
            return expression.node(Call(given[0][1], tuple(given[1:]), name.name))
        if isinstance(name, Name) and not name.name[0].isalpha() and len(given) == 2:
            return expression.node(Operation(name.name, tuple(x for _, x in given)))
        return expression.node(Call(name, tuple(given)))


def written_out(expression: Expression, function: Function | Call, given: Given) -> Node:
    """The body, with its arguments and local variables put in."""
    script = expression.scope.script
    script.turn()
    definition = function.definition if isinstance(function, Function) else function
    parameters = {str(key): default for key, default in definition.arguments[:-1]}
    free = [name for name in parameters if name not in dict(given) and name != "..."]
    values = {key or (free.pop(0) if free else "..."): x for key, x in given}
    if "..." in values or not values.keys() <= parameters.keys():
        raise cannot(definition, "its arguments do not match the call's")
    bound = {name: bracketed(expression.node(x)) for name, x in values.items()}
    defaults = [
        Operation("<-", (Name(name), default))
        for name, default in parameters.items()
        if default is not None and name not in values
    ]
    # A function that was defined elsewhere sees neither the columns nor its caller's variables.
    is_apart = isinstance(function, Function)
    scope = function.scope if isinstance(function, Function) else expression.scope
    was_apart, expression.is_apart = expression.is_apart, expression.is_apart or is_apart
    script.depth += 10
    try:
        if script.depth > 100:
            raise cannot(definition, "its calls nest too deeply")
        with binding(expression, bound if is_apart else expression.bound | bound, scope):
            return bracketed(outcome(expression, [*defaults, definition.values[-1]]))
    finally:
        script.depth -= 10
        expression.is_apart = was_apart


def outcome(expression: Expression, steps: Sequence[Node]) -> Node:
    """The value that statements end with. What follows an `if` is written in both branches."""
    if not steps:
        return Name("NULL")
    step, *rest = steps
    if is_operation(step, "{") and not is_embraced(step):
        return outcome(expression, [*step.operands, *rest])
    if is_operation(step, "if"):
        expression.scope.script.turn(bool(rest))
        test, *branches = step.operands
        ends = [outcome(expression, [*branches[k : k + 1], *rest]) for k in range(2)]
        return call("if_then", unbracketed(expression.node(test)), *map(unbracketed, ends))
    if is_call(step, "return"):
        return outcome(expression, step.values)
    if is_operation(step, "<-", 2) or is_operation(step, "=", 2):
        name, value = whole_assignment(as_name(step.operands[0]), step.operands[1])
        new = bracketed(expression.node(value))
        with binding(expression, expression.bound | {name.name: new}, expression.scope):
            return outcome(expression, rest or [step.operands[1]])
    if is_call(step, "stop"):
        words = [str(x.value) for x in step.values if isinstance(x, Literal)]
        return call("stop", literal(("".join(words),)))
    if not rest:
        return expression.node(step)
    if not is_call(step, *_IDLE):
        raise cannot(step, "a function of a column can only assign, choose and return")
    return outcome(expression, rest)


def is_embraced(node: Node) -> bool:
    """dplyr's {{ x }}."""
    return is_operation(node, "{", 1) and is_operation(node.operands[0], "{", 1)
