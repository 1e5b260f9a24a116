"""Varying slopes against least squares on explicit columns."""

import numpy as np
import pytest

from panelform.panel import Absorber, Differences, Effect, Factor, schur
from panelform.panel.effect import dummies


def random_effects(rng):
    """A holed panel with singletons and movers, and a random choice of effects and slopes."""
    unit, year = np.divmod(np.flatnonzero(rng.random(240) < rng.choice([0.4, 0.8, 1])), 6)
    firm = np.where(rng.random(len(unit)) < 0.3, rng.integers(0, 12, len(unit)), unit % 12)
    codes = {"unit": unit, "year": year, "firm": firm, "state": unit // 8}
    groups = {name: Effect.of(Factor.from_codes(name, values)) for name, values in codes.items()}
    slopes = {"t": year + 1.0, "t2": (year + 1.0) ** 2, "x": rng.normal(size=len(unit))}
    slopes["d"] = (year > unit % 7) * 1.0  # constant in some units
    effects = [group for group in groups.values() if rng.random() < 0.6]
    for _ in range(rng.integers(1, 4)):
        group, slope = rng.choice(list(groups)), rng.choice(list(slopes))
        effects.append(groups[group].with_slope(slope, slopes[slope]))
    previous = np.where(np.diff(unit, prepend=-1) == 0, np.arange(len(unit)) - 1, -1)
    return [effects[k] for k in rng.permutation(len(effects))], previous


def check(absorber, columns, weights, rng):
    root = np.ones((len(columns), 1)) if weights is None else np.sqrt(weights)[:, None]
    values = np.column_stack(
        [rng.normal(size=len(root)), columns @ rng.normal(size=len(columns.T))]
    )
    coefficients, _, rank, _ = np.linalg.lstsq(columns * root, values * root, rcond=1e-10)
    expected = values - columns @ coefficients
    np.testing.assert_allclose(absorber.residualize(values), expected, atol=1e-7)
    assert absorber.rank == rank
    return values[:, 0], values[:, 0] - expected[:, 0]


@pytest.mark.parametrize("solver", ["dense", "iterative", "bordered"])
@pytest.mark.parametrize("seed", range(10))
def test_residuals_rank_effects_differences_and_new_weights(seed, solver, monkeypatch):
    if solver != "dense":
        monkeypatch.setattr(schur, "_DENSE_LEVELS", 1)
        monkeypatch.setattr(schur, "_FEW_LEVELS", 8 if solver == "bordered" else 0)
    rng = np.random.default_rng(seed)
    effects, previous = random_effects(rng)
    columns = np.hstack([dummies(effect).toarray() for effect in effects])
    weights, absorber = rng.lognormal(size=len(columns)), Absorber(effects)
    check(absorber, columns, None, rng)
    absorber = absorber.reweighted(weights)
    values, fitted = check(absorber, columns, weights, rng)
    np.testing.assert_allclose(
        columns @ np.concatenate(absorber.effects(values)), fitted, atol=1e-7
    )
    inverse = np.linalg.pinv(columns * np.sqrt(weights)[:, None], rcond=1e-10)
    leverage = np.square(columns @ inverse).sum(axis=1)
    np.testing.assert_allclose(absorber.variance_at(effects), leverage, atol=1e-7)

    pairs = Differences.from_previous(previous, weights)
    check(pairs.absorber(effects), pairs.apply(columns), pairs.weights, rng)


def test_the_origin_of_a_trend_does_not_matter():
    rng = np.random.default_rng(0)
    codes = np.divmod(np.arange(300), 6)
    unit, year = (Effect.of(Factor.from_codes("", values)) for values in codes)
    state, y = Effect.of(Factor.from_codes("", codes[0] // 10)), rng.normal(size=300)
    for group in (unit, state):
        near, far = (
            Absorber([unit, year, group, group.with_slope("t", codes[1] + origin)])
            for origin in (0.0, 1.7e9)
        )
        assert near.rank == far.rank
        np.testing.assert_allclose(far.residualize(y), near.residualize(y), atol=1e-9)
