"""Frames made of several, or of one in another shape."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from panelform.compat.translate import frames, selections
from panelform.compat.translate.arguments import Arguments
from panelform.compat.translate.code import R, called
from panelform.compat.translate.dplyr import across_columns, summarised
from panelform.compat.translate.frames import as_data, frame_of
from panelform.compat.translate.nodes import call, literal, member_name
from panelform.compat.translate.scope import Scope, attempt
from panelform.compat.translate.selections import column_names, selection_text
from panelform.compat.translate.values import (
    Computed,
    Data,
    Items,
    NotFollowed,
    cannot,
    is_call,
    is_operation,
    item_names,
)
from panelform.rtext.tree import Call, Name

_JOINS = ("left", "inner", "right", "full", "semi", "anti")


def _joined(x: Data, y: Data, keys: dict[str, str] | None, scope: Scope, **options: Any) -> Data:
    scope.need(x, x.lost if keys is None else keys)
    scope.need(y, y.lost if keys is None else keys.values())
    by = list(keys) if keys and list(keys) == list(keys.values()) else keys
    new = x.verb("join", y.code, by=by, **options)
    suffixes = ("", *(options.get("suffix") or (".x", ".y")))
    lost = {name + end: why for name, why in {**x.lost, **y.lost}.items() for end in suffixes}
    return replace(
        new, lost=lost, first=None, made=frozenset(), is_in_order=x.is_in_order and y.is_in_order
    )


def _join(node: Call, scope: Scope) -> Data:
    arguments = Arguments(node, "x y by copy suffix ... relationship multiple unmatched", scope)
    x, y = frame_of(arguments, "x"), frame_of(arguments, "y")
    given, keys = arguments.take("by"), None
    if isinstance(given, Call) and given.name == "join_by":
        pairs = [x.operands if is_operation(x, "==") else (x, x) for x in given.values]
        named = [column_names(list(pair), x, scope) for pair in pairs]
        keys = {names[0]: names[-1] for names in named}
    elif given is not None:
        names = scope.value(given)
        if not isinstance(names, tuple) or not names:
            raise cannot(given, "these keys are not spelt out in the text")
        keys = {left or right: right for left, right in zip(item_names(names), names, strict=True)}
    arguments.choice("multiple", ["all"])
    suffix = arguments.texts("suffix") or None
    arguments.finish(["relationship", "unmatched", "copy"])
    return _joined(x, y, keys, scope, how=node.name.removesuffix("_join"), suffix=suffix)


def _merge(node: Call, scope: Scope) -> Data:
    arguments = Arguments(node, "x y by by.x by.y all all.x all.y sort suffixes", scope)
    x, y = frame_of(arguments, "x"), frame_of(arguments, "y")
    shared, every = arguments.vector("by"), arguments.one("all", bool, False)
    left, right = (arguments.vector(name) or shared or () for name in ("by.x", "by.y"))
    if len(left) != len(right) or not all(
        isinstance(k, str) and k != "row.names" for k in (*left, *right)
    ):
        raise cannot(node, "it translates with as many keys on each side, given by name")
    kept = tuple(arguments.one(name, bool, every) for name in ("all.x", "all.y"))
    how = {(True, True): "full", (True, False): "left", (False, True): "right"}.get(kept, "inner")
    suffix = arguments.texts("suffixes") or None
    arguments.finish(["sort"])
    keys = dict(zip(left, right, strict=True)) or None
    new = _joined(x, y, keys, scope, how=how, suffix=suffix, sort=True)
    return replace(new, groups=(), index=None, is_panel=False)


def _bind_rows(node: Call, scope: Scope) -> Data:
    arguments = Arguments(node, "...x fill use.names", scope)
    parts: list[Data] = []
    for key, given in arguments.dots:
        value = scope.value(given)
        if key == ".id":
            raise cannot(node, "it translates only without .id")
        listed = [scope.known(x) for x in value.values] if isinstance(value, Items) else [value]
        parts += [as_data(item, given, scope) for item in listed if item != ()]
    if not parts:
        raise cannot(node, "it has no frame")
    lost = {name: why for part in parts for name, why in part.lost.items()}
    code = called(f"{R}.bind_rows", *(part.code for part in parts))
    return Data(
        code,
        lost=lost,
        groups=parts[0].groups,
        is_table=parts[0].is_table,
        is_in_order=all(part.is_in_order for part in parts),
    )


def _combinations(node: Call, scope: Scope) -> Data:
    """crossing(), expand_grid() and expand.grid(), whose first column varies fastest."""
    arguments = Arguments(node, "...x stringsAsFactors KEEP.OUT.ATTRS", scope)
    parts = [Call(Name("data.frame"), (pair,)) for pair in arguments.dots]
    tables = [as_data(scope.value(part), node, scope) for part in parts]
    if node.name == "crossing":  # which also sorts, and drops repeats
        tables = [
            x.then(".drop_duplicates()").then(".pipe(lambda x: x.sort_values(list(x)))")
            for x in tables
        ]
    for table in tables:
        scope.need(table, table.lost)
    data, *others = tables[::-1] if node.name == "expand.grid" else tables
    for other in others:
        data = data.then(called(".merge", other.code, how="cross"))
    data = Data(data.start, data.steps)
    return data.then(".iloc[:, ::-1]") if node.name == "expand.grid" else data


def _word(arguments: Arguments, name: str, default: str) -> str:
    """A new column's name, which the older verbs take without quotes."""
    node = arguments.take(name)
    if isinstance(node, Name) and arguments.call.name == "gather":
        return node.name
    value = (default,) if node is None else arguments.scope.value(node)
    if not isinstance(value, tuple) or len(value) != 1 or value == (".value",):
        raise cannot(node, "it translates for one name")
    return str(value[0])


