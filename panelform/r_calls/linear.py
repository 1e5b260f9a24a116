"""The call of plm or fixest that makes the same fit in R."""

from __future__ import annotations

import json

from panelform.design import Design
from panelform.formula import Formula
from panelform.formula.formula import join_terms
from panelform.inference import vcov as kinds
from panelform.r_calls.plm import shown_index
from panelform.r_calls.spelling import PLM_MODELS, functions_in, in_r, plm_reads, r_reads
from panelform.results import Call

_PLM_INSTRUMENTS = {"ec2sls": "baltagi", "am": "am", "bms": "bms"}
_PLM_DEFAULTS = ("individual", "swar", "bvk")


def r_call(formula: Formula, call: Call, design: Design | None = None) -> str:
    """feols absorbs any columns and weights correctly; plm knows lags and the other estimators.

    There is no call where both would stop or fit another model.
    """
    if not r_reads(formula):
        return ""
    index, listed = _index(formula, call), [effect.name for effect in formula.effects]
    weighted = call.settings.weights is not None
    effects_alone = not formula.terms and (listed or formula.keyword == "within")
    in_plm = plm_reads(formula, index) and not effects_alone
    if formula.keyword == "cre":
        in_plm = in_plm and _suits_between(formula, design)
    in_feols = (
        formula.keyword in (None, "pooled")
        and call.options.weighting == "full"
        and bool(listed or weighted or not in_plm)
        and not functions_in(formula) & {"lag", "lead", "diff"}
    )
    if in_feols and (weighted or listed != index[: len(listed)]):
        in_plm = False
    calls = [_plm_call(formula, call, index)] if in_plm else []
    calls += [_feols_call(formula, call, index[0])] if in_feols else []
    return in_r(", or ".join(calls))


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


def _feols_call(formula: Formula, call: Call, unit: str) -> str:
    parts = [f"{formula.outcome.text} ~ {formula.right_side(join_terms(formula.exogenous))}"]
    if formula.effects:
        parts.append(" + ".join(effect.name for effect in formula.effects))
    if formula.endogenous:
        parts.append(f"{join_terms(formula.endogenous)} ~ {join_terms(formula.instruments)}")
    arguments = [" | ".join(parts), "data"]
    if isinstance(call.vcov, kinds.Classical):
        arguments.append('vcov = "iid"')
    elif isinstance(call.vcov, kinds.Cluster):
        arguments.append(f"vcov = ~{' + '.join(call.vcov.by) or unit}")
    elif call.vcov == kinds.Robust():
        arguments.append('vcov = "hetero"')
    if (weights := call.settings.weights) is not None:
        arguments.append(f"weights = ~{weights}" if isinstance(weights, str) else "weights = w")
    return f"fixest::feols({', '.join(arguments)})"


def _plm_call(formula: Formula, call: Call, index: list[str]) -> str:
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
    text = f"plm({text}, data, index = c({names}), {', '.join(shown)})"
    reweighted = options.reweight or options.random_method.startswith("swar_")
    if reweighted or (weights is not None and not as_in_plm):
        return f"{text}  # nearest only: plm weights its groups differently"
    if formula.keyword == "cre":
        return f"{text}  # on a balanced panel of numbers"
    return text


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
