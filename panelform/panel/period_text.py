"""Read periods written as text. A spelling counts only when every label follows it."""

from __future__ import annotations

import re
from collections.abc import Iterable
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np
import pandas as pd

from panelform.panel.period_codes import dates_of, full_years, week_dates

_MONTHS = ["january", "february", "march", "april", "may", "june", "july", "august"]
_MONTHS += ["september", "october", "november", "december"]
MONTH_NUMBERS = {name[:n]: k for k, name in enumerate(_MONTHS, 1) for n in (3, 4, len(name))}
_PART_NUMBERS = MONTH_NUMBERS | {"i": 1, "ii": 2, "iii": 3, "iv": 4}

_KIND_OF_YEAR = r"(?:(?:[facs]y|fiscal(?: year)?) ?)?"
_YEAR, _ANY_YEAR = _KIND_OF_YEAR + r"(?P<year>\d{4})", _KIND_OF_YEAR + r"'?(?P<year>\d{4}|\d\d)"
_GAP, _PART = r"[-/_:., ]? ?", r"(?P<part>\d\d?)"
_NAMES_OF_PARTS = {
    4: r"(?:q|qtr|quarter|t|k)",  # trimestre, kvartal
    2: r"(?:h|s|half|semester)",
    12: r"(?:m|month)",
    52: r"(?:w|wk|week)",
}
# Each pattern with its number of parts in a year.
_PARTS_OF_YEARS = [
    (pattern, per_year)
    for per_year, name in _NAMES_OF_PARTS.items()
    for pattern in (
        rf"{_ANY_YEAR}{_GAP}{name}\.? ?{_PART}",
        rf"{name}\.? ?{_PART}[-/_:.,' ] ?{_ANY_YEAR}",
        rf"{name}{_PART}{_YEAR}",
        rf"{_PART}(?:st|nd|rd|th|\.)? ?{name}{_GAP}{_ANY_YEAR}",
    )
]
_PARTS_OF_YEARS += [
    (rf"{_YEAR}[-/_: ]{_PART}", 12),
    (rf"{_YEAR}年{_PART}月", 12),
    (rf"{_PART}[-/._ ]{_YEAR}", 12),
    (rf"{_YEAR}{_GAP}(?P<part>iv|i{{1,3}})", 4),
    (rf"{_YEAR}{_GAP}(?P<part>[a-z]{{3,}})", 12),
    (rf"(?P<part>[a-z]{{3,}})\.?{_GAP}{_ANY_YEAR}", 12),
]
# These could be other things, so they count only where they give a regular series.
_SHORT_YEAR = r"(?P<year>\d\d)"
_TERSE_PARTS = [
    (rf"q(?P<part>[1-4]){_SHORT_YEAR}", 4),
    (rf"{_PART}[-/]{_SHORT_YEAR}", 12),
    (rf"{_SHORT_YEAR}[-/ ](?P<part>\d\d?|[a-z]{{3,}})", 12),
]
_WEEKDAY = r"(?:mon|tue|wed|thu|fri|sat|sun)(?:|s|r|rs|day|sday|nesday|rsday|urday)\.?,? "
_YEAR_PREFIXES = ("fy", "fye", "ay", "cy", "sy", "yr")
_COUNTS_BACK = r"\b(?:ago|before|prior|earlier|bce?)\W*$"
_DATE_FORMATS = ["%Y/%m/%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d-%m-%Y", "%m-%d-%Y"]
_DATE_FORMATS += ["%d%b%Y", "%d %b %Y", "%d-%b-%Y", "%d %B %Y", "%b %d, %Y", "%B %d, %Y"]
_DATE_FORMATS += ["%Y-%m-%d", "%Y.%m.%d", "%Y_%m_%d", "%b %d %Y", "%B %d %Y", "%Y年%m月%d日"]
_DATE_FORMATS += ["%d/%m/%y", "%m/%d/%y", "%y/%m/%d", "%d.%m.%y", "%d-%b-%y", "%d%b%y"]
_DATE_FORMATS += ["%d %b %y", "%d. %B %Y", "%d/%b/%Y", "%Y-%b-%d", "%Y %b %d"]


class Reading(NamedTuple):
    moments: pd.Index  # numbers or dates
    guess: str = ""  # what was assumed, if the labels also allow another reading


def read_periods(texts: Iterable[object]) -> Reading | None:
    """Labels as numbers or dates, or None when their order is not clear."""
    labels = [_plain(text) for text in texts]
    readers = (_numbers, _seasons, _bare_parts, _parts_of_years, _spans, _dates)
    for reader in (*readers, _terse_parts, _bare_weeks, _numbered):
        try:
            moments = reader(labels)
        except (ValueError, OverflowError):  # an impossible date
            continue
        if moments is not None:
            return moments if isinstance(moments, Reading) else Reading(moments)
    return None


