"""Predictions of a linear fit, on its own rows and on new ones."""

from __future__ import annotations

import warnings
from dataclasses import replace

import numpy as np

from panelform.design import INTERCEPT, NewData
from panelform.errors import ModelError, PanelformWarning, counted, warn
from panelform.models.linear.effects import fixed_effects
from panelform.models.linear.equation import Equation
from panelform.models.linear.estimators import arrays_of
from panelform.panel import Absorber


def fitted_terms(equation: Equation) -> np.ndarray:
    """X b on the rows of the fit, without any effect."""
    if equation.estimator == "fd":
        return arrays_of(equation.design).prediction(equation.fit)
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
        if new.source.periods == "plm":  # it lags by period, but differences by row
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
    if len(effects) < 2:
        return total
    # Arbitrary effects and their re-estimates differ by a vector that the data cannot see.
    rng = np.random.default_rng(0)
    drawn = {factor: rng.normal(size=factor.n_levels) for factor in effects}
    absorber = equation.absorber or Absorber(list(effects))
    found = absorber.effects(np.sum([values[f.codes] for f, values in drawn.items()], axis=0))
    with warnings.catch_warnings():  # new levels were reported above
        warnings.simplefilter("ignore", PanelformWarning)
        gaps = [new.spread(f, drawn[f] - again) for f, again in zip(drawn, found, strict=True)]
    unlinked = np.abs(np.sum(gaps, axis=0)) > 1e-6
    if unlinked.any():
        warn(
            f"The prediction is NaN in {counted(int(unlinked.sum()), 'row')} whose effects' levels "
            "no chain of fitted rows connects, so their sum is not identified."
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
    errors = arrays_of(equation.design).errors(equation.fit)
    changes[effect.levels.get_indexer(later.levels)] = absorber.effects(errors)[0]
    return new.spread(effect, changes)
