"""Fama-MacBeth against plm, sandwich and a fit for each period."""

import numpy as np
import pytest
from linear_cases import APPLIED, FULL, PANELS, close
from scipy import stats

import panelform as pf


def fama_macbeth(formula, data, **options):
    return pf.fit(formula, data, "fama_macbeth", index=("id", "t"), **options)


@pytest.mark.parametrize("panel", PANELS)
def test_fama_macbeth_equals_plm_and_sandwich(panel):
    result, expected = fama_macbeth("y ~ x1 + x2", PANELS[panel]), APPLIED[panel]["fama_macbeth"]
    close(result.params, expected["coef"])
    close(result.bse, expected["se"])
    close(result.with_vcov(pf.NeweyWest(2)).bse, expected["newey_west"])
    close(result.pvalues, 2 * stats.t.sf(np.abs(result.tvalues), 8))


@pytest.mark.parametrize("seed", range(6))
def test_fama_macbeth_is_a_regression_for_each_period(seed):
    data = list(PANELS.values())[seed % 3].sample(frac=1, random_state=seed).eval("g = id % 2")
    formula = ["y ~ x1 + c", "y ~ x1 + x2 - 1", "y ~ x1 + x2 | g"][seed // 2]
    options = {"weights": "w"} if seed % 2 else {}
    result = fama_macbeth(formula, data, **options)
    parts = [pf.fit(formula, part, **options) for _, part in data.groupby("t")]
    close(result.period_params, [part.params for part in parts])
    close(result.bse, result.period_params.sem())
    close(result.rsquared, np.mean([part.rsquared for part in parts]))


def test_fama_macbeth_counts_what_it_leaves_out():
    with pytest.warns(pf.PanelformWarning, match="Left out 1 period of t"):
        result = fama_macbeth("y ~ x1 + x2", FULL.query("t != 4 or id < 3"))
    assert sum(result.dropped_rows.values()) == 2
    close(result.params, fama_macbeth("y ~ x1 + x2", FULL.query("t != 4")).params)
    with pytest.warns(pf.PanelformWarning, match="Dropped from the fit: t"):
        assert fama_macbeth("y ~ x1 + t", FULL).names == ("Intercept", "x1")


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ x1 | id", {}, "a level for every row"),
        ("y ~ x1", {"vcov": "cluster"}, "takes 'classical'"),
        ("y ~ x1", {"subset": "t == 1"}, "at least 2 periods"),
        ("y ~ x1", {"vcov": pf.NeweyWest(9)}, "lags= must be below"),
    ],
)
def test_fama_macbeth_refuses(formula, options, message):
    with pytest.raises(pf.PanelformError, match=message):
        fama_macbeth(formula, FULL, **options)


def test_it_needs_no_unit_and_counts_rows_without_a_period():
    data = FULL[["t", "y", "x1"]].rename(columns={"t": "year"})
    data.loc[:4, "year"] = np.nan
    result = pf.fit("y ~ x1", data, "fama_macbeth")
    assert sum(result.dropped_rows.values()) == 5
    close(result.bse, fama_macbeth("y ~ x1", FULL[5:]).bse)


@pytest.mark.parametrize("panel", PANELS)
def test_newey_west_errors_need_no_unit(panel):
    data = PANELS[panel][["t", "y", "x1", "x2"]]
    result = pf.fit("y ~ x1 + x2", data, "fama_macbeth", vcov=pf.NeweyWest(2))
    close(result.bse, APPLIED[panel]["fama_macbeth"]["newey_west"])
