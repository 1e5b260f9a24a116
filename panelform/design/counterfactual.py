"""A design's regressors, had one of their inputs been different.

An input is what a user would think of changing: a column, however the terms transform it; a lag,
which is apart from the column's present value; or a condition such as `x > 3`.
"""

from __future__ import annotations

import copy
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from panelform.design.design import Design
from panelform.design.evaluate import Evaluator
from panelform.errors import ModelError, did_you_mean, listing
from panelform.formula import Variable
from panelform.formula.nodes import Apply, Literal, Name, Node, walk
from panelform.formula.values import (
    Categories,
    Indicators,
    as_categories,
    find_level,
    is_labelled,
    level_text,
)

_CONDITIONS = {"==", "!=", "<", "<=", ">", ">=", "&", "|", "!", "%in%", "is.na"}
_STEPS = {"floor", "ceiling", "round", "sign", "%/%"}  # flat between their jumps
_MAKE_DUMMIES = {"factor", "as.factor", "C", "relevel", "i"}
_RELATIVE_STEP = 1e-6
_MOST_STEPS = 4  # each a hundredth of the last
# A step is too long if a column's second difference over it exceeds both these shares: of its
# first difference, and of the column's size.
_BENT, _ROUNDING = 1e-4, 1e-9


@dataclass(frozen=True, eq=False)
class Input:
    node: Node
    name: str
    dummies: Variable | None = None  # the variable that codes it, if it is a factor


@dataclass(frozen=True, eq=False)
class Change:
    """The index's columns before and after a change of size `step`, on the design's rows."""

    label: str
    before: np.ndarray
    after: np.ndarray
    step: np.ndarray | float


