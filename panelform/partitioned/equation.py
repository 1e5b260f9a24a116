"""A solved linear model whose rows stay in their partitions."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from panelform.estimation.sandwiches import lone_cluster_note
from panelform.inference.covariance import Covariance
from panelform.inference.vcov import Grouped, Vcov
from panelform.models.linear.equation import Equation
from panelform.partitioned.checks import check_vcov
from panelform.partitioned.effects import Sums
from panelform.partitioned.sandwich import Columns, PartitionedSandwich
from panelform.partitioned.standins import Groups
from panelform.results import Call


class UnreadCluster(Exception):
    """The fit did not count this column's levels."""


@dataclass(frozen=True, eq=False, kw_only=True)
class PartitionedEquation(Equation):
    """`fit` is solved on the triangle of `columns`. The designs and arrays are stand-ins."""

    columns: Columns
    groups: dict[str, Groups]  # the effects and the clusters
    sums: Sums

    @property
    def df_resid(self) -> int:
        return self.columns.n_rows - len(self.fit.coef) - self.n_absorbed

    @property
    def error_loadings(self) -> np.ndarray:
        """The combination y - X b of the columns."""
        loadings = np.zeros((self.columns.triangle.shape[1], 1))
        loadings[self.fit.kept, 0], loadings[-1] = -self.fit.coef, 1.0
        return loadings

    def cluster_names(self, vcov: Vcov) -> list[str]:
        if not isinstance(vcov, Grouped):
            return []
        sample = self.columns.recipe.sample
        return [sample.table.group(name).name for name in vcov.by] or [sample.unit.name]

    def sandwich(self, call: Call, vcov: Vcov, ssc: str | None) -> PartitionedSandwich:
        check_vcov(vcov)
        model = "ols"
        if self.fit.endogenous:
            model = "pooled_iv" if self.estimator == "pooled" else "iv"
        names = self.cluster_names(vcov)
        for name in set(names) - set(self.groups):
            raise UnreadCluster(name)
        clusters: list[Any] = [self.groups[name] for name in names]
        return PartitionedSandwich(
            vcov,
            ssc,
            clusters,
            absorber=self.absorber,
            n_lost=self.n_lost,
            model=model,
            columns=self.columns,
        )

    def covariance(self, call: Call, vcov: Vcov, ssc: str | None) -> Covariance:
        sandwich = self.sandwich(call, vcov, ssc)
        covariance, notes = sandwich.checked(self.fit, self.names), []
        for group in sandwich.clusters if self.names else ():
            touched = sandwich.scores(self.fit).touched
            if lone := [self.terms[j] for j in self.fit.kept if len(touched[group.name, j]) < 2]:
                notes.append(lone_cluster_note(group.name, lone))
        return replace(covariance, notes=(*covariance.notes, *notes))
