"""Fit a user's scikit-learn estimator: cloned, seeded, weighted, and tuned on unit folds."""

from __future__ import annotations

import numbers
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from panelform.errors import ModelError
from panelform.learn.folds import unit_splits


def is_classifier(estimator: Any) -> bool:
    from sklearn import base

    if hasattr(estimator, "__sklearn_tags__"):
        return bool(base.is_classifier(estimator))
    return getattr(estimator, "_estimator_type", None) == "classifier"


def fit_estimator(
    estimator: Any,
    x: np.ndarray,
    y: np.ndarray,
    groups: np.ndarray,
    weights: np.ndarray | None,
    seed: int,
) -> Callable[[np.ndarray], np.ndarray]:
    """The prediction function of a fitted clone; a classifier's gives the probability of one."""
    from sklearn.base import clone
    from sklearn.utils.validation import has_fit_parameter

    model = clone(estimator, safe=False)
    _seed(model, seed)
    final, prefix = _final_step(model)
    arguments: dict[str, Any] = {}
    _split_by_unit(model, groups, seed)
    if has_fit_parameter(final, "groups"):
        arguments[prefix + "groups"] = groups
    if weights is not None:
        arguments[prefix + _weights_argument(final)] = weights / weights.mean()
    if not is_classifier(model):
        model.fit(x, y, **arguments)
        return partial(_predict, model)
    if not np.isin(y, (0, 1)).all():
        raise ModelError(
            "it is a classifier, but its target is not binary (0 or 1). A binary variable is no "
            "longer binary once differenced or demeaned; use a regressor"
        )
    model.fit(x, y.astype(int), **arguments)
    if not hasattr(model, "predict_proba"):
        raise ModelError("it is a classifier without predict_proba; use one with probabilities")
    return partial(_probability, model)


def _predict(model: Any, x: np.ndarray) -> np.ndarray:
    return np.asarray(model.predict(x), dtype=float)


def _probability(model: Any, x: np.ndarray) -> np.ndarray:
    return model.predict_proba(x) @ np.asarray(model.classes_, dtype=float)


def _seed(model: Any, seed: int) -> None:
    """Fill every `random_state` left at None, so that the same call gives the same numbers."""
    if not (hasattr(model, "get_params") and hasattr(model, "set_params")):
        return
    for name, value in model.get_params().items():
        if name.rpartition("__")[2] == "random_state" and value is None:
            model.set_params(**{name: seed})
        elif hasattr(value, "get_n_splits") and getattr(value, "random_state", seed) is None:
            value.random_state = seed  # a splitter lists no parameters; the clone has its own copy


def _final_step(model: Any) -> tuple[Any, str]:
    """The estimator at the end of any pipelines, and the prefix that routes arguments to it."""
    prefix = ""
    while hasattr(model, "steps"):
        name, model = model.steps[-1]
        prefix += f"{name}__"
    return model, prefix


def _split_by_unit(model: Any, groups: np.ndarray, seed: int) -> None:
    """Give unit folds to a search whose `cv` is only a number, and the units to a group splitter.

    LassoCV and its kin keep their folds, and so DoubleML's numbers: those are blocks of
    neighbouring rows, and the rows come sorted by unit.
    """
    splitter = getattr(model, "cv", None)
    is_search = all(hasattr(model, name) for name in ("cv", "estimator", "scoring"))
    if "Group" in type(splitter).__name__:
        model.cv = list(model.cv.split(groups, np.zeros(len(groups)), groups))
    elif is_search and (splitter is None or isinstance(splitter, numbers.Integral)):
        model.cv = unit_splits(groups, int(splitter or 5), seed)
    for _, step in getattr(model, "steps", ()):
        _split_by_unit(step, groups, seed)
    if hasattr(model, "regressor"):
        _split_by_unit(model.regressor, groups, seed)


def _weights_argument(final: Any) -> str:
    """The name under which `final.fit` takes weights, through a search or a wrapper if need be."""
    from sklearn.utils.validation import has_fit_parameter

    # Voting and stacking ensembles hand the weights to their `estimators`.
    if has_fit_parameter(final, "sample_weight") or hasattr(final, "estimators"):
        return "sample_weight"
    wrapped = getattr(final, "estimator", getattr(final, "regressor", None))
    if wrapped is None:
        raise ModelError(
            f"the fit has weights, but {type(final).__name__}.fit takes no sample_weight; "
            "use a learner that does"
        )
    inner, prefix = _final_step(wrapped)
    return prefix + _weights_argument(inner)
