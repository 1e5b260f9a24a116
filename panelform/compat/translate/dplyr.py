"""dplyr's verbs that make columns, summarise them, group by them, or choose and name them."""

from dataclasses import replace
from functools import partial
from typing import Any

from panelform.compat.r.evaluation import CONSTANTS
from panelform.compat.r.frame_parts import EACH_ROW
from panelform.compat.translate import frames, selections
from panelform.compat.translate.across import (
    COUNTS_GROUPS,
    Across,
    NamedLater,
    across_columns,
    one_function,
)
from panelform.compat.translate.arguments import Arguments
from panelform.compat.translate.chosen import (
    EVERYTHING,
    HeldName,
    chooses,
    context_of,
    depends_on_lost,
    family,
    listed,
)
from panelform.compat.translate.code import Code, called
from panelform.compat.translate.computing import compute
from panelform.compat.translate.control import call_on
from panelform.compat.translate.expressions import Expression
from panelform.compat.translate.nodes import bracketed, call, literal, member_name
from panelform.compat.translate.quoting import Given
from panelform.compat.translate.scope import Scope, attempt
from panelform.compat.translate.selections import chosen_text, column_names
from panelform.compat.translate.values import Computed, Data, Family, cannot, is_call, unbracketed
from panelform.compat.translate.verb_calls import (
    Handler,
    grouped_by,
    sorts_groups,
    stepped,
    together,
    unnamed,
    verb,
)
from panelform.errors import FormulaError
from panelform.rtext.tree import Call, Literal, Name, Node, Operation, children, rewritten, walk

Columns = list[tuple[str | None, Any]]
_ACROSS = ("across", "across_at", "pick")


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
    return node.name if isinstance(node, Name) else str(node)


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
    if keep in ("new", "none"):
        made = _made_by(columns)
        lost = {name: why for name, why in new.lost.items() if name in (*made, *data.groups)}
        new = replace(new, lost=lost, made=new.made & made)
    if keep == "unused" and any(name in new.lost for name, _ in columns):
        new = replace(new, is_in_order=False)  # R would drop the columns that it uses
    return replace(new, first=None) if keep or places else new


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
    own = tuple(name for name in data.groups if name != EACH_ROW)
    kept = {"drop_last": new.groups, "drop": (), "keep": own, "rowwise": (*own, EACH_ROW)}
    earlier = [key for key, _ in columns]
    has_all_rows = any(
        isinstance(x, Name) and x.name not in earlier[:k] and scope.find(x.name) is None
        for k, (_, x) in enumerate(columns)
        if str(x) not in CONSTANTS
    )  # as summarise(x = x) has, after which dplyr keeps the groups
    usual = "drop" if arguments.call.name == "reframe" else "keep" if has_all_rows else "drop_last"
    return replace(new, groups=kept[arguments.choice(".groups", dict.fromkeys([usual, *kept]))])


def _count(data: Data, arguments: Arguments) -> Data:
    """count(), tally(), add_count() and add_tally()."""
    scope, function = arguments.scope, arguments.call.name
    counted, weights = with_groups(data, arguments), arguments.take("wt")
    name = arguments.one("name", str, "nn" if "n" in counted.groups else "n")
    total = call("n") if weights is None else call("sum", weights, **{"na.rm": Name("TRUE")})
    make = frames.with_columns if function.startswith("add_") else summarised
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
    return replace(data, groups=tuple(dict.fromkeys((*(names or data.groups), EACH_ROW))))


def _ungroup(data: Data, arguments: Arguments) -> Data:
    gone = column_names([node for _, node in arguments.dots], data, arguments.scope)
    if gone and any(isinstance(name, Code) for name in data.groups):
        raise cannot(arguments.call, "the frame's groups are not listed in the text")
    return replace(data, groups=tuple(name for name in data.groups if gone and name not in gone))


