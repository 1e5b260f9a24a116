"""Fit the super learner control function estimator of Avila Márquez (2025)."""

from __future__ import annotations

import numpy as np

from panelform.design import Design
from panelform.errors import counted, warn
from panelform.estimation.refusals import report_dropped
from panelform.inference.covariance import Covariance
from panelform.models.slcf.cautions import (
    binary_caution,
    identification_remark,
    instrument_cautions,
    shrinkage_remark,
)
from panelform.models.slcf.first_stage import first_stage_statistics
from panelform.models.slcf.learning import Learner
from panelform.models.slcf.options import bootstrap_draws
from panelform.models.slcf.plan import plan
from panelform.models.slcf.prepare import Prepared, prepare
from panelform.models.slcf.result import SLCFResult, sandwich_covariance
from panelform.models.slcf.scores import bootstrap, estimates, two_stage
from panelform.models.slcf.strength import fit_baseline
from panelform.results import Call


def fit(design: Design, call: Call) -> SLCFResult:
    prepared, options = prepare(design, call), call.options
    sample, width = prepared.sample, len(prepared.names)
    report_dropped(prepared.dropped, width)
    learner = Learner(options.members, call.seed, call.n_jobs, call.progress)
    predictions = learner.first_stage(sample)
    orthogonal = two_stage(sample, predictions.pooled_instrument())
    found = estimates(predictions, options.score)

    baseline = fit_baseline(sample, learner, orthogonal)
    sandwich = prepared.sandwich(call.vcov, call.ssc)
    statistics = first_stage_statistics(prepared, predictions, orthogonal, baseline, sandwich)
    cautions = instrument_cautions(prepared, statistics, orthogonal, baseline)
    if options.score == "plug_in":
        cautions += binary_caution(prepared)
    for caution in cautions:
        warn(caution)

    draws, resampled = bootstrap_draws(call), None
    if draws is None:
        covariance = sandwich_covariance(prepared, orthogonal, call.vcov, call.ssc)
    else:
        resampled = np.empty((0, len(found)))
        if draws:
            resampled = bootstrap(sample, learner, options.score, draws)
        covariance = _bootstrap_covariance(prepared, resampled[:, :width])
    remarks = identification_remark(prepared)
    if options.score == "plug_in":
        remarks += shrinkage_remark(prepared, found, orthogonal, sandwich(orthogonal))
    return SLCFResult(
        call=call,
        design=prepared.design,
        title=plan(design.formula, call).title,
        names=prepared.names,
        coefficients=found[:width],
        covariance=covariance,
        residuals=sample.equation.y - sample.equation.x @ found[:width],
        residual_df=sample.transform.df - len(sample.names),
        removed_terms=prepared.dropped,
        remarks=(*cautions, *remarks),
        prepared=prepared,
        learner=learner,
        predictions=predictions,
        orthogonal=orthogonal,
        baseline=baseline,
        control_coefficients=found[width:],
        resampled=resampled,
    )


def _bootstrap_covariance(prepared: Prepared, resampled: np.ndarray) -> Covariance:
    groups, (draws, width) = prepared.groups, resampled.shape
    if not draws:
        note = "n_bootstrap=0 skips inference, so there are no standard errors."
        return Covariance(np.full((width, width), np.nan), "none", "not computed", None, (note,))
    description = (
        f"bootstrap of both stages by {groups.name} ({counted(groups.n_levels, 'cluster')}), "
        f"{draws:,} draws"
    )
    df = min(groups.n_levels, draws) - 1  # few draws leave the variance as unsure as few groups do
    matrix = np.atleast_2d(np.cov(resampled.T))
    return Covariance(matrix, "bootstrap", f"{description}; t tests with {df:,} df", df)
