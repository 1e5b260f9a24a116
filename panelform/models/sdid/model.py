"""The sdid model: its plan, and its fit from top to bottom."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from panelform.design import Design
from panelform.errors import DataError, ModelError, counted, listing, warn
from panelform.estimation.lagged_outcome import strict_exogeneity_notes
from panelform.estimation.model import Model, Plan
from panelform.formula import Formula
from panelform.inference.covariance import Covariance
from panelform.inference.vcov import Bootstrap, Cluster, Vcov
from panelform.models.sdid.cohorts import Paths
from panelform.models.sdid.options import METHODS, SdidOptions
from panelform.models.sdid.resampling import Clusters, Resampler, choose_method
from panelform.models.sdid.result import SdidResult
from panelform.results import Call
from panelform.treatment.clusters import coarser_level_note, unit_clusters
from panelform.treatment.covariates import check_covariates
from panelform.treatment.estimates import Estimates
from panelform.treatment.timing import Timing, read_timing

_UNLIKE = 2.0  # a ratio of standard deviations


@dataclass(frozen=True)
class _Resampling(Vcov):
    name = "by default a unit bootstrap, or placebo draws when few units are treated"


def _plan(formula: Formula, call: Call) -> Plan:
    options: SdidOptions = call.options
    if not formula.terms:
        raise ModelError("Synthetic DID needs a treatment as its first term: y ~ treated | id + t.")
    _with_requested_inference(call)
    is_sdid = options.method == "sdid"
    return Plan(
        title=METHODS[options.method],
        index="order",
        equation="y[i,t] = a[i] + b[t] + L[i,t] + x[i,t] beta + tau[i,t] d[i,t] + e[i,t]",
        latex=r"y_{it} = a_i + b_t + L_{it} + x_{it}'\beta + \tau_{it} d_{it} + e_{it}",
        transform="each cohort is compared with a weighted mean of the never treated that "
        + (
            "ran parallel to it, and with a weighted mean of the periods before its adoption"
            if is_sdid
            else "matched its path, level included, before its adoption"
        )
        + "; the ATT is the mean over the treated cells",
        assumptions=(
            "Untreated outcomes follow unit effects, period effects and a few factors, L.",
            f"The unit weights{' or the time weights' if is_sdid else ''} remove the confounding.",
            "No anticipation, and no spillover between units.",
            "A treated unit stays treated.",
        ),
    )


def _with_requested_inference(call: Call) -> Call:
    """`vcov="bootstrap"` is another way to say `inference="bootstrap"`."""
    vcov, options = call.vcov, call.options
    if call.ssc is not None:
        raise ModelError("Synthetic DID's errors come from resampling. Leave ssc= out.")
    if isinstance(vcov, _Resampling | Cluster):
        return call
    if not isinstance(vcov, Bootstrap) or vcov.draws != Bootstrap().draws:
        raise ModelError(
            'Synthetic DID resamples units, so vcov= takes a cluster, as in "~state", or '
            f'"bootstrap"; received {vcov.name!r}. Choose with inference= and n_bootstrap=.'
        )
    if options.inference not in ("auto", "bootstrap"):
        raise ModelError(f'vcov="bootstrap" contradicts inference="{options.inference}".')
    return replace(call, options=replace(options, inference="bootstrap"))


def _fit(design: Design, call: Call) -> SdidResult:
    timing = read_timing(design, "Synthetic DID")
    _check_balanced(timing)
    check_covariates(timing)
    notes = tuple(map(warn, strict_exogeneity_notes(design)))
    if call.options.n_bootstrap:
        notes += coarser_level_note(timing, call.vcov)
    return estimate(replace(timing, notes=timing.notes + notes), call)


def estimate(timing: Timing, call: Call) -> SdidResult:
    design, asked = timing.design, _with_requested_inference(call)
    paths = Paths.of(timing, differences=call.options.method == "sdid")
    slopes, removed = _slopes(timing, paths)
    clusters = Clusters(paths, unit_clusters(design, call.vcov))
    method = (
        choose_method(clusters, asked.options.inference) if call.options.n_bootstrap else "none"
    )
    resampler = Resampler(paths, paths.fit(), clusters, method, asked)
    att = resampler.estimates(timing.grid(timing.treated * 1) - 1, 1)
    gaps = resampler.fit.all_gaps(paths.is_control)[
        design.panel.unit.codes, design.panel.time.codes
    ]
    return SdidResult(
        call=call,
        design=design,
        title=METHODS[call.options.method],
        names=(timing.name,),
        coefficients=att.values,
        covariance=_covariance(resampler, att, (*call.vcov.columns, design.unit.name)[0]),
        residuals=gaps - att.values[0] * timing.treated,
        residual_df=max(len(clusters.members) - 1, 1),
        removed_terms=removed,
        remarks=timing.notes + _thin_notes(paths),
        _timing=timing,
        _resampler=resampler,
        _slopes=slopes,
        _estimate=estimate,
    )


def _check_balanced(timing: Timing) -> None:
    panel = timing.design.panel
    if len(short := panel.unit.levels[panel.unit.counts < panel.time.n_levels]):
        n_missing = panel.unit.n_levels * panel.time.n_levels - len(panel.unit)
        causes = listing(timing.design.dropped_rows)
        raise DataError(
            f"Synthetic DID needs a balanced panel, but {counted(n_missing, 'cell')} of "
            f"{counted(len(short), 'unit')} are missing: {panel.unit.name} {listing(short)}."
            + (f" Rows were dropped for: {causes}." if causes else "")
            + ' Leave those units or periods out with subset=, or use model="trop" or "did", which '
            "allow holes."
        )


def _slopes(timing: Timing, paths: Paths) -> tuple[np.ndarray, dict[str, str]]:
    """The covariates' slopes, and the reason for each that is dropped."""
    if not (names := timing.covariates.names):
        return np.zeros(0), {}
    fit, (units, periods) = paths.regression(), np.nonzero(timing.grid(timing.treated))
    reason = "collinear with the effects or earlier covariates among the untreated cells"
    removed = {names[j]: reason for j in fit.dropped}
    if not fit.identifies(fit.net(units, periods, paths.columns[:, units, periods].T)).all():
        raise DataError(
            f"The treated cells need the slope of {listing(removed)}, which is {reason}. Leave it "
            "out; for effects by group, use effects_by()."
        )
    if removed:
        warn(f"Dropped {listing(removed)}: {reason}.")
    return fit.slopes, removed


