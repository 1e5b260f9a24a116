"""The one result of the estimators of a 0/1 treatment."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from panelform.results import Result
from panelform.treatment.estimates import Estimates
from panelform.treatment.timing import Timing


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class TreatmentResult(Result):
    """A fit whose one coefficient is the average effect on the treated cells (the ATT)."""

    _timing: Timing

    @property
    def att(self) -> float:
        """The average effect of the treatment on the treated cells."""
        return float(self.coefficients[0])

    def event_study(self, alpha: float = 0.05) -> pd.DataFrame:
        """Mean effects by periods since treatment began.

        Parameters
        ----------
        alpha : float
            One less the level of the intervals.

        Returns
        -------
        DataFrame
            A row for each event time: the estimate, its standard error, p-value and interval, the
            units and cells behind it, and the method of inference.
        """
        table = self._table_by(self._timing.event_time, alpha)
        return table.set_axis(table.index.astype(int).rename("event_time"))

    def cohort_effects(self, alpha: float = 0.05) -> pd.DataFrame:
        """Mean effects by the period in which treatment began, in `event_study`'s columns."""
        table = self._table_by(self._timing.onset, alpha)
        return table.set_axis(self._timing.cohort_labels(table.index.to_numpy()).rename("cohort"))

    def _group_effects(self, groups: np.ndarray, n_groups: int) -> Estimates:
        """The hook for a model: `groups` numbers the treated rows' groups, and is -1 elsewhere."""
        raise NotImplementedError

    def _table_by(self, keys: np.ndarray, alpha: float) -> pd.DataFrame:
        treated, groups = self._timing.treated, np.full(len(keys), -1)
        labels, groups[treated] = np.unique(keys[treated], return_inverse=True)
        found = self._group_effects(groups, len(labels))
        units = pd.Series(self._timing.design.unit.codes[treated]).groupby(groups[treated])
        counts = {"n_units": units.nunique(), "n_cells": units.size()}
        return found.table(alpha).assign(**counts, inference=found.methods).set_axis(labels)

    def _fixed_effects(self) -> list[str]:
        return [self.design.unit.name, self.design.time.name, *super()._fixed_effects()]
