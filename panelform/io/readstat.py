"""SPSS's .sav, .zsav and .por files and SAS's .sas7bdat and .xpt files, through pyreadstat."""

from __future__ import annotations

import re
from typing import Any

import pandas as pd

from panelform.io.labels import labelled, trimmed_text, whole_where_possible
from panelform.io.memory import check_room
from panelform.io.request import Request
from panelform.io.streams import open_binary

# By a file's first bytes. pandas has a SAS reader too, but it mixes up some files' columns.
READERS = {b"$FL2": "read_sav", b"$FL3": "read_sav", b"HEADER RECORD*******LIB": "read_xport"}
READERS[bytes(12) + b"\xc2\xea\x81\x60"] = "read_sas7bdat"
_FIRST_TO_READ_STREAMS = [1, 3, 3]


def column_names(request: Request) -> list[str]:
    return list(_load(request, metadataonly=True)[1].column_names)


def read(request: Request) -> pd.DataFrame:
    """The codes that SPSS was told are missing arrive as missing."""
    about = _load(request, metadataonly=True)[1]
    names, wanted = about.column_names, request.wanted(about.column_names)
    check_room(request, about.number_rows or 0, len(wanted))
    frame, about = _load(request, usecols=wanted or names[:1], dates_as_pandas_datetime=True)
    if frame.empty:
        raise request.error("the file has column names but no rows of data.")
    labels = about.variable_value_labels if request.labels else {}
    columns = {name: _column(frame[name], labels.get(name, {})) for name in wanted}
    return pd.DataFrame(columns, index=frame.index)


def stored(request: Request) -> tuple[pd.DataFrame, dict[str, dict[Any, str]]]:
    """The columns with only dates converted, and each one's value labels."""
    about = _load(request, metadataonly=True)[1]
    check_room(request, about.number_rows or 0, len(about.column_names))
    frame, about = _load(request, dates_as_pandas_datetime=True)
    return frame, about.variable_value_labels


def _load(request: Request, **options: Any) -> tuple[pd.DataFrame, Any]:
    library = request.library("pyreadstat")
    if [int(part) for part in re.findall(r"\d+", library.__version__)] < _FIRST_TO_READ_STREAMS:
        raise request.error("reading this file needs a newer package: pip install -U pyreadstat")
    with open_binary(request) as stream:
        start = stream.read(32)
    reader = next((name for mark, name in READERS.items() if start.startswith(mark)), "read_por")
    if request.encoding and reader != "read_por":
        options["encoding"] = request.encoding
    with open_binary(request) as stream:
        return getattr(library, reader)(stream, **options)


def _column(values: pd.Series, labels: dict[Any, str]) -> Any:
    if values.dtype.kind == "f":
        return labelled(whole_where_possible(values), labels)
    return trimmed_text(values) if pd.api.types.infer_dtype(values) == "string" else values
