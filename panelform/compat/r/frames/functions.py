"""Base R's functions of whole frames, matrices, lists and named vectors.

A parameter called `dots` takes R's `...`. A function that is passed as an argument takes a list of
Arguments.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from panelform.compat.r.expressions.vectors import (
    kind,
    truths,
)
from panelform.compat.r.frames import algebra, applying, building, matching
from panelform.compat.r.frames.building import Dots
from panelform.compat.r.frames.cellwise import applied
from panelform.compat.r.frames.subscripts import ALL, part, row_names, with_part
from panelform.compat.r.frames.values import (
    NULL,
    Argument,
    Table,
    grid,
    is_null,
    is_table,
    length,
    names_of,
    repeated,
    texts,
    texts_of,
    vector,
    with_names,
)
from panelform.formula.values import Refusal


def _or_null(names: list[str] | None) -> Any:
    return NULL if names is None else pd.Series(names, dtype=object)


def _names(x: Any) -> Any:
    if names_of(x) is None and length(x) and not isinstance(x, Table):
        raise Refusal("finds no names; a step before it may not have kept them")
    return _or_null(names_of(x))


def _row_names(x: Any, renumber: Any = False) -> Any:
    if not isinstance(x, Table):
        return _names(x)
    is_counted = renumber and not texts_of(x.labels)
    return _or_null(row_names(replace(x, labels=pd.RangeIndex(len(x.labels))) if is_counted else x))


def _set_names(x: Any, value: Any) -> Any:
    count = len(x.columns) if isinstance(x, Table) else length(x)
    if length(value) > count:
        raise Refusal(f"has {length(value)} names for {count} places")
    given = [texts(item)[0] for item in value.each()] if is_table(value, "frame") else texts(value)
    names = None if is_null(value) else [*given, *["NA"] * count][:count]
    return replace(x, names=names) if isinstance(x, Table) else with_names(vector(x), names)


def _set_row_names(x: Any, value: Any) -> Table:
    count, names = len(grid(x).labels), texts(value)
    if is_null(value) or names == [str(k) for k in range(1, count + 1)]:
        return replace(x, labels=pd.RangeIndex(count))  # type: ignore[no-any-return]
    if len(names) != count or (x.kind == "frame" and len(set(names)) < count):
        raise Refusal(f"needs {count:,} different names")
    return replace(x, labels=pd.Index(names, dtype=object))  # type: ignore[no-any-return]


def _complete_cases(dots: Dots) -> pd.Series:
    parts = (x.value.columns if isinstance(x.value, Table) else [vector(x.value)] for x in dots)
    return truths(np.all([column.notna() for columns in parts for column in columns], axis=0))


def _duplicated(x: Any, fromLast: Any = False) -> pd.Series:
    columns = x.each() if isinstance(x, Table) else [vector(x)]
    rows = pd.DataFrame(dict(enumerate(columns)))
    return truths(rows.duplicated(keep="last" if fromLast else "first"))


def _rows(x: Any, index: Any) -> Any:
    return part(x, index, ALL, drop=False) if is_table(x, "frame", "matrix") else part(x, index)


def _count(x: Any) -> int:
    return len(x.labels) if is_table(x, "frame", "matrix") else length(x)


def _end(is_head: bool) -> Callable[..., Any]:
    def end(x: Any, n: Any = 6) -> Any:
        count = _count(x)
        kept = int(min(n, count) if n >= 0 else max(count + n, 0))
        return _rows(x, pd.Series(np.arange(kept) + (1 if is_head else count - kept + 1)))

    return end


def _order(dots: Dots, decreasing: Any = False, na_last: Any = True, method: Any = None) -> Any:
    """It also takes a frame for its columns, and with "radix" sorts text by its code points."""
    parts = [x.value.each() if is_table(x.value, "frame") else [vector(x.value)] for x in dots]
    keys = [x.astype("category") if method == "radix" else x for each in parts for x in each]
    options = [Argument("decreasing", decreasing), Argument("na.last", na_last)]
    return applied("order", [*(Argument(None, x) for x in keys), *options])


def _class(x: Any) -> str:
    if isinstance(x, Table):
        return "data.frame" if x.kind == "frame" else x.kind
    words = {"text": "character", "date": "Date", "factor": "factor", "logical": "logical"}
    if kind(cells := vector(x)) == "number" and (cells.dropna() % 1 == 0).all():
        return "integer"
    return words.get(kind(cells), "numeric")


FUNCTIONS: dict[str, Callable[..., Any]] = {
    **algebra.FUNCTIONS,
    **applying.FUNCTIONS,
    **building.FUNCTIONS,
    **matching.FUNCTIONS,
    "names": _names,
    "colnames": lambda x: _or_null(grid(x).names),
    **dict.fromkeys(["names<-", "colnames<-"], _set_names),
    "setNames": lambda object, nm: _set_names(object, nm),
    "unname": lambda obj: _set_names(obj, NULL),
    **dict.fromkeys(["rownames", "row.names"], _row_names),
    **dict.fromkeys(["rownames<-", "row.names<-"], _set_row_names),
    "nrow": lambda x: len(grid(x).labels),
    "NROW": _count,
    **dict.fromkeys(["ncol", "NCOL"], lambda x: len(grid(x).columns)),
    "dim": lambda x: pd.Series([len(grid(x).labels), len(x.columns)]),
    "length": lambda x: length(x),
    "seq_along": lambda along_with: pd.Series(np.arange(1, length(along_with) + 1)),
    "complete.cases": _complete_cases,
    "na.omit": lambda object: _rows(object, _complete_cases([Argument(None, object)])),
    "duplicated": _duplicated,
    "unique": lambda x: _rows(x if isinstance(x, Table) else vector(x), ~_duplicated(x)),
    "head": _end(is_head=True),
    "tail": _end(is_head=False),
    "order": _order,
    "replace": lambda x, list, values: with_part(x, list, new=values),
    "character": lambda length=0: repeated("", int(length)),
    "class": _class,
    "is.data.frame": lambda x: is_table(x, "frame"),
    "is.null": lambda x: is_null(x),
}
