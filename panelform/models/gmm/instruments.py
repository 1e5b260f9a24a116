"""The instrument matrix, kept sparse: a period's lags are zero in every other period."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from panelform.errors import ModelError
from panelform.formula import GmmInstrument
from panelform.inference.triangular import RANK_TOLERANCE, column_norms, independent_columns
from panelform.models.gmm.equations import Equations
from panelform.models.gmm.estimate import first_step_triangle
from panelform.panel import Factor

FEWER = "Limit the lags, as in gmm(y, 2:4), or collapse them: gmm(y, 2:99, collapse=TRUE)."
_MOST_INSTRUMENTS = 5000  # the weighting matrix is dense


class Columns(NamedTuple):
    """Some instruments. `scale` is their size before any transform."""

    values: sparse.csr_array
    scale: np.ndarray
    source: str  # what the user typed; empty for our own dummies
    extra_in_system: bool = False  # whether they rest on Blundell and Bond's assumption


class Instruments:
    """Every set of columns, side by side in `z`. The other arrays have an entry for each column."""

    def __init__(self, sets: list[Columns], equations: Equations, time: Factor) -> None:
        widths = [len(columns.scale) for columns in sets]
        check_width(sum(widths))
        scale = np.concatenate([columns.scale for columns in sets])
        self.z = sparse.hstack([columns.values for columns in sets], format="csr")
        self.upper = first_step_triangle(self.z, equations.operator, time)
        self.independent = independent_columns(self.upper, scale)
        self.has_values = column_norms(self.upper) > RANK_TOLERANCE * scale
        self.sources = np.repeat([columns.source for columns in sets], widths)
        self.extra_in_system = np.repeat([columns.extra_in_system for columns in sets], widths)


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
        part = self.equations.transformed
        units, dates = self.units[part], self.equations.dates[part]
        lags = [lag for lag in self.term.lags if -self.history.steps[-1] <= lag <= dates.max()]
        blocks = (self.history.at(units, self.lagged_dates(dates, lag)) for lag in lags)
        return self._columns(blocks, part)

    def for_levels(self) -> Columns:
        """The latest valid difference; older ones add no moment (Blundell and Bond 1998)."""
        part = self.equations.levels
        units, dates = self.units[part], self.equations.dates[part] - self.lag_in_levels()
        change = self.history.at(units, dates) - self.history.at(units, dates - 1)
        return self._columns([change], part)._replace(extra_in_system=True)

    def lag_in_levels(self) -> int:
        return max(self.term.lags[0] - 1, 0)

    def lagged_dates(self, dates: np.ndarray, lag: int) -> np.ndarray:
        return dates - lag

    def _columns(self, blocks: Iterable[np.ndarray], part: slice) -> Columns:
        """Each block becomes a column, or one for each date. Missing values count as zero."""
        dates = self.equations.dates[part]
        rows, columns, values = [np.empty(0, int)], [np.empty(0, int)], [np.empty(0)]
        width = 0
        for block in blocks:
            found = np.flatnonzero(np.isfinite(block) & (block != 0))
            keys = np.zeros(len(found), int) if self.term.collapse else dates[found]
            distinct, column = np.unique(keys, return_inverse=True)
            rows.append(found + part.start)
            columns.append(column + width)
            values.append(block[found])
            width += len(distinct)
            check_width(width)
        entries, places = np.concatenate(values), (np.concatenate(rows), np.concatenate(columns))
        matrix = sparse.csr_array((entries, places), shape=(len(self.units), width))
        scale = np.sqrt(np.bincount(places[1], entries**2, minlength=width))
        return Columns(matrix, scale, self.term.span.text)


def plain_instruments(
    levels: np.ndarray, equations: Equations, part: slice, source: str
) -> Columns:
    """Columns that instrument one `part` of the equations, transformed as those are."""
    values = np.zeros((len(equations.rows), levels.shape[1]))
    values[part] = np.nan_to_num(equations.operator[part] @ levels)
    return Columns(sparse.csr_array(values), column_norms(np.nan_to_num(levels)), source)


def check_width(n_instruments: int) -> None:
    if n_instruments > _MOST_INSTRUMENTS:
        raise ModelError(
            f"The gmm() terms give more than {_MOST_INSTRUMENTS:,} instruments. {FEWER}"
        )
