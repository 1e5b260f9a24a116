"""The squared error that a learner on levels minimises: |A (target - f)|^2."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from panelform.learn.transform import Transform, changes_within, has_slope
from panelform.panel import Absorber
from panelform.panel.schur import dummies

_MOST_DENSE_CELLS = 30_000_000
_MOST_DENSE_LEVELS = 200


class Loss:
    """The operator A: the transform, times the root of the weights.

    Learners apply it thousands of times to wide blocks, so it works in single precision on whole
    matrices. With `demean_runs`, a differenced equation is learned by demeaning each unbroken run
    instead, which is its GLS form when the errors in levels are serially uncorrelated.
    """

    def __init__(self, transform: Transform, demean_runs: bool = False) -> None:
        self._differences = None if demean_runs else transform.differences
        self._unit, trend = transform.unit, None
        if transform.differences is not None:
            self._unit, place = transform.runs()
            trend = place if transform.trend else None
        n_rows = len(self._unit)
        weights = transform.weights if self._differences is None else self._differences.weights
        if weights is None:
            weights = np.ones(n_rows if self._differences is None else len(transform.rows))
        weights = weights / weights.mean()
        self._root = np.sqrt(weights)
        self._root32 = None if transform.weights is None else _single(self._root[:, None])

        if self._differences is None:
            share = weights / self._unit.totals(weights)[self._unit.codes]
            entries = (_single(share), (self._unit.codes, np.arange(n_rows)))
            self._sweep = sparse.csr_array(entries, shape=(self._unit.n_levels, n_rows))
            self.curvature = _single(weights * (1 - share))  # the diagonal of A'A
            extra = None if trend is None else sparse.csr_array(trend[:, None])
            self._absorber = Absorber([self._unit, *transform.effects], weights, extra)
        else:
            rows = sparse.eye_array(n_rows, dtype=np.float32, format="csr")
            self._sweep = rows[self._differences.current] - rows[self._differences.previous]
            self._spread = self._sweep.T.tocsr()
            self.curvature = _single(abs(self._spread) @ weights)
            self._absorber = transform.absorber
        self.df = max(len(weights) - self._absorber.rank, 1)
        self._basis = self._effects_basis(transform, trend)

    def exact(self, levels: np.ndarray) -> np.ndarray:
        """A times each column, in double precision: for targets, whose effects may be huge."""
        if self._differences is not None:
            levels = self._differences.apply(levels)
        return self._absorber.residualize(levels) * self._root[:, None]

    def forward(self, levels: np.ndarray) -> np.ndarray:
        """A times each column."""
        if self._basis is None:
            return _single(self.exact(levels))
        swept = self._remove_units(_single(levels))
        if self._basis.shape[1]:
            swept -= self._basis @ (self._basis.T @ swept)
        return swept

    def back(self, residuals: np.ndarray) -> np.ndarray:
        """A' times each column of residuals: the direction of steepest descent, in levels."""
        weighted = residuals if self._root32 is None else residuals * self._root32
        return weighted if self._differences is None else self._spread @ weighted

    def _remove_units(self, levels: np.ndarray) -> np.ndarray:
        swept = self._sweep @ levels
        if self._differences is None:
            swept = swept.take(self._unit.codes, axis=0)
            np.subtract(levels, swept, out=swept)
        if self._root32 is not None:
            swept *= self._root32
        return swept

    def _effects_basis(self, transform: Transform, trend: np.ndarray | None) -> np.ndarray | None:
        """Orthonormal columns for the further effects, or None when there are too many."""
        effects = [e for e in transform.effects if changes_within(e, self._unit)]
        n_rows, n_levels = len(self._unit), sum(effect.n_levels for effect in effects)
        if n_levels > _MOST_DENSE_LEVELS or n_levels * n_rows > _MOST_DENSE_CELLS:
            return None
        if any(map(has_slope, effects)):  # their columns may be too alike for single precision
            return None
        blocks = [dummies(effect).toarray() for effect in effects]
        blocks.append(np.empty((n_rows, 0)) if trend is None else trend[:, None] / trend.max())
        swept = self._remove_units(_single(np.hstack(blocks))).astype(float)
        values, vectors = np.linalg.eigh(swept.T @ swept)
        kept = values > 1e-9 * max(values.max(initial=0), 1)
        return _single(swept @ (vectors[:, kept] / np.sqrt(values[kept])))


def _single(values: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(values, dtype=np.float32)
