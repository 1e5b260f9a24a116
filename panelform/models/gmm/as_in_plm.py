"""The numbers of R's pgmm, where they depart from the published methods."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from panelform.errors import ModelError, warn
from panelform.estimation.large_sample import normal_covariance
from panelform.inference.covariance import Covariance
from panelform.inference.vcov import Classical
from panelform.models.gmm.solution import Solution
from panelform.results import HypothesisTest

_SMALL_EIGENVALUE = 1e-9  # below it, whatever the units, plm takes a matrix for singular
_GINV_TOLERANCE = np.sqrt(np.finfo(float).eps)  # relative to the largest eigenvalue


def plm_root(
    upper: np.ndarray, exact: np.ndarray, n_terms: int, step: str, *, empty: bool
) -> np.ndarray:
    """The root of plm's inverse of `upper'upper`: Moore and Penrose's, in the raw units.

    `exact` is the root that pf.fit uses. `empty` says that plm's matrix has columns of zeros.
    """
    _, values, vectors = np.linalg.svd(upper, full_matrices=False)
    rank = exact.shape[1]
    if not empty and rank == len(values) and values[-1] ** 2 >= _SMALL_EIGENVALUE:
        return exact
    kept = values**2 > _GINV_TOLERANCE * values[0] ** 2
    if kept.sum() < min(rank, n_terms):
        raise ModelError(
            f"plm's generalized inverse of the {step}-step matrix loses too much to identify the "
            "terms. Rescale the columns, or use pf.fit(model='gmm')."
        )
    if kept.sum() < rank:
        warn(
            f"As in plm, the generalized inverse of the {step}-step matrix discards "
            f"{rank - kept.sum()} valid moments, so the numbers depend on the units of "
            "measurement. pf.fit(model='gmm') keeps them."
        )
    return vectors[kept].T / values[kept]


@dataclass(frozen=True, eq=False)
class AsInPlm:
    """What `panelform.compat.plm` reads from a GMM result."""

    solution: Solution

    @property
    def n_terms(self) -> int:
        """The coefficients that come before the intercept and the period dummies."""
        return len(self.solution.names) - self.solution.n_dummies

    def classical(self) -> Covariance:
        """R's `vcov()`."""
        solution = self.solution
        if solution.final is not solution.first:
            return solution.covariance(Classical())
        self._warn_of_scale("the non-robust one-step covariance")
        matrix = solution.first.bread / self._n_units
        return normal_covariance(matrix, "plm's unscaled one-step")

    def sargan(self, one_step_weights: bool) -> HypothesisTest:
        """plm weights the final residuals, where Hansen's test takes the two-step ones."""
        solution, moments = self.solution, self.solution.moments
        if one_step_weights:
            self._warn_of_scale("the statistic under one-step weights")
            statistic = solution.final.criterion(moments, solution.first.root) * self._n_units
        elif solution.second is None:
            return solution.hansen()  # words the refusal
        else:
            statistic = solution.final.criterion(moments, solution.second.root)
        test = solution.overidentification(
            "Sargan-Hansen", statistic, solution.n_columns - len(solution.names)
        )
        if spare := solution.n_columns - solution.n_instruments:
            note = (
                f"As in plm, the degrees of freedom count {spare} empty or redundant instruments."
            )
            return replace(test, notes=(note,))
        return test

    def mtest(
        self, order: int, covariance: np.ndarray | None, from_function: bool = False
    ) -> HypothesisTest:
        """In a system, plm leaves the level residuals out of the estimation error."""
        solution, step = self.solution, self.solution.final
        resid = step.resid.copy()
        resid[solution.sample.equations.levels] = 0
        matrix = self.classical().matrix if covariance is None else covariance
        influence = step.influence
        if from_function:
            warn(
                "Given a function as vcov=, plm's mtest() also puts its covariance where the "
                "non-robust one belongs, as here. Pass the matrix, vcov=vcovHC(fit), for the "
                "statistic that R's summary prints."
            )
            influence = matrix @ solution.moments.zx.T @ step.root @ step.root.T
            influence *= self._n_units if step is solution.first else 1
        step = replace(step, resid=resid, influence=influence)
        return solution.serial_correlation(order, matrix, step)

    @property
    def _n_units(self) -> int:
        return self.solution.sample.calendar.unit.n_levels

    def _warn_of_scale(self, what: str) -> None:
        warn(
            f"As in plm, {what} is not scaled by the errors' variance, so it depends on the units "
            "of measurement. Use the robust covariance (vcovHC), or pf.fit(model='gmm')."
        )
