"""Rows matched by their keys: data.table's joins and updates, and the gaps that plm fills."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from panelform.compat.r.expressions.vectors import as_number, as_text, comparable, kind, ranks
from panelform.compat.r.expressions.windows import Groups
from panelform.compat.r.frames.subscripts import dollar, part, with_member, with_part
from panelform.compat.r.frames.values import (
    Table,
    check_size,
    is_null,
    names_of,
    taken,
    texts,
    vector,
)
from panelform.formula.values import Refusal


def _pairs(wanted: list[pd.Series], held: list[pd.Series]) -> tuple[np.ndarray, np.ndarray]:
    """Each wanted row in its order, beside each row that has its keys, or beside -1."""
    stacked = [
        pd.concat(comparable(a, b), ignore_index=True) for a, b in zip(wanted, held, strict=True)
    ]
    codes, count = Groups.of(stacked, len(stacked[0])).codes, len(wanted[0])
    check_size(np.bincount(codes[count:], minlength=len(codes))[codes[:count]].sum())
    sides = (pd.DataFrame({"key": x, "row": np.arange(len(x))}) for x in np.split(codes, [count]))
    found = next(sides).merge(next(sides), "left", "key").fillna(-1).astype(int)
    return found["row_x"].to_numpy(), found["row_y"].to_numpy()


def _join(x: Table, i: Table, on: Any, nomatch: Any = None, also: Any = ()) -> Table:
    """x[i, on=]. `also` lists the names such as i.v and x.v by which a step asks for one side."""
    theirs = texts(on)
    mine = [a or b for a, b in zip(names_of(on) or theirs, theirs, strict=True)]
    keys = [[dollar(table, name) for name in names] for table, names in ((i, theirs), (x, mine))]
    wanted, held = _pairs(*keys)
    if is_null(nomatch) or nomatch == 0:
        wanted, held = wanted[held >= 0], held[held >= 0]
    sides = {"x": x.rows(held), "i": i.rows(wanted)}
    joined = replace(sides["x"], labels=pd.RangeIndex(len(held)))
    for name, other in zip(mine, theirs, strict=True) if (held < 0).any() else ():
        joined = with_member(joined, name, new=dollar(sides["i"], other))
    for name, column in zip(i.names or (), sides["i"].columns, strict=True):
        if name not in theirs:
            own = f"i.{name}" if name in (x.names or ()) else name
            joined = with_member(joined, own, new=column)
    for name in texts(also):
        if name[2:] in (sides[name[0]].names or ()):
            joined = with_member(joined, name, new=dollar(sides[name[0]], name[2:]))
    return joined


def _update(x: Table, rows: Table, columns: Any) -> Table:
    """x[i, columns := ...] from those rows, numbered in .row. A factor gains levels as needed."""
    for name in texts(columns):
        new = dollar(rows, name)
        if name not in (x.names or ()):
            x = with_member(x, name, new=taken(vector(new), np.full(len(x.labels), -1)))
        if kind(old := dollar(x, name)) == "factor" and kind(new) in ("text", "factor"):
            known = texts(pd.Series(old.cat.categories))
            levels = list(dict.fromkeys([*known, *as_text(new).dropna()]))
            x = with_member(x, name, new=pd.Series(pd.Categorical(as_text(old), levels)))
        x = with_part(x, dollar(rows, ".row"), name, new=new)
    return x


def _balance(x: Table, index: Any, how: Any) -> Table:
    """Only the "shared.times" or "shared.individuals", or with the gaps filled."""
    names = part(x, index).names or []
    unit, time = (dollar(x, name) for name in names)
    if not how.startswith("shared"):
        return _filled(x, names, how)
    own, other = (ranks(key) for key in ((time, unit) if how == "shared.times" else (unit, time)))
    return x.rows(np.flatnonzero(other.groupby(own).transform("nunique") == other.nunique()))


def _filled(x: Table, names: list[str], periods: str) -> Table:
    """A row for each unit in every period seen ("fill"), in "all" between, or in its "own" span."""
    unit, time = (dollar(x, name) for name in names)
    known = np.flatnonzero(unit.notna() & time.notna())
    x, unit, time = x.rows(known), taken(unit, known), taken(time, known)
    numbers = as_number(as_text(time) if kind(time) == "factor" else time)
    if numbers.hasnans or kind(time) == "date" or (numbers % 1).any():
        raise Refusal("needs periods that are whole numbers")
    ends = numbers.groupby(ranks(unit)).agg(["min", "max", "idxmin"])
    check_size(len(ends) * (numbers.max() - numbers.min() + 1) * len(x.columns))
    every = np.unique(numbers) if periods == "fill" else np.arange(numbers.min(), numbers.max() + 1)
    is_inside = (every >= ends[["min"]].to_numpy()) & (every <= ends[["max"]].to_numpy())
    units, times = np.nonzero(is_inside | (periods != "own"))
    grid = [taken(unit, ends["idxmin"].to_numpy()[units]), pd.Series(every[times])]
    wanted, held = _pairs(grid, [unit, numbers])
    filled = replace(x.rows(held), labels=pd.RangeIndex(len(held)))
    if kind(time) == "factor":
        grid[1] = grid[1].astype(int).astype("category")
    for name, column in zip(names, grid, strict=True):
        filled = with_member(filled, name, new=taken(column, wanted))
    return filled


FUNCTIONS: dict[str, Callable[..., Any]] = {
    "join_rows": _join,
    "update_rows": _update,
    "balance": _balance,
}
