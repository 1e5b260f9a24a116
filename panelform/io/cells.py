"""A column of text cells to numbers, dates, truth values or labels."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from string import ascii_letters
from typing import Any

import numpy as np
import pandas as pd

from panelform.errors import DataError, counted, listing
from panelform.io.codes import are_codes, are_dotted_months, mix_frequencies
from panelform.io.dates import BadDateError, parse_dates
from panelform.io.numbers import Number, Stored, marks_shown, parse_number
from panelform.io.request import Request

_SPREADSHEET_ERRORS = ["#N/A", "#DIV/0!", "#VALUE!", "#REF!", "#NUM!", "#NAME?", "#NULL!"]
MISSING = frozenset(
    ["", "NA", "N/A", "n/a", "NaN", "nan", "NaT", "<NA>", "NULL", ".", "..", *_SPREADSHEET_ERRORS]
)
# These mean missing only among numbers or dates; in a column of text they are labels.
MISSING_NUMBER = MISSING.union(
    ["na", "n.a.", "N.A.", "NAN", "null", "None", "...", "\u2026", ":", "-", "--", "\u2013"],
    ["\u2014", "no data", *(f".{letter}" for letter in ascii_letters)],
    ["(NA)", "(X)", "(D)", "(S)", "*****"],  # withheld or not applicable, in US statistics
)
_INTEGERS = re.compile(r"-?\d++(?:\t-?\d++)*+", re.A)
_PLAIN_NUMBER = re.compile(r"[-+\u2212]?(?!0\d)[\d.,]+([eE][-+]?\d+)?")
_FLAGGED = re.compile(r"[-+]?\d[\d.,]*( [a-zA-Z]{1,3}| ?\([a-zA-Z]\)|\*+|\+)")
_MEASURE = re.compile(r"(?:[^\d\s.,+-]{1,3} )?([-+]?\d[\d.,]*) ?([^\d\s.,]{1,5})?")
_HAS_A_FLAG = "is a number with a unit or a flag. Take those out"


def tidy(cell: str) -> str:
    """The cell without stray spaces, and with one spelling for each accented letter."""
    if isinstance(cell, Stored):
        return cell
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", cell).replace("\xa0", " ").replace("\u200b", "")
    cell = cell.strip()
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell  # Excel's ="007"


def convert(
    name: str,
    cells: np.ndarray,
    rows: np.ndarray,
    mark: str | None,
    request: Request,
    flags: str | None = None,
) -> Any:
    """The typed values of one column.

    `rows` are the cells' row numbers in the file. `mark` is the decimal mark that the rest of the
    file suggests, and `flags` a pattern to take off each cell. All the work is done on the distinct
    cells.
    """
    if cells.dtype != object:  # a library has parsed them
        return _without_codes(cells, request)
    codes, distinct = pd.factorize(cells)
    texts = [tidy(cell) for cell in distinct]
    if flags and name not in request.text:
        texts = [re.sub(flags, "", text) for text in texts]
    return _Column(name, texts, codes, rows, mark, request).values()


@dataclass
class _Column:
    name: str
    cells: list[str]
    codes: np.ndarray
    rows: np.ndarray
    mark: str | None
    request: Request

    def values(self) -> Any:
        given = self.request.na_values
        if self.name in self.request.text:
            return self._labels({"", *given})
        missing = MISSING_NUMBER.union(given)
        places = [place for place, cell in enumerate(self.cells) if cell not in missing]
        cells = [self.cells[place] for place in places]
        if not cells:
            return np.full(len(self.codes), np.nan)
        if all(cell.lower() in ("true", "false") for cell in cells):
            truths = pd.array([cell.lower() == "true" for cell in cells], dtype="boolean")
            on_rows = self._on_rows(truths, places)
            return on_rows if on_rows.isna().any() else on_rows.to_numpy(bool)
        if mix_frequencies(cells):
            return self._labels(set(missing))
        if are_dotted_months(cells):
            cells = [cell.replace(".", "/") for cell in cells]
        numbers = self._numbers(cells, places)
        if numbers is not None:
            return self._on_rows(numbers, places)
        try:
            dates = parse_dates(cells, self.request.dayfirst)
        except BadDateError as bad:
            raise self._error(places[bad.position], bad.problem) from None
        if dates is not None:
            return self._on_rows(dates.array, places)
        return self._labels(self._missing_labels(cells))

    def _on_rows(self, values: Any, places: Sequence[int]) -> Any:
        """From a value for each of the distinct cells at `places` to one for each row."""
        source = np.full(len(self.cells), -1)
        source[places] = np.arange(len(places))
        return pd.api.extensions.take(values, source[self.codes], allow_fill=True)

    def _labels(self, missing: set[str]) -> Any:
        places = [place for place, cell in enumerate(self.cells) if cell not in missing]
        labels = pd.Series([str(self.cells[place]) for place in places])
        return self._on_rows(labels.to_numpy() if labels.dtype == object else labels.array, places)

    def _missing_labels(self, cells: list[str]) -> set[str]:
        missing = {*MISSING, *self.request.na_values}
        if "NA" in self.cells and "NA" not in self.request.na_values and _are_two_letters(cells):
            self.request.warn(
                f"in column {self.name!r}, 'NA' stands among two-letter codes and was kept as one "
                "(Namibia, North America). If it means missing, use pf.read(path, "
                f"na_values=['NA']); text=[{self.name!r}] confirms that it is a code."
            )
            missing.remove("NA")
        return missing

    def _numbers(self, cells: list[str], places: list[int]) -> np.ndarray | None:
        """The cells as numbers, None if they are labels, and an error if they are in between."""
        joined = "\t".join(cells)
        if _INTEGERS.fullmatch(joined) and joined.count("\t") < len(cells):
            whole = _whole(cells, has_missing=len(cells) < len(self.cells))
            return whole if whole is None else _without_codes(whole, self.request)
        parsed = [parse_number(cell) for cell in cells]
        numbers = [number for number in parsed if number is not None]
        if are_codes(self.name, cells, n_words=len(cells) - len(numbers)):
            return None
        if len(numbers) < len(cells):
            self._refuse_stray_words(cells, places, np.array([n is None for n in parsed]))
            return None
        currencies = [number.currency for number in numbers]
        first = next(filter(None, currencies), "")
        for place, currency in zip(places, currencies, strict=True):
            if currency not in ("", first):
                raise self._error(place, f"is not in {first} like the others. Use one currency")
        mark = self._decimal_mark(numbers, places)
        values = np.array([number.under(mark) for number in numbers], dtype=float)
        is_whole = mark not in joined and (np.abs(values) < 2**53).all() and not (values % 1).any()
        return _without_codes(values.astype(np.int64) if is_whole else values, self.request)

    def _decimal_mark(self, numbers: list[Number], places: list[int]) -> str:
        shown = marks_shown(numbers)
        mark = self.request.decimal or (shown.pop() if len(shown) == 1 else self.mark)
        for place, number in zip(places, numbers, strict=True):
            if number.under(mark or ".") is None:
                problem = f"does not use {mark or '.'!r} as its decimal mark, as the column does"
                raise self._error(place, f"{problem}. Correct it")
        if mark is None:
            for place, number in zip(places, numbers, strict=True):
                if number.point != number.comma and not shown:
                    problem = (
                        f"may be {number.point:g} or {number.comma:g}, and nothing tells which"
                    )
                    way_out = "Name the decimal mark with pf.read(path, decimal='.') or decimal=','"
                    raise self._error(place, f"{problem}. {way_out}")
        return mark or "."

    def _refuse_stray_words(self, cells: list[str], places: list[int], is_word: np.ndarray) -> None:
        counts = np.bincount(self.codes)[places]
        first = places[int(is_word.argmax())]
        if is_word.mean() > 0.5 and counts[is_word].sum() > counts.sum() / 2:
            if _are_measures(cells):
                raise self._error(first, _HAS_A_FLAG)
            return
        words = [cell for cell, is_stray in zip(cells, is_word, strict=True) if is_stray]
        for word in filter(_FLAGGED.fullmatch, words):  # it must not be counted as missing
            raise self._error(places[cells.index(word)], _HAS_A_FLAG)
        shown = listing((repr(word[:40]) for word in words), 12)
        raise self._error(
            first,
            f"is not a number, unlike {counted(int(counts[~is_word].sum()), 'other cell')}. "
            f"Correct it, or count the words as missing with pf.read(path, na_values=[{shown}])",
        )

    def _error(self, place: int, problem: str) -> DataError:
        row = self.rows[np.argmax(self.codes == place)]
        return self.request.error(
            f"in column {self.name!r}, row {row}, {self.cells[place][:80]!r} {problem}; "
            f"or keep the column as text with text=[{self.name!r}]."
        )


def _whole(digits: list[str], has_missing: bool) -> np.ndarray | None:
    """Digits as integers, or None for ids that would lose their zeros or merge as floats."""
    longest = max(map(len, digits))
    if longest > (15 if has_missing else 18) or any(d[0] == "0" and d != "0" for d in digits):
        return None
    return np.array(digits, dtype=np.int64)


def _without_codes(values: np.ndarray, request: Request) -> np.ndarray:
    """A number in `na_values` is missing however it is written: -99, -99.0 or -99,0."""
    plain = filter(_PLAIN_NUMBER.fullmatch, request.na_values)  # a flag (1) is not -1
    given = filter(None, map(parse_number, plain))
    codes = [number.comma if number.point is None else number.point for number in given]
    is_code = np.isin(values, np.array(codes, dtype=float))
    return np.where(is_code, np.nan, values) if is_code.any() else values


def _are_two_letters(cells: list[str]) -> bool:
    """Countries' codes, perhaps with some for groups of them: DE, ZA, 1A, EU27_2020."""
    n_two_letters = sum(re.fullmatch("[A-Z]{2}", cell) is not None for cell in cells)
    is_mostly = n_two_letters > 0 and 2 * sum(len(cell) == 2 for cell in cells) >= len(cells)
    return is_mostly and all(re.fullmatch("[A-Z0-9_-]+", cell) for cell in cells)


def _are_measures(cells: list[str]) -> bool:
    """Whether these are quantities such as "12.5 kg", rather than labels such as "wave 2"."""
    sample = cells[:200]
    matches = [m for m in map(_MEASURE.fullmatch, sample) if m and parse_number(m[1])]
    n_decimals = sum(not match[1].isdigit() for match in matches)
    n_with_unit = sum(bool(match[2]) and match[2].islower() for match in matches)
    return 2 * len(matches) > len(sample) and (n_decimals >= 2 or n_with_unit > 20)
