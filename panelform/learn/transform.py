"""The linear map that takes a function's levels to the equation that is estimated."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from panelform.panel import Absorber, Differences, Effect, Factor


@dataclass(frozen=True, eq=False)
class Transform:
    """Differences or unit demeaning, then the removal of further effects.

    Every field has one entry for each row in levels. With `previous` (each row's previous row,
    -1 for none) the rows are differenced, and `trend` also removes the mean difference. Without
    it they are demeaned by `unit`. `effects` need not list the unit.
    """

    unit: Factor
    previous: np.ndarray | None = None
    effects: tuple[Factor, ...] = ()
    weights: np.ndarray | None = None
    trend: bool = False

    @cached_property
    def differences(self) -> Differences | None:
        if self.previous is None:
            return None
        return Differences.from_previous(self.previous, self.weights)

    @cached_property
    def rows(self) -> np.ndarray:
        """For each transformed row, its row in levels (the later one of a difference)."""
        return np.arange(len(self.unit)) if self.differences is None else self.differences.current

    @property
    def row_weights(self) -> np.ndarray | None:
        """The weights of the transformed rows."""
        return self.weights if self.differences is None else self.differences.weights

    @cached_property
    def absorber(self) -> Absorber:
        """What is projected off the rows, after any differencing."""
        if self.differences is None:
            return Absorber([self.unit, *self.effects], self.weights)
        return self.differences.absorber(self.effects, self.trend)

    @property
    def plain(self) -> Transform:
        """The differencing or demeaning alone, with no further effect or trend."""
        return replace(self, effects=(), trend=False)

    @property
    def df(self) -> int:
        """The degrees of freedom that the transform leaves."""
        return len(self.rows) - self.absorber.rank

    def apply(self, levels: np.ndarray) -> np.ndarray:
        """The transformed rows of a vector, or of each column of a matrix."""
        if self.differences is not None:
            levels = self.differences.apply(levels)
        return self.absorber.residualize(levels)

    def take(self, rows: np.ndarray) -> Transform:
        """The same transform on some of the rows, given as positions in increasing order."""
        previous = None
        if self.previous is not None:
            position = np.full(len(self.unit) + 1, -1)
            position[rows] = np.arange(len(rows))
            previous = position[self.previous[rows]]
        effects = tuple(effect.take(rows) for effect in self.effects)
        weights = None if self.weights is None else self.weights[rows]
        return Transform(self.unit.take(rows), previous, effects, weights, self.trend)

    def with_history(self, x: np.ndarray) -> np.ndarray:
        """An estimator's inputs: each row beside its previous one, or beside its unit's mean."""
        if self.differences is None:
            return np.hstack([x, self.unit.means(x, self.weights)[self.unit.codes]])
        return np.hstack([x[self.differences.current], x[self.differences.previous]])

    def runs(self) -> tuple[Factor, np.ndarray]:
        """The unbroken runs of differenced rows, and each row's place in its run."""
        assert self.previous is not None
        start = np.where(self.previous < 0, np.arange(len(self.unit)), self.previous)
        place = (self.previous >= 0).astype(float)
        while not np.array_equal(start, start[start]):
            place, start = place + place[start], start[start]
        return Factor.from_codes("run", start), place


def has_slope(effect: Factor) -> bool:
    return isinstance(effect, Effect) and effect.slope is not None


def changes_within(effect: Factor, unit: Factor) -> bool:
    """Whether removing the unit effects leaves anything of `effect` to remove."""
    return has_slope(effect) or not unit.is_nested_in(effect)
