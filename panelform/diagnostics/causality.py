"""Granger non-causality in heterogeneous panels."""

from __future__ import annotations

from typing import Any

import numpy as np

from panelform.diagnostics.checks import with_plm_convention
from panelform.diagnostics.unit_root.dickey_fuller import fit_on_rows
from panelform.diagnostics.unit_root.series import UnitwiseTest, read_columns
from panelform.errors import ModelError, check_choice
from panelform.inference.distributions import chi2_pvalue, two_sided_pvalue

_LEAST_DF = {"z_tilde": 5, "z_bar": 1, "w_bar": 1}  # F has a variance only from 5 df


@with_plm_convention
def granger_causality(
    formula: str,
    data: Any,
    *,
    lags: Any = 1,
    statistic: str = "z_tilde",
    index: Any = None,
    periods: str = "calendar",
    convention: str | None = None,
) -> UnitwiseTest:
    """Dumitrescu and Hurlin's test that one series helps to predict another in no unit.

    The series must be stationary, and the units independent.

    Parameters
    ----------
    formula : str
        The effect and its possible cause, as "y ~ x".
    data : DataFrame, path or name of a bundled data set
        The long table that holds the columns, when they are named as text.
    lags : int, or one int for each unit
        The lags of both series in each unit's regression.
    statistic : {"z_tilde", "z_bar", "w_bar"}
        The units' mean Wald statistic: standardized at the panel's length, standardized for very
        long series, or as it is, with no p-value.
    index : (str, str), optional
        The unit and period columns; by default found as in `panelform.fit`.
    periods : str
        How periods follow one another, as in `panelform.fit`.
    convention : {None, "plm"}
        "plm" gives the numbers of R's plm, with a note wherever they are wrong.

    Returns
    -------
    UnitwiseTest
        A test that x Granger-causes y in no unit. `units` has each unit's Wald test.

    References
    ----------
    Dumitrescu, E.-I. and Hurlin, C. (2012). Testing for Granger non-causality in heterogeneous
    panels. Economic Modelling 29, 1450-1460.

    Examples
    --------
    >>> import panelform as pf
    >>> test = pf.diagnostics.granger_causality("inv ~ value", "grunfeld")
    >>> round(test.statistic, 2), round(test.pvalue, 3)
    (3.29, 0.001)
    """
    check_choice("statistic", statistic, tuple(_LEAST_DF))
    panel = read_columns(formula, data, index, periods)
    parsed, cause = panel.design.formula, panel.design.regressors.without_intercept()
    if cause.n_columns != 1 or parsed.endogenous or parsed.effects or parsed.keyword:
        raise ModelError(
            f'The formula names one effect and one cause, as in "y ~ x"; received {parsed.text!r}.'
        )
    if not parsed.intercept:
        raise ModelError("Each unit's regression has an intercept. Leave the - 1 out.")
    order = panel.for_each_unit("lags", lags, 1)
    lags_by_row = order[panel.unit.codes]
    rows = panel.n_previous >= lags_by_row
    needed = 2 * order + 1 + _LEAST_DF[statistic]
    panel.require_rows(rows, needed, "Use fewer lags, or leave these units out.")
    most = int(order.max())
    columns = [
        panel.lagged(values, lag) * (lags_by_row >= lag)
        for values in (panel.y, cause.values[:, 0])
        for lag in range(1, most + 1)
    ]
    fits = fit_on_rows(panel, panel.y, [np.ones(len(rows)), *columns], rows)
    panel.require_noise(fits, fits.usable[:, -most:].sum(axis=1) == order)
    df = fits.df_resid
    wald = np.square(fits.loadings[:, -most:]).sum(axis=1) / (fits.ssr / df)
    value, pvalue = float(wald.mean()), np.nan
    if statistic != "w_bar":
        mean, variance = order, 2 * order
        if statistic == "z_tilde":  # the moments of `order` times an F(order, df)
            mean = order * df / (df - 2)
            variance = 2 * order * (df / (df - 2)) ** 2 * (df + order - 2) / (df - 4)
        value = float((value - mean.mean()) * np.sqrt(len(wald) / variance.mean()))
        pvalue = float(two_sided_pvalue(value))
    return panel.test(
        f"Dumitrescu-Hurlin test of Granger non-causality ({statistic})",
        value,
        pvalue,
        distribution="no table" if statistic == "w_bar" else "normal",
        null=f"{cause.names[0]} does not Granger-cause {parsed.outcome.name} in any unit.",
        rejection="if the statistic is positive, it does in some units.",
        units=panel.by_unit(
            lags=order, nobs=fits.group.counts, statistic=wald, pvalue=chi2_pvalue(wald, order)
        ),
    )
