"""R's dates, with lubridate's and zoo's names. A yearmon or yearqtr is a number, as 2020.25."""

import calendar
import re
from collections.abc import Callable
from datetime import datetime
from functools import lru_cache, reduce
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from panelform.compat.r.grouped import Grouped, check_length, places_in
from panelform.compat.r.text import by_value
from panelform.compat.r.vectors import (
    as_date,
    as_number,
    as_text,
    as_tuple,
    from_column,
    is_time,
    kind,
    like,
    numbers,
)
from panelform.formula.values import Refusal
from panelform.rtext.tree import Call, Literal, Name, Node, Operation

Vector = pd.Series | None
_MONTHS = [name.lower() for name in calendar.month_abbr]
_NAMED_MONTH = "|".join(f"{name[:3]}(?:{name[3:]})?" for name in calendar.month_name[1:])
_FIELDS = {"Y": r"\d{1,4}", "m": "1[0-2]|0?[1-9]", "d": r"3[01]|[12]\d|0?[1-9]", "q": "[1-4]"}
_FIELDS |= {"b": _NAMED_MONTH, "j": r"\d{1,3}", "p": "[ap]m", "a": "[a-z]+", "C": r"\d{4}"}
_FIELDS |= dict.fromkeys("yHMSI", r"\d\d?")
_SHORT = {"%F": "%Y-%m-%d", "%T": "%H:%M:%S", "%D": "%m/%d/%y", "%B": "%b", "%h": "%b"}
_SHORT |= {"%e": "%d", "%A": "%a", "%OS": "%S"}
_SECONDS = {"sec": 1, "min": 60, "hour": 3_600, "day": 86_400, "week": 604_800}
_IN_MONTHS = {"month": 1, "bimonth": 2, "quarter": 3, "halfyear": 6, "year": 12}


@lru_cache(maxsize=256)
def _reader(form: str) -> re.Pattern[str]:
    """As in R, text may follow what the format reads."""
    form = reduce(lambda text, pair: text.replace(*pair), _SHORT.items(), form)
    pieces = re.split("%(.)", form)
    if not set(pieces[1::2]) <= set(_FIELDS) or len(set(pieces[1::2])) < len(pieces[1::2]):
        raise Refusal(f"cannot read the format {form!r}")
    pieces[1::2] = [rf"\s*(?P<{x}>(?>{_FIELDS[x]}))" for x in pieces[1::2]]
    pieces[::2] = [re.escape(x).replace(r"\ ", r"\s*") for x in pieces[::2]]
    return re.compile("".join(pieces), re.IGNORECASE)


def _read(text: str, forms: Any, needs_day: Any = True) -> datetime | None:
    """By the first format that fits. A year alone is its first day, where R takes today's."""
    for form in forms:
        if not (match := _reader(form).match(text)):
            continue
        words = match.groupdict()
        n = {key: int(word) for key, word in words.items() if word.isdecimal()}
        year = n.get("Y", n.get("C", n.get("y", 70) + (2000 if n.get("y", 70) < 69 else 1900)))
        month = _MONTHS.index(words["b"][:3].lower()) if "b" in words else n.get("m")
        if month and needs_day and "d" not in n:
            continue
        hour = n.get("H", n.get("I", 0) % 12 + (12 if words.get("p", "").lower() == "pm" else 0))
        try:
            found = datetime(
                year,
                month or 3 * n.get("q", 1) - 2,
                n.get("d", 1),
                hour,
                n.get("M", 0),
                n.get("S", 0),
            )
        except ValueError:
            continue
        return datetime.fromordinal(found.toordinal() + n["j"] - 1) if "j" in n else found
    return None


def _parsed(x: pd.Series, forms: list[str], needs_day: bool = True) -> pd.Series:
    if kind(x) == "date":
        return as_date(x)
    codes, texts = pd.factorize(as_text(x))
    found = [*(_read(text, forms, needs_day) for text in texts), None]
    return pd.Series(np.array(found, dtype="datetime64[s]")[codes])


def _from_months(months: pd.Series) -> pd.Series:
    """The first day of each month, counted from the year 0."""
    return pd.Series((months - 1970 * 12).to_numpy(float).astype("datetime64[M]").astype("M8[s]"))


def _dated(x: pd.Series) -> pd.Series:
    """For a function of dates, a number can only be a yearmon or a yearqtr."""
    if kind(x) != "number":
        return as_date(x)
    if not x.dropna().between(1_000, 3_000).all():
        raise Refusal("needs dates, but received numbers")
    return _from_months(np.floor(x * 12 + 1e-4))


def _months(x: pd.Series) -> pd.Series:
    return _dated(x).dt.year * 12.0 + _dated(x).dt.month - 1


