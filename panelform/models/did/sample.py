"""The rows by cohort and period, and the pieces in which their effects are estimated."""

from __future__ import annotations

from dataclasses import replace
from typing import ClassVar

import numpy as np

from panelform.errors import DataError, counted
from panelform.models.did.options import DidOptions
from panelform.panel import Factor
from panelform.treatment.timing import Timing, identified


class Sample:
    """A timing as arrays, with an entry for each row unless said otherwise.

    A row is `exposed` if it is treated or may anticipate treatment. The last `cohort` holds the
    units that no period of the fit exposes: the never treated.
    """

    def __init__(self, timing: Timing, anticipation: int) -> None:
        self.timing, self.unit, self.weights = timing, timing.design.unit, timing.weights
        self.columns = np.vstack([timing.design.y, timing.covariates.values.T]).T
        self.period = Factor.from_codes("", timing.steps)
        self.steps = self.period.levels.to_numpy()  # of each period
        self.exposed = timing.event_time >= -anticipation
        # An unknown onset is infinite, so a unit's earliest is the right one.
        starts = np.full(self.unit.n_levels, self.steps[-1] + 1.0)
        np.minimum.at(starts, self.unit.codes, timing.onset - anticipation)
        self.starts, of_unit = np.unique(starts, return_inverse=True)  # of each cohort's exposure
        self.cohort, self.never = of_unit[self.unit.codes], len(self.starts) - 1
        # Each cohort's base period: its last before exposure that the never treated have too.
        seen = np.zeros((len(self.starts), len(self.steps)), dtype=int)
        seen[self.cohort[~self.exposed], self.period.codes[~self.exposed]] = 1
        preference = seen * (1 + seen[self.never])
        self.bases = len(self.steps) - 1 - preference[:, ::-1].argmax(axis=1)
        self.cell = Factor.from_codes("", self.unit.codes * len(self.steps) + self.period.codes)
        self.is_repeated = self.cell.n_levels < len(self.cell)


def with_anticipation(timing: Timing, periods: int) -> Timing:
    """Drop the rows that lose their comparison when the `periods` before adoption cannot serve."""
    if not periods:
        return timing
    exposed = timing.event_time >= -periods
    is_seen_before = timing.design.unit.sums(~exposed) > 0
    if is_seen_before[timing.design.unit.codes[timing.treated]].any():
        kept = identified(replace(timing, treated=exposed))
        if (treated := kept.event_time >= 0).any():
            return replace(kept, treated=treated)
    raise DataError(
        f"No treated cell has a comparison once the {counted(periods, 'period')} before each "
        "adoption cannot serve. Pass a smaller anticipation=."
    )


class Pieces:
    """Some `rows`, sorted into pieces: those of one group, one cohort and one period.

    `group`, `cohort`, `period` and `weight` have an entry for each piece.
    """

    def __init__(self, sample: Sample, groups: np.ndarray, n_groups: int) -> None:
        self.rows, self.n_groups = np.flatnonzero(groups >= 0), n_groups
        shape = len(sample.starts), len(sample.steps), n_groups
        keys = sample.cohort[self.rows], sample.period.codes[self.rows], groups[self.rows]
        self.of_row = Factor.from_codes("", np.ravel_multi_index(keys, shape))
        self.cohort, self.period, self.group = np.unravel_index(self.of_row.levels, shape)
        self.weight = self.of_row.sums(sample.weights[self.rows])

    def sums(self, factor: Factor, values: np.ndarray) -> np.ndarray:
        """Levels of a `factor` of the sample by groups: the sums of `values`, one for each row."""
        keys = factor.codes[self.rows] * self.n_groups + self.group[self.of_row.codes]
        sums = np.bincount(keys, values, factor.n_levels * self.n_groups)
        return sums.reshape(-1, self.n_groups).astype(float, copy=False)


class Method:
    """An estimator of the pieces' effects."""

    # Whether its errors allow for chance in the cohorts' sizes, by which effects are averaged.
    has_random_shares: ClassVar[bool] = False
    # Why a row is not `comparable`, and why a piece has no effect, to follow "because".
    why_not_comparable: ClassVar[str] = ""
    why_no_effect: ClassVar[str] = ""

    def __init__(self, sample: Sample, options: DidOptions) -> None:
        self.sample, self.options = sample, options
        self.comparable = np.ones(len(sample.exposed), dtype=bool)
        self.has_reference = False  # whether the base period's effect is zero by definition
        self.dropped_covariates: list[int] = []
        self.slopes: np.ndarray | None = None
        self.n_parameters = 0  # that the small-sample factor counts

    def estimate(self, pieces: Pieces, clusters: Factor) -> tuple[np.ndarray, np.ndarray]:
        """Each piece's effect, or NaN; and each cluster's influence on each group's weighted sum
        of its other effects."""
        raise NotImplementedError

    def residuals(self, att: float) -> np.ndarray:
        """NaN if the method fits no model of the outcome's level."""
        return np.full(len(self.comparable), np.nan)

    def notes(self) -> tuple[str, ...]:
        return ()
