"""tidyr's and tibble's verbs that complete a frame, cut and paste its text, or build one."""

import re
from dataclasses import replace
from typing import Any

from panelform.compat.r.verbs.frame_parts import EACH_ROW
from panelform.compat.translate.columns.computing import compute
from panelform.compat.translate.columns.expressions import Expression
from panelform.compat.translate.columns.quoting import Given, injected
from panelform.compat.translate.core.arguments import Arguments
from panelform.compat.translate.core.nodes import call, literal, member_name
from panelform.compat.translate.core.scope import Handler, Scope, attempt
from panelform.compat.translate.core.values import (
    Data,
    Items,
    cannot,
    is_call,
    is_operation,
    item_names,
    unbracketed,
)
from panelform.compat.translate.data import frames, selections
from panelform.compat.translate.data.across import across_columns
from panelform.compat.translate.data.chosen import (
    EVERYTHING,
    chooses,
    listed,
    lost_among,
    lost_outside,
)
from panelform.compat.translate.data.frames import as_data
from panelform.compat.translate.data.selections import chosen_text, needed_text, value_text
from panelform.compat.translate.data.verb_calls import (
    constants,
    reshaped,
    stepped,
    together,
    unnamed,
    verb,
)
from panelform.rtext.tree import Call, Name, Node, Operation, rewritten


def named_values(node: Node, scope: Scope) -> Given:
    """The items of list(name = value), typed there or kept in a variable."""
    if is_call(node, "list"):
        return [(key, x) for key, x in node.arguments if x]
    value = scope.value(node)
    if not isinstance(value, Items) or not all(isinstance(x, tuple) for x in value.values):
        raise cannot(node, "this list is not spelt out in the text")
    return list(zip(value.names, map(literal, value.values), strict=True))


def each_changed(data: Data, columns: Node, value: Node, scope: Scope) -> Data:
    """With an expression in .x in place of each of these columns, whatever the groups."""
    whole, across = replace(data, groups=()), call("across", columns, Operation("~", (value,)))
    new = frames.with_columns(whole, across_columns(across, whole, scope), scope)
    return replace(new, groups=data.groups)


def _replace_na(node: Call, scope: Scope) -> Any:
    values = node.values
    if len(values) != 2 or not (
        is_call(values[1], "list") or isinstance(attempt(values[1], scope), Items)
    ):
        return compute(node, scope)
    data = as_data(scope.value(values[0]), node, scope)
    fills = injected(named_values(values[1], scope), scope)
    for key, value in fills:  # R passes over a name that is no column
        filled = call("replace_na", Name(".x"), value)
        data = each_changed(data, call("any_of", literal((key,))), filled, scope)
    return data


def _full_seq(node: Node) -> Node:
    if not is_call(node, "full_seq") or len(node.values) != 2:
        return node
    ends = (call(end, node.values[0], **{"na.rm": Name("TRUE")}) for end in ("min", "max"))
    return call("seq", *ends, by=node.values[1])


def _complete(data: Data, arguments: Arguments) -> Data:
    """complete() and expand()."""
    scope, name = arguments.scope, arguments.call.name
    expression = Expression(scope, data)
    items: Given = []
    for key, node in arguments.dots:
        if is_call(node, "nesting"):
            columns = selections.column_names(node.values, data, scope)
            items.append((key, call("nesting", *map(expression.column, columns))))
        else:
            items.append((key, unbracketed(expression.node(rewritten(node, _full_seq)))))
    if (fill := arguments.take("fill")) is not None:
        fills = ((key, value_text(x, scope)) for key, x in named_values(fill, scope))
        items.append((".fill", Call(Name("list"), tuple(fills))))
    items += [(f".{key}", x) for key, x in constants(arguments, "explicit").items()]
    new = stepped(data, Call(Name(name), tuple(items)), scope, expression.context, by=True)
    return reshaped(new, data.lost if name == "complete" else {}, data.groups)


