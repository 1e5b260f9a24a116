"""R's `as.numeric` and `as.character`, for the `context` of a formula."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from panelform import rtext
from panelform.compat.plm.index import Indexed


def conversions(text: str, indexed: Indexed) -> dict[str, Any] | None:
    """None if `text` calls neither."""
    calls = [call for call in _calls(text) if call[0] in ("as.numeric", "as.character")]
    if not calls:
        return None
    converted = [argument for function, argument in calls if function == "as.numeric"]
    counts = tuple(_counts(indexed.column(name)) for name in indexed.names if name in converted)
    is_shared = len(converted) > max(map(converted.count, indexed.names))
    as_numeric = _AsNumeric(counts, len(indexed.frame) if is_shared else None)
    return {"as.numeric": as_numeric, "as.character": _as_character}


def _calls(text: str) -> list[tuple[str, str]]:
    """Each function called, with its argument if that is a plain column."""
    words = [token.text.strip("`") for token in rtext.scan(text)] + ["", ""]
    places = (at for at, word in enumerate(words) if word == "(")
    return [(words[at - 1], words[at + 1] if words[at + 2] == ")" else "") for at in places]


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
