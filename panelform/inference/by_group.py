"""A separate least-squares fit for each group, all at once."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from panelform.inference.triangular import RANK_TOLERANCE
from panelform.limits import check_memory
from panelform.panel import Factor


@dataclass(frozen=True, eq=False)
class GroupFits:
    """Each group's X = QR. Arrays lead with the group.

    A column that adds nothing to those before it in some group is not `usable` there, and its
    coefficient is zero.
    """

    group: Factor
    basis: np.ndarray  # Q, with a row for each observation
    upper: np.ndarray  # R
    loadings: np.ndarray  # Q'y
    usable: np.ndarray
    resid: np.ndarray
    size: np.ndarray  # y'y

    @cached_property
    def root(self) -> np.ndarray:
        """The inverse of R, so that root @ root' is the inverse of X'X."""
        unusable = ~self.usable[:, None, :]
        padded = np.where(unusable, np.eye(self.usable.shape[1]), self.upper)
        return np.where(unusable, 0.0, np.linalg.inv(padded))

    @property
    def coef(self) -> np.ndarray:
        return np.einsum("gij,gj->gi", self.root, self.loadings)

    @cached_property
    def ssr(self) -> np.ndarray:
        return self.group.sums(self.resid**2)

    @property
    def df_resid(self) -> np.ndarray:
        return self.group.counts - self.usable.sum(axis=1)

    @property
    def is_exact(self) -> np.ndarray:
        """Whether nothing but rounding error is left of the outcome."""
        return (self.df_resid < 1) | (self.ssr <= RANK_TOLERANCE**2 * self.size)

    @property
    def covariance(self) -> np.ndarray:
        """Classical; NaN for a group with no residual degrees of freedom."""
        variance = self.ssr / np.where(self.df_resid > 0, self.df_resid, np.nan)
        return self.root @ self.root.mT * variance[:, None, None]


def fit_by_group(
    y: np.ndarray, x: np.ndarray, group: Factor, scale: np.ndarray | None = None
) -> GroupFits:
    """Gram-Schmidt inside every group, in the order of the columns.

    `scale` is `group_norms` of `x` from before any transform, so that a column which the
    transform wiped out is recognised.
    """
    width, codes = x.shape[1], group.codes
    check_memory(
        5 * group.n_levels * width**2 + 2 * len(y) * width,
        f"A regression on {width:,} columns for each of {group.n_levels:,} levels of {group.name}",
        "Use fewer terms.",
    )
    scale = group_norms(x, group) if scale is None else np.maximum(scale, group_norms(x, group))
    basis = np.array(np.column_stack([x, y]), dtype=float, order="F")
    upper = np.zeros((group.n_levels, width, width + 1))
    usable = np.zeros((group.n_levels, width), dtype=bool)
    for j in range(width):
        column = basis[:, j]
        length = np.sqrt(group.sums(column**2))
        room = usable.sum(axis=1) < group.counts
        usable[:, j] = room & (length > RANK_TOLERANCE * scale[:, j])
        upper[:, j, j] = length * usable[:, j]
        column *= (usable[:, j] / np.where(usable[:, j], length, 1.0))[codes]
        for later in range(j + 1, width + 1):
            upper[:, j, later] = loading = group.sums(column * basis[:, later])
            basis[:, later] -= column * loading[codes]
    return GroupFits(
        group=group,
        basis=basis[:, :-1],
        upper=upper[:, :, :-1],
        loadings=upper[:, :, -1],
        usable=usable,
        resid=basis[:, -1],
        size=group.sums(y**2),
    )


def group_norms(x: np.ndarray, group: Factor) -> np.ndarray:
    return np.sqrt(group.sums(np.square(x)))
