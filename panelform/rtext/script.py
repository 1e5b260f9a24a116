"""What only a script has: lines, blocks, loops, functions, pipes and packages."""

import json
import re
import sys
from dataclasses import replace

from panelform.errors import FormulaError
from panelform.rtext.reader import Reader
from panelform.rtext.tokens import QUOTES, Span, Token, scan
from panelform.rtext.tree import CONTROL, Call, Literal, Name, Node, Operation, children

MAX_LENGTH = 1_000_000
_MAX_STATEMENTS = 20_000  # in one file or block
_PIPE_STEPS = 25  # in one statement; a longer pipe is cut into several
_HEX = "[0-9a-fA-F]"
_ESCAPE = re.compile(
    rf"""\\(?: [uU]\{{({_HEX}{{1,8}})\}} | u({_HEX}{{1,4}}) | U({_HEX}{{1,8}}) | x({_HEX}{{1,2}})
            | (?P<octal>[0-7]{{1,3}}) | (?P<sign>.))""",
    re.VERBOSE | re.DOTALL,
)
_QUOTES = str.maketrans("\u201c\u201d\u2018\u2019", "\"\"''")


def parse(text: str, file: str = "") -> list[Node]:
    """The statements of a script. `file` names one that another script brings in."""
    if len(text) > MAX_LENGTH:
        raise FormulaError(f"The R text has {len(text):,} characters; the limit is {MAX_LENGTH:,}.")
    tokens = scan(text, script=True, file=file)
    if any(
        token.text in "\u201c\u2018" and token.text for token in tokens
    ):  # from a word processor
        tokens = scan(text.translate(_QUOTES), script=True, file=file)
    reader = _ScriptReader([token for token in tokens if token.kind != "comment"])
    return [reader.shallow(statement) for statement in reader.statements("", 0)]


def _unescaped(mark: re.Match[str]) -> str:
    if sign := mark["sign"]:
        return dict(zip("ntrabfv", "\n\t\r\a\b\f\v", strict=True)).get(sign, sign)
    point = int(mark[mark.lastindex or 0], 8 if mark["octal"] else 16)
    return chr(min(point, sys.maxunicode)).encode(errors="replace").decode()


class _ScriptReader(Reader):
    max_depth = 60
    prefixes = (*Reader.prefixes, "~")

    @property
    def next(self) -> Token:
        if self.in_brackets:  # where a line break ends nothing
            self._skip_lines()
        return self.tokens[self.at]

    def statements(self, closing: str, depth: int) -> list[Node]:
        outside, self.in_brackets = self.in_brackets, False
        found = []
        while self.next.text != closing:
            if self.next.text not in ("\n", ";"):
                found += [x for part in _unchained(self.expression(depth)) for x in _cut(part)]
            if len(found) > _MAX_STATEMENTS:
                problem = f"The R text passes the limit of {_MAX_STATEMENTS:,} statements."
                raise _on_its_line(found[-1].span, problem)
            if self.next.text != closing:
                self.expect(";" if self.next.text == ";" else "\n")
        self.in_brackets = outside
        return found

    def operand(self, depth: int) -> Node:
        self._skip_lines()
        while [token.text for token in self.tokens[self.at : self.at + 4]] == ["-"] * 4:
            self.at += 2  # a rule of dashes that lacks its #
        token = self.next
        if token.text in (*CONTROL, "function", "\\"):
            return self._control(self.advance(), depth)
        if token.text == "?":  # asks for help
            return Call(
                Name("help"),
                ((None, self.advance() and self.expression(depth + 1)),),
                span=self.since(token.span),
            )
        if token.text == "(":
            return Operation("(", (self._bracketed(depth),), self.since(token.span))
        if token.text == "{":
            self.advance()
            block = tuple(self.statements("}", depth + 1))
            return Operation("{", block, token.span.through(self.advance().span))
        if token.kind == "raw":  # r"(...)"
            text = self.advance().text[2:-1].strip("-")[1:-1]
            return Literal(text, json.dumps(text, ensure_ascii=False), token.span)
        if token.kind == "hexadecimal":
            number = int(self.advance().text.rstrip("L"), 16)
            return Literal(float(number), str(number), token.span)
        if token.kind == "backticked":
            return Name(_ESCAPE.sub(_unescaped, self.advance().text[1:-1]), token.span)
        node = super().operand(depth)
        if token.kind == "string":
            return Literal(_ESCAPE.sub(_unescaped, token.text[1:-1]), token.text, token.span)
        return node

    def infix(self, left: Node, strength: int, depth: int) -> Node:
        if self.next.text == "[" == self.tokens[self.at + 1].text:
            self.advance()
            arguments = self.arguments(depth)
            self.expect("]")
            return Call(left, arguments, "[[", self.since(left.span))
        node = super().infix(left, strength, depth)
        if isinstance(node, Operation) and node.operator in ("::", ":::"):
            right = node.operands[1]  # dplyr's lag and lead ignore the panel, so they stay apart
            is_dplyrs = left == Name("dplyr") and right in (Name("lag"), Name("lead"))
            return replace(Name(f"dplyr.{right}") if is_dplyrs else right, span=node.span)
        if (
            isinstance(node, Operation)
            and node.operator == "%T>%"
            and _only_shows(node.operands[1])
        ):
            return replace(left, span=node.span)
        if all(isinstance(x, Operation) and x.operator == "%<>%" for x in (left, node)):
            raise _on_its_line(node.span, "Only a pipe's first step can be %<>%.")
        if isinstance(node, Operation) and node.operator in ("|>", "%>%", "%<>%", "%$%"):
            return replace(_piped(left, node.operator, node.operands[1]), span=node.span)
        return node

    def _control(self, keyword: Token, depth: int) -> Node:
        if keyword.text not in CONTROL:
            if self.next.text != "(":
                raise self.unexpected()
            parameters = [(k or str(x), x if k else None) for k, x in self.arguments(depth)]
            arguments = (*parameters, (None, self.expression(depth + 1)))
            return Call(Name("function"), arguments, span=self.since(keyword.span))
        parts: list[Node] = []
        if keyword.text == "for":
            outside, self.in_brackets = self.in_brackets, True
            self.expect("(")
            parts.append(self.operand(depth + 1))
            self.expect("in")
            parts.append(self.expression(depth + 1))
            self.expect(")")
            self.in_brackets = outside
        elif keyword.text != "repeat":
            parts.append(self._bracketed(depth))
        parts.append(self.expression(depth + 1))
        after = self.at
        self._skip_lines()
        if keyword.text == "if" and self.next.text == "else":
            self.advance()
            parts.append(self.expression(depth + 1))
        else:
            self.at = after
        return Operation(keyword.text, tuple(parts), self.since(keyword.span))

    def _bracketed(self, depth: int) -> Node:
        outside, self.in_brackets = self.in_brackets, True
        self.expect("(")
        inner = self.expression(depth + 1)
        self.expect(")")
        self.in_brackets = outside
        return inner

    def _skip_lines(self) -> None:
        while self.tokens[self.at].kind == "newline":
            self.at += 1

    def unexpected(self) -> FormulaError:
        token = self.next
        problem = f"{token.text!r} is not expected here in R."
        if token.kind == "end":
            problem = "The R text ends too early: a bracket is still open, or a part is missing."
        problem = "This quote is never closed." if token.text in QUOTES else problem
        return _on_its_line(token.span, problem)

    def too_deep(self, span: Span) -> FormulaError:
        return _on_its_line(span, f"The R text nests more than {self.max_depth} deep here.")


