"""Loops over constants are unrolled, conditions on constants decided, and functions written out."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from panelform.compat.translate import constants, row_loops
from panelform.compat.translate.arguments import Arguments
from panelform.compat.translate.code import source
from panelform.compat.translate.computing import compute
from panelform.compat.translate.nodes import as_name, as_piece, call
from panelform.compat.translate.scope import MAX_CALLS, Scope, attempt, constant, needs_code
from panelform.compat.translate.values import (
    Computed,
    Function,
    Items,
    NotFollowed,
    PastLimit,
    Unknown,
    cannot,
    is_call,
    is_operation,
    item_names,
)
from panelform.rtext.script import parse
from panelform.rtext.tree import Call, Name, Node, Operation, children

_MESSAGES = ("print", "cat", "message", "warning")


class Jump(Exception):
    """`next`, `break` or `return`, on its way to the loop or the function that it ends."""

    def __init__(self, kind: str, value: Any = ()) -> None:
        self.kind, self.value = kind, value


def jumps(node: Node, in_loop: bool = False) -> bool:
    """Whether running it may leave the loop or the function around it."""
    if is_call(node, "return") or (node in (Name("next"), Name("break")) and not in_loop):
        return True
    in_loop = in_loop or any(is_operation(node, word) for word in ("for", "while", "repeat"))
    return not is_call(node, "function") and any(jumps(x, in_loop) for x in children(node))


def block(node: Operation, scope: Scope) -> Any:
    value: Any = ()
    for statement in node.operands:
        value = scope.script.run(statement, scope)
    return value


def loop(node: Operation, scope: Scope) -> tuple[()]:
    variable, values, body = node.operands
    if steps := row_loops.as_columns(node, scope):
        block(Operation("{", tuple(steps)), scope)
        scope.names[str(variable).strip("`")] = Unknown("the counter of a loop over rows")
        return ()
    try:
        sequence = scope.value(values)
    except NotFollowed:
        sequence = None
    if not isinstance(sequence, tuple | Items) or scope.script.blocked_by:
        raise cannot(f"the loop over {values}", "its values are not spelt out in the text")
    scope.script.turn(len(sequence) if isinstance(sequence, tuple) else len(sequence.values))
    for item in constants.elements(sequence):
        scope.names[str(variable).strip("`")] = item
        try:
            scope.script.run(body, scope)
        except Jump as jump:
            if jump.kind == "return":
                raise
            if jump.kind == "break":
                break
    return ()


def condition(node: Operation, scope: Scope) -> Any:
    test, *branches = node.operands
    value = attempt(test, scope)
    if isinstance(value, Computed) and not scope.script.blocked_by:
        usual = next((k for k in (0, 1)[: len(branches)] if _is_way_out(branches[k])), None)
        if usual is not None:  # the Python takes the usual way, and stops where R would not
            message = source(f"R takes the other branch of: if ({test})")
            scope.script.write(f"assert {'not ' if usual == 0 else ''}{value.code}, {message}")
            value = (usual == 1,)
    if (
        not isinstance(value, tuple)
        or len(value) != 1
        or not isinstance(value[0], bool | int | float)
        or scope.script.blocked_by
    ):
        raise NotFollowed(f"Cannot translate the condition {test}: it is not decided in the text.")
    chosen = branches[0 if value[0] else 1 :][:1]
    return scope.script.run(chosen[0], scope) if chosen else ()


def _is_way_out(branch: Node) -> bool:
    """Whether it only tells of trouble and leaves."""
    *before, last = branch.operands if is_operation(branch, "{") and branch.operands else [branch]
    gives_nothing = (
        isinstance(last, Call)
        and last.name == "return"
        and all(str(x) in ("NULL", "NA", "invisible(NULL)") for x in last.values)
    )
    leaves = gives_nothing or last == Name("next") or is_call(last, "stop")
    return leaves and all(is_call(x, *_MESSAGES) for x in before)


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
            try:
                value = script.run(definition.values[-1], inner)
            except Jump as jump:
                value = jump.value
    finally:
        script.scopes.pop()
    return value


def call_own(function: Function, node: Call | Operation, scope: Scope) -> Any:
    given = node.arguments if isinstance(node, Call) else [(None, x) for x in node.operands]
    values = [(key, _argument(x, scope)) for key, x in given if x is not None]
    return scope.known(apply(function, values, scope, [x for _, x in given if x is not None]))


def call_on(function: Node, given: list[tuple[str | None, Any]], scope: Scope, *more: Any) -> Any:
    """Any function, by its name or its definition or purrr's `~`, on values and `more` nodes."""
    inner = Scope(scope.script, scope)
    names = [Name(f" {place}") for place in range(len(given))]
    inner.names = {name.name: value for name, (_, value) in zip(names, given, strict=True)}
    if is_operation(function, "~", 1):
        inner.names = dict(zip((".x", ".y"), inner.names.values(), strict=False))
        inner.names["."] = inner.names.get(".x")
        return inner.value(function.operands[0])

    arguments = (*((key, name) for (key, _), name in zip(given, names, strict=True)), *more)
    return inner.value(Call(as_name(function), arguments))


