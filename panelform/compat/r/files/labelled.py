"""Stata's, SPSS's and SAS's columns, whose value labels each of R's packages treats its own way."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from panelform.compat.r.expressions.factors import with_labels
from panelform.compat.r.expressions.text import make_names
from panelform.compat.r.expressions.vectors import as_number, as_text, kind, to_column
from panelform.compat.r.files.rules import Rules

Labels = Mapping[Any, str]


class _Shared(dict[str, Labels]):
    """pandas copies a frame's `attrs` deeply at every step."""

    def __deepcopy__(self, memo: Any) -> "_Shared":
        return self


def read(frame: pd.DataFrame, labels: Mapping[str, Labels], rules: Rules) -> pd.DataFrame:
    """haven leaves the codes, and their labels go to `attrs["value_labels"]` for as_factor()."""
    columns = {name: _column(frame[name], labels.get(name), rules) for name in frame}
    frame = pd.DataFrame(
        {make_names(x) if rules.package == "spss" else x: column for x, column in columns.items()}
    )
    if rules.package == "haven" and not rules.labels and any(labels.values()):
        frame.attrs["value_labels"] = _Shared(
            {name: {_plain(k): x for k, x in own.items()} for name, own in labels.items() if own}
        )
    return frame


def _plain(code: Any) -> str | float:
    return code if isinstance(code, str) else float(code)


def _column(values: pd.Series, labels: Labels | None, rules: Rules) -> pd.Series:
    """Stata's readers leave as numbers a column of which only some values are labelled."""
    takes_part = rules.package in ("haven", "spss")
    if rules.labels and labels and (takes_part or values.dropna().isin(list(labels)).all()):
        return with_labels(values, labels)
    if values.dtype.kind in "if":
        return to_column(values.astype(float))
    is_trimmed = rules.package == "haven" and kind(values) == "text" and values.count()
    return (
        values.str.rstrip(" ")
        if is_trimmed and isinstance(values.dropna().iloc[0], str)
        else values
    )


def stored(frame: pd.DataFrame) -> tuple[pd.DataFrame, dict[str, Labels]]:
    """What R writes: a factor's codes with its levels as labels, and no missing text."""
    columns = {}
    labels: dict[str, Labels] = {}
    for name in frame:
        values = frame[name].reset_index(drop=True)
        if kind(values) == "factor":
            labels[name] = dict(enumerate(as_text(values.cat.categories.to_series()), 1))
        is_coded = kind(values) in ("factor", "logical")
        is_text = kind(values) == "text"
        columns[name] = as_number(values) if is_coded else values.fillna("") if is_text else values
    return pd.DataFrame(columns), labels
