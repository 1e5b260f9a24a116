"""Reading a panel of time series, and the outcome of a test on one."""

from __future__ import annotations

import numbers
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from panelform.api.loading import load
from panelform.design import Design, Source, build_design
from panelform.design.find_index import is_conventional
from panelform.design.sample import describe_dropped
from panelform.diagnostics.indexed import long_table
from panelform.errors import DataError, ModelError, counted, listing, warn
from panelform.formula import parse
from panelform.inference.by_group import GroupFits
from panelform.panel import Factor, Panel
from panelform.results import HypothesisTest


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class UnitwiseTest(HypothesisTest):
    """A test built from one for each unit, which `units` lists."""

    units: pd.DataFrame
    critical_values: Mapping[float, float] = field(default_factory=dict)  # by level

    def __repr__(self) -> str:
        values = (f"{level:.0%} {value:.3f}" for level, value in self.critical_values.items())
        line = f"\nCritical values: {', '.join(values)}" * bool(self.critical_values)
        return super().__repr__() + line


@dataclass(frozen=True, eq=False)
class TimeSeries:
    """Rows sorted by unit and period. `design` holds the values."""

    design: Design
    panel: Panel

    @property
    def y(self) -> np.ndarray:
        return self.design.y

    @property
    def unit(self) -> Factor:
        return self.panel.unit

    @cached_property
    def depth(self) -> np.ndarray:
        """How many periods in a row, with no hole, come before each row."""
        rows = np.arange(len(self.y))
        return rows - np.maximum.accumulate(np.where(self.panel.shifted_rows(1) < 0, rows, 0))

    @property
    def notes(self) -> tuple[str, ...]:
        dropped = describe_dropped(self.design.dropped_rows)
        n_holes = int((self.depth == 0).sum()) - self.unit.n_levels
        holes = f"No lag reaches across a hole, of which the series have {n_holes:,}."
        return (f"Rows dropped: {dropped}.",) * bool(dropped) + (holes,) * bool(n_holes)

    def lagged(self, values: np.ndarray, lag: int) -> np.ndarray:
        """Zero where a hole or the unit's start lies within `lag` periods."""
        return np.where(self.depth >= lag, np.roll(values, lag), 0.0)

    def deterministic(self, kind: str) -> list[np.ndarray]:
        trend = np.arange(len(self.y)) if self.panel.by_row else self.panel.position
        columns = [np.ones(len(self.y)), self.unit.demean(trend.astype(float))]
        return columns[: ("none", "intercept", "trend").index(kind)]

    def for_each_unit(self, argument: str, given: Any, least: int) -> np.ndarray:
        """A whole number, one for each unit in order, or a mapping from the units' labels."""
        levels = self.unit.levels
        if isinstance(given, Mapping | pd.Series):
            values = [given.get(level) for level in levels]
        else:
            values = list(given) if isinstance(given, list | tuple | np.ndarray) else [given]
        whole = all(
            isinstance(v, numbers.Real)
            and not isinstance(v, bool)
            and least <= float(v) < 1e6
            and not float(v) % 1
            for v in values
        )
        if not whole or len(values) not in (1, len(levels)):
            raise ModelError(
                f"{argument}= takes a whole number, {least} or more, or one for each of the "
                f"{counted(len(levels), 'unit')}; received {listing(map(repr, values))}."
            )
        return np.broadcast_to(np.array(values, dtype=int), len(levels))

    def require_rows(self, rows: np.ndarray, needed: np.ndarray | int, way_out: str) -> None:
        """Every unit must have `needed` of the `rows` that a regression can use."""
        have = np.bincount(self.unit.codes[rows], minlength=self.unit.n_levels)
        if (short := have < needed).any():
            first = int(np.argmax(short))
            raise DataError(
                f"Too few periods in {self.unit.name} {listing(self.unit.levels[short])}: after "
                f"lags and holes the first has {counted(int(have[first]), 'row')}, and needs "
                f"{np.broadcast_to(needed, len(have))[first]}. {way_out}"
            )

    def require_noise(self, fits: GroupFits, identified: np.ndarray | bool = True) -> None:
        if (flat := fits.is_exact | ~np.asarray(identified)).any():
            raise DataError(
                f"In {self.unit.name} {listing(self.unit.levels[flat])}, a series is constant or "
                "is predicted exactly, so its statistic is undefined. Leave such units out."
            )

    def common_length(self, test: str) -> int:
        counts = self.unit.counts
        if np.ptp(counts) or (self.depth == 0).sum() > len(counts):
            raise DataError(
                f"{test} needs a balanced panel, with series of one length and no hole; these have "
                f"{counts.min()} to {counts.max()} rows. im_pesaran_shin and fisher_unit_root "
                "allow any."
            )
        return int(counts[0])

    def by_unit(self, **columns: Any) -> pd.DataFrame:
        return pd.DataFrame(columns, index=self.unit.levels.rename(self.unit.name))


