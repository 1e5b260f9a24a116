"""dplyr's verbs that make columns, summarise them, or group by them."""

import re
from dataclasses import replace
from functools import partial
from typing import Any

from panelform.compat.r.expressions.evaluation import CONSTANTS, ROW_BY_ROW
from panelform.compat.r.verbs.frame_parts import EACH_ROW
from panelform.compat.translate.columns.computing import compute
from panelform.compat.translate.columns.quoting import Given
from panelform.compat.translate.core.arguments import Arguments
from panelform.compat.translate.core.code import Code, called, source
from panelform.compat.translate.core.nodes import bracketed, call, literal, member_name
from panelform.compat.translate.core.scope import Handler, Scope, attempt, constant
from panelform.compat.translate.core.values import (
    Computed,
    Data,
    Family,
    cannot,
    is_call,
    is_operation,
    unbracketed,
)
from panelform.compat.translate.data import frames, selections
from panelform.compat.translate.data.across import (
    COUNTS_GROUPS,
    Across,
    NamedLater,
    across_columns,
)
from panelform.compat.translate.data.chosen import (
    HeldName,
    context_of,
    depends_on_lost,
)
from panelform.compat.translate.data.selections import chosen_text, column_names
from panelform.compat.translate.data.verb_calls import (
    grouped_by,
    held,
    sorts_groups,
    together,
    unnamed,
    verb,
)
from panelform.rtext.tree import Call, Literal, Name, Node, Operation, children, rewritten, walk

Columns = list[tuple[str | None, Any]]
_ACROSS = ("across", "across_at", "pick")
_SPACED = re.compile(r"""(["'`]).*?\1|[<>=!]?=| (?:/|\^|%%|%/%) """)
_SEVERAL = (
    "unique",
    "range",
    "c",
    "seq",
    "rev",
    "sort",
    "diff",
    "lag",
    "lead",
    "cumsum",
    "na.omit",
)


def columns_of(given: Given, data: Data, scope: Scope) -> Columns:
    """An unnamed column takes its expression for a name, and an unnamed frame gives its own."""
    columns: Columns = []
    for key, node in given:
        if key is None and is_call(node, *_ACROSS):
            across = call("across", call("c", *node.values)) if node.name == "pick" else node
            columns += across_columns(across, data, scope)
        elif key is None and is_call(node, "tibble", "data.frame"):
            columns += columns_of([(k, x) for k, x in node.arguments if x], data, scope)
        elif isinstance(key, HeldName):
            columns.append((None, NamedLater(key.node, [(key, Operation("~", (node,)))])))
        elif key is None and _is_chosen_later(node, scope):
            columns += across_columns(call("across", node), data, scope)
        elif key or node != Name("NULL"):
            value = rewritten(node, partial(_group_numbers, bool(data.groups)))
            columns.append((key or name_of(node, scope), value))
    return columns


def _group_numbers(is_grouped: bool, node: Node) -> Node:
    """group_indices() inside a verb, by the frame's groups or by the columns that it lists."""
    if not is_call(node, "group_indices") or node.values[:1] not in ([], [Name(".")]):
        return node
    if is_grouped and node.values[1:]:
        return node
    number: Node = call("cur_group_id")
    for place, key in enumerate(node.values[1:]):
        rank = call("coalesce", call("dense_rank", key), Operation("+", (call("n"), literal((1,)))))
        earlier = Operation("*", (number, bracketed(Operation("+", (call("n"), literal((2,)))))))
        number = call("dense_rank", Operation("+", (earlier, rank)) if place else rank)
    return number


def _is_chosen_later(node: Node, scope: Scope) -> bool:
    """Whether it is .data[[name]], with a name that only the Python knows."""
    is_column = is_call(node, "[") and node.function == Name(".data")
    return is_column and isinstance(attempt(children(node)[-1], scope), Computed)


