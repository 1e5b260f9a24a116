"""The cluster sandwich of the PLPR estimate, over repetitions."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from panelform.design import Design
from panelform.errors import DataError, counted, warn
from panelform.estimation.cross_fitted import split_cluster_notes, split_clusters
from panelform.estimation.few_clusters import effective_clusters, few_cluster_notes, implied_size
from panelform.inference.covariance import Covariance
from panelform.inference.definite import is_indefinite, repaired
from panelform.inference.meat import cluster_meat
from panelform.inference.vcov import Vcov
from panelform.learn import Transform
from panelform.models.plpr.options import check_covariance
from panelform.models.plpr.sample import Sample
from panelform.models.plpr.score import Score, combine
from panelform.panel import Factor

_FEW_CLUSTERS = 30
_INDEFINITE = (
    "The multi-way clustered covariance was not positive semi-definite, so its negative "
    "eigenvalues were set to zero."
)


@dataclass(frozen=True, eq=False)
class DegreesOfFreedom:
    """What the sandwich must allow for in a small sample."""

    transform: Transform  # its effects are fitted in sample
    n_slopes: int  # on the controls, also fitted in sample
    changes: np.ndarray  # rows by treatments: whether it, or an instrument, moves inside the unit
    counts_effective_clusters: bool  # whether ssc=None corrects for few clusters

    def factor(self, clusters: Sequence[Factor]) -> float:
        """The variance's correction for what was fitted. Effects inside clusters need none."""
        whole = nested = self.transform
        inside = [e for e in whole.effects if any(map(e.take(whole.rows).is_nested_in, clusters))]
        if len(inside) < len(whole.effects):
            nested = replace(whole.plain, effects=tuple(inside))
        return nested.df / max(whole.df - self.n_slopes, 1)


@dataclass(frozen=True, eq=False)
class Sandwich:
    clusters: list[Factor]
    factor: float
    ssc: str | None
    df: DegreesOfFreedom | None = None

    @classmethod
    def of(
        cls, design: Design, vcov: Vcov, ssc: str | None, df: DegreesOfFreedom, k: int
    ) -> Sandwich:
        check_covariance(vcov, ssc)
        clusters: list[Factor] = [*map(design.factor, vcov.columns)] or [design.unit]
        fewest = min(clusters, key=lambda cluster: cluster.n_levels)
        if fewest.n_levels < 2:
            raise DataError(f"Clustering needs at least two clusters, but {fewest.name} has one.")
        factor = df.factor(clusters)
        if ssc in ("fixest", "stata"):
            count, n_rows = fewest.n_levels, design.n_rows
            factor *= count / (count - 1) * (n_rows - 1) / (n_rows - k)
        return cls(clusters, factor, ssc, df)

    def matrix(self, influence: np.ndarray) -> np.ndarray:
        return self.factor * cluster_meat(influence, self.clusters)

    def errors(self, influence: np.ndarray) -> np.ndarray:
        variances = self.matrix(influence).diagonal()
        return np.sqrt(np.where(variances >= 0, variances, np.nan))

    def covariance(
        self, scores: Sequence[Score], sample: Sample, names: Sequence[str]
    ) -> Covariance:
        """With repetitions: the combined errors, around the mean matrix's correlations."""
        influences = [score.influence for score in scores]
        matrix = np.mean([self.matrix(influence) for influence in influences], axis=0)
        own = np.array([self.errors(influence) for influence in influences])
        if len(scores) > 1 and (own > 0).all():
            combined = combine(np.array([score.theta for score in scores]), own)[1]
            ratio = combined / np.sqrt(matrix.diagonal())
            matrix = matrix * ratio * ratio[:, None]
        notes: list[str] = []
        if not (matrix.diagonal() > 0).all():
            notes.append(warn("A clustered variance is not positive, so that term has no error."))
        elif len(self.clusters) > 1 and is_indefinite(matrix, matrix.diagonal()):
            matrix = repaired(matrix)
            notes.append(warn(_INDEFINITE))

        effective = self._effective_clusters(scores)
        factor, df, convention = self._small_sample(effective)
        notes += self._few_cluster_notes(names, effective, factor, df)
        rows = sample.transform.rows
        split = split_clusters(self.clusters, [folds[rows] for folds in sample.folds])
        notes += split_cluster_notes(sample.groups.take(rows), split)
        by = " and ".join(f"{c.name} ({counted(c.n_levels, 'cluster')})" for c in self.clusters)
        matrix = matrix * np.sqrt(np.outer(factor, factor))
        return Covariance(matrix, "cluster", f"clustered by {by}, {convention}", df, tuple(notes))

    @property
    def count(self) -> int:
        return min(cluster.n_levels for cluster in self.clusters)

    def widening(self, scores: Sequence[Score]) -> np.ndarray:
        """The factor by which `covariance` raises each error for few effective clusters."""
        return np.sqrt(self._small_sample(self._effective_clusters(scores))[0])

    def _effective_clusters(self, scores: Sequence[Score]) -> np.ndarray:
        assert self.df is not None
        representers = (s.v @ np.linalg.inv(s.d.T * s.weights @ s.v) for s in scores)
        weights, changes = scores[0].weights, self.df.changes
        found = [effective_clusters(each, weights, self.clusters, changes) for each in representers]
        return np.median(found, axis=0)

    def _small_sample(self, effective: np.ndarray) -> tuple[np.ndarray, Any, str]:
        """A further factor for each variance, the tests' degrees of freedom, and their name."""
        assert self.df is not None
        ones = np.ones(len(effective))
        if self.ssc in ("fixest", "stata"):
            return ones, self.count - 1, f"{self.ssc} convention"
        if self.ssc or not self.df.counts_effective_clusters or effective.min() >= _FEW_CLUSTERS:
            return ones, None, "DoubleML's convention"
        free = np.maximum(effective - 1, 1)
        df = float(free[0]) if len(free) == 1 else free
        return (free + 1) / free, df, f"t tests for {effective.min():.1f} effective clusters"

    def _few_cluster_notes(
        self, names: Sequence[str], effective: np.ndarray, factor: np.ndarray, df: Any
    ) -> list[str]:
        way_out = 'ssc="fixest" adds a small-sample factor and uses t.'
        if self.ssc in ("fixest", "stata"):
            factor = factor * self.count / (self.count - 1)
            way_out = "With ssc= left out, the default learner uses t with that many clusters."
        size = implied_size(effective, factor, df)
        if notes := few_cluster_notes(names, effective, size, "its identifying variation", way_out):
            return [warn(notes[0])]
        if df is None and self.count < _FEW_CLUSTERS:
            few = counted(self.count, "cluster")
            return [f"With only {few}, normal intervals are too narrow; {way_out}"]
        return []
