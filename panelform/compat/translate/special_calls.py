"""Calls in an expression that are not just passed on with their arguments respelt."""

import re
from collections.abc import Callable
from dataclasses import replace

from panelform.compat.translate.chosen import context_of
from panelform.compat.translate.inlining import applied
from panelform.compat.translate.nodes import bracketed, call, literal
from panelform.compat.translate.references import References
from panelform.compat.translate.scope import attempt, constant
from panelform.compat.translate.selections import needed_text
from panelform.compat.translate.values import Data, cannot, is_call, is_operation, unbracketed
from panelform.rtext.script import parse
from panelform.rtext.tree import Call, Literal, Name, Node, Operation, children, rewritten

_OF_ROWS = "rowSums rowMeans rowSds rowMedians rowMaxs rowMins max.col complete.cases apply"
_OF_PERIODS = ("flag", "fdiff", "fgrowth")
_ALL_COLUMNS = ("cur_data", "cur_data_all")


def _with(expression: References, node: Call) -> Node | None:
    if len(node.values) != 2 or not (data := expression.frame(node.values[0], may_be_free=True)):
        return None
    expression.data = expression.data or replace(data, groups=())
    if data.code != expression.data.code:
        return None
    outer, expression.masked = expression.masked, True
    try:
        return bracketed(expression.node(node.values[1]))
    finally:
        expression.masked = outer


def _count_of_rows(expression: References, node: Call) -> Node | None:
    data = expression.data
    if len(node.values) != 1 or data is None:
        return None
    (frame,) = node.values
    if is_call(frame, *_ALL_COLUMNS):
        return call("n")
    if (
        is_call(frame, "[")
        and expression.bound
        and [x is None for _, x in frame.arguments] == [False, True]
    ):
        rows = call("seq_len", call("nrow", frame.function))
        return expression.node(call("length", Call(rows, frame.arguments[:1], "[")))
    found = data if frame == Name(".") else attempt(frame, expression.scope)
    is_own = isinstance(found, Data) and found.code == data.code and not data.groups
    return call("n") if is_own else None


def _as_number(expression: References, node: Call) -> Node | None:
    """A pdata.frame's index is a factor. A difference of dates is in days."""
    first, *others = map(unbracketed, node.values)
    if any(isinstance(x, Literal) and isinstance(x.value, str) for x in others):  # units=
        if not (is_operation(first, "-", 2) or is_call(first, "difftime")):
            raise cannot(node, "the units of this difference are not in the text")
        node = call(node.name, call("difftime", *children(first)[:2], units=others[0]))
    inner, data = expression.node(node.values[0]), expression.data
    is_index = data and data.is_panel and str(inner) in (data.index or ())
    return call(node.name, call("factor", inner) if is_index else inner)


def _as_date(expression: References, node: Call) -> Node | None:
    """A yearmon is a number here, and so must be told from a count of days."""
    if len(node.values) == 1 and is_call(node.values[0], "as.yearmon", "as.yearqtr"):
        return call("as.Date", expression.node(node.values[0]), frac=literal((0,)))
    return None


def _shift(expression: References, node: Call) -> Node | None:
    """plm's lag in a pdata.frame, dplyr's elsewhere, and base R's, which shifts nothing."""
    scope, masked = expression.scope, expression.masked
    owner = scope.script.settings.get("lag", "")
    first = expression.node(node.values[0]) if node.values else None
    data = expression.data
    if data and data.is_panel and not masked and (owner != "dplyr" or node.name == "diff"):
        keys = {key for key, _ in node.arguments}
        if not (data.index and first and len(node.values) <= 2 and keys <= {None, "k", "lag"}):
            raise cannot(node, "it takes a column and one lag, in a panel with a named index")
        steps = expression.node(node.values[1]) if node.values[1:] else Literal(1.0, "1")
        steps = Operation("-", (bracketed(steps),)) if node.name == "lead" else steps
        lagged = call("panel_lag", first, steps, *map(expression.column, data.index[:2]))
        change = bracketed(Operation("-", (bracketed(first), lagged)))
        return change if node.name == "diff" else lagged
    if node.name != "diff" and owner != "dplyr" and not masked:
        raise cannot(node, "without dplyr or a pdata.frame, R's lag() shifts nothing")
    if node.name != "diff" and owner == "plm":
        scope.note(
            "plm is attached after dplyr, so R's lag() may be plm's, which shifts nothing in "
            "mutate(). Here it is dplyr's."
        )
    return expression.passed_on(node, first)


