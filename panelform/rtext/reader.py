"""Tokens to a tree, by R's precedence. Scripts and formulas each add what only they have."""

from panelform.errors import FormulaError
from panelform.rtext.tokens import BRACKETS, Cursor, Span, Token
from panelform.rtext.tree import Call, Literal, Name, Node, Operation, children

# From the weakest to the tightest, as in R's ?Syntax. %% stands for every %op%.
_LEVELS = ["=", "<- <<- :=", "-> ->>", "~", "| ||", "& &&", "!", "== != < > <= >=", "+ -", "* /"]
_LEVELS += ["%% |>", ":", "sign", "^", "( [", "$ @", ":: :::"]
STRENGTH = {op: level for level, ops in enumerate(_LEVELS, start=1) for op in ops.split()}
_RIGHT_TO_LEFT = {"=", "<-", "<<-", "^"}
_RUNS = {"+", "-", "*", "|", "&"}  # a long sum is one node, not a deep tree

Arguments = tuple[tuple[str | None, Node | None], ...]


class Reader(Cursor):
    """Reads names, constants, operators and calls."""

    max_depth = 50
    prefixes: tuple[str, ...] = ("+", "-", "!")
    in_brackets = False

    def unexpected(self) -> FormulaError:
        """The error for the next token."""
        raise NotImplementedError

    def too_deep(self, span: Span) -> FormulaError:
        raise NotImplementedError

    def strength(self, token: Token) -> int:
        """How tightly an infix operator binds; 0 for any other token."""
        if token.kind != "symbol" or token.text == "!":
            return 0
        return STRENGTH.get("%%" if token.text[0] == "%" and token.text[1:] else token.text, 0)

    def expression(self, depth: int = 0, above: int = 0) -> Node:
        """Everything up to the next operator whose strength is not `above` this."""
        if depth > self.max_depth:
            raise self.too_deep(self.next.span)
        node = self.operand(depth)
        while (strength := self.strength(self.next)) > above:
            node = self.infix(node, strength, depth)
        return node

    def infix(self, left: Node, strength: int, depth: int) -> Node:
        operator = self.next.text
        if operator in BRACKETS:
            return Call(left, self.arguments(depth), operator, self.since(left.span))
        operands = [left]
        while len(operands) == 1 or (operator in _RUNS and self.next.text == operator):
            self.advance()
            operands.append(self.expression(depth + 1, strength - (operator in _RIGHT_TO_LEFT)))
        return Operation(operator, tuple(operands), self.since(left.span))

    def operand(self, depth: int) -> Node:
        token = self.next
        if token.kind in ("name", "backticked"):
            return Name(self.advance().text.strip("`"), token.span)
        if token.kind == "number":
            digits = self.advance().text.rstrip("L")
            return Literal(float(digits), digits, token.span)
        if token.kind == "string":
            return Literal(self.advance().text[1:-1], token.text, token.span)
        if token.text not in self.prefixes:
            raise self.unexpected()
        level = "sign" if self.advance().text in ("+", "-") else token.text
        operand = self.expression(depth + 1, STRENGTH[level])
        return Operation(token.text, (operand,), self.since(token.span))

    def arguments(self, depth: int) -> Arguments:
        """From an opening bracket through its closing one."""
        closing = BRACKETS[self.advance().text]
        outside, self.in_brackets = self.in_brackets, True
        found = [] if self.next.text == closing else [self.argument(depth + 1)]
        while self.next.text == ",":
            self.advance()
            found.append(self.argument(depth + 1))
        self.expect(closing)
        self.in_brackets = outside
        return tuple(found)

    def argument(self, depth: int) -> tuple[str | None, Node | None]:
        def value() -> Node | None:
            is_empty = self.next.text in (",", ")", "]")
            return None if is_empty else self.expression(depth, STRENGTH["="])

        first = value()
        if self.next.text != "=" or not isinstance(first, Name | Literal):
            return None, first
        self.advance()
        return (first.name if isinstance(first, Name) else str(first.value)), value()

    def expect(self, text: str) -> None:
        if self.next.text != text:
            raise self.unexpected()
        self.advance()

    def since(self, first: Span) -> Span:
        return first.through(self.tokens[self.at - 1].span)

    def shallow(self, node: Node) -> Node:
        """A chain such as a / b / c deepens the tree but not the reader, so it is checked last."""
        waiting, allowed = [(node, 0)], 10 * len(node.span.text) + 100  # pipes can copy subtrees
        while waiting:
            (parent, depth), allowed = waiting.pop(), allowed - 1
            if depth > self.max_depth or allowed < 0:
                raise self.too_deep(node.span)
            is_bracket = isinstance(parent, Operation) and parent.operator == "("
            waiting += [(child, depth + (not is_bracket)) for child in children(parent)]
        return node
