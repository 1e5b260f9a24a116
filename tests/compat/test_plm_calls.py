"""plm's grammar and index, what the layer refuses, and its warnings where plm is wrong."""

import pickle
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from plm_cases import random_panel

import panelform as pf
from panelform.compat import plm as r

FORM = "inv ~ value + capital"
GRUNFELD = pf.datasets.load("grunfeld")
HOLED = random_panel("holed", 0)
FE, RE, POOLED, FD, BETWEEN = (
    r.plm(FORM, GRUNFELD, model=model) for model in ("within", "random", "pooling", "fd", "between")
)


def test_a_dot_in_the_instruments_is_the_terms_and_their_order_is_kept():
    short = r.plm("y ~ x1 + w + x2 | . - x1 - x2 + z1 + z2", HOLED)
    assert short.names == ("x1", "w", "x2")
    assert short.params.equals(r.plm("y ~ x1 + w + x2 | w + z1 + z2", HOLED).params)
    native = pf.fit("y ~ [x1 + x2 ~ z1 + z2] + w | id", HOLED, "iv").params
    assert short.params.to_dict() == pytest.approx(native.to_dict())


def test_every_way_to_give_the_index_agrees():
    reordered = GRUNFELD[["inv", "value", "capital", "year", "firm"]]
    fits = [
        r.plm(FORM, reordered, index=["firm", "year"], model="fd"),
        r.plm(FORM, reordered, index="firm", model="fd"),
        r.plm(FORM, reordered, index=10, model="fd"),
        r.plm(FORM, reordered.set_index(["firm", "year"]), model="fd"),
        r.plm(FORM, r.pdata_frame(GRUNFELD[::-1], drop_index=True), model="fd"),
        r.plm(FORM, "grunfeld", model="fd"),
    ]
    for fit in fits:
        assert fit.params.to_numpy() == pytest.approx(FD.params.to_numpy())
    assert list(reordered.columns) == ["inv", "value", "capital", "year", "firm"]


def test_pdata_frame_sorts_a_copy():
    data = GRUNFELD[::-1].assign(same=1.0, word="a", ratio=np.inf)
    with pytest.warns(pf.PanelformWarning, match="constant|empty"):
        frame = r.pdata_frame(data, replace_non_finite=True, drop_const_series=True)
    assert frame.index[0] == (1, 1935)
    assert list(frame.columns) == list(GRUNFELD.columns)
    assert np.isinf(data["ratio"]).all()
    with pytest.warns(pf.PanelformWarning, match=r"repeats \(1, 1935\)"):
        r.pdata_frame(pd.concat([GRUNFELD, GRUNFELD[:1]]))


def test_differences_go_by_row_and_lags_by_period():
    holed = GRUNFELD.drop(index=5)
    assert r.plm(FORM, holed, model="fd").nobs == 189
    assert r.plm("inv ~ lag(value)", holed, model="pooling").nobs == 188
    five_yearly = holed.assign(year=holed["year"] * 5)
    assert r.plm("inv ~ lag(value, 5)", five_yearly, model="fd").params.to_numpy() == pytest.approx(
        r.plm("inv ~ lag(value)", holed, model="fd").params.to_numpy()
    )


def test_periods_with_no_time_order_go_as_they_sort():
    lettered = GRUNFELD.assign(year=[chr(year - 1935 + ord("a")) for year in GRUNFELD["year"]])
    assert r.plm(FORM, lettered[::-1], model="fd").params.to_numpy() == pytest.approx(FD.params)


def test_update_speaks_plm_and_survives_pickling():
    again = pickle.loads(pickle.dumps(FE))
    assert again.update(model="random").params.equals(RE.params)
    assert r.update(FE, "log(.) ~ . - capital").formula == "log(inv) ~ value | firm"
    assert FE.update(vcov="cluster").bse["value"] == pytest.approx(0.0143421, abs=1e-7)
    iv = r.update(r.plm("y ~ x1 + w | w + z1", HOLED), ". ~ . | . + z2")
    assert iv.params.equals(r.plm("y ~ x1 + w | w + z1 + z2", HOLED).params)


