"""Text files as read.table, readr and fread split them."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice, takewhile, zip_longest

import numpy as np
import pandas as pd

from panelform.compat.r.expressions.vectors import as_text, from_column, kind
from panelform.compat.r.files.columns import QUOTED_NA, converted, guessed, kinds_of
from panelform.compat.r.files.names import column_names
from panelform.compat.r.files.rules import Rules
from panelform.errors import DataError, warn

_MARK_AS_LATIN_1 = "ï.."  # what R on Windows made of a byte-order mark


def read(text: str, rules: Rules, has_mark: bool = False) -> pd.DataFrame:
    text = _after_lines(text, rules.skip or 0)
    if rules.comment:
        comment = (
            rf'("(?:[^"]|"")*+")|^{re.escape(rules.comment)}.*\n?|{re.escape(rules.comment)}.*'
        )
        text = re.sub(comment, lambda found: found[1] or "", text, flags=re.M)
    rules = replace(rules, sep=_separator(text) if rules.sep is None else rules.sep)
    if rules.skip is None:
        text = _after_lines(text, _n_titles(text, rules))
    if not rules.fill:
        text = _table_in(text, rules)
    head = list(islice(_rows(text, rules), 100 if rules.package == "fread" else 5))
    if not head:
        raise DataError("The file has no lines to read.")
    widest = max(map(len, head)) if rules.package != "readr" else len(head[0])
    is_short = len(head[0]) == widest - 1
    has_header = _has_header(head, is_short, rules)
    header = [_trimmed(cell, text[:100_000], rules) for cell in head[0]]
    has_labels = has_header and is_short and rules.package == "base"
    if has_header and is_short and rules.package == "fread":
        header = ["", *header]
    if has_mark and rules.repair == "check with mark":
        header[0] = _MARK_AS_LATIN_1 + header[0]
    if rules.package == "base":
        widest = max(widest, len(rules.names or ()))
    if rules.package == "fread" and rules.quote == '"' and rules.na == ("NA",) and '"NA"' in text:
        start, end, body = text.partition("\n")
        text = start + end + re.sub('(?<!")"NA"(?!")', QUOTED_NA, body)
    cells = _cells(text, widest, has_header, rules)
    labels, cells = (cells[0], cells[1:]) if has_labels else (None, cells)
    names = column_names(header if has_header else None, len(cells), rules)
    columns = zip(names, cells, kinds_of(names, rules), strict=True)
    frame = pd.DataFrame({x: converted(c, k, x, rules) for x, c, k in columns if k != "skip"})
    if rules.package == "base" and rules.sep and '"' in rules.quote and '"' in text:
        _warn_of_lone_quotes(frame, text, rules.sep)
    return frame if labels is None else frame.set_axis(labels)


def _warn_of_lone_quotes(frame: pd.DataFrame, text: str, sep: str) -> None:
    """read.table opens a quotation even in the middle of a field, as in 5" disk."""
    cells = (x for name in frame.select_dtypes(exclude="number") for x in frame[name].unique())
    odd = (x for x in cells if isinstance(x, str) and x.count('"') % 2 and x[0] != '"')
    for cell in islice(odd, 20):
        if f"{sep}{cell}" in text or f"\n{cell}" in text:
            warn(f"R loses the rows from {cell[:60]!r} to the next quote. Here they are kept.")
            return


def _trimmed(name: str, start: str, rules: Rules) -> str:
    """Only readr trims a name that stands in quotes."""
    if rules.package == "readr":
        return name.strip(" \t") if rules.trim else name
    return name if f'"{name}"' in start else name.strip(" \t")


def _after_lines(text: str, count: int) -> str:
    lines = text.split("\n", count)
    return lines[count] if count < len(lines) else ""


def _rows(text: str, rules: Rules) -> Iterator[list[str]]:
    """The fields of each line that is not empty."""
    lines = (found[0] for found in re.finditer(r".+\n?|\n", text))
    if rules.sep:
        rows = csv.reader(lines, delimiter=rules.sep, **_quoting(rules))
        return (row for row in rows if row and (row[1:] or row[0].strip()))
    field = "|".join(
        [*(f"{mark}((?:[^{mark}]|{mark}{mark})*+){mark}" for mark in rules.quote), r"(\S+)"]
    )
    found = ([x[x.lastindex or 0] for x in re.finditer(field, line)] for line in lines)
    return filter(None, found)


def _quoting(rules: Rules) -> dict:
    if not rules.quote:
        return {"quoting": csv.QUOTE_NONE}
    return {"quotechar": rules.quote[0], "skipinitialspace": rules.trim and rules.sep != " "}


