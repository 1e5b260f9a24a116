"""What a script writes and reads back. The Python writes no data, but keeps the value."""

import posixpath
import re
from collections.abc import Callable
from dataclasses import replace
from fnmatch import fnmatchcase
from typing import Any, NamedTuple

from panelform.compat.r.files.paths import is_absolute
from panelform.compat.translate.core.arguments import Arguments
from panelform.compat.translate.core.code import Code, R, called, source
from panelform.compat.translate.core.nodes import free_frame
from panelform.compat.translate.core.outside import outside
from panelform.compat.translate.core.scope import Handler, Scope, needs_code
from panelform.compat.translate.core.values import (
    FILLED_IN,
    Computed,
    Data,
    Items,
    Unknown,
    cannot,
    is_call,
)
from panelform.compat.translate.files import loading, paths
from panelform.compat.translate.files.paths import WRITTEN
from panelform.compat.translate.flow import constants
from panelform.compat.translate.flow.conditions import as_value
from panelform.rtext.tree import Call, Literal, Name, Node, walk

_CSV2 = {"sep": ";", "dec": ","}
# How each writer of text lays out a frame, unless it is told otherwise.
_LAYOUTS: dict[str, dict[str, Any]] = {
    "write.csv": {"row_names": "empty"},
    "write.csv2": {"row_names": "empty", **_CSV2},
    "write.table": {"row_names": "absent", "sep": " "},
    "write_csv": {},
    "write_excel_csv": {},
    "write_csv2": _CSV2,
    "write_excel_csv2": _CSV2,
    "write_tsv": {"sep": "\t"},
    "vroom_write": {"sep": "\t"},
    "write_delim": {"sep": " "},
    "fwrite": {"na": ""},
    "export": {"na": ""},
}
_BINARY = "saveRDS write_rds write_dta write.dta save.dta13 write_sav write_xlsx write.xlsx"
_BINARY += " write_parquet write_feather write.fst write_fst qsave"
WRITERS = (*_LAYOUTS, *_BINARY.split(), "save", "save.image")
_DOWNLOADERS = ("download.file", "curl_download")
_FILES = (
    "file",
    "path",
    "sink",
    "destfile",
    "con",
    "to",
    "out_file",
    "ExcelFileName",
    "description",
)
# Other calls that change a file. Most name it second.
_OTHERS = re.compile(r"(?i)write.*|saveWorkbook|convert|file[._](copy|rename|move|append)")
_CONTENTS = {"x", "object", "data", "dataframe", "wb", "text", "from", "url"}
_OPENERS = ("file", "gzfile", "sink")
_PATH_CALLS = (*paths.JOINERS, *paths.SAME_PATH, "c", "[")
_IDLE = "quote fileEncoding compress compression version overwrite eol ascii progress label bom"
_IDLE += " qmethod sheetName nThread showProgress"


class Written(NamedTuple):
    value: Any
    layout: dict[str, Any]
    is_certain: bool  # whether every way through the script has written it


def writes(call: Call) -> bool:
    if call.name in _OPENERS:
        modes = (str(getattr(x, "value", "")) for x in call.values[1:])
        return call.name == "sink" or any(mode[:1] in ("w", "a") for mode in modes)
    has_file = call.name in ("cat", "capture.output") and "file" in dict(call.arguments)
    return has_file or call.name in WRITERS or bool(_OTHERS.fullmatch(call.name))


def _target(call: Call) -> Node | None:
    """The argument that names the file."""
    given = dict(call.arguments)
    unnamed = [x for key, x in call.arguments if key is None]
    has_first = call.name in ("save.image", *_OPENERS) or given.keys() & _CONTENTS
    by_place = [] if call.name == "save" else unnamed[0 if has_first else 1 :]
    return next(filter(None, [*map(given.get, _FILES), *by_place]), None)


def _key(node: Node | None, scope: Scope) -> str:
    typed = paths.spelt_out(node, scope) if node else [".RData"]
    if len(typed) != 1 or not typed[0]:
        raise cannot(node, "the file's name is not in the text")
    return WRITTEN + paths.resolved(typed[0], scope)


