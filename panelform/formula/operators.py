"""Arithmetic, comparisons and logic, in which a missing value stays missing as in R."""

import operator
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np
import pandas as pd

from panelform.errors import did_you_mean, listing, warn
from panelform.formula.limits import MAX_COLUMNS
from panelform.formula.values import (
    Categories,
    Refusal,
    as_categories,
    as_numbers,
    as_tuple,
    as_whole,
    find_level,
    is_missing,
    level_text,
)

_COMPARISONS = {"==": operator.eq, "!=": operator.ne, "<": operator.lt, "<=": operator.le}
_COMPARISONS |= {">": operator.gt, ">=": operator.ge}


def elementwise(function: Callable[..., Any], *arguments: Any) -> np.ndarray:
    numbers = [as_numbers(argument) for argument in arguments]
    return _unless_missing(function(*numbers), numbers)


def _unless_missing(values: Any, inputs: list[np.ndarray]) -> np.ndarray:
    """numpy gives NaN > 0, NaN ** 0 and the like a value, which would keep a missing row."""
    return np.where(reduce(np.logical_or, map(np.isnan, inputs)), np.nan, values)


def _fold(function: Callable[..., Any], *operands: Any) -> np.ndarray:
    return reduce(function, map(as_numbers, operands))


def _minus(*operands: Any) -> Any:
    if len(operands) == 1 and isinstance(operands[0], tuple):
        return tuple(-float(as_numbers(item)) for item in operands[0])
    return -as_numbers(operands[0]) if len(operands) == 1 else _fold(np.subtract, *operands)


def _logic(decisive: bool, *operands: Any) -> np.ndarray:
    """`|` when `decisive` is True, `&` when False: one decisive operand outweighs a missing one."""
    numbers = [as_numbers(operand) for operand in operands]
    decided = reduce(np.logical_or, (np.abs(n) > 0 if decisive else n == 0 for n in numbers))
    return np.where(decided, float(decisive), _unless_missing(float(not decisive), numbers))


def _compare(test: Callable[[Any, Any], Any], left: Any, right: Any) -> np.ndarray:
    if not isinstance(left, Categories):
        if isinstance(right, Categories):
            return _compare(lambda a, b: test(b, a), right, left)
        return elementwise(test, left, right)
    is_equality = test(0, 1) == test(1, 0)  # == or !=
    try:
        if isinstance(right, Categories | np.ndarray):
            right = as_categories(right)
            mine, theirs = _comparable(left, right, is_equality)
            known = ~(is_missing(left) | is_missing(right))
            values = np.full(len(known), np.nan)
            values[known] = test(mine[left.codes[known]], theirs[right.codes[known]])
            return values
        if not isinstance(right, str | int | float):
            raise TypeError
        if is_equality:
            return left.spread(test(_matches(left.levels, (right,)), True))
        if isinstance(right, str) and left.declared and pd.api.types.is_string_dtype(left.levels):
            raise TypeError  # spelling is not the order that the categories declare
        return left.spread(test(left.levels, right))
    except (TypeError, ValueError):
        other = "that column" if isinstance(right, Categories) else repr(right)
        raise Refusal(
            f"cannot order the labels {listing(map(repr, left.levels), 3)} against {other}. Use "
            "as.numeric() for numbers, or list the labels with %in% c(...)"
        ) from None


def _comparable(left: Categories, right: Categories, is_equality: bool) -> list[pd.Index]:
    """What stands for the levels of two columns when they are compared row by row."""
    sides = [left.levels, right.levels]
    if is_equality and _is_numeric(left.levels) != _is_numeric(right.levels):  # "1990" is 1990
        return [pd.Index([level_text(level) for level in levels]) for levels in sides]
    if not is_equality and any(map(_order_differs_from_spelling, (left, right))):
        if not left.levels.equals(right.levels):
            raise TypeError
        return [pd.RangeIndex(len(left.levels))] * 2
    return sides


def _order_differs_from_spelling(value: Categories) -> bool:
    is_text = pd.api.types.is_string_dtype(value.levels)
    return value.declared and is_text and not value.levels.is_monotonic_increasing


def _is_numeric(levels: pd.Index) -> bool:
    return levels.dtype.kind in "biuf"


def _matches(levels: pd.Index, wanted: tuple[Any, ...]) -> np.ndarray:
    if _is_numeric(levels):
        wanted = tuple(float(item) if isinstance(item, bool) else item for item in wanted)
    found = np.zeros(len(levels) + 1, dtype=bool)
    found[[find_level(levels, item) for item in wanted]] = True
    if found[-1] and not found[:-1].any() and not _is_numeric(levels):
        _warn_of_codes(levels, wanted)
    return found[:-1]


def _warn_of_codes(levels: pd.Index, wanted: tuple[Any, ...]) -> None:
    """`region != 3` holds in every row once a Stata file's codes have become their labels."""
    numbers = [item for item in wanted if not isinstance(item, str | bool)]
    labels = pd.Series([level_text(level) for level in levels], dtype=object)
    if numbers and len(labels) and pd.to_numeric(labels, errors="coerce").isna().all():
        warn(
            f"The number {level_text(numbers[0])} is compared with labels ({listing(labels, 3)}), "
            "so it equals none of them. Write the label in quotes; for the codes of a Stata file "
            "use pf.read(path, labels=False)."
        )


def _is_in(value: Any, wanted: Any) -> np.ndarray:
    categories = as_categories(value)
    return categories.spread(_matches(categories.levels, as_tuple(wanted)))


def _range(first: Any, last: Any) -> tuple[float, ...]:
    start, stop = as_whole(first, "its start"), as_whole(last, "its end")
    if abs(stop - start) > MAX_COLUMNS:
        raise Refusal(f"spans more than {MAX_COLUMNS:,} numbers")
    step = 1 if stop >= start else -1
    return tuple(map(float, range(start, stop + step, step)))


def missing_level(levels: pd.Index, wanted: Any) -> Refusal:
    return Refusal(
        f"has no level {wanted!r}; the levels are {listing(levels, 8)}."
        + (did_you_mean(wanted, levels[:1000]) if isinstance(wanted, str) else "")
    )


OPERATORS: dict[str, Callable[..., Any]] = {
    "+": partial(_fold, np.add),
    "-": _minus,
    "*": partial(_fold, np.multiply),
    "/": partial(_fold, np.divide),
    "^": partial(elementwise, np.power),
    "%%": partial(_fold, np.mod),
    "%/%": partial(_fold, np.floor_divide),
    **{symbol: partial(_compare, test) for symbol, test in _COMPARISONS.items()},
    "&": partial(_logic, False),
    "|": partial(_logic, True),
    "!": partial(elementwise, np.logical_not),
    "%in%": _is_in,
    ":": _range,
}
