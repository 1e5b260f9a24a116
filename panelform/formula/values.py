"""What an expression evaluates to.

Numbers and conditions are numpy arrays with NaN for missing; constants are floats, text or tuples.
The classes here are the rest.
"""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from panelform.errors import listing

_TRUTHS = {"FALSE", "TRUE"}


class Refusal(Exception):
    """A function cannot take these arguments. The evaluator adds where they were typed."""


@dataclass(frozen=True, eq=False)
class Categories:
    """Labels, with code -1 for missing. `declared` once the user has asked for dummies."""

    codes: np.ndarray
    levels: pd.Index
    declared: bool
    contrasts: Any = None  # one of formulaic's, where they are not plain dummies

    def spread(self, by_level: Any) -> np.ndarray:
        """Each row's number, from one for each level."""
        return np.append(np.asarray(by_level, dtype=float), np.nan)[self.codes]


@dataclass(frozen=True, eq=False)
class Basis:
    """Several numeric columns from one call, such as `poly(x, 3)`."""

    values: np.ndarray


@dataclass(frozen=True, eq=False)
class Indicators:
    """`i(year, treated, ref=2000)`: a dummy for each level but `reference`, times `multiplier`."""

    categories: Categories
    multiplier: np.ndarray | None
    reference: tuple[Any, ...] | None
    kept: tuple[Any, ...] | None = None  # the only levels to have a dummy


def is_labelled(value: Any) -> bool:
    """Whether it holds labels, and not a logical that R's coding made a factor."""
    if not isinstance(value, Categories):
        return False
    return len(value.levels) > 2 or not set(value.levels) <= _TRUTHS


def as_numbers(value: Any) -> np.ndarray:
    if isinstance(value, np.ndarray | int | float):
        return np.asarray(value, dtype=float)
    if isinstance(value, Categories) and not is_labelled(value):
        return value.spread(value.levels == "TRUE")
    if isinstance(value, Categories):
        raise Refusal(
            f"needs numbers, but received labels ({listing(map(repr, value.levels), 3)}). If they "
            "are numbers, use as.numeric()"
        )
    received = repr(value) if isinstance(value, str | tuple) else "several columns"
    raise Refusal(f"needs a number or one numeric column, but received {received}")


def as_column(value: Any) -> np.ndarray:
    numbers = as_numbers(value)
    if numbers.ndim != 1:
        raise Refusal(f"needs a column, but received the constant {value!r}")
    return numbers


def as_categories(value: Any) -> Categories:
    if isinstance(value, Categories):
        return value
    as_column(value)
    codes, levels = pd.factorize(value, sort=True)
    return Categories(codes, pd.Index(levels), declared=False)


def as_whole(value: Any, what: str) -> int:
    number = as_numbers(value)
    if number.ndim or not float(number).is_integer():
        received = "a column" if number.ndim else f"{float(number):g}"
        raise Refusal(f"needs a whole number as {what}, but received {received}")
    return int(number)


def as_tuple(value: Any) -> tuple[Any, ...]:
    if isinstance(value, tuple):
        return value
    if isinstance(value, str | int | float):
        return (value,)
    raise Refusal("needs a constant, or several in c(), but received a column")


def level_text(level: Any) -> str:
    """A level as a coefficient's name shows it: 1990, not 1990.0."""
    if isinstance(level, float | np.floating) and float(level).is_integer():
        return str(int(level))
    if isinstance(level, pd.Timestamp) and level == level.normalize():
        return str(level.date())
    return str(level)


def find_level(levels: pd.Index, wanted: Any) -> int:
    """Where `wanted` stands among the levels, or -1. As in R, "1990" finds 1990."""
    text = level_text(wanted)
    if isinstance(wanted, bool) and len(levels) <= 2 and set(levels) <= _TRUTHS:
        text = text.upper()
    for position, level in enumerate(levels):
        if level_text(level) == text or (isinstance(level, bool | np.bool_) and level == wanted):
            return position
    if isinstance(wanted, str) and isinstance(levels, pd.DatetimeIndex | pd.PeriodIndex):
        return int(next(iter(np.flatnonzero(levels == _year_first(wanted))), -1))  # any spelling
    if isinstance(wanted, bool) or (number := _code_number(text)) is None:
        return -1
    # A number and a padded code are one, 6 and "06", unless several codes spell that number.
    unlike = [(k, x) for k, x in enumerate(levels) if isinstance(x, str) != isinstance(wanted, str)]
    found = [k for k, level in unlike if _code_number(level_text(level)) == number]
    return found[0] if len(found) == 1 else -1


def _year_first(label: str) -> str:
    """Q22011, which pf.read takes for a quarter, as pandas spells it."""
    return re.sub(r"(?i)^Q([1-4])[-/:_. ]?(\d{4})$", r"\2Q\1", label)


def _code_number(text: str) -> str | None:
    """The digits of a whole number, without its padding."""
    return text.strip().lstrip("0") if text.strip().isdecimal() else None


def is_missing(value: Any) -> np.ndarray:
    """The rows with no usable value."""
    if isinstance(value, Categories):
        return value.codes < 0
    if isinstance(value, Basis):
        return ~np.isfinite(value.values).all(axis=1)
    if isinstance(value, Indicators):
        unlabelled = is_missing(value.categories)
        return unlabelled if value.multiplier is None else unlabelled | is_missing(value.multiplier)
    return ~np.isfinite(value) if isinstance(value, np.ndarray) else np.array(False)


def take_rows(value: Any, rows: np.ndarray | slice) -> Any:
    if isinstance(value, Categories):
        return replace(value, codes=value.codes[rows])
    if isinstance(value, Basis):
        return Basis(value.values[rows])
    if isinstance(value, Indicators):
        multiplier = None if value.multiplier is None else value.multiplier[rows]
        return replace(value, categories=take_rows(value.categories, rows), multiplier=multiplier)
    return value[rows]