def _group_indices(data: Data, arguments: Arguments) -> Any:
    grouped = with_groups(replace(data, groups=()), arguments) if arguments.dots else data
    numbered = frames.with_columns(grouped, [("group", call("cur_group_id"))], arguments.scope)
    return _column(numbered, "group", arguments.scope)


def rename(data: Data, pairs: dict[str, str], scope: Scope) -> Data:
    return selections.renamed(data.then(called(".rename", columns=pairs)), pairs, scope)


def _rename(data: Data, arguments: Arguments) -> Data:
    scope = arguments.scope
    text = chosen_text(Call(Name("c"), tuple(arguments.dots)), data, scope)
    pairs = [(new, listed(old) or ()) for new, old in selections.new_names(text)]
    if (
        listed(text) is not None
        and not context_of(text)
        and all(len(olds) == 1 for _, olds in pairs)
    ):
        return rename(data, {olds[0]: new for new, olds in pairs}, scope)
    return selections.with_new_names(stepped(data, call("rename", text), scope), text, scope)


def _rename_with(data: Data, arguments: Arguments) -> Data:
    scope = arguments.scope
    function, given = one_function(arguments.require(".fn"), scope), arguments.take(".cols")
    columns = given and chosen_text(given, data, scope)
    expression = Expression(scope, Data(Code()))
    body = unbracketed(expression.applied(function, Name(".x"), *arguments.dots))
    new = stepped(data, call("rename_with", body, columns), scope, expression.context)

    def new_name(old: str) -> str | None:
        try:
            found = call_on(function, [(None, (old,))], scope, *arguments.dots)
        except FormulaError:
            return None
        return str(found[0]) if isinstance(found, tuple) and len(found) == 1 else None

    pairs, lost = {}, dict(data.lost)
    for old in dict.fromkeys([*data.lost, *data.groups, *(data.index or ())[:2]]):
        is_chosen = None if isinstance(old, Family | Code) else chooses(columns or EVERYTHING, old)
        name = None if is_chosen is False or isinstance(old, Family | Code) else new_name(old)
        if is_chosen and name:
            pairs[old] = name
        elif is_chosen is not False and old in data.lost:
            lost[name or family(str(body))] = data.lost[old]
        elif is_chosen is not False and old != EACH_ROW:
            raise cannot(arguments.call, "the frame's groups or index may be among its columns")
    return selections.renamed(
        replace(new, lost=lost, made=frozenset(), factors=frozenset()), pairs, scope
    )


def _relocate(data: Data, arguments: Arguments) -> Data:
    scope = arguments.scope
    columns = chosen_text(Call(Name("c"), tuple(arguments.dots)), data, scope)
    sides = {side: arguments.take(side) for side in (".before", ".after")}
    places = {side: chosen_text(x, data, scope) for side, x in sides.items() if x is not None}
    new = stepped(data, call("relocate", columns, **places), scope)
    return selections.with_new_names(new, columns, scope)


def _select(data: Data, arguments: Arguments) -> Data:
    return selections.selected(data, arguments.dots, arguments.scope)


def _pull(data: Data, arguments: Arguments) -> Any:
    scope = arguments.scope
    given = arguments.take("var") or literal((-1,))
    text = selections.selection_text(given, data, scope)
    if names := listed(text):
        return _column(data, names[0], scope)
    if isinstance(text, Operation) and text.operator == "-" and str(text.operands[0]).isdecimal():
        text = call("last_col", literal((int(str(text.operands[0])) - 1,)))
    selections.needed_text(text, data, scope)
    chosen = selections.selected(
        replace(data, groups=(), index=None, is_panel=False), [(None, text)], scope
    )
    return Computed(Code(f"{chosen.code}.iloc[:, 0]"))


def _column(data: Data, name: str, scope: Scope) -> Any:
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
    "select": verb("...x", _select),
    "rename": verb("...x", _rename),
    "rename_with": verb(".fn .cols ...x", _rename_with),
    "relocate": verb("...x .before .after", _relocate),
    "pull": verb("var", _pull),
    "fill": verb("...x .by .direction", _fill, "data"),
}