def name_of(node: Node, scope: Scope) -> str:
    """The name that R gives the column of an unnamed argument."""
    node = unbracketed(node)
    if is_call(node, "[") and node.function == Name(".data"):
        return column_names([node], Data(Code()), scope)[0]
    if isinstance(node, Operation) and node.operands[:1] == (Name(".data"),):
        return member_name(node.operands[1])
    if isinstance(node, Literal) and isinstance(node.value, str):
        return f'"{node.value}"'
    return node.name if isinstance(node, Name) else _deparsed(node)


def _deparsed(node: Node) -> str:
    """R spaces an argument's =, and does not space a division."""
    spelling = {"=": " = ", " / ": "/", " ^ ": "^", " %% ": "%%", " %/% ": "%/%"}
    return _SPACED.sub(lambda found: spelling.get(found[0], found[0]), str(node))


def mutate(data: Data, arguments: Arguments) -> Data:
    scope, name = arguments.scope, arguments.call.name
    columns = columns_of(arguments.dots, data, scope)
    keep = "new" if name == "transmute" else arguments.one(".keep", str)
    sides = {side: arguments.take(f".{side}") for side in ("before", "after")}
    places = {side: chosen_text(x, data, scope) for side, x in sides.items() if x is not None}
    if context_of(*places.values()) or keep not in (None, "new", "all", "used", "unused", "none"):
        raise cannot(arguments.call, "which columns it leaves where is not in the text")
    options: dict[str, Any] = {side: str(node) for side, node in places.items()}
    new = frames.with_columns(data, columns, scope, keep=keep, **options)
    _need_unnamed(new, arguments)
    if keep in ("new", "none"):
        made = _made_by(columns)
        lost = {name: why for name, why in new.lost.items() if name in (*made, *data.groups)}
        new = replace(new, lost=lost, made=new.made & made)
    if keep == "unused" and any(name in new.lost for name, _ in columns):
        new = replace(new, is_in_order=False)  # R would drop the columns that it uses
    return replace(new, first=None) if keep or places else new


def _need_unnamed(new: Data, arguments: Arguments) -> None:
    """An unnamed argument that is not translated may be a frame, with any columns."""
    scope = arguments.scope
    nodes = [x for key, x in arguments.dots if key is None and isinstance(x, Name | Call)]
    scope.need(new, [name for name in map(_deparsed, nodes) if name in new.lost])


def transformed(data: Data, arguments: Arguments) -> Data:
    """Unlike mutate(), it makes each column from the frame as it was."""
    scope, given = arguments.scope, [(key, x) for key, x in arguments.dots if key]
    is_read_later = [
        any(Name(str(key)) in walk(x) for _, x in given[place + 1 :])
        for place, (key, _) in enumerate(given)
    ]
    columns: Columns = []
    waiting: Columns = []
    for (key, node), waits in zip(given, is_read_later, strict=True):
        columns.append((f"{key} (new)" if waits else key, node))
        waiting += [(key, Name(f"{key} (new)")), (f"{key} (new)", Name("NULL"))] if waits else []
    new = frames.with_columns(data, [*columns, *waiting], scope)
    return replace(new, is_in_order=data.is_in_order and not waiting)


def _transform(data: Data, arguments: Arguments) -> Data:
    return transformed(replace(data, groups=()), arguments)


def _made_by(columns: Columns) -> set[str]:
    return {
        name for key, x in columns for name in (x.made if isinstance(x, Across) else [key or ""])
    }


def summarised(data: Data, columns: Columns, scope: Scope, sort: bool = True) -> Data:
    """Without `sort` the groups come in the order of their first rows."""
    order = None if sort or not data.groups else False
    new = frames.with_columns(
        data, columns, scope, verb="summarise", sort=order, pad=data.is_table or None
    )
    made = _made_by(columns)
    return Data(
        new.start,
        new.steps,
        groups=_but_last(data.groups),
        made=frozenset(name for name in made if not isinstance(name, Family)),
        lost={name: why for name, why in new.lost.items() if name in made},
        is_table=data.is_table,
        is_in_order=all(
            not isinstance(x, Across) or not depends_on_lost(x.columns, data) for _, x in columns
        ),
    )


