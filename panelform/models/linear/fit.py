"""One linear fit, top to bottom: transform the columns, solve, and account for what was dropped."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from panelform.design import Design
from panelform.errors import DataError, ModelError, listing, warn
from panelform.estimation.refusals import collinear_reason
from panelform.estimation.singletons import without_singletons
from panelform.inference.least_squares import COLLINEAR
from panelform.models.linear.arrays import Arrays, with_dummies
from panelform.models.linear.equation import Equation
from panelform.models.linear.iv_result import IVResult
from panelform.models.linear.notes import notes_on
from panelform.models.linear.options import LinearOptions
from panelform.models.linear.plan import title_of
from panelform.models.linear.random_effects import random_effects
from panelform.models.linear.result import LinearResult
from panelform.models.linear.steps import Steps
from panelform.panel import Factor
from panelform.results import Call

_TEXTBOOK = Steps()


def fit_linear(design: Design, call: Call, steps: Steps = _TEXTBOOK) -> LinearResult:
    if design.offset is not None:  # a term with a coefficient of one
        design = replace(design, y=design.y - design.offset)
    equation = replace(_solve(design, call.options, steps), steps=steps)
    dropped = checked_terms(equation)
    kind = IVResult if design.formula.endogenous else LinearResult
    title = title_of(design.formula, call.options)
    return kind.build(equation, call, title, dropped, notes_on(equation))


def _solve(design: Design, options: LinearOptions, steps: Steps) -> Equation:
    keyword = design.formula.keyword
    if options.singletons == "drop":
        design = without_singletons(design, (*design.effects, *_groups(design, options)))
    if keyword == "fd":
        return first_differences(design)
    if keyword == "between":
        return between(design, _groups(design, options)[0], options.reweight)
    if keyword in ("re", "cre"):
        return random_effects(design, _groups(design, options), options, steps)
    return within(design, steps)


def within(design: Design, steps: Steps) -> Equation:
    """Least squares with the listed effects absorbed; pooled when there are none."""
    arrays = Arrays.of(design)
    if not design.effects:
        return Equation("pooled", design, design, arrays, arrays.solve(), arrays.names)
    absorber = design.absorber(weighted=steps.weighted_means)
    if absorber.rank >= design.n_rows:
        raise design.no_freedom_left(design.n_rows, arrays.x.shape[1], absorber.rank)
    fit = arrays.map(absorber.residualize, design.weights).solve()
    return Equation("within", design, design, arrays, fit, arrays.names, absorber)


def first_differences(levels: Design) -> Equation:
    """Least squares on each row less the unit's previous one."""
    design, _, absorber = levels.differenced()
    before, after = Arrays.of(levels), Arrays.of(design)
    # Judge a column by its size in levels: differences of a constant may be rounding error.
    scale = before.scale_for(design.weights, design.n_rows)
    after = replace(after, scale=scale[len(scale) - len(after.names) :], untransformed=before)
    if not absorber.factors and absorber.extra is None:
        return Equation("fd", levels, design, before, after.solve(), after.names)
    fit = after.map(absorber.residualize, design.weights).solve()
    return Equation("fd", levels, design, before, fit, after.names, absorber)


def between(design: Design, group: Factor, reweight: bool) -> Equation:
    """Least squares on group means. Uneven weights, or `reweight`, weight each by its total."""
    arrays, effects, n_dummies = with_dummies(design, [group])
    weights = design.weights
    uneven = weights is not None and np.ptp(weights) > 0
    totals = group.totals(weights).astype(float) if uneven or reweight else None
    fit = arrays.group_means(group, totals).solve()
    equation = Equation("between", design, design, arrays, fit, arrays.names, collapsed=group)
    return replace(equation, dummy_effects=effects, n_dummies=n_dummies)


def _groups(design: Design, options: LinearOptions) -> list[Factor]:
    """What a between fit averages over, or a random-effects fit gives an effect."""
    if design.formula.keyword not in ("between", "re", "cre"):
        return []
    if options.nest is not None:
        return [design.unit, _nest(design, options.nest)]
    if options.effect == "twoways":
        return [design.unit, design.time]
    return [design.unit if options.effect == "individual" else design.time]


