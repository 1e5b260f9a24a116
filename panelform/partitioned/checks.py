"""What a fit on partitions cannot do, refused with the way out."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import fields
from typing import Any

import numpy as np

from panelform.design import Source
from panelform.errors import FormulaError, ModelError
from panelform.formula import Formula
from panelform.formula.expression import parse_expression
from panelform.formula.functions import STATEFUL_FUNCTIONS
from panelform.formula.nodes import Apply, Node, walk
from panelform.formula.values import Basis, Categories
from panelform.inference import vcov as kinds
from panelform.results import Call, Settings

FACTOR_FUNCTIONS = ("factor", "as.factor", "C", "relevel")
IN_MEMORY = "fit data.compute() if the columns in use fit in memory, or a sample of the units"


def refusal(what: str, way_out: str = "") -> ModelError:
    first = f"{way_out}, or" if way_out else "Instead,"
    return ModelError(f"{what} is not available on a Dask frame. {first} {IN_MEMORY}.")


def check_request(formula: Formula, settings: Settings) -> None:
    """What can be refused before any row is read."""
    if formula.keyword not in (None, "pooled", "within", "fd"):
        raise refusal(f"| {formula.keyword}", "Use pooled, within or first-difference estimates")
    if any(effect.slopes for effect in formula.effects):
        raise refusal("An effect with slopes")
    if formula.offsets:
        raise refusal("offset()", "Subtract it from the outcome, as in I(y - o)")
    check_vcov(settings.vcov)
    for argument in ("weights", "subset"):
        value = getattr(settings, argument)
        if not isinstance(value, str | None) and not hasattr(value, "npartitions"):
            what = f"{argument}= with a value of type {type(value).__name__}"
            raise refusal(what, "Pass a column's name, an expression or a Dask Series")
    for call in calls_in(formula, settings):
        is_own = callable((settings.context or {}).get(call.function))
        is_raw = call.function == "poly" and getattr(dict(call.keywords).get("raw"), "value", False)
        learns = call.function in STATEFUL_FUNCTIONS and call.function not in FACTOR_FUNCTIONS
        if learns and not (is_own or is_raw):
            what = f"{call.function}(), which depends on all the rows at once,"
            raise refusal(what, "Add its columns to the frame first")


def check_vcov(vcov: Any) -> None:
    is_robust = isinstance(vcov, kinds.Robust) and vcov.kind in ("HC0", "HC1")
    if not (is_robust or isinstance(vcov, kinds.Classical | kinds.Cluster | None)):
        name = vcov.kind if isinstance(vcov, kinds.Robust) else vcov.name
        raise refusal(f"vcov={name!r}", "Use classical, robust or clustered errors")


def check_model(call: Call) -> None:
    if call.model not in ("linear", "iv"):
        raise refusal(f"The {call.model} model", 'Use model="linear" or model="iv"')
    for option in fields(call.options):
        if (value := getattr(call.options, option.name)) != option.default:
            raise refusal(f"{option.name}={value!r}", "Leave the option out")


def calls_in(formula: Formula, settings: Settings) -> Iterator[Apply]:
    """Every function call in the formula, the weights and the subset."""
    trees: list[Node] = [variable.node for variable in formula.variables]
    for text in (settings.weights, settings.subset):
        try:
            trees += [parse_expression(text.lstrip("~ "))] if isinstance(text, str) else []
        except FormulaError:  # an unusual column name, or a mistake that the row mask will report
            continue
    return (node for tree in trees for node in walk(tree) if isinstance(node, Apply))


def check_row_wise(calls: list[Apply], sample: Source, needs_units: bool) -> None:
    """A function of the caller's must give a row one value, whichever rows come with it."""
    own = [call for call in calls if callable(sample.context.get(call.function))]
    if not own:
        return
    frame = sample.table.frame
    some = (sample.unit.codes if needs_units else np.arange(len(frame))) % 3 == 0
    for call in own:
        whole = _by_row(sample.on_new_data(frame).evaluator().value(call))
        part = _by_row(sample.on_new_data(frame[some]).evaluator().value(call))
        whole = whole[some] if whole.ndim else whole
        is_numeric = whole.dtype.kind in "biuf" and whole.shape == part.shape
        if not (
            np.allclose(whole, part, 1e-12, 0, True) if is_numeric else np.array_equal(whole, part)
        ):
            what = f"{call.function}(), whose value in one row depends on the other rows,"
            raise refusal(what, "Add its column to the frame first")


def _by_row(value: Any) -> np.ndarray:
    if isinstance(value, Categories):
        return np.append(value.levels.astype(str), "")[value.codes]
    return np.asarray(value.values if isinstance(value, Basis) else value)
