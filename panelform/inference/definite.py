"""Covariance matrices that are not positive semi-definite, and their repair."""

from __future__ import annotations

import numpy as np

_ROUNDING = 1e-9  # of the largest eigenvalue, once each coefficient is on its own scale


def is_indefinite(matrix: np.ndarray, scale: np.ndarray) -> bool:
    """Whether some combination has a negative variance, beyond rounding error.

    `scale` holds positive variances of the coefficients' own size, such as the classical ones.
    """
    root = np.sqrt(scale)
    values = np.linalg.eigvalsh(matrix / root / root[:, None])
    return bool(values[0] < -_ROUNDING * np.abs(values).max())


def repaired(matrix: np.ndarray) -> np.ndarray:
    """The matrix with its negative eigenvalues set to zero (Cameron, Gelbach and Miller 2011)."""
    values, vectors = np.linalg.eigh(matrix)
    # Adding the negative part back keeps small variances accurate beside large ones.
    negative = vectors[:, values < 0] * np.sqrt(-values[values < 0])
    return matrix + negative @ negative.T
