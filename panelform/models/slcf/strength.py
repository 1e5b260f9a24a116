"""How strong the learned instrument is, and what it draws that strength from."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from panelform.estimation.weak_instruments import first_stage_strengths
from panelform.inference.distributions import two_sided_pvalue
from panelform.inference.instruments import InstrumentChecks
from panelform.inference.least_squares import LeastSquares, least_squares, weighted
from panelform.inference.sandwich import Sandwich
from panelform.inference.triangular import column_norms
from panelform.models.slcf.learning import Learner
from panelform.models.slcf.options import Options
from panelform.models.slcf.predictions import Predictions
from panelform.models.slcf.sample import Sample
from panelform.panel import Factor

_MOST_LEFT_OUT = 5
_LINEAR_LEARNERS = {"mean", "linear", "ridge"}  # they find nothing beyond the controls as typed


@dataclass(frozen=True, eq=False)
class Baseline:
    """What the controls alone can do, in any shape.

    The fits are 2SLS beside the controls' learned functions for the endogenous terms and for the
    outcome, or None if nothing is then left of the instruments. `without` and `with_instruments`
    are the weighted out-of-fold errors of two first stages that differ in nothing else.
    """

    is_curved: bool  # whether there are controls, and learners that can find curves in them
    flexible: LeastSquares | None  # on the second stage's instrument
    learned: LeastSquares | None  # on the learned instrument alone
    linear: LeastSquares | None  # on the instruments as typed
    without: np.ndarray
    with_instruments: np.ndarray

    def added_share(self) -> np.ndarray:
        """The share of the controls' squared error that the instruments remove."""
        before, after = (np.square(e).sum(axis=0) for e in (self.without, self.with_instruments))
        return 1 - after / np.where(before > 0, before, np.nan)

    def added_pvalues(self, groups: Factor) -> np.ndarray:
        """One-sided paired tests, by group, that the instruments lower the squared error.

        An F test of one prediction beside the other would not do: two noisy estimates of one
        function of the controls each add to the other.
        """
        gains = groups.sums(np.square(self.without) - np.square(self.with_instruments))
        spread = gains.std(axis=0, ddof=1) / np.sqrt(len(gains))
        t = gains.mean(axis=0) / np.where(spread > 0, spread, np.inf)
        tail = two_sided_pvalue(t, len(gains) - 1) / 2
        return np.where(t > 0, tail, 1 - tail)


def fit_baseline(
    predictions: Predictions, learner: Learner, fit: LeastSquares, n_rep: int
) -> Baseline:
    """On the first `n_rep` splits.

    The user's estimators see only the paper's inputs, so the default library stands in.
    """
    sample = replace(predictions.sample, folds=predictions.sample.folds[:n_rep])
    equation, full = sample.equation, predictions.only(predictions.splits[:n_rep]).learned
    scale = equation.scale[equation.endogenous]
    # Weights fitted on all folds favour the controls a little, which errs on the side of a warning.
    learner = replace(learner, nested=False)
    if not learner.is_built_in:
        learner = replace(learner, members=Options().members)
        full = learner.first_stage(sample).learned
    names = {member.name for member in learner.members}
    widened, is_curved = equation, bool(sample.controls.size and names - _LINEAR_LEARNERS)
    if is_curved:
        problem = learner.problem(sample, sample.controls, sample.targets, sample.target_names)
        widened = equation.beside(learner.cross_fit(sample, problem).learned, scale)
    without = weighted(widened.unexplained(), equation.weights)
    if is_curved:
        widened = widened.beside(*_outcome_function(sample, learner, fit))
    return Baseline(
        is_curved,
        widened.instrumented_if_possible(fit.unweighted(fit.instruments)),
        widened.instrumented_if_possible(predictions.learned),
        widened.instrumented_if_possible(*sample.typed_instruments),
        without,
        weighted(equation.beside(full, scale).unexplained(), equation.weights),
    )


def _outcome_function(
    sample: Sample, learner: Learner, fit: LeastSquares
) -> tuple[np.ndarray, np.ndarray]:
    """What the controls predict of the structural residual, and its scale.

    Its error matters only times that of the endogenous terms' function, so it can do without the
    slow network.
    """
    members = learner.members
    if any(member.name == "dictionary" for member in members):
        members = [member for member in members if member.name != "network"]
    net = (sample.y - sample.x @ fit.coef[int(sample.transform.trend) :])[:, None]
    learner = replace(learner, members=members)
    found = learner.cross_fit(
        sample, learner.problem(sample, sample.controls, net, ["the outcome"])
    )
    return found.learned, column_norms(net, sample.transform.weights)


def strengths(fit: LeastSquares | None, sandwich: Sandwich, count: int) -> np.ndarray:
    """Each endogenous term's first-stage F, given the others; NaN where there is none."""
    if fit is None:
        return np.full(count, np.nan)
    return first_stage_strengths(InstrumentChecks(fit, sandwich))


def learned_strengths(fit: LeastSquares | None, sandwich: Sandwich, count: int) -> np.ndarray:
    """Cross-fitted noise tends to point the wrong way, and that is no strength: its F is zero."""
    if fit is None:
        return np.zeros(count)
    stages = InstrumentChecks(fit, sandwich).first_stages
    slopes = np.array([stage.coef[which - count] for which, stage in enumerate(stages)])
    return np.where(slopes > 0, strengths(fit, sandwich, count), 0.0)


def overlap_factor(predictions: Predictions, learner: Learner) -> float:
    """By how much the sandwich may understate the variance of the instrument's moment.

    Fold k's instrument is learned from fold l's errors and the reverse, so their moments covary.
    The covariance is at most the variance due to the change in k's instrument when l is left out
    too. That is negligible for a strong instrument, and doubles the variance for pure noise.
    """
    sample, folds = predictions.sample, predictions.sample.folds[0]
    labels = np.unique(folds)
    if len(labels) < 3:
        return 2.0
    equation, instrument = sample.equation, predictions.splits[0].strict_instrument
    whole = weighted(equation.less_controls(instrument, slice(None)), equation.weights)
    changes = []
    for label in labels[:_MOST_LEFT_OUT]:
        rest = replace(sample, folds=[folds]).take(np.flatnonzero(folds != label))
        before = instrument[folds[sample.transform.rows] != label]
        change = replace(learner, nested=False).first_stage(rest).splits[0].strict_instrument
        change -= rest.transform.absorber.residualize(before)
        change = weighted(rest.equation.less_controls(change, slice(None)), rest.equation.weights)
        changes.append(change.T @ change)
    root = least_squares(whole[:, 0], whole).root
    ratio = np.linalg.eigvalsh(root.T @ np.mean(changes, axis=0) @ root)[-1] * len(labels)
    return 1 + min(float(ratio), 1.0)
