"""The arguments of mutate() and summarise(), as the columns that they make."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

import pandas as pd

from panelform.compat.r.expressions.evaluation import Evaluator, read
from panelform.compat.r.expressions.grouped import Grouped, Nested
from panelform.compat.r.expressions.selection import new_name, vector
from panelform.compat.r.expressions.vectors import as_factor, as_text, as_tuple, taken, to_column
from panelform.compat.r.expressions.windows import Groups
from panelform.compat.r.verbs.frame_parts import new_names
from panelform.errors import DataError, FormulaError
from panelform.rtext.tree import Call, Literal, Name, Node, Operation, rewritten

_HELD = Name(" new column")
_FIELD = re.compile(r"\{([^{}]+)\}")


def named(node: Node) -> tuple[str | None, Node]:
    if isinstance(node, Operation) and node.operator == "=" and isinstance(node.operands[0], Name):
        return node.operands[0].name, node.operands[1]
    return None, node


def assignments(
    evaluator: Evaluator, texts: Sequence[str], by: Sequence[str]
) -> Iterator[dict[str, Node]]:
    """The columns of each argument, none of which sees another of the same across()."""
    for name, node in (named(read(text)) for text in texts):
        if name is not None:
            yield {new_name(name, evaluator.context): node}
        elif isinstance(node, Call) and node.name == "across" and len(node.values) in (2, 3):
            yield _across(evaluator, by, *node.values)
        elif isinstance(node, Call) and node.name == "across_at" and len(node.values) == 2:
            yield from ({name: x} for name, x in _across_at(evaluator, by, *node.values).items())
        elif isinstance(node, Call) and node.name == "dummy_cols" and len(node.values) == 1:
            column = str(node.values[0]).strip("`")
            levels = as_text(as_factor(vector(evaluator.data, column)).cat.categories.to_series())
            tests = {x: Operation("==", (Name(column), Literal(x, repr(x)))) for x in levels}
            yield {f"{column}_{x}": Call(Name("as.integer"), ((None, tests[x]),)) for x in tests}
        else:
            raise FormulaError(f'A new column is given as "name = expression"; received {node}.')


def glued(form: str, fields: dict[str, str]) -> str:
    """A name such as "{.col}_{.fn}" or "{toupper(.col)}", filled in."""

    def field(found: re.Match[str]) -> str:
        return fields[found[1]] if found[1] in fields else _text(read(found[1]), fields)

    return _FIELD.sub(field, form)


def _text(node: Node, fields: dict[str, str]) -> str:
    row = pd.DataFrame(fields, index=[0], dtype=object)
    (found,) = as_tuple(as_text(Evaluator(row, Groups.of([], 1), None).column(node)))
    if found is None:
        raise DataError(f"{node} gives no name for a column.")
    return found


def _chosen(evaluator: Evaluator, by: Sequence[str], selection: Node) -> dict[str, str]:
    """Never the groups, which have no place either, unless it is in vars() or names one."""
    is_whole = isinstance(selection, Call) and selection.name == "vars"
    hidden = [] if is_whole else [name for name in by if name in evaluator.data.columns]
    try:
        columns = new_names(evaluator.data.drop(columns=hidden), selection, evaluator.context)
    except DataError:
        columns = new_names(evaluator.data, selection, evaluator.context)
    return {column: name for column, name in columns.items() if column not in by}


def _across(
    evaluator: Evaluator, by: Sequence[str], selection: Node, body: Node, form: Node | None = None
) -> dict[str, Node]:
    """across(columns, expression in .x, names), or with list(name = expression, ...)."""
    is_list = isinstance(body, Call) and body.name == "list"
    bodies = body.arguments if isinstance(body, Call) and is_list else ((None, body),)
    pattern = str(form.value) if isinstance(form, Literal) else "{.col}"
    columns = _chosen(evaluator, by, selection)
    return {
        glued(pattern, {".col": name, ".fn": key or str(place)}): for_column(part, column)
        for column, name in columns.items()
        for place, (key, part) in enumerate(bodies, 1)
        if part is not None
    }


def _across_at(
    evaluator: Evaluator, by: Sequence[str], selection: Node, bodies: Node
) -> dict[str, Node]:
    """As mutate_at(). Named functions come one after another, and name a lone column's results."""
    columns = _chosen(evaluator, by, selection)
    if not (isinstance(bodies, Call) and bodies.name == "list"):
        return {name: for_column(bodies, column) for column, name in columns.items()}
    return {
        f"{name}_{key}" if len(columns) > 1 or name != column else key: for_column(body, column)
        for key, body in bodies.arguments
        for column, name in columns.items()
        if key and body
    }


def for_column(body: Node, column: str) -> Node:
    """With the column for .x, and its name for cur_column()."""

    def filled(node: Node) -> Node:
        if isinstance(node, Call) and node.name == "cur_column":
            return Literal(column, repr(column))
        return Name(column) if node == Name(".x") else node

    return rewritten(body, filled)


def in_each_row(evaluator: Evaluator, node: Node) -> pd.Series:
    """A new column. An R list gives a column of Python lists."""
    lists = _held(evaluator, node)
    try:
        values = evaluator.column(_HELD)
    except DataError as error:
        raise DataError(str(error).replace(str(_HELD), str(node))) from None
    return to_column(values) if lists is None else taken(lists, values.to_numpy(int))


def in_each_group(evaluator: Evaluator, node: Node) -> Grouped:
    """A summary, which may have several values in a group."""
    lists = _held(evaluator, node)
    values, sizes = evaluator.ragged(_HELD)
    return Grouped(values if lists is None else taken(lists, values.to_numpy(int)), sizes)


def _held(evaluator: Evaluator, node: Node) -> pd.Series | None:
    """Keep a value under the name _HELD. Of a list keep the items' numbers, and give the items."""
    value: Any = evaluator.value(node)
    if not isinstance(value, Nested) or value.is_matrix or (value.items.sizes == 1).all():
        evaluator.summaries[_HELD.name] = value
        return None
    evaluator.summaries[_HELD.name] = value.rows
    return pd.Series(value.as_lists(), dtype=object)
