"""The call of fixest or survival that makes the same count or binary fit in R."""

from panelform.design import Design
from panelform.formula import Formula
from panelform.inference import vcov as kinds
from panelform.r_calls.plm import shown_index
from panelform.r_calls.spelling import functions_in, in_r, r_reads
from panelform.results import Call

_FUNCTIONS = {"poisson": "fepois", "negative_binomial": "fenegbin"}


def r_call(formula: Formula, call: Call, design: Design | None) -> str:
    """There is none for a lag, which R would not take inside units."""
    index, weights = shown_index(formula, call), call.settings.weights
    unit = "unit" if index is None else index.unit
    effects = [effect.text for effect in formula.effects]
    if formula.keyword == "within" and unit not in (effect.name for effect in formula.effects):
        effects.insert(0, unit)
    has_slopes = any(effect.slopes for effect in formula.effects)
    if not r_reads(formula) or functions_in(formula) & {"lag", "lead", "diff"}:
        return ""
    if call.model == "negative_binomial" and (has_slopes or weights is not None):
        return ""
    text = f"{formula.outcome.text} ~ {formula.right_side()}"
    correction = getattr(call.options, "correction", "none")
    if correction == "conditional":
        return "" if weights is not None else in_r(_clogit_call(text, formula, effects))

    arguments = [" | ".join([text, " + ".join(effects)]) if effects else text, "data"]
    if call.model not in _FUNCTIONS:
        arguments.append(f'family = binomial("{call.model}")')
    if isinstance(call.vcov, kinds.Classical):
        arguments.append('vcov = "iid"')
    elif isinstance(call.vcov, kinds.Cluster):
        arguments.append(f"vcov = ~{' + '.join(call.vcov.by) or unit}")
    elif call.vcov == kinds.Robust():
        arguments.append('vcov = "hetero"')
    if weights is not None:
        arguments.append(f"weights = ~{weights}" if isinstance(weights, str) else "weights = w")
    text = in_r(f"fixest::{_FUNCTIONS.get(call.model, 'feglm')}({', '.join(arguments)})")
    if effects and correction != "none":
        return f'{text}  # nearest only: fixest does not correct the bias, as correction="none"'
    return text


def _clogit_call(text: str, formula: Formula, effects: list[str]) -> str:
    if len(effects) > 2 or any(len(effect.columns) > 1 for effect in formula.effects):
        return ""
    given, *others = effects
    terms = [text, f"strata({given})", *(f"factor({name})" for name in others)]
    return f"library(survival); clogit({' + '.join(terms)}, data)"
