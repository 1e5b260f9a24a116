"""Operators and functions of vectors outside any frame: a constant, or else Python."""

import re
from functools import lru_cache
from typing import Any

import pandas as pd

from panelform.compat.r.expressions import evaluation, patterns, windows
from panelform.compat.r.expressions.environment import arguments_of
from panelform.compat.r.expressions.grouped import Grouped, Nested
from panelform.compat.r.expressions.vectors import as_tuple, has_class
from panelform.compat.translate.columns.expressions import Expression
from panelform.compat.translate.core.code import Code, R, called, source
from panelform.compat.translate.core.nodes import call, member_name
from panelform.compat.translate.core.scope import Scope, attempt, resolved
from panelform.compat.translate.core.values import (
    Computed,
    Covariance,
    Fit,
    Function,
    Items,
    Vector,
    cannot,
    is_call,
    is_operation,
    is_value,
    named,
    spelt,
    unbracketed,
)
from panelform.rtext.tree import Call, Literal, Name, Node, Operation, rewritten, walk

MAX_TEXT = 100_000  # characters in a constant
# The work of the first has no bound, and the value of the last two changes.
_LEFT_TO_PYTHON = ("function", "accumulate", "Reduce", "Sys.Date", "today")
_PYTHON_OPERATORS = {"+": "+", "-": "-", "*": "*", "/": "/", "^": "**"}
_PYTHON_OPERATORS |= {sign: sign for sign in ("<", "<=", ">", ">=", "==", "!=")}


def compute(node: Call | Operation, scope: Scope) -> Any:
    """An operator or a function of vectors, outside any frame: a constant, or Python."""
    if (arithmetic := _on_numbers(node, scope)) is not None:
        return arithmetic
    if is_call(node, "with") and node.values and is_call(made := node.values[-1], "data.frame"):
        return scope.value(_each_with(node.values[0], made))
    if is_call(node, "ecdf", "Vectorize"):
        return _function_made(node, scope)
    if is_call(node, "rle", "approx"):
        parts = ("lengths", "values") if node.name == "rle" else ("y",)
        return Items(tuple(compute(Operation("$", (node, Name(x))), scope) for x in parts), parts)
    expression = Expression(scope, None, masked=False)
    expression.whole = node
    respelt = expression.compound(node)
    data, context = expression.data, expression.context
    if data is None and not context:
        return _folded(expression.checked(respelt), scope)
    if data is not None and isinstance(respelt, Name):
        return Computed(Code(f"{data.code}[{source(respelt.name)}]"), column=respelt.name)
    respelt = unbracketed(respelt)
    spelling = expression.checked(respelt if data else rewritten(respelt, _without_env))
    return Computed(called(f"{R}.evaluate", data and data.code, spelling, context=context or None))


def _each_with(frame: Node, made: Call) -> Call:
    """with(d, data.frame(x, z = f(y))) as data.frame(x = with(d, x), z = with(d, f(y)))."""
    if not all(key or isinstance(x, Name) for key, x in made.arguments):
        raise cannot(made, "inside with(), give data.frame() a name for each column")
    columns = (
        (key or member_name(x), x if key == "stringsAsFactors" else call("with", frame, x))
        for key, x in made.arguments
        if x
    )
    return Call(made.function, tuple(columns))


def _without_env(node: Node) -> Node:
    """Without a frame, no column can hide a variable."""
    if is_operation(node, "$") and node.operands[0] == Name(".env"):
        return node.operands[1]
    return node


def _function_made(node: Call, scope: Scope) -> Function:
    """What ecdf() or Vectorize() gives."""
    inner, value = Scope(scope.script, scope), scope.value(node.values[0])
    if node.values[1:] or not (isinstance(value, Function) or is_value(value)):
        raise cannot(node, "it takes one vector or function of the script's")
    is_made = isinstance(value, Computed)
    inner.names["given"] = scope.hold(scope.script.fresh("sample"), value) if is_made else value
    body = "(q) ecdf_at(given, q)" if node.name == "ecdf" else "(...) mapply(given, ...)"
    definition = evaluation.read(f"function{body}")
    assert isinstance(definition, Call)
    return Function(definition, inner)


