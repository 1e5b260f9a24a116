"""The call of plm or fixest that makes the same linear fit in R, or what would differ."""

from __future__ import annotations

import json

import numpy as np

from panelform.design import Design
from panelform.errors import DataError
from panelform.formula import Formula
from panelform.formula.formula import join_terms
from panelform.formula.nodes import Apply, walk
from panelform.inference import vcov as kinds
from panelform.r_calls.candidate import (
    Candidate,
    best_of,
    counts_periods_alike,
    skips_periods,
    term_differences,
)
from panelform.r_calls.feols import feols_call
from panelform.r_calls.plm import shown_index
from panelform.r_calls.spelling import (
    PLM_MODELS,
    SHIFTS,
    condition_in_r,
    functions_in,
    plm_reads,
    r_reads,
)
from panelform.results import Call

_PLM_INSTRUMENTS = {"ec2sls": "baltagi", "am": "am", "bms": "bms"}
_PLM_DEFAULTS = ("individual", "swar", "bvk")


def r_call(formula: Formula, call: Call, design: Design | None = None) -> str:
    """feols absorbs any columns and weights correctly; plm knows the other estimators.

    There is no call where both would stop or fit another model.
    """
    if not r_reads(formula):
        return ""
    index, listed = _index(formula, call), [effect.name for effect in formula.effects]
    weighted = call.settings.weights is not None
    in_feols = (
        formula.keyword in (None, "pooled", "within")
        and not (weighted and call.options.weighting == "plm")
        and not _shifts_by_keyword(formula)
    )
    in_plm = (
        plm_reads(formula, index)
        and bool(formula.terms or not (listed or formula.keyword == "within"))
        and not (formula.offsets or any(effect.slopes for effect in formula.effects))
        and not (formula.endogenous and (call.options.effect == "twoways" or call.options.nest))
        and (formula.keyword != "cre" or _suits_between(formula, design))
    )
    has_own_effects = set(listed) <= set(index)
    if in_feols and (weighted or not has_own_effects or not _is_a_panel(design)):
        in_plm = False
    candidates = [_plm_call(formula, call, design, index)] if in_plm else []
    if in_feols:
        feols = feols_call(formula, call, design, index)
        plm_will_do = in_plm and not candidates[0].differences
        if not plm_will_do or (listed and not functions_in(formula) & SHIFTS):
            candidates.insert(len(candidates) if plm_will_do else 0, feols)
    return best_of(candidates)


def fama_macbeth_call(formula: Formula, call: Call, design: Design | None = None) -> str:
    """plm's mean group estimator, with the periods as its groups."""
    unit, time = _index(formula, call)
    if formula.effects or not plm_reads(formula, [unit, time]) or functions_in(formula) & SHIFTS:
        return ""
    differences = ["pmg's p-values are normal ones"]
    if not isinstance(call.vcov, kinds.Classical) or call.ssc == "none":
        differences = ["pmg has only the classical errors, with the divisor T - 1"]
    if call.settings.weights is not None:
        differences.append("pmg takes no weights")
    names = f"{json.dumps(time)}, {json.dumps(unit)}"
    text = f"{formula.outcome.text} ~ {formula.right_side()}, {_data(formula, call)}"
    return best_of([Candidate(f"pmg({text}, index = c({names}))", differences)])


def _shifts_by_keyword(formula: Formula) -> bool:
    nodes = (node for variable in formula.variables for node in walk(variable.node))
    return any(isinstance(n, Apply) and n.function in SHIFTS and n.keywords for n in nodes)


def _is_a_panel(design: Design | None) -> bool:
    """plm needs a unit and a period that identify the rows."""
    if design is None:
        return True
    index = design.source.known_index
    if index is None or index.time is None:
        return False
    try:
        return design.unit.cross(design.time).n_levels == design.n_rows
    except DataError:
        return False


def _suits_between(formula: Formula, design: Design | None) -> bool:
    """Between() averages one numeric column over all rows, also those that the fit drops; and
    beside such means plm's variance components are singular on an unbalanced panel."""
    terms = formula.terms + formula.instruments
    if functions_in(formula) - {"log", "np.log"} or any(len(term.variables) > 1 for term in terms):
        return False
    if design is None:
        return True
    numeric = all(block.names == block.terms for block in (design.regressors, design.instruments))
    counts = design.unit.counts
    return numeric and not design.dropped_rows and counts.min() == counts.max()


def _data(formula: Formula, call: Call) -> str:
    """plm turns the index into factors before its own subset=, so the rows are chosen first."""
    condition = "" if functions_in(formula) & SHIFTS else condition_in_r(call.settings.subset)
    return f"subset(data, subset = {condition})" if condition else "data"


