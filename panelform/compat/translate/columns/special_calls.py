"""Calls in an expression that are not just passed on with their arguments respelt."""

import re
from collections.abc import Callable
from dataclasses import replace

from panelform.compat.r.files.rules import READERS
from panelform.compat.translate.columns.inlining import applied
from panelform.compat.translate.columns.references import References
from panelform.compat.translate.core.nodes import bracketed, call, literal, package_of
from panelform.compat.translate.core.scope import attempt, constant, resolved
from panelform.compat.translate.core.values import Data, cannot, is_call, is_operation, unbracketed
from panelform.compat.translate.data.chosen import context_of
from panelform.compat.translate.data.selections import needed_text
from panelform.rtext.script import parse
from panelform.rtext.tree import Call, Literal, Name, Node, Operation, children, rewritten

_OF_ROWS = "rowSums rowMeans max.col complete.cases apply"
_OF_PERIODS = ("flag", "fdiff")
_NAMESAKES = {
    "rescale": ("scales", ("arm", "psych", "plotrix", "datawizard", "terra")),
    "week": ("lubridate", ("data.table",)),
}
_READ_DOUBLES = ("readr", "readxl", "haven")  # these packages guess no column to be of integers
_MAKE_INTEGERS = {"col_types", "as.integer", "type.convert", "tibble"}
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
    if not node.values:
        return None
    first, *others = map(unbracketed, node.values)
    if any(isinstance(x, Literal) and isinstance(x.value, str) for x in others):  # units=
        if is_operation(first, "-", 2) or is_call(first, "difftime"):
            node = call(node.name, call("difftime", *children(first)[:2], units=others[0]))
        else:
            node = call(node.name, call("time_length", first, others[0]))
    inner, data = expression.node(node.values[0]), expression.data
    is_index = data and data.is_panel and str(inner) in {*(data.index or ())} - data.factors
    return call(node.name, call("factor", inner) if is_index else inner)


def _of_one_package(expression: References, node: Call) -> Node | None:
    """Other packages have a different function of this name."""
    ours, others = _NAMESAKES[node.name]
    packages = (
        [package_of(node)]
        if package_of(node)
        else expression.scope.script.settings.get("packages", [])
    )
    if (last := next((x for x in reversed(packages) if x in (ours, *others)), ours)) != ours:
        raise cannot(node, f"{ours}'s is known here, and not {last}'s")
    return None


def _of_frame(expression: References, node: Call) -> Node | None:
    """names(d) asks for a frame's, where a bare name could be a column."""
    is_frame = node.values and isinstance(resolved(node.values[0], expression.scope), Data)
    return expression.elsewhere(node) if is_frame else None


def _shift(expression: References, node: Call) -> Node | None:
    """plm's lag in a pdata.frame, dplyr's elsewhere, and base R's, which shifts nothing."""
    scope, masked = expression.scope, expression.masked
    package = package_of(node)
    owner = package if package in ("plm", "stats") else scope.script.settings.get("lag", "")
    first = expression.node(node.values[0]) if node.values else None
    data = expression.data
    is_series = not masked and not is_call(unbracketed(first), "as.numeric", "as.vector")
    if data and data.is_panel and is_series and (owner != "dplyr" or node.name == "diff"):
        if expression.n_parameters:
            raise cannot(node, "some rows of a pdata.frame's column are not followed here")
        keys = {key for key, _ in node.arguments}
        if not (first and len(node.values) <= 2 and keys <= {None, "k", "lag"}):
            raise cannot(node, "it takes a column and one lag")
        steps = expression.node(node.values[1]) if node.values[1:] else Literal(1.0, "1")
        steps = Operation("-", (bracketed(steps),)) if node.name == "lead" else steps
        by_place = [call("unlist", call("across", literal((k,)))) for k in (1, 2)]
        index = map(expression.column, data.index[:2]) if data.index else by_place
        lagged = call("panel_lag", first, steps, *index)
        change = bracketed(Operation("-", (bracketed(first), lagged)))
        return change if node.name == "diff" else lagged
    if node.name != "diff" and owner != "dplyr" and (package in ("plm", "stats") or not masked):
        raise cannot(node, "without dplyr or a pdata.frame, R's lag() shifts nothing")
    has_dplyr = {"dplyr", "tidyverse"} & {*scope.script.settings.get("packages", ())}
    if node.name != "diff" and owner == "plm" and data and data.is_panel and not has_dplyr:
        raise cannot(node, "a bare column has no index, so R's lag() shifts nothing; write p$x")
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

    def whole(part: Node) -> Node:
        is_frame = part == Name(".") and "." not in expression.bound
        return call("select", part, call("everything")) if is_frame else part

    def as_matrix(part: Node) -> Node:
        if isinstance(part, Operation) and part.operator != "$":
            return replace(part, operands=tuple(map(whole, part.operands)))
        if is_call(part, "is.na"):
            return call("is.na", *map(whole, part.values))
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
    if node.name == "apply" and node.values[1:2] != [literal((1,))]:
        return expression.elsewhere(node)
    if (found := _of_frame(expression, node)) is not None:
        return found
    first = whole(rewritten(node.values[0], as_matrix))
    return expression.passed_on(node, expression.node(first))