def _thin_notes(paths: Paths) -> tuple[str, ...]:
    notes = []
    if paths.start.min() == 1 and paths.differences:
        notes.append(
            "A cohort has one period before adoption, which cannot set any weights, so its effect "
            "is a plain difference in differences."
        )
    if paths.is_control.sum() == 1:
        notes.append(warn("There is one control, which takes all the weight."))
    return tuple(notes)


def _covariance(resampler: Resampler, att: Estimates, cluster: str) -> Covariance:
    method, clusters, notes = att.methods[0], resampler.clusters, list(resampler.notes)
    sizes = f"{len(clusters.treated):,} treated and {counted(len(clusters.controls), 'control')}"
    if method == "none":
        if resampler.call.options.n_bootstrap:
            notes.append(warn(f"There is no standard error: {sizes} are too few to resample."))
        return Covariance(np.full((1, 1), np.nan), method, "none", None, tuple(notes))
    if np.isnan(att.std_errors[0]):
        notes.append(warn(f"The jackknife has no error, since one {cluster} has all the weight."))
    elif method != "placebo" and len(clusters.treated) < 5:
        notes.append(warn(f"With {sizes}, the {method}'s error is rough, and may be too small."))
    elif method == "placebo" and (excess := _excess_noise(resampler.paths)) > _UNLIKE:
        notes.append(
            f"Before adoption the treated units' changes were {excess:.1f} times as large as the "
            "controls'. Placebos take them to be alike, so the error is likely too small. An "
            "outcome in logs or per head may suit better."
        )
    draws = "the weights fixed" if method == "jackknife" else counted(len(att.deviations), "draw")
    description = f"{method} by {cluster} ({sizes}), with {draws}"
    return Covariance(np.diag(att.std_errors**2), method, description, att.df[0], tuple(notes))


def _excess_noise(paths: Paths) -> float:
    """The treated units' root mean square change before the first adoption, over the controls'."""
    changes = np.diff(paths.columns[0][:, : paths.start.min()], axis=1)
    squares = (changes - changes[paths.is_control].mean(axis=0)) ** 2
    treated, controls = squares[~paths.is_control], squares[paths.is_control]
    if treated.size < 4 or not controls.any():  # too few to tell
        return 1.0
    return float(np.sqrt(treated.mean() / controls.mean()))


MODEL = Model(
    name="sdid",
    description="Synthetic difference in differences, or the synthetic control",
    fit=_fit,
    plan=_plan,
    options=SdidOptions,
    keywords=("within",),
    absorbs=True,
    default_vcov=_Resampling(),
)
