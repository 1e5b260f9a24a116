"""Reading a panel of time series, and the result of a test on one."""

from __future__ import annotations

import numbers
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from panelform.api.loading import load
from panelform.design import Design, Source, Table, build_design
from panelform.design.find_index import find_index, is_conventional
from panelform.design.sample import describe_dropped
from panelform.errors import DataError, ModelError, counted, listing
from panelform.formula import parse
from panelform.inference.by_group import GroupFits
from panelform.panel import Factor, Panel
from panelform.results import HypothesisTest


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class UnitwiseTest(HypothesisTest):
    """A test that is built from one for each unit. It has all the members of `HypothesisTest`.

    Attributes
    ----------
    units : DataFrame
        A row for each unit, with its own statistic.
    critical_values : dict
        By level, for a test that has a table in place of a distribution; else empty.

    Examples
    --------
    >>> import panelform as pf
    >>> test = pf.diagnostics.fisher_unit_root("log(sales)", "cigar")
    >>> list(test.units.columns)
    ['lags', 'nobs', 'rho', 'statistic', 'pvalue']
    """

    units: pd.DataFrame
    critical_values: Mapping[float, float] = field(default_factory=dict)

    def __repr__(self) -> str:
        values = ", ".join(
            f"{level:.0%} {value:.3f}" for level, value in self.critical_values.items()
        )
        return super().__repr__() + (f"\nCritical values: {values}" if values else "")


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
    def n_previous(self) -> np.ndarray:
        """How many periods in a row, with no hole, come before each row."""
        rows = np.arange(len(self.y))
        return rows - np.maximum.accumulate(np.where(self.panel.shifted_rows(1) < 0, rows, 0))

    @property
    def n_holes(self) -> int:
        return int((self.n_previous == 0).sum()) - self.unit.n_levels

    @property
    def notes(self) -> tuple[str, ...]:
        dropped = describe_dropped(self.design.dropped_rows)
        notes = [f"Rows dropped: {dropped}."] if dropped else []
        if self.n_holes:
            notes.append(
                f"No lag reaches across a hole, of which the series have {self.n_holes:,}."
            )
        return tuple(notes)

    def lagged(self, values: np.ndarray, lag: int) -> np.ndarray:
        """Zero where a hole or the unit's start lies within `lag` periods."""
        return np.where(self.n_previous >= lag, np.roll(values, lag), 0.0)

    def deterministic(self, kind: str) -> list[np.ndarray]:
        trend = np.arange(len(self.y)) if self.panel.by_row else self.panel.position
        columns = [np.ones(len(self.y)), self.unit.demean(trend.astype(float))]
        return columns[: ("none", "intercept", "trend").index(kind)]

    def for_each_unit(self, argument: str, given: Any, least: int) -> np.ndarray:
        """A whole number, one for each unit in order, or a mapping from the units' labels."""
        levels = self.unit.levels
        if isinstance(given, Mapping | pd.Series):
            values: list[Any] = [given.get(level) for level in levels]
        else:
            values = list(given) if isinstance(given, list | tuple | np.ndarray) else [given]
        are_numbers = all(isinstance(v, numbers.Real) and not isinstance(v, bool) for v in values)
        whole = are_numbers and all(least <= v < 1e6 and not v % 1 for v in values)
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
        if np.ptp(counts) or self.n_holes:
            raise DataError(
                f"{test} needs a balanced panel, with series of one length and no hole; these have "
                f"{counts.min()} to {counts.max()} rows. im_pesaran_shin and fisher_unit_root "
                "allow any."
            )
        return int(counts[0])

    def test(self, name: str, statistic: float, pvalue: float, **rest: Any) -> UnitwiseTest:
        """A result with these series' notes; unless told otherwise, a normal test of unit roots."""
        rest = {
            "df": None,
            "distribution": "normal",
            "null": "every series has a unit root.",
        } | rest
        rest["notes"] = (*self.notes, *rest.get("notes", ()))
        return UnitwiseTest(name=name, statistic=float(statistic), pvalue=pvalue, **rest)

    def by_unit(self, **columns: Any) -> pd.DataFrame:
        return pd.DataFrame(columns, index=self.unit.levels.rename(self.unit.name))


def read_series(series: Any, data: Any, index: Any, periods: str) -> TimeSeries:
    if isinstance(series, TimeSeries):
        return series
    if isinstance(series, str):
        if "~" in series:
            raise ModelError(
                f'The series is a column or an expression, as "log(gdp)"; received {series!r}. '
                "Choose an intercept or a trend with deterministic=."
            )
        return read_columns(f"{series} ~ 1", data, index, periods)
    if data is not None or index is not None:
        raise ModelError("data= and index= go with a series that is named as text.")
    return read_columns("series ~ 1", _long(series), ("unit", "period"), periods)


def read_columns(text: str | TimeSeries, data: Any, index: Any, periods: str) -> TimeSeries:
    """The columns of the formula `text`. Series that have been read already pass through."""
    if isinstance(text, TimeSeries):
        return text
    if data is None:
        raise DataError("The test needs data: a DataFrame, a path or a bundled data set's name.")
    formula = parse(text)
    table, usual_index = load(data)
    source = Source(table, formula, index=index, usual_index=usual_index, periods=periods)
    design = build_design(formula, source, groups=[source.unit, source.time]).sorted()
    panel = design.panel
    if panel.unit.n_levels < 2:
        raise DataError(f"A panel test needs 2 or more units; {panel.unit.name} has only one.")
    return TimeSeries(design, panel)


def long_table(series: pd.Series) -> pd.DataFrame:
    """The columns unit, period and series. The first two levels are told apart as in a fit."""
    names = [f"{name}" for name in series.index.names[:2]]
    if names[0] == names[1]:
        names = ["first", "second"]
    keys = series.index.set_names([*names, *[None] * (series.index.nlevels - 2)])
    table = Table(pd.DataFrame(index=keys.droplevel(list(range(2, keys.nlevels)))))
    index = find_index(table, None, ())
    unit, period = (table.column(str(name)) for name in (index.unit, index.time))
    return pd.DataFrame({"unit": unit, "period": period, "series": series.array})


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
