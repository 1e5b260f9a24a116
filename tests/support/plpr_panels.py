"""A small confounded panel for tests of PLPR."""

import numpy as np
import pandas as pd


def confounded(n_units=60, n_periods=5, seed=0, missing=0.1, noise=1.0):
    """The effect of d is 0.5. Both equations share x1 * x2, and x1 moves with the period."""
    rng = np.random.default_rng(seed)
    unit, period = (index.ravel() for index in np.indices((n_units, n_periods)))
    own = rng.normal(size=n_units)[unit]
    x = rng.normal(size=(3, len(unit))) + own / 2
    x[0] += np.cos(2 * period)
    shared = x[0] * x[1] + x[0]
    d = shared + own + rng.normal(size=len(unit))
    y = 0.5 * d + shared + x[2] + own + noise * rng.normal(size=len(unit))
    frame = pd.DataFrame({"id": unit, "t": period, "y": y, "d": d})
    frame[["x1", "x2", "x3"]] = x.T
    frame["state"], frame["w"] = unit % 12, rng.uniform(0.5, 2, len(unit))
    return frame[rng.random(len(unit)) >= missing]


def with_instruments(frame, seed=0):
    """Adds z1 and z2, which x1 * x2 confounds, and a shock that makes d endogenous."""
    z1, z2, shock = np.random.default_rng(seed).normal(size=(3, len(frame)))
    z1 += frame["x1"] * frame["x2"] / 2
    added = 2 * z1 + z2 + shock
    return frame.assign(z1=z1, z2=z2, d=frame["d"] + added, y=frame["y"] + added / 2 + 2 * shock)
