"""Put periods in time order: what each label stands for, by the evidence of all of them."""

from __future__ import annotations

import numbers
import re
from collections.abc import Callable
from datetime import date
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from panelform.errors import DataError, listing
from panelform.panel.factor import Factor, places_in
from panelform.panel.frequency import Neighbours, best_scale, plain_scale
from panelform.panel.period_codes import FEWEST_PERIODS, decode, full_years, readings
from panelform.panel.period_text import MONTH_NUMBERS, Reading, read_periods

WAY_OUT = "Use whole numbers, dates, text such as 2001Q1 or 2001-03, or an ordered Categorical."


class Periods(NamedTuple):
    """Periods in time order."""

    time: Factor
    moments: pd.Index  # each level as a number, a date or a duration
    declared: pd.Index | None = None  # the categories, if it is they that give the order
    decode: Callable[[pd.Index], pd.Index] | None = None  # from codes such as 200112 to dates
    reading: str = ""  # finishes "The periods were read ...", where that needs saying
    warning: str = ""  # where another reading survives
    warning_is_of_steps: bool = False  # whether that reading has the same order

    def moments_of(self, labels: pd.Index) -> pd.Index | None:
        """Other labels, read as these were."""
        if self.declared is not None:
            places = places_in(self.declared, labels)
            return pd.Index(places) if (places >= 0).all() else None
        found = read_labels(labels)
        if found is None or self.decode is None:
            return None if found is None else found.moments
        return self.decode(found.moments)


def order_periods(time: Factor, declared: pd.Index | None = None, codes: bool = True) -> Periods:
    """`declared` holds the categories of an ordered Categorical, whose order is the user's word.

    With `codes`, numbers may stand for dates.
    """
    found = read_labels(time.levels)
    periods = None if found is None else Periods(time, found.moments)
    if periods is not None and found is not None and found.guess:
        periods = periods._replace(
            warning=f"The periods in {time.name!r} ({listing(time.levels, 3)}) were read "
            f"{found.guess}. Write 2001Q1, 2001H1 or 2001-01 to say which.",
            warning_is_of_steps=True,
        )
    if periods is not None and periods.moments.dtype.kind in "iuf":
        periods = _decoded(periods, codes)
    if declared is not None:
        periods = _as_declared(time, declared, periods)
    if periods is None:
        raise DataError(
            f"The periods in {time.name!r} have no clear time order: "
            f"{listing(map(repr, time.levels))}. {WAY_OUT} If they mix frequencies, keep one with "
            "subset=."
        )
    moments = periods.moments
    if moments.has_duplicates:
        spellings = time.levels[moments.duplicated(keep=False)]
        raise DataError(
            f"{time.name!r} spells one period in several ways: {listing(map(repr, spellings))}. "
            "Spell each period one way."
        )
    if moments.is_monotonic_increasing:
        return periods
    order = moments.argsort()
    return periods._replace(time=time.reordered(order), moments=moments[order])


def read_labels(levels: pd.Index) -> Reading | None:
    """The levels as numbers, dates, durations or periods; None when they are not times."""
    if isinstance(levels, pd.PeriodIndex) and levels.freqstr in ("D", "M"):
        return Reading(levels.to_timestamp())  # they may be working days, or fiscal year ends
    if isinstance(levels, pd.DatetimeIndex | pd.PeriodIndex | pd.TimedeltaIndex):
        return Reading(levels)
    if isinstance(levels.dtype, np.dtype) and levels.dtype == np.int64:
        return Reading(levels)
    items = levels.tolist()
    if all(isinstance(item, numbers.Integral) for item in items):
        return Reading(pd.Index([int(item) for item in items]))
    if all(isinstance(item, numbers.Number) and not isinstance(item, complex) for item in items):
        moments = pd.Index(items, dtype=float)
        return Reading(moments) if np.isfinite(moments).all() else None
    try:
        if all(isinstance(item, date) for item in items):
            return Reading(pd.DatetimeIndex(items))
        if all(isinstance(item, pd.Period | pd.Timedelta) for item in items):
            moments = pd.Index(items)
            return None if moments.dtype == object else read_labels(moments)
    except (ValueError, TypeError, OverflowError):  # mixed time zones, impossible dates
        return None
    return read_periods(items)


