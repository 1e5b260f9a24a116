import pandas as pd
import pytest
from slcf_panels import holed_panel, quick_fit

import panelform as pf

DF = holed_panel().assign(fixed=lambda d: d["id"] ** 0.5, common=lambda d: d["t"] ** 2)
FORMULA = "y ~ [x1 ~ z] + x2 | id"
PLUG_IN = {"score": "plug_in", "n_bootstrap": 0}


@pytest.mark.parametrize(
    ("formula", "cause"),
    [
        ("y ~ x1 + x2 | id", "needs an instrument"),
        ("y ~ [x1 ~ ] + x2 | id", "no instrument"),
        ("y ~ [x1 ~ x2] + x2 | id", "no excluded instrument"),
        ("y ~ [x1 ~ fixed] + x2 | id", "fixed is constant within units"),
        ("y ~ [x1 ~ fixed] + x2 | fd", "fixed is constant within units"),
        ("y ~ [x1 ~ common] + x2 | id + t", "common is absorbed by the effects of id, t"),
        ("y ~ [x1 ~ I(2 * x2)] + x2 | id", "collinear"),
        ("y ~ [fixed ~ z] + x2 | id", "endogenous term fixed is constant within units"),
        ("y ~ [x1 ~ z] + x1 | id", "both endogenous and exogenous"),
        ("y ~ [x1 ~ z] + x1:x2 | id", "both endogenous and exogenous"),
        ("y ~ [x1 ~ z + exp(x1)] | id", "both endogenous and exogenous"),
        ("y ~ [x1 ~ z] + x2", "keeps them in"),
        ("y ~ [x1 ~ z] + x2 | t", "keeps them in"),
        ("y ~ [x1 ~ z] + x2 | re", "cannot treat the unit effect"),
    ],
)
def test_formulas_that_are_refused(formula, cause):
    with pytest.raises(pf.PanelformError, match=cause):
        quick_fit(formula, DF, model="slcf")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"subset": "id < 3"}, "at least as many units"),
        ({"vcov": "~state", "n_folds": 31}, "state has 30 values"),
        ({"subset": "t == 1"}, "single period"),
        ({"score": "plugin"}, "Did you mean 'plug_in'"),
        ({"learner": "papers"}, "Did you mean 'paper'"),
        ({"learner": "mean"}, "predicts nothing"),
        ({"n_bootstrap": 1}, "no spread"),
        ({"n_bootstrap": 10**10}, "at most 1,000,000"),
        ({"vcov": pf.Conley("w", "noise", cutoff=100)}, "no Conley errors"),
        ({"vcov": pf.Bootstrap(draws=9), "n_bootstrap": 5}, "number once"),
        ({**PLUG_IN, "vcov": "robust"}, "cannot honour vcov='robust'"),
        ({**PLUG_IN, "vcov": "~id + t"}, "multi-way"),
        ({**PLUG_IN, "vcov": "~t"}, "several clusters"),
        ({**PLUG_IN, "ssc": "stata"}, "Leave ssc= out"),
        ({**PLUG_IN, "subset": "id < 9", "n_folds": 7, "learner": "linear"}, "each fold alone"),
    ],
)
def test_arguments_that_are_refused(arguments, cause):
    with pytest.raises(pf.PanelformError, match=cause):
        quick_fit(FORMULA, DF, **arguments)


@pytest.mark.parametrize("effects", ["fd", "within", "id", "id + t"])
def test_a_single_period(effects):
    with pytest.raises(pf.DataError, match="single period"):
        pf.fit(f"y ~ [x1 ~ z] + x2 | {effects}", pf.simulate.slcf_panel(n_periods=1))


def test_unusable_terms_are_named_and_the_data_is_left_alone():
    before = DF.copy()
    with pytest.warns(pf.PanelformWarning, match="Dropped from the fit"):
        result = quick_fit("y ~ [x1 ~ z + fixed] + x2 + I(2 * x2) | id", DF)
    assert set(result.dropped_terms) == {"fixed", "I(2 * x2)"}
    pd.testing.assert_series_equal(result.params, quick_fit(FORMULA, DF).params)
    pd.testing.assert_frame_equal(DF, before)


def test_a_binary_term_is_doubted_only_by_the_plug_in_score():
    binary = DF["x1"] > DF["x1"].median()
    df = DF.assign(x1=binary.astype(int), y=DF["y"] - DF["x1"] + binary)
    result = quick_fit(FORMULA, df)
    assert abs(result.params["x1"] - 1) < 3 * result.bse["x1"]
    with pytest.warns(pf.PanelformWarning, match="x1 is binary"):
        quick_fit(FORMULA, df, **PLUG_IN)


def test_a_lagged_outcome_is_doubted():
    with pytest.warns(pf.PanelformWarning, match="strictly exogenous"):
        quick_fit("y ~ [x1 ~ z] + x2 + lag(y) | id", DF)


def test_fewer_instruments_than_terms_is_noted():
    result = quick_fit("y ~ [x1 + I(x1^2) ~ z] + x2 | id", DF)
    assert "1 instrument for 2 endogenous terms" in result.notes[0]
    assert result.comparison.loc["within 2SLS"].isna().all(axis=None)
    with pytest.raises(pf.ModelError, match="one endogenous term"):
        result.anderson_rubin_set()


@pytest.mark.parametrize("a", [0, "5", float("nan"), True])
def test_the_design_needs_a_number(a):
    with pytest.raises(pf.ModelError, match="a= must be"):
        pf.simulate.slcf_panel(a)


@pytest.mark.parametrize("design", [pf.simulate.slcf_panel, pf.simulate.plpr_panel])
def test_a_simulated_panel_must_fit_in_memory(design):
    with pytest.raises(pf.DataError, match="GiB of memory"):
        design(n_units=10**12)
