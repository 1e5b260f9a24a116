"""A tall matrix whose dummies and group means are kept as one row for each group."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from panelform.limits import check_memory
from panelform.panel import Effect, Factor
from panelform.panel.effect import cross_products

LEAST_CELLS = 500_000  # in the grouped columns; with fewer, a plain array is quicker


@dataclass(frozen=True, eq=False)
class GroupedColumns(NDArrayOperatorsMixin):
    """Row i is `row_scale[i] * (plain[i] @ placement + sum of table[its group in factor])`.

    Least squares and the usual covariances read it a block of rows or a column at a time. Any
    other use gets the full array, so it can stand wherever a matrix is read.
    """

    plain: np.ndarray
    placement: np.ndarray  # zeros and ones: which column each plain one is
    tables: Mapping[Factor, np.ndarray]
    row_scale: np.ndarray | None = None
    ndim = 2

    @classmethod
    def of(cls, columns: Any) -> GroupedColumns:
        return columns if isinstance(columns, cls) else cls(columns, np.eye(columns.shape[1]), {})

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.plain), self.placement.shape[1]

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1]

    def __len__(self) -> int:
        return len(self.plain)

    # New matrices

    def appended(self, factor: Factor, table: np.ndarray) -> GroupedColumns:
        """With the further columns `table[factor.codes]`."""
        width, more = self.shape[1], table.shape[1]
        widened = self.mixed(np.eye(width, width + more))
        return widened.plus(factor, np.pad(table, ((0, 0), (width, 0))))

    def plus(self, factor: Factor, table: np.ndarray) -> GroupedColumns:
        total = np.ascontiguousarray(self.tables.get(factor, 0.0) + table)
        return replace(self, tables={**self.tables, factor: total})

    def mixed(self, matrix: np.ndarray) -> GroupedColumns:
        """`self @ matrix`, still grouped."""
        tables = {factor: table @ matrix for factor, table in self.tables.items()}
        return replace(self, placement=self.placement @ matrix, tables=tables)

    def scaled(self, row_scale: np.ndarray) -> GroupedColumns:
        earlier = 1.0 if self.row_scale is None else self.row_scale
        return replace(self, row_scale=earlier * row_scale)

    def sums(self, group: Factor, weights: np.ndarray | None) -> np.ndarray:
        """Each group's weighted sum of the rows."""
        if self.row_scale is not None:
            weights = self.row_scale * (1.0 if weights is None else weights)
        sums = group.sums(self.plain, weights) @ self.placement
        for factor, table in self.tables.items():
            sums += (
                cross_products(Effect.of(group), Effect.of(factor), weights, dense=False) @ table
            )
        return sums

    def means(self, group: Factor, weights: np.ndarray | None) -> np.ndarray:
        """The group's own table is added last, so that demeaning clears it exactly."""
        others = {factor: table for factor, table in self.tables.items() if factor is not group}
        sums = replace(self, tables=others).sums(group, weights)
        return sums / group.totals(weights)[:, None] + self.tables.get(group, 0.0)

    # As an array

    def __getitem__(self, key: Any) -> Any:
        if not isinstance(key, tuple):
            return self._product(key, None)
        rows, columns = key
        if not (isinstance(rows, slice) and rows == slice(None)):
            return np.asarray(self)[key]
        chosen = np.eye(self.shape[1])[:, columns]
        return self @ chosen if chosen.ndim == 1 else self.mixed(chosen)

    def __matmul__(self, other: Any) -> Any:
        return self._product(slice(None), np.asarray(other))

    def _product(self, rows: slice | Sequence[int], right: np.ndarray | None) -> np.ndarray:
        values = self.plain[rows] @ (self.placement if right is None else self.placement @ right)
        for factor, table in self.tables.items():
            values += (table if right is None else table @ right).take(factor.codes[rows], axis=0)
        return values if self.row_scale is None else (values.T * self.row_scale[rows]).T

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        what = f"{self.shape[1]:,} terms, dummies and means on {len(self):,} rows"
        check_memory(2 * self.size, what, "Use a within fit, which forms no dummies.")
        values = np.empty(self.shape, order="F")
        for start in range(0, len(self), 2**13):
            values[start : start + 2**13] = self[start : start + 2**13]
        return values

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        arrays = (np.asarray(v) if isinstance(v, GroupedColumns) else v for v in inputs)
        return getattr(ufunc, method)(*arrays, **options)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or not hasattr(np.ndarray, name):
            raise AttributeError(name)
        return getattr(np.asarray(self), name)
