"""R's functions of a whole vector, such as mean() and lag(), taken within each group of rows."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from panelform.compat.r.vectors import (
    as_date,
    as_logical,
    as_number,
    as_tuple,
    common,
    is_true,
    kind,
    like,
    numbers,
    ranks,
    truths,
)
from panelform.formula.values import Refusal


@dataclass(frozen=True, eq=False)
class Groups:
    """Each row's group, numbered from 0 in the order in which R lists the groups."""

    codes: np.ndarray

    @cached_property
    def places(self) -> np.ndarray:
        """Each row's place in its group, from 0."""
        return pd.Series(self.codes).groupby(self.codes).cumcount().to_numpy()

    @classmethod
    def of(cls, keys: list[pd.Series], n_rows: int) -> "Groups":
        if not keys:
            return cls(np.zeros(n_rows, dtype=int))
        table = pd.DataFrame(dict(enumerate(map(ranks, keys)))).fillna(np.inf)
        return cls(table.groupby(list(table.columns)).ngroup().to_numpy())


@dataclass(frozen=True, eq=False)
class Part:
    """What x[condition] gives: the `values` of the rows that are `kept`, within `groups`."""

    values: pd.Series
    kept: np.ndarray
    groups: Groups

    def where(self, condition: Any) -> "Part":
        return replace(self, kept=self.kept & np.asarray(condition))

    def grouped(self, values: pd.Series | None = None) -> Any:
        values = self.values if values is None else values
        return values[self.kept].groupby(self.groups.codes[self.kept])

    def spread(self, by_group: pd.Series) -> pd.Series:
        """Each row's value from one for each group."""
        return by_group.reindex(self.groups.codes).reset_index(drop=True)

    def count(self) -> pd.Series:
        return self.spread(self.grouped().size()).fillna(0).astype(float)

    def at(self, places: Any) -> pd.Series:
        """The value at a place in each group, counted from 1; missing where there is none."""
        own = pd.MultiIndex.from_arrays(
            [self.groups.codes[self.kept], self.grouped().cumcount() + 1.0]
        )
        wanted = pd.MultiIndex.from_arrays(
            [self.groups.codes, as_number(like(places, self.values))]
        )
        rows = np.append(np.flatnonzero(self.kept), -1)[own.get_indexer(wanted)]
        return self.values.reindex(rows).reset_index(drop=True)

    def single(self) -> pd.Series:
        if self.count().max() > 1:
            raise Refusal("picks several values in a group, where one is needed")
        return self.at(1)


def _statistic(name: str, empty: float = np.nan) -> Callable[..., pd.Series]:
    def statistic(x: Part, *, na_rm: Any = False) -> pd.Series:
        if name in ("min", "max") and kind(x.values) == "text":
            x = x.where(x.values.notna())
            return x.spread(x.grouped().agg(name))
        found = x.spread(x.grouped(numbers(x.values)).agg(name))
        found = found.where(x.where(x.values.notna()).count() > 0, empty)
        found = found if na_rm else found.where(x.where(x.values.isna()).count() == 0)
        is_date = kind(x.values) == "date" and name in ("min", "max", "mean", "median")
        return as_date(found.where(np.isfinite(found))) if is_date else found

    return statistic


_sum, _mean, _sd = _statistic("sum", 0.0), _statistic("mean"), _statistic("std")


def _weighted_mean(x: Part, w: Part, *, na_rm: Any = False) -> pd.Series:
    used = x.where(x.values.notna()) if na_rm else x
    products = (numbers(x.values) * numbers(w.values)).where(numbers(w.values) != 0, 0.0)
    return _sum(replace(used, values=products)) / _sum(replace(used, values=w.values))


def _quantile(x: Part, probs: Any, na_rm: Any = False, names: Any = True) -> Any:
    if x.where(x.values.isna()).kept.any() and not na_rm:
        raise Refusal("needs na.rm=TRUE where values are missing")
    values = numbers(x.values)
    if len(as_tuple(probs)) == 1:
        return x.spread(x.grouped(values).quantile(as_tuple(probs)[0]))
    if x.groups.codes.any():
        raise Refusal("takes one probability within groups")
    return tuple(values[x.kept].quantile(list(probs)))


def _any(x: Part, *, na_rm: Any = False) -> pd.Series:
    holds = x.where(is_true(x.values)).count() > 0
    is_open = ~holds & (x.where(x.values.isna()).count() > 0) & (not na_rm)
    return truths(holds).mask(is_open)


def _all(x: Part, *, na_rm: Any = False) -> pd.Series:
    return ~_any(replace(x, values=~as_logical(x.values)), na_rm=na_rm)


