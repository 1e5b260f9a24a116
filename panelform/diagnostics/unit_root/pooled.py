"""The tests that need a balanced panel: Levin-Lin-Chu and Hadri."""

from __future__ import annotations

from typing import Any

import numpy as np

from panelform.diagnostics.checks import caution, follows_plm
from panelform.diagnostics.unit_root.dickey_fuller import dickey_fuller, fit_on_rows
from panelform.diagnostics.unit_root.series import TimeSeries, UnitwiseTest, read_series
from panelform.diagnostics.unit_root.tables import table
from panelform.errors import ModelError, check_choice, check_count
from panelform.inference.meat import bartlett
from panelform.results.hypothesis import upper_tail

# The mean and variance of the KPSS statistic (Hadri 2000).
_KPSS_MOMENTS = {"intercept": (1 / 6, 1 / 45), "trend": (1 / 15, 11 / 6300)}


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
    """Levin, Lin and Chu's (2002) test of a unit root, against one stationary root for all.

    `bandwidth` is the number of Bartlett lags in the long-run variance, by default 3.21 T^(1/3).
    """
    as_in_plm = follows_plm(convention)
    panel = read_series(series, data, index, periods, as_in_plm)
    n_periods, n_units = panel.common_length("levin_lin_chu"), panel.unit.n_levels
    bandwidth = round(3.21 * n_periods ** (1 / 3)) if bandwidth is None else bandwidth
    check_count("bandwidth", bandwidth, 0)
    adf = dickey_fuller(panel, deterministic, lags, max_lags, df_correction, same_rows)
    # Pool the changes and the lagged levels, each net of the other columns and over its sigma.
    fits, sigma = adf.fits, np.sqrt(adf.variance)
    level, along = fits.upper[:, -1, -1] / sigma, fits.loadings[:, -1] / sigma
    rho, n_rows = level @ along / (level @ level), len(fits.resid)
    ssr = np.sum(fits.ssr / adf.variance + (along - rho * level) ** 2)
    error = np.sqrt(ssr / (n_rows - df_correction) / (level @ level))
    long_run = _long_run_variance(panel, deterministic, bandwidth, as_in_plm)
    moments, length = table("levin_lin_chu", deterministic), n_rows / n_units
    mean, deviation = moments.at(n_periods if as_in_plm else length)
    bias = n_rows**2 / ssr * np.mean(np.sqrt(long_run) / sigma) * error * mean
    statistic = float((rho / error - bias) / deviation)
    notes = (*panel.notes, *moments.notes(n_periods if as_in_plm else length))
    if as_in_plm and deterministic != "none":
        notes += caution(
            "As in plm, the long-run variance is too small for Levin, Lin and Chu's table, so the "
            "test rejects far too often. Use pf.diagnostics.levin_lin_chu."
        )
    return UnitwiseTest(
        name=f"Levin-Lin-Chu unit-root test ({deterministic})",
        statistic=statistic,
        pvalue=upper_tail(-statistic),
        df=None,
        distribution="normal",
        null="every series has a unit root.",
        rejection="the series are stationary, if they share one root and are independent.",
        notes=notes,
        units=adf.table(not as_in_plm).assign(variance=adf.variance, long_run_variance=long_run),
    )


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
    """Hadri's (2000) LM test that every series is stationary, with serially uncorrelated errors.

    `robust` gives each unit its own variance.
    """
    check_choice("deterministic", deterministic, tuple(_KPSS_MOMENTS))
    if not all(isinstance(flag, bool | np.bool_) for flag in (robust, df_correction)):
        raise ModelError("robust= and df_correction= take True or False.")
    panel = read_series(series, data, index, periods, follows_plm(convention))
    n_periods, n_units = panel.common_length("hadri"), panel.unit.n_levels
    fixed, rows = panel.deterministic(deterministic), panel.depth >= 0
    panel.require_rows(rows, len(fixed) + 2, "Use longer series.")
    fits = fit_on_rows(panel, panel.y, fixed, rows)
    panel.require_noise(fits)
    variance = fits.ssr / (fits.df_resid if df_correction else n_periods)
    sums = np.square(fits.resid.reshape(n_units, n_periods).cumsum(axis=1)).sum(axis=1)
    each = sums / n_periods**2 / variance
    mean, spread = _KPSS_MOMENTS[deterministic]
    average = np.average(each, weights=None if robust else variance)
    statistic = float((average - mean) * np.sqrt(n_units / spread))
    return UnitwiseTest(
        name=f"Hadri stationarity test ({deterministic}{', robust' * bool(robust)})",
        statistic=statistic,
        pvalue=upper_tail(statistic),
        df=None,
        distribution="normal",
        null="every series is white noise around its deterministic part.",
        rejection="some series have a unit root, or are stationary but serially correlated.",
        notes=panel.notes,
        units=panel.by_unit(statistic=each, variance=variance),
    )


def _long_run_variance(
    panel: TimeSeries, deterministic: str, bandwidth: int, as_in_plm: bool
) -> np.ndarray:
    """Differencing removes an intercept and turns a trend into one.

    plm takes the levels' terms out of the changes instead. That shrinks the variance by more than
    the table allows for, and moves the statistic down in proportion to the root of the units.
    """
    fixed = panel.deterministic(deterministic)
    change = panel.y - panel.lagged(panel.y, 1)
    fits = fit_on_rows(panel, change, fixed if as_in_plm else fixed[:-1], panel.depth > 0)
    changes = fits.resid.reshape(panel.unit.n_levels, -1)
    total = fits.ssr.copy()
    for lag, weight in zip(range(1, changes.shape[1]), bartlett(bandwidth), strict=False):
        total += 2 * weight * np.vecdot(changes[:, lag:], changes[:, :-lag])
    return total / changes.shape[1]
