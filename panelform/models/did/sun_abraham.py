"""Sun and Abraham (2021): a regression with an effect for each cohort and period.

A dummy for each cohort and event time, beside unit and period effects, spans the same columns as
unit effects and cohort-by-period effects. The dummies' coefficients are double differences of the
latter, so no dummy is ever formed.
"""

from __future__ import annotations

import numpy as np

from panelform.models.did.options import DidOptions
from panelform.models.did.sample import Method, Pieces, Sample
from panelform.panel import Factor
from panelform.treatment.timing import linked_parts
from panelform.treatment.two_way import TwoWayFit


class SunAbraham(Method):
    why_no_effect = (
        "the regression does not link their period with the cohort's base period, in the cohort or "
        "among the never treated, or a covariate is collinear with their dummy"
    )

    def __init__(self, sample: Sample, options: DidOptions) -> None:
        super().__init__(sample, options)
        self.keys = self._key(sample.cohort, sample.period.codes)
        self.fit = self._fit(self.keys)
        self.has_reference, self.n_parameters = True, self.fit.rank + 1
        self.dropped_covariates, self.slopes = self.fit.dropped, self.fit.slopes

    def residuals(self, att: float) -> np.ndarray:
        return self.fit.resid

    def estimate(self, pieces: Pieces, clusters: Factor) -> tuple[np.ndarray, np.ndarray]:
        sample, fit, own = self.sample, self.fit, self._key(pieces.cohort, pieces.period)
        if len(np.unique(own)) < len(own):  # groups split a cohort's period: each gets its effect
            keys, own = self.keys.copy(), self.keys.max() + 1 + np.arange(len(own))
            keys[pieces.rows] = own[pieces.of_row.codes]
            fit = self._fit(keys)
        base = sample.bases[pieces.cohort]
        corners = [own, self._key(pieces.cohort, base)]
        corners += [self._key(sample.never, pieces.period), self._key(sample.never, base)]
        cells = np.array([fit.period.levels.get_indexer(corner) for corner in corners])
        signs = np.array([1.0, -1.0, -1.0, 1.0])
        net = np.tensordot(signs, fit.period_effects[cells], 1)
        part = _linked_cells(fit)[cells]
        known = (cells >= 0).all(axis=0) & (part[0] == part[1]) & (part[2] == part[3])
        known &= fit.identifies(net)
        weight = np.where(known, pieces.weight, 0.0)
        on_cells = np.zeros((fit.period.n_levels, pieces.n_groups))
        np.add.at(on_cells, (cells, pieces.group), signs[:, None] * weight)
        on_units = np.zeros((sample.unit.n_levels, pieces.n_groups))
        on_slopes = -fit.period_effects[:, 1:].T @ on_cells
        influence = fit.influence(clusters, on_units, on_cells, on_slopes)
        return np.where(known, fit.outcome(net), np.nan), influence

    def _key(self, cohort: np.ndarray | int, period: np.ndarray) -> np.ndarray:
        return cohort * len(self.sample.steps) + period

    def _fit(self, keys: np.ndarray) -> TwoWayFit:
        sample, cells = self.sample, Factor.from_codes("", keys)
        return TwoWayFit(sample.unit, cells, sample.columns, sample.timing.design.weights)


def _linked_cells(fit: TwoWayFit) -> np.ndarray:
    """A label for each cohort-by-period effect; two can be compared if their labels are equal."""
    shape = fit.unit.n_levels, fit.period.n_levels
    return linked_parts(fit.unit.codes, fit.period.codes, shape)[1]
