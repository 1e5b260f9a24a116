"""plm's estimators, and the covariances that summary() and coeftest() apply to them."""

from typing import Any

from panelform.compat.plm import gmm_translation, translation
from panelform.compat.plm.covariances import TYPES
from panelform.compat.translate.core.arguments import Arguments
from panelform.compat.translate.core.code import called
from panelform.compat.translate.core.scope import Scope, constant
from panelform.compat.translate.core.values import (
    UNIT,
    Covariance,
    Fit,
    Line,
    cannot,
    item_names,
    spelt,
)
from panelform.compat.translate.fits import formulas
from panelform.compat.translate.fits.plm_panel import PanelCall
from panelform.errors import FormulaError
from panelform.rtext.tree import Call

_FORMALS = (
    "formula data subset weights na.action effect model random.method random.models random.dfcor "
    "inst.method restrict.matrix restrict.rhs index ..."
)
# Where a script has one of these, its fits need the periods that plm makes if none is named.
_OVER_PERIODS = {"vcovSCC", "vcovNW", "vcovDC", "vcovBK", "pbgtest", "pdwtest", "pcdtest"}
_OVER_PERIODS |= {"pwartest", "pwfdtest", "pbltest", "pbsytest", "plmtest", "bgtest", "bptest"}
_OVER_PERIODS |= {"pbnftest"}
COVARIANCES = {
    "vcovHC": "x method type cluster ...",
    "vcovSCC": "x type cluster maxlag inner wj ...",
    "vcovNW": "x type maxlag wj ...",
    "vcovDC": "x type ...",
    "vcovBK": "x type cluster diagonal ...",
}


def plm(call: Call, scope: Scope) -> list[Line]:
    arguments = Arguments(call, _FORMALS, scope)
    model = arguments.choice("model", translation.MODELS)
    effect = arguments.choice("effect", translation.EFFECTS)
    method, instruments = arguments.one("random.method", str), arguments.one("inst.method", str)
    is_ordered = model == "fd" or "ht" in (model, method) or instruments is not None
    is_ordered = is_ordered or bool(_OVER_PERIODS & (scope.script.r_names | scope.script.functions))
    panel = PanelCall(arguments, needs_time=is_ordered or effect != "individual")
    dfcor = arguments.vector("random.dfcor")
    dfcor = dfcor[0] if dfcor and len(dfcor) == 1 else dfcor
    random = translation.Random(method, arguments.vector("random.models"), dfcor)
    weights = panel.text("weights")
    formula, index = panel.formula(), panel.index
    has_dummies = any(
        term.text.startswith(("factor(", "as.factor(")) for term in formula.parts[0].terms
    )
    panel.needs_coding |= (
        model in ("fd", "within") and has_dummies and not formula.parts[0].intercept
    )
    translated = translation.plm(formula, index, model, effect, random, instruments, weights)
    line = panel.as_line(translated)
    line.facts |= {"model": model, "effect": effect}
    line.notes += _notes(model, effect, line.options)
    return [line]


def pgmm(call: Call, scope: Scope) -> list[Line]:
    panel = _panel(call, "effect model collapse lost.ts transformation fsm index", scope)
    one, line = panel.arguments.one, panel.line
    options = {name: one(name, str) for name in ("effect", "model", "transformation")}
    options |= {"collapse": _collapse(panel.arguments), "lost_ts": one("lost.ts", int)}
    translated = gmm_translation.pgmm(panel.typed, panel.index, **options)
    line.notes.append(
        'The errors are the robust ones that summary() prints; R\'s vcov() is vcov="classical".'
    )
    if panel.arguments.has("subset"):
        line.notes.append("pgmm() ignores subset=, so the numbers differ unless you leave it out.")
    return [panel.as_line(translated)]


def long_panel(call: Call, scope: Scope) -> list[Line]:
    """pggls, pmg, pcce, pvcm or pht."""
    own = translation.LONG_PANELS[call.name].split()
    formals = "model index trend" if "trend" in own else f"{' '.join(own)} index"
    panel = _panel(call, formals, scope)
    given = [panel.arguments.one(name, bool if name == "trend" else str) for name in own]
    return [panel.as_line(getattr(translation, call.name)(panel.formula(), panel.index, *given))]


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


def _notes(model: str, effect: str, options: dict[str, Any]) -> list[str]:
    is_iv = options.get("model") == "iv"
    applies = {
        'model="iv" asks for two-stage least squares, not the control function.': is_iv,
        'ssc="plm" gives the normal p-values that plm reports for this model.': (
            "ssc" in options and (is_iv or model == "random")
        ),
        'weighting="plm" weights after an unweighted transform, as plm does; without it the fit '
        "is weighted least squares throughout.": "weighting" in options,
        "plm applies these weights in another way or not at all, so the numbers differ.": (
            options.get("weights") and "weighting" not in options and (model != "pooling" or is_iv)
        ),
        "On an unbalanced panel the standard errors differ: plm leaves the error variance out of "
        "this model's covariance.": model == "random" and effect == "twoways",
        "If the units of a group differ in length, the numbers differ: plm's transform is then "
        "approximate.": effect == "nested",
    }
    return [note for note, holds in applies.items() if holds]