def _of_collapse(expression: References, node: Call) -> Node | None:
    """In a pdata.frame, collapse's functions take their groups and periods from the index."""
    found, data = expression.passed_on(node), expression.data
    if not (data and data.is_panel and isinstance(found, Call)):
        return found
    if not data.index or expression.masked or node.values[2:] or "g" in dict(node.arguments):
        raise cannot(node, "in a pdata.frame it takes a column, and an index with names")
    keys = zip(
        "gt", map(expression.column, data.index[: 1 + (node.name in _OF_PERIODS)]), strict=False
    )
    return replace(found, arguments=(*found.arguments, *keys))


def _as_factor(expression: References, node: Call) -> Node | None:
    """haven's takes the labels that a file gave the column, unless the script has changed it."""
    if len(node.values) != 1:
        return None
    values, data = expression.node(node.values[0]), expression.data
    is_read = isinstance(values, Name) and data and values.name not in data.made
    return call("as_factor", values, call("value_labels", values) if is_read else None)


def _linear_filter(expression: References, node: Call) -> Node | None:
    """stats::filter(x, weights, sides = 1)."""
    if not {"sides", "method"} & set(dict(node.arguments)):
        return None
    return expression.passed_on(replace(node, function=Name("linear_filter")))


def _matches(expression: References, node: Call) -> Node | None:
    """regmatches(x, regexpr(pattern, x))."""
    text, where = node.values[0], node.values[-1]
    if not is_call(where, "regexpr", "gregexpr") or where.values[1:2] != [text]:
        return None
    if any(key not in (None, "perl") for key, _ in where.arguments):
        return None
    if where.name == "gregexpr":
        return expression.node(call("str_extract_all", text, where.values[0]))
    return expression.node(call("na.omit", call("str_extract", text, where.values[0])))


def _group_number(expression: References, node: Call) -> Node | None:
    first, *keys = node.values or [Name(".")]
    if (
        not expression.masked
        or first != Name(".")
        or (keys and expression.data and expression.data.groups)
    ):
        return None
    if not keys:
        return call("cur_group_id")
    return call("group_numbers", *map(expression.node, keys))


def _glue(expression: References, node: Call) -> Node | None:
    if not all(key is None and isinstance(x, Literal) for key, x in node.arguments):
        return None
    template = "".join(str(x.value) for x in node.values if isinstance(x, Literal))
    if "{{" in template:
        return None
    pieces = re.split(r"\{([^{}]*[^{}\s][^{}]*)\}", template)
    parts = [parse(x)[0] if k % 2 else literal((x,)) for k, x in enumerate(pieces) if x]
    return expression.node(call("paste0", *parts))


def _columns(expression: References, selection: Node, body: Node | None = None) -> Node:
    """The frame's columns as a matrix."""
    if expression.data is None:
        raise cannot(selection, "it picks columns outside a frame")
    chosen = needed_text(selection, expression.data, expression.scope)
    expression.context |= context_of(chosen)
    return call("across", chosen, body)


def _across(expression: References, node: Call) -> Node | None:
    """across(), pick(), c_across(), if_any() and if_all()."""
    given = list(node.arguments)
    if node.name == "pick":
        return _columns(expression, call("c", *node.values))

    def taken(name: str) -> Node | None:
        keys = [key for key, _ in given]
        place = keys.index(name) if name in keys else keys.index(None) if None in keys else None
        return None if place is None else given.pop(place)[1]

    selection = taken("cols" if node.name == "c_across" else ".cols") or call("everything")
    function, more = taken(".fns"), [(key, x) for key, x in given if x]
    body = function and unbracketed(applied(expression, function, [Name(".x")], more))
    matrix = _columns(expression, selection, body)
    return (
        matrix if node.name == "across" else call(node.name.replace("c_across", "unlist"), matrix)
    )


