"""What a PLPR fit warns of, and what it only notes."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from panelform.errors import listing, warn
from panelform.inference.distributions import critical_value
from panelform.models.plpr.estimator import Estimator, Repetition
from panelform.models.plpr.linear_check import LinearFit
from panelform.models.plpr.sample import Sample
from panelform.models.plpr.score import Score, fold_sizes, mean_score
from panelform.models.plpr.variance import Sandwich
from panelform.results import Call

_NEARLY_DETERMINED = 1e-3  # share of a treatment's variance left by the controls
_UNEVEN_FOLDS = 1.1  # true error over reported; folds that are drawn stay below 1.07
_MOVE_THAT_MATTERS = 1.0  # standard errors
_BIAS_THAT_MATTERS = 0.75  # standard errors, at which a 5% test rejects 12% of true values
_BEYOND_CHANCE = 0.05  # the level at which the kernel features are said to move the estimate


def confounding_notes(
    estimator: Estimator, fits: Sequence[Repetition], sandwich: Sandwich, errors: np.ndarray
) -> list[str]:
    """Warn where the learners visibly leave confounding. Each sign of it has its own reach.

    The kernel features find what is smooth (Liu, Mukherjee and Robins 2020). What is rough shows
    as folds' models that disagree, in the same way in both equations.
    """
    if estimator.options.adjustment != "kernel":
        return []
    before, after = mean_score([f.unadjusted for f in fits]), mean_score([f.score for f in fits])
    move = after.theta - before.theta
    chance = sandwich.errors(after.influence - before.influence)
    chance *= critical_value(_BEYOND_CHANCE, sandwich.count - 1)
    moved = np.abs(move) > np.maximum(_MOVE_THAT_MATTERS * errors, chance)
    bias = _jackknife_bias(estimator, fits, after.theta)
    notes = []
    for j, name in enumerate(estimator.fitter.roles.treatments.names):
        signs = []
        if moved[j]:
            signs.append(
                f"partialling out kernel features of the controls moved the estimate from "
                f"{before.theta[j]:.4g} to {after.theta[j]:.4g}, by "
                f"{abs(move[j]) / errors[j]:.1f} standard errors"
            )
        if abs(bias[j]) > _BIAS_THAT_MATTERS * errors[j]:
            signs.append(
                f"their errors are alike in both equations, which may have moved the estimate by "
                f"{bias[j]:+.2g}, or {abs(bias[j]) / errors[j]:.1f} standard errors"
            )
        if signs:
            notes.append(
                f"The learners leave confounding of {name}: {'; and '.join(signs)}. Bias may "
                "remain that the interval does not allow for. Add the controls' interactions or "
                "transforms that you expect as terms, or use more data."
            )
    return [*map(warn, notes)]


def _jackknife_bias(
    estimator: Estimator, fits: Sequence[Repetition], theta: np.ndarray
) -> np.ndarray:
    """The bias from the covariance of the two equations' estimation errors.

    Each fold's model leaves out one of K parts of the sample, so the jackknife gives that
    covariance as K - 1 times the covariance between the models.
    """
    found = []
    for fit in fits:
        if fit.swapped is None:
            return np.zeros(len(theta))
        own, other = estimator.adjusted(fit.partialled), fit.swapped
        change = _errors(own, theta) - _errors(other, theta)
        products = (own.v - other.v).T @ (own.weights * change) / 2
        found.append(
            (len(own.fold_sizes) - 1) * np.linalg.solve(own.v.T * own.weights @ own.d, products)
        )
    return np.mean(found, axis=0)


def _errors(score: Score, theta: np.ndarray) -> np.ndarray:
    return score.u - score.d @ theta


def determined_notes(fits: Sequence[Repetition], names: Sequence[str]) -> list[str]:
    """`names` are the treatments and the instruments."""
    notes = []
    for j, name in enumerate(names):
        share = min(np.square(f.nuisances[j].residuals).mean() for f in fits)
        share /= fits[0].nuisances[j].variance
        if share < _NEARLY_DETERMINED:
            notes.append(
                f"The controls predict all but {share:.2%} of the variance of {name}. What is left "
                "may be the learner's own error, and the estimate then means little."
            )
    return [*map(warn, notes)]


def uneven_fold_notes(sample: Sample, estimator: Estimator) -> list[str]:
    """DoubleML's estimate weighs all folds alike, but its variance is that of equal folds."""
    sizes = [fold_sizes(folds, sample.groups) for folds in sample.folds]
    shortfall = np.median([np.sqrt(size.mean() * (1 / size).mean()) for size in sizes])
    if shortfall < _UNEVEN_FOLDS or (len(sizes) > 1 and not estimator.takes_median):
        return []
    note = (
        f"The folds hold from {min(map(min, sizes))} to {max(map(max, sizes))} "
        f"{sample.groups.name}, yet count alike, so the errors should be about {shortfall:.2f} "
        "times as large. Use folds of equal size."
    )
    return [warn(note)]


def effect_notes(
    sample: Sample, call: Call, linear: LinearFit, absorbed: Sequence[str]
) -> list[str]:
    """`absorbed` are the controls of which another note has told."""
    notes = []
    chosen = sample.levels.formula.keyword is not None or call.options.approach is not None
    if not (chosen or call.removes_unit_effect()):
        notes.append(
            f"The effects of {sample.levels.unit.name} are removed although the formula does "
            "not list them, as PLPR always does; `| pooled` keeps them in."
        )
    if others := [name for name in linear.absorbed if name not in absorbed]:
        notes.append(
            f"The effects absorb {listing(others)}; as controls, they count only through "
            "interactions with other controls."
        )
    return notes