class Counterfactuals:
    """Columns are the regressors', with the offset as the last."""

    def __init__(self, design: Design) -> None:
        self._design, formula = design, design.formula
        self._variables = list(dict.fromkeys(v for term in formula.terms for v in term.variables))
        self._actual = self._evaluator({})
        found: dict[Node, Input] = {}
        for variable in self._variables:
            for one in self._inputs_of(variable.node, variable):
                if one.node not in found or one.dummies is not None:
                    found[one.node] = one
        # In `x + I(x > 3)` the condition moves with x, and is no input of its own.
        self.inputs = [one for one in found.values() if not self._follows(one.node, found)]

    def named(self, name: object, argument: str) -> Input:
        by_name = {_name(one.node): one for one in self.inputs}
        by_name |= {one.name: one for one in self.inputs}
        if name not in by_name:
            raise ModelError(
                f"{argument}= names {name!r}, which is no variable of the terms."
                f"{did_you_mean(name, by_name)} They are {listing(o.name for o in self.inputs)}."
            )
        return by_name[str(name)]

    def has_varying_slope(self, one: Input) -> bool:
        slopes = (slope for effect in self._design.formula.effects for slope in effect.slopes)
        return any(one.node in walk(slope.node) for slope in slopes)

    def observed(self, one: Input) -> np.ndarray:
        """The input on the design's rows: numbers, or a factor's dummies."""
        value = self._actual.value(one.node)
        if one.dummies is None:
            return value[self._design.selection, None]
        codes = as_categories(value).codes[self._design.selection]
        return (codes[:, None] == np.unique(codes)).astype(float)

    def constant(self, one: Input, given: Any) -> Any:
        """The value that the input has when every row is set to `given`."""
        value, n_rows = self._actual.value(one.node), len(self._design.source.table)
        if one.dummies is not None:
            labels = as_categories(value)
            levels = self._design.spec.codings[one.dummies].levels
            if levels is None or find_level(levels, given) < 0:
                raise ModelError(f"at= sets {one.name} to {given!r}, a level that the fit lacks.")
            codes = np.full(n_rows, find_level(labels.levels, given))
            return replace(labels, codes=codes) if value is labels else labels.levels[codes].values
        if isinstance(given, str) and given == "mean":
            given = np.average(self.observed(one)[:, 0], weights=self._design.weights)
        if not isinstance(given, int | float | np.number | np.bool_) or not np.isfinite(given):
            raise ModelError(f'at= sets {one.name} to numbers or "mean"; received {given!r}.')
        return np.full(n_rows, float(given))

    def columns(self, assumed: Mapping[Node, Any]) -> np.ndarray:
        design, evaluator = self._design, self._evaluator(self._with_lags_kept(assumed))
        # factor() and i() must see every level, so they get a numeric factor as labels.
        labelled = {
            one.node: self._as_labels(one.node, assumed[one.node])
            for one in self.inputs
            if one.dummies is not None and one.node in assumed
        }
        for_dummies = self._evaluator(self._with_lags_kept({**assumed, **labelled}))
        values = {}
        for variable in self._variables:
            coded = _coded(variable.node)
            makes_dummies = coded is not variable.node and coded in labelled
            values[variable] = (for_dummies if makes_dummies else evaluator).value(variable.node)
        block = design.spec.regressors(values, design.selection, design.n_rows)
        offsets = [evaluator.value(offset.node) for offset in design.formula.offsets]
        offset = sum((value[design.selection] for value in offsets), np.zeros(design.n_rows))
        return np.column_stack([block.values, offset])

    def changes(self, one: Input, assumed: Mapping[Node, Any]) -> Iterator[Change]:
        """From a factor's base to each other level, from 0 to 1, or a small step either way."""

        def at(value: Any, held: Mapping[Node, Any] = {}) -> np.ndarray:
            return self.columns({**assumed, **held, one.node: value})

        if one.dummies is not None:
            coding = self._design.spec.codings[one.dummies]
            assert coding.levels is not None
            left_out = [k for k in range(len(coding.levels)) if k not in coding.columns]
            base = left_out[0] if left_out else 0
            before = at(self.constant(one, coding.levels[base]))
            for level in coding.levels.delete(base):
                after = at(self.constant(one, level))
                yield Change(f"{one.name}[T.{level_text(level)}]", before, after, 1.0)
        elif np.isin(self.observed(one), (0, 1)).all():
            yield Change(one.name, at(self.constant(one, 0)), at(self.constant(one, 1)), 1.0)
        else:
            yield self._small_step(one, assumed)

    def _small_step(self, one: Input, assumed: Mapping[Node, Any]) -> Change:
        """Shortened in rows where a term bends within it, as log(1 + income) does at zero."""
        rows, here = self._design.selection, self._evaluator(self._with_lags_kept(assumed))
        held = {n: here.value(n) for n in self._nodes() if _is_call(n, _CONDITIONS | _STEPS)}
        values = assumed.get(one.node, self._actual.value(one.node))
        lengths = np.full(len(values), _RELATIVE_STEP)
        sizes = np.append(np.abs(self._design.regressors.values).max(axis=0), 1.0)
        for _ in range(_MOST_STEPS):
            low, high = self._either_side(one, values, lengths)
            before, middle, after = (
                self.columns({**assumed, **held, one.node: value})
                for value in (low, (low + high) / 2, high)
            )
            bend, allowed = np.abs(before - 2 * middle + after), _BENT * np.abs(after - before)
            if not (is_bent := (bend > allowed + _ROUNDING * sizes).any(axis=1)).any():
                return Change(one.name, before, after, (high - low)[rows])
            lengths[rows] /= np.where(is_bent, 100, 1)
        raise ModelError(
            f"The terms have no derivative in {one.name} at {values[rows][is_bent][0]:g}, as a "
            "square root has none at zero. Set it to other values with at=, or leave it out of "
            "variables=."
        )

    def _either_side(
        self, one: Input, values: np.ndarray, lengths: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """One-sided at the ends of the observed range, beyond which a spline may be undefined."""
        seen = self.observed(one)
        scale = seen.std() or np.abs(seen).max()
        is_positive = seen.min() > 0 and (values[self._design.selection] > 0).all()
        step = lengths * (np.minimum(values, scale) if is_positive else scale)
        low, high = values - step, values + step
        if seen.min() < seen.max():
            low = np.where(values >= seen.min(), np.maximum(low, seen.min()), low)
            high = np.where(values <= seen.max(), np.minimum(high, seen.max()), high)
        return low, high

    def _inputs_of(self, node: Node, variable: Variable) -> Iterator[Input]:
        value = self._actual.value(node)
        if isinstance(value, Categories | Indicators) and node is variable.node:
            coded = _coded(node)
            others = node.children[1:] if isinstance(node, Apply) and node.function == "i" else ()
            if any(is_labelled(self._actual.value(x)) for x in others):
                raise ModelError(
                    f"{variable.text} has a dummy for each pair of labels, which cannot be changed "
                    "one at a time. Write it as a product of two factors."
                )
            name = _name(coded) if isinstance(value, Indicators) else variable.name
            yield Input(coded, name, variable)
            if isinstance(node, Apply) and isinstance(value, Indicators):
                for multiplier in node.children[1:]:
                    yield from self._inputs_of(multiplier, variable)
        elif isinstance(node, Apply) and not (self._is_lag(node) or node.function in _CONDITIONS):
            if node.function not in _STEPS:
                for child in node.children:
                    yield from self._inputs_of(child, variable)
        elif isinstance(value, np.ndarray):
            is_whole_term = isinstance(variable.node, Apply) and _unwrapped(variable.node) == node
            yield Input(node, variable.name if is_whole_term else _name(node))

    def _follows(self, node: Node, inputs: Mapping[Node, Input]) -> bool:
        return _is_call(node, _CONDITIONS) and any(n in inputs for n in list(walk(node))[1:])

    def _with_lags_kept(self, assumed: Mapping[Node, Any]) -> dict[Node, Any]:
        lags = {node: self._actual.value(node) for node in self._nodes() if self._is_lag(node)}
        return {**lags, **assumed}

    def _as_labels(self, node: Node, value: Any) -> Categories:
        if isinstance(value, Categories):
            return value
        labels = as_categories(self._actual.value(node))
        return replace(labels, codes=labels.levels.get_indexer(pd.Index(value)))

    def _nodes(self) -> Iterator[Node]:
        variables = (*self._variables, *self._design.formula.offsets)
        return (node for variable in variables for node in walk(variable.node))

    def _is_lag(self, node: Node) -> bool:
        return isinstance(node, Apply) and self._actual.is_panel_operator(node)

    def _evaluator(self, assumed: Mapping[Node, Any]) -> Evaluator:
        evaluator = self._design.source.evaluator(copy.deepcopy(self._design.spec.state))
        evaluator.assume(assumed)
        return evaluator


def _is_call(node: Node, functions: set[str]) -> bool:
    return isinstance(node, Apply) and node.function in functions


def _coded(node: Node) -> Node:
    """What `factor(g)`, `i(g, x)` and the like make dummies of."""
    while isinstance(node, Apply) and node.function in _MAKE_DUMMIES:
        node = node.children[0]
    return node


def _unwrapped(node: Node) -> Node:
    is_wrapper = isinstance(node, Apply) and node.function in ("I", "as.numeric")
    return node.children[0] if isinstance(node, Apply) and is_wrapper else node


def _name(node: Node) -> str:
    """As typed, but with its own lag in place of a range, as in lag(x, 1:3)."""
    if isinstance(node, Name):
        return node.name
    text, start = node.span.text, node.span.start
    numbers = [part for part in walk(node) if isinstance(part, Literal)]
    for part in sorted(numbers, key=lambda part: -part.span.start):
        is_range = ":" in part.span.text or part.span.text.startswith("c(")
        if is_range and isinstance(part.value, float):
            text = f"{text[: part.span.start - start]}{part.value:g}{text[part.span.end - start :]}"
    return text
