"""One training sample, as the learners on levels see it."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from scipy.special import ndtr

from panelform.learn.loss import Loss
from panelform.learn.transform import Transform

# Standardised inputs (rows by columns) to the function's levels (rows by targets), in units of
# the standardised targets.
Predictor = Callable[[np.ndarray], np.ndarray]
Fitted = TypeVar("Fitted")

_SKEWED = 1.5  # skewness above which a column also enters on a compressed scale


class Scaler:
    """Standardises columns so that their location, scale and sign do not matter.

    A skewed column, such as income, gets a second copy after the originals: its normal
    scores, on which a function of its logarithm is smooth.
    """

    def __init__(self, x: np.ndarray) -> None:
        self._mean = x.mean(axis=0)
        z = x - self._mean
        spread = np.sqrt(np.einsum("ij,ij->j", z, z) / len(z))
        spread[spread <= 1e-13 * np.abs(self._mean)] = np.inf
        z /= spread
        skewness = np.einsum("ij,ij,ij->j", z, z, z) / len(z)
        self._scale = np.where(skewness < -1e-6, -spread, spread)
        self._compressed: list[tuple[int, np.ndarray, np.ndarray]] = []
        for column in np.flatnonzero(np.abs(skewness) > _SKEWED):
            scores = np.linspace(-3, 3, 25)
            values = (x[:, column] - self._mean[column]) / self._scale[column]
            quantiles = np.quantile(values, ndtr(scores))
            low, middle, high = quantiles[[6, 12, 18]]
            knots, first = np.unique(quantiles, return_index=True)
            if len(knots) > 10 and high - middle > 2 * (middle - low):  # not just a few outliers
                self._compressed.append((int(column), knots, scores[first]))

    @property
    def counterparts(self) -> dict[int, int]:
        """Each copied column's copy, and each copy's column."""
        pairs = [(j, len(self._mean) + k) for k, (j, _, _) in enumerate(self._compressed)]
        return dict(pairs) | {copy: column for column, copy in pairs}

    def __call__(self, x: np.ndarray) -> np.ndarray:
        z = (x - self._mean) / self._scale
        copies = [np.interp(z[:, j], knots, scores) for j, knots, scores in self._compressed]
        return np.column_stack([z, *copies]) if copies else z


class Training:
    """Standardised inputs and targets with their loss, and the fits already made on them.

    Rounding to single precision also removes the last-digit differences that a change of units
    leaves, which an iterative learner would otherwise magnify.
    """

    def __init__(
        self,
        x: np.ndarray,
        targets: np.ndarray,
        transform: Transform,
        seed: int,
        demean_runs: bool = False,
    ) -> None:
        self.scaler = Scaler(x)
        self.n_inputs = x.shape[1]  # the columns after these are the scaler's copies
        self.x = self.scaler(x)
        self.transform = transform
        self.seed = seed
        self.loss = Loss(transform, demean_runs)
        y = self.loss.exact(targets)
        spread = np.sqrt(np.square(y).sum(axis=0) / self.loss.df)
        self.scale = np.where(spread > 0, spread, 1.0)
        self.scale *= np.where((y * y * y).sum(axis=0) < -1e-6 * len(y) * spread**3, -1, 1)
        self.levels = targets / self.scale
        self.y = np.ascontiguousarray(y / self.scale, dtype=np.float32)
        self._fits: dict[Callable[..., Any], Any] = {}

    @cached_property
    def z(self) -> np.ndarray:
        return np.ascontiguousarray(self.x, dtype=np.float32)

    def fit(self, learner: Callable[[Training], Fitted]) -> Fitted:
        """A learner's fit, made once, so that one learner can build on another."""
        if learner not in self._fits:
            self._fits[learner] = learner(self)
        return self._fits[learner]

    def unit_columns(self, levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Transformed columns of length one, and the multipliers that made them so.

        A column that the transform removes gets the multiplier zero.
        """
        columns = self.loss.forward(levels)
        after = np.einsum("ij,ij->j", columns, columns)
        alive = after > 1e-10 * np.einsum("ij,ij->j", levels, levels) + 1e-20
        multipliers = alive / np.sqrt(np.where(alive, after, 1))
        columns *= multipliers
        return columns, multipliers


def least_squares(columns: np.ndarray, y: np.ndarray, ridge: float = 1e-6) -> np.ndarray:
    """Coefficients on columns of length one; the small ridge settles near-duplicates."""
    columns = columns.astype(float)
    gram = columns.T @ columns
    gram[np.diag_indices_from(gram)] += ridge
    return np.linalg.solve(gram, columns.T @ y)
