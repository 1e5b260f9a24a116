"""The estimated fixed effects of a linear fit."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from panelform.design import INTERCEPT
from panelform.errors import NotDefinedError, check_choice, counted, listing, warn
from panelform.models.linear.equation import Equation
from panelform.panel import Absorber, Factor

UNIDENTIFIED = 1e-6  # a level that `null_direction` moves by more than this is not identified


def fixed_effects(equation: Equation) -> dict[Factor, np.ndarray]:
    """Each effect's levels. The first effect holds the constant; the others start from zero."""
    if equation.dummy_effects:
        return _by_effect(equation.dummy_effects, equation.level_coefficients)
    assert equation.absorber is not None
    effects = equation.absorber.effects(equation.arrays.y - equation.level_prediction())
    return _normalised(equation.absorber.factors, effects)


def chosen_effect(effects: dict[Factor, np.ndarray], name: str | None) -> tuple[Factor, np.ndarray]:
    """The effect of that name, by default the first, with its levels."""
    by_name = {factor.name: factor for factor in effects}
    if name is not None:
        check_choice("effect", name, tuple(by_name))
    factor = next(iter(effects)) if name is None else by_name[name]
    return factor, effects[factor]


def where_identified(equation: Equation, effect: Factor, levels: np.ndarray) -> np.ndarray:
    """One effect's `levels`, with NaN for those that a between fit's means do not determine."""
    if equation.collapsed is None:
        return levels
    unidentified = np.abs(null_direction(equation)[effect]) > UNIDENTIFIED
    if count := int(unidentified.sum()):
        warn(f"{between_reason(equation)}, so fixef is NaN at {counted(count, 'level')}.")
    return np.where(unidentified, np.nan, levels)


def null_direction(equation: Equation) -> dict[Factor, np.ndarray]:
    """A random change in the effects that changes no fitted value: a vector of the null space."""
    rng, group = np.random.default_rng(0), equation.collapsed
    if group is None:
        absorber = equation.absorber or Absorber(equation.dummy_effects)
        drawn = {factor: rng.normal(size=factor.n_levels) for factor in absorber.factors}
        found = absorber.effects(np.sum([v[f.codes] for f, v in drawn.items()], axis=0))
        return {f: drawn[f] - again for f, again in zip(drawn, found, strict=True)}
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
    return _normalised(factors, np.split(coef, np.cumsum([f.n_levels for f in factors]))[:-1])


def _normalised(factors: Sequence[Factor], effects: list[np.ndarray]) -> dict[Factor, np.ndarray]:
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

    def with_grand_mean(values: np.ndarray) -> np.ndarray:
        return absorber.residualize(values) + np.average(values, axis=0, weights=fit.weights)

    widened = levels.map(with_grand_mean, fit.weights).solve()
    return replace(
        equation, arrays=levels, fit=widened, terms=levels.names, has_overall_intercept=True
    )
