"""Names, calls and control flow of an R expression, in many groups at once.

A function applied to each item, or a branch of `if`, is evaluated once, with the items as groups.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from panelform.compat.r.expressions import date_spans, factors, patterns
from panelform.compat.r.expressions.calling import called
from panelform.compat.r.expressions.grouped import (
    EachGroup,
    Grouped,
    Nested,
    TooLong,
    check_length,
    flat,
    in_groups,
    longest_of,
    matrix_of,
    stacked,
)
from panelform.compat.r.expressions.library import FUNCTIONS
from panelform.compat.r.expressions.signatures import Applied, Formal, Ignored, Known, Passed
from panelform.compat.r.expressions.vectors import KEEP_TEXT, as_logical, as_text, is_true, kind
from panelform.errors import DataError, FormulaError
from panelform.formula.values import Refusal
from panelform.rtext.tree import Call, Literal, Name, Node, Operation

Given = list[tuple[str | None, Node]]
_TWO_SIDED = ("case_when", "case_match")
# To these it is all one whether a factor has its group's levels, or those of all groups.
_BY_LABEL = {"==", "!=", "%in%", "is.na", "as.character", "paste", "paste0", "lag", "lead", "["}
_BY_LABEL |= {"first", "last", "n_distinct", "length", "unique", "I", *factors.RELEVELLING}
# What numpy and pandas raise for values of a kind that a function does not take.
_MISFITS = (
    TypeError,
    ValueError,
    LookupError,
    AttributeError,
    ArithmeticError,
    NotImplementedError,
)
_DROP_NAMES = ("as.", "paste", "unname", "sprintf", "str_", "%in%")


def arguments_of(node: Call | Operation) -> tuple[str, Given]:
    """The function and its arguments, with each `test ~ value` of case_when() as two."""
    if isinstance(node, Operation):
        return node.operator, [(None, operand) for operand in node.operands]
    if node.bracket != "(":
        places = [(key, x or Name("TRUE")) for key, x in node.arguments if key != "drop"]
        return node.bracket, [(None, node.function), *places]
    given: Given = []
    for key, value in node.arguments:
        if node.name in _TWO_SIDED and isinstance(value, Operation) and value.operator == "~":
            given += [(None, side) for side in value.operands]
        elif value is not None:
            given.append((key, value))
    return node.name.strip("`"), given


def _as_codes(node: Node) -> Node | None:
    """The codes of factor(x), in a form that needs no factor for each group."""
    if not (isinstance(node, Call) and [key for key, _ in node.arguments] == [None]):
        return None
    if node.name not in ("factor", "as.factor"):
        return None
    keeps_levels = Name("TRUE" if node.name == "as.factor" else "FALSE")
    return Call(Name("factor_codes"), (*node.arguments, (None, keeps_levels)))


@lru_cache(maxsize=1024, typed=True)
def _literal(value: Any) -> Grouped:
    return Grouped.shared([value])


@dataclass
class Environment:
    """`find` gives the value of any name that is not among the `variables`."""

    find: Callable[[str], Any]
    n_groups: int
    chosen: Callable[[Node], list[str]]  # the columns that a selection means
    variables: dict[str, Any] = field(default_factory=dict)
    is_ours: bool = False  # inside a function defined here, whose errors are its caller's
    can_split: bool = False  # whether a caller will try again with fewer groups

    def lookup(self, name: str) -> Any:
        if name not in self.variables:
            self.variables[name] = self.find(name)
        return self.variables[name]

    def within(self, origins: np.ndarray) -> Environment:
        """For some of the groups, which may repeat."""

        def find(name: str) -> Any:
            value = self.lookup(name)
            if isinstance(value, Closure):
                return replace(value, environment=value.environment.within(origins))
            return value if callable(value) or len(value.sizes) == 1 else value.of_groups(origins)

        return replace(self, find=find, n_groups=len(origins), variables={})

    def value(self, node: Node) -> Any:
        if isinstance(node, Literal):
            is_long = node.text.isdecimal() and 2**53 <= float(node.value) < 2**63
            return _literal(int(node.text) if is_long else node.value)
        if isinstance(node, Name):
            return self.lookup(node.name)
        node = date_spans.with_months_added(node)
        name, given = arguments_of(node)
        if name not in FORMS and name not in FUNCTIONS:
            raise FormulaError(f"{name}() is not among the R functions known here.")
        try:
            try:
                return FORMS[name](self, node, given) if name in FORMS else self._call(name, given)
            except EachGroup:
                alone = (self.within(np.array([k])) for k in range(self.n_groups))
                return stacked([environment.value(node) for environment in alone])
        except (DataError, FormulaError):
            raise
        except Refusal as refusal:
            if self.is_ours or (isinstance(refusal, TooLong) and self.can_split):
                raise
            raise DataError(f"In {node}, {name} {refusal}.") from None
        except _MISFITS as error:
            raise DataError(f"In {node}, {name} cannot take these arguments ({error}).") from None

    def _call(self, name: str, given: Given) -> Any:
        is_number = name in ("as.numeric", "as.integer") and len(given) == 1
        if is_number and self.n_groups > 1 and (codes := _as_codes(given[0][1])):
            return self.value(codes)
        known = FUNCTIONS[name]
        formals = known.matched([key for key, _ in given])
        values = [
            self._argument(name, formal, node)
            for formal, (_, node) in zip(formals, given, strict=True)
        ]
        vectors = [x for x in values if isinstance(x, Grouped)]
        if name not in _BY_LABEL and any(x.has_own_levels and len(x.sizes) > 1 for x in vectors):
            raise EachGroup
        if name in patterns.BY_LETTERS and any(x.is_period for x in vectors):
            raise Refusal(f"needs text, but received periods; {KEEP_TEXT}")
        if isinstance(known.function, str):
            return self._defined(known, dict(zip((x.name for x in formals), values, strict=True)))
        keys = [key for key, _ in given]
        if name in factors.RELEVELLING and factors.differ_by_group(values[0]):
            values[0] = values[0] if name == "recode_factor" else factors.as_factors(values[0])
            return factors.levels_by_group(called(known, keys, values, self.n_groups))
        found = called(known, keys, values, self.n_groups)
        drops_names = isinstance(found, Grouped) and name.startswith(_DROP_NAMES)
        return replace(found, names=None) if drops_names else found

    def _argument(self, name: str, formal: Formal, node: Node) -> Any:
        if formal.takes is Ignored:
            return _literal(None)
        if formal.takes is Passed:
            raise Refusal("takes a function with its other arguments written in")
        if formal.takes is Applied and isinstance(node, Name) and node.name in FUNCTIONS:
            return Closure(self, ("x",), Call(node, ((None, Name("x")),)))
        if (name, formal.name) == ("replace", "x") and isinstance(node, Name):
            try:
                return self.value(node)
            except DataError:  # d$new[condition] <- 1 makes the column
                return _literal(None).recycled(self.lookup(".N").values.to_numpy(int))
        return self.value(node)

    def _defined(self, known: Known, given: dict[str, Any]) -> Any:
        defaults = dict(known.definition.arguments[:-1])

        def find(name: str) -> Any:
            default = defaults.get(name)
            if default is not None:
                return inner.value(default)
            return self.lookup(name)

        inner = replace(self, find=find, variables=given, is_ours=True)
        return inner.value(known.definition.values[-1])


@dataclass(frozen=True)
class Closure:
    environment: Environment
    parameters: tuple[str, ...]
    body: Node

    @property
    def n_groups(self) -> int:
        return self.environment.n_groups

    def __call__(self, origins: np.ndarray, *values: Grouped) -> Grouped:
        if not len(origins):
            return Grouped.singles([])
        inner = replace(self.environment.within(origins), can_split=True)
        inner.variables = dict(zip(self.parameters, values, strict=False))
        try:
            return in_groups(flat(inner.value(self.body)), len(origins))
        except TooLong:
            if len(origins) == 1:
                raise
        halves = np.array_split(np.arange(len(origins)), 2)
        parts = [self(origins[k], *(x.of_groups(k) for x in values)) for k in halves]
        check_length(sum(len(x.values) for x in parts))
        return stacked(parts)


# Forms, which decide themselves what to evaluate


def _branches(environment: Environment, choices: np.ndarray, nodes: Sequence[Node]) -> Any:
    """In each group the value of the node of that number."""
    used = np.unique(choices)
    if len(used) == 1:
        return environment.value(nodes[used[0]])
    members = [np.flatnonzero(choices == k) for k in used]
    parts = [
        in_groups(environment.within(rows).value(nodes[k]), len(rows))
        for k, rows in zip(used, members, strict=True)
    ]
    return stacked(parts).of_groups(np.argsort(np.concatenate(members)))


def _first(environment: Environment, node: Node) -> pd.Series:
    """Before version 4.2, R looked at the first value of a longer condition."""
    value = flat(environment.value(node))
    return value.recycled(np.ones_like(value.sizes)).values


def _if(environment: Environment, node: Any, given: Given) -> Any:
    test, *branches = (x for _, x in [*given, (None, Name("NULL"))])
    holds = as_logical(_first(environment, test))
    if holds.hasnans:
        raise Refusal("needs TRUE or FALSE, but the condition is missing")
    return _branches(environment, (~is_true(holds)).astype(int), branches)


def _both(environment: Environment, node: Any, given: Given) -> Any:
    """&& and ||, which look no further than they must."""
    (_, first), (_, second) = given
    left, decides = as_logical(_first(environment, first)), node.operator == "||"
    is_open = ~is_true(left == decides)
    ends: list[Node] = [Name("NA"), Call(Name("["), ((None, second), (None, Literal(1.0, "1"))))]
    right = as_logical(flat(_branches(environment, is_open.astype(int), ends)).values)
    sides = [Grouped.singles(left), Grouped.singles(right)]
    left, right = (x.recycled(longest_of(sides)).values for x in sides)
    return Grouped.singles(left | right if decides else left & right)


def _switch(environment: Environment, node: Call, given: Given) -> Any:
    keys, options = zip(*node.arguments[1:], (None, Name("NULL")), strict=True)
    chosen = _first(environment, given[0][1])
    if kind(chosen) == "text":
        places = {key: k for k, key in reversed(list(enumerate(keys)))}
        choices = np.array([places.get(x, places[None]) for x in as_text(chosen).fillna("NA")])
    else:
        numbers = chosen.cat.codes if kind(chosen) == "factor" else chosen.astype(float) - 1
        choices = np.where(numbers.between(0, len(keys) - 1), numbers, len(keys) - 1).astype(int)
    ends = [next(x for x in options[k:] if x) for k in range(len(options))]  # a = , b = 1
    return _branches(environment, choices, ends)


def _block(environment: Environment, node: Any, given: Given) -> Any:
    """Its variables are its own."""
    inner = replace(environment, find=environment.lookup, variables={})
    value = None
    for _, step in given or [(None, Name("NULL"))]:
        if not (isinstance(step, Operation) and step.operator == "<-"):
            value = inner.value(step)
        elif isinstance(target := step.operands[0], Name):
            value = inner.variables[target.name] = inner.value(step.operands[1])
        else:
            raise Refusal("assigns only to a name")
    return value


def _function(environment: Environment, node: Call, given: Given) -> Closure:
    return Closure(environment, tuple(str(key) for key, _ in node.arguments[:-1]), node.values[-1])


def _member(environment: Environment, node: Any, given: Given) -> Any:
    (_, whole), (_, member) = given
    if not (isinstance(whole, Name) and isinstance(member, Name)):
        raise Refusal("takes a part only of .env, .data or a frame in the context")
    prefix = {".data": "", ".env": ".env$"}.get(whole.name, f".env${whole.name}$")
    return environment.lookup(prefix + member.name)


def _across(environment: Environment, node: Any, given: Given) -> Nested:
    """across(columns) and across(columns, expression in .x), as a matrix."""
    selection, body, *_ = [*(x for _, x in given), Name(".x")]
    columns = []
    for name in environment.chosen(selection):
        inner = replace(environment, find=environment.lookup, variables={})
        inner.variables = {".x": environment.lookup(name), ".column": _literal(name)}
        column = flat(inner.value(body))
        columns.append(replace(column, names=_literal(name).recycled(column.sizes).values))
    if not columns:
        sizes = environment.lookup(".N").values.to_numpy(int)
        return Nested(Grouped(pd.Series([], dtype=float), np.zeros(sizes.sum(), int)), sizes, True)
    return matrix_of(columns)


def _get(environment: Environment, node: Any, given: Given) -> Any:
    name = flat(environment.value(given[0][1])).constant()
    if not isinstance(name, str):
        raise Refusal("takes the name of one column")
    return environment.lookup(name)


def _value_labels(environment: Environment, node: Any, given: Given) -> Any:
    column = flat(environment.value(given[0][1]))
    return Grouped.shared(list(column.labels), list(column.labels.values()) or None)


def _do_call(environment: Environment, node: Any, given: Given) -> Any:
    """A function from the context, which takes one group at a time."""
    function, *values = (environment.value(x) for _, x in given)
    if not callable(function):
        raise Refusal("takes a function from the context")
    return function(*(flat(x).whole() for x in values))


FORMS: dict[str, Callable[[Environment, Any, Given], Any]] = {
    "(": lambda environment, node, given: environment.value(given[0][1]),
    "{": _block,
    "if": _if,
    **dict.fromkeys(["&&", "||"], _both),
    "switch": _switch,
    "function": _function,
    "$": _member,
    "across": _across,
    "do.call": _do_call,
    "get": _get,
    "value_labels": _value_labels,
}
