"""The tests that need a balanced panel: Levin-Lin-Chu and Hadri."""

from __future__ import annotations

from typing import Any

import numpy as np

from panelform.diagnostics.checks import check_flags, with_plm_convention
from panelform.diagnostics.unit_root.dickey_fuller import DickeyFuller, dickey_fuller, fit_on_rows
from panelform.diagnostics.unit_root.series import TimeSeries, UnitwiseTest, read_series
from panelform.diagnostics.unit_root.tables import table
from panelform.errors import check_choice, check_count
from panelform.inference.meat import bartlett
from panelform.results.hypothesis import upper_tail

# The mean and variance of the KPSS statistic (Hadri 2000).
_KPSS_MOMENTS = {"intercept": (1 / 6, 1 / 45), "trend": (1 / 15, 11 / 6300)}


@with_plm_convention
def levin_lin_chu(
    series: Any,
    data: Any = None,
    *,
    deterministic: str = "intercept",
    lags: Any = "sic",
    max_lags: int | None = None,
    bandwidth: int | None = None,
    df_correction: bool = False,
    same_rows: bool = True,
    index: Any = None,
    periods: str = "calendar",
    convention: str | None = None,
) -> UnitwiseTest:
    """Levin, Lin and Chu's test of a unit root, against one stationary root for all units.

    The panel must be balanced, and the units independent.

    Parameters
    ----------
    series : str, Series, DataFrame or array
        A column or an expression of `data`, as "log(gdp)"; a Series under a (unit, period)
        MultiIndex; or a table with a column for each unit and a row for each period.
    data : DataFrame, path or name of a bundled data set
        The long table that holds the columns, when they are named as text.
    deterministic : {"intercept", "trend", "none"}
        What each unit's regression holds. A trend comes with an intercept.
    lags : {"sic", "aic", "hall"}, int, or one int for each unit
        The lagged changes in each unit's regression: chosen by Schwarz's or Akaike's criterion or
        as the longest significant lag, or given.
    max_lags : int, optional
        The most lags to try; by default 4 (T/100)^(1/4), and fewer in very short series.
    bandwidth : int, optional
        The Bartlett lags in the long-run variance; by default 3.21 T^(1/3).
    df_correction : bool
        Divide each sum of squares by its residual degrees of freedom, not by its rows.
    same_rows : bool
        Compare the candidate lags on the same rows.
    index : (str, str), optional
        The unit and period columns; by default found as in `panelform.fit`.
    periods : str
        How periods follow one another, as in `panelform.fit`.
    convention : {None, "plm"}
        "plm" gives the numbers of R's plm, with a note wherever they are wrong.

    Returns
    -------
    UnitwiseTest
        A normal test. Its null is that every series has a unit root. `units` has each unit's own
        regression.

    References
    ----------
    Levin, A., Lin, C.-F. and Chu, C.-S. J. (2002). Unit root tests in panel data: asymptotic and
    finite-sample properties. Journal of Econometrics 108, 1-24.

    Examples
    --------
    >>> import panelform as pf
    >>> test = pf.diagnostics.levin_lin_chu("log(sales)", "cigar")
    >>> round(test.statistic, 2), round(test.pvalue, 3)
    (8.89, 1.0)
    """
    panel = read_series(series, data, index, periods)
    panel.common_length("levin_lin_chu")
    adf = dickey_fuller(panel, deterministic, lags, max_lags, df_correction, same_rows)
    # Differencing removes an intercept, and turns a trend into one.
    in_changes = panel.deterministic(deterministic)[:-1]
    return pooled_t_test(adf, bandwidth, in_changes, adf.fits.group.counts.mean())


def pooled_t_test(
    adf: DickeyFuller, bandwidth: int | None, in_changes: list[np.ndarray], length: float
) -> UnitwiseTest:
    """The long-run variance is net of the columns `in_changes`; the table is read at `length`."""
    panel, deterministic = adf.series, adf.deterministic
    if bandwidth is None:
        bandwidth = round(3.21 * panel.common_length("levin_lin_chu") ** (1 / 3))
    check_count("bandwidth", bandwidth, 0)
    # Pool the changes and the lagged levels, each net of the other columns and over its sigma.
    fits, sigma = adf.fits, np.sqrt(adf.variance)
    level, projection = fits.upper[:, -1, -1] / sigma, fits.loadings[:, -1] / sigma
    rho, n_rows = level @ projection / (level @ level), len(fits.resid)
    ssr = np.sum(fits.ssr / adf.variance + (projection - rho * level) ** 2)
    error = np.sqrt(ssr / (n_rows - adf.df_correction) / (level @ level))
    long_run = _long_run_variance(panel, in_changes, bandwidth)
    moments = table("levin_lin_chu", deterministic)
    mean, deviation = moments.at(length)
    bias = n_rows**2 / ssr * np.mean(np.sqrt(long_run) / sigma) * error * mean
    statistic = float((rho / error - bias) / deviation)
    return panel.test(
        f"Levin-Lin-Chu unit-root test ({deterministic})",
        statistic,
        upper_tail(-statistic),
        rejection="the series are stationary, if they share one root and are independent.",
        notes=moments.notes(length),
        units=adf.table().assign(variance=adf.variance, long_run_variance=long_run),
    )


