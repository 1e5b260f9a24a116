"""Spans of time: differences, rounding, sequences, and lubridate's periods and intervals."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from panelform.compat.r.expressions.classes import in_units, units_of, with_class
from panelform.compat.r.expressions.dates import (
    add_months,
    date_part,
    formatted,
    from_month_count,
    month_count,
    week_day,
)
from panelform.compat.r.expressions.grouped import (
    EachGroup,
    Grouped,
    check_length,
    longest_of,
    places_in,
)
from panelform.compat.r.expressions.vectors import (
    as_date,
    as_number,
    as_text,
    is_time,
    kind,
    numbers,
)
from panelform.formula.values import Refusal
from panelform.rtext.tree import Call, Literal, Name, Node, Operation

_SECONDS = {"sec": 1, "min": 60, "hour": 3_600, "day": 86_400, "week": 604_800}
_IN_MONTHS = {"month": 1, "bimonth": 2, "quarter": 3, "halfyear": 6, "year": 12}


def _spans_between(start: pd.Series, end: pd.Series, size: int) -> pd.Series:
    """Whole spans of `size` months from the start, and the share of the next one."""
    last = as_number(as_date(end))
    step = size * np.where(last < as_number(as_date(start)), -1, 1)
    whole = (month_count(end) - month_count(start)) // step
    whole -= (as_number(add_months(start, whole * step, True)) - last) * step > 0
    before, after = (as_number(add_months(start, (whole + k) * step, True)) for k in (0, 1))
    return np.sign(step) * (whole + (last - before) / (after - before))


def _step(unit: Any) -> tuple[int, str]:
    """ "3 months" as (3, "month")."""
    count, _, name = str(unit).rpartition(" ")
    names = [
        x for x in (*_SECONDS, *_IN_MONTHS) if x.startswith(name.rstrip("s")) or name.startswith(x)
    ]
    if len(names) != 1:
        raise Refusal(f"has no unit {unit!r}")
    return int(count or 1), names[0]


def _rounding(is_up: bool) -> Callable[..., pd.Series]:
    def rounded(x: pd.Series, unit: Any, week_start: Any = 7) -> pd.Series:
        if is_time(x):  # unlike a date, a time that is on the boundary stays there
            before = as_date(x) - pd.Timedelta(seconds=1) if is_up else as_date(x)
            return rounded(before, unit, week_start).dt.tz_localize("UTC")
        count, name = _step(unit)
        if name in _IN_MONTHS:
            size = count * _IN_MONTHS[name]
            return from_month_count((month_count(x) // size + is_up) * size)
        if count != 1 or name not in ("day", "week"):
            raise Refusal("takes a day, a week, or some months or years as its unit")
        days = np.floor(as_number(as_date(x)))
        into = week_day(x, week_start=week_start) - 1 if name == "week" else 0
        return as_date(days - into + is_up * (7 if name == "week" else 1))

    return rounded


floor_date = _rounding(is_up=False)


def _gap(start: pd.Series, end: pd.Series) -> pd.Series:
    if units_of(start) or units_of(end):
        raise Refusal("needs dates, but received a span of time")
    seconds = (as_number(as_date(end)) - as_number(as_date(start))) * 86_400
    return with_class(seconds.round(3), "secs")


def _difftime(time1: Grouped, time2: Grouped, tz: Any = None, units: Any = "auto") -> Grouped:
    sizes = longest_of([time1, time2])
    gap = Grouped(_gap(time2.recycled(sizes).values, time1.recycled(sizes).values), sizes)
    if units == "auto":  # by each group's smallest difference
        smallest = gap.by_group(as_number(gap.values).abs()).min().fillna(0)
        places = np.unique(np.searchsorted([60, 3_600, 86_400], smallest, side="right"))
        if len(places) > 1:
            raise EachGroup
        units = list(_SECONDS)[places.max(initial=0)]
    name = _step(units)[1] + "s"
    return gap.holding(with_class(in_units(gap.values, name), name))


def _duration(days: float) -> Callable[..., pd.Series]:
    return lambda x: with_class(numbers(x) * days * 86_400, "duration")


def sequence(first: Grouped, last: Grouped | None, by: Grouped | None, counts: Any) -> Grouped:
    """R's seq() of dates."""
    unit = by.constant() if by else None
    count, name = _step(unit) if isinstance(unit, str) else (unit, "day")
    if not count or (counts is None) == (last is None):
        raise Refusal("takes by=, and to= or length.out=, for dates")
    in_months = name in _IN_MONTHS
    step = count * (_IN_MONTHS[name] if in_months else _SECONDS[name] / 86_400)
    clock = month_count if in_months else as_number
    if last is not None:
        counts = ((clock(as_date(last.values)) - clock(first.values)) // step + 1).to_numpy()
    check_length(counts.sum())
    sizes = counts.astype(int)
    start = first.recycled(sizes).values
    times = clock(start) + places_in(sizes) * step
    days = as_number(from_month_count(times)) + date_part("day")(start) - 1 if in_months else times
    found = Grouped(as_date(days), sizes)
    if last is None:
        return found
    return found.where((as_number(as_date(last.recycled(sizes).values)) - days) * step >= 0)


def with_months_added(node: Call | Operation) -> Call | Operation:
    """lubridate's periods and intervals have a value here only in a sum or a ratio."""

    def called(name: str, *values: Node) -> Call:
        return Call(Name(name), tuple((None, x) for x in values))

    def months_in(part: Node) -> Node | None:
        if not (isinstance(part, Call) and part.name in ("months", "years") and part.values):
            return None
        return called("*", part.values[0], Literal(12.0 if part.name == "years" else 1.0, "1"))

    def ends(part: Node) -> list[Node]:
        if isinstance(part, Operation) and part.operator in ("(", "%--%"):
            return ends(part.operands[0]) if part.operator == "(" else list(part.operands)
        return part.values if isinstance(part, Call) and part.name == "interval" else []

    if isinstance(node, Call):
        if node.name == "time_length" and node.values and len(ends(node.values[0])) == 2:
            return called("time_between", *ends(node.values[0]), *node.values[1:])
        return node
    operator, (*others, last) = node.operator, node.operands or (node,)
    if operator == "%within%" and len(ends(last)) == 2:
        return called(
            "between", others[0], called("pmin", *ends(last)), called("pmax", *ends(last))
        )
    if operator in ("/", "%/%") and len(span := ends(others[0])) == 2 and isinstance(last, Call):
        unit = Literal(last.name, repr(last.name))
        ratio = called("/", called("time_between", *span, unit), *last.values[:1])
        return ratio if operator == "/" else called("trunc", ratio)
    if operator not in ("+", "-", "%m+%", "%m-%") or not others:
        return node
    if operator[0] != "%" and not any(map(months_in, node.operands[1:])):
        return node
    sign, start = (
        operator.strip("%m"),
        Operation(operator, tuple(others)) if others[1:] else others[0],
    )
    if (months := months_in(last)) is None:
        return called(sign, start, last)
    return called("add_months", start, called(sign, months), Name(str(operator[0] == "%").upper()))


def _time_between(start: pd.Series, end: pd.Series, unit: Any = "second") -> pd.Series:
    """In calendar months and years, or with a d before the unit in those of average length."""
    if unit.rstrip("s") in ("month", "year"):
        return _spans_between(start, end, _IN_MONTHS[unit.rstrip("s")])
    return _time_length(_gap(start, end), re.sub("^d(?!ay)", "", unit))


def _time_length(x: pd.Series, unit: Any = "second") -> pd.Series:
    name = _step(unit)[1]
    if not units_of(x):
        raise Refusal("needs a difference of dates, but received numbers without units")
    return in_units(x, "days") / (
        _IN_MONTHS[name] * 365.25 / 12 if name in _IN_MONTHS else _SECONDS[name] / 86_400
    )


def _only_in_sums(x: pd.Series, abbreviate: Any = False) -> pd.Series:
    if kind(x) != "date":
        raise Refusal("is known here only where it is added to a date, or divides an interval")
    return formatted(x, "%b" if abbreviate else "%B")


BY_ROW: dict[str, Callable[..., pd.Series]] = {
    "trunc": lambda x, units="days": (
        floor_date(x, units) if kind(x) == "date" else with_class(np.trunc(numbers(x)), units_of(x))
    ),
    "floor_date": floor_date,
    "ceiling_date": _rounding(is_up=True),
    "days ddays": _duration(1),
    "weeks dweeks": _duration(7),
    "dyears": _duration(365.25),
    "add_months": add_months,
    "time_between": _time_between,
    "time_length": _time_length,
    "months years": _only_in_sums,
    "interval %--% %within% %m+% %m-%": lambda start, end: _only_in_sums(as_text(start)),
}
IN_GROUPS = {"difftime": _difftime}
