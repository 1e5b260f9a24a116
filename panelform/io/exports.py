"""What some publishers put above and among their numbers. A file is known by its column names."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

EUROSTAT_KEYS = re.compile(r"(.+)\\(TIME_PERIOD|time)")  # freq,unit,geo\TIME_PERIOD
_EUROSTAT_ANY_KEYS = re.compile(r"\w+(,\w+)*\\\w+")  # also unit,time\geo
_EUROSTAT_DIMENSION = re.compile(r".+ \((Codes|Labels)\)")
_FRENCH_MISSING = re.compile(r"missing data are indicated by -99\.99 or -999", re.I)
_CENSUS_ESTIMATE = r"(B|C|S|DP|CP|K)\d\w*_\d+P?[EM]"  # B19013_001E, and its margin


@dataclass(frozen=True)
class Marks:
    """What a publisher writes in the `columns` that match: codes for missing, and `flags`."""

    missing: tuple[str, ...] = ()
    flags: str | None = None  # a pattern for what follows a value without changing it
    columns: str = ".*"
    dayfirst: bool | None = None
    elsewhere: Marks | None = None  # for the columns that do not match

    def on(self, column: str) -> Marks:
        if re.fullmatch(self.columns, column):
            return self
        return self.elsewhere.on(column) if self.elsewhere else Marks()


_EUROSTAT = Marks(flags=r"(?<=[\d:]) [a-zA-Z@|]+$", columns=r"[^\\]+")
_CENSUS = Marks(
    ("N", "**", "***", *(f"-{digit * 9}" for digit in "235689")), columns=r".*_\d+P?[EM]"
)
_BLS = Marks(
    flags=r"(?<=[\d-]) ?(\(\w\))+$", columns=r"Value|(Annual|Qtr\d|HALF\d|[A-Z][a-z]{2})( \d{4})?"
)
_BEA = Marks(("(L)", "(NM)", "(T)"), columns=r"\d{4}.*")
_FRED_MD = Marks(dayfirst=False)
_CRSP = Marks(
    (*"ABCDEPST", "-44", "-55", "-66", "-77", "-88", "-99"),
    columns=r"(?i)(DL)?RETX?",
    elsewhere=Marks(("Z", "-99"), columns=r"(?i)H?SICCD|VOL"),
)
_FRENCH = Marks(("-99.99", "-999"))


def publishers_marks(names: Sequence[str], text_above: str) -> Marks:
    """The marks of the publisher whose layout this is, if any."""
    if _EUROSTAT_ANY_KEYS.fullmatch(names[0]) or EUROSTAT_KEYS.fullmatch(names[0]):
        return _EUROSTAT
    if "GEO_ID" in names or any(re.fullmatch(_CENSUS_ESTIMATE, name) for name in names):
        return _CENSUS
    is_series = {"Year", "Period", "Value"} <= set(names) or {"Year", "Jan", "Dec"} <= set(names)
    if is_series or names[0] == "Series ID":
        return _BLS
    if names[0] == "sasdate":
        return _FRED_MD
    if names[0].lower() == "geofips":
        return _BEA
    if "PERMNO" in map(str.upper, names):
        return _CRSP
    return _FRENCH if _FRENCH_MISSING.search(text_above) else Marks()


def describes_columns(names: Sequence[str], row: Sequence[str]) -> bool:
    """The Census Bureau's descriptions, and FRED-MD's codes for each series' transformation."""
    if names[0] == "sasdate":
        return row[0].lower().rstrip(":") in ("transform", "factors")
    return names[0] == "GEO_ID" and row[0] in ("Geography", "id")


def eurostat_names(rows: Sequence[Sequence[str]]) -> tuple[int, list[str]] | None:
    """The last row of a workbook's header and the names: periods above, GEO (Labels) below.

    A column without a name holds the flags of the period before it.
    """
    for place, (periods, keys) in enumerate(pairwise(rows), start=1):
        named = [key for key in keys if key]
        is_header = periods and periods[0] == "TIME" and 0 < len(named) < len(periods)
        if is_header and all(map(_EUROSTAT_DIMENSION.fullmatch, named)):
            after = range(len(named), len(periods))
            return place, [*named, *(periods[k] or f"flag_{periods[k - 1]}" for k in after)]
    return None


def data_sheets(names: list[str]) -> list[str]:
    """Without the sheets in which Eurostat lists a workbook's contents."""
    is_eurostats = names[:1] == ["Summary"] and "Sheet 1" in names
    return [name for name in names if name.startswith("Sheet ")] if is_eurostats else names
