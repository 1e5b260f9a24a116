"""A workbook with the table as printed, and the estimates at full precision."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any

import pandas as pd

from panelform.errors import PanelformError
from panelform.results.table_formats import Cell, Grid

_HEADER = (
    "model",
    "term",
    "estimate",
    "std_error",
    "statistic",
    "p_value",
    "conf_low",
    "conf_high",
)


def write_workbook(grid: Grid, tables: list[tuple[str, pd.DataFrame]], path: Path) -> None:
    try:
        import openpyxl
    except ImportError:
        raise PanelformError(
            "An Excel table needs openpyxl. Install it with: pip install openpyxl"
        ) from None
    book = openpyxl.Workbook()
    book.remove(book.worksheets[0])
    _write_table(book.create_sheet("Table"), grid)
    if tables:
        _write_estimates(book.create_sheet("Estimates"), tables)
    with path.open("wb") as file:
        book.save(file)


def _write_table(sheet: Any, grid: Grid) -> None:
    from openpyxl.styles import Alignment, Border, Font, Side

    number = 0
    if grid.title:
        number += 1
        _put_text(sheet, number, 1, grid.title.plain).font = Font(bold=True)
    rule = Side(style="thin")
    for block in grid.blocks:
        for row in block:
            number += 1
            top, bottom = (rule if row is edge else None for edge in (block[0], block[-1]))
            for column, cell in enumerate(row, start=1):
                written = _put_text(sheet, number, column, cell.plain)
                written.alignment = Alignment(horizontal="center" if column > 1 else "left")
                written.border = Border(top=top, bottom=bottom)
    for row_number, note in enumerate(grid.notes, start=number + 1):
        _put_text(sheet, row_number, 1, note.plain)
    for column, cells in enumerate(zip(*grid.rows, strict=True), start=1):
        letter = sheet.cell(1, column).column_letter
        sheet.column_dimensions[letter].width = min(max(len(cell.plain) for cell in cells) + 3, 80)


def _write_estimates(sheet: Any, tables: list[tuple[str, pd.DataFrame]]) -> None:
    sheet.append(_HEADER)
    number = 1
    for name, table in tables:
        for term, *values in table.itertuples():
            number += 1
            _put_text(sheet, number, 1, Cell(name).plain)
            _put_text(sheet, number, 2, Cell(str(term)).plain)
            for column, value in enumerate(values, start=3):
                sheet.cell(number, column, value if math.isfinite(value) else None)


def _put_text(sheet: Any, row: int, column: int, text: str) -> Any:
    """Text that never becomes a formula, neither on opening nor after an edit."""
    cell = sheet.cell(row, column, text or None)
    if text:
        cell.data_type, cell.quotePrefix, cell.number_format = "s", True, "@"
    return cell
