"""Wooldridge's tests for serial correlation, from the residuals' slope on their lag."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from panelform.diagnostics.checks import caution, equation_of, follows_plm
from panelform.diagnostics.quadratic import ResidualMaker
from panelform.diagnostics.residuals import absorbs_units, earlier_rows, links
from panelform.diagnostics.serial_words import (
    CLUSTER,
    fixed_by_effects,
    lagged_outcome_notes,
    no_correlation,
)
from panelform.errors import DataError, ModelError, check_choice
from panelform.inference.least_squares import least_squares
from panelform.inference.panel_robust import panel_robust
from panelform.models.linear.equation import Equation
from panelform.results import HypothesisTest, Result
from panelform.results.hypothesis import f_test

_TOLERATED = 0.5  # standard errors by which the textbook's null slope may be off


def wooldridge_within(
    result: Result, *, kind: str | None = None, convention: str | None = None
) -> HypothesisTest:
    """Wooldridge's (2002) test on a within fit, for short panels and robust to heteroskedasticity.

    The slope of the residuals on their lag is compared with the one that demeaning alone causes,
    -1/(T - 1) on a balanced panel. `kind`, "HC0" to "HC4" or "sss", scales its clustered error.
    """
    as_plm, name = follows_plm(convention), "Wooldridge's within test for serial correlation"
    equation = equation_of(result, name, ("within",))
    panel, fit = equation.panel, equation.fit
    if not as_plm and not absorbs_units(equation):
        raise ModelError(
            f"{name} needs a fit that absorbs the unit effect ({panel.unit.name}); this one "
            "absorbs others only. Use breusch_godfrey."
        )
    earlier = earlier_rows(panel, 1, "rows" * as_plm)
    if panel.unit.counts.max() < 3:
        raise fixed_by_effects(name)
    # With shares s of a unit's weight, E[e_t e_u] is (1 if t = u) - sqrt(s_t s_u).
    weights = np.ones(len(earlier)) if fit.weights is None else fit.weights
    shares = weights / panel.unit.sums(weights)[panel.unit.codes] * absorbs_units(equation)
    now, before = shares[earlier >= 0], shares[earlier[earlier >= 0]]
    slope = -np.sqrt(now * before).sum() / (1 - before).sum()
    notes: tuple[str, ...] = ()
    if as_plm and not np.isclose(slope, -1 / (panel.time.n_levels - 1)):
        notes = caution(
            f"plm tests the slope against -1/(T - 1) = {-1 / (panel.time.n_levels - 1):.4g}, as "
            f"here, but with no serial correlation it is {slope:.4g} in this fit. "
            "pf.diagnostics.wooldridge_within uses the right value."
        )
    slope = -1 / (panel.time.n_levels - 1) if as_plm else slope
    words = {"null": no_correlation(equation), "rejection": CLUSTER, "notes": notes}
    return _slope_test(name, equation, earlier, slope, kind, as_plm, words)


def wooldridge_first_difference(
    result: Result, null: str = "levels", *, kind: str | None = None, convention: str | None = None
) -> HypothesisTest:
    """Wooldridge's (2002) test on a first-difference fit, robust to heteroskedasticity.

    The `null` is that the errors are uncorrelated in "levels", where the differences have
    correlation -1/2, or in "differences". `kind` is as in `wooldridge_within`.
    """
    as_plm = follows_plm(convention)
    name = "Wooldridge's first-difference test for serial correlation"
    equation = equation_of(result, name, ("fd",))
    check_choice("null", null, ("levels", "differences"))
    if equation.fit.weights is not None and np.ptp(equation.fit.weights) and null == "levels":
        raise ModelError(f"{name} needs an unweighted fit: weights move the -1/2 that it tests.")
    earlier = earlier_rows(equation.panel, 1, "rows" * as_plm)
    words = {
        "null": f"the errors in {null} are not serially correlated.",
        "rejection": f"the classical errors of a {'within' if null == 'levels' else 'differenced'} "
        "fit are wrong; cluster by unit.",
    }
    return _slope_test(name, equation, earlier, -0.5 * (null == "levels"), kind, as_plm, words)


def _slope_test(
    name: str,
    equation: Equation,
    earlier: np.ndarray,
    slope: float,
    kind: str | None,
    as_plm: bool,
    words: dict[str, Any],
) -> HypothesisTest:
    rows, resid = np.flatnonzero(earlier >= 0), equation.fit.resid
    panel = equation.panel.take(rows)
    if panel.unit.n_levels < 2 or len(rows) < 3:
        raise DataError(
            f"{name} clusters by {panel.unit.name}, and needs at least 3 pairs of neighbouring "
            f"residuals from 2 units; the fit has {len(rows)} from {panel.unit.n_levels}."
        )
    auxiliary = least_squares(resid[rows], np.vstack([np.ones(len(rows)), resid[earlier[rows]]]).T)
    variance = panel_robust(auxiliary, panel, kind=kind or ("HC0" if as_plm else "sss"))[-1, -1]
    estimate = auxiliary.coef[-1]
    if auxiliary.dropped or not variance > 1e-20:
        raise fixed_by_effects(name)
    notes = words.get("notes", ())
    if not as_plm:
        slope, moved = _null_slope(equation, earlier, slope)
        notes = (*moved, *notes, *lagged_outcome_notes(equation))
    found = f"The residuals' slope on their lag is {estimate:.4g}; the null implies {slope:.4g}."
    words = words | {"notes": (found, *notes)}
    df = len(rows) - 2 if as_plm else panel.unit.n_levels - 1
    return f_test(name, (estimate - slope) ** 2 / variance, 1, df, **words)


def _null_slope(
    equation: Equation, earlier: np.ndarray, usual: float
) -> tuple[float, tuple[str, ...]]:
    """The `usual` slope allows for the unit effect alone; further effects and terms move it.

    With errors of covariance W and the residual maker M, a form e'Ae has the mean tr(MAMW).
    """
    n, before = len(earlier), earlier[earlier >= 0]
    is_within, allowed = equation.estimator == "within", _TOLERATED / np.sqrt(len(before))
    n_further = n - equation.df_resid - equation.panel.unit.n_levels * is_within
    if n_further / len(before) < allowed:  # each moves it by about one over the number of pairs
        return usual, ()
    try:
        maker = ResidualMaker(equation.fit, equation.absorber)
    except ModelError:
        return usual, caution(
            "The null slope does not allow for this fit's other effects, which move it if they "
            "follow units over time, as a worker's firm does.",
            matters=_effects_may_move_it(equation),
        )
    forms = [links(earlier) / 2, sparse.diags_array(np.bincount(before, minlength=n) * 1.0)]
    once, twice = maker.traces(forms)
    # W is I, but for differences of white noise, where it is I less the first form.
    products, squares = once if is_within or not usual else once - twice[0]
    if not squares > 1e-10 * n or abs(products / squares - usual) < allowed:
        return usual, ()
    return products / squares, (f"This fit's other effects and terms move it from {usual:.4g}.",)


def _effects_may_move_it(equation: Equation) -> bool:
    """Effects such as state^year, each level of which lies in one period, leave the slope alone,
    unless differences are taken around holes."""
    design = equation.levels
    if equation.estimator == "fd" and not design.panel.is_balanced:
        return True
    return not all(
        design.unit.is_nested_in(e) or e.is_nested_in(design.time) for e in design.effects
    )
