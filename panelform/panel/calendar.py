"""The one calendar that lags, differences, HAC errors, GMM and predictions step along."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from panelform.errors import DataError, counted, listing
from panelform.panel.factor import Factor
from panelform.panel.frequency import Neighbours, Scale, best_scale, plain_scale, step_of
from panelform.panel.periods import WAY_OUT, Periods, order_periods, read_labels


@dataclass(frozen=True, eq=False)
class Calendar:
    """Periods in time order, each with its place. Several rows may share a period.

    `time` can have fewer levels than its column: the dates on which firms end one fiscal year are
    one period. A jump of more than one in `steps` is a hole.
    """

    time: Factor
    steps: np.ndarray
    periods: Periods  # the column's own levels, and how they were read
    scale: Scale | None = None  # None where the periods are consecutive by rule
    ticks_per_step: int = 1
    steps_per_lag: int = 1  # more only on new data that is finer than the fit's
    lags_per_step: int = 1  # more only by plm's rule
    lost_lags: str = ""  # the warning for whatever uses lags, if many fall in holes

    @property
    def position(self) -> np.ndarray:
        """Each row's place on the calendar."""
        return self.steps[self.time.codes]

    @property
    def step(self) -> str:
        """The length of one step in words, such as "3 months"."""
        unit, size = "period" if self.scale is None else self.scale.unit, self.ticks_per_step
        if unit in ("s", "ms", "us", "ns"):
            return str(pd.Timedelta(size, unit)).removeprefix("0 days ")
        return counted(size, unit) if unit[:1].isalpha() else unit or str(size)

    @property
    def reading(self) -> str:
        """A note on how the periods were read, or "" where that is plain."""
        ways = list(filter(None, [self.periods.reading, self.scale and self.scale.reading]))
        if not ways:
            return ""
        name, how = self.time.name, " and ".join(map(str, ways))
        return f"The periods in {name!r} were read {how}, with a step of {self.step}."

    def take(self, rows: np.ndarray | slice) -> Calendar:
        """The same calendar on some of the rows."""
        time = self.time.take(rows)
        return replace(self, time=time, steps=self.steps[time.first(self.time.codes[rows])])

    def on(self, time: Factor, declared: pd.Index | None = None) -> Calendar:
        """This calendar on new rows: their periods are read as these were, and the step stays."""
        periods = self.periods
        if periods.declared is not None and declared is not None:
            periods = periods._replace(declared=declared)  # it may go on further
        if not time.n_levels:
            return replace(self, time=time, steps=np.empty(0, dtype=np.int64))
        try:
            old, new = _read_together(periods, time.levels)
            if self.scale is None:
                ticks, per_lag = _continued(old, new), 2
            else:
                ticks = self.scale.ticks(old.append(new))[len(old) :]
                per_lag = self.ticks_per_step
        except (ValueError, TypeError, AttributeError, OverflowError):
            raise DataError(
                f"The new periods in {time.name!r} ({listing(map(repr, time.levels), 3)}) have no "
                f"place on the fit's calendar ({listing(map(repr, periods.time.levels), 3)}). "
                "Write them as the fit's were written."
            ) from None
        order = np.argsort(ticks, kind="stable")
        common = int(np.gcd.reduce(np.append(ticks - ticks.min(), per_lag)))
        time, steps = _merged(time.reordered(order), (ticks[order] - ticks.min()) // common)
        return replace(self, time=time, steps=steps, steps_per_lag=per_lag // common, lost_lags="")


class Evidence(NamedTuple):
    """What the rest of the call says about the calendar."""

    unit: Factor | None = None
    shortest_lag: int | None = None  # in the formula
    is_absorbed: bool = False  # whether the period's column is an effect


def by_calendar(time: Factor, declared: pd.Index | None, evidence: Evidence) -> Calendar:
    """Periods as far apart as their labels say."""
    periods = order_periods(time, declared)
    time, moments = periods.time, periods.moments
    if len(moments) < 2:
        return Calendar(time, np.arange(len(moments)), periods)
    plain = plain_scale(moments)
    if plain is None:
        raise DataError(
            f"The periods in {time.name!r} ({listing(moments)}) are not evenly spaced, so they "
            f'have no calendar. Pass periods="observed" to make them consecutive. {WAY_OUT}'
        )
    ticks, scale, lag = plain.ticks(moments), plain, evidence.shortest_lag
    step, neighbours = step_of(ticks), Neighbours.of(time, evidence.unit)
    gaps = neighbours.gaps(ticks)
    # lag(x, 12) on rows that are twelve months apart counts months, and not years.
    fits_the_lag = lag is not None and lag > 1 and neighbours.share(gaps == lag * step) > 0.5
    if periods.declared is not None:
        step = 1
    elif fits_the_lag or (gaps == step).all():
        return Calendar(time, (ticks - ticks[0]) // step, periods, scale, step)
    else:
        may_merge = lag is not None or not evidence.is_absorbed
        scale = best_scale(moments, plain, neighbours, may_merge)
        ticks = scale.ticks(moments)
        step = step_of(ticks)
    steps = (ticks - ticks[0]) // step
    calendar = Calendar(*_merged(time, steps), periods, scale, step)
    return replace(calendar, lost_lags=_lost_lags(calendar, steps, neighbours))


def as_observed(time: Factor, declared: pd.Index | None, evidence: Evidence) -> Calendar:
    """The periods that occur, one after another."""
    periods = order_periods(time, declared)
    if periods.warning_is_of_steps:
        periods = periods._replace(warning="")  # only their steps were in question
    return Calendar(periods.time, np.arange(time.n_levels), periods)


def as_in_plm(time: Factor, declared: pd.Index | None, evidence: Evidence) -> Calendar:
    """Whole numbers follow the calendar, where lag(x, 5) is the previous of five-yearly periods.

    Any other periods are consecutive, and labels with no time order go as they sort.
    """
    numbers = pd.to_numeric(pd.Series(time.levels.map(str)), errors="coerce").to_numpy(float)
    if len(numbers) > 1 and np.isfinite(numbers).all() and not (numbers % 1).any():
        periods = order_periods(time, codes=False)
        scale = plain_scale(periods.moments)
        assert scale is not None
        ticks = scale.ticks(periods.moments)
        step = step_of(ticks)
        return Calendar(periods.time, ticks // step, periods, scale, step, lags_per_step=step)
    if read_labels(time.levels) is None or declared is not None:
        places = np.arange(time.n_levels)
        return Calendar(time, places, Periods(time, pd.Index(places), time.levels))
    return as_observed(time, declared, evidence)


class PeriodRule(NamedTuple):
    """What a value of `periods=` means. By row, the previous row counts whatever lies between."""

    calendar: Callable[[Factor, pd.Index | None, Evidence], Calendar]
    lags_by_row: bool = False
    differences_by_row: bool = False
    reads_codes: bool = True  # whether numbers such as 200112 may be dates


RULES = {
    "calendar": PeriodRule(by_calendar),
    "observed": PeriodRule(as_observed),
    "rows": PeriodRule(as_observed, lags_by_row=True, differences_by_row=True),
    "plm": PeriodRule(as_in_plm, differences_by_row=True, reads_codes=False),
}


def _merged(time: Factor, steps: np.ndarray) -> tuple[Factor, np.ndarray]:
    """Levels on one step as one period, under the earliest label."""
    if np.diff(steps).all():
        return time, steps
    distinct, first, codes = np.unique(steps, return_index=True, return_inverse=True)
    return Factor(time.name, np.append(codes, -1)[time.codes], time.levels[first]), distinct


def _lost_lags(calendar: Calendar, steps: np.ndarray, neighbours: Neighbours) -> str:
    """Holes here and there are ordinary. Holes nearly everywhere, or shared by all, are not."""
    lost = neighbours.gaps(steps) > 1
    is_empty = np.diff(steps) > 1  # whether no row lies in the period before each level
    shared = neighbours.share(is_empty[neighbours.later - 1])
    if neighbours.share(lost) <= 0.75 and (shared < 0.2 or is_empty.sum() < 3):
        return ""
    return (
        f"The calendar of {calendar.time.name!r} has a step of {calendar.step}, so "
        f"{neighbours.share(lost):.0%} of the rows that follow another come after a hole and have "
        'no previous period. If the periods are consecutive waves pass periods="observed"; for '
        'each unit\'s previous row, periods="rows".'
    )


def _read_together(periods: Periods, labels: pd.Index) -> tuple[pd.Index, pd.Index]:
    """The fit's periods and new ones as moments. A few labels alone may be ambiguous."""
    known = periods.time.levels
    if known.inferred_type == labels.inferred_type or periods.decode is not None:
        fresh = labels[~labels.isin(known)]
        both = known.append(fresh)
        moments = periods.moments_of(both)
        if moments is not None:
            return moments[: len(known)], moments[both.get_indexer(labels)]
    new = periods.moments_of(labels)
    if new is None or (new.dtype.kind in "iuf") != (periods.moments.dtype.kind in "iuf"):
        raise ValueError("another kind of period")
    return periods.moments, new


def _continued(old: pd.Index, new: pd.Index) -> np.ndarray:
    """Places two apart for the fit's periods and those beyond them. Those between get no lag."""
    inside = (new > old[0]) & (new < old[-1]) & ~new.isin(old)
    run = old.union(new[~inside])
    places = 2 * run.get_indexer(new)
    places[inside] = -3 - 4 * len(run) * np.arange(1, inside.sum() + 1)
    return places
