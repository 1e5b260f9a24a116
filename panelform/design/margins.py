"""Products whose margin is not in the model: x:g without x. R then gives g a column a level."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from panelform.design.source import Source
from panelform.design.table import Table
from panelform.formula import Formula, Term, Variable
from panelform.formula.nodes import Name, Node
from panelform.formula.values import Basis, Categories, Indicators, take_rows


def is_bare(value: Any) -> bool:
    """Whether this is `i(g)`, with neither a choice of levels nor a multiplier."""
    if not isinstance(value, Indicators):
        return False
    return value.reference is None and value.kept is None and value.multiplier is None


def without_margin(
    formula: Formula, source: Source, values: Mapping[Variable, Any], rows: np.ndarray | slice
) -> Iterator[tuple[Term, Variable]]:
    """Each bare `i(g)` or Boolean column in a product whose other part is not in the model."""
    products = [term for term in formula.terms if len(term.variables) > 1]
    present = {term.key for term in formula.terms} if products else set()
    for term in products:
        for variable in term.variables:
            margin = term.key - {variable}
            if margin in present:
                continue
            if is_bare(values[variable]) or _is_boolean(variable.node, source.table):
                parts = [take_rows(values[other], rows) for other in margin]
                if not _are_absorbed(parts, formula, source, rows):
                    yield term, variable


def _is_boolean(node: Node, table: Table) -> bool:
    """A column of True and False. A condition typed in I() is plainly meant as 0 or 1."""
    name = node.name if isinstance(node, Name) else ""
    return name in table and table.column(name).dtype.kind == "b"


def _are_absorbed(parts: list[Any], formula: Formula, source: Source, rows: Any) -> bool:
    """Whether all are constant inside the groups of one effect."""
    effects = [source.table.factor(*e.columns) for e in formula.effects if e.has_levels]
    if formula.keyword in ("within", "fd"):
        effects.append(source.unit)
    columns = [column for part in parts for column in vectors_of(part)]
    for groups in (effect.take(rows) for effect in effects):
        if all(np.array_equal(groups.spread(groups.first(c)), c) for c in columns):
            return True
    return False


def vectors_of(value: Any) -> list[np.ndarray]:
    """The codes and numbers that together tell a variable's values apart."""
    if isinstance(value, Indicators):
        return [value.categories.codes, *([] if value.multiplier is None else [value.multiplier])]
    if isinstance(value, Basis):
        return list(value.values.T)
    return [value.codes if isinstance(value, Categories) else value]
