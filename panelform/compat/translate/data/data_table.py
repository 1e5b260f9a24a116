"""data.table's brackets: d[i, j, by]."""

from dataclasses import replace
from functools import partial
from typing import Any

from panelform.compat.r.expressions import evaluation
from panelform.compat.translate.columns.expressions import Expression
from panelform.compat.translate.core.arguments import Arguments
from panelform.compat.translate.core.nodes import call, literal, variables_in
from panelform.compat.translate.core.scope import Scope, constant
from panelform.compat.translate.core.values import (
    Data,
    cannot,
    is_call,
    is_operation,
    unbracketed,
)
from panelform.compat.translate.data import dplyr, frames, in_place, selections, whole_frames
from panelform.compat.translate.data.data_table_columns import (
    LISTS,
    SUBSET,
    Columns,
    as_selection,
    computed,
    numbered,
    side_by_side,
    subset_columns,
    with_groups,
    with_subset,
)
from panelform.compat.translate.data.data_table_rows import picked_rows
from panelform.compat.translate.data.row_conditions import is_condition
from panelform.compat.translate.data.shapes import name_of
from panelform.rtext.tree import Call, Literal, Name, Node, Operation, children, rewritten, walk

_FORMALS = "i j by keyby ... with nomatch on .SDcols drop allow.cartesian"
_NARROW = "narrow columns"  # a setting: those that := has filled with NA or an integer


def assigns_in_place(node: Any) -> bool:
    """Whether it is data.table's d[rows, name := value]."""
    is_bracket = isinstance(node, Call) and node.bracket == "["
    return is_bracket and any(
        is_operation(x, ":=") or (is_call(x, "`:=`", "let", '":="', "':='")) for x in node.values
    )


def _is_query(data: Data, node: Call) -> bool:
    """Whether it is known to be a data.table, or the brackets hold what only one takes."""
    has_own_words = any(key not in (None, "drop") for key, _ in node.arguments) or any(
        is_call(x, ".") or (isinstance(x, Name) and x.name.startswith(("..", ".N", ".SD")))
        for value in node.values
        for x in walk(value)
    )
    is_listed = len(node.arguments) > 1 and is_call(node.arguments[1][1], "list")
    return data.is_table or has_own_words or is_listed or assigns_in_place(node)


def table_brackets(data: Data, node: Call, scope: Scope) -> Any:
    """The value of d[i, j, by]; None if these are a data.frame's brackets."""
    if not _is_query(data, node):
        return None
    data = replace(data, groups=(), is_table=True)
    scope = Scope(scope.script, scope)
    given = tuple((key, x and _with_queries_done(x, scope, True)) for key, x in node.arguments)
    arguments = Arguments(Call(Name("["), given), _FORMALS, scope)
    rows, action = arguments.take("i"), arguments.take("j")
    is_sorted = arguments.has("keyby")
    by = arguments.take("keyby") or arguments.take("by")
    is_quoted = arguments.one("with", bool, True) is False
    if by == Name(".EACHI"):
        raise cannot(node, "by = .EACHI is not followed")
    if rows is not None and action is None and _picks_columns(data, rows, arguments):
        return None
    chosen = arguments.take(".SDcols")
    if is_sorted and (assigns_in_place(node) or Name(".GRP") in walk(action)):
        raise cannot(node, "with := or .GRP it translates for by=, and not for keyby=")
    if assigns_in_place(node):
        return _assigned(data, rows, action, by, chosen, arguments)
    data = data if rows is None else picked_rows(data, rows, arguments)
    arguments.finish(["allow.cartesian", "drop"])
    if action is None:
        return data
    if by is None and (columns := as_selection(action, is_quoted, data, scope)) is not None:
        return selections.selected(data, [(None, columns)], scope, masked=False)
    grouped, _ = with_groups(data, by, scope)
    value = computed(grouped, action, chosen, scope)
    if not isinstance(value, Data):
        return value
    value = replace(value, groups=(), is_table=True)
    return in_place.keyed(value, grouped.groups, scope) if is_sorted else value


def _with_queries_done(node: Node, scope: Scope, is_whole: bool = False) -> Node:
    """In d[id %in% e[x > 0, id]] the inner brackets are no subscript of a column."""
    base, is_query = node, False
    while is_call(base, "[") or is_operation(base, "$"):
        base, is_query = children(base)[0], is_query or len(getattr(base, "arguments", ())) > 1
    if is_query and isinstance(scope.find(str(base)), Data) and SUBSET not in walk(node):
        if is_whole:
            return node
        name = str(scope.script.fresh(str(base)))
        scope.names[name] = scope.value(node)
        return Name(name)
    if isinstance(node, Operation):
        return replace(node, operands=tuple(_with_queries_done(x, scope) for x in node.operands))
    if isinstance(node, Call):
        given = tuple((key, x and _with_queries_done(x, scope)) for key, x in node.arguments)
        return replace(node, arguments=given)
    return node


