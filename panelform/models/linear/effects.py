"""The estimated fixed effects of a linear fit."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from panelform.design import INTERCEPT
from panelform.errors import NotDefinedError, listing
from panelform.models.linear.equation import Equation
from panelform.panel import Absorber, Factor


def fixed_effects(equation: Equation) -> dict[Factor, np.ndarray]:
    """Each effect's levels. The first effect holds the constant; the others start from zero."""
    if equation.dummy_effects:
        factors, coef = equation.dummy_effects, equation.level_coefficients
        if equation.collapsed is not None and equation.n_hidden < Absorber(factors).rank:
            raise NotDefinedError(
                f"The means of each {equation.collapsed.name} do not tell the effects of "
                f"{listing(factor.name for factor in factors)} apart, so this between fit has "
                "neither their levels nor a prediction for single rows. Fit | re or | within."
            )
        effects = np.split(coef, np.cumsum([factor.n_levels for factor in factors]))[:-1]
    else:
        assert equation.absorber is not None
        factors = equation.absorber.factors
        effects = equation.absorber.effects(equation.arrays.y - equation.level_prediction())
    for position in range(1, len(factors)):
        of_first, of_other = _connected_sets(factors[0], factors[position])
        base = Factor.from_codes("", of_other).first(effects[position])
        effects[0] = effects[0] + base[of_first]
        effects[position] = effects[position] - base[of_other]
    return dict(zip(factors, effects, strict=True))


def _connected_sets(first: Factor, other: Factor) -> tuple[np.ndarray, np.ndarray]:
    """A label for the levels of each; effects can be compared only under one label."""
    from scipy import sparse
    from scipy.sparse.csgraph import connected_components

    size = first.n_levels + other.n_levels
    links = (np.ones(len(first)), (first.codes, other.codes + first.n_levels))
    labels = connected_components(sparse.coo_array(links, shape=(size, size)), directed=False)[1]
    return labels[: first.n_levels], labels[first.n_levels :]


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

    def restore(values: np.ndarray) -> np.ndarray:
        return absorber.residualize(values) + np.average(values, axis=0, weights=fit.weights)

    widened = levels.map(restore, fit.weights).solve()
    return replace(equation, arrays=levels, fit=widened, terms=levels.names, restored=absorber)
