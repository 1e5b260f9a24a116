"""From a design to the rows and folds of a cross-fitted model, for PLPR and SLCF."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from panelform.design import Design
from panelform.errors import ModelError, counted, warn
from panelform.estimation.model import plus_effects
from panelform.formula.formula import Formula, Term
from panelform.formula.nodes import Apply, Name, Node
from panelform.learn import Transform, choose_folds
from panelform.learn.transform import changes_within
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
    return tuple(e for e in levels.other_effects if changes_within(e, levels.unit))


def further_effects(formula: Formula, call: Call) -> tuple[str, str]:
    """What effects beside the unit's add to a plan's equation, in text and in LaTeX."""
    names_unit = formula.keyword is None and call.removes_unit_effect()
    return plus_effects(len(formula.effects) > names_unit)


def folds_for(levels: Design, call: Call) -> tuple[Factor, list[np.ndarray]]:
    """What folds keep whole, and every row's fold in each repetition."""
    options, clusters = call.options, [levels.factor(name) for name in call.vcov.columns]
    folds = _by_unit(options.folds, levels)
    return choose_folds(
        levels.unit, clusters, folds, options.n_folds, options.n_rep, call.seed, call.given_options
    )


def _by_unit(folds: Any, levels: Design) -> Any:
    """Relabel by unit any Series of folds that is labelled by row, as a column of the data is."""
    if isinstance(folds, pd.DataFrame):
        folds = [column for _, column in folds.items()]
    if isinstance(folds, list | tuple):
        return [_by_unit(entry, levels) for entry in folds]
    unit, table = levels.unit, levels.source.table
    if not isinstance(folds, pd.Series) or folds.index.name == unit.name:
        return folds
    on_rows = _on_rows(folds, table.frame.index)
    if on_rows is None or len(table) == levels.source.unit.n_levels:
        return folds
    column = on_rows.iloc[levels.rows].set_axis(unit.levels[unit.codes])
    if not (folds.index.is_unique and unit.levels.isin(folds.index.to_flat_index()).all()):
        return column
    by_row, name = _groups(column), str(folds.name)
    if name in table and _groups(table.column(name).take(levels.rows)).is_nested_in(by_row):
        return column  # that column, or one computed from it, as in df["id"] % 5
    is_valid = by_row.n_levels > 1 and unit.is_nested_in(by_row)
    if is_valid and not column.equals(folds.reindex(column.index)):
        warn(
            f"The labels of folds= could be rows of the data or values of {unit.name}, and are "
            f"read as values of {unit.name}. If they are, pass folds.to_dict(); if they are rows, "
            "store the folds in the data and pass that column."
        )
    return folds


def _groups(values: pd.Series | pd.Index) -> Factor:
    """Missing values are a group too."""
    return Factor.from_codes("", pd.factorize(values)[0])


def _on_rows(values: pd.Series, labels: pd.Index) -> pd.Series | None:
    """The value at each row's label, or else at its position, if every row has one."""
    if values.index.is_unique and labels.is_unique:
        places = values.index.to_flat_index().get_indexer(labels.to_flat_index())
        if places.min() >= 0:
            return values.iloc[places]
    return values if len(values) == len(labels) else None


def fold_table(unit: Factor, folds: Sequence[np.ndarray]) -> pd.DataFrame:
    columns = dict(enumerate(map(unit.first, folds), start=1))
    return pd.DataFrame(columns, unit.levels.rename(unit.name))


def fold_fact(groups: Factor, folds: Sequence[np.ndarray], noise: float | None) -> tuple[str, str]:
    split = f"{len(np.unique(folds[0]))} folds by {groups.name}"
    seed = "" if noise is None else f"; the seed matters by {noise:.2f} standard errors"
    return "Cross-fitting", f"{split}, {counted(len(folds), 'repetition')}{seed}"


def split_clusters(clusters: Sequence[Factor], folds: Sequence[np.ndarray]) -> list[Factor]:
    """The clusters that lie in several folds in some repetition."""
    splits = [Factor.from_codes("fold", fold) for fold in folds]
    return [cluster for cluster in clusters if not all(map(cluster.is_nested_in, splits))]


def split_cluster_notes(groups: Factor, split: Sequence[Factor]) -> tuple[str, ...]:
    refit = " A new fit clustered by {} keeps them whole, and so has another estimate."
    return tuple(
        f"Folds hold whole {groups.name}, and so split clusters of {cluster.name}."
        + (refit.format(cluster.name) if groups.is_nested_in(cluster) else "")
        for cluster in split
    )


def check_exogenous(formula: Formula) -> None:
    """A learner would read the endogenous term, error and all, off a term built from it."""
    for endogenous in formula.endogenous:
        own = _inputs(endogenous)
        for term in (*formula.exogenous, *formula.instruments):
            if own and own <= _inputs(term):
                raise ModelError(
                    f"{term.name} is taken as exogenous, but is built from the same data as the "
                    f"endogenous {endogenous.name}, so it is both endogenous and exogenous. Move "
                    f"it into the block, as in [{endogenous.name} + {term.name} ~ ...], or drop it."
                )


def _inputs(term: Term) -> set[Node]:
    return {node for variable in term.variables for node in _same_period(variable.node)}


def _same_period(node: Node) -> Iterator[Node]:
    """The columns in an expression, where a lag or lead counts as a column of its own."""
    if isinstance(node, Name) or (isinstance(node, Apply) and node.function in ("lag", "lead")):
        yield node
    elif isinstance(node, Apply):
        for child in node.children:
            yield from _same_period(child)


def input_names(names: Sequence[str], suffix: str) -> list[str]:
    """Names for columns followed by their lags or unit means, as in x1, x2, x1_lag, x2_lag."""
    found = list(names)
    for name in names:
        name += suffix
        while name in found:
            name += "_"
        found.append(name)
    return found