def _picks_columns(data: Data, rows: Node, arguments: Arguments) -> bool:
    """d["x"] without a key, which only a frame that has ceased to be a data.table takes."""
    names = constant(rows, arguments.scope) or (0,)
    has_key = arguments.has("on") or in_place.key_of(data, arguments.scope)
    return all(isinstance(name, str) for name in names) and not has_key


def _assigned(
    data: Data,
    rows: Node | None,
    action: Any,
    by: Node | None,
    chosen: Node | None,
    arguments: Arguments,
) -> Data:
    scope = arguments.scope
    if rows is None and (across := _as_across(action, chosen, data, scope)):
        grouped, made = with_groups(data, by, scope)
        if not made:
            new = frames.with_columns(grouped, dplyr.across_columns(across, grouped, scope), scope)
            return replace(new, groups=(), identity=data.identity)
    targets, values = _targets(action, scope)
    is_simple = rows is None or (
        by is None
        and is_condition(rows)
        and not arguments.has("on")
        and data.factors.isdisjoint(targets)
        and all(_is_row_by_row(x, scope) for x in values)
        and len(targets) == len(values) == 1
    )
    part = (
        data
        if is_simple or rows is None
        else picked_rows(numbered(data), rows, arguments, is_update=True)
    )
    arguments.finish(["allow.cartesian", "nomatch"])
    for target, given in zip(targets, values, strict=False):
        _note_coercion(target, given, rows, by, data, scope)
    values = [_or_missing(x) for x in values] if by else values
    part, made = with_groups(part, by, scope)
    columns = _new_columns(targets, values, chosen, part, scope)
    if rows is not None and is_simple:
        ((name, value),) = columns
        columns = [(name, call("replace", Name(str(name)), rows, _where(value, rows)))]
    columns, names = side_by_side(columns)
    columns += [pair for x, name in names.items() for pair in ((name, Name(x)), (x, Name("NULL")))]
    new = replace(frames.with_columns(part, columns, scope), groups=())
    if made or not is_simple:
        new = _written_back(data, new if not is_simple else numbered(new), targets, rows, scope)
    return replace(new, identity=data.identity)


def _note_coercion(
    name: str, value: Node, rows: Node | None, by: Node | None, data: Data, scope: Scope
) -> None:
    """Unless it replaces a whole column, := keeps its type. R's integers are not known here."""
    narrow = scope.script.settings.get(_NARROW, frozenset())
    is_typed = value == Name("NA") or (isinstance(value, Literal) and value.span.text.endswith("L"))
    if rows is None and by is None:
        scope.script.settings[_NARROW] = narrow | {name} if is_typed else narrow - {name}
        return
    is_read = name in variables_in(value) or (rows is not None and name in variables_in(rows))
    spelt = value.value if isinstance(value, Literal) else None
    is_fraction = isinstance(spelt, float) and not spelt.is_integer()
    may_cut = name not in data.made and (is_read if spelt is None else is_fraction)
    if (may_cut or name in narrow) and not (is_typed or is_condition(value) or spelt in (0, 1)):
        scope.note(
            f"If {name} holds integers or logicals in R, := warns and cuts the new values to that "
            "type. Here they are kept."
        )
    elif by and is_call(value, "min", "max") and any(is_call(x, "[") for x in walk(value)):
        scope.note(f"For a group without values {name} is infinite; among integers R may have NA.")


def _or_missing(value: Node) -> Node:
    """x / x[year == 2000] is NA in a group without that year."""
    if is_call(value, "[") and len(value.values) == 1 and is_condition(value.values[0]):
        return Operation("(", (Operation("if", (call("length", value), value, Name("NA"))),))
    if isinstance(value, Operation) and value.operator in ("(", "+", "-", "*", "/"):
        return replace(value, operands=tuple(map(_or_missing, value.operands)))
    return value


def _as_across(action: Node, chosen: Node | None, data: Data, scope: Scope) -> Call | None:
    """(cols) := lapply(.SD, f) and paste0("l", v) := f(get(v)), with names known only later."""
    if not is_operation(action, ":="):
        return None
    target, value = map(unbracketed, action.operands)
    read = next((x for x in walk(value) if is_call(x, "get") and len(x.values) == 1), None)
    if chosen is None and read and not isinstance(action.operands[0], Name):
        body = rewritten(value, lambda x: Name(".x") if x == read else x)
        chosen, value = read.values[0], call("lapply", SUBSET, Operation("~", (body,)))
    if chosen is None or constant(chosen, scope):
        return None
    pieces = target.values if is_call(target, "paste0") else [target]
    texts = ["{.col}" if x == chosen else getattr(x, "value", None) for x in pieces]
    is_applied = is_call(value, "lapply") and value.values[:1] == [SUBSET]
    if not is_applied or chosen not in pieces or not all(isinstance(x, str) for x in texts):
        return None
    function = [(None if key == "FUN" else key, x) for key, x in value.arguments[1:]]
    names = (".names", literal(("".join(map(str, texts)),)))
    return Call(Name("across"), ((None, subset_columns(chosen, data, scope)), *function, names))


