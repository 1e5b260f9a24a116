"""The verbs of dplyr and tidyr that pick or order rows."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from panelform.compat.translate.columns.expressions import Expression
from panelform.compat.translate.core.arguments import Arguments
from panelform.compat.translate.core.nodes import call, literal
from panelform.compat.translate.core.scope import Handler
from panelform.compat.translate.core.values import Data, cannot, is_call, unbracketed
from panelform.compat.translate.data import dplyr, frames, selections
from panelform.compat.translate.data.chosen import listed
from panelform.compat.translate.data.verb_calls import (
    Verb,
    constants,
    sorts_groups,
    stepped,
    together,
    unnamed,
    verb,
)
from panelform.rtext.tree import Name, Operation


def _filter(data: Data, arguments: Arguments) -> Data:
    arguments.take(".preserve")
    conditions = [
        replace(x, function=Name("if_all")) if is_call(x, "across") else x
        for x in unnamed(arguments)
    ]
    if conditions == [Operation("!", (call("duplicated", Name(".")),))] and not data.groups:
        return frames.distinct(data, None, arguments.scope)
    return frames.filtered(data, conditions, arguments.scope)


def _arrange(data: Data, arguments: Arguments) -> Data:
    scope, keys = arguments.scope, [node for _, node in arguments.dots]
    arguments.take(".locale")
    if arguments.one(".by_group", bool):
        groups = selections.group_nodes(data, scope)
        keys = [*(x if isinstance(x, Name) else call("across", x) for x in groups), *keys]
    expression, texts = Expression(scope, replace(data, groups=())), []
    for key in keys:
        if is_call(key, "across", "pick"):
            ((_, across),) = dplyr.columns_of([(None, key)], data, scope)
            texts.append(expression.checked(across(expression)))
            scope.need(expression.data or data, across.made)
        else:
            texts.append(expression.checked(unbracketed(expression.node(key))))
    return data.verb("arrange", *texts, context=expression.context or None)


def _has_for_certain(data: Data, names: Iterable[str]) -> bool:
    """Only then will pandas' own method do: for a missing column it gives a bare KeyError."""
    return {*names} <= {*(data.columns or ()), *data.made}


def _distinct(data: Data, arguments: Arguments) -> Data:
    scope, keeps_all = arguments.scope, arguments.one(".keep_all", bool)
    if not arguments.dots:
        return frames.distinct(data, None, scope)
    chosen = dplyr.with_groups(replace(data, groups=()), arguments)
    keys = selections.group_nodes(chosen, scope)
    keys = [*(x for x in selections.group_nodes(data, scope) if x not in keys), *keys]
    data, names = replace(chosen, groups=data.groups), listed(*keys)
    if names is not None and _has_for_certain(data, names):
        new = frames.distinct(data, list(names) or None, scope)
    else:
        scope.need(data, (*data.groups, *(names or ())))
        step = call("distinct", together(keys), keep_all=Name("TRUE"))
        new = replace(stepped(data, step, scope), first=data.first)
    if keeps_all or not keys:
        return new
    chosen = selections.selected(replace(new, groups=()), [(None, x) for x in keys], scope)
    return replace(chosen, groups=data.groups)


def _drop_na(data: Data, arguments: Arguments) -> Data:
    scope = arguments.scope
    if not arguments.dots:
        return frames.complete(data, None, scope)
    text = selections.needed_text(together([node for _, node in arguments.dots]), data, scope)
    if (names := listed(text)) and _has_for_certain(data, names):
        return frames.complete(data, list(names), scope)
    return replace(stepped(data, call("drop_na", text), scope), first=data.first)


def _slice(data: Data, arguments: Arguments) -> Data:
    name, scope = arguments.call.name, arguments.scope
    if (by := arguments.take("by")) is not None:
        data = replace(data, groups=selections.column_names([by], data, scope))
    expression = Expression(scope, data)
    given = [together(unnamed(arguments))] if name == "slice" else []
    given += [arguments.require("order_by")] if name in ("slice_min", "slice_max") else []
    nodes = [unbracketed(expression.node(node)) for node in given]
    options = constants(arguments, "n prop with_ties na_rm")
    options |= {} if sorts_groups(arguments) else {"sort": Name("FALSE")}
    arguments.take(".preserve")
    new = stepped(data, call(name, *nodes, **options), scope, expression.context, by=True)
    return replace(new, first=data.first, groups=() if by else data.groups)


def _top_n(data: Data, arguments: Arguments) -> Data:
    """Unlike slice_max(), it keeps the rows in their order. By default the last column counts."""
    scope, (count,) = arguments.scope, arguments.vector("n") or (0,)
    key, size = arguments.take("wt"), literal((abs(count),))
    if key is None:
        selections.need_places(data, scope)
        key = call("rowSums", call("pick", call("last_col")))
    place = call("min_rank", call("desc", key) if count > 0 else key)
    most = Operation("*", (call("n"), size)) if arguments.call.name == "top_frac" else size
    return frames.filtered(data, [Operation("<=", (place, most))], scope)


def _uncount(data: Data, arguments: Arguments) -> Data:
    scope = arguments.scope
    expression = Expression(scope, replace(data, groups=()))
    weights = unbracketed(expression.node(arguments.require("weights")))
    if str(weights) in data.groups:
        raise cannot(arguments.call, "it would change the frame's groups")
    node = call("uncount", weights, **constants(arguments, ".remove .id"))
    return stepped(data, node, scope, expression.context)


def _of_rows(formals: str, function: Verb, first: str = ".data") -> Handler:
    def noted(data: Data, arguments: Arguments) -> Any:
        if data.is_panel:
            arguments.scope.note(
                f"{arguments.call.name}() can leave a pdata.frame its old index, so that R pairs "
                "the rows with the wrong units and periods. Here they keep their own."
            )
        return function(data, arguments)

    return verb(formals, noted, first)


HANDLERS: dict[str, Handler] = {
    "filter": _of_rows("...x .by .preserve", _filter),
    "arrange": _of_rows("...x .by_group .locale", _arrange),
    "distinct": _of_rows("...x .keep_all", _distinct),
    "drop_na": _of_rows("...x", _drop_na, "data"),
    "slice": _of_rows("...x .by .preserve", _slice),
    **dict.fromkeys(["slice_head", "slice_tail"], _of_rows("n ... prop by", _slice)),
    **dict.fromkeys(
        ["slice_min", "slice_max"], _of_rows("order_by ... n prop by with_ties na_rm", _slice)
    ),
    **dict.fromkeys(["top_n", "top_frac"], _of_rows("n wt", _top_n, "x")),
    "uncount": _of_rows("weights ... .remove .id", _uncount, "data"),
}
