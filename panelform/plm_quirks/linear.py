"""The linear and IV models as `fit` offers them: the textbook's, with plm's own ways added.

Those are `weighting="plm"`, the split of two effects in Nerlove's variances, and `as_in_plm`.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from panelform.design import Design
from panelform.errors import ModelError, check_choice
from panelform.estimation.model import Plan
from panelform.formula import Formula
from panelform.models import linear
from panelform.models.linear.equation import Equation
from panelform.models.linear.fit import fit_linear
from panelform.models.linear.options import IVOptions, LinearOptions
from panelform.models.linear.plan import estimator_of, plan_linear
from panelform.models.linear.random_effects import is_balanced
from panelform.models.linear.result import LinearResult
from panelform.models.linear.steps import Steps
from panelform.panel import Absorber
from panelform.plm_quirks.linear_notes import notes_on_r
from panelform.plm_quirks.linear_view import AsInPlm, effect_from_first_rows
from panelform.results import Call


@dataclass(frozen=True)
class PlmLinearOptions(LinearOptions):
    """The options of the linear model, and plm's weighting.

    Parameters
    ----------
    weighting : {"full", "plm"}
        "full" weights the group means and the regression. "plm" weights only the regression, as
        R's plm does, which is not weighted least squares with dummies.
    """

    weighting: str = "full"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("weighting", self.weighting, ("full", "plm"))


@dataclass(frozen=True)
class PlmIVOptions(IVOptions, PlmLinearOptions):
    """The options of two-stage least squares. With weights, `weighting` must be "full"."""


class PlmSteps(Steps):
    """The textbook's steps, but for Nerlove's two-way variances on an unbalanced panel."""

    def fixed_effects(self, within: Absorber, errors: np.ndarray) -> list[np.ndarray]:
        if len(within.factors) == 1:
            return super().fixed_effects(within, errors)
        (unit, time), both = within.factors, errors - within.residualize(errors)
        order = np.lexsort((time.codes, unit.codes))
        return [
            effect_from_first_rows(both, order, group, other, other.means(errors, within.weights))
            for group, other in ((unit, time), (time, unit))
        ]

    def notes(self, equation: Equation) -> list[str]:
        parts = equation.components
        two_way = parts is not None and parts.method == "nerlove" and len(parts.groups) == 2
        if parts is None or not two_way or is_balanced(equation.levels, parts.groups):
            return []
        return [
            "On an unbalanced panel Nerlove's two-way variances follow plm's, which depend on how "
            "the units sort. The other methods do not."
        ]

    def view(self, equation: Equation) -> AsInPlm:
        return AsInPlm(equation)


def _fit(design: Design, call: Call) -> LinearResult:
    result = fit_linear(design, call, PlmSteps(weighted_means=call.options.weighting == "full"))
    notes = notes_on_r(result.equation, call)
    return replace(result, remarks=result.remarks + notes) if notes else result


def _plan(formula: Formula, call: Call) -> Plan:
    plan, options = plan_linear(formula, call), call.options
    in_plm = (
        estimator_of(formula) in ("pooled", "within", "re")
        and not isinstance(options, IVOptions)
        and options.nest is None
        and options.random_method != "swar_harmonic"
    )
    if options.weighting == "plm" and call.settings.weights is not None and not in_plm:
        raise ModelError(
            "weighting='plm' repeats plm's weighted pooled, within and random-effects fits, and "
            "plm has no weighted form of this one. Leave the option out."
        )
    return plan


LINEAR = replace(linear.LINEAR, fit=_fit, plan=_plan, options=PlmLinearOptions)
IV = replace(linear.IV, fit=_fit, plan=_plan, options=PlmIVOptions)
