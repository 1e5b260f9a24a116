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
        y, x = timing.design.y, timing.covariates.values
        self.columns = np.vstack([y, x.T]).T if x.shape[1] else y[:, None]
        self.period = Factor.from_codes("", timing.steps)
        self.steps = self.period.levels.to_numpy()  # of each period
        self.exposed = timing.event_time >= -anticipation
        # A unit starts with its earliest onset, or one step after the end.
        starts = np.full(self.unit.n_levels, self.steps[-1] + 1.0 + anticipation)
        np.minimum.at(starts, self.unit.codes, timing.onset)
        cohort = Factor.from_codes("", starts - anticipation)
        self.starts = cohort.levels.to_numpy()  # of each cohort's exposure
        self.unit_cohort, self.never = cohort.codes, cohort.n_levels - 1
        self.cohort = self.unit_cohort[self.unit.codes]
        # Each cohort's base period: its last before exposure that the never treated have too.
        shape = len(self.starts), len(self.steps)
        self.cohort_period = self.cohort * shape[1] + self.period.codes
        seen = np.bincount(self.cohort_period, minlength=np.prod(shape))
        seen = (seen.reshape(shape) > 0) & (self.steps < self.starts[:, None])
        preference = seen * (1 + seen[self.never])
        self.bases = len(self.steps) - 1 - preference[:, ::-1].argmax(axis=1)
        self.cell = self.unit.codes * len(self.steps) + self.period.codes
        self.is_repeated = _repeats(self.cell, timing)
        self.is_balanced = not self.is_repeated and len(self.cell) == shape[1] * self.unit.n_levels


def _repeats(cells: np.ndarray, timing: Timing) -> bool:
    """Repeated cross-sections have several rows in most cells. A few repeats are a mistake."""
    is_sparse = cells.max() > 4 * len(cells)
    counts = Factor.from_codes("", cells).counts if is_sparse else np.bincount(cells)
    n_repeated = np.count_nonzero(counts > 1)
    if 0 < 2 * n_repeated <= np.count_nonzero(counts):
        timing.design.panel.checked()
    return bool(n_repeated)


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

    def __init__(self, sample: Sample, rows: np.ndarray, groups: np.ndarray, n_groups: int) -> None:
        self.rows, self.n_groups = rows, n_groups
        shape = len(sample.starts), len(sample.steps), n_groups
        self.row_group, self.row_weight = groups[rows], sample.weights[rows]
        self.of_row = Factor.from_codes("", sample.cohort_period[rows] * n_groups + self.row_group)
        self.cohort, self.period, self.group = np.unravel_index(self.of_row.levels, shape)
        self.weight = self.of_row.sums(self.row_weight)
        self._keys: dict[Factor, np.ndarray] = {}

    def sums(self, factor: Factor, values: np.ndarray) -> np.ndarray:
        """Levels of a `factor` of the sample by groups: the sums of `values`, one for each row."""
        if factor not in self._keys:
            self._keys[factor] = self.row_group * factor.n_levels + factor.codes[self.rows]
        sums = np.bincount(self._keys[factor], values, factor.n_levels * self.n_groups)
        return sums.reshape(self.n_groups, -1).T.astype(float, copy=False)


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
