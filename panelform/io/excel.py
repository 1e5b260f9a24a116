"""Workbooks: xlsx, xlsm, xlsb, xls and ods."""

from __future__ import annotations

import io
from typing import Any

import numpy as np
import pandas as pd

from panelform.errors import did_you_mean, listing
from panelform.io.body import build_frame
from panelform.io.exports import data_sheets
from panelform.io.layout import SAMPLE_ROWS, Layout, find_layout, is_word
from panelform.io.numbers import Stored, parse_number
from panelform.io.request import Request
from panelform.io.streams import open_binary


def column_names(request: Request) -> list[str]:
    return _layout(_sheet_rows(request), request).column_names()


def read(request: Request) -> pd.DataFrame:
    rows = _sheet_rows(request)
    layout = _layout(rows, request)
    if len(layout.names) != len(rows[0]):
        raise request.error(f"names= has {len(layout.names)} names for {len(rows[0])} columns.")
    body = rows[layout.start :]
    fields = {
        field: np.array([_as_text(row[field]) for row in body], dtype=object)
        for field in layout.fields(request)
    }
    return build_frame(fields, np.arange(len(body)) + layout.start + 1, layout, request)


def _layout(rows: list[list[Any]], request: Request) -> Layout:
    head = rows[: SAMPLE_ROWS + (request.header or 0)]
    return find_layout([[_as_text(cell) for cell in row] for row in head], request)


def _as_text(cell: Any) -> str:
    if isinstance(cell, float):
        return str(int(cell)) if cell.is_integer() and abs(cell) < 2**53 else Stored(repr(cell))
    return str(cell)


def cells(request: Request, sheet: str | int) -> list[list[Any]]:
    """The rows of a sheet as they are stored, from A1. Sheets are counted from 1 here."""
    book = workbook(request)
    name = _sheet_name(book.sheet_names, sheet, 1, request)
    return book.get_sheet_by_name(name).to_python(skip_empty_area=False)


def workbook(request: Request) -> Any:
    calamine = request.library("python_calamine")
    with open_binary(request) as stream:
        return calamine.CalamineWorkbook.from_filelike(io.BytesIO(stream.read()))


def _sheet_name(names: list[str], sheet: str | int, first: int, request: Request) -> str:
    if isinstance(sheet, int) and 0 <= sheet - first < len(names):
        return names[sheet - first]
    if sheet not in names:
        raise request.error(
            f"there is no sheet {sheet!r}.{did_you_mean(sheet, names)} "
            f"The sheets are {listing(map(repr, names), 20)}."
        )
    return str(sheet)


def _sheet_rows(request: Request) -> list[list[Any]]:
    """The rows of the sheet asked for, or of the first one that holds a table."""
    book = workbook(request)
    names, sheet = book.sheet_names, request.sheet
    chosen = data_sheets(names) if sheet is None else [_sheet_name(names, sheet, 0, request)]
    sheets = {name: book.get_sheet_by_name(name) for name in chosen}
    tables = [name for name, found in sheets.items() if _holds_table(found)] or list(sheets)[:1]
    if len(tables) > 1:
        request.warn(
            f"the sheets {listing(map(repr, tables))} all hold tables, and the first was read. "
            "Choose with pf.read(path, sheet=name)."
        )
    return _trimmed(_unmerged(sheets[tables[0]]))


def _unmerged(sheet: Any) -> list[list[Any]]:
    """A cell merged down a column, as pandas writes a unit's label, holds in each of its rows.

    An empty row only makes the one above it taller. Words under the column names are their units,
    unless merged group names stand over them.
    """
    own = sheet.to_python(skip_empty_area=False)
    merged = getattr(sheet, "merged_cell_ranges", None) or ()
    rows = [list(row) for row in own] if merged else own
    groups = {top for (top, left), (_, right) in merged if left < right}
    for (top, left), (bottom, right) in merged:
        if left < right or top >= len(own) or left >= len(own[top]):
            continue
        are_names = top not in groups and _only_words(own[top])
        for place in range(top + 1, min(bottom + 1, len(own))):
            is_empty = all(cell == "" for cell in own[place])
            if not is_empty and not (are_names and _only_words(own[place])):
                rows[place][left] = own[top][left]
    return rows


def _only_words(row: list[Any]) -> bool:
    return all(is_word(_as_text(cell).strip()) for cell in row if cell != "")


def _holds_table(sheet: Any) -> bool:
    rows = [[_as_text(cell).strip() for cell in row] for row in sheet.to_python(nrows=50)]
    return sum(sum(map(bool, row)) > 1 and any(map(parse_number, row)) for row in rows) >= 3


def _trimmed(rows: list[list[Any]]) -> list[list[Any]]:
    """Without the empty columns left of the table. Empty rows stay, to keep the row numbers."""
    margin = min((next(k for k, c in enumerate([*row, 0]) if c != "") for row in rows), default=0)
    return [row[margin:] for row in rows] if margin else rows
