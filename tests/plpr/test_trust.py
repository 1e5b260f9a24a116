"""The seed, left-over confounding, few clusters, and terms that live in one unit."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from plpr_panels import confounded
from sklearn.base import BaseEstimator
from sklearn.linear_model import LinearRegression

import panelform as pf
from panelform.estimation import repetitions

PANEL = confounded()
FORMULA = "y ~ d + x1 + x2 + x3 | id"


@pytest.mark.slow
def test_automatic_repetitions_steady_the_estimate_and_can_be_given_back():
    options = {"learner": "linear", "n_folds": 2, "n_jobs": 1}
    once, steady = (
        [pf.fit(FORMULA, PANEL, n_rep=n_rep, seed=seed, **options) for seed in range(8)]
        for n_rep in (1, "auto")
    )
    spread = [np.std([r.params["d"] for r in fits]) / fits[0].bse["d"] for fits in (once, steady)]
    assert spread[1] < min(0.2, spread[0])
    assert "the seed matters by" in str(steady[0])
    for again in ({"folds": steady[0].folds}, {"n_rep": steady[0].folds.shape[1]}):
        assert pf.fit(FORMULA, PANEL, **options, **again).tidy().equals(steady[0].tidy())


class Noisy(BaseEstimator):
    def __init__(self, random_state=None):
        self.random_state = random_state

    def fit(self, x, y):
        return self

    def predict(self, x):
        return 5 * np.random.default_rng(self.random_state).normal(size=len(x))


def test_the_cap_is_warned_of_and_the_learners_seeds_run_on(monkeypatch):
    monkeypatch.setattr(repetitions, "_MOST_AUTOMATIC", 6)
    monkeypatch.setattr(repetitions, "_MANY", 4)
    with pytest.warns(pf.PanelformWarning, match="cap of 6 repetitions"):
        result = pf.fit(FORMULA, PANEL, learner=Noisy(), n_folds=2)
    assert result.repetitions.equals(result.update(n_rep=6).repetitions)


@pytest.mark.parametrize("learner", ["lasso", LinearRegression()])
def test_a_large_panel_needs_one_repetition(learner):
    data = pf.simulate.plpr_panel(1, 2000, 6, 3)
    assert pf.fit(FORMULA, data, learner=learner).folds.shape[1] == 1


def bumpy(seed=0):
    """A smooth confounder in three controls that is no short sum of products."""
    data, rng = confounded(200, 6, seed), np.random.default_rng(seed)
    waves = np.cos(data[["x1", "x2", "x3"]].to_numpy() @ rng.normal(size=(3, 40)) + np.arange(40))
    field = waves @ rng.normal(size=40) / 3
    return data.assign(d=data.d + field, y=data.y + 1.5 * field)


def test_kernel_features_remove_what_the_learner_left_and_the_fit_says_how_far():
    options = {"learner": "lasso", "n_rep": 1, "weights": "w"}
    plain = pf.fit(FORMULA, bumpy(), adjustment="linear", **options)
    with pytest.warns(pf.PanelformWarning, match="moved the estimate from 0.9.* to 0.4"):
        adjusted = pf.fit(FORMULA, bumpy(), adjustment="kernel", **options)
    assert abs(adjusted.params["d"] - 0.5) < 2 * adjusted.bse["d"]
    assert plain.params["d"] - 0.5 > 5 * plain.bse["d"]
    assert "Before the kernel adjustment" in str(adjusted)


@pytest.mark.filterwarnings("ignore:The learners leave confounding")
def test_the_kernel_ignores_row_order_units_of_measure_and_effects():
    data = bumpy().query("id < 100")
    changed = data.assign(y=7 * (data.y + data.id + data.t**2), x1=1 - 1e3 * data.x1)
    options = {"learner": "linear", "adjustment": "kernel", "n_rep": 2}
    first, second = (pf.fit(f"{FORMULA} + t", d, **options) for d in (data, changed[::-1]))
    assert first.n_features > 50
    assert_allclose(second.tidy().iloc[0, :2], 7 * first.tidy().iloc[0, :2], rtol=1e-4)


def test_a_learner_weaker_than_the_pilot_always_gets_the_kernel():
    with pytest.warns(pf.PanelformWarning, match="moved the estimate"):
        result = pf.fit(FORMULA, PANEL, learner=LinearRegression(), adjustment="kernel", n_rep=1)
    assert abs(result.params["d"] - 0.5) < 2 * result.bse["d"]


def test_a_simple_function_needs_no_kernel_and_keeps_the_linear_adjustments_numbers():
    data = pf.simulate.plpr_panel(1, 100, 5, 3)
    kernel, linear = (
        pf.fit(FORMULA, data, learner="dictionary", adjustment=name, n_rep=1, n_folds=2)
        for name in ("kernel", "linear")
    )
    assert "none needed" in str(kernel)
    assert kernel.tidy().equals(linear.tidy())


def test_rough_confounding_shows_as_errors_that_are_alike_in_both_equations():
    data, rng = pf.simulate.plpr_panel(1, 150, 6, 6), np.random.default_rng(0)
    x = data.filter(like="x").to_numpy()
    boxes = sum(
        rng.normal() * ((x[:, rng.permutation(6)[:3]] - rng.normal(size=3)) > 0).all(axis=1)
        for _ in range(20)
    )
    data = data.assign(d=data.d + boxes, y=data.y + 1.5 * boxes)
    with pytest.warns(pf.PanelformWarning, match=r"alike in both equations.* by \+0"):
        pf.fit("y ~ d + . | id", data, learner="rules", adjustment="kernel", n_rep=1)


@pytest.mark.parametrize("ssc", [None, "fixest"])
@pytest.mark.parametrize(("n_treated", "effects"), [(1, "id + t"), (3, "cre"), (59, "id + t")])
def test_a_treatment_that_few_units_identify_is_warned_of(n_treated, effects, ssc):
    data = confounded(missing=0).assign(d=lambda f: 1.0 * ((f.id < n_treated) & (f.t > 2)))
    with pytest.warns(pf.PanelformWarning, match="Too few clusters.*No clustered error"):
        pf.fit(f"y ~ d + x1 | {effects}", data, learner=LinearRegression(), n_rep=1, ssc=ssc)


def test_few_clusters_get_t_tests_under_the_kernel_adjustment():
    data = confounded(15, 12)
    result = pf.fit(FORMULA, data, learner="dictionary", adjustment="kernel", n_rep=1)
    v = result.design.series(result.scores[0].v[:, 0], "d")  # net of any kernel features
    shares = (v**2).groupby(data.id).sum() / (v @ v)
    effective = 1 / (shares @ shares)
    assert result.covariance.df == pytest.approx(effective - 1)
    plain = result.with_vcov("cluster", ssc="none")
    assert not plain.use_t
    assert (result.bse / plain.bse)["d"] ** 2 == pytest.approx(effective / (effective - 1))


def test_each_treatment_has_its_own_effective_clusters():
    options = {"learner": "lasso", "adjustment": "kernel", "n_rep": 1, "treatment": ["d", "x3"]}
    result = pf.fit(FORMULA, confounded(15, 12), **options)
    assert len(set(result.covariance.df)) == 2
    assert (result.sensitivity()["conf_low"] < result.params).all()


def with_trends():
    rng = np.random.default_rng(0)
    unit, t = np.divmod(np.arange(400), 4)
    slope, x = rng.normal(size=100)[unit], rng.normal(size=400)
    d = slope * t + x + rng.normal(size=400)
    y = 0.5 * d + 2 * slope * t + x + rng.normal(size=400)
    return pd.DataFrame({"id": unit, "t": t, "x": x, "d": d, "y": y})


@pytest.mark.parametrize("learner", ["lasso", LinearRegression()])
@pytest.mark.parametrize("approach", ["fd_exact", "wg_approx", "cre_general"])
def test_unit_trends_as_controls_equal_varying_slopes(approach, learner):
    options = {"learner": learner, "approach": approach, "n_rep": 1, "n_folds": 2}
    typed = pf.fit("y ~ d + x + factor(id):t | id + t", with_trends(), **options)
    absorbed = pf.fit("y ~ d + x | id[t] + t", with_trends(), **options)
    assert_allclose(typed.tidy(), absorbed.tidy(), rtol=1e-4)
    assert abs(typed.params["d"] - 0.5) < 2.5 * typed.bse["d"]
    assert "Removed with the effects" in typed.notes[0]
    keyword = "fd" if approach == "fd_exact" else "within"
    linear = pf.fit(f"y ~ d + x | {keyword} + id[[t]] + t", with_trends(), index=("id", "t"))
    assert typed.linear_estimate.loc["d", "estimate"] == pytest.approx(linear.params["d"])


def test_the_base_units_trend_is_removed_too():
    data = with_trends()
    steep = data.assign(y=data.y + 50 * data.t * (data.id == 0))
    formula = "y ~ d + x + t + factor(id):t | within"
    first, second = (pf.fit(formula, d, learner="linear", n_rep=1) for d in (data, steep))
    assert_allclose(first.params, second.params)


def test_trends_of_clusters_are_removed_when_folds_hold_whole_clusters():
    data = with_trends().assign(pair=lambda f: f.id // 2)
    options = {"learner": "linear", "n_rep": 1, "vcov": "~pair"}
    typed = pf.fit("y ~ d + x + factor(pair):t + factor(pair):I(t^2) | id", data, **options)
    absorbed = pf.fit("y ~ d + x | id + pair[[t, I(t^2)]]", data, index=("id", "t"), **options)
    assert_allclose(typed.tidy(), absorbed.tidy(), rtol=1e-6)
