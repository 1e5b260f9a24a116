"""R text to a tree, and back. Nothing here runs any of it."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass

from panelform.errors import FormulaError, point_at

MAX_LENGTH = 100_000
MAX_DEPTH = 60

_TOKEN = re.compile(
    r"""(?P<space>[^\S\n]+|\#.*)
      | (?P<newline>\n)
      | (?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?L?)
      | (?P<name>(?:[^\W\d]|\.)[\w.]*|`[^`\n]+`)
      | (?P<string>"(?:[^"\\]|\\[\s\S])*"|'(?:[^'\\]|\\[\s\S])*')
      | (?P<symbol><<-|<-|->|:::?|:=|[<>=!]=|&&|\|\||\|>|\*\*|%[^%\n]*%
                   | [-+*/^~|&!<>=:$@,;(){}\[\]\\])
    """,
    re.VERBOSE,
)
_LEVELS = ["=", "<- <<- :=", "->", "~", "| ||", "& &&", "!", "== != < > <= >=", "+ -", "* /"]
_LEVELS += ["%% |>", ":", "sign", "^", "( [", "$ @", ":: :::"]
_STRENGTH = {op: level for level, ops in enumerate(_LEVELS, start=1) for op in ops.split()}
_RIGHT_TO_LEFT = {"=", "<-", "<<-", "^"}
_CLOSING = {"(": ")", "[": "]"}
_TIGHT = {"^", ":", "$", "@"}


@dataclass(frozen=True)
class Name:
    name: str

    def __str__(self) -> str:
        plain = re.fullmatch(r"(?:[^\W\d]|\.)[\w.]*", self.name)
        return self.name if plain else f"`{self.name}`"


@dataclass(frozen=True)
class Literal:
    value: str | float
    text: str

    def __str__(self) -> str:
        return self.text


@dataclass(frozen=True)
class Operation:
    """An operator with one operand or more; a run such as a + b + c is one node. "(" groups."""

    operator: str
    operands: tuple[Node, ...]

    def __str__(self) -> str:
        operator, texts = self.operator, [str(operand) for operand in self.operands]
        if operator in ("(", "{"):
            return f"({texts[0]})" if operator == "(" else "{...}"
        if len(texts) == 1:
            return operator + texts[0]
        return (operator if operator in _TIGHT else f" {operator} ").join(texts)


@dataclass(frozen=True)
class Call:
    """f(a, b = 1), or x[a, b] when `bracket` is "[". An argument left empty is None."""

    function: Node
    arguments: tuple[tuple[str | None, Node | None], ...]
    bracket: str = "("
    parameter: Name | None = None  # the first, where this is a function's definition

    @property
    def name(self) -> str:
        return str(self.function) if self.bracket == "(" else "["

    def __str__(self) -> str:
        texts = (f"{key}={x or ''}" if key else str(x or "") for key, x in self.arguments)
        return f"{self.function}{self.bracket}{', '.join(texts)}{_CLOSING[self.bracket]}"


Node = Name | Literal | Operation | Call


@dataclass(frozen=True)
class _Token:
    kind: str
    text: str
    start: int


def walk(node: Node | None) -> Iterator[Node]:
    """The node and all under it, less the names of the functions called."""
    if node is not None:
        yield node
    if isinstance(node, Operation):
        for operand in node.operands:
            yield from walk(operand)
    elif isinstance(node, Call):
        yield from walk(node.function if node.bracket == "[" else None)
        for _, argument in node.arguments:
            yield from walk(argument)


def parse(text: str) -> list[Node]:
    """The statements of a script."""
    if len(text) > MAX_LENGTH:
        raise FormulaError(f"The R text has {len(text):,} characters; the limit is {MAX_LENGTH:,}.")
    if re.match(r"\s*>", text):  # copied from the console, with its prompts and perhaps its output
        text = "\n".join(re.findall(r"(?m)^[ \t]*[>+](.*)$", text))
    text = text.translate(str.maketrans("\u201c\u201d\u2018\u2019", "\"\"''"))
    statements = _Parser(text).statements("", 0)
    level: list[Node] = statements
    for _ in range(MAX_DEPTH + 1):  # a chain such as a / b / c deepens the tree but not the parser
        level = [child for node in level for child in _children(node)]
    if level:
        raise FormulaError(f"The R text nests more than {MAX_DEPTH} deep.")
    return statements


def _children(node: Node) -> list[Node]:
    if isinstance(node, Call):
        return [node.function, *(value for _, value in node.arguments if value is not None)]
    return list(node.operands) if isinstance(node, Operation) else []


class _Parser:
    def __init__(self, text: str) -> None:
        self._text = text
        self._tokens = list(self._split())
        self._at = 0
        self._in_brackets = False  # where a line break ends nothing

    def _split(self) -> Iterator[_Token]:
        at = 0
        while at < len(self._text):
            match = _TOKEN.match(self._text, at)
            if match is None:
                is_quote = self._text[at] in "\"'`"
                problem = "This quote is never closed." if is_quote else "This is not R."
                raise point_at(self._text, at, at + 1, problem)
            if match.lastgroup != "space":
                yield _Token(match.lastgroup or "", "^" if match[0] == "**" else match[0], at)
            at = match.end()
        yield _Token("end", "", at)

    def statements(self, closing: str, depth: int) -> list[Node]:
        outside, self._in_brackets = self._in_brackets, False
        found = []
        while self._peek().text != closing:
            if self._peek().text in ("\n", ";"):
                self._take()
                continue
            found.append(self._expression(0, depth))
            if self._peek().text not in ("\n", ";", closing):
                raise self._unexpected()
        self._in_brackets = outside
        return found

    def _expression(self, weakest: int, depth: int) -> Node:
        node = self._operand(depth)
        while self._peek().kind == "symbol":
            operator = self._peek().text
            strength = _STRENGTH.get("%%" if operator[0] == "%" else operator, 0)
            if strength <= weakest or operator == "!":
                break
            self._take()
            if operator in _CLOSING:
                node = Call(node, self._arguments(operator, depth), operator)
                continue
            right = self._expression(strength - (operator in _RIGHT_TO_LEFT), depth + 1)
            if operator in ("::", ":::"):
                is_other = node == Name("dplyr") and right in (Name("lag"), Name("lead"))
                node = Name(f"dplyr.{right}") if is_other else right  # those ignore the panel
            elif operator in ("|>", "%>%") and isinstance(right, Call):
                node = _piped(node, right)
            elif _is_run(node, operator) and isinstance(node, Operation):
                node = Operation(operator, (*node.operands, right))
            else:
                node = Operation(operator, (node, right))
        return node

    def _operand(self, depth: int) -> Node:
        token = self._peek(past_lines=True)
        if depth > MAX_DEPTH:
            raise self._unexpected(f"The R text nests more than {MAX_DEPTH} deep here.")
        if token.text in ("if", "for", "while", "function", "\\"):
            return self._control(depth)
        if token.kind not in ("name", "number", "string") and token.text not in list("({+-!~"):
            raise self._unexpected()
        self._take()
        if token.kind == "name":
            return Name(token.text.strip("`"))
        if token.kind == "number":
            return Literal(float(token.text.rstrip("L")), token.text.rstrip("L"))
        if token.kind == "string":
            return Literal(re.sub(r"\\(.)", r"\1", token.text[1:-1]), token.text)
        if token.text == "{":
            block = self.statements("}", depth + 1)
            self._take()
            return Operation("{", tuple(block))
        if token.text == "(":
            outside, self._in_brackets = self._in_brackets, True
            inner = self._expression(0, depth + 1)
            self._expect(")")
            self._in_brackets = outside
            return Operation("(", (inner,))
        strength = _STRENGTH["sign" if token.text in "+-" else token.text]
        return Operation(token.text, (self._expression(strength, depth + 1),))

    def _control(self, depth: int) -> Node:
        """A loop, a condition or a function, as a call of its keyword on its bodies."""
        keyword = self._take().text
        self._expect("(")
        parameter = Name(self._peek().text) if keyword in ("function", "\\") else None
        unclosed = 1
        while unclosed:
            if self._peek().kind == "end":
                raise self._unexpected()
            unclosed += {"(": 1, ")": -1}.get(self._take().text, 0)
        bodies = [self._expression(0, depth + 1)]
        after = self._at
        if keyword == "if" and self._peek(past_lines=True).text == "else":
            self._take()
            bodies.append(self._expression(0, depth + 1))
        else:
            self._at = after
        return Call(Name(keyword), ((None, Operation("{", tuple(bodies))),), parameter=parameter)

    def _arguments(self, bracket: str, depth: int) -> tuple[tuple[str | None, Node | None], ...]:
        outside, self._in_brackets = self._in_brackets, True
        closing = _CLOSING[bracket]
        found: list[tuple[str | None, Node | None]] = []
        if bracket == self._peek().text == "[" and depth <= MAX_DEPTH:  # x[["a"]] counts as x["a"]
            self._take()
            found = list(self._arguments("[", depth + 1))
        while self._peek().text != closing or (found and self._tokens[self._at - 1].text == ","):
            value = None
            if self._peek().text not in (",", closing):
                value = self._expression(_STRENGTH["="], depth + 1)
            key = None
            if self._peek().text == "=" and isinstance(value, Name | Literal):
                self._take()
                key = value.name if isinstance(value, Name) else str(value.value)
                value = self._expression(_STRENGTH["="], depth + 1)
            found.append((key, value))
            if self._peek().text != ",":
                break
            self._take()
        self._expect(closing)
        self._in_brackets = outside
        return tuple(found)

    def _peek(self, past_lines: bool = False) -> _Token:
        while (past_lines or self._in_brackets) and self._tokens[self._at].kind == "newline":
            self._at += 1
        return self._tokens[self._at]

    def _take(self) -> _Token:
        token = self._peek()
        self._at += 1
        return token

    def _expect(self, text: str) -> None:
        if self._peek().text != text:
            raise self._unexpected()
        self._take()

    def _unexpected(self, problem: str = "") -> FormulaError:
        token = self._peek()
        if token.kind == "end":
            problem = "The R text ends too early: a bracket is still open, or a part is missing."
        problem = problem or f"{token.text!r} is not expected here in R."
        return point_at(self._text, token.start, token.start + len(token.text), problem)


def _is_run(node: Node, operator: str) -> bool:
    joins = isinstance(node, Operation) and node.operator == operator and len(node.operands) > 1
    return joins and operator in ("+", "-", "*", "|", "&")


def _piped(value: Node, call: Call) -> Call:
    """x |> f(y) is f(x, y), unless a placeholder says where x goes."""
    is_slot = [x in (Name("."), Name("_")) for _, x in call.arguments]
    if not any(is_slot):
        return Call(call.function, ((None, value), *call.arguments))
    filled = (
        (k, value if slot else x) for (k, x), slot in zip(call.arguments, is_slot, strict=True)
    )
    return Call(call.function, tuple(filled))
