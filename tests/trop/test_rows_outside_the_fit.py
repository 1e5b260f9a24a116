"""Rows outside the fit tell when a unit adopted, but never start its event time again."""

import numpy as np
import pandas as pd
import pytest

import panelform as pf

LINE = "y ~ d | id + t"
MODELS = {"did": {}, "sdid": {"n_bootstrap": 0}, "trop": {"n_bootstrap": 0, "rank": 1}}


@pytest.fixture(scope="module")
def data():
    unit, period = np.divmod(np.arange(160), 8)
    since = period - np.array([3, 5, 99, 99])[unit % 4]
    y = (since + 1).clip(0) + np.random.default_rng(0).normal(size=160)
    return pd.DataFrame({"id": unit, "t": period, "d": (since >= 0) * 1, "y": y, "series": 1})


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("other", ["0", "1", "(t >= 2) * 1"])
def test_a_subset_of_stacked_series_keeps_its_own_timing(data, model, other):
    both = pd.concat([data, data.assign(series=2).eval(f"d = {other}")], ignore_index=True)
    found = pf.fit(LINE, both, model, subset="series == 1", **MODELS[model])
    expected = pf.fit(LINE, data, model, **MODELS[model])
    pd.testing.assert_frame_equal(found.event_study(), expected.event_study())


def test_a_zero_beside_a_missing_outcome_is_passed_over(data):
    hole = (data.t == 5) & (data.id % 4 == 0)
    holed = data.assign(y=data.y.mask(hole))
    with pytest.warns(pf.PanelformWarning, match="returns to 0 in rows that the fit does not use"):
        found = pf.fit(LINE, holed.assign(d=data.d.mask(hole, 0)), "did")
    pd.testing.assert_frame_equal(found.event_study(), pf.fit(LINE, holed, "did").event_study())
