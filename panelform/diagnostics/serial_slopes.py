"""Wooldridge's tests for serial correlation, from the residuals' slope on their lag."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from panelform.diagnostics.checks import equation_of, note, with_plm_convention
from panelform.diagnostics.quadratic import ResidualMaker
from panelform.diagnostics.residuals import (
    absorbs_units,
    adjacency,
    earlier_rows,
    lagged_outcome_notes,
    serial_wording,
    too_few_periods,
)
from panelform.errors import DataError, ModelError, check_choice
from panelform.inference.least_squares import least_squares
from panelform.inference.panel_robust import panel_robust
from panelform.models.linear.equation import Equation
from panelform.results import HypothesisTest, Result
from panelform.results.hypothesis import f_test

WITHIN = "Wooldridge's within test for serial correlation"
FIRST_DIFFERENCE = "Wooldridge's first-difference test for serial correlation"
_TOLERATED = 0.5  # standard errors by which the textbook's null slope may be off


@with_plm_convention
def wooldridge_within(
    result: Result, *, kind: str | None = None, convention: str | None = None
) -> HypothesisTest:
    """Wooldridge's test for serial correlation after a within fit.

    The residuals' slope on their lag is compared with the one that demeaning alone causes, -1/(T -
    1) on a balanced panel. It suits short panels, and is robust to heteroskedasticity.

    Parameters
    ----------
    result : Result
        A within fit that absorbs the unit effect.
    kind : {"HC0", "HC1", "HC2", "HC3", "HC4", "sss"}, optional
        The small-sample factor of the slope's clustered error; by default "sss", Stata's.
    convention : {None, "plm"}
        "plm" gives the numbers of R's plm, with a note wherever they are wrong.

    Returns
    -------
    HypothesisTest
        An F test that the idiosyncratic errors are not serially correlated.

    References
    ----------
    Wooldridge, J. M. (2002). Econometric Analysis of Cross Section and Panel Data, chapter 10. MIT
    Press.

    Examples
    --------
    >>> import panelform as pf
    >>> within = pf.fit("inv ~ value + capital | firm", "grunfeld")
    >>> test = pf.diagnostics.wooldridge_within(within)
    >>> round(test.statistic, 2)
    68.87
    """
    equation = equation_of(result, WITHIN, ("within",))
    if not absorbs_units(equation):
        raise ModelError(
            f"{WITHIN} needs a fit that absorbs the unit effect ({equation.panel.unit.name}); this "
            "one absorbs others only. Use breusch_godfrey."
        )
    earlier = earlier_rows(equation.panel, 1)
    slope, notes = _null_slope(equation, earlier, demeaning_slope(equation, earlier))
    wording = serial_wording(equation, notes + lagged_outcome_notes(equation))
    return slope_test(WITHIN, equation, earlier, slope, kind or "sss", wording)


@with_plm_convention
def wooldridge_first_difference(
    result: Result, null: str = "levels", *, kind: str | None = None, convention: str | None = None
) -> HypothesisTest:
    """Wooldridge's test for serial correlation after a first-difference fit.

    It suits short panels, and is robust to heteroskedasticity.

    Parameters
    ----------
    result : Result
        A first-difference fit.
    null : {"levels", "differences"}
        Where the errors are uncorrelated under the null. If in levels, their differences have the
        correlation -1/2.
    kind : {"HC0", "HC1", "HC2", "HC3", "HC4", "sss"}, optional
        The small-sample factor of the slope's clustered error; by default "sss", Stata's.
    convention : {None, "plm"}
        "plm" gives the numbers of R's plm, with a note wherever they are wrong.

    Returns
    -------
    HypothesisTest
        An F test of the residuals' slope on their lag.

    References
    ----------
    Wooldridge, J. M. (2002). Econometric Analysis of Cross Section and Panel Data, chapter 10. MIT
    Press.

    Drukker, D. M. (2003). Testing for serial correlation in linear panel-data models. Stata Journal
    3, 168-177.

    Examples
    --------
    >>> import panelform as pf
    >>> differenced = pf.fit("inv ~ value + capital | fd", "grunfeld")
    >>> test = pf.diagnostics.wooldridge_first_difference(differenced)
    >>> round(test.statistic, 2)
    332.83
    """
    equation = equation_of(result, FIRST_DIFFERENCE, ("fd",))
    usual, wording = differencing_slope(equation, null)
    earlier = earlier_rows(equation.panel, 1)
    slope, notes = _null_slope(equation, earlier, usual)
    wording["notes"] = notes + lagged_outcome_notes(equation)
    return slope_test(FIRST_DIFFERENCE, equation, earlier, slope, kind or "sss", wording)


def demeaning_slope(equation: Equation, earlier: np.ndarray) -> float:
    """The slope of demeaned white noise on its lag: -1/(T - 1) on a balanced panel."""
    unit, weights = equation.panel.unit, equation.fit.weights
    if unit.counts.max() < 3:
        raise too_few_periods(WITHIN)
    # With shares s of a unit's weight, E[e_t e_u] is (1 if t = u) - sqrt(s_t s_u).
    shares = (1.0 if weights is None else weights) / unit.totals(weights)[unit.codes]
    now, before = shares[earlier >= 0], shares[earlier[earlier >= 0]]
    return float(-np.sqrt(now * before).sum() / (1 - before).sum())


def differencing_slope(equation: Equation, null: str) -> tuple[float, dict[str, Any]]:
    """The slope of the differenced errors on their lag under the `null`, and its wording."""
    check_choice("null", null, ("levels", "differences"))
    if equation.fit.weights is not None and np.ptp(equation.fit.weights) and null == "levels":
        raise ModelError(
            f"{FIRST_DIFFERENCE} needs an unweighted fit: weights move the -1/2 that it tests."
        )
    slope, fit = (-0.5, "within") if null == "levels" else (0.0, "differenced")
    return slope, {
        "null": f"the errors in {null} are not serially correlated.",
        "rejection": f"the classical errors of a {fit} fit are wrong; cluster by unit.",
    }


def slope_test(
    name: str,
    equation: Equation,
    earlier: np.ndarray,
    slope: float,
    kind: str,
    wording: dict[str, Any],
    df: int | None = None,
) -> HypothesisTest:
    """Test the residuals' slope on their lag, clustered by unit; by default on units - 1 `df`."""
    rows, resid = np.flatnonzero(earlier >= 0), equation.fit.resid
    panel = equation.panel.take(rows)
    if panel.unit.n_levels < 2 or len(rows) < 3:
        raise DataError(
            f"{name} clusters by {panel.unit.name}, and needs at least 3 pairs of neighbouring "
            f"residuals from 2 units; the fit has {len(rows)} from {panel.unit.n_levels}."
        )
    auxiliary = least_squares(resid[rows], np.vstack([np.ones(len(rows)), resid[earlier[rows]]]).T)
    variance = panel_robust(auxiliary, panel, kind=kind)[-1, -1]
    estimate = auxiliary.coef[-1]
    if auxiliary.dropped or not variance > 1e-20:
        raise too_few_periods(name)
    found = f"The residuals' slope on their lag is {estimate:.4g}; the null implies {slope:.4g}."
    wording = wording | {"notes": (found, *wording.get("notes", ()))}
    df = panel.unit.n_levels - 1 if df is None else df
    return f_test(name, (estimate - slope) ** 2 / variance, 1, df, **wording)


