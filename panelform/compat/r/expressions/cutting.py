"""R's cut(): the interval in which each number or date lies."""

from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from panelform.compat.r.expressions.date_spans import floor_date
from panelform.compat.r.expressions.factors import relabelled
from panelform.compat.r.expressions.grouped import EachGroup, Grouped, flat
from panelform.compat.r.expressions.signatures import Listed
from panelform.compat.r.expressions.vectors import (
    as_date,
    as_text,
    as_tuple,
    from_column,
    kind,
    numbers,
)
from panelform.formula.values import Refusal

MAX_INTERVALS = 10_000


def _cut_dates(x: pd.Series, breaks: Any, labels: Any) -> pd.Series:
    """By a unit such as "month", with each interval called by its first day."""
    if not isinstance(breaks, str) or " " in breaks or labels is not None:
        raise Refusal('takes for dates one unit such as "month", and no labels')
    starts = floor_date(as_date(x), breaks, week_start=1)
    days = from_column(pd.date_range(starts.min(), starts.max()))
    levels = as_text(floor_date(days, breaks, week_start=1)).unique()
    return pd.Series(pd.Categorical(as_text(starts), levels))


def _evenly(x: Grouped, count: Any) -> np.ndarray:
    """That many intervals in each group, over a range that is a thousandth wider."""
    if not 2 <= count <= MAX_INTERVALS:
        raise Refusal(f"takes from 2 to {MAX_INTERVALS:,} intervals")
    values = x.by_group(numbers(x.values))
    low, high = (z.reindex(range(len(x.sizes))).to_numpy() for z in (values.min(), values.max()))
    is_one_value = low == high
    margin = np.where(is_one_value, np.where(low == 0, 1, abs(low)), high - low) / 1000
    first, last = (np.where(is_one_value, z + way * margin, z) for z, way in ((low, -1), (high, 1)))
    ends = np.linspace(first, last, int(count) + 1, axis=1)
    ends[:, 0], ends[:, -1] = low - margin, high + margin
    return ends


def _ends(x: Grouped, breaks: Grouped) -> np.ndarray:
    """A row of sorted breaks for each group, or one row for all."""
    if (breaks.sizes == 1).all():
        return _evenly(x, breaks.constant())
    breaks = breaks.known()
    if (breaks.sizes != breaks.sizes[0]).any():
        raise EachGroup
    ends = np.sort(numbers(breaks.values).to_numpy().reshape(len(breaks.sizes), -1))
    return ends[:1] if (ends == ends[0]).all() else ends


def _intervals(ends: np.ndarray, digits: int, right: bool, include_lowest: bool) -> list[str]:
    """Such as (0,2.5], with as many digits as tell the breaks apart."""
    spellings = ([f"{end + 0:.{d}g}" for end in ends] for d in range(digits, 18))
    texts = next(texts for texts in spellings if len(set(texts)) == len(ends))
    infinite = {"-inf": "-Inf", "inf": " Inf" if "-inf" in texts else "Inf"}
    form = "({},{}]" if right else "[{},{})"
    labels = [form.format(*pair) for pair in pairwise(infinite.get(x, x) for x in texts)]
    if include_lowest:
        end = 0 if right else -1
        labels[end] = f"[{labels[end][1:-1]}]"
    return labels


def _cut(
    x: Grouped,
    breaks: Listed,
    labels: Any = None,
    include_lowest: Any = False,
    right: Any = True,
    dig_lab: Any = 3,
    ordered_result: Any = False,
) -> Grouped:
    if kind(x.values) == "date":
        if len(x.sizes) > 1:
            raise EachGroup
        return x.holding(_cut_dates(x.values, flat(breaks).constant(), labels))
    values, ends = numbers(x.values).to_numpy(), _ends(x, flat(breaks))
    if ends.shape[1] < 2 or not (np.diff(ends) > 0).all():
        raise Refusal("needs at least two breaks, all different")
    if len(ends) > 1 and labels is None:  # each group has labels of its own
        raise EachGroup
    rows, n_intervals = x.codes if len(ends) > 1 else 0, ends.shape[1] - 1
    passes = np.greater if right else np.greater_equal
    codes = sum((passes(values, end[rows]) for end in ends.T), np.full(len(values), -1))
    if include_lowest:
        codes[values == ends[rows, 0 if right else -1]] = 0 if right else n_intervals - 1
    codes[codes >= n_intervals] = -1
    if labels is False:
        return x.holding(pd.Series(codes + 1.0).where(codes >= 0))
    if labels is None:
        labels = tuple(_intervals(ends[0], dig_lab, right, include_lowest))
    labels = as_tuple(labels)
    if len(labels) != n_intervals:
        raise Refusal(f"needs a label for each of the {n_intervals} intervals")
    return x.holding(relabelled(codes, labels, bool(ordered_result)))


IN_GROUPS = {"cut": _cut}
