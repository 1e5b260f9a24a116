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
        table = Table(data)
        return Loaded(table, _bundled_index(data, table))

    from panelform import datasets, io

    if isinstance(data, str) and not os.path.isfile(data):
        if data.lower() in datasets.names():
            return Loaded(Table(datasets.load(data)), datasets.info(data).index)
        if data.isidentifier():
            raise DataError(
                f"{data!r} is neither a file nor a bundled data set."
                f"{did_you_mean(data, datasets.names())} pf.datasets.names() lists them."
            )
    if wanted is None or not isinstance(data, str | os.PathLike):
        return Loaded(Table(io.to_frame(data)))
    names = io.column_names(data)
    columns = {name for name in names if name in wanted}
    candidates = {name for name in names if likely_index and is_conventional(name)}
    read = partial(io.to_frame, _full_path(data))
    try:
        frame = read(columns | candidates or None)
    except DataError:
        if not columns or candidates <= columns:
            raise
        frame = read(columns)  # an unreadable date matters only if the fit needs it
    return Loaded(Table(frame, names, read))


def lasting_origin(data: Any, table: Table) -> Any:
    """What to load for a refit, even from another working directory."""
    if not isinstance(data, str | os.PathLike):
        return table.frame
    return _full_path(data) if os.path.isfile(_full_path(data)) else data


def _full_path(path: Any) -> str:
    return os.path.abspath(os.path.expanduser(path))


def _bundled_index(frame: pd.DataFrame, table: Table) -> tuple[str, ...]:
    """What `datasets.load` recorded, while the frame still has those columns."""
    names = frame.attrs.get("panel_index")
    if isinstance(names, list) and all(isinstance(name, str) and name in table for name in names):
        return tuple(names)
    return ()
