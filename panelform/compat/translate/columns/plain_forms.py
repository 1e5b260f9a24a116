"""Spellings of R's that mean the same as a plainer expression."""

from dataclasses import replace

from panelform.compat.r.expressions.operators import OPERATORS
from panelform.compat.translate.core.nodes import as_name, bracketed, call, literal, member_name
from panelform.compat.translate.core.values import is_call, is_operation
from panelform.rtext.tree import Call, Literal, Name, Node, Operation

# Each part's function, and by how much R's part is less.
_OF_POSIXLT = {"year": ("year", 1900), "mon": ("month", 1), "mday": ("day", 0)}
_OF_POSIXLT |= {"wday": ("wday", 1), "yday": ("yday", 1)}


def plain_form(node: Call | Operation) -> Node | None:
    """The same in words that are known: for as.POSIXlt(x)$year, `%in%`(x, y) and the like."""
    if is_operation(node, "$"):
        whole, part = node.operands[0], member_name(node.operands[1])
        if is_call(whole, "as.POSIXlt") and len(whole.values) == 1 and part in _OF_POSIXLT:
            name, offset = _OF_POSIXLT[part]
            value = call(name, call("as.Date", *whole.values))
            return bracketed(Operation("-", (value, literal((offset,))))) if offset else value
        return _outliers(whole) if part == "out" else None
    if not isinstance(node, Call) or [key for key, _ in node.arguments] != [None, None]:
        return None
    function = as_name(node.function)
    if isinstance(function, Name) and function.name in (*OPERATORS, "%in%") and node.bracket == "(":
        return bracketed(Operation(function.name, tuple(map(bracketed, node.values))))
    if is_call(node, "fct_relevel") and node.values[1] in (Name("sort"), Name("rev")):
        levels = call("levels", call("as.factor", node.values[0]))
        return call("fct_relevel", node.values[0], call(str(node.values[1]), levels))
    if is_call(node, "order_by") and isinstance(window := node.values[1], Call) and window.values:
        rows = call("order", node.values[0])
        first = (None, Call(bracketed(window.values[0]), ((None, rows),), "["))
        in_order = replace(window, arguments=(first, *window.arguments[1:]))
        is_of_one = all(isinstance(x, Literal) for x in window.values[1:])
        return Call(in_order, ((None, call("order", rows)),), "[") if is_of_one else None
    return None


def _outliers(plot: Node) -> Node | None:
    """boxplot(x)$out and boxplot.stats(x)$out."""
    if not is_call(plot, "boxplot", "boxplot.stats"):
        return None
    is_plain = [key for key, _ in plot.arguments if key != "plot"] == [None]
    return call("boxplot_out", plot.values[0]) if is_plain else None
