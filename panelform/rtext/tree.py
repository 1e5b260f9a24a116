"""The syntax tree of R text. `str` of a node is R text again."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

from panelform.rtext.tokens import Span, is_syntactic

NOWHERE = Span("", 0, 0)  # the place of a node that was not typed
CONTROL = ("if", "for", "while", "repeat")
_CLOSING = {"(": ")", "[": "]", "[[": "]]"}
_TIGHT = {"^", ":", "$", "@"}


@dataclass(frozen=True)
class Name:
    name: str
    span: Span = field(default=NOWHERE, compare=False, repr=False)

    def __str__(self) -> str:
        return self.name if is_syntactic(self.name) else f"`{self.name}`"


@dataclass(frozen=True)
class Literal:
    value: str | float
    text: str
    span: Span = field(default=NOWHERE, compare=False, repr=False)

    def __str__(self) -> str:
        return self.text


@dataclass(frozen=True)
class Operation:
    """An operator with its operands; a run such as a + b + c is one node.

    "(" and "{" group. "for" has the name, the values and the body, and "if" the test and branches.
    """

    operator: str
    operands: tuple[Node, ...]
    span: Span = field(default=NOWHERE, compare=False, repr=False)

    def __str__(self) -> str:
        operator = self.operator
        if operator in ("{", *CONTROL):
            return "{...}" if operator == "{" else f"{operator} (...) ..."
        texts = [str(operand) for operand in self.operands]
        if len(texts) == 1:
            return f"({texts[0]})" if operator == "(" else operator + texts[0]
        return (operator if operator in _TIGHT else f" {operator} ").join(texts)


@dataclass(frozen=True)
class Call:
    """f(a, b = 1), or x[a, b] when `bracket` is "[" or "[[". An argument left empty is None.

    A definition is a call of `function`, on each parameter with its default, and then the body.
    """

    function: Node
    arguments: tuple[tuple[str | None, Node | None], ...]
    bracket: str = "("
    span: Span = field(default=NOWHERE, compare=False, repr=False)

    @property
    def name(self) -> str:
        return str(self.function) if self.bracket == "(" else "["

    @property
    def values(self) -> list[Node]:
        return [value for _, value in self.arguments if value is not None]

    def __str__(self) -> str:
        texts = [f"{Name(key)}={x or ''}" if key else str(x or "") for key, x in self.arguments]
        if self.name == "function":
            return f"function({', '.join(text.rstrip('=') for text in texts[:-1])}) {texts[-1]}"
        return f"{self.function}{self.bracket}{', '.join(texts)}{_CLOSING[self.bracket]}"


Node = Name | Literal | Operation | Call


def children(node: Node) -> list[Node]:
    """What stands directly under a node, less the name of a function that it calls."""
    if isinstance(node, Call):
        is_named = node.bracket == "(" and isinstance(node.function, Name)
        return node.values if is_named else [node.function, *node.values]
    return list(node.operands) if isinstance(node, Operation) else []


def walk(node: Node | None) -> Iterator[Node]:
    waiting = [] if node is None else [node]
    while waiting:
        yield (current := waiting.pop())
        waiting += reversed(children(current))


def rewritten(node: Node, rule: Callable[[Node], Node]) -> Node:
    """`rule` applied to every operand and argument, from the leaves up."""
    if isinstance(node, Operation):
        node = replace(node, operands=tuple(rewritten(x, rule) for x in node.operands))
    elif isinstance(node, Call):
        arguments = tuple((key, x and rewritten(x, rule)) for key, x in node.arguments)
        picked = node.function if node.bracket == "(" else rewritten(node.function, rule)
        node = replace(node, function=picked, arguments=arguments)
    return rule(node)
