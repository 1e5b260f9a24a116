"""Calls that set R's state: packages, options, the working folder and fixest's defaults."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from panelform.compat.translate import data_table, forgetting, frames, sourcing
from panelform.compat.translate.arguments import Arguments
from panelform.compat.translate.scope import Scope, attempt
from panelform.compat.translate.values import NotFollowed, cannot, is_call, item_names
from panelform.rtext.tree import Call, Literal, Name, walk

_IDLE = ["install.packages", "set.seed", "gc", "opts_chunk$set", "opts_knit$set", "conflict_prefer"]
_IDLE += ["setFixest_notes", "setFixest_nthreads", "setFixest_print", "setFixest_coefplot"]
_IDLE += ["setFixest_etable", "setFixest_multi", "Sys.setenv", "stopifnot"]
_OWNERS_OF_LAG = {"dplyr": "dplyr", "tidyverse": "dplyr", "plm": "plm"}


def _library(call: Call, scope: Scope) -> tuple[()]:
    """Of dplyr's lag() and plm's, the one attached later hides the other."""
    settings = scope.script.settings
    for node in walk(call):
        word = node.name if isinstance(node, Name) else getattr(node, "value", "")
        held = scope.find(str(word))
        for package in held if isinstance(held, tuple) else [word]:
            if package in _OWNERS_OF_LAG and not settings.get(f"has {_OWNERS_OF_LAG[package]}"):
                settings["lag"] = _OWNERS_OF_LAG[package]
                settings[f"has {settings['lag']}"] = True
    return ()


def _options(call: Call, scope: Scope) -> tuple[()]:
    if {"contrasts", "na.action"} & {key for key, _ in call.arguments}:
        raise cannot(call, "it changes how every later model is fitted")
    return ()


def _remove(call: Call, scope: Scope) -> tuple[()]:
    if any(is_call(x, "ls") and not x.arguments for x in call.values) and scope.parent is None:
        scope.names.clear()
    for key, node in call.arguments:
        if key is None and isinstance(node, Name | Literal):
            scope.names.pop(node.name if isinstance(node, Name) else str(node.value), None)
    return ()


def _set_folder(call: Call, scope: Scope) -> tuple[()]:
    folder = attempt(call.values[0], scope) if call.values else None
    where = f" ({folder[0]})" if isinstance(folder, tuple) and folder else ""
    scope.note(f"Run the script from R's working folder{where}.")
    return ()


def _load(call: Call, scope: Scope) -> tuple[()]:
    """Which names a file holds is not in the text. A frame that is then used is read from it."""
    path = Arguments(call, "file verbose", scope).texts("file")
    if len(path) != 1:
        raise NotFollowed("Cannot translate load() of a file that the text does not name.")
    forgetting.forget_frames(f"{path[0]}, which may hold another frame of that name", scope)
    scope.script.settings["loaded"] = [*scope.script.settings.get("loaded", []), path[0]]
    return ()


def _attach(call: Call, scope: Scope) -> tuple[()]:
    """R attaches a copy, so later changes to the frame do not reach it."""
    settings = scope.script.settings
    if call.name == "detach":
        if not any(str(x).strip("\"'").startswith("package:") for x in call.values):
            settings.pop("attached", None)
        return ()
    data = frames.frame_of(Arguments(call, "what ...x", scope), "what")
    if not scope.script.blocked_by:
        settings["attached"] = scope.hold(scope.script.fresh("attached"), replace(data, view=None))
    else:
        settings.pop("attached", None)
    return ()


def _fixest_defaults(call: Call, scope: Scope) -> tuple[()]:
    """They are kept as typed, and read with each fit's own arguments."""
    settings, given = scope.script.settings, dict(call.arguments)
    if call.name == "setFixest_ssc":
        settings[call.name] = call.values[0] if call.values else None
    elif call.name == "setFixest_dict":
        value = scope.value(Call(Name("c"), call.arguments))
        if not isinstance(value, tuple):
            raise cannot(call, "its labels are not spelt out in the text")
        settings[call.name] = settings.get(call.name, {}) | dict(
            zip(item_names(value), value, strict=True)
        )
    elif None in given:
        raise cannot(call, "give its arguments their names")
    else:
        is_reset = given.pop("reset", None) in (Name("TRUE"), Name("T"))
        earlier = {} if is_reset or "all" in given else settings.get(call.name, {})
        settings[call.name] = earlier | given
    return ()


HANDLERS: dict[str, Callable[[Call, Scope], Any]] = {
    **dict.fromkeys(_IDLE, lambda call, scope: ()),
    **dict.fromkeys(["library", "require", "p_load"], _library),
    "options": _options,
    **dict.fromkeys(["rm", "remove"], _remove),
    "setwd": _set_folder,
    "load": _load,
    **sourcing.HANDLERS,
    **dict.fromkeys(["attach", "detach"], _attach),
    **{f"setFixest_{x}": _fixest_defaults for x in ("vcov", "ssc", "dict", "estimation", "fml")},
    **dict.fromkeys(data_table.IN_PLACE, data_table.set_in_place),
}
