"""R's functions that work row by row: numbers, conditions and factors.

Each has R's arguments. The first, and those annotated as Series, arrive as whole vectors.
"""

import math
from collections.abc import Callable
from functools import reduce
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from panelform.compat.r import vectors
from panelform.compat.r.vectors import (
    as_factor,
    as_logical,
    as_number,
    as_text,
    as_tuple,
    common,
    from_column,
    is_true,
    kind,
    like,
    numbers,
    truths,
)
from panelform.formula.values import Refusal


def _numeric(function: Callable[[Any], Any]) -> Callable[..., pd.Series]:
    return lambda x: pd.Series(function(numbers(x)))


def _log(x: pd.Series, base: Any = math.e) -> pd.Series:
    return np.log(numbers(x)) / np.log(base)


def _round(x: pd.Series, digits: Any = 0) -> pd.Series:
    if not digits:
        return numbers(x).round()
    return numbers(x).map(lambda value: round(value, int(digits)))  # by the decimal digits, as R


def _extreme(skipping: np.ufunc, keeping: np.ufunc) -> Callable[..., pd.Series]:
    def extreme(*values: pd.Series, na_rm: Any = False) -> pd.Series:
        return reduce(skipping if na_rm else keeping, common(values))

    return extreme


def _chosen(tests: list[np.ndarray], values: list[pd.Series]) -> pd.Series:
    """In each row the value of the first test that holds, and otherwise the last value."""
    *others, chosen = common(values)
    for test, value in reversed(list(zip(tests, others, strict=True))):
        chosen = value.where(test, chosen)
    return chosen


def _if_else(
    condition: pd.Series, true: pd.Series, false: pd.Series, missing: Any = None
) -> pd.Series:
    tests = [is_true(condition), is_true(~as_logical(condition))]
    return _chosen(tests, [true, false, like(missing, condition)])


def _ifelse(test: pd.Series, yes: pd.Series, no: pd.Series) -> pd.Series:
    """Unlike dplyr's, it gives a factor's codes and a date's days."""
    bare = (as_number(x) if kind(x) in ("factor", "date") else x for x in (yes, no))
    return _if_else(test, *bare)


def _case_when(*cases: pd.Series, default: Any = None) -> pd.Series:
    """The tests and their values alternate."""
    if len(cases) % 2 or not cases:
        raise Refusal("takes cases such as x > 0 ~ 1")
    return _chosen([is_true(test) for test in cases[::2]], [*cases[1::2], like(default, cases[0])])


def _coalesce(*values: pd.Series) -> pd.Series:
    return _chosen([x.notna().to_numpy() for x in values[:-1]], list(values))


def _replace(x: pd.Series, list: pd.Series, values: Any) -> pd.Series:
    """x[list] <- values: as in R, the values are used up in their order."""
    if kind(list) != "logical":
        raise Refusal("takes a condition; rows cannot be picked by number here")
    where = is_true(list)
    new = like(None, x) if not where.any() else from_column([*as_tuple(values)])
    new = new.take(np.maximum(where.cumsum() - 1, 0) % max(len(new), 1)).reset_index(drop=True)
    return assigned_where(x, where, new)


def assigned_where(x: pd.Series, where: np.ndarray, new: pd.Series) -> pd.Series:
    """A factor keeps its levels, so that another value becomes missing."""
    if kind(x) == "factor":
        codes = _labels(x).get_indexer(as_text(new))
        return pd.Series(
            pd.Categorical.from_codes(np.where(where, codes, x.cat.codes), dtype=x.dtype)
        )
    return _chosen([where], [vectors.as_date(new) if kind(x) == "date" else new, x])


def _between(x: pd.Series, left: pd.Series, right: pd.Series) -> pd.Series:
    return vectors.OPERATORS[">="](x, left) & vectors.OPERATORS["<="](x, right)


def _na_if(x: pd.Series, y: pd.Series) -> pd.Series:
    return x.where(~is_true(vectors.OPERATORS["=="](x, y)))


def _labels(x: pd.Series) -> pd.Index:
    return pd.Index(as_text(from_column(x.cat.categories)))


