"""From the pieces' effects to groups' mean effects, with errors and degrees of freedom."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from panelform.errors import ModelError, counted
from panelform.inference.vcov import Robust
from panelform.limits import check_memory
from panelform.models.did.sample import Method, Pieces, Sample
from panelform.panel import Factor
from panelform.panel.effect import dummies
from panelform.results import Call
from panelform.treatment.clusters import unit_clusters
from panelform.treatment.estimates import Estimates

_FEW_COHORTS = 12  # up to here dense products are quicker than sparse ones


@dataclass(frozen=True, eq=False)
class Means:
    """Groups' mean effects. The matrices are clusters by groups."""

    values: np.ndarray
    influence: np.ndarray
    shares: np.ndarray  # of a group's weight that is in a cluster's rows
    left_out: np.ndarray  # the rows whose piece has no effect


def clusters_of(sample: Sample, call: Call) -> Factor:
    """Each row's cluster. Under vcov="robust" every row is its own."""
    design = sample.timing.design
    if not isinstance(call.vcov, Robust):
        unit_clusters(design, call.vcov)  # which checks that they hold whole units
        return design.factor(call.vcov.columns[0]) if call.vcov.columns else sample.unit
    if not sample.is_repeated:
        raise ModelError(
            'vcov="robust" takes rows as independent, which suits repeated cross-sections only; '
            f"this is a panel of {sample.unit.name}. Leave vcov= out, to cluster by unit."
        )
    return Factor.from_codes("row", np.arange(design.n_rows))


