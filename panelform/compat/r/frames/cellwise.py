"""R's functions of vectors on scalars, named vectors, matrices and frames."""

import math
import operator
from collections.abc import Callable
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from panelform.compat.r import evaluation, verbs
from panelform.compat.r.frames.building import Dots
from panelform.compat.r.frames.values import (
    Argument,
    Table,
    cut_up,
    from_python,
    is_null,
    is_table,
    length,
    names_of,
    repeated,
    scalar,
    vector,
    with_names,
)
from panelform.compat.r.vectors import OPERATORS, as_text, as_tuple, kind
from panelform.formula.values import Refusal
from panelform.rtext.tree import Call, Name, Operation

_ORDERINGS = ("<", "<=", ">", ">=")
_TESTS = {*_ORDERINGS, "==", "!=", "&", "|", "!", "is.na"}  # of a frame, these give a matrix
_MATH = {"log", "log1p", "log2", "log10", "exp", "sqrt", "abs", "round", "floor", "ceiling"}
_MATH |= {"sign", "asinh", "trunc", "signif"}
GIVE_MATRICES = {*_TESTS, "scale"}
OF_FRAMES = {*OPERATORS, *_MATH, *_TESTS, "scale"}
# These keep a matrix's shape and a vector's names.
KEEP_SHAPE = OF_FRAMES | {"ifelse", "is.nan", "is.finite", "is.infinite", "pmin", "pmax", "nchar"}
KEEP_SHAPE |= {"sub", "gsub", "tolower", "toupper", "trimws", "I", "identity"}
_OF_ALL_CELLS = {"sum", "min", "max", "range", "any", "all", "as.numeric", "as.character"}

_SUMMARIES: dict[str, Callable[..., Any]] = {"sum": np.sum, "mean": np.mean, "median": np.median}
_SUMMARIES |= {"min": np.min, "max": np.max, "sd": lambda x: np.std(x, ddof=1)}
_ON_NUMBERS: dict[str, Callable[..., Any]] = {"+": operator.add, "-": operator.sub}
_ON_NUMBERS |= {"*": operator.mul, "/": operator.truediv}
_ON_ANY: dict[str, Callable[..., Any]] = {"==": operator.eq, "!=": operator.ne}
_ON_NUMBERS |= _ON_ANY | {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


def applied(name: str, dots: Dots) -> Any:
    values = [given.value for given in dots]
    if (quick := _on_scalars(name, values)) is not NotImplemented:
        return quick
    if (quick := _summary(name, dots)) is not NotImplemented:
        return quick
    shaped = next((x for x in values if isinstance(x, Table)), None)
    if shaped is None:
        found = _on_vectors(name, dots)
        named = (names_of(x) for x in values[: 1 if name == "ifelse" else None])
        names = next((x for x in named if x and len(x) == length(found)), None)
        return with_names(vector(found), names) if names and name in KEEP_SHAPE else found
    if name == "scale" or (name in OF_FRAMES and any(is_table(x, "frame") for x in values)):
        return _by_column(name, dots, next(x for x in values if is_table(x, "frame", "matrix")))
    is_wide = any(is_table(x, "frame", "list") and len(x.columns) != 1 for x in values)
    if is_wide and name not in _OF_ALL_CELLS:
        raise Refusal("takes vectors, but received a frame or a list")
    found = _on_vectors(name, dots)
    keeps_shape = name in KEEP_SHAPE and shaped.kind == "matrix" and length(found) == length(shaped)
    keeps_shape = keeps_shape and (name != "ifelse" or shaped is values[0])
    return (
        replace(shaped, columns=cut_up(vector(found), len(shaped.columns)))
        if keeps_shape
        else found
    )


def _on_scalars(name: str, values: list[Any]) -> Any:
    """The commonest steps of a loop over rows, without the cost of making vectors."""
    kinds = {type(x) for x in values}
    if name == "is.na" and kinds <= {int, float, str, type(None)}:
        return values[0] is None
    if name in ("&", "|", "!") and kinds == {bool}:
        return not values[0] if name == "!" else all(values) if name == "&" else any(values)
    if name in _ON_ANY and kinds == {str}:
        return _ON_ANY[name](*values)
    if name in _ON_NUMBERS and kinds <= {int, float} and values[1:] and (name != "/" or values[1]):
        found = reduce(_ON_NUMBERS[name], values)
        return None if math.isnan(found) else found
    return NotImplemented


def _summary(name: str, dots: Dots) -> Any:
    """So too for the commonest summaries of a row or a group."""
    if name not in _SUMMARIES or [given.key for given in dots] not in ([None], [None, "na.rm"]):
        return NotImplemented
    x = dots[0].value
    if not isinstance(x, pd.Series) or x.dtype not in (np.float64, np.int64):
        return NotImplemented
    numbers = x.to_numpy(float)
    numbers = numbers[~np.isnan(numbers)] if dots[1:] and dots[1].value else numbers
    return scalar(_SUMMARIES[name](numbers)) if len(numbers) > 1 else NotImplemented


def _on_vectors(name: str, dots: Dots) -> Any:
    context = {f"x{k}": _for_evaluation(given.value) for k, given in enumerate(dots, 1)}
    arguments = tuple(
        (given.key, Name("NULL") if is_null(given.value) else Name(key))
        for given, key in zip(dots, context, strict=True)
    )
    is_operator = name in OPERATORS or name.startswith("%")
    nodes = tuple(node for _, node in arguments)
    node = Operation(name, nodes) if is_operator else Call(Name(name), arguments)
    lengths = [len(x) for x in context.values() if isinstance(x, pd.Series)]
    rows = max(lengths, default=1) if name in evaluation.ROW_BY_ROW else (*lengths, 1)[0]
    found = from_python(verbs.evaluate(pd.DataFrame(index=range(rows)), str(node), context))
    return vector(found) if is_null(found) else found


def _for_evaluation(value: Any) -> Any:
    if isinstance(value, Table | pd.Series):
        return vector(value)
    return as_tuple(value)[0] if length(value) else None


def _by_column(name: str, dots: Dots, shaped: Table) -> Table:
    """A vector beside a frame is recycled down its columns."""
    n_rows, n_columns = len(shaped.labels), len(shaped.columns)
    sides = []
    for given in dots:
        value = given.value
        if isinstance(value, Table):
            if (len(value.labels), len(value.columns)) != (n_rows, n_columns):
                raise Refusal("needs frames of the same shape")
            sides.append(value.each())
        elif length(value) == 1:
            sides.append([value] * n_columns)
        elif name == "scale":
            sides.append(list(as_tuple(repeated(value, n_columns))))
        else:
            sides.append(cut_up(repeated(value, n_rows * n_columns), n_columns))
    columns = [
        repeated(
            _of_column(name, [Argument(x.key, y) for x, y in zip(dots, row, strict=True)]), n_rows
        )
        for row in zip(*sides, strict=True)
    ]
    is_matrix = name in GIVE_MATRICES
    return replace(shaped, columns=columns, kind="matrix" if is_matrix else shaped.kind)


def _of_column(name: str, dots: Dots) -> Any:
    """A test of a whole frame must get past its factors, and the dates that R reads as text."""
    kinds = [kind(vector(given.value)) for given in dots]
    if name in _ORDERINGS and "factor" in kinds:
        return None
    if name in _TESTS and len(set(kinds)) > 1 and {"date", "factor"} & set(kinds):
        dots = [replace(given, value=as_text(vector(given.value))) for given in dots]
    return _on_vectors(name, dots)
