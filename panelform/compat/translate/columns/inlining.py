"""A script's own function of vectors, written out as one expression."""

import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import takewhile
from typing import Any

from panelform.compat.translate.columns.references import RECIPES, References
from panelform.compat.translate.core.code import Code
from panelform.compat.translate.core.nodes import (
    as_name,
    bracketed,
    call,
    is_embraced,
    is_known,
    literal,
    variables_in,
)
from panelform.compat.translate.core.scope import Scope, resolved
from panelform.compat.translate.core.values import (
    Computed,
    Function,
    Unknown,
    cannot,
    is_call,
    is_operation,
    unbracketed,
)
from panelform.compat.translate.data.steps import Steps
from panelform.rtext.tree import Call, Literal, Name, Node, Operation, children

Given = Sequence[tuple[str | None, Node]]
_IDLE = ("warning", "message", "print", "cat", "stopifnot", "library", "require", "force")
_SETTERS = ("levels", "names")


class Block(Operation):
    """Statements or a choice, which unlike other nodes is spelt in full."""

    def __str__(self) -> str:
        if self.operator == "{":
            return "{" + "; ".join(map(str, self.operands)) + "}"
        test, yes, no = self.operands
        return f"if ({test}) {bracketed(yes) if is_operation(yes, 'if') else yes} else {no}"


def _kept(expression: References, name: str, value: Node) -> tuple[Node, list[Node]]:
    """What stands for a variable, and the statement that gives it its value if that is long.

    A factor is made where it is used, since each group may give it other levels.
    """
    text = str(value)
    if len(text) <= 30 or is_call(value, *RECIPES) or re.search("factor|fct_|cut|level", text):
        return bracketed(value), []
    expression.n_variables += 1
    variable = Name(f".{name.strip('.')}_{expression.n_variables}")
    return variable, [
        Operation(
            "<-", (variable, bracketed(value) if is_operation(value, "if") else unbracketed(value))
        )
    ]


def _after(steps: list[Node], last: Node) -> Node:
    inner = unbracketed(last)
    ends = inner.operands if is_operation(inner, "{") else (inner,)
    return Block("{", (*steps, *ends)) if steps else last


def _whole_assignment(target: Node, value: Node) -> tuple[Name, Node]:
    """`x[i] <- v`, `levels(x)[2] <- v` and the like, as a name and its new value."""
    while isinstance(target, Call) and len(target.arguments) < 2:
        inner = target.values[0] if target.values else Name("TRUE")
        if target.bracket != "(":
            value, target = call("replace", target.function, inner, value), target.function
        elif target.name == "is.na":
            value, target = call("replace", inner, value, Name("NA")), inner
        elif target.name in _SETTERS:
            value, target = call(f"{target.name}<-", inner, value), inner
        else:
            break
    if not isinstance(target, Name):
        raise cannot(target, "this part of a vector cannot be assigned here")
    return target, value


@contextmanager
def binding(expression: References, bound: dict[str, Node], scope: Scope) -> Iterator[None]:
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


def applied(expression: References, function: Node, values: list[Node], more: Given) -> Node:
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
            return expression.node(Call(as_name(function), tuple(given)))
        name = as_name(function)
        if isinstance(name, Name) and name.name in ("[", "[["):
            return expression.node(Call(given[0][1], tuple(given[1:]), name.name))
        if isinstance(name, Name) and not name.name[0].isalpha() and len(given) == 2:
            return expression.node(Operation(name.name, tuple(x for _, x in given)))
        return expression.node(Call(name, tuple(given)))


def _in_full(key: str, parameters: Collection[str], leading: list[str]) -> str:
    """R takes the beginning of a parameter's name for it."""
    fits = [name for name in leading if name.startswith(key)]
    return fits[0] if key not in parameters and len(fits) == 1 else key


def _with_defaults(steps: Sequence[Node], waiting: dict[str, Node]) -> list[Node]:
    """R works out a default when it is first needed, from the variables as they are then."""
    found: list[Node] = []
    for step in steps:
        for name in variables_in(step):
            if name in waiting:
                found += _with_defaults([Operation("<-", (Name(name), waiting.pop(name)))], waiting)
        found.append(step)
    return found


