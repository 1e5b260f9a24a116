"""The verbs of dplyr and tidyr that take one frame and keep its shape, or summarise it."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from panelform.compat.translate import frames, selections
from panelform.compat.translate.arguments import Arguments
from panelform.compat.translate.code import called
from panelform.compat.translate.computing import compute
from panelform.compat.translate.constants import glued
from panelform.compat.translate.control import call_on
from panelform.compat.translate.expressions import Expression
from panelform.compat.translate.frames import as_data, frame_of
from panelform.compat.translate.nodes import bracketed, call, literal, member_name
from panelform.compat.translate.scope import Scope
from panelform.compat.translate.selections import column_names, selection_text
from panelform.compat.translate.values import (
    Computed,
    Data,
    cannot,
    is_call,
    is_operation,
)
from panelform.rtext.tree import Call, Literal, Name, Node, Operation, rewritten, walk

Given = list[tuple[str | None, Node]]
Verb = Callable[[Data, Arguments], Any]


def _verb(formals: str, verb: Verb) -> Callable[[Call, Scope], Any]:
    """The handler of a function whose first argument is a frame. `.by` groups for one step."""

    def handler(node: Call, scope: Scope) -> Any:
        arguments = Arguments(node, f".data {formals}", scope)
        data = frame_of(arguments, ".data")
        by = arguments.take(".by")
        value = verb(
            data if by is None else replace(data, groups=column_names([by], data, scope)), arguments
        )
        arguments.finish()
        return value if by is None else replace(value, groups=())

    return handler


def _with_names(given: Given, scope: Scope) -> Given:
    """`name := value` as a named argument."""
    found: Given = []
    for key, node in given:
        if isinstance(node, Operation) and node.operator == ":=":
            target, node = node.operands
            while (
                isinstance(target, Operation)
                and target.operator in ("!", "(", "{")
                and target.operands
            ):
                target = target.operands[0]
            value = (
                glued(target.value, scope)
                if isinstance(target, Literal) and isinstance(target.value, str)
                else scope.value(target)
            )
            value = (value.name,) if isinstance(value, Name) else value
            if not isinstance(value, tuple) or len(value) != 1:
                raise cannot(target, "this column's name is not spelt out in the text")
            key = str(value[0])
        found.append((key, node))
    return found


def across_columns(
    node: Call, data: Data, scope: Scope, in_place: bool = False
) -> list[tuple[str | None, Any]]:
    """A column for each one listed; any other selection is left to the Python."""
    arguments = Arguments(node, ".cols .fns ...x .names", scope)
    chosen, functions = arguments.require(".cols"), arguments.require(".fns")
    is_list = is_call(functions, "list")
    listed = list(functions.arguments) if is_call(functions, "list") else [(None, functions)]
    has_names = any(key for key, _ in listed)
    form = arguments.one(".names", str, "{.col}_{.fn}" if has_names else "{.col}")
    form = form.replace("{col}", "{.col}").replace("{fn}", "{.fn}")
    try:
        names = [name for name in column_names([chosen], data, scope) if name not in data.groups]
    except ValueError:
        names = []
        if not (in_place and form == "{.col}" and not selections.by_place(chosen, data, scope)):
            scope.need(data, data.lost)  # in place, a lost column spoils only itself

    def one(function: Node, name: str, expression: Expression) -> Node:
        return expression.applied(function, expression.column(name), *arguments.dots)

    def every(function: Node, form: str, expression: Expression) -> Node:
        body = expression.applied(function, Name(".x"), *arguments.dots)
        pattern = [] if form == "{.col}" else [literal((form,))]
        return call("across", selection_text(chosen, data, scope), body, *pattern)

    forms = [(function, form.replace("{.fn}", key or "1")) for key, function in listed if function]
    if any("{" in form.replace("{.col}", "") for _, form in forms) or (
        is_list and len(forms) > 1 and not has_names
    ):
        raise cannot(node, "its new names are not followed")
    if not names:
        return [(None, partial(every, function, form)) for function, form in forms]
    return [(form.replace("{.col}", x), partial(one, f, x)) for x in names for f, form in forms]


def _columns(
    given: Given, data: Data, scope: Scope, in_place: bool = False
) -> list[tuple[str | None, Any]]:
    columns: list[tuple[str | None, Any]] = []
    for key, node in _with_names(given, scope):
        if key is None and isinstance(node, Call) and node.name == "across":
            columns += across_columns(node, data, scope, in_place)
        else:
            columns.append((key or (node.name if isinstance(node, Name) else str(node)), node))
    return columns


def _mutate(data: Data, arguments: Arguments) -> Data:
    scope, name = arguments.scope, arguments.call.name
    columns = _columns(arguments.dots, data, scope, in_place=True)
    new = frames.with_columns(
        replace(data, groups=()) if name == "transform" else data, columns, scope
    )
    if arguments.take(".before") or arguments.take(".after"):
        scope.note("The new columns come last, whatever .before and .after say.")
        new = replace(new, first=None, is_in_order=False)
    if name == "transform" and any(
        Name(key or "") in walk(x)
        for k, (key, _) in enumerate(columns)
        for _, x in columns[k + 1 :]
        if not callable(x)
    ):
        raise cannot(arguments.call, "transform() does not see the columns that it has just made")
    if name != "transmute":
        return replace(new, groups=data.groups)
    if not all(key for key, _ in columns):
        raise cannot(arguments.call, "list its columns by name")
    return selections.selected(new, [(None, literal((key,))) for key, _ in columns], scope)


def _scoped(verb: Verb, selection: Callable[[Arguments], Node]) -> Verb:
    """mutate_at(), mutate_if() and mutate_all(), as across()."""

    def scoped(data: Data, arguments: Arguments) -> Data:
        chosen, functions = selection(arguments), arguments.require(".funs")
        if isinstance(functions, Call) and functions.name == "funs":
            listed = tuple(
                (k, x if isinstance(x, Name) else Operation("~", (x,)))
                for k, x in functions.arguments
                if x
            )
            functions = Call(Name("list"), listed)
        is_one = (
            isinstance(chosen, Call) and chosen.name in ("vars", "c") and len(chosen.values) == 1
        )
        if (
            is_one
            and isinstance(functions, Call)
            and any(key for key, _ in functions.arguments)
            and functions.name == "list"
        ):
            raise cannot(arguments.call, "write it with across()")
        arguments.dots = [
            (None, Call(Name("across"), ((None, chosen), (None, functions), *arguments.dots)))
        ]
        return verb(data, arguments)

    return scoped


def summarised(data: Data, columns: list[tuple[str | None, Any]], scope: Scope) -> Data:
    new = frames.with_columns(data, columns, scope, verb="summarise")
    made = frozenset(key for key, _ in columns if key)
    lost = {name: why for name, why in new.lost.items() if name in made}
    return Data(
        new.start, new.steps, groups=data.groups[:-1], made=made, lost=lost, is_table=data.is_table
    )


def _summarise(data: Data, arguments: Arguments) -> Data:
    new = summarised(data, _columns(arguments.dots, data, arguments.scope), arguments.scope)
    kept = {"drop_last": new.groups, "drop": (), "keep": data.groups}
    return replace(new, groups=kept[arguments.choice(".groups", kept)])


def _count(data: Data, arguments: Arguments) -> Data:
    scope = arguments.scope
    groups = (*data.groups, *column_names([x for _, x in arguments.dots], data, scope))
    if any(key for key, _ in arguments.dots):
        raise cannot(arguments.call, "it translates for plain columns only")
    counted, columns = replace(data, groups=groups), [(arguments.one("name", str, "n"), call("n"))]
    make = frames.with_columns if arguments.call.name == "add_count" else summarised
    return replace(make(counted, columns, scope), groups=data.groups)


def _group_by(data: Data, arguments: Arguments) -> Data:
    made = [(key, node) for key, node in arguments.dots if key]
    new = frames.with_columns(replace(data, groups=()), made, arguments.scope) if made else data
    nodes = [
        literal((key or member_name(node),)) if key or isinstance(node, Name) else node
        for key, node in arguments.dots
    ]
    earlier = data.groups if arguments.one(".add", bool) else ()
    return replace(new, groups=(*earlier, *column_names(nodes, data, arguments.scope)))


def _ungroup(data: Data, arguments: Arguments) -> Data:
    gone = column_names([node for _, node in arguments.dots], data, arguments.scope)
    return replace(data, groups=tuple(name for name in data.groups if gone and name not in gone))


def _unnamed(arguments: Arguments) -> list[Node]:
    if any(key for key, _ in arguments.dots):
        raise cannot(arguments.call, "it takes no named argument of this kind")
    return [node for _, node in arguments.dots]


def _arrange(data: Data, arguments: Arguments) -> Data:
    groups = list(map(Name, data.groups)) if arguments.one(".by_group", bool) else []
    return frames.arranged(data, [*groups, *_unnamed(arguments)], arguments.scope)


def rename(data: Data, pairs: dict[str, str], scope: Scope) -> Data:
    return selections.renamed(data.then(called(".rename", columns=pairs)), pairs, scope)


def _rename(data: Data, arguments: Arguments) -> Data:
    given = _with_names(arguments.dots, arguments.scope)
    olds = [column_names([node], data, arguments.scope) for _, node in given]
    if not all(key for key, _ in given) or any(len(old) != 1 for old in olds):
        raise cannot(arguments.call, "it takes new = old for each column")
    return rename(
        data, {old[0]: str(new) for old, (new, _) in zip(olds, given, strict=True)}, arguments.scope
    )


def _rename_with(data: Data, arguments: Arguments) -> Data:
    inner = Scope(arguments.scope.script, arguments.scope)
    data = inner.hold(inner.script.fresh("data"), data) if data.steps else data
    names = call_on(
        arguments.require(".fn"),
        [(None, Computed(called("list", data.code)))],
        inner,
        *arguments.dots,
    )
    if not isinstance(names, Computed) or data.groups or data.index:
        raise cannot(arguments.call, "it translates for a function of text, on a plain frame")
    arguments.scope.need(data, data.lost)
    return replace(data.then(called(".set_axis", names.code, axis=1)), first=None, made=frozenset())


def _relocate(data: Data, arguments: Arguments) -> Data:
    if arguments.take(".before") or arguments.take(".after"):
        raise cannot(arguments.call, "it translates only without .before and .after")
    return selections.selected(data, [*arguments.dots, (None, call("everything"))], arguments.scope)


def _distinct(data: Data, arguments: Arguments) -> Data:
    scope, names = arguments.scope, column_names(_unnamed(arguments), data, arguments.scope)
    keeps_all, keys = arguments.one(".keep_all", bool), list(dict.fromkeys([*data.groups, *names]))
    new = frames.distinct(data, keys if names else None, scope)
    return (
        new
        if keeps_all or not names
        else selections.selected(new, [(None, literal(tuple(keys)))], scope)
    )


def _drop_na(data: Data, arguments: Arguments) -> Data:
    names = column_names(_unnamed(arguments), data, arguments.scope)
    return frames.complete(data, list(names) or None, arguments.scope)


def _slice(data: Data, arguments: Arguments) -> Data:
    name, scope = arguments.call.name, arguments.scope
    if name == "slice":
        nodes = _unnamed(arguments)
        if nodes and is_call(nodes[0], "n", "which.max", "which.min") and len(nodes) == 1:
            return frames.filtered(data, [Operation("==", (call("row_number"), nodes[0]))], scope)
        new = frames.rows_by_place(data, call("c", *nodes), scope)
        if new is None:
            raise cannot(arguments.call, "its rows are not spelt out in the text")
        return new
    count = literal((arguments.one("n", int, 1),))
    if name in ("slice_head", "slice_tail"):
        after = Operation("-", (call("n"), call("row_number")))
        test = ("<=", call("row_number")) if name == "slice_head" else ("<", after)
        return frames.filtered(data, [Operation(test[0], (test[1], count))], scope)
    key = arguments.require("order_by")
    key = call("desc", key) if name == "slice_max" else key
    place = call("min_rank" if arguments.one("with_ties", bool, True) else "row_number", key)
    new = frames.filtered(data, [Operation("<=", (place, count))], scope)
    return frames.arranged(new, [*map(Name, data.groups), key], scope)


def _fill(data: Data, arguments: Arguments) -> Data:
    way = literal((arguments.choice(".direction", ("down", "up", "downup", "updown")),))
    names = column_names(_unnamed(arguments), data, arguments.scope)
    return frames.with_columns(
        data, [(x, call("fill", Name(x), way)) for x in names], arguments.scope
    )


def _replace_na(node: Call, scope: Scope) -> Any:
    if len(node.values) != 2 or not is_call(listed := node.values[1], "list"):
        return compute(node, scope)
    data = as_data(scope.value(node.values[0]), node, scope)
    columns = [(k, call("coalesce", Name(k or ""), x)) for k, x in listed.arguments]
    return frames.with_columns(data, columns, scope)


def _dummy_cols(data: Data, arguments: Arguments) -> Data:
    names = arguments.texts("select_columns")
    if not names:
        raise cannot(arguments.call, "name its select_columns")
    arguments.scope.need(data, names)
    return data.verb("mutate", *(f"dummy_cols({Name(name)})" for name in names))


def _pull(data: Data, arguments: Arguments) -> Any:
    names = column_names([arguments.require("var")], data, arguments.scope)
    inner = Scope(arguments.scope.script)
    inner.names["data"] = data
    return compute(Operation("$", (Name("data"), Name(names[0]))), inner)


def _filter(data: Data, arguments: Arguments) -> Data:
    conditions = [_for_all(x, data, arguments.scope) for x in _unnamed(arguments)]
    return frames.filtered(data, conditions, arguments.scope)


def _for_all(node: Node, data: Data, scope: Scope) -> Node:
    """if_all(c(a, b), ~ test) and if_any(), with the test written out for each column."""
    if not is_call(node, "if_all", "if_any") or not isinstance(node, Call) or len(node.values) != 2:
        return node
    test = node.values[1]
    body = (
        test.operands[0]
        if isinstance(test, Operation) and is_operation(test, "~", 1)
        else Call(test, ((None, Name(".x")),))
    )

    def of_column(name: str) -> Node:
        slots = (Name("."), Name(".x"))
        return bracketed(rewritten(body, lambda part: Name(name) if part in slots else part))

    tests = [of_column(name) for name in column_names([node.values[0]], data, scope)]
    return Operation("&" if node.name == "if_all" else "|", tuple(tests)) if tests[1:] else tests[0]


def _select(data: Data, arguments: Arguments) -> Data:
    return selections.selected(data, _with_names(arguments.dots, arguments.scope), arguments.scope)


_SELECTIONS: dict[str, tuple[str, Callable[[Arguments], Node]]] = {
    "at": (".vars", lambda arguments: arguments.require(".vars")),
    "if": (".predicate", lambda arguments: call("where", arguments.require(".predicate"))),
    "all": ("", lambda arguments: call("everything")),
}
_MAKERS: dict[str, Verb] = {"mutate": _mutate, "summarise": _summarise, "summarize": _summarise}

HANDLERS: dict[str, Callable[[Call, Scope], Any]] = {
    **dict.fromkeys(
        ["mutate", "transmute", "transform"], _verb("...x .by .before .after .keep", _mutate)
    ),
    **dict.fromkeys(["summarise", "summarize"], _verb("...x .by .groups", _summarise)),
    **{
        f"{name}_{suffix}": _verb(f"{formal} .funs ...x", _scoped(verb, selection))
        for name, verb in _MAKERS.items()
        for suffix, (formal, selection) in _SELECTIONS.items()
    },
    **dict.fromkeys(["count", "add_count"], _verb("...x name", _count)),
    "filter": _verb("...x .by", _filter),
    "select": _verb("...x", _select),
    "group_by": _verb("...x .add", _group_by),
    "ungroup": _verb("...x", _ungroup),
    "arrange": _verb("...x .by_group", _arrange),
    "rename": _verb("...x", _rename),
    **dict.fromkeys(["rename_with", "rename_all"], _verb(".fn .cols ...x", _rename_with)),
    "relocate": _verb("...x .before .after", _relocate),
    "distinct": _verb("...x .keep_all", _distinct),
    "drop_na": _verb("...x", _drop_na),
    "slice": _verb("...x .by", _slice),
    **dict.fromkeys(["slice_head", "slice_tail"], _verb("... n", _slice)),
    **dict.fromkeys(["slice_min", "slice_max"], _verb("order_by ... n with_ties", _slice)),
    "fill": _verb("...x .direction", _fill),
    "replace_na": _replace_na,
    **dict.fromkeys(["dummy_cols", "dummy_columns"], _verb("select_columns", _dummy_cols)),
    "pull": _verb("var", _pull),
}
