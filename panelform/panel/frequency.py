"""The frequency of periods: a scale that turns them into whole numbers that grow evenly."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from panelform.panel.factor import Factor
from panelform.panel.period_codes import FEWEST_PERIODS

_MONTH = 365.25 / 12
_DAYS = {"day": 1, "week": 7, "half-month": _MONTH / 2, "month": _MONTH, "quarter": 3 * _MONTH}
_DAYS |= {"half-year": 6 * _MONTH, "year": 12 * _MONTH}
_DAY_UNITS = (86_400 * 10**9, 86_400 * 10**6, 86_400_000, 86_400, 1)  # from nanoseconds to days


class Scale(NamedTuple):
    ticks: Callable[[pd.Index], np.ndarray]
    unit: str = ""  # of one tick, such as "month"; plain numbers have none
    reading: str = ""  # finishes "The periods were read ...", where that needs saying


class Neighbours(NamedTuple):
    """Pairs of periods in which a unit has successive rows, and how many units have each."""

    earlier: np.ndarray
    later: np.ndarray
    counts: np.ndarray

    @classmethod
    def of(cls, time: Factor, unit: Factor | None = None) -> Neighbours:
        """`time` is in order. Without units, or with few cells empty, its levels stand in."""
        size = time.n_levels
        if unit is not None and len(time) < 0.75 * unit.n_levels * size:
            known = (unit.codes >= 0) & (time.codes >= 0)
            cells = np.sort((unit.codes * size + time.codes)[known])
            units, periods = np.divmod(cells, size)
            follows = np.flatnonzero((np.diff(units) == 0) & (np.diff(periods) > 0))
            if len(follows):
                pairs = Factor.from_codes("", periods[follows] * size + periods[follows + 1])
                earlier, later = np.divmod(pairs.levels.to_numpy(), size)
                return cls(earlier, later, pairs.counts)
        return cls.in_order(size)

    @classmethod
    def in_order(cls, n_periods: int) -> Neighbours:
        return cls(np.arange(n_periods - 1), np.arange(1, n_periods), np.ones(n_periods - 1))

    def gaps(self, ticks: np.ndarray) -> np.ndarray:
        return ticks[self.later] - ticks[self.earlier]

    def share(self, holds: np.ndarray) -> float:
        return float(self.counts @ holds / self.counts.sum())

    def adjacent(self, ticks: np.ndarray) -> float:
        """The share of pairs that are one step apart; -1 if a unit has two rows in one period."""
        gaps = self.gaps(ticks)
        return self.share(gaps == step_of(ticks)) if gaps.min() > 0 else -1.0


def step_of(ticks: np.ndarray) -> int:
    return int(np.gcd.reduce(np.diff(ticks))) or 1


def plain_scale(moments: pd.Index) -> Scale | None:
    """The scale that sorted periods have by themselves; None for decimals with uneven gaps."""
    if isinstance(moments, pd.DatetimeIndex):
        return _date_scale(moments)
    if isinstance(moments, pd.PeriodIndex):
        return Scale(partial(_ordinals, moments.freqstr), "period")
    if isinstance(moments, pd.TimedeltaIndex):
        return Scale(partial(_instants, moments.unit), moments.unit)
    values = moments.to_numpy()
    if values.dtype.kind != "f" or ((np.abs(values) < 2**62).all() and (values % 1 == 0).all()):
        return Scale(partial(_whole_numbers, values[0]))
    # Fractions of a year, such as 2001.25: every gap must be a multiple of the smallest.
    gaps = np.diff(values) / np.median(np.sort(np.diff(values))[: 1 + len(values) // 4])
    if (np.abs(gaps - gaps.round()) > 0.02).any() or gaps.min() < 0.5:
        return None
    step = np.ptp(values) / gaps.round().sum()
    return Scale(partial(_twelfths, values[0], step), f"{step:.3g}")


def best_scale(moments: pd.Index, plain: Scale, neighbours: Neighbours, may_merge: bool) -> Scale:
    """`plain`, unless it leaves most rows without a previous period and a coarser scale does not.

    With `may_merge`, dates that differ between units can fall in one period.
    """
    ticks = plain.ticks(moments)
    adjacent = neighbours.adjacent(ticks)
    if isinstance(moments, pd.DatetimeIndex):
        coarser = _coarser(moments, neighbours, may_merge) if adjacent < 0.5 else None
        return coarser or plain
    if plain.unit or adjacent == 1 or len(moments) < FEWEST_PERIODS:
        return plain
    return _day_counts(moments, ticks, adjacent, neighbours, may_merge) or plain


def _day_counts(
    moments: pd.Index, ticks: np.ndarray, adjacent: float, neighbours: Neighbours, may_merge: bool
) -> Scale | None:
    """Stata, SAS and spreadsheets count days or seconds, each from an origin of its own."""
    per_day = next(size for size in _DAY_UNITS if step_of(ticks) % size == 0)
    is_like_years = moments[0] >= 1000 and moments[-1] < 3000
    if is_like_years or not 10 < ticks[-1] // per_day < 80_000:
        return None
    as_dates = partial(_counted_dates, moments[0], per_day)
    dates = as_dates(moments)
    scale = best_scale(dates, _date_scale(dates), neighbours, may_merge)
    if scale.unit in ("working day", "week") and max(abs(moments[0]), moments[-1]) < 3000:
        return None  # small numbers with such gaps need not be days
    counted = scale.ticks(dates)
    if scale.unit == "working day":
        is_even = len(dates) >= 10 and neighbours.adjacent(counted) >= 0.85
    else:
        errors = neighbours.gaps(ticks) / per_day - neighbours.gaps(counted) * _DAYS[scale.unit]
        is_even = neighbours.share(np.abs(errors) <= min(8, 0.3 * _DAYS[scale.unit])) >= 0.9
    if not is_even or neighbours.adjacent(counted) < max(0.7, adjacent + 0.01):
        return None
    reading = f"as counts of {'days' if per_day == 1 else 'seconds or their parts'}"
    return Scale(partial(_composed, scale.ticks, as_dates), scale.unit, reading)


def _date_scale(dates: pd.DatetimeIndex) -> Scale:
    clock = dates.tz_localize(None)
    # Local midnights written in UTC fall on both sides of midnight when summer time ends.
    hours = 3 if set(clock.hour) == {23, 0} and np.diff(clock).min() > pd.Timedelta(hours=22) else 0
    days = _days(hours, dates)
    gaps = np.diff(days)
    if gaps.min() == 0:
        return Scale(partial(_instants, dates.unit), dates.unit)
    months = _months(1, hours, dates)
    if np.diff(months).min() > 0 and gaps.min() >= 25:
        # Monthly, quarterly or yearly, unless the gaps are a fixed number of days, such as 28.
        is_fixed = np.gcd.reduce(gaps) >= 14 and np.ptp(clock.day) > 6
        # A yearly survey need not fall in the same month each year.
        drifts = np.gcd.reduce(np.diff(months)) == 1 and gaps.min() > 270
        if not is_fixed and drifts and np.diff(months // 12).min() > 0:
            return Scale(partial(_months, 12, hours), "year")
        if not is_fixed:
            return Scale(partial(_months, 1, hours), "month")
    used = np.bincount((days + 3) % 7, minlength=7) > 0  # from Monday
    if gaps.min() == 1 and not used[5:].any():
        return Scale(partial(_working_days, "1111100", hours), "working day")
    if gaps.min() == 1 and 5 <= used.sum() < 7 and len(days) >= 2 * used.sum():
        # Another working week, if it explains nearly every gap.
        ticks = partial(_working_days, "".join(str(int(day)) for day in used), hours)
        if np.mean(np.diff(ticks(dates)) == 1) >= 0.85:
            return Scale(ticks, "working day")
    return Scale(partial(_days, hours), "day")


def _coarser(dates: pd.DatetimeIndex, neighbours: Neighbours, may_merge: bool) -> Scale | None:
    """Weeks with a holiday's shift, or years that end in a different month for each firm."""
    gaps = neighbours.gaps(_days(0, dates))
    best, best_share = None, 0.5
    for scale, length, is_usual in _coarse_scales(float(np.median(gaps))):
        ticks = scale.ticks(dates)
        share = neighbours.adjacent(ticks)
        if share <= best_share or not (may_merge or np.diff(ticks).all()):
            continue
        is_even = neighbours.share(np.abs(gaps / length - neighbours.gaps(ticks)) < 0.3) >= 0.9
        # One row in each calendar month is monthly, on whichever days the rows fall.
        if is_even or (is_usual and share >= 0.9 and len(dates) >= FEWEST_PERIODS):
            best, best_share = scale._replace(reading=f"to the nearest {scale.unit}"), share
    return best