def _relabelled(codes: Any, labels: Any, ordered: bool = False) -> pd.Series:
    """Levels that get the same label merge."""
    new_codes, levels = pd.factorize(from_column(list(labels)))
    codes = np.append(new_codes, -1)[codes]
    return pd.Series(pd.Categorical.from_codes(codes, levels.tolist(), ordered=ordered))


def _factor(
    x: pd.Series, levels: Any = None, labels: Any = None, ordered: Any = False
) -> pd.Series:
    if levels is None:
        used = as_factor(x).cat.remove_unused_categories()
        codes, levels = used.cat.codes.to_numpy(), tuple(used.cat.categories)
    else:
        levels = tuple(level for level in dict.fromkeys(as_tuple(levels)) if level is not None)
        mine, listed = vectors.comparable(x, from_column(list(levels)))
        codes = pd.Index(listed).get_indexer(mine)
    labels = levels if labels is None else as_tuple(labels)
    if len(labels) != len(levels):
        raise Refusal(f"has {len(levels)} levels, but received {len(labels)} labels")
    return _relabelled(codes, labels, bool(ordered))


def _set_levels(x: pd.Series, value: Any) -> pd.Series:
    if kind(x) != "factor":
        return x
    if len(as_tuple(value)) < len(x.cat.categories):
        raise Refusal(f"needs a label for each of the {len(x.cat.categories)} levels")
    return _relabelled(x.cat.codes.to_numpy(), as_tuple(value))


def _as_read(x: pd.Series, labels: tuple[Any, ...]) -> pd.Series:
    """Labels as the levels of `x` spell them: pf.read has made a date of Q22011."""
    levels, wanted = from_column(as_factor(x).cat.categories), from_column(list(labels))
    return as_text(vectors.comparable(levels, wanted)[1] if kind(levels) == "date" else wanted)


def _fct_relevel(x: pd.Series, *first: Any) -> pd.Series:
    x = as_factor(x)
    wanted = _as_read(x, tuple(level for levels in first for level in as_tuple(levels)))
    places = [place for place in _labels(x).get_indexer(wanted) if place >= 0]
    order = list(dict.fromkeys([*places, *range(len(x.cat.categories))]))
    return x.cat.reorder_categories(x.cat.categories[order])


def _relevel(x: pd.Series, ref: Any) -> pd.Series:
    """A number counts along the levels."""
    labels = _labels(as_factor(x))
    if not isinstance(ref, str) and ref in range(1, len(labels) + 1):
        ref = labels[int(ref) - 1]
    if isinstance(ref, str) and ref not in labels:
        ref = _as_read(x, (ref,))[0]
    if not isinstance(ref, str) or ref not in labels:
        raise Refusal(f"has no level {ref!r}")
    return _fct_relevel(x, ref)


def _recode(x: pd.Series, /, **new: Any) -> pd.Series:
    """dplyr's: old = new, with .default and .missing."""
    default, missing = new.pop(".default", x), new.pop(".missing", None)
    if kind(x) == "factor" and default is x:
        return _set_levels(x, tuple(new.get(label, label) for label in _labels(x)))
    if kind(x) == "number" and default is x and any(isinstance(v, str) for v in new.values()):
        default = None
    text = as_text(x)
    tests = [(text == old).to_numpy() for old in new] + [x.isna().to_numpy()]
    return _chosen(tests, [like(value, x) for value in (*new.values(), missing, default)])


def _cut(
    x: pd.Series, breaks: Any, labels: Any = None, include_lowest: Any = False, right: Any = True
) -> pd.Series:
    values, ends = numbers(x), np.sort(np.array(as_tuple(breaks), dtype=float))
    if len(ends) == 1:  # that many intervals, over a range that is a thousandth wider
        if not 2 <= ends[0] <= 10_000:
            raise Refusal("takes from 2 to 10,000 intervals")
        ends = np.linspace(values.min(), values.max(), int(ends[0]) + 1)
        ends[[0, -1]] += np.array([-1, 1]) * (ends[-1] - ends[0]) / 1000
    codes = np.searchsorted(ends, values, side="left" if right else "right") - 1
    if include_lowest:
        codes[values == ends[0 if right else -1]] = 0 if right else len(ends) - 2
    codes[codes >= len(ends) - 1] = -1
    if labels is False:
        return pd.Series(codes + 1.0).where(codes >= 0)
    if labels is None:
        spellings = ([f"{end:.{d}g}".replace("inf", "Inf") for end in ends] for d in range(3, 18))
        texts = next((s for s in spellings if len(set(s)) == len(ends)), None)
        if texts is None:
            raise Refusal("needs breaks that are all different")
        form = "({},{}]" if right else "[{},{})"
        labels = [form.format(*pair) for pair in pairwise(texts)]
        if include_lowest:
            labels[0 if right else -1] = f"[{labels[0 if right else -1][1:-1]}]"
    return _relabelled(codes, labels)


