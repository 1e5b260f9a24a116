"""The panel that the linear references were computed on, and those references."""

import json
from pathlib import Path

import numpy as np
import pandas as pd

import panelform as pf

_FOLDER = Path(__file__).parents[1] / "reference"
FULL = pd.read_csv(_FOLDER / "linear_panel.csv")
PANELS = {"balanced": FULL, **{name: FULL[FULL[name] == 1] for name in ("unbalanced", "holed")}}
R = json.loads((_FOLDER / "linear.json").read_text())
PEERS = json.loads((_FOLDER / "linear_peers.json").read_text())
APPLIED = json.loads((_FOLDER / "linear_applied.json").read_text())


def fit(formula, data="holed", **arguments):
    """A linear or 2SLS fit, on one of PANELS or on a frame."""
    frame = PANELS[data] if isinstance(data, str) else data
    model = "iv" if formula.count("~") > 1 else "linear"
    return pf.fit(formula, frame, model, **{"index": ("id", "t"), **arguments})


def close(found, expected, label="", rtol=1e-7):
    np.testing.assert_allclose(found, expected, rtol=rtol, atol=1e-12, err_msg=str(label))


def same_table(result, expected, label=""):
    names = expected.get("names", list(result.names))
    close(result.params[names], expected["coef"], label)
    close(result.bse[names], expected["se"], label)
    close(result.pvalues[names], expected["p"], label, rtol=1e-6)
