"""formulaic's tokens, each with its exact place in the text."""

from __future__ import annotations

import re
from typing import NamedTuple

from formulaic.errors import FormulaParsingError
from formulaic.parser.algos.tokenize import tokenize

from panelform.formula.nodes import Span

VARIABLE_KINDS = ("name", "backticked", "call")
_PAIRS = ("**", "::", "||")
QUOTED = re.compile(r"""`[^`]*`|"[^"]*"|'[^']*'""")


class Token(NamedTuple):
    kind: str  # one of VARIABLE_KINDS, "symbol", "end", or a constant: "value", "number", "string"
    text: str  # for a backticked name, with its backticks
    span: Span


class Cursor:
    """A place in a list of tokens, the last of which is the end."""

    def __init__(self, tokens: list[Token]) -> None:
        self.tokens, self.at = tokens, 0

    @property
    def next(self) -> Token:
        return self.tokens[self.at]

    def advance(self) -> Token:
        self.at += 1
        return self.tokens[self.at - 1]


def split_tokens(source: str) -> list[Token]:
    tokens: list[Token] = []
    try:
        for token in tokenize(QUOTED.sub(_blanked, source)):
            assert token.kind is not None
            span = Span(source, token.source_start or 0, (token.source_end or 0) + 1)
            tokens += _convert(token.kind.value, span)
    except FormulaParsingError:
        start = tokens[-1].span.end if tokens else 0
        start += len(source[start:]) - len(source[start:].lstrip())
        raise Span(source, start, len(source)).error(
            "A bracket, quote or backtick here is not closed, or is out of place."
        ) from None
    return [*tokens, Token("end", "", Span(source, len(source), len(source)))]


def _blanked(quoted: re.Match[str]) -> str:
    """formulaic counts the brackets and backslashes inside quotes, so hide them from it."""
    return quoted[0][0] + "_" * (len(quoted[0]) - 2) + quoted[0][-1]


def _convert(kind: str, span: Span) -> list[Token]:
    if span.text[0] in "`{%":  # formulaic leaves the closing mark out of these
        span = Span(span.source, span.start, span.end + 1)
        return [
            Token({"`": "backticked", "{": "call", "%": "symbol"}[span.text[0]], span.text, span)
        ]
    if kind not in ("operator", "context"):
        return [Token("call" if kind == "python" else kind, span.text, span)]
    # Neighbouring operators, as in `~ -1`, come as one token.
    symbols, at = [], span.start
    while at < span.end:
        width = 2 if span.source.startswith(_PAIRS, at) else 1
        text = span.source[at : at + width]
        if not text.isspace():
            place = Span(span.source, at, at + width)
            symbols.append(Token("symbol", "^" if text == "**" else text, place))
        at += width
    return symbols
