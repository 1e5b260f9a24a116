"""What scikit-learn promises its estimators: names, configuration, routing and group splitters."""

import numpy as np
import pytest
import sklearn
from numpy.testing import assert_allclose
from sklearn.compose import make_column_selector, make_column_transformer
from sklearn.ensemble import VotingRegressor
from sklearn.linear_model import LassoCV, Ridge
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

import panelform as pf

DF = pf.simulate.plpr_panel(3, n_units=60, n_periods=4, n_controls=3).assign(
    w=lambda f: 1 + f.id % 2
)
FORMULA = "y ~ d + x1 + x2 + x3 | id"


def fit(learner, formula=FORMULA, **options):
    return pf.fit(formula, DF, learner=learner, n_folds=2, n_rep=1, n_jobs=1, **options)


@pytest.mark.parametrize(
    ("formula", "options", "names"),
    [
        ("y ~ d + x1 + lag(x1) | fd", {}, "x1 lag(x1) x1_lag lag(x1)_lag"),
        ("y ~ d + x1 | within", {}, "x1"),
        ("y ~ d + x1 | cre", {"approach": "cre_normal"}, "x1 x1_mean d_mean"),
        ("y ~ [d ~ x3] + x1 | id", {"model": "slcf"}, "x1 x1_mean x3 x3_mean"),
    ],
)
@pytest.mark.filterwarnings("ignore::panelform.PanelformWarning")
def test_a_pipeline_gets_the_columns_names(formula, options, names):
    seen = []
    spy = FunctionTransformer(lambda x: seen.append(list(x.columns)) or x)
    fit(make_pipeline(spy, Ridge()), formula, **options)
    assert seen[-1] == names.split()


def test_columns_are_selected_by_name_or_by_position():
    by_name = make_column_transformer(("passthrough", make_column_selector("^x1")))
    by_position = FunctionTransformer(lambda x: x[:, [0, 3]])
    first, second = (fit(make_pipeline(step, Ridge())) for step in (by_name, by_position))
    assert_allclose(first.params, second.params)


def test_a_super_learner_passes_names_on():
    pipeline = make_pipeline(make_column_transformer(("passthrough", ["x3"])), Ridge())
    model = pf.SuperLearner([pipeline], n_folds=2).fit(DF[["x1", "x3"]], DF["d"])
    assert_allclose(model.predict(DF[["x1", "x3"]]), pipeline.fit(DF, DF["d"]).predict(DF))


@pytest.mark.parametrize("requested", [True, False])
def test_metadata_routing_delivers_the_weights(requested):
    plain = fit(make_pipeline(StandardScaler(), Ridge(50)), weights="w")
    with sklearn.config_context(enable_metadata_routing=True):
        scaler, ridge = StandardScaler(), Ridge(50)
        if requested:
            scaler.set_fit_request(sample_weight=False)
            ridge.set_fit_request(sample_weight=True)
        assert_allclose(fit(make_pipeline(scaler, ridge), weights="w").params, plain.params)


class Checked(GroupKFold):
    def split(self, X, y=None, groups=None):
        assert len(groups) == len(X) == 3 * len(np.unique(groups))  # whole units' differences
        return super().split(X, y, groups)


@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize(
    "learner",
    [
        GridSearchCV(LassoCV(cv=Checked(2), eps=0.1), {"tol": [0.1]}, cv=2, error_score="raise"),
        VotingRegressor([("lasso", LassoCV(cv=Checked(2), eps=0.1)), ("ridge", Ridge())]),
    ],
    ids=lambda learner: type(learner).__name__,
)
def test_a_nested_group_splitter_gets_the_units(learner, weights):
    assert np.isfinite(fit(learner, weights=weights).bse["d"])


def test_a_boosting_library_is_held_to_one_thread():
    class Booster(Ridge):
        __module__ = "lightgbm.sklearn"

        def __init__(self, n_jobs=None):
            super().__init__()
            self.n_jobs = n_jobs

        def fit(self, x, y):
            seen.append(self.n_jobs)
            self.coef_, self.intercept_ = np.zeros(x.shape[1]), 0.0
            return self

    seen = []
    fit(Booster()), fit(Booster(n_jobs=3))
    assert seen == [1] * 4 + [3] * 4
