"""The R call that `explain` shows beside a fit. Each builder is imported when asked for."""

from __future__ import annotations

from pkgutil import resolve_name

from panelform.design import Design
from panelform.design.notes import other_bases_in_r
from panelform.errors import DataError, listing
from panelform.formula import Formula
from panelform.results import Call

# For each model, a function (formula, call, design or None) that returns the text.
_BUILDERS = {
    "linear": "linear:r_call",
    "iv": "linear:r_call",
    "fama_macbeth": "linear:fama_macbeth_call",
    **dict.fromkeys(["poisson", "negative_binomial", "logit", "probit"], "glm:r_call"),
    "did": "treatment:did_call",
    "sdid": "treatment:sdid_call",
    "gmm": "dynamic:gmm_call",
    "fgls": "dynamic:fgls_call",
    "hausman_taylor": "dynamic:hausman_taylor_call",
    "mean_group": "dynamic:mean_group_call",
    "cce": "dynamic:cce_call",
    "swamy": "dynamic:swamy_call",
}


def r_call(formula: Formula, call: Call, design: Design | None) -> str:
    """The call that makes the same fit in R, or "" where there is none."""
    if call.model not in _BUILDERS:
        return ""
    return resolve_name(f"{__name__}.{_BUILDERS[call.model]}")(formula, call, design)


def differences(r_call: str, call: Call, design: Design | None) -> str:
    """Why the R call would print other numbers than the fit."""
    given = [name for name in ("subset", "vcov") if getattr(call.settings, name) is not None]
    if call.settings.periods in ("observed", "rows"):
        given.append("periods")
    if call.model in ("did", "sdid"):  # whose calls say for themselves how their errors differ
        given = [name for name in given if name != "vcov" and f"{name}(" not in r_call]
    left_out = [f"{name}=" for name in given if f"{name} =" not in r_call]
    reasons = [f"that call leaves out {listing(left_out)}"] if left_out else []
    if design is not None and 'model = "fd"' in r_call and _loses_rows_to_holes(design):
        reasons.append('plm differences across holes, as periods="plm" does')
    if design is not None:
        reasons += _coded_otherwise(r_call, design)
    return "; ".join(reasons)


def _coded_otherwise(r_call: str, design: Design) -> list[str]:
    """The columns of which that call would make other terms than the fit's `coding` does."""
    source, found = design.source, []
    index = source.known_index if source.coding == "plm" and "plm(" not in r_call else None
    for variable, coding in design.spec.codings.items():
        name = variable.name
        if coding.kind != "categories" or name not in source.table:
            continue
        if index and name in (index.unit, index.time):
            found.append(f"it needs factor({name})")
        elif source.coding is None and getattr(source.table.column(name).dtype, "ordered", False):
            found.append(f'it gives an ordered {name} polynomials, as coding="R" does')
    return found + [
        f'its first level of {name} is {first!r}, as with coding="R"'
        for name, _, first in other_bases_in_r(design.spec, source)
    ]


def _loses_rows_to_holes(design: Design) -> bool:
    try:
        n_without_previous = (design.panel.shifted_rows(1) < 0).sum()
    except DataError:  # as for repeated cells, which the fit will report
        return False
    return design.source.periods != "plm" and bool(n_without_previous > design.unit.n_levels)
