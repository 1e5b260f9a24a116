"""Steps that rename, move, add or drop whole columns."""

import re
from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from panelform.compat.r.expressions.evaluation import Evaluator
from panelform.compat.r.expressions.selection import vector
from panelform.compat.r.expressions.text import clean_names
from panelform.compat.r.expressions.vectors import alphabetical, as_text, from_column, kind
from panelform.compat.r.expressions.windows import Groups
from panelform.compat.r.verbs.frame_parts import beside, new_names, placed, rows_at, with_names
from panelform.compat.r.verbs.step_arguments import Constants, Names, Table
from panelform.errors import DataError
from panelform.rtext.tree import Node


def _rename(table: Table, columns: Node) -> pd.DataFrame:
    pairs = new_names(table.data, columns, table.context)
    return with_names(table.data, [pairs.get(name, name) for name in table.data.columns])


def _rename_with(table: Table, name: Node, columns: Names | None = None) -> pd.DataFrame:
    """`name` is an expression in .x, the old names."""
    olds = list(table.data.columns) if columns is None else columns
    pairs = dict(zip(olds, _renamed(name, olds, table.context), strict=True))
    return with_names(table.data, [pairs.get(old, old) for old in table.data.columns])


def _renamed(name: Node, olds: list[str], context: Any) -> list[str]:
    if not olds:
        return []
    own = Evaluator(pd.DataFrame({".x": olds}, dtype=object), Groups.of([], len(olds)), context)
    return as_text(own.column(name)).fillna("NA").tolist()


def _clean_names(table: Table) -> pd.DataFrame:
    """The second of two equal names ends in _2."""
    seen: Counter[str] = Counter()
    names = []
    for name in map(clean_names, table.data.columns):
        seen[name] += 1
        names.append(name if seen[name] == 1 else f"{name}_{seen[name]}")
    return with_names(table.data, names)


def _relocate(
    table: Table, columns: Node, before: Names | None = None, after: Names | None = None
) -> pd.DataFrame:
    pairs = new_names(table.data, columns, table.context)
    names = placed(list(table.data.columns), list(pairs), before or after or [], after is not None)
    return with_names(table.data[names], [pairs.get(name, name) for name in names])


def _remove_empty(table: Table, which: Constants = ("rows", "cols")) -> pd.DataFrame:
    data = table.data.dropna(how="all") if "rows" in which else table.data
    return data.dropna(how="all", axis=1) if "cols" in which else data


def _remove_constant(table: Table, na_rm: Any = False) -> pd.DataFrame:
    return table.data.loc[:, table.data.nunique(dropna=bool(na_rm)) > 1]


def _bind_cols(table: Table, *items: Any) -> pd.DataFrame:
    """A name that several columns have gains each one's place, as in x...3."""
    parts = [table.data, *((table.context or {})[str(node)] for _, node in items)]
    sizes = {len(part) for part in parts} - {1} or {1}
    if len(sizes) > 1:
        raise DataError(f"Frames of {min(sizes):,} and {max(sizes):,} rows cannot be bound.")
    rows = np.arange(max(sizes))
    data = pd.concat([rows_at(part, rows % max(len(part), 1)) for part in parts], axis=1)
    stems = [re.sub(r"(\.\.\.\d+)+$", "", name) for name in data.columns]
    counts = Counter(stems)
    names = [x if x and counts[x] == 1 else f"{x}...{k}" for k, x in enumerate(stems, 1)]
    return with_names(data, names)


def _dummy_cols(
    table: Table,
    select_columns: Constants = (),
    remove_first_dummy: Any = False,
    remove_most_frequent_dummy: Any = False,
    ignore_na: Any = False,
    remove_selected_columns: Any = False,
) -> pd.DataFrame:
    """A missing value has a column of its own, and is missing in the others."""
    data = table.data
    new: dict[str, pd.Series] = {}
    labelled = (name for name in data.columns if kind(vector(data, name)) in ("text", "factor"))
    names = [name for name in select_columns or labelled if name in data.columns]
    if not names:
        raise DataError("dummy_cols() finds none of its columns in the data.")
    for name in names:
        x = vector(data, name)
        texts = as_text(x)
        if kind(x) == "factor" and not remove_most_frequent_dummy:
            levels = as_text(from_column(x.cat.categories)).tolist()
        else:
            levels = sorted(texts.dropna().unique(), key=_with_numbers_in_order)
        if remove_most_frequent_dummy:
            levels.remove(max(levels, key=texts.value_counts().get))
        dummies = {level: (texts == level).astype(float).where(x.notna()) for level in levels}
        if x.hasnans and not (ignore_na or remove_most_frequent_dummy):
            dummies["NA"] = x.isna().astype(float)
        kept = list(dummies)[1:] if remove_first_dummy else dummies
        new |= {f"{name}_{level}": dummies[level] for level in kept}
    gone = [*(names if remove_selected_columns else ()), *(x for x in new if x in data.columns)]
    return beside(data.drop(columns=gone), new.items())


def _with_numbers_in_order(label: str) -> tuple[str, ...]:
    return alphabetical(re.sub(r"\d+", lambda digits: digits[0].zfill(20), label))


STEPS: dict[str, Callable[..., pd.DataFrame]] = {
    "rename": _rename,
    "rename_with": _rename_with,
    "clean_names": _clean_names,
    "relocate": _relocate,
    "remove_empty": _remove_empty,
    "remove_constant": _remove_constant,
    "bind_cols": _bind_cols,
    "dummy_cols": _dummy_cols,
}