def _nest(design: Design, name: str) -> Factor:
    unit, nest = design.unit, design.factor(name)
    if nest.n_levels >= unit.n_levels or not unit.is_nested_in(nest):
        raise DataError(
            f"nest= needs groups of whole units, but {name} changes within some {unit.name}, or "
            "has a level for each. For crossed effects use effect='twoways'."
        )
    return nest


def checked_terms(equation: Equation) -> dict[str, str]:
    """The dropped terms, with a warning. A fit that has nothing left to estimate is refused."""
    dropped = _dropped_terms(equation)
    fit = equation.fit
    if equation.df_resid <= 0:
        raise equation.design.no_freedom_left(
            len(fit.y), fit.x.shape[1] + len(fit.dropped), equation.n_absorbed
        )
    _check_something_is_left(equation, dropped)
    _check_outcome_is_left(equation)
    added = {equation.terms[j] for columns in equation.mean_columns.values() for j in columns}
    if typed := {name: reason for name, reason in dropped.items() if name not in added}:
        warn(f"Dropped from the fit: {_with_reasons(typed)}.")
    return dropped


def _dropped_terms(equation: Equation) -> dict[str, str]:
    """Each term or instrument of the formula that left the fit, with the reason."""
    fit, terms, levels = equation.fit, equation.terms, equation.levels
    causes = {j: cause for j, cause in fit.dropped.items() if j >= equation.n_dummies}
    n_terms = len(fit.kept) + len(fit.dropped)
    if equation.usual_form is None:  # EC2SLS makes its own instruments, some of them redundant
        causes |= {n_terms + j: cause for j, cause in fit.dropped_instruments.items()}
    dropped = {}
    for j, cause in causes.items():
        block = levels.regressors if j < n_terms else levels.instruments
        column = block.values[:, block.names.index(terms[j])] if terms[j] in block.names else None
        if column is not None and not column.any():
            reason = "zero in every row"
        elif cause == COLLINEAR:
            reason = collinear_reason(bool(levels.effects))
        elif equation.estimator == "within":
            reason = f"absorbed by the effects of {listing(e.name for e in levels.effects)}"
        elif equation.estimator == "fd":
            reason = "no variation left after differencing"
            reason += " and the effects" if equation.absorber else ""
        else:
            reason = "its group means are all zero"
        dropped[terms[j]] = reason if j < n_terms else f"instrument {reason}"
    return dropped


def _check_something_is_left(equation: Equation, dropped: dict[str, str]) -> None:
    endogenous = [equation.arrays.names[j] for j in equation.arrays.endogenous]
    if endogenous and all(name in dropped for name in endogenous):
        raise DataError(
            "No endogenous term is left to instrument: "
            f"{_with_reasons({name: dropped[name] for name in endogenous})}. Absorb fewer "
            "effects, or use a term that varies beyond them."
        )
    if equation.names or ((equation.n_absorbed or equation.n_dummies) and not dropped):
        return
    if dropped:
        raise DataError(
            f"No term is left to estimate: {_with_reasons(dropped)}. A term that is constant "
            "within units needs | re, | cre or | between."
        )
    raise ModelError(
        "The formula has no term to estimate and no effect: `- 1` removes the intercept. Add a "
        "regressor before the bar."
    )


def _check_outcome_is_left(equation: Equation) -> None:
    """With no variation left in the outcome, the estimates would be ratios of rounding errors."""
    removes_effects = equation.estimator in ("within", "fd")
    if equation.names and removes_effects and equation.is_rounding_error(equation.fit.y):
        raise DataError(
            f"The outcome {equation.outcome} has no variation left once the effects are removed, "
            "so there is nothing to explain. If it is constant within units, fit | between."
        )


def _with_reasons(dropped: dict[str, str]) -> str:
    return listing((f"{name} ({reason})" for name, reason in dropped.items()), 10)
