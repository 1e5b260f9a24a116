"""Comparisons of periods, which follow time and not spelling: "Mar 2020" is before "Apr 2020"."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from panelform.errors import DataError, listing
from panelform.formula.values import Categories, Refusal
from panelform.panel import Factor
from panelform.panel.periods import order_periods, read_labels

ORDERINGS = ("<", "<=", ">", ">=")


def in_time(left: Any, right: Any) -> tuple[Any, Any]:
    """The two sides as ranks in time if they spell periods, and otherwise as they are."""
    columns = [side for side in (left, right) if isinstance(side, Categories)]
    if not columns or not all(side.levels.inferred_type == "string" for side in columns):
        return left, right
    if not all(isinstance(side, Categories | str | float | int) for side in (left, right)):
        return left, right
    own = _moments(columns[0].levels)
    if own is None or _is_declared_otherwise(columns[0], own):
        return left, right
    sides = [s.levels if isinstance(s, Categories) else pd.Index([s]) for s in (left, right)]
    moments = _together(*sides)
    if moments is None:
        if own.is_monotonic_increasing:  # spelling is time order, as for "2020-03-15" > "2020"
            return left, right
        raise Refusal(
            f"cannot place {listing(map(repr, sides[right is not columns[0]]), 3)} among the "
            f"periods {listing(map(repr, columns[0].levels), 3)}. Spell both sides alike"
        )
    ranks = np.split(pd.factorize(moments, sort=True)[0].astype(float), [len(sides[0])])
    first, second = (
        side.spread(rank) if isinstance(side, Categories) else float(rank[0])
        for side, rank in zip((left, right), ranks, strict=True)
    )
    return first, second


def coded_in_time(time: Factor, number: float) -> tuple[np.ndarray, float] | None:
    """Ranks in time of codes such as MMYYYY and of one more; None if their size is their order."""
    try:
        periods = order_periods(time)
        if periods.decode is None or periods.time is time:
            return None
        moments = periods.decode(periods.time.levels.append(pd.Index([number])))
    except (DataError, ValueError):
        return None
    ranks = pd.factorize(moments, sort=True)[0].astype(float)
    return np.append(ranks[:-1], np.nan)[periods.time.codes], float(ranks[-1])


def _is_declared_otherwise(column: Categories, moments: pd.Index) -> bool:
    """Categories that follow neither the alphabet nor the times they spell have their own order."""
    return not (column.levels.is_monotonic_increasing or moments.is_monotonic_increasing)


def _together(first: pd.Index, second: pd.Index) -> pd.Index | None:
    """Both sets of labels as moments: in one spelling, or as dates or numbers in two."""
    both = first.astype(object).append(second.astype(object))
    distinct = both.unique()
    if distinct.inferred_type == "string" and (moments := _moments(distinct)) is not None:
        return moments[distinct.get_indexer(both)]
    one, other = _moments(first), _moments(second)
    if one is None or other is None or (one.dtype.kind == "M") != (other.dtype.kind == "M"):
        return None
    is_text = first.inferred_type == second.inferred_type == "string"
    return None if is_text and one.dtype.kind != "M" else one.append(other)  # "wave 2", "round 3"


def _moments(labels: pd.Index) -> pd.Index | None:
    found = read_labels(labels)
    return None if found is None else found.moments
