"""A matrix with named columns."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

INTERCEPT = "Intercept"


@dataclass(frozen=True, eq=False)
class Block:
    """A matrix of regressors or instruments.

    Attributes
    ----------
    values : ndarray
        Rows by columns, column-major.
    names : tuple of str
        Each column's coefficient name, such as `region[T.west]`.
    terms : tuple of str
        The formula's term that each column comes from, such as `region`.
    endogenous : ndarray of bool
        Whether each column is instrumented.
    """

    values: np.ndarray
    names: tuple[str, ...]
    terms: tuple[str, ...]
    endogenous: np.ndarray

    @property
    def n_columns(self) -> int:
        return len(self.names)

    @property
    def has_intercept(self) -> bool:
        """The intercept, when there is one, is the first column."""
        return self.terms[:1] == (INTERCEPT,)

    def select(self, columns: np.ndarray | Sequence[int] | slice) -> Block:
        """Some of the columns, by position or by mask."""
        positions = np.arange(self.n_columns)[columns]
        names, terms = (tuple(texts[j] for j in positions) for texts in (self.names, self.terms))
        values = self.values[:, columns if isinstance(columns, slice) else positions]
        return Block(values, names, terms, self.endogenous[positions])

    def without_intercept(self) -> Block:
        return self.select(slice(1, None)) if self.has_intercept else self

    def take(self, rows: np.ndarray) -> Block:
        return replace(self, values=self.values.T.take(rows, axis=1).T)
