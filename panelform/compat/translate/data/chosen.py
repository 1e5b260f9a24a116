"""What the text of a selection tells of the columns that it chooses."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from panelform.compat.r.expressions import selection
from panelform.compat.translate.core.code import Code
from panelform.compat.translate.core.nodes import call, member_name
from panelform.compat.translate.core.scope import Scope
from panelform.compat.translate.core.values import (
    Data,
    Family,
    is_call,
    is_operation,
)
from panelform.rtext.tree import Call, Literal, Name, Node, Operation, walk

EVERYTHING = call("everything")


@dataclass(frozen=True)
class Held(Name):
    """The name in `.env$name`, with the Python that the context gives it."""

    code: str = ""


class HeldName(str):
    """`.env$name` as the name of a new column, with the selection that stands for it."""

    node: Node


def held_name(code: str, scope: Scope) -> HeldName:
    node = from_python(code, scope)
    name = HeldName(str(node))
    name.node = node
    return name


def from_python(code: str, scope: Scope) -> Node:
    name = code if code.isidentifier() else scope.script.fresh("columns")
    return Operation("$", (Name(".env"), Held(str(name), code=code)))


def context_of(*nodes: Node | None) -> dict[str, Code]:
    """The values that the Python must hand to these selections."""
    calls = (x for node in nodes for x in walk(node) if isinstance(x, Call))
    keys = (key.node for x in calls for key, _ in x.arguments if isinstance(key, HeldName))
    parts = (x for node in (*nodes, *keys) for x in walk(node))
    return {x.name: Code(x.code) for x in parts if isinstance(x, Held)}


def chooses(node: Node, name: str) -> bool | None:
    """Whether a selection takes this column; None if only the data can tell."""
    if isinstance(node, Name | Literal):
        return None if isinstance(getattr(node, "value", ""), float) else member_name(node) == name
    if is_call(node, "c", "vars", "all_of", "any_of", "which"):
        found: bool | None = bool(node.values) and selection.removed_by(node.values[0]) is not None
        for item in node.values:
            if (removed := selection.removed_by(item)) is not None:
                found = _all([found, _negated(chooses(removed, name))])
            else:
                found = _any([found, chooses(item, name)])
        return found
    if is_call(node, "either"):
        either = {chooses(part, name) for part in node.values}
        return True if node.values[0] == Name(name) else False if either == {False} else None
    if is_call(node, *selection.BY_TEXT) and len(node.values) == 1 and not context_of(node):
        parts = (str(x.value) for x in walk(node) if isinstance(x, Literal))
        return any(selection.has_text(node.name, name, part) for part in parts)
    if isinstance(node, Call) or node.operator == "$":
        return True if node == EVERYTHING else None
    answers = [chooses(part, name) for part in node.operands]
    if node.operator == ":":
        return None
    if node.operator in ("-", "!"):
        return _negated(answers[0])
    return _any(answers) if node.operator == "|" else _all(answers)


def _negated(answer: bool | None) -> bool | None:
    return None if answer is None else not answer


def _any(answers: Sequence[bool | None]) -> bool | None:
    return True if True in answers else None if None in answers else False


def _all(answers: Sequence[bool | None]) -> bool | None:
    return _negated(_any([_negated(answer) for answer in answers]))


def listed(*nodes: Node) -> tuple[str, ...] | None:
    """The columns, if a selection names each."""
    parts = [x for node in nodes for x in walk(node) if not is_call(x, "c", "all_of")]
    parts = [x for x in parts if not is_operation(x, "(")]
    names: list[Any] = [x.name if isinstance(x, Name) else getattr(x, "value", 0) for x in parts]
    return tuple(dict.fromkeys(names)) if all(isinstance(name, str) for name in names) else None


def lost_among(node: Node, data: Data) -> dict[str, str]:
    """The lost columns that a selection may choose, and why each is lost."""
    if (names := listed(node)) is not None:
        return {name: data.why_lost(name) for name in names if data.why_lost(name)}
    return {
        name: why
        for name, why in data.lost.items()
        if isinstance(name, Family) or chooses(node, name) is not False
    }


def depends_on_lost(node: Node, data: Data) -> bool:
    """Whether where() tests a lost column, and so may choose other columns than in R."""
    return any(is_call(x, "where") for x in walk(node)) and bool(lost_among(node, data))


def lost_outside(node: Node, data: Data) -> dict[str, str]:
    """The lost columns that a selection may leave."""
    return {k: why for k, why in data.lost.items() if isinstance(k, Family) or not chooses(node, k)}


def family(text: str, covers: Callable[[str], bool] = lambda name: True) -> str:
    found = Family(f"the columns of {text}")
    found.covers = covers
    return found


def beginning_with(start: str) -> str:
    """The lost columns that a step names after a lost one, which may itself be a Family."""
    is_open = isinstance(start, Family | HeldName)
    return family(start, lambda name: is_open or name.startswith(start))
