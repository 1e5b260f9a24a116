"""Paths. The Python runs in one folder, R's first, and every path is written from there."""

import posixpath
import re
from contextlib import suppress
from typing import Any, TypeGuard

from panelform.compat.r.files.paths import is_absolute
from panelform.compat.translate.columns.computing import compute
from panelform.compat.translate.core.arguments import Arguments
from panelform.compat.translate.core.code import Code, R, called, source
from panelform.compat.translate.core.nodes import call as call_of
from panelform.compat.translate.core.nodes import literal
from panelform.compat.translate.core.outside import outside
from panelform.compat.translate.core.scope import Handler, Scope, attempt
from panelform.compat.translate.core.states import Jump
from panelform.compat.translate.core.values import (
    Computed,
    Items,
    NotFollowed,
    Unknown,
    cannot,
    is_call,
    shortened,
)
from panelform.compat.translate.flow import constants
from panelform.rtext.tree import Call, Name, Node, walk

ELSEWHERE = "/..."  # a folder that the text does not spell out
JOINERS = {"file.path": "/", "here": "/", "path": "/", "paste0": "", "str_c": "", "paste": " "}
_FIRST = ".//"  # starts a path from the first folder, whichever R has moved to
_CHOOSERS = ("file.choose", "choose.files", "choose.dir", "selectFile", "selectDirectory")
SAME_PATH = ["normalizePath", "path.expand", "path_expand", "path_abs", "path_real", "path_norm"]
SAME_PATH += ["url", "file", "gzfile", "bzfile", "xzfile", "URLencode", "textConnection", "getURL"]
_ROOTS = ["find_root", "find_rstudio_root_file", "getActiveProject", "proj_get", "this.dir"]


def resolved(typed: str, scope: Scope) -> str:
    """The path from the Python's folder, for the one that R would open now."""
    settings = scope.script.settings
    if is_absolute(typed):
        return typed
    outside(scope).first_folder = outside(scope).first_folder or ""
    start = "." if typed.startswith(_FIRST) else settings.get("working folder", ".")
    return posixpath.normpath(posixpath.join(start, typed.replace("\\", "/")))


def spelt_out(node: Node, scope: Scope) -> list[str]:
    """The paths that the text gives, perhaps from ELSEWHERE; none if it does not give them."""
    with scope.apart(), suppress(Jump):
        value = attempt(node, scope)
        if isinstance(value, tuple) and not scope.script.blocked_by:
            return [str(path) for path in value]
    if not is_call(node, *JOINERS):
        return []
    parts = [spelt_out(x, scope) for key, x in node.arguments if x and key is None]
    given = dict(node.arguments).get("sep")
    separator = "".join(spelt_out(given, scope)) if given else JOINERS[node.name]
    known = max((k + 1 for k, part in enumerate(parts) if len(part) != 1), default=0)
    if not 0 < known < len(parts) or not all(_is_outside(x, scope) for x in node.values[:known]):
        return []
    end = separator + separator.join(part[0] for part in parts[known:])
    is_whole_name = end[:1] in "/\\" or (known == 1 and end[:1].isalnum())
    return [f"{elsewhere(node.values[known - 1])}/{end.lstrip('/')}"] if is_whole_name else []


def is_helper(node: Node) -> TypeGuard[Call]:
    """Whether it is called as a project's own data_path("raw", "panel.csv") is."""
    if not isinstance(node, Call) or not node.values or any(key for key, _ in node.arguments):
        return False
    is_file = re.search(r"\w\.[A-Za-z]\w*$", str(getattr(node.values[-1], "value", "")))
    return bool(is_file and re.search(r"(?i)\w.?(path|dir|folder)$", node.name))


def by_helper(call: Call, scope: Scope) -> tuple[str] | None:
    """The path from a helper that another file defines, whose folder the user has to give."""
    parts = [spelt_out(x, scope) for x in call.values] if is_helper(call) else []
    if not parts or any(len(part) != 1 for part in parts) or scope.find(call.name) is not None:
        return None
    scope.note(f"{call.name}() is not in the text, and is taken to put a folder before its path.")
    return ("/".join([elsewhere(call.function), *(part[0] for part in parts)]),)


def elsewhere(folder: Node) -> str:
    """With R's words for it, so that two unknown folders stay apart."""
    return ELSEWHERE + re.sub(r"\W+", "_", str(folder))[:40]


def _is_outside(node: Node, scope: Scope) -> bool:
    """Whether it only joins text with what the user picks or another file defines."""
    return all(
        x.name in (*JOINERS, *HANDLERS, *_CHOOSERS, "sprintf", "Sys.info", "system.file", "[")
        if isinstance(x, Call)
        else not isinstance(x, Name) or isinstance(scope.find(x.name), tuple | Unknown | None)
        for x in walk(node)
    )


