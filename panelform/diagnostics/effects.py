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
    """Breusch and Pagan's (1980) LM test for random effects, from the pooled residuals."""
    scores = _scores(result, effect, "The Breusch-Pagan test")
    name = "Breusch-Pagan LM test for random effects"
    return chi2_test(name, scores.z @ scores.z, len(scores.z), **scores.words)


def honda(result: Result, effect: str = "individual") -> HypothesisTest:
    """Honda's (1985) one-sided LM test for random effects."""
    scores = _scores(result, effect, "Honda's test")
    statistic = scores.z.sum() / np.sqrt(len(scores.z))
    name = "Honda LM test for random effects"
    return normal_test(name, statistic, two_sided=False, **scores.words)


def king_wu(result: Result, effect: str = "twoways") -> HypothesisTest:
    """King and Wu's (1997) one-sided test, which weights each effect by its information."""
    scores = _scores(result, effect, "The King-Wu test")
    statistic = scores.z @ np.sqrt(scores.pairs / scores.pairs.sum())
    name = "King-Wu LM test for random effects"
    return normal_test(name, statistic, two_sided=False, **scores.words)


def gourieroux_holly_monfort(result: Result) -> HypothesisTest:
    """Gourieroux, Holly and Monfort's (1982) test for both effects; it ignores negative scores."""
    scores = _scores(result, "twoways", "The Gourieroux-Holly-Monfort test")
    statistic = float(np.square(np.maximum(scores.z, 0)).sum())
    name = "Gourieroux-Holly-Monfort test for random effects"
    return replace(
        chi2_test(name, statistic, 2, **scores.words),
        pvalue=float(
            (statistic == 0) / 4 + chi2_pvalue(statistic, 1) / 2 + chi2_pvalue(statistic, 2) / 4
        ),
        df=None,
        distribution="a 1:2:1 mixture of chi2(0), chi2(1) and chi2(2)",
    )


def wooldridge_effects(result: Result, effect: str = "individual") -> HypothesisTest:
    """Wooldridge's (2002) test for an unobserved effect, robust to heteroskedasticity."""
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
    words: dict[str, Any]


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
    words = {
        "null": f"there is no {names} effect: its variance is zero.",
        "rejection": f"there is a {names} effect, or serial correlation; pooled classical errors "
        "are too small.",
        "notes": notes,
    }
    return _Scores(len(resid) * (excess - 1) / np.sqrt(2 * pairs), pairs, words)
