"""The rows of a PLPR fit: in levels, transformed, and in folds."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from panelform.design import Design
from panelform.estimation.cross_fitted import folds_for, without_unit_effects
from panelform.learn import Transform
from panelform.models.plpr.options import pooled_with_unit_effects
from panelform.panel import Factor
from panelform.results import Call


@dataclass(frozen=True, eq=False)
class Sample:
    approach: str
    whole: Design  # sorted
    levels: Design  # without the rows that the transform cannot use
    design: Design  # a row for each observation of the estimated equation
    transform: Transform  # from the one to the other
    groups: Factor  # what folds keep whole, on the rows in levels
    folds: list[np.ndarray]  # for each repetition, on the rows in levels


def build_sample(design: Design, call: Call) -> Sample:
    approach = call.options.approach_for(design.formula)
    whole = levels = design = design.sorted()
    if approach != "pooled":
        levels, design, transform = without_unit_effects(whole, approach == "fd_exact")
        transform = replace(transform, trend=approach == "fd_exact" and whole.formula.intercept)
        if approach.startswith("cre"):  # an estimator sees levels, where a state's effect survives
            transform = replace(transform, effects=levels.other_effects)
    elif whole.unit in whole.effects:
        raise pooled_with_unit_effects()
    else:
        everyone = Factor.from_codes("", np.zeros(whole.n_rows, dtype=int))
        transform = Transform(everyone, None, whole.effects, whole.weights)
    return Sample(approach, whole, levels, design, transform, *folds_for(levels, call))
