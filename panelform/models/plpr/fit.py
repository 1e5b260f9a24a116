"""Fit the partially linear panel regression of Clarke and Polselli (2025)."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from panelform.design import Design
from panelform.errors import DataError, ModelError, counted, listing, warn
from panelform.estimation.few_clusters import changes_inside_units
from panelform.models.plpr import notes
from panelform.models.plpr.estimator import Estimator
from panelform.models.plpr.linear_check import (
    check_variation,
    fit_linear,
    fit_within,
    usable_instruments,
)
from panelform.models.plpr.nuisances import Nuisance, NuisanceFitter
from panelform.models.plpr.options import plan
from panelform.models.plpr.result import PLPRResult
from panelform.models.plpr.roles import Roles, assign_roles
from panelform.models.plpr.sample import Sample, build_sample
from panelform.models.plpr.score import mean_score
from panelform.models.plpr.unit_terms import absorb_unit_terms
from panelform.models.plpr.variance import DegreesOfFreedom, Sandwich
from panelform.results import Call


def fit(design: Design, call: Call) -> PLPRResult:
    sample, roles = _prepare(design, call)
    names, instruments = roles.treatments.names, roles.instruments.names
    within = fit_within(sample, roles)
    linear = start = fit_linear(sample.levels, sample.transform, roles)
    if instruments:  # with weak ones, 2SLS would be a wild place to start from
        start = fit_linear(sample.levels, sample.transform, roles, instrumented=False)
    elif within is not None:
        start = within

    fitter = NuisanceFitter(sample, roles, call, np.nan_to_num(start.theta))
    estimator = Estimator(fitter)
    try:
        repeated = estimator.repeat(sample.folds, sample.groups, call)
        fits = repeated.fits
        scores = estimator.combined([each.score for each in fits])
        estimates = np.array([score.theta for score in scores])
    except np.linalg.LinAlgError:
        raise DataError(
            f"The residuals of {listing(names + instruments)} have no separate variation (under "
            "dml_procedure='dml1', in some fold), so the score has no solution."
        ) from None
    sample, theta = replace(sample, folds=repeated.folds), np.median(estimates, axis=0)
    central = int(np.abs(estimates[:, 0] - theta[0]).argmin())

    is_adjusted = call.options.adjustment == "kernel"
    changes = _changes(sample, roles)
    df = DegreesOfFreedom(sample.transform, estimator.linear.shape[1], changes, is_adjusted)
    sandwich = Sandwich.of(sample.design, call.vcov, call.ssc, df, len(names))
    covariance = sandwich.covariance(scores, sample, names)
    errors = np.sqrt(np.abs(covariance.matrix.diagonal()))
    unadjusted = [score.theta for score in estimator.combined([each.unadjusted for each in fits])]
    return PLPRResult(
        call=call,
        design=sample.design,
        title=plan(design.formula, call).title,
        names=names,
        coefficients=theta,
        covariance=covariance,
        residuals=scores[central].u - scores[central].d @ theta,
        residual_df=sample.transform.df - len(theta),
        removed_terms=roles.removed,
        remarks=(
            *roles.notes,
            *notes.effect_notes(sample, call, within or linear, roles.absorbed),
            *notes.determined_notes(fits, names + instruments),
            *notes.uneven_fold_notes(sample, estimator),
            *notes.confounding_notes(estimator, fits, sandwich, errors),
            *map(warn, repeated.notes),
        ),
        instrument_names=instruments,
        mean_residuals=estimator.adjusted(mean_score([each.partialled for each in fits])),
        df=df,
        sample=sample,
        by_repetition=tuple(each.score for each in fits),
        scores=tuple(scores),
        partialled=tuple(estimator.combined([each.partialled for each in fits])),
        central=central,
        learned=_by_nuisance([each.nuisances for each in fits], len(names + instruments)),
        optimism=sample.transform.df / (sample.transform.df - fitter.n_offset_slopes),
        linear=replace(linear, design=sample.design, rows=np.arange(sample.design.n_rows)),
        within=within,
        noise=repeated.noise,
        unadjusted=np.median(unadjusted, axis=0) if estimator.kernel.size else None,
        n_features=estimator.kernel.shape[1],
    )._with_strength_judged()


def _prepare(design: Design, call: Call) -> tuple[Sample, Roles]:
    """The rows and the columns' roles, once everything that needs no learner has been checked."""
    sample = build_sample(design, call)
    roles = assign_roles(sample.levels, call.options)
    groups = list(dict.fromkeys([sample.levels.unit, sample.groups]))
    transform, absorbed = absorb_unit_terms(roles.controls.values, sample.transform, groups)
    if absorbed.any():
        sample, roles = replace(sample, transform=transform), roles.with_absorbed(absorbed)
    check_variation(sample, roles)
    roles = usable_instruments(sample, roles)
    n_instruments, n_treatments = roles.instruments.n_columns, roles.treatments.n_columns
    if call.options.score == "iv_type" and n_instruments > n_treatments:
        raise ModelError(
            f"score='iv_type' needs exactly one instrument for each treatment; the fit has "
            f"{counted(n_instruments, 'instrument')} for {n_treatments}. Use the default score."
        )
    return sample, roles


def _changes(sample: Sample, roles: Roles) -> np.ndarray:
    """For each row and treatment, whether what identifies its effect moves inside the unit."""
    values = (roles.instruments if roles.instruments.n_columns else roles.treatments).values
    moves = changes_inside_units(values, sample.transform)
    if roles.instruments.n_columns:
        return np.tile(moves.any(axis=1, keepdims=True), roles.treatments.n_columns)
    return moves


def _by_nuisance(
    repetitions: list[list[Nuisance]], outcome: int
) -> tuple[tuple[Nuisance, ...], ...]:
    """Each nuisance's repetitions, with the outcome's first."""
    found = list(zip(*repetitions, strict=True))
    return (found.pop(outcome), *found)
