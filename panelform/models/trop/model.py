"""The TROP model: its plan, and its fit from top to bottom."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from panelform.design import Design
from panelform.errors import ModelError, counted, listing, warn
from panelform.estimation.model import Model, Plan
from panelform.formula import Formula
from panelform.inference.vcov import Bootstrap, Cluster, Vcov
from panelform.models.trop import describe
from panelform.models.trop.clusters import Clusters
from panelform.models.trop.draws import OneSetting, Runner
from panelform.models.trop.estimate import estimate
from panelform.models.trop.options import TropOptions
from panelform.models.trop.prepare import cell_masks, prepare
from panelform.models.trop.resampling import Request, Resampler, Tuned, choose_method
from panelform.models.trop.result import TropResult
from panelform.models.trop.selection import select, select_average
from panelform.parallel import spawn_seeds
from panelform.results import Call
from panelform.treatment.clusters import coarser_level_note, unit_clusters
from panelform.treatment.timing import Timing, read_timing

_TITLE = "Triply robust panel estimator (TROP), {} method"


@dataclass(frozen=True)
class _Resampling(Vcov):
    """The default: whichever of the two suits the number of treated units."""

    name = "by default a unit bootstrap, or placebo draws when few units are treated"


def _plan(formula: Formula, call: Call) -> Plan:
    options: TropOptions = call.options
    if not formula.terms:
        raise ModelError("TROP needs a treatment as its first term: y ~ treated | id + t.")
    _requested_inference(call)
    fits = "one fit for each treated cell" if options.method == "local" else "one fit"
    transform = (
        f"{fits} on the untreated cells, weighted toward near periods and similar units, with a "
        "nuclear-norm penalty on L"
    )
    if options.averages:
        transform = (
            "each treated cell is forecast from its unit's untreated periods, by factors and "
            "weights learned from the units untreated in its period; candidates are averaged by "
            "their placebo errors"
        )
    return Plan(
        title=_TITLE.format(options.method),
        index="order",
        equation="y[i,t] = a[i] + b[t] + L[i,t] + x[i,t] beta + tau[i,t] d[i,t] + e[i,t]",
        latex=r"y_{it} = a_i + b_t + L_{it} + x_{it}'\beta + \tau_{it} d_{it} + e_{it}",
        transform=f"{transform}; the ATT is the treated cells' mean residual",
        assumptions=(
            "Untreated outcomes follow unit effects, period effects and a few factors.",
            "The unit weights, the time weights or the factors remove the confounding.",
            "No anticipation, and no spillover between units.",
            "Treatment leaves no trace once it ends."
            if options.reversible
            else "A treated unit stays treated.",
        ),
    )


def _requested_inference(call: Call) -> str:
    inference: str = call.options.inference
    if call.ssc is not None:
        raise ModelError("TROP's errors come from resampling and take no ssc=. Leave it out.")
    vcov = call.vcov
    if len(vcov.columns) > 1:
        raise ModelError(
            f"TROP resamples whole units, clustered one way; received {listing(vcov.columns)}. "
            "Name the level at which treatment was assigned."
        )
    if isinstance(vcov, _Resampling) or (isinstance(vcov, Cluster) and vcov.columns):
        return inference
    if vcov != Bootstrap(vcov.columns):
        raise ModelError(
            'TROP resamples whole units, or clusters of them, so vcov= takes "bootstrap" or a '
            f'column as in "~state"; received {vcov.name!r}. Choose the draws with inference= and '
            "n_bootstrap=."
        )
    if inference == "placebo":
        raise ModelError('vcov="bootstrap" contradicts inference="placebo". Pass one of them.')
    return "bootstrap"


def _fit(design: Design, call: Call) -> TropResult:
    timing = read_timing(design, "TROP", call.options.reversible)
    if call.options.n_bootstrap:
        timing = replace(timing, notes=timing.notes + coarser_level_note(timing, call.vcov))
    return _fit_timing(timing, call)


def _fit_timing(timing: Timing, call: Call) -> TropResult:
    options: TropOptions = call.options
    prepared = prepare(timing)
    design, cells = timing.design, prepared.cells
    of_unit = unit_clusters(design, call.vcov)
    is_clustered = of_unit.max() + 1 < len(of_unit)
    clusters = Clusters(cells, of_unit, call.vcov.columns[0] if is_clustered else None)
    method = choose_method(clusters, _requested_inference(call)) if options.n_bootstrap else "none"
    tuning_seed, inference_seed = spawn_seeds(call.seed, 2)
    tuned: Tuned
    if options.averages:
        average, selection = select_average(cells, call)
        tuned, found = average, describe.estimate(average)
    else:
        runner = Runner(cells, options.method, call.n_jobs, call.progress)
        selection = select(runner, options, tuning_seed)
        tuned = OneSetting(runner, selection.setting)
        found = estimate(cells, options.method, selection.setting)
    notes = [*timing.notes, *selection.notes]
    if found.uncertified:
        message = (
            f"The solver did not converge to a certified optimum for {found.uncertified:,} of "
            f"{counted(len(found.effects), 'treated cell')}, whose effects may be off. Try a "
            "larger lambda_nn, or a smaller lambda_time and lambda_unit."
        )
        notes.append(warn(message))

    # The means that get errors: the ATT, each event time and each cohort.
    keys = (timing.treated, timing.event_time, timing.onset)
    groups = np.vstack([cell_masks(timing, key) for key in keys])
    by_share = is_clustered or (design.weights is not None and np.ptp(design.weights) > 0)
    request = Request(method, options.n_bootstrap, inference_seed, bool(by_share))
    weights = timing.grid(timing.weights)[cells.treated]
    resampler = Resampler(tuned, found.effects, weights, clusters, request, groups)
    covariance = resampler.covariance()

    att = np.average(found.effects, weights=weights)
    fitted = found.untreated_outcome + att * cells.treated
    return TropResult(
        call=call,
        design=design,
        title=_TITLE.format(options.method),
        names=(timing.name,),
        coefficients=np.array([att]),
        covariance=covariance,
        residuals=design.y - fitted[design.panel.unit.codes, design.panel.time.codes],
        residual_df=float(covariance.df or max(len(cells.y) - 2, 1)),
        removed_terms=prepared.removed_terms,
        remarks=tuple(notes),
        _prepared=prepared,
        _selection=selection,
        _estimate=found,
        _timing=timing,
        _resampler=resampler,
        _fit_timing=_fit_timing,
    )


MODEL = Model(
    name="trop",
    description="Triply robust panel estimator of a treatment's average effect on the treated",
    fit=_fit,
    plan=_plan,
    options=TropOptions,
    keywords=("within",),
    absorbs=True,
    weighted=True,
    default_vcov=_Resampling(),
)
