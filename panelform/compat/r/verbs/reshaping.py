"""Frames from vectors, and from frames one below another."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from panelform.compat.r.expressions.vectors import common, from_column, kind, labels_of, to_column
from panelform.compat.r.verbs.frame_parts import as_frame, beside, is_list_column
from panelform.errors import DataError, listing


def bind_rows(
    *frames: pd.DataFrame | None,
    id: str | None = None,
    labels: Sequence[Any] | None = None,
    keep_factors: bool = False,
    by_place: bool = False,
    skip_empty: bool = False,
) -> pd.DataFrame:
    """Stack frames, matching their columns by name.

    Parameters
    ----------
    *frames : DataFrame or None
        They are not changed.
    id : str, optional
        A new first column that tells each row's frame.
    labels : list, optional
        What that column has for each frame. By default "1", "2" and so on.
    keep_factors : bool
        Whether a factor takes other frames' text as new levels, as in R's `rbind`.
    by_place : bool
        Whether the columns are matched by their places instead, as in `rbindlist`.
    skip_empty : bool
        Whether a frame without rows adds no columns and no levels, as in R's `rbind`.

    Returns
    -------
    DataFrame
        With new row labels. Factors keep their levels in order.

    Examples
    --------
    >>> import panelform as pf
    >>> firms = pf.datasets.load("grunfeld")
    >>> pf.compat.r.bind_rows(firms, firms[:5]).shape
    (205, 5)
    """
    tables = [as_frame(frame) for frame in frames if frame is not None]
    if skip_empty:
        with_columns = [table for table in tables if len(table.columns)]
        tables = [table for table in with_columns if len(table)] or with_columns[:1]
    if by_place:
        tables = [table for table in tables if len(table.columns)]
        if len({len(table.columns) for table in tables}) > 1:
            raise DataError("Frames that are stacked by place need as many columns each.")
        tables = [table.set_axis(tables[0].columns, axis=1) for table in tables]
    columns = []
    if id is not None:
        names = [str(k + 1) for k in range(len(frames))] if labels is None else labels
        if len(names) != len(frames):
            raise DataError(f"There are {len(names)} labels for {len(frames)} frames.")
        sizes = [0 if frame is None else len(frame) for frame in frames]
        columns.append((id, from_column(list(names)).repeat(sizes)))
    for name in dict.fromkeys(name for table in tables for name in table.columns):
        if any(name in table.columns and is_list_column(table[name]) for table in tables):
            raise DataError(f"The column {name!r} holds lists, which cannot be stacked here.")
        parts = [from_column(table.get(name, [None] * len(table))) for table in tables]
        values = pd.concat(common(parts), ignore_index=True)
        if keep_factors and kind(parts[0]) == "factor" and kind(values) == "text":
            values = with_levels_of(parts[0], values)
        columns.append((name, values))
    return beside(pd.DataFrame(index=range(sum(map(len, tables)))), columns)


def with_levels_of(factor: pd.Series, texts: pd.Series) -> pd.Series:
    """Text as a factor with the other's levels first, as R's rbind leaves it."""
    return pd.Series(
        pd.Categorical(texts, list(dict.fromkeys([*labels_of(factor), *texts.dropna()])))
    )


def data_frame(columns: Mapping[str, Any]) -> pd.DataFrame:
    """A frame from vectors, which are lined up by place and recycled, as in R.

    Parameters
    ----------
    columns : dict
        From each name to a value, a list or a Series.

    Returns
    -------
    DataFrame
        With new row labels.

    Examples
    --------
    >>> import panelform as pf
    >>> pf.compat.r.data_frame({"t": [1, 2, 3, 4], "even": [False, True]})["even"].tolist()
    [False, True, False, True]
    """
    is_vector = pd.api.types.is_list_like
    parts = {k: from_column(x if is_vector(x) else [x]) for k, x in columns.items()}
    rows = np.arange(max(map(len, parts.values()), default=0))
    if any(len(rows) % len(x) if len(x) else len(rows) for x in parts.values()):
        raise DataError(f"The columns differ in length: {listing(map(len, parts.values()))}.")
    return pd.DataFrame(
        {k: to_column(x.take(rows % max(len(x), 1))).array for k, x in parts.items()}
    )
