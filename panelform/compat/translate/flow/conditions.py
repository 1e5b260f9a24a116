"""`if`: decided where the text decides it, and otherwise an `if` in the Python."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from panelform.compat.translate.columns.computing import compute
from panelform.compat.translate.core.arguments import Arguments
from panelform.compat.translate.core.code import (
    Code,
    R,
    called,
    connected,
    negated,
    source,
    unwrapped,
)
from panelform.compat.translate.core.nodes import literal
from panelform.compat.translate.core.scope import (
    Handler,
    Scope,
    Step,
    attempt,
    constant,
    needs_code,
)
from panelform.compat.translate.core.states import Jump, State
from panelform.compat.translate.core.values import (
    Choice,
    Computed,
    Data,
    NotFollowed,
    One,
    PastLimit,
    Unknown,
    cannot,
    is_call,
    is_operation,
    spelt,
    unbracketed,
)
from panelform.compat.translate.files import loading
from panelform.compat.translate.flow import constants, forks
from panelform.compat.translate.writing import all_steps
from panelform.errors import PanelformError
from panelform.rtext.tree import Call, Name, Node, Operation, children

_MAX_SPLITS = 3  # of one statement, each into two


def as_value(holds: bool | str) -> Any:
    return (holds,) if isinstance(holds, bool) else One(Code(f"({holds})"), "number")


def truth(node: Node, scope: Scope) -> bool | Code:
    """A condition's value, or else its Python."""
    node = unbracketed(node)
    if is_operation(node, "!", 1):
        inner = truth(node.operands[0], scope)
        return not inner if isinstance(inner, bool) else negated(inner)
    if (has_column := _has_column(node, scope)) is not None:
        return has_column
    value = scope.value(node)
    if isinstance(value, tuple) and len(value) == 1 and isinstance(value[0], int | float):
        return bool(value[0])
    if isinstance(value, Computed) and value.kind in ("number", "vector", "coefficients"):
        return unwrapped(value.code) if value.kind == "number" else called(f"{R}.holds", value.code)
    raise cannot(f"the condition {node}", "it is not one TRUE or FALSE")


def _has_column(node: Node, scope: Scope) -> Code | None:
    """name %in% names(d), and all() of several."""
    is_all = is_call(node, "all") and len(node.arguments) == 1
    test = children(node)[0] if is_all else node
    if not (is_operation(test, "%in%", 2) and is_call(test.operands[1], "names", "colnames")):
        return None
    names, data = (attempt(x, scope) for x in (test.operands[0], *test.operands[1].values[:1]))
    if not isinstance(data, Data) or not isinstance(names, One | tuple) or not names:
        return None
    if isinstance(names, One) or len(names) == 1:
        return Code(f"{source(spelt(names))} in {data.code}")
    return Code(f"{{{source(list(names))[1:-1]}}} <= {{*{data.code}}}") if is_all else None


def connective(node: Operation, scope: Scope) -> Any:
    """&& and ||, which look no further than they must."""
    deciding, codes = node.operator == "||", list[str]()
    for operand in node.operands:
        before = State(scope) if codes else None
        holds = truth(operand, scope)
        if before and before.has_written():
            before.undo()
            raise cannot(operand, f"it takes statements of its own, after {node.operator}")
        if holds is deciding:
            return (deciding,)
        codes += [] if isinstance(holds, bool) else [holds]
    return as_value(connected("or" if deciding else "and", *codes) if codes else not deciding)


def condition(node: Operation, scope: Scope, shows: bool = False) -> Any:
    script, (test, *branches) = scope.script, node.operands
    ways: list[Callable[[], Any]] = [partial(script.run, x, scope, shows) for x in branches]
    ways = [*ways, tuple][:2]
    try:
        with scope.apart():
            holds = truth(test, scope)
            if script.blocked_by:
                raise cannot(f"the condition {test}", f"it depends on {script.blocked_by}")
    except PanelformError as error:
        leaving = next((k for k, x in enumerate(branches) if _leaves(x)), None)
        if isinstance(error, PastLimit) or leaving is None:
            raise
        guard = Operation("if", (test, branches[leaving]), node.span)
        reason = script.refuse(error, node)
        script.forget(guard, reason, scope)
        forks.doubt(guard, reason, scope)
        return ways[1 - leaving]()
    if isinstance(holds, bool):
        return ways[0 if holds else 1]()
    variable = script.fresh("condition")
    script.steps.append(Step(holds, variable, role="temporary", is_local=True))
    return forks.either(variable, ways, scope, forks.ended_by(node, scope))


def or_else(first: Node, others: tuple[Node, ...]) -> Node:
    """first %||% others."""
    rest = or_else(others[0], others[1:]) if others[1:] else others[0]
    return Operation("if", (Call(Name("is.null"), ((None, first),)), rest, first))


