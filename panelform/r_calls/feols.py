"""The call of fixest's feols that makes a pooled or within fit, with its sample and errors."""

from __future__ import annotations

from panelform.design import Design
from panelform.estimation.effect_levels import has_slope
from panelform.formula import Formula
from panelform.formula.formula import join_terms
from panelform.inference import vcov as kinds
from panelform.inference.conley import Conley
from panelform.r_calls.candidate import (
    Candidate,
    counts_periods_alike,
    skips_periods,
    term_differences,
)
from panelform.r_calls.spelling import SHIFTS, condition_in_r, functions_in
from panelform.results import Call
from panelform.rtext.tokens import is_syntactic, respelt

_NO_FACTOR = "adj = FALSE, cluster.adj = FALSE"


def feols_call(formula: Formula, call: Call, design: Design | None, index: list[str]) -> Candidate:
    settings, differences = call.settings, term_differences(formula, call)
    arguments = [_formula(formula, index[0]), "data"]
    if functions_in(formula) & SHIFTS:
        arguments.append(f"panel.id = ~{' + '.join(index)}")
        if settings.periods != "calendar" or not counts_periods_alike(design, one_apart=False):
            differences.append("fixest's lags step along other periods")
    arguments += _errors(call, design, index, differences)
    if (weights := settings.weights) is not None:
        is_column = isinstance(weights, str) and is_syntactic(weights)
        arguments.append(f"weights = ~{weights}" if is_column else "weights = w")
    if settings.subset is not None and functions_in(formula) & SHIFTS:
        differences.append("it leaves out the subset")  # feols stops at lags under subset=
    elif condition := condition_in_r(settings.subset):
        arguments.append(f"subset = ~{condition}")

    caveat, effects = "", () if design is None else design.effects
    if call.options.singletons == "drop":
        arguments.append('fixef.rm = "singleton"')
    elif any(effect.counts.min() == 1 for effect in effects):
        arguments.append('fixef.rm = "none"')
    elif design is None and formula.effects:
        caveat = 'with singletons, add fixef.rm = "none"'
    if design is not None and not isinstance(call.vcov, kinds.Cluster) and _overcounts(design):
        differences.append("fixest counts redundant effects in the degrees of freedom")
    text = f"fixest::feols({', '.join(arguments)})"
    if isinstance(call.vcov, kinds.OverTime | Conley):  # NW() and its like take no prefix
        text = f"library(fixest); {text.replace('fixest::', '')}"
    return Candidate(text, differences, caveat)


def _formula(formula: Formula, unit: str) -> str:
    parts = [f"{formula.outcome.text} ~ {formula.right_side(join_terms(formula.exogenous))}"]
    effects = [effect.text for effect in formula.effects]
    if formula.keyword == "within" and unit not in (effect.name for effect in formula.effects):
        effects.insert(0, unit)
    if effects:
        parts.append(" + ".join(effects))
    if formula.endogenous:
        parts.append(f"{join_terms(formula.endogenous)} ~ {join_terms(formula.instruments)}")
    text = " | ".join(parts)
    for ours, theirs in (("lag(", "l("), ("lead(", "f("), ("diff(", "d(")):
        text = respelt(text, ours, theirs)
    return text


def _errors(
    call: Call, design: Design | None, index: list[str], differences: list[str]
) -> list[str]:
    """The `vcov` and `ssc` arguments. What they cannot repeat joins the `differences`."""
    vcov, ssc, (unit, time) = call.vcov, call.ssc or "fixest", index
    rules = {"fixest": "", "none": _NO_FACTOR}  # for each convention that fixest can follow
    match vcov:
        case _ if not all(map(is_syntactic, "^".join(vcov.columns or ["x"]).split("^"))):
            differences.append("the errors need columns whose names R does not read")
            return []
        case kinds.Classical():
            text, rules = '"iid"', dict.fromkeys(("fixest", "stata", "plm", "linearmodels"), "")
        case kinds.Robust("HC0"):
            text, rules = '"hetero"', dict.fromkeys(kinds.SSC_NAMES, _NO_FACTOR)
        case kinds.Robust("HC1"):
            text, rules = '"hetero"', rules | {"stata": "", "linearmodels": ""}
        case kinds.Cluster(by):
            text = f"~{' + '.join(by) or unit}"
            rules |= {"plm": _NO_FACTOR, "stata": 'cluster.df = "conventional"' if by[1:] else ""}
        case kinds.OverTime(lags):
            across = isinstance(vcov, kinds.DriscollKraay)
            name = f"{'DK' if across else 'NW'}{'' if lags is None else f'({lags})'}"
            text = f"{name} ~ {time if across else f'{unit} + {time}'}"
            rules["fixest"] = 'fixef.K = "full"'
            if skips_periods(design) or not counts_periods_alike(design, one_apart=False):
                differences.append("fixest's lags in the errors step along other periods")
        case Conley(kernel="uniform"):
            text = (
                f'conley({vcov.cutoff:g}, distance = "{vcov.distance}") ~ {vcov.lat} + {vcov.lon}'
            )
            rules["fixest"] = 'fixef.K = "full"'
        case _:
            differences.append(f"these are not the fit's {getattr(vcov, 'kind', vcov.name)} errors")
            return []
    uncorrected_iv = call.model == "iv" and ssc in ("stata", "linearmodels")
    if ssc not in rules or uncorrected_iv:
        differences.append(f"fixest's small-sample factor is not that of ssc={ssc!r}")
    elif ssc == "none" or (ssc == "plm" and (call.model == "iv" or text.startswith("~"))):
        differences.append("the p-values have other degrees of freedom")
    rule = rules.get(ssc)
    return [f"vcov = {text}", *([f"ssc = fixest::ssc({rule})"] if rule else [])]


def _overcounts(design: Design) -> bool:
    """fixest takes one level from each effect after the first, and looks for no other overlap."""
    effects = design.effects
    n_plain = sum(not has_slope(effect) for effect in effects)
    counted = sum(effect.n_levels for effect in effects) - max(n_plain - 1, 0)
    return bool(effects) and design.absorber().rank < counted
