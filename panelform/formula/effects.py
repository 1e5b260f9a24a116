"""The part of a formula after the bar: columns to absorb, and at most one keyword."""

from dataclasses import dataclass, replace

from panelform.errors import did_you_mean
from panelform.formula.expression import read_variable
from panelform.formula.formula import EXAMPLE, KEYWORDS, Effect
from panelform.formula.hints import BLOCK_HINT
from panelform.formula.nodes import Apply, Name
from panelform.formula.tokens import VARIABLE_KINDS
from panelform.rtext import Cursor, Token


@dataclass(frozen=True)
class EffectsPart:
    effects: tuple[Effect, ...] = ()
    keyword: str | None = None
    index: tuple[Name, ...] = ()


def read_effects(cursor: Cursor) -> EffectsPart:
    effects: dict[frozenset[str], Effect] = {}
    part = EffectsPart()
    while True:
        token = cursor.advance()
        word = token.text.partition("(")[0]
        if word in KEYWORDS:
            if part.keyword is not None:
                raise token.span.error(
                    f"A formula takes one keyword, and this one already has {part.keyword}. For a "
                    f"column of this name write `{word}`."
                )
            part = EffectsPart(keyword=word, index=_index(token))
        elif token.text != "0":  # fixest's "no effects"
            columns = [_column(token)]
            while cursor.next.text in ("^", ":"):
                cursor.advance()
                columns.append(_column(cursor.advance()))
            effect = Effect(tuple(dict.fromkeys(columns)))
            effects.setdefault(frozenset(effect.columns), effect)
        if cursor.next.text in ("-", "*", "/"):
            raise cursor.next.span.error(
                "Effects are joined by +, and combined by ^. Terms and `- 1` go before the bar."
            )
        if cursor.next.text != "+":
            return replace(part, effects=tuple(effects.values()))
        cursor.advance()


def _index(keyword: Token) -> tuple[Name, ...]:
    node = read_variable(keyword)
    if not isinstance(node, Apply):
        return ()
    names = tuple(part for part in node.arguments if isinstance(part, Name))
    if len(names) != len(node.children) or len(names) not in (1, 2):
        raise keyword.span.error(f"Name the index as {node.function}(unit, time).")
    return names


def _column(token: Token) -> Name:
    if token.kind not in VARIABLE_KINDS:
        raise token.span.error(f"A column's name is missing here, as in {EXAMPLE}.")
    node = read_variable(token)
    if isinstance(node, Apply) and node.function in ("factor", "as.factor", "C"):
        node = node.children[0] if len(node.children) == 1 else node
    if not isinstance(node, Name):
        raise token.span.error(
            f"After the bar come columns to absorb, or one of {', '.join(KEYWORDS)}."
            + (did_you_mean(token.text.partition("(")[0], KEYWORDS) or f" {BLOCK_HINT}")
        )
    return node
