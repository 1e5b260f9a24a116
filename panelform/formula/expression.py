"""Read the inside of a call, or a condition, with R's operators and precedence.

The tree has only names, literals and calls by name, so there is nothing to run but what the
evaluator's table offers: no attributes, subscripts or Python statements.
"""

from __future__ import annotations

import re

from panelform.formula.hints import IN_EXPRESSIONS
from panelform.formula.limits import MAX_DEPTH, MAX_LENGTH
from panelform.formula.nodes import Apply, Literal, Name, Node, Span
from panelform.formula.tokens import Cursor, Token

_PIECE = re.compile(
    r"""(?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?L?(?![\w.]))
      | (?P<name>[\w.]+)
      | (?P<backticked>`[^`]+`)
      | (?P<string>"[^"]*"|'[^']*')
      | (?P<symbol>%in%|%/%|%%|\*\*|//|::|&&|\|\||[=!<>]=|\S)""",
    re.VERBOSE,
)
_SPELLINGS = {"**": "^", "//": "%/%", "&&": "&", "||": "|", "%": "%%"}
_SPELLINGS |= {"and": "&", "or": "|", "not": "!", "in": "%in%"}
_COMPARISON = 4
_BINARY = {"|": 1, "&": 2, "+": 5, "-": 5, "*": 6, "/": 6, "%%": 7, "%/%": 7, "%in%": 7, ":": 8}
_BINARY |= {"^": 10} | dict.fromkeys(["==", "!=", "<", "<=", ">", ">="], _COMPARISON)
_AS_IN_PYTHON = {"%": 6, "//": 6, "in": _COMPARISON}  # these bind less tightly than R's %%, %in%
_PREFIX = {"!": 3, "-": 9, "+": 9}
_CONSTANTS = {"TRUE": True, "FALSE": False, "True": True, "False": False}
_NUMBERS = {"NA": float("nan"), "Inf": float("inf")}


def parse_expression(source: str, start: int = 0, end: int | None = None) -> Node:
    """The tree of `source[start:end]`; errors point into the whole of `source`."""
    end = len(source) if end is None else end
    if end - start > MAX_LENGTH:
        raise Span(source, start, end).error(f"The text has over {MAX_LENGTH:,} characters.")
    return _Reader(source, start, end).read()


def read_variable(token: Token) -> Node:
    """The tree of a formula's token: a column's name or a call."""
    span = token.span
    if token.kind != "call":
        return Name(token.text.strip("`"), span)
    braces = int(token.text[0] == "{")  # formulaic's {x + 1} is I(x + 1)
    node = parse_expression(span.source, span.start + braces, span.end - braces)
    return Apply("I", (node,), (), span) if braces else node


def too_deep(span: Span) -> Exception:
    return span.error(
        f"The formula is nested more than {MAX_DEPTH} levels deep. Compute this part as a column "
        "of the data."
    )


def _strength(operator: Token) -> int:
    return _AS_IN_PYTHON.get(operator.span.text) or _BINARY.get(operator.text, -1)


class _Reader(Cursor):
    def __init__(self, source: str, start: int, end: int) -> None:
        pieces = []
        for match in _PIECE.finditer(source, start, end):
            kind, text = str(match.lastgroup), match.group()
            if text in _SPELLINGS:
                kind, text = "symbol", _SPELLINGS[text]
            pieces.append(Token(kind, text, Span(source, *match.span())))
        super().__init__([*pieces, Token("end", "", Span(source, end, end))])

    def read(self) -> Node:
        node = self._expression(0, 0)
        if self.next.kind != "end":
            raise self._unexpected(self.next)
        return node

    def _expression(self, weakest: int, depth: int) -> Node:
        if depth > MAX_DEPTH:
            raise too_deep(self.next.span)
        first = self.next.span
        node = self._operand(depth)
        compared = False
        while (strength := _strength(self.next)) >= weakest:
            operator = self.next
            if compared and strength == _COMPARISON:
                raise operator.span.error("Comparisons do not chain; write (a < x) & (x < b).")
            compared = strength == _COMPARISON
            operands = [node]
            while self.next.text == operator.text:  # a long sum is one node, not a deep tree
                self.advance()
                operands.append(self._expression(strength + (operator.text != "^"), depth + 1))
                if operator.text not in ("+", "-", "*", "&", "|"):
                    break
            node = self._apply(operator.text, operands, [], first)
        return node

    def _operand(self, depth: int) -> Node:
        piece = self.next
        if piece.kind == "end":
            raise self._unexpected(piece)
        self.advance()
        if piece.kind == "number":
            return Literal(float(piece.text.rstrip("L")), piece.span)
        if piece.kind == "string":
            return Literal(piece.text[1:-1], piece.span)
        if piece.kind == "backticked":
            return Name(piece.text[1:-1], piece.span)
        if piece.kind == "name":
            if self.next.text == "(":
                self.advance()
                return self._apply(piece.text, *self._arguments(")", depth), piece.span)
            constant = (_CONSTANTS | _NUMBERS).get(piece.text)
            if constant is not None:
                return Literal(constant, piece.span)
            return Name(piece.text, piece.span)
        if piece.text in _PREFIX:
            operand = self._expression(_PREFIX[piece.text], depth + 1)
            return self._apply(piece.text, [operand], [], piece.span)
        if piece.text in ("(", "["):
            items, keywords = self._arguments(")" if piece.text == "(" else "]", depth)
            if piece.text == "(" and len(items) == 1 and not keywords:
                return items[0]
            return self._apply("c", items, keywords, piece.span)
        raise self._unexpected(piece)

    def _arguments(self, closing: str, depth: int) -> tuple[list[Node], list[tuple[str, Node]]]:
        arguments: list[Node] = []
        keywords: list[tuple[str, Node]] = []
        while self.next.text != closing:
            if self.next.kind == "name" and self.tokens[self.at + 1].text == "=":
                name = self.advance()
                self.advance()
                if name.text in dict(keywords):
                    raise name.span.error(f"The argument {name.text}= is given twice.")
                keywords.append((name.text, self._expression(0, depth + 1)))
            else:
                arguments.append(self._expression(0, depth + 1))
            if self.next.text == ",":
                self.advance()
            elif self.next.text != closing:
                raise self._unexpected(self.next)
        self.advance()
        return arguments, keywords

    def _apply(
        self, function: str, arguments: list[Node], keywords: list[tuple[str, Node]], first: Span
    ) -> Apply:
        span = first.through(self.tokens[self.at - 1].span)
        node = Apply(function, tuple(arguments), tuple(keywords), span)
        if node.depth > MAX_DEPTH:
            raise too_deep(span)
        return node

    def _unexpected(self, piece: Token) -> Exception:
        if piece.kind == "end":
            return piece.span.error("The expression ends too early.")
        hint = IN_EXPRESSIONS.get(piece.text, "")
        return piece.span.error(f"{piece.span.text!r} is not allowed here. {hint}".strip())
