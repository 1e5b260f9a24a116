"""A fit's summary, as text, as HTML and as plain values."""

from __future__ import annotations

import numbers
import textwrap
from collections.abc import Mapping
from dataclasses import dataclass
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from panelform.design import Design
from panelform.design.sample import describe_dropped
from panelform.errors import PanelformError, counted
from panelform.results import table_formats
from panelform.results.estimates import Estimates
from panelform.results.table_formats import Cell

_WIDTH = 80
_LEFT = ' style="text-align:left"'

Facts = list[tuple[str, str]]  # labelled lines
Cells = list[list[str]]  # the first row is the header, the first column the labels


@dataclass(frozen=True, repr=False)
class Summary:
    """A fit's summary. Print it, or export it.

    Attributes
    ----------
    title : str
        The estimator's name.
    facts : list of (str, str)
        The labelled lines of the head.
    coefficients : list of list of str
        The coefficient table's cells, with the header first.
    sections : list
        The titled tables and texts that the model adds.
    notes : tuple of str
        The notes at the foot.
    """

    title: str
    facts: Facts
    coefficients: Cells
    sections: list[tuple[str, Cells | str]]
    notes: tuple[str, ...]

    def __repr__(self) -> str:
        return self.as_text()

    def _repr_html_(self) -> str:
        return self.as_html()

    def as_text(self) -> str:
        """The summary as plain text."""
        table = _aligned(self.coefficients, _WIDTH)
        width = len(table[0])
        lines = [self.title, "=" * width, *labelled_lines(self.facts, width), "-" * width]
        lines += [table[0], "-" * width, *table[1:]]
        for heading, body in self.sections:
            lines += ["-" * width, heading]
            lines += _wrapped(body, width) if isinstance(body, str) else _aligned(body, 0)
        lines.append("=" * width)
        for note in self.notes:
            lines += textwrap.wrap(f"Note: {note}", width, subsequent_indent="  ")
        return "\n".join(line.rstrip() for line in lines)

    def as_html(self) -> str:
        """The summary as HTML."""
        parts = [f"<p><strong>{escape(self.title)}</strong></p>", labelled_html(self.facts)]
        parts.append(_html_table(self.coefficients))
        for heading, body in self.sections:
            parts.append(f"<p><strong>{escape(heading)}</strong></p>")
            if isinstance(body, str):
                parts += [f"<p>{escape(line)}</p>" for line in body.splitlines()]
            else:
                parts.append(_html_table(body))
        parts += [f"<p><em>Note:</em> {escape(note)}</p>" for note in self.notes]
        return '<div class="tex2jax_ignore mathjax_ignore">\n' + "\n".join(parts) + "\n</div>"

    def as_latex(self) -> str:
        """The coefficients as a booktabs tabular, with the facts and notes under them."""
        return table_formats.as_latex(self._grid())

    def as_csv(self) -> str:
        """The coefficients as CSV, with the facts and notes under them."""
        return table_formats.as_csv(self._grid())

    def _grid(self) -> table_formats.Grid:
        header, *rows = self.coefficients
        facts = (f"{label}: {text}" for label, text in self.facts)
        return table_formats.Grid(
            head=[[Cell(text) for text in header]],
            body=[[Cell(name), *(Cell(v, is_number=True) for v in row)] for name, *row in rows],
            foot=[],
            notes=[Cell(text) for text in (self.title, *facts, *self.notes)],
        )

    @property
    def tables(self) -> list[Any]:
        """The head and the coefficients, as statsmodels' SimpleTables."""
        from statsmodels.iolib.table import SimpleTable

        head = SimpleTable([list(fact) for fact in self.facts], title=self.title)
        return [head, SimpleTable(self.coefficients[1:], headers=self.coefficients[0])]


def sample_facts(design: Design, nobs: int, dropped_terms: Mapping[str, str]) -> Facts:
    """The head of every summary: what was fitted, on which rows."""
    facts = [("Formula", design.formula.text), *_panel_facts(design.undifferenced or design)]
    facts.append(("Observations", f"{nobs:,}"))
    facts.append(("Rows dropped", describe_dropped(design.dropped_rows) or "none"))
    if dropped_terms:
        dropped = (f"{name} ({reason})" for name, reason in dropped_terms.items())
        facts.append(("Terms dropped", "; ".join(dropped)))
    return facts


