"""Whether the terms or instruments are exogenous: Hausman's test, and the tests after GMM."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from panelform.design import INTERCEPT
from panelform.diagnostics.checks import (
    check_result,
    equation_of,
    note,
    same_values,
    with_plm_convention,
)
from panelform.diagnostics.contrasted import contrasted_slopes, period_effects
from panelform.errors import ModelError, check_choice, listing
from panelform.inference.least_squares import least_squares, weighted
from panelform.inference.triangular import column_norms
from panelform.inference.vcov import SSC_NAMES, Cluster, parse_vcov
from panelform.inference.wald import wald_statistic
from panelform.models.linear.equation import Equation
from panelform.models.linear.result import LinearResult
from panelform.panel import Absorber
from panelform.results import HypothesisTest, Result
from panelform.results.hypothesis import chi2_test, f_test

HAUSMAN = "The Hausman test"
_BY_ASSUMPTIONS = ("fd", "within", "cre", "between", "re", "pooled")  # fewest first
_NEGLIGIBLE = 1e-10  # of a variance


@with_plm_convention
def hausman(
    consistent: Result, efficient: Result, *, convention: str | None = None
) -> HypothesisTest:
    """Hausman's contrast of two fits' common slopes, such as within and random effects.

    It holds only under classical errors, and uses them whatever the fits' own are.
    `hausman_regression` is robust. Period dummies are not compared, nor is any term
    whose contrast follows from the others'.

    Parameters
    ----------
    consistent : Result
        The fit that is consistent whether or not the null holds.
    efficient : Result
        The fit that is efficient under the null. The two may come in either order.
    convention : {None, "plm"}
        "plm" gives the numbers of R's plm, with a note wherever they are wrong.

    Returns
    -------
    HypothesisTest
        A chi-squared test that both fits are consistent. A negative statistic keeps its sign, and
        has NaN as its p-value.

    References
    ----------
    Hausman, J. A. (1978). Specification tests in econometrics. Econometrica 46, 1251-1271.

    Examples
    --------
    >>> import panelform as pf
    >>> within = pf.fit("inv ~ value + capital | firm", "grunfeld")
    >>> random = pf.fit("inv ~ value + capital | re", "grunfeld")
    >>> test = pf.diagnostics.hausman(within, random)
    >>> round(test.statistic, 2), round(test.pvalue, 3)
    (2.33, 0.312)
    """
    equations = [equation_of(fit, HAUSMAN) for fit in of_one_outcome(consistent, efficient)]
    notes = mismatch_notes(*equations)
    if consistent.cov_type != "classical" or efficient.cov_type != "classical":
        notes += note(
            "This form of the Hausman test is valid only with classical errors, and uses them "
            "in place of the fits' own. For robust ones use pf.diagnostics.hausman_regression."
        )
    fits = [fit.with_vcov("classical", "fixest") for fit in (consistent, efficient)]
    fits.sort(key=assumptions)
    common = common_slopes(fits)
    names = contrasted_slopes(equation_of(fits[0], HAUSMAN), equation_of(fits[1], HAUSMAN), common)
    if left_out := [name for name in common if name not in names]:
        notes += (
            f"Not compared: {listing(left_out)}. Period effects, and terms whose contrast follows "
            "from the others', add no degree of freedom.",
        )
    return contrast(fits, names, notes)


def common_slopes(fits: Sequence[Result]) -> list[str]:
    names = [name for name in fits[0].names if name in fits[1].names and name != INTERCEPT]
    if not names:
        raise ModelError("The Hausman test compares common slopes, and these fits have none.")
    return names


def contrast(
    fits: Sequence[Result], names: list[str], notes: tuple[str, ...], if_negative: str = ""
) -> HypothesisTest:
    """Hausman's statistic from two fits' own covariances. The consistent fit comes first."""
    first, second = (fit.cov_params().loc[names, names].to_numpy() for fit in fits)
    estimators = {fit.equation.estimator for fit in fits if isinstance(fit, LinearResult)}
    scale = np.sqrt(np.maximum(first.diagonal(), second.diagonal()))
    independent = estimators == {"within", "between"}
    gaps = (fits[0].params[names] - fits[1].params[names]).to_numpy() / scale
    variance = first + second if independent else first - second
    values, vectors = np.linalg.eigh(variance / scale / scale[:, None])
    used = np.abs(values) > _NEGLIGIBLE
    if not used.any():
        raise ModelError(
            "The Hausman test needs two different estimators, but these fits have the same "
            "covariance. Pass, for example, a within and a random-effects fit."
        )
    statistic = float(np.sum((gaps @ vectors[:, used]) ** 2 / values[used]))
    if (values[used] < 0).any():
        notes += note(
            f"The difference of the two covariances is not positive definite, so the statistic "
            f"({statistic:.5g}) is not chi-squared.{if_negative if statistic < 0 else ''} Use the "
            "regression form, pf.diagnostics.hausman_regression."
        )
    test = chi2_test(
        "Hausman test",
        statistic,
        int(used.sum()),
        null="both fits are consistent; for within against random effects, the effects are "
        "uncorrelated with the terms.",
        rejection=f"the second fit ({fits[1].title}) is inconsistent; keep the first "
        f"({fits[0].title}).",
        notes=notes,
    )
    return test if test.statistic >= 0 else replace(test, pvalue=np.nan)


def hausman_regression(
    result: Result, vcov: Any = "cluster", ssc: str | None = None
) -> HypothesisTest:
    """The Hausman test of a random-effects fit in regression form, by default cluster-robust.

    It adds the within-transformed terms to the random-effects regression, and tests them.

    Parameters
    ----------
    result : Result
        A random-effects fit.
    vcov : str or covariance
        The covariance, as in `panelform.fit`.
    ssc : str, optional
        The small-sample convention, as in `panelform.fit`; by default the fit's.

    Returns
    -------
    HypothesisTest
        A test that the effects are uncorrelated with the terms.

    References
    ----------
    Mundlak, Y. (1978). On the pooling of time series and cross section data. Econometrica 46,
    69-85.

    Examples
    --------
    >>> import panelform as pf
    >>> random = pf.fit("inv ~ value + capital | re", "grunfeld")
    >>> test = pf.diagnostics.hausman_regression(random)
    >>> round(test.statistic, 2), round(test.pvalue, 3)
    (3.66, 0.069)
    """
    name = "The regression form of the Hausman test"
    if isinstance(vcov, Result):
        raise ModelError(f"{name} takes one fit. Pass the random-effects fit alone.")
    equation = equation_of(result, name, ("re",), instruments=False)
    assert equation.components is not None
    if ssc is not None:
        check_choice("ssc", ssc, SSC_NAMES)
    fit, groups, kind = equation.fit, equation.components.groups, parse_vcov(vcov)
    if kind == Cluster():
        kind = Cluster((groups[0].name,))
    levels = equation.arrays.x[:, fit.kept]
    dummies = period_effects(equation.levels, equation.names)
    is_slope = np.array([False] * equation.n_hidden + [n not in dummies for n in equation.names])
    slopes, within = levels[:, is_slope], Absorber(groups, fit.weights).residualize(levels)
    # Net of the fixed effects too, which in an unbalanced panel would else leak into the test.
    scale = column_norms(levels[:, ~is_slope], fit.weights)
    effects = least_squares(within[:, 0], within[:, ~is_slope], weights=fit.weights, scale=scale)
    basis, tested = effects.basis(), weighted(within[:, is_slope], fit.weights)
    tested = fit.unweighted(tested - basis @ (basis.T @ tested))
    wider = least_squares(
        fit.unweighted(fit.y),
        np.hstack([fit.unweighted(fit.x), tested]),
        weights=fit.weights,
        scale=np.concatenate([column_norms(fit.x), column_norms(slopes, fit.weights)]),
    )
    added = [place for place, j in enumerate(wider.kept) if j >= len(fit.coef)]
    if not added:
        raise ModelError(
            f"{name} needs a term that varies both within and between the groups of "
            f"{listing(group.name for group in groups)}; this fit has none."
        )
    covariance = equation.sandwich(result.call, kind, ssc or result.call.ssc)(wider)
    statistic = wald_statistic(wider.coef[added], covariance.matrix[np.ix_(added, added)])
    wording = {
        "null": "the effects are uncorrelated with the terms.",
        "rejection": "random effects are inconsistent; use a within fit, or | cre.",
        "notes": (f"Errors: {covariance.description.partition(';')[0]}.", *covariance.notes),
    }
    df = covariance.df
    if df is None:
        return chi2_test("Hausman test, regression form", statistic, len(added), **wording)
    df = float(df[added].min()) if isinstance(df, np.ndarray) else df
    return f_test(
        "Hausman test, regression form", statistic / len(added), len(added), df, **wording
    )


def overidentification(result: Any, robust: bool = True) -> HypothesisTest:
    """Hansen's J test, or Sargan's, that the instruments are valid.

    Parameters
    ----------
    result : Result
        A fit of the gmm, hausman_taylor or iv model, with more instruments than it needs.
    robust : bool
        Hansen's test if true, and else Sargan's, which assumes classical errors.

    Returns
    -------
    HypothesisTest
        A chi-squared test of the overidentifying restrictions.

    References
    ----------
    Hansen, L. P. (1982). Large sample properties of generalized method of moments estimators.
    Econometrica 50, 1029-1054.

    Sargan, J. D. (1958). The estimation of economic relationships using instrumental variables.
    Econometrica 26, 393-415.

    Examples
    --------
    >>> import panelform as pf
    >>> formula = "log(emp) ~ [lag(log(emp)) ~ gmm(log(emp), 2:4)] + log(wage) | fd + year"
    >>> result = pf.fit(formula, "empluk", model="gmm")
    >>> test = pf.diagnostics.overidentification(result)
    >>> round(test.statistic, 2), round(test.pvalue, 3)
    (23.0, 0.149)
    """
    name = check_result(result, "overidentification").model_name
    if name not in ("gmm", "hausman_taylor", "iv"):
        raise ModelError(
            "overidentification needs a fit of the gmm, hausman_taylor or iv model; received one "
            f"of the {name} model."
        )
    return result.hansen() if robust else result.sargan()


def arellano_bond(result: Any, order: int = 2) -> HypothesisTest:
    """Arellano and Bond's test for serial correlation in the differenced errors, after GMM.

    Parameters
    ----------
    result : Result
        A fit of the gmm model.
    order : int
        The lag to test. Differencing alone causes correlation at lag 1; correlation at lag 2 makes
        the outcome's second lag an invalid instrument.

    Returns
    -------
    HypothesisTest
        A normal test that there is no correlation at that lag.

    References
    ----------
    Arellano, M. and Bond, S. (1991). Some tests of specification for panel data: Monte Carlo
    evidence and an application to employment equations. Review of Economic Studies 58, 277-297.

    Examples
    --------
    >>> import panelform as pf
    >>> formula = "log(emp) ~ [lag(log(emp)) ~ gmm(log(emp), 2:4)] + log(wage) | fd + year"
    >>> result = pf.fit(formula, "empluk", model="gmm")
    >>> test = pf.diagnostics.arellano_bond(result)
    >>> round(test.statistic, 2), round(test.pvalue, 3)
    (1.32, 0.187)
    """
    name = check_result(result, "arellano_bond").model_name
    if name != "gmm":
        raise ModelError(
            f"arellano_bond needs a fit of the gmm model; received one of the {name} model. After "
            "a linear fit, use wooldridge_first_difference or wooldridge_within."
        )
    return result.serial_correlation(order)


def of_one_outcome(one: Any, other: Any) -> list[Result]:
    fits = [check_result(fit, HAUSMAN) for fit in (one, other)]
    outcomes = [fit.design.formula.outcome for fit in fits]
    if outcomes[0] != outcomes[1]:
        raise ModelError(
            f"The Hausman test compares two fits of one outcome; received {outcomes[0].name} and "
            f"{outcomes[1].name}."
        )
    return fits


def assumptions(result: Result) -> tuple[bool, int, int]:
    """A key that sorts first the fit that assumes less."""
    equation = equation_of(result, HAUSMAN)
    return not equation.fit.endogenous, _BY_ASSUMPTIONS.index(equation.estimator), equation.df_resid


def mismatch_notes(
    one: Equation, other: Equation, *, warns_of_differences: bool = True
) -> tuple[str, ...]:
    """Notes for two fits whose contrast's covariance does not follow from their own."""
    if not same_values(one.levels.y, other.levels.y):
        sizes = f"{one.levels.n_rows:,} and {other.levels.n_rows:,}"
        return note(f"The test needs two fits on the same rows; these differ ({sizes} rows).")
    if not same_values(one.levels.weights, other.levels.weights):
        return note("The two fits have different weights, so this p-value is not valid.")
    by_kind = {equation.estimator: equation for equation in (one, other)}
    if len(by_kind) == 2 and "fd" in by_kind and by_kind["fd"].design.unit.counts.max() > 1:
        return note(
            "Classical errors cannot hold both in differences and in levels, so this p-value is "
            "not valid. Compare a within fit with random effects, or use "
            "wooldridge_first_difference to choose between differences and a within fit.",
            warns=warns_of_differences,
        )
    if set(by_kind) == {"within", "between"}:
        group = by_kind["between"].collapsed
        assert group is not None
        if group.name not in (effect.name for effect in by_kind["within"].levels.effects):
            return note(
                f"The within fit does not absorb {group.name}, so it is not independent of the "
                "between fit, and this p-value is not valid."
            )
    return ()
