"""A table with a column for each period, to one with a row for each unit and period."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from panelform.errors import DataError, listing
from panelform.io.dates import BadDateError, date_parts, parse_dates
from panelform.io.exports import EUROSTAT_KEYS
from panelform.limits import check_memory

_YEAR = r"(?:1[5-9]|2[01])\d\d"
_IN_YEAR = (
    r"[-_ ]?[QMSHW]\d\d?|M\d\dD\d\d|-\d\d|[-.]\d\d[-.]\d\d|"
    rf"[-/]{_YEAR}|(?:0[1-9]|1[0-2])(?:[0-3]\d)?"
)
_DATED = rf"(?P<period>{_YEAR}(?:{_IN_YEAR})?)"
_STEM = r"(?P<stem>.*?[^\d_. (-]|\D.*?\d(?=[_. ]))"  # co2 needs a gap before its period
_FOOTNOTE = r"(?: \[YR\w+\]| ?\([a-z]\)|\*+)?"  # 1990 [YR1990], 2021 (p), 2022*
_DATED_NAMES = [
    re.compile(rf"(?:{_STEM}[-_. ]*)??{_DATED}{_FOOTNOTE}", re.I),  # gdp1990
    re.compile(rf"{_DATED}[_. ](?P<stem>\D.*)", re.I),  # 1990_gdp
    re.compile(rf"(?P<stem>.*\S) ?\({_DATED}\)", re.I),  # gdp (1990)
]
_NUMBERED_NAMES = [re.compile(rf"(?:{_STEM}[_. ]*)?(?P<period>\d{{1,3}})")]  # income1, income80
_MERE_PREFIXES = ("", "X", "Y", "YR")  # as R, FAO and the World Bank put before a year
_SERIES_COLUMNS = ("Series Code", "Indicator Code", "Series Name", "Indicator Name")


def to_long(table: pd.DataFrame, value_name: str | None, dayfirst: bool | None) -> pd.DataFrame:
    """`value_name` is for the columns that are named by their period alone."""
    table = _with_key_columns(table)
    by_variable = _period_columns(table.columns, _DATED_NAMES)
    by_variable = by_variable or _period_columns(table.columns, _NUMBERED_NAMES)
    if not by_variable:
        raise DataError(
            "wide= needs a column for each period, named like 1990, 1990Q1, gdp1990 or income_1; "
            f"the columns are {listing(table.columns, 8)}."
        )
    keys = table.drop(columns=[name for names in by_variable.values() for name in names.values()])
    if keys.columns.empty:
        keys = keys.assign(unit=np.arange(1, len(keys) + 1))
    labels = list(dict.fromkeys(label for names in by_variable.values() for label in names))
    time, periods = _periods(labels, dayfirst)
    order = periods.argsort()
    n_rows, n_columns = len(keys) * len(labels), keys.shape[1] + 1 + len(by_variable)
    what = f"A long table of {n_rows:,} rows and {n_columns:,} columns"
    check_memory(2 * n_rows * n_columns, what, "Reshape only the columns that are needed.")

    long = keys.take(np.repeat(np.arange(len(keys)), len(labels))).reset_index(drop=True)
    added = {time: periods.take(np.tile(order, len(keys)))}
    for stem, names in by_variable.items():
        is_unnamed = not stem or (len(by_variable) == 1 and stem in _MERE_PREFIXES)
        name = (value_name or "value") if is_unnamed else stem
        added[name] = _stacked(table, [names.get(labels[place]) for place in order])
    if clashes := [name for name in added if name in keys]:
        raise DataError(
            f"wide= would make a column {clashes[0]!r}, but the table has one. Rename that; or, if "
            "the table already has a row for each unit and period, leave wide= out."
        )
    long = long.assign(**added)
    series = [name for name in _SERIES_COLUMNS if name in keys]
    if series and len(added) == 2 and (value_name is None or keys[series[0]].nunique() > 1):
        long, keys = _column_for_each_series(long, series), keys.drop(columns=series)
        keys = keys.drop_duplicates()
    if units := [name for name in keys if _may_be_unit(keys[name])]:
        long.attrs = {"panel_index": [units[0], time], "panel_index_origin": "the wide table"}
    return long


def _may_be_unit(column: pd.Series) -> bool:
    is_measured = column.dtype.kind == "f" and (column % 1 != 0).any()
    return column.is_unique and not column.hasnans and not is_measured


def _with_key_columns(table: pd.DataFrame) -> pd.DataFrame:
    """Row labels become columns, and so does each of Eurostat's keys in `freq,unit,geo`."""
    if isinstance(table.columns, pd.MultiIndex):  # as pivot() leaves them: (gdp, 1990)
        table = table.set_axis(["_".join(map(_name, parts)) for parts in table.columns], axis=1)
    table = table.set_axis([_name(label) for label in table.columns], axis=1)
    if table.index.names != [None]:
        table = table.reset_index()
    elif table.index.dtype.kind not in "iu":
        table = table.reset_index(names="unit")
    if table.columns.has_duplicates:
        repeated = table.columns[table.columns.duplicated()][0]
        raise DataError(f"The table has several columns named {repeated!r}. Rename them.")
    if len(table.columns) and (joined := EUROSTAT_KEYS.fullmatch(table.columns[0])):
        keys = table.iloc[:, 0].str.split(",", expand=True).set_axis(joined[1].split(","), axis=1)
        table = pd.concat([keys, table.iloc[:, 1:]], axis=1)
    return table


