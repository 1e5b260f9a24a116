"""Frames that the text does not make: from load(), from a package, or from the user."""

import posixpath
import re
from bisect import bisect_left
from dataclasses import replace
from functools import lru_cache
from typing import Any

from panelform import datasets
from panelform.compat.translate.core.arguments import Arguments
from panelform.compat.translate.core.code import Code, R, called, source
from panelform.compat.translate.core.outside import outside
from panelform.compat.translate.core.scope import Handler, Scope
from panelform.compat.translate.core.values import (
    Computed,
    Data,
    Function,
    Items,
    Unknown,
    is_call,
    shortened,
)
from panelform.rtext.tree import Call, Name, Node, walk

WORKSPACE = "loaded files"  # the name, and the kind, of what a scope has loaded
_ONLY_FILE = " only file"  # that it has loaded, if there is just one
_DOWNLOADS = "WDI wb wb_data wbstats get_eurostat fredr get_dataset get_acs get_decennial"
_DOWNLOADS += " get_estimates get_sidra ipeadata rdb tq_get imf_data getCensus Quandl read_sheet"
_DOWNLOADS += " gsheet2tbl dbGetQuery dbReadTable get_dataframe_by_name get_dataframe_by_id"
_DOWNLOADS += " read_sql read_state read_municipality ne_countries get_ilostat read_abs owid"
_OTHER_FILES = "qread read.fst read_fst st_read read_sf read.dbf read_fwf read.fwf read_ipums_micro"
_MENTION = re.compile(r"#.*|(?<![\w.$])([\w.]+)(?=(\s*(?:<-|=(?!=)|in\b).{0,999})?)")
_NOT_PLMS = {"Grunfeld": "AER"}  # the packages that have other data under a name of plm's


def supplied(name: str, scope: Scope) -> Data:
    """A frame that is used but not made: that of a loaded file, or else the user's."""
    script, variable = scope.script, scope.script.python(name)
    home: Scope | None = scope
    while home is not None and WORKSPACE not in home.names:
        home = home.parent
    if scope.find(name) is not None or home is None:
        script.undefined |= {variable: None} if scope.find(name) is None else {}
        return Data(variable, identity=variable)
    if script.blocked_by and name in script.assigned:  # a function's own, which is unknown
        return Data(variable, identity=variable)
    if isinstance(only := home.names.get(_ONLY_FILE), tuple):
        outside(scope).saved_in |= {(file, name) for file in only}
    workspace = _workspace(home)
    fetched = Code(f"{workspace}[{source(name)}]")
    if script.forks and home.parent is None and isinstance(home.names[WORKSPACE], Computed):
        # Inside a loop it would be fetched anew on each turn, so it goes with the load itself.
        load, line = outside(scope).loads[workspace], f"\n{variable} = {fetched}"
        load.code += "" if line in load.code else line
        script.undefined[variable] = None
        outside(scope).fetched.add(variable)
        return Data(variable, identity=variable)
    with scope.apart():
        notes, script.notes = script.notes, []
        home.names[name] = home.settled(home.hold(home.python(name), Data(fetched)))
        script.notes = notes
    return scope.known(home.names[name])


def _workspace(scope: Scope) -> Code:
    held = scope.find(WORKSPACE)
    scope.known(held, WORKSPACE)
    return held.code if isinstance(held, Computed) else scope.python(WORKSPACE)


def name_supplied(scope: Scope) -> None:
    """Enter the frames that the user supplies among the variables, so that they can change."""
    script = scope.script
    for variable in script.undefined:
        data = Data(Code(variable), identity=variable)
        script.scopes[0].names.setdefault(script.r_name(variable), data)


def lists_all(node: Node | None) -> bool:
    """Whether it is ls(), for all the variables."""
    keys = {key for key, _ in getattr(node, "arguments", ())}
    return is_call(node, "ls", "objects") and keys <= {"all", "all.names", "envir"}


def bring_in(file: str, call: Call, scope: Scope) -> Any:
    """load(): each frame may be replaced. The Python checks that nothing else is."""
    name_supplied(scope)
    stem = posixpath.basename(file).rpartition(".")[0]
    replaced: dict[str, Data | None] = {}
    unchanged = []
    is_inside = bool(scope.script.turns or scope.script.forks or call.span.file)
    functions = (x.definition for x in _visible(scope).values() if isinstance(x, Function))
    in_functions = {x.name for body in functions for x in walk(body) if isinstance(x, Name)}
    for name, value in _visible(scope).items():
        scope.script.spend()
        is_named_so = _letters(stem) == _letters(name)
        if _is_plain(value) and (file, name) not in outside(scope).saved_in:
            replaced[name] = value
        elif (file, name) in outside(scope).saved_in or (is_named_so and _was_frame(value)):
            replaced[name] = None
        elif not isinstance(value, Unknown | Function) and (
            is_inside or name in in_functions or _is_read_later(name, call)
        ):
            unchanged.append(name)
    has_earlier = scope.find(WORKSPACE) is not None
    is_only = not has_earlier or scope.find(_ONLY_FILE) == (file,)
    scope.names[_ONLY_FILE] = (file,) if is_only else ()
    earlier = [] if is_only else [_workspace(scope)]
    code = called(f"{R}.load", file, *earlier, unchanged=unchanged or None)
    workspace = scope.bind(WORKSPACE, Computed(code, WORKSPACE))
    outside(scope).loads[workspace.code] = scope.script.steps[-1]
    for name, old in replaced.items():
        new = Data(called(f"{workspace.code}.replacing", name, *([old.code] if old else [])))
        new = replace(new, lost=old.lost, is_in_order=old.is_in_order) if old else new
        scope.names[name] = scope.settled(scope.hold(scope.python(name), new))
    is_set = stem and re.search(rf"%in%\s*{re.escape(stem)}(?![\w.$\[(])", call.span.source)
    if is_set and scope.find(stem) is None:  # a vector, which a data step would take for a column
        scope.bind(stem, Computed(called(f"{workspace.code}.replacing", stem)))
    return workspace