def _separator(text: str) -> str:
    """The sign that splits the most of the first lines alike."""

    def score(sep: str) -> tuple[int, int]:
        widths = Counter(map(len, islice(_rows(text, Rules("", sep=sep)), 100)))
        return max(((n, width) for width, n in widths.items() if width > 1), default=(0, 0))

    best = max([",", "\t", ";", "|"], key=score)
    return best if score(best)[0] or not score("")[0] else ""


def _n_titles(text: str, rules: Rules) -> int:
    """fread starts at the longest run of lines with equally many fields."""
    widths = [len(next(_rows(line, rules), ())) for line in text[:1_000_000].split("\n")[:100]]
    usual = Counter(filter(None, widths)).most_common(1)
    if not usual or text[:1_000_000].partition("\n")[0].count('"') % 2:
        return 0
    return len(list(takewhile(lambda n: n < max(usual[0][0] - 1, min(usual[0][0], 2)), widths)))


def _table_in(text: str, rules: Rules) -> str:
    """fread stops before a line that is empty or has another number of fields."""
    if not rules.sep:
        return text
    lines = text.rstrip("\n").split("\n")
    if len({line.count(rules.sep) for line in lines}) == 1 and not (rules.quote and '"' in text):
        return text
    rows = csv.reader((f"{x}\n" for x in lines), delimiter=rules.sep, **_quoting(rules))
    width = max((len(row) for row in islice(rows, 2)), default=0)
    end = rows.line_num
    for row in islice(rows, rules.n_rows):
        if len(row) != width and width > 1:
            warn(f"As fread does in R, reading stops before the line {lines[end][:60]!r}.")
            return "\n".join(lines[:end])
        end = rows.line_num
    return text


def _has_header(head: list[list[str]], is_short: bool, rules: Rules) -> bool:
    """For fread, a word stands over a column of something else, or there are only words."""
    if rules.header is not None:
        return rules.header
    if rules.package == "base" or is_short:
        return is_short

    def are_words(cells: Iterable[str]) -> bool:
        return guessed([x for x in cells if x not in rules.na], rules) in ("text", "factor")

    columns = list(zip_longest(*head, fillvalue=""))
    is_named = any(are_words(cells[:1]) and not are_words(cells[1:]) for cells in columns)
    return is_named or all(are_words(cells[:1]) for cells in columns)


def _cells(text: str, width: int, has_header: bool, rules: Rules) -> list[np.ndarray]:
    """The text of each column. pandas splits it quickly, unless a line has too many fields."""
    last = None if rules.n_rows is None else rules.n_rows + has_header
    if rules.sep:
        try:
            table = pd.read_csv(
                io.StringIO(text),
                sep=rules.sep,
                header=None,
                names=range(width),
                nrows=last,
                dtype=object,
                na_filter=False,
                **_quoting(rules),
            )
            return [table[k].to_numpy()[has_header:] for k in range(width)]
        except pd.errors.ParserError:
            pass
    rows = list(islice(_rows(text, rules), has_header, last))
    for place, row in enumerate(rows):
        if len(row) > width and rules.package != "readr" and any(row[width:]):
            raise DataError(f"Row {place + 1} has {len(row)} fields, and the table {width}.")
        if len(row) > width:  # readr leaves the rest in the last column
            rest = row[width - 1 :] if rules.package == "readr" and rules.sep else [row[width - 1]]
            row[width - 1 :] = [str(rules.sep).join(rest)]
        row += [""] * (width - len(row))
    return list(np.array(rows, dtype=object).reshape(len(rows), width).T)


def text_of(
    frame: pd.DataFrame,
    sep: str = ",",
    dec: str = ".",
    na: str = "NA",
    header: bool = True,
    row_names: str | None = None,
) -> str:
    """What R writes. The header of the row names is "empty" or "absent"."""
    columns = [_spelt(from_column(frame[name]), dec).fillna(na) for name in frame]
    names = [_quoted(str(name)) for name in frame]
    if row_names is not None:
        labels = range(1, len(frame) + 1) if frame.index.dtype.kind in "iu" else frame.index
        columns.insert(0, pd.Series([_quoted(str(label)) for label in labels]))
        names = ['""', *names] if row_names == "empty" else names
    rows = [*([names] if header else []), *zip(*(x.tolist() for x in columns), strict=True)]
    return "".join(f"{sep.join(row)}\n" for row in rows)


def _spelt(column: pd.Series, dec: str) -> pd.Series:
    texts = as_text(column).astype(object)
    if kind(column) in ("text", "factor"):
        return texts.map(_quoted, na_action="ignore").astype(object)
    return texts if dec == "." else texts.str.replace(".", dec)


def _quoted(text: str) -> str:
    return text if text == "NA" else '"' + text.replace('"', '""') + '"'
