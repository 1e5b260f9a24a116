"""The R call that `explain` shows beside a fit. No fit imports this package."""

from __future__ import annotations

from pkgutil import resolve_name

from panelform.design import Design
from panelform.formula import Formula
from panelform.results import Call

# For each model, a function (formula, call, design or None) that returns the text.
_BUILDERS = {
    "linear": "linear:r_call",
    "iv": "linear:r_call",
}


def r_call(formula: Formula, call: Call, design: Design | None) -> str:
    """The call that makes the same fit in R, or "" where there is none."""
    if call.model not in _BUILDERS:
        return ""
    return resolve_name(f"{__name__}.{_BUILDERS[call.model]}")(formula, call, design)
