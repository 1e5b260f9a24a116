"""Effects as dummy columns, for estimators whose transform does not commute with absorbing."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from panelform.errors import ModelError, listing
from panelform.panel import Factor

_MOST_DUMMIES = 1000
_MOST_CELLS = 200_000_000


def effect_dummies(
    effects: Sequence[Factor], n_rows: int, first: int = 1
) -> tuple[np.ndarray, list[str]]:
    """A column and a name for each effect's levels from number `first` on; 1 leaves out a base."""
    names = dummy_names(effects, n_rows, first)
    columns = [effect.codes == np.arange(first, effect.n_levels)[:, None] for effect in effects]
    return np.vstack([np.empty((0, n_rows)), *columns]).T, names


def dummy_names(effects: Sequence[Factor], n_rows: int, first: int = 1) -> list[str]:
    """Their names, unless they are too many to keep for `n_rows` rows."""
    n_dummies = sum(effect.n_levels - first for effect in effects)
    if n_dummies > _MOST_DUMMIES or n_dummies * n_rows > _MOST_CELLS:
        raise ModelError(
            f"This model takes effects other than the unit's as dummies, and the {n_dummies:,} of "
            f"{listing(effect.name for effect in effects)} are too many for {n_rows:,} rows. Use "
            "a coarser effect, or a linear within fit, which forms no dummies."
        )
    return [f"{effect.name}[{level}]" for effect in effects for level in effect.levels[first:]]
