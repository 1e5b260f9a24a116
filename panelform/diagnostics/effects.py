"""LM tests for random unit and period effects."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from panelform.diagnostics.checks import equation_of
from panelform.diagnostics.residuals import dummy_notes, pooled_residuals
from panelform.errors import DataError, check_choice
from panelform.inference.distributions import chi2_pvalue
from panelform.panel import Factor
from panelform.results import HypothesisTest, Result
from panelform.results.hypothesis import chi2_test, normal_test

_EFFECTS = ("individual", "time", "twoways")


def breusch_pagan(result: Result, effect: str = "individual") -> HypothesisTest:
    """Breusch and Pagan's LM test for random effects, from the pooled residuals.

    It holds on unbalanced panels, and also rejects under serial correlation.

    Parameters
    ----------
    result : Result
        A pooled, random-effects or correlated random-effects fit.
    effect : {"individual", "time", "twoways"}
        Whether to test the unit effect, the period effect or both.

    Returns
    -------
    HypothesisTest
        A chi-squared test that the effects have no variance.

    References
    ----------
    Breusch, T. S. and Pagan, A. R. (1980). The Lagrange multiplier test and its applications to
    model specification in econometrics. Review of Economic Studies 47, 239-253.

    Baltagi, B. H. and Li, Q. (1990). A Lagrange multiplier test for the error components model with
    incomplete panels. Econometric Reviews 9, 103-107.

    Examples
    --------
    >>> import panelform as pf
    >>> pooled = pf.fit("inv ~ value + capital", "grunfeld")
    >>> test = pf.diagnostics.breusch_pagan(pooled)
    >>> round(test.statistic, 2)
    798.16
    """
    scores = _scores(result, effect, "The Breusch-Pagan test")
    name = "Breusch-Pagan LM test for random effects"
    return chi2_test(name, scores.z @ scores.z, len(scores.z), **scores.wording)


def honda(result: Result, effect: str = "individual") -> HypothesisTest:
    """Honda's one-sided LM test for random effects.

    A variance cannot be negative, so this has more power than `breusch_pagan`.

    Parameters
    ----------
    result : Result
        A pooled, random-effects or correlated random-effects fit.
    effect : {"individual", "time", "twoways"}
        Whether to test the unit effect, the period effect or both.

    Returns
    -------
    HypothesisTest
        A normal test that the effects have no variance.

    References
    ----------
    Honda, Y. (1985). Testing the error components model with non-normal disturbances. Review of
    Economic Studies 52, 681-690.

    Examples
    --------
    >>> import panelform as pf
    >>> pooled = pf.fit("inv ~ value + capital", "grunfeld")
    >>> test = pf.diagnostics.honda(pooled)
    >>> round(test.statistic, 2)
    28.25
    """
    scores = _scores(result, effect, "Honda's test")
    statistic = scores.z.sum() / np.sqrt(len(scores.z))
    name = "Honda LM test for random effects"
    return normal_test(name, statistic, two_sided=False, **scores.wording)


def king_wu(result: Result, effect: str = "twoways") -> HypothesisTest:
    """King and Wu's one-sided test, which weights each effect by its information.

    For one effect it equals `honda`.

    Parameters
    ----------
    result : Result
        A pooled, random-effects or correlated random-effects fit.
    effect : {"individual", "time", "twoways"}
        Whether to test the unit effect, the period effect or both.

    Returns
    -------
    HypothesisTest
        A normal test that the effects have no variance.

    References
    ----------
    King, M. L. and Wu, P. X. (1997). Locally optimal one-sided tests for multiparameter hypotheses.
    Econometric Reviews 16.

    Examples
    --------
    >>> import panelform as pf
    >>> pooled = pf.fit("inv ~ value + capital", "grunfeld")
    >>> test = pf.diagnostics.king_wu(pooled)
    >>> round(test.statistic, 2)
    21.83
    """
    scores = _scores(result, effect, "The King-Wu test")
    statistic = scores.z @ np.sqrt(scores.pairs / scores.pairs.sum())
    name = "King-Wu LM test for random effects"
    return normal_test(name, statistic, two_sided=False, **scores.wording)


def gourieroux_holly_monfort(result: Result) -> HypothesisTest:
    """Gourieroux, Holly and Monfort's test for random unit and period effects.

    An effect whose score is negative adds nothing to the statistic.

    Parameters
    ----------
    result : Result
        A pooled, random-effects or correlated random-effects fit.

    Returns
    -------
    HypothesisTest
        A test that neither effect has a variance, against a mixture of chi-squareds.

    References
    ----------
    Gourieroux, C., Holly, A. and Monfort, A. (1982). Likelihood ratio test, Wald test, and
    Kuhn-Tucker test in linear models with inequality constraints on the regression parameters.
    Econometrica 50, 63-80.

    Examples
    --------
    >>> import panelform as pf
    >>> pooled = pf.fit("inv ~ value + capital", "grunfeld")
    >>> test = pf.diagnostics.gourieroux_holly_monfort(pooled)
    >>> round(test.statistic, 2)
    798.16
    """
    scores = _scores(result, "twoways", "The Gourieroux-Holly-Monfort test")
    statistic = float(np.square(np.maximum(scores.z, 0)).sum())
    name = "Gourieroux-Holly-Monfort test for random effects"
    pvalue = (statistic == 0) / 4 + chi2_pvalue(statistic, 1) / 2 + chi2_pvalue(statistic, 2) / 4
    mixture = "a 1:2:1 mixture of chi2(0), chi2(1) and chi2(2)"
    test = chi2_test(name, statistic, 2, **scores.wording)
    return replace(test, pvalue=float(pvalue), df=None, distribution=mixture)


def wooldridge_effects(result: Result, effect: str = "individual") -> HypothesisTest:
    """Wooldridge's test for an unobserved effect, robust to heteroskedasticity.

    Parameters
    ----------
    result : Result
        A pooled, random-effects or correlated random-effects fit.
    effect : {"individual", "time"}
        Whether to test the unit effect or the period effect.

    Returns
    -------
    HypothesisTest
        A normal test that the errors of one group are uncorrelated.

    References
    ----------
    Wooldridge, J. M. (2002). Econometric Analysis of Cross Section and Panel Data, chapter 10. MIT
    Press.

    Examples
    --------
    >>> import panelform as pf
    >>> pooled = pf.fit("inv ~ value + capital", "grunfeld")
    >>> test = pf.diagnostics.wooldridge_effects(pooled)
    >>> round(test.statistic, 2), round(test.pvalue, 3)
    (1.49, 0.136)
    """
    check_choice("effect", effect, _EFFECTS[:2])
    resid, (group,), notes = _pooled_residuals(result, effect, "Wooldridge's test for an effect")
    products = group.sums(resid) ** 2 - group.sums(resid**2)
    return normal_test(
        "Wooldridge's test for an unobserved effect",
        products.sum() / np.linalg.norm(products),
        two_sided=True,
        null=f"the errors of one {group.name} are uncorrelated with each other.",
        rejection=f"there is a {group.name} effect, or some other correlation within it.",
        notes=notes,
    )


class _Scores(NamedTuple):
    z: np.ndarray  # standard normal under the null, one for each effect
    pairs: np.ndarray  # ordered pairs of rows that share a group
    wording: dict[str, Any]


def _pooled_residuals(
    result: Result, effect: str, test: str
) -> tuple[np.ndarray, list[Factor], tuple[str, ...]]:
    check_choice("effect", effect, _EFFECTS)
    equation = equation_of(result, test, ("pooled", "re", "cre"))
    design = equation.design
    if effect == "twoways":
        groups = [design.panel.unit, design.panel.time]  # the two scores need unique cells
    else:
        groups = [design.unit if effect == "individual" else design.time]
    for group in groups:
        if not 1 < group.n_levels < design.n_rows:
            raise DataError(
                f"{test} needs several values of {group.name}, some with several rows; the fit "
                f"has {group.n_levels:,} in {design.n_rows:,} rows."
            )
    resid = pooled_residuals(equation)
    return resid, groups, dummy_notes(equation, resid, groups)


def _scores(result: Result, effect: str, test: str) -> _Scores:
    """Baltagi and Li's (1990) form, which holds on unbalanced panels."""
    resid, groups, notes = _pooled_residuals(result, effect, test)
    pairs = np.array([group.counts @ (group.counts - 1.0) for group in groups])
    excess = np.array([np.square(group.sums(resid)).sum() for group in groups]) / (resid @ resid)
    names = " or ".join(group.name for group in groups)
    wording = {
        "null": f"there is no {names} effect: its variance is zero.",
        "rejection": f"there is a {names} effect, or serial correlation; pooled classical errors "
        "are too small.",
        "notes": notes,
    }
    return _Scores(len(resid) * (excess - 1) / np.sqrt(2 * pairs), pairs, wording)
