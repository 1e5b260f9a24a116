"""What a linear fit will do, in words."""

from __future__ import annotations

import re
from typing import NamedTuple

from panelform.errors import ModelError
from panelform.estimation.model import Plan
from panelform.formula import Formula
from panelform.inference import vcov as kinds
from panelform.models.linear.options import IV_METHODS, IVOptions, LinearOptions
from panelform.results import Call


class _Description(NamedTuple):
    title: str
    equation: str
    latex: str
    transform: str
    assumption: str


_STRICT = "is uncorrelated with the unit's errors in every period (strict exogeneity)"
_DESCRIPTIONS = {
    "pooled": _Description(
        "Pooled",
        "y_it = x_it'b + e_it",
        r"y_{it} = x_{it}'\beta + \varepsilon_{it}",
        "none",
        "is uncorrelated with the error, which holds any unit effect",
    ),
    "within": _Description(
        "Fixed effects (within)",
        "y_it = x_it'b + effects + e_it",
        r"y_{it} = x_{it}'\beta + \text{effects} + \varepsilon_{it}",
        "each column less its fit on the effects",
        f"{_STRICT}; it may be correlated with the effects",
    ),
    "fd": _Description(
        "First differences",
        "y_it - y_i,t-1 = (x_it - x_i,t-1)'b + (e_it - e_i,t-1)",
        r"\Delta y_{it} = \Delta x_{it}'\beta + \Delta\varepsilon_{it}",
        "each row less the unit's row one period earlier; an intercept is a common trend",
        "is, once differenced, uncorrelated with the differenced error",
    ),
    "between": _Description(
        "Between",
        "mean(y)_i = mean(x)_i'b + a_i + mean(e)_i",
        r"\bar y_i = \bar x_i'\beta + \alpha_i + \bar\varepsilon_i",
        "each group's means, one row a group",
        f"is uncorrelated with the group's effect, and {_STRICT}",
    ),
    "re": _Description(
        "Random effects",
        "y_it = x_it'b + a_i + e_it, with a_i random",
        r"y_{it} = x_{it}'\beta + \alpha_i + \varepsilon_{it}",
        "each column less theta times its group mean; theta comes from the variance components",
        f"is uncorrelated with the random effects, and {_STRICT}",
    ),
    "cre": _Description(
        "Correlated random effects (Mundlak)",
        "y_it = x_it'b + mean(x)_i'g + a_i + e_it, with a_i random",
        r"y_{it} = x_{it}'\beta + \bar x_i'\gamma + \alpha_i + \varepsilon_{it}",
        "group means join the terms; then each column less theta times its group mean",
        f"{_STRICT}; one that is constant within units is also uncorrelated with a_i",
    ),
}


def estimator_of(formula: Formula) -> str:
    if formula.keyword in (None, "pooled"):
        return "within" if formula.effects else "pooled"
    return str(formula.keyword)


def title_of(formula: Formula, options: LinearOptions) -> str:
    estimator = estimator_of(formula)
    title = _DESCRIPTIONS[estimator].title
    if options.effect != "individual":
        title += ", time effect" if options.effect == "time" else ", two-way"
    if options.nest is not None:
        title += ", nested"
    if not isinstance(options, IVOptions):
        return f"{title} OLS" if estimator == "pooled" else title
    return f"{title}, {IV_METHODS[options.iv_method] if estimator in ('re', 'cre') else '2SLS'}"


def plan_linear(formula: Formula, call: Call) -> Plan:
    options, estimator = call.options, estimator_of(formula)
    options.check_for(formula.keyword)
    if options.singletons == "drop" and estimator in ("pooled", "fd") and not formula.effects:
        raise ModelError(
            "singletons='drop' drops rows that are alone in an effect's group, but this formula "
            "lists no effect. Leave the option out."
        )
    if estimator in ("between", "re", "cre") and any(effect.slopes for effect in formula.effects):
        raise ModelError(
            f"Varying slopes are absorbed, which `{estimator}` does not do. Remove that keyword, "
            "or write the slopes as terms, as in factor(region):t."
        )
    words = _DESCRIPTIONS[estimator]
    assumptions = [f"Each {'exogenous term' if formula.endogenous else 'term'} {words.assumption}."]
    if formula.endogenous:
        assumptions.append(
            "So is each instrument, which moves the outcome only through the endogenous terms, "
            "and predicts them strongly."
        )
    if isinstance(call.vcov, kinds.Classical):
        assumptions.append(
            "Classical standard errors need transformed errors with one variance and no "
            'correlation; vcov="cluster" allows for both within units.'
        )
    index = "none" if formula.keyword in (None, "pooled") else "unit"
    if options.effect != "individual":
        index = "cells"
    if estimator == "fd" or getattr(options, "iv_method", "") in ("am", "bms"):
        index = "order"
    equation, latex = _equation(formula, options, words)
    return Plan(
        title=title_of(formula, options),
        index=index,
        columns=() if options.nest is None else (options.nest,),
        equation=equation,
        latex=latex,
        transform=words.transform,
        assumptions=tuple(assumptions),
    )


def _equation(formula: Formula, options: LinearOptions, words: _Description) -> tuple[str, str]:
    """As text and as LaTeX, with what the formula and the options add to the estimator's own."""
    text, latex = words.equation, words.latex
    has_trend = formula.keyword == "fd" and formula.intercept
    if has_trend or (formula.effects and "effects" not in text):
        plain, typeset = ("effects", r"\text{effects}") if formula.effects else ("c", r"\tau")
        text, latex = text.replace("= ", f"= {plain} + "), latex.replace("= ", f"= {typeset} + ")
    if options.effect == "time":
        text, latex = (re.sub(r"_i\b", "_t", form) for form in (text, latex))
    elif options.effect == "twoways" or options.nest:
        by = "g" if options.nest else "t"
        text = text.replace("a_i", f"a_i + d_{by}").replace("_i'g", "_i'g + mean(x)_t'h")
        latex = latex.replace(r"\alpha_i", rf"\alpha_i + \delta_{by}")
        latex = latex.replace(r"\gamma", r"\gamma + \bar x_t'\eta")
    if formula.endogenous:
        text += "; z instruments the endogenous part of x"
        latex += r",\quad\text{with instruments } z_{it}"
    return text, latex
