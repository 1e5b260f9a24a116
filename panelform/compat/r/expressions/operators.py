"""R's arithmetic, comparisons and logic on vectors."""

import operator
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from panelform.compat.r.expressions.classes import in_units, shared_units, units_of, with_class
from panelform.compat.r.expressions.vectors import (
    as_date,
    as_logical,
    as_number,
    as_text,
    check_durations,
    comparable,
    in_calendar,
    is_time,
    kind,
    labels_of,
    numbers,
    per_year,
    ranks,
    spelt_dates,
    undefined_as_nan,
)
from panelform.errors import warn
from panelform.formula.values import Refusal

_ADDING = (operator.add, operator.sub)


def _not_for_factors(x: pd.Series) -> pd.Series:
    warn("A factor is used as if it were numbers, which gives NA in every row, as in R.")
    return pd.Series(np.full(len(x), np.nan))


def _as_periods(x: pd.Series, n_per_year: int) -> pd.Series:
    """What a yearmon or a yearqtr is compared with."""
    if kind(x) in ("text", "factor"):
        labels = as_text(x).str.replace(r"^(\d{4})-(\d\d?)$", r"\1-\2-01", regex=True)
        x = spelt_dates(labels)
    return as_number(in_calendar(x, n_per_year))


def _comparison(test: Callable[[Any, Any], Any]) -> Callable[..., pd.Series]:
    def compare(x: pd.Series, y: pd.Series) -> pd.Series:
        factor = next((z for z in (x, y) if kind(z) == "factor"), None)
        if factor is not None and test not in (operator.eq, operator.ne):
            if not factor.cat.ordered:
                return as_logical(_not_for_factors(factor))
            levels = labels_of(factor)
            x, y = (pd.Series(levels.get_indexer(as_text(z))).replace(-1, np.nan) for z in (x, y))
        if n_per_year := max(per_year(x), per_year(y)):
            x, y = _as_periods(x, n_per_year), _as_periods(y, n_per_year)
        x, y = comparable(x, y)
        if kind(x) == "text" and test not in (operator.eq, operator.ne):
            both = ranks(pd.concat([x, y], ignore_index=True)).to_numpy()
            x, y = pd.Series(both[: len(x)]), pd.Series(both[len(x) :])
        known = (x.notna() & y.notna()).to_numpy()
        values = np.zeros(len(x), dtype=bool)
        sides = [z.to_numpy() if z.dtype == object else z for z in (x, y)]  # pandas is slow on text
        values[known] = test(*(z[known] for z in sides))
        return pd.Series(pd.arrays.BooleanArray(values, ~known))

    return compare


def _of_spans(function: Callable[[Any, Any], Any], operands: tuple[pd.Series, ...]) -> pd.Series:
    """Arithmetic on spans of time, two operands at a time."""
    combine = _arithmetic(function)
    if len(operands) > 2:
        return reduce(combine, operands)
    if any(kind(x) == "date" for x in operands):  # R rounds a difftime to whole days
        decimals = 9 if shared_units(*operands) == "duration" else 0
        return combine(
            *(in_units(x, "days").round(decimals) if units_of(x) else x for x in operands)
        )
    first, *others = operands
    if function in _ADDING or not (function is operator.mul or units_of(first)):
        check_durations(operands)
    units = shared_units(*operands)
    values = [in_units(x, units) if units_of(x) else x for x in operands]
    if function is np.floor_divide and units == "duration":  # lubridate's goes towards zero
        return np.trunc(numbers(values[0]) / numbers(values[1]))
    total = combine(*values)
    is_ratio = function in (operator.truediv, np.floor_divide) and units_of(others[0])
    return total if is_ratio else with_class(total, units)


def _arithmetic(function: Callable[[Any, Any], Any]) -> Callable[..., pd.Series]:
    def combine(*operands: pd.Series) -> pd.Series:
        if any(map(is_time, operands)):
            raise Refusal("does not take times of day here; use difftime() or as.numeric()")
        if any(map(units_of, operands)):
            return _of_spans(function, operands)
        values = [_not_for_factors(x) if kind(x) == "factor" else numbers(x) for x in operands]
        total = reduce(function, values) if values[1:] else function(0.0, values[0])
        total = undefined_as_nan(total, *values)
        if function not in _ADDING:
            return total
        if len(counts := [per_year(x) for x in operands if per_year(x)]) == 1:
            return in_calendar(total, counts[0])
        n_dates = sum(kind(x) == "date" for x in operands)
        return as_date(total) if n_dates == 1 else with_class(total, "days" if n_dates else "")

    return combine


def _logic(function: Callable[[Any, Any], Any]) -> Callable[..., pd.Series]:
    return lambda *operands: reduce(function, map(as_logical, operands))


OPERATORS: dict[str, Callable[..., pd.Series]] = {
    "+": _arithmetic(operator.add),
    "-": _arithmetic(operator.sub),
    "*": _arithmetic(operator.mul),
    "/": _arithmetic(operator.truediv),
    "^": _arithmetic(operator.pow),
    "%%": _arithmetic(operator.mod),
    "%/%": _arithmetic(np.floor_divide),
    "==": _comparison(operator.eq),
    "!=": _comparison(operator.ne),
    "<": _comparison(operator.lt),
    "<=": _comparison(operator.le),
    ">": _comparison(operator.gt),
    ">=": _comparison(operator.ge),
    "&": _logic(operator.and_),
    "|": _logic(operator.or_),
    "!": lambda x: ~as_logical(x),
}
