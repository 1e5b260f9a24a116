"""What has a value for each row, as lazy Dask Series, and the levels of the fixed effects."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from panelform.design import Table
from panelform.design.coding import match_levels
from panelform.estimation.effect_levels import normalised
from panelform.panel import Factor
from panelform.parallel import recorded_warnings
from panelform.partitioned.effects import Effects
from panelform.partitioned.equation import PartitionedEquation
from panelform.partitioned.passes import AS_GIVEN
from panelform.partitioned.rows import Recipe, Rows


def lazy_series(equation: PartitionedEquation, part: str, name: str) -> Any:
    """The "residuals", the "fitted" values or the "terms" without the effects."""
    columns = equation.columns
    frame = columns.partitions.together(columns.effects.together)
    compute = partial(_series, columns.recipe, columns.effects, equation.error_loadings, part, name)
    meta = pd.Series([], frame._meta.index, float, name)
    return frame.map_partitions(compute, meta=meta, **AS_GIVEN)


def _series(
    recipe: Recipe, effects: Effects, errors: np.ndarray, part: str, name: str, frame: pd.DataFrame
) -> pd.Series:
    with recorded_warnings():
        rows = Rows(recipe, frame) if len(frame) else None
        if rows is None or not rows.n_rows:
            return pd.Series([], frame.index[:0], float, name)
        left = (rows.columns @ errors if part == "terms" else effects.removed(rows, errors))[:, 0]
        return rows.series(left if part == "residuals" else rows.columns[:, -1] - left, name)


def fixed_effects(equation: PartitionedEquation) -> dict[Factor, np.ndarray]:
    """Each effect's levels as in memory. The factors' rows are only enough to link the levels."""
    columns, errors = equation.columns, equation.error_loadings
    recipe, effects = columns.recipe, columns.effects
    examine, merge = partial(_examine, recipe, effects, errors), partial(_merge, recipe)
    links, swept = columns.partitions.run("effects", examine, merge, effects.together)
    found = {
        name: pd.Series(g @ errors[:, 0], effects.solved[name])
        for name, g in effects.solution.items()
    }
    factors = [Table(links).group(name) for name in recipe.effects]
    estimates = (found.get(factor.name, swept) for factor in factors)
    values = [
        estimate.to_numpy()[match_levels(estimate.index, factor.levels)]
        for factor, estimate in zip(factors, estimates, strict=True)
    ]
    return normalised(factors, values)


Levels = tuple[pd.DataFrame, Any]  # rows that link the effects' levels, and the swept estimates


def _examine(
    recipe: Recipe, effects: Effects, errors: np.ndarray, part: pd.DataFrame
) -> Levels | None:
    rows = Rows(recipe, part)
    if not rows.n_rows:
        return None
    names = list(
        dict.fromkeys(column for name in recipe.effects for column in recipe.columns_of(name))
    )
    links = _linking_rows(recipe, part[names].iloc[rows.in_fit])
    if effects.swept is None:
        return links, None
    groups = rows.groups(effects.swept)
    means = groups.means(effects.less_solved(rows, errors)[:, 0], rows.weights)
    return links, pd.Series(means, groups.levels)


def _merge(recipe: Recipe, found: list[Levels]) -> Levels:
    links, swept = zip(*found, strict=True)
    return _linking_rows(recipe, pd.concat(links)), None if swept[0] is None else pd.concat(swept)


def _linking_rows(recipe: Recipe, frame: pd.DataFrame) -> pd.DataFrame:
    """A spanning forest between the first effect's levels and each other's."""
    from scipy import sparse
    from scipy.sparse.csgraph import minimum_spanning_tree

    table = Table(frame)
    first, *others = (table.group(name) for name in recipe.effects)
    keep = np.zeros(len(frame), dtype=bool)
    keep[first.first(np.arange(len(frame)))] = True
    for other in others:
        rows = first.cross(other).first(np.arange(len(frame)))
        size = first.n_levels + other.n_levels
        ends = (
            first.codes[rows].astype(np.int32),
            (first.n_levels + other.codes[rows]).astype(np.int32),
        )
        forest = minimum_spanning_tree(sparse.csr_array((rows + 1.0, ends), shape=(size, size)))
        keep[forest.data.astype(np.intp) - 1] = True  # an edge's weight is its row
    return frame[keep]
