"""A file as one of R's readers gives it: none of pf.read's guesses, and all of that reader's."""

import codecs
from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import pandas as pd

from panelform.compat.r.files import delimited, labelled, sheets
from panelform.compat.r.files.columns import KINDS
from panelform.compat.r.files.paths import PathLike, located
from panelform.compat.r.files.rules import IMPORTS, READERS, Rules
from panelform.compat.r.verbs.reshaping import bind_rows
from panelform.errors import DataError, did_you_mean
from panelform.io import arrow, excel, readstat, rfiles, stata
from panelform.io.files import plain_errors, reader_for
from panelform.io.request import Request
from panelform.io.streams import TextFile, open_binary

_TEXT = ("base", "readr", "fread")
_SHEETS = ("readxl", "openxlsx", "xlsx")


def read(
    path: PathLike | Sequence[PathLike] | pd.DataFrame, reader: str, **options: Any
) -> pd.DataFrame:
    """Read a file with the names, places and types of columns that one of R's readers gives.

    Parameters
    ----------
    path : str, path, list of them, or DataFrame
        The rows of several files are bound. A frame stands for the file that R writes of it, and
        text of several lines is the file's own. An absolute path or a URL that is not on this
        machine is looked for by its end, from the working folder, with a warning. Nothing is
        downloaded.
    reader : str
        R's function, such as "read.csv", "read_csv", "fread", "read_excel", "read.xlsx",
        "read_dta", "read.dta", "read.spss", "readRDS" or "import".
    **options
        Those that differ from the reader's defaults. For text and sheets: `header`, `names`,
        `skip`, `n_rows`, `na`, `trim`, `guess_max`, `factors`, `row_names`, `repair` ("check",
        "unique", "universal" or "minimal") and `types`, a list or a dict of "text", "factor",
        "double", "integer", "number", "logical", "date", "date %d/%m/%Y", "guess" and "skip".
        For text: `sep`, `dec`, `thousands`, `quote`, `comment`, `fill`, `encoding` and, with a
        frame, `written`. For sheets: `sheet`, counted from 1, `range` and `dates`. For Stata and
        SPSS: `labels`, which makes factors; "whole" makes them only of columns stored as integers.
        `member` is the file to take from a zip archive.

    Returns
    -------
    DataFrame
        A factor is a categorical, and row names are the index.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import panelform as pf
    >>> path = pathlib.Path(tempfile.mkdtemp()) / "rates.csv"
    >>> _ = path.write_text(",state code,rate\\n1,06,5%\\n2,36,7%\\n")
    >>> pf.compat.r.read(path, "read.csv")
       X  state.code rate
    0  1           6   5%
    1  2          36   7%
    >>> pf.compat.r.read(path, "read_csv", types={"rate": "number"}).iloc[:, 1:]
      state code  rate
    0         06     5
    1         36     7
    """
    if isinstance(path, list | tuple | pd.Series):
        frames = [read(each, reader, **options) for each in path]
        if not frames:
            raise DataError("There are no files to read.")
        return frames[0] if len(frames) == 1 else bind_rows(*frames)
    if reader == "import":
        reader = IMPORTS.get(str(path).rpartition(".")[2].lower(), reader)
    rules = _rules(reader, options)
    is_text = isinstance(path, str) and "\n" in path and rules.package in _TEXT
    file = Path("the table") if is_text or isinstance(path, pd.DataFrame) else located(path)  # type: ignore[arg-type]
    request = Request(file, sheet=rules.member, encoding=rules.encoding)
    with plain_errors(request):
        if isinstance(path, pd.DataFrame):
            frame = _written(path, rules)
        else:
            frame = delimited.read(str(path), rules) if is_text else _read(request, rules)
    return _with_row_names(frame, rules)


def _rules(reader: str, options: Mapping[str, Any]) -> Rules:
    if reader not in READERS:
        raise DataError(f"R's reader {reader!r} is not known.{did_you_mean(reader, list(READERS))}")
    known = [field.name for field in fields(Rules)][1:]
    for option in options.keys() - known:
        raise DataError(f"read() has no option {option}=.{did_you_mean(option, known)}")
    rules = replace(READERS[reader], **options)
    for kind in rules.types.values() if isinstance(rules.types, Mapping) else rules.types:
        if str(kind).partition(" ")[0] not in KINDS:
            raise DataError(f"types= takes {', '.join(KINDS)}; received {kind!r}.")
    return replace(rules, na=(rules.na,)) if isinstance(rules.na, str) else rules


def _read(request: Request, rules: Rules) -> pd.DataFrame:
    if rules.package in _TEXT:
        with open_binary(request) as stream:
            has_mark = stream.read(3) == codecs.BOM_UTF8
        with TextFile(request) as file:
            return delimited.read(file.read(), rules, has_mark)
    if rules.package == "sheet names":
        return pd.DataFrame({"sheet": excel.workbook(request).sheet_names})
    if rules.package in _SHEETS:
        return sheets.read(excel.cells(request, rules.sheet), rules)
    module = reader_for(request)
    if module is rfiles:
        saved = rfiles.Saved(request)
        return saved.as_in_r(next(iter(saved.objects)))
    if module is arrow:
        return arrow.read(request)
    if module not in (stata, readstat):
        raise request.error("it is not the kind of file that this reader takes.")
    if module is stata:
        return labelled.read(*stata.stored(request, rules.labels == "whole"), rules)
    return labelled.read(*readstat.stored(request), rules)


def _written(frame: pd.DataFrame, rules: Rules) -> pd.DataFrame:
    if rules.package in _TEXT:
        return delimited.read(delimited.text_of(frame, **(rules.written or {})), rules)
    if rules.package in _SHEETS:
        return sheets.read(sheets.rows_of(frame), rules)
    if rules.package == "stored":
        return frame.copy()
    return labelled.read(*labelled.stored(frame), rules)


def _with_row_names(frame: pd.DataFrame, rules: Rules) -> pd.DataFrame:
    given = rules.row_names
    if given is None or frame.index.dtype.kind != "i":  # the header was one short
        return frame
    if given not in (*frame.columns, *range(1, frame.shape[1] + 1)):
        raise DataError(f"row_names={given!r} is not among the file's columns.")
    name = frame.columns[given - 1] if isinstance(given, int) else given
    return frame.drop(columns=name).set_axis(frame[name].astype(str).to_numpy())
