"""Tests that combine the units' own Dickey-Fuller tests, on any panel."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from panelform.diagnostics.checks import caution, follows_plm
from panelform.diagnostics.unit_root.dickey_fuller import DickeyFuller, dickey_fuller
from panelform.diagnostics.unit_root.series import UnitwiseTest, read_series
from panelform.diagnostics.unit_root.tables import LEVELS, bracket, dickey_fuller_probit, table
from panelform.errors import DataError, ModelError, check_choice, check_level, listing
from panelform.inference.distributions import chi2_pvalue
from panelform.results.hypothesis import upper_tail

_MOST_LAGS = 8  # in Im, Pesaran and Shin's table
_COMBINATIONS = {
    "inverse_chi2": "Maddala-Wu",
    "modified": "Choi modified P",
    "inverse_normal": "Choi inverse normal",
    "logit": "Choi logit",
}


def im_pesaran_shin(
    series: Any,
    data: Any = None,
    *,
    deterministic: str = "intercept",
    lags: Any = "sic",
    max_lags: int | None = None,
    statistic: str = "w_tbar",
    df_correction: bool = True,
    same_rows: bool = True,
    index: Any = None,
    periods: str = "calendar",
    convention: str | None = None,
) -> UnitwiseTest:
    """Im, Pesaran and Shin's (2003) standardized mean of the units' t ratios.

    Without lags, `statistic` may also be "z_tbar", or "tbar" with its exact critical values.
    """
    check_choice("deterministic", deterministic, ("intercept", "trend"))
    check_choice("statistic", statistic, ("w_tbar", "z_tbar", "tbar"))
    as_in_plm = follows_plm(convention)
    panel = read_series(series, data, index, periods, as_in_plm)
    adf = dickey_fuller(panel, deterministic, lags, max_lags, df_correction, same_rows)
    value, pvalue = float(adf.t.mean()), np.nan
    critical: dict[float, float] = {}
    if statistic == "tbar":
        critical, notes = _tbar_critical_values(adf)
    else:
        (mean, variance), notes = _null_moments(adf, statistic == "z_tbar", as_in_plm)
        value = float((value - mean) * np.sqrt(len(adf.t) / variance))
        pvalue = upper_tail(-value)
    name = f"Im-Pesaran-Shin unit-root test ({deterministic}, {statistic})"
    found = _Statistic(value, pvalue, "its table" if critical else "normal")
    return replace(_outcome(name, found, adf, notes, as_in_plm), critical_values=critical)


def fisher_unit_root(
    series: Any,
    data: Any = None,
    *,
    combine: str = "inverse_normal",
    deterministic: str = "intercept",
    lags: Any = "sic",
    max_lags: int | None = None,
    df_correction: bool = True,
    same_rows: bool = True,
    index: Any = None,
    periods: str = "calendar",
    convention: str | None = None,
) -> UnitwiseTest:
    """The units' Dickey-Fuller p-values, combined as in Maddala and Wu (1999) or Choi (2001).

    `combine` is "inverse_normal", "inverse_chi2", "modified" (for many units) or "logit".
    """
    check_choice("combine", combine, tuple(_COMBINATIONS))
    as_in_plm = follows_plm(convention)
    panel = read_series(series, data, index, periods, as_in_plm)
    adf = dickey_fuller(panel, deterministic, lags, max_lags, df_correction, same_rows)
    probit = dickey_fuller_probit(adf.t, deterministic, not as_in_plm)
    notes: tuple[str, ...] = ()
    if np.abs(probit - dickey_fuller_probit(adf.t, deterministic)).max() > 0.1:
        notes = caution(
            "As in plm, some t ratios lie beyond MacKinnon's approximation, where their p-values "
            "turn the wrong way. pf.diagnostics.fisher_unit_root holds them at its ends."
        )
    name = f"{_COMBINATIONS[combine]} unit-root test ({deterministic})"
    return _outcome(name, _combined(probit, combine), adf, notes, as_in_plm)


def hanck(tests: Any, alpha: float = 0.05) -> UnitwiseTest:
    """Hanck's (2013) use of Simes' test, which stays valid when units are positively dependent.

    `tests` is the outcome of a test with a p-value for each unit, or those p-values. In `units`,
    Hommel's adjustment says which of them reject at the familywise level `alpha`.
    """
    from statsmodels.stats.multitest import multipletests

    check_level(alpha)
    given = tests.units.get("pvalue") if isinstance(tests, UnitwiseTest) else tests
    try:
        pvalues = pd.Series(given, dtype=float)
    except (TypeError, ValueError):
        pvalues = pd.Series(dtype=float)
    if not len(pvalues) or not pvalues.between(0, 1).all():
        raise ModelError(
            "hanck takes p-values between 0 and 1, or the outcome of a test that has one for each "
            "unit, such as fisher_unit_root."
        )
    simes = float(np.min(np.sort(pvalues) * len(pvalues) / np.arange(1, len(pvalues) + 1)))
    adjusted = multipletests(pvalues.to_numpy(), method="hommel")[1]
    rejected = adjusted <= alpha
    return UnitwiseTest(
        name="Simes test of every unit's null (Hanck)",
        statistic=simes,
        pvalue=simes,
        df=None,
        distribution="uniform",
        null=getattr(tests, "null", "the null holds in every unit."),
        notes=(f"Rejected at {alpha:g} in: {listing(pvalues.index[rejected], 10) or 'none'}.",),
        units=pd.DataFrame({"pvalue": pvalues}).assign(adjusted=adjusted, rejected=rejected),
    )


class _Statistic(NamedTuple):
    statistic: float
    pvalue: float
    distribution: str
    df: int | None = None


def _outcome(
    name: str, found: _Statistic, adf: DickeyFuller, notes: Sequence[str], as_in_plm: bool
) -> UnitwiseTest:
    return UnitwiseTest(
        name=name,
        **found._asdict(),
        null="every series has a unit root.",
        rejection="some of the series are stationary, if the units are independent.",
        notes=(*adf.series.notes, *notes),
        units=adf.table(not as_in_plm),
    )


def _combined(probit: np.ndarray, combine: str) -> _Statistic:
    """From the normal quantiles of the units' p-values, which keep their digits in the tail."""
    from scipy import special

    n, log_p = len(probit), special.log_ndtr(probit)
    if combine == "inverse_chi2":
        value = float(-2 * log_p.sum())
        return _Statistic(value, float(chi2_pvalue(value, 2 * n)), "chi2", 2 * n)
    if combine == "logit":
        df, logits = 5 * n + 4, log_p - special.log_ndtr(-probit)
        value = float(logits.sum() * np.sqrt(3 * df / n / (df - 2)) / np.pi)
        return _Statistic(value, float(special.stdtr(df, value)), "t", df)
    if combine == "modified":
        value = float(-np.sum(log_p + 1) / np.sqrt(n))
        return _Statistic(value, upper_tail(value), "normal")
    value = float(probit.sum() / np.sqrt(n))
    return _Statistic(value, upper_tail(-value), "normal")


