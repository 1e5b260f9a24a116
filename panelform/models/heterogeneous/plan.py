"""The options of the heterogeneous-slope models, and what a fit will do, in words."""

from __future__ import annotations

from dataclasses import dataclass

from panelform.errors import ModelError, check_choice
from panelform.estimation.model import Plan
from panelform.estimation.refusals import MayFollowPlm, check_flags, check_vcov
from panelform.formula import Formula
from panelform.inference.vcov import Vcov
from panelform.r_calls.plm import effects_beyond_unit, plm_call
from panelform.results import Call

_EXOGENOUS = "Each term is uncorrelated with its {group}'s errors, and each {group} has many rows."
_RANDOM_SLOPES = "The {group}s' slopes vary around their mean independently of the terms."


@dataclass(frozen=True)
class SwamyOptions:
    effect: str = "individual"

    def __post_init__(self) -> None:
        check_choice("effect", self.effect, ("individual", "time"))


@dataclass(frozen=True)
class MeanGroupOptions(MayFollowPlm):
    effect: str = "individual"
    trend: bool = False
    report: str = "mean"
    convention: str | None = None

    def __post_init__(self) -> None:
        check_choice("effect", self.effect, ("individual", "time"))
        check_choice("report", self.report, ("mean", "separate"))
        check_flags(self, "trend")
        self.check_convention()
        if self.trend and self.effect == "time":
            raise ModelError("A regression for each period has no trend. Leave trend= out.")


@dataclass(frozen=True)
class CCEOptions(MayFollowPlm):
    pooled: bool = False
    trend: bool = False
    report: str = "slopes"
    convention: str | None = None

    def __post_init__(self) -> None:
        check_choice("report", self.report, ("slopes", "all"))
        check_flags(self, "pooled", "trend")
        self.check_convention()
        if self.pooled and self.report == "all":
            raise ModelError("A pooled fit has only its slopes to report. Leave report= out.")

    @property
    def title(self) -> str:
        return f"Common correlated effects, {'pooled' if self.pooled else 'mean group'}"


def check_errors(call: Call, vcov: Vcov, ssc: str | None) -> None:
    """The spread of the units' estimates already allows any correlation within units."""
    options = call.options
    clusters = isinstance(options, CCEOptions) and bool(options.pooled)
    check_vcov(call.model, vcov, ssc, ("classical", "cluster")[: 1 + clusters])


def plan_mean_group(formula: Formula, call: Call) -> Plan:
    options: MeanGroupOptions = call.options
    check_errors(call, call.vcov, call.ssc)
    demeaned = len(formula.effects) > (formula.keyword is None and call.removes_unit_effect())
    separate, by_time = options.report == "separate", options.effect == "time"
    g = "t" if by_time else "i"
    return Plan(
        title="Separate regressions" if separate else "Mean group" + ", demeaned" * demeaned,
        index="order" if options.trend else "cells" if by_time else "unit",
        equation=f"y_it = a_{g} + x_it'b_{g} + e_it; the estimate is the mean of the b_{g}",
        latex=rf"y_{{it}} = \alpha_{g} + x_{{it}}'\beta_{g} + \varepsilon_{{it}}, \quad "
        rf"\hat\beta = {'T' if by_time else 'N'}^{{-1}} \textstyle\sum_{g} \hat\beta_{g}",
        transform="each column less its fit on the effects" if demeaned else "none",
        assumptions=_in_words((_EXOGENOUS, "The {group}s are independent."), by_time),
        r_call=_mean_group_call(formula, call),
    )


def _mean_group_call(formula: Formula, call: Call) -> str:
    options, effects = call.options, effects_beyond_unit(formula, call)
    by_time = options.effect == "time"
    if options.report == "separate" and not options.trend and not formula.effects:
        return plm_call("pvcm", formula, call, ['model = "within"'] + ['effect = "time"'] * by_time)
    settings = ['model = "dmg"'] * (effects == "time") + ["trend = TRUE"] * options.trend
    if by_time or effects == "other":
        return ""
    return plm_call(
        "pmg", formula, call, settings, needs_balance=effects == "time" or options.trend
    )


def plan_cce(formula: Formula, call: Call) -> Plan:
    options: CCEOptions = call.options
    check_errors(call, call.vcov, call.ssc)
    settings = ['model = "p"'] * options.pooled + ["trend = TRUE"] * options.trend
    return Plan(
        title=options.title,
        index="order" if options.trend else "cells",
        equation="y_it = a_i + x_it'b_i + g_i'f_t + e_it, with f_t unobserved",
        latex=r"y_{it} = \alpha_i + x_{it}'\beta_i + \gamma_i' f_t + \varepsilon_{it}",
        transform="in each unit, each column less its fit on the period means of every column",
        assumptions=(
            *_in_words((_EXOGENOUS, _RANDOM_SLOPES), by_time=False),
            "There are many units, and the period means span the common factors f_t.",
        ),
        r_call=plm_call("pcce", formula, call, settings, needs_balance=True),
    )


def plan_swamy(formula: Formula, call: Call) -> Plan:
    check_errors(call, call.vcov, call.ssc)
    by_time = call.options.effect == "time"
    g, settings = "t" if by_time else "i", ['model = "random"'] + ['effect = "time"'] * by_time
    return Plan(
        title="Swamy random coefficients",
        index="cells" if by_time else "unit",
        equation=f"y_it = x_it'(b + v_{g}) + e_it, with Var(v_{g}) = D",
        latex=rf"y_{{it}} = x_{{it}}'(\beta + v_{g}) + \varepsilon_{{it}}, \quad "
        rf"\operatorname{{Var}}(v_{g}) = \Delta",
        transform=f"none; each estimate b_{g} is weighted by the inverse of D + Var(b_{g})",
        assumptions=_in_words((_EXOGENOUS, _RANDOM_SLOPES, "Errors are uncorrelated."), by_time),
        r_call=plm_call("pvcm", formula, call, settings),
    )


def _in_words(assumptions: tuple[str, ...], by_time: bool) -> tuple[str, ...]:
    return tuple(text.format(group="period" if by_time else "unit") for text in assumptions)
