"""Tests that combine the units' own Dickey-Fuller tests, on any panel."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from panelform.diagnostics.checks import with_plm_convention
from panelform.diagnostics.unit_root.dickey_fuller import DickeyFuller, dickey_fuller
from panelform.diagnostics.unit_root.series import UnitwiseTest, read_series
from panelform.diagnostics.unit_root.tables import LEVELS, bracket, dickey_fuller_probit, table
from panelform.errors import DataError, ModelError, check_choice, check_level, listing
from panelform.inference.distributions import chi2_pvalue
from panelform.results.hypothesis import upper_tail

_MOST_LAGS = 8  # in Im, Pesaran and Shin's table
Z_TBAR_RULE = "z_tbar is for regressions with an intercept, no trend and no lags"
_COMBINATIONS = {
    "inverse_chi2": "Maddala-Wu",
    "modified": "Choi modified P",
    "inverse_normal": "Choi inverse normal",
    "logit": "Choi logit",
}


@with_plm_convention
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
    """Im, Pesaran and Shin's unit-root test: the standardized mean of the units' t ratios.

    Each unit may have its own root. The units must be independent.

    Parameters
    ----------
    series : str, Series, DataFrame or array
        A column or an expression of `data`, as "log(gdp)"; a Series under a (unit, period)
        MultiIndex; or a table with a column for each unit and a row for each period.
    data : DataFrame, path or name of a bundled data set
        The long table that holds the columns, when they are named as text.
    deterministic : {"intercept", "trend"}
        What each unit's regression holds. A trend comes with an intercept.
    lags : {"sic", "aic", "hall"}, int, or one int for each unit
        The lagged changes in each unit's regression: chosen by Schwarz's or Akaike's criterion or
        as the longest significant lag, or given.
    max_lags : int, optional
        The most lags to try; by default 4 (T/100)^(1/4), and fewer in very short series.
    statistic : {"w_tbar", "z_tbar", "tbar"}
        The last two are for `lags=0`. "tbar" is the mean itself, with exact critical values and no
        p-value.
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
    Im, K. S., Pesaran, M. H. and Shin, Y. (2003). Testing for unit roots in heterogeneous panels.
    Journal of Econometrics 115, 53-74.

    Examples
    --------
    >>> import panelform as pf
    >>> test = pf.diagnostics.im_pesaran_shin("log(sales)", "cigar")
    >>> round(test.statistic, 2), round(test.pvalue, 3)
    (8.57, 1.0)
    """
    panel = read_series(series, data, index, periods)
    adf = dickey_fuller(panel, deterministic, lags, max_lags, df_correction, same_rows)
    test = mean_t_test(adf, statistic)
    if statistic == "z_tbar" and (adf.lags.any() or deterministic == "trend"):
        raise ModelError(f"{Z_TBAR_RULE}. Pass lags=0, or use statistic='w_tbar'.")
    return test


def mean_t_test(adf: DickeyFuller, statistic: str) -> UnitwiseTest:
    check_choice("deterministic", adf.deterministic, ("intercept", "trend"))
    check_choice("statistic", statistic, ("w_tbar", "z_tbar", "tbar"))
    name, tbar = f"Im-Pesaran-Shin unit-root test ({adf.deterministic}, {statistic})", adf.t.mean()
    if statistic == "tbar":
        critical, notes = _tbar_critical_values(adf)
        test = _test(name, tbar, np.nan, adf, distribution="its table", notes=notes)
        return replace(test, critical_values=critical)
    (mean, variance), notes = _null_moments(adf, statistic == "z_tbar")
    z = float((tbar - mean) * np.sqrt(len(adf.t) / variance))
    return _test(name, z, upper_tail(-z), adf, notes=notes)


@with_plm_convention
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
    """A unit-root test that combines the units' own Dickey-Fuller p-values.

    The units must be independent.

    Parameters
    ----------
    series : str, Series, DataFrame or array
        A column or an expression of `data`, as "log(gdp)"; a Series under a (unit, period)
        MultiIndex; or a table with a column for each unit and a row for each period.
    data : DataFrame, path or name of a bundled data set
        The long table that holds the columns, when they are named as text.
    combine : {"inverse_normal", "inverse_chi2", "modified", "logit"}
        How to combine them. "inverse_chi2" is Maddala and Wu's, and "modified" is its form for many
        units.
    deterministic : {"intercept", "trend", "none"}
        What each unit's regression holds. A trend comes with an intercept.
    lags : {"sic", "aic", "hall"}, int, or one int for each unit
        The lagged changes in each unit's regression: chosen by Schwarz's or Akaike's criterion or
        as the longest significant lag, or given.
    max_lags : int, optional
        The most lags to try; by default 4 (T/100)^(1/4), and fewer in very short series.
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
        The combined test. Its null is that every series has a unit root. `units` has each unit's
        own regression.

    References
    ----------
    Maddala, G. S. and Wu, S. (1999). A comparative study of unit root tests with panel data and a
    new simple test. Oxford Bulletin of Economics and Statistics 61, 631-652.

    Choi, I. (2001). Unit root tests for panel data. Journal of International Money and Finance 20,
    249-272.

    Examples
    --------
    >>> import panelform as pf
    >>> test = pf.diagnostics.fisher_unit_root("log(sales)", "cigar")
    >>> round(test.statistic, 2), round(test.pvalue, 3)
    (8.25, 1.0)
    """
    panel = read_series(series, data, index, periods)
    adf = dickey_fuller(panel, deterministic, lags, max_lags, df_correction, same_rows)
    return combination_test(adf, dickey_fuller_probit(adf.t, deterministic), combine)


def combination_test(adf: DickeyFuller, probit: np.ndarray, combine: str) -> UnitwiseTest:
    """`probit` holds the normal quantiles of the units' p-values, which keep their tail digits."""
    from scipy import special

    check_choice("combine", combine, tuple(_COMBINATIONS))
    name = f"{_COMBINATIONS[combine]} unit-root test ({adf.deterministic})"
    n, log_p = len(probit), special.log_ndtr(probit)
    if combine == "inverse_chi2":
        value, df = -2 * log_p.sum(), 2 * n
        return _test(name, value, float(chi2_pvalue(value, df)), adf, distribution="chi2", df=df)
    if combine == "logit":
        df, logits = 5 * n + 4, log_p - special.log_ndtr(-probit)
        value = logits.sum() * np.sqrt(3 * df / n / (df - 2)) / np.pi
        return _test(name, value, float(special.stdtr(df, value)), adf, distribution="t", df=df)
    if combine == "modified":
        value = -np.sum(log_p + 1) / np.sqrt(n)
        return _test(name, value, upper_tail(value), adf)
    value = probit.sum() / np.sqrt(n)
    return _test(name, value, upper_tail(-value), adf)


