"""Errors that cannot be trusted say so."""

import numpy as np
import pandas as pd
import pytest
from linear_cases import APPLIED, FULL, PANELS, close, fit

import panelform as pf

HOLED = PANELS["holed"]


def noise_panel(n_units, n_periods, seed=0):
    rng = np.random.default_rng(seed)
    unit, period = np.divmod(np.arange(n_units * n_periods), n_periods)
    data = pd.DataFrame({"id": unit, "t": period, "treated": unit % 2})
    data[["x", "y", "z"]] = rng.normal(size=(len(data), 3))
    return data


@pytest.mark.parametrize("panel", PANELS)
def test_an_indefinite_covariance_is_repaired_as_in_fixest(panel):
    with pytest.warns(pf.PanelformWarning, match="not positive semi-definite"):
        result = fit("y ~ x1 + factor(t) | id", panel, vcov="~id + t")
    close(result.bse, APPLIED[panel]["repaired"]["se"], rtol=1e-6)
    assert np.linalg.eigvalsh(result.cov_params())[0] > -1e-12


def test_it_is_found_behind_a_positive_diagonal_in_any_units():
    states = pf.datasets.load("castle")
    start = states["sid"].map(states.query("post == 1").groupby("sid")["year"].min())
    states["gap"] = (states["year"] - start + 1).fillna(-1)
    for outcome in ("I(l_homicide / 1e9)", "l_homicide"):
        with pytest.warns(pf.PanelformWarning, match="set to zero"):
            study = pf.fit(f"{outcome} ~ i(gap, ref=-1) | sid + year", states, vcov="~sid + year")
    assert study.bse["i(gap, ref=-1)[0]"] == pytest.approx(0.0395, abs=1e-4)  # fixest 0.14.2
    as_computed = study.with_vcov("~sid + year", ssc="plm")
    assert np.linalg.eigvalsh(as_computed.cov_params())[0] < 0
    assert any("leaves it so" in note for note in as_computed.notes)


def test_a_singular_covariance_is_not_called_indefinite():
    assert not any("definite" in n for n in fit("y ~ factor(t)", vcov="~state").notes)


@pytest.mark.parametrize(
    "terms",
    ["i(t, treated, ref=3)", "z:factor(t)", "I(treated * (t == 5))", "I(treated * (t != 5))"],
)
def test_driscoll_kraay_warns_of_period_specific_terms(terms):
    with pytest.warns(pf.PanelformWarning, match="Driscoll-Kraay errors are not valid for"):
        pf.fit(f"y ~ x + {terms} | id + t", noise_panel(40, 80), vcov="driscoll_kraay")


def test_period_dummies_get_a_note_and_lasting_terms_nothing():
    data = noise_panel(40, 30)
    assert "not valid" in pf.fit("y ~ x + factor(t) | id", data, vcov="driscoll_kraay").notes[-1]
    assert not pf.fit("y ~ x + I(treated * (t > 14)) | id + t", data, vcov="driscoll_kraay").notes


def test_a_term_that_rests_on_one_cluster_is_noted_however_it_is_coded():
    result = pf.fit("y ~ x + I(id != 7)", noise_panel(200, 10), vcov="~id")
    assert "I(id != 7) rests on single clusters" in result.notes[-1]


@pytest.mark.parametrize("effects", ["| state + year", "| year", "| state", ""])
def test_driscoll_kraay_takes_repeated_cross_sections(effects):
    data = noise_panel(30, 12).eval("year = 2000 + t").eval("state = id % 5").drop(columns="t")
    errors = pf.DriscollKraay(2)
    panel = pf.fit(f"y ~ x {effects}", data, index=("id", "year"), vcov=errors)
    close(pf.fit(f"y ~ x {effects}", data.drop(columns="id"), vcov=errors).bse, panel.bse)


