"""Serial correlation in a fit's own residuals: Breusch-Godfrey and Durbin-Watson."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from panelform.diagnostics.checks import BY_UNIT_AND_PERIOD, equation_of, with_plm_convention
from panelform.diagnostics.quadratic import ResidualMaker, probability_below
from panelform.diagnostics.residuals import (
    CLUSTER,
    adjacency,
    earlier_rows,
    lagged_outcome_notes,
    serial_wording,
    sum_to_zero,
    too_few_periods,
)
from panelform.errors import DataError, ModelError, check_choice, check_count
from panelform.inference.least_squares import LeastSquares, least_squares
from panelform.models.linear.equation import Equation
from panelform.panel import Absorber
from panelform.results import HypothesisTest, Result
from panelform.results.hypothesis import chi2_test, f_test, upper_tail

_EXACT_BELOW, _MOST_EXACT = 100, 5000  # rows


@with_plm_convention
def breusch_godfrey(
    result: Result, order: int = 1, *, use_f: bool = False, convention: str | None = None
) -> HypothesisTest:
    """Breusch and Godfrey's test for serial correlation.

    Absorbing effects correlates the residuals, so after such a fit the autocorrelations are
    compared with their exact means and covariance.

    Parameters
    ----------
    result : Result
        A least-squares fit: pooled, within, first-difference, or random effects.
    order : int
        The longest lag to test.
    use_f : bool
        Give the F form in place of the chi-squared one.
    convention : {None, "plm"}
        "plm" gives the numbers of R's plm, with a note wherever they are wrong.

    Returns
    -------
    HypothesisTest
        A test that the errors are uncorrelated up to that lag.

    References
    ----------
    Breusch, T. S. (1978). Testing for autocorrelation in dynamic linear models. Australian Economic
    Papers 17, 334-355.

    Godfrey, L. G. (1978). Testing against general autoregressive and moving average error models
    when the regressors include lagged dependent variables. Econometrica 46, 1293-1301.

    Examples
    --------
    >>> import panelform as pf
    >>> within = pf.fit("inv ~ value + capital | firm", "grunfeld")
    >>> test = pf.diagnostics.breusch_godfrey(within, order=2)
    >>> round(test.statistic, 2)
    90.16
    """
    equation = breusch_godfrey_equation(result, order)
    fit, unit = equation.fit, equation.panel.unit
    lags = [earlier_rows(equation.panel, lag) for lag in range(1, order + 1)]
    if equation.absorber is not None or sum_to_zero(fit.resid, unit, fit.weights):
        return _corrected_autocorrelations(equation, lags, use_f)
    notes = () if equation.components is None else lagged_outcome_notes(equation)
    return auxiliary_regression(fit, lags, use_f, serial_wording(equation, notes))


@with_plm_convention
def durbin_watson(
    result: Result,
    alternative: str = "positive",
    *,
    exact: bool | None = None,
    convention: str | None = None,
) -> HypothesisTest:
    """The panel Durbin-Watson test for serial correlation at the first lag.

    The p-value allows for the terms, the effects and any holes.

    Parameters
    ----------
    result : Result
        A least-squares fit: pooled, within, first-difference, or random effects.
    alternative : {"positive", "negative", "two_sided"}
        The correlation to look for.
    exact : bool, optional
        Whether the p-value is exact or normal; by default exact below 100 rows.
    convention : {None, "plm"}
        "plm" gives the numbers of R's plm, with a note wherever they are wrong.

    Returns
    -------
    HypothesisTest
        A test that the errors are not serially correlated.

    References
    ----------
    Bhargava, A., Franzini, L. and Narendranathan, W. (1982). Serial correlation and the fixed
    effects model. Review of Economic Studies 49, 533-549.

    Examples
    --------
    >>> import panelform as pf
    >>> within = pf.fit("inv ~ value + capital | firm", "grunfeld")
    >>> test = pf.diagnostics.durbin_watson(within)
    >>> round(test.statistic, 2)
    0.68
    """
    equation = equation_of(result, "The Durbin-Watson test", BY_UNIT_AND_PERIOD, instruments=False)
    ratio = DurbinWatson(equation.fit, earlier_rows(equation.panel, 1), equation.absorber, exact)
    if ratio.is_exact:
        values = ratio.maker.eigenvalues(ratio.form)
        ratio.use_exact(
            probability_below(ratio.statistic, values), probability_below(-ratio.statistic, -values)
        )
    return ratio.test(alternative, serial_wording(equation, lagged_outcome_notes(equation)))


class DurbinWatson:
    """The statistic, with its two tail probabilities: normal ones until `use_exact`."""

    def __init__(
        self, fit: LeastSquares, earlier: np.ndarray, absorber: Absorber | None, exact: bool | None
    ) -> None:
        if exact and len(fit.y) > _MOST_EXACT:
            raise ModelError(f"exact=True is for at most {_MOST_EXACT:,} rows; leave it out.")
        self.is_exact = len(fit.y) < _EXACT_BELOW if exact is None else exact
        pairs = adjacency(earlier)
        self.form = sparse.diags_array(pairs.sum(axis=1)) - pairs
        self.statistic = float(fit.resid @ (self.form @ fit.resid) / fit.ssr)
        self.maker = ResidualMaker(fit, absorber)
        (mean,), ((variance,),) = self.maker.moments([self.form])
        if not variance * self.maker.rank > 1e-10:
            raise too_few_periods("The Durbin-Watson test")
        z = (self.statistic - mean) / np.sqrt(variance)
        self.below, self.above = upper_tail(-z), upper_tail(z)
        self.distribution = f"a normal with mean {mean:.4g}"

    def use_exact(self, below: float, above: float) -> None:
        self.below, self.above, self.distribution = below, above, "its exact distribution"

    def test(self, alternative: str, wording: dict[str, Any]) -> HypothesisTest:
        pvalues = {"positive": self.below, "negative": self.above}
        pvalues["two_sided"] = min(2 * self.below, 2 * self.above, 1.0)
        check_choice("alternative", alternative, tuple(pvalues))
        found = "are" if alternative == "two_sided" else f"are {alternative}ly"
        rejection = f"they {found} correlated with the previous period's, and {CLUSTER}"
        return HypothesisTest(
            name="Durbin-Watson test",
            statistic=self.statistic,
            pvalue=pvalues[alternative],
            df=None,
            distribution=self.distribution,
            null=wording["null"],
            rejection=rejection,
            notes=wording["notes"],
        )


def breusch_godfrey_equation(result: Result, order: int) -> Equation:
    equation = equation_of(result, "The Breusch-Godfrey test", BY_UNIT_AND_PERIOD, False)
    check_count("order", order, 1)
    if order >= equation.df_resid:
        raise DataError(f"order= must be below the {equation.df_resid:,} residual df; got {order}.")
    return equation


def auxiliary_regression(
    fit: LeastSquares, lags: list[np.ndarray], use_f: bool, wording: dict[str, Any]
) -> HypothesisTest:
    """Breusch and Godfrey's n R^2, from the residuals on the terms and their own lags."""
    n, order, name = len(fit.y), len(lags), f"Breusch-Godfrey test of order {len(lags)}"
    lagged = [np.where(earlier >= 0, fit.resid[earlier], 0.0) for earlier in lags]
    rsquared = 1 - least_squares(fit.resid, np.vstack([*fit.x.T, *lagged]).T).ssr / fit.ssr
    if use_f:
        df = n - len(fit.coef) - order
        return f_test(name, rsquared / (1 - rsquared) * df / order, order, df, **wording)
    return chi2_test(name, n * rsquared, order, **wording)


def _corrected_autocorrelations(
    equation: Equation, lags: list[np.ndarray], use_f: bool
) -> HypothesisTest:
    """A Wald test of demeaned residuals' autocorrelations, against their exact null moments."""
    fit, forms = equation.fit, [adjacency(earlier) for earlier in lags]
    maker = ResidualMaker(fit, equation.absorber)
    means, covariance = maker.moments(forms)
    gaps = np.array([fit.resid @ (form @ fit.resid) for form in forms]) / fit.ssr - means
    values, vectors = np.linalg.eigh(covariance)
    free = values * maker.rank**2 > 1e-10 * len(fit.y)  # demeaned residuals tie all lags together
    if not free.any():
        raise too_few_periods("The Breusch-Godfrey test")
    statistic, df = np.sum((gaps @ vectors[:, free]) ** 2 / values[free]), int(free.sum())
    name = f"Breusch-Godfrey test of order {len(lags)}"
    wording = serial_wording(equation, lagged_outcome_notes(equation))
    if use_f:
        return f_test(name, statistic / df, df, equation.df_resid - df, **wording)
    return chi2_test(name, statistic, df, **wording)
