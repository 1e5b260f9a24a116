"""Fit the super learner control function estimator of Avila Márquez (2025)."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from panelform.design import Design
from panelform.errors import counted, warn
from panelform.estimation.refusals import report_dropped
from panelform.estimation.repetitions import is_automatic
from panelform.inference.covariance import Covariance
from panelform.inference.resampling import degrees_of_freedom
from panelform.models.slcf.first_stage import first_stage_statistics
from panelform.models.slcf.learning import Learner
from panelform.models.slcf.notes import (
    binary_notes,
    identification_notes,
    instrument_notes,
    shrinkage_notes,
)
from panelform.models.slcf.options import bootstrap_draws
from panelform.models.slcf.plan import plan
from panelform.models.slcf.predictions import Predictions
from panelform.models.slcf.prepare import Prepared, prepare
from panelform.models.slcf.result import SLCFResult, sandwich_covariance
from panelform.models.slcf.scores import Estimator, bootstrap, estimates, two_stage
from panelform.models.slcf.strength import fit_baseline
from panelform.panel import Factor
from panelform.results import Call

_SPLITS_FOR_CHECKS = 3


def fit(design: Design, call: Call) -> SLCFResult:
    prepared, options = prepare(design, call), call.options
    width = len(prepared.names)
    report_dropped(prepared.dropped, width)
    learner = Learner(options.members, call.seed, call.n_jobs, call.progress, options.keep_linear)
    estimator = Estimator(prepared.sample, learner, options.score)
    groups = Factor.from_codes(prepared.groups.name, prepared.sample.groups)
    repeated = estimator.repeat(prepared.sample.folds, groups, call)
    folds, splits, noise, _ = repeated
    sample = replace(prepared.sample, folds=folds)
    prepared = replace(prepared, sample=sample)
    predictions = Predictions(sample, splits, learner.keeps_linear)
    orthogonal = two_stage(sample, predictions.instrument)
    found = estimates(predictions, options.score)

    # Under n_rep="auto" the checks and the bootstrap do not pay for every split.
    n_checked, n_resampled = (_SPLITS_FOR_CHECKS, 1) if is_automatic(call) else (len(folds),) * 2
    baseline = fit_baseline(predictions, learner, orthogonal, n_checked)
    sandwich = prepared.sandwich(call.vcov, call.ssc)
    statistics = first_stage_statistics(prepared, predictions, baseline, sandwich)
    notes = instrument_notes(prepared, predictions, orthogonal, baseline, statistics, sandwich)
    if options.score == "plug_in":
        notes += binary_notes(prepared)
    lasting_notes = (*identification_notes(prepared), *repeated.notes)
    if notes and repeated.notes:  # a weak first stage is what makes the seed matter
        notes[-1] += f" {repeated.notes[0]}"
    else:
        notes += repeated.notes
    notes = [*map(warn, notes), *identification_notes(prepared)]

    draws, resampled = bootstrap_draws(call), None
    if draws is None:
        covariance = sandwich_covariance(prepared, orthogonal, call.vcov, call.ssc)
    else:
        resampled = np.empty((0, len(found)))
        if draws:
            drawn = replace(sample, folds=folds[:n_resampled])
            resampled, failures = bootstrap(drawn, learner, options.score, draws)
            notes += failures
        covariance = _bootstrap_covariance(prepared, resampled[:, :width])
    if options.score == "plug_in":
        notes += shrinkage_notes(prepared, found, orthogonal, sandwich(orthogonal))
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
        remarks=tuple(notes),
        prepared=prepared,
        learner=learner,
        predictions=predictions,
        orthogonal=orthogonal,
        baseline=baseline,
        control_coefficients=found[width:],
        resampled=resampled,
        noise=noise,
        lasting_notes=lasting_notes,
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
    df = degrees_of_freedom(min(groups.n_levels, draws))  # few draws count like few clusters
    matrix = np.atleast_2d(np.cov(resampled.T))
    return Covariance(matrix, "bootstrap", f"{description}; t tests with {df:,} df", df)
