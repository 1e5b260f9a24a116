import numpy as np
import pandas as pd
import pytest
from plpr_panels import confounded
from sklearn.linear_model import LinearRegression, Ridge

import panelform as pf
from panelform.compat import xtdml
from panelform.compat.xtdml import lrn, p_dbl, p_int, ps, rsmp, tnr, trm, xtdml_plr

PANEL = confounded(missing=0)
ROLES = {
    "x_cols": ["x1", "x2", "x3"],
    "y_col": "y",
    "d_cols": "d",
    "panel_id": "id",
    "time_id": "t",
}
FOLDS = pd.Series(np.arange(PANEL["id"].nunique()) % 2, PANEL["id"].unique())
X, Y = PANEL[["x1", "x2", "x3"]].to_numpy(), PANEL["d"].to_numpy()


def data(frame=PANEL, **changes):
    return xtdml.xtdml_data_from_data_frame(frame, **ROLES | changes)


@pytest.mark.parametrize(
    ("approach", "effects", "ours"),
    [
        ("fd-exact", "fd", "fd_exact"),
        ("wg-approx", "id", "wg_approx"),
        ("cre", "cre", "cre_normal"),
        ("pooled", "pooled", "pooled"),
    ],
)
def test_a_fit_is_the_matching_call(approach, effects, ours):
    options = {"n_folds": 3, "n_rep": 2, "dml_procedure": "dml1"}
    roles = data(approach=approach, cluster_cols="state")
    model = xtdml_plr.new(roles, "regr.lm", lrn("regr.lm"), score="orth-IV", **options)
    model.fit()
    options |= {"approach": ours, "score": "iv_type", "learner": LinearRegression()}
    expected = pf.fit(f"y ~ d + x1 + x2 + x3 | {effects}", PANEL, vcov="~state", **options)
    np.testing.assert_allclose(model.summary().iloc[0, :2], expected.tidy().iloc[0, :2])
    np.testing.assert_allclose(model.confint(level=0.9), expected.conf_int(0.1))
    assert list(model.confint().columns) == ["2.5 %", "97.5 %"]
    assert list(model.rmses) == ["ml_l", "ml_m", "ml_g"]
    assert model.all_coef_theta.shape == (1, 2)


def test_the_older_call_and_awkward_names():
    frame = PANEL.rename(columns={"x1": "my x", "d": "d.1"})
    roles = xtdml.xtdml_data_from_data_frame(
        frame, ["my x", "x2", "x3"], "y", "d.1", cluster_cols="id"
    )
    old, new = (xtdml_plr(given, "linear", "linear").fit() for given in (roles, data()))
    assert old.params["d.1"] == pytest.approx(new.params["d"])


def test_holes_are_differenced_across_with_a_warning():
    holed = confounded()
    with pytest.warns(pf.PanelformWarning, match="skip periods"):
        roles = data(holed)
    assert xtdml_plr(roles, "linear", "linear").fit().nobs == len(holed) - 60


def test_a_transform_that_reaches_no_learner_is_warned_of():
    with pytest.warns(pf.PanelformWarning, match="transformX applies only"):
        xtdml_plr(data(transformX="poly"), "linear", "linear")


def test_poly_lets_the_lasso_find_a_product():
    lasso = lrn("regr.cv_glmnet", s="lambda.min", nfolds=3, nlambda=10)
    plain, poly = (
        xtdml_plr(data(transformX=kind), lasso, lasso, n_folds=2).fit() for kind in ("no", "poly")
    )
    assert plain.params["d"] > 0.9
    assert poly.params["d"] == pytest.approx(0.5, abs=0.2)


@pytest.mark.parametrize(
    ("learner", "expected"),
    [
        (lrn("regr.rpart", minbucket=4), {"min_samples_split": 12, "ccp_alpha": 0.01 * Y.var()}),
        (lrn("regr.ranger", **{"num.trees": 3}), {"n_estimators": 3, "max_features": 1}),
        (lrn("regr.xgboost", nrounds=2, **{"lambda": 2}), {"max_iter": 2, "l2_regularization": 2}),
        (lrn("regr.nnet", size=2, maxit=5, trace=False), {"hidden_layer_sizes": (2,)}),
    ],
)
def test_parameters_reach_scikit_learn(learner, expected):
    assert learner.clone().fit(X, Y).model_.get_params().items() >= expected.items()


