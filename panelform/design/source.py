"""The caller's table as a panel: its index, found when first needed, and its expressions."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import cloudpickle
import numpy as np
import pandas as pd

from panelform.design.evaluate import Evaluator
from panelform.design.find_index import WAY_OUT, IndexColumns, find_index, named_index
from panelform.design.index_evidence import join_periods
from panelform.design.spellings import effect_hint
from panelform.design.table import Table
from panelform.design.time_order import checked_as_named, in_time_order, only_period
from panelform.errors import DataError, FormulaError, check_choice, warn
from panelform.formula import KEYWORDS, Formula
from panelform.formula.lag_ranges import PANEL_OPERATORS
from panelform.formula.nodes import Apply, Node, walk
from panelform.panel import Calendar, Factor, Panel
from panelform.panel.calendar import RULES, Evidence
from panelform.panel.periods import order_periods, read_labels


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
        coding: str | None = None,
    ) -> None:
        check_choice("periods", periods, tuple(RULES))
        if context is not None and not isinstance(context, Mapping):
            raise FormulaError(f'context= takes a dict such as {{"f": f}}; received {context!r}.')
        self.table, self.periods, self.context = table, periods, Context(context or {})
        self.rule, self._formula, self._usual_index = RULES[periods], formula, usual_index
        self.coding = coding
        self._fitted: Source | None = None  # for new data, the source of the fit
        self.notes: list[str] = []  # on the index and the calendar, as they are worked out
        self.subset: np.ndarray | None = None  # the rows that `subset=` keeps
        if formula is not None:
            for part in (*formula.index, *(p for e in formula.effects for p in e.parts)):
                if part.name not in table:
                    hint = effect_hint(part.name)
                    raise part.span.error(table.no_such_column(part.name, KEYWORDS, hint))
        self._named_index = named = named_index(index, formula)
        for name in (named.unit, named.time) if named else ():
            if name is not None and name not in table and not join_periods(table, name):
                words = tuple(name.replace(",", " ").split())
                is_pair = len(words) == 2 and all(word in table for word in words)
                hint = f" Write index={words}." if is_pair else ""
                raise DataError(f"index=: {table.no_such_column(name, hint=hint)}")
        if named is not None:
            named.warn_if_swapped()

    @cached_property
    def index(self) -> IndexColumns:
        """The unit and the period. A formula with lags has those that its lags step along."""
        return self._first_index if self._shortest_lag is None else self.ordered_index

    @cached_property
    def _first_index(self) -> IndexColumns:
        return self._named_index or find_index(self.table, self._formula, self._usual_index)

    @cached_property
    def ordered_index(self) -> IndexColumns:
        """The index for time order: (id, year), say, under `| industry + year`."""
        if self._fitted is not None:
            return self._fitted.ordered_index
        if self._named_index is not None and self._named_index.time is not None:
            return checked_as_named(self.table, self._named_index)
        first = None
        with suppress(DataError):
            first = self._first_index
        effects = [effect.columns for effect in self._formula.effects] if self._formula else []
        found = in_time_order(self.table, first, effects, self._usual_index)
        if found is None or (self._named_index and found.unit != self._named_index.unit):
            return self._first_index
        return found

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
        if self.known_index is None:  # the unit is needed, so weaker evidence counts too
            self.index = self.ordered_index
        return self.table.factor(self.index.unit)

    @cached_property
    def time(self) -> Factor:
        """The periods: in time order if they have one, which only `calendar` insists on."""
        unit = self.unit.name
        if self.index.time is None:
            ordered = self.ordered_index
            self.index = ordered if ordered.unit == unit else self.index
        time, declared = self._periods(self.index)
        try:
            return order_periods(time, declared, codes=self.rule.reads_codes).time
        except DataError:
            return time

    @cached_property
    def calendar(self) -> Calendar:
        """The periods with their steps. It needs no unit, and cells may repeat."""
        try:
            index = self.ordered_index
        except DataError:
            if (name := only_period(self.table, self._usual_index)) is None:
                raise
            return self._calendar_of(*self.table.periods(name), None)
        time, declared = self._periods(index)
        if self._fitted is not None:
            return self._fitted.calendar.on(time, declared)
        self.note_time_order()
        return self._calendar_of(time, declared, self.table.factor(index.unit))

    @cached_property
    def panel(self) -> Panel:
        """The calendar with the units of `ordered_index`."""
        unit, calendar = self.table.factor(self.ordered_index.unit), self.calendar
        by_row = self.rule.lags_by_row
        return Panel(unit, calendar.time, calendar.steps, by_row, calendar.steps_per_lag)

    def focus_on(self, subset: np.ndarray) -> None:
        """Rows outside `subset` lend their lags, unless they break the index or the calendar."""
        self.subset = subset

    def note(self, note: str = "", warning: str = "") -> None:
        """Record each once."""
        if note and note not in self.notes:
            self.notes.append(note)
        if warning and warning not in self.notes:
            self.notes.append(warn(warning))

    def note_time_order(self) -> None:
        """Record how the index for time order was read. Its first use reports any fault."""
        with suppress(DataError):
            self.note(self.ordered_index.note, self.ordered_index.warning)

    @property
    def has_lags(self) -> bool:
        """Whether a lag, a lead or a difference has been evaluated."""
        return "_lag_panel" in vars(self)

    def lost_lags(self) -> str:
        """The calendar's warning of many holes, if the formula's lags have stepped along it."""
        return self.calendar.lost_lags if self.has_lags else ""

    def evaluator(self, state: dict[Node, dict] | None = None) -> Evaluator:
        index = self.known_index if self.coding == "plm" else None
        return Evaluator(
            self.table,
            lambda: self._lag_panel,
            self.context,
            state or {},
            as_in_r=self.coding is not None,
            index_factors=(index.unit, index.time) if index else (),
        )

    def on_new_data(self, frame: pd.DataFrame) -> Source:
        """The same index columns, calendar and context, on other rows."""
        source = Source(
            Table(frame), periods=self.periods, context=self.context, coding=self.coding
        )
        source._named_index, source._fitted = self.known_index, self
        return source

    def _calendar_of(
        self, time: Factor, declared: pd.Index | None, unit: Factor | None
    ) -> Calendar:
        effects = self._formula.effects if self._formula else ()
        evidence = Evidence(unit, self._shortest_lag, any(e.name == time.name for e in effects))
        try:
            calendar = self.rule.calendar(time, declared, evidence)
        except DataError:
            if self.subset is None:
                raise
            calendar = self.rule.calendar(_like_those_in(time, self.subset), declared, evidence)
        self.note(calendar.reading, calendar.periods.warning)
        if evidence.is_absorbed and calendar.time.n_levels < calendar.periods.time.n_levels:
            self.note(
                f"As an effect, {time.name!r} keeps a level for each of its {time.n_levels:,} "
                f"dates, not for each of the {calendar.time.n_levels:,} periods. For one effect a "
                "period, absorb a column that names the period, such as the fiscal year."
            )
        return calendar

    @cached_property
    def _lag_panel(self) -> Panel:
        panel, per_step = self.panel, self.calendar.lags_per_step
        if per_step > 1:  # one lag is one of the periods' own numbers
            steps = panel.steps * (per_step // panel.steps_per_lag)
            panel = Panel(panel.unit, panel.time, steps)
        if self.subset is not None:
            try:
                panel.checked()
            except DataError:  # several series in one table, of which the subset picks one
                codes = np.where(self.subset, panel.unit.codes, -1)
                return replace(panel, unit=Factor(panel.unit.name, codes, panel.unit.levels))
        return panel

    @cached_property
    def _shortest_lag(self) -> int | None:
        """Of the formula's lags, leads and differences; None if it has none."""
        formula = self._formula
        if formula is None:
            return None
        lags = [1] if formula.keyword == "fd" or formula.gmm_instruments else []
        for node in (node for variable in formula.variables for node in walk(variable.node)):
            if isinstance(node, Apply) and node.function in PANEL_OPERATORS:
                given = getattr(node.children[-1], "value", 1) if node.children else 1
                lags.append(abs(int(given)) if isinstance(given, float) and given % 1 == 0 else 1)
        return min(filter(None, lags), default=1) if lags else None

    def _periods(self, index: IndexColumns) -> tuple[Factor, pd.Index | None]:
        if index.time is None:
            raise DataError(
                f"This needs the panel's periods. The unit is {index.unit!r}, but no column "
                f"is clearly the period. {WAY_OUT}"
            )
        if self._fitted is not None and index.time not in self.table:
            join_periods(self.table, index.time)
        return self.table.periods(index.time)


def _like_those_in(time: Factor, rows: np.ndarray) -> Factor:
    """The periods that are spelt as those of `rows` are: 1990 beside 1991, but not 1990-Q1."""
    shapes = pd.Index([re.sub(r"\d+", "0", str(level)) for level in time.levels])
    used = np.isin(np.arange(time.n_levels), time.codes[rows])
    alike = time.reordered(np.flatnonzero(shapes.isin(shapes[used])))
    return alike if read_labels(alike.levels) else time.reordered(np.flatnonzero(used))
