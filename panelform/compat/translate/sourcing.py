"""source() and knitr's child documents: the statements of another file, followed as more text."""

import posixpath
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from panelform.compat.translate.arguments import Arguments
from panelform.compat.translate.project import Project
from panelform.compat.translate.scope import Scope, constant
from panelform.compat.translate.values import cannot, is_call
from panelform.errors import FormulaError
from panelform.rtext.tree import Call, Literal, Node, walk

MAX_DEPTH = 8  # files that source one another
MAX_FOLLOWED = 20_000  # statements of other files, each as often as it is sourced
CALLS = ("source", "sys.source", "source_file", "debugSource", "knit_child")
_JOINERS = {"file.path": "/", "here": "/", "path": "/", "paste0": "", "str_c": "", "paste": " "}


def read_ahead(statements: list[Node], project: Project) -> None:
    """Parse the files that the text names, since their names must be known before any is used."""
    waiting = list(statements)
    while waiting:
        calls = (node for node in walk(waiting.pop()) if is_call(node, *CALLS))
        for part in (x for call in calls for x in walk(call) if isinstance(x, Literal)):
            name = project.find("/" + str(part.value))
            if name and name not in project.parsed:
                with suppress(FormulaError):
                    waiting += project.statements(name)


def _source(call: Call, scope: Scope) -> tuple[()]:
    arguments = Arguments(call, "file local ... input envir", scope)
    settings = scope.script.settings
    project: Project | None = settings.get("project")
    if project is None:
        raise cannot(call, "to follow it, give translate() the project's folder")
    node = arguments.require("input" if arguments.has("input") else "file")
    inner = _scope_for(arguments.take("local") or arguments.take("envir"), call, scope)
    typed = _paths(node, scope)
    within = posixpath.dirname(call.span.file) if call.name == "knit_child" else ""
    names = [project.find(x, within or settings.get("working folder", ".")) for x in typed]
    if not names or None in names:
        raise cannot(call, "no one R file in the folder has that path")
    for path, name in zip(typed, filter(None, names), strict=True):
        if posixpath.normpath(path) != name:
            scope.note(f"{name} is taken for R's {call.name}({node}).")
        _follow(name, project, call, inner)
    return ()


def _scope_for(place: Node | None, call: Call, scope: Scope) -> Scope:
    """Where the file's assignments go."""
    if place is None:
        return scope if call.name == "knit_child" else scope.script.scopes[0]
    if str(place) in ("F", "FALSE", ".GlobalEnv", "globalenv()"):
        return scope.script.scopes[0]
    if str(place) in ("T", "TRUE", "environment()", "knit_global()"):
        return scope
    if str(place) == "parent.frame()" and scope.parent is None:
        return scope
    if str(place) == "new.env()":
        return Scope(scope.script, scope)
    raise cannot(call, "its environment is not followed")


def _paths(node: Node, scope: Scope) -> list[str]:
    """The paths, or the end of one that starts with a folder that the text does not spell out."""
    with scope.apart():
        if (whole := constant(node, scope)) and not scope.script.blocked_by:
            return [str(path) for path in whole]
    if not is_call(node, *_JOINERS):
        return []
    parts = [_paths(x, scope) for key, x in node.arguments if x and key is None]
    is_known = [len(part) == 1 for part in parts]
    if len(parts) < 2 or not all(is_known[1:]):
        return []
    separator = constant(dict(node.arguments).get("sep"), scope) or (_JOINERS[node.name],)
    start = parts[0] if is_known[0] else ["/"]
    return [str(separator[0]).join(part[0] for part in (start, *parts[1:]))]


def _follow(name: str, project: Project, call: Call, scope: Scope) -> None:
    script = scope.script
    under_way: list[str] = script.settings.setdefault("being sourced", [])
    if name in under_way:
        raise cannot(call, f"{name} would source itself")
    if len(under_way) >= MAX_DEPTH:
        raise cannot(call, f"files source one another more than the limit of {MAX_DEPTH} deep")
    statements = project.statements(name)
    script.settings["n sourced"] = script.settings.get("n sourced", 0) + len(statements) + 1
    if script.settings["n sourced"] > MAX_FOLLOWED:
        raise cannot(call, f"the sourced statements pass the limit of {MAX_FOLLOWED:,}")
    outer = script.notes, script.line, script.turns, list(script.scopes)
    under_way.append(name)
    script.scopes += [] if scope in script.scopes else [scope]
    try:
        script.settings["follow"](statements, scope)
    finally:
        under_way.pop()
        script.notes, script.line, script.turns, script.scopes[:] = outer


HANDLERS: dict[str, Callable[[Call, Scope], Any]] = dict.fromkeys(CALLS, _source)