def test_the_default_penalty_is_the_larger_one():
    fits = [lrn("regr.cv_glmnet", nlambda=30, **s).fit(X, Y) for s in ({}, {"s": "lambda.min"})]
    assert fits[0].model_.penalty > fits[1].model_.penalty


def test_a_classifier_gives_probabilities():
    roles = data(PANEL.assign(d=(PANEL.d > 0) * 1), approach="cre", transformX="minmax")
    left = xtdml_plr(roles, "regr.lm", "classif.log_reg", n_folds=2).fit().nuisance_resid["d"]
    assert left.abs().between(0, 1, inclusive="neither").all()


def test_tuning_once():
    tree = lrn("regr.rpart")
    model = xtdml_plr(data(), tree, Ridge(), tree, score="orth-IV", n_folds=2)
    space = ps(cp=p_dbl(0.01, 0.9), maxdepth=p_int(2, 2))
    settings = {"rsmp_tune": rsmp("cv", folds=2), "tuner": tnr("grid_search", resolution=2)}
    model.tune({"ml_l": space, "ml_m": ps(alpha=[1e9, 1.0]), "ml_g": space}, settings)
    assert model.get_params("ml_l") == {"cp": 0.01, "maxdepth": 2}
    assert model.get_params("ml_m")["alpha"] == 1
    assert model.get_params("ml_g")["maxdepth"] == 2
    assert tree.values == {}


def test_tuning_on_folds_picks_inside_each_fold():
    settings = {"n_folds_tune": 2, "terminator": trm("evals", n_evals=2)}
    roles = data(PANEL.assign(y=PANEL.y + 10 * PANEL.x3))
    tuned = xtdml_plr(roles, Ridge(), "linear", n_folds=2)
    tuned.tune({"ml_l": ps(alpha=[1e9, 3.0])}, settings, tune_on_folds=True)
    fixed = xtdml_plr(roles, Ridge(3.0), "linear", n_folds=2)
    pd.testing.assert_series_equal(tuned.fit().params, fixed.fit().params)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: data(x_cols=["x1", "xx2"]), "Did you mean 'x2'"),
        (lambda: data(x_cols=["x1", "d"]), "two roles"),
        (lambda: data(panel_id=None), "panel_id="),
        (lambda: data(d_cols=["d", "w"]), "one column"),
        (lambda: data(approach="fd"), "fd-exact"),
        (lambda: lrn("regr.rangr"), "Did you mean 'regr.ranger'"),
        (lambda: lrn("regr.xgboost", subsample=0.5), "no argument subsample"),
        (lambda: p_int(3, 1), "lower <= upper"),
        (lambda: xtdml_plr(PANEL, "linear", "linear"), "must come from"),
        (lambda: xtdml_plr(data(), "linear", "linear").summary(), r"call fit\(\)"),
        (lambda: xtdml_plr(data(), "regr.rpart", "linear").tune({"ml_l": ps(c=[1])}), "'cp'"),
        (lambda: xtdml_plr(data(), "lasso", "linear").tune({"ml_l": ps(c=[1])}), "can be tuned"),
        (lambda: xtdml_plr(data(), "lasso", "lasso").tune({}, 5), "takes a dict"),
        (lambda: xtdml_plr(data(), "lasso", "lasso").confint(level=95), "level="),
        (lambda: xtdml_plr(data(), "lasso", "lasso", n_rep=3, folds=FOLDS).fit(), "n_rep=3"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(pf.PanelformError, match=message):
        call()


@pytest.mark.parametrize("sign", [1, -1])
def test_a_tied_split_takes_the_first_column_and_says_so(sign):
    steps = np.arange(40.0)
    x = np.column_stack([sign * steps, *(steps + k for k in range(5))])
    tree = lrn("regr.rpart").fit(x, (steps >= 20).astype(int))
    only_first_is_high = np.array([[sign * 39.0, 0, 0, 0, 0, 0]])
    with pytest.warns(UserWarning, match="rounding error decides"):
        assert tree.predict(only_first_is_high)[0] == 1
