"""The caller's table as a panel: its index, found when first needed, and its expressions."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import cloudpickle
import numpy as np
import pandas as pd

from panelform.design.evaluate import Evaluator
from panelform.design.find_index import WAY_OUT, IndexColumns, find_index, named_index
from panelform.design.spellings import effect_hint
from panelform.design.table import Table
from panelform.errors import DataError, FormulaError, check_choice
from panelform.formula import KEYWORDS, Formula
from panelform.formula.nodes import Node
from panelform.panel import Factor, Panel
from panelform.panel.periods import RULES, order_periods


class Context(dict[str, Any]):
    """The caller's functions and constants. Lambdas among them survive pickling."""

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickle_context, (cloudpickle.dumps(dict(self)),)


def _unpickle_context(payload: bytes) -> Context:
    return Context(cloudpickle.loads(payload))


class Source:
    """Every row of the data, before any is dropped. Its factors use -1 for a missing value."""

    def __init__(
        self,
        table: Table,
        formula: Formula | None = None,
        *,
        index: Any = None,
        usual_index: Sequence[str] = (),
        periods: str = "calendar",
        context: Mapping[str, Any] | None = None,
    ) -> None:
        check_choice("periods", periods, tuple(RULES))
        if context is not None and not isinstance(context, Mapping):
            raise FormulaError(f'context= takes a dict such as {{"f": f}}; received {context!r}.')
        self.table, self.periods, self.context = table, periods, Context(context or {})
        self.rule, self._formula, self._usual_index = RULES[periods], formula, usual_index
        self._fitted: Source | None = None  # for new data, the source of the fit
        if formula is not None:
            for part in (*formula.index, *(p for e in formula.effects for p in e.parts)):
                if part.name not in table:
                    hint = effect_hint(part.name)
                    raise part.span.error(table.no_such_column(part.name, KEYWORDS, hint))
        self._named_index = named = named_index(index, formula)
        for name in (named.unit, named.time) if named else ():
            if name is not None and name not in table:
                words = tuple(name.replace(",", " ").split())
                is_pair = len(words) == 2 and all(word in table for word in words)
                hint = f" Write index={words}." if is_pair else ""
                raise DataError(f"index=: {table.no_such_column(name, hint=hint)}")
        if named is not None:
            named.warn_if_swapped()

    @cached_property
    def index(self) -> IndexColumns:
        return self._named_index or find_index(self.table, self._formula, self._usual_index)

    @property
    def known_index(self) -> IndexColumns | None:
        """The index, or None where a fit can do without one."""
        try:
            return self.index
        except DataError:
            return None

    @property
    def likely_index(self) -> tuple[str, ...]:
        """Columns that may be the unit whatever they are called, known without a search."""
        named = self._named_index
        return (named.unit,) if named else (*self.table.levels, *self._usual_index)

    @property
    def unit(self) -> Factor:
        return self.table.factor(self.index.unit)

    @cached_property
    def time(self) -> Factor:
        """The periods: in time order if they have one, which only `panel` insists on."""
        time, declared = self._own_periods()
        try:
            return order_periods(time, declared).time
        except DataError:
            return time

    @cached_property
    def panel(self) -> Panel:
        time, steps, self._lags_per_step = self.rule.order(*self._periods())
        return Panel(self.unit, time, steps, self.rule.lags_by_row)

    def evaluator(self, state: dict[Node, dict] | None = None) -> Evaluator:
        return Evaluator(self.table, lambda: self._lag_panel, self.context, state or {})

    def on_new_data(self, frame: pd.DataFrame) -> Source:
        """The same index columns, calendar rule and context, on other rows."""
        source = Source(Table(frame), periods=self.periods, context=self.context)
        source._named_index, source._fitted = self.known_index, self
        return source

    @cached_property
    def _lag_panel(self) -> Panel:
        panel = self.panel
        if self._lags_per_step == 1:
            return panel
        return replace(panel, steps=panel.steps * self._lags_per_step)

    def _periods(self) -> tuple[Factor, pd.Index | None]:
        """The periods and their declared order.

        New data takes the fit's periods among its levels too, so that it steps along the same
        calendar: 1935, 1937 and 1939 stay two years apart.
        """
        time, declared = self._own_periods()
        if self._fitted is None:
            return time, declared
        known, known_order = self._fitted._periods()
        both = Factor.from_values(time.name, time.levels.append(known.levels))
        declared = known_order if declared is None else declared
        if declared is not None and both.levels.isin(declared).all():
            both = both.reordered(np.argsort(declared.get_indexer(both.levels)))
        else:
            declared = None
        return Factor(time.name, np.append(both.codes, -1)[time.codes], both.levels), declared

    def _own_periods(self) -> tuple[Factor, pd.Index | None]:
        if self.index.time is None:
            raise DataError(
                f"This needs the panel's periods. The unit is {self.index.unit!r}, but no column "
                f"is clearly the period. {WAY_OUT}"
            )
        dtype = self.table.column(self.index.time).dtype
        is_ordered = isinstance(dtype, pd.CategoricalDtype) and dtype.ordered
        return self.table.factor(self.index.time), dtype.categories if is_ordered else None
