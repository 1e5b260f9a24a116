"""R's readers of files and of bundled data, as pf.read and pf.datasets.load."""

import re
from collections.abc import Callable
from typing import Any

from panelform import datasets
from panelform.compat.translate.arguments import Arguments
from panelform.compat.translate.code import R, called
from panelform.compat.translate.nodes import literal
from panelform.compat.translate.scope import Scope, constant
from panelform.compat.translate.selections import selected
from panelform.compat.translate.values import (
    Data,
    Unknown,
    cannot,
    is_call,
    is_operation,
    shortened,
)
from panelform.rtext.tree import Call, Name, Node, walk

_BASE_READERS = ("read.csv", "read.csv2", "read.delim", "read.table")
READERS: tuple[str, ...] = (
    *_BASE_READERS,
    "read_csv",
    "read_csv2",
    "read_tsv",
    "read_delim",
    "fread",
    "vroom",
)
READERS += ("read.dta", "read.dta13", "read_dta", "read_stata", "readRDS", "read_rds", "import")
READERS += ("read_excel", "read_xlsx", "read_xls", "read.xlsx", "read_parquet", "read_feather")
READERS += ("read_sav", "read_sas", "read.spss")
_KEEP_CODES = ("read_dta", "read_stata", "read_sav", "import")  # their labels are no factors
_ROW_NAMES = dict.fromkeys(_BASE_READERS, "X") | {"fread": "V1"}  # of an unnamed first column
_ROW_NAMES |= dict.fromkeys(["read_csv", "read_csv2", "read_tsv", "read_delim", "vroom"], "...1")
_PATH_MAKERS = ("file.choose", "file.path", "paste", "paste0", "here", "path", "getwd", "sprintf")
_IDLE = "stringsAsFactors show_col_types progress guess_max encoding fileEncoding fromEncoding"
_IDLE += " strip.white trim_ws as_data_frame data.table escape_double quote comment.char fill"
_IDLE += " .name_repair name_repair lazy comment to.data.frame"
_IDLE += " nThread as.is convert.dates nonint.factors generate.factors"


def counts_columns(node: Node) -> bool:
    """Whether it may pick or name columns by their places."""
    if is_operation(node, "<-") or is_operation(node, "="):
        return is_call(node.operands[0], "names", "colnames")
    if not is_call(node, "[", "select", "across", "vars", "gather", "pivot_longer", "setNames"):
        return False
    if node.name == "[" and len(node.arguments) == 2:
        last = node.arguments[1][1]
        return last is not None and not any(
            isinstance(getattr(x, "value", 0), str) for x in walk(last)
        )
    parts = (
        x
        for given in node.values[0 if node.name in ("[", "across", "vars") else 1 :]
        for x in walk(given)
    )
    has_number = any(isinstance(getattr(x, "value", ""), float) for x in parts)
    return node.name == "setNames" or (has_number and not is_operation(node.function, "$"))


def _path(arguments: Arguments) -> str:
    """The file's name, or a variable that the user sets where the text does not say which it is."""
    scope = arguments.scope
    node = arguments.require(next(filter(arguments.has, ("path", "input")), "file"))
    if (path := constant(node, scope)) is not None:
        if len(path) != 1 or "\n" in str(path[0]):
            raise cannot(arguments.call, "its file's name is not in the text")
        return str(path[0])
    if arguments.call.name == "import" or not _is_from_outside(node, scope):
        raise cannot(arguments.call, "its file's name is not in the text")
    variable = scope.script.fresh("path")
    scope.note(f"Set {variable} to the file that R reads as {shortened(str(node), 80)}.")
    return variable


def _is_from_outside(node: Node, scope: Scope) -> bool:
    """Whether it only joins text with folders that the user picks or another file defines."""
    return all(
        x.name in _PATH_MAKERS
        if isinstance(x, Call)
        else not isinstance(x, Name) or isinstance(scope.find(x.name), tuple | Unknown | None)
        for x in walk(node)
    )


