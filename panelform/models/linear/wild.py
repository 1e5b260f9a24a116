"""The wild cluster bootstrap test of a linear fit."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from panelform.errors import ModelError, check_choice, check_count, check_level
from panelform.inference.bootstrap import WILD_WEIGHTS, WildBootstrap, wild_bootstrap
from panelform.inference.vcov import Cluster, Grouped
from panelform.limits import MOST_DRAWS, check_between
from panelform.models.linear.fit_statistics import FitStatistics
from panelform.results import HypothesisTest
from panelform.results.restrictions import read_restrictions

_ENOUGH_FOR_SIGNS = 12  # with fewer clusters, signs alone give too few distinct draws


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class WildBootstrapTest(HypothesisTest):
    """`statistic` is the clustered t statistic, and `pvalue` its share of more extreme draws."""

    bootstrap: WildBootstrap
    offset: float  # the constant in the tested function

    def conf_int(self, alpha: float = 0.05) -> tuple[float, float]:
        """The values of the tested function that the same draws do not reject."""
        check_level(alpha)
        low, high = self.bootstrap.interval(alpha)
        return low + self.offset, high + self.offset


def wild_bootstrap_test(
    self: FitStatistics,
    restriction: Any,
    cluster: str | None = None,
    *,
    draws: int = 9999,
    weights: str | None = None,
    seed: int | None = None,
) -> WildBootstrapTest:
    """Test one linear restriction, such as "x = 0", by the wild cluster bootstrap.

    Parameters
    ----------
    restriction : str or array
    cluster : str, optional
        By default the fit's clusters, or the units.
    draws : int
    weights : {"rademacher", "webb"}, optional
        By default Webb's with fewer than 12 clusters.
    seed : int, optional
        By default the fit's.

    Returns
    -------
    WildBootstrapTest
        With `pvalue`, and `conf_int()` from the same draws.

    References
    ----------
    Cameron, Gelbach and Miller (2008); Roodman, MacKinnon, Nielsen and Webb (2019).
    """
    equation, call = self.equation, self.call
    if equation.fit.endogenous:
        raise ModelError(
            "The wild cluster bootstrap here is for least squares, and this is a 2SLS fit. Use "
            "vcov='CR2', or anderson_rubin()."
        )
    if equation.has_overall_intercept:
        raise ModelError("Run the wild bootstrap on the fit without with_intercept().")
    check_between("draws", draws, 1, 10 * MOST_DRAWS)  # these draws need no refit
    check_count("seed", seed := call.seed if seed is None else seed, 0)
    inherited = call.vcov.by if isinstance(call.vcov, Grouped) else ()
    by = Cluster(inherited if cluster is None else cluster)  # type: ignore[arg-type]
    sandwich = equation.sandwich(call, by, call.ssc)
    if len(sandwich.clusters) > 1:
        raise ModelError(
            f"The wild bootstrap takes one grouping; received {' and '.join(by.by)}. Name the one "
            "with the fewest clusters in cluster=."
        )
    group = sandwich.clusters[0]
    if weights is None:
        weights = "webb" if group.n_levels < _ENOUGH_FOR_SIGNS else "rademacher"
    check_choice("weights", weights, tuple(WILD_WEIGHTS))

    label, gradient, offset, target = _one_linear_restriction(self, restriction)
    combination = np.concatenate([np.zeros(equation.n_hidden), gradient])
    variance = combination @ sandwich(equation.fit).matrix @ combination
    classical = combination @ equation.fit.bread @ combination * self.ssr / self.nobs
    if not variance > 1e-14 * classical:
        raise ModelError(f"{label} has no positive variance when clustered by {group.name}.")
    found = wild_bootstrap(
        equation.fit, group, equation.absorber, combination, draws, weights, seed
    )
    count = found.terms.shape[1]
    how = f"all {count:,} possible draws" if found.enumerated else f"{count:,} draws"
    return WildBootstrapTest(
        name="Wild cluster bootstrap test",
        statistic=float((found.estimate + offset - target) / np.sqrt(variance)),
        pvalue=found.pvalue(target - offset),
        df=None,
        distribution="the bootstrap's t statistics",
        null=f"{label} = {target:g}",
        rejection="this restriction is false.",
        notes=(
            f"{group.n_levels:,} clusters of {group.name}; {weights.capitalize()} weights; "
            f"{how}; the null imposed.",
        ),
        bootstrap=found,
        offset=offset,
    )


def _one_linear_restriction(
    result: FitStatistics, given: Any
) -> tuple[str, np.ndarray, float, float]:
    """Its label, gradient, constant and target."""
    coef, names = result.coefficients, result.names
    here = read_restrictions(given, names, coef, result.removed_terms)
    moved = coef * np.linspace(1.01, 1.02, len(coef))
    there = read_restrictions(given, names, moved, result.removed_terms)
    if len(here.labels) > 1 or not np.allclose(here.gradient, there.gradient, rtol=1e-9, atol=0):
        raise ModelError(
            f'The wild bootstrap tests one linear restriction, as in "{names[-1]} = 0"; received '
            f"{given!r}."
        )
    gradient = here.gradient[0]
    return here.labels[0], gradient, float(here.values[0] - gradient @ coef), float(here.targets[0])
