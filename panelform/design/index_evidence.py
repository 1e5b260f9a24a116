"""What a column's name, type and values say about its being the unit or the period."""

from __future__ import annotations

import re
from functools import lru_cache

import numpy as np
import pandas as pd

from panelform.design.table import Table
from panelform.errors import DataError
from panelform.panel.period_text import MONTH_NUMBERS
from panelform.panel.periods import order_periods, read_labels

UNIT_NAMES = frozenset(
    {"id", "i", "unit", "entity", "individual", "person", "subject", "worker", "household", "pid"}
    | {"firm", "company", "country", "state", "county", "city", "region", "school", "panel"}
)
TIME_NAMES = frozenset({"t", "time", "period", "wave", "year", "yr", "quarter", "month", "date"})

# Weaker evidence, which counts as any word of a name: survey_year, firmCode.
_UNIT_WORDS = (UNIT_NAMES - {"i"}) | {"code", "gvkey", "permno", "cusip", "ticker", "fips", "iso"}
_UNIT_WORDS |= {"idcode", "hhid", "student", "patient", "bank", "plant", "store", "user", "name"}
_YEAR_WORDS = {"year", "yr", "fyear", "syear", "fy", "jahr", "anno", "ano", "año", "annee", "année"}
_YEAR_WORDS |= {"fyearq", "jaar"}
_PARTS_OF_YEARS = {"half": 2, "semester": 2, "quarter": 4, "qtr": 4, "fqtr": 4, "trimestre": 4}
_PARTS_OF_YEARS |= {"month": 12, "mon": 12, "mth": 12, "mes": 12, "week": 53, "wk": 53, "day": 31}
_PARTS_OF_YEARS |= {"quartal": 4, "monat": 12, "mois": 12, "semana": 53}
_PARTS_BY_LETTER = {"h": 2, "q": 4, "m": 12}
_TIME_WORDS = (TIME_NAMES - {"t"}) | _YEAR_WORDS | set(_PARTS_OF_YEARS)
_TIME_WORDS |= {"round", "visit", "hour", "datadate", "timestamp", "datetime", "season", "decade"}
_TIME_WORDS |= {"ym", "yq", "yyyymm", "yearmonth", "yearmon", "yearqtr", "mdate", "qdate", "fecha"}
_TIME_WORDS |= {"welle", "sweep", "periodo", "periode", "datum", "dt"}
_SPELLINGS: dict[tuple[int, ...], str] = {(2,): "{}H{}", (4,): "{}Q{}", (12,): "{}-{:02}"}
_SPELLINGS |= {(53,): "{}w{}", (12, 31): "{}-{:02}-{:02}"}
_FIXED_WORDS = {"birth", "born", "first", "last", "start", "end", "entry", "treat", "treated"}


def is_unit_name(name: str) -> bool:
    return name.lower() in UNIT_NAMES or _stem(name) in UNIT_NAMES


def is_time_name(name: str) -> bool:
    return name != "T" and _stem(name) in TIME_NAMES  # T is as often a treatment


def hints_at_time(name: str) -> bool:
    words = _words(name)
    return is_time_name(name) or bool(words & _TIME_WORDS and not words & _FIXED_WORDS)


def hints_at_unit(name: str) -> bool:
    return is_unit_name(name) or (bool(_words(name) & _UNIT_WORDS) and not hints_at_time(name))


