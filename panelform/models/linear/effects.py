"""The estimated fixed effects of a linear fit."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from panelform.design import INTERCEPT
from panelform.errors import NotDefinedError, counted, listing, warn
from panelform.estimation.effect_levels import (
    UNIDENTIFIED,
    has_slope,
    normalised,
    null_direction,
    slope_size,
)
from panelform.models.linear.equation import Equation
from panelform.panel import Absorber, Factor


def fixed_effects(equation: Equation) -> dict[Factor, np.ndarray]:
    """Each effect's levels. The first effect holds the constant; the others start from zero."""
    if equation.dummy_effects:
        return _by_effect(equation.dummy_effects, equation.level_coefficients)
    assert equation.absorber is not None
    effects = equation.absorber.effects(equation.arrays.y - equation.level_prediction())
    return normalised(equation.absorber.factors, effects)


def where_identified(equation: Equation, effect: Factor, levels: np.ndarray) -> np.ndarray:
    """One effect's `levels`, with NaN for those that the rows of the fit do not determine."""
    if equation.collapsed is not None:
        change, reason = free_direction(equation)[effect], between_reason(equation)
    elif equation.absorber is not None and any(map(has_slope, equation.absorber.factors)):
        return _where_slopes_are_identified(equation.absorber, effect, levels)
    else:
        return levels
    return _without(np.abs(change) > UNIDENTIFIED, levels, reason)


def _where_slopes_are_identified(
    absorber: Absorber, effect: Factor, levels: np.ndarray
) -> np.ndarray:
    """A group needs as many distinct rows as it has parameters: a level and its slopes."""
    own = [f for f in absorber.factors if np.array_equal(f.codes, effect.codes)]
    change = null_direction(Absorber(own))[effect] * slope_size(effect)
    reason = f"Some groups of {own[0].name} have too few distinct rows for their slopes"
    return _without(np.abs(change) > UNIDENTIFIED, levels, reason)


def _without(unidentified: np.ndarray, levels: np.ndarray, reason: str) -> np.ndarray:
    if count := int(unidentified.sum()):
        warn(f"{reason}, so fixef is NaN at {counted(count, 'level')}.")
    return np.where(unidentified, np.nan, levels)


def free_direction(equation: Equation) -> dict[Factor, np.ndarray]:
    """A random change in the effects that leaves the fit as it is."""
    rng, group = np.random.default_rng(0), equation.collapsed
    if group is None:
        return null_direction(equation.absorber or Absorber(equation.dummy_effects))
    means = group.means(equation.arrays.x[:, : equation.n_dummies], equation.arrays.weights)
    change = rng.normal(size=equation.n_dummies)
    change -= np.linalg.lstsq(means, means @ change, rcond=1e-10)[0]
    direction = _by_effect(equation.dummy_effects, change)
    if (np.abs(np.sum([v[f.codes] for f, v in direction.items()], axis=0)) > UNIDENTIFIED).all():
        raise NotDefinedError(
            f"{between_reason(equation)}, so this between fit has neither their levels nor a "
            "prediction for single rows. Fit | re or | within."
        )
    return direction


def between_reason(equation: Equation) -> str:
    assert equation.collapsed is not None
    names = listing(effect.name for effect in equation.dummy_effects)
    return f"The means of each {equation.collapsed.name} do not tell the effects of {names} apart"


def _by_effect(factors: Sequence[Factor], coef: np.ndarray) -> dict[Factor, np.ndarray]:
    return normalised(factors, np.split(coef, np.cumsum([f.n_levels for f in factors]))[:-1])


def fixed_effect_errors(
    equation: Equation, covariance: np.ndarray, from_first: bool = False
) -> np.ndarray:
    """Standard errors of a one-way fit's effects, or of their differences from the first.

    `covariance` is the slopes'. The effect's own noise is taken to be classical.
    """
    assert equation.absorber is not None
    (group,), fit, weights = equation.absorber.factors, equation.fit, equation.arrays.weights
    means, noise = group.means(equation.arrays.x, weights)[:, fit.kept], 1 / group.totals(weights)
    if from_first:
        means, noise = means[1:] - means[0], noise[1:] + noise[0]
    return np.sqrt(noise * fit.ssr / equation.df_resid + ((means @ covariance) * means).sum(axis=1))


def with_overall_intercept(equation: Equation) -> Equation:
    """A within fit with the grand means added back, which gives it Stata's `_cons`."""
    fit, arrays, absorber = equation.fit, equation.arrays, equation.absorber
    assert absorber is not None
    instruments = [j for j in range(arrays.z.shape[1]) if j not in fit.dropped_instruments]
    levels = replace(
        arrays,
        x=np.vstack([np.ones(len(fit.y)), arrays.x.T[fit.kept]]).T,
        z=arrays.z[:, instruments],
        endogenous=[j + 1 for j in fit.endogenous],
        names=[INTERCEPT, *equation.names, *equation.instrument_names],
    )

    def with_grand_mean(values: np.ndarray) -> np.ndarray:
        return absorber.residualize(values) + np.average(values, axis=0, weights=fit.weights)

    widened = levels.map(with_grand_mean, fit.weights).solve()
    return replace(
        equation, arrays=levels, fit=widened, terms=levels.names, has_overall_intercept=True
    )
