"""Which columns are the unit and the period."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import pandas as pd

from panelform.design.index_evidence import (
    count_cells,
    identifies_rows,
    is_time_name,
    is_unit_name,
    time_evidence,
)
from panelform.design.table import Table
from panelform.errors import DataError, listing, warn
from panelform.formula import Formula

WAY_OUT = 'Name them with index=("unit", "time"), or in the formula as in | fd(unit, time).'


@dataclass(frozen=True)
class IndexColumns:
    unit: str
    time: str | None
    origin: str  # finishes the sentence "The index comes from ..."
    note: str = ""  # why it is not the pair that stands first, or that only its order speaks for it
    warning: str = ""  # where another reading survives

    def __str__(self) -> str:
        return f"unit {self.unit}" + (f", time {self.time}" if self.time else "")

    def warn_if_swapped(self) -> None:
        if self.time is not None and is_time_name(self.unit) and is_unit_name(self.time):
            warn(
                f"{self.origin} names the unit first, so {self.unit!r} is taken as the unit and "
                f"{self.time!r} as the period. If that is not meant, swap them."
            )


def is_conventional(name: str) -> bool:
    return is_unit_name(name) or is_time_name(name)


def named_index(index: Any, formula: Formula | None) -> IndexColumns | None:
    """The index that the call spells out, if it does."""
    if index is not None:
        names = [index] if isinstance(index, str) else index
        if (
            not isinstance(names, Sequence | pd.Index)
            or len(names) not in (1, 2)
            or not all(isinstance(name, str | int) for name in names)
        ):
            shown = repr(index) if "\n" not in repr(index) else "the columns' values"
            raise DataError(f'index= takes two column names, as ("id", "t"); received {shown}.')
        return _columns([str(name) for name in names], "index=")
    if formula is not None and formula.index:
        return _columns([part.name for part in formula.index], f"{formula.keyword}(...)")
    return None


def find_index(table: Table | None, formula: Formula | None, usual: Sequence[str]) -> IndexColumns:
    """The index when the call does not name it. `usual` is the index that the data records."""
    if table is not None and len(table.levels) == 2:
        return _columns(_unit_first(table, table.levels), "the MultiIndex")
    effects = [e.name for e in formula.effects if len(e.parts) == 1] if formula else []
    if table is None:
        if len(effects) >= 2:
            return _columns(_unit_first(None, effects), "the effects")
        if effects and not is_time_name(effects[0]):
            return _columns(effects, "the effect")
        raise DataError(f"Without data the unit and the period are not known. {WAY_OUT}")

    units = list(usual[:1]) or [name for name in table.names if is_unit_name(name)]
    times = list(usual[1:]) or [name for name in table.names if is_time_name(name)]
    recorder = table.frame.attrs.get("panel_index_origin", "the bundled data set")
    origin = str(recorder) if usual else "column names"
    if len(effects) >= 2:
        unit, period = _unit_first(table, effects)
        # In `| re + region + t`, region and t do not identify the rows, so the unit is looked
        # for among the column names.
        keyword = formula is not None and formula.keyword not in (None, "pooled")
        is_open = keyword and not _readings(table, [unit], [period])
        if is_open and len(readings := _readings(table, units, times)) == 1:
            return _columns(readings[0], origin)
        return _columns([unit, period], "the effects")
    if effects and time_evidence(table, effects[0]) == 3:
        times, effects = effects, []
    elif effects:
        if readings := _readings(table, effects, times):
            time = readings[0][1] if len(readings) == 1 else None
            return IndexColumns(effects[0], time, "the effect and column names")
        if not times and effects[0] not in units and not is_unit_name(effects[0]):
            times = effects  # an unusually named period, if a unit column agrees
    readings = _readings(table, units, times)
    if len(readings) > 1:
        shown = listing(f"({unit}, {time})" for unit, time in readings)
        raise DataError(f"The unit and the period could be any of {shown}. {WAY_OUT}")
    if readings:
        return _columns(readings[0], origin)
    # No pair tells the rows apart. The fit may not need one; if it does, it shows the duplicates.
    times = [name for name in times if name not in effects]
    units = effects or [name for name in units if table.factor(name).n_levels < len(table)]
    if len(units) == 1:
        time = times[0] if len(times) == 1 else None
        if time is not None and not effects:
            _refuse_group_of_units(table, units[0], time)
        return IndexColumns(units[0], time, "the effect" if effects else origin)
    if len(times) == 1 and table.factor(times[0]).n_levels == 1:
        raise DataError(
            f"The data has a single period ({times[0]} = {table.factor(times[0]).levels[0]}), and "
            "this needs a panel of at least two."
        )
    raise DataError(
        f"This needs the panel's unit and period, and they are not clear from the columns "
        f"({listing(table.names, 8)}). {WAY_OUT}{wide_data_hint(table)}"
    )


def wide_data_hint(table: Table) -> str:
    stems = [re.sub(r"\d[\d_.qm-]*( \[yr\d+\])?$", "", name.lower()) for name in table.columns]
    stems = [
        stem for stem, name in zip(stems, table.columns, strict=True) if re.search(r"\d\d", name)
    ]
    if len(stems) - len(set(stems)) < 2:
        return ""
    return (
        " The data looks wide, with a column for each period. pf.read(data, wide=True) reshapes it "
        "to one row for each unit and period."
    )


def _refuse_group_of_units(table: Table, unit: str, time: str) -> None:
    """A column called school or region may hold years of schooling, or many units each."""
    n_cells = count_cells(table, unit, time)[1]
    if 2 * n_cells < len(table):
        raise DataError(
            f"This needs the panel's unit, and {unit!r} does not look like it: {len(table):,} rows "
            f"share {n_cells:,} pairs of ({unit}, {time}). Name the index with "
            f'index=("unit", "{time}"); to cluster by {unit}, pass vcov="~{unit}".'
        )


def _columns(names: Sequence[str], origin: str) -> IndexColumns:
    if len(names) == 2 and names[0] == names[1]:
        raise DataError(f"The unit and the period must differ, but both are {names[0]!r}.")
    return IndexColumns(names[0], names[1] if len(names) > 1 else None, origin)


def _unit_first(table: Table | None, names: Sequence[str]) -> list[str]:
    """The first two names, unless their spelling or type shows which one is the period."""
    strengths = [time_evidence(table, name) for name in names]
    times = [name for name, strength in zip(names, strengths, strict=True) if strength == 3]
    others = [name for name in names if name not in times]
    if times and others:
        return [others[0], times[0]]
    # Numbers like years are also ids, so they count only against a column that is no period.
    first, second = strengths[:2]
    return [names[1], names[0]] if first > 0 and first - second >= 2 else list(names[:2])


def _readings(table: Table, units: Sequence[str], times: Sequence[str]) -> list[tuple[str, str]]:
    """The pairs that identify the rows. A row number is no unit, nor is a second spelling."""
    readings: list[tuple[str, str]] = []
    for unit, time in product(units, times):
        if unit == time or table.factor(unit).n_levels == len(table):
            continue
        groups, rivals = table.factor(unit), (table.factor(u) for u, t in readings if t == time)
        repeats = any(groups.n_levels == r.n_levels == groups.cross(r).n_levels for r in rivals)
        if not repeats and identifies_rows(table, unit, time):
            readings.append((unit, time))
    return readings
