"""The cluster sandwich of the PLPR estimate, over repetitions."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from panelform.design import Design
from panelform.errors import DataError, ModelError, counted, warn
from panelform.estimation.cross_fitted import split_cluster_notes, split_clusters
from panelform.inference.covariance import Covariance
from panelform.inference.meat import cluster_meat
from panelform.inference.vcov import Cluster, Vcov
from panelform.learn import Transform
from panelform.models.plpr.score import Score, combine
from panelform.panel import Factor

_FEW_CLUSTERS = 30


def check_covariance(vcov: Vcov, ssc: str | None) -> None:
    if type(vcov) is not Cluster:
        raise ModelError(
            f"The plpr model has only the plain cluster sandwich; received vcov={vcov!r}. A "
            'unit\'s transformed errors are correlated, so use vcov="cluster" or vcov="~column".'
        )
    if ssc not in (None, "none", "fixest", "stata"):
        raise ModelError(
            f"The plpr model takes ssc='none' (DoubleML's, the default), 'fixest' or 'stata'; "
            f"received {ssc!r}."
        )


@dataclass(frozen=True, eq=False)
class DegreesOfFreedom:
    """What was fitted in sample: the transform's effects, and `n_slopes` slopes on the controls."""

    transform: Transform
    n_slopes: int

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

    @classmethod
    def of(
        cls, design: Design, vcov: Vcov, ssc: str | None, df: DegreesOfFreedom, k: int
    ) -> Sandwich:
        check_covariance(vcov, ssc)
        clusters = [design.factor(name) for name in vcov.columns] or [design.unit]
        fewest = min(clusters, key=lambda cluster: cluster.n_levels)
        if fewest.n_levels < 2:
            raise DataError(f"Clustering needs at least two clusters, but {fewest.name} has one.")
        factor = df.factor(clusters)
        if ssc in ("fixest", "stata"):
            count, n_rows = fewest.n_levels, design.n_rows
            factor *= count / (count - 1) * (n_rows - 1) / (n_rows - k)
        return cls(clusters, factor, ssc)

    def matrix(self, influence: np.ndarray) -> np.ndarray:
        return self.factor * cluster_meat(influence, self.clusters)

    def errors(self, influence: np.ndarray) -> np.ndarray:
        variances = self.matrix(influence).diagonal()
        return np.sqrt(np.where(variances >= 0, variances, np.nan))

    def covariance(self, scores: Sequence[Score], groups: Factor) -> Covariance:
        """With repetitions: the combined errors, around the mean matrix's correlations."""
        influences = [score.influence for score in scores]
        matrix = np.mean([self.matrix(influence) for influence in influences], axis=0)
        own = np.array([self.errors(influence) for influence in influences])
        if len(scores) > 1 and (own > 0).all():
            combined = combine(np.array([score.theta for score in scores]), own)[1]
            ratio = combined / np.sqrt(matrix.diagonal())
            matrix = matrix * ratio * ratio[:, None]
        count = min(cluster.n_levels for cluster in self.clusters)
        small = self.ssc in ("fixest", "stata")
        notes: list[str] = []
        if not (matrix.diagonal() > 0).all():
            notes.append(warn("A clustered variance is not positive, so that term has no error."))
        if count < _FEW_CLUSTERS and not small:
            notes.append(
                f"With only {counted(count, 'cluster')}, normal intervals are too narrow; "
                "ssc='fixest' adds a small-sample factor and uses t."
            )
        split = split_clusters(self.clusters, [score.fold for score in scores])
        notes += split_cluster_notes(groups, split)
        by = " and ".join(f"{c.name} ({counted(c.n_levels, 'cluster')})" for c in self.clusters)
        convention = f"{self.ssc} convention" if small else "DoubleML's convention"
        description = f"clustered by {by}, {convention}"
        return Covariance(
            matrix, "cluster", description, count - 1 if small else None, tuple(notes)
        )