def read_series(series: Any, data: Any, index: Any, periods: str, by_row: bool) -> TimeSeries:
    if isinstance(series, str):
        if "~" in series:
            raise ModelError(
                f'The series is a column or an expression, as "log(gdp)"; received {series!r}. '
                "Choose an intercept or a trend with deterministic=."
            )
        return read_columns(f"{series} ~ 1", data, index, periods, by_row)
    if data is not None or index is not None:
        raise ModelError("data= and index= go with a series that is named as text.")
    return read_columns("series ~ 1", _long(series), ("unit", "period"), periods, by_row)


def read_columns(text: str, data: Any, index: Any, periods: str, by_row: bool) -> TimeSeries:
    """With `by_row`, holes are ignored, as they are in plm."""
    if data is None:
        raise DataError("The test needs data: a DataFrame, a path or a bundled data set's name.")
    formula = parse(text)
    table, usual_index = load(data)
    source = Source(table, formula, index=index, usual_index=usual_index, periods=periods)
    design = build_design(formula, source, groups=[source.unit, source.time]).sorted()
    panel = design.panel
    if panel.unit.n_levels < 2:
        raise DataError(f"A panel test needs 2 or more units; {panel.unit.name} has only one.")
    if by_row and (TimeSeries(design, panel).depth == 0).sum() > panel.unit.n_levels:
        warn("As in plm, lags reach across the holes in these series. pf.diagnostics does not.")
    return TimeSeries(design, replace(panel, by_row=True) if by_row else panel)


def _long(series: Any) -> pd.DataFrame:
    if isinstance(series, pd.Series) and series.index.nlevels >= 2:
        return long_table(series)
    is_wide = isinstance(series, pd.DataFrame) and series.index.nlevels == 1
    if not is_wide and not (isinstance(series, np.ndarray) and series.ndim == 2):
        raise DataError(
            "The series is a column's name with data=, a Series under a (unit, period) MultiIndex, "
            f"or a table with a column for each unit; received {type(series).__name__}."
        )
    wide = pd.DataFrame(series)
    labels = wide.columns.to_flat_index()
    numeric = all(map(pd.api.types.is_numeric_dtype, wide.dtypes))
    looks_long = any(isinstance(name, str) and is_conventional(name) for name in labels)
    if looks_long or not numeric or not labels.is_unique or labels.hasnans:
        raise DataError(
            "A table of series needs one numeric column for each unit, each with a name of its "
            'own, and no index column. For a long table, name the column: test("gdp", data).'
        )
    unit, period = np.divmod(np.arange(wide.size), max(len(wide), 1))
    values = wide.to_numpy(dtype=float, na_value=np.nan).ravel(order="F")
    units = pd.Categorical.from_codes(unit, labels)
    dates = wide.index[period] if _is_dated(wide.index) else period
    return pd.DataFrame({"unit": units, "period": dates, "series": values})


def _is_dated(rows: pd.Index) -> bool:
    """Dates or whole numbers. Other labels leave the rows in their order, with no hole."""
    if rows.dtype.kind in "iuf":
        return bool((rows.to_numpy(float, na_value=np.nan) % 1 == 0).all())
    return isinstance(rows, pd.DatetimeIndex | pd.PeriodIndex)
