"""R's readers of files, as pf.compat.r.read."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from panelform.compat.r import make_names
from panelform.compat.r.files.rules import IMPORTS, READERS, Rules
from panelform.compat.translate.columns.computing import compute
from panelform.compat.translate.core.arguments import Arguments
from panelform.compat.translate.core.code import Code, R, called, source
from panelform.compat.translate.core.outside import outside
from panelform.compat.translate.core.scope import Handler, Scope, attempt
from panelform.compat.translate.core.values import Computed, Data, cannot, is_call
from panelform.compat.translate.data.selections import selected
from panelform.compat.translate.files import paths, read_options, saving
from panelform.rtext.tree import Call

_PATHS = ("file", "path", "input", "xlsxFile", "data_file", "b7dat", "text")
_HAVE_DELIM = ("read_delim", "vroom")
_ONLY_FITS = {"read.csv", "read_dta", "plm", "feols", "sw", "csw", "summary"}


def _read(call: Call, scope: Scope) -> Any:
    key = next((key for key, _ in call.arguments if key in _PATHS), "file")
    node = Arguments(call, f"{key} ...x", scope).require(key)
    member = None
    if is_call(archive := node, "unz"):
        node, (member,) = archive.values[0], paths.spelt_out(archive.values[1], scope)
    files = paths.to_read(node, scope)
    if files[0] == "clipboard":
        raise cannot(call, "save the clipboard as a file, and read that")
    reader = _reader(call, files[0], scope)
    rules = READERS[reader]
    formals = f"{key} {'delim ' if reader in _HAVE_DELIM else ''}{_formals(call, reader)}"
    arguments = Arguments(call, formals, scope)
    arguments.take(key)
    chosen = read_options.chosen_columns(arguments)
    is_table = call.name == "fread" and arguments.one("data.table", bool, True)
    has_dots = arguments.one("convert.underscore", bool)
    options = read_options.options_of(arguments, rules)
    options |= {"member": member} if member else {}
    options |= _older_names(options.get("repair", rules.repair), rules, scope)
    if any(saving.may_be_written(file, node, scope) for file in files):
        if len(files) > 1:
            raise cannot(call, "the script writes one of its files")
        data = _read_back(
            saving.written_to(files[0], node, scope), files[0], reader, options, scope
        )
    elif _is_bare(call, options, scope) and len(files) == 1:
        scope.note(
            'pf.read parses dates, percentages and ".." and takes empty text for missing, which R '
            f'does not. If the fit has such columns, use {R}.read(path, "{reader}").'
        )
        data = Data(called("pf.read", files[0], labels=False if reader == "read_dta" else None))
    else:
        data = Data(_code(files[0] if len(files) == 1 else files, reader, options))
        if rules.package == "haven":
            with_labels = _code(files[0], reader, options | {"labels": True})
            outside(scope).with_labels[data.identity] = with_labels
    outside(scope).read.update(files)
    if not isinstance(data, Data):
        return data
    if reader == "excel_sheets":
        return Computed(Code(f'{data.code}["sheet"]'))
    if has_dots:
        renaming = '.rename(columns=lambda name: name.replace("_", "."))'
        data = data.then(renaming, lost=_respelt(data.lost))
    data = replace(data, is_table=True) if is_table else data
    return selected(data, chosen, scope, masked=call.name != "fread") if chosen else data


def _reader(call: Call, path: str, scope: Scope) -> str:
    """The name of the reader whose rules hold."""
    if call.name == "import":
        if (ending := path.rpartition(".")[2].lower()) not in IMPORTS:
            raise cannot(call, "the kind of its file is not in the text")
        return IMPORTS[ending]
    keys = {key for key, _ in call.arguments}
    attached = [x for x in scope.script.settings.get("packages", ()) if x in ("xlsx", "openxlsx")]
    package = call.function.span.text.partition("::")[0] if "::" in call.function.span.text else ""
    is_xlsx = (package or "".join(attached[-1:])) == "xlsx" or keys & {"sheetIndex", "sheetName"}
    return "xlsx::read.xlsx" if call.name == "read.xlsx" and is_xlsx else call.name


def _formals(call: Call, reader: str) -> str:
    formals = read_options.FORMALS[READERS[reader].package]
    if call.name == "import" or reader in _HAVE_DELIM:  # whose orders differ
        return f"... {formals}"
    return "sheet col_names ... .name_repair" if reader == "read_ods" else formals


def _code(file: Any, reader: str, options: dict[str, Any]) -> Code:
    return called(f"{R}.read", file, reader, **options)


def _is_bare(call: Call, options: dict[str, Any], scope: Scope) -> bool:
    """Whether the text only fits on a plainly named file, which pf.read does in fewer words."""
    script = scope.script
    if len(call.arguments) > 1 or options or script.functions - _ONLY_FITS:
        return False
    words = (word for word in script.r_names if not re.search(r"\.(csv|dta)$", word))
    return not any(re.search(r"^X\d*$|\w\.(?!\d+$)", word) for word in words)  # R makes those


def _older_names(repair: str, rules: Rules, scope: Scope) -> dict[str, str]:
    """A script may use the names that R gave when it was written."""
    names = scope.script.r_names
    if repair == "check" and any(name.startswith("ï..") for name in names):
        return {"repair": "check with mark"}
    is_old = "X1" in names and not any(re.search(r"\.\.\.\d", name) for name in names)
    return {"repair": "old"} if is_old and repair == "unique" and rules.package == "readr" else {}


def _read_back(
    written: saving.Written, file: str, reader: str, options: dict[str, Any], scope: Scope
) -> Any:
    """The file on the disk is not the one that R has just written, so the frame stands for it."""
    value, layout, is_certain = written
    if not isinstance(value, Data):
        if not is_certain:
            raise cannot(file, "the data decide whether the script writes it")
        return value
    either = f"{value.code} if {source(str(value.code))} in globals() else {source(file)}"
    given = value.code if is_certain else Code(either)
    code = _code(given, reader, options | ({"written": layout} if layout else {}))
    if reader in ("readRDS", "read_rds"):
        return replace(value, start=value.code if is_certain else code, identity=object())
    if layout.get("row_names") == "empty":
        scope.note(f"The row numbers in {file} run from 1, where R's may be an earlier frame's.")
    if options.keys() & {"names", "header", "skip", "range"}:
        scope.need(value, value.lost)
    return Data(code, lost=_respelt(value.lost), is_in_order=value.is_in_order)


def _respelt(lost: Mapping[str, str]) -> dict[str, str]:
    """The lost columns under each name that a writer or a reader may give them."""
    return {
        new: why
        for name, why in lost.items()
        for new in (name, make_names(name), name.replace("_", "."), name.replace(".", "_"))
    }


def _as_factor(call: Call, scope: Scope) -> Any:
    """Of a whole frame, which is read again with its labels."""
    data = attempt(call.values[0], scope) if call.values else None
    if not isinstance(data, Data):
        return compute(call, scope)
    with_labels = outside(scope).with_labels.get(data.identity)
    if with_labels is None or len(call.values) > 1:
        raise cannot(call, "it translates on a frame as it was read")
    return replace(data, start=with_labels, steps=(), view=None, identity=object())


HANDLERS: dict[str, Handler] = {
    **dict.fromkeys([*READERS, "import"], _read),
    "as_factor": _as_factor,
    **read_options.HANDLERS,
}
