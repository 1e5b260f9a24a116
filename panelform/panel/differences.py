"""First differences: pairs of neighbouring rows, and what weights and effects become."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from panelform.panel.absorb import Absorber
from panelform.panel.effect import Effect, dummies
from panelform.panel.factor import Factor

if TYPE_CHECKING:
    from scipy import sparse


@dataclass(frozen=True, eq=False)
class Differences:
    """Difference `k` is row `current[k]` less row `previous[k]`, with weight `weights[k]`."""

    current: np.ndarray
    previous: np.ndarray
    weights: np.ndarray | None

    @classmethod
    def from_previous(cls, previous: np.ndarray, weights: np.ndarray | None) -> Differences:
        """From each row's previous row, which is -1 where there is none."""
        current = np.flatnonzero(previous >= 0)
        previous = previous[current]
        if weights is not None:  # variances add
            weights = 1 / (1 / weights[current] + 1 / weights[previous])
        return cls(current, previous, weights)

    def losses(self, unit: Factor) -> dict[str, int]:
        """The rows that have no difference, by cause. `unit` is on the rows in levels."""
        return {
            "first period of a unit, lost to differencing": unit.n_levels,
            "after a hole, lost to differencing": len(unit) - len(self.current) - unit.n_levels,
        }

    def apply(self, values: np.ndarray) -> np.ndarray:
        """The differences of a vector, or of each column of a matrix."""
        if values.ndim == 1:
            return values.take(self.current) - values.take(self.previous)
        differences = np.empty((len(self.current), values.shape[1]), order="F")
        for column in range(values.shape[1]):
            differences[:, column] = self.apply(values[:, column])
        return differences

    def absorber(self, effects: Sequence[Factor], intercept: bool = False) -> Absorber:
        """Removes from differenced columns exactly what `effects` add to the levels.

        Effects that never change inside a unit difference away, and are left out; a slope on
        such groups becomes a slope in the differences. `intercept` removes a common trend too.
        """
        factors: list[Effect] = []
        extra: list[sparse.csr_array] = []
        for effect in map(Effect.of, effects):
            now, before = effect.codes[self.current], effect.codes[self.previous]
            if np.array_equal(now, before):
                if effect.slope is not None:
                    slope = self.apply(effect.slope)
                    factors.append(replace(effect.take(self.current), slope=slope))
            elif effect.slope is None and _follows_one_path(now, before, effect.n_levels):
                factors.append(effect.take(self.current))
            else:
                levels = dummies(effect)
                extra.append(levels[self.current] - levels[self.previous])
        if intercept and all(factor.slope is not None for factor in factors):
            constant = Factor.from_codes("Intercept", np.zeros(len(self.current), dtype=int))
            factors.append(Effect.of(constant))
        if not extra:
            return Absorber(factors, self.weights)
        from scipy import sparse

        return Absorber(factors, self.weights, sparse.hstack(extra, format="csr"))


def _follows_one_path(now: np.ndarray, before: np.ndarray, n_levels: int) -> bool:
    """Whether each level has one predecessor and no level leads back to itself, as periods do.

    The differenced dummies then span the same space as the dummies of the current level.
    """
    predecessor = np.full(n_levels + 1, n_levels)
    predecessor[now] = before
    if not np.array_equal(predecessor[now], before):
        return False
    for _ in range(n_levels.bit_length()):
        predecessor = predecessor[predecessor]
    return bool((predecessor == n_levels).all())
