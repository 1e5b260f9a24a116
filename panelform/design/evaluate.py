"""Evaluate expressions on a table by walking their trees. Nothing is handed to `eval`."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from panelform.design.comparisons import ORDERINGS, coded_in_time, in_time
from panelform.design.find_index import wide_data_hint
from panelform.design.index_evidence import hints_at_time
from panelform.design.r_coding import as_variable, dates_as_numbers, holds_dates, in_rs_order
from panelform.design.spellings import function_hint, term_hint
from panelform.design.table import Table, as_values
from panelform.errors import PanelformError, did_you_mean
from panelform.formula.functions import FUNCTIONS, STATEFUL_FUNCTIONS, find_function
from panelform.formula.lag_ranges import PANEL_OPERATORS
from panelform.formula.nodes import Apply, Literal, Name, Node, walk
from panelform.formula.values import Basis, Categories, Refusal, as_column, as_whole
from panelform.panel import Panel

_BY_LABEL = ("factor", "as.factor", "C", "relevel", "i", "==", "!=", "%in%")
_MOST_KNOTS = 50  # a longer vector of another length than the data is a mistake
_KEEP_THE_KIND = ("factor", "as.factor", "lag", "lead")  # an ordered factor stays one


@dataclass(eq=False)
class Evaluator:
    """Values of expressions on every row. `state` keeps what `poly`, `scale` and such learn."""

    _table: Table
    panel: Callable[[], Panel]
    _context: Mapping[str, Any]
    state: dict[Node, dict]
    as_in_r: bool = False
    index_factors: tuple[str | None, ...] = ()  # the columns that plm makes factors
    _values: dict[Node, Any] = field(default_factory=dict)

    def check(self, tree: Node) -> None:
        """Refuse an unknown column or function before anything runs."""
        for node in walk(tree):
            if isinstance(node, Apply):
                self._function(node)
            elif isinstance(node, Name) and not self._knows(node.name):
                wide = wide_data_hint(self._table)
                if wide and node.name in (n.rstrip("0123456789_.") for n in self._table.names):
                    raise node.span.error(f"The data has no column {node.name!r}.{wide}")
                hint = term_hint(node.name, self._table.names)
                if f"{{{node.name}}}" in node.span.source:
                    hint = " To fill in a Python variable, put f before the formula's quotes."
                problem = self._table.no_such_column(node.name, list(self._context), hint)
                raise node.span.error(problem + wide)

    def assume(self, values: Mapping[Node, Any]) -> None:
        """Take these as the values of some expressions, in place of what the data gives."""
        self._values.update(values)

    def _knows(self, name: str) -> bool:
        return name in self._table or name in self._context

    def column(self, node: Node) -> Any:
        """The value of an expression that must have one entry a row."""
        self.check(node)
        value = self.value(node)
        if isinstance(value, str | int | float | tuple):
            raise node.span.error(f"{node.span.text} is a constant, but a column is needed here.")
        return value

    def variable(self, node: Node) -> Any:
        """The value of one of the terms' variables."""
        value = self.column(node)
        if not self.as_in_r:
            return value
        inner = node
        while isinstance(inner, Apply) and inner.function in _KEEP_THE_KIND:
            inner = inner.children[0]
        name = inner.name if isinstance(inner, Name) and inner.name in self._table else ""
        is_ordered = bool(name) and getattr(self._table.column(name).dtype, "ordered", False)
        is_index = name in self.index_factors
        if holds_dates(value) and not is_index:
            return dates_as_numbers(value, self.state.setdefault(node, {}))
        return as_variable(value, is_index, is_ordered)

    def value(self, node: Node) -> Any:
        if isinstance(node, Literal):
            return node.value
        if node not in self._values:
            value = self._lookup(node) if isinstance(node, Name) else self._call(node)
            self._values[node] = in_rs_order(value) if self.as_in_r else value
        return self._values[node]

    def _lookup(self, node: Name) -> Any:
        if node.name in self._table:
            return self._table.values(node.name)
        value = self._context[node.name]
        is_short = self.as_in_r and np.ndim(value) == 1 and len(value) <= _MOST_KNOTS
        if is_short or isinstance(value, list | tuple):  # three knots stay knots on three new rows
            learnt = self.state.setdefault(node, {"constants": len(value) != len(self._table)})
            if learnt["constants"]:
                return tuple(value)
        try:
            return self._from_outside(value, self._table.frame.index)
        except Refusal as refusal:
            raise node.span.error(f"context[{node.name!r}] {refusal}.") from None

    def _call(self, node: Apply) -> Any:
        function = self._function(node)
        arguments = [self.value(argument) for argument in node.arguments]
        if node.function in _BY_LABEL and node.function not in self._context:
            arguments[:2] = self._as_labels(node, arguments[:2])
        keywords = {name.replace(".", "_"): self.value(value) for name, value in node.keywords}
        label = f"{node.function}()" if node.function[0].isalpha() else repr(node.function)
        try:
            with np.errstate(all="ignore"):  # the row mask counts undefined values
                if node.function in ORDERINGS:
                    arguments = self._as_times(node, arguments)
                value = function(*arguments, **keywords)
        except Refusal as refusal:
            raise node.span.error(f"{label} {str(refusal).rstrip('.')}.") from None
        except PanelformError:
            raise
        except (TypeError, ValueError) as error:
            parameters = inspect.signature(function).parameters.values()
            usage = ", ".join(p.name for p in parameters if p.kind is p.POSITIONAL_OR_KEYWORD)
            raise node.span.error(
                f"{label} cannot take these arguments{f'; it takes ({usage})' if usage else ''}."
            ) from error
        return float(value) if isinstance(value, np.ndarray) and not value.ndim else value

    def _as_labels(self, node: Apply, values: list[Any]) -> list[Any]:
        """Large whole numbers as labels, where only their equality matters."""
        n_compared = 2 if node.function in ("==", "!=") else 1
        for place, argument in enumerate(node.arguments[:n_compared]):
            name = argument.name if isinstance(argument, Name) else ""
            if name in self._table and self._table.has_large_integers(name):
                groups = self._table.factor(name)
                values[place] = Categories(groups.codes, groups.levels, declared=False)
        return values

    def _as_times(self, node: Apply, values: list[Any]) -> list[Any]:
        """The two sides of < or > as ranks in time, where they are periods."""
        for place, argument in enumerate(node.arguments):
            name, other = argument.name if isinstance(argument, Name) else "", values[1 - place]
            is_period = (
                name in self._table and hints_at_time(name) and isinstance(other, int | float)
            )
            if is_period and (ranks := coded_in_time(self._table.factor(name), other)):
                return list(ranks[::-1] if place else ranks)
        return list(in_time(*values))

    def _function(self, node: Apply) -> Callable[..., Any]:
        name = node.function
        if callable(self._context.get(name)):
            return partial(self._call_outside, self._context[name])
        if name in PANEL_OPERATORS:
            return partial(self._shift, node)
        if name in STATEFUL_FUNCTIONS and "state" not in dict(node.keywords):
            return partial(STATEFUL_FUNCTIONS[name], state=self.state.setdefault(node, {}))
        if (function := find_function(name)) is not None:
            return function
        known = [*FUNCTIONS, *STATEFUL_FUNCTIONS, *PANEL_OPERATORS, *self._context]
        hint = function_hint(name, self._table.names) or did_you_mean(name, known)
        raise replace(node.span, end=node.span.start + len(name)).error(
            f"A formula cannot call {name!r}.{hint} Pass a function of your own as "
            'context={"f": f}.'
        )

    # Panel operators

    def _shift(self, node: Apply, /, x: Any, k: Any = 1, lag: Any = None) -> Any:
        origins = self.panel().shifted_rows(self.lag(node))
        lost = origins < 0
        if node.function != "diff" and isinstance(x, Categories):
            return replace(x, codes=np.where(lost, -1, x.codes[origins]))
        values = x.values if isinstance(x, Basis) else as_column(x)
        shifted = values[origins]
        shifted[lost] = np.nan
        result = values - shifted if node.function == "diff" else shifted
        return Basis(result) if isinstance(x, Basis) else result

    def lag(self, node: Apply) -> int:
        if not node.arguments or len(node.children) > 2:
            raise Refusal("takes a column and a number of periods")
        lag = as_whole(self.value(node.children[1]), "the lag") if node.children[1:] else 1
        return -lag if node.function == "lead" else lag

    def is_panel_operator(self, node: Apply) -> bool:
        return node.function in PANEL_OPERATORS and not callable(self._context.get(node.function))

    # The caller's own functions and values

    def outside_arguments(self, node: Apply) -> list[Any]:
        """What the caller's function receives, the named arguments last."""
        return [_for_outside(self.value(child)) for child in node.children]

    def looks_across_rows(self, node: Apply) -> bool:
        """Whether the caller's function gives some rows other values when they stand alone."""
        names, n_plain = [name.replace(".", "_") for name, _ in node.keywords], len(node.arguments)

        def on(rows: slice) -> pd.DataFrame:
            given = [
                _restarted(a[rows]) if hasattr(a, "shape") else a
                for a in self.outside_arguments(node)
            ]
            named = dict(zip(names, given[n_plain:], strict=True))
            return pd.DataFrame(np.asarray(self._context[node.function](*given[:n_plain], **named)))

        some = slice(len(self._table) // 3, None, 2)
        try:
            with np.errstate(all="ignore"):
                pd.testing.assert_frame_equal(
                    _restarted(on(slice(None))[some]), on(some), check_dtype=False, rtol=1e-9
                )
        except Exception:  # it differs, or cannot be computed on a part
            return True
        return False

    def _call_outside(self, function: Callable[..., Any], /, *arguments: Any, **named: Any) -> Any:
        given = [_for_outside(argument) for argument in arguments]
        try:
            value = function(*given, **{key: _for_outside(item) for key, item in named.items()})
        except Exception as error:
            raise Refusal(f"failed with {type(error).__name__}: {error}") from error
        return self._from_outside(value, pd.RangeIndex(len(self._table)))

    def _from_outside(self, value: Any, labels: pd.Index) -> Any:
        """A pandas value that carries `labels` in another order is lined up by them."""
        value = value.item() if isinstance(value, np.generic) else value
        if isinstance(value, str | int | float):
            return value
        if not isinstance(value, list | tuple) and not hasattr(value, "shape"):
            raise Refusal(f"must give numbers or labels, but gave a {type(value).__name__}")
        shape = np.shape(value)
        if isinstance(value, list | tuple) and len(value) != len(self._table):
            return tuple(value)  # constants, such as knots
        if len(shape) not in (1, 2) or shape[0] != len(self._table):
            raise Refusal(
                f"must give one value for each of {len(self._table):,} rows, not {shape}. "
                "Constants, such as knots, go in a list"
            )
        is_labelled = isinstance(value, pd.Series | pd.DataFrame) and value.index.is_unique
        if is_labelled and not self.as_in_r:  # R lines vectors up by place
            if value.index.nlevels > labels.nlevels:  # as from groupby(...).rolling(...)
                raise Refusal(
                    "has more levels of labels than the rows. Remove some with droplevel()"
                )
            value = value.reindex(labels) if value.index.isin(labels).all() else value
        if len(shape) == 2:
            return Basis(np.asarray(value, dtype=float))
        return as_values(value, "value")


def _restarted(values: Any) -> Any:
    return values if isinstance(values, np.ndarray) else values.reset_index(drop=True)


def _for_outside(value: Any) -> Any:
    """Copies, so that the caller's function cannot change the data."""
    if isinstance(value, Categories):
        labels = pd.Series(pd.Categorical.from_codes(value.codes, value.levels))
        return labels if value.declared else pd.Series(np.asarray(labels))
    if isinstance(value, Basis):
        return value.values.copy()
    if isinstance(value, float) and value.is_integer():
        return int(value)
    return pd.Series(value, copy=True) if isinstance(value, np.ndarray) else value