def _interaction(*values: pd.Series, sep: Any = ".", drop: Any = False) -> pd.Series:
    """The first factor's levels vary fastest."""
    factors = [as_factor(x) for x in values]
    labels = reduce(lambda a, b: a + sep + b, map(as_text, factors))
    order = np.lexsort([x.cat.codes for x in factors])
    return pd.Series(pd.Categorical(labels, labels.take(order).dropna().unique()))


def _row_totals(is_mean: bool) -> Callable[..., pd.Series]:
    def total(*columns: pd.Series, na_rm: Any = False) -> pd.Series:
        table = pd.concat([numbers(x) for x in columns], axis=1)
        return (table.mean if is_mean else table.sum)(axis=1, skipna=bool(na_rm))

    return total


_NUMPYS = ["exp", "expm1", "log1p", "log2", "log10", "sqrt", "abs", "sign", "floor", "trunc"]
_NUMPYS += ["sin", "cos", "tan", "sinh", "tanh"]
_RENAMED = {"ceiling": np.ceil, "asinh": np.arcsinh, "atan": np.arctan, "pnorm": special.ndtr}
_RENAMED |= {"qnorm": special.ndtri, "plogis": special.expit, "qlogis": special.logit}

FUNCTIONS: dict[str, Callable[..., pd.Series]] = {
    **{name: _numeric(getattr(np, name)) for name in _NUMPYS},
    **{name: _numeric(function) for name, function in _RENAMED.items()},
    "log": _log,
    "round": _round,
    "pmin": _extreme(np.fmin, np.minimum),
    "pmax": _extreme(np.fmax, np.maximum),
    "rowSums": _row_totals(is_mean=False),
    "rowMeans": _row_totals(is_mean=True),
    **dict.fromkeys(["I", "identity", "unname", "unlist", "as.vector", "zap_labels"], lambda x: x),
    **dict.fromkeys(["as.numeric", "as.double", "parse_double"], as_number),
    "as.integer": lambda x: np.trunc(as_number(x)),
    "as.logical": as_logical,
    "as.character": as_text,
    "is.na": lambda x: truths(x.isna()),
    "is.nan": lambda x: truths(x.isna()),
    "is.finite": lambda x: truths(np.isfinite(as_number(x))),
    "is.infinite": lambda x: truths(np.isinf(as_number(x))),
    "complete.cases": lambda x, *more: truths(pd.concat([x, *more], axis=1).notna().all(axis=1)),
    "xor": lambda x, y: as_logical(x) ^ as_logical(like(y, x)),
    "ifelse": _ifelse,
    "if_else": _if_else,
    "fifelse": lambda test, yes, no, na=None: _if_else(test, like(yes, test), like(no, test), na),
    **dict.fromkeys(["case_when", "fcase"], _case_when),
    **dict.fromkeys(["coalesce", "fcoalesce"], _coalesce),
    "replace_na": lambda data, replace: _coalesce(data, like(replace, data)),
    "replace": _replace,
    "between": _between,
    "na_if": _na_if,
    "factor": _factor,
    **dict.fromkeys(["as.factor", "as_factor"], as_factor),
    "as.ordered": lambda x: _factor(x, ordered=True),
    "droplevels": lambda x: as_factor(x).cat.remove_unused_categories(),
    "levels<-": _set_levels,
    "relevel": _relevel,
    "fct_relevel": _fct_relevel,
    "fct_inorder": lambda f: _fct_relevel(f, tuple(f.dropna().unique())),
    "fct_rev": lambda f: _fct_relevel(f, tuple(_labels(as_factor(f)))[::-1]),
    "recode": _recode,
    "cut": _cut,
    "interaction": _interaction,
}
