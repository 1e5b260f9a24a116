import numpy as np
import pandas as pd
import pytest
from linear_cases import FULL, PANELS, close, fit

import panelform as pf

HOLED = PANELS["holed"]
OLS = "y ~ x1 + x2"


@pytest.mark.parametrize(
    "effects", ["pooled", "id", "id + t", "id + state^t", "re", "re + t", "cre", "cre + t"]
)
def test_predictions_on_the_fitted_rows_are_the_fitted_values(effects):
    result = fit(f"y ~ x1 + log(w) | {effects}")
    close(result.fittedvalues + result.resid, HOLED.y)
    close(result.predict(HOLED[::-1]), result.fittedvalues[::-1])
    close(result.predict(), result.fittedvalues)


@pytest.mark.parametrize("effects", ["fd", "fd + t"])
def test_first_differences_predict_changes(effects):
    result = fit(f"{OLS} | {effects}")
    close(result.predict(HOLED).dropna(), result.fittedvalues)
    close(result.fittedvalues + result.resid, HOLED.groupby("id").y.diff()[result.resid.index])
    assert result.nobs + sum(result.dropped_rows.values()) == len(HOLED)


@pytest.mark.parametrize("periods", ["rows", "plm"])
def test_own_predictions_pair_the_rows_that_the_fit_paired(periods):
    data = HOLED.assign(y=HOLED.y.mask(HOLED.index == 3))
    result = fit(OLS + " | fd", data, periods=periods)
    close(result.predict(effects=False), result.fittedvalues)
    close(result.predict(data.dropna()).dropna(), result.fittedvalues)


@pytest.mark.parametrize("vcov", ["classical", "HC3", "CR2", "beck_katz"])
def test_effects_alone_are_a_fit(vcov):
    result = fit("y ~ 1 | id + t", weights="w", vcov=vcov)
    explicit = fit("y ~ factor(id) + factor(t)", weights="w")
    close(result.predict(FULL), explicit.predict(FULL))
    close([result.df_resid, result.aic], [explicit.df_resid, explicit.aic])
    assert result.tidy().empty
    assert "id (24), t (9)" in str(result)


def test_between_leaves_out_its_fixed_effects_when_asked():
    result = fit(OLS + " | between + state")
    close(result.predict(effects=False), HOLED.groupby("id")[["x1", "x2"]].mean() @ result.params)


def test_between_keeps_the_levels_that_the_means_identify():
    data = FULL.assign(period=FULL.t.rank(method="dense"), unit=pd.factorize(FULL.id)[0])
    data = data[data.period <= 3 + data.unit % 3]  # every unit has the first three periods
    result = fit(OLS + " | between + t", data)
    explicit = fit(OLS + " + I(period <= 3) + I(period == 4) + I(period == 5) - 1 | between", data)
    with pytest.warns(pf.PanelformWarning, match="NaN at 3 levels"):
        close(result.fixef(), [np.nan] * 3 + list(explicit.params[-2:]))
    with pytest.warns(pf.PanelformWarning, match="NaN in 72 rows"):
        close(result.predict(data), explicit.predict(data).where(data.period > 3))


def test_between_has_a_row_for_each_unit():
    result, means = fit(OLS + " | between"), HOLED.groupby("id").mean()
    pd.testing.assert_series_equal(result.fittedvalues + result.resid, means.y, check_names=False)
    close(result.predict(means), result.fittedvalues)


def test_effects_can_be_left_out_or_added():
    within, random = fit(OLS + " | id + t"), fit(OLS + " | re")
    effects = HOLED.id.map(within.fixef()) + HOLED.t.map(within.fixef("t"))
    close(within.predict(effects=False) + effects, within.fittedvalues)
    close(random.predict(HOLED, effects=True), random.fittedvalues + HOLED.id.map(random.ranef()))
    assert within.fixef("t").iloc[0] == 0


@pytest.mark.parametrize("effects", ["id", "id + t", "cre"])
def test_a_new_unit_has_no_prediction(effects):
    new = FULL.head(2).assign(id=[1, 999])
    with pytest.warns(pf.PanelformWarning, match="999") as raised:
        prediction = fit(f"{OLS} | {effects}").predict(new)
    assert prediction.isna().tolist() == [False, True]
    assert len(raised) == 1


def test_theta_and_the_components_are_reported():
    result = fit(OLS + " | re")
    idiosyncratic, unit = result.variance_components
    close(result.theta, 1 - (1 + HOLED.groupby("id").size() * unit / idiosyncratic) ** -0.5)
    assert f"{result.theta.min():.4f} to {result.theta.max():.4f}" in str(result)
    assert len(fit(OLS + " | re", effect="twoways").theta["t"]) == 9


