"""Long and wide forms: tidyr's pivots, gather and spread, melt and dcast, and R's reshape."""

from dataclasses import replace
from functools import partial
from typing import Any

from panelform.compat.translate.columns.expressions import Expression
from panelform.compat.translate.core.arguments import Arguments
from panelform.compat.translate.core.code import Code
from panelform.compat.translate.core.nodes import call, literal, member_name
from panelform.compat.translate.core.scope import Handler, Scope
from panelform.compat.translate.core.values import (
    Data,
    Family,
    Items,
    cannot,
    is_call,
    is_operation,
    spelt,
    unbracketed,
)
from panelform.compat.translate.data import frames, selections
from panelform.compat.translate.data.across import across_columns, name_form, one_function
from panelform.compat.translate.data.chosen import (
    EVERYTHING,
    beginning_with,
    chooses,
    context_of,
    depends_on_lost,
    family,
    listed,
    lost_among,
    lost_outside,
)
from panelform.compat.translate.data.selections import chosen_text, needed_text
from panelform.compat.translate.data.verb_calls import (
    constants,
    reshaped,
    stepped,
    together,
    verb,
    word,
)
from panelform.rtext.tree import Name, Node, Operation, walk


def _lengthened(
    new: Data, data: Data, columns: Node, values: list[str], drops: bool, scope: Scope
) -> Data:
    """A lost column among those that are stacked loses the `values`; without names, any column."""
    spoilt = lost_among(columns, data)
    if any(isinstance(name, Code) or name.startswith(".env$") for name in values):
        scope.need(data, spoilt)
    if drops or depends_on_lost(columns, data):
        scope.need(data, spoilt)
    targets = values or [
        family(str(columns), lambda x: any(x in name for name in spoilt) or listed(columns) is None)
    ]
    lost = lost_outside(columns, data) | {name: why for why in spoilt.values() for name in targets}
    groups = tuple(name for name in data.groups if not chooses(columns, name))
    return replace(reshaped(new, lost, groups), made=frozenset(values))


def _each_changed(data: Data, columns: Node, functions: Node | None, scope: Scope) -> Data:
    """names_transform = f, or list(name = f)."""
    pairs = functions.arguments if is_call(functions, "list") else ((None, functions),)
    for key, function in pairs:
        if function is not None:
            across = call("across", literal((key,)) if key else columns, function)
            new = frames.with_columns(
                replace(data, groups=()), across_columns(across, data, scope), scope
            )
            data = replace(new, groups=data.groups)
    return data


def _leave_as_usual(arguments: Arguments) -> None:
    """Names that would need repair raise an error when the Python runs."""
    arguments.take("names_repair")
    for name in ("names_ptypes", "values_ptypes"):
        if any(
            is_call(x, "factor", "integer", "numeric", "double") for x in walk(arguments.take(name))
        ):
            raise cannot(arguments.call, f"write {name}= as a transform")


def _pivot_longer(data: Data, arguments: Arguments) -> Data:
    scope = arguments.scope
    columns = chosen_text(arguments.require("cols"), data, scope)
    names, value = (
        arguments.vector("names_to") or ("name",),
        word(arguments, "values_to", "value"),
    )
    sep, drops = arguments.vector("names_sep"), arguments.one("values_drop_na", bool)
    if not all(isinstance(name, str | None) for name in names):
        raise cannot("names_to=", "it takes text")
    _leave_as_usual(arguments)
    transform = arguments.take("values_transform")
    if is_call(transform, "list") and ".value" not in names:
        transform = dict(transform.arguments).get(value)
    elif is_call(transform, "list"):
        raise cannot(transform, "with .value it translates for one function")
    data = _each_changed(data, columns, transform, scope)
    new = data.verb(
        "pivot_longer",
        str(columns),
        names[0] if len(names) == 1 and names[0] else list(names),
        value,
        prefix=word(arguments, "names_prefix"),
        sep=sep and (sep[0] if isinstance(sep[0], str) else list(sep)),
        pattern=arguments.one("names_pattern", str),
        drop_missing=drops or None,
        by_column=arguments.choice("cols_vary", ("fastest", "slowest")) == "slowest" or None,
        context=context_of(columns) or None,
    )
    new = _lengthened(new, data, columns, [] if ".value" in names else [value], drops, scope)
    keys = tuple(name for name in names if name not in (None, ".value"))
    new = replace(new, made=new.made | set(keys))
    return _each_changed(new, literal(keys), arguments.take("names_transform"), scope)


def _word(arguments: Arguments, name: str) -> Node:
    """A new column's name, which gather() takes without quotes."""
    node = arguments.take(name) or Name(name)
    return (
        literal((node.name,))
        if isinstance(node, Name)
        else selections.value_text(node, arguments.scope)
    )


