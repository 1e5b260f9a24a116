"""Predictions of a linear fit, on its own rows and on new ones."""

from __future__ import annotations

import warnings
from dataclasses import replace

import numpy as np

from panelform.design import INTERCEPT, NewData
from panelform.errors import ModelError, PanelformWarning, counted, listing, warn
from panelform.estimation.effect_levels import UNIDENTIFIED, has_slope
from panelform.inference.least_squares import least_squares
from panelform.models.linear.arrays import Arrays
from panelform.models.linear.effects import (
    between_reason,
    fixed_effects,
    free_direction,
)
from panelform.models.linear.equation import Equation
from panelform.panel import Factor


def on_new_rows(
    equation: Equation, new: NewData, fixed: bool, random: dict[Factor, np.ndarray]
) -> np.ndarray:
    values = _terms_and_effects(equation, new, fixed)
    if new.offset is not None:
        values += _changes(new.offset, new) if equation.estimator == "fd" else new.offset
    if broken := _broken_relations(equation, new, fixed):
        unidentified = np.any(list(broken.values()), axis=0)
        warn(
            f"The prediction is NaN in {counted(int(unidentified.sum()), 'row')}: they need a "
            f"coefficient for {listing(broken)}, which the fit dropped because its own rows could "
            "not identify one."
        )
        values[unidentified] = np.nan
    return values + sum(new.spread(group, predicted) for group, predicted in random.items())


def _terms_and_effects(equation: Equation, new: NewData, fixed: bool) -> np.ndarray:
    values = predict_terms(equation, new)
    if fixed and (equation.absorber or equation.dummy_effects):
        values += predict_fixed_effects(equation, new)
    return values


def _broken_relations(equation: Equation, new: NewData, fixed: bool) -> dict[str, np.ndarray]:
    """For each dropped term, the new rows in which it is not what the fit's rows implied.

    In the fit a dropped term is an exact combination of the others and the effects. Where a new
    row keeps to that combination, the lost coefficient plays no part in its prediction.
    """
    fit = equation.fit
    broken: dict[str, np.ndarray] = {}
    names = [name for name in new.regressors.names if name not in (*equation.names, INTERCEPT)]
    if not names:
        return broken
    is_differenced = equation.estimator == "fd"
    arrays = Arrays.of(equation.design) if is_differenced else equation.arrays
    absorber = equation.absorber if fixed else None
    absorb = np.asarray if absorber is None else absorber.residualize
    terms = absorb(arrays.x[:, fit.kept])
    for name in names:
        block = equation.design.regressors
        column = block.values[:, block.names.index(name)]
        in_levels = equation.levels.regressors.values[:, new.regressors.names.index(name)]
        tolerance = UNIDENTIFIED * np.abs(in_levels).max()
        coef = np.zeros(len(fit.kept))
        if np.abs(left := absorb(column)).max() > tolerance:
            relation = least_squares(left, terms)
            if np.abs(relation.resid).max() > tolerance:  # it holds only after the transform
                continue
            coef[relation.kept] = relation.coef
        implied = replace(
            equation,
            design=replace(equation.design, y=column),
            arrays=replace(equation.arrays, y=in_levels),
            fit=replace(fit, coef=coef),
        )
        actual = new.regressors.values[:, new.regressors.names.index(name)]
        if is_differenced:
            actual = _changes(actual, new)
        with _quietly():
            rows = np.abs(actual - _terms_and_effects(implied, new, fixed)) > 10 * tolerance
        if rows.any():
            broken[name] = rows
    return broken


def _changes(values: np.ndarray, new: NewData) -> np.ndarray:
    panel = new.source.panel.checked()
    if new.source.rule.differences_by_row:
        panel = replace(panel, by_row=True)
    return values - panel.shift(values)


def _quietly() -> warnings.catch_warnings[None]:
    """For a second look at new rows, whose unseen levels have been reported once."""
    return warnings.catch_warnings(action="ignore", category=PanelformWarning)


def fitted_terms(equation: Equation) -> np.ndarray:
    """X b on the rows of the fit, without any effect."""
    if equation.estimator == "fd":
        return Arrays.of(equation.design).prediction(equation.fit)
    arrays, group = equation.arrays, equation.collapsed
    terms = slice(sum(effect.n_levels for effect in equation.dummy_effects), None)
    values = arrays.x[:, terms] @ equation.level_coefficients[terms]
    return values if group is None else group.means(values, arrays.weights)


def predict_terms(equation: Equation, new: NewData) -> np.ndarray:
    """X b for new rows. A correlated random-effects fit uses the means that it was fitted with."""
    coef = dict(zip(equation.names, equation.fit.coef[equation.n_hidden :], strict=True))
    block = new.regressors.without_intercept()
    prediction = block.values @ np.array([coef.get(name, 0.0) for name in block.names])
    if equation.estimator == "fd":
        prediction = _changes(prediction, new)
    for group, columns in equation.mean_columns.items():
        part = equation.arrays.x[:, columns] @ equation.level_coefficients[columns]
        prediction += new.spread(group, group.first(part))
    return prediction + coef.get(INTERCEPT, 0.0) * equation.has_intercept


def predict_fixed_effects(equation: Equation, new: NewData) -> np.ndarray:
    """The sum of each new row's fixed effects: NaN where the fit does not determine it."""
    if equation.estimator == "fd":
        return _differenced_effects(equation, new)
    effects = fixed_effects(equation)
    total = sum(
        (new.spread(factor, values) for factor, values in effects.items()),
        np.zeros(len(new.labels)),
    )
    if len(effects) < 2 and equation.collapsed is None and not any(map(has_slope, effects)):
        return total
    direction = free_direction(equation)
    with _quietly():
        gaps = [new.spread(factor, change) for factor, change in direction.items()]
    unlinked = np.abs(np.sum(gaps, axis=0)) > UNIDENTIFIED
    if unlinked.any():
        rows = counted(int(unlinked.sum()), "row")
        slopes = ", or whose slope had too few rows" if any(map(has_slope, effects)) else ""
        warn(
            f"The prediction is NaN in {rows} whose effects' levels no chain of fitted rows "
            f"connects{slopes}, so their sum is not identified."
            if equation.collapsed is None
            else f"{between_reason(equation)}, so the prediction is NaN in {rows}."
        )
    return np.where(unlinked, np.nan, total)


def _differenced_effects(equation: Equation, new: NewData) -> np.ndarray:
    absorber = equation.absorber
    assert absorber is not None
    if absorber.extra is not None or len(absorber.factors) > 1 or has_slope(absorber.factors[0]):
        raise ModelError(
            "After first differences, predict() on new data can add one effect that moves with "
            "the periods, as in | fd + t. Pass effects=False for the terms' part alone."
        )
    later = absorber.factors[0]
    effect = next(factor for factor in equation.levels.effects if factor.name == later.name)
    changes = np.full(effect.n_levels, np.nan)  # the first period has none
    errors = Arrays.of(equation.design).errors(equation.fit)
    changes[effect.levels.get_indexer(later.levels)] = absorber.effects(errors)[0]
    return new.spread(effect, changes)
