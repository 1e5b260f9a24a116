"""What users of other packages type in a formula, and how it is spelt here."""

from __future__ import annotations

import re
from collections.abc import Container

_FUNCTIONS = {
    "np.where": " Did you mean 'ifelse'?",
    "Treatment": ' Choose the base level with C(g, ref="a").',
    "offset": " Subtract an offset from the outcome: I(y - x) ~ ...",
    "l": " Did you mean 'lag'?",
    "d": " Did you mean 'diff'?",
    "ln": " The natural logarithm is log().",
    "Q": " Put an unusual column name in `backticks`.",
}
_METHODS = {"shift": "lag", "diff": "diff"}
_STATA_OPERATORS = {"l": "lag", "f": "lead", "d": "diff", "i": "factor"}
_EFFECTS = {
    **dict.fromkeys(("fe", "fixed", "individual"), "| within, or the unit's column"),
    **dict.fromkeys(("twoways", "twoway", "twfe"), "both columns, as in | id + t"),
    "random": "| re",
    "pooling": "| pooled",
}


def function_hint(name: str, columns: Container[str]) -> str:
    if name in columns:  # EViews' x(-1)
        return f" It is a column; for its previous value write lag({name})."
    owner, _, method = name.rpartition(".")
    if owner == "math":
        return f" Leave out the module: {method}()."
    if owner not in ("", "np") and method in _METHODS:
        return f" Write {_METHODS[method]}({owner}), which stays inside the unit."
    return _FUNCTIONS.get(name, "")


def term_hint(name: str, columns: Container[str]) -> str:
    """The nearest column to Stata's L.x is x, which would fit, and be another model."""
    if name in ("EntityEffects", "TimeEffects"):
        return " Fixed effects go after a bar: y ~ x | id + t."
    if name in ("const", "_cons", "Intercept"):
        return " The intercept is implied; leave it out."
    stata = re.fullmatch(r"([lfdi])(\d*)\.(.+)", name, re.IGNORECASE)
    if stata is None or stata[3] not in columns:
        return ""
    function = _STATA_OPERATORS[stata[1].lower()]
    if stata[2] and function not in ("lag", "lead"):  # D2.x is not diff(x, 2)
        return f" Stata's operators are functions here, as in {function}({stata[3]})."
    return f" Write {function}({', '.join(filter(None, [stata[3], stata[2]]))})."


def effect_hint(name: str) -> str:
    spelling = _EFFECTS.get(name.lower())
    return f" For that estimator write {spelling}." if spelling else ""
