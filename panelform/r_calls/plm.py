"""The text of the plm call that `explain` shows beside a fit."""

from __future__ import annotations

import json
from collections.abc import Sequence
from contextlib import suppress

from panelform.design.find_index import IndexColumns, find_index, named_index
from panelform.errors import DataError
from panelform.formula import Formula
from panelform.r_calls.spelling import in_r, plm_reads
from panelform.results import Call


def plm_call(
    function: str,
    formula: Formula,
    call: Call,
    settings: Sequence[str],
    *,
    right_side: str = "",
    departure: str = "",
    needs_balance: bool = False,
    accident: str = "",
) -> str:
    """plm's numbers differ by a `departure`, or for want of balance, unless the fit follows plm.

    No option follows plm in an `accident`. There is no call where plm would misread a term.
    """
    index = shown_index(formula, call)
    if not plm_reads(formula, [index.unit, index.time or index.unit] if index else []):
        return ""
    arguments = [f"{formula.outcome.text} ~ {right_side or formula.right_side()}", "data"]
    if index and index.time:
        arguments.append(f"index = c({json.dumps(index.unit)}, {json.dumps(index.time)})")
    text = in_r(f"{function}({', '.join([*arguments, *settings])})")
    remarks = [f"nearest only: {departure}"] * bool(departure)
    remarks += ['an unbalanced panel can need convention="plm" to match'] * needs_balance
    remarks = [] if remarks and call.options.as_in_plm else remarks
    comment = "; ".join(filter(None, [*remarks, accident]))
    return f"{text}  # {comment}" if comment else text


def effects_beyond_unit(formula: Formula, call: Call) -> str:
    """One of none, time and other. Without an index, a lone column is taken for the period."""
    index = shown_index(formula, call)
    others = [e.columns for e in formula.effects if index is None or e.columns != (index.unit,)]
    if len(others) != 1 or len(others[0]) > 1:
        return "other" if others else "none"
    return "time" if index is None or index.time in (None, *others[0]) else "other"


def shown_index(formula: Formula, call: Call) -> IndexColumns | None:
    """The index, if the call shows it without the data."""
    named = named_index(call.settings.index, formula)
    if named is None and formula.effects:
        with suppress(DataError):
            return find_index(None, formula, ())
    return named