def _coarse_scales(usual_gap: float) -> Iterator[tuple[Scale, float, bool]]:
    """Each scale with its length in days, and whether its periods begin where a calendar's do."""
    for unit, n_months in (("year", 12), ("half-year", 6), ("quarter", 3), ("month", 1)):
        if usual_gap > 0.6 * n_months * _MONTH:
            for days in (0, *np.arange(-15, (n_months - 0.5) * _MONTH, _MONTH / 4).round()):
                ticks = partial(_months, n_months, 24 * int(days))
                yield Scale(ticks, unit), n_months * _MONTH, days == 0
    if usual_gap > 4:
        for days in range(7):
            yield Scale(partial(_weeks, 24 * days), "week"), 7, days == 0
    if 12 < usual_gap < 19:
        for days in (0, 1, 7, -7):
            yield Scale(partial(_half_months, 24 * days), "half-month"), _MONTH / 2, False


# Scales are partials of these functions, so that a design can be pickled.


def _clock(hours: int, dates: pd.DatetimeIndex) -> np.ndarray:
    """Local times, whose days are equally long across daylight saving, moved on by `hours`."""
    return dates.tz_localize(None).to_numpy() + np.timedelta64(hours, "h")


def _days(hours: int, dates: pd.DatetimeIndex) -> np.ndarray:
    return _clock(hours, dates).astype("datetime64[D]").astype(np.int64)


