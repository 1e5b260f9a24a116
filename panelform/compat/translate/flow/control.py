"""The script's own functions, which are written out at each call, and calls that wrap others."""

import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from panelform.compat.translate.columns.computing import compute
from panelform.compat.translate.core.arguments import Arguments
from panelform.compat.translate.core.nodes import (
    as_name,
    bracketed,
    call,
    is_known,
    literal,
    member_name,
    variables_in,
)
from panelform.compat.translate.core.scope import MAX_CALLS, Scope, constant, needs_code, tolerantly
from panelform.compat.translate.core.states import Jump, tentatively
from panelform.compat.translate.core.values import (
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
from panelform.compat.translate.data.shapes import assigned_in
from panelform.compat.translate.files.reach import GLOBAL, reachable
from panelform.compat.translate.flow import constants, forks
from panelform.rtext.tree import Call, Name, Node, Operation, children, rewritten, walk

CALLS_MADE = " calls"  # in the statement at hand; kept among the names, so that it is undone too
_TAKE_NUMBERS = ("poly", "ns", "bs", "lag", "lead", "diff", "l", "f", "d", "log", "pmax", "pmin")
_HERE = ("None", "environment()")
Given = list[tuple[str | None, Any]]


def block(node: Operation, scope: Scope, shows: bool = False) -> Any:
    value: Any = ()
    for place, statement in enumerate(node.operands, 1):
        value = scope.script.run(statement, scope, shows and place == len(node.operands))
    return value


def _argument(node: Node, scope: Scope) -> Any:
    """R evaluates an argument only when it is used, so one that fails here is merely unknown."""
    if assigned_in(node) and not is_call(node, "function"):
        scope.note("An argument that assigns is run at the call; R runs it at its first use.")
    with scope.apart():
        try:
            return scope.settled(scope.value(node))
        except PastLimit:
            raise
        except ValueError:
            reason = f"the argument {str(node)[:40]}, which is not translated"
            scope.script.forget(node, reason, scope)
            return Unknown(reason)


def _matched(definition: Call, given: Given) -> list[str | None]:
    """The parameter that each argument goes to, or else the name that it has among the dots."""
    names = [str(key) for key, _ in definition.arguments[:-1]]
    before_dots = names[: names.index("...")] if "..." in names else names
    unnamed = [name for name in before_dots if name not in dict(given)]
    keys = [
        key if key in names or not key else next((x for x in unnamed if x.startswith(key)), key)
        for key, _ in given
    ]
    free = [name for name in before_dots if name not in keys]
    keys = [key or (free.pop(0) if free else None) for key in keys]
    if "..." not in names and not set(keys) <= set(names):
        raise cannot(definition, "it is called with an argument that it does not have")
    return keys


def _with_late_defaults(body: Node, defaults: dict[str, Node]) -> tuple[Node, set[str]]:
    """R computes a default at its first use, which matters if the body sets what it reads."""
    assigned, statements = set(assigned_in(body)), list(children(body))
    late = {key: x for key, x in defaults.items() if assigned & set(variables_in(x)) - {key}}
    if not late or not is_operation(body, "{"):
        return body, set()
    waiting = dict(late)
    for place in range(len(statements) + len(late)):
        while key := next((x for x in variables_in(statements[place]) if x in waiting), None):
            statements.insert(place, Operation("<-", (Name(key), waiting.pop(key))))
        if place + 1 == len(statements):
            break
    return Operation("{", tuple(statements)), set(late)


def apply(function: Function, given: Given, scope: Scope, typed: Sequence[Node] = ()) -> Any:
    """The value of a function of the script. Its statements are written as they come."""
    script, definition = scope.script, function.definition
    script.turn()
    if len(script.scopes) > MAX_CALLS:
        raise PastLimit(f"Its functions call one another more than the limit of {MAX_CALLS} deep.")
    parameters = {str(key): default for key, default in definition.arguments[:-1]}
    keys, inner = _matched(definition, given), Scope(script, function.scope)
    own = {*parameters, *assigned_in(definition.values[-1])}
    pairs = [(key, _with_numbers(x, scope, own)) for key, (_, x) in zip(keys, given, strict=True)]
    in_order = [(key, node, scope) for key, node in zip(keys, typed, strict=False)]
    inner.promises = {key: (node, scope) for key, node, _ in in_order if key and key in parameters}
    inner.definition = definition
    if "..." in parameters:
        inner.promises["..."] = [x for x in in_order if x[0] not in parameters]
        inner.names["..."] = constants.listed([x for x in pairs if x[0] not in parameters], scope)
    left_out = {key: x for key, x in parameters.items() if key not in (*keys, "...")}
    body, late = _with_late_defaults(
        definition.values[-1], {k: x for k, x in left_out.items() if x}
    )
    script.scopes.append(inner)
    try:
        with scope.apart():
            script.blocked_by = ""
            inner.names |= {key: value for key, value in pairs if key and key in parameters}
            for key, value in list(inner.names.items()):
                if needs_code(value) and not isinstance(value, Items):
                    inner.bind(key, value)
            inner.names |= {
                key: Unknown(f"the argument {key}, which is not given") for key in left_out
            }
            for key, default in [*left_out.items()] * 2:  # one may read another that follows it
                if default and key not in late and isinstance(inner.names[key], Unknown):
                    inner.names[key] = _argument(default, inner)
            forks.mark_tails(body, "return", scope)
            value = forks.until(["return"], partial(script.run, body, inner), inner)
            return _with_numbers(_after_exits(value, inner), inner, inner.names)
    finally:
        script.scopes.pop()


def _with_numbers(value: Any, scope: Scope, names: Collection[str]) -> Any:
    """A formula such as y ~ poly(x, p), for use where these names mean something else."""
    if isinstance(value, Items) and not value.held:
        return replace(value, values=tuple(_with_numbers(x, scope, names) for x in value.values))
    if not is_operation(value, "~", 2):
        return value
    inside = (x for term in walk(value) if is_call(term, "I") for x in term.values)
    settings = (x for term in walk(value) if is_call(term, *_TAKE_NUMBERS) for x in term.values[1:])
    wanted = {name for x in (*inside, *settings) for name in variables_in(x) if name in names}
    numbers = {}
    for name in wanted:
        found = scope.find(name)
        if isinstance(found, tuple) and found and str not in map(type, found):
            numbers[Name(name)] = bracketed(literal(found))
        elif getattr(found, "kind", "") in ("number", "vector"):
            return Unknown(f"{name}, which a formula takes to another function")
    return rewritten(value, lambda x: numbers.get(x, x) if isinstance(x, Name) else x)


def _after_exits(value: Any, inner: Scope) -> Any:
    """Run what on.exit() has left, and keep the call's variables if a function needs them."""
    inner.names[" value"] = value
    for step in inner.exits:
        inner.script.run(step, inner)
    if any(isinstance(x, Function) and x.scope is inner for x in constants.elements_of(value)):
        inner.script.closures.append(inner)
    return inner.names.pop(" value")


def as_typed(place: int, scope: Scope) -> Node | None:
    """One of the dots as its caller wrote it, if it may name columns and means the same here."""
    while "..." not in scope.promises and scope.parent:
        scope = scope.parent
    typed, values = scope.promises.get("...", []), scope.find("...").values
    if len(typed) != len(values) or not isinstance(values[place], Node | Unknown):
        return None
    _, node, caller = typed[place]
    names = [x.name for x in walk(node) if isinstance(x, Name | Call)]
    is_same = all(scope.find(name) is caller.find(name) for name in names)
    return node if is_same and not calls_model(node, scope) else None


def as_expression(node: Call | Operation, scope: Scope) -> Any:
    """A call on whole columns as one expression; None if it is none, or if it assigns outside."""
    if not _is_of_data(node, scope) or _assigns_outside(node, scope):
        return None
    return tentatively(partial(compute, node, scope), scope)


def _assigns_outside(node: Node, scope: Scope) -> bool:
    return not scope.script.functions.isdisjoint(["<<-", "assign"]) and any(
        is_operation(x, "<<-") or is_call(x, "assign") for x, _ in reachable(node, scope)
    )


def _is_of_data(node: Node, scope: Scope) -> bool:
    """Whether a call takes a column, or a vector that the Python makes, and no frame or list."""
    found = [scope.find(x.name) for x in children(node) if isinstance(x, Name)]
    if any(isinstance(x, Data | Items | Gathered | Fit) for x in found):
        return False
    inside = (scope.find(x.name) for x in walk(node) if isinstance(x, Name))
    has_vector = any(type(x) is Computed and x.kind == "vector" for x in inside)
    parts = (children(x)[0] for x in walk(node) if is_operation(x, "$") or is_call(x, "["))
    is_column = (isinstance(x, Name) and isinstance(scope.find(x.name), Data | None) for x in parts)
    return (has_vector or any(is_column)) and not calls_model(node, scope)


def calls_model(node: Node, scope: Scope) -> bool:
    """Whether it names a function that fits one, itself or through the script's functions."""
    waiting, seen = [node], set[str]()
    while waiting:
        names = {x.name for x in walk(waiting.pop()) if isinstance(x, Name | Call)} - seen
        found = {name: scope.find(name) for name in names}
        if any(x is None and name in scope.script.settings["models"] for name, x in found.items()):
            return True
        waiting += [x.definition for x in found.values() if isinstance(x, Function)]
        seen |= names
    return False


def call_own(function: Function, node: Call | Operation, scope: Scope) -> Any:
    """A handler may look at an argument twice, but what a call changes must be changed once."""
    if not (node.span.source and _assigns_outside(node, scope)):
        return _called(function, node, scope)
    if (key := (node.span.start, node)) not in scope.names.get(CALLS_MADE, {}):
        value = _called(function, node, scope)
        scope.names[CALLS_MADE] = scope.names.get(CALLS_MADE, {}) | {key: value}
    return scope.names[CALLS_MADE][key]


def _called(function: Function, node: Call | Operation, scope: Scope) -> Any:
    if (found := as_expression(node, scope)) is not None:
        return found
    given = node.arguments if isinstance(node, Call) else [(None, x) for x in node.operands]
    values = [(key, _argument(x, scope)) for key, x in given if x is not None]
    return apply(function, values, scope, [x for _, x in given if x is not None])


def call_on(function: Node, given: list[tuple[str | None, Any]], scope: Scope, *more: Any) -> Any:
    """Any function, by its name or its definition or purrr's `~`, on values and `more` nodes."""
    inner = Scope(scope.script, scope)
    is_model = str(function) in scope.script.settings["models"]  # which writes a vector's name
    names = [
        Name(str(scope.script.fresh(key)) if is_model and key else f" {place}")
        for place, (key, _) in enumerate(given)
    ]
    if is_operation(function, "~", 1):
        values = [value for _, value in given]
        with scope.watching() as watch:
            watch.names = dict(zip((".", ".x", ".y"), [*values[:1], *values], strict=False))
            watch.names |= {f"..{place}": value for place, value in enumerate(values, 1)}
            body = Function(call("function", function.operands[0]), watch)
            return scope.known(apply(body, [], scope))
    inner.names = {name.name: value for name, (_, value) in zip(names, given, strict=True)}
    arguments = (*((key, name) for (key, _), name in zip(given, names, strict=True)), *more)
    operator = getattr(as_name(function), "name", "")
    if operator in ("[", "[["):
        return inner.value(Call(names[0], arguments[1:], operator))
    if operator in ("+", "-", "*", "/") or (operator[:1] == "%" and scope.find(operator) is None):
        return inner.value(Operation(operator, tuple(x for _, x in arguments)))
    return inner.value(Call(as_name(function), arguments))


def with_function_spelt(assignment: Operation, scope: Scope) -> Operation:
    """`f <- . %>% g()` and `lag <- lead` as definitions, which every reader of a call looks for."""
    target, given = assignment.operands
    if assignment.operator not in ("<-", "=") or not isinstance(target, Name):
        return assignment
    if re.match(r"\.\s*%>%", given.span.text):
        parameter = "."
    elif _hides_function(target, given, scope):
        parameter, given = "...", Call(given, ((None, Name("...")),))
    else:
        return assignment
    definition = Call(Name("function"), ((parameter, None), (None, given)))
    return replace(assignment, operands=(target, definition))


def _hides_function(target: Name, given: Node, scope: Scope) -> bool:
    """Whether one of R's functions of vectors is given the name of another."""
    if not isinstance(given, Name) or scope.find(given.name) is not None:
        return False
    is_other = given.name.removeprefix("dplyr.") != target.name
    return is_other and is_known(call(target.name)) and is_known(call(given.name))


def _return(node: Call, scope: Scope) -> Any:
    if len(scope.script.scopes) == 1:
        raise NotFollowed("Cannot translate return() outside a function.")
    given = node.values[0] if node.values else Name("NULL")
    raise Jump("return", tolerantly(partial(scope.value, given), given, scope))


def _first_argument(node: Call, scope: Scope) -> Any:
    """What only hides messages, or times its argument."""
    given = [x for key, x in node.arguments if x and key in (None, "expr", "x")]
    value = scope.value(given[0]) if given else ()
    return () if node.name == "system.time" else value


def _on_exit(node: Call, scope: Scope) -> tuple[()]:
    arguments = Arguments(node, "expr add after", scope)
    step, is_added = arguments.take("expr"), arguments.one("add", bool)
    if scope.definition is None or any(fork.condition for fork in scope.script.forks):
        raise NotFollowed("Cannot translate this on.exit().")
    scope.exits = [*(scope.exits if is_added else ()), *([step] if step else [])]
    return ()


def _missing(node: Call, scope: Scope) -> tuple[bool]:
    name = member_name(node.values[0])
    if scope.definition is None or name not in dict(scope.definition.arguments):
        raise cannot(node, "it takes a parameter of the function that it is in")
    typed, caller = scope.promises.get(name, (None, scope))
    is_passed_on = isinstance(typed, Name) and isinstance(caller.names.get(typed.name), Unknown)
    if is_passed_on and caller.definition and typed.name in dict(caller.definition.arguments):
        return _missing(call("missing", typed), caller)
    return (typed is None,)


def _match_argument(node: Call, scope: Scope) -> Any:
    arguments = Arguments(node, "arg choices", scope)
    given = arguments.require("arg")
    defaults = dict(scope.definition.arguments) if scope.definition else {}
    choices = constant(arguments.take("choices") or defaults.get(str(given)), scope)
    arguments.finish()
    value = scope.value(given)
    if not choices or not isinstance(value, tuple):
        raise cannot(node, "its choices are not in the text")
    if not value or tuple(value) == tuple(choices):
        return choices[:1]
    found = [x for x in choices if (x,) == value] or [x for x in choices if x.startswith(*value)]
    if len(found) != 1:
        raise cannot(node, "it is none of the choices")
    return tuple(found)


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


def _local(node: Call, scope: Scope) -> Any:
    body = Arguments(node, "expr", scope).require("expr")
    return scope.known(apply(Function(call("function", body), scope), [], scope))


def _assign(node: Call, scope: Scope) -> Any:
    arguments = Arguments(node, "x value pos envir", scope)
    name, place = arguments.one("x", str), arguments.take("envir") or arguments.take("pos")
    is_global = str(place) in (".GlobalEnv", "globalenv()", "1")
    home: Scope | None
    if str(place) == "parent.frame()" and scope in scope.script.scopes[1:]:
        home = scope.script.scopes[scope.script.scopes.index(scope) - 1]
    else:
        home = scope.script.scopes[0] if is_global else scope if str(place) in _HERE else None
    if name is None or scope.script.blocked_by or home is None:
        raise NotFollowed("Cannot translate assign() to what the text does not spell out.")
    return home.bind(name, scope.value(arguments.require("value")))


def _list_to_variables(node: Call, scope: Scope) -> tuple[()]:
    arguments = Arguments(node, "x envir", scope)
    is_global, whole = str(arguments.take("envir")) in GLOBAL, arguments.value("x")
    if not (is_global and isinstance(whole, Items) and all(whole.names)) or whole.may_be_null:
        raise NotFollowed("Cannot translate this list2env().")
    with scope.watching() as watch:
        watch.names = {f" {name}": x for name, x in zip(whole.names, whole.values, strict=True)}
        for name in list(watch.names):
            scope.script.scopes[0].bind(name[1:], watch.names[name])
    return ()


_WRAPPERS = ["suppressWarnings", "suppressMessages", "suppressPackageStartupMessages", "force"]
_WRAPPERS += ["invisible", "identity", "system.time", "withCallingHandlers", "with_progress"]

HANDLERS: dict[str, Callable[[Call, Scope], Any]] = {
    "function": Function,
    "return": _return,
    **dict.fromkeys(_WRAPPERS, _first_argument),
    "with": _with,
    "local": _local,
    "on.exit": _on_exit,
    "missing": _missing,
    **dict.fromkeys(["match.arg", "arg_match"], _match_argument),
    "assign": _assign,
    "list2env": _list_to_variables,
}
