"""CSV, TSV and other delimited text."""

from __future__ import annotations

import csv
import re
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from panelform.io.body import Fields, build_frame
from panelform.io.cells import MISSING_NUMBER
from panelform.io.clean_text import read_clean
from panelform.io.codes import may_be_dotted_codes
from panelform.io.layout import SAMPLE_ROWS, Layout, find_layout
from panelform.io.memory import check_room
from panelform.io.numbers import parse_number
from panelform.io.request import Request
from panelform.io.streams import TextFile, open_binary

_SEPARATORS = "\t;|, "  # a tie goes to the first
_SEPARATOR_LINE = re.compile(r'"?sep=(.)"?\s*', re.I)
_NOT_DATA = re.compile(r"\s*(<(!doctype|html|\?xml|table)|version https://git-lfs)", re.I)
# Before 3.1, pandas' default parser can be off in the last bit.
_IS_EXACT = tuple(map(int, pd.__version__.split(".")[:2])) >= (3, 1)


@dataclass(frozen=True)
class _Head:
    sep: str
    layout: Layout
    lines_above: int  # a quoted line break makes this more than layout.start


class _Body(TextFile):
    """The text that pandas reads, watched for a line with two or more fields too many."""

    def __init__(self, request: Request, sep: str, width: int) -> None:
        super().__init__(request)
        self._sep, self._width, self.may_have_extra_fields = sep, width, False
        self._names = sep.join(f"f{field}" for field in range(width + 1)) + "\n"

    def read(self, size: int | None = -1) -> str:
        text, self._names = self._names + super().read(size) + self.readline(), ""  # whole lines
        if self._sep == " " or self.may_have_extra_fields:
            return text
        characters = np.frombuffer(text.encode(errors="replace"), np.uint8)
        is_sep, is_end = characters == ord(self._sep), characters == ord("\n")
        is_regular = np.count_nonzero(is_sep) == (self._width - 1) * np.count_nonzero(is_end)
        if not is_regular and (is_sep[1:] & is_sep[:-1]).any():
            lines = text.split("\n")
            self.may_have_extra_fields = any(line.count(self._sep) > self._width for line in lines)
        return text


def column_names(request: Request) -> list[str]:
    return _read_head(request).layout.column_names()


def read(request: Request) -> pd.DataFrame:
    head = _read_head(request)
    layout = head.layout
    check_room(request, estimated_rows(request), len(layout.fields(request)))
    mark = request.decimal or layout.mark
    is_assumed = mark is None and head.sep == ","
    cells = _read_cells(head, "." if is_assumed else mark, request)
    if is_assumed and _may_group_with_commas(cells):
        cells = _read_cells(head, None, request)
    elif is_assumed:
        layout = replace(layout, mark=".")
    rows = np.arange(len(next(iter(cells.values())))) + layout.start + 1
    return build_frame(cells, rows, layout, request)


def estimated_rows(request: Request) -> float:
    """From the length of the first lines. Compression makes it too low."""
    with open_binary(request) as stream:
        start = stream.read(2**18)
    return start.count(b"\n") * request.path.stat().st_size / max(len(start), 1)


def _read_cells(head: _Head, mark: str | None, request: Request) -> Fields:
    """A library parses the columns of plain numbers. The others need a look at each cell."""
    layout, width = head.layout, len(head.layout.names)
    fields = layout.fields(request)
    samples = {
        field: [cell for cell in layout.sample[field][:40] if cell not in MISSING_NUMBER]
        for field in fields
        if layout.name(field) not in request.text
    }
    floats = {
        field
        for field, sample in samples.items()
        if mark and _are_plain_decimals(sample, mark)
        if not may_be_dotted_codes(layout.name(field), sample)
    }
    integers = {field for field in samples if layout.names[field]}
    cells = read_clean(
        request, head.sep, head.lines_above, width, fields, floats, integers, mark or "."
    )
    if cells is not None:
        return cells
    try:
        cells = _read_body(head, fields, floats, mark or ".", request)
    except ValueError:
        cells = _read_body(head, fields, set(), ".", request)
    beyond = cells.pop(width)
    for cell in pd.unique(beyond):
        if cell.strip():
            raise request.error(
                f"row {np.argmax(beyond == cell) + layout.start + 1} has more fields than the "
                f"{width} column names. Put quotes around a value that contains "
                f"{head.sep!r}; or, if the separator or the row of names was mistaken, use "
                "pf.read(path, sep=..., header=...)."
            )
    return cells


