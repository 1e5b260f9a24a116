"""plm's tests for unit roots and Granger causality."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from panelform import diagnostics
from panelform.diagnostics.checks import note
from panelform.diagnostics.unit_root.cips import Cips
from panelform.diagnostics.unit_root.combined import Z_TBAR_RULE, combination_test, mean_t_test
from panelform.diagnostics.unit_root.dickey_fuller import DickeyFuller, dickey_fuller
from panelform.diagnostics.unit_root.pooled import pooled_t_test
from panelform.diagnostics.unit_root.series import (
    TimeSeries,
    UnitwiseTest,
    read_columns,
    read_series,
)
from panelform.diagnostics.unit_root.tables import LEVELS, bracket, dickey_fuller_probit
from panelform.errors import check_choice, warn

_GRID = 200  # plm reads CIPS's p-value off the middle of a cell of a grid this long


def granger_causality(formula: str, data: Any, index: Any, periods: str, **rest: Any) -> Any:
    panel: Any = _by_row(read_columns(formula, data, index, periods))
    return diagnostics.granger_causality(panel, None, **rest)


def hadri(series: Any, data: Any, index: Any, periods: str, **rest: Any) -> UnitwiseTest:
    return diagnostics.hadri(_by_row(read_series(series, data, index, periods)), **rest)


def levin_lin_chu(bandwidth: int | None, **rest: Any) -> UnitwiseTest:
    """plm takes the levels' terms out of the changes. That shrinks the long-run variance by more
    than the table allows for, and lowers the statistic in proportion to the root of the units."""
    adf = _dickey_fuller(**rest)
    fixed = adf.series.deterministic(adf.deterministic)
    test = pooled_t_test(adf, bandwidth, fixed, adf.series.common_length("levin_lin_chu"))
    too_small = (
        "As in plm, the long-run variance is too small for Levin, Lin and Chu's table, so the "
        "test rejects far too often. Use pf.diagnostics.levin_lin_chu."
    )
    return _finished(test, adf, too_small if fixed else "")


def im_pesaran_shin(statistic: str, **rest: Any) -> UnitwiseTest:
    adf = _dickey_fuller(**rest)
    misapplied = statistic == "z_tbar" and (adf.lags.any() or adf.deterministic == "trend")
    regardless = f"{Z_TBAR_RULE}; plm applies it regardless, as here. Use Wtbar."
    return _finished(mean_t_test(adf, statistic), adf, regardless if misapplied else "")


def fisher_unit_root(combine: str, **rest: Any) -> UnitwiseTest:
    adf = _dickey_fuller(**rest)
    probit = dickey_fuller_probit(adf.t, adf.deterministic, clip=False)
    is_off = np.abs(probit - dickey_fuller_probit(adf.t, adf.deterministic)).max() > 0.1
    beyond = (
        "As in plm, some t ratios lie beyond MacKinnon's approximation, where their p-values "
        "turn the wrong way. pf.diagnostics.fisher_unit_root holds them at its ends."
    )
    return _finished(combination_test(adf, probit, combine), adf, beyond if is_off else "")


def cips(deterministic: str, lags: int, truncated: bool, common: str, **rest: Any) -> UnitwiseTest:
    check_choice("common", common, ("augment", "demean", "ignore"))
    steps = _PlmCips(read_series(**rest), deterministic, lags)
    steps.common = common
    test = steps.test(truncated)
    critical = list(test.critical_values.values())
    if critical[0] <= test.statistic <= critical[-1]:
        grid = np.linspace(critical[0], critical[-1], _GRID)
        cell = grid[list(bracket(grid, test.statistic)[:2])]
        test = replace(test, pvalue=float(np.interp(cell, critical, LEVELS).mean()))
    if common == "augment":
        return test
    notes = note(
        "As in plm, the p-value comes from the CIPS table, which does not hold without the "
        "period means. Use pf.diagnostics.im_pesaran_shin."
    )
    return replace(test, notes=test.notes + notes)


class _PlmCips(Cips):
    common: str

    def regression(self, own: np.ndarray, fixed: list[np.ndarray]) -> tuple[Any, Any, np.ndarray]:
        own, fixed, means = super().regression(own, fixed)
        if self.common == "demean":  # a common trend goes with the means
            own, fixed = own - means, fixed[:1]
        return own, fixed, means if self.common == "augment" else means[:, :0]

    def length(self, counts: np.ndarray) -> float:
        return len(np.unique(self.panel.panel.time.codes[self.rows]))

    def bracket(self, grid: np.ndarray, size: float) -> tuple[int, int, float]:
        """plm's steps between two entries start one late, and so are a little longer."""
        low, high, _ = bracket(grid, size)
        return low, high, (size - grid[low] - 1) / (grid[high] - grid[low] - 1) if high > low else 0


def _by_row(series: TimeSeries) -> TimeSeries:
    if series.n_holes:
        warn("As in plm, lags reach across the holes in these series. pf.diagnostics does not.")
    return replace(series, panel=replace(series.panel, by_row=True))


def _dickey_fuller(series: Any, data: Any, index: Any, periods: str, **rest: Any) -> DickeyFuller:
    return dickey_fuller(_by_row(read_series(series, data, index, periods)), **rest)


def _finished(test: UnitwiseTest, adf: DickeyFuller, text: str) -> UnitwiseTest:
    """With plm's p-values for the units, which are not held in range, and the note `text`."""
    pvalues = special.ndtr(dickey_fuller_probit(adf.t, adf.deterministic, clip=False))
    notes = test.notes + (note(text) if text else ())
    return replace(test, units=test.units.assign(pvalue=pvalues), notes=notes)
