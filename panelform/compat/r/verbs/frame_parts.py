"""What the verbs share: a frame's groups, and the names and the order of its columns."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from panelform.compat.r.expressions.evaluation import Evaluator, read
from panelform.compat.r.expressions.grouped import Grouped, Nested
from panelform.compat.r.expressions.selection import (
    Chosen,
    Context,
    Items,
    Selector,
    existing,
    vector,
)
from panelform.compat.r.expressions.vectors import from_column, ranks, to_column
from panelform.compat.r.expressions.windows import Groups
from panelform.errors import DataError, listing
from panelform.rtext.tree import Name, Node

Columns = str | Sequence[str]  # a selection as R text, or a list of names
EACH_ROW = "row_number()"  # among the groups, after rowwise()
MAX_ROWS = 50_000_000  # that a step may make of combinations or repeats


def as_frame(data: Any) -> pd.DataFrame:
    data = data.to_pandas() if hasattr(data, "to_pandas") else data
    if not isinstance(data, pd.DataFrame):
        raise DataError(f"This step takes a DataFrame; received {type(data).__name__}.")
    return data


def chosen(data: pd.DataFrame, items: Items, context: Context) -> Chosen:
    def test(node: Node, column: pd.Series) -> Any:
        return grouped(pd.DataFrame({".x": column}), (), context).result(node)

    return Selector(data, context, test).combined(items)


def new_names(data: pd.DataFrame, selection: Node, context: Context) -> dict[str, str]:
    """From each column of a selection to its name there."""
    return {old: new or old for old, new in chosen(data, [(None, selection)], context)}


def names_of(data: pd.DataFrame, columns: Columns, context: Context = None) -> list[str]:
    if isinstance(columns, str) and columns not in data.columns:
        return list(new_names(data, read(columns), context))
    return [existing(data, name) for name in ([columns] if isinstance(columns, str) else columns)]


def group_columns(by: Sequence[str]) -> list[str]:
    return [name for name in dict.fromkeys([by] if isinstance(by, str) else by) if name != EACH_ROW]


def grouped(data: Any, by: Sequence[str], context: Context) -> Evaluator:
    """An evaluator on a frame of its own, within these groups."""
    data = as_frame(data).copy(deep=False)
    whole = Evaluator(data, Groups.of([], len(data)), context)
    names = group_columns(by)
    keys = [ranks_of(whole, Name(name)) for name in names]
    codes = np.arange(len(data)) if EACH_ROW in by else combined(keys, len(data))
    evaluator = Evaluator(data, Groups(codes, names), context)
    show_lists(evaluator, data.columns[data.dtypes == np.dtype(object)], by)
    return evaluator


def show_lists(evaluator: Evaluator, names: Iterable[str], by: Sequence[str]) -> None:
    """Let expressions see those of these columns that hold lists as R's lists."""
    for name in names:
        evaluator.summaries.pop(name, None)
        if name in evaluator.data.columns and is_list_column(column := evaluator.data[name]):
            evaluator.summaries[name] = _as_nested(column, evaluator.groups, EACH_ROW in by)


def is_list_column(column: pd.Series) -> bool:
    """Whether each cell is an R vector, which is kept as a list."""
    cells = column.to_numpy() if column.dtype == object else ()
    return isinstance(next((x for x in cells if isinstance(x, list | str)), None), list)


def _as_nested(column: pd.Series, groups: Groups, is_rowwise: bool) -> Any:
    """After rowwise() each row sees just its own vector."""
    cells = [cell if isinstance(cell, list) else [] for cell in column.iloc[groups.order]]
    sizes = np.array(list(map(len, cells)), dtype=int)
    items = Grouped(from_column([item for cell in cells for item in cell]), sizes)
    return items if is_rowwise else Nested(items, groups.sizes)


def codes_of(data: pd.DataFrame, names: Iterable[str], sort: bool = True) -> np.ndarray:
    """Each row's combination of these columns, numbered in their order or by first appearance."""
    return combined([ranked(data[existing(data, name)]) for name in names], len(data), sort)


