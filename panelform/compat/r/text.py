"""R's functions of text and dates, with stringr's and lubridate's names for them."""

import posixpath
import re
import unicodedata
from collections.abc import Callable
from functools import reduce
from typing import Any

import pandas as pd

from panelform.compat.r.vectors import (
    as_date,
    as_number,
    as_text,
    from_column,
    kind,
    like,
    numbers,
    truths,
)
from panelform.formula.values import Refusal

MAX_WIDTH = 1_000  # of text that is padded or formatted
_CLASSES = {"digit": "0-9", "alpha": r"a-zA-Z\u00c0-\u024f", "upper": "A-Z", "lower": "a-z"}
_CLASSES |= {"space": r"\s", "blank": r" \t", "punct": r"!-/:-@\[-`{-~"}
_CLASSES |= {"alnum": r"0-9a-zA-Z\u00c0-\u024f"}
_FIELD = re.compile(r"%[-+0 ]*\d{0,3}(?:\.\d{1,2})?([disfeg%])")


def _each(x: pd.Series, function: Callable[[str], Any]) -> pd.Series:
    """`function` of each distinct text, once."""
    codes, texts = pd.factorize(as_text(x))
    values = from_column([*map(function, texts), None])
    return values.take(codes).reset_index(drop=True)


def _pattern(text: Any, fixed: Any = False, ignore_case: Any = False) -> re.Pattern[str]:
    if not isinstance(text, str):
        raise Refusal("takes one pattern, as text")
    if not fixed:
        text = re.sub(r"(?<!\[)\[:(\w+):\](?![^\[]*\])", r"[[:\1:]]", text)  # stringr's short form
        for name, members in _CLASSES.items():
            text = text.replace(f"[:{name}:]", members)
    try:
        return re.compile(re.escape(text) if fixed else text, re.IGNORECASE if ignore_case else 0)
    except re.error as error:
        raise Refusal(f"cannot read the pattern {text!r}: {error}") from None


def _paste(*values: pd.Series, sep: Any = " ") -> pd.Series:
    return reduce(lambda a, b: a + sep + b, (as_text(x).fillna("NA") for x in values))


def _paste0(*values: pd.Series) -> pd.Series:
    return _paste(*values, sep="")


def _str_c(*values: pd.Series, sep: Any = "") -> pd.Series:
    return _paste(*values, sep=sep).where(pd.concat(values, axis=1).notna().all(axis=1), None)


def _sprintf(fmt: pd.Series, *values: pd.Series) -> pd.Series:
    def filled(form: str, *items: Any) -> str:
        waiting = iter(items)

        def field(match: re.Match[str]) -> str:
            item = "%" if match[1] == "%" else next(waiting, None)
            if match[1] == "%" or pd.isna(item):
                return "%" if match[1] == "%" else "NA"
            return match[0] % (as_text(from_column([item]))[0] if match[1] == "s" else item)

        return _FIELD.sub(field, form)

    return from_column([filled(*row) for row in zip(fmt, *values, strict=True)])


def _grepl(
    pattern: Any, x: pd.Series, ignore_case: Any = False, perl: Any = False, fixed: Any = False
) -> pd.Series:
    search = _pattern(pattern, fixed, ignore_case).search
    return _each(x, lambda text: search(text) is not None).fillna(False)


def _str_detect(string: pd.Series, pattern: Any, negate: Any = False) -> pd.Series:
    return truths(_grepl(pattern, string) != bool(negate), string)


def _substitute(count: int) -> Callable[..., pd.Series]:
    def substitute(
        pattern: Any,
        replacement: Any,
        x: pd.Series,
        ignore_case: Any = False,
        perl: Any = False,
        fixed: Any = False,
    ) -> pd.Series:
        found = _pattern(pattern, fixed, ignore_case)

        def filled(match: re.Match[str]) -> str:
            def escaped(mark: re.Match[str]) -> str:
                is_group = mark[1].isdecimal() and int(mark[1]) <= found.groups
                return (match[int(mark[1])] or "") if is_group else mark[1]

            return replacement if fixed else re.sub(r"\\(.)", escaped, replacement)

        return _each(x, lambda text: found.sub(filled, text, count))

    return substitute


_sub, _gsub = _substitute(1), _substitute(0)


def _str_extract(string: pd.Series, pattern: Any) -> pd.Series:
    search = _pattern(pattern).search
    return _each(string, lambda text: match[0] if (match := search(text)) else None)


