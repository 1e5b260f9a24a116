"""Sums over pairs of units of their correlation in the periods that both have.

Units with the same periods are added up before they are paired, so the time is linear in units
for a given number of patterns. Otherwise pairs are visited in blocks of bounded memory.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from panelform.errors import DataError
from panelform.panel import Factor, Panel

# The power of the correlation in each sum, and that of the number of common periods.
_POWERS = {"mean": (1, 0.0), "cd": (1, 0.5), "lm": (2, 1.0), "absolute": (1, 0.0)}
_MOST_CELLS = 2e8
_MOST_PATTERN_CELLS = 2.5e7
_BLOCK_CELLS = 2**20
_CONSTANT = 1e-13  # a variance this small a share of the mean square is rounding error


class PairSum(NamedTuple):
    total: float
    n_pairs: int  # those with a correlation: two common periods, over which both vary


def pair_sum(
    values: np.ndarray, panel: Panel, kind: str, neighbours: np.ndarray | None = None
) -> PairSum:
    """Over pairs, the sum of r ("mean"), sqrt(T) r ("cd"), T r^2 ("lm") or |r| ("absolute")."""
    unit, time = panel.unit, panel.time
    n, t = unit.n_levels, time.n_levels
    if n * t > max(_MOST_CELLS, 4 * len(values)):
        raise DataError(
            f"Correlations across units need a table of {n:,} units by {t:,} periods, which is "
            "too large and nearly empty. Use coarser periods, or a sample of the units."
        )
    centred = unit.demean(values)
    varies = unit.sums(centred**2) > _CONSTANT**2 * unit.counts * np.mean(values**2)
    grid, present = np.zeros((n, t)), np.zeros((n, t))
    grid[unit.codes, time.codes], present[unit.codes, time.codes] = centred * varies[unit.codes], 1
    if neighbours is None and kind != "absolute":
        packed = np.packbits(present.astype(bool), axis=1)
        keys = packed.view(f"V{packed.shape[1]}").ravel()
        pattern = Factor.from_codes("", np.unique(keys, return_inverse=True)[1])
        width = t ** _POWERS[kind][0]
        n_patterns = pattern.n_levels
        if n_patterns * width < n * t / 2 and n_patterns**2 * width < _MOST_PATTERN_CELLS:
            return by_patterns(grid, present, kind, pattern)
    return by_blocks(grid, present, kind, neighbours)


def by_patterns(grid: np.ndarray, present: np.ndarray, kind: str, pattern: Factor) -> PairSum:
    """r is the product of two standardised series, and r^2 that of their outer products."""
    (power, length_power), masks = _POWERS[kind], pattern.first(present)
    p, t = masks.shape
    lengths = masks @ masks.T
    sums, counts = np.zeros((p, p, t**power)), np.zeros((p, p))  # own pattern, the other's
    order, ends = np.argsort(pattern.codes, kind="stable"), np.cumsum(pattern.counts)
    step = max(_BLOCK_CELLS // (p * t ** (power - 1) + t), 1)
    for own, members in enumerate(np.split(order, ends[:-1])):
        common = masks * masks[own]
        for start in range(0, len(members), step):
            series = grid[members[start : start + step]]
            means, inverse = _standardisers(series, common, lengths[own])
            counts[own] += np.count_nonzero(inverse, axis=0)
            if power == 1:
                sums[own] += (inverse.T @ series - (inverse * means).sum(axis=0)[:, None]) * common
            else:
                z = (series - means.T[:, :, None]) * inverse.T[:, :, None] * common[:, None]
                sums[own] += (z.mT @ z).reshape(p, -1)
    weights, selves = lengths**length_power, counts.diagonal()
    total = np.sum(weights * np.einsum("pqk,qpk->pq", sums, sums)) - weights.diagonal() @ selves
    return PairSum(float(total / 2), int(np.sum(counts * counts.T) - selves.sum()) // 2)


def by_blocks(
    grid: np.ndarray, present: np.ndarray, kind: str, neighbours: np.ndarray | None = None
) -> PairSum:
    (power, length_power), total, n_pairs = _POWERS[kind], 0.0, 0
    step = max(_BLOCK_CELLS // len(grid), 1)
    for start in range(0, len(grid), step):
        rows, others = slice(start, start + step), slice(0, start + step)
        lengths = present[rows] @ present[others].T
        means, inverse = _standardisers(grid[rows], present[others], lengths)
        their_means, theirs = _standardisers(grid[others], present[rows], lengths.T)
        scale = np.tril(inverse * theirs.T, start - 1)
        if neighbours is not None:
            scale *= neighbours[rows, others]
        r = (grid[rows] @ grid[others].T - lengths * means * their_means.T) * scale
        total += np.sum((np.abs(r) if kind == "absolute" else r**power) * lengths**length_power)
        n_pairs += int(np.count_nonzero(scale))
    return PairSum(float(total), n_pairs)


def _standardisers(
    series: np.ndarray, masks: np.ndarray, lengths: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each series' mean under each mask, and one over its centred length, or zero if constant."""
    sums, squares = series @ masks.T, series**2 @ masks.T
    means = sums / np.maximum(lengths, 1)
    spread = squares - sums * means
    varies = spread > _CONSTANT * squares
    return means, varies / np.sqrt(np.where(varies, spread, 1.0))
