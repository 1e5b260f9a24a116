"""R's functions that work row by row, on numbers and conditions."""

import math
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from panelform.compat.r.expressions import vectors
from panelform.compat.r.expressions.classes import class_of, in_units, units_of, with_class
from panelform.compat.r.expressions.grouped import Grouped
from panelform.compat.r.expressions.operators import OPERATORS
from panelform.compat.r.expressions.signatures import Ignored
from panelform.compat.r.expressions.vectors import (
    as_logical,
    as_number,
    as_text,
    common,
    is_true,
    kind,
    labels_of,
    like,
    numbers,
    truths,
    undefined_as_nan,
)
from panelform.formula.values import Refusal


def _numeric(function: Callable[[Any], Any]) -> Callable[..., pd.Series]:
    def of_each(x: pd.Series) -> pd.Series:
        values = undefined_as_nan(function(numbers(x).to_numpy()), x)
        return with_class(values, units_of(x) if function in (np.abs, np.floor, np.ceil) else "")

    return of_each


def _log(x: pd.Series, base: pd.Series | None = None) -> pd.Series:
    bases = numbers(like(math.e if base is None else base, x))
    values = np.log(numbers(x)) / np.log(bases)
    for exact, function in ((10, np.log10), (2, np.log2)):
        values = values.mask(bases == exact, function(numbers(x))) if base is not None else values
    return undefined_as_nan(values, x)


def _rounded(x: pd.Series, digits: Any) -> pd.Series:
    """R's: the nearer of the two candidates as computed, and on a tie the even one."""
    scale, size = 10.0 ** abs(digits), x.abs()
    shifted = np.where(digits < 0, size / scale, size * scale)
    down, up = (
        np.where(digits < 0, f(shifted) * scale, f(shifted) / scale) for f in (np.floor, np.ceil)
    )
    is_down = (size - down < up - size) | (
        (size - down == up - size) & (np.floor(shifted) % 2 == 0)
    )
    return (np.sign(x) * np.where(is_down, down, up)).where(shifted < 1e15, x) + 0.0


def _round(x: pd.Series, digits: pd.Series | None = None) -> pd.Series:
    places = np.floor(numbers(like(0 if digits is None else digits, x)) + 0.5)
    return with_class(_rounded(numbers(x), places), units_of(x))


def _signif(x: pd.Series, digits: Any = 6) -> pd.Series:
    places = max(digits, 1) - 1 - np.floor(np.log10(numbers(x).abs()))
    scale = 10.0 ** places.abs()
    found = np.where(
        places < 0, (numbers(x) / scale).round() * scale, (numbers(x) * scale).round() / scale
    )
    return with_class(pd.Series(found).where(np.isfinite(places), numbers(x)), units_of(x))


def _as_numeric(x: pd.Series, *others: Ignored) -> pd.Series:
    """A time counts seconds, where a date counts days."""
    return (as_number(x) * 86_400).round(3) if vectors.is_time(x) else as_number(x)


def _unclass(x: pd.Series) -> pd.Series:
    return _as_numeric(x) if vectors.has_class(x) else x


def _as_integer(x: pd.Series, *others: Ignored) -> pd.Series:
    return np.trunc(_as_numeric(x)).where(lambda whole: whole.abs() < 2**31)


def _in_units_of(model: pd.Series, x: pd.Series) -> pd.Series:
    units = units_of(model)
    return with_class(in_units(x, units), units) if units and units_of(x) else x


def _extreme(skipping: np.ufunc, keeping: np.ufunc) -> Callable[..., pd.Series]:
    def extreme(*values: pd.Series, na_rm: Any = False) -> pd.Series:
        alike = common([_in_units_of(values[0], x) for x in values])
        pick = skipping if na_rm else keeping
        if r_class := class_of(alike[0]):
            return with_class(reduce(pick, map(as_number, alike)), r_class)
        return reduce(pick, alike)

    return extreme


def chosen(tests: list[np.ndarray], values: list[pd.Series]) -> pd.Series:
    """In each row the value of the first test that holds, and otherwise the last value."""
    *others, chosen = common(values)
    for test, value in reversed(list(zip(tests, others, strict=True))):
        chosen = value.where(test, chosen)
    return chosen


def _if_else(
    condition: pd.Series, true: pd.Series, false: pd.Series, missing: pd.Series | None = None
) -> pd.Series:
    if len({units_of(true), units_of(false)} - {""}) > 1:  # dplyr's versions disagree
        raise Refusal("needs spans of time in the same units")
    tests = [is_true(condition), is_true(~as_logical(condition))]
    return chosen(tests, [true, false, like(missing, condition)])


def _ifelse(test: Grouped, yes: Grouped, no: Grouped) -> Grouped:
    """It has the length of the test, and gives a factor's codes and a date's days."""
    holds, fails = is_true(test.values), is_true(~as_logical(test.values))
    bare = []
    for x, is_used in ((yes, holds), (no, fails)):
        values = x.recycled(test.sizes).values if is_used.any() else like(None, test.values)
        bare.append(_unclass(values))
    return test.holding(_if_else(test.values, *bare))


def _case_when(*cases: pd.Series, default: pd.Series | None = None) -> pd.Series:
    """The tests and their values alternate."""
    if len(cases) % 2 or not cases:
        raise Refusal("takes cases such as x > 0 ~ 1")
    return chosen([is_true(test) for test in cases[::2]], [*cases[1::2], like(default, cases[0])])


