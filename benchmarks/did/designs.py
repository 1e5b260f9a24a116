"""Staggered panels whose effects differ by cohort and grow over time."""

import numpy as np
import pandas as pd


def staggered(sizes, n_periods, seed, *, covariate=False, messy=False):
    """`sizes` maps each cohort's first treated period to its units; 0 is never treated.

    The noise is AR(1) with coefficient 0.5 and a scale that differs between units. The `covariate`
    z is higher in adopters and sets a unit's trend. A `messy` panel has lognormal weights, shocks
    shared by states of four units, and holes in a sixth of the cells away from adoption.
    """
    rng = np.random.default_rng(seed)
    first = np.repeat(list(sizes), list(sizes.values()))
    n, periods = len(first), np.arange(1, n_periods + 1)
    noise = rng.normal(size=(n, n_periods)) * rng.uniform(0.5, 1.5, (n, 1))
    if messy:
        noise += 0.5 * rng.normal(size=(n // 4 + 1, n_periods))[np.arange(n) // 4]
    for t in range(1, n_periods):
        noise[:, t] += 0.5 * noise[:, t - 1]
    g = first[:, None]
    d = (g > 0) & (periods >= g)
    effect = d * (1 + 0.4 * (periods - g) + 4 / np.maximum(g, 1))
    z = rng.normal(0.5 * (g > 0))
    y = rng.normal(g / 2) + rng.normal(size=n_periods) + effect + noise
    columns = {"id": np.arange(n)[:, None], "t": periods, "g": g, "d": d.astype(int), "z": z}
    columns |= {"y": y + (0.3 * z * periods if covariate else 0), "effect": effect}
    if messy:
        columns |= {"state": columns["id"] // 4, "w": rng.lognormal(0, 0.7, (n, 1))}
    frame = pd.DataFrame({k: np.broadcast_to(v, y.shape).ravel() for k, v in columns.items()})
    is_kept = (frame.t - frame.g).isin([-1, 0]) | (rng.random(len(frame)) > 1 / 6)
    return frame[is_kept] if messy else frame