def _name(label: Any) -> str:
    return str(label).strip().removesuffix(" 00:00:00").removesuffix(".0")


def _period_columns(names: Iterable[str], patterns: list[re.Pattern]) -> dict[str, dict[str, str]]:
    """For each variable that has several periods, its column in each."""
    found: dict[str, dict[str, str]] = {}
    for name in names:
        match = next(filter(None, (pattern.fullmatch(name) for pattern in patterns)), None)
        if date_parts(name):  # Jan 2020 is no variable called Jan
            stem, period = "", name
        elif match:
            stem, period = match["stem"] or "", match["period"]
        else:
            continue
        if (other := found.setdefault(stem, {}).setdefault(period, name)) != name:
            raise DataError(f"The columns {other!r} and {name!r} hold one variable in one period.")
    return {stem: columns for stem, columns in found.items() if len(columns) > 1}


def _periods(labels: list[str], dayfirst: bool | None) -> tuple[str, pd.Index]:
    """The name of the period's column, and the periods. Mixed frequencies stay text."""
    if all(map(str.isdigit, labels)):
        periods = pd.Index([int(label) for label in labels])
        name = "year" if 1000 < periods.min() < 10_000 else "period"
    else:
        try:
            dates = parse_dates(labels, dayfirst)
        except BadDateError:
            dates = None
        name, periods = "period", pd.Index(labels) if dates is None else dates
    if periods.has_duplicates:
        spellings = np.array(labels)[periods.duplicated(keep=False)]
        raise DataError(f"The columns spell one period in several ways: {listing(spellings)}.")
    return name, periods


def _stacked(table: pd.DataFrame, names: list[str | None]) -> Any:
    """The columns' values row by row; missing for a period that has no column."""
    present = [name for name in names if name is not None]
    filled = [name for name in present if table[name].notna().any()] or present[:1]
    values = pd.concat([table[name] for name in filled], ignore_index=True).array
    column = np.array([filled.index(name) if name in filled else -1 for name in names])
    places = np.where(column < 0, -1, column * len(table) + np.arange(len(table))[:, None])
    return values.take(places.ravel(), allow_fill=True)


def _column_for_each_series(long: pd.DataFrame, series: list[str]) -> pd.DataFrame:
    """The World Bank has a row for each country and indicator; a fit needs them side by side."""
    *cell, value = long.columns.drop(series)
    long = long.dropna(subset=series[0])
    if long.duplicated([*cell, series[0]]).any():
        raise DataError(f"Several rows have the same {listing([*cell[:-1], series[0]])}.")
    spread = long.pivot(index=cell, columns=series[0], values=value)
    return spread.rename_axis(columns=None).reset_index()