def _read_head(request: Request) -> _Head:
    with TextFile(request) as file:
        lines = list(islice(file, SAMPLE_ROWS + (request.header or 0)))
    if lines and _NOT_DATA.match(lines[0]):
        raise request.error("this is a web page or a pointer, not the data. Download it again.")
    named = _SEPARATOR_LINE.fullmatch(lines[0]) if lines else None
    if named:
        lines[0] = "\n"
    sep = request.sep or (named[1] if named else max(_SEPARATORS, key=lambda s: _score(lines, s)))
    reader = _rows(lines, sep)
    rows, ends = [], [0]
    for row in reader:
        rows.append(row)
        ends.append(reader.line_num)
    layout = find_layout(rows, request)
    if sep == " ":
        _refuse_short_rows(rows, layout, request)
    return _Head(sep, layout, ends[layout.start])


def _rows(lines: Iterable[str], sep: str) -> Any:
    if sep == " ":
        lines = [line.strip() + "\n" for line in lines]
    return csv.reader(lines, delimiter=sep, skipinitialspace=True)


def _score(lines: list[str], sep: str) -> float:
    """The right separator gives rows of one width, and leaves numbers whole."""
    rows = [row for row in _rows(lines[:60], sep) if len(row) > 1]
    if not rows:
        return 0.0
    width = Counter(map(len, rows)).most_common(1)[0][0]
    padding = " " if sep == " " else None  # Eurostat's cells end in a space, before the tab
    shares = [
        sum(parse_number(cell.strip(padding)) is not None for cell in row[:12]) / len(row[:12])
        for row in rows
        if len(row) == width
    ]
    # Text that is split at its spaces does not hold numbers.
    return sum(shares) + (len(shares) if sep != " " or any(shares) else -1)


def _refuse_short_rows(rows: list[list[str]], layout: Layout, request: Request) -> None:
    """Spaces cannot mark an empty cell, so the values of a short row may be in any column."""
    for number, row in enumerate(rows[layout.start :], start=layout.start + 1):
        if 0 < len(row) < len(layout.names) and any(map(parse_number, row)):
            raise request.error(
                f"row {number} has {len(row)} fields between spaces, not {len(layout.names)}. "
                "Write NA for a missing value, or name the separator with pf.read(path, sep=...)."
            )


def _are_plain_decimals(cells: list[str], mark: str) -> bool:
    plain = re.compile(rf"[-+]?\d*[{mark}]?\d*([eE][-+]?\d+)?")
    return all(map(plain.fullmatch, cells)) and any(mark in cell for cell in cells)


def _may_group_with_commas(cells: Fields) -> bool:
    """Whether a number with a comma shows that the file may not follow the usual convention."""
    return any(
        "," in cell and parse_number(cell.strip())
        for column in cells.values()
        if column.dtype == object
        for cell in pd.unique(column)
    )


def _read_body(
    head: _Head, fields: list[int], floats: set[int], mark: str, request: Request
) -> Fields:
    """The fields asked for, and one past the last, which shows whether a row is too long."""
    width = len(head.layout.names)
    fields = [*fields, width]
    with _Body(request, head.sep, width) as file:
        for _ in islice(file, head.lines_above):
            pass
        try:
            frame = pd.read_csv(
                file,
                sep=r"\s+" if head.sep == " " else head.sep,
                usecols=fields,
                dtype={f"f{field}": float if field in floats else object for field in fields},
                na_values={f"f{field}": list(MISSING_NUMBER) for field in floats},
                keep_default_na=False,
                decimal=mark,
                index_col=False,
                skipinitialspace=True,
                skip_blank_lines=False,
                **({} if _IS_EXACT else {"float_precision": "round_trip"}),
            )
        except pd.errors.ParserError as error:
            opened = re.search(r"inside string starting at row (\d+)", str(error))
            if not opened:
                raise
            row = int(opened[1]) + head.layout.start
            raise request.error(f"a quote opened in row {row} is never closed.") from None
        if file.guessed_word:
            request.warn(
                f"the text is not UTF-8 and was read as Windows-1252: {file.guessed_word!r}. "
                "If that is misspelt, name the encoding: pf.read(path, encoding='cp1251')."
            )
        if file.may_have_extra_fields:
            _warn_of_extra_fields(head, request)
    return {field: frame[f"f{field}"].to_numpy() for field in fields}


def _warn_of_extra_fields(head: _Head, request: Request) -> None:
    """A value beyond an empty extra field may be a comment in the margin, or a shifted cell."""
    width = len(head.layout.names)
    with TextFile(request) as file, suppress(csv.Error):  # a cell too long for this module
        rows = _rows(islice(file, head.lines_above, None), head.sep)
        for number, row in enumerate(rows, start=head.layout.start + 1):
            if len(row) > width and (extra := "".join(row[width:]).strip()):
                if not row[width].strip():  # else the row is refused
                    request.warn(
                        f"row {number} holds {extra[:40]!r} beyond the {width} named columns, "
                        f"which was left out. If a value there contains {head.sep!r}, the row's "
                        "cells are shifted: put quotes around that value."
                    )
                return
