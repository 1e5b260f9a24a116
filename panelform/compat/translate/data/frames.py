"""Data frames: making them, and base R's ways to pick their rows and add columns."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from panelform.compat.translate.columns.computing import compute
from panelform.compat.translate.columns.expressions import Expression
from panelform.compat.translate.core.arguments import Arguments
from panelform.compat.translate.core.code import Code, R, called
from panelform.compat.translate.core.nodes import call, free_frame, member_name
from panelform.compat.translate.core.scope import Handler, Scope, attempt, constant
from panelform.compat.translate.core.values import (
    Computed,
    Data,
    NotFollowed,
    cannot,
    is_call,
    is_operation,
    is_value,
    unbracketed,
)
from panelform.compat.translate.data.chosen import chooses
from panelform.compat.translate.data.row_conditions import (
    is_condition,
    is_native,
    is_never_missing,
    orders_any,
    picks_rows,
)
from panelform.compat.translate.data.selections import column_at, selected, selection_text
from panelform.compat.translate.data.shapes import Ran, listed_index, shape_of
from panelform.compat.translate.data.step_context import data_in_r, member_of
from panelform.compat.translate.data.whole_frames import on_frame
from panelform.rtext.tree import Call, Literal, Name, Node, Operation


def read_data(node: Node | None, scope: Scope) -> Data:
    if node is None:
        raise cannot("a call without data=", "pf.fit takes its columns from one data frame")
    try:
        value = scope.value(node)
    except NotFollowed as error:
        raise cannot(
            f"data = {node}", "prepare this data frame in pandas, and pass its name"
        ) from error
    return as_data(value, node, scope)


def as_data(value: Any, node: Node, scope: Scope) -> Data:
    if isinstance(value, Name):
        return free_frame(value, scope)
    if isinstance(value, Ran) and value.kind != "vector":  # as lm() and merge() convert it
        return Data(called(f"{R}.run", "as.data.frame(x)", {"x": value.code}))
    if not isinstance(value, Data):
        raise NotFollowed(f"Cannot translate {node}: it is no data frame that is followed.")
    return value


def column_or_frame(value: Any, node: Node, scope: Scope) -> Any:
    """A name that the script does not define is an attached column, or else a frame."""
    attached = scope.script.settings.get("attached")
    if not isinstance(value, Name):
        return value
    if attached and scope.script.python(value.name) not in scope.script.undefined:
        return member_of(attached, value, scope)
    return as_data(value, node, scope)


def frame_of(arguments: Arguments, name: str) -> Data:
    node = arguments.require(name)
    return as_data(arguments.scope.value(node), node, arguments.scope)


def with_columns(
    data: Data,
    columns: Sequence[tuple[str | None, Any]],
    scope: Scope,
    masked: bool = True,
    verb: str = "mutate",
    **options: Any,
) -> Data:
    """Each column from a node, or from a function of the Expression. One that fails is lost."""
    changed = [
        name for name, x in columns if not (callable(x) or is_factor_of(x, Name(name or "")))
    ]
    data = with_index_apart(data, changed)
    expression, texts = Expression(scope, data, masked), []
    for name, node in columns:
        if name is None:
            if not callable(node):
                raise cannot(node, "give this column a name")
            texts.append(expression.checked(node(expression)))  # across()
            continue
        with scope.apart():
            try:
                text = expression.checked(
                    unbracketed(node(expression) if callable(node) else expression.node(node))
                )
                reason = scope.script.blocked_by
            except ValueError as error:
                reason = scope.script.refuse(
                    error, f"the column {name}" if callable(node) else f"{Name(name)} = {node}"
                )
        known = expression.data or data
        lost = {k: why for k, why in known.lost.items() if k != name} | (
            {name: reason} if reason else {}
        )
        if reason:
            scope.note(f"The column {name} is left missing, since it depends on {reason}.")
        texts.append(f"{Name(name)} = {'NA' if reason else text}")
        is_factor = not reason and text.startswith(("factor(", "as.factor(", "as_factor("))
        factors = known.factors | {name} if is_factor else known.factors - {name}
        expression.data = replace(known, lost=lost, made=known.made | {name}, factors=factors)
    assert expression.data is not None
    scope.need(data, data.groups)
    new = expression.data.verb(verb, *texts, **expression.options(), **options)
    return replace(new, first=None) if any(text.endswith("= NULL") for text in texts) else new


def is_factor_of(node: Node, column: Node) -> bool:
    return is_call(node, "factor", "as.factor") and node.values == [column]


def with_index_apart(data: Data, changed: Sequence[str | None]) -> Data:
    """A pdata.frame's index outlasts a change to the columns that it was made from."""
    copies = {x: f"{x}_index" for x in data.index or () if data.is_panel and x in changed}
    if not copies:
        return data
    new = data.verb("mutate", *(f"{Name(copy)} = {Name(x)}" for x, copy in copies.items()))
    index = tuple(copies.get(x, x) for x in data.index or ())
    hidden = data.hidden - {*copies} | {*copies.values()}
    return replace(new, index=index, factors=data.factors | {*index}, hidden=hidden)


