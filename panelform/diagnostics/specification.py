"""Whether the effects are correlated with the terms: Hausman's test, in two forms."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from panelform.design import INTERCEPT
from panelform.diagnostics.checks import (
    caution,
    check_result,
    equation_of,
    follows_plm,
    same_values,
)
from panelform.errors import ModelError, check_choice, listing
from panelform.inference.least_squares import least_squares
from panelform.inference.triangular import column_norms
from panelform.inference.vcov import SSC_NAMES, Cluster, parse_vcov
from panelform.inference.wald import wald_statistic
from panelform.models.linear.equation import Equation
from panelform.models.linear.result import LinearResult
from panelform.panel import Absorber
from panelform.results import HypothesisTest, Result
from panelform.results.hypothesis import chi2_test, f_test

_BY_ASSUMPTIONS = ("fd", "within", "cre", "between", "re", "pooled")  # fewest first
_NEGLIGIBLE = 1e-10  # of a variance


def hausman(
    consistent: Result, efficient: Result, *, convention: str | None = None
) -> HypothesisTest:
    """Hausman's (1978) contrast of two fits' common slopes, such as within and random effects.

    It assumes classical errors; `hausman_regression` does not. The fits may come in either order.
    """
    as_plm = follows_plm(convention)
    fits, notes = _comparable(consistent, efficient, as_plm)
    names = [name for name in fits[0].names if name in fits[1].names and name != INTERCEPT]
    if not names:
        raise ModelError("The Hausman test compares common slopes, and these fits have none.")
    first, second = (fit.cov_params().loc[names, names].to_numpy() for fit in fits)
    independent = {_estimator(fit) for fit in fits} == {"within", "between"}
    scale = np.sqrt(np.maximum(first.diagonal(), second.diagonal()))
    gaps = (fits[0].params[names] - fits[1].params[names]).to_numpy() / scale
    values, vectors = np.linalg.eigh(
        (first + second if independent else first - second) / scale / scale[:, None]
    )
    used = np.abs(values) > _NEGLIGIBLE
    if not used.any():
        raise ModelError(
            "The Hausman test needs two different estimators, but these fits have the same "
            "covariance. Pass, for example, a within and a random-effects fit."
        )
    statistic = float(np.sum((gaps @ vectors[:, used]) ** 2 / values[used]))
    if (values[used] < 0).any():
        shown = " plm reports its absolute value, as here." * (as_plm and statistic < 0)
        notes += caution(
            f"The difference of the two covariances is not positive definite, so the statistic "
            f"({statistic:.5g}) is not chi-squared.{shown} Use the regression form, "
            "pf.diagnostics.hausman_regression."
        )
    test = chi2_test(
        "Hausman test",
        abs(statistic) if as_plm else statistic,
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

    It adds the within-transformed terms to the transformed regression and tests them (Mundlak
    1978; Arellano 1993). `vcov` and `ssc` are as in `fit`.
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
    slopes = levels[:, equation.n_hidden :]
    wider = least_squares(
        fit.unweighted(fit.y),
        np.hstack([fit.unweighted(fit.x), Absorber(groups, fit.weights).residualize(slopes)]),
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
    words = {
        "null": "the effects are uncorrelated with the terms.",
        "rejection": "random effects are inconsistent; use a within fit, or | cre.",
        "notes": (f"Errors: {covariance.description.partition(';')[0]}.", *covariance.notes),
    }
    if covariance.df is None:
        return chi2_test("Hausman test, regression form", statistic, len(added), **words)
    df = (
        float(covariance.df[added].min())
        if isinstance(covariance.df, np.ndarray)
        else covariance.df
    )
    return f_test("Hausman test, regression form", statistic / len(added), len(added), df, **words)


def _comparable(one: Any, other: Any, as_plm: bool) -> tuple[list[Result], tuple[str, ...]]:
    """The fit with fewer assumptions first, both with the covariance that the test needs."""
    fits = [check_result(fit, "The Hausman test") for fit in (one, other)]
    outcomes = [fit.design.formula.outcome for fit in fits]
    if outcomes[0] != outcomes[1]:
        raise ModelError(
            f"The Hausman test compares two fits of one outcome; received {outcomes[0].name} and "
            f"{outcomes[1].name}."
        )
    if as_plm and not all(isinstance(fit, LinearResult) for fit in fits):
        return fits, ()
    equations = [equation_of(fit, "The Hausman test") for fit in fits]
    notes = _mismatch_notes(equations[0], equations[1], as_plm)
    if not as_plm and any(fit.cov_type != "classical" for fit in fits):
        notes += caution(
            "This form of the Hausman test is valid only with classical errors, and uses them "
            "in place of the fits' own. For robust ones use pf.diagnostics.hausman_regression."
        )
    if not as_plm:
        fits = [fit.with_vcov("classical", "fixest") for fit in fits]
    ranks = [
        (not e.fit.endogenous, _BY_ASSUMPTIONS.index(e.estimator), e.df_resid) for e in equations
    ]
    return (fits if ranks[0] <= ranks[1] else fits[::-1]), notes


def _mismatch_notes(one: Equation, other: Equation, as_plm: bool) -> tuple[str, ...]:
    """Where the covariance of the contrast does not follow from the two fits' own."""
    if not same_values(one.levels.y, other.levels.y):
        sizes = f"{one.levels.n_rows:,} and {other.levels.n_rows:,}"
        return caution(f"The test needs two fits on the same rows; these differ ({sizes} rows).")
    if not same_values(one.levels.weights, other.levels.weights):
        return caution("The two fits have different weights, so this p-value is not valid.")
    by_kind = {equation.estimator: equation for equation in (one, other)}
    if len(by_kind) == 2 and "fd" in by_kind and by_kind["fd"].design.unit.counts.max() > 1:
        return caution(
            "Classical errors cannot hold both in differences and in levels, so this p-value is "
            "not valid. Compare a within fit with random effects, or use "
            "wooldridge_first_difference to choose between differences and a within fit.",
            matters=not as_plm,
        )
    if set(by_kind) == {"within", "between"}:
        group = by_kind["between"].collapsed
        assert group is not None
        if group.name not in (effect.name for effect in by_kind["within"].levels.effects):
            return caution(
                f"The within fit does not absorb {group.name}, so it is not independent of the "
                "between fit, and this p-value is not valid."
            )
    return ()


def _estimator(result: Result) -> str:
    return result.equation.estimator if isinstance(result, LinearResult) else result.model_name
