"""Periods coded as numbers, such as 200112 for a month or 12312001 for a day."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

FEWEST_PERIODS = 5  # fewer numbers fit some layout by chance


class Layout(NamedTuple):
    """A way to write a date in digits. `dates` raises a ValueError for numbers that do not fit."""

    name: str
    dates: Callable[[np.ndarray], pd.DatetimeIndex]
    is_self_evident: bool = False  # no other series of numbers looks like it


def full_years(years: np.ndarray) -> np.ndarray:
    """Years of two digits with their century, which turns in the widest gap between them."""
    distinct = np.unique(years)
    if distinct[-1] > 99 or distinct[0] < 0:
        raise ValueError("not years of two digits")
    gaps = np.diff(distinct, prepend=distinct[-1] - 100)
    first = distinct[gaps.argmax()]
    return years + np.where((years >= first) & (first > 30), 1900, 2000)


def dates_of(
    years: np.ndarray, parts: np.ndarray, per_year: int = 12, days: np.ndarray | int = 1
) -> pd.DatetimeIndex:
    """The first day, or the given one, of each part of a year."""
    if years.min() < 1 or parts.min() < 1 or parts.max() > per_year:
        raise ValueError("not a part of a year")
    months = ((years - 1970) * 12 + (parts - 1) * (12 // per_year)).astype("datetime64[M]")
    dates = months.astype("datetime64[D]") + (days - 1)
    if (dates.astype("datetime64[M]") != months).any():
        raise ValueError("not a day of the month")
    return pd.DatetimeIndex(dates)


def week_dates(years: np.ndarray, weeks: np.ndarray) -> pd.DatetimeIndex:
    """Dates a week apart. A year has weeks 1 to 52, and 0 or 53 only if the data shows them.

    That covers ISO's numbering and Stata's alike. The dates are near the true ones, not equal.
    """
    if weeks.min() < 0 or weeks.max() > 53:
        raise ValueError("not a week of a year")
    added = np.searchsorted(np.unique(years[weeks == 53]), years)
    added += np.searchsorted(np.unique(years[weeks == 0]), years, side="right")
    counts = 52 * (years - years.min()) + weeks - 1 + added
    start = np.datetime64(int(years.min()) - 1970, "Y").astype("datetime64[D]")
    return pd.DatetimeIndex(start + 7 * counts)


def _years(years: np.ndarray) -> np.ndarray:
    if years.min() < 1800 or years.max() > 2200:
        raise ValueError("not a year")
    return years


def _year_first(size: int, per_year: int, codes: np.ndarray) -> pd.DatetimeIndex:
    return dates_of(_years(codes // size), codes % size, per_year)


def _year_last(per_year: int, codes: np.ndarray) -> pd.DatetimeIndex:
    return dates_of(_years(codes % 10_000), codes // 10_000, per_year)


def _unpadded_months(codes: np.ndarray) -> pd.DatetimeIndex:
    size = np.where(codes < 100_000, 10, 100)
    return dates_of(_years(codes // size), codes % size)


def _days(year: int, month: int, day: int, codes: np.ndarray) -> pd.DatetimeIndex:
    """`year`, `month` and `day` are the powers of ten at which each stands."""
    return dates_of(_years(codes // year % 10_000), codes // month % 100, 12, codes // day % 100)


def _short_days(codes: np.ndarray) -> pd.DatetimeIndex:
    return dates_of(full_years(codes // 10_000), codes // 100 % 100, 12, codes % 100)


def _days_of_year(codes: np.ndarray) -> pd.DatetimeIndex:
    years, days = _years(codes // 1000), codes % 1000
    dates = dates_of(years, np.ones_like(years)) + pd.to_timedelta(days - 1, "D")
    if (dates.year != years).any():
        raise ValueError("not a day of the year")
    return dates


def _hours(codes: np.ndarray) -> pd.DatetimeIndex:
    if (codes % 100).max() > 23:
        raise ValueError("not an hour")
    return _days(10_000, 100, 1, codes // 100) + pd.to_timedelta(codes % 100, "h")


def _minutes(per_minute: int, codes: np.ndarray) -> pd.DatetimeIndex:
    """`per_minute` is 100 where two digits of seconds follow."""
    minutes, seconds = codes // per_minute % 100, codes % per_minute
    if max(minutes.max(), seconds.max()) > 59:
        raise ValueError("not a time of day")
    return _hours(codes // per_minute // 100) + pd.to_timedelta(60 * minutes + seconds, "s")


def _seasons(codes: np.ndarray) -> pd.DatetimeIndex:
    """199899 and 199900 are successive school years."""
    years = _years(codes // 100)
    if ((years + 1 - codes) % 100).any():
        raise ValueError("not a year and the next")
    return dates_of(years, np.ones_like(years))


# The fewest and the most digits, and the layout. Of equally regular readings the first is taken.
_LAYOUTS = [
    (5, 5, Layout("YYYYQ", partial(_year_first, 10, 4), is_self_evident=True)),
    (5, 5, Layout("YYYYH", partial(_year_first, 10, 2))),
    (6, 6, Layout("YYYYMM", partial(_year_first, 100, 12), is_self_evident=True)),
    (6, 6, Layout("YYYYQQ", partial(_year_first, 100, 4))),
    (6, 6, Layout("YYYYWW", lambda codes: week_dates(_years(codes // 100), codes % 100))),
    (5, 6, Layout("YYYYM", _unpadded_months)),
    (7, 7, Layout("YYYYDDD", _days_of_year)),
    (8, 8, Layout("YYYYMMDD", partial(_days, 10_000, 100, 1), is_self_evident=True)),
    (10, 10, Layout("YYYYMMDDHH", _hours)),
    (12, 12, Layout("YYYYMMDDHHMM", partial(_minutes, 1))),
    (14, 14, Layout("YYYYMMDDHHMMSS", partial(_minutes, 100))),
    (6, 6, Layout("YYYYYY (a year and the next)", _seasons)),
    (5, 6, Layout("MMYYYY", partial(_year_last, 12))),
    (5, 5, Layout("QYYYY", partial(_year_last, 4))),
    (7, 8, Layout("MMDDYYYY", partial(_days, 1, 1_000_000, 10_000))),
    (7, 8, Layout("DDMMYYYY", partial(_days, 1, 10_000, 1_000_000))),
    (3, 4, Layout("YYMM", lambda codes: dates_of(full_years(codes // 100), codes % 100))),
    (5, 6, Layout("YYMMDD", _short_days)),
]
LAYOUTS = {layout.name: layout for _, _, layout in _LAYOUTS}


def readings(values: np.ndarray) -> Iterator[tuple[Layout, int, pd.DatetimeIndex]]:
    """Each layout that all the numbers fit, with the multiplier that makes 2001.12 whole."""
    if values.min() <= 0 or values.max() >= 1e14:
        return
    for multiplier in _multipliers(values):
        codes = np.round(values * multiplier).astype(np.int64)
        n_digits = len(str(codes.max()))
        for fewest, most, layout in _LAYOUTS:
            has_year_apart = layout.name.endswith if multiplier > 100 else layout.name.startswith
            if fewest <= n_digits <= most and (multiplier == 1 or has_year_apart("YYYY")):
                try:
                    dates = layout.dates(codes)
                except ValueError:
                    continue
                if not dates.has_duplicates:
                    yield layout, multiplier, dates


def _multipliers(values: np.ndarray) -> list[int]:
    """What makes the numbers whole: 100 for 2001.12, and 10,000 for 12.2001."""

    def makes_whole(by: int) -> bool:
        error = float(np.abs(np.round(values * by) - values * by).max())
        return error < 0.03  # float32 has seven digits

    if values.dtype.kind == "f" and values.max() < 13:
        return list(filter(makes_whole, [10_000]))
    return list(filter(makes_whole, [1, 10, 100]))[:1]


def decode(layout: str, multiplier: int, values: pd.Index) -> pd.DatetimeIndex:
    return LAYOUTS[layout].dates(np.round(values.to_numpy(float) * multiplier).astype(np.int64))
