"""The functions a formula may call, under their R names."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial, reduce
from typing import Any

import numpy as np
import pandas as pd

from panelform.errors import warn
from panelform.formula import bases
from panelform.formula.contrasts import CONTRASTS, BaseLevel
from panelform.formula.operators import OPERATORS, elementwise, missing_level
from panelform.formula.values import (
    Categories,
    Indicators,
    Refusal,
    as_categories,
    as_column,
    as_numbers,
    as_tuple,
    as_whole,
    find_level,
    is_labelled,
    level_text,
)


def _combine(*items: Any) -> tuple[Any, ...]:
    return tuple(item for part in items for item in as_tuple(part))


def _log(x: Any, base: Any = None) -> np.ndarray:
    return np.log(as_numbers(x)) / (1.0 if base is None else np.log(as_numbers(base)))


def _round(x: Any, digits: Any = 0) -> np.ndarray:
    return np.round(as_numbers(x), as_whole(digits, "digits"))


def _extreme(function: np.ufunc, x: Any, *others: Any) -> np.ndarray:
    return reduce(function, map(as_numbers, (x, *others)))


def _is_na(x: Any) -> np.ndarray:
    return (x.codes < 0 if isinstance(x, Categories) else np.isnan(as_numbers(x))).astype(float)


def _as_numeric(x: Any) -> np.ndarray:
    """The numbers that labels spell, never their codes as in R."""
    if not isinstance(x, Categories):
        return as_numbers(x)
    numbers = pd.to_numeric(pd.Series([level_text(level) for level in x.levels]), errors="coerce")
    if numbers.isna().any():
        raise Refusal(f"cannot read {x.levels[numbers.isna().to_numpy()][0]!r} as a number")
    return x.spread(numbers)


def _ifelse(test: Any, yes: Any, no: Any) -> Any:
    condition = as_numbers(test)
    if not any(isinstance(branch, str | Categories) for branch in (yes, no)):
        chosen = np.where(condition != 0, as_numbers(yes), as_numbers(no))
        return np.where(np.isnan(condition), np.nan, chosen)
    labels = np.where(as_column(condition) != 0, _labels(yes), _labels(no))
    codes, levels = pd.factorize(np.where(np.isnan(condition), np.array(None), labels), sort=True)
    return Categories(codes, pd.Index(levels), declared=False)


def _labels(value: Any) -> np.ndarray:
    if isinstance(value, str | int | float):
        return np.array(None if pd.isna(value) else level_text(value), dtype=object)
    categories = as_categories(value)
    return np.array([*map(level_text, categories.levels), None], dtype=object)[categories.codes]


def _factor(x: Any, levels: Any = None, ref: Any = None, *, state: dict) -> Categories:
    categories = as_categories(x)
    order = list(range(len(categories.levels)))
    if levels is not None:
        found = (find_level(categories.levels, level) for level in as_tuple(levels))
        order = list(dict.fromkeys(position for position in found if position >= 0))
    if ref is not None and not state:  # new data need not hold the base level
        if not as_tuple(ref):
            raise Refusal("takes one level as ref, but received none")
        if len(as_tuple(ref)) > 1:
            warn(
                f"A factor has one base level, so only {level_text(ref[0])} in ref= is left out. "
                "To leave out several, use i(x, ref=c(...))."
            )
        base = find_level(categories.levels, as_tuple(ref)[0])
        if base not in order:
            raise missing_level(categories.levels[order], ref)
        order = [base, *(position for position in order if position != base)]
    state["fitted"] = True
    new_code = np.full(len(categories.levels) + 1, -1)
    new_code[order] = np.arange(len(order))
    return Categories(new_code[categories.codes], categories.levels[order], declared=True)


def _coded(
    x: Any,
    contrasts: Any = None,
    ref: Any = None,
    levels: Any = None,
    base: Any = None,
    *,
    state: dict,
) -> Categories:
    """`C()`: a factor with its contrasts. Constants in their place are the levels."""
    if isinstance(contrasts, str) and contrasts.startswith("contr.") and contrasts in CONTRASTS:
        contrasts = CONTRASTS[contrasts]()
    if isinstance(contrasts, str | int | float | tuple) and levels is None:
        contrasts, levels = None, contrasts
    if isinstance(contrasts, str | int | float | tuple | np.ndarray | Categories):
        raise Refusal("takes contrasts such as contr.sum or contr.treatment(base=...)")
    if not isinstance(contrasts, BaseLevel) and base is None:
        return replace(_factor(x, levels, ref, state=state), contrasts=contrasts)
    if not isinstance(contrasts, BaseLevel | None):
        raise Refusal("takes base= only with contr.treatment")
    contrasts = contrasts or BaseLevel()
    listed = _factor(x, levels, state={})
    if base is not None and not state:  # R counts along the levels
        if not 1 <= as_whole(base, "base") <= len(listed.levels):
            raise Refusal(f"has {len(listed.levels)} levels, but received base={level_text(base)}")
        ref = level_text(listed.levels[int(base) - 1])
    elif contrasts.level is not None:
        ref = contrasts.level
    elif contrasts.is_last and len(listed.levels):
        ref = level_text(listed.levels[listed.codes.max()])
    return _factor(listed, ref=ref, state=state)


def _relevel(x: Any, ref: Any, *, state: dict) -> Categories:
    is_fit, levels = not state, as_categories(x).levels
    releveled = _factor(x, ref=ref, state=state)
    if is_fit and isinstance(ref, float) and ref in range(1, len(levels) + 1):
        ours, in_r = level_text(ref), level_text(levels[int(ref) - 1])
        if ours != in_r:
            warn(
                f"relevel() takes the level {ours} as the base, where R would count along the "
                f'levels and take {in_r}. Say which with ref="{ours}" or ref="{in_r}".'
            )
    return releveled


def _indicators(x: Any, by: Any = None, ref: Any = None, keep: Any = None) -> Indicators:
    reference, kept = (None if given is None else as_tuple(given) for given in (ref, keep))
    if is_labelled(by):
        return _cells(as_categories(x), by, reference, kept)
    return Indicators(as_categories(x), None if by is None else as_column(by), reference, kept)


def _cells(
    x: Categories, by: Categories, reference: tuple[Any, ...] | None, kept: tuple[Any, ...] | None
) -> Indicators:
    """A dummy for each pair of levels, such as 1990::north. `reference` and `kept` are of `x`."""
    pairs = np.where((x.codes < 0) | (by.codes < 0), np.nan, x.codes * float(len(by.levels)))
    codes, seen = pd.factorize(pairs + by.codes, sort=True)
    firsts, seconds = np.divmod(seen.astype(int), len(by.levels))
    halves = zip(x.levels[firsts], by.levels[seconds], strict=True)
    labels = pd.Index([f"{level_text(a)}::{level_text(b)}" for a, b in halves])
    cells = Categories(codes, labels, declared=True)
    if reference is None and kept is None:
        return Indicators(cells, None, None)
    has_dummy = ~np.isin(firsts, [find_level(x.levels, level) for level in reference or ()])
    if kept is not None:
        has_dummy &= np.isin(firsts, [find_level(x.levels, level) for level in kept])
    unknown = tuple(level for level in reference or () if find_level(x.levels, level) < 0)
    return Indicators(cells, None, unknown, tuple(labels[has_dummy]))  # a fit refuses `unknown`


def _unary(function: np.ufunc) -> Callable[[Any], np.ndarray]:
    return lambda x: function(as_numbers(x))


_UNARY = ["exp", "expm1", "log1p", "log2", "log10", "exp2", "sqrt", "abs", "sign", "floor"]
_UNARY += ["sin", "cos", "tan", "tanh"]

FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: _unary(getattr(np, name)) for name in _UNARY},
    "asinh": _unary(np.arcsinh),
    "ceiling": _unary(np.ceil),
    "exp10": lambda x: 10.0 ** as_numbers(x),
    "log": _log,
    "round": _round,
    "pmin": partial(_extreme, np.minimum),
    "pmax": partial(_extreme, np.maximum),
    "I": lambda x: x,
    "c": _combine,
    "ifelse": _ifelse,
    "is.na": _is_na,
    "as.numeric": _as_numeric,
    "as.integer": lambda x: np.trunc(_as_numeric(x)),
    "i": _indicators,
    **CONTRASTS,
}

# These take `state`, a dict in which they keep what they learnt, to replay it on new data.
STATEFUL_FUNCTIONS: dict[str, Callable[..., Any]] = {
    **dict.fromkeys(["factor", "as.factor"], _factor),
    "C": _coded,
    "relevel": _relevel,
    "scale": bases.scale,
    "poly": bases.poly,
    "bs": bases.bs,
    "ns": bases.ns,
    "lspline": bases.lspline,
    "center": bases.center,
    "standardize": bases.standardize,
    "cr": partial(bases.cubic_spline, False),
    "cs": partial(bases.cubic_spline, False),
    "cc": partial(bases.cubic_spline, True),
}


def find_function(name: str) -> Callable[..., Any] | None:
    """An operator, one of FUNCTIONS or a numpy ufunc."""
    module, _, attribute = name.partition(".")
    ufunc = vars(np).get(attribute) if module in ("np", "numpy") else None
    if isinstance(ufunc, np.ufunc) and ufunc.nout == 1 and ufunc.signature is None:
        return partial(_call_ufunc, ufunc)
    return OPERATORS.get(name) or FUNCTIONS.get(name)


def _call_ufunc(ufunc: np.ufunc, /, *arguments: Any) -> np.ndarray:
    if len(arguments) != ufunc.nin:  # one more would be numpy's `out`, and overwrite a column
        raise Refusal(f"takes {ufunc.nin} argument(s), but received {len(arguments)}")
    if ufunc in (np.isnan, np.isfinite):
        return ufunc(as_numbers(arguments[0])).astype(float)
    return elementwise(ufunc, *arguments)
