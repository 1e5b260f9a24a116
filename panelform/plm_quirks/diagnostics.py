"""The tests as R's plm computes them, for `convention="plm"`, with a note wherever that is wrong.

Each has its namesake's arguments in `panelform.diagnostics`, and is built from that test's steps.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from panelform import diagnostics
from panelform.diagnostics import serial, serial_components, serial_slopes, specification
from panelform.diagnostics.checks import BY_UNIT_AND_PERIOD, equation_of, note
from panelform.diagnostics.nested import chow_test
from panelform.diagnostics.quadratic import probability_below
from panelform.diagnostics.residuals import (
    absorbs_units,
    dummy_notes,
    earlier_rows,
    pooled_residuals,
    separate_residuals,
    serial_wording,
)
from panelform.diagnostics.serial_components import BALTAGI_LI, BERA, WITHOUT_FIXED_EFFECTS
from panelform.diagnostics.serial_slopes import FIRST_DIFFERENCE, WITHIN, slope_test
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
from panelform.errors import DataError, check_choice, warn
from panelform.inference.distributions import chi2_pvalue
from panelform.models.linear.equation import Equation
from panelform.models.linear.result import LinearResult
from panelform.panel import Factor, Panel
from panelform.results import HypothesisTest

_GRID = 200  # plm reads CIPS's p-value off the middle of a cell of a grid this long


# Tests of a fit


def hausman(consistent: Any, efficient: Any) -> HypothesisTest:
    """plm takes any two models with the covariances that they have, and drops a negative sign."""
    fits, notes = specification.of_one_outcome(consistent, efficient), tuple[str, ...]()
    if all(isinstance(fit, LinearResult) for fit in fits):
        equations = [equation_of(fit, specification.HAUSMAN) for fit in fits]
        notes = specification.mismatch_notes(*equations, warns_of_differences=False)
        fits.sort(key=specification.assumptions)
    names, sign = specification.common_slopes(fits), " plm reports its absolute value, as here."
    test: Any = specification.contrast(fits, names, notes, sign)
    size = abs(test.statistic)
    return replace(test, statistic=size, pvalue=float(chi2_pvalue(size, test.df)))


def poolability(result: Any, by: str | None, separate: Any) -> HypothesisTest:
    def counting_every_term(equation: Equation, group: Factor) -> tuple[np.ndarray, int]:
        resid, df = separate_residuals(equation, group)
        n_terms = equation.arrays.x.shape[1] + (1 if equation.levels.effects else 0)
        if 0 < len(resid) - group.n_levels * n_terms < df:
            df = len(resid) - group.n_levels * n_terms
            warn(
                f"plm counts coefficients that some {group.name} cannot estimate, as here, so the "
                "degrees of freedom are wrong. pf.diagnostics.poolability does not."
            )
        return resid, df

    return chow_test(result, by, separate, counting_every_term)


def breusch_godfrey(result: Any, order: int, use_f: bool) -> HypothesisTest:
    equation = serial.breusch_godfrey_equation(result, order)
    lags = [_stacked_rows(equation.panel, lag) for lag in range(1, order + 1)]
    wording = serial_wording(equation, _stacking_notes(equation, order))
    return serial.auxiliary_regression(result.as_in_plm.least_squares(), lags, use_f, wording)


def durbin_watson(result: Any, alternative: str, exact: bool | None) -> HypothesisTest:
    equation = equation_of(result, "The Durbin-Watson test", BY_UNIT_AND_PERIOD, instruments=False)
    fit = result.as_in_plm.least_squares()
    ratio = serial.DurbinWatson(fit, _stacked_rows(equation.panel, 1), None, exact)
    notes = _stacking_notes(equation, 1)
    if ratio.is_exact:
        values = ratio.maker.eigenvalues(ratio.form)
        if 0 <= (below := _pan_probability_below(ratio.statistic, values[values > 1e-10])) <= 1:
            ratio.use_exact(below, 1 - below)
        if abs(ratio.below - (right := probability_below(ratio.statistic, values))) > 0.005:
            notes += note(
                f"R approximates the exact lower tail as {ratio.below:.3g}, as here; it is "
                f"{right:.3g}. pf.diagnostics.durbin_watson is exact."
            )
    return ratio.test(alternative, serial_wording(equation, notes))


def bera_sosa_escudero_yoon(result: Any, test: str, two_sided: bool) -> HypothesisTest:
    equation = equation_of(result, f"The {BERA}", WITHOUT_FIXED_EFFECTS)
    resid, panel = pooled_residuals(equation), _by_row(equation)
    earlier = serial_components.previous_rows(panel, BERA)
    later, counts = earlier >= 0, panel.unit.counts
    n_neighbours = len(resid) - panel.time.counts.max()  # as if the fullest period had every unit
    if 2 * n_neighbours >= counts @ (counts - 1.0):
        raise DataError(f"plm's {BERA} is undefined on this panel; use pf.diagnostics' own.")
    excess = len(resid) / later.sum()
    notes = dummy_notes(equation, resid, [panel.unit]) + note(
        f"plm overstates the autocorrelation by T / (T - 1), here {excess:.3g}, so it rejects too "
        "often in a short panel. pf.diagnostics.bera_sosa_escudero_yoon does not.",
        warns=excess > 1.1,
    )
    autocorrelation = resid[later] @ resid[earlier[later]] / (resid[later] @ resid[later])
    return serial_components.locally_robust_test(
        resid, panel.unit, autocorrelation, n_neighbours, test, two_sided, notes
    )


def baltagi_li(result: Any, two_sided: bool) -> HypothesisTest:
    equation = equation_of(result, f"The {BALTAGI_LI}", WITHOUT_FIXED_EFFECTS, instruments=False)
    test = serial_components.baltagi_li_test(equation, _by_row(equation), two_sided, ())
    if not np.ptp(equation.panel.unit.counts):
        return test
    notes = note(
        "plm's pbltest cuts the residuals as if the panel were balanced, and this one is not. "
        "This is the test for unbalanced panels, so it differs from R's number."
    )
    return replace(test, notes=notes)


def wooldridge_within(result: Any, kind: str | None) -> HypothesisTest:
    equation = equation_of(result, WITHIN, ("within",))
    earlier = earlier_rows(_by_row(equation), 1)
    right = serial_slopes.demeaning_slope(equation, earlier)
    right, slope = right if absorbs_units(equation) else 0, -1 / (equation.panel.time.n_levels - 1)
    notes: tuple[str, ...] = ()
    if not np.isclose(right, slope):
        notes = note(
            f"plm tests the slope against -1/(T - 1) = {slope:.4g}, as here, but with no serial "
            f"correlation it is {right:.4g} in this fit. pf.diagnostics.wooldridge_within uses the "
            "right value."
        )
    wording, df = serial_wording(equation, notes), int((earlier >= 0).sum()) - 2
    return slope_test(WITHIN, equation, earlier, slope, kind or "HC0", wording, df)


def wooldridge_first_difference(result: Any, null: str, kind: str | None) -> HypothesisTest:
    equation = equation_of(result, FIRST_DIFFERENCE, ("fd",))
    slope, wording = serial_slopes.differencing_slope(equation, null)
    earlier = earlier_rows(_by_row(equation), 1)
    df = int((earlier >= 0).sum()) - 2
    return slope_test(FIRST_DIFFERENCE, equation, earlier, slope, kind or "HC0", wording, df)


def _by_row(equation: Equation) -> Panel:
    """plm's lag is the unit's previous row, whatever hole lies between."""
    return replace(equation.panel, by_row=True)


def _stacked_rows(panel: Panel, lag: int) -> np.ndarray:
    """For each row, the one `lag` above it when the units are stacked, or -1."""
    earlier = np.full(len(panel.order), -1)
    earlier[panel.order[lag:]] = panel.order[:-lag]
    return earlier


def _stacking_notes(equation: Equation, order: int) -> tuple[str, ...]:
    notes = ("As in plm, the units are stacked, so lags reach into the previous unit.",)
    if not absorbs_units(equation):
        return notes
    # Demeaning shifts each autocorrelation by about -1/T, which is this many standard errors.
    shift = equation.panel.unit.n_levels * np.sqrt(order / len(equation.fit.y))
    return notes + note(
        "plm ignores the negative correlation that demeaning puts in the residuals, so in a short "
        "panel this p-value is wrong. The test of this name in pf.diagnostics allows for it.",
        warns=shift > 1.5,
    )


def _pan_probability_below(ratio: float, eigenvalues: np.ndarray, nodes: int = 15) -> float:
    """`probability_below` by Pan's (1964) alternating sum, as R's lmtest approximates it.

    Each term is a Gauss-Chebyshev integral between two eigenvalues on the side of the ratio that
    has fewer. With few nodes the terms cancel badly, and the result may leave [0, 1].
    """
    above = 2 * np.sum(eigenvalues >= ratio) <= len(eigenvalues)
    gaps = np.sort((eigenvalues - ratio) * (1 if above else -1))[::-1]
    cosines, tail = np.cos(np.pi * (np.arange(nodes) + 0.5) / nodes), 0.0
    for first in range(0, int(np.sum(gaps > 0)), 2):
        pair = [place for place in (first, first + 1) if place < len(gaps) and gaps[place] > 0]
        high, low = gaps[first], gaps[first + 1] if len(pair) == 2 else 0.0
        y = ((high + low) / 2 - (high - low) / 2 * cosines)[:, None]
        with np.errstate(all="ignore"):
            heights = np.sqrt(np.abs(np.prod(y / (y - np.delete(gaps, pair)), axis=1)))
            tail += (-1) ** (first // 2) * heights.mean()
    return float(1 - tail if above else tail)


# Unit roots and Granger causality


def granger_causality(formula: str, data: Any, index: Any, periods: str, **rest: Any) -> Any:
    panel: Any = _ignoring_holes(read_columns(formula, data, index, periods))
    return diagnostics.granger_causality(panel, None, **rest)


def hadri(series: Any, data: Any, index: Any, periods: str, **rest: Any) -> UnitwiseTest:
    return diagnostics.hadri(_ignoring_holes(read_series(series, data, index, periods)), **rest)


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
        means = self.plain_means(own)
        if self.common == "demean":  # a common trend goes with the means
            own, fixed = own - means, fixed[:1]
        return own, fixed, means if self.common == "augment" else means[:, :0]

    def length(self, counts: np.ndarray) -> float:
        return len(np.unique(self.panel.panel.time.codes[self.rows]))

    def bracket(self, grid: np.ndarray, size: float) -> tuple[int, int, float]:
        """plm's steps between two entries start one late, and so are a little longer."""
        low, high, _ = bracket(grid, size)
        return low, high, (size - grid[low] - 1) / (grid[high] - grid[low] - 1) if high > low else 0


def _ignoring_holes(series: TimeSeries) -> TimeSeries:
    if series.n_holes:
        warn("As in plm, lags reach across the holes in these series. pf.diagnostics does not.")
    return replace(series, panel=replace(series.panel, by_row=True))


def _dickey_fuller(series: Any, data: Any, index: Any, periods: str, **rest: Any) -> DickeyFuller:
    return dickey_fuller(_ignoring_holes(read_series(series, data, index, periods)), **rest)


def _finished(test: UnitwiseTest, adf: DickeyFuller, text: str) -> UnitwiseTest:
    """With plm's p-values for the units, which are not held in range, and the note `text`."""
    pvalues = special.ndtr(dickey_fuller_probit(adf.t, adf.deterministic, clip=False))
    notes = test.notes + (note(text) if text else ())
    return replace(test, units=test.units.assign(pvalue=pvalues), notes=notes)
