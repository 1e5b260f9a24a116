"""R's and stringr's functions of regular expressions."""

import re
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from panelform.compat.r.expressions.grouped import Grouped, Nested
from panelform.compat.r.expressions.text import (
    MAX_CHARACTERS,
    MAX_WIDTH,
    by_value,
    check_characters,
)
from panelform.compat.r.expressions.vectors import as_text, as_tuple, from_column, like
from panelform.formula.values import Refusal

_CLASSES = {"digit": "0-9", "alpha": r"a-zA-Z\u00c0-\u024f", "upper": "A-Z", "lower": "a-z"}
_CLASSES |= {"space": r"\s", "blank": r" \t", "punct": r"!-/:-@\[-`{-~", "cntrl": r"\x00-\x1f"}
_CLASSES |= {
    "alnum": r"0-9a-zA-Z\u00c0-\u024f",
    "print": r" -~\u00a0-\uffff",
    "ascii": r"\x00-\x7f",
}
_CLASSES |= {"mark": r"!-#%-*,-/:;?@\[-\]_{}\u2010-\u2027"}


@lru_cache(maxsize=256)
def regex(text: Any, fixed: Any = False, ignore_case: Any = False) -> re.Pattern[str]:
    """R's regular expression as Python's."""
    if not isinstance(text, str):
        raise Refusal("takes one pattern, as text")
    if not fixed:
        text = re.sub(r"(?<!\[)\[:(\w+):\](?![^\[]*\])", r"[[:\1:]]", text)  # stringr's short form
        text = re.sub(r"\\(.)", lambda mark: r"\b" if mark[1] in "<>" else mark[0], text)
        for name, members in _CLASSES.items():
            text = text.replace(f"[:{name}:]", members)
    try:
        return re.compile(re.escape(text) if fixed else text, re.IGNORECASE if ignore_case else 0)
    except re.error as error:
        raise Refusal(f"cannot read the pattern {text!r}: {error}") from None


def _icu(pattern: str) -> re.Pattern[str]:
    """To stringr, $ and + are symbols and no punctuation."""
    return regex(pattern.replace("[:punct:]", "[:mark:]"))


def _grepl(
    pattern: Any,
    x: str,
    ignore_case: Any = False,
    perl: Any = False,
    fixed: Any = False,
    useBytes: Any = False,
) -> bool:
    return regex(as_tuple(pattern)[0], fixed, ignore_case).search(x) is not None  # only the first


def _regexpr(
    pattern: Any, text: str, ignore_case: Any = False, perl: Any = False, fixed: Any = False
) -> int:
    found = regex(pattern, fixed, ignore_case).search(text)
    return found.start() + 1 if found else -1


def _detect(form: str) -> Callable[..., pd.Series]:
    def detect(string: str, pattern: str, negate: Any = False) -> bool:
        flags = "(?i)" if pattern.startswith("(?i)") else ""
        found = _icu(flags + form.format(pattern.removeprefix(flags))).search(string)
        return (found is not None) != bool(negate)

    return by_value(detect)


def _replaced(
    found: re.Pattern[str], new: str | None, text: str, count: int, is_base: bool = False
) -> str | None:
    """With \\1 for a group, after \\U or \\L in upper or lower case."""
    if new is None:
        return None if found.search(text) else text

    if not count and len(text) * len(new) > MAX_CHARACTERS:
        check_characters(len(new) * len(found.findall(text)))
    ends = set()

    def filled(match: re.Match[str]) -> str:
        if is_base and match.end() in ends:  # gsub() finds no empty match just after another
            return ""
        ends.add(match.end())
        pieces, case = re.split(r"\\(.)", new), "E"
        for k, mark in list(enumerate(pieces))[1::2]:
            if mark.isdecimal() and int(mark) <= found.groups:
                group = match[int(mark)] or ""
                pieces[k] = {"U": group.upper(), "L": group.lower()}.get(case, group)
            elif mark in "ULE":
                pieces[k], case = "", mark
        return "".join(pieces)

    return found.sub(filled, text, count)


def _substitute(count: int) -> Callable[..., pd.Series]:
    def substitute(
        pattern: Any,
        replacement: Any,
        x: str,
        ignore_case: Any = False,
        perl: Any = False,
        fixed: Any = False,
        useBytes: Any = False,
    ) -> str | None:
        old, new = (as_text(from_column([as_tuple(z)[0]]))[0] for z in (pattern, replacement))
        new = new.replace("\\", "\\\\") if fixed and new else new
        return _replaced(regex(old, fixed, ignore_case), new, x, count, is_base=True)

    return by_value(substitute)


def _str_replace(count: int) -> Callable[..., Grouped]:
    @by_value
    def replace(string: str, pattern: str, replacement: str) -> str | None:
        new = None if replacement == "\0" else replacement
        return _replaced(_icu(pattern), new, string, count)

    def each(string: Grouped, pattern: Grouped, replacement: Grouped | None = None) -> Grouped:
        """A named vector gives several replacements, which are made one after another."""
        found = string.values
        if replacement:
            old, new = (as_text(x.recycled(string.sizes).values) for x in (pattern, replacement))
            return string.holding(replace(found, old, new.fillna("\0")))
        for old, new in zip(pattern.whole().names, pattern.whole().values, strict=True):  # type: ignore[arg-type]
            found = replace(found, like(old, found), like(new, found))
        return string.holding(found)

    return each


