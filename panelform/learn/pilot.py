"""A quick fit on all rows, from which a model settles a few things before cross-fitting."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from panelform.learn.dictionary import count_borderline_curves, weak_linear_part
from panelform.learn.library import ON_LEVELS
from panelform.learn.training import Predictor, Training
from panelform.learn.transform import Transform
from panelform.parallel import parallel_map

# Differenced errors have autocorrelation -1/2 when the errors are independent, and 0 when they
# are a random walk. The pilot's own overfit also pulls it down, so the threshold is past halfway.
_NEARER_INDEPENDENT = -0.35


@dataclass(frozen=True, eq=False)
class Pilot:
    levels: np.ndarray  # the fitted functions: rows in levels by targets
    residuals: np.ndarray  # in sample, on the transformed rows
    demean_runs: bool  # whether differences are best learned in their GLS form
    weak_linear_part: np.ndarray  # the part of `levels` from linear terms too small for every fold
    inputs: np.ndarray  # standardised, as `function` takes them
    function: Predictor
    n_borderline_curves: int


def pilot(
    x: np.ndarray, targets: np.ndarray, transform: Transform, learner: str = "dictionary"
) -> Pilot:
    # As a task it runs on one thread, like the folds, so its sums do not depend on the machine.
    return parallel_map(_fit, (x, targets, transform), [learner], n_jobs=1, progress=False)[0]


def _fit(shared: tuple[np.ndarray, np.ndarray, Transform], learner: str) -> Pilot:
    _, targets, transform = shared
    training = Training(*shared, seed=0, demean_runs=True)
    function = training.fit(ON_LEVELS[learner])
    levels = function(training.x) * training.scale
    residuals = transform.apply(targets - levels)
    weak, borderline = np.zeros_like(levels), 0
    if learner == "dictionary":
        weak = weak_linear_part(training)(training.x) * training.scale
        borderline = count_borderline_curves(training)
    demean_runs = _look_differenced(residuals, transform)
    return Pilot(levels, residuals, demean_runs, weak, training.z, function, borderline)


def _look_differenced(residuals: np.ndarray, transform: Transform) -> bool:
    """Whether the residuals are nearer to differences of independent errors than to such errors."""
    if transform.previous is None:
        return False
    position = np.full(len(transform.unit), -1)
    position[transform.rows] = np.arange(len(residuals))
    earlier = position[transform.previous[transform.rows]]
    now, before = residuals[earlier >= 0], residuals[earlier[earlier >= 0]]
    size = (now * now + before * before).sum(axis=0) / 2
    correlations = (now * before).sum(axis=0) / np.where(size > 0, size, 1)
    return bool(correlations.mean() < _NEARER_INDEPENDENT)