def _weeks(hours: int, dates: pd.DatetimeIndex) -> np.ndarray:
    return (_days(hours, dates) + 3) // 7


def _working_days(week: str, hours: int, dates: pd.DatetimeIndex) -> np.ndarray:
    days = _days(hours, dates).astype("datetime64[D]")
    return np.busday_count(days.min(), days, weekmask=week)


def _months(n_months: int, hours: int, dates: pd.DatetimeIndex) -> np.ndarray:
    return _clock(hours, dates).astype("datetime64[M]").astype(np.int64) // n_months


def _half_months(hours: int, dates: pd.DatetimeIndex) -> np.ndarray:
    return 2 * _months(1, hours, dates) + (pd.DatetimeIndex(_clock(hours, dates)).day > 15)


def _instants(unit: str, moments: pd.DatetimeIndex | pd.TimedeltaIndex) -> np.ndarray:
    return moments.as_unit(unit).astype(np.int64).to_numpy()


def _ordinals(frequency: str, periods: pd.PeriodIndex) -> np.ndarray:
    if periods.freqstr != frequency:
        raise ValueError("another frequency")
    return periods.astype(np.int64).to_numpy()


def _whole_numbers(origin: float, numbers: pd.Index) -> np.ndarray:
    if numbers.dtype.kind == "f" and (numbers % 1).any():
        raise ValueError("not whole numbers")
    if numbers.dtype == np.int64 and abs(origin) < 2**62:
        return numbers.to_numpy() - int(origin)
    return np.array([int(number) - int(origin) for number in numbers.tolist()], dtype=np.int64)


def _twelfths(origin: float, step: float, numbers: pd.Index) -> np.ndarray:
    """Twelfths of a step, so that new periods may lie between the fit's."""
    steps = (numbers.to_numpy(float) - origin) / step
    is_whole = np.abs(steps - steps.round()) < 0.07
    return np.round(12 * np.where(is_whole, steps.round(), steps)).astype(np.int64)


def _counted_dates(origin: float, per_day: int, numbers: pd.Index) -> pd.DatetimeIndex:
    """From an arbitrary day: only the gaps matter."""
    days = _whole_numbers(origin, numbers) // per_day
    return pd.DatetimeIndex(np.datetime64("2001-01-15") + days)


def _composed(outer: Callable, inner: Callable, moments: pd.Index) -> np.ndarray:
    return outer(inner(moments))