def _plm_call(formula: Formula, call: Call, design: Design | None, index: list[str]) -> Candidate:
    options, weights = call.options, call.settings.weights
    model, effect, extra = _plm_model(formula, call, index)
    text = f"{formula.outcome.text} ~ {formula.right_side(join_terms(formula.terms), *extra)}"
    if formula.endogenous:
        restricted = getattr(options, "within_only", ())
        full = [t for t in formula.instruments + formula.exogenous if t.name not in restricted]
        text += f" | {formula.right_side(join_terms(full), *extra)}"
        text += f" | {' + '.join(restricted)}" if restricted else ""
    settings = {
        "model": model,
        "effect": effect,
        "random.method": options.random_method.partition("_")[0],
        "inst.method": _PLM_INSTRUMENTS.get(getattr(options, "iv_method", ""), "bvk"),
    }
    shown = [f'{name} = "{v}"' for name, v in settings.items() if v not in _PLM_DEFAULTS]
    if options.dfcor:
        shown.append(f"random.dfcor = c{options.dfcor}")
    as_in_plm = weights is not None and options.weighting == "plm"
    if as_in_plm:
        shown.append(f"weights = {weights if isinstance(weights, str) else 'w'}")
    names = ", ".join(json.dumps(name) for name in (*index, options.nest) if name)
    errors = _plm_errors(call, model, index)
    # plm has no errors with our factors, so such a fit gets the bare model, and the way to match.
    is_bare = bool(errors) and call.ssc != "plm"
    data = "data" if is_bare else _data(formula, call)
    text = f"plm({text}, {data}, index = c({names}), {', '.join(shown)})"

    differences = term_differences(formula, call) + _plm_differences(formula, call, design, model)
    reweighted = options.reweight or options.random_method.startswith("swar_")
    if reweighted or (weights is not None and not as_in_plm):
        differences.append("plm weights its groups differently")
    if is_bare:
        differences.append('plm has other small-sample factors; explain ssc="plm" for its errors')
    elif errors:
        text = f"lmtest::coeftest({text}, vcov = function(m) {errors})"
    elif not isinstance(call.vcov, kinds.Classical):
        name = getattr(call.vcov, "kind", call.vcov.name)
        differences.append(f"these are not the fit's {name} errors")
    counts_terms = isinstance(call.vcov, kinds.Robust) and call.vcov.kind != "HC0"
    if errors and counts_terms and extra and model in ("fd", "within"):
        differences.append("plm counts the effects' dummies as terms in these errors")
    has_normal_tests = model == "random" or call.model == "iv"
    if call.ssc == "none" or (call.model == "iv" and call.ssc in ("stata", "linearmodels")):
        differences.append(f"plm's small-sample factor is not that of ssc={call.ssc!r}")
    elif has_normal_tests and not is_bare and (errors or call.ssc not in ("plm", "stata")):
        differences.append(f"its p-values are {'t' if errors else 'normal'} ones")
    caveat = "on a balanced panel of numbers" if formula.keyword == "cre" else ""
    return Candidate(text, differences, caveat)


def _plm_differences(formula: Formula, call: Call, design: Design | None, model: str) -> list[str]:
    options, found = call.options, []
    if options.singletons == "drop":
        found.append("plm keeps singletons")
    if functions_in(formula) & SHIFTS and call.settings.periods != "plm":
        if call.settings.periods != "calendar" or not counts_periods_alike(design, one_apart=True):
            found.append('plm\'s lags step along other periods, as periods="plm" does')
        if call.settings.subset is not None:
            found.append("it leaves out the subset")
    if isinstance(call.vcov, kinds.OverTime) and call.ssc != "plm" and skips_periods(design):
        found.append("plm's lags in the errors cross holes")
    has_errors = not isinstance(call.vcov, kinds.Classical)
    if design is not None and model == "fd" and has_errors and design.unit.counts.min() == 1:
        found.append("plm's errors stop at a unit with one row")
    if design is None or model != "random" or not np.ptp(design.unit.counts):
        return found
    if options.nest or options.effect == "twoways":
        found.append("on an unbalanced panel plm's errors for two random effects are wrong")
    elif formula.effects and options.random_method == "swar":
        found.append("plm stops if the dummies' unit means are collinear")
    return found


def _plm_errors(call: Call, model: str, index: list[str]) -> str:
    """plm's function of a fit `m` for the same kind of covariance, or "" where it has none."""
    match call.vcov:
        case _ if model == "between" or getattr(call.options, "iv_method", "g2sls") != "g2sls":
            return ""
        case kinds.Robust(kind):
            return f'vcovHC(m, method = "white1", type = "{kind}")'
        case kinds.Cluster(by) if set(by) <= set(index):
            if len(by) == 2:
                return "" if model == "fd" else "vcovDC(m)"
            return 'vcovHC(m, cluster = "time")' if by == (index[1],) else "vcovHC(m)"
        case kinds.OverTime(lags):
            function = "vcovSCC" if isinstance(call.vcov, kinds.DriscollKraay) else "vcovNW"
            return f"{function}(m)" if lags is None else f"{function}(m, maxlag = {lags})"
        case kinds.BeckKatz(by, False) if model != "fd":
            return 'vcovBK(m, cluster = "time")' if by == "time" else "vcovBK(m)"
    return ""


def _plm_model(formula: Formula, call: Call, index: list[str]) -> tuple[str, str, list[str]]:
    """plm's `model` and `effect`, and the terms that stand for what those leave out."""
    options, listed = call.options, [effect.name for effect in formula.effects]
    if formula.keyword in (None, "pooled", "within"):
        by_unit, by_time = formula.keyword == "within" or index[0] in listed, index[1] in listed
        model, own = "within" if by_unit or by_time else "pooling", index
        effect = "individual" if not by_time else "twoways" if by_unit else "time"
    else:
        model, own = PLM_MODELS.get(formula.keyword, formula.keyword), index[:1]
        effect = "nested" if options.nest else options.effect
    extra = [
        f"{'factor' if len(e.columns) == 1 else 'interaction'}({', '.join(e.columns)})"
        for e in formula.effects
        if e.name not in own
    ]
    if formula.keyword == "cre":
        of_time = ', effect = "time"'
        ways = {"individual": [""], "time": [of_time]}.get(effect, ["", of_time])
        terms = formula.exogenous + formula.instruments
        extra += [f"Between({term.text}{way})" for way in ways for term in terms]
    return model, effect, extra


def _index(formula: Formula, call: Call) -> list[str]:
    """The index as far as the call shows it, with stand-ins for the rest."""
    named = shown_index(formula, call)
    return ["unit", "time"] if named is None else [named.unit, named.time or "time"]
