"""Hausman-Taylor, general FGLS and heterogeneous slopes, as `pf.fit` has them."""

import numpy as np
import pandas as pd
import pytest
from dynamic_cases import REFERENCE, dynamic_panel, expected, panel, quiet

import panelform as pf

STATES = "log(gsp) ~ log(pcap) + log(pc) + log(emp) + unemp"
WAGES = (
    "lwage ~ wks + south + smsa + married + exp + I(exp^2) + bluecol + ind + union + sex + black"
    " + ed | re"
)
CORRELATED = ["wks", "married", "union", "exp", "I(exp ^ 2)", "ed"]
RANDOM = {"model": "random", "random.method": "ht"}
SHORT = dynamic_panel(100, 5).eval("size = id % 7")
LONG = dynamic_panel(20, 25, holes=0.1).eval("size = id % 7")


def assert_as_in_r(result, in_r, part=slice(None)):
    np.testing.assert_allclose(result.params, in_r["coef"][part], rtol=1e-5)
    np.testing.assert_allclose(result.bse, in_r["se"][part], rtol=1e-5)


@pytest.mark.parametrize(("method", "in_plm"), [("ht", "baltagi"), ("am", "am"), ("bms", "bms")])
def test_hausman_taylor_equals_plm_on_a_balanced_panel(method, in_plm):
    result = pf.fit(WAGES, "wages", "hausman_taylor", correlated=CORRELATED, iv_method=method)
    assert_as_in_r(result, expected("plm", "wages", **RANDOM, **{"inst.method": in_plm}))
    assert result.sargan().df == {"ht": 3, "am": 27, "bms": 46}[method]
    np.testing.assert_allclose(result.predict(panel("wages")), result.fittedvalues)


def test_exactly_identified_hausman_taylor_has_the_within_slopes():
    data = panel("wages/ragged")
    result = pf.fit("lwage ~ wks + ind + ed", data, "hausman_taylor", correlated=["wks", "ed"])
    within = pf.fit("lwage ~ wks + ind | id", data)
    np.testing.assert_allclose(result.params[["wks", "ind"]], within.params)
    assert result.theta.nunique() == data.groupby("id").size().nunique() > 1
    with pytest.raises(pf.ModelError, match="exactly identified"):
        pf.diagnostics.overidentification(result)


def test_hausman_taylor_with_period_effects_equals_their_dummies():
    """Experience rises by one a year, so only its differences between people identify it."""
    terms, options = "lwage ~ wks + ind + south + exp + ed", {"correlated": ["wks", "ed"]}
    listed = pf.fit(f"{terms} | re + year", "wages", "hausman_taylor", **options)
    typed = pf.fit(f"{terms} + factor(year)", "wages", "hausman_taylor", **options)
    np.testing.assert_allclose(listed.params, typed.params[listed.params.index], rtol=1e-7)
    np.testing.assert_allclose(listed.bse, typed.bse[listed.params.index], rtol=1e-7)


@pytest.mark.parametrize(
    ("effects", "model"), [("", "pooling"), ("| state", "within"), ("| fd", "fd")]
)
def test_fgls_equals_plm_on_a_balanced_panel(effects, model):
    result = pf.fit(f"{STATES} {effects}", "produc", "fgls")
    assert_as_in_r(result, expected("pggls", "produc", model=model))
    assert "too small" in result.notes[-1]


def test_unbalanced_within_fgls_equals_gls_under_the_likelihood_of_nlme():
    data = panel("wages/ragged").query("id <= 200 and year <= 1980")
    result = pf.fit("lwage ~ wks + I(exp^2) | id", data, "fgls")
    np.testing.assert_allclose(result.params, REFERENCE["fgls_within"]["coef"], rtol=1e-4)
    np.testing.assert_allclose(result.bse, REFERENCE["fgls_within"]["se"], rtol=1e-4)


def test_pooled_fgls_is_gls_under_its_own_sigma():
    result = pf.fit("log(emp) ~ log(wage)", "empluk", "fgls", vcov="cluster")
    assert "not positive" in result.notes[0]
    assert np.linalg.eigvalsh(result.sigma)[0] > 0
    parts = []
    for _, firm in panel("empluk").groupby("firm"):
        columns = np.column_stack([np.ones(len(firm)), np.log(firm[["wage", "emp"]])])
        block = result.sigma.loc[firm.year, firm.year]
        parts.append(columns[:, :2].T @ np.linalg.solve(block, columns))
    bread = np.linalg.inv(sum(parts)[:, :2])
    np.testing.assert_allclose(result.params, bread @ sum(parts)[:, 2])
    scores = np.array(parts) @ [*-result.params, 1] @ bread
    np.testing.assert_allclose(result.cov_params(), scores.T @ scores)


