"""Lags of the outcome among the terms, which strict exogeneity rules out."""

from __future__ import annotations

from panelform.design import Design
from panelform.errors import listing
from panelform.formula.nodes import Apply, names_in, walk

SHORT_PANEL = 30  # periods; Nickell's bias is of order 1/T
USE_GMM = 'model="gmm" is consistent for few periods and many units.'


def lags_of_outcome(design: Design) -> list[str]:
    """The terms that lag the outcome's first column, which in a ratio is the numerator."""
    outcome = set(names_in(design.formula.outcome.node)[:1])
    return [
        term.name
        for term in design.formula.exogenous
        if any(
            isinstance(node, Apply) and node.function == "lag" and outcome & set(names_in(node))
            for variable in term.variables
            for node in walk(variable.node)
        )
    ]


def strict_exogeneity_notes(design: Design) -> tuple[str, ...]:
    """For an estimator that mixes a unit's errors over its periods."""
    if not (lags := lags_of_outcome(design)):
        return ()
    return (
        f"{listing(lags)} is a lag of the outcome, but this model needs strictly exogenous terms, "
        f"so the estimates are biased. {USE_GMM}",
    )


def short_series_notes(design: Design) -> tuple[str, ...]:
    """For an average of regressions on each unit's own periods."""
    periods = design.n_rows / design.unit.n_levels
    if periods > SHORT_PANEL or not (lags := lags_of_outcome(design)):
        return ()
    return (
        f"{listing(lags)} is a lag of the outcome. With {periods:.3g} periods a unit, each unit's "
        "estimates carry a bias of order 1/T, which averaging over units does not remove.",
    )