def to_read(node: Node, scope: Scope) -> list[str]:
    """The paths of the files that R opens, or Code for them."""
    if paths := [x if "\n" in x else resolved(x, scope) for x in spelt_out(node, scope)]:
        for path in paths:
            if re.match(r"\w+://", path):
                scope.note(f"Nothing is downloaded: put {path} in the working folder.")
            elif path.startswith(ELSEWHERE):
                scope.note(
                    f"Write R's folder for /{path.split('/')[1]}, or run the script from it."
                )
        return paths
    with scope.apart():
        value = attempt(node, scope)
        if isinstance(value, Computed) and not scope.script.blocked_by:
            return [_made_by_python(value, node, scope)]
    if not _is_outside(node, scope):
        raise cannot(node, "the file's name is not in the text")
    variable = scope.script.fresh("path")
    scope.note(f"Set {variable} to the file that R reads as {shortened(str(node), 80)}.")
    return [variable]


def _made_by_python(value: Computed, node: Node, scope: Scope) -> Code:
    if (working := resolved(".", scope)) == ".":
        return value.code
    if value.kind == "vector":
        raise cannot(node, "after setwd(), the files must be named one by one")
    return Code(f"{source(working + '/')} + {value.code}")


def move_to(typed: str, scope: Scope) -> None:
    """The first folder that R moves to, before it opens a file, is the Python's own."""
    settings = scope.script.settings
    typed = typed.replace("\\", "/") or "."
    if is_absolute(typed) and outside(scope).first_folder is None:
        outside(scope).first_folder = typed
        where = "" if typed.startswith(ELSEWHERE) else f" ({typed})"
        scope.note(f"Run the script from R's working folder{where}.")
        return
    path, first = resolved(typed, scope), outside(scope).first_folder
    is_known = ELSEWHERE not in f"{path}{first}" or f"{path}/".startswith(f"{first}/")
    if first and is_absolute(path) and path[:2] == first[:2] and is_known:
        path = posixpath.relpath(f"/{path}", f"/{first}")
    if path != settings.get("working folder", "."):
        settings["working folder"] = path


def _set_folder(call: Call, scope: Scope) -> tuple[str]:
    earlier = _working_folder(call, scope)
    paths = spelt_out(folder := Arguments(call, "dir", scope).require("dir"), scope)
    move_to(paths[0] if len(paths) == 1 else elsewhere(folder), scope)
    return earlier


def _first_folder(scope: Scope) -> str:
    return _FIRST if "setwd" in scope.script.functions else "."


def _working_folder(call: Call, scope: Scope) -> tuple[str]:
    working = scope.script.settings.get("working folder", ".")
    if working == "." or is_absolute(working):
        return (_first_folder(scope) if working == "." else working,)
    return (_FIRST + working,)


def _here(call: Call, scope: Scope) -> Any:
    """A path from the project's root, which is taken for the Python's folder."""
    parts = [x for key, x in call.arguments if x and key is None and call.name == "here"]
    first = spelt_out(parts[0], scope) if parts else []
    is_whole = bool(first) and (is_absolute(first[0]) or first[0].startswith(_FIRST))
    is_plain = bool(parts) and "setwd" not in scope.script.functions
    start = [] if is_whole or is_plain else [literal((_first_folder(scope),))]
    return scope.value(call_of("file.path", *start, *parts))


def _joined(call: Call, scope: Scope) -> Any:
    """file.path(), which keeps the end of a path whose start is not known."""
    start = call.values[0] if call.values else None
    if isinstance(start, Name) and isinstance(scope.find(start.name), Unknown | None):
        ends = [spelt_out(x, scope) for x in call.values[1:]]
        if ends and all(len(end) == 1 for end in ends):
            return ("/".join([elsewhere(start), *(end[0] for end in ends)]),)
    return constants.HANDLERS["file.path"](Call(Name("file.path"), call.arguments), scope)


def _make_folder(call: Call, scope: Scope) -> tuple[()]:
    made = spelt_out(call.values[0], scope) if call.values else []
    outside(scope).made_folders |= {resolved(path, scope) for path in made}
    return ()


def _command_line(call: Call, scope: Scope) -> tuple[str, ...]:
    """As Rscript gives it, with no arguments for the script."""
    if Arguments(call, "trailingOnly", scope).one("trailingOnly", bool):
        scope.note("The script is taken to be run without arguments.")
        return ()
    return ("R", f"--file={_own_path(scope)}")


def _own_path(scope: Scope) -> str:
    scope.note("Run the script from the folder that holds the R script.")
    return posixpath.join(_first_folder(scope), "script.R")


def _this_file(call: Call, scope: Scope) -> Any:
    path = (_own_path(scope),)
    return path if call.name in ("this.path", "current_input") else Items((path,), ("path",))


