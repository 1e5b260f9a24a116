"""A Formula and a table to a Design."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from panelform.design.block import Block
from panelform.design.coding import as_factor, in_place_of_constant, learn_coding
from panelform.design.design import Design
from panelform.design.evaluate import Evaluator
from panelform.design.labels import label_notes
from panelform.design.margins import without_margin
from panelform.design.matrices import check_enough_rows
from panelform.design.notes import check_removals, formula_notes, margin_note
from panelform.design.sample import RowMask, no_rows_left
from panelform.design.source import Source
from panelform.design.spec import Spec, as_number, seen_cells
from panelform.errors import DataError, listing
from panelform.formula import Formula, Variable
from panelform.formula.nodes import Name
from panelform.formula.values import Categories, take_rows
from panelform.limits import check_memory
from panelform.panel import Factor


def build_design(
    formula: Formula,
    source: Source,
    *,
    groups: Sequence[Factor] = (),
    weights: Any = None,
    subset: Any = None,
    is_binary: bool = False,
) -> Design:
    """`groups` are the index and cluster columns that every row of the fit must have.

    For a model that `is_binary`, R takes every level of a factor but the first as a success.
    """
    evaluator = source.evaluator()
    values, mask, all_weights = select_rows(
        formula, source, evaluator, groups, weights, subset, is_binary
    )
    effects = [_discrete(source.table.factor(c)) for e in formula.effects for c in e.columns]
    lagged = [source.unit] if source.has_lags else []
    for factor in dict.fromkeys([*groups, *effects, *lagged]):
        for note in label_notes(source, factor):
            source.note(warning=note)
    if not mask.keep.any():
        raise no_rows_left(mask.dropped, source.lost_lags())
    source.note(warning=source.lost_lags())
    rows, n_rows = mask.selection(), int(np.count_nonzero(mask.keep))

    whole = in_place_of_constant(formula, values, rows)
    used = {v: x if isinstance(x, np.ndarray) else take_rows(x, rows) for v, x in values.items()}
    codings = {v: learn_coding(v, value, needs_base=v not in whole) for v, value in used.items()}
    margins = list(without_margin(formula, source, values, rows))
    codings |= {v: as_factor(codings[v]) for _, v in margins if len(codings[v].columns) > 0}
    check_enough_rows(formula, codings, n_rows)
    cells = seen_cells(formula, codings, used)
    spec = Spec(formula, codings, evaluator.state, cells, source.coding)
    notes = [
        *formula_notes(spec, source, values),
        *(margin_note(t, v, codings[v]) for t, v in margins),
    ]
    offset = sum(np.asarray(values[v][rows], dtype=float) for v in formula.offsets)
    return Design(
        source=source,
        spec=spec,
        selection=rows,
        y=np.array(values[formula.outcome][rows], dtype=float),
        regressors=_without_overflow(spec.regressors(values, rows, n_rows)),
        instruments=_without_overflow(spec.instruments(values, rows, n_rows)),
        weights=None if all_weights is None else all_weights[rows],
        dropped_rows=mask.dropped,
        notes=(*source.notes, *mask.notes, *notes),
        offset=offset if isinstance(offset, np.ndarray) else None,
        slopes={v: np.array(values[v], dtype=float) for e in formula.effects for v in e.slopes},
    )


def select_rows(
    formula: Formula,
    source: Source,
    evaluator: Evaluator,
    groups: Sequence[Factor] = (),
    weights: Any = None,
    subset: Any = None,
    is_binary: bool = False,
) -> tuple[dict[Variable, Any], RowMask, np.ndarray | None]:
    """The variables and the weights on every row, and the mask, which may keep no row."""
    mask = RowMask(source.table, evaluator)
    for variable in (*formula.variables, *(gmm.variable for gmm in formula.gmm_instruments)):
        evaluator.check(variable.node)
    check_removals(formula, evaluator)
    if subset is not None:
        mask.require_subset(subset)
        source.focus_on(mask.keep.copy())
    n_computed = sum(not isinstance(variable.node, Name) for variable in formula.variables)
    check_memory(n_computed * len(source.table), "The computed terms", "Use fewer lags or terms.")
    values = {variable: evaluator.variable(variable.node) for variable in formula.variables}
    is_labelled = is_binary and source.coding and isinstance(values[formula.outcome], Categories)
    if not is_labelled:
        _check_outcome(formula.outcome, values[formula.outcome])
    for variable in (*formula.offsets, *(slope for e in formula.effects for slope in e.slopes)):
        as_number(variable, values[variable])
    effects = [source.table.factor(c) for e in formula.effects for c in e.columns]

    for factor in dict.fromkeys([*groups, *effects]):
        mask.drop(factor.codes < 0, f"missing value in {factor.name}")
    for variable, value in values.items():
        mask.require_variable(variable, value)
    all_weights = None if weights is None else mask.require_weights(weights)
    if is_labelled:  # the first level in the rows that are left is the failure
        labels = values[formula.outcome]
        first = labels.codes[mask.keep].min(initial=len(labels.levels))
        values[formula.outcome] = labels.spread(np.arange(len(labels.levels)) > first)
    return values, mask, all_weights


def _check_outcome(outcome: Variable, value: Any) -> None:
    if isinstance(value, Categories):
        # A stray word in a column of numbers is the label worth showing.
        words_first = sorted(value.levels, key=lambda level: any(map(str.isdigit, str(level))))
        raise DataError(
            f"The outcome {outcome.name} must be numeric, but holds labels "
            f"({listing(map(repr, words_first), 3)}). Convert it to numbers, or compare "
            f'it with one label, as in I({outcome.text} == "yes").'
        )
    if not isinstance(value, np.ndarray):
        raise outcome.node.span.error("The outcome must be one numeric column.")


def _discrete(effect: Factor) -> Factor:
    levels = effect.levels
    if levels.dtype.kind == "f" and 2 * len(levels) > len(effect) and (levels % 1 > 0).any():
        raise DataError(
            f"{effect.name!r} stands after the bar, where columns are absorbed as fixed effects, "
            f"but it is continuous ({len(levels):,} values in {len(effect):,} rows). Regressors go "
            "before the bar, and instruments in a block: y ~ [x ~ z] + w | id."
        )
    return effect


def _without_overflow(block: Block) -> Block:
    """Finite variables can still have an infinite product."""
    for j, name in enumerate(block.names):
        if ":" in name and not np.isfinite(block.values[:, j]).all():
            raise DataError(f"The product {name} is too large for a float. Rescale its columns.")
    return block
