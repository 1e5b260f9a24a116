"""paradox's search spaces and mlr3tuning's settings, as a scikit-learn search."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, is_classifier
from sklearn.model_selection import GridSearchCV, GroupKFold, ParameterGrid, ParameterSampler

from panelform.compat.arguments import r_arguments, refuse_unknown
from panelform.compat.xtdml.learners import Learner
from panelform.errors import ModelError, check_choice, check_count

_SETTINGS = ["n_folds_tune", "rsmp_tune", "measure", "terminator"]
_SETTINGS += ["algorithm", "tuner", "resolution"]
_MEASURES = {
    "regr.mse": "neg_mean_squared_error",
    "regr.rmse": "neg_root_mean_squared_error",
    "regr.mae": "neg_mean_absolute_error",
    "classif.ce": "accuracy",
    "classif.logloss": "neg_log_loss",
}
_RANDOM_RESOLUTION = 1000  # a random search draws from a grid this fine


@dataclass(frozen=True)
class Range:
    lower: float
    upper: float
    whole: bool
    logscale: bool

    def grid(self, resolution: int) -> list[Any]:
        spaced = np.geomspace if self.logscale else np.linspace
        points = spaced(self.lower, self.upper, resolution)
        return np.unique(points.round().astype(int) if self.whole else points).tolist()


@r_arguments
def p_dbl(lower: float, upper: float, logscale: bool = False) -> Range:
    """A range of numbers to search.

    Parameters
    ----------
    lower : float
        The lower end.
    upper : float
        The upper end.
    logscale : bool
        Whether the points are evenly spaced in logarithms.

    Returns
    -------
    Range
        For `ps`.

    Examples
    --------
    >>> from panelform.compat import xtdml
    >>> xtdml.p_dbl(0, 1).grid(3)
    [0.0, 0.5, 1.0]
    """
    return _range(lower, upper, False, logscale)


@r_arguments
def p_int(lower: int, upper: int, logscale: bool = False) -> Range:
    """A range of whole numbers to search.

    Parameters
    ----------
    lower : int
        The lower end.
    upper : int
        The upper end.
    logscale : bool
        Whether the points are evenly spaced in logarithms.

    Returns
    -------
    Range
        For `ps`.

    Examples
    --------
    >>> from panelform.compat import xtdml
    >>> xtdml.p_int(2, 6).grid(3)
    [2, 4, 6]
    """
    return _range(lower, upper, True, logscale)


def _range(lower: Any, upper: Any, whole: bool, logscale: bool) -> Range:
    numeric = all(isinstance(end, int | float | np.number) for end in (lower, upper))
    if not (numeric and (0 if logscale else -np.inf) < lower <= upper < np.inf):
        raise ModelError(
            "A range needs finite numbers with lower <= upper, positive on a log scale; received "
            f"{lower!r} and {upper!r}."
        )
    return Range(lower, upper, whole, logscale)


@r_arguments
def p_fct(levels: Any) -> list[Any]:
    """A set of values to search.

    Parameters
    ----------
    levels : list
        The values.

    Returns
    -------
    list
        For `ps`.

    Examples
    --------
    >>> from panelform.compat import xtdml
    >>> xtdml.p_fct(["lambda.min", "lambda.1se"])
    ['lambda.min', 'lambda.1se']
    """
    return [levels] if np.isscalar(levels) else list(levels)


def ps(**ranges: Any) -> dict[str, Any]:
    """A search space.

    Parameters
    ----------
    **ranges
        Each parameter's range, or a list of its values.

    Returns
    -------
    dict
        For the model's `tune`.

    Examples
    --------
    >>> from panelform.compat import xtdml
    >>> list(xtdml.ps(cp=xtdml.p_dbl(0.01, 0.1), maxdepth=[2, 4]))
    ['cp', 'maxdepth']
    """
    return ranges


@r_arguments
def trm(key: str, n_evals: int = 100) -> int | None:
    """When a search stops.

    Parameters
    ----------
    key : str
        "evals" or "none".
    n_evals : int
        The most settings to try.

    Returns
    -------
    int or None
        The most settings to try; None is all of the grid.

    Examples
    --------
    >>> from panelform.compat import xtdml
    >>> xtdml.trm("evals", n_evals=10)
    10
    """
    check_choice("key", key, ("evals", "none"))
    return n_evals if key == "evals" else None


@r_arguments
def rsmp(key: str, folds: int = 10) -> int:
    """How a search resamples.

    Parameters
    ----------
    key : str
        "cv" only.
    folds : int
        The number of folds.

    Returns
    -------
    int
        The number of folds.

    Examples
    --------
    >>> from panelform.compat import xtdml
    >>> xtdml.rsmp("cv", folds=3)
    3
    """
    check_choice("key", key, ("cv",))
    return folds


@r_arguments
def tnr(key: str, resolution: int = 10, batch_size: int = 1) -> tuple[str, int]:
    """How a search picks its settings.

    Parameters
    ----------
    key : str
        "grid_search" or "random_search".
    resolution : int
        The points on each axis of a grid.
    batch_size : int
        Ignored.

    Returns
    -------
    tuple
        The key and the resolution.

    Examples
    --------
    >>> from panelform.compat import xtdml
    >>> xtdml.tnr("grid_search", resolution=4)
    ('grid_search', 4)
    """
    return key, resolution


def search(learner: Any, space: Any, settings: Any, seed: int | None) -> GridSearchCV:
    """A search over whole learners, each one `learner` with one setting from `space`."""
    if not (isinstance(space, Mapping) and space):
        raise ModelError(f"tune() takes a ps(...) of at least one parameter; received {space!r}.")
    if not isinstance(learner, BaseEstimator):
        raise ModelError(f"Only an lrn(...) or an estimator can be tuned; received {learner!r}.")
    refuse_unknown("tune_settings", settings, _SETTINGS)
    n_folds = settings.get("rsmp_tune") or settings.get("n_folds_tune", 5)
    check_count("n_folds_tune", n_folds, 2)
    measure = settings.get("measure") or ("classif.ce" if is_classifier(learner) else "regr.mse")
    check_choice("measure", measure, tuple(_MEASURES))
    points = _points(space, settings, seed)
    if isinstance(learner, Learner):
        grid = [{"values": [learner.with_values(point).values]} for point in points]
    else:
        refuse_unknown(type(learner).__name__, space, list(learner.get_params()))
        grid = [{name: [value] for name, value in point.items()} for point in points]
    return GridSearchCV(
        learner, grid, scoring=_MEASURES[measure], cv=GroupKFold(n_folds), error_score="raise"
    )


def _points(space: Mapping[str, Any], settings: Mapping[str, Any], seed: int | None) -> list[dict]:
    tuner = settings.get("tuner") or settings.get("algorithm") or "grid_search"
    algorithm, resolution = tuner if isinstance(tuner, tuple) else (tuner, 5)
    check_choice("algorithm", algorithm, ("grid_search", "random_search"))
    resolution = settings.get("resolution", resolution)
    check_count("resolution", resolution, 1)
    most = settings.get("terminator", 20)
    if most is not None or algorithm == "random_search":
        check_count("n_evals", most, 1)
    fineness = resolution if algorithm == "grid_search" else _RANDOM_RESOLUTION
    axes = {}
    for name, values in space.items():
        if not isinstance(values, Range | list | tuple) or not values:
            raise ModelError(f"{name} needs p_dbl(), p_int() or a list; received {values!r}.")
        axes[name] = values.grid(fineness) if isinstance(values, Range) else list(values)
    grid = ParameterGrid(axes)
    if most is None or most >= len(grid):
        return list(grid)
    return list(ParameterSampler(axes, most, random_state=seed))  # mlr3 also shuffles its grid


class Recorder(BaseEstimator):
    """Collects what a nuisance's learner is given. Two folds' training rows are all the rows."""

    def __init__(self) -> None:
        self.seen: list[tuple[np.ndarray, ...]] = []

    def __sklearn_clone__(self) -> Recorder:
        return self

    def fit(self, x: np.ndarray, y: np.ndarray, groups: np.ndarray) -> Recorder:
        self.seen.append((x, y, groups))
        return self

    def predict(self, x: np.ndarray) -> np.ndarray:
        return np.zeros(len(x))

    def rows(self) -> list[np.ndarray]:
        """The inputs, the target and the units."""
        return [np.concatenate(parts) for parts in zip(*self.seen, strict=True)]
