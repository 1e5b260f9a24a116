"""The j and by of data.table's d[i, j, by]: the groups, and what is picked or computed in them."""

from dataclasses import replace
from typing import Any

from panelform.compat.translate.core.nodes import bracketed, call, literal, variables_in
from panelform.compat.translate.core.scope import Scope, constant
from panelform.compat.translate.core.values import (
    Data,
    cannot,
    is_call,
    is_operation,
    unbracketed,
)
from panelform.compat.translate.data import dplyr, frames, selections
from panelform.compat.translate.data.row_conditions import is_condition
from panelform.compat.translate.data.shapes import name_of
from panelform.rtext.tree import Call, Literal, Name, Node, Operation, rewritten, walk

Columns = list[tuple[str | None, Any]]
LISTS = (".", "list")
SUBSET, TABLE, _ROW = Name(".SD"), Name(".table"), Name(".row")


def with_groups(data: Data, by: Node | None, scope: Scope) -> tuple[Data, list[str]]:
    """With its groups, and the names of those that had to be made."""
    by = by.values[0] if is_call(by, "eval") and by.values else unbracketed(by)
    if by is None:
        return data, []
    is_column = isinstance(by, Name) and (by.name in data.made or scope.find(by.name) is None)
    names = None if is_column or is_call(by, *LISTS) else constant(by, scope)
    if names is not None and all(isinstance(name, str) for name in names):
        return replace(data, groups=tuple(x.strip() for y in names for x in y.split(","))), []
    if is_operation(by, ":") and not any(is_call(x, "nrow") for x in walk(by)):
        raise cannot(f"by = {by}", "list these columns")
    given = [(key, x) for key, x in by.arguments if x] if is_call(by, *LISTS) else [(None, by)]
    keys = [(key or _group_name(x), x) for key, x in given]
    made = [(key, x) for key, x in keys if x != Name(key)]
    hidden = [key for key, x in made if key in variables_in(x)]
    if hidden:
        raise cannot(f"by = {by}", f"give this group another name than {hidden[0]}")
    data = frames.with_columns(data, made, scope) if made else data
    return replace(data, groups=tuple(key for key, _ in keys)), [key for key, _ in made]


def _group_name(node: Node) -> str:
    """A call's group is named after its function, and an operator's after its first variable."""
    if isinstance(node, Name | Call) and not is_call(node, "["):
        return node.name
    return next(iter(variables_in(node)), "by") if not is_operation(node, ":") else ":"


def as_selection(action: Node, is_quoted: bool, data: Data, scope: Scope) -> Node | None:
    """j where it picks columns, as a data.frame would spell it."""
    inner = (
        action.operands[0]
        if name_of(action) in ("-", "!") and is_operation(action, name_of(action), 1)
        else action
    )
    is_outside = any(isinstance(x, Name) and x.name.startswith("..") for x in walk(inner))
    plain = rewritten(
        inner, lambda x: Name(x.name.removeprefix("..")) if isinstance(x, Name) else x
    )
    is_range = is_operation(unbracketed(inner), ":")
    is_spelt = isinstance(inner, Literal) or is_call(inner, "c", "paste", "paste0")
    is_variable = isinstance(inner, Name) and inner.name not in data.made  # then it is no table
    is_constant = (is_spelt or is_variable) and constant(plain, scope) is not None
    if is_range and all(isinstance(x, Name) for x in unbracketed(inner).operands):
        plain = Operation(":", tuple(literal((x.name,)) for x in unbracketed(inner).operands))
    if not (is_quoted or is_outside or is_range or is_constant):
        return None
    is_test = inner is not action and is_condition(plain)
    return plain if inner is action else Operation("!" if is_test else "-", (bracketed(plain),))


def subset_columns(chosen: Node | None, data: Data, scope: Scope) -> Node:
    """.SDcols as one of dplyr's selections."""
    if chosen is None:
        return call("everything")
    if is_call(chosen, "patterns"):
        return call("matches", *chosen.values, **{"ignore.case": Name("FALSE")})
    if isinstance(chosen, Name) and chosen.name.startswith("is."):
        return call("where", chosen)
    if name_of(chosen) in ("-", "!") and is_operation(chosen, name_of(chosen), 1):
        return Operation("-", (subset_columns(chosen.operands[0], data, scope),))
    names = constant(chosen, scope)
    is_counted = type(names[0]) is int if names else any(is_call(x, "ncol") for x in walk(chosen))
    if is_counted and data.groups:  # across() would count without the groups
        scope.names[TABLE.name] = data
        return call("all_of", Call(call("names", TABLE), ((None, chosen),), "["))
    return (
        literal(names) if names else chosen if is_operation(chosen, ":") else call("all_of", chosen)
    )


