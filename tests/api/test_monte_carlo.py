import time
import warnings

import joblib
import numpy as np
import pandas as pd
import pytest
from small_panels import small_panel

import panelform as pf


def confounded(seed):
    data = small_panel(30, 4, seed)
    effect = data.groupby("id").z.transform("first")
    return data.assign(x=data.x + effect, y=0.5 * (data.x + effect) + effect + data.y)


def test_the_table_sums_up_the_draws():
    fits = {"pooled": "y ~ x", "within": {"formula": "y ~ x | id", "vcov": "cluster"}}
    experiment = pf.monte_carlo(confounded, fits, {"x": 0.5}, n_draws=60)
    table = experiment.table.xs("x", level="term")
    assert table.bias["pooled"] == pytest.approx(0.5, abs=0.06)  # cov(x, effect) / var(x)
    assert abs(table.bias["within"]) < 3 * table.bias_se["within"]
    assert table.coverage["pooled"] < 0.1 < 0.85 < table.coverage["within"]
    errors = experiment.draws.query("fit == 'within'").estimate - 0.5
    assert table.rmse["within"] == pytest.approx(np.sqrt(np.mean(errors**2)))


def test_a_longer_run_extends_a_shorter_one():
    short, long = (pf.monte_carlo(confounded, "y ~ x", 0.5, n_draws=n).draws for n in (2, 4))
    pd.testing.assert_series_equal(short.estimate, long.estimate[:2])
    assert long.estimate.is_unique


def test_failed_draws_are_counted_and_warned_about():
    def fragile(data):
        if data.y.iloc[0] > 0:
            raise pf.DataError("positive")
        return data.y.mean(), 1.0

    with pytest.warns(pf.PanelformWarning, match="failed in .* of 20 draws.*positive"):
        row = pf.monte_carlo(confounded, {"mean": fragile}, 0.0, n_draws=20).table.iloc[0]
    assert 0 < row.failed == 20 - row.draws
    assert row.coverage == 1
    with pytest.raises(pf.ModelError, match="no coefficient z"):
        pf.monte_carlo(confounded, "y ~ x", {"z": 0.0}, n_draws=2)


def test_threads_count_only_their_own_warnings():
    def fit(data, warns):
        time.sleep(0.002)
        if warns:
            warnings.warn("from another library", stacklevel=1)
        return 0.0

    fits = {"quiet": lambda data: fit(data, False), "loud": lambda data: fit(data, True)}
    before = warnings.showwarning, list(warnings.filters)
    with joblib.parallel_config(backend="threading", n_jobs=3):
        table = pf.monte_carlo(lambda seed: None, fits, 0.0, n_draws=20).table
    assert table.warned.tolist() == [0, 20]
    assert (warnings.showwarning, warnings.filters) == before


@pytest.mark.parametrize("truth", [0.5, {"x": 0.5}, pd.Series({"x": 0.5})])
@pytest.mark.parametrize("formula", ["y ~ x", "y ~ x + z | id"])
def test_two_coefficients_are_not_taken_for_an_estimate_and_its_error(formula, truth):
    fits = {"whole": formula, "params": lambda data: pf.fit(formula, data).params}
    table = pf.monte_carlo(confounded, fits, truth, n_draws=2).table.xs("x", level="term")
    assert table.bias["params"] == table.bias["whole"]
    assert np.isnan(table.coverage["params"])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"fits": {"a": lambda data: (0.0, 1.0, -2.0)}}, "returned 3 numbers"),
        ({"fits": {"a": lambda data: object()}}, "returned a value of type object"),
        ({"fits": {"formula": "y ~ x", "vcov": "cluster"}}, "a label for each fit"),
        ({"fits": [{"formula": "y ~ x"}]}, "dict from labels"),
        ({"fits": {"a": {"formula": "y ~ x", "data": "grunfeld"}}}, "Leave data out"),
        ({"design": lambda: small_panel()}, "takes seed="),
        ({"design": small_panel()}, "received DataFrame"),
        ({"truth": {}}, "truth must be"),
        ({"truth": np.nan}, "truth must be"),
        ({"truth": lambda data: {"x": "1"}}, "truth must be"),
        ({"n_jobs": "all"}, "n_jobs="),
        ({"n_draws": 10**9}, "at most"),
    ],
)
def test_bad_experiments(changes, message):
    arguments = {"design": confounded, "fits": "y ~ x", "truth": 0.5, "n_draws": 2}
    with pytest.raises(pf.ModelError, match=message):
        pf.monte_carlo(**arguments | changes)
