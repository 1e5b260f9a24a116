"""The errors' covariance within groups that may lack some members, and the GLS transform."""

import numpy as np

from panelform.panel import Factor

_ZERO_PIVOT = 1e-10  # of the largest variance
_CONVERGED = 1e-8
# EM can need over 10,000 steps where variances differ widely, so cheap steps get more.
_FEWEST_STEPS, _MOST_STEPS, _CELL_STEPS = 5000, 50_000, 50_000_000


class Layout:
    """Rows as a grid of groups by members. Groups with the same members share a pattern."""

    def __init__(self, group: Factor, member: Factor) -> None:
        self.group, self.member = group, member
        present = np.zeros((group.n_levels, member.n_levels), dtype=bool)
        present[group.codes, member.codes] = True
        packed = np.ascontiguousarray(np.packbits(present, axis=1))
        keys = packed.view(f"V{packed.shape[1]}").ravel()
        _, first, pattern = np.unique(keys, return_index=True, return_inverse=True)
        self.present = present[first]  # for each pattern, which members it has
        self.groups_of = np.split(np.argsort(pattern), np.cumsum(np.bincount(pattern))[:-1])

    def grid(self, values: np.ndarray) -> np.ndarray:
        grid = np.zeros((self.group.n_levels, self.member.n_levels, *values.shape[1:]))
        grid[self.group.codes, self.member.codes] = values
        return grid

    def projectors(self, centred: bool) -> np.ndarray:
        """For each pattern, the map from a whole group's errors to the residuals that are seen."""
        present = self.present.astype(float)
        selection = present[:, :, None] * np.eye(present.shape[1])
        means = present[:, :, None] * present[:, None, :] / present.sum(axis=1)[:, None, None]
        return selection - means if centred else selection


def pairwise_covariance(layout: Layout, resid: np.ndarray) -> np.ndarray:
    """Each entry averages over the groups that have both members. It need not be positive."""
    grid, present = layout.grid(resid), layout.grid(np.ones(len(resid)))
    return grid.T @ grid / np.maximum(present.T @ present, 1)


def likelihood_covariance(layout: Layout, resid: np.ndarray, centred: bool) -> np.ndarray | None:
    """The normal maximum-likelihood estimate by the EM algorithm, or None if it has no limit.

    `centred` residuals have lost their group's mean, over whichever members it has.
    """
    grid, projectors = layout.grid(resid), layout.projectors(centred)
    products = np.array([grid[groups].T @ grid[groups] for groups in layout.groups_of])
    sizes = np.array([len(groups) for groups in layout.groups_of])[:, None, None]
    level, identity = float(np.mean(resid**2)), np.eye(layout.member.n_levels)
    sigma = level * (identity - centred / len(identity))
    padding = level * (identity - projectors)
    for _ in range(np.clip(_CELL_STEPS // projectors.size, _FEWEST_STEPS, _MOST_STEPS)):
        precision = projectors @ np.linalg.inv(projectors @ sigma @ projectors + padding)
        score = (precision @ products @ precision.mT - sizes * precision).sum(axis=0)
        # The step relative to sigma, which stays large while sigma collapses in some direction.
        relative = score @ sigma / layout.group.n_levels
        sigma = sigma + sigma @ relative
        sigma = (sigma + sigma.T) / 2
        eigenvalues = np.linalg.eigvalsh(sigma)
        if eigenvalues[int(centred)] < _ZERO_PIVOT * eigenvalues[-1]:
            return None
        if np.sum(relative * relative.T) < _CONVERGED**2:
            return sigma
    return None


class Whitener:
    """For each pattern, W'W is a generalized inverse of its covariance.

    A member whose variance given the earlier ones is not positive gets no weight.
    """

    def __init__(self, layout: Layout, sigma: np.ndarray, centred: bool) -> None:
        projectors = layout.projectors(centred)
        left = projectors @ sigma @ projectors
        maps = np.broadcast_to(np.eye(len(sigma)), left.shape).copy()
        pivots, floor = np.zeros(layout.present.shape), _ZERO_PIVOT * sigma.diagonal().max()
        for j in range(len(sigma)):  # Gaussian elimination, in every pattern at once
            pivots[:, j] = np.where(np.abs(left[:, j, j]) > floor, left[:, j, j], -np.inf)
            multiples = left[:, j + 1 :, j, None] / pivots[:, j, None, None]
            left[:, j + 1 :] -= multiples * left[:, None, j]
            maps[:, j + 1 :] -= multiples * maps[:, None, j]
        maps *= ((pivots > 0) / np.sqrt(np.abs(pivots)))[:, :, None]
        self.layout, self.maps, self.ranks = layout, maps, (pivots > 0).sum(axis=1)

    def is_positive(self, centred: bool) -> bool:
        """Whether every pattern's covariance has as many positive directions as it should."""
        return bool((self.ranks == self.layout.present.sum(axis=1) - centred).all())

    def apply(self, values: np.ndarray) -> np.ndarray:
        layout, grid = self.layout, self.layout.grid(values)
        for groups, matrix in zip(layout.groups_of, self.maps, strict=True):
            grid[groups] = matrix @ grid[groups]
        return grid[layout.group.codes, layout.member.codes]
