"""Restrictions on coefficients, from a matrix or from text such as `x1 = 2 * x2, x3 / x4 = 1`.

Linear or not, text is evaluated with its gradient, which is all that the delta method needs.
"""

from __future__ import annotations

import ast
import operator
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from panelform.errors import FormulaError, ModelError, did_you_mean, listing, point_at

_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_FUNCTIONS = {"exp": np.exp, "log": np.log, "sqrt": np.sqrt}
_STEP = 1e-100  # f(b + ih) = f(b) + ih f'(b): a derivative with no subtraction, so exact


@dataclass(frozen=True, eq=False)
class Restrictions:
    """Row `k` says that a function, now at `values[k]` with `gradient[k]`, equals `targets[k]`."""

    labels: tuple[str, ...]
    values: np.ndarray
    gradient: np.ndarray
    targets: np.ndarray


def read_restrictions(
    given: Any, names: Sequence[str], coefficients: np.ndarray, dropped: Mapping[str, str]
) -> Restrictions:
    if not names:
        raise ModelError("The fit has no coefficient to test.")
    if isinstance(given, list | tuple) and given and all(isinstance(t, str) for t in given):
        given = ", ".join(given)
    if isinstance(given, str):
        return _from_text(given, names, coefficients, dropped)
    pair = isinstance(given, tuple) and len(given) == 2 and np.ndim(given[0]) > 0
    matrix, targets = given if pair else (given, 0.0)
    if isinstance(matrix, pd.Series):
        matrix = matrix.to_frame().T
    if isinstance(matrix, pd.DataFrame) and set(matrix.columns) == set(names):
        matrix = matrix[list(names)]
    try:
        matrix = np.atleast_2d(np.asarray(matrix, dtype=float))
        values = matrix @ coefficients
        targets = np.broadcast_to(np.ravel(np.asarray(targets, dtype=float)), values.shape)
        np.asarray_chkfinite(values + targets)
    except (TypeError, ValueError):
        raise ModelError(
            f'Restrictions are text such as "{names[-1]} = 0", a matrix R with {len(names)} '
            f"columns ({listing(names)}), or a pair (R, q); received {given!r}."
        ) from None
    labels = (
        " + ".join(f"{w:g} * {name}" for w, name in zip(row, names, strict=True) if w)
        for row in matrix
    )
    return Restrictions(tuple(labels), values, matrix, targets)


def _from_text(
    text: str, names: Sequence[str], coefficients: np.ndarray, dropped: Mapping[str, str]
) -> Restrictions:
    points = coefficients[:, None] + 1j * _STEP * np.eye(len(names))
    rows = []
    for sides in _equations(text, names, dropped):
        typed = ["".join(piece for piece, _ in side).strip() for side in sides]
        values = [_evaluate("".join(code for _, code in side), points, text) for side in sides]
        if not all(np.isfinite(v).all() and np.abs(v.imag).max() <= _STEP**0.5 for v in values):
            raise ModelError(f"{text!r} is not defined at the estimated coefficients.")
        if len(sides) == 1:
            rows.append((typed[0], values[0], 0.0))
        for k in range(len(sides) - 1):  # a = b = 0 is two restrictions
            if np.ndim(values[k + 1]) == 0:
                rows.append((typed[k], values[k], values[k + 1].real))
            else:
                rows.append((f"{typed[k]} - ({typed[k + 1]})", values[k] - values[k + 1], 0.0))
    stacked = np.array([np.broadcast_to(value, len(names)) for _, value, _ in rows])
    targets = np.array([target for _, _, target in rows])
    return Restrictions(
        tuple(label for label, _, _ in rows), stacked.real[:, 0], stacked.imag / _STEP, targets
    )


def _equations(
    text: str, names: Sequence[str], dropped: Mapping[str, str]
) -> list[list[list[tuple[str, str]]]]:
    """Each equation's sides, as pieces of (typed text, Python) with `b0`, `b1`... for names."""
    known = sorted([*names, *dropped], key=len, reverse=True)
    spaced = (r"\s*".join(map(re.escape, name.replace(" ", ""))) for name in known)
    name_pattern = "|".join(f"(?P<n{k}>{pattern})" for k, pattern in enumerate(spaced))
    pieces = re.finditer(
        rf"`?(?:{name_pattern})`?(?![\w.(\[:])|(?P<number>(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?)"
        r"|(?P<word>[\w.:`]+(\[[^]]*\])?)|==|\S|\s+",
        text,
    )
    equations: list[list[list[tuple[str, str]]]] = [[[]]]
    for piece in pieces:
        typed, group = piece[0], piece.lastgroup or ""
        if typed == ",":
            equations.append([[]])
        elif typed in ("=", "=="):
            equations[-1].append([])
        elif group == "word" and typed not in _FUNCTIONS:
            hint = did_you_mean(typed, names) or f" They are {listing(names, 10)}."
            raise point_at(text, *piece.span(), f"No coefficient is called {typed!r}.{hint}")
        elif group[1:].isdecimal():
            name = typed.strip("`") if typed.strip("`") in known else known[int(group[1:])]
            if name not in names:
                raise ModelError(f"{name} was dropped from the fit ({dropped[name]}).")
            equations[-1][-1].append((typed, f" b{names.index(name)} "))
        else:
            equations[-1][-1].append((typed, "**" if typed == "^" else typed))
    return [_without_outer_brackets(sides) for sides in equations]


def _without_outer_brackets(sides: list[list[tuple[str, str]]]) -> list[list[tuple[str, str]]]:
    """statsmodels writes `(x1 = 0), (x2 = 0)`."""
    codes = [code for _, code in sides[0]]
    if len(sides) > 1 and codes.count("(") > codes.count(")") and (")", ")") in sides[-1]:
        sides[0].remove(("(", "("))
        sides[-1].reverse()
        sides[-1].remove((")", ")"))
        sides[-1].reverse()
    return sides


def _evaluate(code: str, points: np.ndarray, text: str) -> Any:
    def value(node: ast.AST) -> Any:
        match node:
            case ast.Constant(value=int() | float() as number):
                return np.complex128(number)
            case ast.Name(id=name) if name[1:].isdecimal():
                return points[int(name[1:])]
            case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
                return _OPERATORS[type(op)](value(left), value(right))
            case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
                return _OPERATORS[type(op)](value(operand))
            case ast.Call(ast.Name(id=name), [argument], []) if name in _FUNCTIONS:
                return _FUNCTIONS[name](value(argument))
        raise SyntaxError

    try:
        with np.errstate(all="ignore"):
            return value(ast.parse(code.strip(), mode="eval").body)
    except (SyntaxError, RecursionError, MemoryError, OverflowError):
        raise FormulaError(
            f"Cannot read the restriction {text!r}. Use coefficients' names, numbers, + - * / ^, "
            'exp, log and sqrt, as in "x1 = 2 * x2, x3 = 0".'
        ) from None