def _on_its_line(span: Span, problem: str) -> FormulaError:
    start = span.source.rfind("\n", 0, span.start) + 1
    line = span.source[start:].partition("\n")[0]
    place = Span(line, span.start - start, min(span.end - start, len(line)))
    return place.error(f"On line {span.place}: {problem}")


def _only_shows(node: Node) -> bool:
    name = node.name if isinstance(node, Name | Call) else ""
    return name in ("print", "plot", "View", "view", "glimpse", "str", "summary", "head")


def _unchained(statement: Node) -> list[Node]:
    """d$a <- d$b <- value as a statement for each part, from the right."""
    links: list[Operation] = []
    value = statement
    while isinstance(value, Operation) and value.operator in ("<-", "<<-", "="):
        links, value = [value, *links], value.operands[1]
    if len(links) < 2 or all(isinstance(x.operands[0], Name) for x in links):
        return [statement]
    is_plain = isinstance(value, Literal) or value in (Name("NA"), Name("NULL"))
    held = value if is_plain else Name("assigned value")
    first = [] if is_plain else [Operation("<-", (held, value), statement.span)]
    return [*first, *(Operation(x.operator, (x.operands[0], held), statement.span) for x in links)]


def _cut(statement: Node) -> list[Node]:
    """A long pipe as several statements, since each of its steps would nest inside the next."""
    is_assignment = isinstance(statement, Operation) and statement.operator in ("<-", "=")
    whole = children(statement)[-1] if is_assignment else statement
    steps: list[Call] = []
    while (
        isinstance(whole, Call) and whole.values and whole.values[0].span.start == whole.span.start
    ):
        steps, whole = [*steps, whole], whole.values[0]
        if len(steps) > 40 * _PIPE_STEPS:
            return [statement]
    if len(steps) <= 2 * _PIPE_STEPS:
        return [statement]
    parts: list[Node] = []
    for count, step in enumerate(reversed(steps), 1):
        given = tuple((key, whole if x is step.values[0] else x) for key, x in step.arguments)
        whole = replace(step, arguments=given)
        if count % _PIPE_STEPS == 0 and step is not steps[0]:
            parts.append(Operation("<-", (Name("piped so far"), whole), statement.span))
            whole = Name("piped so far")
    if isinstance(statement, Operation):
        whole = replace(statement, operands=(statement.operands[0], whole))
    return [*parts, whole]


def _piped(value: Node, pipe: str, call: Node) -> Node:
    """x |> f(y) is f(x, y), unless a placeholder says where x goes."""
    slots = (Name("."), Name("_"))
    if pipe == "%$%":
        return Call(Name("with"), ((None, value), (None, call)))
    if pipe == "%<>%":
        return Operation("%<>%", (value, _piped(value, "%>%", call)))
    if isinstance(value, Operation) and value.operator == "%<>%":  # it assigns the whole chain
        return Operation("%<>%", (value.operands[0], _piped(value.operands[1], pipe, call)))
    if isinstance(call, Operation) and call.operator == "$" and call.operands[0] in slots:
        return Operation("$", (value, call.operands[1]))
    if isinstance(call, Call) and call.function in slots:
        return replace(call, function=value)
    if not isinstance(call, Call) or call.name == "function":
        return Call(call, ((None, value),))
    if not any(x in slots for x in call.values):
        return replace(call, arguments=((None, value), *call.arguments))
    return replace(
        call, arguments=tuple((k, value if x in slots else x) for k, x in call.arguments)
    )