def _kept(value: Any, scope: Scope) -> Any:
    """Under a name of its own, since the script's may move on."""
    if isinstance(value, Name):
        value = free_frame(value, scope)
    held = scope.hold(scope.script.fresh("saved"), value) if needs_code(value) else value
    return scope.settled(_copy(held))


def _copy(value: Any) -> Any:
    """Which a later := on the original does not reach."""
    return replace(value, view=None, identity=object()) if isinstance(value, Data) else value


def _record(key: str, value: Any, scope: Scope) -> None:
    scope.script.scopes[0].names[key] = value
    scope.script.uncertain.discard(key)


def _write(call: Call, scope: Scope) -> Any:
    target = _target(call)
    key = _key(target, scope)
    first, *others = [(k, x) for k, x in call.arguments if x is not target]
    if target is None or first[1] is None:
        raise cannot(call, "it names no frame or no file")
    arguments = Arguments(replace(call, arguments=tuple(others)), "...", scope)
    layout = _layout(arguments, call.name) if call.name in _LAYOUTS else {}
    if call.name == "write.xlsx" and "xlsx" in scope.script.settings.get("packages", ()):
        raise cannot(call, "the package xlsx writes row names")
    if arguments.one("append", bool) or arguments.one("rowNames", bool):
        raise cannot(call, "it adds to a file, or writes row names in a sheet")
    arguments.finish(_IDLE.split())
    scope.note(f"The Python does not write {key.removeprefix(WRITTEN)}.")
    with scope.apart():
        value = scope.value(first[1])
        if not isinstance(value, Data | Name) and call.name not in ("saveRDS", "write_rds"):
            raise cannot(call, "it writes no data frame")
        _record(key, kept := _kept(value, scope), scope)
    outside(scope).layouts[key] = layout
    return scope.known(kept) if call.name.startswith("write_") and loading.is_used(scope) else ()


def _layout(arguments: Arguments, writer: str) -> dict[str, Any]:
    layout = dict(_LAYOUTS[writer])
    for name in filter(arguments.has, ("sep", "delim", "dec", "na")):
        layout["sep" if name == "delim" else name] = arguments.one(name, str)
    if (has_labels := arguments.one("row.names", bool)) is not None:
        layout["row_names"] = layout.get("row_names", "empty") if has_labels else None
    header = arguments.vector("col.names") or arguments.vector("col_names")
    if header == (None,):
        layout["row_names"] = "empty"
    elif header == (False,):
        layout["header"] = False
    elif header not in (None, (True,)):
        raise cannot(arguments.call, "it gives the columns other names")
    return {name: value for name, value in layout.items() if value is not None}


def _save(call: Call, scope: Scope) -> tuple[()]:
    key = _key(_target(call), scope)
    arguments = Arguments(call, "...x list file envir compress version ascii", scope)
    names = [
        x.name if isinstance(x, Name) else str(getattr(x, "value", x)) for _, x in arguments.dots
    ]
    if call.name == "save.image" or loading.lists_all(dict(call.arguments).get("list")):
        loading.name_supplied(scope)
        home = scope.script.scopes[0] if call.name == "save.image" else scope
        names = [name for name in home.names if name[:1] != " "]
    else:
        names += arguments.texts("list")
    values = []
    for name in names:
        found = Name(name) if scope.find(name) is None else scope.find(name)
        with scope.apart():
            values.append(found if isinstance(found, Unknown) else _kept(found, scope))
    scope.note(f"The Python does not write {key.removeprefix(WRITTEN)}.")
    _record(key, Items(tuple(values), tuple(names)), scope)
    return ()


def forget_written(
    call: Call, is_settled: Callable[[str], bool], reason: str, scope: Scope
) -> None:
    """A writer that is not followed. Only the settled variables keep their values in it."""
    if (target := _target(call)) is None and call.name != "save.image":
        return
    for pattern in _patterns_of(target, is_settled, scope) if target else [".RData"]:
        if not (pattern.strip("*/") or call.name in WRITERS):
            continue
        key = WRITTEN + (paths.resolved(pattern, scope) if pattern.strip("*/") else f"`{target}`")
        value: Any = Unknown(reason, Data(Code(scope.script.fresh("saved"))))
        if call.name == "save" and "list" not in dict(call.arguments) and "*" not in pattern:
            names = tuple(str(x).strip("\"'`") for name, x in call.arguments if name is None)
            value = Items((value,) * len(names), names)
        _record(key, value, scope)


