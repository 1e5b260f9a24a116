import json

import numpy as np
import pandas as pd
import pytest
from plm_cases import random_panel

import panelform as pf

SMALL = pd.DataFrame(
    {
        "id": ["a", "a", "a", "b", "b", "c", "c", None],
        "year": [2000, 2005, 2015, 2005, 2010, 2000, 2000, 2000],
        "x": [1.0, 2.0, np.inf, 4.0, np.nan, 6.0, 7.0, 8.0],
        "<b>": ["n", "n", "n", "s", "s", "n", "n", "n"],
        "lists": [[1]] * 8,
        "empty": np.nan,
    }
)


def test_holes_duplicates_and_unindexed_rows_are_counted():
    found = pf.describe(SMALL[::-1])
    assert (found.n_rows, found.n_units, found.n_periods, found.balanced) == (8, 3, 4, False)
    assert (found.n_holes, found.n_units_with_holes) == (1, 1)
    assert (found.n_duplicates, found.n_unindexed) == (1, 1)
    assert found.patterns.to_dict() == {"xx.x": 1, "x...": 1, ".xx.": 1}
    assert found.variation.loc["x", "missing"] == 2
    assert list(found.variation["varies"]) == [
        "both ways",
        "by unit only",
        "not readable",
        "no values",
    ]


def test_variation_equals_pandas():
    data = random_panel("holed", 2).assign(shock=lambda frame: np.sin(frame["t"]), one=1)
    table = pf.describe(data).variation
    for name in ("y", "x2", "s"):
        groups = data[name].groupby(data["id"])
        within = (data[name] - groups.transform("mean")).std()
        expected = [data[name].mean(), data[name].std(), groups.mean().std(), within]
        assert list(table.loc[name, ["mean", "sd", "sd_between", "sd_within"]]) == pytest.approx(
            expected
        )
    assert list(table.loc[["s", "shock", "one"], "varies"]) == [
        "by unit only",
        "by period only",
        "never",
    ]


def test_a_bundled_panel_prints_its_shape():
    text = str(pf.describe("grunfeld"))
    assert "20, from 1935 to 1954" in text
    assert " balanced" in text
    assert pf.describe("hedonic").evenness == pytest.approx({"gamma": 0.472, "nu": 0.519}, abs=1e-3)


def test_every_output_is_plain_and_escaped():
    found = pf.describe(SMALL)
    assert json.loads(json.dumps(found.to_dict(), allow_nan=False))["n_holes"] == 1
    assert "<b>" not in found._repr_html_()


def test_what_the_periods_cannot_tell_is_none():
    words = pf.describe(SMALL.assign(year=list("pqrpqpqp")), ("id", "year"))
    assert (words.n_holes, words.n_duplicates) == (None, 0)
    assert "no time order" in str(words)
    unit_only = pf.describe(SMALL, "id")
    assert (unit_only.n_periods, unit_only.balanced) == (None, None)
    assert "no period found" in str(unit_only)


@pytest.mark.parametrize(
    ("data", "index", "message"),
    [
        (None, None, "needs data"),
        (SMALL[:0], None, "no rows"),
        (SMALL, ("id", "yaer"), "Did you mean 'year'"),
        (SMALL, ("id", "empty"), "No row has"),
        (SMALL[["x"]], None, "index="),
    ],
)
def test_bad_input_names_the_cause(data, index, message):
    with pytest.raises(pf.DataError, match=message):
        pf.describe(data, index)


def test_periods_are_those_of_the_calendar():
    unit, count = np.divmod(np.arange(48), 8)
    dates = [pd.Timestamp(2000 + k, 3 * (i % 4 + 1), 28) for i, k in zip(unit, count, strict=True)]
    for periods in ({"date": dates}, {"year": 2000 + count // 4, "quarter": count % 4 + 1}):
        shape = pf.describe(pd.DataFrame({"id": unit, **periods}))
        assert (shape.n_periods, shape.balanced, shape.n_holes) == (8, True, 0)