def _but_last(groups: tuple[str, ...]) -> tuple[str, ...]:
    is_chosen = bool(groups) and isinstance(groups[-1], Code)
    return (*groups[:-1], Code(f"{groups[-1]}[:-1]")) if is_chosen else groups[:-1]


def summarise(data: Data, arguments: Arguments) -> Data:
    scope = arguments.scope
    columns = columns_of(arguments.dots, data, scope)
    new = summarised(replace(data, is_table=False), columns, scope, sorts_groups(arguments))
    _need_unnamed(new, arguments)
    own = tuple(name for name in data.groups if name != EACH_ROW)
    kept = {"drop_last": new.groups, "drop": (), "keep": own, "rowwise": (*own, EACH_ROW)}
    if arguments.call.name == "reframe" or not sorts_groups(arguments):
        return replace(new, groups=())
    if arguments.has(".groups") or new.groups == own or not _may_give_several(columns, scope):
        return replace(new, groups=kept[arguments.choice(".groups", kept)])
    new, names = held(new, scope), source(list(own))
    return selections.with_held_groups(
        new,
        f"{names} if {new.code}.duplicated({names}).any() else {source(list(new.groups))}",
        scope,
    )


def _may_give_several(columns: Columns, scope: Scope) -> bool:
    """Whether a summary may have several rows in a group, after which dplyr keeps all groups."""

    def has_several(node: Any, earlier: list[str | None]) -> bool:
        if isinstance(node, Name):
            is_constant = node.name in CONSTANTS or constant(node, scope) is not None
            return not is_constant and node.name not in earlier
        if is_call(node, "quantile"):
            shares = [x for key, x in node.arguments[1:] if key in (None, "probs")]
            return not shares or len(constant(shares[0], scope) or ()) != 1
        if is_operation(node, "$") or not isinstance(node, Call | Operation):
            return False
        if isinstance(node, Call) and node.bracket == "[":
            return any(has_several(x, earlier) for x in node.values)
        if isinstance(node, Call) and node.name not in ROW_BY_ROW:
            return is_call(node, *_SEVERAL)
        is_collapsed = isinstance(node, Call) and "collapse" in dict(node.arguments)
        return not is_collapsed and any(has_several(x, earlier) for x in children(node))

    names = [key for key, _ in columns]
    return any(has_several(node, names[:place]) for place, (_, node) in enumerate(columns))


def _count(data: Data, arguments: Arguments) -> Data:
    """count(), tally(), add_count() and add_tally()."""
    scope, function = arguments.scope, arguments.call.name
    counted, weights = with_groups(data, arguments), arguments.take("wt")
    is_added, name = function.startswith("add_"), "n"
    while name in counted.groups or (is_added and name in (*data.made, *(data.columns or ()))):
        name += "n"
    name = arguments.one("name", str, name)
    total = call("n") if weights is None else call("sum", weights, **{"na.rm": Name("TRUE")})
    make = frames.with_columns if is_added else summarised
    new = make(counted, [(name, total)], scope)
    if arguments.one("sort", bool):
        new = frames.arranged(new, [call("desc", Name(name))], scope)
    return new if function == "tally" else replace(new, groups=data.groups)


