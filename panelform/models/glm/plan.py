"""What a count or binary fit will do, in words."""

from panelform.errors import FormulaError, ModelError
from panelform.estimation.lagged_outcome import shifts_of
from panelform.estimation.model import Plan, plus_effects
from panelform.formula import Formula
from panelform.formula.lag_ranges import PANEL_OPERATORS, whole_numbers
from panelform.formula.nodes import Apply, Node, names_in
from panelform.inference import vcov as kinds
from panelform.models.glm.options import BinaryOptions
from panelform.results import Call

# The name, then the left side of the equation with its link, as text and as LaTeX.
_FORMS = {
    "poisson": ("Poisson", "E(y_it) = exp", r"E(y_{it}) = \exp"),
    "negative_binomial": ("Negative binomial", "E(y_it) = exp", r"E(y_{it}) = \exp"),
    "logit": ("Logit", "P(y_it = 1) = logistic", r"P(y_{it} = 1) = \Lambda"),
    "probit": ("Probit", "P(y_it = 1) = Phi", r"P(y_{it} = 1) = \Phi"),
}
_DISTRIBUTIONS = {
    "poisson": "Only the mean must be right; classical errors also need a variance equal to it.",
    "negative_binomial": "The outcome is negative binomial, with variance mu + dispersion mu^2.",
    "logit": "The latent errors are logistic, and independent over rows.",
    "probit": "The latent errors are normal with one variance, and independent over rows.",
}


def plan_glm(formula: Formula, call: Call) -> Plan:
    options, has_effects = call.options, _has_effects(formula)
    check_errors(call, call.vcov)
    _, plain, latex = _FORMS[call.model]
    plain_effects, latex_effects = plus_effects(has_effects)
    offset, latex_offset = (" + offset", r" + \text{offset}") if formula.offsets else ("", "")
    assumptions = [_DISTRIBUTIONS[call.model]]
    dropped, corrected, needs_order = "is always zero", "", False
    if isinstance(options, BinaryOptions):
        _check_correction(formula, call)
        dropped, needs_order = "never changes", bandwidth_of(formula, options) > 0
        if options.correction == "conditional":
            corrected = "; the likelihood is that given each unit's number of ones"
        elif has_effects and options.correction != "none":
            corrected = "; with one or two effects, the estimated bias is subtracted"
    if has_effects and not needs_order:
        assumptions.append("The terms are strictly exogenous: they do not react to past outcomes.")
    if has_effects and call.model != "poisson" and not is_conditional(call):
        assumptions.append("Each level of an effect has enough rows for its error to be small.")
    transform = f"groups whose outcome {dropped} are dropped, and each step absorbs the effects"
    return Plan(
        title=title_of(formula, call),
        index="order" if needs_order else "none",
        equation=f"{plain}(x_it'b{plain_effects}{offset})",
        latex=rf"{latex}(x_{{it}}'\beta{latex_effects}{latex_offset})",
        transform=transform + corrected if has_effects else "none",
        assumptions=tuple(assumptions),
    )


def title_of(formula: Formula, call: Call) -> str:
    name = "Conditional logit" if is_conditional(call) else _FORMS[call.model][0]
    return f"{name}, {'fixed effects' if _has_effects(formula) else 'pooled'}"


def is_conditional(call: Call) -> bool:
    return isinstance(call.options, BinaryOptions) and call.options.correction == "conditional"


def bandwidth_of(formula: Formula, options: BinaryOptions) -> int:
    if not _has_effects(formula) or options.correction in ("none", "conditional"):
        return 0
    if options.bandwidth is not None:
        return options.bandwidth
    return max((max(lag, 1) for lag in outcome_lags(formula) if lag >= 0), default=0)


def outcome_lags(formula: Formula) -> set[int]:
    """How many periods back the terms read the outcome; a lead is negative."""
    shifted = shifts_of([formula.outcome], formula.terms)
    if not shifted:
        return set()
    column = names_in(formula.outcome.node)[0]
    own = max(_lags_of(column, formula.outcome.node))
    variables = (v for term in formula.terms if term.name in shifted for v in term.variables)
    return {max(lags) - own for v in variables if (lags := _lags_of(column, v.node))}


def _lags_of(column: str, node: Node) -> set[int]:
    """The lags at which an expression reads a column."""
    if not isinstance(node, Apply):
        return {0} if names_in(node) == [column] else set()
    inner = {lag for child in node.children for lag in _lags_of(column, child)}
    if node.function not in PANEL_OPERATORS:
        return inner
    try:
        periods = whole_numbers(node.children[1])[0] if node.children[1:] else 1
    except FormulaError:  # a number from context=
        periods = 1
    shifted = {lag + (-periods if node.function == "lead" else periods) for lag in inner}
    return inner | shifted if node.function == "diff" else shifted


def check_errors(call: Call, vcov: kinds.Vcov) -> None:
    name = vcov.kind if isinstance(vcov, kinds.Robust) else vcov.name
    uses_leverage = name in ("HC2", "HC3", "CR2", "CR3")
    if is_conditional(call):
        if uses_leverage or not isinstance(vcov, kinds.Classical | kinds.Robust | kinds.Grouped):
            raise ModelError(
                f"The conditional logit has one score for each unit, so it has no {name} errors. "
                "Use vcov='classical', 'cluster' or 'bootstrap'."
            )
    elif isinstance(vcov, kinds.BeckKatz) or (uses_leverage and call.model == "negative_binomial"):
        raise ModelError(
            f"vcov={name!r} rests on a least-squares model of the errors, which the {call.model} "
            "model does not have. Use 'robust', 'cluster', 'driscoll_kraay' or 'bootstrap'."
        )


def _has_effects(formula: Formula) -> bool:
    return bool(formula.effects) or formula.keyword == "within"


def _check_correction(formula: Formula, call: Call) -> None:
    if not is_conditional(call):
        return
    if call.model == "probit":
        raise ModelError(
            "Only the logit has a conditional likelihood that is free of the effects. Use "
            "model='logit', or correction='analytic'."
        )
    if not (formula.terms and _has_effects(formula)):
        raise ModelError(
            "correction='conditional' needs an effect to condition on, and a term: y ~ x | id."
        )
    if any(effect.slopes for effect in formula.effects):
        raise ModelError(
            "The conditional logit removes levels, and cannot take varying slopes. Use "
            "correction='analytic'."
        )
