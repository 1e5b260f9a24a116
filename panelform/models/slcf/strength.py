"""How strong the learned instrument is, and what it draws that strength from."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from panelform.errors import PanelformError
from panelform.inference.distributions import two_sided_pvalue
from panelform.inference.instruments import InstrumentChecks
from panelform.inference.least_squares import LeastSquares, least_squares, weighted
from panelform.inference.sandwich import Sandwich
from panelform.inference.triangular import column_norms
from panelform.models.slcf.learning import Learner, Predictions
from panelform.models.slcf.options import Options
from panelform.models.slcf.sample import Sample
from panelform.panel import Factor

_MOST_LEFT_OUT = 5
_LINEAR_LEARNERS = {"mean", "linear", "ridge"}  # they find nothing beyond the controls as typed


@dataclass(frozen=True, eq=False)
class Baseline:
    """What the controls alone can do, in any shape.

    `flexible` is 2SLS beside the controls' learned functions for the endogenous terms and for the
    outcome, or None if nothing is then left of the instrument. `without` and `with_instruments`
    are the weighted out-of-fold errors of two first stages that differ in nothing else.
    """

    flexible: LeastSquares | None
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


def fit_baseline(sample: Sample, learner: Learner, fit: LeastSquares) -> Baseline:
    """The user's estimators see only the paper's inputs, so the default library stands in."""
    equation = sample.equation
    instrument = full = fit.unweighted(fit.instruments)
    # Weights fitted on all folds favour the controls a little, which errs on the side of a warning.
    learner = replace(learner, nested=False)
    if not learner.is_built_in:
        learner = replace(learner, members=Options().members)
        full = learner.first_stage(sample).pooled_instrument()
    widened = equation
    if sample.controls.size and {member.name for member in learner.members} - _LINEAR_LEARNERS:
        alone = learner.predict(sample, sample.controls, sample.targets, sample.target_names)
        widened = equation.beside(alone.pooled_instrument(), equation.scale[equation.endogenous])
    without = weighted(widened.unexplained(), equation.weights)
    if widened is not equation:
        widened = widened.beside(*_outcome_function(sample, learner, fit))
    try:
        flexible = widened.instrumented(instrument)
    except PanelformError:
        flexible = None
    errors = equation.beside(full, equation.scale[equation.endogenous]).unexplained()
    return Baseline(flexible, without, weighted(errors, equation.weights))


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
    found = replace(learner, members=members).predict(sample, sample.controls, net, ["the outcome"])
    return found.pooled_instrument(), column_norms(net, sample.transform.weights)


def strengths(fit: LeastSquares | None, sandwich: Sandwich, count: int) -> np.ndarray:
    """Each endogenous term's first-stage F, given the others; NaN where there is none."""
    found = np.full(count, np.nan)
    if fit is not None:
        checks = InstrumentChecks(fit, sandwich)
        for which in range(count):
            with suppress(PanelformError):  # as with more instruments than clusters
                test = checks.conditional_f(which) if count > 1 else checks.first_stage_f()
                found[which] = test.statistic
    return found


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
    equation, instrument = sample.equation, predictions.instrument(0, strict=True)
    whole = weighted(equation.less_controls(instrument, slice(None)), equation.weights)
    changes = []
    for label in labels[:_MOST_LEFT_OUT]:
        rest = replace(sample, folds=[folds]).take(np.flatnonzero(folds != label))
        before = instrument[folds[sample.transform.rows] != label]
        change = replace(learner, nested=False).first_stage(rest).instrument(0, strict=True)
        change -= rest.transform.absorber.residualize(before)
        change = weighted(rest.equation.less_controls(change, slice(None)), rest.equation.weights)
        changes.append(change.T @ change)
    root = least_squares(whole[:, 0], whole).root
    ratio = np.linalg.eigvalsh(root.T @ np.mean(changes, axis=0) @ root)[-1] * len(labels)
    return 1 + min(float(ratio), 1.0)