def _null_slope(
    equation: Equation, earlier: np.ndarray, usual: float
) -> tuple[float, tuple[str, ...]]:
    """The `usual` slope allows for the unit effect alone; further effects and terms move it.

    With errors of covariance W and the residual maker M, a form e'Ae has the mean tr(MAMW).
    """
    n, before = len(earlier), earlier[earlier >= 0]
    is_within, allowed = equation.estimator == "within", _TOLERATED / np.sqrt(len(before))
    n_further = n - equation.df_resid - (equation.panel.unit.n_levels if is_within else 0)
    if n_further / len(before) < allowed:  # each moves it by about one over the number of pairs
        return usual, ()
    try:
        maker = ResidualMaker(equation.fit, equation.absorber)
    except ModelError:
        return usual, note(
            "The null slope does not allow for this fit's other effects, which move it if they "
            "follow units over time, as a worker's firm does.",
            warns=_effects_may_move_it(equation),
        )
    forms = [adjacency(earlier) / 2, sparse.diags_array(np.bincount(before, minlength=n) * 1.0)]
    singles, pairs = maker.traces(forms)
    # W is I, except for differenced white noise, where it is I less the first form.
    products, squares = singles if is_within or not usual else singles - pairs[0]
    if not squares > 1e-10 * n or abs(products / squares - usual) < allowed:
        return usual, ()
    return products / squares, (f"This fit's other effects and terms move it from {usual:.4g}.",)


def _effects_may_move_it(equation: Equation) -> bool:
    """Effects such as state^year, each level of which lies in one period, leave the slope alone,
    unless differences are taken around holes."""
    design = equation.levels
    if equation.estimator == "fd" and not design.panel.is_balanced:
        return True
    if any(e.slope is not None and not e.is_nested_in(design.time) for e in design.effects):
        return True
    return not all(
        design.unit.is_nested_in(e) or e.is_nested_in(design.time) for e in design.effects
    )
