"""Least squares with two effects, with what it takes to predict other rows and to give errors."""

from __future__ import annotations

import numpy as np

from panelform.inference.least_squares import least_squares
from panelform.inference.triangular import column_norms
from panelform.panel import Factor
from panelform.panel.schur import schur_complement

_ROUNDING = 1e-6  # of a covariate's size


class TwoWayFit:
    """y = a[unit] + b[period] + x slopes + resid, by weighted least squares.

    `columns` holds y and then x. The effects are kept for each column on its own, so that a
    prediction or a contrast is a row of `net` columns, to which `outcome` applies the slopes.
    """

    def __init__(
        self, unit: Factor, period: Factor, columns: np.ndarray, weights: np.ndarray | None
    ) -> None:
        self.unit, self.period, self.weights = unit, period, weights
        self._schur = schur_complement(unit, [period], None, weights)
        self.unit_effects, self.period_effects = self._solve(
            unit.sums(columns, weights), period.sums(columns, weights)
        )
        net = self.net(unit.codes, period.codes, columns)
        scale = column_norms(columns[:, 1:], weights)
        self._fit = least_squares(net[:, 0], net[:, 1:], weights=weights, scale=scale)
        self.kept, self.dropped = self._fit.kept, sorted(self._fit.dropped)
        self.slopes = np.zeros(columns.shape[1] - 1)
        self.slopes[self.kept] = self._fit.coef
        self.resid = self.outcome(net)
        # Each dropped covariate as a combination of the kept ones, and its root mean square.
        lost = net[:, 1:][:, self.dropped] * np.sqrt(1.0 if weights is None else weights[:, None])
        self._aliases = self._fit.bread @ (self._fit.x.T @ lost)
        self._sizes = np.sqrt(np.mean(columns[:, 1:][:, self.dropped] ** 2, axis=0))

    @property
    def rank(self) -> int:
        """The parameters beside the unit effects."""
        return self._schur.rank + len(self.kept)

    def net(self, units: np.ndarray, periods: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Any rows' `columns`, less their effects."""
        return columns - self.unit_effects[units] - self.period_effects[periods]

    def outcome(self, net: np.ndarray) -> np.ndarray:
        return net[:, 0] - net[:, 1:] @ self.slopes

    def identifies(self, net: np.ndarray) -> np.ndarray:
        """Whether each row's `outcome` is the same whatever the dropped covariates' slopes are."""
        x = net[:, 1:]
        gaps = x[:, self.dropped] - x[:, self.kept] @ self._aliases
        return (np.abs(gaps) <= _ROUNDING * self._sizes).all(axis=1)

    def influence(
        self, clusters: Factor, on_units: np.ndarray, on_periods: np.ndarray, on_slopes: np.ndarray
    ) -> np.ndarray:
        """Each cluster's influence on sums of the effects of y and of the slopes.

        The sums' coefficients have a column for each sum. A row's weight in a sum is its own weight
        times a[unit] + b[period], where a and b solve the normal equations for those coefficients.
        """
        from scipy import sparse

        scores = self.resid if self.weights is None else self.resid * self.weights
        influence = self.slope_influence(clusters) @ on_slopes
        solved = self._solve(on_units, on_periods)
        for factor, effects in zip((self.unit, self.period), solved, strict=True):
            shape = clusters.n_levels, factor.n_levels
            influence += sparse.coo_array((scores, (clusters.codes, factor.codes)), shape) @ effects
        return influence

    def slope_influence(self, clusters: Factor) -> np.ndarray:
        """Clusters by covariates; zero for a dropped one."""
        influence = np.zeros((clusters.n_levels, len(self.slopes)))
        influence[:, self.kept] = clusters.sums(self._fit.scores()) @ self._fit.root.T
        return influence

    def _solve(self, by_unit: np.ndarray, by_period: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The effects whose weighted sums by unit and by period are these."""
        means = by_unit / self.unit.totals(self.weights)[:, None]
        spill = [self.period.sums(column[self.unit.codes], self.weights) for column in means.T]
        periods = self._schur.solve(by_period - np.column_stack(spill))
        return means - self._schur.swept_means(periods), periods
