"""What a fit with heterogeneous slopes will do, in words."""

from panelform.estimation.model import Plan
from panelform.estimation.refusals import check_vcov
from panelform.formula import Formula
from panelform.inference.vcov import Vcov
from panelform.models.heterogeneous.options import CCEOptions, MeanGroupOptions
from panelform.results import Call

_EXOGENOUS = "Each term is uncorrelated with its {0}'s errors, and each {0} has many rows."
_RANDOM_SLOPES = "The {0}s' slopes vary around their mean independently of the terms."


def check_errors(call: Call, vcov: Vcov, ssc: str | None) -> None:
    """The spread of the units' estimates already allows any correlation within units."""
    clusters = isinstance(call.options, CCEOptions) and call.options.pooled
    check_vcov(call.model, vcov, ssc, ("classical", "cluster") if clusters else ("classical",))


def plan_mean_group(formula: Formula, call: Call) -> Plan:
    options: MeanGroupOptions = call.options
    check_errors(call, call.vcov, call.ssc)
    demeaned = len(formula.effects) > (formula.keyword is None and call.removes_unit_effect())
    by_time, title = options.effect == "time", "Mean group, demeaned" if demeaned else "Mean group"
    g, group = ("t", "period") if by_time else ("i", "unit")
    return Plan(
        title="Separate regressions" if options.report == "separate" else title,
        index="order" if options.trend else "cells" if by_time else "unit",
        equation=f"y_it = a_{g} + x_it'b_{g} + e_it; the estimate is the mean of the b_{g}",
        latex=rf"y_{{it}} = \alpha_{g} + x_{{it}}'\beta_{g} + \varepsilon_{{it}}, \quad "
        rf"\hat\beta = {'T' if by_time else 'N'}^{{-1}} \textstyle\sum_{g} \hat\beta_{g}",
        transform="each column less its fit on the effects" if demeaned else "none",
        assumptions=(_EXOGENOUS.format(group), f"The {group}s are independent."),
    )


def plan_cce(formula: Formula, call: Call) -> Plan:
    options: CCEOptions = call.options
    check_errors(call, call.vcov, call.ssc)
    return Plan(
        title=options.title,
        index="order" if options.trend else "cells",
        equation="y_it = a_i + x_it'b_i + g_i'f_t + e_it, with f_t unobserved",
        latex=r"y_{it} = \alpha_i + x_{it}'\beta_i + \gamma_i' f_t + \varepsilon_{it}",
        transform="in each unit, each column less its fit on the period means of every column",
        assumptions=(
            _EXOGENOUS.format("unit"),
            _RANDOM_SLOPES.format("unit"),
            "There are many units, and the period means span the common factors f_t.",
        ),
    )


def plan_swamy(formula: Formula, call: Call) -> Plan:
    check_errors(call, call.vcov, call.ssc)
    by_time = call.options.effect == "time"
    g, group = ("t", "period") if by_time else ("i", "unit")
    assumptions = (_EXOGENOUS, _RANDOM_SLOPES, "Errors are uncorrelated.")
    return Plan(
        title="Swamy random coefficients",
        index="cells" if by_time else "unit",
        equation=f"y_it = x_it'(b + v_{g}) + e_it, with Var(v_{g}) = D",
        latex=rf"y_{{it}} = x_{{it}}'(\beta + v_{g}) + \varepsilon_{{it}}, \quad "
        rf"\operatorname{{Var}}(v_{g}) = \Delta",
        transform=f"none; each estimate b_{g} is weighted by the inverse of D + Var(b_{g})",
        assumptions=tuple(text.format(group) for text in assumptions),
    )
