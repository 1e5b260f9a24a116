"""Units and periods in time order: who is whose previous row."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from panelform.errors import DataError, counted, listing
from panelform.panel.calendar import RULES
from panelform.panel.factor import Factor

PERIOD_RULES = tuple(RULES)


@dataclass(frozen=True, eq=False)
class Panel:
    """Rows with one (unit, period) each.

    `time.levels` are in time order, and `steps[level]` is that period's place on the calendar,
    so a jump of more than one is a hole. With `by_row`, a lag takes the unit's previous row
    whatever lies between. One lag is `steps_per_lag` steps.
    """

    unit: Factor
    time: Factor
    steps: np.ndarray
    by_row: bool = False
    steps_per_lag: int = 1

    @property
    def position(self) -> np.ndarray:
        """Each row's place on the calendar."""
        return self.steps[self.time.codes]

    @property
    def is_balanced(self) -> bool:
        """Whether every unit has a row in every observed period."""
        return len(self.unit) == self.unit.n_levels * self.time.n_levels

    @cached_property
    def order(self) -> np.ndarray:
        """The rows sorted by unit, then period. Rows without either are left out."""
        unit, time = self.unit.codes, self.time.codes
        n_cells = self.unit.n_levels * self.time.n_levels
        rows = np.flatnonzero((unit >= 0) & (time >= 0))
        cell = unit * self.time.n_levels + time
        cell = cell[rows] if len(rows) < len(cell) else cell
        if n_cells <= 4 * len(rows):  # a dense grid sorts in linear time
            grid = np.full(n_cells, -1, dtype=np.intp)
            grid[cell] = rows
            order = grid[grid >= 0]
            repeats = len(order) < len(rows)
        else:
            ranking = np.argsort(cell)
            order, repeats = rows[ranking], bool((np.diff(cell[ranking]) == 0).any())
        if repeats:
            raise self._duplicates_error(cell)
        return order

    def checked(self) -> Panel:
        """This panel, once it is known that no (unit, period) repeats."""
        _ = self.order
        return self

    def take(self, rows: np.ndarray | slice) -> Panel:
        """The panel on some of the rows, on the same calendar."""
        time = self.time.take(rows)
        steps = self.steps[time.first(self.time.codes[rows])]
        return Panel(self.unit.take(rows), time, steps, self.by_row, self.steps_per_lag)

    def shifted_rows(self, lag: int = 1) -> np.ndarray:
        """For each row, the same unit's row `lag` periods earlier (later if negative), or -1."""
        order, lag = self.order, lag if self.by_row else lag * self.steps_per_lag
        source = np.full(len(self.unit), -1, dtype=np.intp)
        span = len(order) if self.by_row else int(self.steps.max(initial=0)) + 1
        if abs(lag) >= span or not len(order):
            return source
        position = np.arange(len(order)) if self.by_row else self.steps[self.time.codes[order]]
        unit = self.unit.codes[order]
        # Holes only bring the wanted row nearer, so it lies at most |lag| rows away.
        for distance in range(min(abs(lag), 1), min(abs(lag), self.time.n_levels) + 1):
            early, late = slice(0, len(order) - distance), slice(distance, None)
            match = (unit[late] == unit[early]) & (position[late] - position[early] == abs(lag))
            target, origin = (late, early) if lag > 0 else (early, late)
            source[order[target][match]] = order[origin][match]
        return source

    def shift(self, values: np.ndarray, lag: int = 1) -> np.ndarray:
        """Numbers lagged inside each unit (led, if `lag` is negative); NaN where no row is."""
        source = self.shifted_rows(lag)
        shifted = np.asarray(values, dtype=float)[source]
        shifted[source < 0] = np.nan
        return shifted

    def reaches_inside_unit(self, rows: np.ndarray, lag: int) -> np.ndarray:
        """For rows whose lag is missing: whether it fell in a hole, not past the unit's end."""
        if self.by_row or not len(rows):
            return np.zeros(len(rows), dtype=bool)
        inward = self.order[::-1] if lag > 0 else self.order
        end = np.zeros(self.unit.n_levels, dtype=np.intp)
        end[self.unit.codes[inward]] = self.time.codes[inward]  # the last write wins
        room = self.steps[self.time.codes[rows]] - self.steps[end[self.unit.codes[rows]]]
        return np.abs(room) >= float(abs(lag) * self.steps_per_lag)

    def _duplicates_error(self, cell: np.ndarray) -> DataError:
        cells, counts = np.unique(cell, return_counts=True)
        units, times = np.divmod(cells[counts > 1], self.time.n_levels)
        keys = map("({}, {})".format, self.unit.levels[units], self.time.levels[times])
        return DataError(
            f"This fit needs one row for each ({self.unit.name}, {self.time.name}), but the data "
            f"has duplicate rows for {counted(len(units), 'key')}: {listing(keys)}. Remove or "
            "aggregate them, or name the columns that identify a row with index=(unit, time)."
        )
