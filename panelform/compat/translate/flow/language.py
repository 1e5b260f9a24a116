"""R's code as a value: quote(), substitute(), bquote(), eval(), and the parts of a formula.

As in quoting.py, a quoted expression is a one-sided formula, here one that was never typed.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from panelform.compat.r.expressions.evaluation import CONSTANTS
from panelform.compat.translate.columns.computing import compute
from panelform.compat.translate.core.arguments import Arguments
from panelform.compat.translate.core.nodes import call, literal, variables_in
from panelform.compat.translate.core.scope import Handler, Scope, attempt, constant
from panelform.compat.translate.core.values import (
    FILLED_IN,
    Items,
    NotFollowed,
    One,
    Unknown,
    cannot,
    is_call,
    is_operation,
    of_limited_size,
)
from panelform.compat.translate.flow import constants
from panelform.rtext.script import parse
from panelform.rtext.tree import Call, Name, Node, Operation, children, rewritten, walk


def _quoted(node: Node) -> Node:
    return node if isinstance(node, Name) or is_operation(node, "~") else Operation("~", (node,))


def _code(value: Any) -> Node | None:
    """The R code for a quoted expression, a formula or constants."""
    if isinstance(value, tuple):
        return literal(value) if value else Name("NULL")
    is_quoted = is_operation(value, "~", 1) and not value.span.source
    return value.operands[0] if is_quoted else value if isinstance(value, Node) else None


def _with_values(node: Node, value_for: Callable[[Node], Any], scope: Scope) -> tuple[Node, Scope]:
    """The code with values put in, and a scope that has those of them that are no code."""
    inner = Scope(scope.script, scope)

    def rule(part: Node) -> Node:
        value = value_for(part)
        code = part if value is None else _code(value)
        if code is None:
            inner.names[name := f" {len(inner.names)} put in"] = value
            return Name(name)
        is_bare = isinstance(code, Operation) and code.operator not in ("~", "$", "(", "+")
        return Operation("(", (code,)) if is_bare and code is not part and part != node else code

    return of_limited_size(rewritten(node, rule)), inner


def _filled(node: Call, scope: Scope) -> tuple[Node, Scope]:
    """What quote(), bquote() or substitute() gives."""
    arguments = Arguments(node, "expr env", scope)
    given, values = arguments.require("expr"), arguments.value("env")
    if node.name == "quote":
        return given, scope
    if node.name == "bquote" and values is None:
        return _with_values(
            given, lambda x: scope.value(x.values[0]) if is_call(x, ".") else None, scope
        )
    if isinstance(values, Items):
        own = dict(zip(values.names, values.values, strict=True))
    elif values is None and scope.parent:
        own = {key: x for key, x in scope.names.items() if key != "..."}
        own |= {key: _quoted(x[0]) for key, x in scope.promises.items() if key != "..."}
    elif values is None:
        own = {}
    else:
        raise cannot(node, "its environment is not followed")
    for name in set(variables_in(given)) & own.keys():
        if isinstance(own[name], Name) and own[name].name.startswith(" "):  # an item of a map
            own[name] = scope.names[name]
    return _with_values(given, lambda x: own.get(x.name) if isinstance(x, Name) else None, scope)


def _quote(node: Call, scope: Scope) -> Node:
    code, inner = _filled(node, scope)
    if inner is not scope and inner.names:
        raise cannot(node, "it holds a value that is no code")
    return _quoted(code)


def _parsed(node: Call, scope: Scope) -> Node:
    """parse(text = ...) of text that the script spells out is more of the script."""
    given = dict(node.arguments).get("text") if node.name == "parse" else node.values[0]
    value = attempt(given, scope)
    if not isinstance(value, tuple) or not value or scope.script.blocked_by:
        raise NotFollowed(f"Cannot translate {node.name}() of what the text does not spell out.")
    scope.script.turn()
    statements = [replace(x, span=node.span) for x in parse("\n".join(map(str, value)))]
    return _quoted(statements[0] if len(statements) == 1 else Operation("{", tuple(statements)))


def _evaluate(node: Call, scope: Scope) -> Any:
    arguments = Arguments(node, "expr envir enclos", scope)
    given, place = arguments.require("expr"), arguments.take("envir")
    if is_call(given, "quote", "bquote", "substitute"):
        code, home = _filled(given, scope)
    else:
        value = scope.value(given)
        if not isinstance(value, Node):
            return value
        code, home = _code(value) or value, scope
    scopes = scope.script.scopes
    if node.name == "eval.parent" or str(place) in ("parent.frame()", ".GlobalEnv", "globalenv()"):
        is_caller = place is None or is_call(place, "parent.frame")
        outer = scopes[-2 if is_caller and scopes[1:] else 0]
        home.parent, home = (home.parent, outer) if home is scope else (outer, home)
    elif place is not None and str(place) != "environment()" and str(code) not in CONSTANTS:
        return home.value(call("with", place, code))
    if home is not scope and home not in scopes and not home.names:
        home = home.parent or home
    is_statement = is_operation(code, "<-") or is_operation(code, "=")
    if is_statement and home not in (scope, *scopes):  # it assigns outside the values put in
        if not isinstance(target := children(code)[0], Name):
            raise cannot(node, "it assigns to a part of a value")
        scope.bind(target.name, home.value(children(code)[1]))
        return ()
    value = home.value(Operation("{", (code,)) if is_statement else code)
    return () if is_statement and not isinstance(value, Unknown) else value


def _symbol(node: Call, scope: Scope) -> Name:
    value = Arguments(node, "x", scope).value("x")
    names = constants.marked(value, scope) if isinstance(value, One) else value
    if isinstance(value, Name):
        return value
    if (
        not isinstance(names, tuple)
        or len(names) != 1
        or (isinstance(value, One) and node.name == "sym")
    ):
        raise cannot(node, "it takes one name that the text spells out")
    return Name(str(names[0]))


def _text_of(node: Call, scope: Scope) -> Any:
    """deparse(), and as.character() or format() of code."""
    given = node.values[0] if node.values else None
    value = attempt(given, scope)
    is_symbol = isinstance(value, Name) and is_call(given, "substitute", "quote", "as.name", "[")
    if isinstance(value, One) and node.name == "as.character":
        return constants.filled_in(constants.marked(value, scope))
    if not (is_symbol or is_operation(value, "~")):
        return compute(node, scope)
    code = _code(value)
    if node.name == "as.character" and not isinstance(code, Name):
        if not isinstance(code, Operation):
            raise cannot(node, "the parts of a call are not followed")
        texts = (code.operator, *map(str, code.operands))
        if len(texts) > 3:  # R's operators take two
            texts = (code.operator, str(replace(code, operands=code.operands[:-1])), texts[-1])
    else:
        texts = (code.name if isinstance(code, Name) else str(code),)
    return constants.filled_in(texts) if any(map(FILLED_IN.search, texts)) else texts


def part_of_formula(formula: Operation, node: Call, scope: Scope) -> Any:
    """f[[2]] and f[[3]] are its sides, and f[-2] is without the left one."""
    index = constant(node.values[0], scope) if len(node.arguments) == 1 else None
    if formula.span.source or formula.operands[1:]:
        if index == (-2,) and node.bracket == "[" and formula.operands[1:]:
            return parse(f"~{formula.operands[1]}")[0]
        if index in ((2,), (3,))[: len(formula.operands)] and index and node.bracket == "[[":
            return _quoted(formula.operands[index[0] - 2])
    raise cannot(node, "this part of a formula is not followed")


def _all_variables(node: Call, scope: Scope) -> Any:
    value = Arguments(node, "expr", scope).value("expr")
    if not is_operation(value, "~") and not (
        isinstance(value, Name) and isinstance(node.values[0], Call)
    ):
        raise cannot(node, "the formula is not in the text")
    names = tuple(dict.fromkeys(x.name for x in walk(value) if isinstance(x, Name)))
    if any(map(FILLED_IN.search, names)):
        raise cannot(node, "its terms are not all in the text")
    return names


HANDLERS: dict[str, Handler] = {
    **dict.fromkeys(["quote", "bquote", "substitute"], _quote),
    **dict.fromkeys(["parse", "str2lang", "str2expression"], _parsed),
    **dict.fromkeys(["eval", "eval.parent", "eval_tidy"], _evaluate),
    **dict.fromkeys(["sym", "as.name", "as.symbol"], _symbol),
    **dict.fromkeys(["as.character", "deparse", "deparse1", "format"], _text_of),
    "all.vars": _all_variables,
}