def _pieces(text: str, found: re.Pattern[str], most: float = np.inf) -> list[str]:
    if not found.pattern:
        return list(text)
    cuts = [x.span() for x in found.finditer(text) if x.end() > 0 and x.start() < len(text)]
    ends = [0, *(end for k, span in enumerate(cuts) if k + 1 < most for end in span), len(text)]
    return [text[start:end] for start, end in zip(ends[::2], ends[1::2], strict=True)]


def _strsplit(x: str, split: Any, fixed: Any = False, perl: Any = False) -> list[Any]:
    pieces = _pieces(x, regex(split or "", fixed))
    return pieces[:-1] if pieces[-1:] == [""] else pieces


def _split(string: str, pattern: str, n: Any = np.inf) -> list[Any]:
    return _pieces(string, _icu(pattern), n)


def _str_split(
    string: pd.Series, pattern: pd.Series, n: Any = np.inf, simplify: Any = False
) -> Any:
    lists = by_value(_split)(string, pattern, n)
    if not simplify:
        return lists
    width = lists.items.sizes.max(initial=0) if n == np.inf else min(n, MAX_WIDTH)
    cells = lists.items.at(np.tile(np.arange(width), len(string)), np.full(len(string), width))
    is_padding = cells.places >= lists.items.sizes[cells.codes]
    return Nested(cells.holding(as_text(cells.values).mask(is_padding, "")), lists.sizes, True)


def _piece(string: str, pattern: str, i: Any, fixed: Any = False) -> str | None:
    pieces = _pieces(string, regex(pattern, fixed))
    return pieces[i - (i > 0)] if 0 < abs(i) <= len(pieces) else None


def _word(string: str, start: Any = 1, end: Any = None, sep: Any = " ") -> str | None:
    cuts = [x.span() for x in regex(sep).finditer(string)]
    starts, ends = [0, *(x[1] for x in cuts)], [*(x[0] for x in cuts), len(string)]
    first, last = (k + len(starts) if k < 0 else k - 1 for k in (start, end or start))
    return string[starts[first] : ends[last]] if 0 <= first <= last < len(starts) else None


def _str_extract(string: str, pattern: str, group: Any = None) -> str | None:
    return found[group or 0] if (found := _icu(pattern).search(string)) else None


def _str_extract_all(string: str, pattern: str) -> list[Any]:
    return [found[0] for found in _icu(pattern).finditer(string)]


def _str_match(string: str, pattern: str) -> tuple[Any, ...]:
    found = _icu(pattern).search(string)
    return (found[0], *found.groups()) if found else (None,) * (_icu(pattern).groups + 1)


def _modifier(is_fixed: bool) -> Callable[..., pd.Series]:
    def pattern(pattern: str, ignore_case: Any = False) -> str:
        return ("(?i)" if ignore_case else "") + (re.escape(pattern) if is_fixed else pattern)

    return by_value(pattern)


def _trimws(x: str, which: Any = "both", whitespace: Any = "[ \t\r\n]") -> str:
    ends = {"left": "^{0}+", "right": "{0}+$", "both": "^{0}+|{0}+$"}
    return regex(ends[which].format(whitespace)).sub("", x)


def _str_trim(string: str, side: Any = "both") -> str:
    return _trimws(string, side, r"\s")


_OF_VALUES: dict[str, Callable[..., Any]] = {
    "trimws": _trimws,
    "str_trim": _str_trim,
    "regexpr": _regexpr,
    "str_count": lambda string, pattern: len(_icu(pattern).findall(string)),
    "str_remove": lambda string, pattern: _icu(pattern).sub("", string, 1),
    "str_remove_all": lambda string, pattern: _icu(pattern).sub("", string),
    "str_extract": _str_extract,
    "str_extract_all": _str_extract_all,
    "str_match": _str_match,
    "strsplit": _strsplit,
    "str_split_i": _piece,
    "word": _word,
}
BY_ROW: dict[str, Callable[..., Any]] = {
    **{names: by_value(function) for names, function in _OF_VALUES.items()},
    "grepl": by_value(_grepl, missing=False),
    "str_detect": _detect("{}"),
    "str_starts": _detect("^(?:{})"),
    "str_ends": _detect("(?:{})$"),
    "sub": _substitute(1),
    "gsub": _substitute(0),
    "str_split": _str_split,
    "fixed": _modifier(is_fixed=True),
    "regex": _modifier(is_fixed=False),
}
IN_GROUPS = {"str_replace": _str_replace(1), "str_replace_all": _str_replace(0)}
_WITH_PATTERNS = "grep grepl regexpr sub gsub word trimws strsplit %like%"
PATTERN_TAKERS = {
    *_WITH_PATTERNS.split(),
    *(f"str_{x}" for x in ("detect", "starts", "ends", "count", "match", "subset", "which")),
    *(f"str_{x}{end}" for x in ("remove", "extract", "replace") for end in ("", "_all")),
    *("str_split", "str_split_i", "str_split_fixed"),
}
BY_LETTERS = {*PATTERN_TAKERS, "substr", "substring", "str_sub", "nchar", "parse_number"}