def test_nearly_singular_pairwise_averages_do_not_weight_the_fit():
    rng = np.random.default_rng(2)
    data = SHORT.assign(y=SHORT.z + 3 * rng.normal(size=100)[SHORT.id] + rng.normal(size=500))
    data = data[rng.random(500) > 0.15]
    result = pf.fit("y ~ z", data, "fgls")
    assert "nearly singular" in result.notes[0]
    assert result.bse["z"] == pytest.approx(pf.fit("y ~ z | re", data).bse["z"], rel=0.1)


def test_a_slowly_converging_covariance_is_not_called_singular():
    assert "likelihood" in pf.fit("emp ~ wage + capital | firm", "empluk", "fgls").notes[0]


@pytest.mark.parametrize(
    ("model", "bar", "data"),
    [("fgls", "| id", SHORT), ("hausman_taylor", "| re", SHORT), ("mean_group", "", LONG)],
)
def test_a_lagged_outcome_gets_a_note(model, bar, data):
    for lagged, wanted in (("y", True), ("x", False)):
        notes = pf.fit(f"y ~ lag({lagged}) + x {bar}", data, model, index=("id", "t")).notes
        assert any("is a lag of the outcome" in note for note in notes) == wanted


def test_differences_across_holes_lose_their_period_effects():
    data = dynamic_panel(3, 60, holes=0.05)
    found, wanted = (
        pf.fit("y ~ x | fd + t", frame, "fgls", effect="time", periods="rows")
        for frame in (data.assign(y=data.y + 5 * np.cos(data.t)), data)
    )
    np.testing.assert_allclose(found.params, wanted.params)


@pytest.mark.parametrize(
    ("model", "effects"), [("mean_group", "id + t"), ("mean_group", "id + size"), ("cce", "id")]
)
def test_units_own_trends_change_no_slope_on_an_unbalanced_panel(model, effects):
    own = np.cos(LONG.id) * LONG.t
    found, wanted = (
        pf.fit(f"y ~ x | {effects}", frame, model, index=("id", "t"), trend=True)
        for frame in (LONG.assign(y=LONG.y + own, x=LONG.x - own), LONG)
    )
    assert found.tvalues["x"] == pytest.approx(wanted.tvalues["x"])


def test_a_term_that_the_effects_wipe_out_is_dropped_though_it_is_zero_in_some_units():
    with pytest.warns(pf.PanelformWarning, match="Dropped from the fit: size"):
        result = pf.fit("y ~ x + size | id + t", LONG, "mean_group")
    np.testing.assert_allclose(result.params, pf.fit("y ~ x | id + t", LONG, "mean_group").params)


@pytest.mark.parametrize(
    ("model", "formula", "options", "expected"),
    [
        ("cce", "y ~ x", {"convention": "plm"}, 'pcce(y ~ x, data, index = c("id", "t"))'),
        ("mean_group", "y ~ x", {}, 'pmg(y ~ x, data, index = c("id", "t"))'),
        ("mean_group", "y ~ x | t", {"convention": "plm"}, 'c("id", "t"), model = "dmg")'),
        ("fgls", "y ~ x | id", {}, 'need convention="plm" to match'),
        ("gmm", "y ~ [x ~ gmm(y, 2) + gmm(x, 2, collapse=TRUE)] | fd", {}, 'c("x" = TRUE))'),
        ("hausman_taylor", "y ~ x | re", {"iv_method": "am", "convention": "plm"}, "third digit"),
        ("mean_group", "y ~ x | size", {}, ""),
        ("gmm", "y ~ [x ~ gmm(x, 2:3)] | fd + size", {}, ""),
        ("gmm", "y ~ [x ~ gmm(x, 2:3)] | fd", {"lost_periods": 3}, "lost.ts = 3)"),
        ("gmm", "y ~ [x ~ gmm(x, 2:3)] | fd", {"system": True}, "have no intercept"),
    ],
)
def test_explain_shows_only_an_r_call_of_the_same_model(model, formula, options, expected):
    call = pf.explain(formula, SHORT, model, index=("id", "t"), **options).plan.r_call
    assert call.endswith(expected) if expected else not call


def test_heterogeneous_slopes_equal_plm_on_a_balanced_panel():
    def fit(model, effects="", **options):
        return pf.fit(f"{STATES} {effects}", "produc", model, **options)

    assert_as_in_r(fit("mean_group", trend=True), expected("pmg", "produc", model="mg", trend=True))
    in_r = expected("pmg", "produc", model="dmg", trend=False)
    assert_as_in_r(fit("mean_group", "| state + year"), in_r, slice(1, None))
    assert_as_in_r(fit("cce", report="all"), expected("pmg", "produc", model="cmg", trend=False))
    assert_as_in_r(fit("cce", pooled=True), expected("pcce", "produc", model="p", trend=False))
    assert_as_in_r(fit("swamy"), expected("pvcm", "produc", model="random"))


