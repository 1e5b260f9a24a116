"""Group membership as integer codes, and sums and means by group."""

from __future__ import annotations

import threading
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from panelform.panel.text_groups import group_texts

# pandas builds an index's hash table at its first use, and corrupts it if two threads do so.
_LOOKING_UP = threading.Lock()


@dataclass(frozen=True, eq=False)
class Factor:
    """Which group each row is in.

    `levels` are sorted and all in use, so codes do not depend on the order of the rows. The code
    -1 marks a missing value; a Design's factors have none.
    """

    name: str
    codes: np.ndarray
    levels: pd.Index

    @classmethod
    def from_values(cls, name: str, values: Any) -> Factor:
        """Group equal values. A Categorical keeps the order of its categories."""
        if isinstance(values, pd.Series | pd.Index):
            values = values.to_numpy() if isinstance(values.dtype, np.dtype) else values.array
        if isinstance(values, pd.Categorical):
            return _compact(name, values.codes.astype(np.intp), values.categories)
        if isinstance(values, np.ndarray) and values.dtype.kind == "i" and len(values):
            low, high = int(values.min()), int(values.max())
            if high - low < 4 * len(values) and high < 2**62:  # counting beats hashing
                codes = np.subtract(values, low, dtype=np.intp)
                return _compact(name, codes, pd.RangeIndex(low, high + 1))
        if hasattr(values, "dtype") and (grouped := group_texts(values)) is not None:
            return cls(name, grouped[0], pd.Index(values.take(grouped[1])))
        codes, distinct = pd.factorize(values)
        levels = pd.Index(distinct, tupleize_cols=False)
        try:
            order = levels.argsort()
        except TypeError:  # labels of mixed types
            order = np.argsort([repr(level) for level in levels])
        return cls(name, codes, levels).reordered(order)

    @classmethod
    def from_codes(cls, name: str, codes: np.ndarray) -> Factor:
        """Group by integer labels."""
        return cls.from_values(name, np.asarray(codes, dtype=np.intp))

    def __len__(self) -> int:
        return len(self.codes)

    @cached_property
    def n_levels(self) -> int:
        """The number of groups."""
        return len(self.levels)

    @cached_property
    def counts(self) -> np.ndarray:
        """The number of rows in each group."""
        return np.bincount(self.codes, minlength=self.n_levels)

    def take(self, rows: np.ndarray | slice) -> Factor:
        """The factor on some of the rows, without the levels that they do not use."""
        return _compact(self.name, self.codes[rows], self.levels)

    def reordered(self, order: np.ndarray) -> Factor:
        """The same groups with `levels[order]` as levels."""
        new_code = np.full(self.n_levels + 1, -1, dtype=np.intp)
        new_code[order] = np.arange(len(order))
        return Factor(self.name, new_code[self.codes], self.levels[order])

    def cross(self, other: Factor) -> Factor:
        """The combinations of two factors that occur; levels are tuples."""
        pairs = Factor.from_codes("", self.codes * other.n_levels + other.codes)
        both = (self.codes >= 0) & (other.codes >= 0)
        if not both.all():
            pairs = _compact("", np.where(both, pairs.codes, -1), pairs.levels)
        mine, theirs = np.divmod(pairs.levels.to_numpy(), max(other.n_levels, 1))
        sides = (self.levels[mine], other.levels[theirs])
        arrays = [side.get_level_values(k) for side in sides for k in range(side.nlevels)]
        return Factor(f"{self.name}^{other.name}", pairs.codes, pd.MultiIndex.from_arrays(arrays))

    def is_nested_in(self, other: Factor) -> bool:
        """Whether each of these groups lies inside one group of `other`."""
        if self is other or self.n_levels < other.n_levels:
            return self is other
        return bool(np.array_equal(self.first(other.codes)[self.codes], other.codes))

    def first(self, values: np.ndarray) -> np.ndarray:
        """Each group's value in its first row."""
        firsts = np.empty((self.n_levels, *values.shape[1:]), dtype=values.dtype)
        firsts[self.codes[::-1]] = values[::-1]
        return firsts

    def spread(self, by_level: np.ndarray) -> np.ndarray:
        """Each row's value, from one for each level."""
        return by_level[self.codes]

    def sums(self, values: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
        """Group sums of a vector, or of each column of a matrix."""
        if values.ndim == 1:
            weighted = values if weights is None else values * weights
            return np.bincount(self.codes, weighted, minlength=self.n_levels)
        sums = np.empty((self.n_levels, values.shape[1]), order="F")
        for j in range(values.shape[1]):
            sums[:, j] = self.sums(values[:, j], weights)
        return sums

    def totals(self, weights: np.ndarray | None) -> np.ndarray:
        """Each group's weight: its number of rows when there are no weights."""
        return self.counts if weights is None else self.sums(weights)

    def means(self, values: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
        """Group means, a row for each level."""
        return (self.sums(values, weights).T / self.totals(weights)).T

    def demean(self, values: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
        """The within transform: each row less its group's mean."""
        return values - self.means(values, weights)[self.codes]


def places_in(known: pd.Index, labels: pd.Index) -> np.ndarray:
    """Each label's place, or -1, in an index that the threads of a partitioned fit may share."""
    with _LOOKING_UP:
        return known.get_indexer(labels) if known.is_unique else np.full(len(labels), -1)


def _compact(name: str, codes: np.ndarray, levels: pd.Index) -> Factor:
    """The factor without its unused levels."""
    used = np.zeros(len(levels) + 1, dtype=bool)  # the last slot takes the missing code
    used[codes] = True
    factor = Factor(name, codes, levels)
    return factor if used[:-1].all() else factor.reordered(np.flatnonzero(used[:-1]))