def _read(call: Call, scope: Scope) -> Data:
    formals = (
        "file ... path input sheet sep delim dec header col_names na.strings na check.names skip"
    )
    arguments = Arguments(
        call,
        formals.replace("file ...", "file sheet ...")
        if "xl" in call.name or "excel" in call.name
        else formals,
        scope,
    )
    path = _path(arguments)
    has_header = [arguments.one(name, bool) for name in ("header", "col_names")]
    if False in has_header or (call.name == "read.table" and not has_header[0]):
        raise cannot(call, "read a file without a header with pf.read(names=...)")
    sheet = (arguments.vector("sheet") or (None,))[0]
    keeps_codes = call.name in _KEEP_CODES or False in [
        arguments.one(x, bool) for x in ("convert.factors", "use.value.labels")
    ]
    is_labelled = call.name != "import" or path.lower().endswith((".dta", ".sav"))
    missing = [
        x for x in (*arguments.texts("na.strings"), *arguments.texts("na")) if x not in ("", "NA")
    ]
    code = called(
        "pf.read",
        path,
        sheet=sheet - 1 if isinstance(sheet, int) else sheet,
        sep=arguments.one("sep", str) or arguments.one("delim", str) or None,
        decimal=arguments.one("dec", str),
        header=skipped + 1 if (skipped := arguments.one("skip", int)) else None,
        na_values=missing or None,
        labels=False if keeps_codes and is_labelled else None,
    )
    data = Data(code, is_table=call.name == "fread")
    has_labels = dict(call.arguments).get("row.names") == literal((1,))
    label = _ROW_NAMES.get(call.name)
    if label and not skipped and (has_labels or scope.script.settings["counts columns"]):
        data = data.verb("keep_row_names", path, *([] if label == "X" else [label]))
    if has_labels and not skipped and arguments.take("row.names"):
        data = data.then(".iloc[:, 1:]")
    if arguments.one("check.names", bool, call.name in _BASE_READERS) and _has_made_names(scope):
        data = data.then(f".rename(columns={R}.make_names)")
    if arguments.one("stringsAsFactors", bool):
        data = data.verb("mutate", "across(where(is.character), factor(.x))")
    if types := [name for name in ("col_types", "colClasses") if arguments.take(name)]:
        scope.note(f"{types[0]}= is left out: pf.read finds each column's type itself.")
    if re.match("(https?|ftp)://", path):
        scope.note(f"pf.read opens local files only: download {path} first.")
    if call.name == "fread" and (chosen := arguments.take("select")):
        data = selected(data, [(None, chosen)], scope, masked=False)
    locale = arguments.take("locale")
    if locale and not (is_call(locale, "locale") and [*dict(locale.arguments)] == ["encoding"]):
        raise cannot(locale, "of a locale, only the encoding translates")
    arguments.finish(_IDLE.split())
    return data


def _has_made_names(scope: Scope) -> bool:
    """Whether the script uses a name that read.csv may have made from another."""
    names = scope.script.r_names - {name for each in scope.script.scopes for name in each.names}
    return any(
        re.fullmatch(r"X(\d.*)?|\w+\.[\w.]*", x)
        and not re.search(r"\.[a-z]{3}$(?<=csv|txt|tsv|tex)", x)
        for x in names
    )


def _load_bundled(call: Call, scope: Scope) -> tuple[()]:
    arguments = Arguments(call, "...x package", scope)
    package = arguments.one("package", str, "plm")
    for _, node in arguments.dots:
        name = node.name if isinstance(node, Name) else str(getattr(node, "value", node))
        if name.lower() in datasets.names() and name[0].isupper():
            if package != "plm":
                scope.note(f"The bundled {name} need not be that of {package}.")
            first = tuple(datasets.load(name).columns[:2])
            scope.bind(name, Data(called("pf.datasets.load", name.lower()), first=first))
        elif scope.find(name) is not None:
            raise cannot(call, f"it would bring back R's own {name}, which is not bundled")
        else:
            scope.note(f"R's data set {name} is not bundled: supply it as a DataFrame.")
    return ()


HANDLERS: dict[str, Callable[[Call, Scope], Any]] = {
    **dict.fromkeys(READERS, _read),
    "data": _load_bundled,
}
