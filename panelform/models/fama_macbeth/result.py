"""The result of a Fama-MacBeth fit, whose errors come from the series of period estimates."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from panelform.design import Design
from panelform.errors import DataError, ModelError, counted, warn
from panelform.estimation.prediction import predict_from_terms
from panelform.estimation.sandwiches import lag_calendar
from panelform.inference.conventions import Convention
from panelform.inference.covariance import Covariance
from panelform.inference.meat import bartlett, check_lags, lost_lag_notes, series_meat
from panelform.inference.vcov import Classical, NeweyWest, Vcov
from panelform.panel import Factor
from panelform.results import Result
from panelform.results.single_index import SingleIndex


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FamaMacBethResult(Result):
    """The mean of the periods' coefficients. `resid` is the outcome less its fit at that mean.

    References
    ----------
    Fama and MacBeth (1973); Newey and West (1987); Petersen (2009).
    """

    estimates: np.ndarray  # a row for each period
    period_rsquareds: np.ndarray

    @property
    def period_params(self) -> pd.DataFrame:
        """The coefficients of each period's regression, a row for each period."""
        time = periods_of(self.design)
        periods = time.levels.set_names(time.name) if time.levels.nlevels == 1 else time.levels
        return pd.DataFrame(self.estimates, periods, list(self.names), copy=True)

    @property
    def rsquared(self) -> float:
        """The mean of the periods' R-squareds, net of any effects."""
        known = self.period_rsquareds[np.isfinite(self.period_rsquareds)]
        if not len(known):
            raise self._not_defined("rsquared")
        return float(known.mean())

    def predict(self, new: Any = None) -> pd.Series:
        """The terms of `new`, or of the fit, times the mean coefficients. Refused with effects."""
        return predict_from_terms(self, new)

    def _covariance(self, vcov: Vcov, ssc: str | None) -> Covariance:
        return covariance_of_mean(self.estimates, self.design, vcov, ssc)

    def _single_index(self) -> SingleIndex:
        return SingleIndex(
            self.design, absorber=self.design.absorber() if self.design.effects else None
        )

    def _facts(self) -> list[tuple[str, str]]:
        time = periods_of(self.design)
        rows = " to ".join(f"{n:,}" for n in sorted({time.counts.min(), time.counts.max()}))
        facts = [("Regressions", f"{time.n_levels:,} periods of {time.name}, {rows} rows each")]
        if hasattr(self, "rsquared"):
            facts.append(("R-squared", f"{self.rsquared:.4f} mean of the periods"))
        return facts


def all_periods(design: Design) -> Factor:
    """The period of each of the caller's rows: the calendar's, or labels that have no order."""
    try:
        return design.source.calendar.time
    except DataError:
        return design.source.time


def periods_of(design: Design) -> Factor:
    return all_periods(design).take(design.selection)


def check_vcov(vcov: Vcov) -> None:
    if not isinstance(vcov, Classical | NeweyWest):
        raise ModelError(
            "Fama-MacBeth errors come from the periods' estimates, so vcov= takes 'classical', "
            f"'newey_west' or pf.NeweyWest(lags); received {vcov.name!r}."
        )


def covariance_of_mean(
    estimates: np.ndarray, design: Design, vcov: Vcov, ssc: str | None
) -> Covariance:
    """The variance of the estimates' mean: their long-run variance over the number of periods."""
    check_vcov(vcov)
    n_periods, lags, label = len(estimates), 0, "Fama-MacBeth"
    steps = np.arange(n_periods)
    convention = Convention(ssc or "fixest", "ols", n_periods, 1)
    if isinstance(vcov, NeweyWest):
        steps = steps if convention.lags_span_holes else lag_calendar(design).steps
        lags = convention.default_lags(n_periods, n_periods) if vcov.lags is None else vcov.lags
        check_lags(lags, steps)
        label += f" with Newey-West, {counted(lags, 'lag')}"
    meat = series_meat(estimates - estimates.mean(axis=0), steps, bartlett(lags))
    df = convention.df()
    tests = "normal tests" if df is None else f"t tests with {df:,} df"
    notes = tuple(map(warn, lost_lag_notes(periods_of(design).name, steps, lags, 1)))
    matrix = meat / (n_periods * convention.classical_divisor())
    return Covariance(matrix, vcov.name, f"{label}; {tests}", df, notes)
