"""`lag(x, 1:3)` as the three variables `lag(x, 1)`, `lag(x, 2)` and `lag(x, 3)`."""

import math
from dataclasses import replace
from itertools import product

from panelform.formula.algebra import check_size
from panelform.formula.formula import GmmInstrument, Variable
from panelform.formula.nodes import Apply, Literal, Node, Span, walk

PANEL_OPERATORS = ("lag", "lead", "diff")


def expand_lag_ranges(node: Node, span: Span) -> list[Variable]:
    """One variable for each combination of the ranges of lags in `node`, typed at `span`."""
    ranges = [
        argument
        for call in walk(node)
        if isinstance(call, Apply) and call.function in PANEL_OPERATORS
        for argument in call.children[1:]
        if isinstance(argument, Apply) and argument.function in (":", "c")
    ]
    ranges.sort(key=lambda argument: -argument.span.start)
    choices = [whole_numbers(argument) for argument in ranges]
    check_size(math.prod(map(len, choices)), span)
    variables = []
    for lags in product(*choices):
        text, tree = span.text, node
        for argument, lag in zip(ranges, lags, strict=True):
            start, end = argument.span.start - span.start, argument.span.end - span.start
            text = f"{text[:start]}{lag}{text[end:]}"
            tree = _substitute(tree, argument, Literal(float(lag), argument.span))
        variables.append(Variable(tree, text))
    return variables


def gmm_instrument(call: Apply) -> GmmInstrument:
    given = dict(zip(("x", "lags", "collapse"), call.arguments, strict=False))
    given |= dict(call.keywords)
    collapse = given.get("collapse", Literal(False, call.span))
    if (
        not {"x", "lags"} <= set(given) <= {"x", "lags", "collapse"}
        or len(given) != len(call.children)
        or not isinstance(collapse, Literal)
        or not isinstance(collapse.value, bool)
    ):
        raise call.span.error("Write gmm(x, 2:99), or gmm(x, 2:99, collapse=TRUE).")
    variable = Variable(given["x"], given["x"].span.text)
    lags = tuple(sorted(set(whole_numbers(given["lags"]))))
    return GmmInstrument(variable, lags, collapse.value, call.span)


def whole_numbers(node: Node) -> list[int]:
    """The numbers in `2`, `-1`, `1:3` or `c(1, 4)`."""
    if isinstance(node, Literal) and isinstance(node.value, float) and node.value.is_integer():
        return [int(node.value)]
    if isinstance(node, Apply) and node.arguments and not node.keywords:
        parts = [whole_numbers(argument) for argument in node.arguments]
        if node.function == "c":
            check_size(sum(map(len, parts)), node.span)
            return [number for part in parts for number in part]
        if node.function == "-" and len(parts) == 1:
            return [-number for number in parts[0]]
        if node.function == ":" and len(parts[0]) == len(parts[1]) == 1:
            first, last = parts[0][0], parts[1][0]
            check_size(abs(last - first), node.span)
            step = 1 if last >= first else -1
            return list(range(first, last + step, step))
    raise node.span.error("Lags are whole numbers, as in 2, 1:3 or c(1, 4).")


def _substitute(node: Node, old: Node, new: Node) -> Node:
    if node is old:
        return new
    if not isinstance(node, Apply) or not any(part is old for part in walk(node)):
        return node
    return replace(
        node,
        arguments=tuple(_substitute(argument, old, new) for argument in node.arguments),
        keywords=tuple((name, _substitute(value, old, new)) for name, value in node.keywords),
    )
