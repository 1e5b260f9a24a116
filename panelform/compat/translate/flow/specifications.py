"""Small frames of constants, such as a grid of specifications, whose cells the text decides."""

import re
from dataclasses import replace
from functools import partial
from itertools import islice, product
from typing import Any

from panelform.compat.translate.core.nodes import literal, member_name, variables_in
from panelform.compat.translate.core.scope import MAX_TURNS, Handler, Scope, constant
from panelform.compat.translate.core.states import tentatively
from panelform.compat.translate.core.values import (
    IS_LIST,
    Data,
    Gathered,
    Items,
    is_call,
    is_operation,
)
from panelform.compat.translate.flow import constants, lists
from panelform.rtext.tree import Call, Name, Node, Operation, children, rewritten, walk

_OPTIONS = ("stringsAsFactors", "KEEP.OUT.ATTRS")
TABLES = ("data.frame", "tibble", "data.table", "expand.grid", "expand_grid", "crossing")


def table(node: Call, usual: Handler, scope: Scope) -> Data | None:
    """A small frame of constants, or of lists of formulas and the like."""
    given = [(k or str(x), x) for k, x in node.arguments if x and k not in _OPTIONS]
    names = [x for _, part in given for x in variables_in(without_formulas(part))]
    if any(is_call(x, *TABLES) for _, part in given for x in walk(part)):
        return None
    if not given or any(
        x not in ("TRUE", "FALSE", "T", "F", "NA", "NULL")
        and not isinstance(scope.find(x), tuple | Items | Operation)
        for x in names
    ):
        return None
    columns = {key: tentatively(partial(scope.value, x), scope) for key, x in given}
    if len(columns) < len(given) or not all(k or isinstance(x, Name) for k, x in node.arguments):
        return None
    if not all(x and isinstance(x, tuple | Items) for x in columns.values()):
        return None
    listed = [key for key, x in columns.items() if isinstance(x, Items)]
    if listed and node.name not in ("tibble", "expand_grid"):
        return None
    places = _places(node.name, columns)
    if places is None or not all(Name(key).name == str(Name(key)) for key in columns):
        return None
    cells = {
        key: constants.with_names(constants.picked(x, places[key]), ())
        for key, x in columns.items()
    }
    if not listed:
        data = usual(node, scope)
        has_words = any(type(y) is str for x in cells.values() for y in x)
        if (
            has_words
            and node.name == "expand.grid"
            and "stringsAsFactors" not in dict(node.arguments)
        ):
            scope.note(
                "A cell of expand.grid() is its text here. In [[ and switch(), R takes its code."
            )
        return replace(data, cells=cells, columns=tuple(cells)) if isinstance(data, Data) else data
    n_rows = len(places[listed[0]])
    plain = [(key, literal((None,) * n_rows if key in listed else x)) for key, x in cells.items()]
    data = scope.value(Call(Name("tibble"), tuple(plain)))
    return replace(data, cells=cells, lost=dict.fromkeys(listed, IS_LIST))


def without_formulas(node: Node) -> Node:
    return rewritten(node, lambda x: literal((0,)) if is_operation(x, "~") else x)


def _places(function: str, columns: dict[str, Any]) -> dict[str, list[int]] | None:
    """For each column, which of its values stands in each row."""
    ranges = [list(range(len(constants.elements(x)))) for x in columns.values()]
    if function == "crossing":  # which sorts, and drops repeats
        if not all(map(_has_one_order, columns.values())):
            return None
        ranges = [[x.index(y) for y in sorted(set(x))] for x in columns.values()]
    n_rows = max(map(len, ranges))
    if function in TABLES[:3]:
        rows = (tuple(x[k % len(x)] for x in ranges) for k in range(n_rows))
    elif function == "expand.grid":  # whose first column varies fastest
        rows = (row[::-1] for row in product(*ranges[::-1]))
    else:
        rows = (row for row in product(*ranges))
    first = list(islice(rows, MAX_TURNS + 1))
    return (
        None
        if first[MAX_TURNS:]
        else dict(zip(columns, map(list, zip(*first, strict=True)), strict=True))
    )


def _has_one_order(values: tuple[Any, ...]) -> bool:
    """Whether all locales sort them alike: by code, or caseless with _ and . first or unseen."""
    if None in values or str not in map(type, values):
        return None not in values
    words = [word.lower() for word in sorted(set(values))]
    marks_first = [word.replace("_", " ") for word in words]
    unmarked = [re.sub("[_.]", "", word) for word in words]
    is_plain = all(re.fullmatch(r"[a-z0-9_.]+", word) for word in words)
    return is_plain and all(x == sorted(set(x)) for x in (marks_first, unmarked))


def on_constants(data: Data, node: Node, scope: Scope) -> tuple[Any, ...] | None:
    """An expression's value in each row, if it takes only columns of constants."""
    inner = Scope(scope.script, scope)
    inner.names = {key: x for key, x in data.cells.items() if isinstance(x, tuple)}
    is_static = all(
        x in inner.names or isinstance(scope.find(x), tuple) for x in variables_in(node)
    )
    has_count = any(isinstance(x, Call) and not x.arguments for x in walk(node))  # such as n()
    if (
        data.groups
        or not inner.names
        or not is_static
        or has_count
        or set(variables_in(node)) & (set(data.columns or data.made) - set(inner.names))
    ):
        return None
    value = tentatively(partial(inner.value, node), scope)
    n_rows = len(next(iter(inner.names.values())))
    is_whole = isinstance(value, tuple) and len(value) in (1, n_rows)
    return tuple(value) * (n_rows // len(value)) if is_whole else None


def filtered(data: Data, node: Call, usual: Handler, scope: Scope) -> Any:
    masks = [None if key else on_constants(data, x, scope) for key, x in node.arguments[1:] if x]
    if None in masks or any(isinstance(x, Gathered) for x in data.cells.values()):
        return None
    kept = [k for k, holds in enumerate(zip(*masks, strict=True)) if all(x is True for x in holds)]
    cells = {key: constants.picked(x, kept) for key, x in data.cells.items()}
    return replace(usual(node, scope), cells=cells, columns=data.columns) if kept else None


def counted(data: Data, node: Call, usual: Handler, scope: Scope) -> Any:
    return (n_rows,) if (n_rows := lists.n_rows(data)) else None


def part(data: Data, node: Call | Operation, scope: Scope) -> Any:
    """A row, a cell or a column of lists; None for any other subscript."""
    given = [x for _, x in node.arguments] if isinstance(node, Call) else []
    if not is_call(node, "[") or node.bracket == "[[" or len(given) != 2:
        is_member = isinstance(node, Operation) or (node.bracket == "[[" and len(given) == 1)
        key = children(node)[-1]
        names = (member_name(key),) if isinstance(node, Operation) else constant(key, scope)
        found = data.cells.get(names[0]) if is_member and names and len(names) == 1 else None
        return None if isinstance(found, tuple) and len(found) > 1 else found
    row, column = (constant(x, scope) or () for x in given)
    if len(row) != 1 or type(row[0]) is not int or not 0 < row[0] <= lists.n_rows(data):
        return None
    if given[1] is None:
        return lists.row_of(data, row[0])
    by_place = {(place,): name for place, name in enumerate(data.columns or (), 1)}
    found = (
        data.cells.get(str(by_place.get(tuple(column), column[0]))) if len(column) == 1 else None
    )
    return (found[row[0] - 1],) if isinstance(found, tuple) else None
