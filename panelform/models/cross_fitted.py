"""From a design to the rows and folds of a cross-fitted model, for PLPR and SLCF."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from panelform.design import Design
from panelform.errors import counted
from panelform.formula.formula import Formula, Term, Variable
from panelform.formula.nodes import names_in
from panelform.learn import Transform, choose_folds
from panelform.panel import Factor
from panelform.results import Call


def without_unit_effects(whole: Design, differenced: bool) -> tuple[Design, Design, Transform]:
    """The rows in levels that count, the estimated equation's rows, and the map between them."""
    if not differenced:
        levels = whole.keep(whole.unit.counts[whole.unit.codes] > 1, "the only row of its unit")
        return levels, levels, within_transform(levels)
    design, pairs, _ = whole.differenced()
    paired = np.zeros(whole.n_rows, dtype=bool)
    paired[pairs.current] = paired[pairs.previous] = True
    levels, place = whole.keep(paired, "in no difference"), np.cumsum(paired) - 1
    previous = np.full(levels.n_rows, -1)
    previous[place[pairs.current]] = place[pairs.previous]
    effects, trend = _changing_effects(levels), design.regressors.has_intercept
    return levels, design, Transform(levels.unit, previous, effects, levels.weights, trend)


def within_transform(levels: Design) -> Transform:
    return Transform(levels.unit, None, _changing_effects(levels), levels.weights)


def _changing_effects(levels: Design) -> tuple[Factor, ...]:
    return tuple(e for e in levels.other_effects if not levels.unit.is_nested_in(e))


def further_effects(formula: Formula, call: Call) -> tuple[str, str]:
    """What effects beside the unit's add to a plan's equation, in text and in LaTeX."""
    names_unit = formula.keyword is None and call.removes_unit_effect()
    return (" + effects", r" + \text{effects}") if len(formula.effects) > names_unit else ("", "")


def folds_for(levels: Design, call: Call) -> tuple[Factor, list[np.ndarray]]:
    """What folds keep whole, and every row's fold in each repetition."""
    options, clusters = call.options, [levels.factor(name) for name in call.vcov.columns]
    folds = _by_unit(options.folds, levels)
    return choose_folds(
        levels.unit, clusters, folds, options.n_folds, options.n_rep, call.seed, call.arguments
    )


def _by_unit(folds: Any, levels: Design) -> Any:
    """A column of the data is labelled by row, and row numbers would pass for units."""
    if isinstance(folds, list | tuple):
        return [_by_unit(entry, levels) for entry in folds]
    labels, unit = levels.source.table.frame.index, levels.unit
    is_column = isinstance(folds, pd.Series | pd.DataFrame) and folds.index.equals(labels)
    if is_column and len(labels) > levels.source.unit.n_levels:
        return folds.iloc[levels.rows].set_axis(unit.levels[unit.codes])
    return folds


def fold_table(unit: Factor, folds: Sequence[np.ndarray]) -> pd.DataFrame:
    columns = dict(enumerate(map(unit.first, folds), start=1))
    return pd.DataFrame(columns, unit.levels.rename(unit.name))


def fold_fact(groups: Factor, folds: Sequence[np.ndarray]) -> tuple[str, str]:
    split = f"{len(np.unique(folds[0]))} folds by {groups.name}"
    return "Cross-fitting", f"{split}, {counted(len(folds), 'repetition')}"


def split_cluster_notes(groups: Factor, clusters: Sequence[Factor]) -> tuple[str, ...]:
    return tuple(
        f"Folds hold whole {groups.name}, and so split clusters of {cluster.name}."
        for cluster in clusters
        if not cluster.is_nested_in(groups)
    )


def built_from(sources: Sequence[Sequence[Variable]], terms: Iterable[Term]) -> list[str]:
    """The terms that read every column of some source, in whichever period."""

    def columns(variables: Sequence[Variable]) -> set[str]:
        return {name for variable in variables for name in names_in(variable.node)}

    wanted = [own for own in map(columns, sources) if own]
    return [term.name for term in terms if any(own <= columns(term.variables) for own in wanted)]
