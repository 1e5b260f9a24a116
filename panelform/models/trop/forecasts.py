"""How a unit's untreated periods foretell a treated one, as learned from the donors.

Each candidate gives the known periods weights that sum to one. Arrays have a leading axis for the
samples of donors: the folds of tuning, or the draws of inference.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from panelform.models.trop.batch import TINY, Floats, Ints
from panelform.models.trop.twoway import shares

_RIDGE = 1e-11  # keeps factors that are collinear in the known periods apart
_NUGGET = 0.02  # the share of independent changes that is added to every shrunk covariance


@dataclass(frozen=True)
class Forecasts:
    """The candidates: each rank with each rate of time decay, and then each shrinkage."""

    ranks: tuple[int, ...]
    time_rates: tuple[float, ...]
    shrinkages: tuple[float, ...]

    @property
    def n_unshrunk(self) -> int:
        return len(self.ranks) * len(self.time_rates)

    def __len__(self) -> int:
        return self.n_unshrunk + len(self.shrinkages)

    def weights(
        self, moments: Moments, known: Ints, targets: Ints, positions: Floats, mix: Floats
    ) -> Floats:
        """Samples x rows of `mix` x `targets` x `known`, each row of `mix` adding up candidates."""
        gaps = np.abs(positions[targets, None] - positions[known])
        gaps -= gaps.min(axis=1, keepdims=True)
        decays = shares(np.exp(-np.minimum(self.time_rates, 1e150)[:, None, None] * gaps))
        known, targets = (np.searchsorted(moments.window, periods) for periods in (known, targets))
        by_rank = mix[:, : self.n_unshrunk].reshape(len(mix), len(self.ranks), -1)
        weights = self._unshrunk(moments, known, targets, decays, by_rank)
        for shrinkage, share in zip(self.shrinkages, mix[:, self.n_unshrunk :].T, strict=True):
            if len(rows := np.flatnonzero(share)):
                shrunk = _best_linear(moments, shrinkage, known, targets)
                weights[:, rows] += share[rows, None, None] * shrunk[:, None]
        return weights

    def _unshrunk(
        self, moments: Moments, known: Ints, targets: Ints, decays: Floats, mix: Floats
    ) -> Floats:
        """Least-squares loadings on the factors, plus the time-weighted mean of what they leave.

        Once the factors are orthonormal in the known periods, each rank adds one term.
        """
        factors = moments.factors[:, : len(known)]
        inside = factors[..., known]
        root = np.linalg.cholesky(inside @ inside.mT + _RIDGE * np.eye(factors.shape[1]))
        factors = np.linalg.solve(root, factors[..., np.concatenate([known, targets])])
        inside, ahead = factors[:, None, :, : len(known)], factors[:, None, :, len(known) :]
        missed = (ahead - inside @ decays.mT).transpose(0, 2, 1, 3)  # by factor, rate and target
        uses = np.array(self.ranks) >= np.arange(factors.shape[1])[:, None]
        amounts = (uses @ mix).transpose(1, 0, 2) @ missed  # by factor, row and target
        flat = amounts.reshape(*amounts.shape[:2], -1).mT @ inside[:, 0]
        return flat.reshape(len(flat), len(mix), len(targets), -1) + np.tensordot(
            mix.sum(axis=1), decays, 1
        )


class Moments:
    """The donors' covariance over a `window` of periods, in samples that give them `counts`."""

    def __init__(self, paths: Floats, counts: Floats, window: Ints, rank: int) -> None:
        self.window = window
        paths, share = paths - paths.mean(axis=1, keepdims=True), shares(counts)
        mean = share @ paths
        self.covariance = share[:, None] * paths.T @ paths - mean[:, :, None] * mean[:, None]
        sizes, vectors = np.linalg.eigh(self.covariance)
        # A few donors span a few directions; the other eigenvectors are arbitrary.
        least = 1e-13 * np.maximum(sizes[:, -1:], np.vecdot(mean, mean)[:, None]) + TINY
        leading = (vectors.mT * (sizes > least)[..., None])[:, ::-1][:, :rank]
        constant = np.full((len(counts), 1, len(window)), len(window) ** -0.5)
        self.factors = np.concatenate([constant, leading], axis=1)

        # The stationary counterpart: changes whose covariance depends only on their lag.
        changes = np.diff(np.diff(self.covariance, axis=1), axis=2)
        steps = np.arange(changes.shape[1])
        by_lag = np.column_stack([np.trace(changes, lag, 1, 2) for lag in steps]) / len(steps)
        self.unit = np.maximum(by_lag[:, :1, None], least[..., None])
        self.stationary = _in_levels(by_lag[:, np.abs(steps[:, None] - steps)])


def _in_levels(changes: Floats) -> Floats:
    """From the covariance of changes to that of a path which starts at zero."""
    return np.pad(changes.cumsum(axis=1).cumsum(axis=2), [(0, 0), (1, 0), (1, 0)])


def _best_linear(moments: Moments, shrinkage: float, known: Ints, targets: Ints) -> Floats:
    """The best predictor whose weights sum to one, under a covariance shrunk to stationarity."""
    columns = np.concatenate([known, targets])
    block = (slice(None), known[:, None], columns)
    covariance = (1 - shrinkage) * moments.covariance[block] + shrinkage * moments.stationary[block]
    # Under that constraint the constant changes nothing, but it makes the matrix invertible.
    covariance = covariance / moments.unit + _NUGGET * np.minimum.outer(known, columns) + 1
    ones = np.ones((len(covariance), len(known), 1))
    right = np.concatenate([covariance[..., len(known) :], ones], axis=2)
    solved = np.linalg.solve(covariance[..., : len(known)], right).mT
    free, level = solved[:, :-1], solved[:, -1:]
    return free + level * (1 - free.sum(axis=2, keepdims=True)) / level.sum(axis=2, keepdims=True)
