"""Which columns an R selection means: names, places, ranges, and dplyr's helpers."""

import re
from collections.abc import Callable, Sequence
from typing import Any

import pandas as pd

from panelform.compat.r.vectors import from_column, kind
from panelform.errors import DataError, FormulaError, did_you_mean
from panelform.rtext.tree import Call, Literal, Name, Node, Operation, walk

_BY_TEXT: dict[str, Callable[[str, str], Any]] = {
    "starts_with": lambda name, text: name.lower().startswith(text.lower()),
    "ends_with": lambda name, text: name.lower().endswith(text.lower()),
    "contains": lambda name, text: text.lower() in name.lower(),
    "matches": lambda name, text: re.search(text, name, re.IGNORECASE),
    "any_of": lambda name, text: name == text,
}
_KINDS = {"is.numeric": "number", "is.double": "number", "is.character": "text"}
_KINDS |= {"is.factor": "factor", "is.logical": "logical"}
HELPERS = (*_BY_TEXT, "c", "vars", "all_of", "everything", "last_col", "where", "either")


def is_selection(node: Node) -> bool:
    """Whether `selected` can read it."""
    return all(
        (x.name in HELPERS and all(key is None or x.name == "c" for key, _ in x.arguments))
        and (x.name != "where" or [str(v) in _KINDS for v in x.values] == [True])
        if isinstance(x, Call)
        else not isinstance(x, Operation) or x.operator in ("-", "!", ":", "(", "&", "|")
        for x in walk(node)
    )


def selected(data: pd.DataFrame, items: Sequence[tuple[str | None, Node | None]]) -> dict[str, str]:
    """From each chosen column, in order, to its new name. A first `-x` starts from all of them."""
    chosen: dict[str, str] = {}
    for place, (new, node) in enumerate(items):
        if isinstance(node, Operation) and node.operator == "-" and len(node.operands) == 1:
            chosen = chosen if place else {name: name for name in data.columns}
            gone = _columns(data, node.operands[0])
            chosen = {old: name for old, name in chosen.items() if old not in gone}
        elif node is not None:
            for old, name in _columns(data, node).items():
                chosen[old] = new or chosen.get(old, name)
    return chosen


def _columns(data: pd.DataFrame, node: Node) -> dict[str, str]:
    if isinstance(node, Call) and node.name in ("c", "vars", "all_of"):
        return selected(data, node.arguments)
    return {name: name for name in _names(data, node)}


def _names(data: pd.DataFrame, node: Node) -> list[str]:
    names = list(data.columns)
    if not is_selection(node):
        raise FormulaError(f"{node} is no selection of columns that is known here.")
    if isinstance(node, Name | Literal):
        wanted = node.name if isinstance(node, Name) else node.value
        if isinstance(wanted, float) and 1 <= wanted <= len(names):
            return [names[int(wanted) - 1]]
        if wanted not in names:
            raise DataError(f"The data has no column {node}.{did_you_mean(wanted, names)}")
        return [str(wanted)]
    if isinstance(node, Call):
        if node.name == "where":
            return [
                name
                for name in names
                if kind(from_column(data[name])) == _KINDS[str(node.values[0])]
            ]
        if node.name == "either":  # a column if there is one of that name, else a variable's value
            return _names(data, node.values[str(node.values[0]).strip("`") not in names])
        if node.name not in _BY_TEXT:
            return names[-1:] if node.name == "last_col" else names
        texts = [str(x.value) for x in walk(node) if isinstance(x, Literal)]
        return [name for text in texts for name in names if _BY_TEXT[node.name](name, text)]
    if node.operator == ":" and all(
        isinstance(x, Operation) and x.operator == "-" for x in node.operands
    ):
        ends = tuple(x.operands[0] for x in node.operands if isinstance(x, Operation))  # -1:-3
        return _names(data, Operation("!", (Operation(":", ends),)))
    first, *others = (list(selected(data, [(None, x)])) for x in node.operands)
    if node.operator == ":":
        start, end = names.index(first[0]), names.index(others[0][0])
        return names[start : end + 1] if start <= end else names[end : start + 1][::-1]
    if node.operator == "|":
        return [name for part in (first, *others) for name in part]
    if node.operator in ("!", "-") and not others:
        return [name for name in names if name not in first]
    return [name for name in first if all((name in x) == (node.operator == "&") for x in others)]
