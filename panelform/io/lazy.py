"""A large folder as a Dask frame, each of whose partitions is one file as `read` would give it."""

from __future__ import annotations

import importlib.util
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from panelform.io import arrow, delimited, folders
from panelform.io.request import Request, as_strings

LARGE_BYTES = 2**27  # on disk


def large_folder(path: str, **options: Any) -> Any:
    """None for anything else, or without Dask. `options` are the command line's for `read`."""
    folder = Path(path).expanduser().absolute()
    if not folder.is_dir() or options.get("wide") or importlib.util.find_spec("dask") is None:
        return None
    kind, files = folders.data_files(folder)
    if sum(file.stat().st_size for file in files) < LARGE_BYTES:
        return None
    import dask.dataframe

    text = {*as_strings(options.pop("text", ())), *folders.text_keys(files, folder)}
    request = Request(folder, text=text, **options)
    names = (arrow if kind == "parquet" else folders).column_names(request)
    meta = pd.DataFrame(columns=names, dtype=float)  # a fit finds the types in its first pass
    return dask.dataframe.from_map(
        _read_file, files, args=[request, kind], meta=meta, enforce_metadata=False
    )


def _read_file(
    file: Path, request: Request, kind: str, columns: Sequence[str] | None = None
) -> pd.DataFrame:
    reader = arrow if kind == "parquet" else delimited
    return folders.read_file(replace(request, columns=columns), file, reader)
