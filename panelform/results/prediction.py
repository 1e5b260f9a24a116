"""Predictions with their standard errors and intervals, as statsmodels gives them."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from panelform.errors import NotDefinedError, PanelformWarning, check_level
from panelform.inference.distributions import critical_value
from panelform.results.estimates import Estimates
from panelform.results.single_index import SingleIndex


@dataclass(frozen=True, eq=False, repr=False)
class Prediction:
    """The predicted mean of the outcome in each row, with its uncertainty.

    Attributes
    ----------
    row_labels : Index
        The rows' labels.
    df : float or None
        The degrees of freedom of the intervals; None for normal ones.
    """

    row_labels: pd.Index
    df: float | None
    _index: np.ndarray
    _index_errors: np.ndarray
    _model: SingleIndex

    @property
    def predicted_mean(self) -> np.ndarray:
        """The prediction, on the outcome's scale."""
        return self._model.mean(self._index)[0].copy()

    @property
    def se_mean(self) -> np.ndarray:
        """Its standard error, from the coefficients and any fixed effects."""
        return np.abs(self._model.mean(self._index)[1]) * self._index_errors

    @property
    def se_obs(self) -> np.ndarray:
        """The standard error of a new observation of weight one. Only linear models have it."""
        if self._model.link is not None:
            raise NotDefinedError(
                "A count or a binary outcome has no normal interval for one observation. Use the "
                "interval for its mean."
            )
        return np.sqrt(self._index_errors**2 + self._model.dispersion)

    def conf_int(self, obs: bool = False, alpha: float = 0.05) -> np.ndarray:
        """Intervals for the mean, or for a new observation.

        Parameters
        ----------
        obs : bool, default False
            Whether to add the variance of an observation around its mean.
        alpha : float, default 0.05
            One less the confidence level.

        Returns
        -------
        ndarray
            A row with each lower and upper bound. They are found for the index and then
            transformed, so that a probability stays between 0 and 1.
        """
        check_level(alpha)
        margin = critical_value(alpha, self.df) * (self.se_obs if obs else self._index_errors)
        bounds = (self._index - margin, self._index + margin)
        return np.column_stack([self._model.mean(bound)[0] for bound in bounds])

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """A row for each prediction: its mean, error and intervals at the level 1 - `alpha`."""
        columns = {"mean": self.predicted_mean, "mean_se": self.se_mean}
        columns["mean_ci_lower"], columns["mean_ci_upper"] = self.conf_int(alpha=alpha).T
        if self._model.link is None:
            columns["obs_ci_lower"], columns["obs_ci_upper"] = self.conf_int(True, alpha).T
        return pd.DataFrame(columns, index=self.row_labels)

    def __repr__(self) -> str:
        return repr(self.summary_frame())


def get_prediction(fit: Estimates, model: SingleIndex, new: Any) -> Prediction:
    """The index's variance is x'Vx for x net of the effects, plus that of the effects alone."""
    assert model.predict is not None
    design, index = model.design, model.predict(new)
    known = index.notna().to_numpy()
    kept = [design.regressors.names.index(name) for name in fit.names]
    fitted = design.regressors.values[:, kept]
    factors = model.absorber.factors if model.absorber is not None else ()
    if new is None:
        rows = np.argsort(design.rows, kind="stable")[known]
        x, effects = fitted[rows], [_on_rows(effect, rows) for effect in factors]
    else:
        with warnings.catch_warnings(action="ignore", category=PanelformWarning):
            replayed = design.replay(new)  # `predict` has warned of whatever this would
        x = replayed.regressors.values[known][:, kept]
        effects = [_on_rows(replayed.effect(effect), known) for effect in factors]
    variances = np.zeros(len(x))
    if model.absorber is not None and factors:
        for column, own in zip(x.T, fitted.T, strict=True):
            levels = model.absorber.effects(own)
            column -= sum(e.spread(by_level) for e, by_level in zip(effects, levels, strict=True))
        variances = model.dispersion * model.absorber.variance_at(effects)
        if model.link is not None and fit.covariance.name != "classical":
            finest = max(range(len(factors)), key=lambda j: factors[j].n_levels)
            variances *= _dispersions(model, factors[finest])[effects[finest].codes]
    errors = np.full(len(index), np.nan)
    errors[known] = np.sqrt(variances + ((x @ fit.covariance.matrix) * x).sum(axis=1))
    return Prediction(index.index, fit.covariance.smallest_df, index.to_numpy(), errors, model)


def _dispersions(model: SingleIndex, groups: Any) -> np.ndarray:
    """Each group's variance of the scores, over the one that the likelihood assumes.

    Fitting a group's effect uses up one of its rows, for which the mean of all groups stands in.
    """
    assert model.scores is not None
    own = groups.sums(model.scores**2) / groups.sums(model.information)
    pooled = groups.counts @ own / max(len(groups) - groups.n_levels, 1)
    return own + pooled / groups.counts


def _on_rows(effect: Any, rows: np.ndarray) -> Any:
    """Unlike `take`, it keeps the codes of the fitted levels."""
    slope = None if effect.slope is None else effect.slope[rows]
    return replace(effect, codes=effect.codes[rows], slope=slope)
