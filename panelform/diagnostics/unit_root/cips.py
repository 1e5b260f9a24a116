"""Pesaran's unit-root test for panels whose units share a common factor."""

from __future__ import annotations

from typing import Any

import numpy as np

from panelform.diagnostics.checks import check_flags, note, with_plm_convention
from panelform.diagnostics.unit_root.dickey_fuller import DETERMINISTIC, dickey_fuller_columns
from panelform.diagnostics.unit_root.series import TimeSeries, UnitwiseTest, read_series
from panelform.diagnostics.unit_root.tables import LEVELS, bracket, table
from panelform.errors import ModelError, check_choice, check_count
from panelform.inference.by_group import fit_by_group, group_norms
from panelform.panel import Absorber

# The bounds on each unit's t ratio in the truncated test (Pesaran 2007).
_BOUNDS = {"none": (-6.12, 4.16), "intercept": (-6.19, 2.61), "trend": (-6.42, 1.70)}


@with_plm_convention
def cips(
    series: Any,
    data: Any = None,
    *,
    deterministic: str = "intercept",
    lags: int = 1,
    truncated: bool = False,
    common: str = "augment",
    index: Any = None,
    periods: str = "calendar",
    convention: str | None = None,
) -> UnitwiseTest:
    """Pesaran's unit-root test for panels whose units share a common factor.

    It averages the t ratios of Dickey-Fuller regressions that also hold the period means.

    Parameters
    ----------
    series : str, Series, DataFrame or array
        A column or an expression of `data`, as "log(gdp)"; a Series under a (unit, period)
        MultiIndex; or a table with a column for each unit and a row for each period.
    data : DataFrame, path or name of a bundled data set
        The long table that holds the columns, when they are named as text.
    deterministic : {"intercept", "trend", "none"}
        What each unit's regression holds. A trend comes with an intercept.
    lags : int
        The lagged changes in each unit's regression.
    truncated : bool
        Bound each unit's t ratio, as for very short series.
    common : {"augment", "demean", "ignore"}
        What to do with the period means. The last two need `convention="plm"`.
    index : (str, str), optional
        The unit and period columns; by default found as in `panelform.fit`.
    periods : str
        How periods follow one another, as in `panelform.fit`.
    convention : {None, "plm"}
        "plm" gives the numbers of R's plm, with a note wherever they are wrong.

    Returns
    -------
    UnitwiseTest
        A test that every series has a unit root. Its p-value is interpolated between the 1%, 5% and
        10% `critical_values`; outside them it is the nearer bound, with a warning.

    References
    ----------
    Pesaran, M. H. (2007). A simple panel unit root test in the presence of cross-section
    dependence. Journal of Applied Econometrics 22, 265-312.

    Examples
    --------
    >>> import panelform as pf
    >>> test = pf.diagnostics.cips("log(price)", "cigar", deterministic="trend")
    >>> round(test.statistic, 2), round(test.pvalue, 3)
    (-2.73, 0.016)
    """
    check_choice("common", common, ("augment", "demean", "ignore"))
    if common != "augment":
        raise ModelError(
            f"Pesaran's critical values do not hold under common={common!r}. Use im_pesaran_shin."
        )
    return Cips(read_series(series, data, index, periods), deterministic, lags).test(truncated)


