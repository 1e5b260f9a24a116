"""Calls that set R's state: packages, options, the attached frame and fixest's defaults."""

import re
from dataclasses import replace

from panelform.compat.translate.core.arguments import Arguments
from panelform.compat.translate.core.nodes import literal, named_literal
from panelform.compat.translate.core.outside import outside
from panelform.compat.translate.core.scope import Handler, Scope, constant
from panelform.compat.translate.core.values import cannot, is_operation, item_names
from panelform.compat.translate.data import frames, in_place, indexes
from panelform.compat.translate.files import loading, paths, saving, sourcing
from panelform.rtext.tree import Call, Literal, Name, Node, rewritten, walk

_IDLE = ["install.packages", "set.seed", "gc", "opts_chunk$set", "opts_knit$set", "stopifnot"]
_IDLE += ["setFixest_notes", "setFixest_nthreads", "setFixest_print", "setFixest_coefplot"]
_IDLE += ["setFixest_etable", "setFixest_multi", "install_github"]
_IDLE += ["i_am", "graphics.off", "dev.off", "Sys.sleep", "setDTthreads", "memory.limit"]
LIBRARIES = ("library", "require", "p_load", "shelf", "groundhog.library", "libraries")
_OWNERS_OF_LAG = {"dplyr": "dplyr", "tidyverse": "dplyr", "plm": "plm"}
# The values of R's options under which a fit that R completes is the usual one.
_USUAL = {
    "na.action": (["na.omit"], ["na.exclude"], ["na.fail"]),
    "contrasts": (["contr.treatment", "contr.poly"],),
}
_UNUSUAL = {"na.action": ["na.pass"], "contrasts": ["contr.sum", "contr.helmert", "contr.SAS"]}


def attach_packages(node: Node, scope: Scope) -> None:
    packages = list(scope.script.settings.get("packages", []))
    for word in (x.name if isinstance(x, Name) else getattr(x, "value", "") for x in walk(node)):
        held = scope.find(str(word))
        packages += held if isinstance(held, tuple) else [word]
    _set_packages([x for x in dict.fromkeys(packages) if x and isinstance(x, str)], scope)


def _set_packages(packages: list[str], scope: Scope) -> None:
    """Of dplyr's lag() and plm's, the one attached later hides the other."""
    settings = scope.script.settings
    settings["packages"] = packages
    owners = list(dict.fromkeys(_OWNERS_OF_LAG[x] for x in packages if x in _OWNERS_OF_LAG))
    if owners:
        settings["lag"] = settings.get("preferred lag", owners[-1])
    else:
        settings.pop("lag", None)


def _idle(call: Call, scope: Scope) -> tuple[()]:
    if any(is_operation(x, arrow) for x in walk(call) for arrow in ("<-", "<<-", "->")):
        raise cannot(call, "an argument assigns a variable")
    return ()


def _library(call: Call, scope: Scope) -> tuple[bool, ...]:
    attach_packages(call, scope)
    return (True,) if call.name == "require" else ()


def _prefer(call: Call, scope: Scope) -> tuple[()]:
    """conflicted settles whose lag() it is, whatever the order of the packages."""
    words = [getattr(x, "value", None) or x.span.text.replace(" ", "") for x in call.values]
    for owner in ("dplyr", "plm"):
        if words[:2] == ["lag", owner] or f"{owner}::lag" in words:
            scope.script.settings |= {"lag": owner, "preferred lag": owner}
    return ()


def unusual_options(call: Call, scope: Scope) -> list[str]:
    """Those that a call sets to what changes every later fit."""
    if re.fullmatch(r"set_(sum|effects|deviation)_contrasts", call.name):  # afex's
        return ["contrasts"]
    given = call.arguments if call.name == "options" else ()
    if any(key is None and not isinstance(node, Literal) for key, node in given):  # a list of them
        words = scope.script.r_names
        return [key for key, unusual in _UNUSUAL.items() if not words.isdisjoint(unusual)]
    return [key for key, node in given if key in _USUAL and _words(node) not in _USUAL[key]]


def _words(node: Node | None) -> list[str]:
    return [str(getattr(x, "value", x)) for x in walk(node) if isinstance(x, Name | Literal)]