def _own_columns(expression: References, node: Call) -> Node | None:
    """select(., a:c), inside a step of a pipe."""
    data, (first, *others) = expression.data, node.values or [node]
    is_own = (first == Name(".") and data and not data.groups) or is_call(first, *_ALL_COLUMNS)
    if not (expression.masked and is_own) or "." in expression.bound:
        return None
    return _columns(expression, call("c", *others))


def _of_rows(expression: References, node: Call) -> Node | None:
    """A function of each row of some columns."""

    def as_matrix(part: Node) -> Node:
        if is_call(part, "as.matrix", "data.matrix", "as.data.frame") and len(part.values) == 1:
            return part.values[0]
        if is_call(part, "data.frame", "tibble"):
            return call("cbind", *part.values)
        if not (isinstance(part, Call) and part.bracket == "[" and len(part.values) == 1):
            return part
        if part.arguments[-1][1] is None:
            return part
        if part.function == Name(".") and expression.masked:
            return call("select", Name("."), part.values[0])
        is_frame = isinstance(expression.scope.find(str(part.function)), Data | None)
        names = constant(part.values[0], expression.scope) if is_frame else None
        if not (
            isinstance(part.function, Name) and names and all(isinstance(x, str) for x in names)
        ):
            return part
        return call("cbind", *(Operation("$", (part.function, Name(x))) for x in names))

    if not node.values:
        return None
    if node.name == "complete.cases" and node.values[1:]:
        tests = (Operation("!", (call("is.na", x),)) for x in node.values)
        return bracketed(expression.node(Operation("&", tuple(map(bracketed, tests)))))
    if node.name == "apply" and constant(next(iter(node.values[1:]), None), expression.scope) != (
        1,
    ):
        return expression.elsewhere(node)
    first = rewritten(node.values[0], as_matrix)
    is_whole = first == Name(".") and "." not in expression.bound
    first = call("select", first, call("everything")) if is_whole else first
    return expression.passed_on(node, expression.node(first))


def _one_factor(expression: References, node: Call) -> Node | None:
    if any(is_call(x, "list") and len(x.values) > 1 for x in node.values):
        return expression.elsewhere(node)
    return None


def _recode(expression: References, node: Call) -> Node:
    """A vector with names needs no !!! here."""

    def unspliced(part: Node | None) -> Node | None:
        while is_operation(part, "!", 1):
            part = part.operands[0]
        return part

    given = tuple(
        (key, unspliced(x) if str(x).startswith("!!!") else x) for key, x in node.arguments
    )
    return expression.passed_on(replace(node, arguments=given))


_BY_NAMES: dict[str, Callable[[References, Call], Node | None]] = {
    "with": _with,
    "nrow": _count_of_rows,
    "as.numeric as.integer": _as_number,
    "as.Date": _as_date,
    "lag lead diff": _shift,
    "flag fdiff fgrowth fwithin fbetween fscale fcumsum": _of_collapse,
    "as_factor to_factor": _as_factor,
    "filter": _linear_filter,
    "regmatches": _matches,
    "group_indices": _group_number,
    "glue str_glue": _glue,
    "across pick c_across if_any if_all": _across,
    "select": _own_columns,
    _OF_ROWS: _of_rows,
    "tapply": _one_factor,
    "recode recode_factor fct_recode": _recode,
    "suppressWarnings suppressMessages": lambda e, node: bracketed(e.node(node.values[0])),
    "tryCatch try": lambda e, node: bracketed(e.node(node.values[0])) if e.bound else None,
}
SPECIAL_CALLS = {name: rule for names, rule in _BY_NAMES.items() for name in names.split()}
