"""Sums of outer products of scores: by cluster, and over time with Bartlett weights."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import reduce
from itertools import combinations

import numpy as np
import pandas as pd

from panelform.errors import ModelError, counted
from panelform.inference.least_squares import LeastSquares, row_blocks
from panelform.panel import Factor, Panel


def cluster_terms(clusters: Sequence[Factor]) -> Iterator[tuple[int, Factor]]:
    """The signs and groupings of multi-way clustering (Cameron, Gelbach and Miller 2011)."""
    for size in range(1, len(clusters) + 1):
        for chosen in combinations(clusters, size):
            yield (-1) ** (size + 1), reduce(_intersect, chosen)


def cluster_meat(scores: np.ndarray, clusters: Sequence[Factor]) -> np.ndarray:
    """The clustered cross-product of per-row `scores`, with no small-sample factor."""
    meat = np.zeros((scores.shape[1], scores.shape[1]))
    for sign, groups in cluster_terms(clusters):
        sums = groups.sums(scores)
        meat += sign * (sums.T @ sums)
    return meat


def bartlett(lags: int) -> list[float]:
    """The weights of lags 1 to `lags`."""
    return [1 - lag / (lags + 1) for lag in range(1, lags + 1)]


def series_meat(sums: np.ndarray, steps: np.ndarray, lag_weights: Sequence[float]) -> np.ndarray:
    """The long-run cross-product of one row of `sums` a period; `steps` is their calendar."""
    meat = sums.T @ sums
    for lag, weight in enumerate(lag_weights, start=1):
        earlier = np.searchsorted(steps, steps - lag)
        found = steps[earlier] == steps - lag
        cross = sums[found].T @ sums[earlier[found]]
        meat += weight * (cross + cross.T)
    return meat


def within_unit_meat(
    fit: LeastSquares, resid: np.ndarray, panel: Panel, lag_weights: Sequence[float]
) -> tuple[np.ndarray, int]:
    """The long-run cross-product of the scores inside each unit, and the pairs of rows in it."""
    order, n_lags, weights = panel.order, len(lag_weights), np.array([0.0, *lag_weights, 0.0])
    meat, n_pairs = np.zeros_like(fit.root), 0
    for block in row_blocks(len(order)):
        # In sorted order a row's lags lie just above it, so each block starts a little early.
        n_early = min(n_lags, block.start)
        rows = order[block.start - n_early : block.stop]
        scores, unit = fit.scores_on(rows, resid), panel.unit.codes[rows]
        position = np.arange(len(rows)) if panel.by_row else panel.steps[panel.time.codes[rows]]
        meat += scores[n_early:].T @ scores[n_early:]
        for distance in range(1, min(n_lags + 1, len(rows))):
            first = max(n_early, distance)
            late, early = slice(first, None), slice(first - distance, len(rows) - distance)
            gaps = np.minimum(position[late] - position[early], n_lags + 1)
            weight = weights[np.where(unit[late] == unit[early], gaps, 0)]
            cross = (scores[late].T * weight) @ scores[early]
            meat += cross + cross.T
            n_pairs += int(np.count_nonzero(weight))
    return meat, n_pairs


def check_lags(lags: int, steps: np.ndarray) -> None:
    if lags > np.ptp(steps):
        raise ModelError(
            f"lags= must be below the {np.ptp(steps) + 1} periods that the fit spans; received "
            f"{lags}."
        )


def lost_lag_notes(period: str, steps: np.ndarray, lags: int, n_pairs: int) -> tuple[str, ...]:
    """A note if the lags mostly fall in holes, which makes the errors those without lags."""
    n_linked = int((np.diff(steps) <= lags).sum()) if n_pairs else 0
    if not lags or 2 * n_linked >= len(steps) - 1:
        return ()
    return (
        f"Only {n_linked} of the {len(steps)} periods of {period} have rows of the fit within "
        f"{counted(lags, 'lag')} before them, so these errors allow for little or no serial "
        'correlation. Raise lags=, or pass periods="observed" to count along the observed periods.',
    )


def _intersect(first: Factor, second: Factor) -> Factor:
    cells, n_cells = first.codes * second.n_levels, first.n_levels * second.n_levels
    cells += second.codes
    if n_cells <= 8 * len(cells):  # units by periods, where each row is usually alone
        taken = np.zeros(n_cells, dtype=bool)
        taken[cells] = True
        if np.count_nonzero(taken) == len(cells):
            return Factor("", np.arange(len(cells)), pd.RangeIndex(len(cells)))
    return Factor.from_codes("", cells)
