"""The options of general FGLS, and what a fit will do, in words."""

from __future__ import annotations

from dataclasses import dataclass

from panelform.errors import check_choice
from panelform.estimation.model import Plan, plus_effects
from panelform.estimation.refusals import MayFollowPlm, check_vcov
from panelform.formula import Formula
from panelform.r_calls.plm import effects_beyond_unit, plm_call
from panelform.results import Call

VCOVS = ("classical", "cluster")


@dataclass(frozen=True)
class FGLSOptions(MayFollowPlm):
    effect: str = "individual"
    convention: str | None = None

    def __post_init__(self) -> None:
        check_choice("effect", self.effect, ("individual", "time"))
        self.check_convention()


def title_of(formula: Formula) -> str:
    if formula.keyword == "fd":
        return "General FGLS, first differences"
    within = formula.effects or formula.keyword == "within"
    return f"General FGLS, {'fixed effects' if within else 'pooled'}"


def plan_fgls(formula: Formula, call: Call) -> Plan:
    check_vcov("fgls", call.vcov, call.ssc, VCOVS)
    by_unit = call.options.effect == "individual"
    group, member = ("unit", "period") if by_unit else ("period", "unit")
    model = "fd" if formula.keyword == "fd" else "pooling"
    model = "within" if model != "fd" and call.removes_unit_effect() else model
    in_plm = by_unit and effects_beyond_unit(formula, call) == "none"
    in_plm &= model != "pooling" or not formula.effects
    effects, settings = bool(formula.effects) or model != "pooling", [f'model = "{model}"']
    plain, latex = plus_effects(effects)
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
        r_call=plm_call("pggls", formula, call, settings, needs_balance=True) if in_plm else "",
    )