def with_groups(data: Data, arguments: Arguments) -> Data:
    """With the dots as further groups. An expression among them is first made a column."""
    scope = arguments.scope
    if arguments.one(".drop", bool) is False:
        raise cannot(".drop = FALSE", "groups without rows are not kept")
    if arguments.dots:
        data = replace(data, groups=tuple(name for name in data.groups if name != EACH_ROW))
    for key, node in arguments.dots:
        if node == Name("NULL"):
            continue
        if key == ".dots" or (key is None and _is_chosen_later(node, scope)):
            data = grouped_by(data, call("all_of", node) if key else node, scope)
            continue
        if isinstance(key, HeldName):
            raise cannot(node, "make this column in mutate() first")
        if key is None and is_call(node, "across", "pick"):
            is_changed = node.name == "across" and len(node.values) > 1
            if is_changed:
                made = frames.with_columns(
                    replace(data, groups=()), across_columns(node, data, scope), scope
                )
                data = replace(made, groups=data.groups)
            if ".names" in dict(node.arguments):
                raise cannot(node, "make these columns in mutate() first")
            data = grouped_by(data, node.values[0] if is_changed else node, scope)
            continue
        name = key or name_of(node, scope)
        if key or (unbracketed(node) != Name(name) and Name(".data") not in walk(node)):
            made = frames.with_columns(replace(data, groups=()), [(name, node)], scope)
            data = replace(made, groups=data.groups)
        data = replace(data, groups=tuple(dict.fromkeys((*data.groups, name))))
    return data


def _group_by(data: Data, arguments: Arguments) -> Data:
    adds = [arguments.one(name, bool) for name in (".add", "add")]
    return with_groups(
        replace(data, groups=data.groups if any(adds) else (), is_table=False), arguments
    )


def _rowwise(data: Data, arguments: Arguments) -> Data:
    names = column_names(unnamed(arguments), data, arguments.scope)
    groups = tuple(dict.fromkeys((*(names or data.groups), EACH_ROW)))
    return replace(data, groups=groups, is_table=False)


def _ungroup(data: Data, arguments: Arguments) -> Data:
    gone = column_names([node for _, node in arguments.dots], data, arguments.scope)
    if gone and any(isinstance(name, Code) for name in data.groups):
        raise cannot(arguments.call, "the frame's groups are not listed in the text")
    return replace(data, groups=tuple(name for name in data.groups if gone and name not in gone))


def _group_indices(data: Data, arguments: Arguments) -> Any:
    grouped = with_groups(replace(data, groups=()), arguments) if arguments.dots else data
    numbered = frames.with_columns(grouped, [("group", call("cur_group_id"))], arguments.scope)
    return column_of(numbered, "group", arguments.scope)


def rename(data: Data, pairs: dict[str, str], scope: Scope) -> Data:
    return selections.renamed(data.then(called(".rename", columns=pairs)), pairs, scope)


def column_of(data: Data, name: str, scope: Scope) -> Any:
    inner = Scope(scope.script)
    inner.names["data"] = data
    return compute(Operation("$", (Name("data"), Name(name))), inner)


def _fill(data: Data, arguments: Arguments) -> Data:
    way = literal((arguments.choice(".direction", ("down", "up", "downup", "updown")),))
    function = Operation("~", (call("fill", Name(".x"), way),))
    given = ((None, together(unnamed(arguments))), (None, function), COUNTS_GROUPS)
    across = Call(Name("across"), given)
    return frames.with_columns(data, across_columns(across, data, arguments.scope), arguments.scope)


HANDLERS: dict[str, Handler] = {
    **dict.fromkeys(["mutate", "transmute"], verb("...x .by .before .after .keep", mutate)),
    "transform": verb("...x", _transform, "_data"),
    **dict.fromkeys(["summarise", "summarize", "reframe"], verb("...x .by .groups", summarise)),
    **dict.fromkeys(["count", "add_count"], verb("...x wt sort name .drop", _count, "x")),
    **dict.fromkeys(["tally", "add_tally"], verb("wt sort name", _count, "x")),
    "group_by": verb("...x .add add .drop", _group_by),
    "rowwise": verb("...x", _rowwise, "data"),
    "ungroup": verb("...x", _ungroup, "x"),
    "group_indices": verb("...x", _group_indices),
    "fill": verb("...x .by .direction", _fill, "data"),
}