def _map(node: Call, scope: Scope) -> Any:
    """lapply() and its kin. An item that fails is unknown, and the others stand."""
    name = node.name
    if piece := as_piece(node):
        return scope.value(piece)
    if name in ("Map", "mapply"):
        arguments = Arguments(node, "FUN ...x SIMPLIFY" if name == "mapply" else "f ...x", scope)
        function, lists, more = (
            arguments.require("FUN" if name == "mapply" else "f"),
            arguments.dots,
            [],
        )
    else:
        formals = (
            ["X", "FUN"] if name[1:] == "apply" else [".x", *([".y"] if "2" in name else []), ".f"]
        )
        arguments = Arguments(node, f"{' '.join(formals)} ...x simplify USE.NAMES FUN.VALUE", scope)
        lists = [(None, arguments.require(formal)) for formal in formals[:-1]]
        function, more = (
            arguments.require(formals[-1]),
            arguments.dots[name == "vapply" and not arguments.has("FUN.VALUE") :],
        )
    values = [attempt(x, scope) for _, x in lists]
    if (
        not values
        or not all(isinstance(x, tuple | Items) for x in values)
        or scope.script.blocked_by
    ):
        raise NotFollowed(f"Cannot translate {name}() over what the text does not spell out.")
    names = item_names(values[0])
    if (
        name in ("sapply", "vapply", "Map", "mapply")
        and not any(names)
        and all(isinstance(x, str) for x in (values[0] if isinstance(values[0], tuple) else [0]))
    ):
        names = tuple(values[0])
    columns = [constants.elements(value) for value in values]
    keys = [key for key, _ in lists]
    if name in ("imap", "iwalk"):
        columns, keys = [*columns, [(key or k + 1,) for k, key in enumerate(names)]], [None, None]
    if not all(columns) and any(columns):
        raise cannot(node, "one of its lists is empty")
    count = max(map(len, columns))
    scope.script.turn(
        count
        if not is_call(function, "function") and not isinstance(scope.find(str(function)), Function)
        else 0
    )
    if count > 1_000:
        scope.script.turn(count)
    results = []
    for k in range(count):
        with scope.apart():
            try:
                given = [
                    (key, column[k % len(column)])
                    for key, column in zip(keys, columns, strict=True)
                ]
                results.append(scope.settled(call_on(function, given, scope, *more)))
            except ValueError as error:
                results.append(Unknown(scope.script.refuse(error, node, scope)))
    found = constants.listed(list(zip((*names, *[None] * count), results, strict=False)), scope)
    is_simplified = name.startswith("map_") or (
        name in ("sapply", "vapply", "mapply") and not arguments.rest()
    )
    if name in ("map_df", "map_dfr"):
        return call_on(Name("bind_rows"), [(None, found)], scope)
    if is_simplified and all(isinstance(x, tuple) and len(x) == 1 for x in results):
        return constants.combined(list(zip(found.names, results, strict=True)), scope)
    return () if "walk" in name else found


def _do_call(node: Call, scope: Scope) -> Any:
    arguments = Arguments(node, "what args", scope)
    function, given = arguments.require("what"), arguments.value("args")
    if not isinstance(given, tuple | Items):
        raise NotFollowed("Cannot translate do.call() on a list that is not in the text.")
    return call_on(
        function, list(zip(item_names(given), constants.elements(given), strict=True)), scope
    )


def _reduce(node: Call, scope: Scope) -> Any:
    arguments = Arguments(node, "f x" if node.name == "Reduce" else "x f ...x", scope)
    function, given = arguments.require("f"), arguments.value("x")
    arguments.finish()
    if (
        not isinstance(given, Items)
        or not given.values
        or any(key == ".init" for key, _ in arguments.dots)
    ):
        raise NotFollowed(f"Cannot translate {node.name}() on a list that is not in the text.")
    value, *others = given.values
    for other in others:
        value = call_on(function, [(None, value), (None, other)], scope, *arguments.dots)
    return value


def _return(node: Call, scope: Scope) -> Any:
    if len(scope.script.scopes) == 1:
        raise NotFollowed("Cannot translate return() outside a function.")
    try:
        value = scope.settled(scope.value(node.values[0])) if node.values else ()
    except ValueError as error:
        value = Unknown(scope.script.refuse(error, node, scope))
    raise Jump("return", value)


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


_MAPS = ["lapply", "sapply", "vapply", "Map", "mapply", "map", "map2", "imap", "walk", "walk2"]
_MAPS += ["iwalk", "map_chr", "map_dbl", "map_df", "map_dfr"]
_WRAPPERS = ["suppressWarnings", "suppressMessages", "suppressPackageStartupMessages", "try"]
_WRAPPERS += ["tryCatch", "invisible"]

HANDLERS: dict[str, Callable[[Call, Scope], Any]] = {
    "function": Function,
    "return": _return,
    **dict.fromkeys(_MAPS, _map),
    "do.call": _do_call,
    **dict.fromkeys(["Reduce", "reduce"], _reduce),
    **dict.fromkeys(_WRAPPERS, _first_argument),
    "with": _with,
    "local": _local,
    "eval": _evaluate_text,
    "assign": _assign,
}
