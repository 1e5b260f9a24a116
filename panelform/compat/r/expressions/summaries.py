"""R's functions that give one value for a vector, in each group."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from panelform.compat.r.expressions.classes import class_of, units_of, with_class
from panelform.compat.r.expressions.grouped import Grouped, joined, pairs
from panelform.compat.r.expressions.sequences import sort
from panelform.compat.r.expressions.signatures import Ignored, Tagged
from panelform.compat.r.expressions.vectors import (
    NOT_A_NUMBER,
    as_date,
    as_logical,
    as_number,
    as_text,
    as_tuple,
    in_calendar,
    is_nan,
    is_time,
    is_true,
    kind,
    numbers,
    per_year,
    truths,
)
from panelform.formula.values import Refusal

# The place of the quantile p among n sorted values is a + p (n + 1 - a - b), for R's types 4 to 9.
_PLOTTING = {4: (0, 1), 5: (0.5, 0.5), 6: (0, 0), 7: (1, 1), 8: (1 / 3, 1 / 3), 9: (3 / 8, 3 / 8)}
_FUZZ = 4 * np.finfo(float).eps


def _aggregated(x: Grouped, name: str, empty: Any = np.nan, values: Any = None) -> np.ndarray:
    """It is missing wherever a value is."""
    values = numbers(x.values) if values is None else values
    found = x.by_group(values).agg(name).reindex(range(len(x.sizes)))
    found = np.where(x.sizes > 0, found, empty)
    found = np.where(x.count(is_true(is_nan(values))) > 0, NOT_A_NUMBER, found)
    return np.where(x.count(values.isna() & ~is_true(is_nan(values))) > 0, np.nan, found)


def _like(x: Grouped, values: np.ndarray) -> pd.Series:
    """The summary of dates is a date, and that of spans of time has their units."""
    found = pd.Series(values, dtype=float)
    if is_time(x.values):
        return as_date(found).dt.tz_localize("UTC")
    if per_year(x.values):
        return in_calendar(found.where(np.isfinite(found)), per_year(x.values))
    if kind(x.values) == "date":
        return as_date(found.where(np.isfinite(found)))
    return with_class(found, units_of(x.values))


def _of_all(name: str, empty: float) -> Callable[..., Grouped]:
    def summary(*given: Tagged, na_rm: Any = False) -> Grouped:
        values = [x for _, x in given]  # as in R, a misspelt option is one more value
        x = (joined(values) if values[1:] else values[0]).known(na_rm)
        is_ordered = kind(x.values) == "factor" and x.values.cat.ordered
        if name in ("min", "max") and (kind(x.values) == "text" or is_ordered):
            ordered = sort(x, decreasing=name == "max", na_last=False)
            return Grouped.singles(ordered.recycled(np.ones_like(x.sizes)).values)
        return Grouped.singles(_like(x, _aggregated(x, name, empty)))

    return summary


def mean(x: Grouped, trim: Any = 0, na_rm: Any = False, *others: Ignored) -> Grouped:
    """As in R, a misspelt option is ignored."""
    if kind(x.values) in ("text", "factor"):
        return Grouped.singles(np.full(len(x.sizes), np.nan))
    x = x.known(na_rm)
    if not isinstance(trim, int | float):
        raise Refusal("takes one vector; its second argument is the share to trim")
    if trim >= 0.5:
        return _median(x)
    if trim > 0:
        x = sort(x, na_last=True)
        cut = np.floor(x.sizes * trim)[x.codes]
        x = x.where(((x.places >= cut) & (x.places < x.sizes[x.codes] - cut)) | x.values.isna())
    means = _aggregated(x, "mean", NOT_A_NUMBER)
    # A second pass, so that the mean of equal values is that value.
    rest = _aggregated(x, "mean", 0.0, numbers(x.values) - means[x.codes])
    return Grouped.singles(_like(x, np.where(np.isfinite(means), means + rest, means)))


def _median(x: Grouped, na_rm: Any = False, *others: Ignored) -> Grouped:
    x = x.known(na_rm)
    if kind(x.values) == "text":  # the middle one, if there is one
        has_middle = (x.sizes % 2 == 1) & (x.count(x.values.isna()) == 0)
        return sort(x).at(np.where(has_middle, x.sizes // 2, -1), np.ones_like(x.sizes))
    return Grouped.singles(_like(x, _aggregated(x, "median")))


def _sd(x: Grouped, na_rm: Any = False) -> Grouped:
    x = x.holding(as_number(x.values)) if kind(x.values) == "text" else x
    return Grouped.singles(_aggregated(x.known(na_rm), "std"))


def _quantile(
    x: Grouped,
    probs: Any = (0, 0.25, 0.5, 0.75, 1),
    na_rm: Any = False,
    names: Any = True,
    type: Any = 7,
) -> Grouped:
    shares = np.array(as_tuple(probs), dtype=float)
    if x.values.hasnans and not na_rm:
        raise Refusal("needs na.rm=TRUE where values are missing")
    if type not in range(1, 10) or (abs(shares - 0.5) > 0.5 + 1e-13).any():
        raise Refusal("takes probabilities from 0 to 1, and a type from 1 to 9")
    ordered, sizes = sort(x.holding(numbers(x.values))), np.full(len(x.sizes), len(shares))
    n, p = np.repeat(ordered.sizes, sizes), np.tile(shares.clip(0, 1), len(sizes))
    if type in _PLOTTING:
        a, b = _PLOTTING[type]
        place = a + p * (n + 1 - a - b)
        low = np.floor(place + (0 if type == 7 else _FUZZ))
        weight = np.where(abs(place - low) < _FUZZ, 0, place - low)
    else:
        place = n * p - (0.5 if type == 3 else 0)
        low = np.floor(place + _FUZZ)
        weight = np.where(place > low, 1.0, {1: 0.0, 2: 0.5, 3: low % 2}[type])
    below, above = (
        ordered.at(np.clip(k, 1, n) - 1, sizes).values.to_numpy() for k in (low, low + 1)
    )
    between = np.where(weight == 1, above, (1 - weight) * below + weight * above)
    values = np.where((weight == 0) | (below == above), below, between)
    labels = pd.Series([f"{100 * share:.7g}%" for share in shares] * len(sizes), dtype=object)
    return Grouped(_like(x, values), sizes, labels if names else None)


def _logical(decider: bool) -> Callable[..., Grouped]:
    """any() and all(), which one TRUE and one FALSE decide."""

    def summary(*values: Grouped, na_rm: Any = False) -> Grouped:
        x = (joined(values) if values[1:] else values[0]).known(na_rm)
        is_decided = x.count(is_true(as_logical(x.values) == decider)) > 0
        is_open = ~is_decided & (x.count(x.values.isna()) > 0)
        return Grouped.singles(truths(is_decided == decider).mask(is_open))

    return summary


def _n_distinct(*values: Grouped, na_rm: Any = False) -> Grouped:
    x, columns = values[0], [x.values for x in values]
    is_new = ~pd.Series(pairs(x, *columns)).duplicated()
    is_counted = pd.concat(columns, axis=1).notna().all(axis=1) | (not na_rm)
    return Grouped.singles(x.count(is_new & is_counted))


def _identical(x: Grouped, y: Grouped) -> Grouped:
    texts = [as_text(z.recycled(x.sizes).values).fillna("\0") for z in (x, y)]
    is_alike = (x.sizes == y.sizes) & (kind(x.values) == kind(y.values))
    return Grouped.singles(is_alike & (x.count(texts[0] != texts[1]) == 0))


def _stop(*words: Tagged) -> Grouped:
    raise Refusal("says: " + "".join(str(x.values.iloc[0]) for key, x in words if key is None))


def _is_kind(*kinds: str) -> Callable[..., Grouped]:
    return lambda x: Grouped.shared([kind(x.values) in kinds])


IN_GROUPS: dict[str, Any] = {
    "sum": _of_all("sum", 0.0),
    "prod": _of_all("prod", 1.0),
    "min": _of_all("min", np.inf),
    "max": _of_all("max", -np.inf),
    "mean": mean,
    "median": _median,
    "sd": _sd,
    "quantile": _quantile,
    "any": _logical(decider=True),
    "all": _logical(decider=False),
    "n_distinct uniqueN": _n_distinct,
    "identical": _identical,
    "stop": _stop,
    "is.numeric": lambda x: Grouped.shared([kind(x.values) == "number" and not class_of(x.values)]),
    "is.double": _is_kind("number"),
    "is.integer": lambda x: Grouped.shared([x.values.dtype == np.int64]),
    "is.ordered": lambda x: Grouped.shared([kind(x.values) == "factor" and x.values.cat.ordered]),
    "is.character": _is_kind("text"),
    "is.factor": _is_kind("factor"),
    "is.logical": _is_kind("logical"),
    "is.Date": _is_kind("date"),
}
