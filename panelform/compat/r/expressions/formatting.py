"""R's ways to join values into text, and to format numbers."""

import re
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from panelform.compat.r.expressions import dates
from panelform.compat.r.expressions.classes import units_of
from panelform.compat.r.expressions.grouped import EachGroup, Grouped, check_length
from panelform.compat.r.expressions.text import MAX_WIDTH, distinct_rows
from panelform.compat.r.expressions.vectors import (
    as_text,
    from_column,
    kind,
    numbers,
    per_year,
    taken,
)
from panelform.formula.values import Refusal

_FIELD = re.compile(r"%(?:(\d)\$)?([-+0 #]*)(\d{0,3})(\.\d{1,2})?([disfeEgGxX%])")


def _pasting(usual_sep: str, keeps_missing: bool = False) -> Callable[..., Grouped]:
    def paste(*values: Grouped, sep: Any = usual_sep, collapse: Any = None) -> Grouped:
        sizes = np.max([x.sizes for x in values], axis=0)
        texts = [as_text(x.recycled(sizes).values) for x in values]
        is_blank = [np.repeat(x.sizes == 0, sizes) for x in values]
        words = [x.fillna("NA").mask(blank, "") for x, blank in zip(texts, is_blank, strict=True)]
        words = [x for x, given in zip(words, values, strict=True) if len(given.values)] or words
        if len(words[0]) <= 100_000:
            length = sum(sum(map(len, x)) + len(x) * len(sep + (collapse or "")) for x in words)
            check_length(length / 100)
        found = Grouped(reduce(lambda a, b: a + sep + b, words).astype(object), sizes)
        is_missing = np.any([x.isna() for x in texts], axis=0) & keeps_missing
        if collapse is None:
            return found.holding(found.values.mask(is_missing))
        whole = found.by_group().agg(collapse.join).reindex(range(len(sizes)), fill_value="")
        return Grouped.singles(whole.mask(found.count(is_missing) > 0))

    return paste


def _filled(form: str | None, *items: Any) -> str | None:
    waiting = iter(items)

    def field(match: re.Match[str]) -> str:
        place, flags, width, precision, letter = match.groups("")
        if letter == "%":
            return "%"
        item = items[int(place) - 1] if place else next(waiting, ...)
        if item is ...:
            raise Refusal("has too few values for its format")
        if letter == "s" or item is None or item in (np.inf, -np.inf):
            text = "NA" if item is None else as_text(from_column([item]))[0]
            return (
                f"%{'-' if '-' in flags else ''}{width}{precision if letter == 's' else ''}s" % text
            )
        if letter in "dixX" and item != int(item):
            raise Refusal(f"needs whole numbers for %{letter}")
        return f"%{flags}{width}{precision}{letter}" % (int(item) if letter in "dixX" else item)

    return None if form is None else _FIELD.sub(field, form)


def _sprintf(fmt: pd.Series, *values: pd.Series) -> pd.Series:
    codes, rows = distinct_rows([fmt, *values])
    return taken(from_column([_filled(*row) for row in rows]), codes)


def _marked(text: str, mark: str) -> str:
    """With a mark between thousands."""
    return re.sub(
        r"\d+", lambda whole: re.sub(r"(?<=\d)(?=(\d{3})+$)", mark, whole[0]), text, count=1
    )


def _common_form(values: np.ndarray, digits: int, nsmall: int, scientific: Any) -> str:
    """The fewest decimals that show each number to `digits`, unless an exponent is shorter."""
    parts = [f"{abs(x):.{digits - 1}e}".split("e") for x in np.unique(values[np.isfinite(values)])]
    figures = [len(number.replace(".", "").rstrip("0")) or 1 for number, _ in parts] or [1]
    powers = [int(power) for _, power in parts] or [0]
    decimals = max(0, *(n - 1 - power for n, power in zip(figures, powers, strict=True)))
    fixed_width = max(*powers, 0) + 1 + (decimals + 1 if decimals else 0)
    is_shorter = max(figures) + (max(figures) > 1) + 4 < fixed_width
    if is_shorter if scientific is None else scientific is True:
        return f"%.{max(figures) - 1}e"
    return f"%.{max(decimals, nsmall)}f"


def _format(
    x: Grouped,
    format: Any = None,
    *,
    digits: Any = None,
    nsmall: Any = 0,
    width: Any = 0,
    trim: Any = False,
    scientific: Any = None,
    big_mark: Any = "",
) -> Grouped:
    """Dates in a format. Other values get a common width."""
    if kind(x.values) == "date" or per_year(x.values) or isinstance(format, str):
        return x.holding(dates.formatted(x.values, format))
    if units_of(x.values):
        raise Refusal("does not take a span of time here; use as.numeric()")
    if len(x.sizes) > 1:
        raise EachGroup
    if max(width, nsmall, digits or 0) > MAX_WIDTH:
        raise Refusal(f"takes a width of at most {MAX_WIDTH:,}")
    texts, is_number = as_text(x.values).fillna("NA"), kind(x.values) == "number"
    if is_number:
        values = numbers(x.values).to_numpy()
        is_whole = x.values.dtype == np.int64 and scientific is None
        form = _common_form(values, digits or 7, nsmall, False if is_whole else scientific)
        spelt = zip(values, texts, strict=True)
        texts = [_marked(form % z, big_mark) if np.isfinite(z) else text for z, text in spelt]
    width = max([width, *([] if (trim or format) and is_number else map(len, texts))])
    is_text = kind(x.values) in ("text", "factor")
    return x.holding([text.ljust(width) if is_text else text.rjust(width) for text in texts])


def _format_c(
    x: pd.Series,
    width: Any = 0,
    digits: Any = None,
    format: Any = None,
    flag: Any = "",
    *,
    big_mark: Any = "",
) -> pd.Series:
    is_whole = kind(x) == "number" and (numbers(x).dropna() % 1 == 0).all()
    letter = format or ("s" if kind(x) != "number" else "d" if is_whole and digits is None else "g")
    precision = "" if digits is None or letter in "ds" else f".{digits}"
    form = f"%{flag}{'-' if width < 0 else ''}{abs(width) or ''}{precision}{letter}"
    if not _FIELD.fullmatch(form):
        raise Refusal(f"has no format {form}")
    texts = _sprintf(pd.Series([form] * len(x), dtype=object), x.round() if letter == "d" else x)
    return from_column([_marked(text, big_mark) for text in texts]) if big_mark else texts


BY_ROW: dict[str, Any] = {
    "as.character": lambda x, format=None: (
        dates.formatted(x, format) if kind(x) == "date" else as_text(x)
    ),
    "sprintf": _sprintf,
    "formatC": _format_c,
}
IN_GROUPS: dict[str, Any] = {
    "paste": _pasting(" "),
    "paste0": _pasting(""),
    "file.path": _pasting("/"),
    "str_c": _pasting("", keeps_missing=True),
    "format strftime format.Date": _format,
}
