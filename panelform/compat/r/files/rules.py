"""What each of R's readers does unless it is told otherwise."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any


@dataclass(frozen=True)
class Rules:
    """A reader's package, and the options of `read`."""

    package: str
    sep: str | None = ","  # "" is any white space, and None is found from the file
    dec: str = "."
    thousands: str = ","
    quote: str = '"'
    comment: str = ""
    encoding: str | None = None
    header: bool | None = True
    names: Sequence[str] | None = None
    repair: str = "unique"  # or "check", "check with mark", "universal", "old", "minimal", "dots"
    skip: int | None = 0
    n_rows: int | None = None
    fill: bool = True
    na: Sequence[str] = ("NA",)
    trim: bool = False
    types: Sequence[str] | Mapping[str, str] = ()
    guess_max: int = 1000
    factors: bool = False
    row_names: int | str | None = None
    member: str | None = None
    sheet: str | int = 1
    range: str | None = None
    dates: bool = True
    labels: bool | str = False
    written: Mapping[str, Any] | None = None


_CSV = Rules("base", repair="check")
_READR = Rules("readr", na=("", "NA"), trim=True)
_READXL = Rules("readxl", na=("",), trim=True)
_STORED = Rules("stored")

READERS = {
    "read.csv": _CSV,
    "read.csv2": replace(_CSV, sep=";", dec=","),
    "read.delim": replace(_CSV, sep="\t"),
    "read.delim2": replace(_CSV, sep="\t", dec=","),
    "read.table": replace(_CSV, sep="", header=None, comment="#", quote="\"'"),
    "read_csv": _READR,
    "read_csv2": replace(_READR, sep=";", dec=",", thousands="."),
    "read_tsv": replace(_READR, sep="\t"),
    "read_delim": replace(_READR, sep=None, trim=False),
    **dict.fromkeys(["read_table", "read_table2"], replace(_READR, sep="", na=("NA",))),
    "vroom": replace(_READR, sep=None, guess_max=100),
    "fread": Rules(
        "fread", sep=None, header=None, skip=None, trim=True, fill=False, repair="minimal"
    ),
    **dict.fromkeys(["read_excel", "read_xlsx", "read_xls", "read_ods"], _READXL),
    "excel_sheets": Rules("sheet names"),
    "read.xlsx": Rules("openxlsx", repair="dots", dates=False),
    "xlsx::read.xlsx": Rules("xlsx", repair="check", na=()),
    **dict.fromkeys(
        ["read_dta", "read_stata", "read_sav", "read_spss", "read_por", "read_sas", "read_xpt"],
        Rules("haven"),
    ),
    "read.dta": Rules("foreign", labels=True),
    "read.dta13": Rules("readstata13", labels="whole"),
    "read.spss": Rules("spss", labels=True),
    **dict.fromkeys(["readRDS", "read_rds", "read_parquet", "read_feather"], _STORED),
}
# rio's import() picks a reader by the file's ending.
IMPORTS = {"dta": "read_dta", "sav": "read_sav", "sas7bdat": "read_sas", "xpt": "read_xpt"}
IMPORTS |= {"xlsx": "read_excel", "xls": "read_excel", "ods": "read_ods"}
IMPORTS |= dict.fromkeys(["csv", "tsv", "txt", "dat", "psv"], "fread")
IMPORTS |= dict.fromkeys(["rds", "rda", "rdata", "parquet", "feather"], "readRDS")