def test_update_keeps_the_covariance_that_was_chosen():
    expected = r.plm("inv ~ value", GRUNFELD).with_vcov("cluster")
    assert FE.with_vcov("cluster").update(". ~ . - capital").bse.equals(expected.bse)


def test_update_of_a_dot_leaves_the_index_out():
    assert r.pmg("inv ~ .", GRUNFELD).update(". ~ . - capital").names == ("Intercept", "value")


def test_a_group_given_by_name_is_neither_the_unit_nor_the_period():
    grouped = GRUNFELD.assign(g=GRUNFELD["firm"] % 3)
    for index in ({"group": "g"}, {"id": "firm", "group": "g"}):
        assert r.pdim(grouped, index).nT == (10, 20, 200)


def test_as_numeric_renumbers_the_index_and_no_column_that_looks_like_it():
    data = GRUNFELD.assign(year=GRUNFELD["year"] - 1935, big=(GRUNFELD["value"] > 1000) * 1)
    found = r.plm("inv ~ as.numeric(year) + as.numeric(big)", data, model="pooling").params
    assert found.to_numpy() == pytest.approx(pf.fit("inv ~ I(year + 1) + big", data).params)


def test_dotted_names_and_abbreviations_are_read():
    fit = r.plm(FORM, GRUNFELD, model="rand", **{"random.method": "amemiya"})
    assert fit.params.equals(RE.update(random_method="amemiya").params)


def test_residuals_line_up_with_the_callers_rows():
    shuffled = GRUNFELD.sample(frac=1, random_state=0)
    found = r.residuals(r.plm(FORM, shuffled, model="random"))
    assert found.index.equals(shuffled.index)
    assert found.sort_index().to_numpy() == pytest.approx(r.residuals(RE).to_numpy())
    assert found @ found == pytest.approx(RE.ssr)


def test_the_printouts_read_as_in_r():
    assert (
        repr(r.pdim(pf.datasets.load("empluk"))) == "Unbalanced Panel: n = 140, T = 7-9, N = 1031"
    )
    assert "theta: 0.8612" in repr(r.ercomp(RE))
    assert "0.0143" in str(r.summary(FE, vcov=r.vcovHC))
    table = r.summary(r.fixef(FE))
    assert table.loc[1].to_numpy() == pytest.approx([-70.2967, 49.7080, -1.4142, 0.15896], abs=1e-4)


def test_the_tests_take_native_fits_too():
    native = pf.fit(f"{FORM} | firm", GRUNFELD)
    assert r.vcovHC(native).equals(r.vcovHC(FE))
    assert r.pwartest(native).statistic == r.pwartest(FE).statistic


def test_a_column_of_a_pdata_frame_is_tested_for_dependence():
    wide = GRUNFELD.pivot(index="year", columns="firm", values="inv").corr().to_numpy()
    found = r.pcdtest(r.pdata_frame(GRUNFELD)["inv"], test="rho")
    assert found.statistic == pytest.approx(wide[np.triu_indices(10, 1)].mean())


def test_a_negative_hausman_statistic_is_plms_absolute_value_with_a_warning():
    data = pd.DataFrame({"id": np.repeat(range(4), 2), "t": [0, 1] * 4})
    data = data.assign(x=[0, 1, 1, 2, 2, 3, 3, 4], y=[0, 0, 3, 4, 6, 6, 9, 8])
    with pytest.warns(pf.PanelformWarning, match="not positive definite.*absolute value"):
        assert r.phtest("y ~ x", data).statistic == pytest.approx(147)


def two_way_random():
    with pytest.warns(pf.PanelformWarning, match="leaves the idiosyncratic variance out"):
        return r.plm("y ~ x1", HOLED, model="random", effect="twoways")


