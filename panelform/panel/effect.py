"""An effect: one parameter for each group, as an intercept or as a slope."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from panelform.panel.factor import Factor

if TYPE_CHECKING:
    from scipy import sparse

_COLLINEAR = 1e-11  # what is left of a slope in a group, relative to its size there


@dataclass(frozen=True, eq=False)
class Effect(Factor):
    """A Factor whose dummies D are multiplied by `slope`, a number for each row, if it has one.

    `id[t]` is two effects with the same codes: `id`, and `id[[t]]` with the slope.
    """

    slope: np.ndarray | None = None

    @classmethod
    def of(cls, groups: Factor) -> Effect:
        return (
            groups if isinstance(groups, Effect) else cls(groups.name, groups.codes, groups.levels)
        )

    def with_slope(self, name: str, slope: np.ndarray) -> Effect:
        return Effect(f"{self.name}[[{name}]]", self.codes, self.levels, slope)

    @property
    def group_name(self) -> str:
        """`id` for `id[[t]]`."""
        return self.name if self.slope is None else self.name.rpartition("[[")[0]

    def take(self, rows: np.ndarray | slice) -> Effect:
        groups, slope = super().take(rows), None if self.slope is None else self.slope[rows]
        return Effect(self.name, groups.codes, groups.levels, slope)

    def spread(self, by_level: np.ndarray) -> np.ndarray:
        """D g: each row's part of the effect."""
        values = by_level[self.codes]
        return values if self.slope is None else (values.T * self.slope).T

    def dots(self, values: np.ndarray, weights: np.ndarray | None) -> np.ndarray:
        """D'W v, for a vector or each column of a matrix."""
        return self.sums(values, _product(weights, self.slope))

    def squares(self, weights: np.ndarray | None) -> np.ndarray:
        """The diagonal of D'WD, which has no other entries."""
        return self.totals(_product(weights, self.slope, self.slope))

    def has_groups_of(self, other: Factor) -> bool:
        if self.codes is other.codes:
            return True
        return self.n_levels == other.n_levels and np.array_equal(self.codes, other.codes)


def dummies(factor: Factor) -> sparse.csr_array:
    """D as a sparse matrix."""
    from scipy import sparse

    n_rows, slope = len(factor), Effect.of(factor).slope
    entries = (np.ones(n_rows) if slope is None else slope, factor.codes, np.arange(n_rows + 1))
    return sparse.csr_array(entries, shape=(n_rows, factor.n_levels))


def cross_products(first: Effect, second: Effect, weights: np.ndarray | None, dense: bool) -> Any:
    """D1'W D2, as an array if `dense` and as a sparse matrix if not."""
    shape, values = (first.n_levels, second.n_levels), _product(weights, first.slope, second.slope)
    n_cells = shape[0] * shape[1]
    if dense and first.codes is second.codes:
        return np.diag(first.totals(values).astype(float))
    if dense or n_cells <= 2 * len(first):
        cells = first.codes * shape[1]
        cells += second.codes
        table = np.bincount(cells, values, n_cells).reshape(shape).astype(float, copy=False)
        if dense:
            return table
    from scipy import sparse

    if n_cells <= 2 * len(first):
        return sparse.csr_array(table)
    if first.codes is second.codes:
        return sparse.diags_array(first.totals(values).astype(float), format="csr")
    values = np.ones(len(first)) if values is None else values
    index = np.int32 if len(values) < 2**31 else np.int64
    places = (first.codes.astype(index), second.codes.astype(index))
    return sparse.csr_array((values, places), shape=shape)


class Orthogonal:
    """Effects on the same groups, made orthogonal inside each group by Gram-Schmidt.

    `effects` span what the given ones do, and D'WD is diagonal across all of them. Where a slope
    adds nothing, as in a group of one row, it is set to zero. An intercept must come first.
    """

    def __init__(self, given: Sequence[Effect], weights: np.ndarray | None) -> None:
        self.effects: list[Effect] = []
        self._squares: list[np.ndarray] = []
        self._loadings: list[np.ndarray] = []  # of each given slope on the earlier `effects`
        if len(given) == 1:  # nothing to make orthogonal
            self.effects = list(given)
            return
        for effect in given:
            squares = effect.squares(weights)
            loadings = np.zeros((len(self.effects), effect.n_levels))
            if self.effects:
                assert effect.slope is not None
                slope = effect.slope.astype(float)
                for _ in range(2):  # the second pass removes the first one's rounding error
                    for k, earlier in enumerate(self.effects):
                        loading = earlier.dots(slope, weights) / self._squares[k]
                        slope -= earlier.spread(loading)
                        loadings[k] += loading
                effect = replace(effect, slope=slope)
                left = effect.squares(weights)
                squares = np.where(left > _COLLINEAR**2 * squares, left, 0.0)
                if not squares.all():
                    slope[(squares == 0)[effect.codes]] = 0.0
            self.effects.append(effect)
            self._squares.append(np.where(squares > 0, squares, np.inf))
            self._loadings.append(loadings)

    def on_rows(self, given: Sequence[Effect]) -> list[Effect]:
        """The same change of basis for the same effects on other rows."""
        found = list(given[:1])
        for k, effect in enumerate(given[1:], 1):
            assert effect.slope is not None
            slope = effect.slope - sum(map(Effect.spread, found, self._loadings[k]))
            found.append(replace(effect, slope=slope * np.isfinite(self._squares[k])[effect.codes]))
        return found

    def as_given(self, coefficients: Sequence[np.ndarray]) -> list[np.ndarray]:
        """Coefficients on `effects` as coefficients on the given ones."""
        found = [np.array(part) for part in coefficients]
        for later in reversed(range(1, len(found))):
            for k, loading in enumerate(self._loadings[later]):
                found[k] -= loading * found[later]
        return found


def diagonal(effects: Sequence[Effect], weights: np.ndarray | None) -> np.ndarray:
    """D'WD of orthogonal effects, with infinity for a column of zeros so that it can divide."""
    if len(effects) == 1 and effects[0].slope is None and weights is None:
        return effects[0].counts
    squares = np.concatenate([np.empty(0), *(effect.squares(weights) for effect in effects)])
    return np.where(squares > 0, squares, np.inf)


def _product(*factors: np.ndarray | None) -> np.ndarray | None:
    product = None
    for factor in factors:
        if factor is not None:
            product = factor if product is None else product * factor
    return product
