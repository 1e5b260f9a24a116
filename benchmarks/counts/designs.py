"""Simulated panels of counts, trade flows and binary choices."""

import numpy as np
import pandas as pd


def counts(n_rows, n_periods=20, seed=0):
    """Overdispersed counts with unit and period effects; a tenth of the cells are missing."""
    rng = np.random.default_rng(seed)
    n_cells = round(n_rows / 0.9)
    unit, period = np.divmod(np.sort(rng.choice(n_cells, n_rows, replace=False)), n_periods)
    effects = rng.normal(size=unit[-1] + 1)[unit] + rng.normal(size=n_periods)[period] / 2
    x1, x2 = rng.normal(size=(2, n_rows))
    x1 += effects / 2
    mean = np.exp(0.4 * x1 - 0.2 * x2 + 0.7 * effects) * rng.gamma(3, 1 / 3, n_rows)
    return pd.DataFrame({"id": unit, "t": period, "x1": x1, "x2": x2, "y": rng.poisson(mean)})


def gravity(n_countries=150, n_years=20, seed=0):
    """Flows between countries of very different sizes; small ones are often zero."""
    rng = np.random.default_rng(seed)
    a, b, t = np.indices((n_countries, n_countries, n_years)).reshape(3, -1)
    a, b, t = a[a != b], b[a != b], t[a != b]
    size = 1.5 * rng.normal(size=n_countries)[:, None]
    out, into = size + 0.1 * rng.normal(size=(2, n_countries, n_years)).cumsum(axis=2)
    pair = rng.normal(size=(n_countries, n_countries))
    starts = rng.uniform(0, 4 * n_years, pair.shape) - 3 * pair
    treaty, tariff = 1.0 * (t >= starts[a, b]), rng.normal(size=len(t))
    index = 2 + 0.3 * treaty - 0.1 * tariff + out[a, t] + into[b, t] + pair[a, b]
    trade = rng.poisson(np.exp(index) * rng.gamma(4, 1 / 4, len(t)))
    return pd.DataFrame({"a": a, "b": b, "t": t, "treaty": treaty, "tariff": tariff, "y": trade})


def choices(model, seed, n_units, n_periods, state_dependence=0.0):
    """The coefficient of x is 1 and that of d is -0.5; x is persistent and follows the effects."""
    rng = np.random.default_rng(seed)
    effect, x, y = rng.normal(size=n_units), rng.normal(size=n_units), np.zeros(n_units)
    draw, parts = rng.logistic if model == "logit" else rng.normal, []
    for t in range(-10, n_periods):
        shock = rng.normal() / 4
        x = 0.5 * x + 0.15 * effect + shock + 0.7 * rng.normal(size=n_units)
        d = 1.0 * (rng.random(n_units) < 0.4)
        index = state_dependence * (y - 0.5) + x - 0.5 * d + 0.7 * effect + shock
        y = 1.0 * (index + draw(size=n_units) > 0)
        parts.append(np.column_stack([np.arange(n_units), np.full(n_units, t), x, d, y]))
    frame = pd.DataFrame(np.vstack(parts[10:]), columns=["id", "t", "x", "d", "y"])
    return frame.astype({"id": int, "t": int})
