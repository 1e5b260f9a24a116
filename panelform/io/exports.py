"""The marks that some publishers put among their numbers. A file is known by its column names."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

EUROSTAT_KEYS = re.compile(r"(.+)\\(TIME_PERIOD|time)")  # freq,unit,geo\TIME_PERIOD
_FRENCH_MISSING = re.compile(r"missing data are indicated by -99\.99 or -999", re.I)


@dataclass(frozen=True)
class Marks:
    """What a publisher writes in the `columns` that match: codes for missing, and `flags`."""

    missing: tuple[str, ...] = ()
    flags: str | None = None  # a pattern for what follows a value without changing it
    columns: str = ".*"

    def on(self, column: str) -> Marks:
        return self if re.fullmatch(self.columns, column) else Marks()


_EUROSTAT = Marks(flags=r"(?<=[\d:]) [a-zA-Z@|]+$", columns=r"\d{4}.*")
_CENSUS = Marks(("N", "**", "***"), columns=r".*_\d+P?[EM]")
_BLS = Marks(flags=r"(?<=[\d-]) ?\([A-Z]\)$", columns=r"Value|Annual|[A-Z][a-z]{2}")
_CRSP = Marks((*"ABCDEPST", "-44", "-55", "-66", "-77", "-88", "-99"), columns=r"(?i)(DL)?RETX?")
_FRENCH = Marks(("-99.99", "-999"))


def publishers_marks(names: Sequence[str], text_above: str) -> Marks:
    """The marks of the publisher whose layout this is, if any."""
    if EUROSTAT_KEYS.fullmatch(names[0]):
        return _EUROSTAT
    if "GEO_ID" in names:
        return _CENSUS
    if {"Year", "Period", "Value"} <= set(names) or {"Year", "Jan", "Dec"} <= set(names):
        return _BLS
    if "PERMNO" in map(str.upper, names):
        return _CRSP
    return _FRENCH if _FRENCH_MISSING.search(text_above) else Marks()
