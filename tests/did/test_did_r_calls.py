"""explain's R call for a treatment model says where its numbers would differ."""

from pathlib import Path

import pandas as pd
import pytest

import panelform as pf

PANEL = pd.read_csv(Path(__file__).parents[1] / "reference" / "did_panel.csv")
SANTANNA = {"method": "callaway_santanna", "ssc": "none"}


@pytest.mark.parametrize(
    ("model", "options", "function", "difference"),
    [
        ("did", SANTANNA, "att_gt(", ""),
        ("did", SANTANNA | {"ssc": None}, "att_gt(", "small-sample factor"),
        ("did", SANTANNA | {"subset": "kept == 1"}, "subset(data", "lack a period"),
        ("did", SANTANNA | {"vcov": "~state"}, "att_gt(", "only in its bootstrap"),
        ("did", {"ssc": "none", "vcov": "~state"}, 'cluster_var = "state"', ""),
        ("did", {"ssc": "none", "weights": "w"}, "did_imputation(", "weight the effects"),
        ("did", {"method": "sun_abraham"}, "sunab(cohort, t)", "degrees of freedom"),
        ("sdid", {}, "synthdid_estimate(", "stops its weights early"),
    ],
)
def test_call_and_its_differences(model, options, function, difference):
    text = " ".join(str(pf.explain("y ~ d | id + t", PANEL, model, **options)).split())
    assert function in text
    assert difference in text
    assert ("nearest only" in text) == bool(difference)
    assert "R differs" not in text
