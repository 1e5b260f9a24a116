"""Controls that live in one unit or cluster, such as unit trends, become effects.

Folds hold whole units, so no learner ever sees such a column vary in the units that it predicts.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from panelform.learn import Transform
from panelform.panel import Effect, Factor


def absorb_unit_terms(
    controls: np.ndarray, transform: Transform, groups: Sequence[Factor]
) -> tuple[Transform, np.ndarray]:
    """The transform with a slope for each such column, and a mask of those columns.

    `groups` are the units, and then what the folds keep whole.
    """
    absorbed, slopes = np.zeros(controls.shape[1], dtype=bool), []
    controls = controls - _resting_values(controls)
    for group in groups:
        owners = {
            j: owner
            for j in np.flatnonzero(~absorbed).tolist()
            if (owner := _only_group(controls[:, j] != 0, group.codes)) is not None
            and np.abs(transform.plain.apply(controls[:, j])).max()
            > 1e-9 * np.abs(controls[:, j]).max()
        }
        absorbed[list(owners)] = True
        slopes += _as_slopes(controls, owners, group)
    if not slopes:
        return transform, absorbed

    # Beside `t`, the term `factor(id):t` has no column for the base unit, whose trend is then `t`.
    left = replace(transform.plain, effects=tuple(slopes)).apply(controls[:, ~absorbed])
    for j, values in zip(np.flatnonzero(~absorbed), left.T, strict=True):
        varies = np.abs(values) > 1e-8 * np.abs(controls[:, j]).max()
        for group in groups:
            if (owner := _only_group(varies, group.codes[transform.rows])) is not None:
                slopes.append(_slope(group, np.where(group.codes == owner, controls[:, j], 0.0)))
                break
    return replace(transform, effects=(*transform.effects, *slopes)), absorbed


def _resting_values(controls: np.ndarray) -> np.ndarray:
    """The value that most rows of each column hold, or else zero. Standardising moves it."""
    middle = np.median(controls, axis=0)
    return np.where((controls == middle).mean(axis=0) > 0.5, middle, 0.0)


def _only_group(rows: np.ndarray, codes: np.ndarray) -> int | None:
    """The one group that holds all the marked rows, if there is one."""
    marked = codes[rows]
    return int(marked[0]) if len(marked) and (marked == marked[0]).all() else None


def _as_slopes(controls: np.ndarray, owners: dict[int, int], group: Factor) -> list[Effect]:
    """Each group's first column goes into one effect, its second into another, and so on."""
    layers: list[np.ndarray] = []
    used = np.zeros(group.n_levels, dtype=int)
    for column, owner in owners.items():
        if used[owner] == len(layers):
            layers.append(np.zeros(len(controls)))
        layers[used[owner]] += controls[:, column]
        used[owner] += 1
    return [_slope(group, layer) for layer in layers]


def _slope(group: Factor, values: np.ndarray) -> Effect:
    return Effect.of(group).with_slope("controls", values)
