"""The `data` argument to a Table: a frame, a path or the name of a bundled data set."""

from __future__ import annotations

import os
from collections.abc import Collection
from functools import partial
from typing import Any, NamedTuple

import pandas as pd

from panelform.design import Table
from panelform.design.find_index import is_conventional
from panelform.errors import DataError, did_you_mean


class Loaded(NamedTuple):
    table: Table
    usual_index: tuple[str, ...] = ()


def load(data: Any, wanted: Collection[str] | None = None, likely_index: bool = True) -> Loaded:
    """From a file, only the columns `wanted` (None is all) and the `likely_index` are read."""
    if isinstance(data, pd.DataFrame):
        return _with_recorded_index(Table(data), data)

    if is_partitioned(data):
        raise DataError(
            "A Dask frame goes only to pf.fit, for linear models. Here, pass data.compute() if the "
            "columns in use fit in memory, or a sample of the units."
        )
    from panelform import datasets, io

    if _is_bundled(data):
        return load(datasets.load(data))
    if isinstance(data, str) and data.isidentifier() and not os.path.exists(data):
        raise DataError(
            f"{data!r} is neither a file nor a bundled data set."
            f"{did_you_mean(data, datasets.names())} pf.datasets.names() lists them."
        )
    is_path = isinstance(data, str | os.PathLike)
    if wanted is None or not (is_path or io.foreign_columns(data)):
        return load(io.to_frame(data))
    names = io.foreign_columns(data) or io.column_names(data)
    columns = {name for name in names if name in wanted}
    candidates = {name for name in names if likely_index and is_conventional(name)}
    read = partial(io.to_frame, _full_path(data) if is_path else _snapshot(data))
    try:
        frame = read(columns | candidates or None)
    except DataError:
        if not columns or candidates <= columns:
            raise
        frame = read(columns)  # an unreadable date matters only if the fit needs it
    return _with_recorded_index(Table(frame, names, read), frame)


def lasting_origin(data: Any, table: Table) -> Any:
    """What to load for a refit, even from another working directory."""
    if not isinstance(data, str | os.PathLike):
        is_whole = len(table.columns) == table.frame.shape[1] or isinstance(data, pd.DataFrame)
        return table.frame if is_whole else _snapshot(data)
    return data if _is_bundled(data) else _full_path(data)


def is_partitioned(data: Any) -> bool:
    """Whether this is a Dask DataFrame, told without importing Dask."""
    return type(data).__module__.startswith("dask") and type(data).__name__ == "DataFrame"


def _is_bundled(data: Any) -> bool:
    from panelform import datasets

    return isinstance(data, str) and not os.path.isfile(data) and data.lower() in datasets.names()


def _snapshot(frame: Any) -> Any:
    """A polars frame can be changed in place. Its clone shares the memory, but not the changes."""
    return frame.clone() if hasattr(frame, "clone") else frame


def _full_path(path: Any) -> str:
    return os.path.abspath(os.path.expanduser(path))


def _with_recorded_index(table: Table, frame: pd.DataFrame) -> Loaded:
    """The index that a bundled data set or Stata's xtset recorded, while its columns exist."""
    names = frame.attrs.get("panel_index")
    if isinstance(names, list) and all(isinstance(name, str) and name in table for name in names):
        return Loaded(table, tuple(names))
    return Loaded(table)