def _case_match(x: Grouped, *cases: Grouped, default: Grouped | None = None) -> Grouped:
    if len(cases) % 2 or not cases:
        raise Refusal("takes cases such as c(1, 2) ~ 'low'")
    tests = [is_true(vectors.is_in(x.values, listed.whole().values)) for listed in cases[::2]]
    values = (*cases[1::2], default or Grouped.shared([None]))
    return x.holding(chosen(tests, [value.recycled(x.sizes).values for value in values]))


def _coalesce(*values: pd.Series) -> pd.Series:
    return chosen([x.notna().to_numpy() for x in values[:-1]], list(values))


def assigned_where(x: pd.Series, where: np.ndarray, new: pd.Series) -> pd.Series:
    """A factor keeps its levels, so that another value becomes missing."""
    if kind(x) == "factor":
        codes = labels_of(x).get_indexer(as_text(new))
        return pd.Series(
            pd.Categorical.from_codes(np.where(where, codes, x.cat.codes), dtype=x.dtype)
        )
    new = vectors.as_date(new) if kind(x) == "date" else _in_units_of(x, new)
    return chosen([where], [new, x])


def _between(x: pd.Series, left: pd.Series, right: pd.Series, incbounds: Any = True) -> pd.Series:
    above, below = (">=", "<=") if incbounds else (">", "<")
    return OPERATORS[above](x, left) & OPERATORS[below](x, right)


def _na_if(x: pd.Series, y: pd.Series) -> pd.Series:
    return x.where(~is_true(OPERATORS["=="](x, y)))


def _distribution(name: str, letter: str) -> Callable[..., pd.Series]:
    """R's pt(), qt(), dt() and their kin."""

    def values(x: pd.Series, parameters: list[Any], is_lower: Any) -> pd.Series:
        from scipy import stats

        methods = {"p": ("sf", "cdf"), "q": ("isf", "ppf"), "d": ("pdf", "pdf")}
        function = getattr(getattr(stats, name), methods[letter][bool(is_lower)])
        given = [numbers(like(value, x)) for value in (x, *parameters)]
        return undefined_as_nan(function(*given), *given)

    def located(
        x: pd.Series, mean: pd.Series = 0, sd: pd.Series = 1, lower_tail: Any = True
    ) -> Any:
        return values(x, [mean, sd], lower_tail)

    def of_one(x: pd.Series, df: pd.Series, *, lower_tail: Any = True) -> Any:
        return values(x, [df], lower_tail)

    def of_two(x: pd.Series, df1: pd.Series, df2: pd.Series, *, lower_tail: Any = True) -> Any:
        return values(x, [df1, df2], lower_tail)

    forms: dict[str, Callable[..., pd.Series]] = {"t": of_one, "chi2": of_one, "f": of_two}
    return forms.get(name, located)


_NUMPYS = ["exp", "expm1", "log1p", "log2", "log10", "sqrt", "abs", "sign", "floor"]
_NUMPYS += ["sin", "cos", "tan", "sinh", "cosh", "tanh"]
_RENAMED: dict[str, Any] = {"ceiling": np.ceil}
_RENAMED |= {f"a{name}": getattr(np, f"arc{name}") for name in _NUMPYS[-6:]}
_DISTRIBUTIONS = {"norm": "norm", "logis": "logistic", "t": "t", "chisq": "chi2", "f": "f"}

BY_ROW: dict[str, Callable[..., pd.Series]] = {
    **{name: _numeric(getattr(np, name)) for name in _NUMPYS},
    **{name: _numeric(function) for name, function in _RENAMED.items()},
    **{
        letter + name: _distribution(scipys, letter)
        for name, scipys in _DISTRIBUTIONS.items()
        for letter in "pqd"
        if letter + name not in ("df", "dt")  # which are the names of frames
    },
    "log": _log,
    "round": _round,
    "signif": _signif,
    "atan2": lambda y, x: np.arctan2(numbers(y), numbers(x)),
    "pmin": _extreme(np.fmin, np.minimum),
    "pmax": _extreme(np.fmax, np.maximum),
    "I identity unname zap_labels zap_label zap_formats remove_labels": lambda x: x,
    "set_label": lambda x, label="": x,
    "as.numeric as.double": _as_numeric,
    "as.integer": _as_integer,
    "as.logical": as_logical,
    "unclass": _unclass,
    "is.na": lambda x: truths(x.isna()),
    "is.nan": vectors.is_nan,
    "is.finite": lambda x: truths(np.isfinite(as_number(x)) & (kind(x) != "text")),
    "is.infinite": lambda x: truths(np.isinf(as_number(x))),
    "xor": lambda x, y: as_logical(x) ^ as_logical(y),
    "if_else": _if_else,
    "fifelse": lambda test, yes, no, na=None: _if_else(test, yes, no, na),
    "case_when fcase": _case_when,
    "coalesce fcoalesce": _coalesce,
    "replace_na": lambda data, replace: assigned_where(data, data.isna().to_numpy(), replace),
    "between": _between,
    "na_if": _na_if,
}
IN_GROUPS: dict[str, Callable[..., Grouped]] = {"ifelse": _ifelse, "case_match": _case_match}
