"""The value of an R expression in every group of rows at once.

Each group has a vector of its own, of any length. A value with one group is shared by all of them.
"""

from collections.abc import Mapping, Sequence
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from panelform.compat.r.expressions.vectors import (
    as_text,
    as_tuple,
    common,
    from_column,
    kind,
    taken,
    to_column,
    to_constant,
)
from panelform.formula.values import Refusal

MAX_VECTOR = 100_000  # where there is no data
longest: ContextVar[int] = ContextVar("longest", default=MAX_VECTOR)


class EachGroup(Exception):
    """The call has to be made in one group at a time."""


class TooLong(Refusal):
    """Fewer groups at a time may do."""


def check_length(count: float) -> None:
    if not 0 <= count <= longest.get():
        raise TooLong(f"can make from 0 values to the limit of {longest.get():,}")


def places_in(sizes: np.ndarray) -> np.ndarray:
    """0, 1, ... within each of the groups of these sizes."""
    return np.arange(sizes.sum()) - np.repeat(sizes.cumsum() - sizes, sizes)


@dataclass(frozen=True, eq=False)
class Grouped:
    """`values` holds the groups one after another."""

    values: pd.Series
    sizes: np.ndarray
    names: pd.Series | None = None
    has_own_levels: bool = False  # in R each group has a factor of its own, with fewer levels
    labels: Mapping[Any, str] = field(default_factory=dict)  # that a file gives a column's values
    is_period: bool = False  # a column whose text pf.read has parsed

    @classmethod
    def shared(cls, values: Any, names: Any = None) -> "Grouped":
        labels = None if names is None else as_text(from_column(names))
        return cls(from_column(values), np.array([len(values)]), labels)

    @classmethod
    def singles(cls, values: Any) -> "Grouped":
        """One value in each group."""
        return cls(from_column(values), np.ones(len(values), dtype=int))

    @cached_property
    def starts(self) -> np.ndarray:
        return self.sizes.cumsum() - self.sizes

    @cached_property
    def codes(self) -> np.ndarray:
        """Each value's group."""
        return np.repeat(np.arange(len(self.sizes)), self.sizes)

    @cached_property
    def places(self) -> np.ndarray:
        """Each value's place in its group, from 0."""
        return places_in(self.sizes)

    def holding(self, values: Any) -> "Grouped":
        """Other values in the same places."""
        return Grouped(from_column(values), self.sizes, self.names)

    def by_group(self, values: Any = None) -> Any:
        return (self.values if values is None else pd.Series(values)).groupby(self.codes)

    def count(self, condition: Any) -> np.ndarray:
        """In each group, the values for which it holds."""
        return np.bincount(self.codes[np.asarray(condition)], minlength=len(self.sizes))

    def take(self, rows: np.ndarray, sizes: np.ndarray) -> "Grouped":
        """The values in these rows, with NA for -1, as groups of these sizes."""
        names = None if self.names is None else taken(self.names, rows)
        return Grouped(taken(self.values, rows), sizes, names, self.has_own_levels, self.labels)

    def at(self, places: np.ndarray, sizes: np.ndarray) -> "Grouped":
        """As `take`, with places from 0 within each group; NA where there is no such place."""
        owners = np.repeat(np.arange(len(sizes)), sizes) * (len(self.sizes) > 1)
        is_there = (places >= 0) & (places < self.sizes[owners])
        return self.take(np.where(is_there, self.starts[owners] + places, -1).astype(int), sizes)

    def where(self, condition: Any) -> "Grouped":
        return self.take(np.flatnonzero(condition), self.count(condition))

    def known(self, only: Any = True) -> "Grouped":
        """Without the missing values, as na.rm asks."""
        return self.where(self.values.notna()) if only and self.values.hasnans else self

    def recycled(self, sizes: np.ndarray) -> "Grouped":
        if np.array_equal(sizes, self.sizes):
            return self
        check_length(sizes.sum())
        own = np.repeat(np.broadcast_to(self.sizes, len(sizes)), sizes)
        return self.at(places_in(sizes) % np.maximum(own, 1), sizes)

    def of_groups(self, origins: np.ndarray) -> "Grouped":
        """These groups, which may repeat."""
        sizes = self.sizes[origins]
        check_length(sizes.sum())
        return self.take(np.repeat(self.starts[origins], sizes) + places_in(sizes), sizes)

    def whole(self) -> "Grouped":
        """The one vector that all the groups have."""
        if len(self.sizes) == 1:
            return self
        first = self.of_groups(np.array([0]))
        if (self.sizes != first.sizes).any() or not first.recycled(self.sizes).values.equals(
            self.values
        ):
            raise EachGroup
        return first

    def constant(self) -> Any:
        """For an option: a value, a tuple of several, or None for NA and NULL."""
        values = self.whole().values
        return to_constant(values) if len(values) else None


