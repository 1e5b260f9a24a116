"""Random effects by feasible GLS, with Mundlak's means and with instruments."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from panelform.design import Design
from panelform.errors import DataError, ModelError, did_you_mean
from panelform.inference import grouped_columns
from panelform.inference.grouped_columns import GroupedColumns
from panelform.inference.triangular import RANK_TOLERANCE, column_norms
from panelform.models.linear.arrays import Arrays, with_dummies
from panelform.models.linear.components import EXACT, estimate_variances
from panelform.models.linear.equation import Equation
from panelform.models.linear.error_components import ErrorComponents
from panelform.models.linear.options import IVOptions, LinearOptions
from panelform.models.linear.steps import Steps
from panelform.panel import Absorber, Factor


def random_effects(
    design: Design, groups: list[Factor], options: LinearOptions, steps: Steps
) -> Equation:
    """Estimate the variances, quasi-demean every column by them, and run least squares."""
    arrays, effects, n_dummies = with_dummies(design, groups)
    weights = design.weights
    if weights is not None and steps.weighted_means:  # only their ratios matter
        weights = weights / weights.mean() if np.ptp(weights) > 0 else None
    of_means = weights if steps.weighted_means else None
    scale = None if arrays.scale is None else arrays.scale_for(of_means, design.n_rows)
    arrays = replace(arrays, weights=of_means, scale=scale)
    estimator = str(design.formula.keyword)
    mean_columns: dict[Factor, list[int]] = {}
    if estimator == "cre":
        arrays, n_dummies, mean_columns = with_means(arrays, groups, n_dummies)
    arrays = replace(arrays, scale=arrays.scale_for(arrays.weights, design.n_rows))
    components = _components(design, arrays, groups, options, steps)
    transformed = arrays.map(components.transform, weights, components.transform_grouped)

    def solved(columns: Arrays) -> Equation:
        equation = Equation(estimator, design, design, arrays, columns.solve(), columns.names)
        dummies = replace(equation, dummy_effects=effects, n_dummies=n_dummies)
        return replace(dummies, components=components, mean_columns=mean_columns, steps=steps)

    if not isinstance(options, IVOptions) or options.iv_method == "g2sls":
        return solved(transformed)
    split = _with_split_instruments(design, arrays, transformed, groups[0], options)
    every_term = replace(split, endogenous=list(range(arrays.x.shape[1])))
    usual_form = replace(solved(split), has_split_instruments=True)
    return replace(solved(every_term), usual_form=usual_form)


def is_balanced(design: Design, groups: Sequence[Factor]) -> bool:
    """Whether every unit has the same periods, or, where periods are unknown, as many rows."""
    if any(np.ptp(group.counts) for group in groups):
        return False
    try:
        unit, time = design.unit, design.time
    except DataError:
        return True
    n_cells = unit.n_levels * time.n_levels
    if design.n_rows % n_cells:
        return False
    return not np.ptp(np.bincount(unit.codes * time.n_levels + time.codes, minlength=n_cells))


def _components(
    design: Design, arrays: Arrays, groups: list[Factor], options: LinearOptions, steps: Steps
) -> ErrorComponents:
    method, weights = options.random_method, arrays.weights
    balanced = weights is None and is_balanced(design, groups)
    if options.dfcor and options.dfcor[0] != EXACT and not balanced:
        raise ModelError(
            f"random_dfcor={options.random_dfcor!r} needs a balanced panel without weights. "
            "Leave it out to use the exact expectations."
        )
    if weights is not None and method == "swar" and len(groups) == 1 and not options.dfcor:
        method = "swar_harmonic"  # the one weighted estimator in wide use, linearmodels'
    if design.formula.keyword == "cre" and arrays.endogenous:
        arrays = net_of_endogenous(arrays, groups)
    intercept = design.formula.intercept or bool(design.other_effects)
    variances = estimate_variances(
        arrays,
        groups,
        method,
        balanced=balanced,
        intercept=intercept,
        dfcor=options.dfcor,
        nested=options.nest is not None,
        step_weights=None if steps.weighted_means else design.weights,
        fixed_effects=Absorber.effects if balanced else steps.fixed_effects,
    )
    size = column_norms(arrays.y[:, None], weights)[0] ** 2 / design.n_rows
    if not variances[0] > 1e-6 * RANK_TOLERANCE**2 * size:
        raise DataError(
            f"Random effects need a positive idiosyncratic variance, but random_method={method!r} "
            f"estimates {variances[0]:.3g}. If the terms and effects explain the outcome exactly, "
            "use a within fit; otherwise try random_method='swar'."
        )
    return ErrorComponents(groups, variances, method, weights)


def with_means(
    arrays: Arrays, groups: list[Factor], n_dummies: int
) -> tuple[Arrays, int, dict[Factor, list[int]]]:
    """Add the group means of the exogenous columns and instruments that vary within groups.

    Returns the new columns, how many of the first are not reported, and where the means are.
    """
    n_terms, n_rows = arrays.x.shape[1], len(arrays.y)
    n_columns = len(arrays.names)
    means: list[tuple[int, Factor | None]] = []
    for group in groups:
        exogenous = (j for j in range(n_columns) if j not in arrays.endogenous)
        means += [(j, group) for j in exogenous if varies_within(arrays.column(j), group)]
    layout = sorted([*((j, None) for j in range(n_terms)), *means], key=lambda c: c[0] >= n_dummies)
    names = [
        arrays.names[j]
        if g is None
        else f"mean({arrays.names[j]}{f', {g.name}' if groups[1:] else ''})"
        for j, g in layout
    ]
    x: Any
    if len(groups) == 1 and len(layout) * n_rows >= grouped_columns.LEAST_CELLS:
        x, group = GroupedColumns.of(arrays.x), groups[0]
        table = np.hstack([x.means(group, arrays.weights), group.means(arrays.z, arrays.weights)])
        x = x.appended(group, table)[:, [j if g is None else n_terms + j for j, g in layout]]
    else:
        absorber, x = Absorber(groups, arrays.weights), np.empty((n_rows, len(layout)), order="F")
        for place, (j, g) in enumerate(layout):
            x[:, place] = arrays.column(j) if g is None else _mean_by(g, arrays.column(j), absorber)
    # A mean takes its column's size, so that means of zero are seen to be rounding error.
    sources = [*(j for j, _ in layout), *range(n_terms, n_columns)]
    widened = replace(
        arrays,
        x=x,
        endogenous=[layout.index((j, None)) for j in arrays.endogenous],
        names=[*names, *arrays.names[n_terms:]],
        scale=arrays.scale_for(arrays.weights, len(arrays.y))[sources],
    )
    places = {g: [place for place, (_, of) in enumerate(layout) if of is g] for g in groups}
    return widened, sum(j < n_dummies for j, _ in layout), places


def _mean_by(group: Factor, column: np.ndarray, absorber: Absorber) -> np.ndarray:
    """Each row's group mean. Beside a second grouping it is net of that one's effect, without
    which an unbalanced panel would not give the within coefficients."""
    weights = absorber.weights
    if len(absorber.factors) == 1:
        return group.means(column, weights)[group.codes]
    effect = absorber.effects(column)[absorber.factors.index(group)][group.codes]
    return effect + np.average(column - effect, weights=weights)


def net_of_endogenous(arrays: Arrays, groups: list[Factor]) -> Arrays:
    """The outcome less the endogenous terms' part, as the within fit estimates it.

    Mundlak's means leave the instruments no variation between groups to estimate it from.
    """
    fit = arrays.map(Absorber(groups, arrays.weights).residualize, arrays.weights).solve()
    known, n_terms = [fit.kept[j] for j in fit.endogenous], arrays.x.shape[1]
    rest = [j for j in range(n_terms + arrays.z.shape[1]) if j not in known]
    return replace(
        arrays,
        y=arrays.y - arrays.x[:, known] @ fit.coef[fit.endogenous],
        x=arrays.x[:, rest[: n_terms - len(known)]],
        endogenous=[rest.index(j) for j in arrays.endogenous if j in rest],
        names=[arrays.names[j] for j in rest],
        scale=arrays.scale_for(arrays.weights, len(arrays.y))[rest],
    )


def varies_within(column: np.ndarray, group: Factor) -> bool:
    """Whether a column changes inside some group by more than rounding error."""
    return bool(np.linalg.norm(group.demean(column)) > RANK_TOLERANCE * np.linalg.norm(column))


def _with_split_instruments(
    design: Design, arrays: Arrays, transformed: Arrays, group: Factor, options: IVOptions
) -> Arrays:
    """Instrument by each exogenous column's within part and, apart from it, its between part.

    Amemiya and MaCurdy add the unit's within part in each period, and Breusch, Mizon and Schmidt
    do so for the `within_only` columns too, whose between part is not exogenous.
    """
    restricted = _columns_of(design, arrays.names, options)
    found: list[tuple[str, np.ndarray, float]] = []
    assert arrays.scale is not None
    for j, column in enumerate([*arrays.x.T, *arrays.z.T]):
        if j in arrays.endogenous:
            continue
        name, size = arrays.names[j], arrays.scale[j]
        means = group.means(column, arrays.weights)[group.codes]
        found.append((f"within({name})", column - means, size))
        if j not in restricted:
            found.append((f"between({name})", means, size))
        by_period = options.iv_method in (("bms",) if j in restricted else ("am", "bms"))
        if by_period and varies_within(column, group):
            panel = design.panel
            other = panel.time if options.effect == "individual" else panel.unit
            if other.n_levels >= group.n_levels:
                raise ModelError(
                    f"iv_method={options.iv_method!r} adds an instrument for each {other.name}, "
                    f"and needs many more levels of {group.name} than that. Use 'ec2sls'."
                )
            wide = np.zeros((other.n_levels, group.n_levels))
            wide[other.codes, group.codes] = column - means
            for level, values in zip(other.levels, wide, strict=True):
                found.append((f"within({name})[{level}]", values[group.codes], size))
    n_terms = arrays.x.shape[1]
    names, columns, sizes = zip(*found, strict=True)
    return replace(
        transformed,
        z=np.vstack(columns).T,
        endogenous=sorted({*arrays.endogenous, *(j for j in restricted if j < n_terms)}),
        names=[*arrays.names[:n_terms], *names],
        scale=np.concatenate([arrays.scale[:n_terms], sizes]),
    )


def _columns_of(design: Design, names: list[str], options: IVOptions) -> set[int]:
    """The positions of the columns that come from the `within_only` terms."""
    blocks = design.regressors, design.instruments
    term_of = {n: t for block in blocks for n, t in zip(block.names, block.terms, strict=True)}
    for term in options.within_only:
        if term not in term_of.values():
            raise ModelError(
                f"within_only= names {term!r}, which is not a term or an instrument of the "
                f"formula.{did_you_mean(term, term_of.values())}"
            )
    return {j for j, name in enumerate(names) if term_of.get(name) in options.within_only}