def _folder_of(call: Call, scope: Scope) -> Any:
    paths = spelt_out(call.values[0], scope) if call.values else []
    if not paths:
        return compute(call, scope)
    return tuple(_parent(path.replace("\\", "/")) for path in paths)


def _parent(path: str) -> str:
    start, end = posixpath.split(path.rstrip("/"))
    if end in (".", ".."):
        return posixpath.join(path, "..")
    return _FIRST if start == "." and path.startswith(_FIRST) else start or "."


def _same_path(call: Call, scope: Scope) -> Any:
    if not call.values or any(key is None and "w" in str(x) for key, x in call.arguments[1:]):
        raise NotFollowed(f"Cannot translate this {call.name}().")
    value = scope.value(call.values[0])
    if not isinstance(value, tuple) or call.name not in ("normalizePath", "path_abs", "path_real"):
        return value
    (start,) = _working_folder(call, scope)
    is_whole = [start == "." or is_absolute(x) or x.startswith(_FIRST) for x in value]
    return tuple(x if whole else f"{start}/{x}" for x, whole in zip(value, is_whole, strict=True))


def _variable(call: Call, scope: Scope) -> tuple[str | None]:
    """A variable of the environment is one that the script sets, or else it is not set."""
    arguments = Arguments(call, "x unset names", scope)
    name = arguments.one("x", str)
    own = outside(scope).environment
    if name in own or name in ("HOME", "USERPROFILE"):
        return (own.get(name, "~"),)
    scope.note(f"The environment's variable {name} is taken to be unset.")
    return arguments.vector("unset") or ("",)


def _set_variable(call: Call, scope: Scope) -> tuple[()]:
    for name, node in call.arguments:
        texts = spelt_out(node, scope) if node else []
        outside(scope).environment[str(name)] = "".join(texts) or ELSEWHERE
    return ()


def _temporary(call: Call, scope: Scope) -> tuple[str]:
    if call.name == "tempdir":
        return (_first_folder(scope),)
    ending = "".join(Arguments(call, "pattern tmpdir fileext", scope).texts("fileext"))
    return (f"{_first_folder(scope)}/{scope.script.fresh('temporary')}{ending}",)


def _list_files(call: Call, scope: Scope) -> Any:
    formals = "path pattern all.files full.names recursive ignore.case"
    arguments = Arguments(call, formals, scope)
    folders = to_read(arguments.take("path") or literal((".",)), scope)
    options = {x.replace(".", "_"): arguments.one(x, bool) or None for x in formals.split()[3:]}
    pattern = arguments.one("pattern", str)
    if len(folders) != 1 or arguments.one("all.files", bool):
        raise cannot(call, "it translates for the visible files of one folder")
    project, is_code = outside(scope).project, re.fullmatch(r"\W*(R|r|Rr|rR)\W*", pattern or "")
    if project and is_code and not options["recursive"]:  # to be sourced
        names = [x for x in project.files_in(folders[0]) if x.lower().endswith(".r")]
        if names:
            return tuple(x if options["full_names"] else posixpath.basename(x) for x in names)
    if options["full_names"] and resolved(".", scope) != ".":
        raise cannot(call, "after setwd(), it translates only without full.names")
    arguments.finish()
    for name in scope.script.scopes[0].names:
        folder, file = posixpath.split(name.removeprefix(WRITTEN))
        is_inside = folder.startswith(folders[0]) if options["recursive"] else folder == folders[0]
        ending = re.search(r"(?i)(csv|txt|xlsx?|dta|rds|rdata|rda|sav)\W*$", pattern or "")
        is_like = not ending or posixpath.splitext(file)[1][1:].lower() in pattern.lower()
        if (
            name.startswith(WRITTEN)
            and (is_inside or (folders[0] == "." and not folder))
            and is_like
        ):
            scope.block(f"{file}, which R writes and the Python does not")
    given = [pattern] if pattern else []
    return Computed(called(f"{R}.list_files", folders[0], *given, **options))


WRITTEN = " file "  # starts the name, in the global scope, of what the script has written to a path

HANDLERS: dict[str, Handler] = {
    "setwd": _set_folder,
    "getwd": _working_folder,
    **dict.fromkeys(["here", *_ROOTS], _here),
    **dict.fromkeys(["file.path", "path"], _joined),
    **dict.fromkeys(["getActiveDocumentContext", "getSourceEditorContext"], _this_file),
    **dict.fromkeys(["this.path", "current_input"], _this_file),
    **dict.fromkeys(["dirname", "path_dir"], _folder_of),
    **dict.fromkeys(SAME_PATH, _same_path),
    **dict.fromkeys(["dir.create", "dir_create"], _make_folder),
    "commandArgs": _command_line,
    "Sys.getenv": _variable,
    "Sys.setenv": _set_variable,
    **dict.fromkeys(["tempfile", "tempdir"], _temporary),
    **dict.fromkeys(["list.files", "dir"], _list_files),
}
