"""What only a script has: lines, blocks, loops, functions, pipes and packages."""

import re
from dataclasses import replace

from panelform.errors import FormulaError
from panelform.rtext.reader import Reader
from panelform.rtext.tokens import QUOTES, Span, Token, scan
from panelform.rtext.tree import CONTROL, Call, Literal, Name, Node, Operation

MAX_LENGTH = 100_000


def parse(text: str) -> list[Node]:
    """The statements of a script."""
    if len(text) > MAX_LENGTH:
        raise FormulaError(f"The R text has {len(text):,} characters; the limit is {MAX_LENGTH:,}.")
    if re.match(r"\s*>", text):  # copied from the console, with its prompts and perhaps its output
        text = "\n".join(re.findall(r"(?m)^[ \t]*[>+](.*)$", text))
    text = text.translate(str.maketrans("\u201c\u201d\u2018\u2019", "\"\"''"))
    reader = _ScriptReader([token for token in scan(text, script=True) if token.kind != "comment"])
    return [reader.shallow(statement) for statement in reader.statements("", 0)]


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
                found.append(self.expression(depth))
            if self.next.text != closing:
                self.expect(";" if self.next.text == ";" else "\n")
        self.in_brackets = outside
        return found

    def operand(self, depth: int) -> Node:
        self._skip_lines()
        token = self.next
        if token.text in (*CONTROL, "function", "\\"):
            return self._control(self.advance(), depth)
        if token.text == "(":
            return Operation("(", (self._bracketed(depth),), self.since(token.span))
        if token.text == "{":
            self.advance()
            block = tuple(self.statements("}", depth + 1))
            return Operation("{", block, token.span.through(self.advance().span))
        node = super().operand(depth)
        if token.kind == "string":
            return Literal(re.sub(r"\\(.)", r"\1", token.text[1:-1]), token.text, token.span)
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
        if isinstance(node, Operation) and node.operator in ("|>", "%>%"):
            right = node.operands[1]
            return replace(_piped(left, right), span=node.span) if isinstance(right, Call) else node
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
        return token.span.error("This quote is never closed." if token.text in QUOTES else problem)

    def too_deep(self, span: Span) -> FormulaError:
        return span.error(f"The R text nests more than {self.max_depth} deep here.")


def _piped(value: Node, call: Call) -> Call:
    """x |> f(y) is f(x, y), unless a placeholder says where x goes."""
    slots = (Name("."), Name("_"))
    if not any(x in slots for x in call.values):
        return Call(call.function, ((None, value), *call.arguments))
    return Call(call.function, tuple((k, value if x in slots else x) for k, x in call.arguments))
