"""A solved linear model whose rows stay in their partitions."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from panelform.estimation.sandwiches import (
    COLLAPSED,
    SUSPECT,
    collapsed_cluster_note,
    lone_cluster_note,
)
from panelform.inference.covariance import Covariance
from panelform.inference.vcov import Grouped, Vcov
from panelform.models.linear.equation import Equation
from panelform.partitioned.checks import check_vcov
from panelform.partitioned.effects import Sums
from panelform.partitioned.sandwich import Columns, PartitionedSandwich
from panelform.partitioned.standins import Groups
from panelform.results import Call

_MOST_SUSPECTS = 3  # each costs a pass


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
            elif len(sandwich.clusters) == 1 and (names := self._collapsed(sandwich, covariance)):
                notes.append(collapsed_cluster_note(group.name, names))
        return replace(covariance, notes=(*covariance.notes, *notes))

    def _collapsed(self, sandwich: PartitionedSandwich, covariance: Covariance) -> list[str]:
        """The terms whose clustered variance vanishes even for independent errors.

        With a the weights that make a coefficient of the errors, and U an orthonormal basis of the
        terms, its expected value is at most a'a less the sum over clusters of |U_g'a_g|^2.
        """
        fit, variances = self.fit, covariance.matrix.diagonal()
        truth = fit.bread.diagonal()
        usual = truth * fit.ssr / self.columns.n_rows
        suspects = np.flatnonzero((variances > 0) & (variances < SUSPECT * usual))
        names = []
        for j in sorted(sorted(suspects, key=lambda j: variances[j] / usual[j])[:_MOST_SUSPECTS]):
            probe = replace(fit, y=fit.projected @ fit.bread[:, j], coef=np.zeros_like(fit.coef))
            fitted_away = np.trace(sandwich.scores(probe).terms[0].meat)
            if truth[j] - fitted_away < COLLAPSED * truth[j]:
                names.append(self.names[j])
        return names
