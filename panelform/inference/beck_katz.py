"""Panel-corrected standard errors (Beck and Katz 1995)."""

from __future__ import annotations

import numpy as np

from panelform.errors import ModelError
from panelform.inference.least_squares import row_blocks
from panelform.panel import Factor

_MOST_PRODUCTS = 3e11
_MOST_CELLS = 4e8
_BLOCK_CELLS = 2**19


def beck_katz_meat(
    x: np.ndarray,
    resid: np.ndarray,
    members: Factor,
    repeats: Factor,
    diagonal: bool = False,
    root: np.ndarray | None = None,
) -> np.ndarray:
    """The sum over `repeats` of X' Omega X, for one covariance Omega among the `members`.

    Omega_ij is the mean product of residuals over the repeats that have both i and j. Beck and
    Katz have units as members and periods as repeats. `diagonal` keeps only the variances. With
    a `root`, X is `x @ root`, which is formed only a block at a time.
    """
    n, t, k = members.n_levels, repeats.n_levels, x.shape[1]
    turn = np.eye(k) if root is None else root
    if diagonal:
        deviations = np.sqrt(members.means(resid**2))[members.codes, None]
        parts = (x[rows] @ turn * deviations[rows] for rows in row_blocks(len(x)))
        return sum((part.T @ part for part in parts), np.zeros((k, k)))
    if n * t * (k + 2) > _MOST_CELLS:
        raise _too_large(n, t)
    row_of = np.full((n, t), -1)
    row_of[members.codes, repeats.codes] = np.arange(len(x))
    present = row_of >= 0

    def cells(chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Some members' residuals, shaped (members, t), and X, shaped (members, t * k)."""
        rows, seen = row_of[chosen], present[chosen]
        grid = x[rows.ravel()] @ turn * seen.reshape(-1, 1)
        return resid[rows] * seen, grid.reshape(len(rows), t * k)

    packed = np.packbits(present, axis=1)
    keys = packed.view(f"V{packed.shape[1]}").ravel()
    pattern = Factor.from_codes("", np.unique(keys, return_inverse=True)[1])
    if pattern.n_levels**2 * t < n**2:
        # Members seen in the same repeats share their divisors, so they can be added up first.
        if pattern.n_levels * t * t * k > _MOST_CELLS:
            raise _too_large(n, t)
        order = np.argsort(pattern.codes, kind="stable")
        flat, errors = np.zeros((pattern.n_levels, t * t * k)), None
        for sums, alike in zip(flat, np.split(order, np.cumsum(pattern.counts)[:-1]), strict=True):
            for chosen in _batches(alike, t * k):
                own_errors, grid = cells(chosen)
                sums += (own_errors.T @ grid).ravel()  # e_is x_it, for each (s, t)
        seen = pattern.first(present).astype(float)
    else:
        errors, flat, seen = np.empty((n, t)), np.empty((n, t * k)), present.astype(float)
        for chosen in _batches(np.arange(n), t * k):
            errors[chosen], flat[chosen] = cells(chosen)
    if len(flat) * flat.size > _MOST_PRODUCTS:
        raise _too_large(n, t)
    meat = np.zeros((k, k))
    for block in _batches(np.arange(len(flat)), len(flat)):
        omega = 1 / np.maximum(seen[block] @ seen.T, 1)
        if errors is not None:
            omega *= errors[block] @ errors.T
        meat += flat[block].reshape(-1, k).T @ (omega @ flat).reshape(-1, k)
    return meat


def _batches(members: np.ndarray, width: int) -> list[np.ndarray]:
    step = max(_BLOCK_CELLS // width, 32)
    return [members[start : start + step] for start in range(0, len(members), step)]


def _too_large(n_members: int, n_repeats: int) -> ModelError:
    return ModelError(
        f"Beck-Katz errors estimate a covariance for every pair among {n_members:,} series over "
        f"{n_repeats:,} observations each, which is out of reach with this many patterns of "
        "holes. Use vcov='driscoll_kraay', or cluster by unit and period."
    )
