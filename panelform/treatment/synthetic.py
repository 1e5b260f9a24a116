"""The weights of synthetic difference in differences, and of the synthetic control.

Arkhangelsky, Athey, Hirshberg, Imbens and Wager (2021), algorithm 1, solved to the optimum.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

_TIE_BREAK = (
    1e-6  # the paper's ridge, in units of the noise, where it only makes the weights unique
)
_MOST_FOR_NNLS = 150  # weights; its work grows with their cube
_LEAST_DUAL_RIDGE = 1e-5  # of the matrix's norm; below it the dual loses its digits


class Weights(NamedTuple):
    units: np.ndarray  # of the controls
    periods: np.ndarray  # before adoption; all zero for the synthetic control

    def gaps(self, treated: np.ndarray, controls: np.ndarray) -> np.ndarray:
        """Each treated unit's path less its counterfactual."""
        gaps = treated - self.units @ controls
        return gaps - (gaps[:, : len(self.periods)] @ self.periods)[:, None]


def synthetic_weights(
    treated: np.ndarray, controls: np.ndarray, start: int, differences: bool = True
) -> Weights:
    """For complete rows `treated` from column `start` on, against complete `controls`.

    Without `differences`, the controls must match the treated units' level too.
    """
    before, path = controls[:, :start], treated[:, :start].mean(axis=0)
    changes = np.diff(before, axis=1)
    noise = float(changes.std(ddof=1)) if changes.size > 1 else 0.0
    gaps = before.T - path[:, None]
    if not differences:
        return Weights(simplex_weights(gaps, _TIE_BREAK * noise * np.sqrt(start)), np.zeros(start))
    n_cells = len(treated) * (controls.shape[1] - start)
    units = simplex_weights(gaps - gaps.mean(axis=0), n_cells**0.25 * noise * np.sqrt(start))
    gaps = before - controls[:, start:].mean(axis=1, keepdims=True)
    ridge = _TIE_BREAK * noise * np.sqrt(len(controls))
    return Weights(units, simplex_weights(gaps - gaps.mean(axis=0), ridge))


def synthetic_did(treated: np.ndarray, controls: np.ndarray, start: int) -> float:
    """The mean effect of one cohort."""
    weights = synthetic_weights(treated, controls, start)
    return float(weights.gaps(treated, controls)[:, start:].mean())


def simplex_weights(gaps: np.ndarray, ridge: float) -> np.ndarray:
    """Minimise `|gaps w|^2 + ridge^2 |w|^2` over weights that are not negative and sum to one.

    Adding `(sum w - 1)^2` in place of the second constraint gives a multiple of the minimiser.
    """
    from scipy.optimize import nnls

    count, scale = gaps.shape[1], max(np.abs(gaps).max(), ridge)
    if count == 1 or scale == 0:
        return np.full(count, 1 / count)
    if len(gaps) > count:
        gaps = np.asarray(np.linalg.qr(gaps, mode="r"))
    matrix, ridge = np.vstack([np.ones(count), gaps / scale]), max(ridge / scale, 1e-8)
    if count > _MOST_FOR_NNLS:
        weights = _by_dual(matrix, ridge)
    else:
        matrix = np.vstack([matrix, ridge * np.eye(count)])
        weights = nnls(matrix, np.eye(len(matrix), 1).ravel(), maxiter=30 * count)[0]
    return weights / weights.sum()


def _by_dual(matrix: np.ndarray, ridge: float) -> np.ndarray:
    """Minimise `|M w - e|^2 + ridge^2 |w|^2` over w >= 0, where e is the first unit vector.

    The weights are `max(M'v, 0)` at the v that minimises `|max(M'v, 0)|^2 + ridge^2 |v|^2 - 2 e'v`,
    which has only as many entries as M has rows. That is quadratic for a given set of positive
    weights, so Newton's method ends when a full step leaves the set as it is. Lowering the ridge
    by stages keeps each start near its solution.
    """
    from scipy.optimize import brentq

    size = float(np.linalg.norm(matrix))
    ridge, v = max(ridge, _LEAST_DUAL_RIDGE * size), np.zeros(len(matrix))
    first = np.eye(len(matrix), 1).ravel()

    def slope(length: float, v: np.ndarray, step: np.ndarray, penalty: float) -> float:
        moved = v + length * step
        return (moved @ matrix).clip(0) @ (step @ matrix) + penalty * moved @ step - step[0]

    for stage in np.geomspace(size, ridge, 2 + max(int(np.log10(size / ridge)), 0))[1:]:
        for _ in range(10 * len(matrix) + 100):
            active = matrix[:, (used := v @ matrix >= 0)]
            step = np.linalg.solve(active @ active.T + stage**2 * np.eye(len(v)), first) - v
            if np.array_equal((v + step) @ matrix >= 0, used):
                v = v + step
                break
            if slope(0, v, step, stage**2) >= 0:  # at the optimum, to rounding
                break
            overshoots = slope(1, v, step, stage**2) > 0
            v = v + step * (brentq(slope, 0, 1, (v, step, stage**2)) if overshoots else 1)
    return (v @ matrix).clip(0)
