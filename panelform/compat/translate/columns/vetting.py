"""Refuse, while translating, an expression that would be refused or misread when it runs."""

from panelform.compat.r.expressions import dates, patterns
from panelform.compat.r.expressions.date_spans import with_months_added
from panelform.compat.r.expressions.environment import arguments_of
from panelform.compat.r.expressions.library import FUNCTIONS
from panelform.compat.translate.columns.references import RECIPES
from panelform.compat.translate.core.values import cannot, is_call, is_operation, unbracketed
from panelform.formula.values import Refusal
from panelform.rtext.tree import Call, Literal, Node, Operation, children

_SPANS = ("years", "interval", "%--%", "%within%")
_TAKE_MATRICES = {"rowSums", "rowMeans", "apply", "max.col", "complete.cases", "if_any", "if_all"}
_TAKE_MATRICES |= {"[", "(", "c", "unlist", "duplicated", "sum", "mean", "median", "sd", "min"}
_TAKE_MATRICES |= {"max", "any", "all", "as.vector"}
_TIES = ("average", "first", "min", "max", "dense")
_CHOICES = {
    ("rank", "ties_method"): _TIES,
    ("frank", "ties.method"): _TIES,
    ("max.col", "ties.method"): ("first", "last"),
    ("cor", "method"): ("pearson", "spearman"),
    ("p.adjust", "method"): ("holm", "hochberg", "bonferroni", "BH", "BY", "fdr", "none"),
    ("shift", "type"): ("lag", "lead", "shift"),
    ("stri_trans_general", "id"): ("Latin-ASCII", "latin-ascii", "Any-Latin; Latin-ASCII"),
}
_READ_FORMATS = ("as.Date", "as_date", "as.POSIXct", "strptime", "as.yearmon", "as.yearqtr")


def vet(node: Node) -> None:
    if not isinstance(node, Call | Operation):
        return
    node = with_months_added(node)
    name, given = arguments_of(node)
    is_count = name == "months" and isinstance(given[0][1], Literal)
    if name in (*RECIPES, *_SPANS) or is_count:
        raise cannot(node, "only a part of it, or a sum or ratio with it, is a vector here")
    if name in FUNCTIONS:
        try:
            formals = FUNCTIONS[name].matched([key for key, _ in given])
        except Refusal as refusal:
            raise cannot(node, f"it {refusal}") from None
        for formal, (_, value) in zip(formals, given, strict=True):
            if reason := _fault(name, formal.name, unbracketed(value), "fixed" in dict(given)):
                raise cannot(node, reason)
    for part in children(node):
        vet(part)


def _fault(name: str, formal: str, value: Node, is_fixed: bool) -> str:
    """Why a function cannot take this argument, if the text shows it."""
    if is_call(value, "list") and name not in ("ave", "tapply", "unlist"):
        return "it takes no list here"
    if _is_matrix(value) and name not in _TAKE_MATRICES and FUNCTIONS[name].works_on != "rows":
        return "it takes one column at a time here"
    is_several = is_call(value, "c") or is_operation(value, ":")
    if is_several and formal in ("n", "k", "fill") and ("lag" in name or name in ("shift", "lead")):
        return f"it takes one value as {formal}"
    if not (isinstance(value, Literal) and isinstance(value.value, str)):
        return ""
    if value.value not in _CHOICES.get((name, formal), (value.value,)) or (
        formal == "fill" and "roll" in name
    ):
        return f"{value} is not followed"
    try:
        if formal == "format" and name in _READ_FORMATS:
            dates.format_reader(value.value)
        if formal == "pattern" and name in patterns.PATTERN_TAKERS and not is_fixed:
            patterns.regex(value.value)
    except Refusal as refusal:
        return f"it {refusal}"
    return ""


def _is_matrix(node: Node) -> bool:
    name = arguments_of(node)[0] if isinstance(node, Call | Operation) else ""
    keeps_shape = name == "(" or (name in FUNCTIONS and FUNCTIONS[name].works_on == "rows")
    return name in ("across", "cbind") or (keeps_shape and any(map(_is_matrix, children(node))))
