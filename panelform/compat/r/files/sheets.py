"""Sheets as readxl, openxlsx and xlsx read them."""

import datetime
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from panelform.compat.r.expressions.vectors import as_factor, as_text, to_column
from panelform.compat.r.files.columns import as_double, kinds_of
from panelform.compat.r.files.names import column_names
from panelform.compat.r.files.rules import Rules
from panelform.errors import DataError, warn
from panelform.limits import check_memory

Rows = list[list[Any]]
_DAY_ZERO = datetime.datetime(1899, 12, 30)
_RANGE = re.compile(r"([A-Z]{0,3})(\d{0,7})(?::([A-Z]{0,3})(\d{0,7}))?")
_KINDS = ("logical", "date", "double", "text")  # a column takes the last that any cell has


def read(rows: Rows, rules: Rules) -> pd.DataFrame:
    rows = _region(rows, rules)
    header = [_text(cell, rules) or "" for cell in rows[0]] if rows and rules.header else None
    body = rows[bool(rules.header) :][: rules.n_rows]
    width = len(rows[0]) if rows else 0
    kinds = kinds_of([""] * width, rules)
    places = [k for k in range(width) if kinds[k] != "skip"]
    if rules.names and len(rules.names) not in (width, len(places)):
        raise DataError(f"There are {len(rules.names)} names for {width} columns.")
    given = rules.names or header
    given = [given[k] for k in places] if given and len(given) == width else given
    names = column_names(given, len(places), replace(rules, names=None))
    columns = zip(names, places, strict=True)
    return pd.DataFrame({x: _column([r[k] for r in body], kinds[k], x, rules) for x, k in columns})


def _region(rows: Rows, rules: Rules) -> Rows:
    """The cells of the range; where it sets no bound, as far as there are any."""
    found = _RANGE.fullmatch((rules.range or ":").replace("$", "").upper())
    if not found:
        raise DataError(f"range= must be like A2:D10, A:D or 2:10; received {rules.range!r}.")
    left, top, right, bottom = found.groups() if found[3] is not None else found.groups()[:2] * 2
    first = int(top) - 1 if top else 0 if rules.range else rules.skip or 0
    rows = rows[first : int(bottom) if bottom else None]
    start, end = (_place(left) - 1 if left else 0), (_place(right) if right else None)
    rows = [row[start:end] for row in rows]
    filled = [k for k, row in enumerate(rows) if any(cell != "" for cell in row)]
    if rules.package == "openxlsx":
        rows = [rows[k] for k in filled]
    elif bottom:
        rows += [[] for _ in range(min(int(bottom), 2**20) - first - len(rows))]
    else:
        rows = rows[0 if top else filled[0] : filled[-1] + 1] if filled else []
    used = sorted({k for row in rows for k, cell in enumerate(row) if cell != ""}) or [0]
    last = end - start if end else used[-1] + 1
    places = used if rules.package == "openxlsx" else range(0 if left else used[0], last)
    check_memory(len(rows) * len(places), "The range", "Name a smaller one.")
    return [[row[k] if k < len(row) else "" for k in places] for row in rows]


def _place(letters: str) -> int:
    return sum((ord(letter) - 64) * 26**k for k, letter in enumerate(reversed(letters)))


def _kind(cell: Any, rules: Rules) -> str:
    if isinstance(cell, bool):
        return "logical"
    if isinstance(cell, int | float):
        return "double"
    return "text" if isinstance(cell, str) else "date" if rules.dates else "double"


def _number(cell: Any) -> float:
    """A date is its days since Excel's day zero."""
    if isinstance(cell, str):
        return as_double(cell.strip())
    if isinstance(cell, datetime.time):
        cell = datetime.datetime.combine(_DAY_ZERO, cell)
    if isinstance(cell, datetime.date):
        cell = pd.Timestamp(cell).to_pydatetime() - _DAY_ZERO
    return (
        cell / datetime.timedelta(days=1) if isinstance(cell, datetime.timedelta) else float(cell)
    )


def _text(cell: Any, rules: Rules) -> str | None:
    if isinstance(cell, str):
        return cell.strip(" \t") if rules.trim else cell
    if isinstance(cell, bool):
        return str(cell).upper()
    number = _number(cell)
    return str(int(number)) if number.is_integer() and abs(number) < 1e15 else repr(number)


def _column(cells: Sequence[Any], kind: str, name: str, rules: Rules) -> pd.Series:
    cells = [None if x == "" or _text(x, rules) in rules.na else x for x in cells]
    if kind == "guess":
        sample = cells[: rules.guess_max if rules.package == "readxl" else None]
        kinds = {_kind(cell, rules) for cell in sample if cell is not None}
        kind = max(kinds, key=_KINDS.index, default="logical")
    if kind == "text":
        column = pd.Series([None if x is None else _text(x, rules) for x in cells])
        return as_factor(column) if rules.factors else column
    numbers = pd.Series([np.nan if cell is None else _number(cell) for cell in cells], dtype=float)
    pairs = zip(cells, numbers, strict=True)
    if lost := [cell for cell, number in pairs if cell is not None and np.isnan(number)]:
        warn(f"The column {name} is read as {kind}, so {lost[0]!r} is missing here as it is in R.")
    if kind == "date":
        return (_DAY_ZERO + pd.to_timedelta(numbers, unit="D")).dt.round("ms")
    is_logical = kind == "logical"
    return to_column(
        (numbers != 0).astype("boolean").where(numbers.notna()) if is_logical else numbers
    )


def rows_of(frame: pd.DataFrame) -> Rows:
    """The cells that R writes."""
    cells = frame.astype(object)
    for name in frame.select_dtypes("category"):
        cells[name] = as_text(frame[name])
    return [list(frame.columns), *cells.where(frame.notna(), "").to_numpy().tolist()]