def _quoted(expression: References, node: Call) -> Node | None:
    """eval() of code that the text spells out, which sees the columns."""
    if len(node.values) != 1 or not expression.masked:
        return None
    code = attempt(node.values[0], expression.scope)
    if is_operation(code, "~", 1) and not code.span.source:  # how quoted code is held
        return bracketed(expression.node(code.operands[0]))
    return expression.node(code) if isinstance(code, Name) and code != node.values[0] else None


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
    if node.name == "recode" and (default := _unlisted(expression, node)):
        given = (*given, (".default", default))
    return expression.passed_on(replace(node, arguments=given))


def _unlisted(expression: References, node: Call) -> Node | None:
    """recode() keeps the other numbers only if they and the new ones are both integers, or neither.

    A column here does not tell which it is in R, but the script may.
    """
    if len(node.values) < 2 or ".default" in dict(node.arguments):
        return None
    x, *news = node.values
    are_integers = {_is_integer(new) for new in news}
    is_integer = {"as.numeric": False, "as.double": False, "as.integer": True}.get(
        x.name if isinstance(x, Call) else ""
    )
    if are_integers not in ({True}, {False}):
        return None
    if is_integer is None and _is_read_as_double(expression, x):
        kept = Operation("if", (call("is.numeric", x), x, Name("NA")))  # it may be text
        return Name("NA") if are_integers == {True} else kept
    return None if is_integer is None else x if are_integers == {is_integer} else Name("NA")


def _is_integer(number: Node) -> bool | None:
    """None for what is no number spelt out."""
    number = number.operands[0] if is_operation(number, "-", 1) else number
    if isinstance(number, Literal) and not isinstance(number.value, str):
        return (number.span.text or number.text).endswith("L")
    return {"NA_integer_": True, "NA_real_": False}.get(str(number))


def _is_read_as_double(expression: References, x: Node) -> bool:
    column, data = expression.node(x), expression.data
    if not (isinstance(column, Name) and data and column.name not in data.made):
        return False
    script = expression.scope.script
    sources = script.functions & {*READERS, "import", "load", "data", "source", "data.frame"}
    are_doubles = all(x in READERS and READERS[x].package in _READ_DOUBLES for x in sources)
    return bool(sources) and are_doubles and not _MAKE_INTEGERS & {*script.r_names}


def _levels_from_list(expression: References, node: Call) -> Node | None:
    """levels(x) <- list(new = c(old, old), ...), which leaves any other level missing."""
    if not is_call(listed := node.values[-1], "list"):
        return None
    pairs = [(new, constant(old, expression.scope)) for new, old in listed.arguments]
    if not all(new and olds for new, olds in pairs):
        return None
    olds, news = zip(*((old, new) for new, olds in pairs for old in olds or ()), strict=True)
    return expression.node(call("factor", node.values[0], literal(olds), literal(news)))


_BY_NAMES: dict[str, Callable[[References, Call], Node | None]] = {
    "with": _with,
    "nrow": _count_of_rows,
    "as.numeric as.integer": _as_number,
    "lag lead diff": _shift,
    "flag fdiff fwithin fbetween": _of_collapse,
    "as_factor to_factor": _as_factor,
    "regmatches": _matches,
    "glue str_glue": _glue,
    "across pick c_across if_any if_all": _across,
    "select": _own_columns,
    _OF_ROWS: _of_rows,
    " ".join(_NAMESAKES): _of_one_package,
    "names": _of_frame,
    "eval": _quoted,
    "tapply": _one_factor,
    "`levels<-`": _levels_from_list,
    "recode recode_factor fct_recode": _recode,
    "suppressWarnings suppressMessages": lambda e, node: bracketed(e.node(node.values[0])),
}
SPECIAL_CALLS = {name: rule for names, rule in _BY_NAMES.items() for name in names.split()}
