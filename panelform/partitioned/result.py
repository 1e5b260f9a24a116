"""The result of a linear fit on a Dask frame."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from panelform.design import INTERCEPT
from panelform.errors import DataError, ModelError, counted, warn
from panelform.estimation.effect_levels import UNIDENTIFIED, chosen_effect, null_direction
from panelform.inference.covariance import Covariance
from panelform.inference.vcov import Vcov
from panelform.models.linear.equation import by_level
from panelform.models.linear.iv_result import IVResult
from panelform.models.linear.result import LinearResult
from panelform.panel import Absorber, Factor
from panelform.parallel import recorded_warnings
from panelform.partitioned.equation import PartitionedEquation, UnreadCluster
from panelform.partitioned.outputs import fixed_effects, lazy_series
from panelform.partitioned.passes import AS_GIVEN
from panelform.partitioned.standins import needs_rows


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PartitionedResult(LinearResult):
    """A linear fit on a Dask frame. What has a value for each row is a lazy Dask Series.

    Those keep the rows' labels, but after a shuffle not their order.
    """

    equation: PartitionedEquation

    @property
    def nobs(self) -> int:
        """The number of observations in the fit."""
        return self.equation.columns.n_rows

    @property
    def resid(self) -> Any:
        """The residuals, without fixed effects; changes under `fd`."""
        return lazy_series(self.equation, "residuals", "resid")

    @property
    def fittedvalues(self) -> Any:
        """The outcome less `resid`."""
        return lazy_series(self.equation, "fitted", "fitted")

    def predict(self, new: Any = None, effects: bool | None = None) -> Any:
        """The prediction for each row of `new`, or of the fit.

        Parameters
        ----------
        new : DataFrame or Dask DataFrame, optional
            For a pooled or within fit with at most two effects and no dropped term.
        effects : bool, optional
            False leaves out the fixed effects.

        Returns
        -------
        Series or Dask Series
        """
        if effects not in (None, True, False):
            raise ModelError(f"effects= takes True, False or None; received {effects!r}.")
        has_effects = self.equation.absorber is not None and effects in (None, True)
        if new is None:
            return lazy_series(self.equation, "fitted" if has_effects else "terms", "prediction")
        recipe, is_lazy = self.equation.columns.recipe, hasattr(new, "npartitions")
        has_many = has_effects and len(recipe.effects) > 2
        if recipe.differences or self.dropped_terms or has_many or (is_lazy and recipe.has_lags):
            raise needs_rows("This fit's predict() on new data")
        levels = self._fixed_effects_found if has_effects else {}
        free = null_direction(Absorber(list(levels))) if len(levels) > 1 else {}
        predict = partial(_predict, self.design.replay, self.params, levels, free)
        if not is_lazy:
            return predict(new)
        meta = pd.Series([], new._meta.index, float, "prediction")
        return new.map_partitions(predict, meta=meta, **AS_GIVEN)

    def fixef(self, effect: str | None = None) -> pd.Series:
        """The estimated levels of one fixed effect. The first call makes a pass over the data.

        Parameters
        ----------
        effect : str, optional
            By default the first listed, which holds the constant.

        Returns
        -------
        Series
        """
        if self.equation.estimator != "within":
            raise self._refusal("fixef", "it estimates no fixed effects in levels. Fit | id")
        return by_level(*chosen_effect(self._fixed_effects_found, effect), "fixef")

    @property
    def rsquared_inclusive(self) -> float:
        """The R-squared with the absorbed effects counted as regressors."""
        if self.equation.absorber is None:
            return super().rsquared_inclusive
        outcome = self.equation.sums.untransformed[:, -1]
        return self._share_explained("rsquared_inclusive", self.ssr, outcome, centre=True)

    @property
    def rsquared_overall(self) -> float:
        """How much of the outcome the coefficients explain without any effect."""
        equation = self.equation
        upper = equation.sums.in_levels
        errors = upper[:, 1:] @ equation.error_loadings[:, 0]
        errors = errors if equation.estimator == "pooled" else errors[1:]  # less their mean
        centre = self._has_constant_in_levels
        return self._share_explained("rsquared_overall", errors @ errors, upper[:, -1], centre)

    @property
    def llf(self) -> float:
        """The Gaussian log-likelihood; a row's variance is inversely proportional to its weight."""
        return super().llf + self.equation.sums.log_weights / 2

    @property
    def as_in_plm(self) -> Any:
        """Not defined on a Dask frame."""
        raise needs_rows("plm's version of this")

    def _of_regression(self, name: str) -> float:
        equation = self.equation
        if equation.absorber is not None:
            return self._share_explained(name, self.ssr, equation.fit.y, centre=False)
        outcome = equation.sums.untransformed[:, -1]
        return self._share_explained(name, self.ssr, outcome, equation.has_constant)

    def _share_explained(self, name: str, ssr: float, outcome: np.ndarray, centre: bool) -> float:
        """`outcome` is a triangle's column. Its first entry is the part along the constant."""
        varying = outcome[1:] if centre else outcome
        if varying @ varying <= 1e-26 * (outcome @ outcome):
            raise self._refusal(name, "the outcome has no such variation to explain")
        return float(1 - ssr / (varying @ varying))

    def _covariance(self, vcov: Vcov, ssc: str | None) -> Covariance:
        return self.equation.covariance(self.call, vcov, ssc)

    def with_vcov(self, vcov: Any, ssc: str | None = None) -> Any:
        """The same estimates under another covariance.

        It takes one pass over the data, or a new fit for a cluster that this one did not read.

        Parameters
        ----------
        vcov : str, a covariance's class or array
            As in `fit`.
        ssc : str, optional
            By default the fit's.

        Returns
        -------
        PartitionedResult
        """
        try:
            return super().with_vcov(vcov, ssc)
        except UnreadCluster as unread:
            again = self.update(vcov=vcov, ssc=self.call.ssc if ssc is None else ssc)
            if lost := self.nobs - again.nobs:
                raise DataError(
                    f"{unread} is missing in {counted(lost, 'row')} of the fit. Fit again with "
                    "this request in the call, or without those rows."
                ) from None
            return again

    @cached_property
    def _fixed_effects_found(self) -> dict[Factor, np.ndarray]:
        return fixed_effects(self.equation)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PartitionedIVResult(PartitionedResult, IVResult):
    """A 2SLS fit on a Dask frame. Each robust or clustered test takes one pass over the data."""


def _predict(
    replay: Any,
    params: pd.Series,
    levels: dict[Factor, np.ndarray],
    free: dict[Factor, np.ndarray],
    new: Any,
) -> pd.Series:
    """`free` is a change in the effects that the fit's rows do not rule out."""
    if isinstance(new, pd.DataFrame) and new.empty:
        return pd.Series([], new.index, float, "prediction")
    rows = replay(new)
    block = rows.regressors.without_intercept()
    values = block.values @ params[list(block.names)].to_numpy() + params.get(INTERCEPT, 0.0)
    values = values + sum(rows.spread(factor, effect) for factor, effect in levels.items())
    with recorded_warnings():  # new levels were reported above
        gaps = sum(rows.spread(factor, change) for factor, change in free.items())
    if (unlinked := np.abs(gaps) > UNIDENTIFIED).any():
        warn(
            f"The prediction is NaN in {counted(int(unlinked.sum()), 'row')} whose effects' levels "
            "no chain of fitted rows connects, so their sum is not identified."
        )
    return pd.Series(np.where(unlinked, np.nan, values), rows.labels, name="prediction")