def _written_back(
    data: Data, part: Data, names: tuple[str, ...], rows: Node | None, scope: Scope
) -> Data:
    inner = Scope(scope.script)
    inner.names = {"x": replace(data, lost={}), "rows": replace(part, lost={})}
    code = whole_frames.computed(
        call("update_rows", Name("x"), Name("rows"), literal(names)), inner
    ).code
    lost = {name: why for name, why in data.lost.items() if rows is not None or name not in names}
    lost |= {name: part.lost[name] for name in names if name in part.lost}
    return replace(whole_frames.made_by(code, data), lost=lost, made=data.made | {*names})


def _targets(action: Any, scope: Scope) -> tuple[tuple[str, ...], list[Node]]:
    if isinstance(action, Call) and all(key for key, _ in action.arguments):
        return tuple(str(key) for key, _ in action.arguments), action.values
    target, value = action.values if isinstance(action, Call) else action.operands
    target = (
        target.values[0]
        if is_call(target, "eval") and target.values
        else Operation("(", (literal((target.name,)),))
        if isinstance(target, Name)
        else target
    )
    names = constant(target, scope)
    if not names or not all(isinstance(name, str) for name in names):
        raise cannot(action, "the names of its columns are not spelt out in the text")
    return names, value.values if is_call(value, *LISTS) else [value]


def _new_columns(
    names: tuple[str, ...], values: list[Node], chosen: Node | None, data: Data, scope: Scope
) -> Columns:
    first = values[0]
    made: list[Any] = [with_subset(x, chosen, data, scope) for x in values]
    if is_call(first, "lapply") and first.values[:1] == [SUBSET] and not values[1:]:
        olds = selections.column_names([subset_columns(chosen, data, scope)], data, scope)
        if any(name in olds[k + 1 :] for k, name in enumerate(names)):
            raise cannot(first, "it writes to columns that it has still to read")
        function, *more = first.arguments[1:]
        made = [partial(_applied, function[1], name, more) for name in olds]
    elif names[1:] and is_call(first, "shift") and not values[1:]:
        made = _shifts(first, chosen, data, scope)
    elif names[1:] and is_call(first, "tstrsplit") and not values[1:]:
        text, pattern, *_ = first.values
        fixed = [pair for pair in first.arguments[2:] if pair[0] == "fixed"]
        if len(fixed) < len(first.arguments[2:]):
            raise cannot(first, "of its options, only fixed= translates")
        split = Call(Name("strsplit"), ((None, text), (None, pattern), *fixed))
        made = [call("sapply", split, Name("["), literal((k + 1,))) for k in range(len(names))]
    elif names[1:] and not values[1:] and not isinstance(first, Name | Literal):
        raise cannot(first, "it is not known to give a value for each of these columns")
    if len(made) not in (1, len(names)):
        raise cannot(first, f"it has {len(made)} values for {len(names)} columns")
    return [(name, made[k % len(made)]) for k, name in enumerate(names)]


def _applied(function: Any, name: str, more: list[Any], expression: Expression) -> Node:
    return expression.applied(function, expression.column(name), *more)


def _shifts(node: Call, chosen: Node | None, data: Data, scope: Scope) -> list[Node]:
    """shift() of several columns, or by several steps, as one for each."""
    arguments = Arguments(node, "x n fill type", scope)
    given, steps = arguments.require("x"), arguments.vector("n") or (1,)
    options = {name: arguments.take(name) for name in ("fill", "type")}
    arguments.finish()
    selection = [subset_columns(chosen, data, scope)]
    columns = (
        list(map(Name, selections.column_names(selection, data, scope)))
        if given == SUBSET
        else [given]
    )
    return [call("shift", x, literal((n,)), **options) for x in columns for n in steps]


def _is_row_by_row(node: Node, scope: Scope) -> bool:
    """Whether it gives the same on some rows as on all, and names no vector from outside."""
    names = {name_of(x) for x in walk(node) if isinstance(x, Call | Operation)} - {"("}
    are_short = all(
        len(x) == 1 if isinstance(x := scope.find(y), tuple) else x is None
        for y in variables_in(node)
    )
    is_plain = not any(name.startswith(".") for name in variables_in(node))
    return (
        names <= evaluation.ROW_BY_ROW.keys() - {"factor", "as.factor", "cut"}
        and are_short
        and is_plain
    )


def _where(value: Node, rows: Node) -> Node:
    has_column = any(name not in evaluation.CONSTANTS for name in variables_in(value))
    return Call(Operation("(", (value,)), ((None, rows),), "[") if has_column else value
