"""Where the table lies among the rows of a sheet or a text file, and what its columns are."""

from __future__ import annotations

import re
import statistics
from collections.abc import Sequence
from dataclasses import dataclass

from panelform.errors import did_you_mean
from panelform.io.cells import MISSING_NUMBER, tidy
from panelform.io.codes import are_coded_dates, may_be_dotted_codes
from panelform.io.dates import date_parts
from panelform.io.exports import Marks, describes_columns, eurostat_names, publishers_marks
from panelform.io.numbers import marks_shown, parse_number
from panelform.io.request import Request

SAMPLE_ROWS = 200
_COMMENT = re.compile(r"^(#+|//) ")
_LONGEST_PREAMBLE = 30

Row = Sequence[str]


@dataclass(frozen=True)
class Layout:
    """What the first rows of a file say about its table."""

    start: int  # the position of the first row of data
    names: list[str]  # one for each field of a row; "" where the header is blank
    sample: list[list[str]]  # the first cells of each field
    mark: str | None  # the decimal mark, where the sample shows one and only one
    marks: Marks

    @property
    def may_label_rows(self) -> bool:
        """Whether the first field may be R's or pandas' row labels, and no unnamed period."""
        first = [cell for cell in self.sample[0][:12] if cell and not is_word(cell)]
        return not self.names[0] and not (first and are_coded_dates(first))

    def fields(self, request: Request) -> list[int]:
        """The fields to read: the wanted ones, and those that may carry a total's label."""
        if request.columns is None:
            return list(range(len(self.names)))
        used = [field for field, cells in enumerate(self.sample) if any(cells)]
        worded = [field for field in used if any(map(is_word, self.sample[field][:5]))]
        wanted = [field for field in range(len(self.names)) if self.name(field) in request.columns]
        return sorted({*wanted, *used[:1], *worded[:1]} or {0})

    def name(self, field: int) -> str:
        return self.names[field] or f"column_{field + 1}"

    def column_names(self) -> list[str]:
        labels_rows = self.may_label_rows and len(set(self.sample[0])) == len(self.sample[0])
        return [
            self.name(field)
            for field, cells in enumerate(self.sample)
            if self.names[field] or (any(cells) and (field or not labels_rows))
        ]


def is_word(cell: str) -> bool:
    return cell not in MISSING_NUMBER and parse_number(cell) is None and date_parts(cell) is None


def find_layout(rows: Sequence[Row], request: Request) -> Layout:
    rows = [[tidy(cell) for cell in row] for row in rows]
    filled = [place for place, row in enumerate(rows) if any(row)]
    if not filled:
        raise request.error("the file is empty.")
    if request.names is not None and request.header is None:
        top, header = filled[0] - 1, list(request.names)
    elif request.header is None and (two_rows := eurostat_names(rows)):
        top, header = two_rows
    else:
        top = _header_row(rows, filled, request)
        header = list(request.names or (" ".join(cell.split()) for cell in rows[top]))
    below = [place for place in filled if place > top]
    marks = publishers_marks(header, " ".join(cell for row in rows[: max(top, 0)] for cell in row))
    first_rows, missing = (
        [rows[place] for place in below[:20]],
        {*request.na_values, *marks.missing},
    )
    if below and describes_columns(header, first_rows[0]):
        while below and describes_columns(header, rows[below[0]]):
            top = below.pop(0)
    elif request.names is None and below and _holds_units(first_rows, missing):
        top = below.pop(0)
        units = ", ".join(filter(None, rows[top]))[:60]
        request.warn(f"row {top + 1} ({units}) holds words above numbers and was left out.")
    body = [rows[place] for place in below]
    if request.names is None and _has_row_names(header, body):
        header.insert(0, "")
    header[0] = "" if header[0] == "Unnamed: 0" else _COMMENT.sub("", header[0], count=1)
    sample = [[row[f] if f < len(row) else "" for row in body] for f in range(len(header))]
    for name in set(request.text).difference(header):
        hint = did_you_mean(name, header)
        raise request.error(f"text= names {name!r}, which is no column.{hint}")
    for name in request.na_by_column:
        if name not in header and is_word(name):
            request.warn(
                f"na_values= has the key {name!r}, which is no column, so the key itself counts "
                f"as missing.{did_you_mean(name, header)}"
            )
    return Layout(top + 1, _distinct(header, request), sample, _decimal_mark(header, sample), marks)


