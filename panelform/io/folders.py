"""A folder of Parquet or CSV files, each with some of one table's rows."""

from __future__ import annotations

import re
from dataclasses import replace
from pathlib import Path
from types import ModuleType
from urllib.parse import unquote

import numpy as np
import pandas as pd

from panelform.errors import DataError, listing
from panelform.io import delimited
from panelform.io.cells import convert
from panelform.io.memory import check_room
from panelform.io.request import Request

_SUFFIXES = {".parquet": "parquet", ".parq": "parquet", ".pq": "parquet"}
_SUFFIXES |= {".csv": "csv", ".tsv": "csv"}
_ASIDE = {".txt", ".md", ".json", ".pdf", ".crc", ".log"}  # notes that travel with the data


def data_files(folder: Path) -> tuple[str, list[Path]]:
    """Whether the folder holds "parquet" or "csv" files, and those files."""
    by_kind: dict[str, list[Path]] = {}
    for file in sorted(folder.rglob("*")):
        is_hidden = any(part[0] in "._" for part in file.relative_to(folder).parts)
        if not is_hidden and file.is_file() and (kind := _kind(file)):
            by_kind.setdefault(kind, []).append(file)
    if set(by_kind) not in ({"parquet"}, {"csv"}):
        inside = listing(sorted(file.name for file in folder.iterdir())) or "nothing"
        raise DataError(
            f"{folder} is a folder, which must hold only Parquet files or only CSV files. It "
            f"holds {inside}."
        )
    return by_kind.popitem()


def _kind(file: Path) -> str | None:
    suffixes = [suffix.lower() for suffix in file.suffixes]
    if not suffixes:  # Hive and Athena give their files none
        with file.open("rb") as stream:
            return "parquet" if stream.read(4) == b"PAR1" else None
    if suffixes[-1] in _ASIDE:
        return None
    return next((_SUFFIXES[suffix] for suffix in suffixes[::-1] if suffix in _SUFFIXES), "other")


def keys_in_path(file: Path, folder: Path) -> dict[str, str]:
    """The columns that subfolders such as `year=2020/` stand for."""
    pairs = (part.partition("=") for part in file.relative_to(folder).parent.parts)
    keys = {unquote(name): unquote(value) for name, equals, value in pairs if equals}
    return {name: value.replace("__HIVE_DEFAULT_PARTITION__", "") for name, value in keys.items()}


# The reader of a folder of CSV files


def column_names(request: Request) -> list[str]:
    first = data_files(request.path)[1][0]
    own = delimited.column_names(replace(request, path=first))
    return list(dict.fromkeys([*own, *keys_in_path(first, request.path)]))


def read(request: Request) -> pd.DataFrame:
    files = data_files(request.path)[1]
    n_rows = sum(delimited.estimated_rows(replace(request, path=file)) for file in files)
    check_room(request, n_rows, len(request.wanted(column_names(request))))
    parts = [read_file(request, file) for file in files]
    for file, part in zip(files, parts, strict=True):
        if differing := set(part.columns) ^ set(parts[0].columns):
            raise request.error(
                f"{files[0].name} and {file.name} differ in their columns: only one of them has "
                f"{listing(sorted(differing))}."
            )
    # The code 06 makes its column text, and then 48 in another file is text too.
    if mixed := [name for name in parts[0] if len({_type(p[name]) for p in parts} - {""}) > 1]:
        request = replace(request, text={*request.text, *mixed})
        parts = [read_file(request, file) for file in files]
    for name in parts[0]:
        typed = next((part[name] for part in parts if _type(part[name])), None)
        for part in parts:
            if typed is not None and not _type(part[name]):
                part[name] = typed.array.take(np.full(len(part), -1), allow_fill=True)
    return pd.concat(parts, ignore_index=True)


def read_file(request: Request, file: Path, reader: ModuleType = delimited) -> pd.DataFrame:
    """One of the folder's files, with the columns that its path stands for."""
    keys = keys_in_path(file, request.path)
    frame = reader.read(replace(request, path=file, text=set(request.text) - set(keys)))
    for name in request.wanted(name for name in keys if name not in frame):
        value = convert(name, np.array([keys[name]], dtype=object), np.ones(1, int), ".", request)
        frame[name] = value.take(np.zeros(len(frame), dtype=int))
    return frame


def text_keys(files: list[Path], folder: Path) -> set[str]:
    """The keys whose values are not all whole numbers, or are codes such as 06."""
    pairs = {pair for file in files for pair in keys_in_path(file, folder).items()}
    return {name for name, value in pairs if not re.fullmatch(r"(0|-?[1-9]\d{0,17})?", value)}


def _type(column: pd.Series) -> str:
    if column.isna().all():
        return ""
    return "number" if column.dtype.kind in "biuf" else str(column.dtype)
