"""Callaway and Sant'Anna (2021): each cohort's change since its base period, less the controls'."""

from __future__ import annotations

from contextlib import suppress
from functools import cached_property

import numpy as np

from panelform.errors import listing, warn
from panelform.inference.least_squares import least_squares
from panelform.inference.triangular import column_norms
from panelform.models.did.options import DidOptions
from panelform.models.did.sample import Method, Pieces, Sample
from panelform.models.did.two_groups import NO_OVERLAP, NoComparisonError, TwoGroups
from panelform.panel import Factor


class CallawaySantAnna(Method):
    has_random_shares = True
    why_not_comparable = (
        "their unit has no outcome in its cohort's base period, the last before adoption "
        '(method="imputation" uses any untreated period)'
    )
    why_no_effect = (
        "no control is seen both in their period and in the base period, or the covariates do not "
        f"overlap (a propensity score reaches {NO_OVERLAP}, or the controls are too few or too "
        "alike for the outcome regression)"
    )

    def __init__(self, sample: Sample, options: DidOptions) -> None:
        super().__init__(sample, options)
        self.has_reference = options.base_period == "universal"
        self.base = sample.bases[sample.cohort]  # for each row
        if not self.has_reference:
            np.subtract(sample.period.codes, 1, out=self.base, where=~sample.timing.treated)
        self.comparable = self.base >= 0
        if not sample.is_balanced:
            self.comparable &= np.isin(sample.cell - sample.period.codes + self.base, sample.cell)
        if (x := sample.columns[:, 1:]).shape[1]:
            fit = least_squares(
                sample.columns[:, 0], sample.period.demean(x), scale=column_norms(x)
            )
            self.dropped_covariates = sorted(fit.dropped)

    def estimate(self, pieces: Pieces, clusters: Factor) -> tuple[np.ndarray, np.ndarray]:
        sample = self.sample
        is_dense = sample.unit.n_levels * len(sample.steps) <= 4 * len(sample.cell)
        if is_dense and sample.columns.shape[1] == 1 and not sample.is_repeated:
            return self._by_means(pieces, clusters)
        return self._by_piece(pieces, clusters)

    def _by_piece(self, pieces: Pieces, clusters: Factor) -> tuple[np.ndarray, np.ndarray]:
        effects = np.full(len(pieces.weight), np.nan)
        influence = np.zeros((pieces.n_groups, clusters.n_levels))
        models: list[TwoGroups] = []
        for piece, members in enumerate(_members(pieces.of_row)):
            with suppress(NoComparisonError):
                rows, found = self._compare(pieces.rows[members], models)
                by_cluster = np.bincount(clusters.codes[rows], found[1:], clusters.n_levels)
                influence[pieces.group[piece]] += pieces.weight[piece] * by_cluster
                effects[piece] = found[0]
        return effects, influence.T

    def _by_means(self, pieces: Pieces, clusters: Factor) -> tuple[np.ndarray, np.ndarray]:
        """The same for a panel without covariates, where all the treated take one pass."""
        sample, rows, piece = self.sample, pieces.rows, pieces.of_row
        (y, weights, place, firsts), bases = self._grids, self.base[rows]
        change = sample.columns[:, 0][rows] - y.take(
            bases * len(place) + place[sample.unit.codes[rows]]
        )
        means = piece.sums(change, pieces.row_weight) / pieces.weight
        effects, by_unit = means.copy(), np.zeros((pieces.n_groups, len(place)))
        for k, base in enumerate(piece.first(bases)):
            period, cohort = pieces.period[k], pieces.cohort[k]
            start = firsts[self._first_controls(max(period, base))]
            shares = weights[period, start:] * (weights[base, start:] > 0)
            shares[slice(*(firsts[cohort : cohort + 2] - start).clip(0))] = 0  # its own cohort
            if not (total := shares.sum()):
                effects[k] = np.nan
                continue
            changes = y[period, start:] - y[base, start:]
            effects[k] -= (mean := shares @ changes / total)
            by_unit[pieces.group[k], start:] -= pieces.weight[k] / total * shares * (changes - mean)
        change -= means[piece.codes]
        if (unknown := np.isnan(effects)).any():
            change[unknown[piece.codes]] = 0.0
        influence = pieces.sums(sample.unit, pieces.row_weight * change)
        influence += by_unit.take(place, axis=1).T
        if clusters is not sample.unit:
            of_unit = Factor("", sample.unit.first(clusters.codes), clusters.levels)
            influence = of_unit.sums(influence)
        return effects, influence

    @cached_property
    def _grids(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Outcomes and weights as periods by units, with the units sorted by cohort; each unit's
        place there; and where each cohort begins."""
        sample = self.sample
        order = np.argsort(
            sample.unit_cohort.astype(np.min_scalar_type(sample.never)), kind="stable"
        )
        place = np.empty_like(order)
        place[order] = np.arange(len(order))
        y, given = np.zeros((len(sample.steps), len(place))), sample.timing.design.weights
        weights = np.zeros(y.shape, dtype=bool if given is None else float)
        cells = place[sample.unit.codes]
        cells += sample.period.codes * len(place)
        y.ravel()[cells] = sample.columns[:, 0]
        weights.ravel()[cells] = True if given is None else given
        return y, weights, place, np.append(0, np.cumsum(np.bincount(sample.unit_cohort)))

    @cached_property
    def _rows_in(self) -> list[np.ndarray]:
        return _members(self.sample.period)

    def notes(self) -> tuple[str, ...]:
        """Without a propensity score, nothing else would tell of a lack of overlap."""
        sample, apart = self.sample, set[int]()
        x, treated = sample.columns[:, 1:], sample.timing.treated
        if self.options.estimation_method != "reg" or not x.shape[1]:
            return ()
        for cohort in np.unique(sample.cohort[treated]):
            rows = self._rows_in[sample.bases[cohort]]
            own = x[rows[sample.cohort[rows] == cohort]]
            others = x[rows[self._are_controls(rows, cohort, sample.bases[cohort])]]
            beyond = (own.min(axis=0) > others.max(axis=0)) | (own.max(axis=0) < others.min(axis=0))
            apart.update(np.flatnonzero(beyond))
        if not apart:
            return ()
        names = listing(sample.timing.covariates.names[j] for j in sorted(apart))
        message = (
            f"There is no overlap in {names}: a whole cohort lies beyond the controls' range, so "
            "its effects rest on extrapolating the outcome regression."
        )
        return (warn(message),)

    def _compare(self, own: np.ndarray, models: list[TwoGroups]) -> tuple[np.ndarray, np.ndarray]:
        """The rows that one piece's effect rests on, and that effect with their influence.

        Only units seen in both periods count, so that their levels cancel. `models` keeps the last
        piece's propensity score, since a cohort's next period can often use it again.
        """
        sample, unit, y = self.sample, self.sample.unit.codes, self.sample.columns[:, 0]
        period, base = sample.period.codes[own[0]], self.base[own[0]]
        at_base = np.full(sample.unit.n_levels, -1)
        at_base[unit[self._rows_in[base]]] = self._rows_in[base]
        controls = self._rows_in[period]
        controls = controls[self._are_controls(controls, sample.cohort[own[0]], max(period, base))]
        controls = controls[at_base[unit[controls]] >= 0]
        if not len(controls):
            raise NoComparisonError
        rows = np.concatenate([own, controls])
        if sample.is_repeated:
            earlier = self._rows_in[base]
            rows = np.concatenate([rows, earlier[np.isin(unit[earlier], unit[rows])]])
            groups = self._groups(rows, rows, sample.cohort[own[0]], models)
            later = sample.period.codes[rows] == period
            return rows, groups.cross_sections(y[rows], later, sample.unit.take(rows))
        partners = at_base[unit[rows]]
        # Covariates come from the earlier period, before treatment can have moved them.
        groups = self._groups(
            rows, partners if base < period else rows, sample.cohort[own[0]], models
        )
        return rows, groups.panel(y[rows] - y[partners])

    def _groups(
        self, rows: np.ndarray, covariate_rows: np.ndarray, cohort: int, models: list[TwoGroups]
    ) -> TwoGroups:
        sample = self.sample
        given = (
            sample.cohort[rows] == cohort,
            sample.columns[covariate_rows, 1:],
            sample.weights[rows],
        )
        if not models or not all(map(np.array_equal, given, models[0].given)):
            models[:] = [TwoGroups(*given, self.options.estimation_method)]
        return models[0]

    def _are_controls(self, rows: np.ndarray, cohort: int, period: int) -> np.ndarray:
        """Whether these rows' units can be controls for a cohort up to a period."""
        cohorts = self.sample.cohort[rows]
        return (cohorts >= self._first_controls(period)) & (cohorts != cohort)

    def _first_controls(self, period: int) -> int:
        """The earliest cohort that can be a control up to a period."""
        if self.options.control_group == "never_treated":
            return self.sample.never
        return int(np.searchsorted(self.sample.starts, self.sample.steps[period], side="right"))


def _members(factor: Factor) -> list[np.ndarray]:
    """The rows of each level."""
    small = factor.codes.astype(np.min_scalar_type(factor.n_levels))  # which sorts in linear time
    return np.split(np.argsort(small, kind="stable"), np.cumsum(factor.counts))[:-1]