def coefficient_cells(estimates: Estimates, alpha: float) -> Cells:
    letter = "t" if estimates.use_t else "z"
    bounds = [f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
    cells = [["", "coef", "std err", letter, f"P>|{letter}|", *bounds]]
    for name, coef, error, statistic, pvalue, low, high in estimates.tidy(alpha).itertuples():
        tested = ["n/a"] * 2 if np.isnan(statistic) else [_statistic(statistic), f"{pvalue:.3f}"]
        cells.append([name, number(coef), number(error), *tested, number(low), number(high)])
    return cells


def plain_estimates(estimates: Estimates) -> dict[str, Any]:
    table = estimates.tidy().astype(object)
    table = table.where(table.notna(), None)
    return {
        "params": table["estimate"].to_dict(),
        "bse": table["std_error"].to_dict(),
        "tvalues": table["statistic"].to_dict(),
        "pvalues": table["p_value"].to_dict(),
        "conf_int": {name: [row.conf_low, row.conf_high] for name, row in table.iterrows()},
    }


def number(value: float) -> str:
    """Four decimals, or four digits where those would hide the value."""
    if np.isnan(value):
        return "n/a"
    return f"{value:.4f}" if value == 0 or 0.001 <= abs(value) < 1e5 else f"{value:.3e}"


def labelled_lines(facts: Facts, width: int) -> list[str]:
    indent = max(len(label) for label, _ in facts) + 2
    return [
        line
        for label, text in facts
        for line in textwrap.wrap(
            text,
            width,
            initial_indent=f"{label}:".ljust(indent),
            subsequent_indent=" " * indent,
            break_on_hyphens=False,
            break_long_words=False,
        )
    ]


def labelled_html(facts: Facts) -> str:
    rows = (
        f"<tr><th{_LEFT}>{escape(label)}</th><td{_LEFT}>{escape(text)}</td></tr>"
        for label, text in facts
    )
    return f"<table>{''.join(rows)}</table>"


def _panel_facts(design: Design) -> Facts:
    index = design.source.known_index
    if index is None:
        return [("Index", "none found; this fit needs none")]
    facts = [("Index", f"{index} (from {index.origin})")]
    try:
        unit = design.unit
        shape = counted(unit.n_levels, "unit")
        if index.time is not None:
            time = design.time
            n_cells = unit.cross(time).n_levels
            shape += f" x {counted(time.n_levels, 'period')}, "
            if n_cells < design.n_rows:
                shape += "with repeated cells"
            elif n_cells == unit.n_levels * time.n_levels:
                shape += "balanced"
            else:
                shape += f"unbalanced ({unit.counts.min()} to {unit.counts.max()} rows a unit)"
    except PanelformError:  # some rows lack the index, or a Dask frame's cells were not counted
        return facts
    return [*facts, ("Panel", shape)]


def _statistic(value: float) -> str:
    return f"{value:.3f}" if abs(value) < 1e5 else f"{value:.2e}"


def frame_cells(frame: pd.DataFrame) -> Cells:
    def cell(value: Any) -> str:
        if isinstance(value, numbers.Integral) or not isinstance(value, numbers.Real):
            return str(value)
        return number(float(value))

    rows = [[str(label), *map(cell, values)] for label, *values in frame.itertuples()]
    return [["", *map(str, frame.columns)], *rows]


def _aligned(cells: Cells, least: int) -> list[str]:
    widths = [max(map(len, column)) + 2 for column in zip(*cells, strict=True)]
    spare = min(max(least - sum(widths), 0) // len(widths), 4)
    widths = [width + spare for width in widths]
    widths[0] += max(least - sum(widths), 0)
    return [
        label.ljust(widths[0]) + "".join(map(str.rjust, values, widths[1:]))
        for label, *values in cells
    ]


def _wrapped(text: str, width: int) -> list[str]:
    return [line for paragraph in text.splitlines() for line in textwrap.wrap(paragraph, width)]


def _html_table(cells: Cells) -> str:
    header = "".join(f'<th style="text-align:right">{escape(cell)}</th>' for cell in cells[0])
    rows = (
        f"<tr><th{_LEFT}>{escape(label)}</th>"
        + "".join(f'<td style="text-align:right">{escape(value)}</td>' for value in values)
        + "</tr>"
        for label, *values in cells[1:]
    )
    return f"<table><thead><tr>{header}</tr></thead><tbody>{''.join(rows)}</tbody></table>"