def filtered(
    data: Data,
    conditions: Sequence[Node],
    scope: Scope,
    masked: bool = True,
    keep_missing: bool = False,
) -> Data:
    """With `keep_missing`, a condition that is NA leaves a row of NA, as in d[condition, ]."""
    whole_rows = (call("complete.cases", Name(".")), call("complete.cases", Name(str(data.start))))
    if any(condition in whole_rows for condition in conditions):
        data = complete(data, None, scope)
    expression = Expression(scope, data, masked)
    nodes = [unbracketed(expression.node(x)) for x in conditions if x not in whole_rows]
    if not nodes:
        return data
    scope.need(data, data.groups)
    is_subset = all(map(is_native, nodes)) and not expression.context
    is_subset = is_subset and not any(orders_any(x, data.factors) for x in nodes)
    options = expression.options() | ({"by": None} if is_subset else {})
    options["keep_missing"] = (keep_missing and not all(map(is_never_missing, nodes))) or None
    new = data.verb("filter", *map(expression.checked, nodes), **options)
    whole, earlier = data.view or (data, ())
    return replace(new, view=(whole, (*earlier, *nodes))) if is_subset else new


def complete(data: Data, columns: list[str] | None, scope: Scope) -> Data:
    scope.need(data, data.lost if columns is None else columns)
    return data.then(called(".dropna", subset=columns))


def arranged(data: Data, keys: Sequence[Node], scope: Scope, masked: bool = True) -> Data:
    expression = Expression(scope, replace(data, groups=()), masked)
    texts = [expression.text(key) for key in keys]
    return data.verb("arrange", *texts, context=expression.context or None)


def subscript(data: Data, node: Call, scope: Scope) -> Any:
    """d[rows, columns] and d[columns], where verbs can do it. The rest is left to run()."""
    given = [value for key, value in node.arguments if key != "drop"]
    if not data.is_table and (place := column_place(node, scope)):
        return column_at(data, place, scope)
    if node.bracket == "[[" and len(given) == 1 and _is_one_name(given[0], scope):
        return compute(node, scope)
    is_named = any(key not in (None, "drop") for key, _ in node.arguments)
    if len(given) > 2 or node.bracket == "[[" or is_named:
        _not_followed(node)
    if len(given) == 1 and (data.is_table or picks_rows(given[0], scope)):
        data, given = replace(data, is_table=True), [given[0], None]
    rows, columns = [None, None, *given][-2:]
    groups, data = data.groups, replace(data, groups=())
    if shape_of(node, scope, {node.function: data}) == "vector" and not data.is_table:
        if not _is_one_name(columns, scope) or (rows is not None and not is_condition(rows)):
            _not_followed(node)
        member = Operation("$", (node.function, Name((constant(columns, scope) or ())[0])))
        return compute(member if rows is None else Call(member, ((None, rows),), "["), scope)
    if rows is not None:
        data = _rows(data, rows, node.function, scope)
    if columns is not None:
        listed = listed_index(columns, scope)
        is_plain = (
            len({*listed}) == len(listed) and bool not in map(type, listed)
            if listed
            else "%in%" in str(columns)
        )
        if not (is_plain or data.is_panel):
            _not_followed(node)
        return _with_groups_left(data, columns, groups, scope, masked=False)
    return replace(data, groups=groups)


