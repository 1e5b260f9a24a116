"""R's dates, with lubridate's and zoo's names."""

import calendar
import re
from collections.abc import Callable
from datetime import datetime
from functools import lru_cache, reduce
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from panelform.compat.r.expressions.text import by_value
from panelform.compat.r.expressions.vectors import (
    as_date,
    as_number,
    as_text,
    as_tuple,
    from_column,
    in_calendar,
    is_time,
    kind,
    like,
    numbers,
    per_year,
)
from panelform.formula.values import Refusal

_MONTHS = [name.lower() for name in calendar.month_abbr]
_NAMED_MONTH = "|".join(f"{name[:3]}(?:{name[3:]})?" for name in calendar.month_name[1:])
_FIELDS = {"Y": r"\d{1,4}", "q": "[1-4]"}
_FIELDS |= {"b": _NAMED_MONTH, "j": r"\d{1,3}", "p": "[ap]m", "a": "[a-z]+", "C": r"\d{4}"}
_FIELDS |= dict.fromkeys("ymdHMSI", r"\d\d?")
_SHORT = {"%F": "%Y-%m-%d", "%T": "%H:%M:%S", "%D": "%m/%d/%y", "%B": "%b", "%h": "%b"}
_SHORT |= {"%e": "%d", "%A": "%a", "%OS": "%S", "%R": "%H:%M"}


@lru_cache(maxsize=256)
def format_reader(form: str) -> re.Pattern[str]:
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
        if not (match := format_reader(form).match(text)):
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
                3 * n.get("q", 1) - 2 if month is None else month,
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


def from_month_count(months: pd.Series) -> pd.Series:
    """The first day of each month, counted from the year 0."""
    return pd.Series((months - 1970 * 12).to_numpy(float).astype("datetime64[M]").astype("M8[s]"))


def _dated(x: pd.Series) -> pd.Series:
    """For a function of dates, a number can only be a yearmon or a yearqtr."""
    if kind(x) != "number":
        return as_date(x)
    if not x.dropna().between(1_000, 3_000).all():
        raise Refusal("needs dates, but received numbers")
    return from_month_count(np.floor(as_number(x) * 12 + 1e-4))


def month_count(x: pd.Series) -> pd.Series:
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
        if per_year(x):  # frac=1 is the period's last day
            start = as_number(_dated(x))
            days = as_number(add_months(_dated(x), like(12 / per_year(x), x))) - start
            return as_date(start + np.floor((frac or 0) * (days - 1)))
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
    return _parsed(x, [format] if "%" in (format or "") else usual).dt.tz_localize("UTC")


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
        forms = ["%C;", *forms] if "%C;" in forms else forms  # 2004 is no month of 2020
        found = _parsed(x if kind(x) == "date" else spaced(x), forms, needs_day=False)
        return found.dt.tz_localize("UTC") if time or tz else found

    return parse


def _by_orders(x: pd.Series, orders: Any, tz: Any = None, quiet: Any = False) -> pd.Series:
    """parse_date_time(), for orders such as "ymd" and "dmy HMS"."""
    found = []
    for order in as_tuple(orders):
        day, time = re.findall("[^HMS]*", re.sub(r"\W|_", "", order))[0], re.findall("[HMS]", order)
        spelt = re.sub("[bB]", "m", day).lower() + ("_" + "".join(time).lower() if time else "")
        found.append(as_date(_in_order(spelt)(x)))
    return reduce(lambda first, more: first.fillna(more), found).dt.tz_localize("UTC")


def _fraction_of_year(n_per_year: int, usual: list[str]) -> Callable[..., pd.Series]:
    def convert(x: pd.Series, format: Any = None) -> pd.Series:
        if kind(x) != "number" or format:
            x = _parsed(x, [format] if format else usual, needs_day=False)
        return in_calendar(x, n_per_year)

    return convert


def _any_date(x: pd.Series, tz: Any = None) -> pd.Series:
    """anytime's, for the spellings that leave no doubt. Its months come before its days."""
    forms = [*(f"%C{s}%m{s}%d" for s in ("-", "/", "")), "%m/%d/%C", "%b %d, %C", "%d-%b-%C"]
    found = _parsed(x, forms).dt.normalize()
    if len(unread := as_text(x)[found.isna() & as_text(x).fillna("").ne("")]):
        raise Refusal(f"cannot read {unread.iloc[0]!r}; use as.Date() with a format")
    return found