def _patterns_of(node: Node, is_settled: Callable[[str], bool], scope: Scope) -> list[str]:
    is_plain = all(
        x.name in _PATH_CALLS if isinstance(x, Call) else is_settled(str(x))
        for x in walk(node)
        if isinstance(x, Call | Name)
    )
    return (paths.spelt_out(node, scope) if is_plain else []) or [
        pattern_of(node, is_settled, scope)
    ]


def pattern_of(node: Node, is_settled: Callable[[str], bool], scope: Scope) -> str:
    """The text, with a * for each part that is not known."""
    if isinstance(node, Literal):
        return str(node.value)
    if isinstance(node, Name):
        value = scope.find(node.name) if is_settled(node.name) else None
        words = value if isinstance(value, tuple) else (getattr(value, "template", "") or "*",)
        return FILLED_IN.sub("*", str(words[0])) if len(words) == 1 else "*"
    if is_call(node, *paths.SAME_PATH) and node.values:
        return pattern_of(node.values[0], is_settled, scope)
    if is_call(node, "sprintf", "glue", "str_glue") and node.values:
        return re.sub(
            r"%[-.\d]*[a-z]|\{[^{}]*\}", "*", pattern_of(node.values[0], is_settled, scope)
        )
    if not is_call(node, *paths.JOINERS, *paths.HANDLERS) and paths.is_helper(node):
        return "*/" + pattern_of(node.values[-1], is_settled, scope)
    if not is_call(node, *paths.JOINERS):
        return "*"
    sep = getattr(dict(node.arguments).get("sep"), "value", paths.JOINERS[node.name])
    return str(sep).join(pattern_of(x, is_settled, scope) for k, x in node.arguments if x and not k)


def _writes_to(file: str, node: Node, scope: Scope) -> list[str]:
    """The keys of what may have been written to a file, from the first to the last."""
    keys = [key for key in scope.script.scopes[0].names if key.startswith(WRITTEN)]
    if isinstance(file, Code):  # only the Python will know which file it is
        pattern = pattern_of(node, lambda name: True, scope)
        alike = [x for x in keys if pattern.strip("*/") and _may_be(pattern, x[len(WRITTEN) :])]
        return alike + [key for key in keys if key == f"{WRITTEN}`{node}`"]
    return [key for key in keys if _may_be(key.removeprefix(WRITTEN), file)]


def _may_be(pattern: str, path: str) -> bool:
    """An absolute path may be any relative one that it ends with."""
    pattern, path = (x.casefold().replace("\\", "/").replace("[", "(") for x in (pattern, path))
    has_unknown_folder = pattern.startswith("*/") or paths.ELSEWHERE in pattern + path
    if has_unknown_folder or is_absolute(pattern) != is_absolute(path):
        pattern, path = posixpath.basename(pattern), posixpath.basename(path)
    return fnmatchcase(path, pattern)


def may_be_written(file: str, node: Node, scope: Scope) -> bool:
    """A cache, which R writes only if it is missing, is read as it is if it cannot be made here."""
    keys = _writes_to(file, node, scope)
    for key, value in scope.script.scopes[0].names.items():
        if key.startswith(f"{WRITTEN}`") and key not in keys and isinstance(value, Unknown):
            scope.note(f"No file that is read is taken to be the one written on {value.reason}.")
    if keys == [key := WRITTEN + file] and file in outside(scope).looked_for:
        is_made = isinstance(scope.script.scopes[0].names[key], Data)
        return is_made or key not in scope.script.uncertain
    return bool(keys)


def written_to(file: str, node: Node, scope: Scope) -> Written:
    *others, key = _writes_to(file, node, scope)
    if others or key != WRITTEN + file:
        scope.block(f"{key.removeprefix(WRITTEN)}, which R writes and the Python does not")
    value = scope.known(scope.script.scopes[0].names[key])
    return Written(value, outside(scope).layouts.get(key, {}), key not in scope.script.uncertain)


