import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from count_panels import BINARY, COUNTS, DATA, outcome_of

import panelform as pf

every_fit = pytest.mark.parametrize(
    ("model", "options"),
    [(model, {}) for model in COUNTS + BINARY] + [("logit", {"correction": "conditional"})],
)


def fit(model, right_side="x + z | id + t", data=DATA, **options):
    return pf.fit(f"{outcome_of(model)} ~ {right_side}", data, model, **options)


@every_fit
def test_order_labels_units_and_absorbed_shifts_change_nothing(model, options):
    expected = fit(model, vcov="~region", **options)
    moved = 1e6 * DATA.x + 1e7 * np.sin(DATA.id) + 1e8 * DATA.t
    changed = DATA.assign(x=moved, id=DATA.id.map("shop {}".format), t=1990 + 5 * DATA.t)
    result = fit(model, data=changed.sample(frac=1, random_state=0), vcov="~region", **options)
    np.testing.assert_allclose(result.params * [1e6, 1], expected.params, rtol=1e-7)
    np.testing.assert_allclose(result.tvalues, expected.tvalues, rtol=1e-6)
    np.testing.assert_allclose(result.resid.sort_index(), expected.resid, atol=1e-6)
    assert str(pickle.loads(pickle.dumps(result))) == str(result)


@pytest.mark.parametrize("scale", [1e-9, 1e12])
def test_poisson_takes_an_outcome_in_any_units(scale):
    result, expected = fit("poisson", data=DATA.assign(y=DATA.y * scale)), fit("poisson")
    pd.testing.assert_frame_equal(result.tidy(), expected.tidy(), rtol=1e-6)
    assert result.cov_type == "HC1"


@every_fit
def test_groups_at_a_limit_are_counted_and_have_no_prediction(model, options):
    result = fit(model, **options)
    dropped = DATA.id == 7 if model in COUNTS else DATA.groupby("id").yes.transform("std") == 0
    always = "is always zero" if model in COUNTS else "never changes"
    assert result.dropped_rows == {f"in a level of id whose outcome {always}": dropped.sum()}
    pd.testing.assert_frame_equal(result.tidy(), fit(model, data=DATA[~dropped], **options).tidy())
    with pytest.warns(pf.PanelformWarning, match="did not see these levels of id"):
        assert result.predict(DATA).isna().equals(dropped)


@every_fit
def test_predictions_add_up_from_terms_offset_and_effects(model, options):
    result = fit(model, "x + offset(log(pop)) | id + t", **options)
    used = DATA.loc[result.resid.index]
    new = used.drop(columns=["y", "yes"]).assign(pop=used["pop"] * 3, x=used.x[::-1].to_numpy())
    terms = new.x * result.params["x"] + np.log(new["pop"])
    index = terms + new.id.map(result.fixef()) + new.t.map(result.fixef("t"))
    np.testing.assert_allclose(result.predict(new, which="linear"), index, atol=1e-9)
    np.testing.assert_allclose(result.predict(new, effects=False, which="linear"), terms)
    np.testing.assert_allclose(result.predict(), result.fittedvalues)
    np.testing.assert_allclose(result.predict(used), result.fittedvalues)


@pytest.mark.parametrize("model", COUNTS)
def test_an_offset_and_effects_alone(model):
    result = fit(model, "offset(log(pop)) | region")
    assert result.params.empty
    assert "Pseudo R-squared" in str(result)
    np.testing.assert_allclose(
        result.predict(DATA.assign(pop=DATA["pop"] * 2)), 2 * result.predict()
    )


@pytest.mark.parametrize("model", ["poisson", "logit"])
def test_terms_that_the_effects_absorb_are_dropped(model):
    frame = DATA.assign(coast=9000 * np.sin(DATA.id), income=25 + np.cos(DATA.id) + DATA.t**0.5)
    frame["age"] = (DATA.t + 30 + np.sin(DATA.id)).astype("float32")
    with pytest.warns(pf.PanelformWarning, match="absorbed by the effects"):
        result = fit(model, "coast + x + income + age + z | id + t", frame)
    assert list(result.dropped_terms) == ["coast", "income", "age"]
    pd.testing.assert_frame_equal(result.tidy(), fit(model).tidy(), rtol=1e-6)