def test_each_units_fit_is_least_squares_with_a_calendar_trend():
    result = pf.fit("y ~ x", LONG, "mean_group", trend=True, report="separate")
    own = pf.fit("y ~ x + t", LONG[LONG.id == 3])
    np.testing.assert_allclose(result.tidy().loc[3].iloc[1:], own.tidy().iloc[1:])
    np.testing.assert_allclose(
        result.cov_params().loc[3].iloc[1:, 1:], own.cov_params().iloc[1:, 1:]
    )
    np.testing.assert_allclose(result.mean_group.params, result.params.mean())


def test_swamys_predictions_average_to_the_mean_and_his_test_is_a_weighted_fit():
    result = pf.fit("y ~ x", LONG, "swamy")
    np.testing.assert_allclose(result.ranef().mean(), 0, atol=1e-10)
    variances = LONG.groupby("id")[["y", "x"]].apply(
        lambda u: pf.fit("y ~ x", u).ssr / (len(u) - 2)
    )
    pooled = pf.fit("y ~ x", LONG, weights=1 / LONG.id.map(variances))
    assert result.constancy_test().statistic == pytest.approx(pooled.ssr - (len(LONG) - 40))
    assert result.constancy_test().df == 38


@pytest.mark.parametrize("model", ["mean_group", "cce", "swamy"])
def test_units_and_terms_without_a_regression_are_counted(model):
    data = LONG[(LONG.id > 0) | (LONG.t < 3)].assign(z=lambda f: f.z * (f.id != 1))
    with pytest.warns(pf.PanelformWarning) as caught:
        result = pf.fit("y ~ x + z + size", data, model)
    assert len(caught) == 3
    assert list(result.dropped_terms) == ["size"]
    assert list(result.unit_params.index) == list(range(2, 20))
    assert result.nobs + sum(result.dropped_rows.values()) == len(data)


@pytest.mark.parametrize(
    ("model", "formula", "options"),
    [
        ("cce", "y ~ x + z", {"pooled": True, "trend": True}),
        ("swamy", "y ~ x + z", {}),
        ("fgls", "y ~ x + z | id + t", {}),
        ("hausman_taylor", "y ~ x + z + size", {"correlated": "x", "iv_method": "am"}),
    ],
)
def test_units_of_measurement_change_nothing(model, formula, options):
    data = LONG if model in ("cce", "swamy") else SHORT.drop(range(0, 500, 17))
    scaled = data.assign(x=data.x * 1e8, z=data.z * 1e-8, y=data.y * 1e-4)
    found, wanted = (pf.fit(formula, frame, model, **options) for frame in (scaled, data))
    np.testing.assert_allclose(found.tvalues, wanted.tvalues, rtol=1e-6)


@pytest.mark.parametrize(
    ("model", "formula", "data", "options", "words"),
    [
        (
            "hausman_taylor",
            "y ~ x + size",
            SHORT,
            {"correlated": ["x", "size"]},
            "size is not ident",
        ),
        ("hausman_taylor", "y ~ x + size", SHORT, {"correlated": "sise"}, "Did you mean 'size'"),
        ("hausman_taylor", "y ~ x | id", SHORT, {}, "as random"),
        ("hausman_taylor", "y ~ x + z", LONG, {"iv_method": "am"}, "more units"),
        ("fgls", "y ~ x", LONG, {}, "singular"),
        ("fgls", "y ~ x | id", SHORT.query("t < 5 or id < 2"), {}, "such as t 5"),
        ("fgls", "y ~ x", pd.concat([SHORT, SHORT[:1]]), {}, "duplicate"),
        ("fgls", "y ~ x", SHORT, {"convention": "R"}, "convention="),
        ("mean_group", "y ~ x + z", SHORT.query("t < 4"), {}, "need 4 rows"),
        ("mean_group", "y ~ x", LONG, {"vcov": "cluster"}, "takes vcov="),
        ("cce", "y ~ x | id + t", LONG, {}, "cannot absorb t"),
        ("cce", "y ~ x", LONG.query("id < 2"), {}, "at least 3"),
        ("swamy", "I(y * (id > 0)) ~ x", LONG, {}, "exactly in id 0"),
    ],
)
def test_refusals(model, formula, data, options, words):
    with pytest.raises(pf.PanelformError, match=words), quiet():
        pf.fit(formula, data, model, **options)


EXOGENOUS_GMM = "y ~ [x ~ gmm(v, 0:1, collapse=TRUE)] + z | fd + t"


