"""Linear GMM on arrays. A weighting matrix is held as a root K, with A = K K'."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from panelform.inference.triangular import triangle
from panelform.panel import Factor
from panelform.panel.schur import dummies

_SINGULAR = 1e-9  # a singular value of the whitened moments, relative to the largest
_BATCH_UNITS = 4096


class Moments:
    """E[Z_i'(y_i - X_i b)] = 0, over the equations of each `unit`."""

    def __init__(self, y: np.ndarray, x: np.ndarray, z: sparse.csr_array, unit: Factor) -> None:
        self.y, self.x, self.z, self.unit = y, x, z, unit
        self.zx, self.zy = z.T @ x, z.T @ y

    def by_unit(self, resid: np.ndarray) -> np.ndarray:
        """Z_i'e_i, a row for each unit."""
        sums = _indexed_as((dummies(self.unit).T * resid).tocsr(), self.z)
        moments = np.empty((self.unit.n_levels, self.z.shape[1]))
        for start in range(0, len(moments), _BATCH_UNITS):
            units = slice(start, start + _BATCH_UNITS)
            moments[units] = (sums[units] @ self.z).toarray()
        return moments


@dataclass(frozen=True, eq=False)
class Step:
    """The estimate under one weighting matrix. `coef` is `influence @ Z'y`."""

    root: np.ndarray
    coef: np.ndarray
    influence: np.ndarray
    bread: np.ndarray  # the inverse of X'Z A Z'X
    resid: np.ndarray

    @classmethod
    def solve(cls, moments: Moments, root: np.ndarray) -> Step:
        span, upper = np.linalg.qr(root.T @ moments.zx)
        inverse = np.linalg.inv(upper)
        influence = inverse @ (root @ span).T
        coef = influence @ moments.zy
        return cls(root, coef, influence, inverse @ inverse.T, moments.y - moments.x @ coef)

    def criterion(self, moments: Moments, root: np.ndarray | None = None) -> float:
        """e'Z A Z'e, under this step's weights or another's."""
        root = self.root if root is None else root
        return float(np.square((moments.z.T @ self.resid) @ root).sum())


def first_step_triangle(
    z: sparse.csr_array, operator: sparse.csr_array, time: Factor
) -> np.ndarray:
    """R with R'R = Z'H Z, where H = T T' is the equations' covariance under white noise.

    T'Z has a row for each observation in levels, and few columns in use in any one period.
    """
    transposed, width = _indexed_as(operator.T.tocsr(), z), z.shape[1]
    parts = []
    for rows in np.split(np.argsort(time.codes, kind="stable"), np.cumsum(time.counts)[:-1]):
        block = transposed[rows] @ z
        used = np.flatnonzero(np.bincount(block.indices, minlength=width))
        if len(used):
            small = block[:, used].toarray()
            small = triangle([small]) if len(rows) > len(used) else small
            parts.append(np.zeros((len(small), width)))
            parts[-1][:, used] = small
    return triangle([np.vstack(parts)]) if parts else np.zeros((width, width))


def efficient_root(unit_moments: np.ndarray, first_root: np.ndarray) -> np.ndarray:
    """The root of the inverse of the sum of Z_i'e_i e_i'Z_i; it has a column for each rank.

    A singular sum is inverted in the first step's metric, where the instruments' units of
    measurement play no part.
    """
    _, values, vectors = np.linalg.svd(triangle([unit_moments]) @ first_root, full_matrices=False)
    kept = values > _SINGULAR * values[0]
    return first_root @ (vectors[kept].T / values[kept])


def windmeijer(
    moments: Moments, first: Step, second: Step, first_moments: np.ndarray
) -> np.ndarray:
    """The two-step covariance, allowing for the estimated weights (Windmeijer 2005)."""
    unit = moments.unit
    direction = second.root @ (second.root.T @ (moments.z.T @ second.resid))
    along = moments.z @ direction
    # Column k is minus the derivative of the moments' covariance in b_k, times `direction`.
    slopes = moments.z.T @ (moments.x * (first_moments @ direction)[unit.codes, None])
    slopes += first_moments.T @ unit.sums(moments.x, along)
    shift = second.influence @ slopes
    carried = first_moments @ (shift @ first.influence).T
    cross = shift @ second.bread
    return second.bread + cross + cross.T + carried.T @ carried


def _indexed_as(left: sparse.csr_array, right: sparse.csr_array) -> sparse.csr_array:
    """`left` with the index type of `right`, which each product would otherwise copy to match."""
    left.indices = left.indices.astype(right.indices.dtype)
    left.indptr = left.indptr.astype(right.indptr.dtype)
    return left
