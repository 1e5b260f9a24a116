"""Staggered panels for the tests of did and sdid."""

import json
from pathlib import Path

import numpy as np
import pandas as pd

FOLDER = Path(__file__).parents[1] / "reference"
PANEL = pd.read_csv(FOLDER / "did_panel.csv")
FROM_R = json.loads((FOLDER / "did.json").read_text())
FROM_PEERS = json.loads((FOLDER / "did_peers.json").read_text())
METHODS = ["imputation", "callaway_santanna", "sun_abraham"]
NEVER = 99
LINE = "y ~ d | id + t"


def staggered(starts=(4, 6, NEVER), size=8, n_periods=8, noise=1.0, seed=0):
    """Periods count from 1. The `effect` differs by cohort, event time and `region`."""
    rng = np.random.default_rng(seed)
    first = np.repeat(starts, size)
    unit, period = np.divmod(np.arange(len(first) * n_periods), n_periods)
    frame = pd.DataFrame({"id": unit, "t": period + 1, "g": first[unit]})
    frame["d"] = (frame.t >= frame.g).astype(int)
    frame["region"], frame["state"] = unit % 2, unit // 2
    frame["x"], frame["w"] = rng.normal(size=len(unit)), rng.uniform(0.5, 2, len(unit))
    frame["effect"] = frame.d * (1 + 0.5 * (frame.t - frame.g) + 6 / frame.g + frame.region)
    levels = rng.normal(0, 5, len(first))[unit] + rng.normal(0, 2, n_periods)[period]
    return frame.assign(y=levels + frame.effect + noise * rng.normal(size=len(unit)))


def holed(frame, seed=0):
    """Without a fifth of the rows, none of them at an adoption or in the two periods before."""
    is_near = (frame.t - frame.g).between(-2, 0)
    return frame[is_near | (np.random.default_rng(seed).random(len(frame)) > 0.2)]