def test_a_negative_variance_is_zero_and_noted():
    data = FULL.assign(y=FULL.y - FULL.groupby("id").y.transform("mean"))
    result = fit("y ~ x1 | re", data)
    close(result.params, fit("y ~ x1", data).params)
    assert any("set to zero" in note for note in result.notes)


@pytest.mark.parametrize(
    ("formula", "name", "reason"),
    [
        (OLS + " | re", "llf", "feasible GLS"),
        ("y ~ [d1 ~ z1]", "aic", "no likelihood"),
        (OLS, "rsquared_inclusive", "absorbs none"),
        ("y ~ 1", "fvalue", "no term beside"),
        (OLS + " | id", "theta", "no random effects"),
        ("c ~ x1", "rsquared_within", "does not vary within"),
    ],
)
def test_what_has_no_meaning_says_why(formula, name, reason):
    with pytest.raises(pf.ModelError, match=reason):
        getattr(fit(formula), name)


def test_the_summary_labels_each_r_squared():
    result = fit(OLS + " | id")
    assert f"{result.rsquared:.4f} within, {result.rsquared_inclusive:.4f} with the" in str(result)
    assert "R-squared" not in str(fit("y ~ [d1 ~ z1] | id"))


def test_a_lagged_outcome_gets_a_note_only_with_unit_effects():
    assert any("Nickell" in n and 'model="gmm"' in n for n in fit("y ~ lag(y) + x1 | id").notes)
    assert not fit("y ~ lag(y) + x1 | t").notes
    assert not fit("y ~ lag(x1) | id").notes


@pytest.mark.parametrize(
    ("formula", "options", "expected"),
    [
        (OLS + " | id + t", {}, 'model = "within", effect = "twoways")'),
        (OLS + " | id + t + state", {"vcov": "~state"}, "| id + t + state, data, vcov = ~state)"),
        (OLS + " - 1 | fd(id, t)", {}, 'x2 - 1, data, index = c("id", "t"), model = "fd")'),
        ("y ~ lag(x1) | t", {"index": ("id", "t")}, 'model = "within", effect = "time")'),
        ("y ~ x1 | cre", {"effect": "time"}, 'x1 + Between(x1, effect = "time"), data'),
        ("y ~ x1 | re + state^t", {"random_dfcor": 1}, "x1 + interaction(state, t), data"),
        ("np.log(y) ~ C(g) + bs(x, 4) | re", {}, "(log(y) ~ factor(g) + splines::bs(x, 4), data"),
        ("y ~ x1 + t | id", {"index": ("id", "t")}, "feols(y ~ x1 + t | id"),
        ("y ~ x1 | re", {"weights": "size", "weighting": "plm"}, "weights = size)"),
        ("y ~ [d1 ~ z1] + x1 | re", {"iv_method": "ec2sls"}, "plm(y ~ d1 + x1 | z1 + x1, data"),
    ],
)
def test_explain_names_the_r_call(formula, options, expected):
    assert expected in " ".join(str(pf.explain(formula, **options)).split())


@pytest.mark.parametrize("effects", ["pooled", "id + t", "fd", "fd + t", "between", "between + t"])
def test_a_first_stage_is_the_regression_on_the_instruments(effects):
    options = {"weights": "w", "vcov": "~state"}
    result = fit(f"y ~ x1 + [d1 + d2 ~ z1 + z2 + z3] | {effects}", **options)
    stage, direct = result.first_stages["d2"], fit(f"d2 ~ x1 + z1 + z2 + z3 | {effects}", **options)
    pd.testing.assert_frame_equal(stage.tidy(), direct.tidy())
    close(stage.fittedvalues, direct.fittedvalues)
    close([stage.rsquared, stage.rsquared_overall], [direct.rsquared, direct.rsquared_overall])
    close(result.first_stage_f("d2").statistic, direct.f_test("z1, z2, z3").statistic)
    assert stage.model.endog_names == "d2"


@pytest.mark.parametrize("method", ["g2sls", "ec2sls"])
def test_random_effects_have_first_stages(method):
    result = fit("y ~ x1 + [d1 ~ z1] | re", iv_method=method)
    stage = result.first_stages["d1"]
    excluded = ", ".join(name for name in stage.names if name not in ("Intercept", "x1"))
    close(result.first_stage_f().statistic, stage.f_test(excluded).statistic)
    close(
        stage.fittedvalues + stage.resid,
        stage.transformed_data().d1 if method == "ec2sls" else HOLED.d1,
    )
    assert "First stage for d1" in str(stage)


