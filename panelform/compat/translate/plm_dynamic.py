"""plm's other estimators: pgmm, pggls, pmg, pcce, pvcm and pht."""

from __future__ import annotations

from panelform.compat.plm import gmm_translation, translation
from panelform.compat.translate.line import Line
from panelform.compat.translate.plm_panel import PanelCall
from panelform.compat.translate.values import Arguments, Scope, cannot, constant, item_names
from panelform.rtext.tree import Call


def pgmm(call: Call, scope: Scope) -> list[Line]:
    panel = _panel(call, "effect model collapse lost.ts transformation fsm index", scope)
    one, line = panel.arguments.one, panel.line
    translated = gmm_translation.pgmm(
        panel.text,
        panel.index,
        effect=one("effect", str),
        model=one("model", str),
        collapse=_collapse(panel.arguments),
        lost_ts=one("lost.ts", int),
        transformation=one("transformation", str),
    )
    line.notes.append(
        'The errors are the robust ones that summary() prints; R\'s vcov() is vcov="classical".'
    )
    if line.options["subset"]:
        line.notes.append("pgmm() ignores subset=, so the numbers differ unless you leave it out.")
    return [panel.finished(translated)]


def pggls(call: Call, scope: Scope) -> list[Line]:
    panel = _panel(call, "effect model index", scope)
    effect, model = panel.arguments.one("effect", str), panel.arguments.one("model", str)
    return [panel.finished(translation.pggls(panel.formula(), panel.index, effect, model))]


def pmg(call: Call, scope: Scope) -> list[Line]:
    panel = _panel(call, "model index trend", scope)
    model, trend = panel.arguments.one("model", str), panel.arguments.one("trend", bool)
    return [panel.finished(translation.pmg(panel.formula(), panel.index, model, trend))]


def pcce(call: Call, scope: Scope) -> list[Line]:
    panel = _panel(call, "model index trend", scope)
    model, trend = panel.arguments.one("model", str), panel.arguments.one("trend", bool)
    return [panel.finished(translation.pcce(panel.formula(), model, trend))]


def pvcm(call: Call, scope: Scope) -> list[Line]:
    panel = _panel(call, "effect model index", scope)
    effect, model = panel.arguments.one("effect", str), panel.arguments.one("model", str)
    return [panel.finished(translation.pvcm(panel.formula(), effect, model))]


def pht(call: Call, scope: Scope) -> list[Line]:
    panel = _panel(call, "model index", scope)
    return [panel.finished(translation.pht(panel.formula(), panel.arguments.one("model", str)))]


def _collapse(arguments: Arguments) -> object:
    """One flag for every GMM variable, or flags by name, as in c(x = TRUE)."""
    given = arguments.take("collapse")
    flags = (False,) if given is None else constant(given, arguments.scope) or ()
    names = item_names(flags)
    if names and all(names):
        return dict(zip(names, flags, strict=True))
    if len(flags) != 1:
        raise cannot(f"collapse = {given}", "give one TRUE or FALSE, or name each variable's")
    return flags[0]


def _panel(call: Call, formals: str, scope: Scope) -> PanelCall:
    arguments = Arguments(call, f"formula data subset na.action {formals} ...", scope)
    return PanelCall(arguments, needs_time=True)
