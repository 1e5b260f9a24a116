"""The averages that R reports of a staggered treatment's effects."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from panelform.compat.plm.fitting import check_fit
from panelform.errors import ModelError, check_choice, check_level

_AVERAGES = {"simple": "cells", "group": "cohorts", "dynamic": "event_times", "calendar": "periods"}


def aggte(
    fit: Any,
    type: str = "group",
    min_e: float = -np.inf,
    max_e: float = np.inf,
    alpha: float = 0.05,
    *,
    balance_e: float | None = None,
    cohort: str | None = None,
) -> pd.DataFrame:
    """The effects of a staggered treatment, averaged as the did package does.

    Parameters
    ----------
    fit : Result
        Of `model="did"`.
    type : {"group", "simple", "dynamic", "calendar"}
        By cohort, over all treated cells, by periods since adoption, or by period.
    min_e, max_e : float
        The first and last times since adoption to show, in the periods' own units.
    alpha : float, default 0.05
        One less the intervals' confidence level.
    balance_e : float, optional
        For "dynamic", keep just the cohorts and the times of those seen this long after adoption.
    cohort : str, optional
        The column with the dates of adoption, which may lie between the periods.

    Returns
    -------
    DataFrame
        The effects with their errors. Its `attrs` have "overall.att" and "overall.se".

    Examples
    --------
    >>> import panelform as pf
    >>> panel = pf.simulate.factor_panel(30, 6, n_treated=10, n_post=2)
    >>> fit = pf.fit("y ~ treated | id + t", panel, "did", method="callaway_santanna")
    >>> pf.compat.r.aggte(fit, "dynamic").index.tolist()
    [-3, -2, -1, 0, 1]
    """
    check_choice("type", type, ("group", "simple", "dynamic", "calendar"))
    check_level(alpha)
    if check_fit(fit, "aggte").model_name != "did":
        raise ModelError(f'aggte() takes a fit of model="did"; received a {fit.model_name} fit.')
    overall = fit.overall_effects().loc[_AVERAGES[type], ["estimate", "std_error"]].tolist()
    if type == "dynamic":
        periods, times = _periods_and_event_times(fit._timing, cohort)
        is_shown = (times >= min_e) & (times <= max_e)
        if balance_e is not None:
            is_shown &= periods.max() - (periods - times) >= balance_e
            is_shown &= (times <= balance_e) & (times >= balance_e - np.ptp(periods))
        table, overall = _by_event_time(fit, np.where(is_shown, times, np.nan), alpha)
    elif type == "calendar":
        table = fit.effects_by(fit.design.time.name, alpha=alpha)
    elif type == "group":
        table = fit.effects_by(cohort, alpha) if cohort else fit.cohort_effects(alpha)
        table = table.rename_axis("cohort")
    else:
        table = fit.tidy(alpha)
    table = table.drop(columns=["n_units", "n_cells", "inference"], errors="ignore")
    table.attrs |= dict(zip(("overall.att", "overall.se"), map(float, overall), strict=True))
    return table


def _periods_and_event_times(timing: Any, cohort: str | None) -> tuple[np.ndarray, np.ndarray]:
    """For each row. R subtracts the dates, so the waves of a biennial panel are 2 apart."""
    design = timing.design
    if design.time.levels.dtype.kind not in "iuf":
        return timing.steps, timing.event_time
    periods = _numbers(design.time)
    if cohort:
        return periods, periods - _numbers(design.factor(cohort))
    return periods, timing.event_time * np.ptp(periods) / np.ptp(timing.steps)


def _numbers(factor: Any) -> np.ndarray:
    return factor.levels.to_numpy(float)[factor.codes]


def _by_event_time(fit: Any, times: np.ndarray, alpha: float) -> tuple[pd.DataFrame, list[float]]:
    """The effects at the rows' `times`, and the average from adoption on with its error."""
    timing, method = fit._timing, fit._method
    is_lead = fit._lead_groups(max(fit._most_leads, 0)) >= 0
    is_base = np.zeros(len(times), dtype=bool)
    if method.has_reference:
        is_base = is_lead & (
            method.sample.period.codes == method.sample.bases[method.sample.cohort]
        )
    tables, overall = [], [np.nan, np.nan]
    for rows in (is_lead, timing.treated):
        groups, labels = pd.factorize(np.where(rows, times, np.nan), sort=True)
        if not len(labels):
            continue
        means = fit._inference.means(np.where(is_base, -1, groups), len(labels))
        is_zero = np.isin(labels, times[is_base]) & np.isnan(means.values)
        effects = fit._inference.estimates(
            replace(means, values=np.where(is_zero, 0.0, means.values))
        )
        index = pd.Index(labels if (labels % 1).any() else labels.astype(int), name="event_time")
        tables.append(fit._table(index, effects, fit._counts(groups, len(labels)), alpha))
        if rows is timing.treated and (known := ~np.isnan(effects.values)).any():
            influence = effects.deviations[:, known].mean(axis=1)
            overall = [effects.values[known].mean(), float(np.linalg.norm(influence))]
    if not tables:
        raise ModelError("No time since adoption is left by min_e=, max_e= and balance_e=.")
    return pd.concat(tables), overall
