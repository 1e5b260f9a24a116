"""The regressions of each period, and their average."""

from __future__ import annotations

import numpy as np

from panelform.design import INTERCEPT, Design
from panelform.errors import DataError, counted, listing, warn
from panelform.estimation.model import Plan, plus_effects
from panelform.estimation.refusals import collinear_reason, report_dropped
from panelform.formula import Formula
from panelform.inference.by_group import GroupFits, fit_by_group, group_norms
from panelform.inference.least_squares import weighted
from panelform.models.fama_macbeth.result import (
    FamaMacBethResult,
    all_periods,
    check_vcov,
    covariance_of_mean,
    periods_of,
)
from panelform.panel import Absorber, Factor
from panelform.results import Call

_TITLE = "Fama-MacBeth"


def plan_fama_macbeth(formula: Formula, call: Call) -> Plan:
    check_vcov(call.vcov)
    effects, latex_effects = plus_effects(bool(formula.effects))
    return Plan(
        title=_TITLE,
        by_period=True,
        equation=f"y_it = x_it'b_t{effects} + e_it for each t; b is the mean of the b_t",
        latex=rf"y_{{it}} = x_{{it}}'\beta_t{latex_effects} + \varepsilon_{{it}},\quad "
        r"\beta = \tfrac1T\sum_t \beta_t",
        transform="none; any effects are absorbed inside each period",
        assumptions=(
            "Each term is uncorrelated with the error of its period, and there are many periods.",
            'The periods\' estimates are independent, or with vcov="newey_west" correlated only '
            "over a few lags. A lasting unit effect breaks this, and the errors are too small.",
        ),
    )


def fit_fama_macbeth(design: Design, call: Call) -> FamaMacBethResult:
    time = all_periods(design)
    design = design.keep(time.codes[design.selection] >= 0, f"missing {time.name}")
    fits = _by_period(design)
    block, time = design.regressors, fits.group
    estimable = np.asarray(fits.usable.any(axis=0))
    reason = f"in every period constant, or {collinear_reason(bool(design.effects))}"
    dropped = {name: reason for name, kept in zip(block.names, estimable, strict=True) if not kept}
    report_dropped(dropped, int(estimable.sum()))
    names = tuple(name for name in block.names if name not in dropped)

    # A period that cannot estimate one term gives the others another meaning, so it is left out.
    complete = np.asarray(fits.usable[:, estimable].all(axis=1))
    notes: tuple[str, ...] = ()
    if complete.sum() < 2 or not complete.all():
        lacking = listing(np.array(names)[~fits.usable[:, estimable].all(axis=0)])
        if complete.sum() < 2:
            cause = f" The others cannot estimate {lacking}." if lacking else ""
            raise DataError(
                "Fama-MacBeth needs at least 2 periods that estimate every term, and "
                f"{time.name} has {int(complete.sum())}.{cause} Use fewer terms."
            )
        note = (
            f"Left out {counted(int((~complete).sum()), 'period')} of {time.name} "
            f"({listing(time.levels[~complete])}) with too few rows, or too little variation, to "
            f"estimate {lacking}."
        )
        notes = (warn(note),)
        design = design.keep(complete[time.codes], "in a period that cannot estimate every term")
        fits = _by_period(design)

    estimates = fits.coef[:, estimable]
    mean = estimates.mean(axis=0)
    y, x = _net_of_effects(design)
    return FamaMacBethResult(
        call=call,
        design=design,
        title=_TITLE,
        names=names,
        coefficients=mean,
        covariance=covariance_of_mean(estimates, design, call.vcov, call.ssc),
        residuals=y - x[:, estimable] @ mean,
        residual_df=len(estimates) - 1,
        removed_terms=dropped,
        remarks=notes,
        estimates=estimates,
        period_rsquareds=_rsquareds(design, fits, INTERCEPT in names),
    )


def _by_period(design: Design) -> GroupFits:
    time, weights = periods_of(design), design.weights
    y, x = (weighted(values, weights) for values in _net_of_effects(design))
    return fit_by_group(y, x, time, group_norms(weighted(design.regressors.values, weights), time))


def _net_of_effects(design: Design) -> tuple[np.ndarray, np.ndarray]:
    """The outcome and the terms, less each period's own fit on the effects."""
    y, x, time = design.y, design.regressors.values, periods_of(design)
    if not design.effects:
        return y, x
    crossed: list[Factor] = [effect.cross(time) for effect in design.effects]
    for effect, cells in zip(design.effects, crossed, strict=True):
        if cells.n_levels == design.n_rows:
            raise DataError(
                f"Fama-MacBeth fits each period alone, where {effect.name} has a level for every "
                "row. Remove it from after the bar, and name the index with index=(unit, time)."
            )
    absorber = Absorber(crossed, design.weights)
    return absorber.residualize(y), absorber.residualize(x)


def _rsquareds(design: Design, fits: GroupFits, has_intercept: bool) -> np.ndarray:
    time, weights = fits.group, design.weights
    total = time.sums(time.demean(design.y, weights) ** 2, weights) if has_intercept else fits.size
    return 1 - fits.ssr / np.where(total > 0, total, np.nan)
