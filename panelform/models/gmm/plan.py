"""What a dynamic GMM fit will do, in words."""

from panelform.design.find_index import named_index
from panelform.errors import ModelError
from panelform.estimation.model import Plan, plus_effects
from panelform.formula import Formula
from panelform.models.gmm.options import GMMOptions
from panelform.results import Call

_TRANSFORMS = {
    "fd": "each row less the unit's row one period earlier",
    "fod": "each row less the mean of the unit's later rows (forward orthogonal deviations)",
}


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
    index = named_index(call.settings.index, formula)
    lists_unit = formula.keyword is None or any(
        index and effect.columns == (index.unit,) for effect in formula.effects
    )
    plain, latex = plus_effects(len(formula.effects) > lists_unit)
    return Plan(
        title=options.title,
        index="order",
        equation=f"y_it = x_it'b + a_i{plain} + e_it, with E[z_i,t-s (e_it - e_i,t-1)] = 0",
        latex=rf"y_{{it}} = x_{{it}}'\beta + \alpha_i{latex} + \varepsilon_{{it}}, \quad "
        r"E[z_{i,t-s}\,\Delta\varepsilon_{it}] = 0",
        transform=transform,
        assumptions=tuple(assumptions),
    )