@dataclass(frozen=True, eq=False)
class Nested:
    """A list in each group, or a matrix as the list of its rows. `items` has a group for each."""

    items: Grouped
    sizes: np.ndarray
    is_matrix: bool = False

    @cached_property
    def rows(self) -> Grouped:
        """The items' numbers."""
        return Grouped(pd.Series(np.arange(self.sizes.sum())), self.sizes)

    def of_rows(self, rows: Grouped) -> "Nested":
        if rows.values.hasnans:
            raise Refusal("picks an item that is not there")
        return replace(
            self, items=self.items.of_groups(rows.values.to_numpy(int)), sizes=rows.sizes
        )

    def of_groups(self, origins: np.ndarray) -> "Nested":
        return self.of_rows(self.rows.of_groups(origins))

    def as_lists(self) -> list[list[Any]]:
        values, items = as_tuple(to_column(self.items.values)), self.items
        return [list(values[k : k + n]) for k, n in zip(items.starts, items.sizes, strict=True)]

    def flat(self) -> Grouped:
        """R's unlist(). A matrix is read down its columns."""
        owners = self.rows.codes[self.items.codes]
        order = (
            np.lexsort([self.items.places, owners]) if self.is_matrix else np.arange(len(owners))
        )
        return self.items.take(order, np.bincount(owners, minlength=len(self.sizes)))


def flat(value: Any) -> Grouped:
    if not isinstance(value, Grouped | Nested):
        raise Refusal("needs a vector, but received a function")
    return value.flat() if isinstance(value, Nested) else value


def in_groups(value: Any, n_groups: int) -> Any:
    """A shared value with a copy for each group."""
    return value if len(value.sizes) == n_groups else value.of_groups(np.zeros(n_groups, dtype=int))


def longest_of(values: Sequence[Grouped | Nested]) -> np.ndarray:
    """The sizes to which R recycles: the longest, or none if any is empty."""
    table = np.array(np.broadcast_arrays(*(x.sizes for x in values)))
    return np.where(table.all(axis=0), table.max(axis=0), 0)


def stacked(parts: Sequence[Any]) -> Any:
    """The groups of each part, after those of the one before."""
    sizes = np.concatenate([x.sizes for x in parts])
    if all(isinstance(x, Nested) for x in parts):
        return Nested(stacked([x.items for x in parts]), sizes, parts[0].is_matrix)
    vectors = [flat(x) for x in parts]
    filled = [x.values for x in vectors if len(x.values)] or [vectors[0].values]
    is_alike = all(x.dtype is filled[0].dtype for x in filled)
    values = pd.concat(filled if is_alike else common(filled), ignore_index=True)
    names = None
    if any(x.names is not None for x in vectors):
        names = pd.concat([_names_of(x) for x in vectors], ignore_index=True)
    has_own_levels = kind(values) == "factor" and any(
        kind(x) == "factor" and not x.cat.categories.equals(values.cat.categories) for x in filled
    )
    return Grouped(values, np.concatenate([x.sizes for x in vectors]), names, has_own_levels)


def _names_of(x: Grouped) -> pd.Series:
    return pd.Series([""] * len(x.values), dtype=object) if x.names is None else x.names


def joined(parts: Sequence[Grouped]) -> Grouped:
    """R's c(), in each group."""
    n_groups = max(len(x.sizes) for x in parts)
    check_length(sum(x.sizes.sum() * (n_groups // len(x.sizes)) for x in parts))
    whole = replace(stacked([in_groups(x, n_groups) for x in parts]), has_own_levels=False)
    order = np.argsort(whole.codes % n_groups, kind="stable")
    return whole.take(order, whole.sizes.reshape(-1, n_groups).sum(axis=0))


def matrix_of(columns: Sequence[Grouped]) -> Nested:
    """R's cbind()."""
    sizes = longest_of(columns)
    cells = [replace(x.recycled(sizes), sizes=np.ones(sizes.sum(), dtype=int)) for x in columns]
    if not sizes.any():
        return Nested(cells[0], sizes, is_matrix=True)
    return Nested(joined(cells), sizes, is_matrix=True)


def per_item(lists: Sequence[Sequence[Any]], is_matrix: bool = False) -> Nested:
    """Python's lists as one R list."""
    values = from_column([x for items in lists for x in items])
    items = Grouped(values, np.array([len(x) for x in lists], dtype=int))
    return Nested(items, np.array([len(lists)]), is_matrix)


def pairs(x: Grouped, *others: pd.Series) -> np.ndarray:
    """A number for each combination of group and values, in the order in which they first come."""
    keys = x.codes
    for values in others:
        codes = pd.factorize(values)[0] + 1
        keys = pd.factorize(keys * (codes.max(initial=0) + 1) + codes)[0]
    return keys