def _combinations(node: Call, scope: Scope) -> Data:
    """expand_grid(), and crossing(), which also sorts and drops repeats."""
    tables = []
    for key, given in injected([(key, x) for key, x in node.arguments if x], scope):
        table = as_data(scope.value(Call(Name("tibble"), ((key, given),))), node, scope)
        if node.name == "crossing":
            table = frames.distinct(table, None, scope).verb("arrange", "across(everything(), .x)")
        tables.append(table)
    data, *others = tables
    for other in others:
        data = data.verb("join", other.code, "cross")
    return reshaped(data, {name: why for table in tables for name, why in table.lost.items()})


def _in_place_of(new: Data, olds: Node, names: Node, removes: bool, arguments: Arguments) -> Data:
    """The facts after the columns `names` are made from `olds`."""
    made = [member_name(name) for name in (names.values if is_call(names, "c") else [names])]
    if listed(names) is None and not is_call(names, "c"):
        arguments.scope.need(new, lost_among(olds, new))
    groups = tuple(x for x in new.groups if x in made or not (removes and chooses(olds, x)))
    lost = {
        k: why
        for k, why in (lost_outside(olds, new) if removes else new.lost).items()
        if k not in made
    }
    lost |= {name: why for why in lost_among(olds, new).values() for name in made}
    return replace(
        new, lost=lost, groups=groups, made=new.made | set(made), factors=new.factors - set(made)
    )


def _separate(data: Data, arguments: Arguments) -> Data:
    """separate() and extract()."""
    scope = arguments.scope
    column, into = (
        chosen_text(arguments.require("col"), data, scope),
        value_text(arguments.require("into"), scope),
    )
    options = constants(arguments, "sep regex remove convert extra fill")
    new = stepped(data, call(arguments.call.name, column, into, **options), scope)
    return _in_place_of(new, column, into, str(options.get("remove")) != "FALSE", arguments)


def _escaped(arguments: Arguments) -> Node:
    """The `delim` of tidyr's newer verbs, which is plain text, as a pattern."""
    return literal((re.escape(arguments.one("delim", str, "")),))


def _separate_wider(data: Data, arguments: Arguments) -> Data:
    few = arguments.choice("too_few", ("error", "align_start", "align_end"))
    many = arguments.choice("too_many", ("error", "drop", "merge"))
    arguments.give("sep", _escaped(arguments))
    for old, new in (("cols", "col"), ("names", "into")):
        arguments.give(new, arguments.require(old))
    if many == "merge":
        arguments.give("extra", literal(("merge",)))
    if few == "align_end":
        arguments.give("fill", literal(("left",)))
    if arguments.one("cols_remove", bool) is False:
        arguments.give("remove", Name("FALSE"))
        data = replace(data, is_in_order=False)  # the old column then follows its pieces
    arguments.call = replace(arguments.call, function=Name("separate"))
    return _separate(data, arguments)


def _unite(data: Data, arguments: Arguments) -> Data:
    scope, given = arguments.scope, arguments.require("col")
    name = literal((given.name,)) if isinstance(given, Name) else value_text(given, scope)
    columns = chosen_text(together(unnamed(arguments) or [EVERYTHING]), data, scope)
    options = constants(arguments, "sep remove na.rm")
    new = stepped(data, call("unite", name, columns, **options), scope)
    return _in_place_of(new, columns, name, str(options.get("remove")) != "FALSE", arguments)


def _separate_rows(data: Data, arguments: Arguments) -> Data:
    scope = arguments.scope
    if arguments.call.name == "separate_longer_delim":
        arguments.dots = [(None, arguments.require("cols"))]
        arguments.give("sep", _escaped(arguments))
    columns = needed_text(together(unnamed(arguments)), data, scope)
    return stepped(
        data, call("separate_rows", columns, **constants(arguments, "sep convert")), scope
    )