def distinct(column: pd.Series) -> tuple[np.ndarray, pd.Series]:
    """Each row's place among the distinct values, and those as a vector.

    A panel's keys repeat, so R's slow rules for text are best applied to these alone.
    """
    if is_list_column(column):
        raise DataError(f"The column {column.name!r} holds lists, so it cannot be a key.")
    places, values = pd.factorize(column, use_na_sentinel=False)
    return places, from_column(values)


def ranked(column: pd.Series) -> np.ndarray:
    """Whole numbers that sort as R sorts the column, with missing values last."""
    places, values = distinct(column)
    order = ranks(values)
    return order.fillna(order.max() + 1 if order.count() else 0).to_numpy(int)[places]


def ranks_of(evaluator: Evaluator, key: Node) -> np.ndarray:
    """As `ranked`, of an expression. A plain column need not become a vector first."""
    if isinstance(key, Name) and key.name in evaluator.data.columns:
        return ranked(evaluator.data[key.name])
    return ranked(evaluator.column(key))


def combined(keys: Iterable[np.ndarray], n_rows: int, sort: bool = True) -> np.ndarray:
    """A number from 0 for each combination of whole numbers, as for `codes_of`."""
    codes = np.zeros(n_rows, dtype=int)
    for key in keys:
        codes = pd.factorize(codes * (key.max(initial=0) + 1) + key, sort=sort)[0]
    return codes


def table_order(data: pd.DataFrame, names: Sequence[str]) -> np.ndarray:
    """The rows as data.table sorts them: missing values first, and text by its code points."""
    keys = [pd.factorize(vector(data, name), sort=True)[0] for name in reversed(names)]
    return np.lexsort(keys) if keys else np.arange(len(data))


def first_rows(codes: np.ndarray) -> np.ndarray:
    """For each of the codes 0, 1, ..., the first row that has it."""
    rows = np.flatnonzero(~pd.Index(codes).duplicated())
    return rows[np.argsort(codes[rows])]


def rows_at(data: pd.DataFrame, rows: Any) -> pd.DataFrame:
    """With new labels. The place -1 gives a row of missing values."""
    data, rows = data.reset_index(drop=True), np.asarray(rows, dtype=int)
    return (data.reindex(rows) if (rows < 0).any() else data.take(rows)).reset_index(drop=True)


def beside(data: pd.DataFrame, columns: Iterable[tuple[str, pd.Series]]) -> pd.DataFrame:
    """With new row labels, and these vectors as its last columns."""
    data, pairs = data.reset_index(drop=True), list(columns)
    parts = [to_column(x.reset_index(drop=True)) for _, x in pairs]
    return with_names(pd.concat([data, *parts], axis=1), [*data, *(name for name, _ in pairs)])


def with_names(data: pd.DataFrame, names: Sequence[str]) -> pd.DataFrame:
    if repeated := pd.Index(names)[pd.Index(names).duplicated()].tolist():
        raise DataError(f"This step would leave several columns named {listing(repeated)}.")
    return data.set_axis(list(names), axis=1)


def placed(names: list[str], moved: list[str], anchors: list[str], is_after: bool) -> list[str]:
    """The names, with those `moved` before the first anchor or after the last."""
    places = [names.index(name) for name in anchors]
    cut = max(places, default=len(names)) + 1 if is_after else min(places, default=0)
    left, right = ([x for x in part if x not in moved] for part in (names[:cut], names[cut:]))
    return [*left, *moved, *right]


def check_size(n_rows: float) -> None:
    if n_rows > MAX_ROWS:
        raise DataError(f"This step would make {n_rows:,.0f} rows; the limit is {MAX_ROWS:,}.")


def ragged(evaluator: Evaluator, node: Node) -> tuple[pd.Series, np.ndarray]:
    """The values of an expression in all groups, one after another, and the group of each."""
    values, sizes = evaluator.ragged(node)
    return values, np.repeat(np.arange(len(sizes)), sizes)