def _piece(string: pd.Series, pattern: Any, i: Any, fixed: Any = False) -> pd.Series:
    split = _pattern(pattern, fixed).split
    return _each(string, lambda text: next(iter(split(text)[int(i) - 1 :]), None))


def _str_sub(string: pd.Series, start: pd.Series = 1, end: pd.Series = -1) -> pd.Series:
    def part(text: Any, first: float, last: float) -> str | None:
        if pd.isna(text) or pd.isna(first) or pd.isna(last):
            return None
        first, last = (place + len(text) + 1 if place < 0 else place for place in (first, last))
        return text[max(int(first) - 1, 0) : max(int(last), 0)]

    rows = zip(as_text(string), like(start, string), like(end, string), strict=True)
    return from_column([part(*row) for row in rows])


def _substr(x: pd.Series, start: pd.Series, stop: pd.Series) -> pd.Series:
    return _str_sub(x, numbers(start).clip(lower=1), numbers(stop).clip(lower=0))


def _str_pad(string: pd.Series, width: Any, side: Any = "left", pad: Any = " ") -> pd.Series:
    if side not in ("left", "right") or not 0 <= width <= MAX_WIDTH:
        raise Refusal(f'takes side="left" or "right", and a width of at most {MAX_WIDTH:,}')
    return _each(
        string, lambda text: (text.rjust if side == "left" else text.ljust)(int(width), pad)
    )


def _parse_number(x: pd.Series) -> pd.Series:
    return as_number(as_text(_str_extract(_gsub(",", "", x), r"-?(\d+\.?\d*|\.\d+)")))


def _as_date(x: pd.Series, format: Any = None, origin: Any = "1970-01-01") -> pd.Series:
    if kind(x) == "number" and format is None:
        return as_date(x + as_number(as_date(like(origin, x))))
    return as_date(x, format).dt.normalize()


def _parsed_as(order: str) -> Callable[..., pd.Series]:
    """lubridate's ymd() and its kin, which take any separator, and months by name."""
    fields = {"y": ("%Y", "%y"), "m": ("%m", "%b", "%B"), "d": ("%d",)}
    formats = [""]
    for letter in order:
        formats = [f"{start} {field}".strip() for start in formats for field in fields[letter]]

    def parse(x: pd.Series) -> pd.Series:
        if kind(x) == "date":
            return x
        text = _gsub("[^[:alnum:]]+", " ", x)
        tries = (as_date(text, form) for form in [*formats, formats[0].replace(" ", "")])
        return reduce(lambda found, more: found.fillna(more), tries)

    return parse


def _date_part(name: str) -> Callable[..., pd.Series]:
    return lambda x: getattr(as_date(x).dt, name).astype(float)


def _make_date(year: pd.Series, month: pd.Series = 1, day: pd.Series = 1) -> pd.Series:
    parts = {"year": year, "month": like(month, year), "day": like(day, year)}
    return pd.to_datetime(pd.DataFrame(parts), errors="coerce")


def _floor_date(x: pd.Series, unit: Any) -> pd.Series:
    periods = {"day": "D", "week": "W-SAT", "month": "M", "quarter": "Q", "year": "Y"}
    if str(unit).rstrip("s") not in periods:
        raise Refusal(f"takes one of {', '.join(periods)} as its unit")
    return as_date(x).dt.to_period(periods[unit.rstrip("s")]).dt.start_time


def _difftime(time1: pd.Series, time2: pd.Series, *, units: Any) -> pd.Series:
    days = {"day": 1, "week": 7}.get(str(units).rstrip("s"))
    if days is None:
        raise Refusal('takes units="days" or "weeks"')
    return (as_number(as_date(time1)) - as_number(as_date(time2))) / days


def _year_and_quarter(x: pd.Series) -> tuple[pd.Series, pd.Series]:
    """The year, and the quarter's first month."""
    year, quarter = (
        as_number(part) for _, part in as_text(x).str.extract(r"(\d{4})\D*0?([1-4])").items()
    )
    return year, 3 * quarter - 2


def _format(x: pd.Series, format: Any = None, nsmall: Any = 0, big_mark: Any = "") -> pd.Series:
    """Dates in a format, or numbers each on its own: R would pad them to one width."""
    if kind(x) == "date":
        return from_column(x.dt.strftime(format or "%Y-%m-%d"))
    if kind(x) != "number":
        return as_text(x)

    def spelt(number: float) -> str:
        decimals = len(f"{number:.7g}".partition(".")[2].partition("e")[0])
        return f"{number:,.{max(decimals, min(int(nsmall), 20))}f}".replace(",", big_mark)

    return from_column(x.map(spelt))