def _tribble(node: Call, scope: Scope) -> Any:
    names = [member_name(x.operands[0]) for x in node.values if is_operation(x, "~", 1)]
    cells = node.values[len(names) :]
    if not names or len(cells) % len(names):
        raise cannot(node, "its values do not fill its rows")
    columns = ((name, call("c", *cells[place :: len(names)])) for place, name in enumerate(names))
    return scope.value(Call(Name("tibble"), tuple(columns)))


def _enframe(node: Call, scope: Scope) -> Any:
    arguments = Arguments(node, "x name value", scope)
    is_unnamed = dict(node.arguments).get("name") == Name("NULL")
    values, name = arguments.vector("x") or (), arguments.one("name", str, "name")
    labels = item_names(values) if any(item_names(values)) else range(1, len(values) + 1)
    columns = {} if is_unnamed else {name: literal(tuple(labels))}
    columns[arguments.one("value", str, "value")] = literal(tuple(values))
    return scope.value(Call(Name("tibble"), tuple(columns.items())))


def _add_row(data: Data, arguments: Arguments) -> Data:
    scope = arguments.scope
    row = as_data(scope.value(Call(Name("tibble"), tuple(arguments.dots))), arguments.call, scope)
    before, after = (arguments.one(side, int) for side in (".before", ".after"))
    place = before if after is None else after + 1
    lost = {**data.lost, **row.lost}
    if place is None:
        return replace(data.verb("bind_rows", row.code), lost=lost)
    node = call("add_row", Name("y"), literal((place,)))
    return replace(stepped(data, node, scope, {"y": row.code}), lost=lost)


def _add_column(data: Data, arguments: Arguments) -> Data:
    scope = arguments.scope
    if not all(key or isinstance(node, Name) for key, node in arguments.dots):
        raise cannot(arguments.call, "give each new column a name")
    sides = {side: arguments.take(f".{side}") for side in ("before", "after")}
    places = {k: str(chosen_text(x, data, scope, False)) for k, x in sides.items() if x is not None}
    places = {"before": "1"} if places.get("after") == "0" else places
    columns = [(key or str(node), node) for key, node in arguments.dots]
    new = frames.with_columns(replace(data, groups=()), columns, scope, masked=False, **places)
    return replace(new, groups=data.groups, first=None if places else data.first)


def _unnest(data: Data, arguments: Arguments) -> Data:
    scope, given = arguments.scope, [arguments.take(name) for name in ("cols", "col")]
    nodes = [node for node in (*given, *unnamed(arguments)) if node is not None]
    columns = needed_text(together(nodes or [EVERYTHING]), data, scope)
    new = stepped(data, call("unnest", columns, **constants(arguments, "keep_empty")), scope)
    return replace(new, groups=() if EACH_ROW in data.groups else data.groups)


_WIDER = "cols delim ... names too_few too_many cols_remove"
HANDLERS: dict[str, Handler] = {
    "replace_na": _replace_na,
    "complete": verb("...x fill explicit", _complete, "data"),
    "expand": verb("...x", _complete, "data"),
    **dict.fromkeys(["crossing", "expand_grid"], _combinations),
    "separate": verb("col into sep remove convert extra fill", _separate, "data"),
    "extract": verb("col into regex remove convert", _separate, "data"),
    "separate_wider_delim": verb(_WIDER, _separate_wider, "data"),
    "unite": verb("col ...x sep remove na.rm", _unite, "data"),
    "separate_rows": verb("...x sep convert", _separate_rows, "data"),
    "separate_longer_delim": verb("cols delim", _separate_rows, "data"),
    "tribble": _tribble,
    "enframe": _enframe,
    "add_row": verb("...x .before .after", _add_row),
    "add_column": verb("...x .before .after", _add_column),
    **dict.fromkeys(["unnest", "unnest_longer"], verb("...x cols col keep_empty", _unnest, "data")),
}
