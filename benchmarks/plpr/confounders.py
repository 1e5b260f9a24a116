"""Confounders drawn at random from six families, and panels that they confound."""

import numpy as np
import pandas as pd

EFFECT = 0.5


def some(rng, x, least, most):
    return x[:, rng.choice(x.shape[1], rng.integers(least, most + 1), replace=False)]


def field(rng, x):
    """A Gaussian process in two to four controls, with length scales from 0.9 to 1.6."""
    z = some(rng, x, 2, 4)
    frequencies = rng.normal(size=(z.shape[1], 200)) / rng.uniform(0.9, 1.6, (z.shape[1], 1))
    return np.cos(z @ frequencies + rng.uniform(0, 2 * np.pi, 200)) @ rng.normal(size=200)


def trees(rng, x):
    """Three to ten random trees of depth two or three."""

    def tree(depth):
        if not depth:
            return rng.normal()
        above = some(rng, x, 1, 1)[:, 0] > rng.normal(scale=0.7)
        return np.where(above, tree(depth - 1), tree(depth - 1))

    return sum(tree(rng.integers(2, 4)) for _ in range(rng.integers(3, 11)))


def indices(rng, x):
    """A product or a sum of two links of linear indices."""
    links, parts = [np.cos, np.arctan, lambda s: np.logaddexp(0, 2 * s), np.square], []
    for _ in range(2):
        z = some(rng, x, 2, 6)
        index = z @ rng.normal(size=z.shape[1])
        parts.append(links[rng.integers(4)](index / index.std() + rng.normal(scale=0.5)))
    return parts[0] * parts[1] if rng.random() < 0.5 else parts[0] + parts[1]


def maxima(rng, x):
    """The largest of two to five signed controls, or of their absolute values."""
    z = some(rng, x, 2, 5)
    z = z * rng.choice([-1, 1], z.shape[1]) + rng.normal(scale=0.3, size=z.shape[1])
    return (np.abs(z) if rng.random() < 0.5 else z).max(axis=1)


def ratios(rng, x):
    above, below = some(rng, x, 1, 3), some(rng, x, 1, 3)
    return above @ rng.normal(size=above.shape[1]) / (rng.uniform(0.5, 2) + (below**2).sum(axis=1))


def distances(rng, x):
    """To the nearest of one to three points, in two to five controls."""
    z = some(rng, x, 2, 5)
    points = rng.normal(scale=0.8, size=(rng.integers(1, 4), z.shape[1]))
    return np.linalg.norm(z[:, None] - points, axis=2).min(axis=1)


def plain(rng, x):
    """A line, a curve and a product: nothing to warn of."""
    return x[:, 0] + np.cos(x[:, 1]) + x[:, 1] * x[:, 2] / 2


FAMILIES = {f.__name__: f for f in (field, trees, indices, maxima, ratios, distances)}


def draw(family, seed, n_units=300, n_periods=6, n_controls=8, instrument=None):
    """The confounder has variance one. With `instrument`, its strength, d is endogenous."""
    rng = np.random.default_rng(seed)
    unit, period = np.divmod(np.arange(n_units * n_periods), n_periods)
    own, shock = rng.normal(size=n_units)[unit], rng.normal(size=n_periods)[period]
    x = rng.normal(size=(len(unit), n_controls)) + 0.3 * own[:, None]
    confounder = family(rng, x)
    shared = confounder / confounder.std() + own + shock
    z, v, u = rng.normal(size=(3, len(unit)))
    d = shared + v
    if instrument is not None:
        d, u = d + instrument * z, 0.6 * v + 0.8 * u
    columns = {"id": unit, "t": period, "y": EFFECT * d + shared + u, "d": d, "z": z + shared}
    return pd.DataFrame(columns | {f"x{j + 1}": column for j, column in enumerate(x.T)})