def _plain(text: object) -> str:
    """In lower case, and without brackets or the X that R puts before a column called 2001.01."""
    label = re.sub("[\u2010-\u2015\u2212]", "-", " ".join(str(text).lower().split()))
    return re.sub(r"[()]|^[xy](?=\d{4}\D)", "", label)


def _match_all(pattern: str, labels: list[str]) -> list[re.Match[str]]:
    if not labels or not re.fullmatch(pattern, labels[0]):
        return []
    matches = [re.fullmatch(pattern, label) for label in labels]
    return [match for match in matches if match] if all(matches) else []


def _numbers(labels: list[str]) -> pd.Index | None:
    if matches := _match_all(r"([-+]?\d+)( \[yr\1\])?", labels):  # the World Bank's 2012 [YR2012]
        return pd.Index([int(match[1]) for match in matches])
    if _match_all(r"(0?[1-9]|1[0-2])\.(19|20)\d\d", labels):  # 03.2001 is March
        return None
    # Beside "2001.1", "2001.10" is October and not a decimal.
    decimals = _match_all(r"[-+]?\d+(\.\d+)?", labels)
    if decimals and not {".1", ".10"} <= {match[1] for match in decimals}:
        return pd.Index([float(label) for label in labels])
    return None


def _seasons(labels: list[str]) -> pd.Index | None:
    """School and fiscal years: 2001-02, FY 2002/2003, 99/00."""
    matches = _match_all(rf"{_ANY_YEAR}[-/](\d\d|\d{{4}})", labels)
    if matches and all((int(m[1]) + 1 - int(m[2])) % 100 == 0 for m in matches):
        return pd.Index(_years(matches))
    return None


def _spans(labels: list[str]) -> pd.Index | None:
    """Several years at a time: 1960-1964, 1965-69."""
    matches = _match_all(r"(\d{4}) ?(?:-|to|/) ?(\d\d|\d{4})", labels)
    lengths = [(int(match[2]) - int(match[1])) % 100 for match in matches]
    if matches and max(lengths) <= 25 and len({match[1] for match in matches}) == len(matches):
        return pd.Index([int(match[1]) for match in matches])
    return None


def _bare_parts(labels: list[str]) -> Reading | None:
    """2018-1 to 2018-4 and then 2019-1 are quarters, unless eight months a year are missing."""
    matches = _match_all(rf"{_YEAR}([-/_: ])(?P<part>[1-4])", labels)
    matches = matches or _match_all(rf"(?P<part>[1-4])([-/_:. ]){_YEAR}", labels)
    if len({match["year"] for match in matches}) < 2:
        return None
    parts = np.array([int(match["part"]) for match in matches])
    words = {2: "half-years", 4: "quarters"}.get(int(parts.max()))
    if words is None:
        return None
    guess = f"as {words}, though they could be the first months of each year"
    dates = dates_of(_years(matches), parts, int(parts.max()))
    return Reading(dates, "" if matches[0][2] == ":" else guess)


def _parts_of_years(labels: list[str]) -> pd.Index | None:
    if _match_all(r"\d{4}-w\d\d", labels) and (dates := _iso_weeks(labels)) is not None:
        return dates
    for pattern, per_year in _PARTS_OF_YEARS:
        if not (matches := _match_all(pattern, labels)):
            continue
        parts = _parts(matches)
        if per_year == 52:
            return week_dates(_years(matches), parts)
        if parts.min() >= 1 and parts.max() <= per_year:
            dates = dates_of(_years(matches), parts, per_year)
            may_be_a_day = matches[0]["part"].isalpha() and len(matches[0]["year"]) == 2  # Jan-19
            return dates if not may_be_a_day or _are_years(dates) else None
    return None


def _terse_parts(labels: list[str]) -> pd.Index | None:
    """Q399, 03/99 and 99-Mar, if the regular readings agree on the order."""
    found = []
    for pattern, per_year in _TERSE_PARTS:
        matches = _match_all(pattern, labels)
        if len(matches) > 2 and np.isin(_parts(matches), range(1, per_year + 1)).all():
            found.append(dates_of(_years(matches), _parts(matches), per_year))
    found = list(filter(_are_years, found))
    return found[0] if len({tuple(dates.argsort()) for dates in found}) == 1 else None


