"""The equations that GMM fits, as a linear map of the rows in levels."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from panelform.limits import check_memory
from panelform.panel import Panel


@dataclass(frozen=True, eq=False)
class Equations:
    """`operator @ levels` gives the equations: `n_transformed` without the unit effect, then any
    in levels. Equation `k` belongs to row `rows[k]`, and counts its lags back from `dates[k]`."""

    operator: sparse.csr_array
    rows: np.ndarray
    dates: np.ndarray
    n_transformed: int

    @property
    def transformed(self) -> slice:
        return slice(0, self.n_transformed)

    @property
    def levels(self) -> slice:
        return slice(self.n_transformed, len(self.rows))

    def with_levels(self, panel: Panel) -> Equations:
        n_rows = len(panel.unit)
        return Equations(
            sparse.vstack([self.operator, sparse.eye_array(n_rows)], format="csr"),
            np.concatenate([self.rows, np.arange(n_rows)]),
            np.concatenate([self.dates, panel.position]),
            self.n_transformed,
        )


def first_differences(panel: Panel) -> Equations:
    previous = panel.shifted_rows(1)
    rows = np.flatnonzero(previous >= 0)
    identity = sparse.eye_array(len(previous), format="csr")
    operator = identity[rows] - identity[previous[rows]]
    return Equations(operator, rows, panel.position[rows], len(rows))


def forward_deviations(panel: Panel) -> Equations:
    """Each row less the mean of its unit's later rows, scaled to keep the errors' variance.

    The rows are sorted. A deviation is dated one period late, as in Roodman (2009), so that the
    lags which are valid for a difference are valid for it.
    """
    unit = panel.unit
    n_later = np.cumsum(unit.counts)[unit.codes] - np.arange(len(unit)) - 1
    rows = np.flatnonzero(n_later)
    n_later = n_later[rows]
    what = f"Forward deviations over up to {unit.counts.max():,} periods"
    check_memory(6 * n_later.sum(), what, "Use transform='fd'.")
    starts = np.concatenate([[0], np.cumsum(n_later + 1)])
    equation = np.repeat(np.arange(len(rows)), n_later + 1)
    ahead = np.arange(starts[-1]) - starts[equation]
    entries = np.where(ahead, -1 / n_later[equation], 1.0)
    entries *= np.sqrt(n_later / (n_later + 1))[equation]
    operator = sparse.csr_array(
        (entries, rows[equation] + ahead, starts), shape=(len(rows), len(unit))
    )
    return Equations(operator, rows, panel.position[rows] + 1, len(rows))