def test_the_way_out_of_plms_two_way_errors_is_the_native_fit():
    native = pf.fit("y ~ x1 | re", HOLED, effect="twoways")
    fit = two_way_random()
    assert "idiosyncratic variance" in fit.notes[-1]
    assert fit.with_vcov("classical").bse.to_numpy() == pytest.approx(native.bse.to_numpy())


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: r.plm("y ~ x1", HOLED, weights="v"), "not weighted least squares"),
        (lambda: r.vcovHC(two_way_random()), "untransformed terms"),
        (lambda: r.ranef(two_way_random()), "not the best linear"),
        (lambda: r.fixef(r.plm("y ~ x1", HOLED, effect="twoways")), "dummy regression"),
        (lambda: r.vcovHC(FD, type="HC1"), "before differencing"),
        (lambda: r.vcovBK(r.plm(FORM, GRUNFELD[1:])), "wrong periods"),
        (lambda: r.phtest("y ~ x1", HOLED, method="aux"), "transform the intercept"),
        (lambda: r.phtest("y ~ s + x1", HOLED, method="aux"), "wrong coefficients|intercept"),
        (lambda: r.pwartest("y ~ x1", HOLED), "right value"),
        (lambda: r.pbsytest("y ~ x1", HOLED), "rejects too often"),
        (lambda: r.pbgtest(r.plm("log(emp) ~ log(wage)", "empluk")), "demeaning"),
        (lambda: r.plm(FORM, pd.concat([GRUNFELD] * 2)), "duplicate pairs"),
        (lambda: r.plm("inv ~ as.numeric(year) - 1", GRUNFELD, model="fd"), "are constant"),
        (lambda: r.plm("y ~ x1 + I(x1 + s)", HOLED, model="random"), "collinear within"),
        (lambda: r.vcovDC(FE, maxlag=4), "ignores maxlag"),
        (lambda: r.plm("y ~ x1 | x1 + x2", HOLED), "none is instrumented"),
        (lambda: r.plm("y ~ x1:big", HOLED.assign(big=HOLED["w"] > 0)), "factor.big."),
        (lambda: r.plm("y ~ I(w > 0) - 1", HOLED, model="pooling"), "a dummy for FALSE"),
        (lambda: r.plm("y ~ lag(factor(g))", HOLED), "shifts nothing"),
    ],
)
def test_where_plm_is_wrong_a_warning_says_so(call, message):
    with pytest.warns(pf.PanelformWarning, match=message):
        call()


@pytest.mark.parametrize("factor", ["factor(firm)", "label"])
def test_a_logical_after_a_factor_is_one_column_in_r_too(factor):
    data = GRUNFELD.assign(label="f" + GRUNFELD["firm"].astype(str))
    assert not r.plm(f"inv ~ {factor} + I(value > 900) - 1", data, model="pooling").notes


def test_update_warns_of_chosen_errors_that_the_new_fit_cannot_have():
    with pytest.warns(pf.PanelformWarning, match="its own errors"):
        between = r.update(FE.with_vcov("driscoll_kraay"), model="between")
    assert between.bse.equals(r.update(FE, model="between").bse)


def test_a_dot_among_pgmms_plain_instruments_is_the_terms():
    start = "emp ~ lag(emp) + wage | lag(emp, 2:3) | "
    dotted, spelt = (r.pgmm(start + plain, "empluk") for plain in (". - lag(emp)", "wage"))
    assert r.update(dotted, "log(.) ~ .").params.equals(r.update(spelt, "log(.) ~ .").params)
    assert "gmm(emp, 2:3)] + wage" in pf.translate(f"pgmm({start}. - lag(emp), d)")


