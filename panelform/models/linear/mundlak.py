"""Correlated random effects: the group means that join the terms (Mundlak 1978)."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from panelform.models.linear.arrays import Arrays
from panelform.models.linear.estimators import varies_within
from panelform.panel import Absorber, Factor


def with_means(
    arrays: Arrays, groups: list[Factor], n_dummies: int
) -> tuple[Arrays, int, dict[Factor, list[int]]]:
    """Add the group means of the exogenous columns and instruments that vary within groups.

    Returns the new columns, how many of the first are not reported, and where the means are.
    """
    n_terms, columns = arrays.x.shape[1], [*arrays.x.T, *arrays.z.T]
    means: list[tuple[int, Factor | None]] = []
    for group in groups:
        varies = np.concatenate([varies_within(part, group) for part in (arrays.x, arrays.z)])
        means += [(int(j), group) for j in np.flatnonzero(varies) if j not in arrays.endogenous]
    layout = sorted([*((j, None) for j in range(n_terms)), *means], key=lambda c: c[0] >= n_dummies)
    absorber = Absorber(groups, arrays.weights)

    def built(j: int, group: Factor | None) -> tuple[str, np.ndarray]:
        if group is None:
            return arrays.names[j], columns[j]
        name = f"mean({arrays.names[j]}{f', {group.name}' * (len(groups) > 1)})"
        return name, _mean_by(group, columns[j], absorber)

    names, values = zip(*(built(*column) for column in layout), strict=True)
    # A mean takes its column's size, so that means of zero are seen to be rounding error.
    sources = [*(j for j, _ in layout), *range(n_terms, len(columns))]
    widened = replace(
        arrays,
        x=np.vstack(values).T,
        endogenous=[layout.index((j, None)) for j in arrays.endogenous],
        names=[*names, *arrays.names[n_terms:]],
        scale=arrays.scale_for(arrays.weights, len(arrays.y))[sources],
    )
    places = {g: [place for place, (_, of) in enumerate(layout) if of is g] for g in groups}
    return widened, sum(j < n_dummies for j, _ in layout), places


def _mean_by(group: Factor, column: np.ndarray, absorber: Absorber) -> np.ndarray:
    """Each row's group mean. Beside a second grouping it is net of that one's effect, without
    which an unbalanced panel would not give the within coefficients."""
    weights = absorber.weights
    if len(absorber.factors) == 1:
        return group.means(column, weights)[group.codes]
    effect = absorber.effects(column)[absorber.factors.index(group)][group.codes]
    return effect + np.average(column - effect, weights=weights)


def net_of_endogenous(arrays: Arrays, groups: list[Factor]) -> Arrays:
    """The outcome less the endogenous terms' part, as the within fit estimates it.

    Mundlak's means leave the instruments no variation between groups to estimate it from.
    """
    fit = arrays.map(Absorber(groups, arrays.weights).residualize, arrays.weights).solve()
    known, n_terms = [fit.kept[j] for j in fit.endogenous], arrays.x.shape[1]
    rest = [j for j in range(n_terms + arrays.z.shape[1]) if j not in known]
    return replace(
        arrays,
        y=arrays.y - arrays.x[:, known] @ fit.coef[fit.endogenous],
        x=arrays.x[:, rest[: n_terms - len(known)]],
        endogenous=[rest.index(j) for j in arrays.endogenous if j in rest],
        names=[arrays.names[j] for j in rest],
        scale=arrays.scale_for(arrays.weights, len(arrays.y))[rest],
    )
