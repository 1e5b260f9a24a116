"""Steps that pick, repeat or update rows."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from panelform.compat.r.expressions.selection import vector
from panelform.compat.r.expressions.vectors import as_text, common, numbers, ranks, to_column
from panelform.compat.r.verbs.frame_parts import check_size, codes_of, ragged, rows_at, with_names
from panelform.compat.r.verbs.joining import key_codes
from panelform.compat.r.verbs.reshaping import bind_rows
from panelform.compat.r.verbs.step_arguments import Names, Table
from panelform.errors import DataError
from panelform.rtext.tree import Node

Step = Callable[..., pd.DataFrame]


def _distinct(table: Table, columns: Names, keep_all: Any = False) -> pd.DataFrame:
    keys = [*(name for name in table.groups if name not in columns), *columns]
    kept = table.data[~pd.Series(codes_of(table.data, keys)).duplicated().to_numpy()]
    return kept if keep_all else kept[keys]


def _drop_na(table: Table, columns: Names) -> pd.DataFrame:
    return table.data.dropna(subset=columns)


def _slice(table: Table, places: Node, sort: Any = True) -> pd.DataFrame:
    """Places count within each group. Those past its end pick nothing."""
    evaluator = table.evaluator
    codes, (values, groups) = evaluator.groups.codes, ragged(evaluator, places)
    wanted = np.trunc(numbers(values).fillna(0).to_numpy())
    own = pd.MultiIndex.from_arrays([codes, evaluator.groups.places + 1.0])
    rows = own.get_indexer(pd.MultiIndex.from_arrays([groups, abs(wanted)]))
    is_removal = np.isin(codes, groups[wanted < 0])
    if np.isin(groups[wanted > 0], codes[is_removal]).any():
        raise DataError(f"{places} has both positive and negative places.")
    left = np.setdiff1d(np.flatnonzero(is_removal), rows)
    return _by_group(table, np.append(rows[(rows >= 0) & (wanted > 0)], left), sort)


def _by_group(table: Table, rows: np.ndarray, sort: bool) -> pd.DataFrame:
    return table.data.iloc[rows[np.argsort(table.group_codes(sort)[rows], kind="stable")]]


def _wanted(codes: np.ndarray, n: Any, prop: Any) -> np.ndarray:
    """How many rows each row's group keeps. A negative number tells how many it loses."""
    sizes = np.bincount(codes)[codes]
    count = np.trunc(n if prop is None else prop * sizes)
    return np.where((n if prop is None else prop) < 0, sizes + count, count)


def _slice_end(is_head: bool) -> Step:
    def slice_end(table: Table, n: Any = 1, prop: Any = None, sort: Any = True) -> pd.DataFrame:
        codes = table.group_codes()
        places = pd.Series(codes).groupby(codes).cumcount(ascending=is_head)
        return _by_group(table, np.flatnonzero(places < _wanted(codes, n, prop)), sort)

    return slice_end


def _slice_extreme(sign: int) -> Step:
    def slice_extreme(
        table: Table,
        order_by: Node,
        n: Any = 1,
        prop: Any = None,
        with_ties: Any = True,
        na_rm: Any = False,
        sort: Any = True,
    ) -> pd.DataFrame:
        """Missing values come last, and are kept only if there are too few others."""
        evaluator = table.evaluator
        codes, key = evaluator.groups.codes, (sign * ranks(evaluator.column(order_by)))
        places = key.fillna(np.inf).groupby(codes).rank(method="min" if with_ties else "first")
        is_kept = (places <= _wanted(codes, n, prop)) & (key.notna() | (not na_rm))
        rows = np.flatnonzero(is_kept)
        return _by_group(table, rows[np.argsort(places.to_numpy()[rows], kind="stable")], sort)

    return slice_extreme


def _uncount(table: Table, weights: Node, remove: Any = True, id: Any = None) -> pd.DataFrame:
    counts = numbers(table.evaluator.column(weights))
    if not ((counts >= 0) & (counts % 1 == 0)).all():
        raise DataError(f"{weights} must count the rows: a whole number of at least 0 in each.")
    check_size(counts.sum())
    rows = np.repeat(np.arange(len(counts)), counts.astype(int))
    data = rows_at(table.data, rows)
    if remove:
        data = data.drop(columns=getattr(weights, "name", []), errors="ignore")
    return data if id is None else data.assign(**{id: data.groupby(rows).cumcount() + 1})


def _row_to_names(
    table: Table, row_number: Any, remove_row: Any = True, remove_rows_above: Any = True
) -> pd.DataFrame:
    data, place = table.data, int(row_number) - 1
    names = [as_text(vector(data, name)).fillna("NA")[place] for name in data.columns]
    rows = np.arange(len(data))
    gone = ((rows == place) & bool(remove_row)) | ((rows < place) & bool(remove_rows_above))
    return with_names(data[~gone], names)


def _add_row(table: Table, y: pd.DataFrame, before: Any = None) -> pd.DataFrame:
    place = len(table.data) if before is None else max(int(before) - 1, 0)
    return bind_rows(table.data.iloc[:place], y, table.data.iloc[place:])


def _as_sets(keeps_shared: bool) -> Step:
    def as_sets(table: Table, y: pd.DataFrame) -> pd.DataFrame:
        mine, theirs = key_codes(table.data, y, {name: name for name in table.data.columns})
        is_first = ~pd.Series(mine).duplicated().to_numpy()
        return table.data[is_first & (np.isin(mine, theirs) == keeps_shared)]

    return as_sets


def _rows_changed(changes: str, inserts: bool) -> Step:
    """dplyr's rows_update() and its kin. `changes` is "all", "missing" or "none"."""

    def rows_changed(table: Table, y: pd.DataFrame, by: Names | None = None) -> pd.DataFrame:
        data, keys = table.data.reset_index(drop=True), by or list(y.columns[:1])
        mine, theirs = key_codes(data, y, {name: name for name in keys})
        others = [name for name in y.columns if name not in keys and changes != "none"]
        if others and pd.Index(theirs).has_duplicates:
            raise DataError("The new rows repeat a key, so they cannot update the old ones.")
        for name in others:
            origins = pd.Index(theirs).get_indexer(mine)
            old, new = common([vector(data, name), vector(y, name)])
            where = (origins >= 0) & (old.isna().to_numpy() | (changes == "all"))
            data[name] = to_column(old.mask(where, new.reindex(origins).reset_index(drop=True)))
        return bind_rows(data, y[~np.isin(theirs, mine)]) if inserts else data

    return rows_changed


def _rows_delete(table: Table, y: pd.DataFrame, by: Names | None = None) -> pd.DataFrame:
    mine, theirs = key_codes(table.data, y, {name: name for name in by or y.columns[:1]})
    return table.data[~np.isin(mine, theirs)]


STEPS: dict[str, Step] = {
    "distinct": _distinct,
    "drop_na": _drop_na,
    "slice": _slice,
    "slice_head": _slice_end(is_head=True),
    "slice_tail": _slice_end(is_head=False),
    "slice_min": _slice_extreme(1),
    "slice_max": _slice_extreme(-1),
    "uncount": _uncount,
    "row_to_names": _row_to_names,
    "add_row": _add_row,
    "intersect": _as_sets(keeps_shared=True),
    "setdiff": _as_sets(keeps_shared=False),
    "rows_update": _rows_changed("all", inserts=False),
    "rows_patch": _rows_changed("missing", inserts=False),
    "rows_upsert": _rows_changed("all", inserts=True),
    "rows_insert": _rows_changed("none", inserts=True),
    "rows_delete": _rows_delete,
}
