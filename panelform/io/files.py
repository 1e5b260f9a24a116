"""Tell what kind of file or frame the data is, and hand it to its reader."""

from __future__ import annotations

import inspect
import os
import warnings
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any

import pandas as pd

from panelform.errors import DataError, PanelformError, PanelformWarning, did_you_mean
from panelform.io import arrow, delimited, excel, folders, readstat, rfiles, stata
from panelform.io.memory import TOO_LARGE
from panelform.io.request import Request, as_strings
from panelform.io.streams import open_binary
from panelform.io.wide import to_long

# Each reader is a module with read(request) and column_names(request).
_BY_FIRST_BYTES = {
    (b"PAR1", b"ARROW1", b"FEA1", b"\xff\xff\xff\xff"): arrow,
    (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"): excel,
    (b"<stata_dta>", *(bytes([v, o, 1]) for v in range(102, 116) for o in (1, 2))): stata,
    (b"RDX2\n", b"RDX3\n", b"RDA2\n", b"RDA3\n", b"X\n\0\0", b"A\n2\n", b"A\n3\n"): rfiles,
    (b"RDA2\r\n", b"RDA3\r\n", b"A\r\n2\r\n", b"A\r\n3\r\n"): rfiles,
    tuple(readstat.READERS): readstat,
}
_NOT_READ = {".pkl", ".pickle", ".json", ".jsonl", ".h5", ".pdf"}
_NEVER_TEXT = {".dta", ".rds", ".rda", ".rdata", ".parquet", ".feather", ".arrow", ".xlsx", ".ods"}
_NEVER_TEXT |= {".sav", ".zsav", ".sas7bdat", ".xpt"}
_KINDS = "CSV and other delimited text, Excel, Stata, SAS, SPSS, RDS, RData, Parquet and Feather"


def read(
    path: str | os.PathLike[str] | pd.DataFrame,
    *,
    columns: Collection[str] | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    header: int | None = None,
    names: Sequence[str] | None = None,
    na_values: Collection[Any] = (),
    text: Collection[str] = (),
    dayfirst: bool | None = None,
    labels: bool = True,
    wide: bool | str = False,
    **unknown: Any,
) -> pd.DataFrame:
    """Read a CSV, Excel, Stata, SAS, SPSS, R, Parquet or Feather file, compressed or not.

    The layout, the encoding and the way that numbers and dates are written are found from the
    file. Where it can be read in two ways, the message names the option that settles it.

    Parameters
    ----------
    path : str, path or DataFrame
        A local file, or a folder of Parquet or CSV files. With `wide`, also a frame.
    columns : list of str, optional
        Read only these. Names that the file lacks are ignored.
    sheet : str or int, optional
        The sheet of a workbook or the data frame of an RData file, by name or position.
    encoding : str, optional
        The encoding of a text file, such as "cp1251".
    sep : str, optional
        The separator of a text file.
    decimal : {".", ","}, optional
        The decimal mark. The other one may then group thousands.
    header : int, optional
        The row that holds the column names, counted from 1.
    names : list of str, optional
        The column names, for a file that has none.
    na_values : list or dict, optional
        More spellings of a missing value, such as ``["refused", -99]`` or ``{"age": [-99]}``.
    text : list of str, optional
        Columns to keep as text, whatever they look like.
    dayfirst : bool, optional
        Whether 01/02/2024 is the first of February.
    labels : bool, default True
        False keeps the codes of Stata's and SPSS's labelled columns.
    wide : bool or str, default False
        Turn a table with a column for each period (1990, 1990Q1, gdp1990, income_1) into one with
        a row for each unit and period. Text names the values of columns that are named by their
        period alone, in place of "value".
    **unknown
        Refused, with the nearest option's name.

    Returns
    -------
    pandas.DataFrame
        The table, with numbers, dates and truth values converted.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import panelform as pf
    >>> path = pathlib.Path(tempfile.mkdtemp()) / "sales.csv"
    >>> _ = path.write_text("shop;quarter;sales\\n007;2020Q1;1.234,5\\n007;2020Q2;-99\\n")
    >>> pf.read(path, na_values=[-99])
      shop quarter   sales
    0  007  2020Q1  1234.5
    1  007  2020Q2     NaN

    >>> _ = path.write_text("country,1990,1991\\nPeru,1.5,2.5\\nChad,3.5,4.5\\n")
    >>> pf.read(path, wide="gdp")
      country  year  gdp
    0    Peru  1990  1.5
    1    Peru  1991  2.5
    2    Chad  1990  3.5
    3    Chad  1991  4.5
    """
    for option in unknown:
        known = list(inspect.signature(read).parameters)[1:-1]
        hint = f"{did_you_mean(option, known)} The options are {', '.join(known)}."
        raise DataError(f"read() has no option {option}=.{hint}")
    if not isinstance(wide, bool | str):
        raise DataError(f"wide= must be True, False or a name for the values; received {wide!r}.")
    if wide:
        if isinstance(path, str | os.PathLike):
            layout: dict[str, Any] = {"sheet": sheet, "encoding": encoding, "sep": sep}
            layout |= {"decimal": decimal, "header": header, "names": names, "labels": labels}
            path = read(path, na_values=na_values, text=text, dayfirst=dayfirst, **layout)
        long = to_long(to_frame(path), wide if isinstance(wide, str) else None, dayfirst)
        return long if columns is None else long.loc[:, long.columns.isin(as_strings(columns))]
    by_column = na_values if isinstance(na_values, Mapping) else {}
    request = Request(
        existing(path),
        columns=None if columns is None else frozenset(as_strings(columns)),
        sheet=sheet,
        encoding=encoding,
        sep=sep,
        decimal=decimal,
        header=header,
        names=None if names is None else as_strings(names),
        na_values=frozenset(as_strings(na_values)),
        text=frozenset(as_strings(text)),
        dayfirst=dayfirst,
        labels=labels,
        na_by_column={str(name): as_strings(codes) for name, codes in by_column.items()},
    )
    return _read(request)


def _read(request: Request) -> pd.DataFrame:
    with plain_errors(request):
        reader = reader_for(request)
        if reader not in (delimited, excel, folders):
            _warn_of_unused_options(request)
        return reader.read(request)


def column_names(path: str | os.PathLike[str]) -> list[str]:
    """The columns of a file. Only workbooks and R files are read to the end for it."""
    request = Request(existing(path))
    with plain_errors(request), warnings.catch_warnings():
        warnings.simplefilter("ignore", PanelformWarning)  # reading the data will raise them
        return reader_for(request).column_names(request)


def to_frame(data: Any, columns: Collection[str] | None = None) -> pd.DataFrame:
    """`data` as a pandas frame that has those of `columns` that exist, and perhaps others."""
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, str | os.PathLike):
        # A fit holds the table, its own columns and their transform.
        return _read(Request(existing(data), columns, copies=3))
    if isinstance(data, Mapping):
        try:
            return pd.DataFrame(dict(data))
        except (TypeError, ValueError) as error:
            raise DataError(f"data= is a dict, but not one of equal columns: {error}") from None
    frame = arrow.from_foreign_frame(data, columns)
    if frame is None:
        raise DataError(
            "data= must be a pandas, polars or Arrow frame, the path of a file or the name of a "
            f"bundled data set; received {type(data).__name__}."
        )
    return frame


