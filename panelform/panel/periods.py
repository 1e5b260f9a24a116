"""Put periods in time order, and place them on a calendar."""

from __future__ import annotations

import numbers
import re
from collections.abc import Callable
from datetime import date
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from panelform.errors import DataError, listing, warn
from panelform.panel.factor import Factor
from panelform.panel.period_text import read_periods

_WAY_OUT = "Use whole numbers, dates, text such as 2001Q1 or 2001-03, or an ordered Categorical."


class Periods(NamedTuple):
    time: Factor  # with its levels in time order
    steps: np.ndarray  # each level's place on the calendar
    lags_per_step: int = 1


def order_periods(time: Factor, declared: pd.Index | None, spaced: bool = False) -> Periods:
    """The periods in time order: consecutive, or `spaced` as they are on the calendar.

    `declared` holds the categories of an ordered Categorical, whose order is the user's word.
    """
    moments = _as_moments(time.levels)
    if declared is not None and (moments is None or not moments.is_monotonic_increasing):
        moments = pd.Index(declared.get_indexer(time.levels))
        if spaced:
            return Periods(time, moments.to_numpy() - moments.min())
    if moments is None:
        raise DataError(
            f"The periods in {time.name!r} have no clear time order: "
            f"{listing(map(repr, time.levels))}. {_WAY_OUT}"
        )
    if moments.has_duplicates:
        spellings = time.levels[moments.duplicated(keep=False)]
        raise DataError(
            f"{time.name!r} spells one period in several ways: {listing(map(repr, spellings))}. "
            "Spell each period one way."
        )
    if not moments.is_monotonic_increasing:
        order = moments.argsort()
        time, moments = time.reordered(order), moments[order]
    if not spaced or len(moments) < 2:
        return Periods(time, np.arange(len(moments)))
    ticks = _ticks(moments, time.name)
    return Periods(time, (ticks - ticks[0]) // np.gcd.reduce(np.diff(ticks)))


def order_as_plm(time: Factor, declared: pd.Index | None) -> Periods:
    """plm's rule, under which lag(x, 5) is the previous period of five-yearly data.

    Whole numbers follow the calendar, where a lag counts ones. Any other periods are consecutive,
    and labels with no time order go as they sort.
    """
    numbers = pd.to_numeric(pd.Series(time.levels.map(str)), errors="coerce").to_numpy(float)
    if len(numbers) > 1 and np.isfinite(numbers).all() and not (numbers % 1).any():
        ordered, steps, _ = order_periods(time, None, spaced=True)
        return Periods(ordered, steps, int(np.ptp(numbers) // steps[-1]))
    if _as_moments(time.levels) is None:
        return Periods(time, np.arange(time.n_levels))
    return order_periods(time, declared)


class PeriodRule(NamedTuple):
    """What a value of `periods=` means. By row, the previous row counts whatever lies between."""

    order: Callable[[Factor, pd.Index | None], Periods]
    lags_by_row: bool = False
    differences_by_row: bool = False


RULES = {
    "calendar": PeriodRule(partial(order_periods, spaced=True)),
    "observed": PeriodRule(order_periods),
    "rows": PeriodRule(order_periods, lags_by_row=True, differences_by_row=True),
    "plm": PeriodRule(order_as_plm, differences_by_row=True),
}


def _as_moments(levels: pd.Index) -> pd.Index | None:
    """The levels as numbers, dates, durations or periods; None when they are not times."""
    if isinstance(levels, pd.DatetimeIndex | pd.PeriodIndex | pd.TimedeltaIndex):
        return levels
    items = levels.tolist()
    if all(isinstance(item, numbers.Integral) for item in items):
        return pd.Index([int(item) for item in items])
    if all(isinstance(item, numbers.Number) and not isinstance(item, complex) for item in items):
        moments = pd.Index(items, dtype=float)
        return moments if np.isfinite(moments).all() else None
    try:
        if all(isinstance(item, date) for item in items):
            return pd.DatetimeIndex(items)
        if all(isinstance(item, pd.Period | pd.Timedelta) for item in items):
            moments = pd.Index(items)
            return None if moments.dtype == object else moments
        return read_periods([re.sub(r"\s+", " ", str(item).strip().lower()) for item in items])
    except (ValueError, TypeError, OverflowError):  # mixed time zones, impossible dates
        return None


def _ticks(moments: pd.Index, name: str) -> np.ndarray:
    """Whole numbers that grow evenly with time."""
    if isinstance(moments, pd.PeriodIndex | pd.TimedeltaIndex):
        return moments.asi8
    if isinstance(moments, pd.DatetimeIndex):
        return _date_ticks(moments)
    values = moments.to_numpy()
    if values.dtype.kind in "iu" or ((np.abs(values) < 2**62).all() and (values % 1 == 0).all()):
        _warn_if_coded_dates(values.astype(np.int64), name)
        return values.astype(np.int64)
    # Fractions of a year, such as 2001.25: every gap must be a multiple of the smallest.
    gaps = np.diff(values) / np.median(np.sort(np.diff(values))[: 1 + len(values) // 4])
    if (np.abs(gaps - gaps.round()) > 0.02).any() or gaps.min() < 0.5:
        raise DataError(
            f"The periods in {name!r} ({listing(values)}) are not evenly spaced, so they have no "
            f'calendar. Pass periods="observed" to make them consecutive. {_WAY_OUT}'
        )
    _warn_if_coded_dates(values, name)
    return np.append(0, gaps.round().cumsum()).astype(np.int64)


def _date_ticks(dates: pd.DatetimeIndex) -> np.ndarray:
    clock = dates.tz_localize(None)  # wall-clock days are equally long across daylight saving
    if clock.normalize().has_duplicates:
        return dates.asi8
    days = clock.to_numpy().astype("datetime64[D]").astype(np.int64)
    months = np.asarray(clock.year * 12 + clock.month, dtype=np.int64)
    gaps = np.diff(days)
    if np.diff(months).min() > 0 and gaps.min() >= 25:
        # Monthly, quarterly or yearly, unless the gaps are a fixed number of days, such as 28.
        on_beat = np.gcd.reduce(gaps) >= 14 and np.ptp(clock.day) > 6
        if not on_beat:
            years = np.asarray(clock.year, dtype=np.int64)
            # A yearly survey need not fall in the same month each year.
            drifts = np.gcd.reduce(np.diff(months)) == 1 and gaps.min() > 270
            return years if drifts and np.diff(years).min() > 0 else months
    if gaps.min() == 1 and (clock.day_of_week < 5).all():  # trading days: Monday follows Friday
        return np.busday_count(days[:1].astype("datetime64[D]"), days.astype("datetime64[D]"))
    return days


def _warn_if_coded_dates(values: np.ndarray, name: str) -> None:
    """200112 to 200201 is a jump of 89, so every January would follow a hole. So with 2001.12."""
    for size, most in ((10, 4), (100, 12), (10_000, 1231)):
        digits = values if values.dtype.kind == "i" else np.round(values * size, 1)
        years, parts = np.divmod(digits, size)
        plausible = (years >= 1800) & (years <= 2200) & np.isin(parts, range(1, most + 1))
        if plausible.all() and np.ptp(years) > 0 and np.ptp(parts) > 0:
            warn(
                f"{name!r} holds numbers such as {values[0]} that look like a year with its "
                "quarter, month or day. They are stepped as plain numbers, so each new year "
                'follows a hole. Convert them to dates, or pass periods="observed".'
            )
            return
