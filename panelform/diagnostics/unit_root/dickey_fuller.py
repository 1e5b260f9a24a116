"""An augmented Dickey-Fuller regression for every unit, and the choice of its lags."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from panelform.diagnostics.checks import check_flags
from panelform.diagnostics.unit_root.series import TimeSeries
from panelform.diagnostics.unit_root.tables import dickey_fuller_probit
from panelform.errors import ModelError, check_choice, check_count
from panelform.inference.by_group import GroupFits, fit_by_group

DETERMINISTIC = ("intercept", "trend", "none")
_RULES = ("sic", "aic", "hall")
_HALL_CRITICAL = 1.96


@dataclass(frozen=True, eq=False)
class DickeyFuller:
    """Every unit's regression. The lagged level is the last column of `fits`."""

    series: TimeSeries
    deterministic: str
    lags: np.ndarray
    fits: GroupFits
    df_correction: bool

    @property
    def variance(self) -> np.ndarray:
        return _variance(self.fits, self.df_correction)

    @property
    def t(self) -> np.ndarray:
        return self.fits.loadings[:, -1] / np.sqrt(self.variance)

    def table(self) -> pd.DataFrame:
        from scipy import special

        return self.series.by_unit(
            lags=self.lags,
            nobs=self.fits.group.counts,
            rho=self.fits.loadings[:, -1] / self.fits.upper[:, -1, -1],
            statistic=self.t,
            pvalue=special.ndtr(dickey_fuller_probit(self.t, self.deterministic)),
        )


def dickey_fuller(
    series: TimeSeries,
    deterministic: str,
    lags: Any,
    max_lags: int | None,
    df_correction: bool,
    same_rows: bool,
) -> DickeyFuller:
    check_choice("deterministic", deterministic, DETERMINISTIC)
    check_flags(df_correction=df_correction, same_rows=same_rows)
    fixed = series.deterministic(deterministic)
    if isinstance(lags, str):
        check_choice("lags", lags.lower(), _RULES)
        if max_lags is None:  # Schwert's (1989) shorter rule, as far as the series allow
            shortest = int(series.unit.counts.min())
            max_lags = max(min(int(4 * (shortest / 100) ** 0.25), (shortest - 5) // 3), 0)
        check_count("max_lags", max_lags, 0)
        lags = _choose_lags(series, fixed, lags.lower(), max_lags, df_correction, same_rows)
    elif max_lags is not None:
        raise ModelError('max_lags= bounds the search of lags="sic", "aic" or "hall" only.')
    lags = series.for_each_unit("lags", lags, 0)
    lags_by_row = lags[series.unit.codes]
    rows = series.n_previous > lags_by_row
    series.require_rows(rows, lags + len(fixed) + 2, "Use fewer lags, or leave these units out.")
    level, change, *changes = dickey_fuller_columns(series, int(lags.max()))
    changes = [column * (lags_by_row >= lag) for lag, column in enumerate(changes, 1)]
    fits = fit_on_rows(series, change, [*fixed, *changes, level], rows)
    series.require_noise(fits, fits.usable[:, -1])
    return DickeyFuller(series, deterministic, lags, fits, df_correction)


def dickey_fuller_columns(series: TimeSeries, n_lags: int) -> list[np.ndarray]:
    """The lagged level, the change, and its lags."""
    level = series.lagged(series.y, 1)
    return [level, *(series.lagged(series.y - level, lag) for lag in range(n_lags + 1))]


def fit_on_rows(
    series: TimeSeries, y: np.ndarray, columns: list[np.ndarray], rows: np.ndarray
) -> GroupFits:
    x = np.column_stack([np.empty((len(y), 0)), *columns])
    return fit_by_group(y[rows], x[rows], series.unit.take(np.flatnonzero(rows)))


def _choose_lags(
    series: TimeSeries,
    fixed: list[np.ndarray],
    rule: str,
    most: int,
    df_correction: bool,
    same_rows: bool,
) -> np.ndarray:
    """By an information criterion, or Hall's (1994) longest lag that is significant."""
    way_out = f"Lower the most lags to try from {most}, or fix the lags."
    series.require_rows(series.n_previous > most, most + len(fixed) + 2, way_out)
    level, change, *changes = dickey_fuller_columns(series, most)
    scores = []
    for lag in range(most + 1):
        rows = series.n_previous > (most if same_rows else lag)
        fits = fit_on_rows(series, change, [*fixed, level, *changes[:lag]], rows)
        series.require_noise(fits)
        n = fits.group.counts
        if rule == "hall":
            t = fits.loadings[:, -1] / np.sqrt(_variance(fits, df_correction))
            scores.append(np.where(np.abs(t) >= _HALL_CRITICAL, -lag, lag))
        else:
            penalty = 2 if rule == "aic" else np.log(n)
            scores.append(np.log(fits.ssr / n) + penalty * (n - fits.df_resid) / n)
    return np.argmin(scores, axis=0)


def _variance(fits: GroupFits, df_correction: bool) -> np.ndarray:
    return fits.ssr / (fits.df_resid if df_correction else fits.group.counts)
