"""A solved GMM problem, with its covariances and specification tests."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from panelform.errors import DataError, ModelError, check_count, counted
from panelform.estimation.large_sample import (
    clustered_by,
    clustered_covariance,
    normal_covariance,
    whole_clusters,
)
from panelform.inference.covariance import Covariance
from panelform.inference.triangular import independent_columns, triangle
from panelform.inference.vcov import Classical, Vcov
from panelform.models.gmm.equations import first_differences
from panelform.models.gmm.estimate import Moments, Step, efficient_root, windmeijer
from panelform.models.gmm.sample import Sample, Terms
from panelform.panel import Factor
from panelform.results import HypothesisTest
from panelform.results.hypothesis import chi2_test, normal_test


@dataclass(frozen=True, eq=False)
class Solution:
    """`second` is None where its weighting matrix has too low a rank."""

    sample: Sample
    terms: Terms
    moments: Moments
    first: Step
    second: Step | None
    first_moments: np.ndarray  # Z_i'e_i at the first step
    n_instruments: int
    extra_in_system: np.ndarray  # True for the gmm() instruments of the level equations

    @property
    def names(self) -> tuple[str, ...]:
        return self.terms.names

    @property
    def final(self) -> Step:
        return self.first if self.sample.options.steps == 1 or self.second is None else self.second

    def covariance(self, vcov: Vcov) -> Covariance:
        """Of every coefficient, the dummies' included."""
        one_step = self.final is self.first
        if isinstance(vcov, Classical) and one_step:
            return normal_covariance(self.first.bread * self.error_variance(), "classical")
        if isinstance(vcov, Classical):
            note = "Uncorrected two-step errors tend to be far too small; prefer vcov='cluster'."
            plain = normal_covariance(self.final.bread, "two-step, uncorrected")
            return replace(plain, notes=(note,))
        sample = self.sample
        clusters = whole_clusters(self.moments.unit, vcov, sample.design, sample.equations.rows)
        if one_step:
            return clustered_covariance(self.first_moments @ self.first.influence.T, clusters)
        if clusters.n_levels < self.moments.unit.n_levels:
            raise ModelError(
                f"Two-step weights treat units as independent, so errors cannot be clustered by "
                f"{clusters.name}. Use steps=1."
            )
        matrix = windmeijer(self.moments, self.first, self.final, self.first_moments)
        label = f"{clustered_by(clusters)}, with Windmeijer's correction"
        return normal_covariance(matrix, label, "cluster")

    def error_variance(self) -> float:
        """Of the errors in levels, from the one-step residuals of difference GMM."""
        resid, differenced = self.first.resid, self.sample.options.transform == "fd"
        return float(resid @ resid) / (len(resid) - len(self.names)) / (1 + differenced)

    def hansen(self) -> HypothesisTest:
        if self.second is None:
            raise ModelError(
                "Hansen's test needs the two-step weighting matrix, whose rank is too low with "
                f"{counted(self.moments.unit.n_levels, 'unit')}."
            )
        test = self.overidentification("Hansen", self.second.criterion(self.moments))
        rank = self.second.root.shape[1]
        if rank == self.n_instruments:
            return test
        note = (
            f"Its weighting matrix is singular (rank {rank:,} of {self.n_instruments:,}), so the "
            "p-value is too high. Use fewer instruments."
        )
        return replace(test, notes=(note,))

    def sargan(self) -> HypothesisTest:
        if self.sample.options.system:
            raise ModelError(
                "Sargan's test needs white-noise errors, and a system's level equations hold the "
                "unit effect. Use Hansen's test."
            )
        statistic = self.first.criterion(self.moments) / self.error_variance()
        test = self.overidentification("Sargan", statistic)
        return replace(test, notes=("It assumes errors of one variance; Hansen's test does not.",))

    def overidentification(self, author: str, statistic: float, df: int = 0) -> HypothesisTest:
        df = df or self.n_instruments - len(self.names)
        if not df:
            raise ModelError(
                "The equation is exactly identified, with as many instruments as coefficients, so "
                "there is no overidentifying restriction to test."
            )
        return chi2_test(
            f"{author} test of overidentifying restrictions",
            statistic,
            df,
            null="every instrument is uncorrelated with the error.",
            rejection="some instruments are not valid, or the equation is misspecified.",
        )

    def difference_in_hansen(self) -> HypothesisTest:
        """Both criteria share the full fit's moment covariance, so their gap is never negative."""
        whole, full, rest = self.hansen(), self.moments, np.flatnonzero(~self.extra_in_system)
        df = len(self.extra_in_system) - len(rest)
        if not df:
            raise ModelError("Only system GMM has gmm() instruments for its level equations.")
        moments = Moments(full.y, full.x, full.z[:, rest], full.unit)
        unit_moments = self.first_moments[:, rest]
        scale = np.linalg.norm(unit_moments, axis=0)
        if whole.notes or not independent_columns(triangle([unit_moments]), scale).all():
            raise ModelError("The weighting matrix is singular, so it cannot be split for a test.")
        root = efficient_root(unit_moments, np.diag(1 / scale))
        projected = root.T @ moments.zx
        if not independent_columns(projected, np.linalg.norm(projected, axis=0)).all():
            raise ModelError("The terms are not identified without the level instruments.")
        gap = whole.statistic - Step.solve(moments, root).criterion(moments)
        return replace(
            self.overidentification("", max(gap, 0.0), df),
            name="Difference-in-Hansen test of the gmm() instruments in levels",
            null="changes in the gmm() variables are uncorrelated with the unit effect.",
            rejection="system GMM is not consistent; use difference GMM.",
        )

    def serial_correlation(
        self, order: int, covariance: np.ndarray, step: Step, clusters: Factor | None = None
    ) -> HypothesisTest:
        """Arellano and Bond's (1991) m statistic, with its terms summed by unit or by cluster."""
        check_count("order", order, 1)
        sample = self.sample
        differences = first_differences(sample.panel)
        earlier = np.empty(0, dtype=int)
        if differences.n_transformed:
            earlier = sample.panel.take(differences.rows).shifted_rows(order)
        if (earlier < 0).all():
            raise DataError(
                f"Too few periods for a test of order {order}: no unit has two differenced "
                f"residuals {counted(order, 'period')} apart."
            )
        changes = differences.operator @ (sample.design.y - self.terms.values @ step.coef)
        lagged = np.where(earlier >= 0, changes[earlier], 0.0)
        group = sample.panel.unit if clusters is None else clusters
        codes = group.codes
        products = np.bincount(codes[differences.rows], changes * lagged, minlength=group.n_levels)
        gradient = (differences.operator.T @ lagged) @ self.terms.values
        with_moments = self.moments.z.T @ (step.resid * products[codes[sample.equations.rows]])
        variance = products @ products + gradient @ covariance @ gradient
        variance -= 2 * gradient @ step.influence @ with_moments
        if not variance > 0:
            raise DataError(
                f"The estimated variance of the order-{order} statistic is not positive, which "
                "happens with few units. Use vcov='cluster', or fewer instruments."
            )
        return normal_test(
            f"Arellano-Bond test of serial correlation, AR({order})",
            products.sum() / np.sqrt(variance),
            two_sided=True,
            null=f"the differenced errors are uncorrelated at lag {order}.",
            rejection="nothing amiss: differencing itself causes it."
            if order == 1
            else f"the errors are serially correlated; start the outcome's lags at {order + 1}.",
        )