def _longer(node: Call, scope: Scope) -> Data:
    is_gather = node.name == "gather"
    formals = "data key value ...x na.rm" if is_gather else "data cols ... names_to values_to"
    arguments = Arguments(node, f"{formals} names_prefix values_drop_na", scope)
    data = frame_of(arguments, "data")
    names = _word(arguments, "key", "key") if is_gather else _word(arguments, "names_to", "name")
    values = _word(arguments, "value" if is_gather else "values_to", "value")
    listed = [x for _, x in arguments.dots] or [call("everything")]
    chosen = call("c", *listed) if is_gather else arguments.require("cols")
    prefix = arguments.one("names_prefix", str)
    drops = arguments.one("values_drop_na", bool) or arguments.one("na.rm", bool)
    arguments.finish()
    scope.need(data, data.lost)
    long = data.verb("pivot_longer", str(selection_text(chosen, data, scope)), names, values)
    long = Data(long.start, long.steps, groups=data.groups, made=frozenset([names, values]))
    if prefix:
        bare = call("sub", literal((f"^{prefix}",)), literal(("",)), Name(names))
        long = frames.with_columns(long, [(names, bare)], scope)
    return frames.complete(long, [values], scope) if drops else long


def _wider(node: Call, scope: Scope) -> Data:
    is_spread = node.name == "spread"
    names_from, values_from, filler = ("key", "value", "fill") if is_spread else _WIDER
    first = "" if is_spread else "id_cols"
    arguments = Arguments(
        node, f"data {first} {names_from} {values_from} {filler} names_prefix", scope
    )
    data = frame_of(arguments, "data")
    names, values = (
        column_names([arguments.require(x)], data, scope) for x in (names_from, values_from)
    )
    if len(names) != 1:
        raise cannot(node, "it translates with one column of names")
    if (ids := arguments.take("id_cols")) is not None:
        data = selections.selected(data, [(None, ids), (None, literal(names + values))], scope)
    prefix, fill = arguments.one("names_prefix", str), (arguments.vector(filler) or (None,))[0]
    arguments.finish()
    scope.need(data, data.lost)
    wide = data.verb("pivot_wider", names[0], list(values), prefix=prefix, fill=fill)
    return Data(wide.start, wide.steps, groups=tuple(x for x in data.groups if x not in names))


_WIDER = ("names_from", "values_from", "values_fill")


def _aggregate(node: Call, scope: Scope) -> Data:
    """The formula's form, which first drops the rows with a missing value."""
    is_piped = (
        len(node.values) > 1 and is_operation(node.values[1], "~") and node.arguments[1][0] is None
    )
    arguments = Arguments(
        node, "data formula FUN ...x" if is_piped else "formula data FUN ...x", scope
    )
    if not is_piped and any(is_call(x, "list") for x in node.values[1:]):
        return _aggregate_by(Arguments(node, "x by FUN ...x", scope))
    formula = attempt(arguments.take("formula"), scope)
    if not is_operation(formula, "~", 2):
        raise NotFollowed("Cannot translate aggregate() without a formula.")
    left, right = formula.operands
    values = left.values if is_call(left, "cbind") else [left]
    keys = list(right.operands) if is_operation(right, "+") else [right]
    if not all(isinstance(x, Name) and x.name != "." for x in (*values, *keys)):
        raise cannot(formula, "aggregate() translates for plain columns only")
    data = frames.complete(
        frame_of(arguments, "data"), [member_name(x) for x in (*values, *keys)], scope
    )
    across = Call(
        Name("across"),
        ((None, call("c", *values)), (None, arguments.require("FUN")), *arguments.dots),
    )
    data = replace(data, groups=tuple(map(member_name, keys)))
    new = replace(summarised(data, across_columns(across, data, scope), scope), groups=())
    return frames.arranged(new, keys[::-1], scope) if keys[1:] else new


def _aggregate_by(arguments: Arguments) -> Data:
    """aggregate(d$y, list(g = d$g), f), whose columns are the groups and then x."""
    scope, given, by = arguments.scope, arguments.require("x"), arguments.require("by")
    if not is_call(by, "list"):
        raise cannot(by, "it translates as list(...)")
    keys = {key or f"Group.{k}": x for k, (key, x) in enumerate(by.arguments, 1) if x}
    value = scope.value(given)
    if not (isinstance(value, Computed) and value.kind == "vector"):
        raise cannot(arguments.call, "with by=list() it translates for one vector")
    data = scope.value(Call(Name("data.frame"), (*keys.items(), ("x", given))))
    data = replace(frames.complete(data, list(keys), scope), groups=tuple(keys))
    across = Call(
        Name("across"), ((None, literal(("x",))), (None, arguments.require("FUN")), *arguments.dots)
    )
    new = replace(summarised(data, across_columns(across, data, scope), scope), groups=())
    return frames.arranged(new, [Name(key) for key in reversed(keys)], scope)


HANDLERS: dict[str, Callable[[Call, Scope], Any]] = {
    **{f"{how}_join": _join for how in _JOINS},
    "merge": _merge,
    **dict.fromkeys(["crossing", "expand_grid", "expand.grid"], _combinations),
    "aggregate": _aggregate,
    **dict.fromkeys(["bind_rows", "rbind", "rbindlist", "list_rbind"], _bind_rows),
    **dict.fromkeys(["pivot_longer", "gather"], _longer),
    **dict.fromkeys(["pivot_wider", "spread"], _wider),
}
