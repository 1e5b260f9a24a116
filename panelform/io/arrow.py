"""Parquet and Feather files, and polars and Arrow frames."""

from __future__ import annotations

import importlib.util
from collections.abc import Collection
from typing import Any

import pandas as pd

from panelform.io.folders import data_files, keys_in_path, text_keys
from panelform.io.memory import check_room
from panelform.io.request import Request
from panelform.io.streams import open_binary

_NULLABLE = {"bool": pd.BooleanDtype(), "int64": pd.Int64Dtype(), "uint64": pd.UInt64Dtype()}


def column_names(request: Request) -> list[str]:
    schema = _dataset(request).schema
    return [name for name in schema.names if name not in _index_columns(schema)]


def read(request: Request) -> pd.DataFrame:
    dataset = _dataset(request)
    columns = _selection(dataset.schema, request.columns)
    check_room(request, dataset.count_rows(), len(columns))
    return _to_pandas(dataset.to_table(columns=columns))


def foreign_columns(data: Any) -> list[str] | None:
    """The columns of a polars frame or an Arrow table, which can be converted one at a time."""
    library, kind = type(data).__module__.partition(".")[0], type(data).__name__
    if library == "polars" and kind in ("DataFrame", "LazyFrame"):
        return list(data.collect_schema())
    if library == "pyarrow" and kind in ("Table", "RecordBatch"):
        return [name for name in data.schema.names if name not in _index_columns(data.schema)]
    return None


def from_foreign_frame(data: Any, columns: Collection[str] | None) -> pd.DataFrame | None:
    """A polars or Arrow frame in pandas, or None if `data` is neither."""
    library, kind = type(data).__module__.partition(".")[0], type(data).__name__
    if library == "polars" and kind in ("DataFrame", "LazyFrame"):
        names = [name for name in data.collect_schema() if columns is None or name in columns]
        data = data.select(names) if columns is not None and names else data
        data = data.collect() if kind == "LazyFrame" else data
        data = data.with_columns(_narrowed(c) for c in data if str(c.dtype).endswith("Int128"))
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


def _narrowed(column: Any) -> Any:
    """Neither Arrow nor numpy has integers of 128 bits. Ids that need them become text."""
    narrow = column.cast(int, strict=False)
    return narrow if narrow.null_count() == column.null_count() else column.cast(str)


def _from_polars(column: Any) -> Any:
    if hasattr(column.dtype, "categories") and type(column.dtype).__name__ == "Enum":
        return pd.Categorical(column.to_list(), column.dtype.categories.to_list())
    return (column.cast(float) if column.dtype.is_decimal() else column).to_numpy()


def _dataset(request: Request) -> Any:
    """The file as an Arrow data set, which reads only the columns that are asked of it."""
    pyarrow, datasets = request.library("pyarrow"), request.library("pyarrow.dataset")
    path = request.path.absolute()
    if path.is_dir():
        return _folder_dataset(request)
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


def _folder_dataset(request: Request) -> Any:
    """Every file's columns, in types that hold them all, and the keys of `year=2020/` folders."""
    pyarrow, datasets = request.library("pyarrow"), request.library("pyarrow.dataset")
    folder = request.path.absolute()
    files = data_files(folder)[1]
    schema = None
    for file in files:
        try:
            own = request.library("pyarrow.parquet").read_schema(file)
            schema = pyarrow.unify_schemas([schema or own, own], promote_options="permissive")
        except (pyarrow.ArrowException, OSError) as error:
            problem = f"{file.relative_to(folder)} cannot be read with the other files ({error})."
            raise request.error(problem) from None
    assert schema is not None
    as_text = text_keys(files, folder)
    keys = [
        pyarrow.field(name, "string" if name in as_text else "int64")
        for name in keys_in_path(files[0], folder)
        if name not in schema.names  # polars leaves them in the files too
    ]
    return datasets.dataset(
        [str(file) for file in files],
        schema=pyarrow.schema([*schema, *keys], schema.metadata),
        format="parquet",
        partitioning=datasets.partitioning(pyarrow.schema(keys), flavor="hive"),
        partition_base_dir=str(folder),
    )


def _index_columns(schema: Any) -> list[str]:
    """The columns in which pandas stored its row labels."""
    stored = (schema.pandas_metadata or {}).get("index_columns", [])
    return [name for name in stored if isinstance(name, str)]


def _selection(schema: Any, columns: Collection[str] | None) -> list[str]:
    index = _index_columns(schema)
    return [name for name in schema.names if columns is None or name in columns or name in index]


def _for_decimals(column: Any) -> Any:
    """Floats, unless these are long ids, which databases export as decimals without a fraction."""
    import pyarrow
    from pyarrow import compute

    largest = 0 if column.type.scale else compute.max(compute.abs(column)).as_py() or 0
    if largest < 2**53:
        return pyarrow.float64()
    return pyarrow.int64() if largest < 2**63 else pyarrow.string()


def _to_pandas(table: Any) -> pd.DataFrame:
    import pyarrow

    for place, field in enumerate(table.schema):
        kind = field.type
        if pyarrow.types.is_decimal(kind):
            wanted = _for_decimals(table[place])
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
        if column.null_count and field.name in frame and str(field.type) in _NULLABLE:
            # As floats long ids would merge, and as objects truth values would be labels.
            frame[field.name] = column.to_pandas(types_mapper=lambda t: _NULLABLE[str(t)]).array
    return frame
