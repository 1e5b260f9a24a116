"""Text to tokens, each with its place in the text."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from typing import NamedTuple

from panelform.errors import FormulaError, point_at

_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?L?(?![\w.])"
_MARKS = "\\u0300-\\u036f\\u0591-\\u05c7\\u064b-\\u065f\\u0900-\\u0e4e"  # on letters
_SYMBOL = r"\*\*|:::?|&&|\|\||[=!<>]=|\S"
# In a formula x<-1 compares, % is Python's remainder, and a backslash or a # is just itself.
_IN_FORMULA = re.compile(
    rf"""(?P<number>{_NUMBER}) | (?P<name>[\w.]+) | (?P<backticked>`[^`]+`)
       | (?P<string>"[^"]*"|'[^']*') | (?P<symbol>%in%|%/%|%%|//|{_SYMBOL})""",
    re.VERBOSE,
)
_IN_SCRIPT = re.compile(
    rf"""(?P<comment>\#.*) | (?P<newline>\n)
       | (?P<raw>[rR](?P<quote>["'])(?P<dashes>-*+)
                 [(\[{{][\s\S]{{0,9999}}?[)\]}}](?P=dashes)(?P=quote))
       | (?P<hexadecimal>0[xX][0-9a-fA-F]{{1,200}}L?(?![\w.])) | (?P<number>{_NUMBER})
       | (?P<name>[\w.][\w.{_MARKS}]*) | (?P<backticked>`(?:[^`\\]|\\.){{1,999}}+`)
       | (?P<string>"(?:[^"\\]|\\[\s\S])*+"|'(?:[^'\\]|\\[\s\S])*+')
       | (?P<symbol><<-|<-|->>?|:=|\|>|%[^%\n]*%|{_SYMBOL})""",
    re.VERBOSE,
)
BRACKETS = {"(": ")", "[": "]", "{": "}"}
QUOTES = ('"', "'", "`")


@dataclass(frozen=True)
class Span:
    """A stretch of the text that the user typed."""

    source: str = field(repr=False)
    start: int
    end: int
    file: str = ""

    @property
    def text(self) -> str:
        return self.source[self.start : self.end]

    @property
    def line(self) -> int:
        return self.source.count("\n", 0, self.start) + 1

    @property
    def place(self) -> str:
        """What follows the word "line" in a message."""
        return f"{self.line} of {self.file}" if self.file else str(self.line)

    def through(self, last: Span) -> Span:
        return Span(self.source, self.start, last.end, self.file)

    def error(self, problem: str) -> FormulaError:
        return point_at(self.source, self.start, self.end, problem)


class Token(NamedTuple):
    kind: str  # the name of a group in the patterns above, or "end"
    text: str  # as typed, except that ** is ^
    span: Span

    @property
    def nesting(self) -> int:
        """1 for an opening bracket, -1 for a closing one."""
        return (self.text in BRACKETS) - (self.text in BRACKETS.values())


class Cursor:
    """A place in a list of tokens, the last of which is the end."""

    def __init__(self, tokens: list[Token]) -> None:
        self.tokens, self.at = tokens, 0

    @property
    def next(self) -> Token:
        return self.tokens[self.at]

    def advance(self) -> Token:
        token = self.next
        self.at += 1
        return token


def scan(
    source: str, start: int = 0, end: int | None = None, script: bool = False, file: str = ""
) -> list[Token]:
    """The tokens of `source[start:end]`, and an "end". A quote that is never closed is a symbol."""
    end = len(source) if end is None else end
    found = (_IN_SCRIPT if script else _IN_FORMULA).finditer(source, start, end)
    tokens = [
        Token(str(m.lastgroup), "^" if m[0] == "**" else m[0], Span(source, *m.span(), file))
        for m in found
    ]
    return [*tokens, Token("end", "", Span(source, end, end, file))]


def split_at(text: str, mark: str) -> list[str]:
    """The stretches between each `mark` that stands outside all brackets and quotes."""
    stretches, start, depth = [], 0, 0
    for token in scan(text):
        depth += token.nesting
        if token.kind == "end" or (token.text == mark and depth <= 0):
            stretches.append(text[start : token.span.start].strip())
            start = token.span.end
    return stretches


def respelt(text: str, old: str, new: str) -> str:
    """`text` with `new` for each run of the tokens of `old`, so never inside a name or a string."""
    tokens, wanted = scan(text), [token.text for token in scan(old)[:-1]]
    for at in reversed(range(len(tokens) - len(wanted))):
        run = tokens[at : at + len(wanted)]
        if [token.text for token in run] == wanted:
            text = text[: run[0].span.start] + new + text[run[-1].span.end :]
    return text


def is_syntactic(name: str) -> bool:
    """Whether R reads a name without backticks."""
    return bool(re.fullmatch(r"(?:[^\W\d_]|\.(?!\d))[\w.]*", name))
