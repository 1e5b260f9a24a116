"""Borusyak, Jaravel and Spiess (2024): predict the treated cells from the untreated ones."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from panelform.models.did.options import DidOptions
from panelform.models.did.sample import Method, Pieces, Sample
from panelform.panel import Factor
from panelform.treatment.two_way import TwoWayFit


class Imputation(Method):
    why_not_comparable = (
        "they need the slope of a covariate that the untreated cells cannot estimate"
    )

    def __init__(self, sample: Sample, options: DidOptions) -> None:
        super().__init__(sample, options)
        self.fit = self._fit_untreated(sample.columns[~sample.exposed])
        self.net = self.fit.net(sample.unit.codes, sample.period.codes, sample.columns)
        self.gaps = self.fit.outcome(self.net)  # from the predicted untreated outcome
        self.comparable = self.fit.identifies(self.net) | ~sample.exposed
        self.dropped_covariates, self.slopes = self.fit.dropped, self.fit.slopes

    def residuals(self, att: float) -> np.ndarray:
        return self.gaps - att * self.sample.timing.treated

    def estimate(self, pieces: Pieces, clusters: Factor) -> tuple[np.ndarray, np.ndarray]:
        sample, rows, piece = self.sample, pieces.rows, pieces.of_row
        weights, gaps = pieces.row_weight, self.gaps[rows]
        effects, exposed = piece.means(gaps, weights), sample.exposed[rows]
        # Effects cannot be told from noise, so the errors take each piece's as common (theorem 3).
        noise = gaps - piece.means(gaps, weights**2)[piece.codes]
        weights = np.where(exposed, weights, 0.0)
        group = Factor("", pieces.row_group, pd.RangeIndex(pieces.n_groups))
        influence = pieces.sums(clusters, weights * noise) - self.fit.influence(
            self._untreated(clusters),
            pieces.sums(sample.unit, weights),
            pieces.sums(sample.period, weights),
            group.sums(self.net[rows, 1:], weights).T,
        )
        if len(leads := np.unique(group.codes[~exposed])):
            values, influence[:, leads] = self._leads(pieces, leads, clusters)
            is_lead = np.isin(pieces.group, leads)
            effects[is_lead] = values[np.searchsorted(leads, pieces.group[is_lead])]
        return effects, influence

    def _leads(
        self, pieces: Pieces, leads: np.ndarray, clusters: Factor
    ) -> tuple[np.ndarray, np.ndarray]:
        """The coefficients of a dummy for each of these groups among the untreated rows (test 1).

        The latest lead comes first, so that of collinear dummies the earliest is dropped.
        """
        sample, n_covariates = self.sample, len(self.fit.slopes)
        groups = np.full(len(sample.exposed), -1)
        groups[pieces.rows] = pieces.row_group
        dummies = groups[~sample.exposed, None] == leads[::-1]
        fit = self._fit_untreated(np.hstack([sample.columns[~sample.exposed], dummies]))
        places = np.arange(n_covariates, n_covariates + len(leads))[::-1]
        values = np.where(np.isin(places, fit.kept), fit.slopes[places], np.nan)
        totals = np.bincount(pieces.group, pieces.weight)[leads]
        return values, fit.slope_influence(self._untreated(clusters))[:, places] * totals

    def _fit_untreated(self, columns: np.ndarray) -> TwoWayFit:
        sample, weights = self.sample, self.sample.timing.design.weights
        unit, period = self._untreated(sample.unit), self._untreated(sample.period)
        return TwoWayFit(
            unit, period, columns, None if weights is None else weights[~sample.exposed]
        )

    def _untreated(self, factor: Factor) -> Factor:
        """On the untreated rows, with all its levels."""
        return replace(factor, codes=factor.codes[~self.sample.exposed])
