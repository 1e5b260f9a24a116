"""SLCF falls back on 2SLS, keeps its gain, and says truly what is weak."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from slcf_panels import holed_panel, quick_fit

import panelform as pf

DF = holed_panel()
FORMULA = "y ~ [x1 ~ z] + x2 | "


def rebuilt(df, first_stage, seed=0):
    u, noise = np.random.default_rng(seed).normal(size=(2, len(df)))
    return df.assign(x1=first_stage + u, y=first_stage + 2 * u + df["x2"] + noise)


@pytest.mark.parametrize("effects", ["id + t", "fd", "id[t] + t"])
def test_a_linear_first_stage_gives_2sls(effects):
    df, shared = rebuilt(DF, DF["z"] + DF["noise"]), {"weights": "w", "vcov": "~state"}
    formula = f"y ~ [x1 ~ z + noise] + x2 | {effects}"
    result = quick_fit(formula, df, keep_linear=True, **shared)
    plain = pf.fit(formula, df, "iv", **shared)
    assert_allclose(result.params, plain.params)
    assert_allclose(result.bse, plain.bse, rtol=0.01)  # they count units with one row differently
    assert "this is 2SLS" in str(result)
    assert_allclose(result.anderson_rubin_set(), plain.anderson_rubin_set(), rtol=0.01)
    assert result.endogeneity_test.statistic == pytest.approx(plain.wu_hausman().statistic, 0.02)


@pytest.mark.parametrize("effects", ["fd + t", "id[t] + t"])
def test_a_nonlinear_first_stage_keeps_its_gain(effects):
    kept, alone = (quick_fit(FORMULA + effects, DF, keep_linear=keep) for keep in (True, False))
    assert kept.first_stage.statistics.loc["learned_share", "x1"] == 1
    assert kept.bse["x1"] < 1.15 * alone.bse["x1"]
    assert abs(kept.params["x1"] - 1) < 3 * kept.bse["x1"]
    assert "added precision" in str(kept)
    df = DF.assign(learned=kept.first_stage.instrument["x1"])
    if "fd" not in effects:
        assert_allclose(
            kept.params, pf.fit(f"y ~ [x1 ~ learned] + x2 | {effects}", df, "iv").params
        )


@pytest.mark.parametrize("effects", ["fd + id[[t]]", "id[t]"])
def test_unit_trends_added_to_the_data_change_nothing(effects):
    trend = np.sin(DF["id"]) * DF["t"]
    moved = DF.assign(y=DF["y"] + 5 * trend, x1=DF["x1"] - trend)
    first, second = (quick_fit(FORMULA + effects, df, index=("id", "t")) for df in (DF, moved))
    assert_allclose(first.tidy(), second.tidy(), rtol=1e-3, atol=1e-6)


def test_instruments_that_switch_on_in_few_units():
    df = DF.assign(z=1.0 * ((DF["id"] <= 3) & (DF["t"] > 2)))
    df = rebuilt(df, 8 * df["z"])
    with pytest.warns(pf.PanelformWarning, match="Too few clusters"):
        result = quick_fit(FORMULA + "id + t", df, learner="auto", n_folds=2)
    assert_allclose(result.params, pf.fit(FORMULA + "id + t", df, "iv").params)


def test_a_strong_typed_instrument_is_never_called_irrelevant():
    df = pf.simulate.slcf_panel(1, 48)
    for seed in range(4):
        result = quick_fit(FORMULA + "id", rebuilt(df, df["z"], seed), keep_linear=True)
        assert result.first_stage.statistics.loc["f_linear", "x1"] > 20
        assert not result.notes


def test_a_learner_that_loses_a_strong_instrument_is_blamed_for_it():
    from sklearn.neighbors import KNeighborsRegressor

    df = rebuilt(DF.assign(x2=100 * DF["x2"]), DF["z"] / 2)
    with pytest.warns(pf.PanelformWarning, match="as typed have F = .*keep_linear=True"):
        quick_fit(FORMULA + "id", df, learner=KNeighborsRegressor())


def test_automatic_repetitions_can_be_given_back():
    df = DF[DF["id"] <= 60]
    result = quick_fit(FORMULA + "id", df, learner="lasso", keep_linear=True, n_rep="auto")
    assert result.folds.shape[1] >= 3
    again = quick_fit(FORMULA + "id", df, learner="lasso", keep_linear=True, folds=result.folds)
    assert again.tidy().equals(result.tidy())


def test_marginal_effects_go_through_a_square():
    result = quick_fit(
        "y ~ [x1 + I(x1^2) ~ z] + x2 | id", DF[DF.groupby("id").t.transform("size") > 1]
    )
    slope = result.params["x1"] + 2 * result.params["I(x1^2)"] * DF["x1"][result.resid.index].mean()
    assert result.marginal_effects().loc["x1", "estimate"] == pytest.approx(slope)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"keep_linear": "yes"}, "True or False"),
        ({"keep_linear": True, "score": "plug_in"}, "needs the orthogonal score"),
        ({"n_rep": 10**6}, "at most 1,000"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(pf.ModelError, match=message):
        quick_fit(FORMULA + "id", DF, **options)
