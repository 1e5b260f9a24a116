"""The super learner as a scikit-learn regressor. Importing this module loads scikit-learn."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from panelform.errors import DataError
from panelform.learn.crossfit import Problem, cross_fit
from panelform.learn.estimators import fit_estimator
from panelform.learn.folds import draw_folds
from panelform.learn.library import ON_LEVELS, Member, read_learner
from panelform.learn.training import Predictor, Scaler, Training
from panelform.learn.transform import Transform
from panelform.panel import Factor


class SuperLearner(RegressorMixin, BaseEstimator):
    """A convex combination of learners, weighted by their out-of-fold fit.

    Parameters
    ----------
    learners : str, estimator or list
        A built-in learner's name, an estimator, or a list of names, estimators and
        (label, estimator) pairs.
    n_folds : int
        The number of folds on which the learners are weighed.
    random_state : int or None
        The seed of the folds and of the learners.
    n_jobs : int, optional
        Worker processes. By default they start only for long work.

    Attributes
    ----------
    weights_, cv_rmse_ : dict
        Each learner's weight, and its out-of-fold root mean squared error.

    References
    ----------
    van der Laan, Polley and Hubbard (2007), "Super learner", Statistical Applications in Genetics
    and Molecular Biology 6.

    Examples
    --------
    >>> import panelform as pf
    >>> df = pf.simulate.plpr_panel(1, n_units=50, n_controls=3)
    >>> model = pf.SuperLearner(["mean", "linear"]).fit(df[["x1", "x3"]], df["d"], groups=df["id"])
    >>> round(model.weights_["linear"], 1)
    1.0
    """

    def __init__(
        self,
        learners: Any = "auto",
        n_folds: int = 5,
        random_state: int | None = 0,
        n_jobs: int | None = None,
    ) -> None:
        self.learners = learners
        self.n_folds = n_folds
        self.random_state = random_state
        self.n_jobs = n_jobs

    def fit(self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None) -> SuperLearner:
        """Weigh the learners out of fold, then fit those with positive weight on all rows.

        Parameters
        ----------
        X : array of shape (rows, inputs)
        y : array of shape (rows,)
        sample_weight : array of shape (rows,), optional
        groups : array of shape (rows,), optional
            Labels, such as the unit, whose rows stay in one fold.

        Returns
        -------
        SuperLearner
            This estimator, fitted.
        """
        members = read_learner(self.learners, "learners=")
        x, y = self._validated(X, y, y_numeric=True, ensure_min_samples=2)
        y = y.astype(float)
        weights = np.ones(len(y)) if sample_weight is None else _weights(sample_weight, len(y))
        labels = np.arange(len(y)) if groups is None else _per_row(groups, len(y), "groups")
        used = weights > 0
        x, y, unit = x[used], y[used], Factor.from_values("groups", labels[used])
        if unit.codes.min() < 0:
            raise DataError("groups has missing values; give every row a group.")
        seed = int(np.random.default_rng(self.random_state).integers(2**31))
        folds = draw_folds(unit, self.n_folds, 1, seed)
        # Demeaning by one group that holds every row leaves an ordinary regression.
        everyone = Factor.from_codes("", np.zeros(len(y), dtype=int))
        transform = Transform(everyone, weights=None if sample_weight is None else weights[used])
        targets = y[:, None]
        problem = Problem(x, targets, transform, ["y"], x, targets, np.asarray, unit.codes)
        if hasattr(self, "feature_names_in_"):
            problem = replace(problem, input_names=list(self.feature_names_in_))
        (fit,) = cross_fit(problem, members, folds, seed=seed, n_jobs=self.n_jobs, progress=False)

        squares = np.average(fit.member_residuals[:, 0] ** 2, axis=0, weights=transform.weights)
        self.weights_ = dict(zip(fit.members, fit.weights[0].tolist(), strict=True))
        self.cv_rmse_ = dict(zip(fit.members, np.sqrt(squares).tolist(), strict=True))
        kept = [member for member in members if self.weights_[member.name] > 0]
        self._parts = _refit(problem, kept, seed)
        return self

    def predict(self, X: Any) -> np.ndarray:
        """The weighted sum of the learners' predictions.

        Parameters
        ----------
        X : array of shape (rows, inputs)

        Returns
        -------
        ndarray of shape (rows,)
        """
        check_is_fitted(self)
        x = self._validated(X, reset=False)
        parts = [self.weights_[name] * part(x.copy()).ravel() for name, part in self._parts.items()]
        return np.sum(parts, axis=0)

    def _validated(self, *arrays: Any, **options: Any) -> Any:
        try:
            return validate_data(self, *arrays, dtype=np.float64, **options)
        except ValueError as error:
            raise DataError(f"SuperLearner cannot use this input: {error}") from None


def _weights(given: Any, n_rows: int) -> np.ndarray:
    weights = pd.to_numeric(_per_row(given, n_rows, "sample_weight"), errors="coerce").astype(float)
    if not (np.isfinite(weights).all() and weights.min() >= 0 and weights.any()):
        raise DataError("sample_weight must be finite numbers, not negative and not all zero.")
    return weights


def _per_row(values: Any, n_rows: int, argument: str) -> np.ndarray:
    array = np.asarray(values)
    if array.shape != (n_rows,):
        raise DataError(f"{argument} needs one value for each of {n_rows} rows; got {array.shape}.")
    return array


def _refit(
    problem: Problem, members: Sequence[Member], seed: int
) -> dict[str, Callable[[np.ndarray], np.ndarray]]:
    x, y, weights = problem.x, problem.targets[:, 0], problem.transform.weights
    training = Training(x, problem.targets, problem.transform, seed)
    parts: dict[str, Callable[[np.ndarray], np.ndarray]] = {}
    for member in members:
        if member.estimator is None:
            predictor, scale = training.fit(ON_LEVELS[member.name]), training.scale[0]
            intercept = np.average(y - scale * predictor(training.x)[:, 0], weights=weights)
            parts[member.name] = partial(_unscaled, training.scaler, predictor, scale, intercept)
        else:  # on copies, here and in `predict`: an estimator may overwrite its input
            parts[member.name] = fit_estimator(
                member.estimator,
                x.copy(),
                y.copy(),
                problem.group_codes,
                weights,
                seed,
                problem.input_names,
            )
    return parts


def _unscaled(scaler: Scaler, fit: Predictor, scale: float, shift: float, x: np.ndarray) -> Any:
    return shift + scale * fit(scaler(x))