class Inference:
    """The errors of one method under one clustering. `ssc="none"` gives the papers' formulas."""

    def __init__(self, method: Method, call: Call) -> None:
        self.method, self.sample, self.corrects = method, method.sample, call.ssc is None
        self.clusters = clusters_of(self.sample, call)

    def means(self, groups: np.ndarray, n_groups: int) -> Means:
        """`groups` numbers the rows' groups, and is -1 in the other rows."""
        method, sample, clusters = self.method, self.sample, self.clusters
        check_memory(
            6.0 * n_groups * max(clusters.n_levels, sample.unit.n_levels),
            f"The errors of {n_groups:,} effects over {counted(clusters.n_levels, 'cluster')}",
            "Ask for fewer groups.",
        )
        pieces = Pieces(sample, np.flatnonzero((groups >= 0) & method.comparable), groups, n_groups)
        if not len(pieces.rows):
            nothing = np.zeros((clusters.n_levels, n_groups))
            return Means(np.full(n_groups, np.nan), nothing, nothing, pieces.rows)
        effects, influence = method.estimate(pieces, clusters)
        known, piece = ~np.isnan(effects), pieces.of_row.codes
        effects, weight = np.where(known, effects, 0.0), np.where(known, pieces.weight, 0.0)
        totals = np.bincount(pieces.group, weight, n_groups)
        divisor = np.where(totals > 0, totals, 1.0)
        values = np.bincount(pieces.group, weight * effects, n_groups) / divisor
        weights, left_out = pieces.row_weight, pieces.rows[:0]
        if not known.all():
            weights, left_out = weights * known[piece], pieces.rows[~known[piece]]
        # How far a piece's effect is from its group's counts as noise if the shares are random.
        # It does too in a piece of one cluster, whose noise would else not count at all.
        counts = np.full(len(effects), method.has_random_shares)
        if self.corrects and not method.has_random_shares:
            counts = is_single(pieces.of_row, clusters.codes[pieces.rows])
        if counts.any():
            apart = np.where(counts, effects - values[pieces.group], 0.0)
            influence += pieces.sums(clusters, weights * apart[piece])
        shares = pieces.sums(clusters, weights)
        values[totals == 0] = np.nan
        influence /= divisor
        shares /= divisor
        return Means(values, influence, shares, left_out)

    def averaged(self, means: Means, weights: np.ndarray, by_size: bool) -> Means:
        """One mean of the groups' effects. `by_size` says that the weights are cohorts' sizes."""
        weights = (weights / weights.sum())[:, None]
        value, influence = means.values @ weights, means.influence
        if by_size and self.method.has_random_shares:
            influence = influence + means.shares * (means.values - value)
        shares = means.shares @ weights
        return replace(means, values=value, influence=influence @ weights, shares=shares)

    def estimates(self, means: Means) -> Estimates:
        if not self.corrects:
            return Estimates.from_influence(means.values, means.influence)
        n, n_rows = self.clusters.n_levels, len(self.clusters)
        factor = n / (n - 1)
        if n_parameters := self.method.n_parameters:  # a regression's, with fixest's count
            nested = self.sample.unit.is_nested_in(self.clusters)
            n_parameters += 0 if nested else self.sample.unit.n_levels - 1
            factor *= (n_rows - 1) / max(n_rows - n_parameters, 1)
        influence = means.influence * np.sqrt(factor)
        lone = np.count_nonzero(means.shares, axis=0) == 1
        controls = influence[:, lone] * (means.shares[:, lone] == 0)
        influence[:, lone] = _borrowed(controls, self._cohorts[1][-1, 0])
        found = Estimates.from_influence(means.values, influence, self._df(influence, means.shares))
        return replace(found, methods=tuple(np.where(lone, "borrowed", "analytic").tolist()))

    def _df(self, influence: np.ndarray, shares: np.ndarray) -> np.ndarray:
        """Welch's degrees of freedom, with a cohort's clusters as each of his samples.

        An effect that rests on a small cohort is as uncertain as that cohort's variance, however
        many controls there are. Clusters of unequal weight count as Kish's effective number.
        """
        cohorts, as_controls = self._cohorts
        as_treated = _effective_number(cohorts, shares)
        sizes = np.where(as_treated > 0, as_treated, as_controls)
        variances = cohorts @ influence**2
        totals = variances.sum(axis=0)
        parts = variances / np.where(totals > 0, totals, 1.0)
        # A cohort's variance has the divisor m, not m - 1. One degree less makes up for that.
        df = np.maximum(sizes - 2, np.maximum(sizes / 2, 1))
        inverse = (parts**2 / df).sum(axis=0)
        return 1 / np.maximum(inverse, 1 / (self.clusters.n_levels - 1))

    @cached_property
    def _cohorts(self) -> tuple[Any, np.ndarray]:
        """Cohorts by clusters, marking each cluster's earliest; and each cohort's size."""
        sample, clusters = self.sample, self.clusters
        first = sample.unit_cohort
        if clusters is not sample.unit:
            first = np.full(clusters.n_levels, sample.never)
            np.minimum.at(first, clusters.codes, sample.cohort)
        cohort = Factor.from_codes("", first)
        is_narrow = cohort.n_levels <= _FEW_COHORTS
        cohorts = np.eye(cohort.n_levels).take(cohort.codes, 1) if is_narrow else dummies(cohort).T
        weights = clusters.totals(sample.timing.design.weights)
        return cohorts, _effective_number(cohorts, weights[:, None].astype(float))


def is_single(groups: Factor, clusters: np.ndarray) -> np.ndarray:
    """Whether each group's rows lie in one cluster."""
    return groups.sums(clusters != groups.first(clusters)[groups.codes]) == 0


def _effective_number(cohorts: Any, weights: np.ndarray) -> np.ndarray:
    squares = cohorts @ weights**2
    return (cohorts @ weights) ** 2 / np.where(squares > 0, squares, 1.0)


def _borrowed(controls: np.ndarray, n_never: float) -> np.ndarray:
    """The controls' influence, scaled to hold the noise of one treated cluster that is like them.

    That variance is the controls' mean's times their number. Other cohorts may serve beside the
    never treated, so it is also found without a count: the controls' weights sum to one, and their
    absolute influences therefore to sqrt(2 / pi) of a normal standard deviation. The larger counts.
    """
    variance, own = (controls**2).sum(axis=0), np.pi / 2 * np.abs(controls).sum(axis=0) ** 2
    return controls * np.sqrt(1 + np.maximum(own / np.where(variance > 0, variance, 1.0), n_never))