def test_clusters_stay_in_step_with_the_rows_that_are_left():
    frame = DATA.assign(x=DATA.x.mask(DATA.index % 50 == 0), pair=DATA.id // 2)
    frame = frame.assign(y=frame.y * (frame.id != 6), id=frame.id.mask(frame.index % 70 == 1))
    result = fit("poisson", data=frame, vcov="~pair")
    right = fit("poisson", data=frame.dropna().query("pair != 3"), vcov="~pair")
    pd.testing.assert_frame_equal(result.tidy(), right.tidy())
    assert "20 clusters" in str(result)


def test_singletons_move_no_poisson_coefficient():
    frame = DATA.assign(id=DATA.id.mask(DATA.index % 40 == 0, 100 + DATA.index.to_series()))
    kept, dropped = (fit("poisson", data=frame, singletons=rule) for rule in ("keep", "drop"))
    np.testing.assert_allclose(kept.params, dropped.params)
    assert dropped.dropped_rows["singleton: alone in its group"] == 11


def test_an_underdispersed_count_gives_poissons_estimates_and_says_so():
    frame = DATA.assign(y=np.round(np.exp(2 + DATA.x / 3)))
    with pytest.warns(pf.PanelformWarning, match="dispersion is estimated at zero"):
        result = fit("negative_binomial", data=frame)
    assert result.dispersion == 0
    np.testing.assert_allclose(result.params, fit("poisson", data=frame).params)
    assert not hasattr(fit("poisson"), "dispersion")


def test_three_effects_have_no_correction_and_say_so():
    with pytest.warns(pf.PanelformWarning, match="No correction .* for 3 effects"):
        result = fit("probit", "x | id + t + g")
    assert result.params.equals(fit("probit", "x | id + t + g", correction="none").params)
    # A coarser effect is no third one.
    np.testing.assert_allclose(fit("logit", "x + z | region + id + t").params, fit("logit").params)


def test_a_lagged_outcome_is_allowed_for_or_noted():
    rng, y, parts = np.random.default_rng(0), np.zeros(1500), []
    effect = rng.normal(size=len(y)) / 2
    for t in range(-5, 13):
        x = rng.normal(size=len(y))
        y = 1 * (0.5 * y + x + effect + rng.logistic(size=len(y)) > 0)
        parts.append(pd.DataFrame({"id": np.arange(len(y)), "t": t, "x": x, "yes": y}))
    frame = pd.concat(parts[5:], ignore_index=True)
    result = fit("logit", "lag(yes) + x | id", frame)
    plain = result.update(correction="none")
    assert plain.params.iloc[0] < 0.25
    np.testing.assert_allclose(result.params, [0.5, 1], atol=0.12)
    assert "bias of order 1/T" in plain.notes[0]
    assert "bandwidth 1" in str(result)


@pytest.mark.parametrize(("n_periods", "slope"), [(2, 1.0), (3, 1.0), (9, 4.0)])
@pytest.mark.parametrize("model", BINARY)
def test_a_large_bias_is_not_overcorrected(model, n_periods, slope):
    rng = np.random.default_rng(0)
    unit, t = np.divmod(np.arange(6000), n_periods)
    x, z, noise = *rng.normal(size=(2, 6000)), rng.logistic(size=6000)
    noise = noise * 0.55 if model == "logit" else rng.normal(size=6000)
    yes = 1 * (slope * (x - z / 2) + rng.normal(size=3000)[unit] + noise > 0)
    result = fit(model, data=pd.DataFrame({"id": unit, "t": t, "x": x, "z": z, "yes": yes}))
    truth = np.array([slope, -slope / 2]) / (0.55 if model == "logit" else 1)
    np.testing.assert_allclose(result.params, truth, rtol=0.25)
    assert "too large to subtract" in result.notes[0]


@every_fit
def test_the_bootstrap_is_near_the_clustered_errors(model, options):
    result = fit(model, "x | id", vcov=pf.Bootstrap(draws=30), n_jobs=1, **options)
    assert 0.6 < result.bse["x"] / result.with_vcov("cluster").bse["x"] < 1.5


@pytest.mark.parametrize(("model", "peer"), [("poisson", smf.poisson), ("logit", smf.logit)])
def test_marginal_effects_and_predictions_errors_equal_a_fit_with_dummies(model, peer):
    options = {"correction": "none"} if model == "logit" else {}
    result = fit(model, "x + w | region + t", vcov="classical", ssc="none", **options)
    right = peer(f"{outcome_of(model)} ~ x + w + C(region) + C(t)", DATA).fit(disp=0)
    effects, theirs = result.marginal_effects(), right.get_margeff()
    np.testing.assert_allclose(effects.estimate, theirs.margeff[-2:], rtol=1e-5)
    np.testing.assert_allclose(effects.std_error, theirs.margeff_se[-2:], rtol=1e-5)
    new = DATA.head(9).assign(x=0.5)
    np.testing.assert_allclose(
        result.get_prediction(new).se_mean, right.get_prediction(new).se, 1e-5
    )


@pytest.mark.parametrize(
    ("formula", "model", "options", "words"),
    [
        ("I(y - 1) ~ x | id", "poisson", {}, "is negative in"),
        ("I(-y) ~ x", "negative_binomial", {}, "never negative"),
        ("I(0 * y) ~ x | id", "poisson", {}, "zero in every row"),
        ("I(0 * y) ~ x | id", "logit", {}, "zero in every row"),
        ("I(yes + z) ~ x | id", "probit", {}, "has the values 0, 1, 2"),
        ("I(yes + 1) ~ x", "logit", {}, "has the values 1, 2"),
        ("I(id > 20) ~ x | id", "logit", {}, "outcome never changes"),
        ("y ~ region | id", "poisson", {}, "No term is left"),
        ("y ~ x | id", "poisson", {"max_iterations": 2}, "did not converge"),
        ("y ~ x | fd", "poisson", {}, "cannot treat the unit effect"),
        ("y ~ [x ~ z] | id", "poisson", {}, "takes no instruments"),
        ("y ~ x | id", "poisson", {"vcov": "beck_katz"}, "least-squares model"),
        ("y ~ x | id", "negative_binomial", {"vcov": "HC3"}, "least-squares model"),
        ("y ~ x | id", "poisson", {"correction": "none"}, "belongs to model='logit'"),
        ("yes ~ x | id", "logit", {"correction": "jackknife"}, "must be one of"),
        ("yes ~ x | id + t + g", "logit", {"correction": "analytic"}, "only for one or two"),
        ("yes ~ x | id", "probit", {"correction": "conditional"}, "Only the logit"),
        ("yes ~ x", "logit", {"correction": "conditional"}, "needs an effect"),
        ("yes ~ x | id[t]", "logit", {"correction": "conditional"}, "varying slopes"),
        ("yes ~ x | id", "logit", {"correction": "conditional", "weights": "w"}, "constant within"),
        ("yes ~ x | id", "logit", {"correction": "conditional", "vcov": "~t"}, "whole levels"),
        ("yes ~ x | id", "logit", {"correction": "none", "bandwidth": 1}, "belongs to"),
    ],
)
def test_refusals(formula, model, options, words):
    with pytest.raises(pf.PanelformError, match=words):
        pf.fit(formula, DATA, model, **options)


@pytest.mark.parametrize(
    ("model", "options", "text"),
    [
        ("poisson", {}, 'fepois(y ~ x + offset(w) | id + t, data, vcov = "hetero")'),
        ("negative_binomial", {}, 'fenegbin(y ~ x + offset(w) | id + t, data, vcov = "iid")'),
        ("probit", {}, 'binomial("probit"), vcov = "iid")  # nearest only'),
        ("logit", {"correction": "conditional"}, "x + offset(w) + strata(id) + factor(t), data)"),
    ],
)
def test_explain_shows_the_r_call(model, options, text):
    formula = f"{outcome_of(model)} ~ x + offset(w) | id + t"
    assert text in pf.explain(formula, DATA, model, **options).plan.r_call


@pytest.mark.parametrize(
    ("lags", "bandwidth"),
    [("lag(yes, 2)", 2), ("lag(yes, 1:3)", 3), ("lag(lag(yes))", 2), ("lag(yes):lag(z, 3)", 1)],
)
def test_the_default_bandwidth_is_the_outcomes_longest_lag(lags, bandwidth):
    terms = f"x + {lags} | id + t"
    expected = fit("logit", terms, bandwidth=bandwidth)
    pd.testing.assert_series_equal(fit("logit", terms).params, expected.params)


@pytest.mark.parametrize("model", BINARY)
def test_a_given_bandwidth_must_be_below_the_number_of_periods(model):
    n_periods = DATA.t.nunique()
    assert f"bandwidth {n_periods - 1}" in str(fit(model, bandwidth=n_periods - 1))
    for bandwidth in (n_periods, 10**10):
        with pytest.raises(pf.ModelError, match=f"below the number of periods .* {n_periods};"):
            fit(model, bandwidth=bandwidth)


@pytest.mark.parametrize(
    ("term", "correction"),
    [("lag(yes)", "conditional"), ("lead(yes)", None), ("lag(yes, -1)", None)],
)
def test_a_bias_that_the_correction_leaves_is_warned_of(term, correction):
    with pytest.warns(pf.PanelformWarning, match="bias of order 1/T"):
        fit("logit", f"x + {term} | id + t", correction=correction)


@pytest.mark.parametrize("model", COUNTS)
@pytest.mark.parametrize(("outcome", "effects"), [(3, ""), (1 + DATA.id, "| id + t")])
def test_a_count_that_the_effects_fit_exactly_is_refused(model, outcome, effects):
    with pytest.raises(pf.DataError, match="no variation left"):
        pf.fit(f"flat ~ x {effects}", DATA.assign(flat=outcome), model)


def test_a_base_level_that_separates_is_said_to_be_replaced():
    data = DATA.assign(kind=np.where(DATA.y == 0, "a", np.where(DATA.t % 2, "b", "c")))
    with pytest.warns(pf.PanelformWarning, match=r"now measured from kind\[T.c\]"):
        fit("poisson", "x + kind", data)


def test_the_share_of_informative_rows_is_by_weight():
    result = fit("logit", weights="1 + id", vcov="robust")
    share = np.average(DATA.index.isin(result.resid.index), weights=1 + DATA.id)
    assert result.marginal_effects().attrs["share_of_rows"] == pytest.approx(share)


def test_few_rows_for_each_effect_bias_the_dispersion():
    short = fit("negative_binomial", data=DATA[DATA.t < DATA.t.min() + 8])
    assert "dispersion is underestimated" in " ".join(short.notes)
    assert not fit("negative_binomial", "x | region").notes
