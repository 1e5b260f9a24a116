"""Folds hold whole units at every depth, and estimators are used as scikit-learn expects."""

import pickle

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.ensemble import RandomForestRegressor, StackingRegressor
from sklearn.linear_model import LassoCV, LinearRegression, Ridge
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold, ShuffleSplit
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import panelform as pf
from panelform.learn import Problem, Transform, cross_fit, draw_folds, read_learner
from panelform.learn.estimators import fit_estimator
from panelform.panel import Factor

RNG = np.random.default_rng(0)
UNIT = np.tile(np.arange(30), 4)  # interleaved, so that folds of neighbouring rows split units
X = np.column_stack([UNIT, RNG.normal(size=(120, 2))])
Y = X[:, 1] * X[:, 2] + X[:, 1] + RNG.normal(size=120) / 3


def run(learner, y=Y, **options):
    transform = Transform(Factor.from_codes("id", UNIT))
    problem = Problem(X, y[:, None], transform, ["y"], inputs=X)
    folds = draw_folds(transform.unit, 3, 1, 0)
    return cross_fit(problem, read_learner(learner), folds, seed=0, n_jobs=1, **options)[0], folds[
        0
    ]


def spy(log):
    class Spy(Ridge):
        def fit(self, x, y, sample_weight=None):
            log.append((np.bincount(x[:, 0].astype(int)), sample_weight))
            return super().fit(x, y, sample_weight)

    return Spy()


@pytest.mark.parametrize(
    ("splitter", "whole"), [(None, True), (3, True), (GroupKFold(2), True), (KFold(3), False)]
)
def test_a_search_gets_unit_folds_unless_it_names_a_splitter(splitter, whole):
    log = []
    search = GridSearchCV(spy(log), {"alpha": [1]}, cv=splitter)
    run(make_pipeline("passthrough", search))
    assert all(set(counts) <= {0, 4} for counts, _ in log) == whole
    assert len(log) > 3
    assert search.cv is splitter
    assert not hasattr(search, "best_params_")


def test_weights_reach_the_last_step_of_a_searched_pipeline():
    log, weights = [], np.linspace(0.5, 1.5, 120)
    search = GridSearchCV(make_pipeline("passthrough", spy(log)), {"spy__alpha": [1]})
    fit_estimator(search, X, Y, UNIT, weights, 0)
    np.testing.assert_allclose(log[-1][1], weights)


def test_a_fold_has_no_say_in_its_own_predictions():
    stack = ["linear", "lasso", make_pipeline(StandardScaler(), Ridge())]
    first, fold = run(stack, inner_folds=2)
    change = np.where(fold == 0, X[:, 2] ** 3, 0)
    second, _ = run(stack, Y + change, inner_folds=2)
    moved = (second.residuals - first.residuals)[:, 0] - Factor.from_codes("", UNIT).demean(change)
    np.testing.assert_allclose(moved[fold == 0], 0, atol=1e-10)
    assert np.abs(moved[fold != 0]).max() > 0.01


@pytest.mark.parametrize(
    "learner", [RandomForestRegressor(3), LassoCV(alphas=[0.01, 0.1, 0.2, 0.3], cv=ShuffleSplit(1))]
)
def test_an_unseeded_estimator_gives_the_same_numbers_twice(learner):
    first, second = (run(learner)[0] for _ in range(2))
    np.testing.assert_array_equal(first.residuals, second.residuals)
    assert getattr(learner, "cv", learner).random_state is None


def test_scikit_learns_own_stack_is_a_learner_and_takes_weights():
    log, weights = [], np.linspace(0.5, 1.5, 120)
    (member,) = read_learner(StackingRegressor([("spy", spy(log))], cv=2))
    fit_estimator(member.estimator, X, Y, UNIT, weights, 0)
    np.testing.assert_allclose(log[0][1], weights)


@pytest.mark.parametrize(("label", "copy"), [("mean", True), ("line", False)])
def test_a_members_label_and_its_overwriting_of_inputs_change_nothing(label, copy):
    def predictions(label, copy):
        line = make_pipeline(StandardScaler(copy=copy), LinearRegression())
        model = pf.SuperLearner([(label, line), "mean", KNeighborsRegressor()], n_folds=2)
        x = X[:, 1:] + 5
        return model.fit(x, Y + 5 * X[:, 1] + 10).predict(x), x

    for found, expected in zip(predictions(label, copy), predictions("line", True), strict=True):
        np.testing.assert_allclose(found, expected)


def test_the_super_learner_alone():
    model = pf.SuperLearner(["mean", "dictionary", ("line", LinearRegression())], n_folds=3)
    fitted = pickle.loads(pickle.dumps(clone(model).fit(X, Y + 10, groups=UNIT)))
    assert sum(fitted.weights_.values()) == pytest.approx(1)
    assert fitted.weights_["dictionary"] > 0.8
    assert fitted.cv_rmse_["dictionary"] < fitted.cv_rmse_["line"] < fitted.cv_rmse_["mean"]
    np.testing.assert_allclose(fitted.predict([[3, 1, 1], [3, -1, 1]]), [12, 8], atol=0.4)


def test_the_super_learner_as_a_nuisance_keeps_units_whole():
    log = []
    run(pf.SuperLearner(["mean", spy(log)], n_folds=2, n_jobs=1))
    assert len(log) >= 6
    assert all(set(counts) <= {0, 4} for counts, _ in log)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"X": X * np.nan}, "NaN"),
        ({"groups": UNIT[:5]}, "one value for each"),
        ({"groups": UNIT % 2}, "2 values for n_folds=5"),
        ({"sample_weight": -Y}, "not negative"),
        ({"sample_weight": ["a"] * 120}, "finite numbers"),
    ],
)
def test_the_super_learner_refuses_bad_input(arguments, message):
    with pytest.raises(pf.DataError, match=message):
        pf.SuperLearner("linear").fit(**{"X": X, "y": Y, **arguments})