def _null_moments(adf: DickeyFuller, no_lags: bool, as_in_plm: bool) -> tuple[Any, list[str]]:
    """The mean and variance of the units' t ratios under the null, averaged over units."""
    counts, lags = adf.fits.group.counts, adf.lags
    if no_lags:
        notes: list[str] = []
        if lags.any() or adf.deterministic == "trend":
            rule = "z_tbar is for regressions with an intercept, no trend and no lags"
            if not as_in_plm:
                raise ModelError(f"{rule}. Pass lags=0, or use statistic='w_tbar'.")
            notes += caution(f"{rule}; plm applies it regardless, as here. Use Wtbar.")
        moments = table("ips_moments_without_lags", "intercept")
        return np.mean([moments.at(n) for n in counts], axis=0), notes + moments.notes(counts.min())
    moments = table("ips_moments", adf.deterministic)
    each = np.array(
        [moments.at(n)[:, min(p, _MOST_LAGS)] for n, p in zip(counts, lags, strict=True)]
    )
    if (unknown := np.isnan(each).any(axis=1)).any():
        raise DataError(
            f"Too few periods for the lags of {listing(adf.series.unit.levels[unknown])}: Im, "
            "Pesaran and Shin give moments for 5 lags from 20 periods, and for more from 25. Use "
            "fewer lags."
        )
    notes = moments.notes(counts.min())
    if lags.max() > _MOST_LAGS:
        notes.append(f"The moments for {_MOST_LAGS} lags, the most tabulated, stand in for more.")
    return each.mean(axis=0), notes


def _tbar_critical_values(adf: DickeyFuller) -> tuple[dict[float, float], list[str]]:
    """The neighbouring entries of the table, weighted by the inverse of their distance."""
    if adf.lags.any():
        raise ModelError("The tbar statistic is for regressions without lags. Pass lags=0.")
    n_units, length = len(adf.t), adf.series.common_length("The tbar statistic") - 1
    found = table("ips_critical", adf.deterministic)
    rows, columns = bracket(found.units, n_units)[:2], bracket(found.periods, length)[:2]
    point = np.clip(n_units, *found.units[[0, -1]]), np.clip(length, *found.periods[[0, -1]])
    distances = np.hypot(
        found.units[list(rows), None] - point[0], found.periods[list(columns)] - point[1]
    )
    weights = 1 / np.maximum(distances, 1e-12)
    values = (found.values[:, rows][:, :, columns] * weights).sum(axis=(1, 2)) / weights.sum()
    return dict(zip(LEVELS, values.tolist(), strict=True)), found.notes(length, n_units)
