"""From a design to a result: check the outcome, estimate, and account for what was dropped."""

from dataclasses import replace

import numpy as np

from panelform.design import Design
from panelform.errors import DataError, ModelError, counted, listing, warn
from panelform.estimation.lagged_outcome import SHORT_PANEL, is_a_lag, lags_of_outcome
from panelform.estimation.refusals import report_dropped
from panelform.estimation.singletons import without_singletons
from panelform.models.glm.bias import groupings
from panelform.models.glm.covariance import covariance_of
from panelform.models.glm.estimate import Estimate, Method, estimate
from panelform.models.glm.maximum_likelihood import SEPARATED, SEPARATES
from panelform.models.glm.options import BinaryOptions
from panelform.models.glm.plan import bandwidth_of, outcome_lags, title_of
from panelform.models.glm.problem import Problem
from panelform.models.glm.result import GLMResult
from panelform.results import Call

_FEW_ROWS, _FEW_ROWS_DYNAMIC = 5, 15  # for each effect; with fewer, a correction falls short
_FEW_ROWS_FOR_DISPERSION = 10
_ROUNDING = 1e-9  # in the log of the outcome


def fit_glm(design: Design, call: Call) -> GLMResult:
    options = call.options
    if isinstance(options, BinaryOptions):
        _check_binary(design, call.model)
        method, notes = _binary_method(design, call.model, options)
    else:
        _check_counts(design, call.model)
        method, notes = Method(call.model, options.max_iterations), []
        if options.singletons == "drop":
            design = without_singletons(design, design.effects)
    block, given = design.regressors, design
    if not block.names and not design.effects:
        raise ModelError("The formula has no term to estimate and no effect. Add a regressor.")
    offset = np.zeros(design.n_rows) if design.offset is None else design.offset
    absorber = design.absorber(weighted=False)
    problem = Problem(design.y, block.values, block.names, offset, design.weights, absorber)
    fit = estimate(problem, method, design.panel if method.bandwidth else None)

    method, cause = replace(method, iterated=fit.iterated), fit.found.cause
    for place in np.unique(cause[cause >= 0]):
        design = design.keep(cause != place, fit.found.causes[place])
        cause = cause[cause != place]
    notes += _report_dropped(fit, design)
    n_terms, n_effects = len(fit.coef) + (fit.dispersion > 0), fit.problem.absorber.rank
    if design.n_rows <= n_terms + n_effects:
        raise design.no_freedom_left(design.n_rows, n_terms, n_effects)
    _check_outcome_is_left(fit, design)
    return GLMResult(
        call=call,
        design=design,
        title=title_of(design.formula, call),
        names=fit.problem.names,
        coefficients=fit.coef,
        covariance=covariance_of(fit, method, design, call),
        residuals=design.y - fit.family.mean(fit.eta),
        residual_df=design.n_rows - n_terms - n_effects,
        removed_terms=fit.found.dropped,
        remarks=(*notes, *_notes(fit, method, given)),
        estimate=fit,
        method=method,
    )


def _check_counts(design: Design, model: str) -> None:
    y, name = design.y, design.formula.outcome.name
    if y.min() < 0:
        raise DataError(
            f"The {model} model needs an outcome that is never negative, but {name} is negative in "
            f"{counted(int((y < 0).sum()), 'row')}, down to {y.min():g}. If those are codes for "
            "missing values, make them missing; if the outcome is a log, use its level."
        )
    if not y.any():
        raise DataError(
            f"The outcome {name} is zero in every row of the fit, so there is nothing to explain."
        )


def _check_binary(design: Design, model: str) -> None:
    y, outcome = design.y, design.formula.outcome
    if ((y != 0) & (y != 1)).any():
        values = np.unique(y)
        raise DataError(
            f"The {model} model needs a binary outcome of 0 and 1, but {outcome.name} has the "
            f"values {listing(f'{value:g}' for value in values)}. Say which count as 1, as in "
            f"I({outcome.text} >= {values[min(1, len(values) - 1)]:g})."
        )
    if y.min() == y.max():
        raise DataError(
            f"The outcome {outcome.name} is {'one' if y[0] else 'zero'} in every row of the fit: "
            "it never changes, so there is nothing to explain."
        )


def _check_outcome_is_left(fit: Estimate, design: Design) -> None:
    """If it is not, the terms' z statistics are ratios of rounding errors."""
    problem = fit.problem
    if (
        fit.family.is_binary
        or not design.regressors.without_intercept().names
        or not problem.y.all()
    ):
        return
    logs = np.log(problem.y)
    if np.abs(logs - fit.eta).max() > _ROUNDING:
        return
    if np.ptp(problem.absorber.residualize(logs - problem.offset)) <= _ROUNDING:
        raise DataError(
            f"The outcome {design.formula.outcome.name} has no variation left beside the constant, "
            "the effects and any offset, so there is nothing to explain. If it is constant within "
            "units, leave their effects out."
        )