def _as_declared(time: Factor, declared: pd.Index, spelt: Periods | None) -> Periods:
    """The categories' order holds, unless it is only the alphabet's and the labels are times."""
    if spelt is not None and spelt.moments.is_monotonic_increasing:
        return spelt
    is_alphabetical = declared.is_monotonic_increasing
    if spelt is not None and is_alphabetical and not spelt.moments.has_duplicates:
        return spelt._replace(
            warning=f"The ordered categories of {time.name!r} are sorted by spelling "
            f"({listing(time.levels, 3)}), so the times that they spell were followed. To keep "
            "the categories' order, use their .cat.codes as the period."
        )
    periods = Periods(time, pd.Index(declared.get_indexer(time.levels)), declared)
    months = [MONTH_NUMBERS.get(str(level).lower(), 0) for level in time.levels]
    if is_alphabetical and all(months) and months != sorted(months):
        return periods._replace(
            warning=f"The ordered categories of {time.name!r} are months sorted by spelling "
            f"({listing(time.levels, 3)}), and that order was followed. List the categories in "
            "time order."
        )
    return periods


def _decoded(periods: Periods, may_decode: bool) -> Periods:
    """Numbers as dates, where that reading is valid for all and leaves fewer holes."""
    if isinstance(periods.moments, pd.RangeIndex):
        return periods
    values, name = periods.moments.to_numpy(), periods.time.name
    gaps = np.diff(np.sort(values))
    if len(values) < 3 or not gaps.all() or (gaps == gaps[0]).all():
        return periods
    if values.dtype.kind == "f" and np.ptp(gaps) < 0.05 * gaps.min():
        return periods
    if _turns_a_century(values):
        if may_decode and re.search("year|yr|^fy", name.lower()):
            years = _with_century(periods.moments)
            return periods._replace(moments=years, decode=_with_century, reading="as YY")
        return periods._replace(
            warning=f"{name!r} holds numbers near both 0 and 99, which were taken in that order. "
            "If they are years on both sides of 2000, write them with four digits."
        )
    found = [(_regularity(dates), layout, by, dates) for layout, by, dates in readings(values)]
    if not found:
        return periods
    is_plain_date = found[0][1].name == "YYYYMMDD"
    if not may_decode or (len(values) < FEWEST_PERIODS and not is_plain_date):
        for share, layout, _, dates in found:
            if share == 1 and not np.array_equal(dates.argsort(), values.argsort()):
                return periods._replace(
                    warning=f"{name!r} holds numbers such as {values[0]}, which were put in order "
                    f"of size. If they are {layout.name} that is wrong: convert them to dates."
                )
        evident = [
            dates
            for share, layout, _, dates in found
            if layout.is_self_evident or (share == 1 and len(values) > 3)
        ]
        if not evident or np.ptp(evident[0].year) == 0:
            return periods
        return periods._replace(
            warning=f"{name!r} holds numbers such as {values[0]} that look like a year with its "
            "quarter, month or day. They are stepped as plain numbers, so each new year "
            'follows a hole. Convert them to dates, or pass periods="observed".',
            warning_is_of_steps=True,
        )
    share, layout, multiplier, dates = max(found, key=lambda reading: reading[0])
    if share < 0.6 or share <= _regularity(periods.moments):
        share, layout, multiplier, dates = found[0]
        if not layout.is_self_evident or multiplier > 1:
            return periods
    rivals = [
        other.name
        for their_share, other, _, theirs in found
        if (their_share == share and not np.array_equal(theirs.argsort(), dates.argsort()))
        or (layout.name, other.name) == ("YYYYQQ", "YYYYMM")
    ]
    warning = (
        f"The numbers in {name!r}, such as {values[0]}, were read as {layout.name}, though they "
        f"could be {listing(rivals)}. Convert them to dates to say which."
    )
    return periods._replace(
        moments=dates,
        decode=partial(decode, layout.name, multiplier),
        reading=f"as {layout.name}",
        warning=warning if rivals else "",
        warning_is_of_steps=layout.name == "YYYYQQ",
    )


def _regularity(moments: pd.Index) -> float:
    """The share of successive periods that are one step apart."""
    moments, neighbours = moments.sort_values(), Neighbours.in_order(len(moments))
    scale = plain_scale(moments)
    if scale is None:
        return 0.0
    if isinstance(moments, pd.DatetimeIndex):
        scale = best_scale(moments, scale, neighbours, may_merge=False)
    return neighbours.adjacent(scale.ticks(moments))


def _turns_a_century(values: np.ndarray) -> bool:
    """Whether 98, 99, 0, 1 is an unbroken run in a way that 0, 1, 98, 99 is not."""
    if len(values) < 4 or values.min() < 0 or not 90 <= values.max() <= 99 or (values % 1).any():
        return False
    gaps = np.sort(np.diff(np.sort(values)))
    return gaps[-1] > 30 and values.min() + 100 - values.max() <= gaps[-2]


def _with_century(years: pd.Index) -> pd.Index:
    return pd.Index(full_years(years.to_numpy(np.int64)))