def make_names(name: str) -> str:
    """The name that R's `read.csv` gives a column.

    Parameters
    ----------
    name : str
        As in the file.

    Returns
    -------
    str
        With dots for other signs, and an X before a digit.

    Examples
    --------
    >>> import panelform as pf
    >>> pf.compat.r.make_names("2019 GDP (real)")
    'X2019.GDP..real.'
    """
    name = "" if name == "Unnamed: 0" else str(name)
    start = "" if re.match(r"[^\W\d_]|\.(?!\d)", name) else "X"
    return start + re.sub(r"[^\w.]", ".", name)


def clean_names(name: str) -> str:
    """The name that janitor's `clean_names` gives a column.

    Parameters
    ----------
    name : str
        As it was.

    Returns
    -------
    str
        In lower case without accents, with its words joined by _.

    Examples
    --------
    >>> import panelform as pf
    >>> pf.compat.r.clean_names("GDP growth (annual %)"), pf.compat.r.clean_names("countryCode")
    ('gdp_growth_annual_percent', 'country_code')
    """
    plain = "".join(
        c for c in unicodedata.normalize("NFKD", str(name)) if not unicodedata.combining(c)
    )
    plain = re.sub("['\"]", "", plain).replace("%", " percent ").replace("#", " number ")
    words = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", " ", plain)
    joined = "_".join(re.findall(r"[^\W_]+", words.lower()))
    return joined if joined[:1].isalpha() else f"x{joined}"


FUNCTIONS: dict[str, Callable[..., pd.Series]] = {
    "paste": _paste,
    "paste0": _paste0,
    "str_c": _str_c,
    "sprintf": _sprintf,
    "format": _format,
    **dict.fromkeys(["tolower", "str_to_lower"], lambda x: _each(x, str.lower)),
    **dict.fromkeys(["toupper", "str_to_upper"], lambda x: _each(x, str.upper)),
    "str_to_title": lambda x: _each(x, str.title),
    **dict.fromkeys(["trimws", "str_trim"], lambda x: _each(x, str.strip)),
    "str_squish": lambda x: _each(x, lambda text: " ".join(text.split())),
    **dict.fromkeys(["nchar", "str_length"], lambda x: as_number(_each(x, len))),
    "startsWith": lambda x, prefix: _each(x, lambda text: text.startswith(prefix)),
    "endsWith": lambda x, suffix: _each(x, lambda text: text.endswith(suffix)),
    "grepl": _grepl,
    "str_detect": _str_detect,
    "sub": _sub,
    "gsub": _gsub,
    "str_replace": lambda string, pattern, replacement: _sub(pattern, replacement, string),
    "str_replace_all": lambda string, pattern, replacement: _gsub(pattern, replacement, string),
    "str_remove": lambda string, pattern: _sub(pattern, "", string),
    "str_remove_all": lambda string, pattern: _gsub(pattern, "", string),
    "str_extract": _str_extract,
    "str_split_i": _piece,
    "substr": _substr,
    "substring": lambda text, first, last=10**6: _substr(text, like(first, text), like(last, text)),
    "str_sub": _str_sub,
    "str_pad": _str_pad,
    "parse_number": _parse_number,
    "make.names": lambda names, unique=False: _each(names, make_names),
    "basename": lambda path: _each(path, posixpath.basename),
    "dirname": lambda path: _each(path, lambda text: posixpath.dirname(text) or "."),
    **dict.fromkeys(
        ["normalizePath", "path.expand"], lambda path, winslash="/", mustWork=False: path
    ),
    **dict.fromkeys(["as.Date", "as_date"], _as_date),
    **{order: _parsed_as(order) for order in ("ymd", "mdy", "dmy", "ym", "my")},
    **{part: _date_part(part) for part in ("year", "quarter", "month", "day")},
    "make_date": _make_date,
    "floor_date": _floor_date,
    "difftime": _difftime,
    "yq": lambda x: _make_date(*_year_and_quarter(x)),
    "week": lambda x: (as_date(x).dt.dayofyear - 1) // 7 + 1.0,
    "wday": lambda x: (as_date(x).dt.dayofweek + 1) % 7 + 1.0,
}
PATTERN_TAKERS = {
    name for name in FUNCTIONS if re.search("grepl|^g?sub$|detect|str_re|extr|split", name)
}
