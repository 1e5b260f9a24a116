"""What DoubleML lacks: checked against the truth, by hand, or through invariances."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from plpr_panels import confounded
from sklearn.linear_model import LinearRegression
from sklearn.neighbors import KNeighborsRegressor

import panelform as pf

TERMS = "y ~ d + x1 + x2 + x3"
APPROACHES = ["fd_exact", "wg_approx", "cre_general", "cre_normal"]
PANEL = confounded()


def fit(effects="id + t", data=PANEL, terms=TERMS, learner="lasso", **options):
    if "folds" not in options:
        options.setdefault("n_rep", 1)
    return pf.fit(f"{terms} | {effects}", data, learner=learner, **options)


def same(first, second, tolerance=1e-7):
    np.testing.assert_allclose(first.params, second.params, rtol=tolerance)
    np.testing.assert_allclose(first.bse, second.bse, rtol=tolerance)


def test_the_default_removes_a_bias_that_the_linear_model_keeps():
    result = pf.fit("y ~ d + . | id + t", pf.simulate.plpr_panel(3, 120, 5, 5), "plpr", n_rep=1)
    assert abs(result.params["d"] - 0.5) < 2.5 * result.bse["d"] < 0.15
    assert result.linear_estimate.loc["d", "estimate"] > 1.2
    np.testing.assert_allclose(result.learner_weights.sum(axis=1), 1)
    assert result.nuisance_fit.loc["m (d)", "rmse"] == pytest.approx(np.sqrt(2), rel=0.1)


def test_many_faint_controls_are_removed_as_least_squares_would():
    data = pf.simulate.plpr_panel(1, 60, 8, 60)
    faint = data.filter(like="x").sum(axis=1) / 15
    data = data.assign(d=data.d + faint, y=data.y + 1.5 * faint)
    result = pf.fit("y ~ d + . | within", data, model="plpr", n_folds=2, n_rep=1)
    estimate, error = result.linear_estimate.loc["d"]
    sparse = pf.fit("y ~ d + . | within", data, learner="lasso", n_folds=2, n_rep=1)
    assert abs(result.params["d"] - estimate) < error < abs(sparse.params["d"] - estimate)
    assert result.nuisance_fit.loc["m (d)", "rmse"] == pytest.approx(np.sqrt(7 / 8), rel=0.1)


def test_the_default_ignores_row_order_units_of_measure_and_effects():
    changed = PANEL.assign(
        y=1000 * (PANEL.y + 3 * PANEL.d + np.sin(PANEL.id) + PANEL.t**2),
        d=PANEL.d + np.sqrt(PANEL.t),
        x1=-1e6 * PANEL.x1,
        x2=PANEL.x2 / 1e4 + 1,
    ).sample(frac=1, random_state=1)
    first, second = (fit(data=data, learner="auto", n_folds=2) for data in (PANEL, changed))
    assert second.params["d"] == pytest.approx(1000 * (first.params["d"] + 3), rel=1e-8)
    assert second.bse["d"] == pytest.approx(1000 * first.bse["d"], rel=1e-6)
    pd.testing.assert_series_equal(second.resid.sort_index(), 1000 * first.resid, atol=1e-3)


@pytest.mark.parametrize("approach", APPROACHES)
@pytest.mark.parametrize("effects", ["id + t", "id + state^t"])
def test_effects_added_to_the_data_change_nothing(approach, effects):
    shock = np.cos(PANEL.t * (1 + PANEL.state * ("state" in effects))) * 9
    shifted = PANEL.assign(y=PANEL.y + shock + PANEL.id, d=PANEL.d - shock)
    options = {"approach": approach, "score": "iv_type", "index": ("id", "t"), "n_folds": 2}
    same(*(fit(effects, data, **options) for data in (PANEL, shifted)))
    options["learner"] = KNeighborsRegressor()
    same(*(fit(effects, data, **options) for data in (PANEL, shifted.assign(d=PANEL.d))))


def test_an_estimator_on_levels_honours_an_effect_coarser_than_the_unit():
    shifted = PANEL.assign(y=PANEL.y + 30 * np.sin(PANEL.state))
    options = {"learner": KNeighborsRegressor(), "n_folds": 2}
    same(*(fit("cre + state", data, **options) for data in (PANEL, shifted)))


def test_a_redundant_effect_leaves_the_errors_alone():
    options = {
        "learner": "linear",
        "vcov": "~state",
        "ssc": "fixest",
        "index": ("id", "t"),
        "n_folds": 2,
    }
    same(fit("id + state^t", **options), fit("id + t + state^t", **options))


def test_an_estimators_label_changes_nothing():
    same(*(fit(learner=[(name, KNeighborsRegressor())], n_folds=2) for name in ("mean", "near")))


def test_plms_periods_difference_across_holes():
    same(*(fit("fd", learner="linear", periods=periods) for periods in ("plm", "rows")))


def test_folds_may_be_a_column_of_the_data():
    data = (
        PANEL.sample(frac=1, random_state=0).reset_index(drop=True).assign(fold=lambda d: d.id % 3)
    )
    for rows, given in [(data, data.id % 3), (data[data.t > 1].sort_values("y"), data.fold)]:
        folds = fit(data=rows, learner="linear", folds=given).folds[1]
        assert (folds == folds.index % 3).all()
    data["fold"] = data.fold.where(data.id != 4)
    with pytest.raises(pf.DataError, match="misses 1 unit: id 4"):
        fit(data=data, learner="linear", folds=data.fold)


def test_folds_by_unit_may_have_the_labels_of_the_rows():
    data = PANEL.reset_index(drop=True)
    folds = fit(data=data, learner="linear", folds=pd.Series(data.index % 3)).folds[1]
    assert (folds == folds.index % 3).all()
    either = pd.Series(data.id.to_numpy() % 3)
    with pytest.warns(pf.PanelformWarning, match="read as values of id"):
        folds = fit(data=data, learner="linear", folds=either).folds[1]
    assert (folds == either[folds.index]).all()


@pytest.mark.parametrize("approach", APPROACHES)
def test_an_estimator_is_not_misled_by_controls_that_move_with_the_period(approach):
    data = confounded(150, seed=1)
    data["x1"] += 3 * data.t**2
    data["d"] = data.x1 + data.x3
    data["y"] = 0.5 * data.d + 2 * data.x1 + 0.1 * data.w
    result = fit(data=data, terms="y ~ d + x1", learner=LinearRegression(), approach=approach)
    assert result.params["d"] == pytest.approx(0.5, abs=0.01)


@pytest.mark.parametrize(
    ("keyword", "approach"), [("fd", "fd_exact"), ("within", "wg_approx"), ("cre", "cre_general")]
)
def test_a_keyword_implies_the_approach(keyword, approach):
    result = fit(f"{keyword} + t")
    assert result.approach == approach
    same(result, fit(approach=approach), 1e-5)


def test_weights_and_several_treatments_by_hand():
    data = confounded(missing=0)
    fold = data.id.to_numpy() % 3
    result = fit(
        "within",
        data,
        learner="linear",
        treatment=["x3", "d"],
        weights="w",
        folds={unit: unit % 3 for unit in range(60)},
    )
    root = np.sqrt(data[["w"]].to_numpy())
    dummies = pd.get_dummies(data.id).to_numpy() * root
    columns = data[["y", "d", "x3", "x1", "x2"]].to_numpy() * root
    columns -= dummies @ np.linalg.lstsq(dummies, columns)[0]
    targets, x = columns[:, :3].copy(), columns[:, 3:]
    for k in range(3):
        slopes = np.linalg.lstsq(x[fold != k], columns[fold != k, :3])[0]
        targets[fold == k] -= x[fold == k] @ slopes
    u, v = targets[:, 0], targets[:, 1:]
    theta, bread = np.linalg.lstsq(v, u)[0], np.linalg.inv(v.T @ v)
    sums = (v * (u - v @ theta)[:, None]).reshape(60, 5, 2).sum(axis=1)
    assert list(result.params.index) == ["d", "x3"]
    np.testing.assert_allclose(result.params, theta)
    np.testing.assert_allclose(result.cov_params(), bread @ sums.T @ sums @ bread)


def test_dml1_averages_the_folds():
    result = fit(dml_procedure="dml1")
    left = result.nuisance_resid
    by_fold = left.groupby(PANEL.id.map(result.folds[1]))
    slopes = by_fold.apply(lambda part: part.d @ part.y / (part.d @ part.d))
    assert result.params["d"] == pytest.approx(slopes.mean())


def test_a_moderator_and_categorical_controls():
    data = confounded(200, noise=0.3)
    data["kind"] = np.array(list("abc"))[(data.w * 100).astype(int) % 3]
    data["y"] += 0.4 * data.d * data.x3 + 2 * (data.kind == "b")
    result = fit(data=data, terms="y ~ d * x3 + x1 + x2 + kind")
    assert result.params.to_dict() == pytest.approx({"d": 0.5, "d:x3": 0.4}, abs=0.06)
    assert "Also taken as a treatment" in result.notes[0]
    with pytest.warns(pf.PanelformWarning, match="d:x3 is built from a treatment"):
        fit(data=data, terms="y ~ d * x3 + x1", treatment="d")


@pytest.mark.parametrize("approach", APPROACHES)
def test_a_binary_treatment(approach):
    data = confounded(150, noise=0.2)
    data["b"] = data.d > 0
    data["y"] += 2 * data.b - 0.5 * data.d
    result = fit(data=data, terms="y ~ b + x1 + x2 + x3", approach=approach)
    assert result.params.iloc[0] == pytest.approx(2, abs=0.1)


def test_controls_for_one_equation_reach_only_its_learner():
    widths = []

    class Counting(LinearRegression):
        def fit(self, x, y):
            widths.append(x.shape[1])
            return super().fit(x, y)

    terms = f"{TERMS} + w"
    options = {"outcome_only": ["x3", "w"], "treatment_only": "x2", "n_folds": 2, "n_jobs": 1}
    fit("within", terms=terms, learner=Counting(), **options)
    assert widths == [3, 3, 2, 2]
    narrow = fit(terms=terms, learner="linear", **options).nuisance_resid["d"]
    alone = fit(terms="y ~ d + x1 + x2", learner="linear", n_folds=2).nuisance_resid["d"]
    np.testing.assert_allclose(narrow, alone, atol=1e-10)


def test_folds_follow_coarser_clusters_and_can_be_passed_back():
    result = fit(vcov="~state", n_rep=2)
    assert (result.folds.groupby(result.folds.index % 12).nunique() == 1).all(axis=None)
    same(result, fit(vcov="~state", folds=result.folds))
    small = result.with_vcov("~state", ssc="fixest")
    assert small.use_t
    assert small.bse["d"] > result.bse["d"]
    assert "split clusters of state" in fit().with_vcov("~state").notes[-1]


@pytest.mark.parametrize(
    ("effects", "alike"),
    [("id + t", "fd + t"), ("fd", "fd"), ("within + t", "id + t"), ("pooled + t", "pooled + t")],
)
def test_the_linear_estimate_is_the_linear_models_with_the_same_transform(effects, alike):
    formula = f"{TERMS} | {alike}"
    linear = pf.fit(formula, PANEL, weights="w", vcov="cluster", ssc="none")
    beside = fit(effects, weights="w").linear_estimate.loc["d"]
    np.testing.assert_allclose(beside, [linear.params["d"], linear.bse["d"]])


def test_the_summary_names_the_transform_and_shows_what_the_within_one_gives():
    text, within = str(fit("id + t")), pf.fit(f"{TERMS} | id + t", PANEL).params["d"]
    assert "Transform: first differences" in " ".join(text.split())
    assert f"{within:.4f}" in text.partition("with the within transform")[2]
    assert "with the within transform" not in str(fit("fd + t"))


def test_a_table_and_an_explanation_show_the_effects():
    table = str(pf.table([pf.fit(TERMS, PANEL, learner="linear"), fit("pooled", learner="linear")]))
    assert "id fixed effects Yes No" in " ".join(table.split())
    for effects, shown in [("id", False), ("id + t", True), ("fd + t", True)]:
        assert ("a_i + effects" in str(pf.explain(f"{TERMS} | {effects}", PANEL, "plpr"))) == shown


def test_threads_give_the_same_numbers():
    from joblib import parallel_config

    with parallel_config("threading"):
        same(fit(n_jobs=2, n_rep=2), fit(n_jobs=1, n_rep=2), 1e-12)


def test_the_result_prints_pickles_and_plots():
    from matplotlib.figure import Figure

    result = fit(learner=["lasso", LinearRegression()], n_rep=2, treatment=["d", "x3"])
    text = str(pickle.loads(pickle.dumps(result)))
    for heading in ("Out-of-fold", "LinearRegression", "Linear model", "Spread", "Robustness"):
        assert heading in text
    assert json.loads(json.dumps(result.to_dict()))["approach"] == "fd_exact"
    ax = result.plot("x3", ax=Figure().subplots())
    assert ax.get_xlabel() == "Residual of x3"
    assert len(ax.collections[0].get_offsets()) == result.nobs


def test_a_confounder_of_known_strength_lies_on_the_bound():
    data = confounded(500, noise=0.5)
    hidden = np.random.default_rng(3).normal(size=len(data))
    data = data.assign(d=data.d + hidden, y=data.y + 1.5 * hidden)
    result = fit("within", data)
    # It is half of d's residual. Of y's, 0.5 is left after d, beside the noise's 0.25.
    bounds = result.sensitivity(cf_y=2 / 3, cf_d=0.5)
    assert result.params["d"] > 0.9
    assert bounds.loc["d", "bound_low"] == pytest.approx(0.5, abs=0.05)


def test_the_bounds_errors_match_a_jackknife():
    data = confounded(400, missing=0)
    data["y"] += (data.id % 10 == 0) * 4 * data.d  # ties the estimate's error to the bias's
    result = fit("within", data)
    u, v = result.nuisance_resid.to_numpy().T
    uu, uv, vv = ((p.sum() - p.reshape(400, 5).sum(axis=1)) for p in (u * u, u * v, v * v))
    theta, size = uv / vv, np.sqrt(uu / vv - (uv / vv) ** 2)
    found = result.sensitivity(cf_y=0.2, cf_d=0.5).loc["d"]
    margins = [found["bound_low"] - found["conf_low"], found["conf_high"] - found["bound_high"]]
    errors = [np.sqrt(399 * np.var(theta + sign * np.sqrt(0.2) * size)) for sign in (-1, 1)]
    assert errors[1] > 1.5 * errors[0]
    np.testing.assert_allclose(margins, 1.645 * np.array(errors), rtol=0.05)


@pytest.mark.parametrize("design", [1, 2, 3])
def test_the_simulated_designs_follow_the_paper(design):
    data = pf.simulate.plpr_panel(design, 400, n_controls=3, effect=2.0)
    shapes = {
        1: ("x1 + x3", [0.25, 1], "x1 + x3", [0.25, 1]),
        2: (
            "np.cos(x1) + I(1/(1 + exp(-x3)))",
            [1, 0.25],
            "I(1/(1 + exp(-x1))) + np.cos(x3)",
            [1, 0.25],
        ),
        3: ("I(x1*(x1>0)) + x1:x3", [0.25, 0.5], "x1:x3 + I(x3*(x3>0))", [0.5, 0.25]),
    }
    m, m_slopes, g, g_slopes = shapes[design]
    for formula, slopes in [(f"d ~ {m} | id", m_slopes), (f"y ~ d + {g} | id", [2, *g_slopes])]:
        result = pf.fit(formula, data)
        assert (abs(result.params - slopes) < 3.5 * result.bse).all()
