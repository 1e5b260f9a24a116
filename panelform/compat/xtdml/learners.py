"""mlr3's learner names and parameters, as scikit-learn estimators."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from sklearn import base, ensemble, linear_model, neural_network, tree
from sklearn.dummy import DummyRegressor
from sklearn.exceptions import ConvergenceWarning

from panelform.compat.arguments import refuse_unknown
from panelform.compat.xtdml.glmnet import CvGlmnet
from panelform.compat.xtdml.rpart import TIED_SPLITS, PrunedByMistakes, fit_with_ties_settled
from panelform.errors import check_choice, warn

# Parameters that change no prediction.
_IDLE = {"id", "predict_type", "verbose", "trace", "nthread", "num_threads", "importance"}
_IDLE |= {"xval", "keep_model", "MaxNWts", "linout"}


class _Task(NamedTuple):
    """What the defaults of a learner may depend on."""

    x: np.ndarray
    y: np.ndarray
    classify: bool


def _rpart(
    task: _Task,
    *,
    cp: float = 0.01,
    maxdepth: int = 30,
    minsplit: int | None = None,
    minbucket: int | None = None,
) -> Any:
    minsplit = minsplit or (3 * minbucket if minbucket else 20)
    sizes = {"max_depth": int(maxdepth), "min_samples_split": max(int(minsplit), 2)}
    sizes["min_samples_leaf"] = int(minbucket or max(round(minsplit / 3), 1))
    if task.classify:
        return PrunedByMistakes(tree.DecisionTreeClassifier(**sizes), cp)
    return tree.DecisionTreeRegressor(ccp_alpha=cp * np.var(task.y), **sizes)  # of the root's


def _ranger(
    task: _Task,
    *,
    num_trees: int = 500,
    mtry: int | None = None,
    mtry_ratio: float | None = None,
    max_depth: int | None = None,
    min_node_size: int | None = None,
    min_bucket: int = 1,
    sample_fraction: float = 1.0,
) -> Any:
    width = task.x.shape[1]
    mtry = mtry or (np.ceil(mtry_ratio * width) if mtry_ratio else np.sqrt(width))
    kind = ensemble.RandomForestClassifier if task.classify else ensemble.RandomForestRegressor
    return kind(
        int(num_trees),
        max_features=min(int(mtry), width),
        max_depth=int(max_depth) if max_depth else None,
        min_samples_split=int(min_node_size or (10 if task.classify else 5)) + 1,
        min_samples_leaf=int(min_bucket),
        max_samples=float(sample_fraction),
    )


def _xgboost(
    task: _Task,
    *,
    nrounds: int = 1000,
    eta: float = 0.3,
    max_depth: int = 6,
    lambda_: float = 1.0,
    min_child_weight: float = 1.0,
    colsample_bynode: float = 1.0,
) -> Any:
    kinds = (ensemble.HistGradientBoostingRegressor, ensemble.HistGradientBoostingClassifier)
    return kinds[task.classify](
        max_iter=int(nrounds),
        learning_rate=eta,
        max_depth=int(max_depth) or None,
        max_leaf_nodes=None,
        l2_regularization=lambda_,
        min_samples_leaf=max(int(np.ceil(min_child_weight)), 1),
        max_features=float(colsample_bynode),
        early_stopping=False,
    )


def _nnet(task: _Task, *, size: int = 3, decay: float = 0.0, maxit: int = 100) -> Any:
    kind = neural_network.MLPClassifier if task.classify else neural_network.MLPRegressor
    return kind(
        hidden_layer_sizes=(int(size),),
        activation="logistic",
        solver="lbfgs",
        alpha=2 * decay if task.classify else decay,
        max_iter=int(maxit),
    )


def _cv_glmnet(
    task: _Task,
    *,
    s: str | float = "lambda.1se",
    alpha: float = 1.0,
    nfolds: int = 10,
    nlambda: int = 100,
    standardize: bool = True,
) -> Any:
    return CvGlmnet(s, alpha, int(nfolds), int(nlambda), standardize)


_BUILDERS: dict[str, Callable[..., Any]] = {
    "regr.cv_glmnet": _cv_glmnet,
    "regr.lm": lambda *_: linear_model.LinearRegression(),
    "regr.featureless": lambda *_: DummyRegressor(),
    "classif.log_reg": lambda *_: linear_model.LogisticRegression(
        C=1e12, solver="newton-cholesky", tol=1e-10
    ),
    **{
        f"{task}.{builder.__name__[1:]}": builder
        for task in ("regr", "classif")
        for builder in (_ranger, _rpart, _xgboost, _nnet)
    },
}


class Learner(base.RegressorMixin, base.BaseEstimator):
    """An mlr3 learner. The estimator is built at `fit`, since some defaults depend on the data."""

    def __init__(self, key: str, values: dict[str, Any], random_state: int | None = None) -> None:
        self.key = key
        self.values = values
        self.random_state = random_state

    @property
    def param_set(self) -> Learner:
        """So that `learner.param_set.values = {...}` reads as in R."""
        return self

    def clone(self, deep: bool = True) -> Learner:
        return base.clone(self)

    def with_values(self, values: dict[str, Any]) -> Learner:
        learner = type(self)(self.key, {**self.values, **values}, self.random_state)
        learner._arguments()
        return learner

    def fit(self, x: np.ndarray, y: np.ndarray, groups: np.ndarray | None = None) -> Learner:
        task = _Task(x, y, self.key.startswith("classif"))
        model = _BUILDERS[self.key](task, **self._arguments())
        if hasattr(model, "random_state"):
            model.random_state = self.random_state
        if isinstance(model, tree.DecisionTreeRegressor):
            self.rival_ = base.clone(model)
            fit_with_ties_settled(model, x, y)
            fit_with_ties_settled(self.rival_, x, y, last=True)
            self.model_: Any = model
            return self
        is_grouped = isinstance(model, CvGlmnet)
        # R stops at the iteration limit without a word.
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            self.model_ = model.fit(x, y, groups) if is_grouped else model.fit(x, y)
        return self

    def predict(self, x: np.ndarray) -> np.ndarray:
        predicted = self.model_.predict(x)
        if hasattr(self, "rival_") and (self.rival_.predict(x) != predicted).any():
            warn(TIED_SPLITS)
        return predicted

    def _arguments(self) -> dict[str, Any]:
        known = [name.rstrip("_") for name in _BUILDERS[self.key].__kwdefaults__ or ()]
        given = {name.replace(".", "_").rstrip("_"): value for name, value in self.values.items()}
        given = {name: value for name, value in given.items() if name not in _IDLE}
        refuse_unknown(f"As translated, {self.key}", given, known)
        return {"lambda_" if name == "lambda" else name: value for name, value in given.items()}


class Classifier(base.ClassifierMixin, Learner):
    @property
    def classes_(self) -> np.ndarray:
        return self.model_.classes_

    def predict_proba(self, x: np.ndarray) -> np.ndarray:
        return self.model_.predict_proba(x)


def lrn(key: str, **values: Any) -> Learner:
    """The scikit-learn counterpart of an mlr3 learner.

    Parameters
    ----------
    key : str
        mlr3's name, such as "regr.ranger".
    **values
        Its parameters, with _ for a dot.

    Returns
    -------
    Learner
        A scikit-learn estimator.

    Examples
    --------
    >>> from panelform.compat import xtdml
    >>> xtdml.lrn("regr.ranger", num_trees=100).values
    {'num_trees': 100}
    """
    check_choice("key", key, tuple(_BUILDERS))
    return (Classifier if key.startswith("classif") else Learner)(key, {}).with_values(values)
