"""Functions of matrices of numbers."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from panelform.compat.r.expressions.vectors import as_number, kind
from panelform.compat.r.frames.building import as_matrix, labelled
from panelform.compat.r.frames.cellwise import applied
from panelform.compat.r.frames.values import (
    NULL,
    Argument,
    Table,
    check_size,
    grid,
    is_null,
    joined,
    texts_of,
    vector,
    with_names,
)
from panelform.formula.values import Refusal


def _numbers(value: Any) -> np.ndarray:
    table = as_matrix(value)
    if kind(cells := vector(table)) == "text":
        raise Refusal("needs numbers, but received text")
    return as_number(cells).to_numpy().reshape(len(table.columns), len(table.labels)).T


def _matrix(cells: np.ndarray, rows: list[str] | None, names: list[str] | None) -> Table:
    return labelled(Table.of(map(pd.Series, cells.T), names, "matrix"), rows)


def _product(x: Any, y: Any) -> Table:
    left, right = _numbers(x), _numbers(y)
    if left.shape[1] != len(right):  # a vector stands as a row where that fits
        left, right = (left, right.T) if isinstance(x, Table) else (left.T, right)
    check_size(len(left) * right.shape[1])
    rows = texts_of(x.labels) if isinstance(x, Table) else None
    return _matrix(left @ right, rows, y.names if isinstance(y, Table) else None)


def _cross_product(x: Any, y: Any = NULL) -> Table:
    y = x if is_null(y) else y
    return _matrix(_numbers(x).T @ _numbers(y), as_matrix(x).names, as_matrix(y).names)


def _solve(a: Any, b: Any = NULL) -> Any:
    cells, table = _numbers(a), as_matrix(a)
    if np.linalg.cond(cells, 1) > 1 / np.finfo(float).eps:
        raise Refusal("has a singular matrix, and R would stop here too")
    inverse = _matrix(np.linalg.inv(cells), table.names, texts_of(table.labels))
    if is_null(b):
        return inverse
    found = _product(inverse, b)
    return found if isinstance(b, Table) else with_names(vector(found), table.names)


def _totals(axis: int, is_mean: bool) -> Callable[..., pd.Series]:
    def total(x: Any, na_rm: Any = False) -> pd.Series:
        cells = pd.DataFrame(_numbers(grid(x)))
        found = (cells.mean if is_mean else cells.sum)(axis=axis, skipna=bool(na_rm))
        return with_names(found, texts_of(x.labels) if axis else x.names)

    return total


def _association(name: str) -> Callable[..., Any]:
    """cor() and cov(), of each column with each."""

    def table(x: Any, y: Any = NULL, use: Any = "everything", method: Any = "pearson") -> Any:
        sides = [as_matrix(x), as_matrix(x if is_null(y) else y)]
        if "complete.obs".startswith(use) or use == "na.or.complete":
            known = np.all([column.notna() for side in sides for column in side.columns], axis=0)
            sides = [side.rows(np.flatnonzero(known)) for side in sides]
        options = [Argument("use", use)]
        options += [Argument("method", method)] if method != "pearson" else []
        left, right = ([Argument(None, column) for column in side.each()] for side in sides)
        columns = [joined(vector(applied(name, [a, b, *options])) for a in left) for b in right]
        if not isinstance(x, Table) and not isinstance(y, Table):
            return columns[0]
        return labelled(Table.of(columns, sides[1].names, "matrix"), sides[0].names)

    return table


def _max_col(m: Any, ties_method: Any = "random") -> pd.Series:
    cells = _numbers(m)
    is_top = cells == cells.max(axis=1, keepdims=True)
    if ties_method == "random" and (is_top.sum(axis=1) > 1).any():
        raise Refusal("would break ties at random; give ties.method=")
    last = cells.shape[1] - is_top[:, ::-1].argmax(axis=1)
    found = last if ties_method == "last" else is_top.argmax(axis=1) + 1
    return pd.Series(found).where(is_top.any(axis=1))


FUNCTIONS: dict[str, Callable[..., Any]] = {
    "%*%": _product,
    "crossprod": _cross_product,
    "solve": _solve,
    "colSums": _totals(0, is_mean=False),
    "colMeans": _totals(0, is_mean=True),
    "rowSums": _totals(1, is_mean=False),
    "rowMeans": _totals(1, is_mean=True),
    **{name: _association(name) for name in ("cor", "cov")},
    "max.col": _max_col,
}