def formatted(x: pd.Series, form: str | None) -> pd.Series:
    if kind(x) not in ("date", "number") or (per_year(x) and not form):
        return as_text(x)  # as format() of text in R, which ignores the format
    has_clock = is_time(x) and (x != x.dt.normalize())[x.notna()].any()
    form = form or ("%Y-%m-%d %H:%M:%S" if has_clock else "%Y-%m-%d")
    codes, days = pd.factorize(_dated(x))
    texts = [day.strftime(form.replace("%q", str(day.quarter))) for day in days]
    return pd.Series(np.array([*texts, None], dtype=object)[codes], dtype=object)


def date_part(name: str) -> Callable[..., pd.Series]:
    return lambda x: getattr(_dated(x).dt, name).astype(float)


def _labelled(places: pd.Series, names: list[str], abbr: Any) -> pd.Series:
    labels = [name[:3] if abbr else name for name in names]
    return pd.Series(pd.Categorical.from_codes(places.fillna(0).astype(int) - 1, labels, True))


def _month(x: pd.Series, label: Any = False, abbr: Any = True) -> pd.Series:
    is_month = kind(x) == "number" and x.dropna().between(1, 12).all()
    places = x if is_month else date_part("month")(x)
    return _labelled(places, list(calendar.month_name)[1:], abbr) if label else places


def week_day(x: pd.Series, label: Any = False, abbr: Any = True, week_start: Any = 7) -> pd.Series:
    places = (date_part("day_of_week")(x) + 1 - week_start) % 7 + 1
    names = [calendar.day_name[(k + week_start - 1) % 7] for k in range(7)]
    return _labelled(places, names, abbr) if label else places


def _quarter(x: pd.Series, type: Any = "quarter", *, with_year: Any = False) -> pd.Series:
    if type not in ("quarter", "year.quarter", True, False):
        raise Refusal('takes type="quarter" or "year.quarter"')
    quarters = date_part("quarter")(x)
    return (
        date_part("year")(x) + quarters / 10
        if with_year or type in (True, "year.quarter")
        else quarters
    )


def _make_date(year: pd.Series, month: pd.Series = 1, day: pd.Series = 1) -> pd.Series:
    year, month, day = (as_number(like(x, year)) for x in (year, month, day))
    months = (year * 12 + month - 1).where(month.between(1, 12))
    found = as_date(as_number(from_month_count(months)) + day - 1)
    return found.where(month_count(found) == months)


def add_months(x: pd.Series, n: pd.Series, rolls_back: Any = False) -> pd.Series:
    """A day that the month lacks is missing, or with %m+% the month's last."""
    months = month_count(x) + numbers(n)
    days = as_number(from_month_count(months)) + date_part("day")(x) - 1
    last = as_number(from_month_count(months + 1)) - 1
    return as_date(np.minimum(days, last) if rolls_back else days.where(days <= last))


DATE_ORDERS = "ymd mdy dmy ym my yq ymd_hms ymd_hm mdy_hms mdy_hm dmy_hms dmy_hm"
_PARTS = {"year": "year", "day mday": "day", "yday": "day_of_year", "hour": "hour"}
_PARTS |= {"minute": "minute", "second": "second", "days_in_month": "days_in_month"}

BY_ROW: dict[str, Callable[..., pd.Series]] = {
    "as.Date as.IDate": _as_date,
    "as_date": lambda x, format=None, origin=None: (
        _as_date(x, format, origin=origin)
        if format or kind(x) == "number"
        else _in_order("ymd")(as_date(x) if as_date(x).count() == x.count() else x).dt.normalize()
    ),
    "date": lambda x: as_date(x).dt.normalize(),
    "as.POSIXct strptime as_datetime": _as_time,
    **{order: _in_order(order) for order in DATE_ORDERS.split()},
    **{names: date_part(part) for names, part in _PARTS.items()},
    "as.yearmon": _fraction_of_year(12, ["%Y-%m", "%b %Y"]),
    "as.yearqtr": _fraction_of_year(4, ["%Y Q%q", "%Y-%q"]),
    "month": _month,
    "quarter": _quarter,
    "wday": week_day,
    "isoweek": lambda x: from_column(as_date(x).dt.isocalendar()["week"]),
    "isoyear": lambda x: from_column(as_date(x).dt.isocalendar()["year"]),
    "weekdays": lambda x, abbreviate=False: formatted(x, "%a" if abbreviate else "%A"),
    "quarters": lambda x: formatted(x, "Q%q"),
    "make_date": _make_date,
    "anydate": _any_date,
    "Sys.Date today": lambda: from_column([pd.Timestamp.today().normalize()]),
    "parse_date_time": _by_orders,
}
