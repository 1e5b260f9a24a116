"""The did model: its plan, and its fit from top to bottom."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from panelform.design import Design
from panelform.errors import DataError, ModelError, counted, listing, warn
from panelform.estimation.lagged_outcome import strict_exogeneity_notes
from panelform.estimation.model import Model, Plan
from panelform.formula import Formula
from panelform.models.did.callaway_santanna import CallawaySantAnna
from panelform.models.did.imputation import Imputation
from panelform.models.did.inference import Inference, Means
from panelform.models.did.notes import adoption_notes, last_cohort_notes
from panelform.models.did.options import METHODS, DidOptions
from panelform.models.did.result import DidResult, check_errors, covariance_of
from panelform.models.did.sample import Method, Sample, with_anticipation
from panelform.models.did.sun_abraham import SunAbraham
from panelform.results import Call
from panelform.treatment.clusters import coarser_level_note
from panelform.treatment.covariates import check_covariates
from panelform.treatment.timing import UNIDENTIFIED, Timing, read_timing

_ESTIMATORS: dict[str, type[Method]] = {
    "imputation": Imputation,
    "callaway_santanna": CallawaySantAnna,
    "sun_abraham": SunAbraham,
}
_TRANSFORMS = {
    "imputation": "the effects and slopes are fitted on the untreated cells; the ATT is the "
    "treated cells' mean gap from their prediction",
    "callaway_santanna": "each cohort's change since the period before adoption, less that of "
    "controls with the same covariates; the ATT is the mean over the treated cells",
    "sun_abraham": "a two-way regression with a dummy for each cohort and period, against the "
    "never treated and the period before adoption; the ATT is their mean over the treated cells",
}


def _title(options: DidOptions) -> str:
    return f"Difference in differences, {METHODS[options.method]}"


def _plan(formula: Formula, call: Call) -> Plan:
    options: DidOptions = call.options
    if not formula.terms:
        raise ModelError("DID needs a treatment as its first term: y ~ treated | id + t.")
    check_errors(call)
    early = counted(options.anticipation, "period")
    return Plan(
        title=_title(options),
        index="order",
        equation="y[i,t] = a[i] + b[t] + x[i,t] beta + tau[i,t] d[i,t] + e[i,t]",
        latex=r"y_{it} = a_i + b_t + x_{it}'\beta + \tau_{it} d_{it} + e_{it}",
        transform=_TRANSFORMS[options.method],
        assumptions=(
            "Without treatment, all cohorts would follow parallel trends, given the covariates.",
            f"Units react at most {early} before adoption."
            if options.anticipation
            else "Units do not react before adoption.",
            "A treated unit stays treated, and does not affect the others.",
            "Effects may differ in any way between units and over time.",
        ),
    )


def _fit(design: Design, call: Call) -> DidResult:
    timing = read_timing(design, "DID")
    check_covariates(timing)
    notes = adoption_notes(timing, call.options) + coarser_level_note(timing, call.vcov)
    notes += tuple(map(warn, strict_exogeneity_notes(design)))
    return estimate(replace(timing, notes=timing.notes + notes), call)


def estimate(timing: Timing, call: Call) -> DidResult:
    """Fit the treated rows that the method can compare; the others are dropped and counted."""
    options: DidOptions = call.options
    timing = with_anticipation(timing, options.anticipation)
    inference, att = _identified(timing, call)
    method = inference.method
    timing, names = method.sample.timing, method.sample.timing.covariates.names
    reason = "collinear with the effects or earlier covariates"
    removed = {names[j]: reason for j in method.dropped_covariates}
    if removed:
        is_in_levels = options.method != "callaway_santanna"
        advice = ' For trends that depend on a fixed trait, use method="callaway_santanna".'
        warn(f"Dropped {listing(removed)}: {reason}.{advice if is_in_levels else ''}")
    return DidResult(
        call=call,
        design=timing.design,
        title=_title(options),
        names=(timing.name,),
        coefficients=att.values,
        covariance=covariance_of(inference, att),
        residuals=method.residuals(att.values[0]),
        residual_df=inference.clusters.n_levels - 1,
        removed_terms=removed,
        remarks=(*timing.notes, *method.notes(), *last_cohort_notes(method)),
        _timing=timing,
        _method=method,
        _estimate=estimate,
    )


def _identified(timing: Timing, call: Call) -> tuple[Inference, Means]:
    """The ATT, once every treated row that is left has an effect."""
    while True:
        sample = Sample(timing, call.options.anticipation)
        method = _ESTIMATORS[call.options.method](sample, call.options)
        lost, why = np.flatnonzero(timing.treated & ~method.comparable), method.why_not_comparable
        if not len(lost):
            inference = Inference(method, call)
            att = inference.means(np.where(timing.treated, 0, -1), 1)
            lost, why = att.left_out, method.why_no_effect
            if not len(lost):
                return inference, att
        timing = _without(timing, lost, why)


def _without(timing: Timing, lost: np.ndarray, why: str) -> Timing:
    cells = np.unique(np.column_stack([timing.onset[lost], timing.steps[lost]]), axis=0)
    cohorts, periods = (timing.cohort_labels(steps) for steps in cells.T)
    where = listing(f"cohort {g} in {t}" for g, t in zip(cohorts, periods, strict=True))
    if len(lost) == timing.treated.sum():
        raise DataError(
            f"No treated cell can be identified, because {why}: {where}. Use fewer covariates, "
            "more controls or another method."
        )
    note = warn(
        f"{len(lost):,} of {counted(int(timing.treated.sum()), 'treated cell')} cannot be "
        f"identified and were dropped, because {why}: {where}."
    )
    kept = np.ones(len(timing.treated), dtype=bool)
    kept[lost] = False
    return replace(timing.keep(kept, UNIDENTIFIED), notes=(*timing.notes, note))


MODEL = Model(
    name="did",
    description="Difference in differences for a staggered treatment whose effects may differ",
    fit=_fit,
    plan=_plan,
    options=DidOptions,
    keywords=("within",),
    absorbs=True,
    weighted=True,
    default_vcov="cluster",
)
