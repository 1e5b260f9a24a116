"""Estimated fixed effects: one choice among the solutions, and which levels are not identified."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import product

import numpy as np

from panelform.errors import check_choice
from panelform.panel import Absorber, Factor

UNIDENTIFIED = 1e-6  # a level that `null_direction` moves by more than this is not identified


def slope_of(effect: Factor) -> np.ndarray | None:
    return getattr(effect, "slope", None)


def has_slope(effect: Factor) -> bool:
    return slope_of(effect) is not None


def normalised(
    factors: Sequence[Factor], effects: Sequence[np.ndarray]
) -> dict[Factor, np.ndarray]:
    """The same sum of effects, in the form that `fixef` reports.

    The first effect holds the constant, and each other is zero at its first level in each
    connected set. Slopes whose common part another effect holds, as periods hold a common trend,
    have a mean of zero.
    """
    levels = dict(zip(factors, effects, strict=True))
    plain = [factor for factor in factors if not has_slope(factor)]
    for varying, other in product(factors, plain):
        slope = slope_of(varying)
        if slope is not None and np.array_equal(other.first(slope)[other.codes], slope):
            of_varying, of_other = _connected_sets(varying, other)
            common = Factor.from_codes("", of_varying).means(levels[varying])
            levels[varying] = levels[varying] - common[of_varying]
            levels[other] = levels[other] + common[of_other] * other.first(slope)
    for other in plain[1:]:
        of_first, of_other = _connected_sets(plain[0], other)
        base = Factor.from_codes("", of_other).first(levels[other])
        levels[plain[0]] = levels[plain[0]] + base[of_first]
        levels[other] = levels[other] - base[of_other]
    return levels


def null_direction(absorber: Absorber) -> dict[Factor, np.ndarray]:
    """A random change in the effects that changes no fitted value: a vector of the null space."""
    rng, drawn, total = np.random.default_rng(0), [], 0.0
    for factor in absorber.factors:
        slope = slope_of(factor)
        drawn.append(rng.normal(size=factor.n_levels) / slope_size(factor))
        total = total + drawn[-1][factor.codes] * (1.0 if slope is None else slope)
    found = absorber.effects(np.asarray(total))
    return {f: a - b for f, a, b in zip(absorber.factors, drawn, found, strict=True)}


def slope_size(effect: Factor) -> float:
    """About how much a change of one in a level moves a fitted value."""
    slope = slope_of(effect)
    return 1.0 if slope is None else float(np.abs(slope).max()) or 1.0


def chosen_effect(effects: dict[Factor, np.ndarray], name: str | None) -> tuple[Factor, np.ndarray]:
    """The effect of that name, by default the first, with its levels."""
    by_name = {factor.name: factor for factor in effects}
    if name is not None:
        check_choice("effect", name, tuple(by_name))
    factor = next(iter(effects)) if name is None else by_name[name]
    return factor, effects[factor]


def _connected_sets(first: Factor, other: Factor) -> tuple[np.ndarray, np.ndarray]:
    """A label for the levels of each; effects can be compared only under one label."""
    from scipy import sparse
    from scipy.sparse.csgraph import connected_components

    size = first.n_levels + other.n_levels
    links = (np.ones(len(first)), (first.codes, other.codes + first.n_levels))
    labels = connected_components(sparse.coo_array(links, shape=(size, size)), directed=False)[1]
    return labels[: first.n_levels], labels[first.n_levels :]
