"""What a general FGLS fit will do, in words."""

from panelform.estimation.model import Plan, plus_effects
from panelform.estimation.refusals import check_vcov
from panelform.formula import Formula
from panelform.results import Call

VCOVS = ("classical", "cluster")


def title_of(formula: Formula) -> str:
    if formula.keyword == "fd":
        return "General FGLS, first differences"
    within = formula.effects or formula.keyword == "within"
    return f"General FGLS, {'fixed effects' if within else 'pooled'}"


def plan_fgls(formula: Formula, call: Call) -> Plan:
    check_vcov("fgls", call.vcov, call.ssc, VCOVS)
    by_unit = call.options.effect == "individual"
    group, member = ("unit", "period") if by_unit else ("period", "unit")
    plain, latex = plus_effects(bool(formula.effects) or call.removes_unit_effect())
    return Plan(
        title=title_of(formula),
        index="order" if formula.keyword == "fd" else "cells",
        equation=f"y_g = X_g b{plain} + e_g for each {group} g, with Var(e_g) = S unrestricted",
        latex=rf"y_g = X_g\beta{latex} + \varepsilon_g, \quad "
        r"\operatorname{Var}(\varepsilon_g) = \Sigma",
        transform=f"least squares gives S; each {group}'s rows are then weighted by its inverse",
        assumptions=(
            f"Each term is uncorrelated with its {group}'s errors in every {member}.",
            f"{group.capitalize()}s are independent, and far outnumber the {member}s.",
            f"Classical standard errors need the same S for every {group}.",
        ),
    )