def _gather(data: Data, arguments: Arguments) -> Data:
    scope = arguments.scope
    key, value = _word(arguments, "key"), _word(arguments, "value")
    columns = chosen_text(together([x for _, x in arguments.dots] or [EVERYTHING]), data, scope)
    options = constants(arguments, "na.rm convert factor_key")
    new = stepped(data, call("gather", key, value, columns, **options), scope)
    drops = str(options.get("na.rm", "FALSE")) != "FALSE"
    return _lengthened(new, data, columns, [member_name(value)], drops, scope)


def _widened(new: Data, data: Data, ids: Node, keys: Node, values: Node, scope: Scope) -> Data:
    """The new rows and names depend on all but the values, whose loss costs the new columns."""
    scope.need(data, lost_among(keys, data))
    scope.need(data, lost_outside(values, replace(data, lost=lost_among(ids, data))))
    names = listed(values) or ()
    lost = {}
    for name, why in lost_among(values, data).items():
        if len(names) > 1:
            lost[family(name, partial(_has_part, name))] = why
        else:
            lost[family(name, lambda x: listed(ids) is None or not chooses(ids, x))] = why
    taken = call("c", keys, values)
    return reshaped(
        new,
        lost,
        tuple(x for x in data.groups if not chooses(taken, x) and chooses(ids, x) is not False),
    )


def _has_part(part: str, name: str) -> bool:
    return isinstance(part, Family) or part in name


def _summary(function: Node, expression: Expression, *more: Any) -> Node:
    return unbracketed(
        expression.applied(one_function(function, expression.scope), Name(".x"), *more)
    )


def _spelling(text: Node) -> Any:
    """A selection for pivot_wider: the names, if it lists them."""
    names = listed(text)
    return str(text) if names is None else names[0] if len(names) == 1 else list(names)


def _pivot_wider(data: Data, arguments: Arguments) -> Data:
    scope = arguments.scope
    keys = chosen_text(arguments.take("names_from") or Name("name"), data, scope)
    values = chosen_text(arguments.take("values_from") or Name("value"), data, scope)
    _leave_as_usual(arguments)
    ids = arguments.take("id_cols")
    ids = ids and chosen_text(ids, data, scope)
    fill, function = arguments.value("values_fill"), arguments.take("values_fn")
    if not isinstance(fill, tuple | Items | None):
        raise cannot("values_fill=", "its value is not spelt out in the text")
    expression = Expression(scope, replace(data, groups=()))
    glue = arguments.one("names_glue", str)
    summary = function and str(_summary(function, expression))
    new = data.verb(
        "pivot_wider",
        _spelling(keys),
        _spelling(values),
        prefix=word(arguments, "names_prefix"),
        fill=spelt(fill),
        ids=ids and _spelling(ids),
        sep=arguments.one("names_sep", str),
        glue=glue and name_form(glue, (".value", *(listed(keys) or ())), scope),
        sort=arguments.one("names_sort", bool) or None,
        by_name=arguments.choice("names_vary", ("fastest", "slowest")) == "slowest" or None,
        summary=summary,
        context=context_of(keys, values, ids) | expression.context or None,
    )
    return _widened(new, data, ids or EVERYTHING, keys, values, scope)


def _spread(data: Data, arguments: Arguments) -> Data:
    scope = arguments.scope
    key, value = (chosen_text(arguments.require(name), data, scope) for name in ("key", "value"))
    new = stepped(
        data, call("spread", key, value, **constants(arguments, "fill convert sep")), scope
    )
    return _widened(new, data, EVERYTHING, key, value, scope)


def _named(arguments: Arguments, name: str, data: Data) -> Node | None:
    """Columns by their names or places, or several such sets in list() or patterns()."""
    node, scope = arguments.take(name), arguments.scope
    if is_call(node, "patterns"):
        sets = [call("matches", x, **{"ignore.case": Name("FALSE")}) for x in node.values]
        return call("list", *(chosen_text(x, data, scope) for x in sets))
    if is_call(node, "list"):
        return call("list", *(chosen_text(x, data, scope, masked=False) for x in node.values))
    return node and chosen_text(node, data, scope, masked=False)


def _as_one(sets: Node) -> Node:
    return call("c", *sets.values) if is_call(sets, "list") else sets


def _melt(data: Data, arguments: Arguments) -> Data:
    scope, data = arguments.scope, replace(data, groups=())
    given = dict(arguments.call.arguments)
    labels = [
        k for x in given.values() if is_call(x, "list", "patterns") for k, _ in x.arguments if k
    ]
    if labels:
        arguments.give("value.name", literal(tuple(labels)))
    ids, measures = _named(arguments, "id.vars", data), _named(arguments, "measure.vars", data)
    options = constants(arguments, "variable.name value.name na.rm variable.factor")
    if ids is None and measures is None:
        scope.need(data, data.lost)  # their types decide
    sets = {"id.vars": ids and _as_one(ids), "measure.vars": measures}
    new = stepped(data, call("melt", **sets, **options), scope)
    stacked = (
        _as_one(measures) if measures else Operation("!", (_as_one(ids),)) if ids else EVERYTHING
    )
    values = listed(options.get("value.name", Name("value"))) or ()
    is_one = not is_call(measures, "list") or len(values) > 1
    drops = str(options.get("na.rm", "FALSE")) != "FALSE"
    if ids and measures:
        data = replace(data, lost=lost_among(call("c", _as_one(ids), stacked), data))
    new = _lengthened(new, data, stacked, list(values) if is_one else [], drops, scope)
    return replace(new, is_table=data.is_table)