@pytest.mark.parametrize("vcov", [pf.DriscollKraay(2), pf.NeweyWest(2)])
def test_lags_that_reach_no_row_are_warned_of(vcov):
    with pytest.warns(pf.PanelformWarning, match="little or no serial correlation"):
        result = pf.fit("y ~ x | id", noise_panel(10, 60), subset="t %% 3 == 0", vcov=vcov)
    close(result.bse, result.with_vcov(type(vcov)(0)).bse)


@pytest.mark.filterwarnings("ignore:The calendar of")
def test_newey_west_sees_units_that_skip_periods():
    with pytest.warns(pf.PanelformWarning, match="little or no serial correlation"):
        pf.fit("y ~ x | id", noise_panel(9, 30).query("t % 3 == id % 3"), vcov=pf.NeweyWest(2))


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ [d1 ~ z1] + d1:x1",
        "y ~ [d1 ~ z1] + I(d1^2)",
        "y ~ [exp(d1 / 9) ~ z1] + I(d1 > 0)",
        "y ~ [d1 ~ z1] + diff(d1)",
        "y ~ [lag(d1) ~ z1] + lag(d1):x1",
        "y ~ [d1 ~ z1 + z2:d1]",
    ],
)
def test_a_term_made_from_an_endogenous_one_is_warned_of(formula):
    with pytest.warns(pf.PanelformWarning, match="is made from the endogenous"):
        fit(f"{formula} | id")


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ [d1 + d1:x1 ~ z1 + z1:x1] + x1",
        "y ~ [d1 ~ z1 + lag(d1)] + lag(d1, 2)",
        "y ~ [I(d1 / w) ~ I(z1 / w)] + w",
        "y ~ [diff(d1) ~ lag(d1) + z1]",
    ],
)
def test_other_periods_and_shared_parts_are_not(formula):
    assert not any("made from" in note for note in fit(f"{formula} | id").notes)


@pytest.mark.parametrize("terms", ["x", "x + I(treated * y^2)"])
def test_a_first_stage_f_that_cannot_be_computed_says_so(terms):
    data = noise_panel(40, 12).eval("s = id % 10")
    text = " ".join(str(pf.fit(f"y ~ 1 | id + t | {terms} ~ factor(t):z", data, vcov="~s")).split())
    assert "cannot be computed" in text
    assert "instruments are weak" in text


def single_precision_ages(data):
    age = (2000.5 + data.t - (1960 + 0.37 * data.id)).astype("float32")
    return {"stored": age, "widened": age.astype(float), "printed": age.astype(str).astype(float)}


@pytest.mark.parametrize("form", ["stored", "widened", "printed"])
@pytest.mark.parametrize("rest", ["| id + t", "| fd + t", "| fd"])
def test_a_term_absorbed_up_to_single_precision_is_dropped(form, rest):
    data = HOLED.assign(age=single_precision_ages(HOLED)[form])
    with pytest.warns(pf.PanelformWarning, match="Dropped from the fit: age"):
        result = fit(f"y ~ x1 + age {rest}", data, weights="w")
    close(result.bse, fit(f"y ~ x1 {rest}", weights="w").bse)


def test_so_is_such_an_instrument():
    data = HOLED.assign(age=single_precision_ages(HOLED)["stored"])
    with pytest.raises(pf.ModelError, match="instrument age is absorbed"):
        fit("y ~ [d1 ~ age] | id + t", data)


def test_a_function_of_single_precision_data_is_warned_of():
    data = FULL.assign(sales=(np.exp(FULL.c) * 1.07**FULL.t).astype("float32"))
    with pytest.warns(pf.PanelformWarning, match="absorb log.sales. to six digits"):
        fit("y ~ x1 + log(sales) | id + t", data)


def test_small_true_variation_is_kept():
    data = HOLED.assign(far=1e8 + HOLED.x2, whole=(1.5e7 + (HOLED.x2 > 0)).astype("float32"))
    result = fit("y ~ far + whole | id + t", data)
    close(result.params, fit("y ~ x2 + I(x2 > 0) | id + t").params, rtol=1e-5)
