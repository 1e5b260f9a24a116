"""The convex combination of learners that fits best out of fold."""

from __future__ import annotations

import numpy as np


def convex_weights(errors: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
    """Non-negative weights that sum to one and minimise |errors @ w|, a column for each learner.

    Wolfe's method for the point of a polytope nearest the origin, which is exact.
    """
    gram = errors.T @ (errors if weights is None else errors * weights[:, None])
    first = int(gram.diagonal().argmin())
    mix = np.eye(len(gram))[first]
    if gram[first, first] <= 0:
        return mix
    gram = gram / gram[first, first]
    for _ in range(10 * len(gram)):
        slopes = gram @ mix
        entering = int(slopes.argmin())
        if slopes[entering] > mix @ slopes - 1e-10:
            break
        active = mix > 0
        active[entering] = True
        mix = _best_among(gram, mix, active)
    return mix


def _best_among(gram: np.ndarray, mix: np.ndarray, active: np.ndarray) -> np.ndarray:
    """Move towards the best mix of the active learners, dropping those that reach zero."""
    while True:
        goal = np.zeros(len(mix))
        block = gram[np.ix_(active, active)]
        bordered = block + 1 + 1e-12 * np.diag(block.diagonal())
        goal[active] = np.linalg.solve(bordered, np.ones(len(block)))
        goal /= goal.sum()
        negative = np.flatnonzero(goal < 0)
        if not len(negative):
            return goal
        shares = mix[negative] / (mix[negative] - goal[negative])
        mix = np.maximum(mix + shares.min() * (goal - mix), 0)
        active[negative[shares.argmin()]] = False
