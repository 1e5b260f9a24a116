"""A formula's tokens, in which a whole call such as `log(x + 1)` is one."""

from panelform.rtext import Token, scan
from panelform.rtext.tokens import BRACKETS, QUOTES

VARIABLE_KINDS = ("name", "backticked", "call")
_NOT_CLOSED = "A bracket, quote or backtick here is not closed, or is out of place."


def split_tokens(source: str) -> list[Token]:
    """The kinds are VARIABLE_KINDS, "value" for a constant, "symbol" and "end"."""
    tokens: list[Token] = []
    awaited: list[str] = []  # the closing brackets of the call being read
    for token in scan(source):
        last = tokens[-1] if tokens else token
        touches = last.kind in VARIABLE_KINDS and last.span.end == token.span.start
        if token.text in QUOTES or (awaited and token.kind == "end"):
            raise (last if awaited else token).span.through(token.span).error(_NOT_CLOSED)
        if token.text == "{" and not awaited:  # formulaic's {x + 1}
            tokens.append(token)
        elif not awaited and not (touches and token.text in ("(", "[")):
            tokens.append(token._replace(kind=_kind(token)))
            continue
        if token.text in BRACKETS:
            awaited.append(BRACKETS[token.text])
        elif token.nesting < 0 and token.text != awaited.pop():
            raise last.span.through(token.span).error(_NOT_CLOSED)
        if not awaited:
            span = last.span.through(token.span)
            tokens[-1] = Token("call", span.text, span)
    return tokens


def _kind(token: Token) -> str:
    if token.kind not in ("name", "number"):
        return "value" if token.kind == "string" else token.kind
    return "name" if token.text.strip(".0123456789") else "value"  # 2L and 1e5 may be columns