@with_plm_convention
def hadri(
    series: Any,
    data: Any = None,
    *,
    deterministic: str = "intercept",
    robust: bool = True,
    df_correction: bool = True,
    index: Any = None,
    periods: str = "calendar",
    convention: str | None = None,
) -> UnitwiseTest:
    """Hadri's LM test that every series is stationary.

    The panel must be balanced, and the errors serially uncorrelated.

    Parameters
    ----------
    series : str, Series, DataFrame or array
        A column or an expression of `data`, as "log(gdp)"; a Series under a (unit, period)
        MultiIndex; or a table with a column for each unit and a row for each period.
    data : DataFrame, path or name of a bundled data set
        The long table that holds the columns, when they are named as text.
    deterministic : {"intercept", "trend"}
        What each unit's regression holds. A trend comes with an intercept.
    robust : bool
        Give each unit its own variance.
    df_correction : bool
        Divide each sum of squares by its residual degrees of freedom, not by its rows.
    index : (str, str), optional
        The unit and period columns; by default found as in `panelform.fit`.
    periods : str
        How periods follow one another, as in `panelform.fit`.
    convention : {None, "plm"}
        "plm" gives the numbers of R's plm, with a note wherever they are wrong.

    Returns
    -------
    UnitwiseTest
        A normal test, which rejects if some series have a unit root. `units` has each unit's KPSS
        statistic.

    References
    ----------
    Hadri, K. (2000). Testing for stationarity in heterogeneous panel data. Econometrics Journal 3,
    148-161.

    Examples
    --------
    >>> import panelform as pf
    >>> test = pf.diagnostics.hadri("inv", "grunfeld")
    >>> round(test.statistic, 2)
    22.87
    """
    check_choice("deterministic", deterministic, tuple(_KPSS_MOMENTS))
    check_flags(robust=robust, df_correction=df_correction)
    panel = read_series(series, data, index, periods)
    n_periods, n_units = panel.common_length("hadri"), panel.unit.n_levels
    fixed, rows = panel.deterministic(deterministic), panel.n_previous >= 0
    panel.require_rows(rows, len(fixed) + 2, "Use longer series.")
    fits = fit_on_rows(panel, panel.y, fixed, rows)
    panel.require_noise(fits)
    variance = fits.ssr / (fits.df_resid if df_correction else n_periods)
    sums = np.square(fits.resid.reshape(n_units, n_periods).cumsum(axis=1)).sum(axis=1)
    kpss = sums / n_periods**2 / variance
    mean, null_variance = _KPSS_MOMENTS[deterministic]
    average = np.average(kpss, weights=None if robust else variance)
    statistic = float((average - mean) * np.sqrt(n_units / null_variance))
    return panel.test(
        f"Hadri stationarity test ({deterministic}{', robust' if robust else ''})",
        statistic,
        upper_tail(statistic),
        null="every series is white noise around its deterministic part.",
        rejection="some series have a unit root, or are stationary but serially correlated.",
        units=panel.by_unit(statistic=kpss, variance=variance),
    )


def _long_run_variance(panel: TimeSeries, fixed: list[np.ndarray], bandwidth: int) -> np.ndarray:
    """Of each unit's changes, net of the `fixed` columns, with Bartlett's weights."""
    change = panel.y - panel.lagged(panel.y, 1)
    fits = fit_on_rows(panel, change, fixed, panel.n_previous > 0)
    changes = fits.resid.reshape(panel.unit.n_levels, -1)
    total = fits.ssr.copy()
    for lag, weight in zip(range(1, changes.shape[1]), bartlett(bandwidth), strict=False):
        total += 2 * weight * np.vecdot(changes[:, lag:], changes[:, :-lag])
    return total / changes.shape[1]
