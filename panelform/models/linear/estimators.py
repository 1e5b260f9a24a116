"""The estimators. Each transforms the design's columns, and least squares does the rest."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from panelform.design import INTERCEPT, Design
from panelform.errors import ModelError, listing
from panelform.estimation.dummies import effect_dummies
from panelform.inference.triangular import RANK_TOLERANCE, column_norms
from panelform.models.linear.arrays import Arrays
from panelform.models.linear.equation import Equation
from panelform.panel import Absorber, Factor


def arrays_of(design: Design) -> Arrays:
    regressors, instruments = design.regressors, design.instruments
    return Arrays(
        y=design.y,
        x=regressors.values,
        z=instruments.values,
        weights=design.weights,
        endogenous=np.flatnonzero(regressors.endogenous).tolist(),
        names=[*regressors.names, *instruments.names],
    )


def within(design: Design, weighted_means: bool = True) -> Equation:
    """Least squares with the listed effects absorbed; pooled when there are none."""
    arrays = arrays_of(design)
    if not design.effects:
        return Equation("pooled", design, design, arrays, arrays.solve(), arrays.names)
    absorber = Absorber(design.effects, design.weights if weighted_means else None)
    if absorber.rank >= design.n_rows:
        raise design.no_freedom_left(design.n_rows, arrays.x.shape[1], absorber.rank)
    fit = arrays.map(absorber.residualize, design.weights).solve()
    return Equation("within", design, design, arrays, fit, arrays.names, absorber)


def first_differences(levels: Design) -> Equation:
    design, _, absorber = levels.differenced()
    before, after = arrays_of(levels), arrays_of(design)
    # A difference of equal numbers that were computed differently is rounding error.
    scale = before.scale_for(design.weights, design.n_rows)
    after = replace(after, scale=scale[len(scale) - len(after.names) :])
    if not absorber.factors and absorber.extra is None:
        return Equation("fd", levels, design, before, after.solve(), after.names)
    fit = after.map(absorber.residualize, design.weights).solve()
    return Equation("fd", levels, design, before, fit, after.names, absorber)


def between(design: Design, group: Factor, reweight: bool) -> Equation:
    """Least squares on group means. Uneven weights, or `reweight`, weight each by its total."""
    arrays, effects, n_dummies = with_dummies(design, [group])
    weights = design.weights
    uneven = weights is not None and np.ptp(weights) > 0
    totals = group.totals(weights).astype(float) if uneven or reweight else None
    fit = arrays.map(lambda values: group.means(values, weights), totals).solve()
    return Equation(
        "between",
        design,
        design,
        arrays,
        fit,
        arrays.names,
        collapsed=group,
        dummy_effects=effects,
        n_dummies=n_dummies,
    )


def with_dummies(design: Design, groups: list[Factor]) -> tuple[Arrays, tuple[Factor, ...], int]:
    """The columns led by dummies for the effects listed beside `between`, `re` or `cre`.

    Absorbing them first would give another estimator, since these transforms do not commute.
    """
    arrays, keyword = arrays_of(design), design.formula.keyword
    effects = design.other_effects
    clashes = [
        effect.name
        for effect in effects
        if any(g.is_nested_in(effect) and effect.is_nested_in(g) for g in groups)
    ]
    if design.unit in design.effects and design.unit not in groups:
        clashes.append(design.unit.name)
    if clashes:
        raise ModelError(
            f"{listing(clashes)} is listed after the bar as a fixed effect, which clashes with "
            f"`{keyword}` under this effect=. To name the index, write | {keyword}(unit, time)."
        )
    if not effects:
        if design.formula.intercept and not design.regressors.has_intercept:  # as in `| id + re`
            arrays = _led_by(np.ones((design.n_rows, 1)), [INTERCEPT], arrays)
        return arrays, (), 0
    dummies, names = effect_dummies(effects, design.n_rows, first=0)
    return _led_by(dummies, names, arrays), effects, len(names)


def _led_by(columns: np.ndarray, names: list[str], arrays: Arrays) -> Arrays:
    return replace(
        arrays,
        x=np.vstack([columns.T, arrays.x.T]).T,
        endogenous=[column + len(names) for column in arrays.endogenous],
        names=names + arrays.names,
    )


def varies_within(values: np.ndarray, group: Factor) -> np.ndarray:
    """For each column, whether it changes inside some group by more than rounding error."""
    return column_norms(group.demean(values)) > RANK_TOLERANCE * column_norms(values)


def without_singletons(design: Design, groups: tuple[Factor, ...]) -> Design:
    """Drop rows that are alone in a group, and those that this leaves alone, until none is."""
    rows = np.arange(design.n_rows)
    while len(rows):
        alone = np.zeros(len(rows), dtype=bool)
        for group in groups:
            codes = group.codes[rows]
            alone |= np.bincount(codes)[codes] == 1
        if not alone.any():
            break
        rows = rows[~alone]
    keep = np.zeros(design.n_rows, dtype=bool)
    keep[rows] = True
    return design.keep(keep, "singleton: alone in its group")
