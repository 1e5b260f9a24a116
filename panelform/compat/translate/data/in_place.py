"""data.table's functions that change a frame in place, under every name that it has."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, cast

from panelform.compat.translate.core.arguments import Arguments
from panelform.compat.translate.core.code import source
from panelform.compat.translate.core.nodes import as_name, call, literal
from panelform.compat.translate.core.scope import Scope, constant
from panelform.compat.translate.core.values import (
    Computed,
    Data,
    Gathered,
    Items,
    Unknown,
    cannot,
    is_call,
    is_operation,
)
from panelform.compat.translate.data import dplyr, frames, renaming, selections, whole_frames
from panelform.rtext.tree import Call, Name, Node, Operation, children


def change_in_place(name: Node, new: Data, scope: Scope) -> Any:
    """A plain frame that shared its columns with the table may have changed in some of them."""
    if isinstance(name, Name) and scope.find(name.name) is None:
        scope.script.scopes[0].names[name.name] = new
    scopes = [*scope.script.scopes, *([] if scope in scope.script.scopes else [scope])]
    held = [(x, key, value) for x in scopes for key, value in x.names.items() if _holds(value, new)]
    _note_sharing(name, new, [value for _, _, value in held if isinstance(value, Data)], scope)
    for each, key, value in sorted(held, key=lambda found: isinstance(found[2], Items)):
        if isinstance(value, Items):
            items = (new if _holds(x, new) else x for x in value.values)
            is_flat = not any(isinstance(x, Items) for x in value.values)
            changed = replace(value, values=tuple(items), held="")
            fresh = scope.script.fresh(key)  # a loop may still be going through the old list
            unknown = Unknown(f"the change to {name} in place")
            each.names[key] = scope.settled(each.hold(fresh, changed)) if is_flat else unknown
        elif isinstance(value, Data) and (value.is_table or Name(key) == name):
            new = each.bind(key, new)
        else:
            each.names[key] = Unknown(f"the change to {name} in place", value)
    return new


def _note_sharing(name: Node, new: Data, olds: list[Data], scope: Scope) -> None:
    """What R may change along with the table, and the Python does not."""
    script = scope.script
    variables = {key: x for each in script.scopes for key, x in each.names.items()}
    tables = [key for key, x in variables.items() if isinstance(x, Data) and x.is_table]
    if script.blocked_by and tables and isinstance(new.identity, str) and not olds:
        scope.note(
            f"{name} is taken to be a table of its own. If it is another name for "
            f"{' or '.join(tables[:5])}, R changes that too."
        )
    for key, x in variables.items():
        column = x.column if isinstance(x, Computed) else ""
        sources = [f"{old.code}[{source(column)}]" for old in olds if column]
        is_shared = sources and script.holds.get(x.code) in sources
        if is_shared and re.search(rf"\b(order\(|{re.escape(column)}\b)", new.code):
            scope.note(
                f"In R, {key} changes with {name}${column} when the table is sorted or some of "
                "that column's rows are set, unless it is a copy(). Here it keeps its values."
            )


def _holds(value: Any, data: Data) -> bool:
    if isinstance(value, Gathered):
        return _holds(value.item, data)
    if isinstance(value, Items):
        return any(_holds(item, data) for item in value.values)
    return isinstance(value, Data) and value.identity == data.identity


def key_of(data: Data, scope: Scope) -> tuple[str, ...]:
    return scope.script.settings.get("keys", {}).get(data.identity, ())  # type: ignore[no-any-return]


def keyed(data: Data, key: Sequence[str], scope: Scope, identity: object = None) -> Data:
    new = ordered(data, [Name(name) for name in key], scope) if key else data
    new = replace(new, identity=identity or new.identity)
    scope.script.settings["keys"] = scope.script.settings.get("keys", {}) | {new.identity: (*key,)}
    return new


def ordered(data: Data, keys: Sequence[Node], scope: Scope, is_missing_last: bool = False) -> Data:
    """data.table sorts text by its code points, and by default puts what is missing first."""
    are_falling = [is_operation(x, "-", 1) or is_call(x, "desc") for x in keys]
    plain = [children(x)[0] if falls else x for x, falls in zip(keys, are_falling, strict=True)]

    def sorted_rows(frame: Name) -> Node:
        columns = (
            Operation("$", (frame, x)) if isinstance(x, Name) else call("with", frame, x)
            for x in plain
        )
        options = {
            "decreasing": literal(tuple(are_falling)) if any(are_falling) else None,
            "na.last": None if is_missing_last else Name("FALSE"),
            "method": literal(("radix",)),
        }
        return Call(frame, ((None, call("order", *columns, **options)), (None, None)), "[")

    return cast(Data, whole_frames.on_frame(data, sorted_rows, scope))


def _set_class(data: Data, arguments: Arguments) -> Data:
    data = replace(data, is_table=arguments.call.name == "setDT", groups=())
    key = arguments.texts("key")
    return keyed(data, key, arguments.scope, data.identity) if key else data


def _set_names(data: Data, arguments: Arguments) -> Data:
    scope, frame = arguments.scope, Name("table")
    old, new = arguments.take("old"), arguments.take("new")
    old, new = (old, new) if new else (None, old)
    arguments.take("skip_absent")
    olds, news = constant(old, scope) or (), constant(new, scope) or ()
    if olds and len(olds) == len(news) and all(isinstance(x, str) for x in (*olds, *news)):
        return dplyr.rename(data, dict(zip(olds, news, strict=True)), scope)
    inner, names = Scope(scope.script, scope), call("names", frame)
    inner.names[frame.name] = data
    if old is not None and not (olds and all(type(x) is int for x in olds)):
        old = None if is_call(old, "names", "colnames") else call("match", old, names)
    target = names if old is None else Call(names, ((None, old),), "[")
    if is_call(new, "function") or str(new) in ("tolower", "toupper", "make.names"):
        new = call("sapply", target, new) if isinstance(new, Call) else call(str(new), target)
    return renaming.with_names(data, frame, target, new or Name("NULL"), inner)


def _set_order(data: Data, arguments: Arguments) -> Data:
    scope, name = arguments.scope, arguments.call.name
    if name.endswith("v"):
        names, signs = arguments.texts("cols"), arguments.vector("order") or (1,)
        keys: list[Node] = [
            call("desc", Name(x)) if signs[k % len(signs)] < 0 else Name(x)
            for k, x in enumerate(names)
        ]
    else:
        keys = [as_name(x) for _, x in arguments.dots]
    if keys == [Name("NULL")]:
        return keyed(data, (), scope, data.identity)
    if not keys:
        raise cannot(arguments.call, "list its columns")
    if "key" in name:
        return keyed(data, [str(x).strip("`") for x in keys], scope, data.identity)
    new = ordered(data, keys, scope, arguments.one("na.last", bool, False))
    return keyed(new, (), scope, data.identity)


def _set_column_order(data: Data, arguments: Arguments) -> Data:
    first = arguments.require("neworder")
    return selections.selected(
        data, [(None, first), (None, call("everything"))], arguments.scope, False
    )


def _set(data: Data, arguments: Arguments) -> Any:
    """Its rows and values are read outside the frame."""
    rows, columns, value = arguments.take("i"), arguments.require("j"), arguments.take("value")
    inner, frame = Scope(arguments.scope.script, arguments.scope), Name("table")
    inner.names[frame.name] = replace(data, is_table=False)
    target = Call(frame, ((None, rows), (None, columns)), "[")
    return replace(
        inner.value(Operation("<-", (target, value or Name("NULL")))), is_table=data.is_table
    )


def _fill(data: Data, arguments: Arguments) -> Data:
    scope, way = arguments.scope, arguments.choice("type", ("const", "locf", "nocb"))
    filler, names = arguments.take("fill"), arguments.vector("cols")
    body = call("fill", Name(".x"), literal(("down" if way == "locf" else "up",)))
    body = call("coalesce", Name(".x"), filler or Name("NA")) if way == "const" else body
    across = call(
        "across", literal(names) if names else call("everything"), Operation("~", (body,))
    )
    return frames.with_columns(data, dplyr.across_columns(across, data, scope), scope)


_SETTERS: dict[str, tuple[str, Callable[[Data, Arguments], Data]]] = {
    **dict.fromkeys(["setDT", "setDF"], ("... key", _set_class)),
    "setnames": ("old new skip_absent", _set_names),
    **dict.fromkeys(["setorder", "setkey"], ("...x na.last", _set_order)),
    **dict.fromkeys(["setorderv", "setkeyv"], ("cols order na.last", _set_order)),
    "setcolorder": ("neworder", _set_column_order),
    "set": ("i j value", _set),
    "setnafill": ("type fill cols", _fill),
}
IN_PLACE: tuple[str, ...] = (*_SETTERS, "setattr")


def set_in_place(node: Call, scope: Scope) -> Any:
    if node.name not in _SETTERS:
        raise cannot(node, "it changes an attribute")
    formals, change = _SETTERS[node.name]
    arguments = Arguments(node, f"x {formals}", scope)
    frame = arguments.require("x")
    data = frames.as_data(scope.value(frame), frame, scope)
    new = replace(change(data, arguments), identity=data.identity)
    arguments.finish()
    if new.code != data.code:
        return change_in_place(frame, new, scope)
    if isinstance(frame, Name):
        home = next(
            (x for x in (scope, *scope.script.scopes[::-1]) if frame.name in x.names), scope
        )
        home.names[frame.name] = scope.settled(new)
    return new
