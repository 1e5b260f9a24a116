"""What an SLCF call will do, and the formulas that it refuses."""

from __future__ import annotations

from panelform.errors import ModelError
from panelform.estimation.cross_fitted import check_exogenous, further_effects
from panelform.estimation.model import Plan
from panelform.formula import Formula
from panelform.inference.conley import Conley
from panelform.inference.vcov import Vcov
from panelform.models.slcf.options import bootstrap_draws
from panelform.results import Call

_SECOND_STAGE = {
    "orthogonal": "the prediction is their instrument in 2SLS",
    "plug_in": "each fold's regression controls for the prediction's error, and folds are averaged",
}


def plan(formula: Formula, call: Call) -> Plan:
    if formula.keyword is None and not formula.effects:
        raise keeps_unit_effects()
    refuse_spatial_errors(call.vcov)
    bootstrap_draws(call)
    check_exogenous(formula)
    transform = "first differences" if formula.keyword == "fd" else "within transform"
    effect, symbol = further_effects(formula, call)
    return Plan(
        title=f"Super learner control function ({transform})",
        index="order" if formula.keyword == "fd" else "unit",
        equation=f"y_it = b x_it + c'w_it + a_i{effect} + e_it, "
        f"x_it = g(w_it, z_it) + m_i{effect} + u_it, with g unknown",
        latex=rf"y_{{it}} = \beta x_{{it}} + \gamma' w_{{it}} + \alpha_i{symbol} + "
        rf"\varepsilon_{{it}}, \quad x_{{it}} = g(w_{{it}}, z_{{it}}) + \mu_i{symbol} + u_{{it}}",
        transform=(
            f"{transform.capitalize()}; the endogenous terms are then predicted out of fold from "
            f"the instruments and the controls, and {_SECOND_STAGE[call.options.score]}."
        ),
        assumptions=(
            "Instruments and controls are strictly exogenous: no function of them, in any period, "
            "predicts the outcome's error. That is more than being uncorrelated with it.",
            "The outcome is linear in the terms as typed; a missing curve in a control biases the "
            "estimate.",
            "The instruments move the endogenous terms within units, in any shape.",
            "Units, or the clusters named, are independent.",
        ),
    )


def refuse_spatial_errors(vcov: Vcov) -> None:
    if isinstance(vcov, Conley):
        raise ModelError(
            "The slcf model has no Conley errors: its folds must be independent, and neighbours "
            'would fall in different ones. Cluster by region, or use model="iv".'
        )


def keeps_unit_effects() -> ModelError:
    return ModelError(
        "The slcf model removes unit effects, but the formula keeps them in. Write `| fd`, "
        '`| within` or the unit\'s column after the bar, or use model="iv".'
    )
