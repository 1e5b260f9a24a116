"""The options of dynamic GMM, and what a fit will do, in words."""

from __future__ import annotations

import json
from dataclasses import dataclass

from panelform.errors import ModelError, check_choice, check_count
from panelform.estimation.model import Plan, plus_effects
from panelform.estimation.refusals import MayFollowPlm, check_flags, check_vcov
from panelform.formula import Formula
from panelform.formula.formula import join_terms
from panelform.inference.vcov import Classical, Vcov
from panelform.r_calls.plm import effects_beyond_unit, plm_call
from panelform.results import Call

_TRANSFORMS = {
    "fd": "each row less the unit's row one period earlier",
    "fod": "each row less the mean of the unit's later rows (forward orthogonal deviations)",
}


@dataclass(frozen=True)
class GMMOptions(MayFollowPlm):
    steps: int = 1
    system: bool = False
    transform: str = "fd"
    lost_periods: int | None = None
    convention: str | None = None

    def __post_init__(self) -> None:
        check_count("steps", self.steps, 1)
        if self.steps > 2:
            raise ModelError(f"steps= must be 1 or 2; received {self.steps!r}.")
        check_choice("transform", self.transform, tuple(_TRANSFORMS))
        check_flags(self, "system")
        self.check_convention()
        if self.lost_periods is not None:
            check_count("lost_periods", self.lost_periods, 1)
        if self.as_in_plm and self.transform == "fod":
            raise ModelError("plm has no forward orthogonal deviations. Leave convention= out.")

    @property
    def title(self) -> str:
        kind = "system" if self.system else "difference"
        deviations = ", forward orthogonal deviations" * (self.transform == "fod")
        return f"{'Two' if self.steps == 2 else 'One'}-step {kind} GMM{deviations}"

    def check_errors(self, vcov: Vcov, ssc: str | None) -> None:
        check_vcov("gmm", vcov, ssc, ("cluster", "classical"))
        if isinstance(vcov, Classical) and self.system and self.steps == 1 and not self.as_in_plm:
            raise ModelError(
                "One-step system GMM has no classical covariance: its weights ignore the unit "
                "effect in the level equations. Use vcov='cluster', or steps=2."
            )


def plan_gmm(formula: Formula, call: Call) -> Plan:
    options: GMMOptions = call.options
    options.check_errors(call.vcov, call.ssc)
    if not call.removes_unit_effect():
        raise ModelError(
            "Dynamic GMM removes the unit effect, so the formula must too: end it with | fd, or "
            "| fd + year for period effects."
        )
    sets = ", ".join(s.span.text for s in formula.gmm_instruments) or "in the bracket"
    assumptions = [
        "The errors e_it are not serially correlated, and units are independent.",
        f"The instruments {sets} are uncorrelated with the differenced error, and predict the "
        "terms in the bracket.",
        "Terms outside the bracket, and plain instruments, are strictly exogenous.",
        "There are many units and few periods.",
    ]
    transform = _TRANSFORMS[options.transform]
    if options.system:
        transform += "; the equations in levels are stacked under these"
        assumptions.append(
            "Changes in the gmm() variables, and the levels of plain instruments and of the terms "
            "outside the bracket, are uncorrelated with the unit effect."
        )
    else:
        transform += "; the intercept goes with the unit effect, and is not estimated"
    effects = effects_beyond_unit(formula, call) != "none"
    plain, latex = plus_effects(effects)
    return Plan(
        title=options.title,
        index="order",
        equation=f"y_it = x_it'b + a_i{plain} + e_it, with E[z_i,t-s (e_it - e_i,t-1)] = 0",
        latex=rf"y_{{it}} = x_{{it}}'\beta + \alpha_i{latex} + \varepsilon_{{it}}, \quad "
        r"E[z_{i,t-s}\,\Delta\varepsilon_{it}] = 0",
        transform=transform,
        assumptions=tuple(assumptions),
        r_call=_pgmm_call(formula, call),
    )


def _pgmm_call(formula: Formula, call: Call) -> str:
    options, sets = call.options, formula.gmm_instruments
    has_gaps = any(s.lags[-1] - s.lags[0] >= len(s.lags) for s in sets)
    effects = effects_beyond_unit(formula, call)
    if not sets or has_gaps or options.transform == "fod" or effects == "other":
        return ""
    lags = " + ".join(f"lag({s.variable.text}, {s.lags[0]}:{s.lags[-1]})" for s in sets)
    plain = join_terms(formula.exogenous + formula.instruments)
    parts = " | ".join(filter(None, [join_terms(formula.terms), lags, plain]))
    settings = [f'effect = "{"twoways" if effects == "time" else "individual"}"']
    settings += ['model = "twosteps"'] * (options.steps == 2)
    settings += ['transformation = "ld"'] * options.system
    if collapsed := [f"{json.dumps(s.variable.text)} = TRUE" for s in sets if s.collapse]:
        # plm reads flags that have no names in the alphabetical order of the variables.
        flags = "TRUE" if len(collapsed) == len(sets) else f"c({', '.join(collapsed)})"
        settings.append(f"collapse = {flags}")
    settings += [f"lost.ts = {options.lost_periods}"] * bool(options.lost_periods)
    departure = ""
    if options.system and effects == "none" and formula.intercept:
        departure = "plm's level equations have no intercept"
    elif len({s.lags[0] for s in sets} | ({2} if options.system else set())) > 1:
        departure = "plm takes other lags as instruments in some equations"
    return plm_call("pgmm", formula, call, settings, right_side=parts, departure=departure)
