"""Marginal effects and predictions, against statsmodels on explicit dummies."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import panelform as pf


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    unit, period = np.divmod(np.arange(180), 12)
    frame = pd.DataFrame({"id": unit, "t": period, "x": rng.normal(size=180)})
    frame["z"], frame["w"] = rng.uniform(1, 5, 180), rng.uniform(0.5, 2, 180)
    frame["d"], frame["g"] = rng.integers(2, size=180), rng.choice(list("abc"), 180)
    frame["k"], frame["size"] = rng.choice([10, 20, 30], 180), rng.normal(size=15)[unit]
    index = 0.4 * frame.x + 0.3 * frame.x * frame.d + 0.2 * np.log(frame.z) + 0.3 * frame["size"]
    frame["y"] = index + rng.normal(size=180)
    frame["count"] = rng.poisson(np.exp(0.7 + index))
    frame["yes"] = (index + rng.logistic(size=180) > 0.2) * 1
    return frame.drop(rng.choice(180, 20, replace=False)).sample(frac=1, random_state=0)


def by_brute_force(dense, data, before, after, step=1.0, weights=None):
    """The delta method on every parameter, with statsmodels' own predictions."""
    import patsy

    terms = patsy.dmatrix(dense.model.formula.partition("~")[2], data).design_info
    assert terms.column_names == list(dense.params.index)
    low, high = (np.asarray(patsy.dmatrix(terms, data.assign(**c))) for c in (before, after))

    def average(params):
        change = (dense.model.predict(params, high) - dense.model.predict(params, low)) / step
        return np.average(change, weights=weights)

    params = dense.params.to_numpy()
    moves = 1e-4 * np.eye(len(params))
    gradient = np.array([average(params + h) - average(params - h) for h in moves]) / 2e-4
    return [average(params), np.sqrt(gradient @ dense.cov_params().to_numpy() @ gradient)]


def cases(data):
    def slope(name):
        return {name: data[name] - 1e-4}, {name: data[name] + 1e-4}, 2e-4

    levels = {f"g[T.{level}]": ({"g": "a"}, {"g": level}) for level in "bc"}
    return {"x": slope("x"), "d": ({"d": 0}, {"d": 1}), "z": slope("z"), **levels}


TERMS = "x * d + np.log(z) + I(x**2) + g + g:z"


@pytest.mark.parametrize(("effects", "dummies"), [("", ""), ("| id + t", "+ C(id) + C(t)")])
def test_linear_effects_pass_through_transforms_and_interactions(data, effects, dummies):
    found = pf.fit(f"y ~ {TERMS} {effects}", data, weights="w").marginal_effects()
    dense = smf.wls(f"y ~ {TERMS} {dummies}", data, weights=data.w).fit()
    assert list(found.columns) == list(pf.fit("y ~ x", data).tidy().columns)
    assert list(found.index) == list(cases(data))
    for term, change in cases(data).items():
        expected = by_brute_force(dense, data, *change, weights=data.w)
        assert list(found.loc[term])[:2] == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(("model", "outcome"), [("poisson", "count"), ("logit", "yes")])
@pytest.mark.parametrize(("effects", "dummies"), [("", ""), ("| id + t", "+ C(id) + C(t)")])
@pytest.mark.parametrize("vcov", ["classical", "HC0", "~g"])
def test_nonlinear_effects_allow_for_the_fixed_effects(
    data, model, outcome, effects, dummies, vcov
):
    options = {"correction": "none"} if model == "logit" and effects else {}
    fit = pf.fit(f"{outcome} ~ {TERMS} {effects}", data, model, vcov=vcov, ssc="none", **options)
    data = data.loc[fit.resid.index]
    errors = {"cov_type": {"classical": "nonrobust", "HC0": "HC0", "~g": "cluster"}[vcov]}
    if vcov == "~g":
        errors["cov_kwds"] = {"groups": pd.factorize(data.g)[0], "use_correction": False}
    dense = getattr(smf, model)(f"{outcome} ~ {TERMS} {dummies}", data).fit(disp=0, **errors)
    found = fit.marginal_effects()
    for term, change in cases(data).items():
        expected = by_brute_force(dense, data, *change)
        assert list(found.loc[term])[:2] == pytest.approx(expected, rel=1e-4)
    if vcov == "classical":
        ours, theirs = fit.get_prediction(data[:9]), dense.get_prediction(data[:9])
        np.testing.assert_allclose(ours.conf_int(), theirs.conf_int(), rtol=1e-5)
        np.testing.assert_allclose(ours.se_mean, theirs.se, rtol=1e-5)


def test_at_chosen_values_and_by_group(data):
    fit = pf.fit("y ~ x * d + I(x^2) + x:g | id", data)
    found = fit.marginal_effects("x", at={"x": [0, 9], "d": 1}, by="g")
    assert found.index.names == ["term", "x", "d", "g"]
    test = fit.t_test("x + x:d + 18 * I(x^2) + x:g[T.c]")
    assert list(found.loc["x", 9, 1, "c"])[:2] == pytest.approx([*test.effect, *test.sd], rel=1e-6)
    at_mean = fit.marginal_effects("d", at={"x": "mean"})["estimate"].item()
    assert at_mean == pytest.approx(fit.params["d"] + fit.params["x:d"] * data.x.mean())


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ x + lag(x) + diff(z) | id",
        "y ~ x + d + g | fd",
        "y ~ factor(k) + I(z > 3) + x | re",
        "y ~ [x ~ z] + d | between",
    ],
)
def test_plain_terms_have_their_coefficients(data, formula):
    fit = pf.fit(formula, data, index=("id", "t"))
    expected = fit.tidy().drop("Intercept", errors="ignore")
    pd.testing.assert_frame_equal(fit.marginal_effects(), expected, rtol=1e-6)


