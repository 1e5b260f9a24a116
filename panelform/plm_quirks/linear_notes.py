"""Where plm, or another R package that a linear fit follows, would print other numbers."""

from panelform.errors import counted, warn
from panelform.inference.least_squares import COLLINEAR
from panelform.models.linear.equation import Equation
from panelform.results import Call


def notes_on_r(equation: Equation, call: Call) -> tuple[str, ...]:
    notes = (
        _redundant_levels(equation, call),
        _zero_weights(equation, call),
        _pivots(equation, call),
    )
    return tuple(note for note in notes if note)


def _redundant_levels(equation: Equation, call: Call) -> str:
    """Two effects share a constant in each connected set; plm and fixest allow for only one."""
    design, absorber = equation.levels, equation.absorber
    is_random = (
        call.ssc == "plm" and equation.estimator == "re" and call.options.effect == "twoways"
    )
    is_counted = call.ssc == "plm" or (call.ssc in (None, "fixest") and call.vcov.name != "cluster")
    pair = (design.unit, design.time) if is_random else design.effects
    if is_random:
        absorber = design.absorber(pair)
    elif equation.estimator != "within" or not is_counted or len(pair) != 2:
        return ""
    if absorber is None or any(e.slope is not None or "^" in e.name for e in pair):
        return ""
    n_sets = pair[0].n_levels + pair[1].n_levels - absorber.rank
    if n_sets < 2:
        return ""
    note = (
        f"The levels of {pair[0].name} and {pair[1].name} fall into {n_sets:,} unconnected sets. "
        f"R's plm and fixest take them for one, and so have {n_sets - 1:,} fewer residual degrees "
        "of freedom and a larger error variance."
    )
    return warn(note) if call.ssc == "plm" else note


def _zero_weights(equation: Equation, call: Call) -> str:
    count = equation.levels.n_zero_weights
    if not count or not (call.ssc == "plm" or call.settings.coding):
        return ""
    note = (
        f"{counted(count, 'row')} of weight zero took no part, as in R's lm and fixest. plm, felm "
        "and estimatr count them as observations, so their numbers differ."
    )
    return warn(note) if call.ssc == "plm" else note


def _pivots(equation: Equation, call: Call) -> str:
    if call.settings.coding != "R" or COLLINEAR not in equation.fit.dropped.values():
        return ""
    return (
        "Of collinear terms the last is dropped, as by R's lm. estimatr and felm may drop another, "
        "which changes the coefficients of the rest."
    )