def _download(call: Call, scope: Scope) -> tuple[()]:
    """The user does it before the Python runs, which is too early if the file is in use by then."""
    scope.note(f"Do this first, since the Python does not: {call}")
    files = sorted(x for x in outside(scope).read if not isinstance(x, Code))
    if call.name in _DOWNLOADERS and (target := _target(call)):
        named = [paths.resolved(path, scope) for path in paths.spelt_out(target, scope)]
        files = [x for x in named if x in files or _writes_to(x, target, scope)]
    for file in files:
        reason = f"line {scope.script.line}, which may replace {file}"
        _record(WRITTEN + file, Unknown(reason, Data(scope.script.fresh("saved"))), scope)
    return ()


def _exists(call: Call, scope: Scope) -> Any:
    """What the script has made is there for R. Any other file is looked for by the Python."""
    (node,) = call.values
    tests = []
    for file in paths.to_read(node, scope):
        keys = _writes_to(file, node, scope)
        if any(isinstance(scope.script.scopes[0].names[key], Unknown) for key in keys):
            raise cannot(call, "a line that is not translated may have written this file")
        if keys not in ([], [WRITTEN + file]) or scope.script.uncertain.intersection(keys):
            raise cannot(call, "the script may have written this file")
        outside(scope).looked_for.add(file)
        is_made = keys or file in outside(scope).made_folders
        tests.append(Code("True" if is_made else f"bool({called(f'{R}.list_files', file)})"))
    if tests[1:]:
        return Computed(Code(source(tests)))
    return as_value(True if tests == ["True"] else tests[0])


def _load(call: Call, scope: Scope) -> Any:
    """Which names a file holds is not in the text, unless the script has saved it."""
    arguments = Arguments(call, "file envir verbose", scope)
    node, place = arguments.require("file"), arguments.take("envir")
    home = scope if place is None or str(place) == "environment()" else scope.script.scopes[0]
    (file,) = paths.to_read(node, scope)
    is_written = may_be_written(file, node, scope)
    if place is not None and str(place) not in (".GlobalEnv", "globalenv()", "environment()"):
        if is_written or not (name := loading.new_environment(place, call)):
            raise cannot(call, "its environment is not followed")
        workspace = loading.bring_into(name, file, call, scope)
        return workspace if loading.is_used(scope) else ()
    if not is_written:
        workspace = loading.bring_in(file, call, home)
        return workspace if loading.is_used(scope) else ()
    saved, _, is_certain = written_to(file, node, scope)
    if not isinstance(saved, Items) or not is_certain or scope.script.blocked_by:
        raise cannot(call, "the script may have written this file")
    for key, value in zip(saved.names, saved.values, strict=True):
        with scope.apart():
            is_lost = isinstance(value, Unknown) and value.stand_in is None
            home.bind(str(key), value if is_lost else _copy(scope.known(value)))
    return saved.names if loading.is_used(scope) else ()


def _get(call: Call, scope: Scope) -> Any:
    """get(load(path)), and get() of the one name that ls() finds after a function's load()."""
    given = call.values[0] if call.values else None
    held = scope.find(given.name) if isinstance(given, Name) else None
    if is_call(given, "load"):
        held = scope.value(given)
        if isinstance(held, tuple):
            return scope.value(Name(held[0]))
    elif scope.parent is not None and any(is_call(x, "ls") and not x.values for x in walk(given)):
        held = scope.names.get(loading.WORKSPACE)
    if isinstance(held, Computed) and held.kind == loading.WORKSPACE:
        return Data(called(f"{held.code}.only"))
    return constants.HANDLERS["get"](call, scope)


HANDLERS: dict[str, Handler] = {
    **dict.fromkeys(WRITERS, _write),
    **dict.fromkeys(["save", "save.image"], _save),
    **dict.fromkeys(["file.exists", "dir.exists", "file_exists", "dir_exists"], _exists),
    **dict.fromkeys([*_DOWNLOADERS, "unzip", "untar", "gunzip"], _download),
    "load": _load,
    "get": _get,
}
