"""The cells of a table: of results, of columns whose rows are chosen already, or of a frame."""

from __future__ import annotations

import numbers
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from panelform.errors import ModelError
from panelform.results import table_rows
from panelform.results.comparison import (
    Patterns,
    as_texts,
    chosen_terms,
    column_names,
    named_results,
    spelt_as,
)
from panelform.results.table_contents import Columns, Label
from panelform.results.table_formats import Cell, Grid, Rows

Estimates = list[tuple[str, pd.DataFrame]]  # each column's name and numbers, for a workbook


@dataclass(frozen=True)
class Maker:
    style: table_rows.Style
    own: Callable[[Any], Cell]  # for the caller's words
    names: Sequence[str] | None
    exponentiate: Any

    def of_results(
        self, results: Any, keep: Patterns, drop: Patterns, stats: Sequence[str] | None
    ) -> tuple[Grid, Estimates]:
        style = self.style
        names, fits = zip(*named_results(results, self.names), strict=True)
        if strangers := [type(fit).__name__ for fit in fits if not hasattr(fit, "tvalues")]:
            raise ModelError(
                f"A table takes results of pf.fit or of statsmodels; received {strangers[0]}."
            )
        foot = table_rows.foot(fits, None if stats is None else as_texts(stats), style)
        tables = self._as_shown([table_rows.estimates(fit, style.alpha) for fit in fits])
        terms = {term: style.labelled(term) for term in chosen_terms(fits, keep, drop)}
        body = table_rows.body([spelt_as(table, list(terms)) for table in tables], terms, style)
        head = self._head(names, [str(fit.model.endog_names) for fit in fits])
        return Grid(head, body, foot, self._legend(names)), list(zip(names, tables, strict=True))

    def of_columns(self, columns: Columns) -> tuple[Grid, Estimates]:
        """Several panels stand one under another, each with its foot."""
        style = replace(self.style, significant=columns.significant)
        given = columns.names if self.names is None else self.names
        names = column_names(given, len(columns.names))
        body: Rows = []
        foot: Rows = []
        numbers: Estimates = []
        for panel in columns.panels:
            body += foot
            if panel.title:
                body.append([self.own(panel.title), *[Cell("")] * len(names)])
            tables = self._as_shown(panel.estimates(style.alpha))
            body += table_rows.body(tables, dict(enumerate(map(self._text, panel.terms))), style)
            foot = [
                [self._text(label), *(self._cell(value, style) for value in values)]
                for label, values in panel.foot
            ]
            labels = dict(enumerate(panel.terms))
            numbers += [(n, x.rename(index=labels)) for n, x in zip(names, tables, strict=True)]
        return Grid(self._head(names, columns.outcomes), body, foot, self._legend(names)), numbers

    def of_frame(self, frame: pd.DataFrame) -> Grid:
        """Rows that are only numbered have their first column for a label."""
        is_numbered = frame.index.names == [None] and frame.index.dtype.kind in "iu"
        n_levels = 0 if is_numbered else frame.index.nlevels
        levels = [frame.index.get_level_values(k).to_series(name=None) for k in range(n_levels)]
        names = ["" if name is None else name for name in frame.index.names[:n_levels]]
        names += [" ".join(map(str, x)) if isinstance(x, tuple) else x for x in frame.columns]
        if not len(frame.columns):
            raise ModelError("There is nothing to show: the frame has no column.")
        if self.names is not None:
            n_heads = len(frame.columns)
            names[-n_heads:] = map(Label, column_names(self.names, n_heads, "column"))
        head = [[self.style.labelled(x if isinstance(x, str) else str(x)) for x in names]]
        columns = [self._column(level, self.style.labelled) for level in levels]
        columns += [self._column(column, self._text) for _, column in frame.items()]
        return Grid(head, [list(row) for row in zip(*columns, strict=True)], [], [])

    def extra_rows(self, rows: Any, n_models: int) -> Rows:
        if rows is None:
            return []
        if not isinstance(rows, Mapping) or {len(as_texts(x)) for x in rows.values()} - {n_models}:
            raise ModelError(
                f"rows= takes a dict from a label to {n_models} values, one for each model; "
                f"received {rows!r}."
            )
        return [
            [self.own(label), *(self._cell(Label(x), self.style) for x in as_texts(values))]
            for label, values in rows.items()
        ]

    def _text(self, text: str) -> Cell:
        return self.own(text) if isinstance(text, Label) else Cell(text)

    def _cell(self, value: Any, style: table_rows.Style) -> Cell:
        """A minus sign is no hyphen in LaTeX, and starts no formula in CSV."""
        if not isinstance(value, str):
            return table_rows.foot_cell(value, style)
        is_negative = re.fullmatch(r"-\d+\.?\d*", value)
        return Cell(value, is_number=True) if is_negative else self._text(value)

    def _column(self, column: pd.Series, as_text: Callable[[str], Cell]) -> list[Cell]:
        """Years that are stored as floats get no decimals, and dates no time of day."""
        values, known = column.astype(object), column.dropna()
        if column.dtype.kind == "f" and (known.abs() < 1e15).all() and (known % 1 == 0).all():
            values = column.astype("Int64").astype(object)
        elif column.dtype.kind == "M":
            values = column.astype(str).where(column.notna())
        return [self._entry(value, as_text) for value in values]

    def _entry(self, value: Any, as_text: Callable[[str], Cell]) -> Cell:
        if pd.api.types.is_scalar(value) and pd.isna(value):
            return Cell("")
        if isinstance(value, bool | np.bool_) or not isinstance(value, numbers.Real):
            return as_text(value if isinstance(value, str) else str(value))
        if isinstance(value, numbers.Integral):  # which may be a year or a code
            return Cell(str(value), is_number=True)
        digits = self.style.digits
        style = replace(self.style, significant=1 if digits is None else 0)
        return Cell(style.number(float(value), 3 if digits is None else digits), is_number=True)

    def _head(self, names: Sequence[str], outcomes: Sequence[str]) -> Rows:
        rows = [[Cell(""), *map(self.own, names)], [Cell(""), *map(self.style.labelled, outcomes)]]
        return rows if any(outcomes) else rows[:1]

    def _as_ratios(self, n_models: int) -> list[bool]:
        flags = self.exponentiate
        each = list(flags) if isinstance(flags, list | tuple) else [flags] * n_models
        if len(each) != n_models or not all(flag in (True, False) for flag in each):
            raise ModelError(
                f"exponentiate= takes True, False or a list of {n_models} of them; "
                f"received {flags!r}."
            )
        return each

    def _as_shown(self, tables: list[pd.DataFrame]) -> list[pd.DataFrame]:
        pairs = zip(tables, self._as_ratios(len(tables)), strict=True)
        return [table_rows.exponentiated(x) if as_ratio else x for x, as_ratio in pairs]

    def _legend(self, names: Sequence[str]) -> list[Cell]:
        ratios = ", ".join(compress(names, flags := self._as_ratios(len(names))))
        told = [Cell(f"Exponentiated coefficients in {ratios}.")] if any(flags) else []
        return told + self.style.legend()
