"""What `explain` says of a two-way fit whose treatment is staggered."""

from __future__ import annotations

import numpy as np

from panelform.design import Design
from panelform.errors import PanelformError


def staggered_notes(design: Design) -> tuple[str, ...]:
    """A note if the fit has unit and period effects, and a 0/1 term that units adopt for good at
    different times. Any other design gets none."""
    terms = design.regressors.without_intercept()
    try:
        is_two_way = design.unit in design.effects and any(
            effect.is_nested_in(design.time) for effect in design.effects
        )
    except PanelformError:  # no index
        return ()
    if not is_two_way or design.formula.keyword not in (None, "within") or terms.endogenous.any():
        return ()
    unit, time = design.unit, design.time
    for name, term, values in zip(terms.names, terms.terms, terms.values.T, strict=True):
        if terms.terms.count(term) > 1 or not np.isin(values, (0, 1)).all():
            continue
        first, last_untreated = np.full(unit.n_levels, time.n_levels), np.full(unit.n_levels, -1)
        np.minimum.at(first, unit.codes[values == 1], time.codes[values == 1])
        np.maximum.at(last_untreated, unit.codes[values == 0], time.codes[values == 0])
        adopts = (last_untreated >= 0) & (first < time.n_levels)
        # A hole at adoption does not make a cohort: some unit must be seen untreated after another.
        is_staggered = adopts.any() and last_untreated[adopts].max() >= first[adopts].min()
        if is_staggered and (last_untreated < first).all():
            return (
                f"{name} is a staggered treatment, which units adopt in "
                f"{len(np.unique(first[adopts]))} different periods. The two-way fit also uses "
                "earlier adopters as controls for later ones, so if effects differ by cohort or "
                "over time, some get negative weights and the estimate can even have the wrong "
                'sign. pf.diagnostics.bacon shows the weights; model="did", "sdid" and "trop" '
                "avoid those comparisons.",
            )
    return ()
