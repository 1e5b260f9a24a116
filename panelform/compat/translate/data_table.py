"""data.table's brackets, and its functions that change a frame in place."""

from dataclasses import replace
from typing import Any

from panelform.compat.translate import dplyr, frames, selections
from panelform.compat.translate.arguments import Arguments
from panelform.compat.translate.dplyr import summarised
from panelform.compat.translate.nodes import call
from panelform.compat.translate.scope import Scope, constant
from panelform.compat.translate.selections import column_names
from panelform.compat.translate.values import (
    Data,
    NotFollowed,
    Unknown,
    cannot,
    is_call,
    is_operation,
)
from panelform.rtext.tree import Call, Name, Node, Operation, walk


def assigns_in_place(node: Any) -> bool:
    """Whether it is data.table's d[rows, name := value]."""
    is_bracket = isinstance(node, Call) and node.bracket == "["
    return is_bracket and any(
        is_operation(x, ":=") or is_call(x, "`:=`", "let") for x in node.values
    )


def table_brackets(data: Data, node: Call, scope: Scope) -> Data | None:
    """data.table's d[rows, name := value, by] and d[rows, .(name = value), by]."""
    if not (assigns_in_place(node) or any(is_call(x, ".", "list") for x in node.values)):
        return None
    arguments = Arguments(replace(node, function=Name("["), bracket="("), "i j by keyby", scope)
    rows, action = arguments.take("i"), arguments.require("j")
    by = arguments.take("by") or arguments.take("keyby")
    arguments.finish()
    keys = by.values if isinstance(by, Call) and by.name in (".", "list") else [by] if by else []
    groups = tuple(x.strip() for name in column_names(keys, data, scope) for x in name.split(","))
    data = replace(data, groups=groups, is_table=True)
    columns: list[tuple[str | None, Any]] = []
    if isinstance(action, Operation) and action.operator == ":=":
        target, value = action.operands
        names = (target.name,) if isinstance(target, Name) else constant(target, scope)
        if not names or (len(names) > 1 and value != Name("NULL")):
            raise cannot(action, "it translates for one column")
        columns = [(str(name), value) for name in names]
    elif isinstance(action, Call):
        columns = [(key or str(x), x) for key, x in action.arguments if x]
    if not assigns_in_place(node):
        data = (
            data
            if rows is None
            else replace(frames.filtered(replace(data, groups=()), [rows], scope), groups=groups)
        )
        if all(isinstance(x, Name) for _, x in columns) and not groups:
            return selections.selected(data, columns, scope)
        return replace(summarised(data, columns, scope), groups=())
    if rows is not None:
        if groups or any(
            isinstance(x, Call) and x.name not in _ROW_BY_ROW for _, v in columns for x in walk(v)
        ):
            raise cannot(node, "with rows picked, := translates only for values made row by row")
        columns = [(k, call("replace", Name(str(k)), rows, _where(x, rows))) for k, x in columns]
    return replace(frames.with_columns(data, columns, scope), groups=(), identity=data.identity)


_ROW_BY_ROW = ("log", "exp", "sqrt", "abs", "ifelse", "fifelse", "is.na", "as.numeric", "paste0")


def _where(value: Node, rows: Node) -> Node:
    has_column = any(isinstance(x, Name) and not x.name.startswith("NA") for x in walk(value))
    return Call(Operation("(", (value,)), ((None, rows),), "[") if has_column else value


IN_PLACE: tuple[str, ...] = (
    "setDT",
    "setDF",
    "setnames",
    "setorder",
    "setkey",
    "setorderv",
    "setkeyv",
    "set",
)
IN_PLACE += ("setcolorder", "setattr", "setnafill")


def change_in_place(name: Node, new: Data, scope: Scope) -> Any:
    """data.table changes the frame under every name that it has."""
    if not isinstance(name, Name):
        return new
    for each in scope.script.scopes:
        for other, value in each.names.items():
            if (
                isinstance(value, Data)
                and value.identity == new.identity
                and (each, other) != (scope, name.name)
            ):
                each.names[other] = Unknown(f"the change to {name.name} in place", value)
    return scope.bind(name.name, new)


def set_in_place(node: Call, scope: Scope) -> Any:
    """setDT(), setnames(), setorder() and setkey()."""
    arguments = Arguments(node, "x old new" if node.name == "setnames" else "x ...x", scope)
    frame = arguments.require("x")
    data = new = frames.as_data(scope.value(frame), frame, scope)
    if node.name == "setnames":
        olds, news = arguments.texts("old"), arguments.texts("new")
        if len(olds) != len(news) or any(old.isdecimal() for old in olds):
            raise cannot(node, "it translates with the old names and the new ones")
        new = dplyr.rename(data, dict(zip(olds, news, strict=True)), scope)
    elif node.name in ("setorder", "setkey"):
        keys = [
            call("desc", x.operands[0]) if is_operation(x, "-", 1) else x for _, x in arguments.dots
        ]
        new = frames.arranged(data, keys, scope)
    elif node.name not in ("setDT", "setDF") or arguments.dots:
        raise NotFollowed(f"Cannot translate {node.name}().")
    new = replace(new, is_table=node.name != "setDF", identity=data.identity)
    if new.code == data.code and isinstance(frame, Name):
        scope.names[frame.name] = scope.settled(new)
        return new
    return change_in_place(frame, new, scope)
