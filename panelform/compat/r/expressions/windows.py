"""R's functions that give each value from the others in its group: lags, runs, ranks and fills."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from panelform.compat.r.expressions.classes import units_of, with_class
from panelform.compat.r.expressions.elementwise import chosen
from panelform.compat.r.expressions.grouped import Grouped, pairs
from panelform.compat.r.expressions.sequences import ordering
from panelform.compat.r.expressions.signatures import Ignored
from panelform.compat.r.expressions.vectors import (
    as_number,
    is_time,
    is_true,
    kind,
    numbers,
    ranks,
    taken,
)
from panelform.formula.values import Refusal

_NONE = Grouped.shared([None])


@dataclass(frozen=True, eq=False)
class Groups:
    """Each row's group, numbered from 0 in the order in which R lists the groups."""

    codes: np.ndarray
    names: Sequence[Any] = ()  # of the columns that make them

    @cached_property
    def sizes(self) -> np.ndarray:
        return np.bincount(self.codes, minlength=1)

    @cached_property
    def order(self) -> np.ndarray:
        """The rows, group after group."""
        return np.argsort(self.codes, kind="stable")

    @cached_property
    def places(self) -> np.ndarray:
        """Each row's place in its group, from 0."""
        return pd.Series(self.codes).groupby(self.codes).cumcount().to_numpy()

    @classmethod
    def of(cls, keys: list[pd.Series], n_rows: int, names: Sequence[Any] = ()) -> "Groups":
        if not keys:
            return cls(np.zeros(n_rows, dtype=int))
        table = pd.DataFrame(dict(enumerate(map(ranks, keys)))).fillna(np.inf)
        return cls(table.groupby(list(table.columns)).ngroup().to_numpy(), names)


def _shifted(x: Grouped, steps: Any, default: Grouped, order_by: Grouped | None = None) -> Grouped:
    if not isinstance(steps, int):
        raise Refusal("takes one whole number of steps")
    order = ordering(x, [order_by.values]) if order_by else np.arange(len(x.values))
    is_inside = (x.places - steps >= 0) & (x.places - steps < x.sizes[x.codes])
    origins = np.full(len(order), -1)
    origins[order[is_inside]] = order[np.flatnonzero(is_inside) - steps]
    values = taken(x.values, origins)
    if default.values.count():
        values = chosen([origins >= 0], [values, default.recycled(x.sizes).values])
    return replace(x, values=values)


def _dplyrs(sign: int) -> Callable[..., Grouped]:
    def shifted(
        x: Grouped, n: Any = 1, default: Grouped = _NONE, order_by: Grouped | None = None
    ) -> Any:
        return _shifted(x, sign * n, default, order_by)

    return shifted


def _shift(x: Grouped, n: Any = 1, fill: Grouped = _NONE, type: Any = "lag") -> Grouped:
    if type not in ("lag", "lead", "shift"):
        raise Refusal('takes type="lag" or "lead"')
    return _shifted(x, -n if type == "lead" else n, fill)


def _panel_lag(x: Grouped, k: Any, unit: Grouped, time: Grouped) -> Grouped:
    """plm's: by the periods' numbers if they are numbers, and otherwise by their order."""
    if not isinstance(k, int):
        raise Refusal("takes one whole number of periods")
    periods = as_number(
        time.values.astype(object) if kind(time.values) == "factor" else time.values
    )
    periods = ranks(time.values) if periods.hasnans or kind(time.values) == "date" else periods
    units = pairs(x, unit.recycled(x.sizes).values)
    own = pd.MultiIndex.from_arrays([units, periods])
    if own.has_duplicates:
        raise Refusal("needs one row for each unit and period")
    return x.take(own.get_indexer(pd.MultiIndex.from_arrays([units, periods - k])), x.sizes)


def _diff(x: Grouped, lag: Any = 1, differences: Any = 1, *others: Ignored) -> Grouped:
    if lag < 1 or differences not in range(1, 100):
        raise Refusal("takes a lag and an order of at least 1")
    if is_time(x.values):
        raise Refusal("does not take times of day here; use difftime() or as.numeric()")
    for _ in range(differences):
        changes = numbers(x.values) - numbers(_shifted(x, lag, _NONE).values)
        units = "days" if kind(x.values) == "date" else units_of(x.values)
        x = x.holding(with_class(changes, units)).where(x.places >= lag)
    return x


def _running(name: str) -> Callable[..., Grouped]:
    def running(x: Grouped) -> Grouped:
        seen_missing = x.by_group(x.values.isna()).cummax()
        return x.holding(getattr(x.by_group(numbers(x.values)), name)().mask(seen_missing))

    return running


def _rank(x: Grouped, na_last: Any = True, ties_method: Any = "average") -> Grouped:
    if ties_method not in ("average", "first", "min", "max", "dense"):
        raise Refusal("breaks ties by average, first, min, max or dense")
    found, is_missing = x.by_group(ranks(x.values)).rank(method=ties_method), x.values.isna()
    if na_last is None or na_last == "keep":
        return x.holding(found).known(na_last is None)
    among_missing = x.by_group(is_missing).cumsum()
    if na_last:
        highest = found.groupby(x.codes).transform("max").fillna(0)
        before = highest if ties_method == "dense" else x.count(~is_missing)[x.codes]
        return x.holding(found.fillna(before + among_missing))
    return x.holding((found + x.count(is_missing)[x.codes]).fillna(among_missing))


