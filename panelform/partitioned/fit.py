"""A linear fit on partitions, top to bottom: count, sum, solve, and the errors."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from panelform.design import Design, Source
from panelform.design.sample import no_rows_left
from panelform.formula import Formula
from panelform.formula.nodes import walk
from panelform.inference.least_squares import LeastSquares
from panelform.inference.triangular import column_norms
from panelform.models.linear.arrays import Arrays
from panelform.models.linear.fit import checked_terms
from panelform.models.linear.notes import notes_on
from panelform.models.linear.plan import estimator_of, title_of
from panelform.panel import Differences, Factor
from panelform.partitioned import checks
from panelform.partitioned.comparisons import compared_labels
from panelform.partitioned.effects import FEW_LEVELS, Effects, Sums, final_triangle, solve, sum_up
from panelform.partitioned.equation import PartitionedEquation
from panelform.partitioned.outline import MOST_PERIODS, Outline
from panelform.partitioned.result import PartitionedIVResult, PartitionedResult
from panelform.partitioned.rows import Recipe
from panelform.partitioned.sandwich import Columns
from panelform.partitioned.standins import Groups, Known
from panelform.partitioned.survey import Survey, example_design, survey
from panelform.results import Call


def fit_partitions(formula: Formula, sample: Source, call: Call, need: str) -> PartitionedResult:
    """`sample` is the Source of an Outline. `need` is how much of the index a row must have."""
    outline = sample.table
    assert isinstance(outline, Outline)
    checks.check_model(call)
    need = "unit" if need == "none" and formula.keyword == "within" else need
    recipe = _recipe(formula, sample, outline, call, need)
    partitions = outline.partitions

    found = survey(partitions, recipe)
    if not found.n_rows:
        raise no_rows_left(found.dropped)
    examples, notes = example_design(recipe, found)
    absorbed = [name for name in recipe.effects if _is_absorbed(name, found)]
    has_intercept = examples.regressors.has_intercept and not absorbed
    recipe = replace(
        recipe, spec=examples.spec, state=examples.spec.state, has_intercept=has_intercept
    )

    n_cells = found.n_levels * (examples.regressors.n_columns + examples.instruments.n_columns)
    partitions = partitions.in_pieces(growth=max(8 * n_cells / partitions.n_bytes, 1.0))
    effects = _arranged(absorbed, recipe, found)
    sums = sum_up(partitions, recipe, effects, found.levels)
    effects, rank = solve(effects, sums)
    triangle = final_triangle(partitions, recipe, effects, sums)

    if not has_intercept:
        examples = replace(examples, regressors=examples.regressors.without_intercept())
    arrays = _arrays(triangle, sums, examples, is_transformed=bool(absorbed) or recipe.differences)
    fit = arrays.solve()
    groups = {name: _groups(name, levels, sums) for name, levels in found.levels.items()}
    levels, design = _designs(recipe, found, sums, groups, examples, notes)
    rank += len(found.levels[effects.swept]) if effects.swept else 0
    absorber: Any = Known(rank=rank, factors=tuple(groups[name] for name in absorbed))
    equation = PartitionedEquation(
        estimator=estimator_of(formula),
        levels=levels,
        design=design,
        arrays=_stand_in(names=arrays.names, endogenous=arrays.endogenous),
        fit=fit,
        terms=arrays.names,
        absorber=absorber if absorbed else None,
        columns=Columns(partitions, recipe, effects, found.n_rows, triangle, _used(fit, arrays)),
        groups=groups,
        sums=replace(sums, gram=None, complement=None, parents={}, shape=None),
    )
    if equation.df_resid <= 0:
        raise design.no_freedom_left(found.n_rows, arrays.x.shape[1], rank)
    with_moments = _with_moments(equation, examples)
    dropped = checked_terms(with_moments)
    kind = PartitionedIVResult if formula.endogenous else PartitionedResult
    return kind(
        call=call,
        design=design,
        title=title_of(formula, call.options),
        names=tuple(equation.names),
        coefficients=fit.coef,
        covariance=equation.covariance(call, call.vcov, call.ssc),
        residuals=_stand_in(),
        residual_df=equation.df_resid,
        removed_terms=dropped,
        remarks=notes_on(with_moments),
        equation=equation,
    )


def _recipe(formula: Formula, sample: Source, outline: Outline, call: Call, need: str) -> Recipe:
    """Everything that is looked for in the sample is found here, once."""
    settings, calls = call.settings, list(checks.calls_in(formula, call.settings))
    evaluator = sample.evaluator()
    for node in (*(variable.node for variable in formula.variables), *calls):
        evaluator.check(node)
    lags = set(filter(evaluator.is_panel_operator, calls))
    has_lags = bool(lags)
    if has_lags or formula.keyword == "fd":
        if sample.ordered_index.time in outline.too_many_levels:
            raise checks.refusal(f"A calendar of more than {MOST_PERIODS:,} periods")
        sample.note(warning=sample.calendar.lost_lags)
    if need != "none":
        _ = sample.unit
    checks.check_row_wise(calls, sample, needs_units=has_lags)
    weights, subset = (
        v if isinstance(v, str) else None for v in (settings.weights, settings.subset)
    )
    clusters = tuple(sample.table.group(name).name for name in call.vcov.columns)
    # A partition need not hold a factor's base level, as new data need not.
    state: dict = {c: {"fitted": True} for c in calls if c.function in checks.FACTOR_FUNCTIONS}
    without_lags = [call for call in calls if lags.isdisjoint(walk(call))]
    compared = compared_labels(without_lags, sample.table.frame)
    return Recipe(formula, sample, need, clusters, weights, subset, has_lags, state, compared)


def _is_absorbed(effect: str, found: Survey) -> bool:
    """Under first differences, an effect that is constant within units is gone already."""
    if effect not in found.moves:
        return True
    moves = found.moves[effect]
    codes, distinct = pd.factorize(pd.concat([moves["now"], moves["before"]]))
    steps = Differences(np.arange(len(moves)), np.arange(len(moves), len(codes)), None)
    absorber = steps.absorber([Factor(effect, codes, pd.Index(distinct, tupleize_cols=False))])
    if absorber.extra is not None:
        what = f"| fd with the effect {effect}, between whose levels units move,"
        raise checks.refusal(what, f"Put factor({effect}) among the terms")
    return bool(absorber.factors)


def _arranged(absorbed: list[str], recipe: Recipe, found: Survey) -> Effects:
    """Sweep the largest effect inside partitions, unless lags have decided what lies together."""
    together, swept = recipe.whole_columns, None
    for name in sorted(absorbed, key=lambda name: -len(found.levels[name])):
        if not together and len(found.levels[name]) > FEW_LEVELS:
            together = recipe.columns_of(name)
        if swept is None and together and set(together) <= set(recipe.columns_of(name)):
            swept = name
    return Effects(
        together, swept, {name: found.levels[name] for name in absorbed if name != swept}
    )


def _arrays(triangle: np.ndarray, sums: Sums, examples: Design, is_transformed: bool) -> Arrays:
    """The triangle's few rows have the data's cross-products, and so its least-squares fit."""
    before, n_terms = Arrays.of(examples), examples.regressors.n_columns
    x, z, y = triangle[:, :n_terms], triangle[:, n_terms:-1], triangle[:, -1]
    arrays = replace(before, x=x, z=z, y=y, weights=None)
    if not is_transformed:
        return arrays
    scale = column_norms(sums.in_levels) * abs(sums.untransformed[0, 0] / sums.in_levels[0, 0])
    return replace(arrays, scale=scale[1:-1], untransformed=before)


def _used(fit: LeastSquares, arrays: Arrays) -> list[int]:
    n_terms, n_instruments = arrays.x.shape[1], arrays.z.shape[1]
    instruments = [n_terms + j for j in range(n_instruments) if j not in fit.dropped_instruments]
    return [*fit.kept, *instruments, n_terms + n_instruments]


def _groups(name: str, levels: pd.Index, sums: Sums) -> Groups:
    coarser = (b for (a, b), parents in sums.parents.items() if a == name and parents is not None)
    return Groups(name, levels, frozenset(coarser))


def _stand_in(**known: Any) -> Any:
    return Known(**known)


def _designs(
    recipe: Recipe,
    found: Survey,
    sums: Sums,
    groups: dict[str, Groups],
    examples: Design,
    notes: tuple[str, ...],
) -> tuple[Any, Any]:
    """What is known of the design before differencing, and of that of the fit."""
    index = sums.shape.as_groups() if sums.shape else []
    by_name = groups | {each.name: each for each in index[:1]}
    effects = tuple(by_name[name] for name in recipe.effects)
    known = dict(zip(("unit", "time"), index, strict=False)) | {
        "formula": recipe.formula,
        "spec": examples.spec,
        "source": Known(known_index=recipe.sample.known_index),
        "effects": effects,
        "other_effects": tuple(effect for effect in effects if effect not in index),
        "dropped_rows": dict(found.dropped),
        "notes": notes,
        "replay": examples.replay,
        "no_freedom_left": partial(Design.no_freedom_left, _stand_in(dropped_rows=found.dropped)),
    }
    levels = Known(**known, n_rows=found.n_levels, undifferenced=None)
    if not recipe.differences:
        return levels, levels
    return levels, Known(**known, n_rows=found.n_rows, undifferenced=levels)


def _with_moments(equation: PartitionedEquation, examples: Design) -> PartitionedEquation:
    """For the linear model's checks, which read only each column's mean and variance in levels.

    Two rows, a standard deviation on either side of the mean, have both.
    """
    upper = equation.sums.in_levels / equation.sums.in_levels[0, 0]
    two_rows = upper[0, 1:] + np.outer([-1, 1], column_norms(upper[1:, 1:]))
    n_terms, fit = examples.regressors.n_columns, equation.fit
    levels = _stand_in(
        **vars(equation.levels),
        regressors=replace(examples.regressors, values=two_rows[:, :n_terms]),
        instruments=replace(examples.instruments, values=two_rows[:, n_terms:-1]),
        y=two_rows[:, -1],
    )
    weights = np.full(len(fit.y), equation.sums.untransformed[0, 0] ** 2 / len(fit.y))
    return replace(equation, levels=levels, fit=replace(fit, weights=weights))
