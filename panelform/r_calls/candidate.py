"""An R call with the ways in which its numbers would differ from the fit's."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from panelform.design import Design
from panelform.errors import DataError
from panelform.formula import Formula
from panelform.formula.nodes import Apply, walk
from panelform.r_calls.spelling import functions_in, in_r
from panelform.results import Call


@dataclass(frozen=True)
class Candidate:
    text: str
    differences: Sequence[str] = ()
    caveat: str = ""  # what could differ, depending on data that `explain` was not given


def best_of(candidates: Sequence[Candidate]) -> str:
    """Every call that repeats the fit, or else the nearest, with what differs as a comment."""
    if not candidates:
        return ""
    nearest = min(candidates, key=lambda candidate: len(candidate.differences))
    shown = [nearest] if nearest.differences else [c for c in candidates if not c.differences]
    notes = [f"nearest only: {'; '.join(nearest.differences)}"] if nearest.differences else []
    comment = "; ".join(notes + [candidate.caveat for candidate in shown if candidate.caveat])
    text = ", or ".join(in_r(candidate.text) for candidate in shown)
    return f"{text}  # {comment}" if comment else text


def term_differences(formula: Formula, call: Call) -> list[str]:
    """Terms whose columns R builds in another way."""
    found = []
    if call.settings.subset is not None and functions_in(formula) & {"poly", "bs", "ns", "scale"}:
        found.append("R may fit poly(), scale() or the splines to other rows under a subset")
    for term in formula.terms + formula.instruments:
        nodes = [node for v in term.variables for node in walk(v.node) if isinstance(node, Apply)]
        if len(term.variables) > 1 and any(node.function == "i" for node in nodes):
            return [*found, "fixest may leave out another level of i() in an interaction"]
    return found


def counts_periods_alike(design: Design | None, one_apart: bool) -> bool:
    """Whether R, which reads the period as a number, steps along the fit's calendar.

    `one_apart` is for a function that takes a lag to be one less, whatever the step.
    """
    if design is None:
        return True
    try:
        calendar = design.source.calendar
        numbers = np.asarray(calendar.time.levels)
    except DataError:
        return False
    if numbers.dtype.kind not in "iuf" or (numbers % 1).any():
        return False
    gaps = np.diff(numbers).astype(int)
    step = 1 if one_apart else max(np.gcd.reduce(gaps), 1)
    return np.array_equal(gaps // step, np.diff(calendar.steps))


def skips_periods(design: Design | None) -> bool:
    """Whether some period between the fit's first and last has no row in it."""
    try:
        return design is not None and bool((np.diff(design.calendar.steps) > 1).any())
    except DataError:
        return False
