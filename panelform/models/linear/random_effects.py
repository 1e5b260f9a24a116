"""Random effects by feasible GLS, with Mundlak's means and with instruments."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from panelform.design import Design
from panelform.errors import DataError, ModelError, did_you_mean
from panelform.inference.triangular import RANK_TOLERANCE, column_norms
from panelform.models.linear.arrays import Arrays
from panelform.models.linear.components import EXACT, estimate_variances
from panelform.models.linear.equation import Equation
from panelform.models.linear.error_components import ErrorComponents
from panelform.models.linear.estimators import varies_within, with_dummies
from panelform.models.linear.mundlak import net_of_endogenous, with_means
from panelform.models.linear.options import IVOptions, LinearOptions
from panelform.panel import Factor


def random_effects(design: Design, groups: list[Factor], options: LinearOptions) -> Equation:
    arrays, effects, n_dummies = with_dummies(design, groups)
    weights = design.weights
    if options.weighting == "plm":
        arrays = replace(arrays, weights=None)
    elif weights is not None:  # only relative weights matter; equal ones are no weights
        weights = weights / weights.mean() if np.ptp(weights) > 0 else None
        arrays = replace(arrays, weights=weights)
    estimator = str(design.formula.keyword)
    mean_columns: dict[Factor, list[int]] = {}
    if estimator == "cre":
        arrays, n_dummies, mean_columns = with_means(arrays, groups, n_dummies)
    arrays = replace(arrays, scale=arrays.scale_for(arrays.weights, design.n_rows))
    components = _components(design, arrays, groups, options)
    transformed = arrays.map(components.transform, weights)

    def solved(columns: Arrays) -> Equation:
        return Equation(
            estimator,
            design,
            design,
            arrays,
            columns.solve(),
            columns.names,
            components=components,
            dummy_effects=effects,
            n_dummies=n_dummies,
            mean_columns=mean_columns,
        )

    if not isinstance(options, IVOptions) or options.iv_method == "g2sls":
        return solved(transformed)
    stacked = _with_stacked_instruments(design, arrays, transformed, groups[0], options)
    every_term = replace(stacked, endogenous=list(range(arrays.x.shape[1])))
    return replace(solved(every_term), twin=replace(solved(stacked), stacked=True))


def is_balanced(design: Design, groups: tuple[Factor, ...] | list[Factor]) -> bool:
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
    design: Design, arrays: Arrays, groups: list[Factor], options: LinearOptions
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
        step_weights=design.weights if options.weighting == "plm" else None,
    )
    size = column_norms(arrays.y[:, None], weights)[0] ** 2 / design.n_rows
    if not variances[0] > 1e-6 * RANK_TOLERANCE**2 * size:
        raise DataError(
            f"Random effects need a positive idiosyncratic variance, but random_method={method!r} "
            f"estimates {variances[0]:.3g}. If the terms and effects explain the outcome exactly, "
            "use a within fit; otherwise try random_method='swar'."
        )
    return ErrorComponents(groups, variances, method, weights)


def _with_stacked_instruments(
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
        by_period = options.iv_method == "bms" or (
            options.iv_method == "am" and j not in restricted
        )
        if by_period and varies_within(column[:, None], group)[0]:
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
