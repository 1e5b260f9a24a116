"""On R's folds, the layer gives the numbers that xtdml 0.1.12 gave for each `r_call`."""

import json
from pathlib import Path

import pandas as pd
import pytest

from panelform.compat import xtdml

REFERENCE = Path(__file__).parents[1] / "reference"


@pytest.mark.filterwarnings("ignore::panelform.PanelformWarning")
@pytest.mark.parametrize("case", json.loads((REFERENCE / "xtdml.json").read_text()), ids=range(5))
def test_as_in_r(case):
    folds = [dict(pairs) for pairs in case["folds"]]
    names = {"xt_holes": pd.read_csv(REFERENCE / "xt_holes.csv")}
    names["folds"] = folds if folds[1:] else folds[0]
    fit = eval(case["python"], vars(xtdml) | names).fit()
    assert fit.params.iloc[0] == pytest.approx(case["coef"])
    if folds[1:]:
        assert f"xtdml's standard error is {case['se']:.6g}." in " ".join(fit.notes)
    else:
        assert fit.bse.iloc[0] == pytest.approx(case["se"])
