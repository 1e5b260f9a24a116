"""The panel as units by periods, and each cohort's fit against the never treated."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from panelform.errors import DataError
from panelform.panel import Factor
from panelform.treatment.synthetic import Weights, synthetic_weights
from panelform.treatment.timing import Timing
from panelform.treatment.two_way import TwoWayFit


class Cohort(NamedTuple):
    units: np.ndarray
    start: int
    end: int
    weights: Weights


class Fit(NamedTuple):
    y: np.ndarray  # less the covariates' part
    gaps: np.ndarray  # from the counterfactual; zero in the controls' rows
    cohorts: list[Cohort]

    def all_gaps(self, is_control: np.ndarray) -> np.ndarray:
        """`gaps`, with the controls' own under the last cohort's weights."""
        gaps, controls = self.gaps.copy(), self.y[is_control]
        gaps[is_control] = self.cohorts[-1].weights.gaps(controls, controls)
        return gaps


@dataclass(frozen=True, eq=False)
class Paths:
    """A unit is treated from column `start` to before `end`, and is not used after that.

    A control's `start` and `end` are both the number of periods.
    """

    columns: np.ndarray  # y and then the covariates, each units by periods
    start: np.ndarray
    end: np.ndarray
    differences: bool  # false for the synthetic control

    @classmethod
    def of(cls, timing: Timing, differences: bool) -> Paths:
        columns = timing.grid(np.vstack([timing.design.y, timing.covariates.values.T]))
        start, end = (timing.grid(rows).sum(axis=1) for rows in (~timing.treated, timing.treated))
        return cls(columns, start, start + end, differences)

    @property
    def is_control(self) -> np.ndarray:
        return self.start == self.columns.shape[2]

    def take(self, units: np.ndarray, roles: np.ndarray) -> Paths:
        """These units, each treated as the unit in `roles` is."""
        return Paths(self.columns[:, units], self.start[roles], self.end[roles], self.differences)

    def backdated(self, periods: int) -> Paths:
        """The `periods` before each adoption as if treated, as far as one period stays before."""
        start = np.where(self.is_control, self.start, np.maximum(self.start - periods, 1))
        return replace(self, start=start, end=self.start)

    def regression(self) -> TwoWayFit:
        """Of the untreated cells' outcome on the covariates and both effects."""
        units, periods = np.nonzero(np.arange(self.columns.shape[2]) < self.start[:, None])
        factors = Factor.from_codes("", units), Factor.from_codes("", periods)
        return TwoWayFit(*factors, self.columns[:, units, periods].T, None)

    def fit(self) -> Fit:
        y, is_control = self.columns[0], self.is_control
        if not is_control.any():
            raise DataError("A draw has no control.")
        if len(self.columns) > 1:
            y = y - np.tensordot(self.regression().slopes, self.columns[1:], 1)
        gaps, cohorts, controls = np.zeros(y.shape), [], y[is_control]
        spans = self.start * (y.shape[1] + 1) + self.end
        for span in np.unique(spans[self.start < self.end]):
            units, (start, end) = np.flatnonzero(spans == span), divmod(int(span), y.shape[1] + 1)
            weights = synthetic_weights(y[units, :end], controls[:, :end], start, self.differences)
            gaps[units, :end] = weights.gaps(y[units, :end], controls[:, :end])
            cohorts.append(Cohort(units, start, end, weights))
        return Fit(y, gaps, cohorts)


def group_sums(values: np.ndarray, groups: np.ndarray, n_groups: int) -> np.ndarray:
    """Two rows: each group's sum of `values`, and its number of cells. Group -1 is left out."""
    inside = groups >= 0
    return np.array([np.bincount(groups[inside], w, n_groups) for w in (values[inside], None)])


def ratio(sums: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """NaN where there is nothing to average."""
    return sums / np.where(counts > 0, counts, np.nan)