class Cips:
    """The steps of the test, from each unit's regression to the p-value."""

    def __init__(self, panel: TimeSeries, deterministic: str, lags: int) -> None:
        check_choice("deterministic", deterministic, DETERMINISTIC)
        check_count("lags", lags, 0)
        self.panel, self.deterministic, self.lags = panel, deterministic, lags
        self.rows = np.flatnonzero(panel.n_previous > lags)

    def test(self, truncated: bool) -> UnitwiseTest:
        check_flags(truncated=truncated)
        t, counts = self.t_ratios()
        t = np.clip(t, *_BOUNDS[self.deterministic]) if truncated else t
        statistic, length = float(t.mean()), self.length(counts)
        found = table("cips_truncated" if truncated else "cips", self.deterministic)
        critical = found.values
        for grid, size in ((found.periods, length), (found.units, len(t))):  # bilinear
            low, high, share = self.bracket(grid, size)
            critical = critical[..., low] * (1 - share) + critical[..., high] * share
        notes = tuple(found.notes(length, len(t)))
        if np.ptp(counts):
            notes += ("The critical values are for balanced panels, and only approximate here.",)
        pvalue = float(np.interp(statistic, critical, LEVELS))
        if not critical[0] <= statistic <= critical[-1]:
            side = "smaller" if statistic < critical[0] else "greater"
            notes += note(f"The p-value is {side} than the {pvalue:g} shown, where the table ends.")
        return self.panel.test(
            f"Pesaran CIPS unit-root test ({self.deterministic}, lags={self.lags}"
            f"{', truncated' if truncated else ''})",
            statistic,
            pvalue,
            distribution="its table",
            rejection="some of the series are stationary.",
            notes=notes,
            units=self.panel.by_unit(nobs=counts, statistic=t),
            critical_values=dict(zip(LEVELS, critical.tolist(), strict=True)),
        )

    def t_ratios(self) -> tuple[np.ndarray, np.ndarray]:
        """Each unit's t ratio on its lagged level, and its number of rows."""
        panel, rows, way_out = self.panel, self.rows, "Use fewer lags, or leave these units out."
        panel.require_rows(rows, self.lags + 2, way_out)
        level, change, *changes = dickey_fuller_columns(panel, self.lags)
        own = np.column_stack([change, *changes, level])[rows]
        fixed = [column[rows] for column in panel.deterministic(self.deterministic)]
        own, fixed, means = self.regression(own, fixed)
        unit, x = panel.unit.take(rows), np.column_stack([*fixed, means, own[:, 1:]])
        panel.require_rows(rows, x.shape[1] + 1, way_out)
        scale = group_norms(x, unit)
        # The means of a series that was demeaned by period are rounding error beside it.
        typical = np.median(group_norms(own, unit), axis=0)
        scale[:, len(fixed) : -self.lags - 1] = typical[: means.shape[1]]
        fits = fit_by_group(own[:, 0], x, unit, scale)
        panel.require_noise(fits, fits.usable[:, -1])
        return fits.loadings[:, -1] / np.sqrt(fits.ssr / fits.df_resid), unit.counts

    def regression(self, own: np.ndarray, fixed: list[np.ndarray]) -> tuple[Any, Any, np.ndarray]:
        """A unit's `own` series and `fixed` columns, and the period means that augment them."""
        time = self.panel.panel.time.take(self.rows)
        if self.deterministic == "none" or time.counts.min() == self.panel.unit.n_levels:
            return own, fixed, self.plain_means(own)
        return own, fixed, self._means_net_of_units()

    def plain_means(self, own: np.ndarray) -> np.ndarray:
        time = self.panel.panel.time.take(self.rows)
        return time.means(own)[time.codes]

    def _means_net_of_units(self) -> np.ndarray:
        """Plain means would jump by a unit's level or drift whenever it enters or leaves.

        So the common change is taken net of any drifts, and the common level is its running sum.
        """
        panel, time = self.panel, self.panel.panel.time
        rows = np.flatnonzero(panel.n_previous > 0)
        change, period = (panel.y - panel.lagged(panel.y, 1))[rows], time.take(rows)
        by_period = period.means(change)
        if self.deterministic == "trend":
            by_period = Absorber([panel.unit.take(rows), period]).effects(change)[1]
            by_period = by_period - by_period.mean()
        common = np.zeros(time.n_levels)
        common[period.first(time.codes[rows])] = by_period
        changes = [panel.lagged(common[time.codes], lag) for lag in range(self.lags + 1)]
        level = panel.lagged(np.cumsum(common)[time.codes], 1)
        return np.column_stack([*changes, level])[self.rows]

    def length(self, counts: np.ndarray) -> float:
        """The number of periods at which the table is read."""
        return float(counts.mean())

    def bracket(self, grid: np.ndarray, size: float) -> tuple[int, int, float]:
        return bracket(grid, size)
