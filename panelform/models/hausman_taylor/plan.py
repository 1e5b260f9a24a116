"""What a Hausman-Taylor fit will do, in words."""

from panelform.errors import ModelError
from panelform.estimation.model import Plan
from panelform.formula import Formula
from panelform.models.hausman_taylor.options import TITLES, HausmanTaylorOptions
from panelform.results import Call


def plan_hausman_taylor(formula: Formula, call: Call) -> Plan:
    options: HausmanTaylorOptions = call.options
    if formula.keyword is None and call.removes_unit_effect():
        raise unit_effect_is_random()
    options.correlated_terms(formula)  # refuses a name that is no term
    assumptions = [
        "Terms and instruments are uncorrelated with the errors e_it in every period, but for "
        "those that a bracket makes endogenous.",
        "Those not listed in correlated= are uncorrelated with the unit effect a_i"
        + (", period by period." if options.iv_method in ("am", "bms") else "."),
        "The unit means of the uncorrelated time-varying terms predict the correlated "
        "time-invariant ones.",
    ]
    if options.iv_method == "bms":
        assumptions.append("The correlated terms' covariance with a_i is constant over time.")
    return Plan(
        title=TITLES[options.iv_method],
        index="cells" if options.iv_method in ("am", "bms") else "unit",
        equation="y_it = x1_it'b1 + x2_it'b2 + z1_i'g1 + z2_i'g2 + a_i + e_it, with x2 and z2 "
        "correlated with a_i",
        latex=r"y_{it} = x_{1it}'\beta_1 + x_{2it}'\beta_2 + z_{1i}'\gamma_1 + z_{2i}'\gamma_2"
        r" + \alpha_i + \varepsilon_{it}",
        transform="each column less theta times its unit mean, then two-stage least squares",
        assumptions=tuple(assumptions),
    )


def unit_effect_is_random() -> ModelError:
    return ModelError(
        "Hausman-Taylor treats the unit effect as random, so it cannot be absorbed too. End the "
        "formula with | re, or with | re(unit, time) to name the index."
    )
