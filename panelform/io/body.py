"""The cells under the column names to a frame, without the notes and totals below the table."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from panelform.io.cells import convert, tidy
from panelform.io.dates import date_parts
from panelform.io.layout import Layout, is_word
from panelform.io.numbers import parse_number
from panelform.io.request import Request

_TOTAL = re.compile(r"((grand|overall) )?(totals?|sum|summe|gesamt|totale|average|mean):?", re.I)
_LONGEST_FOOTER = 30

Fields = dict[int, np.ndarray]  # by position in a row: text cells, or numbers


def build_frame(fields: Fields, rows: np.ndarray, layout: Layout, request: Request) -> pd.DataFrame:
    """The table from its fields, each text cells or floats. `rows` numbers them in the file."""
    kept = _data_rows(fields, rows, layout, request)
    if not len(kept):
        raise request.error("the file has column names but no rows of data.")
    if len(kept) < len(rows):
        fields, rows = {field: cells[kept] for field, cells in fields.items()}, rows[kept]
    columns: dict[str, Any] = {}
    index = pd.RangeIndex(len(rows))
    for field, cells in fields.items():
        name, is_named = layout.name(field), bool(layout.names[field])
        if not is_named and _blank(cells).all():
            continue
        if field == 0 and layout.may_label_rows and len(pd.unique(cells)) == len(cells):
            if cells.dtype == object and not all(tidy(cell).isdigit() for cell in cells):
                index = pd.Index([tidy(cell) for cell in cells])
        elif request.wanted([name]):
            asked, marks = request.for_column(name, layout.names), layout.marks.on(name)
            if marks.missing and name not in request.text:
                asked = replace(asked, na_values={*asked.na_values, *marks.missing})
            if asked.dayfirst is None and marks.dayfirst is not None:
                asked = replace(asked, dayfirst=marks.dayfirst)
            columns[name] = convert(name, cells, rows, layout.mark, asked, marks.flags)
    return pd.DataFrame(columns, index=index, copy=False)


def _blank(cells: np.ndarray) -> np.ndarray:
    if cells.dtype != object:
        return np.isnan(cells)
    codes, distinct = pd.factorize(cells)
    return np.array([not tidy(cell) for cell in distinct], dtype=bool)[codes]


def _data_rows(fields: Fields, rows: np.ndarray, layout: Layout, request: Request) -> np.ndarray:
    """The positions of the rows that are not empty, nor notes or totals under the table."""
    empty = np.arange(len(rows))
    for cells in sorted(fields.values(), key=lambda cells: cells.dtype == object):
        empty = empty[_blank(cells[empty])]
    kept = np.delete(np.arange(len(rows)), empty)
    kept = _first_table(fields, kept, rows, layout, request)
    kept = _without_block_of_notes(fields, kept)
    for _ in range(min(_LONGEST_FOOTER, len(kept) - 1)):
        last = kept[-1]
        filled = [cells for cells in fields.values() if not _blank(cells[last : last + 1])[0]]
        label = filled[0][last]
        if not isinstance(label, str) or not _is_out_of_place(label, filled[0][kept[0]]):
            break
        is_total = _TOTAL.fullmatch(tidy(label)) is not None
        is_note = len(filled) == 1 and len(fields) > 1
        if not (is_total or is_note) or (filled[0] == label).sum() > 1:
            break
        if is_total and len(filled) > 1:
            request.warn(f"row {rows[last]} is labelled {tidy(label)!r} and was left out.")
        elif tidy(label).isalnum():  # one word may be a unit with nothing but missing values
            break
        kept = kept[:-1]
    return kept


def _is_out_of_place(label: str, first_in_column: str) -> bool:
    """A word, or the date of the export under a column that holds no dates."""
    is_date = date_parts(tidy(label)) is not None
    return is_word(tidy(label)) or (is_date and date_parts(tidy(first_in_column)) is None)


def _cells_of(fields: Fields, row: int) -> list[str]:
    """The cells of one row that are not empty."""
    cells = (column[row] for column in fields.values() if not _blank(column[row : row + 1])[0])
    return [tidy(str(cell)) for cell in cells]


def _without_block_of_notes(fields: Fields, kept: np.ndarray) -> np.ndarray:
    """Notes may take several columns, as a legend does, if an empty row and a heading lead them."""
    end, below = len(kept), [""]
    for place in range(len(kept) - 1, max(len(kept) - _LONGEST_FOOTER, 0), -1):
        cells = _cells_of(fields, kept[place])
        if any(map(parse_number, cells)):
            return kept[:end]
        is_heading = len(cells) == 1 and len(fields) > 1 and is_word(cells[0])
        is_unit = below[0] in ("", *cells[:1])  # with nothing but missing values
        if is_heading and not is_unit and kept[place] > kept[place - 1] + 1:
            end = place
        below = cells or [""]
    return kept


def _first_table(
    fields: Fields, kept: np.ndarray, rows: np.ndarray, layout: Layout, request: Request
) -> np.ndarray:
    """Names that come again start another table after a gap or a title, and else join two files."""
    named = [field for field in fields if layout.names[field]]
    if not named or any(fields[field].dtype != object for field in named):
        return kept
    again = kept
    for field in named[::-1]:
        codes, distinct = pd.factorize(fields[field][again])
        is_name = [tidy(cell) == layout.names[field] for cell in distinct]
        again = again[np.array(is_name, dtype=bool)[codes]]
    if not any(any(map(parse_number, layout.sample[field])) for field in named):
        return kept  # a label may equal its column's name
    for row in again:
        above = kept[kept < row]
        is_titled = len(above) and not any(map(parse_number, _cells_of(fields, above[-1])))
        if len(above) and (is_titled or above[-1] < row - 1):
            request.warn(
                f"another table starts in row {rows[row]}, and only the first was read. For the "
                f"next, use pf.read(path, header={rows[row]})."
            )
            return np.setdiff1d(above, again)
    return np.setdiff1d(kept, again) if len(again) else kept