def _as_date(
    x: pd.Series,
    format: Any = None,
    tryFormats: Any = ("%Y-%m-%d", "%Y/%m/%d"),
    origin: Any = None,
    tz: Any = None,
    frac: Any = None,
) -> pd.Series:
    if kind(x) == "number" and (format is None or "%" not in format):
        origin = origin or format
        if origin is None and (frac is not None or (x % 1 > 0).any()):
            start = _dated(x)
            is_quarter = ((x * 4).dropna() % 1 == 0).all()
            days = as_number(add_months(start, like(3 if is_quarter else 1, x))) - as_number(start)
            return as_date(as_number(start) + np.floor((frac or 0) * (days - 1)))
        return as_date(np.floor(x + as_number(as_date(like(origin or 0, x)))))
    forms = list(as_tuple(format or tryFormats))
    if format is None and kind(x) != "date":  # the first value chooses the format
        first = next((text for text in as_text(x).dropna() if text), None)
        forms = [form for form in forms if first is None or _read(first, [form])][:1]
        if not forms:
            raise Refusal(f"needs a format for {first!r}")
    return _parsed(x, forms).dt.normalize()


def _as_time(x: pd.Series, format: Any = None, tz: Any = None, origin: Any = None) -> pd.Series:
    """The clock's time, whatever the zone."""
    if kind(x) == "number":
        return as_date(x / 86_400 + as_number(as_date(like(origin or 0, x)))).dt.tz_localize("UTC")
    usual = [f"%Y{s}%m{s}%d{time}" for time in (" %H:%M:%S", " %H:%M", "") for s in "-/"]
    return _parsed(x, [format] if format else usual).dt.tz_localize("UTC")


def _in_order(order: str) -> Callable[..., pd.Series]:
    """lubridate's ymd() and its kin, which take any separator, and months by name."""
    day, _, time = order.partition("_")
    fields = {"y": ("%C", "%y"), "m": ("%m", "%b"), "d": ("%d",), "q": ("%q",)}
    clock = [f"%{letter.upper()}" for letter in time]
    spaced = by_value(lambda x: " ".join(re.findall(r"\d+|[a-z]{3,}", x.lower())) + ";")

    def parse(x: pd.Series, tz: Any = None, quiet: Any = False, truncated: Any = 0) -> pd.Series:
        spellings = [[*parts, *clock] for parts in product(*(fields[letter] for letter in day))]
        cuts = range(len(spellings[0]), len(spellings[0]) - truncated - 1, -1)
        forms = [" ".join(parts[:cut]) + ";" for cut in cuts for parts in spellings]
        found = _parsed(x if kind(x) == "date" else spaced(x), forms, needs_day=False)
        return found.dt.tz_localize("UTC") if time else found

    return parse


def _fraction_of_year(per_year: int, usual: list[str]) -> Callable[..., pd.Series]:
    def convert(x: pd.Series, format: Any = None) -> pd.Series:
        if kind(x) != "number" or format:
            x = _parsed(x, [format] if format else usual, needs_day=False)
        return np.floor(_months(x) * per_year / 12) / per_year

    return convert


def formatted(x: pd.Series, form: str | None) -> pd.Series:
    form = form or ("%Y-%m-%d %H:%M:%S" if is_time(x) else "%Y-%m-%d")
    if kind(x) not in ("date", "number"):
        return as_text(x)  # as format() of text in R, which ignores the format
    codes, days = pd.factorize(_dated(x))
    texts = [day.strftime(form.replace("%q", str(day.quarter))) for day in days]
    return pd.Series(np.array([*texts, None], dtype=object)[codes], dtype=object)


def _part(name: str) -> Callable[..., pd.Series]:
    return lambda x: getattr(_dated(x).dt, name).astype(float)


def _labelled(places: pd.Series, names: list[str], abbr: Any) -> pd.Series:
    labels = [name[:3] if abbr else name for name in names]
    return pd.Series(pd.Categorical.from_codes(places.fillna(0).astype(int) - 1, labels, True))


def _month(x: pd.Series, label: Any = False, abbr: Any = True) -> pd.Series:
    is_month = kind(x) == "number" and x.dropna().between(1, 12).all()
    places = x if is_month else _part("month")(x)
    return _labelled(places, list(calendar.month_name)[1:], abbr) if label else places


def _wday(x: pd.Series, label: Any = False, abbr: Any = True, week_start: Any = 7) -> pd.Series:
    places = (_part("dayofweek")(x) + 1 - week_start) % 7 + 1
    names = [calendar.day_name[(k + week_start - 1) % 7] for k in range(7)]
    return _labelled(places, names, abbr) if label else places


def _quarter(x: pd.Series, type: Any = "quarter", *, with_year: Any = False) -> pd.Series:
    if type not in ("quarter", "year.quarter", True, False):
        raise Refusal('takes type="quarter" or "year.quarter"')
    quarters = _part("quarter")(x)
    return (
        _part("year")(x) + quarters / 10
        if with_year or type in (True, "year.quarter")
        else quarters
    )


def _make_date(year: pd.Series, month: Vector = 1, day: Vector = 1) -> pd.Series:
    year, month, day = (as_number(like(x, year)) for x in (year, month, day))
    months = (year * 12 + month - 1).where(month.between(1, 12))
    found = as_date(as_number(_from_months(months)) + day - 1)
    return found.where(_months(found) == months)