def test_conditional_f_sees_instruments_that_cannot_tell_terms_apart():
    data = HOLED.assign(twin=HOLED.d1 + HOLED.x2)
    result = fit("y ~ [d1 + twin ~ z1 + z2] | id", data)
    assert result.first_stage_f("twin").statistic > 10
    conditional = result.first_stage_f("twin", conditional=True)
    rest = data.assign(rest=fit("twin ~ [d1 ~ z1 + z2] | id", data).resid)
    close(conditional.statistic, 2 * fit("rest ~ z1 + z2 | id", rest).fvalue)
    assert any("weak" in note for note in result.notes)


@pytest.mark.parametrize("vcov", ["classical", "HC3", "cluster", "driscoll_kraay"])
@pytest.mark.parametrize("instruments", ["z1", "z1 + z2", "z3", "z3 + x2", "z1 + I(y + z2)"])
def test_the_anderson_rubin_set_is_where_the_test_accepts(instruments, vcov):
    result = fit(f"y ~ [d1 ~ {instruments}] + x1 | id", vcov=vcov)
    intervals = result.anderson_rubin_set(0.1)
    for end in filter(np.isfinite, np.ravel(intervals)):
        close(result.anderson_rubin(end).pvalue, 0.1, rtol=1e-6)
    for value in (-1e4, -3, 0, 0.3, 1, 3, 1e4):
        inside = any(low <= value <= high for low, high in intervals)
        assert inside == (result.anderson_rubin(value).pvalue > 0.1)


def test_weak_instruments_give_an_unbounded_set():
    intervals = fit("y ~ [d1 ~ z3] + x1 | id").anderson_rubin_set()
    assert (intervals[0][0], intervals[-1][1]) == (-np.inf, np.inf)


def test_classical_wu_hausman_is_the_control_function_f():
    data = HOLED.assign(v=fit("d1 ~ z1 + z2 + x1 | id").resid)
    expected = fit("y ~ d1 + x1 + v | id", data).f_test("v")
    found = fit("y ~ [d1 ~ z1 + z2] + x1 | id").wu_hausman()
    close([found.statistic, found.pvalue], [expected.statistic, expected.pvalue])


def test_sargan_counts_the_rows_that_the_effects_leave():
    absorbed = fit("y ~ [d1 ~ z1 + z2] | id").sargan().statistic
    explicit = fit("y ~ [d1 ~ z1 + z2] + factor(id)").sargan().statistic
    close(absorbed, explicit * (len(HOLED) - 24) / len(HOLED))


@pytest.mark.parametrize("vcov", ["classical", "robust", "cluster", "~state", "newey_west"])
def test_the_overall_intercept_leaves_the_slopes_alone(vcov):
    result = fit(OLS + " | id + t", weights="w", vcov=vcov)
    widened = result.with_intercept().with_vcov(vcov)
    close(widened.bse[1:], result.bse)
    effects = HOLED.id.map(result.fixef()) + HOLED.t.map(result.fixef("t"))
    close(widened.params["Intercept"], np.average(effects, weights=HOLED.w))


def test_the_overall_intercept_leaves_the_rest_of_the_fit_alone():
    result = fit("y ~ [d1 ~ z1 + z2] + x1 | id", ssc="stata")
    widened = result.with_intercept()
    close(widened.bse[1:], result.bse)
    close(widened.sargan().statistic, result.sargan().statistic)
    for name in ("rsquared_within", "rsquared_between", "rsquared_overall", "fittedvalues"):
        close(getattr(widened, name), getattr(result, name), name)
    close(widened.predict(HOLED, effects=True), result.fittedvalues)
    at_the_average = HOLED[["d1", "x1"]] @ result.params + widened.params["Intercept"]
    close(widened.predict(HOLED[["d1", "x1"]]), at_the_average)
    close(widened.predict(), at_the_average)
    close(widened.fixef() + widened.params["Intercept"], result.fixef())


def test_an_exact_fit_is_noted():
    assert "exact up to rounding" in fit("I(x1 / 3 + c) ~ x1 + x2 | id").notes[0]


def test_redundant_mundlak_means_are_listed_without_a_warning():
    assert list(fit("y ~ x1 + t | cre", "balanced").dropped_terms) == ["mean(t)"]


def test_one_treated_cluster_is_noted():
    texas = pf.datasets.load("texas")
    for last, noted in [(48, True), (49, False)]:
        data = texas.assign(law=texas.statefip.between(48, last) & (texas.year >= 1993))
        result = pf.fit("bmprison ~ law + ur | statefip + year", data)
        assert not result.notes
        notes = " ".join(result.with_vcov("cluster").notes)
        assert ("Only one statefip has a value other than zero of law," in notes) == noted


@pytest.mark.parametrize(
    "term", ["`my x`", "I(x // 2)", "I(x > 0 and z > 0)", "np.square(x)", "diff(x, k=2)", "t"]
)
def test_explain_gives_no_r_call_that_would_stop_or_differ(term):
    assert not pf.explain(f"y ~ {term} | re(id, t)").plan.r_call
