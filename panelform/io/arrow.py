"""Parquet and Feather files, and polars and Arrow frames."""

from __future__ import annotations

import importlib.util
from collections.abc import Collection
from typing import Any

import pandas as pd

from panelform.io.request import Request
from panelform.io.streams import open_binary


def column_names(request: Request) -> list[str]:
    schema = _dataset(request).schema
    return [name for name in schema.names if name not in _index_columns(schema)]


def read(request: Request) -> pd.DataFrame:
    dataset = _dataset(request)
    return _to_pandas(dataset.to_table(columns=_selection(dataset.schema, request.columns)))


def from_foreign_frame(data: Any, columns: Collection[str] | None) -> pd.DataFrame | None:
    """A polars or Arrow frame in pandas, or None if `data` is neither."""
    library, kind = type(data).__module__.partition(".")[0], type(data).__name__
    if library == "polars" and kind in ("DataFrame", "LazyFrame"):
        names = [name for name in data.collect_schema() if columns is None or name in columns]
        data = data.select(names) if columns is not None and names else data
        data = data.collect() if kind == "LazyFrame" else data
        if importlib.util.find_spec("pyarrow") is None:
            return pd.DataFrame({column.name: _from_polars(column) for column in data})
        return _to_pandas(data.to_arrow())
    if "Series" in kind or "Array" in kind or not hasattr(data, "__arrow_c_stream__"):
        return None
    if importlib.util.find_spec("pyarrow") is None:
        return None
    import pyarrow

    table = data if isinstance(data, pyarrow.Table) else pyarrow.table(data)
    return _to_pandas(table.select(_selection(table.schema, columns)))


def _from_polars(column: Any) -> Any:
    if hasattr(column.dtype, "categories") and type(column.dtype).__name__ == "Enum":
        return pd.Categorical(column.to_list(), column.dtype.categories.to_list())
    return (column.cast(float) if column.dtype.is_decimal() else column).to_numpy()


def _dataset(request: Request) -> Any:
    """The file as an Arrow data set, which reads only the columns that are asked of it."""
    pyarrow, datasets = request.library("pyarrow"), request.library("pyarrow.dataset")
    path = request.path.absolute()
    if path.is_dir():
        return datasets.dataset(path, format="parquet", partitioning="hive")
    with path.open("rb") as file:
        start = file.read(4)
    if start in (b"PAR1", b"ARRO"):
        return datasets.dataset(path, format="parquet" if start == b"PAR1" else "feather")
    with open_binary(request) as stream:  # compressed, or one of Arrow's rarer formats
        content = stream.read()
    source = pyarrow.BufferReader(content)
    if content.startswith(b"\xff"):
        return datasets.dataset(request.library("pyarrow.ipc").open_stream(source).read_all())
    module = "pyarrow.parquet" if content.startswith(b"PAR1") else "pyarrow.feather"
    return datasets.dataset(request.library(module).read_table(source))


def _index_columns(schema: Any) -> list[str]:
    """The columns in which pandas stored its row labels."""
    stored = (schema.pandas_metadata or {}).get("index_columns", [])
    return [name for name in stored if isinstance(name, str)]


def _selection(schema: Any, columns: Collection[str] | None) -> list[str]:
    index = _index_columns(schema)
    return [name for name in schema.names if columns is None or name in columns or name in index]


def _to_pandas(table: Any) -> pd.DataFrame:
    import pyarrow

    for place, field in enumerate(table.schema):
        kind = field.type
        if pyarrow.types.is_decimal(kind):
            wanted = pyarrow.float64()
        elif pyarrow.types.is_dictionary(kind):  # polars numbers its categories without a sign
            wanted = pyarrow.dictionary(pyarrow.int32(), kind.value_type, kind.ordered)
        else:
            continue
        table = table.set_column(place, field.with_type(wanted), table[place].cast(wanted))
    frame = table.to_pandas(date_as_object=False, split_blocks=True)
    for field, column in zip(table.schema, table.columns, strict=True):
        is_polars = any(key.startswith(b"_PL_CATEGORICAL") for key in field.metadata or ())
        if is_polars and pyarrow.types.is_dictionary(field.type):
            # polars lists these as it meets them, so the base level would follow the row order.
            labels = frame[field.name].cat
            frame[field.name] = labels.reorder_categories(sorted(labels.categories))
        if column.null_count and field.name in frame and str(field.type) in ("int64", "bool"):
            # As floats long ids would merge, and as objects truth values would be labels.
            nullable = pd.BooleanDtype() if str(field.type) == "bool" else pd.Int64Dtype()
            frame[field.name] = nullable.__from_arrow__(column)
    return frame
