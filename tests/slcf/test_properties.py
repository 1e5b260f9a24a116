"""What must not change a fit, and what a fit must find."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures
from slcf_panels import holed_panel, quick_fit

import panelform as pf

DF = holed_panel()
FORMULA = "y ~ [x1 ~ z] + x2 | "


def covers(result, name="x1", truth=1.0):
    return abs(result.params[name] - truth) < 3 * result.bse[name]


def test_default_fit_of_the_papers_design():
    df = pf.simulate.slcf_panel(5)
    result = pf.fit(FORMULA + "fd", df, n_jobs=1)
    assert (result.model_name, result.cov_type) == ("slcf", "cluster")
    assert covers(result)
    assert result.bse["x1"] < 0.009
    assert result.endogeneity_test.params["x1"] == pytest.approx(0.9, abs=0.1)
    statistics, weights = result.first_stage.statistics["x1"], result.first_stage.weights["x1"]
    assert statistics["f_linear"] < 10 < 10_000 < statistics["f_learned"]
    assert weights.sum() == pytest.approx(1)
    assert weights.min() >= 0


@pytest.mark.parametrize(("a", "correlation"), [(1, 0.63), (2, 0.32), (5, 0.08), (10, 0.03)])
def test_the_design_loses_its_correlation_as_a_grows(a, correlation):
    df = pf.simulate.slcf_panel(a, 20_000)
    assert df["x1"].corr(df["z"]) == pytest.approx(correlation, abs=0.015)


@pytest.mark.parametrize("effects", ["id + t", "fd + state^t"])
def test_order_units_and_effects_change_nothing(effects):
    result = quick_fit(FORMULA + effects, DF, weights="w")
    changed = DF.sample(frac=1, random_state=1).assign(
        y=lambda d: 1000 * (d["y"] + np.sin(d["id"]) + d["t"] ** 2),
        x1=lambda d: d["x1"] + np.cos(d["id"]) - d["t"] ** 3,
        z=lambda d: 5 - 40 * d["z"],
        w=lambda d: 7 * d["w"],
        id=lambda d: d["id"].map("unit {:03d}".format),
    )
    other = quick_fit(FORMULA + effects, changed, weights="w")
    assert_allclose(other.params, 1000 * result.params, rtol=1e-4)
    assert_allclose(other.bse, 1000 * result.bse, rtol=1e-3)
    assert_allclose(other.resid.sort_index(), 1000 * result.resid, atol=1)
    assert result.nobs + sum(result.dropped_rows.values()) == len(DF)


@pytest.mark.parametrize(("effects", "learner"), [("id + t", "lasso"), ("id", ["linear", "lasso"])])
def test_a_folds_prediction_ignores_its_own_errors(effects, learner):
    result = quick_fit(FORMULA + effects, DF, learner=learner, weights="w")
    held = DF["id"].map(result.folds[1]) == 0
    other = result.update(data=DF.assign(x1=DF["x1"] + held * DF["noise"]))
    moved = (other.first_stage.fitted - result.first_stage.fitted)["x1"].abs()
    assert moved[held].max() < 1e-9 < moved[~held].median()


def test_folds_hold_clusters_and_can_be_given_back():
    result = quick_fit(FORMULA + "id", DF, vcov="~state", n_rep=2)
    folds = result.folds
    assert (folds.groupby(folds.index % 30).nunique() == 1).all(axis=None)
    again = quick_fit(FORMULA + "id", DF, vcov="~state", folds=folds)
    assert_allclose(again.params, result.params)
    assert result.repetitions["x1"].nunique() == 2


def test_workers_change_nothing():
    import joblib

    arguments = {"score": "plug_in", "n_bootstrap": 2, "learner": "lasso", "n_folds": 2}
    alone = quick_fit(FORMULA + "fd", DF, **arguments)
    with joblib.parallel_config("threading"):
        together = quick_fit(FORMULA + "fd", DF, n_jobs=2, **arguments)
    pd.testing.assert_frame_equal(alone.tidy(), together.tidy())


def test_progress_bars(capsys):
    quick_fit(FORMULA + "fd", DF, learner="lasso", n_folds=2, n_bootstrap=2, progress=True)
    shown = capsys.readouterr().err
    assert "cross-fitting" in shown
    assert "bootstrap" in shown


def test_bootstrap_agrees_with_the_sandwich():
    df = pf.simulate.slcf_panel(1, 400)
    sandwich = quick_fit(FORMULA + "id", df, learner="linear")
    resampled = sandwich.update(n_bootstrap=40)
    assert resampled.cov_type == "bootstrap"
    assert_allclose(resampled.params, sandwich.params)
    assert_allclose(resampled.bse, sandwich.bse, rtol=0.3)


def rebuilt(df, first_stage):
    """`df` with another first stage, and the outcome to match."""
    u, noise = np.random.default_rng(0).normal(size=(2, len(df))) / 2
    x1 = first_stage + u
    return df.assign(x1=x1, y=x1 + df["x2"] + u + noise / 2)


def test_an_instrument_that_acts_only_through_a_control():
    region = np.where(DF["id"] % 2, 1, -1)
    df = rebuilt(DF.assign(region=region), region * DF["z"])
    with pytest.warns(pf.PanelformWarning, match=r"region \(constant within units\)"):
        result = quick_fit("y ~ [x1 ~ z] + x2 + region | id", df)
    assert covers(result)
    assert result.first_stage.statistics.loc["f_learned", "x1"] > 300


def test_categorical_instrument_and_two_endogenous_terms():
    df = DF.assign(sector=pd.cut(DF["noise"], [-9, -1, 0, 1, 9], labels=list("NESW")))
    df = df.assign(x3=df["sector"].isin(["N", "S"]) * 2 + df["w"])
    df = df.assign(y=df["y"] - 2 * df["x3"] + df["w"])
    result = quick_fit("y ~ x2 + [x1 + x3 ~ z + sector] | id + t", df)
    assert list(result.params.index) == ["x2", "x1", "x3"]
    assert covers(result)
    assert covers(result, "x3", -2)
    assert result.anderson_rubin({"x1": 1, "x3": -2}).pvalue > 0.01
    ax = result.plot("x3", "sector")
    assert_allclose(np.abs(np.diff(ax.lines[1].get_ydata())), 2, atol=0.3)


def test_an_estimator_under_period_shocks_in_the_instrument():
    df = pf.simulate.slcf_panel(2, 300, 3)
    df["z"] += 1.5 * (df["t"] - 2)
    df = rebuilt(df, df["z"] ** 2 + df["t"] ** 2)
    learner = make_pipeline(PolynomialFeatures(2), LinearRegression())
    result = quick_fit(FORMULA + "fd + t", df, learner=learner, score="plug_in", n_bootstrap=0)
    assert result.params["x1"] == pytest.approx(1, abs=0.02)
    assert result.first_stage.statistics.loc["rmse", "x1"] < 0.8  # the noise alone is 0.71


def test_many_controls_do_not_bias_the_instrument():
    df = pf.simulate.slcf_panel(1, 200, 3)
    extra = pd.DataFrame(np.random.default_rng(0).normal(size=(len(df), 20))).add_prefix("c")
    df = df.join(extra)
    result = quick_fit(f"y ~ [x1 ~ z] + {' + '.join(extra)} | id", df, learner="linear")
    instrument, fold = result.first_stage.instrument["x1"], df["id"].map(result.folds[1])
    assert extra.mul(instrument, axis=0).groupby(fold).sum().abs().max(axis=None) < 1e-8


@pytest.mark.parametrize("curved", [False, True])
def test_an_irrelevant_instrument_is_warned_about(curved):
    df = rebuilt(DF, DF["x2"] + curved * DF["x2"] ** 2)
    with pytest.warns(pf.PanelformWarning, match="weak or irrelevant") as caught:
        result = quick_fit(FORMULA + "id", df)
    assert ("nonlinearity in the controls" in str(caught[0].message)) == curved
    assert str(caught[0].message) in result.notes


def test_an_irrelevant_instrument_leaves_the_anderson_rubin_set_unbounded():
    with pytest.warns(pf.PanelformWarning, match="weak"):
        result = quick_fit(FORMULA + "id", rebuilt(DF, DF["x2"]), learner="linear")
    assert np.isinf(result.anderson_rubin_set()).any()
    assert "raised by 0." not in result.anderson_rubin().notes[0]


def test_a_curve_missing_from_the_outcome_is_warned_about():
    df = rebuilt(DF, DF["z"].abs() + DF["x2"] ** 2)
    df["y"] += df["x2"] ** 2
    with pytest.warns(pf.PanelformWarning, match="not to be linear"):
        result = quick_fit(FORMULA + "id", df)
    estimate, error = result.comparison.loc["flexible controls", "x1"]
    assert abs(estimate - 1) < 3 * error
    assert not covers(result)


def test_a_cluster_named_after_the_fit_warns_if_its_units_share_an_input():
    df = DF.assign(tax=np.sin(DF["state"] * DF["t"]))
    formula = "y ~ [x1 ~ z] + x2 + tax | id"
    with pytest.warns(pf.PanelformWarning, match="memorise"):
        late = quick_fit(formula, df, learner="lasso").with_vcov("~state")
    assert any("A new fit clustered by state" in note for note in late.notes)
    assert not late.with_vcov("cluster").notes
    whole = quick_fit(formula, df, learner="lasso", folds=df["id"] % 3).with_vcov("~state")
    assert not any("split" in note for note in whole.notes)