def _with_groups_left(
    data: Data, columns: Node, groups: tuple[str, ...], scope: Scope, masked: bool = True
) -> Data:
    """Base R's selections drop a group with its column, where select() would keep both."""
    chosen = selection_text(columns, data, scope, masked) if groups or data.is_panel else columns
    index = (data.index or ())[:2] if data.is_panel else ()
    hidden = data.hidden | {name for name in index if chooses(chosen, name) is False}
    left = tuple(name for name in groups if chooses(chosen, name) is not False)
    return replace(selected(data, [(None, columns)], scope, masked), groups=left, hidden=hidden)


def _is_one_name(node: Node | None, scope: Scope) -> bool:
    value = listed_index(node, scope)
    return value is not None and len(value) == 1 and isinstance(value[0], str)


def _one_place(node: Node | None, scope: Scope) -> int:
    """The positive whole number that it spells, or else 0."""
    value = listed_index(node, scope) or ()
    return max(value[0], 0) if len(value) == 1 and type(value[0]) is int else 0


def column_place(node: Node, scope: Scope) -> int:
    """The 3 of d[[3]] or d[, 3]; 0 for any other subscript."""
    if not is_call(node, "[") or len(node.values) != 1:
        return 0
    is_column = node.bracket == "[[" or [x is None for _, x in node.arguments] == [True, False]
    return _one_place(node.values[0], scope) if is_column else 0


def _not_followed(node: Node) -> Any:
    raise NotFollowed(f"Cannot translate this subscript: {node}.")


def _rows(data: Data, rows: Node, frame: Node, scope: Scope) -> Data:
    rows = unbracketed(rows)
    if (
        isinstance(rows, Call)
        and rows.name == "with"
        and rows.values[:1] == [frame]
        and is_call(rows.values[-1], "order")
    ):
        return _rows(replace(data, is_table=True), rows.values[-1], frame, scope)
    if isinstance(rows, Call) and rows.name == "order":
        arguments = Arguments(rows, "...x decreasing", scope)
        keys = [x for key, x in arguments.dots if key is None]
        if len(keys) < len(arguments.dots):
            _not_followed(rows)
        keys = [call("desc", x) for x in keys] if arguments.one("decreasing", bool) else keys
        return arranged(data, keys, scope, data.is_table)
    if rows == call("complete.cases", frame):
        return complete(data, None, scope)
    if rows == Operation("!", (call("duplicated", frame),)):
        return distinct(data, None, scope)
    if is_operation(rows, "!") and is_call(inner := rows.operands[0], "duplicated"):
        part = inner.values[0]
        if len(inner.arguments) == 1 == len(getattr(part, "values", ())) and is_call(part, "["):
            names = constant(part.values[0], scope) if part.function == frame else None
            if names and all(isinstance(name, str) for name in names):
                return distinct(data, list(names), scope)
    is_plain = is_condition(rows)
    if is_operation(rows, "-", 1) and is_call(inner := rows.operands[0], "which"):
        rows = call("not_which", inner.values[0])
    elif isinstance(rows, Call) and rows.name == "which" and len(rows.values) == 1:
        rows = rows.values[0]
    elif not is_plain:
        return on_frame(data, lambda x: Call(x, ((None, rows), (None, None)), "["), scope)
    may_slip = data.is_panel and is_plain and not is_never_missing(rows)
    if may_slip and scope.script.functions & {"lag", "lead", "diff"}:
        scope.note(
            f"If {rows} is NA in any row, plm warns and its lags slip; here they stay in place."
        )
    return filtered(data, [rows], scope, data.is_table, is_plain and not data.is_table)


def distinct(data: Data, columns: list[str] | None, scope: Scope) -> Data:
    data = data if columns else data_in_r(data)
    scope.need(data, data.lost if columns is None else columns)
    return data.then(called(".drop_duplicates", *([] if columns is None else [columns])))