def listed_columns(action: Node, chosen: Node | None, data: Data, scope: Scope) -> Columns | None:
    """The columns of a j that makes a list of them."""
    if is_call(action, "lapply") and action.values[:1] == [SUBSET]:
        selection = subset_columns(chosen, data, scope)
        function = [(None if key == "FUN" else key, x) for key, x in action.arguments[1:]]
        return dplyr.across_columns(
            Call(Name("across"), ((None, selection), *function)), data, scope
        )
    if is_call(action, "c") and any(is_call(x, "lapply", *LISTS) for x in action.values):
        columns: Columns = []
        for key, x in action.arguments:
            inner = listed_columns(x, chosen, data, scope) if x else []
            columns += [(key or _column_name(x, 1), x)] if x and inner is None else inner or []
        return columns
    if not is_call(action, *LISTS):
        return None
    given = enumerate(((key, x) for key, x in action.arguments if x), 1)
    return [
        (key or _column_name(x, k), with_subset(x, chosen, data, scope)) for k, (key, x) in given
    ]


def _column_name(node: Node, place: int) -> str:
    if not isinstance(node, Name):
        return f"V{place}"
    return node.name[1:] if node.name in (".N", ".I", ".GRP") else node.name


def with_subset(node: Node, chosen: Node | None, data: Data, scope: Scope) -> Node:
    """.SD in rowSums(.SD) and the like."""
    if any(is_call(x, "[") and SUBSET in (x.function, *x.values) for x in walk(node)):
        raise cannot(node, "this use of .SD is not followed")
    columns = call("across", subset_columns(chosen, data, scope)) if SUBSET in walk(node) else None
    return rewritten(node, lambda x: columns if columns and x == SUBSET else x)


def computed(data: Data, action: Node, chosen: Node | None, scope: Scope) -> Any:
    if (test := _rows_of_group(action)) is not None:
        places = constant(action.values[0], scope) if is_call(action, "[") else None
        if places and places != (1,):
            scope.note(f"In R alone, {action} adds rows of NA to a group that is too short.")
        return _group_rows(data, test, chosen, scope)
    columns = listed_columns(action, chosen, data, scope)
    if columns is None and not data.groups:
        scope.names[TABLE.name] = data
        return scope.value(call("with", TABLE, with_subset(action, chosen, data, scope)))
    columns = columns or [(_column_name(action, 1), with_subset(action, chosen, data, scope))]
    if not data.groups and all(isinstance(x, Name) and x.name[0] != "." for _, x in columns):
        pairs = [(None if x.name == key else key, x) for key, x in columns]
        return selections.selected(data, pairs, scope)
    columns, names = side_by_side(columns)
    new = dplyr.summarised(data, columns, scope, sort=False)
    return dplyr.rename(new, names, scope) if names else new


def side_by_side(columns: Columns) -> tuple[Columns, dict[str, str]]:
    """None sees another's new value, so one whose name is read later is made under another."""

    def read_after(place: int) -> set[str]:
        later = (x for _, x in columns[place + 1 :] if not callable(x))
        return {name for x in later for name in variables_in(x)}

    names = {
        f"new {key}": key for k, (key, _) in enumerate(columns) if key in read_after(k) and key
    }
    return [(f"new {key}" if f"new {key}" in names else key, x) for key, x in columns], names


def _rows_of_group(action: Node) -> Node | None:
    """The condition for the rows that .SD[1], head(.SD, 2) or `if (test) .SD` keeps."""
    place, count = call("row_number"), call("n")
    if action == SUBSET:
        return Name("TRUE")
    if is_operation(action, "if", 2) and action.operands[1] == SUBSET:
        return action.operands[0]
    if is_call(action, "head", "tail", "first", "last") and action.values[:1] == [SUBSET]:
        size = [*action.values[1:], literal((6 if action.name in ("head", "tail") else 1,))][0]
        if not isinstance(size, Literal):
            return None
        is_head = action.name in ("head", "first")
        return (
            Operation("<=", (place, size))
            if is_head
            else Operation("<", (Operation("-", (count, place)), size))
        )
    if not (is_call(action, "[") and action.function == SUBSET and len(action.values) == 1):
        return None
    rows = action.arguments[0][1]
    if rows is None or is_condition(rows):
        return rows
    if is_operation(rows, ":", 2) and rows.operands[0] == literal((1,)):
        return Operation("<=", (place, rows.operands[1]))
    is_one = (
        rows == Name(".N") or isinstance(rows, Literal) or is_call(rows, "which.max", "which.min")
    )
    return Operation("==", (place, rows)) if is_one else None


def _group_rows(data: Data, test: Node, chosen: Node | None, scope: Scope) -> Data:
    """The groups come first, each with its rows together, in the order in which they appear."""
    groups = data.groups
    kept = [(None, literal((name,))) for name in groups]
    kept.append((None, subset_columns(chosen, data, scope)))
    if groups:
        data = numbered(data).verb("mutate", f"{_ROW} = min({_ROW})", by=list(groups))
    data = data if test == Name("TRUE") else frames.filtered(data, [test], scope)
    if groups:
        data = data.verb("arrange", str(_ROW)).verb("select", f"-{_ROW}")
    return selections.selected(replace(data, groups=()), kept, scope)


def numbered(data: Data) -> Data:
    return data.verb("mutate", f"{_ROW} = row_number()")