def _on_numbers(node: Call | Operation, scope: Scope) -> Computed | Covariance | None:
    """Arithmetic on estimates is plain Python."""
    name, given = arguments_of(node)
    if name not in (*_PYTHON_OPERATORS, "round") or not any(
        isinstance(resolved(x, scope), Fit | Computed | Covariance) or is_call(x, "nrow")
        for x in walk(node)
    ):
        return None
    values = [attempt(x, scope) for _, x in given]
    if name in ("+", "-", "*", "/") and (matrix := _on_covariances(name, values)):
        return matrix
    kinds = {x.kind if isinstance(x, Computed) else "other" for x in values if not _is_number(x)}
    if not kinds or not kinds <= {"number", "coefficients"}:
        return None
    codes = [
        f"({source(spelt(x))})" if _is_number(x) and x[0] < 0 else source(spelt(x)) for x in values
    ]
    found = "coefficients" if "coefficients" in kinds else "number"
    if name == "round":
        return Computed(called("round", *map(Code, codes)), found)
    sign = f" {_PYTHON_OPERATORS[name]} "
    return Computed(Code(f"({sign.join(codes) if codes[1:] else name + codes[0]})"), found)


def _on_covariances(operator: str, values: list[Any]) -> Covariance | None:
    """A covariance with a small-sample factor, or the sum or difference of several."""
    matrices = [x for x in values if isinstance(x, Covariance)]
    are_numbers = all(isinstance(x, Covariance | Computed) or _is_number(x) for x in values)
    fits = len(matrices) == (len(values) if operator in "+-" else 1)
    if not (matrices and are_numbers and fits and len(values) > 1):
        return None
    text = f" {operator} ".join(source(spelt(x)) for x in values)
    return Covariance(Code(f"({text})"), matrices[0].line)


def _is_number(value: Any) -> bool:
    return isinstance(value, tuple) and len(value) == 1 and isinstance(value[0], int | float)


def _folded(text: str, scope: Scope) -> Any:
    node = evaluation.read(text)
    for part in walk(node):
        if isinstance(part, Call) and part.name in patterns.PATTERN_TAKERS:
            texts = [str(x.value) for x in walk(part) if isinstance(x, Literal)]
            is_slow = any(
                re.search(r"\)[*+{]", x) or len(re.findall("[*+?{]", x)) > 4 for x in texts
            )
            if (
                is_slow
                or max(map(len, texts), default=0) > 200
                or any(is_call(x, "rep") for x in walk(part))
            ):
                raise cannot(part, "this pattern is not matched while translating")
    scope.script.spend(20)
    later = Computed(called(f"{R}.evaluate", None, str(node)))
    if any(is_call(x, *_LEFT_TO_PYTHON) for x in walk(node)):
        return later
    value = _value_of(text)
    if not isinstance(value, Grouped):
        scope.script.spend(len(value.items.values))
        items = tuple(sized(tuple(map(plain_number, x)), scope) for x in value.as_lists())
        return later if value.is_matrix else Items(items, (None,) * len(items))
    if has_class(value.values):
        return later
    vector = sized(tuple(map(plain_number, as_tuple(value.values))), scope)
    return (
        vector if value.names is None else named(vector, (x or None for x in as_tuple(value.names)))
    )


@lru_cache(maxsize=128)  # unrolled loops ask for the same constants again and again
def _value_of(text: str) -> Grouped | Nested:
    one_row = pd.DataFrame(index=[0]), windows.Groups.of([], 1)
    return evaluation.Evaluator(*one_row, None).value(evaluation.read(text))


def plain_number(item: Any) -> Any:
    item = item.item() if hasattr(item, "item") else item
    return (
        int(item) if isinstance(item, float) and item.is_integer() and abs(item) < 2**63 else item
    )


def sized(vector: Vector, scope: Scope) -> Vector:
    scope.script.spend(len(vector) // 10)
    if sum(len(str(item)) for item in vector) > MAX_TEXT:
        raise cannot("this constant", f"it is longer than {MAX_TEXT:,} characters")
    return vector
