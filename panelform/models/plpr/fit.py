"""Fit the partially linear panel regression of Clarke and Polselli (2025)."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from panelform.design import Design
from panelform.errors import DataError, listing, warn
from panelform.models.plpr.linear_check import LinearFit, control_basis, fit_linear
from panelform.models.plpr.nuisances import Nuisance, NuisanceFitter
from panelform.models.plpr.options import plan
from panelform.models.plpr.result import PLPRResult
from panelform.models.plpr.roles import Roles, assign_roles
from panelform.models.plpr.sample import Sample, build_sample
from panelform.models.plpr.score import Score, fold_sizes
from panelform.models.plpr.variance import DegreesOfFreedom, Sandwich
from panelform.results import Call

_NEARLY_DETERMINED = 1e-3  # share of a treatment's variance left by the controls
_UNEVEN_FOLDS = 1.1  # true error over reported; folds that are drawn stay below 1.07


def fit(design: Design, call: Call) -> PLPRResult:
    sample = build_sample(design, call)
    roles = assign_roles(sample.levels, call.options)
    linear = fit_linear(sample, roles)
    fitter = NuisanceFitter(sample, roles, call, np.nan_to_num(linear.theta))
    outcome, treatments = fitter.fit()
    notes = _check_left_over(treatments, roles) + _check_fold_sizes(sample)
    controls = _LinearControls(sample, roles, fitter)
    try:
        partialled = _partialling_out(sample, outcome, treatments, controls)
        scores, nuisances = partialled, [outcome, *treatments]
        if call.options.score == "iv_type":
            scores, net = _iv_type(partialled, fitter, controls)
            nuisances.append(net)
        scores = [replace(s, by_fold=call.options.dml_procedure == "dml1") for s in scores]
        estimates = np.array([score.theta for score in scores])
    except np.linalg.LinAlgError:
        raise DataError(
            f"The residuals of {listing(roles.treatments.names)} have no separate variation (under "
            "dml_procedure='dml1', in some fold), so the score has no solution."
        ) from None

    theta, df = np.median(estimates, axis=0), DegreesOfFreedom(sample.transform, controls.count)
    central = int(np.abs(estimates[:, 0] - theta[0]).argmin())
    sandwich = Sandwich.of(sample.design, call.vcov, call.ssc, df, len(theta))
    return PLPRResult(
        call=call,
        design=sample.design,
        title=plan(design.formula, call).title,
        names=roles.treatments.names,
        coefficients=theta,
        covariance=sandwich.covariance(scores, sample.groups.take(sample.transform.rows)),
        residuals=scores[central].u - scores[central].d @ theta,
        residual_df=sample.transform.df - len(theta),
        removed_terms=roles.removed,
        remarks=(*roles.notes, *_effect_notes(sample, call, linear), *notes),
        sample=sample,
        scores=tuple(scores),
        partialled=tuple(partialled),
        central=central,
        learned=tuple(nuisances),
        optimism=sample.transform.df / (sample.transform.df - fitter.n_offset_slopes),
        linear=linear,
        df=df,
    )


class _LinearControls:
    """Under "auto", regresses the controls out of the cross-fitted residuals once more.

    Sparse learners miss many small linear effects, and miss them in both equations alike. Least
    squares on all rows removes those exactly, for a few degrees of freedom.
    """

    def __init__(self, sample: Sample, roles: Roles, fitter: NuisanceFitter) -> None:
        weights = sample.transform.row_weights
        self._root = 1.0 if weights is None else np.sqrt(weights)[:, None]
        shared = roles.in_outcome & roles.in_treatment
        shared &= all(fitter.is_auto(nuisance) for nuisance in "lmg")
        self._basis = np.empty((len(sample.transform.rows), 0))
        if shared.any():
            self._basis = control_basis(sample, roles.controls.values[:, shared])
        self.count = self._basis.shape[1]

    def remove(self, columns: np.ndarray) -> np.ndarray:
        return columns - self._basis @ (self._basis.T @ (columns * self._root)) / self._root


def _partialling_out(
    sample: Sample, outcome: Nuisance, treatments: list[Nuisance], controls: _LinearControls
) -> list[Score]:
    rows, weights = sample.transform.rows, sample.transform.row_weights
    weights = np.ones(len(rows)) if weights is None else weights / weights.mean()
    scores = []
    for rep, folds in enumerate(sample.folds):
        both = controls.remove(np.column_stack([n.residuals[rep] for n in (outcome, *treatments)]))
        u, v = both[:, 0], both[:, 1:]
        scores.append(Score(v, v, u, weights, folds[rows], fold_sizes(folds, sample.groups)))
    return scores


def _iv_type(
    partialled: list[Score], fitter: NuisanceFitter, controls: _LinearControls
) -> tuple[list[Score], Nuisance]:
    thetas = [score.pooled_theta for score in partialled]
    net, d = fitter.fit_net_outcome(thetas), fitter.treatments_beside_g()
    return [
        replace(score, d=d, u=controls.remove(residuals[:, None])[:, 0] + d @ theta)
        for score, theta, residuals in zip(partialled, thetas, net.residuals, strict=True)
    ], net


def _check_fold_sizes(sample: Sample) -> list[str]:
    """DoubleML's estimate weighs all folds alike, but its variance is that of equal folds."""
    sizes = [fold_sizes(folds, sample.groups) for folds in sample.folds]
    shortfall = np.median([np.sqrt(size.mean() * (1 / size).mean()) for size in sizes])
    if shortfall < _UNEVEN_FOLDS:
        return []
    note = (
        f"The folds hold from {min(map(min, sizes))} to {max(map(max, sizes))} "
        f"{sample.groups.name}, yet count alike, so the errors should be about {shortfall:.2f} "
        "times as large. Use folds of equal size."
    )
    return [warn(note)]


def _check_left_over(treatments: list[Nuisance], roles: Roles) -> list[str]:
    notes = []
    for name, nuisance in zip(roles.treatments.names, treatments, strict=True):
        share = np.square(nuisance.residuals).mean(axis=1).min() / nuisance.variance
        if share < 1e-9:
            raise DataError(
                f"The treatment {name} has no variation left once {nuisance.label} is removed: the "
                "controls determine it, so its effect cannot be told from theirs."
            )
        if share < _NEARLY_DETERMINED:
            note = (
                f"The controls predict all but {share:.2%} of the variance of {name}. What is left "
                "may be the learner's own error, and the estimate then means little."
            )
            notes.append(warn(note))
    return notes


def _effect_notes(sample: Sample, call: Call, linear: LinearFit) -> list[str]:
    notes = []
    chosen = sample.levels.formula.keyword is not None or call.options.approach is not None
    if not (chosen or call.removes_unit_effect()):
        notes.append(
            f"The effects of {sample.levels.unit.name} are removed although the formula does "
            "not list them, as PLPR always does; `| pooled` keeps them in."
        )
    if linear.absorbed:
        notes.append(
            f"The effects absorb {listing(linear.absorbed)}; as controls, they count only through "
            "interactions with other controls."
        )
    return notes
