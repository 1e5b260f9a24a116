"""The one rule for spotting a lag or lead of the outcome, which strict exogeneity rules out."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from panelform.design import Design
from panelform.errors import listing
from panelform.formula.formula import Term, Variable
from panelform.formula.nodes import Apply, names_in, walk

SHORT_PANEL = 30  # periods; Nickell's bias is of order 1/T
USE_GMM = 'model="gmm" is consistent for few periods and many units.'


def shifts_of(source: Sequence[Variable], terms: Iterable[Term]) -> list[str]:
    """The names of the terms that hold another period's value of `source`.

    A variable is known by its first column, which in a ratio is the numerator. A term counts if
    it reads that column, and a lag, lead or difference of it is taken in the term or the source.
    """
    own = {name for variable in source for name in names_in(variable.node)[:1]}
    return [
        term.name
        for term in terms
        if own <= {name for variable in term.variables for name in names_in(variable.node)}
        and own & _shifted_columns([*source, *term.variables])
    ]


def _shifted_columns(variables: Sequence[Variable]) -> set[str]:
    calls = (node for v in variables for node in walk(v.node) if isinstance(node, Apply))
    return {name for c in calls if c.function in ("lag", "lead", "diff") for name in names_in(c)}


def lags_of_outcome(design: Design) -> list[str]:
    """The exogenous terms that lag or lead the outcome."""
    return shifts_of([design.formula.outcome], design.formula.exogenous)


def is_a_lag(names: Sequence[str]) -> str:
    """The start of a note about these terms."""
    kind = "lag or lead" if any("lead(" in name for name in names) else "lag"
    return f"{listing(names)} is a {kind} of the outcome"


def strict_exogeneity_notes(design: Design) -> tuple[str, ...]:
    """For an estimator that mixes a unit's errors over its periods."""
    if not (lags := lags_of_outcome(design)):
        return ()
    return (
        f"{is_a_lag(lags)}, but this model needs strictly exogenous terms, so the estimates are "
        f"biased. {USE_GMM}",
    )


def short_series_notes(design: Design) -> tuple[str, ...]:
    """For an average of regressions on each unit's own periods."""
    periods = design.n_rows / design.unit.n_levels
    if periods > SHORT_PANEL or not (lags := lags_of_outcome(design)):
        return ()
    return (
        f"{is_a_lag(lags)}. With {periods:.3g} periods a unit, each unit's estimates carry a bias "
        "of order 1/T, which averaging over units does not remove.",
    )
