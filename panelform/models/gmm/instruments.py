"""The instrument matrix, kept sparse: a period's lags are zero in every other period."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from panelform.errors import ModelError
from panelform.formula import GmmInstrument
from panelform.inference.triangular import RANK_TOLERANCE, column_norms, independent_columns
from panelform.limits import check_memory
from panelform.models.gmm.equations import Equations
from panelform.models.gmm.estimate import first_step_triangle
from panelform.panel import Factor, Panel

FEWER = "Limit the lags, as in gmm(y, 2:4), or collapse them: gmm(y, 2:99, collapse=TRUE)."
_MOST_INSTRUMENTS = 5000  # the weighting matrix is dense


class Columns(NamedTuple):
    """Some instruments. `scale` is their size before any transform."""

    values: sparse.csc_array
    scale: np.ndarray
    source: str  # what the user typed; empty for our own dummies
    extra_in_system: bool = False  # whether they rest on Blundell and Bond's assumption


class Instruments:
    """Every set of columns, side by side in `z`. The other arrays have an entry for each column."""

    def __init__(self, sets: list[Columns], equations: Equations, time: Factor) -> None:
        widths = [len(columns.scale) for columns in sets]
        check_width(sum(widths))
        scale = np.concatenate([columns.scale for columns in sets])
        self.sources = np.repeat([columns.source for columns in sets], widths)
        self.extra_in_system = np.repeat([columns.extra_in_system for columns in sets], widths)
        # Emptying `sets` frees their copy of the entries before the next is made.
        self.z = sparse.hstack([sets.pop(0).values for _ in widths], format="csc").tocsr()
        self.upper = first_step_triangle(self.z, equations.operator, time)
        self.independent = independent_columns(self.upper, scale)
        self.has_values = column_norms(self.upper) > RANK_TOLERANCE * scale


@dataclass(frozen=True, eq=False)
class History:
    """A variable by unit and period, on every row of the data. `steps` is its calendar."""

    grid: np.ndarray
    steps: np.ndarray

    def at(self, units: np.ndarray, dates: np.ndarray) -> np.ndarray:
        """NaN where the unit has no value."""
        period = np.minimum(np.searchsorted(self.steps, dates), len(self.steps) - 1)
        return np.where(self.steps[period] == dates, self.grid[units, period], np.nan)


@dataclass(frozen=True, eq=False)
class LaggedInstruments:
    """The columns of one `gmm()` term. `units` holds each equation's row of the history."""

    term: GmmInstrument
    history: History
    equations: Equations
    units: np.ndarray

    def for_transformed(self) -> Columns:
        """Lagged levels (Holtz-Eakin, Newey and Rosen 1988; Arellano and Bond 1991)."""
        rows, units, dates = self._by_date(self.equations.transformed)
        lags = [lag for lag in self.term.lags if -self.history.steps[-1] <= lag <= dates[-1]]

        def block(lag: int) -> tuple[np.ndarray, np.ndarray]:
            wanted = self.lagged_dates(dates, lag)
            reached = slice(np.searchsorted(wanted, 0), None)  # no step is negative
            return rows[reached], self.history.at(units[reached], wanted[reached])

        return self._columns(map(block, lags))

    def for_levels(self) -> Columns:
        """The latest valid difference; older ones add no moment (Blundell and Bond 1998)."""
        rows, units, dates = self._by_date(self.equations.levels)
        dates = dates - self.lag_in_levels()
        change = self.history.at(units, dates) - self.history.at(units, dates - 1)
        return self._columns([(rows, change)])._replace(extra_in_system=True)

    def size(self) -> tuple[int, int]:
        """At most how many columns it has for the transformed equations, and how many entries."""
        part, lags = self.equations.transformed, np.array(self.term.lags)
        dates, steps = self.equations.dates[part], self.history.steps
        first = steps[np.isfinite(self.history.grid).argmax(axis=1)][self.units[part]]
        n_lags = np.searchsorted(lags, dates - first, side="right")
        most = np.zeros(dates.max() + 1, dtype=int)
        np.maximum.at(most, dates, n_lags)
        return int(most.max() if self.term.collapse else most.sum()), int(n_lags.sum())

    def lag_in_levels(self) -> int:
        return max(self.term.lags[0] - 1, 0)

    def lagged_dates(self, dates: np.ndarray, lag: int) -> np.ndarray:
        return dates - lag

    def _by_date(self, part: slice) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The equations of `part` in order of date, with their units and dates."""
        rows = np.argsort(self.equations.dates[part], kind="stable").astype(np.int32) + part.start
        return rows, self.units[rows], self.equations.dates[rows]

    def _columns(self, blocks: Iterable[tuple[np.ndarray, np.ndarray]]) -> Columns:
        """Each block of equations and values becomes a column, or one for each date.

        Missing values count as zero.
        """
        rows, values, counts = [np.empty(0, np.int32)], [np.empty(0)], [0]
        for equations, block in blocks:
            found = np.isfinite(block) & (block != 0)
            rows.append(equations[found])
            values.append(block[found])
            sizes = (
                [found.sum()] if self.term.collapse else np.bincount(self.equations.dates[rows[-1]])
            )
            counts += [size for size in sizes if size]
            check_width(len(counts) - 1)
        entries, starts = np.concatenate(values), np.cumsum(counts, dtype=np.int32)
        shape = len(self.units), len(counts) - 1
        matrix = sparse.csc_array((entries, np.concatenate(rows), starts), shape=shape)
        scale = np.array([np.linalg.norm(entries[a:b]) for a, b in pairwise(starts)])
        return Columns(matrix, scale, self.term.span.text)


def plain_instruments(
    levels: np.ndarray, equations: Equations, part: slice, source: str
) -> Columns:
    """Columns that instrument one `part` of the equations, transformed as those are."""
    values = np.zeros((len(equations.rows), levels.shape[1]))
    values[part] = np.nan_to_num(equations.operator[part] @ levels)
    return Columns(sparse.csc_array(values), column_norms(np.nan_to_num(levels)), source)


def differenced_instruments(
    levels: np.ndarray, equations: Equations, panel: Panel, source: str
) -> Columns:
    """For forward deviations: the difference that the same date has under first differences.

    A lag's own forward deviation would hold later values, and with them the equation's errors.
    """
    values, part = np.zeros((len(equations.rows), 1)), equations.transformed
    values[part] = np.nan_to_num(panel.shift(levels, -1) - levels)[equations.rows[part]]
    return Columns(sparse.csc_array(values), column_norms(levels), source)


def check_size(lagged: list[LaggedInstruments], n_units: int, n_cells: int) -> None:
    """Refuse instruments that cannot fit in memory. `n_cells` counts the equations' own."""
    width, n_entries = np.sum([(0, 0), *(term.size() for term in lagged)], axis=0)
    width = min(int(width), _MOST_INSTRUMENTS)  # `check_width` refuses more
    # Measured: the sparse matrix and its copies, each unit's moments, and the square matrices.
    n_floats = max(3.7 * n_entries, 1.6 * n_entries + 2.1 * n_units * width)
    n_floats += 12 * width**2 + 8 * n_cells
    check_memory(n_floats, f"GMM with {width:,} instruments for {n_units:,} units", FEWER)


def check_width(n_instruments: int) -> None:
    if n_instruments > _MOST_INSTRUMENTS:
        raise ModelError(
            f"The gmm() terms give more than {_MOST_INSTRUMENTS:,} instruments. {FEWER}"
        )
