"""An expression on columns gives R's values, with R's levels, without and within groups."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import panelform as pf
from panelform.compat.r.vectors import as_number, as_text, as_tuple, from_column, kind, labels_of

REFERENCE = Path(__file__).parents[1] / "reference"
IN_R = json.loads((REFERENCE / "columns.json").read_text(encoding="utf-8"))
FRAME = pd.read_csv(REFERENCE / "columns.csv", parse_dates=["day"])
FRAME["f"] = pd.Categorical(FRAME["f"], ["low", "mid", "high", "unused"])


def run(script, frame=FRAME):
    translation = pf.translate(f"library(dplyr)\n{script}")
    assert not [note for note in translation.notes if note.startswith(("Not tr", "Left as"))]
    names = {"d": frame}
    exec(translation, names)
    return names


def assert_as_in_r(column, expected):
    ours = from_column(column)
    if any(isinstance(value, str) for value in expected["values"]):
        assert list(as_tuple(as_text(ours))) == expected["values"]
    else:
        assert kind(ours) in ("number", "logical") or not ours.count()
        theirs = np.array(expected["values"], dtype=float)
        np.testing.assert_allclose(as_number(ours).clip(-1e300, 1e300), theirs, 1e-10, 1e-12)
    assert (list(labels_of(ours)) if kind(ours) == "factor" else None) == expected.get("levels")


@pytest.mark.parametrize("case", IN_R, ids=lambda case: case["text"])
def test_as_in_r(case):
    for mode, frame in (("whole", "d"), ("grouped", "group_by(d, id)")):
        if mode in case:
            assert_as_in_r(run(f"e <- mutate({frame}, z = {case['text']})")["e"]["z"], case[mode])
