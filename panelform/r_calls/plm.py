"""The text of the plm call that `explain` shows beside a fit."""

import json
from collections.abc import Mapping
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
    settings: Mapping[str, object],
    *,
    right_side: str = "",
    departure: str = "",
    needs_balance: bool = False,
    caveat: str = "",
) -> str:
    """The call, with the `settings` that are not None, or "" where plm would misread a term.

    A comment says if plm's numbers differ, by a `departure` or on an unbalanced panel, unless the
    fit has convention="plm". A `caveat` is a difference that no option removes.
    """
    index = shown_index(formula, call)
    if not plm_reads(formula, [index.unit, index.time or index.unit] if index else []):
        return ""
    arguments = [f"{formula.outcome.text} ~ {right_side or formula.right_side()}", "data"]
    if index and index.time:
        arguments.append(f"index = c({json.dumps(index.unit)}, {json.dumps(index.time)})")
    arguments += [f"{name} = {value}" for name, value in settings.items() if value is not None]
    text = in_r(f"{function}({', '.join(arguments)})")
    notes = [f"nearest only: {departure}"] if departure else []
    if needs_balance:
        notes.append('an unbalanced panel can need convention="plm" to match')
    if getattr(call.options, "convention", None) == "plm":
        notes = []
    comment = "; ".join(filter(None, [*notes, caveat]))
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