def test_a_numeric_factor_changes_in_every_term_that_reads_it(data):
    fit = pf.fit("y ~ i(k, ref=20) + x + x:k", data)
    expected = fit.params["i(k, ref=20)[30]"] + 10 * fit.params["x:k"] * data.x.mean()
    assert fit.marginal_effects().loc["k[T.30]", "estimate"] == pytest.approx(expected)


def test_a_kink_and_a_spline_have_no_spikes(data):
    fit = pf.fit("y ~ k + I((k > 20) * x) + bs(z, df=4)", data)
    found = fit.marginal_effects()["estimate"]
    assert found["k"] == pytest.approx(fit.params["k"])
    assert abs(found["z"]) < 1


def test_what_the_effects_absorb_is_left_out_or_refused(data):
    fit = pf.fit("y ~ x + x:size | id", data)
    assert list(fit.marginal_effects().index) == ["x"]
    with pytest.raises(pf.ModelError, match="effect of size is not identified"):
        fit.marginal_effects("size")
    with pytest.warns(pf.PanelformWarning, match="Dropped"):
        fit = pf.fit("y ~ x + z + both + d", data.assign(both=data.x + data.z))
    assert list(fit.marginal_effects().index) == ["d"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"variables": "xx"}, "Did you mean 'x'"),
        ({"at": {"g": "q"}}, "a level that the fit lacks"),
        ({"at": {"x": "big"}}, 'numbers or "mean"'),
        ({"at": {"z": -1}}, "not defined in every row"),
        ({"at": [1]}, "takes a dict"),
        ({"by": ["g"]}, "one column"),
    ],
)
def test_bad_requests(data, arguments, message):
    with pytest.raises(pf.ModelError, match=message):
        pf.fit("y ~ x + log(z) + g", data).marginal_effects(**arguments)


@pytest.mark.parametrize(
    ("effects", "dummies"),
    [("", ""), ("| id", "+ C(id)"), ("| id + t", "+ C(id) + C(t)")],
)
@pytest.mark.parametrize("on_new_rows", [False, True])
def test_predictions_equal_statsmodels(data, effects, dummies, on_new_rows):
    new = data.iloc[:9].assign(x=3.0, t=4) if on_new_rows else None
    found = pf.fit(f"y ~ x + g {effects}", data).get_prediction(new).summary_frame(0.1)
    expected = smf.ols(f"y ~ x + g {dummies}", data).fit().get_prediction(new).summary_frame(0.1)
    assert found.index.equals((data if new is None else new).index)
    pd.testing.assert_frame_equal(found, expected.set_axis(found.index))


def test_a_new_unit_has_no_prediction_and_one_warning(data):
    with pytest.warns(pf.PanelformWarning, match="did not see") as seen:
        found = pf.fit("y ~ x | id", data).get_prediction(data.iloc[:2].assign(id=[99, 1]))
    assert len(seen) == 1
    assert list(np.isnan(found.se_mean)) == [True, False]
    with pytest.raises(pf.ModelError, match="get_prediction is not defined"):
        pf.fit("y ~ x | fd", data).get_prediction()


@pytest.mark.parametrize("lags", ["1:2", "c(1, 2)"])
@pytest.mark.parametrize("term", ["lag(z, {})", "log(lag(z, {}))"])
def test_each_lag_in_a_range_has_its_row(data, term, lags):
    ranged = pf.fit(f"y ~ {term.format(lags)} | id + t", data)
    listed = pf.fit(f"y ~ {term.format(1)} + {term.format(2)} | id + t", data)
    pd.testing.assert_frame_equal(ranged.marginal_effects(), listed.marginal_effects())
    assert list(ranged.marginal_effects("lag(z, 1)").index) == ["lag(z, 1)"]


@pytest.mark.parametrize("scale", [1, 1e7])
def test_the_derivative_is_right_where_a_term_bends_sharply(data, scale):
    data = data.assign(income=scale * data.d * data.z)
    fit = pf.fit("y ~ log(1 + income)", data)
    expected = fit.params.iloc[1] * np.mean(1 / (1 + data.income))
    assert fit.marginal_effects()["estimate"].item() == pytest.approx(expected, rel=3e-4)
    root = pf.fit("y ~ sqrt(income)", data)
    with pytest.raises(pf.ModelError, match="no derivative in income at 0"):
        root.marginal_effects()
    found = root.marginal_effects(at={"income": 4})["estimate"].item()
    assert found == pytest.approx(root.params.iloc[1] / 4, rel=1e-4)


@pytest.mark.parametrize(
    ("terms", "name"),
    [("x + x:size | id", "size"), ("x + x:t | id[t]", "t"), ("x + z + both", "z")],
)
@pytest.mark.filterwarnings("ignore:Dropped")
def test_under_a_link_at_cannot_set_what_is_absorbed(data, terms, name):
    data = data.assign(both=data.x + data.z)
    with pytest.raises(pf.ModelError, match=f"at= cannot set {name}"):
        pf.fit(f"count ~ {terms}", data, "poisson").marginal_effects("x", at={name: 1})


def test_robust_errors_of_predictions_are_free_of_units(data):
    def errors(outcome, weights):
        fit = pf.fit(f"{outcome} ~ x | id + t", data, "poisson", weights=weights)
        return fit.get_prediction().se_mean

    np.testing.assert_allclose(
        errors("I(1000 * count)", "50 * w"), 1000 * errors("count", "w"), 1e-5
    )
    dense = smf.poisson("I(1000 * count) ~ x + C(id)", data).fit(disp=0, cov_type="HC0")
    found = pf.fit("I(1000 * count) ~ x | id", data, "poisson").get_prediction().se_mean
    assert np.median(found / dense.get_prediction().se) == pytest.approx(1.05, abs=0.07)
