"""The arrays of a fit by maximum likelihood."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from panelform.inference.least_squares import least_squares
from panelform.panel import Absorber, Effect


@dataclass(frozen=True, eq=False)
class Problem:
    """The index is `x @ b`, plus the effects of the unweighted `absorber`, plus `offset`."""

    y: np.ndarray
    x: np.ndarray
    names: tuple[str, ...]
    offset: np.ndarray
    weights: np.ndarray | None
    absorber: Absorber

    @property
    def effects(self) -> list[Effect]:
        return [Effect.of(factor) for factor in self.absorber.factors]

    def weighted(self, values: np.ndarray) -> np.ndarray:
        return values if self.weights is None else values * self.weights

    def total(self, values: np.ndarray) -> float:
        return float(values.sum() if self.weights is None else values @ self.weights)

    def take(self, rows: np.ndarray) -> Problem:
        weights = None if self.weights is None else self.weights[rows]
        x, absorber = self.x.T.take(rows, axis=1).T, self.absorber.take(rows, None)
        return Problem(self.y[rows], x, self.names, self.offset[rows], weights, absorber)

    def select(self, columns: list[int]) -> Problem:
        if len(columns) == len(self.names):
            return self
        return replace(self, x=self.x[:, columns], names=tuple(self.names[j] for j in columns))

    def with_coefficients(self, coef: np.ndarray) -> Problem:
        """The problem of the effects alone, with the terms held at `coef`."""
        return replace(self.select([]), offset=self.offset + self.x @ coef)

    def decompose(self, index: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
        """Coefficients and effects that give `index`, a column that they span.

        Those that the rows leave free take arbitrary values.
        """
        x, absorber, coef = self.x, self.absorber, np.zeros(len(self.names))
        scale = np.linalg.norm(x, axis=0)
        fit = least_squares(absorber.residualize(index), absorber.residualize(x), scale=scale)
        coef[fit.kept] = fit.coef
        return coef, absorber.effects(index - x @ coef)