def _options(call: Call, scope: Scope) -> tuple[()]:
    if unusual_options(call, scope):
        raise cannot(call, "it changes how every later model is fitted")
    settings = scope.script.settings
    for key, _ in call.arguments:
        settings.pop(f"lost {key}", None)
    if not any(f"lost {key}" in settings for key in (*_USUAL, "environment")):
        settings.pop("lost all", None)
    return ()


def _n_frames(call: Call, scope: Scope) -> tuple[int]:
    """0 in the script that is run, which is how it guards its main block. source() adds four."""
    if not scope.is_global:
        raise cannot(call, "it translates outside functions")
    return (4 * len(outside(scope).being_sourced),)


def _remove(call: Call, scope: Scope) -> tuple[()]:
    """A name that is kept by mistake does no harm, since R could not use it again."""
    given = dict(call.arguments)
    home = scope.script.scopes[0] if "envir" in given or "pos" in given else scope
    if str(given.get("envir", ".GlobalEnv")) not in (".GlobalEnv", "globalenv()"):
        return ()
    own = tuple(name for name in home.names if name[:1] != " ")
    listed = given.get("list") or Name("NULL")
    is_all = loading.lists_all(listed)
    listed = rewritten(listed, lambda node: literal(own) if loading.lists_all(node) else node)
    with scope.apart():
        names = constant(listed, scope) or ()
        names = () if scope.script.blocked_by else names
    for name in (*names, *(x for key, node in call.arguments if not key for x in _words(node))):
        if is_all or name != loading.WORKSPACE:
            home.names.pop(name, None)
    return ()


def _attach(call: Call, scope: Scope) -> tuple[()]:
    """R attaches a copy, so later changes to the frame do not reach it.

    A pdata.frame's columns come without their index, which only `$` and `[[` give them.
    """
    settings = scope.script.settings
    if call.name == "detach":
        typed = str(call.values[0]).strip("\"'") if call.values else ""
        if typed.startswith("package:"):
            gone = [typed.removeprefix("package:"), *(["tidyverse"] if "dplyr" in typed else [])]
            _set_packages([x for x in settings.get("packages", []) if x not in gone], scope)
        else:
            settings.pop("attached", None)
        return ()
    data = indexes.as_plain(frames.frame_of(Arguments(call, "what ...x", scope), "what"))
    if not scope.script.blocked_by:
        settings["attached"] = scope.hold(scope.script.fresh("attached"), replace(data, view=None))
    else:
        settings.pop("attached", None)
    return ()


def _fixest_defaults(call: Call, scope: Scope) -> tuple[()]:
    """They are kept as typed, and read with each fit's own arguments."""
    call = replace(call, arguments=tuple((key, _as_now(x, scope)) for key, x in call.arguments))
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


def _as_now(node: Node | None, scope: Scope) -> Node | None:
    """A variable's constants or formula, since it may move on before the next fit."""
    value = scope.find(node.name) if isinstance(node, Name) else None
    if isinstance(value, tuple):
        return named_literal(value)
    return value if is_operation(value, "~") else node


_FIXEST_DEFAULTS = [f"setFixest_{x}" for x in ("vcov", "ssc", "dict", "estimation", "fml")]
# With the older names of two of them, and without the labels.
CHANGING_FIXEST = {*_FIXEST_DEFAULTS, "setFixest_se", "setFixest_dof"} - {"setFixest_dict"}

HANDLERS: dict[str, Handler] = {
    **dict.fromkeys(_IDLE, _idle),
    **dict.fromkeys(LIBRARIES, _library),
    **dict.fromkeys(["conflict_prefer", "conflicts_prefer"], _prefer),
    **dict.fromkeys(["requireNamespace", "is_installed"], lambda call, scope: (True,)),
    **dict.fromkeys(["interactive", "isAvailable"], lambda call, scope: (False,)),
    "sys.nframe": _n_frames,
    "options": _options,
    **dict.fromkeys(["rm", "remove"], _remove),
    **dict.fromkeys(["attach", "detach"], _attach),
    **dict.fromkeys(_FIXEST_DEFAULTS, _fixest_defaults),
    **dict.fromkeys(in_place.IN_PLACE, in_place.set_in_place),
    **loading.HANDLERS,
    **paths.HANDLERS,
    **saving.HANDLERS,
    **sourcing.HANDLERS,
}
