"""The syntax tree of an expression such as `log(lag(x, 2) + 1)`."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field

from panelform.rtext import Span as Span
from panelform.rtext.tree import Name as Name


@dataclass(frozen=True)
class Literal:
    value: float | str | bool
    span: Span = field(compare=False, repr=False)


@dataclass(frozen=True)
class Apply:
    """A function or an operator with its arguments."""

    function: str
    arguments: tuple[Node, ...]
    keywords: tuple[tuple[str, Node], ...]
    span: Span = field(compare=False, repr=False)

    @property
    def children(self) -> tuple[Node, ...]:
        return self.arguments + tuple(node for _, node in self.keywords)


Node = Name | Literal | Apply


def walk(node: Node) -> Iterator[Node]:
    yield node
    if isinstance(node, Apply):
        for child in node.children:
            yield from walk(child)


def names_in(node: Node) -> list[str]:
    return [part.name for part in walk(node) if isinstance(part, Name)]
