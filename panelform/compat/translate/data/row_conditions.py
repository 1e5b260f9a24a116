"""What the text shows of a condition on a frame's rows."""

import re
from collections.abc import Collection

from panelform.compat.translate.core.nodes import variables_in
from panelform.compat.translate.core.scope import Scope
from panelform.compat.translate.core.values import (
    is_call,
    is_operation,
    unbracketed,
)
from panelform.compat.translate.data.shapes import name_of
from panelform.rtext.tree import Literal, Name, Node, Operation, children, walk

_NATIVE = {"(", "+", "-", "*", "/", "^", "==", "!=", "<", "<=", ">", ">=", "&", "|", "!", "%%"}
_NATIVE |= {"is.na", "log", "abs", "sqrt", "exp"}
_ORDERINGS = ("<", "<=", ">", ">=")
_ALWAYS_KNOWN = {"is.na", "is.finite", "is.infinite", "is.nan", "complete.cases", "duplicated"}
_ALWAYS_KNOWN |= {"%in%", "%like%", "%chin%", "%nin%", "%notin%", "%ni%", "%!in%", "grepl"}
_CONDITIONS = _ALWAYS_KNOWN | {"==", "!=", "<", "<=", ">", ">=", "&", "|", "!", "xor", "between"}
_CONDITIONS |= {"str_detect", "startsWith", "endsWith", "%between%"}
# Escapes, words that only one side knows, and text that R may compare with numbers or dates.
_READ_OTHERWISE = re.compile(r"""\\|^(T|F|NA|pi|in|and|or|not)$|^['"](-?\d|(TRUE|FALSE).$)""")
_OF_NAMES = ("names", "colnames", "sapply", "colSums", "colMeans")


def is_condition(node: Node | None) -> bool:
    """Whether it is plain from the text that it gives TRUE and FALSE."""
    node = unbracketed(node)
    if is_call(node, "with") and node.values:
        return is_condition(node.values[-1])
    return node is not None and not isinstance(node, Name) and name_of(node) in _CONDITIONS


def picks_rows(node: Node | None, scope: Scope) -> bool:
    """Whether d[x > 0] or d[d$x > 0] shows that a frame from elsewhere is a data.table."""
    if node is None or not is_condition(node) or any(is_call(x, *_OF_NAMES) for x in walk(node)):
        return False
    reads_rows = any(is_operation(x, "$") for x in walk(node))
    return reads_rows or any(scope.find(name) is None for name in variables_in(node))


def is_never_missing(node: Node) -> bool:
    if name_of(node) in ("(", "!", "&", "|"):
        return all(map(is_never_missing, children(node)))
    return name_of(node) in _ALWAYS_KNOWN and not isinstance(node, Name)


def orders_any(node: Node, columns: Collection[str]) -> bool:
    """Whether it asks if one of these columns is above or below something."""
    sides = (x for test in walk(node) if name_of(test) in _ORDERINGS for x in children(test))
    return any(isinstance(x, Name) and x.name in columns for x in sides)


def is_native(node: Node, is_negated: bool = False) -> bool:
    """Whether a fit's subset= reads the condition as R does."""
    if isinstance(node, Name | Literal):
        return not _READ_OTHERWISE.search(str(node))
    if isinstance(node, Operation) and node.operator == "%in%":  # here it is missing where x is
        is_constant = all(
            isinstance(x, Literal) or is_call(x, "c") or is_operation(x, ":")
            for x in walk(node.operands[1])
        )
        parts = [x for x in walk(node.operands[1]) if isinstance(x, Literal)]
        return is_constant and not is_negated and all(map(is_native, [node.operands[0], *parts]))
    name = name_of(node)
    texts = [x.value for x in walk(node) if isinstance(x, Literal) and isinstance(x.value, str)]
    if texts and name in _ORDERINGS:
        return False
    is_negated = is_negated or name not in ("&", "|", "(")
    return name in _NATIVE and all(is_native(part, is_negated) for part in children(node))
