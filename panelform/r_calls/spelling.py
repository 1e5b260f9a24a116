"""Whether R reads a formula's terms as panelform does, and R's spelling where it has another."""

from __future__ import annotations

import re
from collections.abc import Sequence

from panelform.errors import FormulaError
from panelform.formula import Formula, parse
from panelform.formula.nodes import Apply, Name, Node, names_in, walk
from panelform.rtext.tokens import is_syntactic, respelt

PLM_MODELS = {"pooled": "pooling", "re": "random", "cre": "random"}
_NUMERIC = ("exp", "expm1", "log", "log1p", "log2", "log10", "sqrt", "abs", "sign", "floor")
_FACTORS = ("factor", "as.factor", "C")
_IN_R = {*_NUMERIC, *(f"np.{name}" for name in _NUMERIC), "lag", "lead"}
_IN_R |= {"sin", "cos", "tan", "tanh", "asinh", "ceiling", "round", "pmin", "pmax", "I", "c"}
_IN_R |= {"ifelse", "is.na", "as.numeric", "i", "poly", "bs", "ns", "lspline", "scale"}
_RESPELT = {f"np.{name}": name for name in _NUMERIC}
_RESPELT |= {"C": "factor", "bs": "splines::bs", "ns": "splines::ns", "lspline": "lspline::lspline"}
SHIFTS = {"lag", "lead", "diff"}
_R_ONLY = r"\"[^\"]*\"|'[^']*'|%%|%/%|%in%"
_PYTHON_ONLY = r"//|%|\[|\b(and|or|not|in|True|False|None)\b"


def in_r(text: str) -> str:
    """Terms with R's names for the functions that have others here."""
    for ours, theirs in _RESPELT.items():
        text = respelt(text, f"{ours}(", f"{theirs}(") if f"{ours}(" in text else text
    return text


def condition_in_r(subset: object) -> str:
    """`subset=` as a condition that R reads alike, or "" if it is no such text."""
    if not isinstance(subset, str):
        return ""
    text = subset.strip().removeprefix("~").strip()
    if is_syntactic(text):  # a column of truth values, or of zeros and ones
        return f"{text} == 1"
    try:
        formula = parse(f"I({text}) ~ 1")
    except FormulaError:
        return ""
    return text if r_reads(formula) and not functions_in(formula) & SHIFTS else ""


def r_reads(formula: Formula) -> bool:
    """Whether the terms and effects mean the same in R, once `in_r` has respelt them."""
    texts = (re.sub(_R_ONLY, " ", variable.text) for variable in formula.variables)
    return (
        all(map(is_syntactic, formula.columns))
        and not any(re.search(_PYTHON_ONLY, text) for text in texts)
        and all(map(_has_r_form, _calls(formula)))
    )


def plm_reads(formula: Formula, index: Sequence[str]) -> bool:
    """plm also has no i(), cannot scale() its series, and turns the index into factors."""
    numbers = (v.node for v in formula.variables if not _is_factor(v.node))
    return (
        r_reads(formula)
        and all(map(is_syntactic, index))
        and not functions_in(formula) & {"i", "scale"}
        and not any(name in index for node in numbers for name in names_in(node))
    )


def functions_in(formula: Formula) -> set[str]:
    return {call.function for call in _calls(formula)}


def _calls(formula: Formula) -> list[Apply]:
    nodes = (node for variable in formula.variables for node in walk(variable.node))
    return [node for node in nodes if isinstance(node, Apply)]


def _has_r_form(call: Apply) -> bool:
    keywords = {name for name, _ in call.keywords}
    if call.function in _FACTORS:
        return len(call.children) == 1 or (call.function == "factor" and keywords == {"levels"})
    if call.function == "relevel":
        return _is_factor(call.children[0])
    if call.function == "diff":  # R's name for k is lag
        return not keywords
    return call.function in _IN_R or not is_syntactic(call.function)  # or an operator


def _is_factor(node: Node) -> bool:
    if not isinstance(node, Apply) or not node.children:
        return False
    if node.function == "relevel":
        return _is_factor(node.children[0])
    return node.function in _FACTORS and isinstance(node.children[0], Name)