def hanck(tests: Any, alpha: float = 0.05) -> UnitwiseTest:
    """Hanck's use of Simes' test, which also says which units reject.

    It stays valid when the units are positively dependent.

    Parameters
    ----------
    tests : UnitwiseTest or sequence of float
        The result of a test with a p-value for each unit, or those p-values.
    alpha : float
        The familywise level at which units reject.

    Returns
    -------
    UnitwiseTest
        A test that the null holds in every unit. `units` has Hommel's `adjusted` p-values, and
        whether each unit is `rejected`.

    References
    ----------
    Hanck, C. (2013). An intersection test for panel unit roots. Econometric Reviews 32, 183-203.

    Examples
    --------
    >>> import panelform as pf
    >>> test = pf.diagnostics.hanck([0.001, 0.2, 0.6])
    >>> round(test.pvalue, 3), test.units["rejected"].tolist()
    (0.003, [True, False, False])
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


def _test(
    name: str, statistic: float, pvalue: float, adf: DickeyFuller, **rest: Any
) -> UnitwiseTest:
    rejection = "some of the series are stationary, if the units are independent."
    return adf.series.test(name, statistic, pvalue, rejection=rejection, units=adf.table(), **rest)


def _null_moments(adf: DickeyFuller, no_lags: bool) -> tuple[Any, list[str]]:
    """The mean and variance of the units' t ratios under the null, averaged over units."""
    counts, lags = adf.fits.group.counts, adf.lags
    if no_lags:
        moments = table("ips_moments_without_lags", "intercept")
        return np.mean([moments.at(n) for n in counts], axis=0), moments.notes(counts.min())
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
