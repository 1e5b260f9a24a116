"""The moment condition sum c w v (u - d theta) = 0 of one repetition, and its solution."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from panelform.panel import Factor


@dataclass(frozen=True, eq=False)
class Score:
    """`z` holds the instruments' residuals; without instruments, the treatments'.

    Partialling out has u = y - l and the treatments' residuals as d. The IV-type score has
    u = y - g and the treatments themselves as d. As in DoubleML, a row's share c is one over its
    fold's number of clusters.
    """

    z: np.ndarray
    d: np.ndarray
    u: np.ndarray
    weights: np.ndarray
    fold: np.ndarray
    fold_sizes: np.ndarray  # in clusters
    by_fold: bool = False  # whether the estimate is the mean of the folds' own (dml1)

    @cached_property
    def v(self) -> np.ndarray:
        """One instrument for each treatment: with spare ones, the first stage's fit."""
        if self.z.shape == self.d.shape:
            return self.z
        columns = np.column_stack([np.ones(len(self.z)), self.z])  # DoubleML's has an intercept
        return columns @ _solve(
            (columns.T * self.weights) @ columns, (columns.T * self.weights) @ self.d
        )

    @cached_property
    def shares(self) -> np.ndarray:
        return self.weights / self.fold_sizes[self.fold]

    @cached_property
    def theta(self) -> np.ndarray:
        if not self.by_fold:
            return solve_moment(self.v, self.d, self.u, self.shares)
        rows = [self.fold == fold for fold in range(len(self.fold_sizes))]
        return np.mean(
            [solve_moment(self.v[r], self.d[r], self.u[r], self.weights[r]) for r in rows], 0
        )

    @property
    def pooled_theta(self) -> np.ndarray:
        """The solution with no regard to folds, from which the IV-type score's g is learned."""
        if self.v.shape[1] > 1:
            return solve_moment(self.v, self.d, self.u, self.weights)
        weighted = self.weights * self.v[:, 0]  # in DoubleML's order, to the last digit
        return np.array([np.mean(weighted * self.u) / np.mean(weighted * self.d[:, 0])])

    @property
    def residuals(self) -> np.ndarray:
        return self.u - self.d @ self.theta

    @property
    def influence(self) -> np.ndarray:
        """Each row's contribution to the estimate's error; clustered squares give the variance."""
        slope = (self.v.T * self.shares) @ self.d
        return self.rescaled(_solve(slope, self.v.T * self.residuals).T)

    def rescaled(self, terms: np.ndarray) -> np.ndarray:
        """Terms of a sum weighted by `shares`, on the scale of DoubleML's variance."""
        scale = self.weights / np.sqrt(self.fold_sizes[self.fold] * self.fold_sizes.mean())
        return terms * scale[:, None]


def mean_score(scores: Sequence[Score]) -> Score:
    """The score of the repetitions' mean residuals. No repetition has seen a row's own unit."""
    first = scores[0]
    z, d, u = (np.mean([getattr(score, part) for score in scores], axis=0) for part in "zdu")
    return Score(z, d, u, first.weights, np.zeros_like(first.fold), first.fold_sizes.sum()[None])


def fold_sizes(fold: np.ndarray, groups: Factor) -> np.ndarray:
    return np.bincount(groups.first(fold))


def solve_moment(v: np.ndarray, d: np.ndarray, u: np.ndarray, weights: np.ndarray) -> np.ndarray:
    solution = _solve((v.T * weights) @ d, ((v.T * weights) @ u).reshape(v.shape[1], -1))
    return solution[:, 0] if u.ndim == 1 else solution


def _solve(matrix: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Equilibrated, so that the treatments' units do not matter."""
    size = np.sqrt(np.abs(matrix.diagonal()))[:, None]
    if not size.all():
        raise np.linalg.LinAlgError("a treatment has no variation")
    return np.linalg.solve(matrix / size / size.T, right / size) / size


def combine(estimates: np.ndarray, errors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The median over repetitions (rows), with the error that the median 95% bound implies."""
    middle = np.median(estimates, axis=0)
    return middle, np.median((estimates - middle) / 1.96 + errors, axis=0)