def add_months(x: pd.Series, n: pd.Series, rolls_back: Any = False) -> pd.Series:
    """A day that the month lacks is missing, or with %m+% the month's last."""
    months = _months(x) + numbers(n)
    days = as_number(_from_months(months)) + _part("day")(x) - 1
    last = as_number(_from_months(months + 1)) - 1
    return as_date(np.minimum(days, last) if rolls_back else days.where(days <= last))


def _spans_between(start: pd.Series, end: pd.Series, size: int) -> pd.Series:
    """Whole spans of `size` months from the start, and the share of the next one."""
    last = as_number(as_date(end))
    step = size * np.where(last < as_number(as_date(start)), -1, 1)
    whole = (_months(end) - _months(start)) // step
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
        count, name = _step(unit)
        if name in _IN_MONTHS:
            size = count * _IN_MONTHS[name]
            return _from_months((_months(x) // size + is_up) * size)
        if count != 1 or name not in ("day", "week"):
            raise Refusal("takes a day, a week, or some months or years as its unit")
        days = np.floor(as_number(as_date(x)))
        into = _wday(x, week_start=week_start) - 1 if name == "week" else 0
        return as_date(days - into + is_up * (7 if name == "week" else 1))

    return rounded


def _difftime(time1: pd.Series, time2: pd.Series, tz: Any = None, units: Any = "auto") -> pd.Series:
    seconds = ((as_number(as_date(time1)) - as_number(as_date(time2))) * 86_400).round(3)
    if units == "auto":  # by the smallest difference
        fitting = [size for size in list(_SECONDS.values())[:4] if size <= seconds.abs().min()]
        return seconds / max(fitting, default=1)
    return seconds / _SECONDS[_step(units)[1]]


def sequence(first: Grouped, last: Grouped | None, by: Grouped | None, counts: Any) -> Grouped:
    """R's seq() of dates."""
    unit = by.constant() if by else None
    count, name = _step(unit) if isinstance(unit, str) else (unit, "day")
    if not count or (counts is None) == (last is None):
        raise Refusal("takes by=, and to= or length.out=, for dates")
    in_months = name in _IN_MONTHS
    step = count * (_IN_MONTHS[name] if in_months else _SECONDS[name] / 86_400)
    clock = _months if in_months else as_number
    if last is not None:
        counts = ((clock(as_date(last.values)) - clock(first.values)) // step + 1).to_numpy()
    check_length(counts.sum())
    sizes = counts.astype(int)
    start = first.recycled(sizes).values
    times = clock(start) + places_in(sizes) * step
    days = as_number(_from_months(times)) + _part("day")(start) - 1 if in_months else times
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
    return _time_length(_difftime(end, start, units="days"), re.sub("^d(?!ay)", "", unit))


def _time_length(x: pd.Series, unit: Any = "second") -> pd.Series:
    name = _step(unit)[1]
    return numbers(x) / (
        _IN_MONTHS[name] * 365.25 / 12 if name in _IN_MONTHS else _SECONDS[name] / 86_400
    )


def _only_in_sums(x: pd.Series, abbreviate: Any = False) -> pd.Series:
    if kind(x) != "date":
        raise Refusal("is known here only where it is added to a date, or divides an interval")
    return formatted(x, "%b" if abbreviate else "%B")


_ORDERS = "ymd ydm mdy myd dmy ym my yq ymd_hms ymd_hm mdy_hms mdy_hm dmy_hms dmy_hm"
_PARTS = {"year": "year", "day mday": "day", "yday": "dayofyear", "hour": "hour"}
_PARTS |= {"minute": "minute", "second": "second", "days_in_month": "days_in_month"}

BY_ROW: dict[str, Callable[..., pd.Series]] = {
    "as.Date as.IDate": _as_date,
    "as_date": lambda x, format=None, origin=None: (
        _as_date(x, format, origin=origin)
        if format or kind(x) == "number"
        else _in_order("ymd")(as_date(x) if as_date(x).count() == x.count() else x).dt.normalize()
    ),
    "date": lambda x: as_date(x).dt.normalize(),
    "as.POSIXct as.POSIXlt strptime as_datetime": _as_time,
    **{order: _in_order(order) for order in _ORDERS.split()},
    **{names: _part(part) for names, part in _PARTS.items()},
    "as.yearmon": _fraction_of_year(12, ["%Y-%m", "%b %Y"]),
    "as.yearqtr": _fraction_of_year(4, ["%Y Q%q", "%Y-%q"]),
    "month": _month,
    "quarter": _quarter,
    "wday": _wday,
    "isoweek": lambda x: from_column(as_date(x).dt.isocalendar()["week"]),
    "isoyear": lambda x: from_column(as_date(x).dt.isocalendar()["year"]),
    "weekdays": lambda x, abbreviate=False: formatted(x, "%a" if abbreviate else "%A"),
    "quarters": lambda x: formatted(x, "Q%q"),
    "make_date": _make_date,
    "floor_date": _rounding(is_up=False),
    "ceiling_date": _rounding(is_up=True),
    "difftime": _difftime,
    "add_months": add_months,
    "time_between": _time_between,
    "time_length": _time_length,
    "months years": _only_in_sums,
    "interval %--% %m+% %m-%": lambda start, end: _only_in_sums(as_text(start)),
}
