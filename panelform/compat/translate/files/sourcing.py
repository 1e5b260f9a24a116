"""source() and knitr's child documents: the statements of another file, followed as more text."""

import posixpath
import re
from contextlib import suppress

from panelform.compat.translate.core.arguments import Arguments
from panelform.compat.translate.core.outside import outside
from panelform.compat.translate.core.project import Project
from panelform.compat.translate.core.scope import Handler, Scope
from panelform.compat.translate.core.values import Items, cannot, is_call
from panelform.compat.translate.files import loading, paths
from panelform.errors import FormulaError
from panelform.rtext.tree import Call, Literal, Name, Node, walk

MAX_DEPTH = 8  # files that source one another
MAX_FOLLOWED = 20_000  # statements of other files, each as often as it is sourced
CALLS = ("source", "sys.source", "source_file", "debugSource", "knit_child")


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


def statements_of(call: Call, scope: Scope) -> list[Node] | None:
    """What a call that is not followed would run; None if that cannot be told."""
    given = dict(call.arguments)
    node = given.get("file") or given.get("input") or next(iter(call.values), None)
    if node is None or not isinstance(_last_part(node), Literal):  # a variable may have moved on
        return None
    try:
        project, names = _files(node, call, scope)
        return [statement for name in names.values() for statement in project.statements(name)]
    except FormulaError:
        return None


def _last_part(node: Node) -> Node:
    parts = [x for key, x in getattr(node, "arguments", ()) if x and key is None]
    return _last_part(parts[-1]) if parts else node


def _files(node: Node, call: Call, scope: Scope) -> tuple[Project, dict[str, str]]:
    """The file of the project for each path."""
    if (project := outside(scope).project) is None:
        raise cannot(call, "to follow it, give translate() the project's folder")
    within = posixpath.dirname(call.span.file) if call.name == "knit_child" else ""
    working = within or scope.script.settings.get("working folder", ".")
    names = {path: project.find(path, working) or "" for path in paths.spelt_out(node, scope)}
    if not names or not all(names.values()):
        raise cannot(call, "no one R file in the folder has that path")
    return project, names


def _source(call: Call, scope: Scope) -> tuple[()]:
    arguments = Arguments(call, "file local ... input envir", scope)
    node = arguments.require("input" if arguments.has("input") else "file")
    project, names = _files(node, call, scope)
    place = arguments.take("local") or arguments.take("envir")
    environment = loading.new_environment(place, call) if place else ""
    inner = (
        _environment(environment, place, scope) if environment else _scope_for(place, call, scope)
    )
    for path, name in names.items():
        if posixpath.normpath(path) != name:
            scope.note(f"{name} is taken for R's {call.name}({node}).")
        _follow(name, project, call, inner)
    if environment:
        own = {name: value for name, value in inner.names.items() if name[:1] != " "}
        scope.names[environment] = Items(tuple(own.values()), tuple(own))
    return ()


def _environment(name: str, place: Node | None, scope: Scope) -> Scope:
    """An environment of the script's, with what earlier files have left in it."""
    inner, held = Scope(scope.script, scope), scope.find(name)
    if isinstance(place, Name) and isinstance(held, Items):
        inner.names = dict(zip(map(str, held.names), held.values, strict=True))
    elif isinstance(place, Name) and re.search(rf"{re.escape(name)}\$\S+\s*<-", place.span.source):
        raise cannot(place, "what this environment holds is not followed")
    return inner


def _scope_for(place: Node | None, call: Call, scope: Scope) -> Scope:
    """Where the file's assignments go."""
    if place is None:
        return scope if call.name == "knit_child" else scope.script.scopes[0]
    if str(place) in ("F", "FALSE", ".GlobalEnv", "globalenv()"):
        return scope.script.scopes[0]
    if str(place) in ("T", "TRUE", "environment()", "knit_global()"):
        return scope
    if str(place) == "parent.frame()":
        return scope.script.scopes[-2:][0]
    if str(place) == "new.env()":
        return Scope(scope.script, scope)
    raise cannot(call, "its environment is not followed")


def _follow(name: str, project: Project, call: Call, scope: Scope) -> None:
    script, known = scope.script, outside(scope)
    if name in known.being_sourced:
        raise cannot(call, f"{name} would source itself")
    if len(known.being_sourced) >= MAX_DEPTH:
        raise cannot(call, f"files source one another more than the limit of {MAX_DEPTH} deep")
    statements = project.statements(name)
    known.n_sourced += len(statements) + 1
    if known.n_sourced > MAX_FOLLOWED:
        raise cannot(call, f"the sourced statements pass the limit of {MAX_FOLLOWED:,}")
    assert known.follow is not None
    outer = script.notes, script.line, script.turns, list(script.scopes)
    known.being_sourced.append(name)
    script.scopes += [] if scope in script.scopes else [scope]
    try:
        known.follow(statements, scope)
    finally:
        known.being_sourced.pop()
        script.notes, script.line, script.turns, script.scopes[:] = outer


HANDLERS: dict[str, Handler] = dict.fromkeys(CALLS, _source)
