"""Every R function of vectors that is known here. A new module adds its tables to `_TOPICS`."""

from collections.abc import Mapping
from typing import Any

from panelform.compat.r.expressions import (
    applying,
    cutting,
    date_spans,
    dates,
    definitions,
    elementwise,
    factors,
    formatting,
    operators,
    patterns,
    sequences,
    summaries,
    text,
    windows,
)
from panelform.compat.r.expressions.signatures import Known

Table = Mapping[str, Any]  # a key has all of a function's names
# For each topic, the tables of functions that work by rows, and of those that work in groups.
_TOPICS: dict[str, tuple[list[Table], list[Table]]] = {
    "numbers and conditions": (
        [operators.OPERATORS, elementwise.BY_ROW],
        [elementwise.IN_GROUPS, definitions.SCALES],
    ),
    "making and picking": ([], [sequences.IN_GROUPS, definitions.VECTORS]),
    "summaries": ([], [summaries.IN_GROUPS, definitions.SUMMARIES]),
    "lags, ranks and windows": (
        [windows.BY_ROW],
        [windows.IN_GROUPS, definitions.RANKS, definitions.WINDOWS, definitions.OF_COLLAPSE],
    ),
    "applying a function": ([], [applying.IN_GROUPS]),
    "factors": ([factors.BY_ROW], [factors.IN_GROUPS, cutting.IN_GROUPS, definitions.FACTORS]),
    "text": (
        [text.BY_ROW, patterns.BY_ROW, formatting.BY_ROW],
        [patterns.IN_GROUPS, formatting.IN_GROUPS, definitions.TEXT],
    ),
    "dates": ([dates.BY_ROW, date_spans.BY_ROW], [date_spans.IN_GROUPS, definitions.DATES]),
}
# R has none of these. They stand for spellings such as rle(x)$lengths, or serve other functions.
_NOT_IN_R = {"add_months", "approx_y", "boxplot_out", "dplyr.lag", "dplyr.lead", "ecdf_at", "fill"}
_NOT_IN_R |= {
    "factor_codes",
    "in_windows",
    "not_which",
    "panel_lag",
    "rle_lengths",
    "rle_values",
    "time_between",
}

FUNCTIONS = {
    name: Known(function, works_on)
    for both in _TOPICS.values()
    for works_on, tables in zip(("rows", "groups"), both, strict=True)
    for table in tables
    for names, function in table.items()
    for name in names.split()
}


def names_by_topic() -> dict[str, list[str]]:
    """The functions under R's names, as a manual lists them."""
    return {
        topic: sorted(set(" ".join(key for x in rows + groups for key in x).split()) - _NOT_IN_R)
        for topic, (rows, groups) in _TOPICS.items()
    }
