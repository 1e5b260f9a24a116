"""Many weighted problems of one shape, with rows and columns grouped by their pattern of holes.

A cell's weight is `unit weight * period weight * mask`. Rows with the same mask therefore share a
Gram matrix up to a factor, and so do columns. The solver works group by group for that reason.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[Any]
Ints = NDArray[np.intp]
Bools = NDArray[np.bool_]

TINY = 1e-300
# Below this many rows, solving each on its own is cheaper than diagonalising their shared matrix.
SMALLEST_GROUP = 3
_BY_PROBLEM = ("y", "x", "unit_weights", "time_weights", "link", "mu")


@dataclass(frozen=True)
class Groups:
    """Consecutive runs of rows with one mask: the `shared` runs, then `loose` runs of one row."""

    shared: tuple[int, ...]
    loose: int

    @classmethod
    def common(cls, several: Sequence[Groups]) -> Groups:
        """Runs that fit all these groupings of as many rows: the least of their first runs."""
        if len(set(several)) == 1:
            return several[0]
        first = min(groups.shared[0] if groups.shared else 0 for groups in several)
        return cls((first,) if first else (), int(several[0].sizes.sum()) - first)

    @cached_property
    def sizes(self) -> Ints:
        return np.array(self.shared + (1,) * self.loose, dtype=np.intp)

    @cached_property
    def starts(self) -> Ints:
        return np.cumsum(self.sizes) - self.sizes

    @cached_property
    def spans(self) -> list[slice]:
        return [slice(at, at + n) for at, n in zip(self.starts, self.shared, strict=False)]

    def total(self, values: Floats) -> Floats:
        """Sum the last axis within groups."""
        return np.add.reduceat(values, self.starts, axis=-1)

    def spread(self, values: Floats, axis: int = -1) -> Floats:
        """Repeat each group's value for its members."""
        return np.repeat(values, self.sizes, axis=axis)

    def average(self, values: Floats, share: Floats) -> Floats:
        """Weighted group means of the rows of each matrix; `share` sums to one in each group."""
        means = [share[:, None, span] @ values[:, span] for span in self.spans]
        return np.concatenate([*means, values[:, sum(self.shared) :]], axis=1)


def group_rows(masks: Bools) -> tuple[Ints, list[Groups]]:
    """For each matrix, the order that brings its equal rows together, and the runs they form."""
    count, n_rows, _ = masks.shape
    packed = np.ascontiguousarray(np.packbits(masks, axis=2))
    _, pattern = np.unique(packed.view(f"V{packed.shape[2]}").ravel(), return_inverse=True)
    label = pattern * count + np.repeat(np.arange(count), n_rows)
    _, run, lengths = np.unique(label, return_inverse=True, return_counts=True)
    run = run.reshape(count, n_rows)
    order = np.lexsort((run, -lengths[run]))
    sizes = np.take_along_axis(lengths[run], order, axis=1)
    return order, [_runs(row.tobytes()) for row in sizes]


@lru_cache(maxsize=64)
def _runs(encoded: bytes) -> Groups:
    """The groups, from the length of each sorted row's run."""
    sizes, shared, at = np.frombuffer(encoded, dtype=np.intp), [], 0
    while at < len(sizes) and sizes[at] >= SMALLEST_GROUP:
        shared.append(int(sizes[at]))
        at += shared[-1]
    return Groups(tuple(shared), len(sizes) - at)


@dataclass(frozen=True)
class Batch:
    """Problems `min sum w (y - a - b - x beta - L)^2 + 2 mu ||L||_*`, stacked on the first axis."""

    y: Floats  # problems x units x periods; any finite number where the mask is off
    x: Floats  # problems x covariates x units x periods
    unit_weights: Floats
    time_weights: Floats
    link: Floats  # problems x row groups x column groups: one where the block's cells count
    mu: Floats
    rows: Groups
    columns: Groups

    def __len__(self) -> int:
        return len(self.y)

    def take(self, keep: Ints | Bools) -> Batch:
        return replace(self, **{name: getattr(self, name)[keep] for name in _BY_PROBLEM})

    @staticmethod
    def joined(batches: Sequence[Batch]) -> Batch:
        if len(batches) == 1:
            return batches[0]
        fields: dict[str, Any] = {
            name: np.concatenate([getattr(batch, name) for batch in batches])
            for name in _BY_PROBLEM
        }
        return replace(batches[0], **fields)

    @cached_property
    def weights(self) -> Floats:
        """Every cell's weight."""
        by_group = self.columns.spread(self.link) * self.time_weights[:, None]
        weights = self.rows.spread(by_group, axis=1)
        weights *= self.unit_weights[:, :, None]
        return weights
