"""Serial correlation in a fit's own residuals: Breusch-Godfrey and Durbin-Watson."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from panelform.diagnostics.checks import ON_CELLS, caution, equation_of, follows_plm
from panelform.diagnostics.quadratic import ResidualMaker, pan_probability_below, probability_below
from panelform.diagnostics.residuals import absorbs_units, earlier_rows, links, sum_to_zero
from panelform.diagnostics.serial_words import (
    CLUSTER,
    fixed_by_effects,
    lagged_outcome_notes,
    no_correlation,
)
from panelform.errors import DataError, ModelError, check_choice, check_count
from panelform.inference.least_squares import least_squares
from panelform.models.linear.equation import Equation
from panelform.results import HypothesisTest, Result
from panelform.results.hypothesis import chi2_test, f_test, upper_tail

_EXACT_BELOW, _MOST_EXACT = 100, 5000  # rows


def breusch_godfrey(
    result: Result, order: int = 1, *, use_f: bool = False, convention: str | None = None
) -> HypothesisTest:
    """Breusch's (1978) and Godfrey's (1978) test for serial correlation up to `order`.

    Absorbing effects correlates the residuals, so there the autocorrelations are compared with
    their exact means and covariance. `use_f` gives the F form.
    """
    as_plm, name = follows_plm(convention), f"Breusch-Godfrey test of order {order}"
    equation = equation_of(result, "The Breusch-Godfrey test", ON_CELLS, instruments=False)
    check_count("order", order, 1)
    if order >= equation.df_resid:
        raise DataError(f"order= must be below the {equation.df_resid:,} residual df; got {order}.")
    fit = result.as_in_plm.least_squares() if as_plm else equation.fit
    lags = [earlier_rows(equation.panel, lag, "stacked" * as_plm) for lag in range(1, order + 1)]
    is_demeaned = equation.absorber is not None or sum_to_zero(
        fit.resid, equation.panel.unit, fit.weights
    )
    notes = _stacking_notes(equation, order) if as_plm else ()
    if not as_plm and (is_demeaned or equation.components is not None):
        notes = lagged_outcome_notes(equation)
    words = {"null": no_correlation(equation), "rejection": CLUSTER, "notes": notes}
    if is_demeaned and not as_plm:
        statistic, df = _corrected_autocorrelations(equation, lags)
        if use_f:
            return f_test(name, statistic / df, df, equation.df_resid - df, **words)
        return chi2_test(name, statistic, df, **words)
    lagged = [np.where(earlier >= 0, fit.resid[earlier], 0.0) for earlier in lags]
    auxiliary = least_squares(fit.resid, np.vstack([*fit.x.T, *lagged]).T)
    n, explained = len(fit.y), 1 - auxiliary.ssr / fit.ssr
    if use_f:
        df = n - len(fit.coef) - order
        return f_test(name, explained / (1 - explained) * df / order, order, df, **words)
    return chi2_test(name, n * explained, order, **words)


def durbin_watson(
    result: Result,
    alternative: str = "positive",
    *,
    exact: bool | None = None,
    convention: str | None = None,
) -> HypothesisTest:
    """The panel Durbin-Watson test (Bhargava, Franzini and Narendranathan 1982).

    `alternative` is "positive", "negative" or "two_sided" correlation. The p-value allows for the
    terms, the effects and any holes. It is `exact` below 100 rows, and else normal.
    """
    as_plm = follows_plm(convention)
    equation = equation_of(result, "The Durbin-Watson test", ON_CELLS, instruments=False)
    check_choice("alternative", alternative, ("positive", "negative", "two_sided"))
    fit = result.as_in_plm.least_squares() if as_plm else equation.fit
    if exact and len(fit.y) > _MOST_EXACT:
        raise ModelError(f"exact=True is for at most {_MOST_EXACT:,} rows; leave it out.")
    pairs = links(earlier_rows(equation.panel, 1, "stacked" * as_plm))
    form = sparse.diags_array(pairs.sum(axis=1)) - pairs
    statistic = float(fit.resid @ (form @ fit.resid) / fit.ssr)
    maker = ResidualMaker(fit, None if as_plm else equation.absorber)
    (mean,), ((variance,),) = maker.moments([form])
    if not variance * maker.rank > 1e-10:
        raise fixed_by_effects("The Durbin-Watson test")
    z, distribution = (statistic - mean) / np.sqrt(variance), f"a normal with mean {mean:.4g}"
    below, above = upper_tail(-z), upper_tail(z)
    notes = _stacking_notes(equation, 1) if as_plm else lagged_outcome_notes(equation)
    if len(fit.y) < _EXACT_BELOW if exact is None else exact:
        values = maker.eigenvalues(form)
        exact_below = probability_below(statistic, values)
        if not as_plm:
            below, above = exact_below, probability_below(-statistic, -values)
        elif 0 <= (pan := pan_probability_below(statistic, values[values > 1e-10])) <= 1:
            below, above = pan, 1 - pan
        if not as_plm or below == pan:
            distribution = "its exact distribution"
        if abs(below - exact_below) > 0.005:
            notes += caution(
                f"R approximates the exact lower tail as {below:.3g}, as here; it is "
                f"{exact_below:.3g}. pf.diagnostics.durbin_watson is exact."
            )
    pvalues = {"positive": below, "negative": above, "two_sided": min(2 * min(below, above), 1.0)}
    found = "are" if alternative == "two_sided" else f"are {alternative}ly"
    return HypothesisTest(
        name="Durbin-Watson test",
        statistic=statistic,
        pvalue=pvalues[alternative],
        df=None,
        distribution=distribution,
        null=no_correlation(equation),
        rejection=f"they {found} correlated with the previous period's, and {CLUSTER}",
        notes=notes,
    )


def _corrected_autocorrelations(equation: Equation, lags: list[np.ndarray]) -> tuple[float, int]:
    fit, forms = equation.fit, [links(earlier) for earlier in lags]
    maker = ResidualMaker(fit, equation.absorber)
    means, covariance = maker.moments(forms)
    gaps = np.array([fit.resid @ (form @ fit.resid) for form in forms]) / fit.ssr - means
    values, vectors = np.linalg.eigh(covariance)
    free = values * maker.rank**2 > 1e-10 * len(fit.y)  # demeaned residuals tie all lags together
    if not free.any():
        raise fixed_by_effects("The Breusch-Godfrey test")
    return float(np.sum((gaps @ vectors[:, free]) ** 2 / values[free])), int(free.sum())


def _stacking_notes(equation: Equation, order: int) -> tuple[str, ...]:
    notes = ("As in plm, the units are stacked, so lags reach into the previous unit.",)
    if not absorbs_units(equation):
        return notes
    # Demeaning shifts each autocorrelation by about -1/T, which is this many standard errors.
    shift = equation.panel.unit.n_levels * np.sqrt(order / len(equation.fit.y))
    return notes + caution(
        "plm ignores the negative correlation that demeaning puts in the residuals, so in a short "
        "panel this p-value is wrong. The test of this name in pf.diagnostics allows for it.",
        matters=shift > 1.5,
    )