def _header_row(rows: Sequence[Row], filled: list[int], request: Request) -> int:
    if request.header is not None:
        if request.header - 1 not in filled:
            raise request.error(f"header={request.header} points at an empty row.")
        return request.header - 1
    n_comments = next((k for k, p in enumerate(filled) if not _COMMENT.match(rows[p][0])), 0)
    if n_comments and _follows_names(rows[filled[n_comments]], rows[filled[n_comments - 1]]):
        return filled[n_comments - 1]  # numpy writes the names as a comment
    filled = filled[n_comments:]
    widths = [sum(map(bool, rows[place])) for place in filled]
    # Titles and export details are narrower than the table under them.
    typical = statistics.median_high(widths[len(widths) // 2 :])
    least = max(0.75 * typical, min(2, max(widths)))
    at = next((k for k, place in enumerate(filled) if widths[k] + (not rows[place][0]) >= least), 0)
    if at and _is_data(rows[filled[at]]) and widths[at - 1] >= max(2, typical / 2):
        at -= 1  # some of the names are blank
    at = _past_descriptions(rows, filled, at)
    while at + 2 < len(filled) and _is_better_header(*(rows[p] for p in filled[at : at + 3])):
        at += 1
    if _is_data(rows[filled[at]]):
        cells = ", ".join(filter(None, rows[filled[at]]))[:60]
        raise request.error(
            f"row {filled[at] + 1} should hold the column names, but holds {cells}. Give them "
            "with pf.read(path, names=[...]), or the number of their row with header=."
        )
    return filled[at]


def _past_descriptions(rows: Sequence[Row], filled: list[int], at: int) -> int:
    """Notes above a narrow table can be as wide as it is. Its names stand right on the numbers."""
    has_numbers = [any(map(parse_number, rows[p])) for p in filled[: at + _LONGEST_PREAMBLE]]
    start = next((k for k in range(at, len(has_numbers)) if all(has_numbers[k : k + 3])), 0)
    if start - at < 3 or filled[start - 1] - filled[at] == start - 1 - at:  # no empty row between
        return at
    names = rows[filled[start - 1]]
    names_all = all(map(is_word, names if names[0] else names[1:]))  # the period may have no name
    is_full = len(names) >= len(rows[filled[start]]) and names_all
    return start - 1 if is_full and any(map(str.isidentifier, names)) else at


def _follows_names(row: Row, comment: Row) -> bool:
    has_numbers = any(map(parse_number, row))
    return has_numbers and len(comment) == len(row) and all(map(is_word, comment))


def _is_data(row: Row) -> bool:
    """Whole numbers may be names, as the years of a wide table are; decimals are not."""
    cells = [cell for cell in row if cell]
    n_decimals = sum(parse_number(cell) is not None and not cell.isdigit() for cell in cells)
    return n_decimals > 1 or not any(cell.isidentifier() or is_word(cell) for cell in cells)


def _is_better_header(current: Row, following: Row, data: Row) -> bool:
    """Whether `current` only groups or introduces the names in `following`."""
    names = [cell for cell in following if cell]
    has_numbers = any(parse_number(cell) for cell in data)
    is_richer = len(set(names)) > len(set(filter(None, current)))
    is_plain = len(set(names)) == len(data) and all(map(str.isidentifier, names))
    is_plainer = is_plain and not all(map(str.isidentifier, filter(None, current)))
    return has_numbers and (is_richer or is_plainer) and all(map(is_word, names))


def _holds_units(body: Sequence[Row], missing: set[str]) -> bool:
    """Whether the first row has no number, and words in two or more columns of numbers."""
    first, rest = body[0], body[1:]
    if len(rest) < 2 or any(parse_number(cell) or date_parts(cell) for cell in first):
        return False
    over_numbers = 0
    for field, cell in enumerate(first):
        under = [row[field] for row in rest if field < len(row) and row[field] not in missing]
        if is_word(cell) and any(map(parse_number, under)) and not any(map(is_word, under)):
            over_numbers += 1
    return over_numbers >= 2


def _has_row_names(header: Row, body: Sequence[Row]) -> bool:
    """R's write.table gives the row names a field in every row but the header."""
    if not body or any(len(row) != len(header) + 1 for row in body):
        return False
    return any(row[-1] for row in body) and len({row[0] for row in body}) == len(body)


def _distinct(header: list[str], request: Request) -> list[str]:
    names: list[str] = []
    taken = set(header)
    for field, name in enumerate(header):
        if name and name in header[:field]:
            new = next(n for k in range(1, len(header) + 1) if (n := f"{name}.{k}") not in taken)
            if request.wanted([name, new]):
                request.warn(f"two columns are named {name!r}; column {field + 1} is now {new!r}.")
            taken.add(new)
            name = new
        names.append(name)
    return names


def _decimal_mark(names: list[str], sample: list[list[str]]) -> str | None:
    shown: set[str] = set()
    for name, cells in zip(names, sample, strict=True):
        given = [cell for cell in cells[:40] if cell not in MISSING_NUMBER]
        numbers = [number for number in map(parse_number, given) if number]
        if 2 * len(numbers) > len(given) and not may_be_dotted_codes(name, given):
            shown |= marks_shown(numbers)
    return shown.pop() if len(shown) == 1 else None