def _duplicated(x: Part) -> pd.Series:
    return truths(pd.DataFrame({0: x.groups.codes, 1: x.kept, 2: x.values}).duplicated())


def _unique(x: Part) -> Part:
    return x.where(~is_true(_duplicated(x)))


def _n_distinct(x: Part, *, na_rm: Any = False) -> pd.Series:
    return _unique(x.where(x.values.notna()) if na_rm else x).count()


def _sort(x: Part, decreasing: Any = False) -> Any:
    if x.groups.codes.any():
        raise Refusal("does not work within groups")
    order = ranks(x.values)[x.kept].dropna().sort_values(ascending=not decreasing).index
    return as_tuple(x.values[order])


def _only_one() -> Any:
    raise Refusal("takes n=1 for a column")


def _rolling(name: str, usual_align: str) -> Callable[..., pd.Series]:
    """zoo's and data.table's, filled with NA where the window is not whole."""

    def rolling(
        x: Part, k: Any, fill: Any = None, na_pad: Any = True, align: Any = usual_align
    ) -> pd.Series:
        first = {"right": 0, "center": -(int(k) // 2), "left": 1 - int(k)}.get(align)
        if first is None or not 1 <= k <= 1_000 or fill is not None:
            raise Refusal("takes a window of at most 1,000 rows, an align=, and fill=NA")
        total = sum(numbers(_shifted(x, first + step, None)) for step in range(int(k)))
        return total / (k if name == "mean" else 1)

    return rolling


def _winsorize(
    x: Part, probs: Any = (0.05, 0.95), na_rm: Any = False, val: Any = None
) -> pd.Series:
    low, high = val or (_quantile(x, share, True) for share in probs)
    return numbers(x.values).clip(low, high)


def _cor(x: Part, y: Part, use: Any = "everything") -> pd.Series:
    both = x if use == "everything" else x.where(x.values.notna() & y.values.notna())
    a, b = (numbers(z.values) - _mean(replace(both, values=z.values)) for z in (x, y))
    ab, aa, bb = (_sum(replace(both, values=z)) for z in (a * b, a * a, b * b))
    return ab / np.sqrt(aa * bb)


def _row_numbers(x: Part) -> Part:
    return replace(x, values=pd.Series(x.groups.places + 1.0))


def _which_extreme(name: str) -> Callable[..., pd.Series]:
    extreme = _statistic(name)
    return lambda x: _row_numbers(x.where(numbers(x.values) == extreme(x, na_rm=True))).at(1)


def _whole(x: Part) -> Part:
    if not x.kept.all():
        raise Refusal("takes a whole column, not some of its rows")
    return x


def _shifted(x: Part, steps: Any, default: Any, order_by: Any = None) -> pd.Series:
    order = pd.Series(_whole(x).groups.places) if order_by is None else ranks(order_by)
    place = order.groupby(x.groups.codes).rank(method="first", na_option="bottom")
    rows = pd.Series(np.arange(len(place)), dtype=float)
    own = pd.MultiIndex.from_arrays([x.groups.codes, place])
    origins = own.get_indexer(pd.MultiIndex.from_arrays([x.groups.codes, place - steps]))
    values, filler = common([x.values, like(default, rows)])
    return values.reindex(origins).reset_index(drop=True).where(origins >= 0, filler)


def _lag(x: Part, n: Any = 1, default: Any = None, order_by: Any = None) -> pd.Series:
    return _shifted(x, n, default, order_by)


def _lead(x: Part, n: Any = 1, default: Any = None, order_by: Any = None) -> pd.Series:
    return _shifted(x, -n, default, order_by)


def _shift(x: Part, n: Any = 1, fill: Any = None, type: Any = "lag") -> pd.Series:
    return _shifted(x, -n if type == "lead" else n, fill)


def _panel_lag(x: Part, k: Any, unit: Part, time: Part) -> pd.Series:
    """plm's: by the periods' numbers if they are numbers, and otherwise by their order."""
    periods = as_number(
        time.values.astype(object) if kind(time.values) == "factor" else time.values
    )
    periods = ranks(time.values) if periods.hasnans or kind(time.values) == "date" else periods
    own = pd.MultiIndex.from_arrays([ranks(unit.values), periods])
    if own.has_duplicates:
        raise Refusal("needs one row for each unit and period")
    origins = own.get_indexer(pd.MultiIndex.from_arrays([ranks(unit.values), periods - k]))
    return x.values.reindex(origins).reset_index(drop=True)


def _diff(x: Part) -> Part:
    """One fewer than the rows, so that only c(NA, diff(x)) is a column."""
    changes = numbers(x.values) - numbers(_lag(x))
    return replace(x, values=changes, kept=x.groups.places > 0)


def _running(name: str) -> Callable[..., pd.Series]:
    def running(x: Part) -> pd.Series:
        seen_missing = _whole(x).grouped(x.values.isna()).cummax()
        return getattr(x.grouped(numbers(x.values)), name)().mask(seen_missing)

    return running


def _ranked(x: Part, method: str, na_option: str = "keep") -> pd.Series:
    return _whole(x).grouped(ranks(x.values)).rank(method=method, na_option=na_option)


def _rank(x: Part, *, ties_method: Any = "average") -> pd.Series:
    last = x.where(x.values.notna()).count() + x.grouped(x.values.isna()).cumsum()
    return _ranked(x, ties_method).fillna(last)


def _ntile(x: Part, n: Any) -> pd.Series:
    """The larger bins come first."""
    place, size = _ranked(x, "first") - 1, x.where(x.values.notna()).count()
    small, n_large = size // n, size % n
    in_large = n_large * (small + 1)
    later = n_large + (place - in_large) // small.clip(lower=1)
    return (place // (small + 1)).where(place < in_large, later) + 1


def _scale(x: Part, center: Any = True, scale: Any = True) -> pd.Series:
    values = numbers(x.values) - (_mean(x, na_rm=True) if center is True else center)
    if scale is True:
        squares = _sum(replace(x, values=values**2), na_rm=True)
        return values / np.sqrt(squares / (x.where(values.notna()).count() - 1))
    return values / (scale or 1.0)


def _filled(x: Part, direction: Any = "down") -> pd.Series:
    for way in {"downup": ("down", "up"), "updown": ("up", "down")}.get(direction, (direction,)):
        x = replace(x, values=x.grouped().ffill() if way == "down" else x.grouped().bfill())
    return x.values


# Each of these gives one value for a group.
SUMMARIES: dict[str, Callable[..., Any]] = {
    "sum": _sum,
    "mean": _mean,
    "sd": _sd,
    "var": _statistic("var"),
    "median": _statistic("median"),
    "prod": _statistic("prod", 1.0),
    "min": _statistic("min", np.inf),
    "max": _statistic("max", -np.inf),
    "weighted.mean": _weighted_mean,
    "cor": _cor,
    "quantile": _quantile,
    "IQR": lambda x, na_rm=False: _quantile(x, 0.75, na_rm) - _quantile(x, 0.25, na_rm),
    "any": _any,
    "all": _all,
    **dict.fromkeys(["n", "length"], lambda x: x.count()),
    **dict.fromkeys(["n_distinct", "uniqueN"], _n_distinct),
    "first": lambda x: x.at(1),
    "last": lambda x: x.at(x.count()),
    "head": lambda x, n: x.at(1) if n == 1 else _only_one(),
    "tail": lambda x, n: x.at(x.count()) if n == 1 else _only_one(),
    "nth": lambda x, n: x.at(n if n > 0 else x.count() + 1 + n),
    "which.min": _which_extreme("min"),
    "which.max": _which_extreme("max"),
    "cur_group_id": lambda x: pd.Series(x.groups.codes + 1.0),
}
FUNCTIONS: dict[str, Callable[..., Any]] = {
    **SUMMARIES,
    **dict.fromkeys(["lag", "dplyr.lag"], _lag),
    **dict.fromkeys(["lead", "dplyr.lead"], _lead),
    "shift": _shift,
    "panel_lag": _panel_lag,
    "diff": _diff,
    **{name: _running(name) for name in ("cumsum", "cumprod", "cummin", "cummax")},
    "row_number": lambda x: _ranked(x, "first"),
    "seq_along": lambda x: _row_numbers(x).values,
    "min_rank": lambda x: _ranked(x, "min"),
    "dense_rank": lambda x: _ranked(x, "dense"),
    "percent_rank": lambda x: (_ranked(x, "min") - 1) / (x.where(x.values.notna()).count() - 1),
    "rank": _rank,
    "ntile": _ntile,
    "scale": _scale,
    "fill": _filled,
    "rollmean": _rolling("mean", "center"),
    "rollsum": _rolling("sum", "center"),
    **dict.fromkeys(["rollmeanr", "frollmean"], _rolling("mean", "right")),
    "Winsorize": _winsorize,
    "duplicated": _duplicated,
    "unique": _unique,
    "na.omit": lambda x: x.where(x.values.notna()),
    "which": lambda x: _row_numbers(x.where(is_true(x.values))),
    "sort": _sort,
}
WITHOUT_ARGUMENTS = ("n", "row_number", "cur_group_id")