def time_evidence(table: Table | None, name: str) -> int:
    """3 for a period's name or type, 2 for a hint of one, 1 for years, and -1 for a unit."""
    label = "" if table is not None and table.is_unnamed_level(name) else name
    if is_time_name(label):
        return 3
    dtype = None if table is None else table.column(name).dtype
    if dtype is not None and (dtype.kind == "M" or isinstance(dtype, pd.PeriodDtype)):
        return 3
    if hints_at_time(label) or hints_at_unit(label):
        return 2 if hints_at_time(label) else -1
    if table is None:
        return 0
    levels = table.factor(name).levels
    found = read_labels(levels[:: 1 + len(levels) // 50])
    if found is None:
        return 0 if isinstance(dtype, pd.CategoricalDtype) and dtype.ordered else -1
    if isinstance(found.moments, pd.DatetimeIndex):
        return 2
    are_years = found.moments.dtype.kind in "if" and found.moments.isin(range(1900, 2101)).all()
    return int(are_years)


def identifies_rows(table: Table, unit: str, time: str) -> bool:
    """Whether no pair of values repeats."""
    n_rows, n_cells = count_cells(table, unit, time)
    return n_rows == n_cells


def count_cells(table: Table, unit: str, time: str) -> tuple[int, int]:
    """The rows that have both columns, and their distinct pairs."""
    units, times = table.factor(unit), table.factor(time)
    cells = units.codes * times.n_levels + times.codes
    if min(units.codes.min(initial=0), times.codes.min(initial=0)) < 0:
        cells = cells[(units.codes >= 0) & (times.codes >= 0)]
    if units.n_levels * times.n_levels > 32 * len(cells):
        return len(cells), len(pd.unique(cells))
    seen = np.zeros(units.n_levels * times.n_levels, dtype=bool)
    seen[cells] = True
    return len(cells), int(np.count_nonzero(seen))


def order_alike(table: Table, unit: str, first: str, second: str) -> bool:
    """Whether `second` never falls while `first` rises inside a unit."""
    try:
        one, other = (order_periods(*table.periods(name)).time.codes for name in (first, second))
    except DataError:
        return False
    units = table.factor(unit).codes
    rows = np.lexsort([other, one, units])
    rows = rows[(one[rows] >= 0) & (other[rows] >= 0)]
    return bool((np.diff(other[rows])[np.diff(units[rows]) == 0] >= 0).all())


def with_its_year(table: Table, name: str) -> str | None:
    """`year^quarter` for a column that counts the parts of a year, beside one with the years."""
    n_parts = _parts_in_a_year(table, name)
    if not n_parts:
        return None
    years = [other for other in table.names if _is_year_name(other)]
    years = [other for other in years if is_time_name(other)] or years
    if len(years) != 1 or time_evidence(table, years[0]) < 1:
        return None
    if n_parts == 31:
        months = [other for other in table.names if _parts_in_a_year(table, other) == 12]
        joined = f"{years[0]}^{months[0]}^{name}" if len(months) == 1 else None
    else:
        joined = f"{years[0]}^{name}" if table.factor(years[0]).n_levels > 1 else None
    return joined if joined and join_periods(table, joined) else None


def year_that_falls(table: Table, unit: str, time: str) -> str | None:
    """A column of years that goes back inside a unit while the short count `time` goes on."""
    years = [name for name in table.names if name.lower() in _YEAR_WORDS and name != time]
    if len(years) != 1 or years[0] == unit or table.factor(time).n_levels > 12:
        return None
    if not table.factor(years[0]).levels.isin(range(1800, 2200)).all():
        return None
    return None if order_alike(table, unit, time, years[0]) else years[0]


def join_periods(table: Table, name: str) -> bool:
    """Give the table a column such as `year^quarter`, labelled 2001Q1; False if there is none."""
    columns = name.split("^")
    if len(columns) < 2 or not all(column in table for column in columns):
        return False
    sizes = [_parts_in_a_year(table, column) for column in columns[1:]]
    layout = _SPELLINGS.get(tuple(sizes))
    joined = table.factor(*columns)
    numbers = [[_number(part) for part in level] for level in joined.levels]
    if not layout or not numbers or min(map(min, numbers)) < 0:
        return False
    if sizes != [53] and min(level[1] for level in numbers) == 0:  # counted from 0, as weeks may be
        numbers = [[year, part + 1, *rest] for year, part, *rest in numbers]
    labels = [layout.format(*level) for level in numbers]
    if len(set(labels)) < len(labels):
        return False
    table.add(name, pd.Series(pd.Categorical.from_codes(joined.codes, labels)))
    return True


def _parts_in_a_year(table: Table, name: str) -> int:
    """4 for a column called quarter that holds 1 to 4, and so on; else 0."""
    sizes = [_PARTS_OF_YEARS[word] for word in _words(name) if word in _PARTS_OF_YEARS]
    if not sizes and is_time_name(name):
        # The BLS's `period` holds Q01 or M01.
        letters = {str(label)[:1].lower() for label in table.factor(name).levels[:13]}
        sizes = [_PARTS_BY_LETTER.get(letter, 0) for letter in letters]
    if len(sizes) != 1 or not 0 < table.factor(name).n_levels <= sizes[0] + 1:
        return 0
    numbers = [_number(label) for label in table.factor(name).levels]
    is_too_long = sizes[0] != 53 and max(numbers) - min(numbers) >= sizes[0]
    return sizes[0] if 0 <= min(numbers) <= max(numbers) <= sizes[0] and not is_too_long else 0


def _number(label: object) -> int:
    """3 for 3.0, "03", "Q3" or "March"; -1 for anything else."""
    text = str(label).strip().lower()
    digits = re.fullmatch(r"[qmwhs]?(\d+)(\.0)?", text)
    return int(digits[1]) if digits else MONTH_NUMBERS.get(text, -1)


def _is_year_name(name: str) -> bool:
    return bool(_words(name) & _YEAR_WORDS) and hints_at_time(name) and "^" not in name


@lru_cache(maxsize=1024)
def _words(name: str) -> frozenset[str]:
    return frozenset(re.findall(r"[^\W\d_]+", re.sub(r"([a-z])([A-Z])", r"\1 \2", name).lower()))


def _stem(name: str) -> str:
    return name.lower().removesuffix("id").rstrip("_. ")
