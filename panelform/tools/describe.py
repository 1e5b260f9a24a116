"""`describe`: a panel's shape, its holes, and where each column varies."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, fields
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from panelform.api.loading import load
from panelform.design import Source, Table
from panelform.errors import DataError, counted
from panelform.panel import Factor
from panelform.results.summary import labelled_html, labelled_lines

_WIDTH = 88
_LONGEST_PATTERN = 52  # periods; a float holds that many bits
_PATTERNS_SHOWN = 6
_STATISTICS = ["mean", "sd", "sd_between", "sd_within", "min", "max"]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Description:
    """A panel's shape, as `describe` returns it. Print it for a report.

    Counts are over the rows that have a unit and a period. What cannot be known, because there is
    no period or the periods have no order, is None.

    Attributes
    ----------
    unit, time : str
        The index columns.
    origin : str
        Where the index came from.
    n_rows : int
        All the rows of the data.
    n_unindexed : int
        Rows that lack a unit or a period.
    n_duplicates : int
        Rows that repeat an earlier row's unit and period.
    balanced : bool
        Whether each unit has one row in each period.
    n_holes : int
        Periods missing between a unit's first and last, summed over the units.
    n_units_with_holes : int
        Units with at least one hole.
    unit_counts, period_counts : Series
        The number of rows of each unit, and of each period.
    patterns : Series
        The commonest patterns of presence, such as "xx.x", with their numbers of units.
    variation : DataFrame
        For each other column: missing values, mean, standard deviation overall, between and
        within units, range, and whether it varies by unit, by period or both.

    Examples
    --------
    >>> import panelform as pf
    >>> float(pf.describe("grunfeld").variation.loc["inv", "sd_within"].round(1))
    106.2
    """

    unit: str
    time: str | None
    origin: str
    n_rows: int
    n_unindexed: int
    n_duplicates: int | None
    balanced: bool | None
    n_holes: int | None
    n_units_with_holes: int | None
    unit_counts: pd.Series
    period_counts: pd.Series
    patterns: pd.Series
    variation: pd.DataFrame

    @property
    def n_units(self) -> int:
        """The number of units."""
        return len(self.unit_counts)

    @property
    def n_periods(self) -> int | None:
        """The number of distinct periods."""
        return None if self.time is None else len(self.period_counts)

    @property
    def evenness(self) -> dict[str, float]:
        """Ahrens and Pincus's (1981) measures: 1 when every unit has as many rows, else less."""
        shares = self.unit_counts.to_numpy() / self.unit_counts.mean()
        return {"gamma": float(1 / np.mean(1 / shares)), "nu": float(1 / np.mean(shares**2))}

    def to_dict(self) -> dict[str, Any]:
        """Everything but the counts by unit and by period, in plain types that JSON can hold."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        table = self.variation.astype(object)
        return {k: v for k, v in values.items() if not isinstance(v, pd.Series)} | {
            "n_units": self.n_units,
            "n_periods": self.n_periods,
            "evenness": self.evenness,
            "patterns": self.patterns.to_dict(),
            "variation": table.where(table.notna(), None).to_dict("index"),
        }

    def __repr__(self) -> str:
        lines = ["Panel", "=" * _WIDTH, *labelled_lines(self._facts(), _WIDTH)]
        for heading, table in self._tables():
            lines += ["-" * _WIDTH, heading, table.to_string(**_FORMAT)]
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        parts = [labelled_html(self._facts())]
        for heading, table in self._tables():
            parts += [f"<p><strong>{escape(heading)}</strong></p>", table.to_html(**_FORMAT)]
        return '<div class="tex2jax_ignore mathjax_ignore">\n' + "\n".join(parts) + "\n</div>"

    def _facts(self) -> list[tuple[str, str]]:
        index = f"unit {self.unit}" + (f", time {self.time}" if self.time else "; no period found")
        unindexed = f", {self.n_unindexed:,} without an index" if self.n_unindexed else ""
        sizes = self.unit_counts
        lengths = f"{sizes.min():,} to {sizes.max():,}, {sizes.mean():.1f} on average"
        singles = f"; {counted(sum(sizes == 1), 'unit')} with one" if sizes.min() == 1 else ""
        facts = [
            ("Index", f"{index} (from {self.origin})"),
            ("Rows", f"{self.n_rows:,}{unindexed}"),
            ("Units", f"{self.n_units:,}"),
            ("Rows a unit", lengths + singles if sizes.nunique() > 1 else f"{sizes.min():,}"),
        ]
        if self.time is None:
            return facts
        periods, holes = self.period_counts.index, "unknown, as the periods have no time order"
        span = "" if self.n_holes is None else f", from {periods[0]} to {periods[-1]}"
        if self.n_holes is not None:
            units = counted(self.n_units_with_holes or 0, "unit")
            holes = f"{counted(self.n_holes, 'period')} in {units}"
        facts.insert(3, ("Periods", f"{len(periods):,}{span}"))
        facts.append(("Balance", "balanced" if self.balanced else "unbalanced"))
        facts.append(("Holes", "none" if self.n_holes == 0 else holes))
        if self.n_duplicates:
            repeats = f"{counted(self.n_duplicates, 'row')} with an earlier one's unit and period"
            facts.append(("Duplicates", repeats))
        return facts

    def _tables(self) -> list[tuple[str, pd.DataFrame]]:
        tables = [("Variation", self.variation.rename_axis(None))]
        if len(self.patterns) > 1 or self.n_holes:
            tables.insert(0, ("Commonest patterns (x: observed)", self.patterns.to_frame()))
        return [(heading, table) for heading, table in tables if len(table)]


_FORMAT: dict[str, Any] = {"float_format": "{:.4g}".format, "na_rep": ""}


def describe(data: Any, index: Any = None, *, periods: str = "calendar") -> Description:
    """A panel's shape, balance and holes, and each column's variation within and between units.

    It does the work of Stata's `xtdescribe` and `xtsum`. Duplicate rows are reported, not refused.

    Parameters
    ----------
    data : DataFrame, path or str
        A frame, a file, or a bundled data set's name.
    index : (str, str), optional
        The unit's and the period's columns. By default they are looked for.
    periods : {"calendar", "observed", "rows", "plm"}
        What counts as the previous period, and so as a hole; as in `fit`.

    Returns
    -------
    Description
        The counts and tables. Print it for a report.

    References
    ----------
    Ahrens, H. and Pincus, R. (1981). On two measures of unbalancedness in a one-way model and
    their relation to efficiency. Biometrical Journal 23, 227-235.

    Examples
    --------
    >>> import panelform as pf
    >>> shape = pf.describe("grunfeld")
    >>> shape.n_units, shape.n_periods, shape.balanced
    (10, 20, True)
    """
    if data is None:
        raise DataError("describe() needs data: a DataFrame, a path or a bundled data set's name.")
    table, usual_index = load(data)
    if not len(table):
        raise DataError("The data has no rows.")
    source = Source(table, index=index, usual_index=usual_index, periods=periods)
    with suppress(DataError):
        source.index = source.ordered_index
    names = source.index
    factors = [source.unit] + ([] if names.time is None else [source.time])
    with suppress(DataError):  # on the calendar, the year ends of one fiscal year are one period
        factors[1:] = [source.calendar.time] if names.time else []
    rows = np.flatnonzero(np.all([factor.codes >= 0 for factor in factors], axis=0))
    if not len(rows):
        raise DataError(f"No row has a value for the index ({names}).")
    unit, *times = (factor.take(rows) for factor in factors)
    shape: dict[str, Any] = dict.fromkeys(["n_duplicates", "balanced", "n_holes"])
    shape |= {"n_units_with_holes": None, "patterns": pd.Series(name="units", dtype=int)}
    if times:
        cells = Factor.from_codes("", unit.codes * times[0].n_levels + times[0].codes)
        shape["n_duplicates"] = len(rows) - cells.n_levels
        shape["balanced"] = len(rows) == cells.n_levels == unit.n_levels * times[0].n_levels
        with suppress(DataError):  # periods with no time order
            position = source.panel.position[rows]
            shape |= _holes(unit.take(cells.first(np.arange(len(rows)))), cells.first(position))
    others = [name for name in table.names if name not in (names.unit, names.time)]
    variation = {name: _variation(table, name, rows, unit, times) for name in others}
    columns = ["missing", *_STATISTICS, "varies"]
    return Description(
        unit=names.unit,
        time=names.time,
        origin=names.origin,
        n_rows=len(table),
        n_unindexed=len(table) - len(rows),
        unit_counts=_counts(unit),
        period_counts=_counts(times[0]) if times else pd.Series(name="rows", dtype=int),
        variation=pd.DataFrame(variation.values(), pd.Index(others, name="column"), columns),
        **shape,
    )


def _counts(factor: Factor) -> pd.Series:
    return pd.Series(factor.counts, factor.levels.rename(factor.name), name="rows", copy=True)


def _holes(unit: Factor, position: np.ndarray) -> dict[str, Any]:
    """From one row for each cell, with its place on the calendar."""
    position = position - position.min()
    span = int(position.max()) + 1
    first, last = np.full(unit.n_levels, span), np.zeros(unit.n_levels, dtype=np.int64)
    np.minimum.at(first, unit.codes, position)
    np.maximum.at(last, unit.codes, position)
    holes = last - first + 1 - unit.counts
    found = {"n_holes": int(holes.sum()), "n_units_with_holes": int(np.count_nonzero(holes))}
    if span <= _LONGEST_PATTERN:
        bits = pd.Series(unit.sums(2.0 ** (span - 1 - position)).astype(np.int64)).value_counts()
        common = bits.sort_index(ascending=False).nlargest(_PATTERNS_SHOWN)
        labels = [f"{n:0{span}b}".replace("0", ".").replace("1", "x") for n in common.index]
        return found | {"patterns": pd.Series(common.to_numpy(), labels, name="units")}
    return found


def _variation(
    table: Table, name: str, rows: np.ndarray, unit: Factor, times: list[Factor]
) -> dict[str, Any]:
    """Stata's `xtsum`: between is the spread of the unit means, within that around them."""
    try:
        column = table.values(name)
    except DataError:  # lists, complex numbers, or a name that two columns share
        return {"varies": "not readable"}
    is_number = isinstance(column, np.ndarray)
    values = column[rows].astype(float) if isinstance(column, np.ndarray) else column.codes[rows]
    known = np.flatnonzero(np.isfinite(values) if is_number else values >= 0)
    found: dict[str, Any] = {"missing": len(rows) - len(known), "varies": "no values"}
    if not len(known):
        return found
    values, (unit, *times) = values[known], (factor.take(known) for factor in (unit, *times))
    if np.ptp(values) == 0:
        found["varies"] = "never"
    elif np.array_equal(unit.first(values)[unit.codes], values):
        found["varies"] = "by unit only"
    elif times and np.array_equal(times[0].first(values)[times[0].codes], values):
        found["varies"] = "by period only"
    else:
        found["varies"] = "both ways"
    if is_number:
        size = np.abs(values).max() or 1.0  # keeps squares in range
        centred = (values - values[0]) / size
        within = 0 * centred if found["varies"] == "by unit only" else unit.demean(centred)
        spreads = (_sd(part) * size for part in (centred, unit.means(centred), within))
        numbers = [values[0] + centred.mean() * size, *spreads, values.min(), values.max()]
        found |= dict(zip(_STATISTICS, numbers, strict=True))
    return found


def _sd(values: np.ndarray) -> float:
    return float(values.std(ddof=1)) if len(values) > 1 else np.nan