def written_out(expression: References, function: Function | Call, given: Given) -> Node:
    """The body, with its arguments put in and its variables under names that hide no column."""
    script = expression.scope.script
    script.turn()
    definition = function.definition if isinstance(function, Function) else function
    parameters = {str(key): default for key, default in definition.arguments[:-1]}
    leading = list(takewhile("...".__ne__, parameters))
    given = [(key and _in_full(key, parameters, leading), node) for key, node in given]
    free = [name for name in leading if name not in dict(given)]
    bound: dict[str, Node] = {}
    steps: list[Node] = []
    dots: list[tuple[str | None, Node]] = []
    for key, node in given:
        name = key or (free.pop(0) if free else "...")
        if name not in parameters and "..." not in parameters:
            raise cannot(definition, "its arguments do not match the call's")
        if name == "..." or name not in parameters:
            name = f"...{len(dots) + 1}"
            dots.append((key, Name(name)))
        bound[name], first = _kept(expression, name, expression.node(node))
        steps += first
    bound |= {"...": Call(Name("list"), tuple(dots))} if "..." in parameters else {}
    defaults = {name: x for name, x in parameters.items() if x is not None and name not in bound}
    body = definition.values[-1]
    is_block = is_operation(body, "{") and not is_embraced(body)
    statements = _with_defaults(children(body) if is_block else [body], defaults)
    # A function that was defined elsewhere sees neither the columns nor its caller's variables.
    is_apart = isinstance(function, Function)
    scope = function.scope if isinstance(function, Function) else expression.scope
    was_apart, expression.is_apart = expression.is_apart, expression.is_apart or is_apart
    script.depth += 10
    try:
        if script.depth > 100:
            raise cannot(definition, "its calls nest too deeply")
        with binding(expression, bound if is_apart else expression.bound | bound, scope):
            return bracketed(_after(steps, outcome(expression, statements)))
    finally:
        script.depth -= 10
        expression.is_apart = was_apart


def with_dots(expression: References, node: Call | Operation) -> Call | Operation:
    """The call with what `...` stands for in the function being written out."""
    dots = expression.bound.get("...")
    if not (isinstance(dots, Call) and isinstance(node, Call) and Name("...") in node.values):
        return node
    given = (x for y in node.arguments for x in (dots.arguments if y[1] == Name("...") else [y]))
    return replace(node, arguments=tuple(given))


def outcome(expression: References, steps: Sequence[Node]) -> Node:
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
        return Block("if", tuple(map(unbracketed, (expression.node(test), *ends))))
    if is_call(step, "return"):
        return outcome(expression, step.values)
    if is_operation(step, "<-", 2) or is_operation(step, "=", 2):
        if not rest:
            return expression.node(step.operands[1])
        name, value = _whole_assignment(as_name(step.operands[0]), step.operands[1])
        new, first = _kept(expression, name.name, expression.node(value))
        with binding(expression, expression.bound | {name.name: new}, expression.scope):
            return _after(first, outcome(expression, rest))
    if is_call(step, "stop"):
        words = [str(x.value) for x in step.values if isinstance(x, Literal)]
        return call("stop", literal(("".join(words),)))
    if not rest:
        return expression.node(step)
    if not is_call(step, *_IDLE):
        raise cannot(step, "a function of a column can only assign, choose and return")
    return outcome(expression, rest)


def run_in_steps(
    expression: References, called: str, function: Function | Call, given: Given
) -> Node:
    """A function with loops is left to pf.compat.r.run, in one group at a time."""
    scope = Scope(expression.scope.script, expression.scope)
    if not isinstance(function, Function):
        function = Function(function, scope)
    values = [(key, unbracketed(expression.node(x))) for key, x in given]
    names = [scope.script.fresh("x") for _ in given]
    scope.names = {called: function} | {str(name): Computed(name) for name in names}
    node = Call(
        Name(called), tuple((k, Name(str(x))) for (k, _), x in zip(given, names, strict=True))
    )
    steps = Steps(scope, node)
    name = f".{scope.script.fresh('steps')}"
    expression.context[name] = Code(f"lambda {', '.join(names)}: {steps.code(steps.text(node))}")
    return call("do.call", Name(name), *(x for _, x in values))


@contextmanager
def dot_of_pipe(expression: References, node: Call | Operation) -> Iterator[None]:
    """In x %>% replace(is.na(.), 0) the dot is x, which the text of the call begins with."""
    is_piped = isinstance(node, Call) and node.bracket == "(" and "%>%" in node.span.text
    values = [x for x in children(node) if is_piped and x.span.start == node.span.start]
    others = [x for x in children(node) if x not in values]
    is_of_vectors = is_known(node) or any(is_operation(x, "{") for x in others[:1])
    if values and is_of_vectors and any("." in variables_in(x) for x in others):
        dot = bracketed(expression.node(values[0]))
        with binding(expression, expression.bound | {".": dot}, expression.scope):
            yield
    else:
        yield
