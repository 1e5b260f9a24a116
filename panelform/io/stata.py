"""Stata's .dta files, with their value labels and dates."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import takewhile
from typing import Any

import numpy as np
import pandas as pd

from panelform.io.labels import labelled, trimmed_text
from panelform.io.memory import check_room
from panelform.io.request import Request
from panelform.io.stata_header import Header, read_header
from panelform.io.streams import open_binary

Labels = dict[int, str]
_CHUNK_ROWS = 100_000  # Stata stores whole rows, so unused columns are dropped a chunk at a time
_STATA_EPOCH = np.datetime64("1960-01-01")


def column_names(request: Request) -> list[str]:
    with _reader(request) as reader:
        return list(reader.variable_labels())


def read(request: Request) -> pd.DataFrame:
    frame, names, header, labels = _contents(request)
    formats = dict(zip(names, header.formats, strict=True))
    columns = {
        name: _column(frame[name], formats[name], labels[name]) for name in request.wanted(names)
    }
    frame = pd.DataFrame(columns, index=frame.index, copy=False)
    if header.xtset and set(header.xtset) <= set(names):
        frame.attrs = {"panel_index": header.xtset, "panel_index_origin": "the file's xtset record"}
    return frame


def stored(request: Request, labels_only_integers: bool) -> tuple[pd.DataFrame, dict[str, Labels]]:
    """The columns with only days and times converted, and each one's value labels."""
    frame, names, header, labels = _contents(request)
    for name, display, is_float in zip(names, header.formats, header.are_floats, strict=True):
        if frame[name].dtype.kind in "if" and _unit(display):
            frame[name] = _after_1960(frame[name], _unit(display))
        if is_float and labels_only_integers:
            del labels[name]
    return frame, labels


def _contents(request: Request) -> tuple[pd.DataFrame, list[str], Header, dict[str, Labels]]:
    """The values of the columns wanted, and the names, the header and the labels of all."""
    names = column_names(request)
    wanted = request.wanted(names)
    n_rows = request.path.stat().st_size / len(names) / 8  # as if each cell took eight bytes
    check_room(request, n_rows, len(wanted))
    with _reader(request, wanted or names[:1]) as reader:
        chunks = list(takewhile(len, reader))
    if not chunks:
        raise request.error("the file has column names but no rows of data.")
    with _reader(request) as reader:
        sets = reader.value_labels() if request.labels else {}
    with open_binary(request) as stream:
        header = read_header(stream, len(names))
    labels = {name: sets.get(x, {}) for name, x in zip(names, header.label_sets, strict=True)}
    return pd.concat(chunks, ignore_index=True), names, header, labels


@contextmanager
def _reader(request: Request, columns: list[str] | None = None) -> Iterator[Any]:
    with open_binary(request) as stream, warnings.catch_warnings():
        warnings.simplefilter("ignore", UnicodeWarning)  # pandas falls back to Latin-1
        raw = {"convert_dates": False, "convert_categoricals": False}
        with pd.read_stata(stream, columns=columns, chunksize=_CHUNK_ROWS, **raw) as reader:
            yield reader


def _column(values: pd.Series, display: str, labels: Labels) -> Any:
    if values.dtype.kind not in "if":
        return trimmed_text(values)
    values = values.astype(np.int64 if values.dtype.kind == "i" else float)
    kind = display.replace("-", "")[:3]
    if kind in ("%tq", "%tm"):
        months = values * (3 if kind == "%tq" else 1)
        return _after_1960(months, "M").to_period(kind[2].upper())
    if unit := _unit(display):
        return _after_1960(values, unit)
    # Years stay years, and weeks and half-years stay Stata's counts, which step by one.
    return labelled(values, labels)


def _unit(display: str) -> str:
    """What a column of days or of times counts; nothing for any other."""
    kind = display.replace("-", "")[:3]
    return "ms" if kind in ("%tc", "%tC") else "D" if kind == "%td" or kind[:2] == "%d" else ""


def _after_1960(counts: pd.Series, unit: str) -> pd.DatetimeIndex:
    steps = np.floor(counts.fillna(0).to_numpy()).astype(np.int64).astype(f"timedelta64[{unit}]")
    dates = (_STATA_EPOCH.astype(f"datetime64[{unit}]") + steps).astype("datetime64[us]")
    return pd.DatetimeIndex(dates).where(counts.notna().to_numpy())
