"""An effect: one parameter for each group, as an intercept or as a slope."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from panelform.panel.factor import Factor


@dataclass(frozen=True, eq=False)
class Effect(Factor):
    """A Factor whose dummies are multiplied by `slope`, a number for each row, if it has one."""

    slope: np.ndarray | None = None

    @classmethod
    def of(cls, groups: Factor, slope: np.ndarray | None = None) -> Effect:
        return cls(groups.name, groups.codes, groups.levels, slope)

    def take(self, rows: np.ndarray | slice) -> Effect:
        return Effect.of(super().take(rows), None if self.slope is None else self.slope[rows])

    def spread(self, by_level: np.ndarray) -> np.ndarray:
        return by_level[self.codes] * (1.0 if self.slope is None else self.slope)