def _dcast(data: Data, arguments: Arguments) -> Data:
    scope, data = arguments.scope, replace(data, groups=())
    given = arguments.require("formula")
    formula = scope.value(given)
    formula = scope.value(call("as.formula", given)) if isinstance(formula, tuple) else formula
    if not is_operation(formula, "~", 2):
        raise cannot(given, "its formula is not spelt out in the text")
    left, right = (list(x.operands) if is_operation(x, "+") else [x] for x in formula.operands)
    if not all(isinstance(x, Name) for x in left):
        raise cannot(given, "it translates with plain columns on the left")
    made = {f"key {place}": x for place, x in enumerate(right, 1) if not isinstance(x, Name)}
    if made:
        arguments.give("value.var", arguments.require("value.var"))  # the last column is another
        data = frames.with_columns(data, list(made.items()), scope)
        right = [x if isinstance(x, Name) else Name(f"key {k}") for k, x in enumerate(right, 1)]
        formula = Operation(
            "~", (formula.operands[0], Operation("+", tuple(right)) if right[1:] else right[0])
        )
    ids, keys, parts = call("c", *left), call("c", *right), [*left, *right]
    values, function = _named(arguments, "value.var", data), arguments.take("fun.aggregate")
    expression = Expression(scope, data)
    summary = function and _summary(function, expression, *arguments.dots)
    if values is None or Name("...") in parts:
        scope.need(data, data.lost)
    node = call(
        "dcast",
        formula,
        values and _as_one(values),
        summary=summary,
        as_table=Name("TRUE") if data.is_table else None,
        **constants(arguments, "fill sep"),
    )
    new = stepped(data, node, scope, expression.context)
    new = _widened(new, data, ids, keys, _as_one(values or call("c")), scope)
    return replace(new, is_table=data.is_table)


def _reshape(data: Data, arguments: Arguments) -> Data:
    scope, data = arguments.scope, replace(data, groups=(), index=None, is_panel=False)
    arguments.take("new.row.names")
    is_wide = (
        arguments.has("direction") and arguments.choice("direction", ("wide", "long")) == "wide"
    )
    varying, dropped = _named(arguments, "varying", data), _named(arguments, "drop", data)
    if is_wide == (varying is not None):
        raise cannot(arguments.call, "it translates with varying= to long, and without it to wide")
    if dropped is not None:
        if varying is not None and selections.by_place(_as_one(varying), data, scope):
            raise cannot(arguments.call, "with drop= it takes the varying columns by name")
        data = selections.selected(data, [(None, Operation("-", (call("c", dropped),)))], scope)
    if varying is not None:
        options = constants(arguments, "v.names timevar idvar times sep")
        if (ids := arguments.take("ids")) is not None and not is_call(ids, "row.names", "rownames"):
            options["ids"] = selections.value_text(ids, scope)
        new = stepped(data, call("reshape_long", varying, **options), scope)
        values = listed(options["v.names"]) if "v.names" in options else ()
        return _lengthened(new, data, _as_one(varying), list(values or ()), False, scope)
    units, times = (
        needed_text(arguments.take(name) or literal((usual,)), data, scope, masked=False)
        for name, usual in (("idvar", "id"), ("timevar", "time"))
    )
    node = call(
        "reshape_wide",
        units,
        times,
        _named(arguments, "v.names", data),
        **constants(arguments, "sep"),
    )
    lost = {beginning_with(name): why for name, why in data.lost.items()}
    return reshaped(stepped(data, node, scope), {**data.lost, **lost})


_LONGER = "cols names_to ... cols_vary names_prefix names_sep names_pattern names_transform"
_WIDER = "id_cols names_from names_prefix names_sep names_glue names_sort names_vary values_from"
_MELT = "id.vars measure.vars variable.name ... value.name na.rm variable.factor"
_RESHAPE = "varying v.names timevar idvar ids times drop direction new.row.names sep"
HANDLERS: dict[str, Handler] = {
    "pivot_longer": verb(
        f"{_LONGER} values_to values_drop_na values_transform", _pivot_longer, "data"
    ),
    "pivot_wider": verb(f"{_WIDER} values_fill values_fn", _pivot_wider, "data"),
    "gather": verb("key value ...x na.rm convert factor_key", _gather, "data"),
    "spread": verb("key value fill convert drop sep", _spread, "data"),
    **dict.fromkeys(["melt", "melt.data.table"], verb(_MELT, _melt, "data")),
    **dict.fromkeys(
        ["dcast", "dcast.data.table"],
        verb("formula fun.aggregate ...x value.var fill sep drop margins subset", _dcast, "data"),
    ),
    "reshape": verb(_RESHAPE, _reshape, "data"),
}