@pytest.mark.parametrize(
    ("model", "formula", "options", "absorbed"),
    [
        ("fgls", "y ~ x + z | id + t", {}, "id t"),
        ("fgls", "y ~ x + z | fd + t", {}, "id t"),
        ("fgls", "y ~ x + z | t", {}, "t"),
        ("mean_group", "y ~ x + z | id + t", {}, "id t"),
        ("mean_group", "y ~ x + z | id + t", {"trend": True}, "id t trend"),
        ("mean_group", "y ~ x + z | id + t", {"effect": "time"}, "id t"),
        ("cce", "y ~ x + z | id", {}, "id"),
        ("cce", "y ~ x + z | id", {"trend": True}, "id trend"),
        ("cce", "y ~ x + z | id", {"trend": True, "pooled": True}, "id trend"),
        ("hausman_taylor", "y ~ x + z + v + size | re + t", {"correlated": ["x", "size"]}, "t"),
        ("hausman_taylor", "y ~ x + z | re + t", {"correlated": ["x"], "iv_method": "am"}, "t"),
        ("hausman_taylor", "y ~ x + z | re + t", {"correlated": ["x"], "iv_method": "bms"}, "t"),
        ("gmm", EXOGENOUS_GMM, {"steps": 2}, "id t"),
        ("gmm", EXOGENOUS_GMM, {"transform": "fod"}, "id t"),
    ],
)
def test_no_estimate_moves_with_what_its_effects_absorb(model, formula, options, absorbed):
    data = dynamic_panel(150, 14, holes=0.04).query("t > id % 3")
    data = data.assign(
        v=data.x + np.sin(data.index**2.0), size=data.groupby("id").z.transform("mean")
    )
    parts = {"id": np.cos(data.id**2), "t": np.cos(data.t**2), "trend": np.sin(data.id) * data.t}
    shift = 5 * sum(parts[name] for name in absorbed.split())
    moved = data.assign(y=data.y + shift, x=data.x - 2 * shift, z=data.z + shift)
    with quiet():
        result, expected = (pf.fit(formula, frame, model, **options) for frame in (moved, data))
    pd.testing.assert_frame_equal(result.tidy().loc[["x", "z"]], expected.tidy().loc[["x", "z"]])


@pytest.mark.parametrize("model", ["fgls", "mean_group", "cce", "swamy", "hausman_taylor", "gmm"])
def test_marginal_effects_follow_a_square(model):
    data = dynamic_panel(100, 12)
    bar = {"swamy": "", "hausman_taylor": "| re", "gmm": "+ [lag(y) ~ gmm(y, 2:3)] | fd"}
    result = pf.fit(f"y ~ x + I(x^2) {bar.get(model, '| id')}", data, model)
    found, right = result.marginal_effects("x", at={"x": 2}), result.t_test("x + 4 * I(x^2)")
    np.testing.assert_allclose(found.iloc[0, :2], np.ravel([right.effect, right.sd]), rtol=1e-5)


@pytest.mark.parametrize(
    ("model", "bar"), [("fgls", ""), ("swamy", ""), ("hausman_taylor", "| re")]
)
def test_a_row_that_depends_on_a_dropped_term_is_not_predicted(model, bar):
    data = dynamic_panel().eval("twice = 2 * x + 1")
    with quiet():
        result = pf.fit(f"y ~ x + twice {bar}", data, model)
    np.testing.assert_allclose(result.predict(data), result.fittedvalues)
    with pytest.warns(pf.PanelformWarning, match="depend on twice"):
        predicted = result.predict(data.assign(twice=data.twice + (data.t == 2)))
    assert predicted.isna().equals(data.t == 2)


@pytest.mark.parametrize(
    ("model", "formula"),
    [
        ("fgls", "y ~ x + age | id + t"),
        ("fgls", "y ~ x + age | fd + t"),
        ("mean_group", "y ~ x + age | id + t"),
        ("gmm", "y ~ x + age + [lag(y) ~ gmm(y, 2:3)] | fd + t"),
        ("hausman_taylor", "y ~ x + age | re + t"),
    ],
)
def test_single_precision_does_not_hide_that_the_effects_absorb_a_term(model, formula):
    data = dynamic_panel().eval("age = t + 30 + 5 * sin(id)")
    with quiet():
        exact, rounded = (
            pf.fit(formula, d, model) for d in (data, data.astype({"age": "float32"}))
        )
    pd.testing.assert_frame_equal(rounded.tidy(), exact.tidy(), rtol=1e-4)


def test_a_function_of_an_endogenous_term_outside_the_block_is_pointed_out():
    for model, text in [("gmm", "[x ~ gmm(x, 2:3)] | fd"), ("hausman_taylor", "[x ~ z] | re")]:
        with pytest.warns(pf.PanelformWarning, match="made from the endogenous x"):
            pf.fit(f"y ~ I(x^2) + {text}", dynamic_panel(), model)
