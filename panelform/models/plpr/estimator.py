"""From folds to scores: cross-fit, then partial out in sample what the learners may have left."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from panelform.errors import DataError
from panelform.estimation.repetitions import Estimate, Repeatable
from panelform.learn import Member
from panelform.learn.kernel import kernel_basis
from panelform.models.plpr.linear_check import control_basis
from panelform.models.plpr.nuisances import Nuisance, NuisanceFitter
from panelform.models.plpr.score import Score, fold_sizes, mean_score
from panelform.parallel import parallel_map


@dataclass(frozen=True, eq=False)
class Repetition:
    nuisances: list[Nuisance]  # the treatments', the instruments', l, and g if it is learned
    partialled: Score  # the partialling-out score, whichever was asked for
    unadjusted: Score  # the one asked for, before the kernel features are removed
    score: Score
    swapped: Score | None  # `score` under partialling out, with the folds' models swapped


class Estimator(Repeatable[Repetition]):
    """Sparse learners miss many small effects, and miss them in both equations alike.

    Least squares on all rows removes them exactly, for some degrees of freedom: the controls'
    linear effects from every residual, and kernel features from the instrument's. The outcome's
    residual keeps its part in the kernel features, since removing hundreds of them would shrink
    the errors that the sandwich is made of.
    """

    def __init__(self, fitter: NuisanceFitter) -> None:
        self.fitter, self.options = fitter, fitter.call.options
        sample, roles, adjustment = fitter.sample, fitter.roles, self.options.adjustment
        self.takes_median = adjustment != "kernel" or self.options.dml_procedure == "dml1"
        self._rows, weights = sample.transform.rows, sample.transform.row_weights
        self._groups = sample.groups.take(self._rows)
        self._root = 1.0 if weights is None else np.sqrt(weights)[:, None]
        self._weights = np.ones(len(self._rows)) if weights is None else weights / weights.mean()
        self.linear = self.kernel = np.empty((len(self._rows), 0))
        shared = roles.in_outcome & roles.in_treatment
        if adjustment != "none" and shared.any():
            self.linear = control_basis(sample, roles.controls.values[:, shared])
        if adjustment == "kernel":
            always = any(Member("dictionary") not in stack for stack in fitter.members.values())
            # As a task it runs on one thread, so its sums do not depend on the machine.
            given = (fitter.pilot, sample.transform, self.linear, self._groups, always)
            (self.kernel,) = parallel_map(_basis, given, [None], n_jobs=1, progress=False)

    def cross_fit(self, folds: list[np.ndarray], first_rep: int) -> list[Repetition]:
        found = self.fitter.fit(folds, first_rep)
        return [self._repetition(*pair) for pair in zip(found, folds, strict=True)]

    def swapped(self, fit: Repetition) -> Repetition | None:
        return None if fit.swapped is None else replace(fit, score=fit.swapped)

    def estimate(self, fits: list[Repetition]) -> Estimate:
        scores = self.combined([fit.score for fit in fits])
        influence = np.mean([score.influence for score in scores], axis=0)
        return Estimate(np.mean([s.theta for s in scores], axis=0), self._groups.sums(influence))

    def combined(self, scores: list[Score]) -> list[Score]:
        """The scores whose median is the estimate. Averaging predictions also lowers their bias."""
        return scores if self.takes_median or len(scores) == 1 else [mean_score(scores)]

    def _repetition(self, nuisances: list[Nuisance], folds: np.ndarray) -> Repetition:
        _check_left_over(nuisances[:-1], self.fitter.names)
        score = partialled = self._partialled([n.residuals for n in nuisances], folds)
        swapped = [n.swapped for n in nuisances if n.swapped is not None]
        other = None
        if len(swapped) == len(nuisances):
            other = self.adjusted(self._partialled(swapped, folds))
        if self.options.score == "iv_type":
            theta, d = partialled.pooled_theta, self.fitter.treatments_beside_g()
            net = self.fitter.fit_net_outcome(theta, folds)
            u = self._remove(self.linear, net.residuals[:, None])[:, 0] + d @ theta
            score, nuisances = replace(partialled, d=d, u=u), [*nuisances, net]
        score = replace(score, by_fold=self.options.dml_procedure == "dml1")
        return Repetition(nuisances, partialled, score, self.adjusted(score), other)

    def _partialled(self, residuals: list[np.ndarray], folds: np.ndarray) -> Score:
        columns = self._remove(self.linear, np.column_stack([residuals[-1], *residuals[:-1]]))
        d, z = np.hsplit(columns[:, 1:], [self.fitter.roles.treatments.n_columns])
        sizes = fold_sizes(folds, self.fitter.sample.groups)
        return Score(z if z.size else d, d, columns[:, 0], self._weights, folds[self._rows], sizes)

    def adjusted(self, score: Score) -> Score:
        return replace(score, z=self._remove(self.kernel, score.z)) if self.kernel.size else score

    def _remove(self, basis: np.ndarray, columns: np.ndarray) -> np.ndarray:
        return columns - basis @ (basis.T @ (columns * self._root)) / self._root


def _basis(given: tuple, _: None) -> np.ndarray:
    return kernel_basis(*given)


def _check_left_over(nuisances: list[Nuisance], names: list[str]) -> None:
    for nuisance, name in zip(nuisances, names, strict=False):
        if np.square(nuisance.residuals).mean() < 1e-9 * nuisance.variance:
            raise DataError(
                f"{name} has no variation left once {nuisance.label} is removed: the controls "
                "determine it, so its effect cannot be told from theirs."
            )
