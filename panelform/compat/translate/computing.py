"""Operators and functions of vectors outside any frame: a constant, or else Python."""

import re
from typing import Any

import pandas as pd

from panelform.compat.r import evaluation, text, windows
from panelform.compat.r.vectors import as_tuple
from panelform.compat.translate.code import Code, R, called, source
from panelform.compat.translate.expressions import Expression
from panelform.compat.translate.scope import Scope, attempt, resolved
from panelform.compat.translate.values import (
    Computed,
    Fit,
    Vector,
    cannot,
    is_call,
    spelt,
    unbracketed,
)
from panelform.rtext.tree import Call, Literal, Name, Node, Operation, walk

MAX_TEXT = 100_000  # characters in a constant
_PYTHON_OPERATORS = {"+": "+", "-": "-", "*": "*", "/": "/", "^": "**"}
_PYTHON_OPERATORS |= {sign: sign for sign in ("<", "<=", ">", ">=", "==", "!=")}


def compute(node: Call | Operation, scope: Scope) -> Any:
    """An operator or a function of vectors, outside any frame: a constant, or Python."""
    if (arithmetic := _on_numbers(node, scope)) is not None:
        return arithmetic
    expression = Expression(scope, None, masked=False)
    expression.whole = node
    respelt = expression.compound(node)
    data, context = expression.data, expression.context
    if data is None and not context:
        return _folded(respelt, scope)
    if data is not None and isinstance(respelt, Name):
        return Computed(Code(f"{data.code}[{source(respelt.name)}]"), column=respelt.name)
    spelling = expression.checked(unbracketed(respelt))
    spelling = spelling.replace(".env$", "") if data is None and "'" not in spelling else spelling
    return Computed(called(f"{R}.evaluate", data and data.code, spelling, context=context or None))


def _on_numbers(node: Call | Operation, scope: Scope) -> Computed | None:
    """Arithmetic on estimates is plain Python."""
    name, given = evaluation.arguments_of(node)
    if name not in (*_PYTHON_OPERATORS, "round") or not any(
        isinstance(resolved(x, scope), Fit | Computed) or is_call(x, "nrow") for x in walk(node)
    ):
        return None
    values = [attempt(x, scope) for _, x in given]
    kinds = {x.kind if isinstance(x, Computed) else "other" for x in values if not _is_number(x)}
    if not kinds or not kinds <= {"number", "coefficients"}:
        return None
    codes = [
        f"({source(spelt(x))})" if _is_number(x) and x[0] < 0 else source(spelt(x)) for x in values
    ]
    kind = "coefficients" if "coefficients" in kinds else "number"
    if name == "round":
        return Computed(called("round", *map(Code, codes)), kind)
    sign = f" {_PYTHON_OPERATORS[name]} "
    return Computed(Code(f"({sign.join(codes) if codes[1:] else name + codes[0]})"), kind)


def _is_number(value: Any) -> bool:
    return isinstance(value, tuple) and len(value) == 1 and isinstance(value[0], int | float)


def _folded(node: Node, scope: Scope) -> Any:
    for part in walk(node):
        if isinstance(part, Call) and part.name in text.PATTERN_TAKERS:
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
    value = evaluation.Evaluator(pd.DataFrame(index=[0]), windows.Groups.of([], 1), None).value(
        node
    )
    items = as_tuple(value.values[value.kept] if isinstance(value, windows.Part) else value)
    if any(isinstance(item, pd.Timestamp) for item in items):
        return Computed(called(f"{R}.evaluate", None, str(node)))
    return sized(tuple(map(plain_number, items)), scope)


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
