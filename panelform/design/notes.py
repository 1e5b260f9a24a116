"""Notes on formulas that are valid, but probably say something else than their author meant."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from panelform.design.coding import Coding
from panelform.design.evaluate import Evaluator
from panelform.design.index_evidence import is_unit_name
from panelform.design.source import Source
from panelform.design.spec import Spec
from panelform.errors import warn
from panelform.formula import Formula, Term, Variable
from panelform.formula.alphabet import alphabetical
from panelform.formula.nodes import Apply, Name

_PLAIN_FACTORS = ("factor", "as.factor", "i")


def check_removals(formula: Formula, evaluator: Evaluator) -> None:
    """R passes over a misspelt `. - x`, and over `a - b` meant as arithmetic."""
    for term in formula.idle_removals:
        for variable in term.variables:
            evaluator.check(variable.node)
        if not formula.has_dot:
            warn(
                f"- {term.text} removes nothing, since it is not among the terms. For a "
                f"difference write I(x - {term.text})."
            )


def formula_notes(spec: Spec, source: Source, values: Mapping[Variable, Any]) -> list[str]:
    """Notes for the result. Those on arithmetic are warnings too."""
    arithmetic = map(warn, _arithmetic(spec, values))
    bases = (
        f"The first level of {name} is {ours!r}, by code point. R's is {theirs!r}, so its dummies "
        'have another base; coding="R" follows R.'
        for name, ours, theirs in other_bases_in_r(spec, source)
    )
    return [*arithmetic, *_unit_as_number(spec, source), *bases]


def _arithmetic(spec: Spec, values: Mapping[Variable, Any]) -> Iterator[str]:
    """`x * x` and `a / b` meant as arithmetic. Between dummies they are meant as in R."""
    for left, right in spec.formula.like_arithmetic:
        if not (_is_quantity(values.get(left)) and _is_quantity(values.get(right))):
            continue
        a, b = left.text, right.text
        if left == right:
            yield f"{a} crossed with itself is {a}, as in R. For a square write I({a}^2)."
        else:
            yield f"{a} / {b} is {a} + {a}:{b}, as in R. For a ratio write I({a} / {b})."


def _is_quantity(value: Any) -> bool:
    return isinstance(value, np.ndarray) and not np.isin(np.nan_to_num(value), (0, 1)).all()


def _unit_as_number(spec: Spec, source: Source) -> Iterator[str]:
    """`y ~ x + firm` with numbered firms is a trend in the numbers, and no fixed effect."""
    formula = spec.formula
    for variable in (term.variables[0] for term in formula.terms if len(term.variables) == 1):
        name = variable.name
        if (
            isinstance(variable.node, Name)
            and (is_unit_name(name) or name in source.likely_index)  # the search is not free
            and spec.codings[variable].kind == "number"
            and all(name != effect.name for effect in formula.effects)
            and formula.keyword not in ("within", "fd")
            and (index := source.known_index) is not None
            and name == index.unit
            and index.time is not None  # in a cross-section, `school` may be years of schooling
            and source.unit.n_levels > 2
        ):
            yield (
                f"{name} numbers the units, and entered as one slope in that number. For a fixed "
                f"effect of each unit, put it after a bar: | {variable.text}."
            )


def other_bases_in_r(spec: Spec, source: Source) -> Iterator[tuple[str, str, str]]:
    """Each text column whose first level by code point is not R's, with those two levels."""
    for variable, coding in spec.codings.items() if source.coding is None else ():
        node, levels = variable.node, coding.levels
        if isinstance(node, Apply) and node.function in _PLAIN_FACTORS and len(node.children) == 1:
            node = node.children[0]
        if (
            levels is not None
            and isinstance(node, Name)
            and node.name in source.table
            and levels.inferred_type == "string"
            and source.table.column(node.name).dtype != "category"
            and (first := min(levels, key=alphabetical)) != levels[0]
        ):
            yield node.name, levels[0], first


def margin_note(term: Term, variable: Variable, coding: Coding) -> str:
    """For a product whose margin is neither a term nor absorbed."""
    margin = ":".join(other.name for other in term.variables if other != variable)
    if coding.levels is not None:
        return (
            f"{term.name} has a column for the first level, {coding.label(0)}, too, since {margin} "
            "is not a term. ref= leaves a level out."
        )
    return (
        f"{term.name} is a product with 0 or 1, so {margin} has no effect where {variable.name} is "
        f"false. R gives it one there too; for that model write factor({variable.text})."
    )