def _visible(scope: Scope) -> dict[str, Any]:
    outer = {} if scope.parent is None else _visible(scope.parent)
    return outer | {k: x for k, x in scope.names.items() if k[:1] != " " and k != WORKSPACE}


def _letters(name: str) -> str:
    return re.sub(r"[\W_]", "", name).casefold()


def _is_plain(value: Any) -> bool:
    """Whether a frame from a file could take its place, for all that is known of it."""
    if not isinstance(value, Data):
        return False
    return not (value.groups or value.index or value.is_panel or value.is_table)


def _was_frame(value: Any) -> bool:
    held = value.stand_in if isinstance(value, Unknown) else value
    return held is None or isinstance(held, Data)


def _is_read_later(name: str, call: Call) -> bool:
    """Whether the text names it again before it assigns it again."""
    mentions = _mentions(call.span.source).get(name, [])
    following = bisect_left(mentions, (call.span.end, False))
    return following < len(mentions) and mentions[following][1]


@lru_cache(maxsize=8)
def _mentions(text: str) -> dict[str, list[tuple[int, bool]]]:
    """The places of each name, and whether its value is used there."""
    mentions: dict[str, list[tuple[int, bool]]] = {}
    for found in _MENTION.finditer(text):
        if name := found[1]:
            mentions.setdefault(name, []).append((found.start(), not found[2] or name in found[2]))
    return mentions


def new_environment(place: Node, call: Call) -> str:
    """The name of an environment that the script makes, if that is what `place` is."""
    name = str(place).removesuffix(" <- new.env()")
    return name if name in _environments(call.span.source) else ""


@lru_cache(maxsize=8)
def _environments(text: str) -> frozenset[str]:
    return frozenset(re.findall(r"(?<![\w.])([\w.]+)\s*(?:<-|=)\s*new\.env\(", text))


def bring_into(environment: str, file: str, call: Call, scope: Scope) -> Computed:
    """load() into an environment, which is a list of the names that the text takes from it."""
    workspace = Computed(called(f"{R}.load", file), WORKSPACE)
    workspace = scope.hold(scope.script.fresh("loaded"), workspace)
    taken = rf"""(?<![\w.]){re.escape(environment)}(?:\$|\[\[["'])([\w.]+)"""
    names = tuple(dict.fromkeys(re.findall(taken, call.span.source)))
    frames = tuple(Data(Code(f"{workspace.code}[{source(name)}]")) for name in names)
    scope.names[environment] = scope.settled(Items(frames, names))
    return workspace


def _data(call: Call, scope: Scope) -> tuple[str, ...]:
    arguments, root = Arguments(call, "...x list package", scope), scope.script.scopes[0]
    package = arguments.one("package", str)
    typed = [x.name if isinstance(x, Name) else getattr(x, "value", x) for _, x in arguments.dots]
    names = tuple(map(str, [*typed, *arguments.texts("list")]))
    for name in names:
        attached = scope.script.settings.get("packages", ())
        rivals = [x for x in attached if x in ("plm", _NOT_PLMS.get(name))]
        owner = package or "".join(rivals[-1:]) or "plm"
        is_bundled = name.lower() in datasets.names() and name[0].isupper()
        if is_bundled and owner in ("plm", "Ecdat"):  # plm took its panels from Ecdat
            if owner != "plm":
                scope.note(f"The bundled {name} need not be that of {owner}.")
            first = tuple(datasets.load(name).columns[:2])
            root.bind(name, Data(called("pf.datasets.load", name.lower()), first=first))
        else:
            if is_bundled:
                scope.note(f"The bundled {name} is plm's, and not that of {owner}.")
            _of_package(name, root)
    return names if is_used(scope) else ()


def is_used(scope: Scope) -> bool:
    """Whether a call's value is used. R does not print that of data(), load() or a writer."""
    return scope.script.depth > 1


def _of_package(name: str, scope: Scope) -> None:
    """The user's frame. A copy is kept, since data() may be called again to undo changes."""
    key, variable = f" data set {name}", scope.python(name)
    if key not in scope.names and scope.find(name) is None:
        scope.note(f"R's data set {name} is not bundled: supply it as a DataFrame.")
        scope.script.undefined[variable] = None
        scope.names[name] = Data(variable, identity=variable)
        scope.names[key] = scope.hold(scope.script.fresh(name), Data(variable))
        return
    if key not in scope.names:
        scope.names[key] = _asked_for(name, f"R's data set {name}", scope)
    scope.bind(name, replace(scope.known(scope.names[key]), identity=object()))


def _asked_for(stem: str, what: str, scope: Scope) -> Data:
    variable = scope.script.fresh(stem)
    scope.note(f"Supply {what} as the DataFrame {variable}.")
    return Data(variable)


def _download(call: Call, scope: Scope) -> Data:
    """Its arguments only say which data it is."""
    return _asked_for(call.name, f"what R gets from {shortened(str(call), 200)}", scope)


HANDLERS: dict[str, Handler] = {
    "data": _data,
    **dict.fromkeys([*_DOWNLOADS.split(), *_OTHER_FILES.split()], _download),
}
