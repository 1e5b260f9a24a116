"""Frames made of several: joined by keys, stacked, or side by side."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from panelform.compat.r.expressions.evaluation import read
from panelform.compat.r.verbs.frame_parts import EACH_ROW
from panelform.compat.r.verbs.joining import JOINS
from panelform.compat.translate.columns.quoting import Given, injected, unspliced
from panelform.compat.translate.core.arguments import Arguments
from panelform.compat.translate.core.code import Code, R, called, source
from panelform.compat.translate.core.nodes import call, literal, member_name, variables_in
from panelform.compat.translate.core.scope import Handler, Scope, attempt, constant
from panelform.compat.translate.core.values import (
    Computed,
    Data,
    Family,
    Gathered,
    Items,
    Named,
    cannot,
    is_call,
    is_operation,
    is_value,
    item_names,
)
from panelform.compat.translate.data import frames, selections
from panelform.compat.translate.data.chosen import beginning_with, family, listed
from panelform.compat.translate.data.frames import as_data, frame_of
from panelform.compat.translate.data.in_place import key_of
from panelform.compat.translate.data.indexes import as_plain
from panelform.compat.translate.data.verb_calls import (
    constants,
    held,
    stepped,
    verb,
    with_dot,
)
from panelform.compat.translate.flow.constants import elements
from panelform.compat.translate.flow.control import call_on
from panelform.rtext.tree import Call, Name, Node, Operation

Keys = dict[Any, Any] | Code | None  # from those of x to those of y, or the Python for them
_RBIND = ("rbind", "rbind.data.frame")
_REVERSED = {"<": ">", "<=": ">=", ">": "<", ">=": "<="}


def joined(
    x: Data, y: Data, keys: Keys, scope: Scope, function: str = "join", **options: Any
) -> Data:
    """A lost column stops the join only if it is a key."""
    if keys is None:
        x, y = _without_lost_keys(x, y, scope)
    elif isinstance(keys, Code) or any(isinstance(k, Code) for k in (*keys, *keys.values())):
        scope.need(x, x.lost)
        scope.need(y, y.lost)
    else:
        scope.need(x, keys)
        scope.need(y, keys.values())
    by = list(keys) if isinstance(keys, dict) and list(keys) == list(keys.values()) else keys
    how, others = options.pop("how"), {"by": by, **options}
    new = x.verb(function, y.code, how=how, **others)
    if how in ("semi", "anti"):
        return new
    first, second = options.get("suffix") or (".x", ".y")
    lost = {**_suffixed(x, first), **_suffixed(y, second)}
    is_in_order = x.is_in_order and y.is_in_order
    new = replace(new, lost=lost, first=None, made=frozenset(), is_in_order=is_in_order)
    return new if function == "merge" or not first else _with_groups_left(new, y, keys, scope)


def _with_groups_left(new: Data, y: Data, keys: Keys, scope: Scope) -> Data:
    """A group that is no key gains a suffix if y has such a column, and is then a group no more."""
    if keys is None or EACH_ROW in new.groups:
        return new
    others = [name for name in new.groups if isinstance(keys, Code) or name not in keys]
    if not others or (y.columns and {*others}.isdisjoint(y.columns)):
        return new
    new = held(new, scope)
    if scope.script.forks:  # the ways through a Python loop or `if` must agree on the groups
        message = source("The join renames a group's column: ungroup() before it")
        scope.script.write(f"assert set({source(others)}) <= set({new.code}), {message}")
        return new
    code = f"[name for name in {source(list(new.groups))} if name in {new.code}]"
    return selections.with_held_groups(new, code, scope)


def _without_lost_keys(x: Data, y: Data, scope: Scope) -> tuple[Data, Data]:
    """The keys are the shared columns. The Python checks that no lost column is among them."""
    if not (x.lost or y.lost):
        return x, y
    for own, other in ((x, y), (y, x)):
        scope.need(own, [*(other.columns or other.made), *other.lost])
        scope.need(own, [k for k in own.lost if isinstance(k, Family) and not other.columns])
    x, y = held(x, scope), held(y, scope)
    for own, other in ((x, y), (y, x)):
        for name in () if other.columns else own.lost:
            message = source(f"R joins by {name} too, which is not translated")
            scope.script.write(f"assert {source(str(name))} not in {other.code}, {message}")
    return x, y


def _suffixed(data: Data, suffix: str) -> dict[str, str]:
    """The lost columns under each name that a join may give them."""
    lost = {}
    for name, why in data.lost.items():
        if isinstance(name, Family):
            lost[family(name, partial(_covers, data, suffix))] = why
        else:
            lost |= {name + suffix * count: why for count in range(3)}
    return lost


def _covers(data: Data, suffix: str, name: str) -> bool:
    return bool(data.why_lost(name) or data.why_lost(name.removesuffix(suffix)))


def _keys(node: Node | None, scope: Scope) -> Keys:
    value = None if node is None else scope.value(node)
    if isinstance(value, Computed):
        return Code(value.code)
    if isinstance(value, Items) and value.names == ("x", "y"):
        return dict(zip(*value.values, strict=True))
    if value is not None and not isinstance(value, tuple):
        raise cannot(node, "these keys are not spelt out in the text")
    if value is None:
        return None
    return {left or right: right for left, right in zip(item_names(value), value, strict=True)}


def _join_by(node: Call, scope: Scope) -> tuple[Keys, list[str]]:
    """The keys and the inequalities."""
    keys, conditions = {}, []
    for item in (x for _, x in injected([(k, x) for k, x in node.arguments if x], scope)):
        if is_call(item, "between") and len(item.arguments) == 3:
            value, low, high = item.values
            tests: list[Node] = [Operation(">=", (value, low)), Operation("<=", (value, high))]
        else:
            tests = [item.values[0] if is_call(item, "closest") else item]
        for test in tests:
            operator, sides = "==", [test, test]
            if isinstance(test, Operation) and test.operator != "$":
                operator, sides = test.operator, list(test.operands)
            if is_operation(sides[0], "$") and str(sides[0].operands[0]) == "y":
                operator, sides = _REVERSED.get(operator, operator), sides[::-1]
            left, right = (x.operands[1] if is_operation(x, "$") else x for x in sides)
            if isinstance(left, Call) or isinstance(right, Call):
                raise cannot(item, "it takes plain columns")
            if operator == "==":
                keys[member_name(left)] = member_name(right)
            else:
                text = f"{Name(member_name(left))} {operator} {Name(member_name(right))}"
                conditions.append(f"closest({text})" if is_call(item, "closest") else text)
    return keys, conditions


def _join(node: Call, scope: Scope) -> Data:
    arguments = Arguments(node, "x y by copy suffix ... keep na_matches multiple", scope)
    x, y, given = frame_of(arguments, "x"), frame_of(arguments, "y"), arguments.take("by")
    keys, where = _join_by(given, scope) if is_call(given, "join_by") else (_keys(given, scope), [])
    for test in map(read, where):
        left, right = variables_in(test)
        scope.need(x, [left])
        scope.need(y, [right])
    how = node.name.removesuffix("_join")
    if how == "cross" or is_call(given, "character"):
        how, keys = "cross", {}
    multiple = arguments.choice("multiple", ("all", "first", "last", "any"))
    options: dict[str, Any] = {
        "suffix": arguments.texts("suffix") or None,
        "where": where or None,
        "multiple": {"all": None, "any": "first"}.get(multiple, multiple),
        "keep": arguments.one("keep", bool) or None,
        "match_missing": None if arguments.choice("na_matches", ("na", "never")) == "na" else False,
    }
    _ignore_the_rest(arguments, ("relationship", "unmatched", "copy"))
    return joined(
        x, y, keys if keys or where or how == "cross" else None, scope, how=how, **options
    )


def _ignore_the_rest(arguments: Arguments, harmless: tuple[str, ...]) -> None:
    for name in arguments.rest():
        if name not in harmless:
            arguments.scope.note(f"{arguments.call.name}() ignores {name}=, as in R.")


def _merge(node: Call, scope: Scope) -> Data:
    arguments = Arguments(node, "x y by by.x by.y all all.x all.y sort suffixes", scope)
    if (by := dict(node.arguments).get("by")) and constant(by, scope) in ((0,), ("row.names",)):
        name = literal(("Row.names",))
        arguments.give("by", name)
        for side in "xy":
            arguments.give(side, call("rownames_to_column", arguments.require(side), name))
    x, y = (as_plain(frame_of(arguments, side)) for side in "xy")
    is_product = dict(node.arguments).get("by") == Name("NULL")
    shared, every = arguments.value("by"), arguments.one("all", bool, False)
    left, right = (arguments.value(name) or shared for name in ("by.x", "by.y"))
    keys: Keys = {} if is_product else None
    if isinstance(left, Computed) and left == right:
        keys = Code(left.code)
    elif left or right:
        names = [_merged_by(data, side, node, scope) for data, side in ((x, left), (y, right))]
        keys = dict(zip(*names, strict=True))
    elif x.is_table and (key := key_of(x, scope)):
        keys = {name: name for name in [k for k in key if k in key_of(y, scope)] or key}
    kept = tuple(arguments.one(name, bool, every) for name in ("all.x", "all.y"))
    how = {(True, True): "full", (True, False): "left", (False, True): "right"}.get(kept, "inner")
    suffix, sorts = arguments.texts("suffixes") or None, arguments.one("sort", bool, True)
    if arguments.has("incomparables"):
        raise cannot(node, "it translates only without incomparables=")
    _ignore_the_rest(arguments, ("allow.cartesian", "no.dups"))
    if x.is_table:
        new = joined(x, y, keys, scope, how=how, suffix=suffix, sort=sorts)
        new = replace(new, is_in_order=new.is_in_order and sorts)
        if sorts and isinstance(keys, dict) and not scope.script.forks:  # the next merge() takes it
            settings = scope.script.settings
            settings["keys"] = settings.get("keys", {}) | {new.identity: (*keys,)}
    else:
        new = joined(
            x, y, keys, scope, "merge", how=how, suffix=suffix, sort=None if sorts else False
        )
    return replace(new, groups=(), index=None)


def _merged_by(data: Data, keys: Any, node: Call, scope: Scope) -> list[str]:
    if not isinstance(keys, tuple) or not keys or {0, "row.names"} & set(keys):
        raise cannot(node, "it translates with the keys of each side, by name or place")
    if not all(type(key) in (str, int) for key in keys):
        raise cannot(node, "a key is a name or a place")
    if not all(isinstance(key, str) for key in keys):
        selections.need_places(data, scope)
    return [k if isinstance(k, str) else Code(f"{data.code}.columns[{k - 1}]") for k in keys]


def _frames_in(given: Given, scope: Scope) -> list[tuple[Any, Data]]:
    """The frames among the arguments and in their lists, each with its name if it has one.

    A list that only the Python has stands as one frame, whose Python is `*items`.
    """
    parts: list[tuple[Any, Data]] = []
    for key, node in given:
        value = scope.value(unspliced(node))
        if isinstance(value, Gathered):
            like = value.item or Data(Code())
            items = as_data(scope.known(like), node, scope)
            parts.append((value, replace(items, start=Code(f"*{value.code}"), steps=())))
            continue
        if isinstance(value, Items | Named) and all(value.names or [0]) and is_value(value):
            cells = list(zip(value.names, elements(value), strict=True))
            value = call_on(Name("tibble"), cells, scope)
        is_list = isinstance(value, Items)
        for name, x in zip(value.names, value.values, strict=True) if is_list else [(key, value)]:
            parts += [] if x == () else [(name, as_plain(as_data(scope.known(x), node, scope)))]
    return parts


def _labels(names: Sequence[Any], are_numbered: bool) -> Any:
    """What the column of .id has for each frame; None for "1", "2" and so on."""
    lists = [x for x in names if isinstance(x, Gathered)]
    if lists and (len(names) > 1 or not lists[0].code.isidentifier()):
        raise cannot(".id=", "it translates for one list in a variable")
    if lists:
        numbers = f"range(1, len({lists[0].code}) + 1)" if are_numbered else "None"
        own = f"{lists[0].code}.names"
        return Code(f"{own} if any({own}) else {numbers}")
    return list(names) if all(names) else list(range(1, len(names) + 1)) if are_numbered else None


def _bind_rows(node: Call, scope: Scope) -> Data:
    formals = "...x .id idcol names_to fill use.names stringsAsFactors make.row.names deparse.level"
    arguments = Arguments(node, formals, scope)
    parts = _frames_in(arguments.dots, scope)
    if not parts:
        return Data(called(f"{R}.bind_rows"))
    names, tables = zip(*parts, strict=True)
    given = [arguments.vector(name) for name in (".id", "idcol", "names_to")]
    column = next((".id" if x == (True,) else x[0] for x in given if x and x[0]), None)
    fills = arguments.one("fill", bool)
    by_name = fills or arguments.one("use.names", bool, node.name != "rbindlist")
    for table in () if by_name else tables:
        selections.need_places(table, scope)
    # The rbind() of a grouped frame is dplyr's, and that of a data.table is data.table's.
    is_base = node.name in _RBIND and not (tables[0].groups or tables[0].is_table)
    code = called(
        f"{R}.bind_rows",
        *(table.code for table in tables),
        id=column,
        labels=column and _labels(names, node.name != "bind_rows"),
        keep_factors=node.name in (*_RBIND, "rbindlist") or None,
        by_place=not by_name or None,
        skip_empty=(is_base and not fills and column is None) or None,
    )
    return Data(
        code,
        lost={name: why for table in tables for name, why in table.lost.items()},
        groups=tables[0].groups,
        is_table=tables[0].is_table or node.name == "rbindlist",
        is_in_order=all(table.is_in_order for table in tables),
    )


def _bind_cols(node: Call, scope: Scope) -> Data:
    parts: list[Data] = []
    for key, given in Arguments(node, "...x .name_repair", scope).dots:
        if key is not None or is_value(attempt(given, scope)):
            given = Call(Name("tibble"), ((key or f"...{len(parts) + 1}", given),))
        parts += [table for _, table in _frames_in([(None, given)], scope)]
    if any(table.code.startswith("*") for table in parts):
        raise cannot(node, "its frames are not listed in the text")
    first, *others = parts
    context = {f"y{place}": table.code for place, table in enumerate(others, 1)}
    new = stepped(first, call("bind_cols", *map(Name, context)), scope, context)
    lost = {name: why for table in parts for name, why in table.lost.items()}
    lost |= {beginning_with(f"{name}..."): why for name, why in lost.items()}
    return replace(new, lost=lost, is_in_order=all(table.is_in_order for table in parts))


def _rows_changed(data: Data, arguments: Arguments) -> Data:
    """rows_update() and its kin, and the operations of sets."""
    scope, y, name = arguments.scope, frame_of(arguments, "y"), arguments.call.name
    for harmless in ("unmatched", "conflict", "copy"):
        arguments.take(harmless)
    options = constants(arguments, "by")
    keys = listed(options["by"]) if options else None
    for table in (data, y):
        scope.need(table, table.lost if keys is None else keys)
    if name.startswith("union"):
        new = data.verb("bind_rows", y.code)
        return new if name == "union_all" else frames.distinct(new, None, scope)
    new = stepped(data, call(name, Name("y"), **options), scope, {"y": y.code})
    return replace(new, lost={**data.lost, **y.lost})


_OF_TWO = verb("y by ... unmatched conflict copy", _rows_changed, "x")
SET_OPERATIONS = dict.fromkeys(["union", "intersect", "setdiff"], _OF_TWO)  # of vectors too
HANDLERS: dict[str, Handler] = {
    **{f"{how}_join": with_dot(_join) for how in JOINS},
    **dict.fromkeys(["merge", "merge.data.frame", "merge.data.table"], with_dot(_merge)),
    **dict.fromkeys(["bind_rows", *_RBIND, "rbindlist"], with_dot(_bind_rows)),
    **dict.fromkeys(["list_rbind", "rbind.fill", "smartbind"], _bind_rows),
    **dict.fromkeys(["bind_cols", "list_cbind"], with_dot(_bind_cols)),
    **{f"rows_{how}": _OF_TWO for how in ("update", "patch", "upsert", "insert", "delete")},
    "union_all": _OF_TWO,
}
