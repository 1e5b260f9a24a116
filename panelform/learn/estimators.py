"""Fit a user's scikit-learn estimator: cloned, seeded, weighted, and tuned on unit folds."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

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
    names: Sequence[str] | None = None,
) -> Callable[[np.ndarray], np.ndarray]:
    """The prediction function of a fitted clone; a classifier's gives the probability of one.

    A pipeline gets a frame with the columns' `names`, and any other estimator an array. One that
    fails on its form is offered the other.
    """
    classifies = is_classifier(estimator)
    if classifies and not np.isin(y, (0, 1)).all():
        raise ModelError(
            "it is a classifier, but its target is not binary (0 or 1). A binary variable is no "
            "longer binary once differenced or demeaned; use a regressor"
        )
    y = y.astype(int) if classifies else y
    weights = None if weights is None else weights / weights.mean()
    forms: list[Sequence[str] | None] = [None]
    if names is not None:
        is_pipeline = any(hasattr(part, "steps") for part in _parts(estimator))
        forms = [names, None] if is_pipeline else [None, names]
    failures = []
    for columns in forms:
        try:
            model = _fitted_clone(estimator, _table(x, columns), y, groups, weights, seed)
        except Exception as error:
            failures.append(error)
            continue
        if classifies and not hasattr(model, "predict_proba"):
            raise ModelError("it is a classifier without predict_proba; use one with probabilities")
        return partial(_probability if classifies else _predict, model, columns)
    raise failures[0]


def _fitted_clone(
    estimator: Any, x: Any, y: np.ndarray, groups: np.ndarray, weights: np.ndarray | None, seed: int
) -> Any:
    import sklearn
    from sklearn.utils.validation import has_fit_parameter

    model = sklearn.clone(estimator, safe=False)
    _seed(model, seed)
    _use_one_thread(model)
    _split_by_unit(model, groups, seed)
    final, prefix = _final_step(model)
    # A group splitter that is left sees only some of the rows, so only routing can serve it.
    has_splitter = any(map(_is_group_splitter, _parts(model)))
    is_routed = has_splitter or (
        sklearn.get_config()["enable_metadata_routing"] and _consumes(model, "sample_weight")
    )
    arguments: dict[str, Any] = {}
    with sklearn.config_context(enable_metadata_routing=is_routed):
        if is_routed:
            arguments = _routed_arguments(model, groups, weights)
        else:
            if has_fit_parameter(final, "groups"):
                arguments[prefix + "groups"] = groups
            if weights is not None:
                arguments[prefix + _weights_argument(final)] = weights
        model.fit(x, y, **arguments)
    return model


def _table(x: np.ndarray, names: Sequence[str] | None) -> Any:
    return x if names is None else pd.DataFrame(x, columns=list(names), copy=False)


def _predict(model: Any, names: Sequence[str] | None, x: np.ndarray) -> np.ndarray:
    return np.asarray(model.predict(_table(x, names)), dtype=float)


def _probability(model: Any, names: Sequence[str] | None, x: np.ndarray) -> np.ndarray:
    return model.predict_proba(_table(x, names)) @ np.asarray(model.classes_, dtype=float)


def _parts(model: Any) -> list[Any]:
    """The estimator, and the values of its parameters at any depth."""
    return [model, *(model.get_params().values() if hasattr(model, "get_params") else ())]


def _is_group_splitter(value: Any) -> bool:
    names = [owner.__name__ for owner in type(value).__mro__]
    return hasattr(value, "get_n_splits") and (
        "Group" in names[0] or "GroupsConsumerMixin" in names
    )


def _consumes(model: Any, name: str) -> bool:
    """Whether metadata routing would deliver `name` to some part of the estimator."""
    from sklearn.utils.metadata_routing import get_routing_for_object

    return bool(get_routing_for_object(model).consumes("fit", [name]))


def _routed_arguments(model: Any, groups: np.ndarray, weights: np.ndarray | None) -> dict[str, Any]:
    """The user's own requests for weights stand. Without any, every predictor asks for them."""
    from sklearn.utils.validation import has_fit_parameter

    needs_requests = weights is not None and not _consumes(model, "sample_weight")
    for part in filter(lambda part: hasattr(part, "set_fit_request"), _parts(model)):
        if has_fit_parameter(part, "groups"):
            part.set_fit_request(groups=True)
        if needs_requests and has_fit_parameter(part, "sample_weight"):
            part.set_fit_request(sample_weight=hasattr(part, "predict"))
            if hasattr(part, "set_score_request"):
                part.set_score_request(sample_weight=True)
    arguments = {"groups": groups} if _consumes(model, "groups") else {}
    return arguments if weights is None else arguments | {"sample_weight": weights}


def _use_one_thread(model: Any) -> None:
    """Folds already run side by side. To LightGBM and XGBoost, n_jobs=None means every core."""
    for part in _parts(model):
        is_boosting_library = any(
            owner.__module__.startswith(("lightgbm", "xgboost")) for owner in type(part).__mro__
        )
        if is_boosting_library and getattr(part, "n_jobs", 1) is None:
            part.set_params(n_jobs=1)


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
    if _is_group_splitter(splitter):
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
