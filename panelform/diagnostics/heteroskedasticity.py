"""The Breusch-Pagan test for heteroskedasticity."""

from __future__ import annotations

import numpy as np

from panelform.diagnostics.checks import check_flags, equation_of
from panelform.errors import DataError, ModelError
from panelform.estimation.effect_levels import has_slope
from panelform.inference.least_squares import least_squares
from panelform.inference.wald import wald_statistic
from panelform.models.linear.equation import Equation
from panelform.results import HypothesisTest, Result
from panelform.results.hypothesis import chi2_test

_TEST = "The Breusch-Pagan test for heteroskedasticity"


def heteroskedasticity(result: Result, studentize: bool = True) -> HypothesisTest:
    """The Breusch-Pagan test that the errors' variance does not move with the terms.

    After a pooled or between fit it is `lmtest::bptest`. A within fit's residuals are correlated
    inside each group, and smaller in short groups, so there the squares are rescaled and the
    statistic is clustered by the largest effect. With weights it tests the weighted errors.

    Parameters
    ----------
    result : Result
        A pooled, between or within fit by least squares.
    studentize : bool
        True is Koenker's form, which does not need normal errors. False is the original, and is
        not offered for a within fit.

    Returns
    -------
    HypothesisTest

    See Also
    --------
    breusch_pagan : The same authors' test for random effects.

    References
    ----------
    Breusch and Pagan (1979); Koenker (1981); Juhl and Sosa-Escudero (2014).

    Examples
    --------
    >>> import panelform as pf
    >>> from panelform.diagnostics.heteroskedasticity import heteroskedasticity
    >>> test = heteroskedasticity(pf.fit("inv ~ value + capital", "grunfeld"))
    >>> round(test.statistic, 2), test.df
    (55.25, 2)
    """
    check_flags(studentize=studentize)
    equation = equation_of(result, _TEST, ("pooled", "between", "within"), instruments=False)
    fit = equation.fit
    is_within = equation.estimator == "within"
    terms = equation.arrays.x[:, fit.kept] if is_within else fit.unweighted(fit.x)
    squares = fit.resid**2
    auxiliary = least_squares(squares, np.column_stack([np.ones(len(squares)), terms]))
    df = len(auxiliary.coef) - 1
    if not df:
        raise ModelError(f"{_TEST} needs a term beside the intercept and the effects.")
    deviations = squares - squares.mean()
    if np.abs(deviations).max() <= 1e-10 * squares.mean():
        raise DataError(f"{_TEST} has nothing to measure: all the residuals have one size.")
    if is_within:
        if not studentize:
            raise ModelError(f"{_TEST} of a within fit has no studentize=False. Leave it out.")
        statistic, form = _after_effects(equation, auxiliary.basis()[:, 1:])
    else:
        explained = deviations @ deviations - auxiliary.ssr
        noise = np.mean(deviations**2) if studentize else 2 * squares.mean() ** 2
        statistic, form = explained / noise, "studentized" if studentize else "normal errors"
    return chi2_test(
        f"Breusch-Pagan test for heteroskedasticity ({form})",
        statistic,
        df,
        null="the errors' variance does not depend on the terms.",
        rejection='classical errors are wrong; use vcov="robust" or "cluster".',
    )


def _after_effects(equation: Equation, terms: np.ndarray) -> tuple[float, str]:
    """The score test of E[terms (e^2 - (1 - h) s^2)] = 0, for the group mean's leverage h."""
    assert equation.absorber is not None
    effects, fit = equation.absorber.factors, equation.fit
    if any(map(has_slope, effects)):
        raise ModelError(f"{_TEST} does not take varying slopes. Test the fit without them.")
    group = max(effects, key=lambda effect: effect.n_levels)
    weights = 1.0 if fit.weights is None else fit.weights
    expected = 1 - weights / group.totals(fit.weights)[group.codes]
    surprises = fit.resid**2 - expected * fit.ssr / expected.sum()
    scores = group.sums(terms - expected @ terms / expected.sum(), surprises)
    if group.n_levels <= terms.shape[1] + 1:
        raise DataError(
            f"{_TEST} after a within fit needs more groups than terms, and {group.name} has "
            f"{group.n_levels}. Test the pooled fit with factor({group.name}) among its terms."
        )
    return wald_statistic(scores.sum(axis=0), scores.T @ scores), f"clustered by {group.name}"