def _subset(call: Call, scope: Scope) -> Data:
    arguments = Arguments(call, "x subset select drop ...x", scope)
    if len(call.values) == 2 and is_value(vector := attempt(call.values[0], scope)):
        inner = Scope(scope.script, scope)
        inner.names["."] = vector  # what a pipe hands on
        return inner.value(Call(Name("."), ((None, call.values[1]),), "["))
    data, condition, columns = (
        frame_of(arguments, "x"),
        arguments.take("subset"),
        arguments.take("select"),
    )
    if arguments.dots:
        scope.note(f"subset() ignores {arguments.dots[0][0] or arguments.dots[0][1]}, as in R.")
    if columns is not None and condition is None and is_operation(columns, "~"):
        _not_followed(call)
    groups, data = data.groups, replace(data, groups=())
    data = data if condition is None else filtered(data, [condition], scope)
    if columns is None:
        return replace(data, groups=groups)
    return _with_groups_left(data, columns, groups, scope)


def _within(call: Call, scope: Scope) -> Data:
    """within(d, { a <- ...; b[test] <- ... }). R adds the new columns in reverse order."""
    arguments = Arguments(call, "data expr", scope)
    data, body = frame_of(arguments, "data"), arguments.require("expr")
    columns: list[tuple[str | None, Any]] = []
    for step in body.operands if is_operation(body, "{") else [body]:
        if is_call(step, "rm"):
            columns += [(member_name(x), Name("NULL")) for x in step.values]
            continue
        if not (is_operation(step, "<-") or is_operation(step, "=")):
            raise cannot(step, "within() translates for assignments to columns")
        target, value = step.operands
        if is_call(target, "[") and len(target.arguments) == 1:
            last = dict(columns).get(member_name(target.function))  # z <- 0 is still one value
            given = (last if isinstance(last, Literal) else target.function, *target.values, value)
            target, value = target.function, Call(Name("replace"), tuple((None, x) for x in given))
        if not isinstance(target, Name):
            raise cannot(step, "within() translates for assignments to columns")
        columns.append((target.name, value))
    return replace(
        with_columns(replace(data, groups=()), columns, scope),
        groups=data.groups,
        is_in_order=data.is_in_order and len({name for name, _ in columns}) < 2,
    )


def _of_frame(method: Callable[[Data, Arguments], Any], formals: str = "x") -> Handler:
    """A function that takes a frame, and may take a vector too."""

    def handler(call: Call, scope: Scope) -> Any:
        first = attempt(call.values[0], scope) if call.values else None
        if isinstance(first, Ran):
            _not_followed(call)
        if not isinstance(first, Data | Name):
            return compute(call, scope)
        arguments = Arguments(call, formals, scope)
        value = method(as_data(first, arguments.require("x"), scope), arguments)
        arguments.finish()
        return value

    return handler


def _unique(data: Data, arguments: Arguments) -> Data:
    """Only a data.table's takes by=, and a data.frame's ignores it."""
    names = arguments.texts("by") or None
    if names and not data.is_table and data.identity != data.code:
        names = None
    data = data if names else data_in_r(data)
    arguments.scope.need(data, names or data.lost)
    keep = "last" if arguments.one("fromLast", bool) else None
    return data.then(called(".drop_duplicates", *([names] if names else []), keep=keep))


def _head(data: Data, arguments: Arguments) -> Data:
    return data.then(called(f".{arguments.call.name}", arguments.one("n", int, 6)))


HANDLERS: dict[str, Handler] = {
    "subset": _subset,
    "within": _within,
    "na.omit": _of_frame(
        lambda data, x: complete(data, x.texts("cols") or None, x.scope), "x cols"
    ),
    "unique": _of_frame(_unique, "x ... by fromLast"),
    "droplevels": _of_frame(
        lambda data, _: data.verb("mutate", "across(where(is.factor), droplevels(.x))")
    ),
    **dict.fromkeys(["zap_labels", "zap_label", "zap_formats"], _of_frame(lambda data, _: data)),
    **dict.fromkeys(["head", "tail"], _of_frame(_head, "x n")),
    "nrow": _of_frame(lambda data, _: Computed(called("len", data.code), "number")),
    "dim": _of_frame(lambda data, _: Computed(Code(f"{data.code}.shape"), "shown")),
}
