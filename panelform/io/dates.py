"""Dates, months and quarters in their usual spellings."""

from __future__ import annotations

import calendar
import re
from collections.abc import Sequence
from datetime import datetime
from typing import Any

import numpy as np
import pandas as pd

_MONTHS = "january february march april may june july august september october november december"
_MONTH_NUMBER = {
    name[:length]: number
    for number, name in enumerate(_MONTHS.split(), start=1)
    for length in (3, 4, None)
}
_YEAR, _ANY_YEAR = r"(?P<year>(?:1[5-9]|2[01])\d\d)", r"(?P<year>\d{4}|\d\d)"
_MONTH, _DAY = r"(?P<month>\d\d?)", r"(?P<day>\d\d?)(?:st|nd|rd|th)?"
_NAME = rf"(?P<month>{'|'.join(_MONTH_NUMBER)})\.?"
_QUARTER = r"(?P<quarter>[1-4])"
_CLOCK = (
    r"(?:[ t:](?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:\.\d+)?))? ?(?P<half>[ap]m)?"
    r" ?(?P<zone>z|utc|[+-]\d\d(?::?\d\d)?)?)?"
)
_SPELLINGS = {
    "day": [
        rf"{_YEAR}m{_MONTH}d{_DAY}{_CLOCK}",
        rf"{_YEAR}[-/.]{_MONTH}[-/.]{_DAY}{_CLOCK}",
        rf"{_DAY}[-/. ]*{_NAME}[-/, ]*{_ANY_YEAR}{_CLOCK}",
        rf"{_NAME}[- ]{_DAY}[-, ]+{_ANY_YEAR}{_CLOCK}",
        rf"{_DAY}\. ?{_MONTH}\. ?{_ANY_YEAR}{_CLOCK}",
    ],
    "either order": [rf"{_DAY}[-/]{_MONTH}[-/]{_ANY_YEAR}{_CLOCK}"],
    "Q": [
        rf"{_YEAR}[-/:_. ]?q{_QUARTER}",
        rf"q{_QUARTER}[-/:_. ]?{_YEAR}",
        rf"{_QUARTER}q[- ]?{_YEAR}",
    ],
    "M": [
        rf"{_YEAR}(?:[-/]|[- ]?m){_MONTH}",
        rf"{_MONTH}[-/]{_YEAR}",
        rf"{_NAME}[-/, ]*{_YEAR}",
        rf"{_YEAR}[- ]?{_NAME}",
    ],
}
_PATTERNS = [(kind, re.compile(p, re.I | re.A)) for kind, ps in _SPELLINGS.items() for p in ps]

Parts = dict[str, Any]


class BadDateError(Exception):
    """One cell keeps a column from being read as dates."""

    def __init__(self, position: int, problem: str) -> None:
        self.position, self.problem = position, problem


def date_parts(cell: str) -> Parts | None:
    """The kind of date in a cell with its year, month and so on, or None if it holds none."""
    for kind, pattern in _PATTERNS:
        if match := pattern.fullmatch(cell):
            return {"kind": kind, **match.groupdict()}
    return None


def parse_dates(cells: Sequence[str], dayfirst: bool | None) -> pd.Index | None:
    """Distinct cells as dates or periods, or None when the column is not one of dates."""
    sample = cells[:: len(cells) // 50 + 1]
    if 2 * sum(date_parts(cell) is not None for cell in sample) <= len(sample):
        return None
    if all(map(_is_fiscal_year, cells)):
        return None
    dates: list[Parts] = []
    for position, cell in enumerate(cells):
        parts = date_parts(cell)
        if parts is None:
            raise BadDateError(position, f"is not a date like the others. {_way_out(cell)}")
        if dates and parts["kind"] != dates[0]["kind"]:
            raise BadDateError(position, f"is not written like {cells[0]!r}. {_way_out(cell)}")
        dates.append(parts)
    kind = dates[0]["kind"]
    if kind == "either order" and dayfirst is None and len(dates) == 1:
        day, month = int(dates[0]["day"]), int(dates[0]["month"])
        if day != month and max(day, month) <= 12:
            return None  # one time stamp for the whole file orders nothing, and stays text
    if kind == "either order" and not (_day_comes_first(dates) if dayfirst is None else dayfirst):
        dates = [{**parts, "day": parts["month"], "month": parts["day"]} for parts in dates]
    stamps = []
    for position, (parts, year) in enumerate(zip(dates, _full_years(dates), strict=True)):
        try:
            stamps.append(_stamp(parts, year))
        except ValueError:
            problem = f"is not on the calendar. {_way_out(cells[position])}"
            raise BadDateError(position, problem) from None
    index = pd.DatetimeIndex(np.array(stamps, dtype="datetime64[us]"))
    return index.to_period(kind) if kind in ("Q", "M") else index


def _way_out(cell: str) -> str:
    return f"Correct it, or count it as missing with pf.read(path, na_values=[{cell!r}])"


def _is_fiscal_year(cell: str) -> bool:
    """2001-02 and 2001/02 name a season when every cell of the column fits that reading."""
    match = re.fullmatch(r"(\d{4})[-/](\d\d)", cell)
    return match is not None and (int(match[1]) + 1) % 100 == int(match[2])


def _day_comes_first(dates: list[Parts]) -> bool:
    for parts in dates:
        if max(int(parts["day"]), int(parts["month"])) > 12:
            return int(parts["day"]) > 12
    for position, parts in enumerate(dates):
        day, month = int(parts["day"]), int(parts["month"])
        if day != month:
            either = f"{day} {calendar.month_name[month]} or {calendar.month_name[day]} {month}"
            way_out = "Say which with pf.read(path, dayfirst=True) or dayfirst=False"
            raise BadDateError(position, f"may be {either}, and no other cell tells. {way_out}")
    return True


def _full_years(dates: list[Parts]) -> list[int]:
    """Two-digit years take the centuries that keep them closest together, ending before 2050."""
    years = [int(parts["year"]) for parts in dates]
    short = sorted({year for year in years if year < 100})
    if not short:
        return years
    gaps = np.diff(short, append=short[0] + 100)
    last = short[int(gaps.argmax())]
    latest = last + (2000 if last < 50 else 1900)
    return [year if year >= 100 else latest - (latest - year) % 100 for year in years]


def _stamp(parts: Parts, year: int) -> datetime:
    month = parts.get("month") or str(3 * int(parts["quarter"]))
    hour = int(parts.get("hour") or 0)
    if parts.get("half"):
        hour = hour % 12 + 12 * (parts["half"].lower() == "pm")
    second, microsecond = divmod(round(1e6 * float(parts.get("second") or 0)), 10**6)
    # The zone is left out: midnight on the first of the month stays so across daylight saving.
    month_number = _MONTH_NUMBER.get(month.lower()) or int(month)
    day, minute = int(parts.get("day") or 1), int(parts.get("minute") or 0)
    return datetime(year, month_number, day, hour, minute, second, microsecond)
