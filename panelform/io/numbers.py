"""Numbers as people write them: 1,234.5, 1.234,5, 1 234, (12), 12%, $5."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable
from typing import NamedTuple


class Stored(str):
    """The text of a number that the file stores as a number, so its point is a decimal point."""


class Number(NamedTuple):
    """A cell's value if the decimal mark is a point, and if it is a comma; None if it cannot be."""

    point: float | None
    comma: float | None
    currency: str = ""

    def under(self, mark: str) -> float | None:
        return self.point if mark == "." else self.comma


def _digits(mark: str, group: str) -> re.Pattern[str]:
    # Groups of two are the Indian style: 12,34,567.
    grouped = rf"[1-9]\d{{0,2}}([{group} '])(?:\d{{2,3}}\1)*\d{{3}}"
    return re.compile(rf"(?:(?:\d+|{grouped})(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?", re.A)


_WITH_POINT, _WITH_COMMA = _digits(".", ","), _digits(",", ".")
_PLAIN_DECIMAL = re.compile(r"-?\d+\.(?:\d\d?|\d{4,})", re.A)  # the commonest cell, a short cut
_CURRENCY = re.compile(r" ?(?:US\$|R\$|[$€£¥₹₩₽]) ?")
_LOOKALIKES = str.maketrans("\u2212\u2013\u2019", "--'")
_TO_PLAIN_POINT = str.maketrans("", "", ", '")
_TO_PLAIN_COMMA = str.maketrans(",", ".", ". '")


def parse_number(cell: str) -> Number | None:
    """Both readings of a cell, or None if it is no number."""
    if isinstance(cell, Stored) or (cell.isascii() and cell.isdigit()):
        return Number(float(cell), float(cell))
    if _PLAIN_DECIMAL.fullmatch(cell):
        return Number(float(cell), None)
    if not cell.isascii():
        if any(unicodedata.category(character) == "No" for character in cell):
            return None  # a footnote mark or a fraction, which NFKC would turn into digits
        cell = unicodedata.normalize("NFKC", cell).translate(_LOOKALIKES)
    if currency := _CURRENCY.search(cell):
        cell = _CURRENCY.sub("", cell, count=1)
    sign, cell = _split_sign(cell)
    if cell.lower() in ("inf", "infinity"):
        return Number(sign * float("inf"), sign * float("inf"))
    divisor = 100 if cell.endswith("%") else 1
    cell = cell.removesuffix("%").rstrip()
    point, comma = (
        sign * float(cell.translate(plain)) / divisor if pattern.fullmatch(cell) else None
        for pattern, plain in ((_WITH_POINT, _TO_PLAIN_POINT), (_WITH_COMMA, _TO_PLAIN_COMMA))
    )
    if point is None and comma is None:
        return None
    return Number(point, comma, currency[0].strip() if currency else "")


def _split_sign(cell: str) -> tuple[int, str]:
    if cell.startswith("(") and cell.endswith(")"):
        return -1, cell[1:-1]
    if cell.startswith("-") or cell.endswith("-"):
        return -1, cell[1:] if cell.startswith("-") else cell[:-1]
    return 1, cell.removeprefix("+")


def marks_shown(numbers: Iterable[Number]) -> set[str]:
    """The decimal marks of those numbers that can be read in only one way."""
    return {"." if n.comma is None else "," for n in numbers if n.point is None or n.comma is None}
