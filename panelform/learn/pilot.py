"""A quick fit on all rows, from which a model settles a few things before cross-fitting."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from panelform.learn.dictionary import weak_linear_part
from panelform.learn.library import ON_LEVELS
from panelform.learn.training import Training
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


def pilot(
    x: np.ndarray, targets: np.ndarray, transform: Transform, learner: str = "dictionary"
) -> Pilot:
    # As a task it runs on one thread, like the folds, so its sums do not depend on the machine.
    ((levels, weak),) = parallel_map(
        _fit, (x, targets, transform), [learner], n_jobs=1, progress=False
    )
    residuals = transform.apply(targets - levels)
    if transform.previous is None:
        return Pilot(levels, residuals, False, weak)
    position = np.full(len(x), -1)
    position[transform.rows] = np.arange(len(residuals))
    earlier = position[transform.previous[transform.rows]]
    now, before = residuals[earlier >= 0], residuals[earlier[earlier >= 0]]
    size = (now * now + before * before).sum(axis=0) / 2
    correlations = (now * before).sum(axis=0) / np.where(size > 0, size, 1)
    return Pilot(levels, residuals, bool(correlations.mean() < _NEARER_INDEPENDENT), weak)


def _fit(
    shared: tuple[np.ndarray, np.ndarray, Transform], learner: str
) -> tuple[np.ndarray, np.ndarray]:
    training = Training(*shared, seed=0, demean_runs=True)
    levels = training.fit(ON_LEVELS[learner])(training.x)
    weak = (
        weak_linear_part(training)(training.x) if learner == "dictionary" else np.zeros_like(levels)
    )
    return levels * training.scale, weak * training.scale