def _binary_method(design: Design, model: str, options: BinaryOptions) -> tuple[Method, list[str]]:
    """The correction that applies, with a note if none is known."""
    groups, correction = [own[0] for own in groupings(design.effects)], options.correction
    if correction == "conditional":
        return Method(model, options.max_iterations, correction, given=groups[0].name), []
    if correction == "none" or not groups:
        return Method(model, options.max_iterations), []
    if len(groups) <= 2:
        if options.bandwidth:
            _check_bandwidth(options.bandwidth, design)
        bandwidth = bandwidth_of(design.formula, options)
        return Method(model, options.max_iterations, "analytic", bandwidth), []
    unknown = (
        f"No correction of the incidental-parameter bias is known here for {len(groups)} effects "
        f"({listing(group.group_name for group in groups)}), only for one or two."
    )
    if correction == "analytic" or options.bandwidth:
        raise ModelError(f"{unknown} Absorb fewer effects, or pass correction='none'.")
    note = f"{unknown} The estimates are uncorrected, as correction='none' asks for."
    return Method(model, options.max_iterations), [warn(note)]


def _check_bandwidth(bandwidth: int, design: Design) -> None:
    n_periods = int(np.ptp(design.panel.steps)) + 1
    if bandwidth >= n_periods:
        raise ModelError(
            f"bandwidth= must be below the number of periods that the fit's rows span, "
            f"{n_periods:,}; received {bandwidth:,}. One to four is usual."
        )


def _report_dropped(fit: Estimate, design: Design) -> list[str]:
    dropped, n_separated = fit.found.dropped, design.dropped_rows.get(SEPARATED, 0)
    separating = [name for name, reason in dropped.items() if reason == SEPARATES]
    if separating and not design.regressors.without_intercept().names - dropped.keys():
        raise DataError(
            f"{listing(separating)} predicts the outcome perfectly in "
            f"{counted(n_separated, 'row')} (separation), so no finite estimate exists, and no "
            "other term is left. Drop it, or use a linear fit."
        )
    if collinear := {name: why for name, why in dropped.items() if name not in separating}:
        report_dropped(collinear, len(fit.coef))
    if not separating:
        return []
    note = (
        f"Separation: {listing(separating, 10)}, alone or with other terms, predicts the outcome "
        f"perfectly in {counted(n_separated, 'row')}, so it has no finite estimate. It was dropped "
        "with those rows, where R's glm keeps both and prints a huge estimate; a term that equals "
        "it in the other rows now stands for both."
    )
    block = design.regressors
    for name, term, values in zip(block.names, block.terms, block.values.T, strict=True):
        if name in separating and name.startswith(f"{term}[T.") and values.any():
            note += (
                f" If those rows are the base level of {term}, its other levels are now measured "
                f"from {name}."
            )
    return [warn(note)]


def _notes(fit: Estimate, method: Method, design: Design) -> list[str]:
    notes = []
    if method.model == "negative_binomial" and not fit.dispersion:
        note = (
            "The outcome varies no more than a Poisson count once the terms and effects are "
            "fitted, so the dispersion is estimated at zero and the estimates are Poisson's."
        )
        notes.append(warn(note))
    if not design.effects:
        return notes
    finest = max(fit.problem.effects, key=lambda effect: effect.n_levels)
    n_effects = sum(e.n_levels for e in fit.problem.effects if e.has_groups_of(finest))
    n_rows = len(finest) / n_effects
    if fit.iterated:
        notes.append(
            "The bias at the uncorrected estimates is too large to subtract, as bife and alpaca "
            "would. The correction was iterated, to estimate it at the corrected ones."
        )
    is_short = fit.iterated or n_rows < (_FEW_ROWS_DYNAMIC if method.bandwidth else _FEW_ROWS)
    if method.correction == "analytic" and is_short:
        is_exact = method.model == "logit" and not method.bandwidth
        notes.append(
            f"With {n_rows:.3g} rows for each effect of {finest.group_name}, the analytic "
            "correction can leave a bias of 10% or more."
            + (" correction='conditional' leaves none." if is_exact else "")
        )
    rows = f"With {n_rows:.3g} rows for each effect of {finest.group_name}"
    if fit.dispersion and n_rows < _FEW_ROWS_FOR_DISPERSION:
        notes.append(
            f"{rows}, the dispersion is underestimated, and classical errors with it. Clustered "
            "errors do not rest on it."
        )
    has_lead = min(outcome_lags(design.formula), default=0) < 0
    is_allowed_for = method.bandwidth and not has_lead
    if (lags := lags_of_outcome(design)) and not is_allowed_for and n_rows <= SHORT_PANEL:
        can_correct = fit.family.is_binary and not has_lead
        way_out = " correction='analytic' allows for it." if can_correct else ""
        note = f"{is_a_lag(lags)}. {rows}, the estimates carry a bias of order 1/T.{way_out}"
        # These two are asked for to remove the bias, and leave this one.
        is_unexpected = method.correction == "conditional" or (
            has_lead and method.correction != "none"
        )
        notes.append(warn(note) if is_unexpected else note)
    return notes
