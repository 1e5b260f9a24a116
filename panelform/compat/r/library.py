"""Every R function of vectors that is known here. A new module adds its tables to `_TABLES`."""

from collections.abc import Mapping
from typing import Any

from panelform.compat.r import (
    applying,
    date_spans,
    dates,
    definitions,
    elementwise,
    factors,
    formatting,
    patterns,
    sequences,
    summaries,
    text,
    vectors,
    windows,
)
from panelform.compat.r.signatures import Known

_TABLES: dict[str, list[Mapping[str, Any]]] = {
    "rows": [
        vectors.OPERATORS,
        elementwise.BY_ROW,
        factors.BY_ROW,
        text.BY_ROW,
        patterns.BY_ROW,
        formatting.BY_ROW,
        dates.BY_ROW,
        date_spans.BY_ROW,
        windows.BY_ROW,
    ],
    "whole": [factors.OF_WHOLE],
    "groups": [
        sequences.IN_GROUPS,
        summaries.IN_GROUPS,
        windows.IN_GROUPS,
        applying.IN_GROUPS,
        factors.IN_GROUPS,
        patterns.IN_GROUPS,
        formatting.IN_GROUPS,
        elementwise.IN_GROUPS,
        definitions.IN_R,
    ],
}
FUNCTIONS = {
    name: Known(function, works_on)
    for works_on, tables in _TABLES.items()
    for table in tables
    for names, function in table.items()
    for name in names.split()
}
