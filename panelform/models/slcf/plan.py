"""What an SLCF call will do, and the formulas that it refuses."""

from __future__ import annotations

from collections.abc import Iterator

from panelform.errors import ModelError
from panelform.estimation.cross_fitted import further_effects
from panelform.estimation.model import Plan
from panelform.formula import Formula
from panelform.formula.formula import Term
from panelform.formula.nodes import Apply, Name, Node
from panelform.models.slcf.options import bootstrap_draws
from panelform.results import Call

_SECOND_STAGE = {
    "orthogonal": "the prediction is their instrument in 2SLS",
    "plug_in": "each fold's regression controls for the prediction's error, and folds are averaged",
}


def plan(formula: Formula, call: Call) -> Plan:
    if formula.keyword is None and not formula.effects:
        raise keeps_unit_effects()
    bootstrap_draws(call)
    _check_exogenous(formula)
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


def keeps_unit_effects() -> ModelError:
    return ModelError(
        "The slcf model removes unit effects, but the formula keeps them in. Write `| fd`, "
        '`| within` or the unit\'s column after the bar, or use model="iv".'
    )


def _check_exogenous(formula: Formula) -> None:
    """A learner would read the endogenous term, error and all, off a term built from it."""
    for endogenous in formula.endogenous:
        own = _inputs(endogenous)
        for term in (*formula.exogenous, *formula.instruments):
            if own and own <= _inputs(term):
                raise ModelError(
                    f"{term.name} is taken as exogenous, but is built from the same data as the "
                    f"endogenous {endogenous.name}, so it is both endogenous and exogenous. Move "
                    f"it into the block, as in [{endogenous.name} + {term.name} ~ ...], or drop it."
                )


def _inputs(term: Term) -> set[Node]:
    return {node for variable in term.variables for node in _same_period(variable.node)}


def _same_period(node: Node) -> Iterator[Node]:
    """The columns in an expression, where a lag or lead counts as a column of its own."""
    if isinstance(node, Name) or (isinstance(node, Apply) and node.function in ("lag", "lead")):
        yield node
    elif isinstance(node, Apply):
        for child in node.children:
            yield from _same_period(child)