def _switch(call: Call, scope: Scope) -> Any:
    given, cases = call.values[0], call.arguments[1:]
    value, keys = scope.value(given), [key for key, _ in cases]
    branches = [next((x for _, x in cases[k:] if x), Name("NULL")) for k in range(len(cases))]
    branches.append(Name("NULL"))
    default = branches[[*keys, None].index(None)]
    if isinstance(value, tuple) and len(value) == 1 and isinstance(value[0], str):
        return scope.value(branches[keys.index(value[0])] if value[0] in keys else default)
    if isinstance(value, tuple) and len(value) == 1 and type(value[0]) is int:
        return scope.value(branches[value[0] - 1 if 0 < value[0] <= len(cases) else -1])
    if not isinstance(value, One) or not any(keys):
        return compute(call, scope)
    for key, branch in reversed(list(zip(keys, branches, strict=False))):
        test = Operation("==", (given, literal((key,))))
        default = Operation("if", (test, branch, default)) if key else default
    return scope.value(default)


def _leaves(branch: Node) -> bool:
    last = branch.operands[-1] if is_operation(branch, "{") and branch.operands else branch
    return is_call(last, "return", *_STOPS) or last in (Name("next"), Name("break"))


def split(statement: Node, scope: Scope, shows: bool) -> Callable[[], Any] | None:
    """The way to write a statement once for each value of a Choice that it uses."""
    script = scope.script
    found = (scope.find(name) for name in _names_read(statement)) if script.has_choices else ()
    choice = next((x for x in found if isinstance(x, Choice)), None)
    if choice is None or sum(x.statement is statement for x in script.forks) >= _MAX_SPLITS:
        return None
    way = partial(script.run, statement, scope, shows)
    ends = forks.ended_by(statement, scope)
    return partial(forks.either, choice.condition, [way, way], scope, ends, statement)


def _names_read(node: Node) -> Iterator[str]:
    """Less those of the statements inside it, which look for themselves."""
    parts = children(node)
    if isinstance(node, Name):
        yield node.name
    elif isinstance(node, Call):
        yield node.name
        parts = [] if node.name == "function" else parts
    elif isinstance(node, Operation):
        is_plain = node.operator in ("<-", "<<-", "=") and isinstance(parts[0], Name)
        heads = {"{": [], "if": parts[:1], "for": parts[1:2], "$": parts[:1]}
        parts = parts[1:] if is_plain else heads.get(node.operator, parts)
    for part in parts:
        yield from _names_read(part)


def _stop(call: Call, scope: Scope) -> Any:
    """Where the text alone leads to it, the rest is translated, as R's console would run it."""
    with scope.apart():
        parts = [constant(x, scope) or ("...",) for key, x in call.arguments if x and not key]
    message = "".join(constants.as_text(x) for part in parts for x in part) or "R stops here."
    if scope.script.handlers:
        raise Jump("caught", scope.script.handlers[-1](message))
    if not any(fork.condition for fork in scope.script.forks):
        raise NotFollowed(f"Cannot translate {call.name}().")
    scope.script.steps.append(Step(f"raise {called('RuntimeError', message)}"))
    raise Jump("stop")


def _exists(call: Call, scope: Scope) -> Any:
    script, arguments = scope.script, Arguments(call, "x where envir frame mode inherits", scope)
    name = arguments.one("x", str)
    value = scope.find(name)
    is_open = scope.find(loading.WORKSPACE) or "lost names" in script.settings
    if arguments.has("where") or (scope.parent and arguments.rest()):
        raise cannot(call, "its environment is not followed")
    if isinstance(value, Unknown):
        scope.block(value.reason)
    elif name in script.uncertain:
        if not (
            needs_code(value) and scope.python(name) in (spelt(value), getattr(value, "held", ""))
        ):
            raise cannot(call, "the data decide whether it is assigned")
        for step in all_steps(script.forks[0].before.steps if script.forks else script.steps):
            step.role = (
                "needed" if step.name == scope.python(name) and not step.blocks else step.role
            )
        return as_value(f"{source(str(scope.python(name)))} in globals()")
    elif value is None and (is_open or name in script.functions):
        raise cannot(call, "it may come from outside the text")
    elif value is None and name in script.assigned:
        return (False,)
    elif value is None:
        return as_value(f"{source(str(script.python(name)))} in globals()")
    return (True,)


_STOPS = ("stop", "abort", "cli_abort", "quit", "q")

HANDLERS: dict[str, Handler] = {
    **dict.fromkeys(_STOPS, _stop),
    "exists": _exists,
    "switch": _switch,
}
