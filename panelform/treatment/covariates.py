"""Covariates describe the untreated outcome, so none may stand for the treatment."""

from __future__ import annotations

import numpy as np

from panelform.errors import DataError, ModelError, listing
from panelform.formula.nodes import walk
from panelform.treatment.timing import Timing


def check_covariates(timing: Timing) -> None:
    """Such a covariate would take a part of the effect out of the ATT."""
    treatment, *others = timing.design.formula.terms
    own = [variable.node for variable in treatment.variables]
    way_out = "Leave it out, and use effects_by() or event_study() to see how the effect varies."
    for term in others:
        nodes = [node for variable in term.variables for node in walk(variable.node)]
        if all(node in nodes for node in own):
            raise ModelError(
                f"A covariate must not hold the treatment, but {term.name} does, and would take a "
                f"part of the effect out of the ATT. {way_out}"
            )
    x = timing.covariates.values
    if x.shape[1]:
        is_marker = (np.ptp(x[~timing.treated], axis=0) == 0) & (np.ptp(x, axis=0) > 0)
        if is_marker.any():
            names = listing(np.array(timing.covariates.names)[is_marker])
            raise DataError(
                f"The treated cells need the slope of {names}, which has one value in all the "
                f"untreated cells, so it cannot be told from the effect. {way_out}"
            )
