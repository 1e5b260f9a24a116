"""Cells that look like numbers but name something: ids, classifications and periods."""

from __future__ import annotations

import re
from collections.abc import Sequence

from panelform.io.dates import date_parts

_CODE_NAME = re.compile(
    r"(.*[\W_])?(id|code|fips|naics|nace|isic|sic|icd|zip|n?cusip|sedol)\d*([\W_].*)?", re.I
)
_CODE = re.compile(r"(?=.*\d)[0-9A-Z]+", re.A)
_PUNCTUATED_CODE = re.compile(r"(?=.*\d)\w+([-.]\w+)*", re.A)
_DIGITS_OR_RANGE = re.compile(r"\d+(-\d+)?", re.A)
_YEAR = r"(1[89]|2[01])\d\d"
_DOTTED_MONTH = re.compile(rf"(0[1-9]|1[0-2])\.{_YEAR}")
_DOTTED_PERIOD = re.compile(rf"{_DOTTED_MONTH.pattern}|{_YEAR}\.(0?[1-9]|1[0-2])")
_CODED_DATE = re.compile(rf"{_YEAR}((0[1-9]|1[0-2])([0-3]\d)?)?")
_YEAR_HALF_OR_WEEK = re.compile(rf"{_YEAR}(-?([SH][12]|W\d\d))?")


def is_code_name(name: str) -> bool:
    return _CODE_NAME.fullmatch(name) is not None


def are_codes(name: str, cells: Sequence[str], n_words: int) -> bool:
    """Whether distinct cells are codes, though all but `n_words` of them spell numbers."""
    is_padded = any(re.match(r"0\d", cell) for cell in cells)
    if all(map(_DIGITS_OR_RANGE.fullmatch, cells)):  # industries 21, 22, 31-33
        return n_words > 0
    if all(map(_CODE.fullmatch, cells)):  # the CUSIP 92343E10 is no power of ten
        is_one_length = len(set(map(len, cells))) == 1
        has_plain_digits = any(map(str.isdigit, cells))
        if is_padded or (is_one_length and (n_words >= 3 or (has_plain_digits and not n_words))):
            return True
    if is_code_name(name) and all(map(_PUNCTUATED_CODE.fullmatch, cells)):
        return n_words > 0 or is_padded or _merge_as_numbers(cells)
    # Beside 2020.1, 2020.10 is October.
    return all(map(_DOTTED_PERIOD.fullmatch, cells)) and _merge_as_numbers(cells)


def _merge_as_numbers(cells: Sequence[str]) -> bool:
    """As the classes 10.1 and 10.10 would. 10 and 10.0 are one code, saved as a float."""
    decimals = [cell for cell in cells if re.fullmatch(r"\d+\.\d*[1-9]0*", cell)]
    return len(set(map(float, decimals))) < len(set(decimals))


def may_be_dotted_codes(name: str, cells: Sequence[str]) -> bool:
    """Whether the points in these cells need not be decimal points: 01.2020, or the class 10.1."""
    return is_code_name(name) or all(map(_DOTTED_PERIOD.fullmatch, cells))


def are_dotted_months(cells: Sequence[str]) -> bool:
    """No number is written 01.2020."""
    return all(map(_DOTTED_MONTH.fullmatch, cells)) and any(cell[0] == "0" for cell in cells)


def are_coded_dates(cells: Sequence[str]) -> bool:
    """1990, 199001 or 19900131, rather than row numbers."""
    return all(map(_CODED_DATE.fullmatch, cells))


def mix_frequencies(cells: Sequence[str]) -> bool:
    """Whether these are periods of several lengths: 1990, 1990-Q1 and 1990-01."""
    kinds = set()
    for cell in cells:
        if match := _YEAR_HALF_OR_WEEK.fullmatch(cell):
            kinds.add((match[3] or "year")[0])
        elif (parts := date_parts(cell)) and parts["kind"] != "either order":
            kinds.add(parts["kind"])
        else:
            return False
    return len(kinds) > 1