def _run_numbers(*values: Grouped) -> Grouped:
    x = values[0]
    keys = pairs(x, *(z.values for z in values))
    return x.holding(x.by_group(np.diff(keys, prepend=-1) != 0).cumsum())


def _row_ids(*values: Grouped) -> Grouped:
    keys = pairs(values[0], *(z.values for z in values))
    return values[0].holding(pd.Series(keys).groupby(keys).cumcount() + 1)


def _nearest(x: Grouped, direction: str) -> np.ndarray:
    """The row of the last known value "down" to each row, or of the next one "up"; else -1."""
    rows = x.by_group(np.where(x.values.isna(), np.nan, np.arange(len(x.values))))
    return (rows.ffill() if direction == "down" else rows.bfill()).fillna(-1).to_numpy(int)


def _filled(x: Grouped, direction: Any = "down") -> Grouped:
    for way in {"downup": ("down", "up"), "updown": ("up", "down")}.get(direction, (direction,)):
        x = replace(x, values=taken(x.values, _nearest(x, way)))
    return x


def _in_long_gap(x: Grouped, longest: float) -> np.ndarray:
    runs = pairs(x, _run_numbers(x.holding(x.values.isna())).values)
    return x.values.isna().to_numpy() & (np.bincount(runs)[runs] > longest)


def _last_carried(
    object: Grouped, na_rm: Any = True, fromLast: Any = False, maxgap: Any = np.inf
) -> Grouped:
    filled = _filled(object, "up" if fromLast else "down").values
    return object.holding(filled.mask(_in_long_gap(object, maxgap))).known(na_rm)


def _approx(
    x: Grouped, y: Grouped, xout: Grouped, method: Any = "linear", *, rule: Any = 1
) -> Grouped:
    """The values on the line or the steps through the points, whose ties are averaged."""
    rules = np.resize(rule, 2)
    points = pd.DataFrame({"group": x.codes, "x": numbers(x.values), "y": numbers(y.values)})
    points = points.dropna().groupby(["group", "x"], as_index=False).mean().sort_values("x")
    wanted = (
        pd.DataFrame({"group": xout.codes, "at": numbers(xout.values)}).dropna().sort_values("at")
    )
    below, above = (
        pd.merge_asof(wanted, points, left_on="at", right_on="x", by="group", direction=way)
        for way in ("backward", "forward")
    )
    share = ((below["at"] - below["x"]) / (above["x"] - below["x"])).where(
        above["x"] != below["x"], 0
    )
    found = below["y"] + (above["y"] - below["y"]) * share * (1 if method == "linear" else 0)
    found = found.fillna(above["y"].where(below["x"].isna() & (rules[0] == 2)))
    found = found.fillna(below["y"].where(above["x"].isna() & (rules[1] == 2)))
    return xout.holding(found.set_axis(wanted.index).reindex(range(len(xout.values))))


def _interpolated(
    object: Grouped,
    x: Grouped | None = None,
    *none: Any,
    na_rm: Any = True,
    maxgap: Any = np.inf,
    rule: Any = 1,
) -> Grouped:
    """zoo's na.approx(), whose na.rm trims the ends."""
    if none:
        raise Refusal("takes its options by name")
    times = x or object.holding(object.places)
    values = _approx(times, object, times, rule=rule).values
    found = object.holding(values.mask(_in_long_gap(object, maxgap)))
    return (
        found.where((_nearest(found, "down") >= 0) & (_nearest(found, "up") >= 0))
        if na_rm
        else found
    )


def _find_interval(
    x: pd.Series,
    vec: Any,
    rightmost_closed: Any = False,
    all_inside: Any = False,
    left_open: Any = False,
) -> pd.Series:
    values, ends = numbers(x), np.atleast_1d(np.array(vec, dtype=float))
    if not (np.diff(ends) >= 0).all():
        raise Refusal("needs sorted breaks")
    found = np.searchsorted(ends, values, side="left" if left_open else "right")
    if rightmost_closed:
        found[is_true(values == ends[0 if left_open else -1])] = 1 if left_open else len(ends) - 1
    return pd.Series(found.clip(1, len(ends) - 1) if all_inside else found).where(values.notna())


IN_GROUPS: dict[str, Any] = {
    "lag dplyr.lag": _dplyrs(1),
    "lead dplyr.lead": _dplyrs(-1),
    "shift": _shift,
    "panel_lag": _panel_lag,
    "diff": _diff,
    **{name: _running(name) for name in ("cumsum", "cumprod", "cummin", "cummax")},
    "rank": _rank,
    "rleid consecutive_id": _run_numbers,
    "rowid": _row_ids,
    "fill": _filled,
    "na.locf": _last_carried,
    "na.approx": _interpolated,
    "approx_y": _approx,
}
BY_ROW = {"findInterval": _find_interval}