def test_weights_with_nested_effects_are_not_as_in_r():
    options = {"model": "random", "effect": "nested", "index": ["state", "year", "region"]}
    with pytest.warns(pf.PanelformWarning, match="weighted throughout"):
        r.plm("log(gsp) ~ log(pc)", "produc", weights="unemp", **options)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: r.plm(FORM, GRUNFELD, modle="fd"), "Did you mean 'model'"),
        (lambda: r.plm(FORM, GRUNFELD, model="fixed"), "model= must be one of"),
        (lambda: r.plm(FORM), "data"),
        (lambda: r.plm(GRUNFELD, FORM), "data= takes|cannot|file"),
        (lambda: r.plm(FORM, GRUNFELD, index=["frim", "year"]), "Did you mean 'firm'"),
        (lambda: r.plm(FORM, GRUNFELD, index=7), "do not divide"),
        (lambda: r.plm(FORM, GRUNFELD, model="fd", effect="twoways"), "factor.year."),
        (lambda: r.plm(FORM, GRUNFELD, model="random", effect="nested"), "needs the group"),
        (lambda: r.plm("inv ~ value + capital | capital", GRUNFELD), "Too few instruments"),
        (lambda: r.plm("inv ~ value | firm", GRUNFELD), "absorbed|effect="),
        (lambda: r.plm("inv ~ [value ~ capital]", GRUNFELD), "after a bar"),
        (lambda: r.plm("inv ~ value - 1 | capital", GRUNFELD, model="fd"), "both parts"),
        (lambda: r.plm(FORM, GRUNFELD, weights=-GRUNFELD["value"]), "not negative"),
        (lambda: r.plm(FORM, pd.concat([GRUNFELD] * 2), model="fd"), "duplicate"),
        (lambda: r.pdim(pd.concat([GRUNFELD] * 2)), "duplicate"),
        (lambda: r.fixef(RE), "model='within'; received a random fit"),
        (lambda: r.fixef(FE, "time"), "effect= must be one of 'individual'"),
        (lambda: r.ranef(FE), "model='random'"),
        (lambda: r.ercomp(FE), "model='random'"),
        (lambda: r.vcovHC(BETWEEN), "received a between fit"),
        (lambda: r.vcovHC(GRUNFELD), "takes a fit"),
        (lambda: r.vcovHC(r.plm(FORM, GRUNFELD[:20])), "at least 2"),
        (lambda: r.vcovSCC(FE, maxlag=20), "below the 20 periods"),
        (lambda: r.vcovNW(FE, lags=2), "no argument lags="),
        (lambda: r.coeftest(FE, np.eye(3)), "2 coefficients"),
        (lambda: r.phtest(FE), "two fits"),
        (lambda: r.phtest(FE, FE), "two different estimators"),
        (lambda: r.phtest(FE, RE, vcov=r.vcovHC), "aux"),
        (lambda: r.pFtest(POOLED, FE), "needs a within fit"),
        (lambda: r.plmtest(POOLED, type="ghm"), "twoways"),
        (lambda: r.pwtest(FE), "model='pooling'"),
        (lambda: r.pbsytest(FE), "model='pooling'"),
        (lambda: r.pbltest(FE), "model='random'"),
        (lambda: r.pwartest(POOLED), "needs a within fit"),
        (lambda: r.pwfdtest(FE), "needs a first-difference fit"),
        (lambda: r.pbgtest(FORM), "needs data="),
        (lambda: r.pcdtest(FORM, GRUNFELD, test="bcsclm"), "within"),
    ],
)
def test_bad_calls_name_the_cause(call, message):
    with pytest.raises(pf.PanelformError, match=message):
        call()


def test_the_layer_imports_only_the_public_interface():
    imported = {
        module
        for path in Path(r.__file__).parent.glob("*.py")
        for module in re.findall(r"(?:from|import) panelform\.([\w.]+)", path.read_text())
        if not module.startswith("compat.")
    }
    assert imported <= {"errors", "formula", "diagnostics"}


def test_the_native_covariances_of_the_migration_page_are_plms():
    pairs = {
        "cluster": r.vcovHC(FE),
        "HC0": r.vcovHC(FE, method="white1"),
        "~firm + year": r.vcovDC(FE),
        "driscoll_kraay": r.vcovSCC(FE),
        "newey_west": r.vcovNW(FE),
        pf.BeckKatz(by="unit"): r.vcovBK(FE),
        "beck_katz": r.vcovBK(FE, cluster="time"),
    }
    native = pf.fit(f"{FORM} | firm", GRUNFELD)
    for vcov, expected in pairs.items():
        found = native.with_vcov(vcov, ssc="plm").cov_params()
        assert found.to_numpy() == pytest.approx(expected.to_numpy()), vcov


def test_the_migration_page_accounts_for_every_export_of_plm():
    page = (Path(__file__).parents[2] / "docs" / "migration" / "plm.md").read_text()
    offered, missing = page.split("## What is missing")
    exports = (Path(__file__).parents[1] / "reference" / "plm_exports.txt").read_text().split()
    for name in exports:
        section = offered if name.replace(".", "_") in r.__all__ else missing
        assert re.search(rf"`{re.escape(name)}[`(]", section), name