def existing(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise DataError(f"read() takes the path of a file; received {type(path).__name__}.")
    typed = os.fsdecode(path)
    if "://" in typed:
        raise DataError(f"Only local files are read; received {typed!r}. Download it first.")
    file = Path(os.path.expanduser(typed))
    if typed and os.path.exists(file):
        return file
    folder = os.path.abspath(file.parent) if "\0" not in typed else ""
    neighbours = os.listdir(folder) if os.path.isdir(folder) and os.access(folder, os.R_OK) else []
    hint = did_you_mean(file.name, neighbours)
    raise DataError(f"There is no file {file.name[:200]!r} in {folder[:200]}.{hint}")


def reader_for(request: Request) -> ModuleType:
    path = request.path
    if path.is_dir():
        return arrow if folders.data_files(path)[0] == "parquet" else folders
    suffix = path.suffix.lower()
    with open_binary(request) as stream:
        start = stream.read(32)
    if not start:
        raise request.error("the file is empty.")
    for signatures, reader in _BY_FIRST_BYTES.items():
        if start.startswith(signatures):
            return reader
    if suffix == ".por":  # its first bytes are free text
        return readstat
    if suffix in _NOT_READ:
        raise request.error(
            f"{suffix} files are not read, only {_KINDS}. Load it with pandas and pass the frame."
        )
    if suffix in _NEVER_TEXT:
        raise request.error(f"the content is not that of a {suffix} file. Save it again.")
    return delimited


def _warn_of_unused_options(request: Request) -> None:
    for option in ("header", "names", "decimal", "na_values", "text", "dayfirst"):
        if getattr(request, option) not in (None, frozenset()):
            request.warn(
                f"{option}= applies to text files and workbooks, and did nothing here, since this "
                "file stores its columns' names and types. Change the frame after reading it."
            )


@contextmanager
def plain_errors(request: Request) -> Iterator[None]:
    """The libraries underneath report a damaged file with exceptions of every kind."""
    try:
        yield
    except (PanelformError, Warning):
        raise
    except MemoryError:
        raise request.error(f"the file does not fit in memory. {TOO_LARGE}") from None
    except OSError as error:
        raise request.error(f"the file cannot be read: {error.strerror or error}") from error
    except Exception as error:
        reason = " ".join(str(error).split())[:200] or type(error).__name__
        raise request.error(
            f"the file cannot be read; it may be damaged or cut short ({reason})."
        ) from error
