"""How far an omitted confounder could move the estimate.

After Chernozhukov, Cinelli, Newey, Sharma and Syrgkanis, "Long story short": the bias is at most
|rho| sqrt(cf_y cf_d / (1 - cf_d)) S, where S^2 is the variance of the structural residual over
that of the treatment's.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from panelform.models.plpr.score import Score, combine
from panelform.models.plpr.variance import Sandwich


@dataclass(frozen=True, eq=False)
class Bounds:
    """Estimates and S (repetitions by treatments), and the covariance of each pair of them."""

    theta: np.ndarray
    size: np.ndarray
    covariance: np.ndarray  # repetitions by treatments by 2 by 2

    @classmethod
    def of(
        cls,
        scores: Sequence[Score],
        partialled: Sequence[Score],
        absorb: Callable[[np.ndarray], np.ndarray],
        sandwich: Sandwich,
    ) -> Bounds:
        """`absorb` removes the effects, which no time-varying confounder needs to explain."""
        sizes, covariances = [], []
        for score, residuals in zip(scores, partialled, strict=True):
            size, influence = _size(residuals, score.theta, absorb)
            pairs = np.stack([score.influence, influence], axis=2).transpose(1, 0, 2)
            sizes.append(size)
            covariances.append([sandwich.matrix(pair) for pair in pairs])
        return cls(np.array([s.theta for s in scores]), np.array(sizes), np.array(covariances))

    def at(self, strength: np.ndarray, critical: np.ndarray | float = 0.0) -> np.ndarray:
        """The estimate moved by `strength` times S, then by `critical` errors the same way."""
        mix = np.column_stack([np.ones(len(strength)), strength])
        variances = np.einsum("ta,rtab,tb->rt", mix, self.covariance, mix)
        errors = np.sqrt(np.where(variances >= 0, variances, np.nan))
        bound, error = combine(self.theta + strength * self.size, errors)
        return bound + np.copysign(critical, strength) * error if np.any(critical) else bound

    def robustness(self, null: float, rho: float, critical: np.ndarray | float = 0.0) -> np.ndarray:
        """The cf_y = cf_d at which the bound that faces `null` reaches it."""
        towards = np.where(np.median(self.theta, axis=0) > null, -1.0, 1.0)
        low, high = np.zeros(len(towards)), np.ones(len(towards))
        for _ in range(40):
            share = (low + high) / 2
            gap = towards * (self.at(towards * strength_of(share, share, rho), critical) - null)
            low, high = np.where(gap < 0, share, low), np.where(gap < 0, high, share)
        return np.where(np.isnan(gap), np.nan, low)


def strength_of(cf_y: np.ndarray, cf_d: np.ndarray, rho: float) -> np.ndarray:
    return abs(rho) * np.sqrt(cf_y * cf_d / (1 - cf_d))


def _size(
    score: Score, theta: np.ndarray, absorb: Callable[[np.ndarray], np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """S for each treatment, and each row's contribution to its error."""
    weights, v = score.weights / score.weights.sum(), absorb(score.d)
    squares = np.square(absorb(score.u - score.d @ theta))[:, None]
    representers = np.square(v @ np.linalg.inv((v.T * weights) @ v))
    sigma2, nu2 = np.maximum(weights @ squares, np.finfo(float).tiny), weights @ representers
    size = np.sqrt(sigma2 * nu2)
    terms = size / 2 * (squares / sigma2 - representers / nu2)
    return size, score.rescaled(terms / score.shares.sum())
