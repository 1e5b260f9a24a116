"""Estimates: closed forms, invariances, and the shape of the data."""

import numpy as np
import pandas as pd
import pytest
from trop_panels import small, trop

import panelform as pf
from panelform.simulate import factor_panel

TUNED = {"lambda_time": None, "lambda_unit": None, "lambda_nn": None, "n_bootstrap": 6}
EVEN = {"lambda_time": 0, "lambda_unit": 0, "lambda_nn": np.inf}


@pytest.mark.parametrize("method", ["local", "global"])
def test_even_weights_without_factors_are_least_squares_imputation(method):
    data = small(staggered=True, missing=0.1, n_covariates=2, seed=2)
    result = trop(data, "y ~ treated + x1 + x2 | id + t", method=method, **EVEN)
    x = pd.get_dummies(data[["x1", "x2", "id", "t"]], columns=["id", "t"]).to_numpy(float)
    untreated = (data.treated == 0).to_numpy()
    slopes = np.linalg.lstsq(x[untreated], data.y[untreated])[0]
    np.testing.assert_allclose(result.treatment_effects, (data.y - x @ slopes)[~untreated])
    np.testing.assert_allclose(result.covariate_effects, slopes[:2])
    assert result.effective_rank == 0


def test_the_global_fit_is_the_sum_of_its_components():
    data = small(n_covariates=1, missing=0.05)
    result = trop(data, "y ~ treated + x1 | id + t", method="global", lambda_nn=0.3)
    rows = data[data.treated == 1]
    rebuilt = result.unit_effects[rows.id].to_numpy() + result.time_effects[rows.t].to_numpy()
    rebuilt += result.factor_matrix.stack()[list(zip(rows.id, rows.t, strict=True))].to_numpy()
    rebuilt += result.covariate_effects["x1"] * rows.x1
    np.testing.assert_allclose(rows.y - rebuilt, result.treatment_effects)
    assert result.effective_rank > 1


@pytest.fixture(scope="module")
def tuned():
    data = small(n_units=12, n_periods=8, n_treated=5, staggered=True, seed=3)
    return data, trop(data, **TUNED)


def assert_same(result, expected, factor=1.0):
    np.testing.assert_allclose(result.att, factor * expected.att, rtol=1e-6)
    np.testing.assert_allclose(result.bse, abs(factor) * expected.bse, rtol=1e-6)


def test_row_order_and_labels_change_nothing(tuned):
    data, expected = tuned
    shuffled = data.sample(frac=1, random_state=0).assign(
        id=lambda d: "u" + (d.id * 5 % 13).map(str)
    )
    result = trop(shuffled, **TUNED)
    assert_same(result, expected)
    np.testing.assert_allclose(result.resid.sort_index(), expected.resid, atol=1e-5)


def test_default_grids_follow_the_outcomes_units_and_ignore_period_shocks(tuned):
    data, expected = tuned
    result = trop(data.assign(y=-1000 * data.y + 1e5 * np.sin(data.t)), **TUNED)
    assert_same(result, expected, -1000)
    assert result.lambda_nn == pytest.approx(1000 * expected.lambda_nn)


def test_the_chosen_parameters_reproduce_the_fit(tuned):
    data, expected = tuned[0], trop(tuned[0], factors="nuclear", **TUNED)
    chosen = {name: getattr(expected, name) for name in EVEN}
    assert_same(trop(data, n_bootstrap=6, **chosen), expected)


def test_unit_effects_change_nothing_under_even_unit_weights():
    data, options = small(), {"lambda_unit": 0, "lambda_time": [0, 0.5], "n_bootstrap": 4}
    assert_same(trop(data.assign(y=data.y + data.id**2), **options), trop(data, **options))


def test_a_covariates_units_change_nothing():
    data, formula = small(n_covariates=1), "y ~ treated + x1 | id + t"
    rescaled = trop(data.assign(x1=1e-9 * data.x1), formula)
    assert rescaled.att == pytest.approx(trop(data, formula).att, rel=1e-6)


def test_time_weights_follow_the_calendar():
    data = small().query("t != 5")
    assert trop(data).time_weights.loc[7, 4] == pytest.approx(np.exp(-0.3 * 3))
    closed = trop(data.assign(t=data.t - (data.t > 5)))
    assert trop(data, periods="observed").att == pytest.approx(closed.att)
    assert trop(data).att != pytest.approx(closed.att)


def test_other_spellings_of_the_treatment_and_the_index():
    data = small()
    ever = data.groupby("id").treated.transform("max")
    data = data.assign(on=data.treated == 1, ever=ever, post=data.t > 6, region=data.id % 3)
    expected = trop(data).att
    for formula in ["y ~ on | id + t", "y ~ ever:I(t > 6) | id + t + region", "y ~ treated"]:
        assert trop(data, formula).att == pytest.approx(expected)


def test_default_tuning_removes_most_factor_confounding():
    data = factor_panel(30, 16, n_treated=4, strength=2, confounding=3, noise=0.1, effect=2, seed=0)
    result = pf.fit("y ~ treated | id + t", data, model="trop", n_bootstrap=0)
    assert abs(result.att - 2) < abs(trop(data, **EVEN).att - 2) / 3


def test_simulated_panels_have_the_design_asked_for():
    data = factor_panel(20, 10, n_treated=4, n_post=3, rank=0, noise=0, effect=2.5, staggered=True)
    assert data.groupby("id").treated.max().sum() == 4
    assert data.t[data.treated == 1].min() >= 8
    assert trop(data, **EVEN).att == pytest.approx(2.5)
    with pytest.raises(pf.ModelError, match="n_treated= must be less than n_units="):
        factor_panel(5, n_treated=5)
    with pytest.raises(pf.ModelError, match="missing="):
        factor_panel(missing=1.5)
    with pytest.raises(pf.DataError, match="GiB of memory"):
        factor_panel(10**10)
