"""R's `as.numeric` and `as.character`, for the `context` of a formula."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any

import pandas as pd

from panelform.compat.plm.index import Indexed
from panelform.formula import quoted


def conversions(text: str, indexed: Indexed) -> dict[str, Any] | None:
    """None if `text` calls neither."""
    if not re.search(r"\bas\.(numeric|character)\(", text):
        return None
    calls = {
        name: len(re.findall(rf"as\.numeric\(\s*{re.escape(quoted(name))}\s*\)", text))
        for name in indexed.names
    }
    counts = tuple(_counts(indexed.column(name)) for name in calls if calls[name])
    is_shared = text.count("as.numeric(") > max(calls.values())
    as_numeric = _AsNumeric(counts, len(indexed.frame) if is_shared else None)
    return {"as.numeric": as_numeric, "as.character": _as_character}


@dataclass(frozen=True)
class _AsNumeric:
    """Numbers a factor's levels from 1. The index columns are factors, known by their values."""

    index_counts: tuple[pd.Series, ...]
    n_rows: int | None  # of the data, if other columns are converted too and may look alike

    def __call__(self, values: pd.Series) -> Any:
        if isinstance(values.dtype, pd.CategoricalDtype):
            return (values.cat.codes + 1).where(values.notna())
        for counts in self.index_counts:
            is_other = len(values) == self.n_rows and _counts(values).tolist() != counts.tolist()
            if values.dropna().isin(counts.index).all() and not is_other:
                return pd.Series(counts.index.get_indexer(values) + 1).where(values.notna())
        return pd.to_numeric(values)


def _counts(values: pd.Series) -> pd.Series:
    counts = values.value_counts().sort_index()
    return counts[counts > 0]


def _as_character(values: pd.Series) -> pd.Series:
    return values.astype(object).map(str).where(values.notna())
