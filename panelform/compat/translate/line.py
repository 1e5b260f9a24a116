"""A call of pf.fit in the making, and the data that it is fitted on."""

import json
import keyword
import re
from dataclasses import dataclass, field, replace
from typing import Any

from panelform.compat.translate.values import Arguments, Scope, cannot, constant, resolved
from panelform.rtext.tree import Call, Name, Node

READERS = {"read.csv", "read.csv2", "read.delim", "read_csv", "read_csv2", "read_tsv", "fread"}
READERS |= {"read.dta", "read.dta13", "read_dta", "read_stata", "readRDS", "read_rds"}
READERS |= {"read_excel", "read_xlsx", "read_parquet", "read_feather"}
_SAME_DATA = {"as.data.frame", "data.frame", "as_tibble", "as.data.table", "setDT"}
_TAKEN_NAMES = {"pf", "tuple", "len", "sorted", "list", "range"}


class Code(str):
    """Python source, written into the line as it is."""

    __slots__ = ()


def source(value: Any) -> str:
    """A value as Python source. All text from the script passes through here, so stays text."""
    if isinstance(value, Code):
        return value
    if isinstance(value, str):
        return repr(value) if '"' in value else json.dumps(value, ensure_ascii=False)
    if isinstance(value, dict):
        return "{" + ", ".join(f"{source(k)}: {source(v)}" for k, v in value.items()) + "}"
    if isinstance(value, tuple) and len(value) > 1:
        return f"({', '.join(map(source, value))})"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(source, value))}]"
    return 'float("inf")' if value == float("inf") else repr(value)


def called(function: str, *values: Any, **options: Any) -> Code:
    named = (f"{name}={source(value)}" for name, value in options.items() if value is not None)
    return Code(f"{function}({', '.join([*map(source, values), *named])})")


def python_name(name: str) -> Code:
    """R's my.data is my_data."""
    plain = "".join(c if f"_{c}".isidentifier() else "_" for c in name)
    plain = plain if plain.isidentifier() else f"_{plain}"
    return Code(f"{plain}_" if keyword.iskeyword(plain) or plain in _TAKEN_NAMES else plain)


@dataclass(frozen=True)
class Data:
    code: Code
    index: tuple[Any, ...] | None = None  # as given to pdata.frame()
    first: tuple[str, ...] | None = None  # the first two columns, where they are known
    conditions: tuple[Node, ...] = ()  # of subset() and the like
    is_panel: bool = False  # a pdata.frame, whose index is settled
    is_filtered_first: bool = False  # whether conditions came before pdata.frame()


@dataclass
class Line:
    """`formula` may hold UNIT and TIME, for columns that are known only by their position."""

    package: str
    formula: str
    data: Data
    options: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    facts: dict[str, Any] = field(default_factory=dict)  # what its covariances need to know

    def text(self, value: str) -> Any:
        """Text as it is, or as an f-string if it names a column by position."""
        if UNIT not in value and TIME not in value:
            return value
        pieces = re.split(f"({UNIT}|{TIME})", source(value.replace("{", "{{").replace("}", "}}")))
        frame = self.data.code
        columns = {UNIT: f"`{{{frame}.columns[0]}}`", TIME: f"`{{{frame}.columns[1]}}`"}
        return Code("f" + "".join(columns.get(piece, piece) for piece in pieces))

    def code(self) -> Code:
        options = {k: self.text(v) if type(v) is str else v for k, v in self.options.items()}
        return called("pf.fit", self.text(self.formula), self.data.code, **options)


UNIT, TIME = "FIRST_COLUMN__", "SECOND_COLUMN__"


def read_data(node: Node | None, scope: Scope) -> Data:
    value = resolved(node, scope)
    if value is None:
        raise cannot("a call without data=", "pf.fit takes its columns from one data frame")
    if isinstance(value, Data):
        return value
    if isinstance(value, Name):
        return Data(python_name(value.name))
    if isinstance(value, Call) and (data := data_from_call(value, scope)) is not None:
        return data
    raise cannot(f"data = {node}", "prepare this data frame in pandas, and pass its name")


def data_from_call(call: Call, scope: Scope) -> Data | None:
    """The data that a call makes, or None if it is not one that is understood."""
    values = [value for _, value in call.arguments]
    if call.name == "pdata.frame":
        arguments = Arguments(call, "x index drop.index row.names stringsAsFactors", scope)
        data, index = read_data(arguments.take("x"), scope), arguments.vector("index")
        arguments.finish(["drop.index", "row.names", "stringsAsFactors"])
        return replace(data, index=index, is_panel=True, is_filtered_first=bool(data.conditions))
    if call.name in READERS and len(values) == 1 and (path := constant(values[0], scope)):
        keeps_codes = call.name in ("read_dta", "read_stata")  # haven's labels are no factors
        return Data(called("pf.read", str(path[0]), labels=False if keeps_codes else None))
    if call.name in (*_SAME_DATA, "na.omit") and len(values) == 1 and not call.arguments[0][0]:
        data = read_data(values[0], scope)
        if call.name == "na.omit":
            return replace(data, code=Code(f"{data.code}.dropna()"))
        return replace(data, is_panel=False)
    if call.name == "[" and len(values) == 2 and values[1] is None:
        values = [call.function, values[0]]
    elif call.name not in ("subset", "filter") or any(key for key, _ in call.arguments):
        return None
    conditions = [value for value in values[1:] if value is not None]
    is_condition = all(re.search(r"[<>=!&|]|%in%", str(value)) for value in conditions)
    if not conditions or not is_condition or (call.name == "subset" and len(conditions) > 1):
        return None
    data = read_data(values[0], scope)
    return replace(data, conditions=(*data.conditions, *conditions))
