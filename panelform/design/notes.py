"""Notes on formulas that are valid, but probably say something else than their author meant."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from panelform.design.evaluate import Evaluator
from panelform.design.index_evidence import is_unit_name
from panelform.design.source import Source
from panelform.design.spec import Spec
from panelform.errors import warn
from panelform.formula import Formula, Variable
from panelform.formula.nodes import Name
from panelform.formula.values import Indicators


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
    return [*arithmetic, *_unit_as_number(spec, source), *_base_without_slope(spec, values)]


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


def _base_without_slope(spec: Spec, values: Mapping[Variable, Any]) -> Iterator[str]:
    """In `x:i(g)` the first level has no slope, unless `x` is a term too."""
    present = {term.key for term in spec.formula.terms}
    for term in (term for term in spec.formula.terms if len(term.variables) > 1):
        for variable in term.variables:
            value, coding = values[variable], spec.codings[variable]
            is_unasked = isinstance(value, Indicators) and value.reference is None
            if is_unasked and 0 not in coding.columns and term.key - {variable} not in present:
                yield (
                    f"{term.name} has no column for the first level, {coding.label(0)}. For one at "
                    "every level write factor() in place of i(); ref= chooses the one left out."
                )
