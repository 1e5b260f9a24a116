"""Predictions of a linear fit, on its own rows and on new ones."""

from __future__ import annotations

import warnings
from dataclasses import replace

import numpy as np

from panelform.design import INTERCEPT, NewData
from panelform.errors import ModelError, PanelformWarning, counted, warn
from panelform.models.linear.arrays import Arrays
from panelform.models.linear.effects import (
    UNIDENTIFIED,
    between_reason,
    fixed_effects,
    null_direction,
)
from panelform.models.linear.equation import Equation
from panelform.panel import Factor


def on_new_rows(
    equation: Equation, new: NewData, fixed: bool, random: dict[Factor, np.ndarray]
) -> np.ndarray:
    values = predict_terms(equation, new)
    if fixed and (equation.absorber or equation.dummy_effects):
        values += predict_fixed_effects(equation, new)
    return values + sum(new.spread(group, predicted) for group, predicted in random.items())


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
        panel = new.source.panel.checked()
        if new.source.rule.differences_by_row:
            panel = replace(panel, by_row=True)
        prediction -= panel.shift(prediction)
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
    if len(effects) < 2 and equation.collapsed is None:
        return total
    direction = null_direction(equation)
    with warnings.catch_warnings():  # new levels were reported above
        warnings.simplefilter("ignore", PanelformWarning)
        gaps = [new.spread(factor, change) for factor, change in direction.items()]
    unlinked = np.abs(np.sum(gaps, axis=0)) > UNIDENTIFIED
    if unlinked.any():
        rows = counted(int(unlinked.sum()), "row")
        warn(
            f"The prediction is NaN in {rows} whose effects' levels no chain of fitted rows "
            "connects, so their sum is not identified."
            if equation.collapsed is None
            else f"{between_reason(equation)}, so the prediction is NaN in {rows}."
        )
    return np.where(unlinked, np.nan, total)


def _differenced_effects(equation: Equation, new: NewData) -> np.ndarray:
    absorber = equation.absorber
    assert absorber is not None
    if absorber.extra is not None or len(absorber.factors) > 1:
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
