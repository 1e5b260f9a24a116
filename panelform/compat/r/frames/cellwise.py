"""R's functions of vectors on scalars, named vectors, matrices and frames."""

import operator
from collections.abc import Callable
from dataclasses import replace
from functools import reduce
from types import NoneType
from typing import Any

import numpy as np
import pandas as pd

from panelform.compat.r.expressions import evaluation
from panelform.compat.r.expressions.grouped import Grouped
from panelform.compat.r.expressions.operators import OPERATORS
from panelform.compat.r.expressions.vectors import as_text, as_tuple, kind
from panelform.compat.r.expressions.windows import Groups
from panelform.compat.r.frames.building import Dots, rbind
from panelform.compat.r.frames.values import (
    PERIODS,
    Argument,
    Table,
    cut_up,
    is_null,
    is_table,
    length,
    repeated,
    scalar,
    vector,
    with_names,
)
from panelform.formula.values import Refusal
from panelform.rtext.tree import Call, Name, Operation

_ORDERINGS = ("<", "<=", ">", ">=")
_TESTS = {*_ORDERINGS, "==", "!=", "&", "|", "!", "is.na"}  # of a frame, these give a matrix
_MATH = {"log", "log1p", "log2", "log10", "exp", "sqrt", "abs", "round", "floor", "ceiling"}
_MATH |= {"sign", "asinh", "trunc", "signif"}
GIVE_MATRICES = {*_TESTS, "scale"}
OF_FRAMES = {*OPERATORS, *_MATH, *_TESTS, "scale"}
# These keep a matrix's shape.
KEEP_SHAPE = OF_FRAMES | {"ifelse", "is.nan", "is.finite", "is.infinite", "pmin", "pmax", "nchar"}
KEEP_SHAPE |= {"sub", "gsub", "tolower", "toupper", "trimws", "I", "identity"}
_OF_ALL_CELLS = {"sum", "min", "max", "range", "any", "all", "as.numeric", "as.character"}
_OF_ALL_CELLS |= {"anyNA", "as.vector"}
_OF_A_MATRIX = {
    "mean",
    "median",
    "sd",
    "quantile",
    "which",
    "which.max",
    "which.min",
    "sort",
    "%in%",
}
_OF_A_MATRIX |= {"is.numeric", "is.character", "factor", "as.factor", "rep", "match"}

_SUMMARIES: dict[str, Callable[..., Any]] = {"sum": np.sum, "mean": np.mean, "median": np.median}
_SUMMARIES |= {"min": np.min, "max": np.max, "sd": lambda x: np.std(x, ddof=1)}
_ON_NUMBERS: dict[str, Callable[..., Any]] = {"+": operator.add, "-": operator.sub}
_ON_NUMBERS |= {"*": operator.mul, "/": operator.truediv, "max": max, "min": min}
_OF_ONE_NUMBER: dict[str, Callable[..., Any]] = {"abs": abs, "-": operator.neg}
_OF_ONE_NUMBER |= {"log": np.log, "exp": np.exp, "sqrt": np.sqrt}
_ON_ANY: dict[str, Callable[..., Any]] = {"==": operator.eq, "!=": operator.ne}
_ON_NUMBERS |= _ON_ANY | {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


def applied(name: str, dots: Dots) -> Any:
    values = [given.value for given in dots]
    is_unnamed = not any(given.key for given in dots)
    if is_unnamed and (quick := _on_scalars(name, values)) is not NotImplemented:
        return quick
    if (quick := _summary(name, dots)) is not NotImplemented:
        return quick
    shaped = next((x for x in values if isinstance(x, Table)), None)
    if shaped is None:
        return _on_vectors(name, dots)
    if name == "scale" or (name in OF_FRAMES and any(is_table(x, "frame") for x in values)):
        return _by_column(name, dots, next(x for x in values if is_table(x, "frame", "matrix")))
    if name == "diff" and shaped.kind == "matrix":
        columns = (_on_vectors(name, [Argument(None, x), *dots[1:]]) for x in shaped.each())
        return Table.of(columns, shaped.names, "matrix")
    takes_cells = name in _OF_A_MATRIX or name in evaluation.ROW_BY_ROW
    wide = (x for x in values if isinstance(x, Table) and len(x.columns) != 1)
    if name not in _OF_ALL_CELLS and any(x.kind != "matrix" or not takes_cells for x in wide):
        raise Refusal("takes vectors here, but received several columns")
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
    if not kinds <= {bool, int, float, str, NoneType}:
        return NotImplemented
    if name == "is.na" and len(values) == 1:
        return values[0] is None
    if name == "ifelse" and len(values) == 3 and isinstance(values[0], bool | None):
        return None if values[0] is None else values[1 if values[0] else 2]
    if name in ("&", "|", "!") and kinds == {bool}:
        return not values[0] if name == "!" else all(values) if name == "&" else any(values)
    if name in _ON_ANY and kinds == {str}:
        return _ON_ANY[name](*values)
    if name in _ON_NUMBERS and values[1:] and str not in kinds:
        return (
            None if None in values else scalar(reduce(_ON_NUMBERS[name], np.array(values, float)))
        )
    if name in _OF_ONE_NUMBER and len(values) == 1 and kinds <= {int, float}:
        return scalar(_OF_ONE_NUMBER[name](values[0]))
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
    rows = pd.DataFrame(index=range(2))  # with data, vectors may be longer than constants
    found = evaluation.Evaluator(rows, Groups.of([], len(rows)), context).value(node)
    if isinstance(found, Grouped):
        return with_names(found.values, None if found.names is None else list(found.names))
    items = Table.of((vector(tuple(x)) for x in found.as_lists()), None, "list")
    return rbind([Argument(None, x) for x in items.columns]) if found.is_matrix else items


def _for_evaluation(value: Any) -> Any:
    if isinstance(value, pd.Series):
        return value.dt.to_period("D") if value.name == PERIODS and kind(value) == "date" else value
    return vector(value) if isinstance(value, Table) else value if length(value) else None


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