def _bare_weeks(labels: list[str]) -> pd.Index | None:
    """2020-51 to 2021-02, where the numbers are too large for months."""
    if not (matches := _match_all(rf"{_YEAR}[-/_ ]{_PART}", labels)):
        return None
    dates = week_dates(_years(matches), _parts(matches))
    is_weekly = len(dates) > 2 and np.mean(np.diff(dates.sort_values()) == pd.Timedelta("7D")) > 0.7
    return dates if is_weekly else None


def _parts(matches: list[re.Match[str]]) -> np.ndarray:
    texts = [match["part"] for match in matches]
    return np.array([int(t) if t.isdecimal() else _PART_NUMBERS.get(t, -1) for t in texts])


def _are_years(dates: pd.DatetimeIndex) -> bool:
    """Whether two digits were rightly read as years. Those that run from 1 to 30 may be days."""
    fill_a_month = dates.year.min() in (2001, 2002, 2003) and dates.year.max() in (2029, 2030, 2031)
    return _is_regular(dates) and not fill_a_month


def _iso_weeks(labels: list[str]) -> pd.Index | None:
    try:
        return pd.DatetimeIndex([datetime.fromisoformat(label.upper()) for label in labels])
    except ValueError:  # another numbering, with a week 0 or 53 that ISO's lacks
        return None


def _years(matches: list[re.Match[str]]) -> np.ndarray:
    years = np.array([int(match["year"]) for match in matches])
    return years if all(len(match["year"]) == 4 for match in matches) else full_years(years)


def _is_regular(dates: pd.DatetimeIndex) -> bool:
    """Whether the dates are a fixed number of months apart, but for a few short holes."""
    gaps = np.diff(np.sort(dates.year * 12 + dates.month))
    if not len(gaps):
        return True
    return gaps.min() > 0 and np.mean(gaps == gaps.min()) >= 0.7 and gaps.max() <= 7 * gaps.min()


def _dates(labels: list[str]) -> pd.Index | None:
    if weeks := _match_all(r"(\d{4}-\d\d-\d\d)/\d{4}-\d\d-\d\d", labels):  # as pandas saves them
        labels = [match[1] for match in weeks]
    if _match_all(r"\d{4}-\d\d-\d\d([t ].*)?", labels):
        return _iso_dates([datetime.fromisoformat(label.upper()) for label in labels])
    labels = [re.sub(r"[ :](0?0:00(:00)?|12:00(:00)? am)$", "", label) for label in labels]
    labels = [re.sub(f"^{_WEEKDAY}", "", label) for label in labels]
    found = set()
    for layout in _DATE_FORMATS:
        try:
            found.add(tuple(datetime.strptime(label, layout) for label in labels))
        except ValueError:
            continue
    readings = [pd.DatetimeIndex(dates) for dates in sorted(found)]
    # 01/02/2001 has two readings. If they agree on the order, even months settle the step.
    if len(readings) > 1 and len({tuple(dates.argsort()) for dates in readings}) == 1:
        return next(filter(_is_regular, readings), None)
    return readings[0] if len(readings) == 1 else None


def _iso_dates(moments: list[datetime]) -> pd.Index | None:
    """With offsets from UTC, days go by the local clock and shorter periods by UTC."""
    if len({moment.tzinfo is None for moment in moments}) > 1:
        return None
    if moments[0].tzinfo is None or len({moment.date() for moment in moments}) == len(moments):
        return pd.DatetimeIndex([moment.replace(tzinfo=None) for moment in moments])
    return pd.DatetimeIndex([moment.astimezone(UTC) for moment in moments])


def _numbered(labels: list[str]) -> pd.Index | None:
    """The same words around a number: wave 1, t10, 2nd round, day -3, 2 years ago.

    In t-1 the dash may be a minus or a hyphen, unless some other label has no dash.
    """
    signed = _match_all(r"(\D*?)([-+]?\d+)(\D*)", labels)
    if len({(match[1], match[3]) for match in signed}) == 1:
        values = pd.Index([int(match[2]) for match in signed])
        has_no_dash = any(match[2][0] != "-" for match in signed)
        if values.min() < 0 and (signed[0][1].endswith(" ") or has_no_dash):
            return values
    matches = _match_all(r"(\D*)(?P<year>\d+)(?:st|nd|rd|th)?(\D*)", labels)
    if len({(match[1], match[3]) for match in matches}) != 1 or matches[0][1] == "t-":
        return None
    is_year = matches[0][1].strip(" '_-") in _YEAR_PREFIXES or matches[0][1] == "'"
    if is_year and all(len(match[2]) == 2 for match in matches):
        return pd.Index(_years(matches))
    sign = -1 if re.search(_COUNTS_BACK, matches[0][3]) else 1
    return pd.Index([sign * int(match[2]) for match in matches])
