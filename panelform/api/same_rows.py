"""Values given row by row, such as an array of weights, follow their rows into new data."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from panelform.api.loading import load
from panelform.design import Source, Table
from panelform.errors import DataError, warn


def carried_to(
    data: Any, old: Source, arguments: Mapping[str, Any], changes: Collection[str]
) -> tuple[Any, dict[str, Any]]:
    """`data`, and those of a fit's `arguments` that went row by row, for its rows.

    Data that had to be read for this comes back as a frame, so that a file is read only once.
    """
    kept = {name: value for name, value in arguments.items() if name not in changes}
    context = kept.get("context") or {}
    names = [name for name in ("weights", "subset") if _is_by_row(kept.get(name), old)]
    keys = [key for key, value in context.items() if _is_by_row(value, old)]
    if not names and not keys:
        return data, {}
    new = load(data).table
    found = {name: _on_new_rows(kept[name], f"{name}=", old, new) for name in names}
    if keys:
        moved = {key: _on_new_rows(context[key], f"context[{key!r}]", old, new) for key in keys}
        found["context"] = {**context, **moved}
    return new.frame, found


def _is_by_row(value: Any, old: Source) -> bool:
    is_column = isinstance(value, np.ndarray | pd.Series | pd.Index | list | tuple)
    return (is_column or hasattr(value, "to_numpy")) and np.shape(value) == (len(old.table),)


def _on_new_rows(value: Any, argument: str, old: Source, new: Table) -> Any:
    """`value` for each row of `new`: by unit and period if they tell the rows apart."""
    labels = old.table.frame.index
    is_labelled = isinstance(value, pd.Series)
    if is_labelled and not value.index.equals(labels):
        return value  # its labels are its own, and the new fit lines it up by them
    places = _places(old, new)
    if places is None:
        if is_labelled or len(new) != len(labels):
            return value  # lined up by its labels, or refused for its length
        warn(
            f"{argument} was given row by row, and is laid over the new data by position, since "
            "nothing shows that its rows are the old ones. Store the values in a column and pass "
            "its name."
        )
        return value
    if (places < 0).any():
        raise DataError(
            f"{argument} was given row by row, and the new data has rows that the old did not. "
            "Pass it again, or store the values in a column and pass its name."
        )
    return pd.Series(value).iloc[places].set_axis(new.frame.index)


def _places(old: Source, new: Table) -> np.ndarray | None:
    """Each new row's position in the old data, -1 if it has none; None if that cannot be told."""
    index = old.known_index
    if index and index.time and index.unit in new and index.time in new:
        places = _matches(old.table, new, [index.unit, index.time])
        # With as many rows as before, unmatched keys may only have been recoded.
        if places is not None and (places.min(initial=0) >= 0 or len(new) != len(old.table)):
            return places
    # Columns in which no two rows agree serve too, if all of them tell the same story.
    shared = [name for name in old.table.frame.columns if isinstance(name, str) and name in new]
    matches = (_matches(old.table, new, [name]) for name in shared)
    complete = [places for places in matches if places is not None and places.min(initial=0) >= 0]
    is_agreed = complete and all(np.array_equal(places, complete[0]) for places in complete)
    return complete[0] if is_agreed else None


def _matches(old: Table, new: Table, names: list[str]) -> np.ndarray | None:
    try:
        before, after = (
            pd.MultiIndex.from_arrays([np.asarray(table.column(name)) for name in names])
            for table in (old, new)
        )
    except (TypeError, DataError):  # a column of lists, or two of one name
        return None
    return before.get_indexer(after) if before.is_unique else None