def has_z_tests(line: Line) -> bool:
    """summary() has z tests for all but least squares, and coeftest() t tests for all but pgmm."""
    return line.options.get("model") is not None or line.facts.get("model") == "random"


def covariance(call: Call, fit: Fit, scope: Scope) -> dict[str, Any] | Covariance:
    """The options that give the fit this covariance, or else the layer's own function of it."""
    try:
        options = _covariance(call, fit.line, scope)
        scope.note(*fit.line.notes)
        return options
    except FormulaError:
        arguments = Arguments(call, f"{COVARIANCES[call.name]}x", scope)
    finally:
        fit.line.notes.clear()
    names = [name for name in arguments.rest() if name != "x"]
    given = {name: spelt(arguments.vector(name)) for name in names}
    if arguments.dots:
        scope.note(f"{call.name}() ignores {arguments.dots[0][0]}=, and so does this line.")
    if given.get("cluster", "group") not in ("group", "time"):
        raise cannot(call, 'plm clusters by "group" or by "time"')
    scope.note(f"No ssc= has this factor, so panelform.compat.plm.{call.name} makes the matrix.")
    return Covariance(called(f"pf.compat.plm.{call.name}", fit.code, **given), fit.line)


def _covariance(call: Call, line: Line, scope: Scope) -> dict[str, Any]:
    """The `vcov` and `ssc` that give one of plm's covariances for this fit."""
    facts = line.facts
    if line.options.get("model") == "gmm" and call.name == "vcovHC":
        return {"vcov": "cluster"}
    is_linear = line.options.get("model") in (None, "iv") and facts["model"] != "between"
    if not is_linear or line.options.get("weights") or line.options.get("iv_method"):
        raise cannot(call, f"use panelform.compat.plm.{call.name} for this fit")
    arguments = Arguments(call, COVARIANCES[call.name], scope)
    kind = arguments.choice("type", TYPES)
    vcov = _estimator(arguments, line)
    arguments.finish(["x"])
    if kind == "HC0":
        return {"vcov": vcov, "ssc": "plm"}
    counts_lost_rows = facts["model"] == "fd" and kind in ("HC1", "sss")
    if vcov == "HC0" and kind in ("HC1", "HC2", "HC3") and not counts_lost_rows:
        return {"vcov": kind, "ssc": "plm"}
    # plm counts no absorbed effect among the parameters; these conventions agree where none counts.
    is_clustered = vcov == "cluster" and line.options.get("model") != "iv" and not counts_lost_rows
    absorbs = facts["model"] == "within"
    if kind == "HC1" and is_clustered and (not absorbs or facts["effect"] == "individual"):
        return {"vcov": vcov, "ssc": "linearmodels"}
    if kind == "sss" and is_clustered and not absorbs:
        return {"vcov": vcov, "ssc": "stata"}
    raise cannot(
        call,
        f'no ssc= has the factor of type = "{kind}" for this fit; panelform.compat.plm.{call.name} '
        "gives exactly that matrix",
    )


def _estimator(arguments: Arguments, line: Line) -> Any:
    name, unit, time = arguments.call.name, line.facts["unit"], line.facts["time"]
    if name == "vcovHC" and arguments.choice("method", ("arellano", "white1")) == "white1":
        arguments.take("cluster")
        return "HC0"
    by = ("time",) if name == "vcovSCC" else ("group", "time")
    by_time = arguments.choice("cluster", by) == "time"
    if name == "vcovHC" and not by_time:
        return "cluster"
    if time is None:
        raise cannot(arguments.call, "it needs the period; name it in index=")
    if name in ("vcovHC", "vcovDC"):
        names = [time] if name == "vcovHC" else [unit, time]
        return "~" + formulas.joined(names) if unit != UNIT else line.text("~" + " + ".join(names))
    if name == "vcovBK":
        diagonal = arguments.one("diagonal", bool) or None
        if not by_time:
            line.notes.append(
                "If the first unit lacks early periods the errors differ: plm then puts residuals "
                "in the wrong periods."
            )
        return called("pf.BeckKatz", by="time" if by_time else "unit", diagonal=diagonal)
    arguments.choice("inner", ("cluster",))
    estimator = "pf.DriscollKraay" if name == "vcovSCC" else "pf.NeweyWest"
    return called(estimator, lags=arguments.one("maxlag", int))
