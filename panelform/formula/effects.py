"""The part of a formula after the bar: columns to absorb, and at most one keyword."""

from dataclasses import dataclass, replace

from panelform.errors import did_you_mean
from panelform.formula.expression import parse_expression, read_variable
from panelform.formula.formula import EXAMPLE, KEYWORDS, Effect, Variable
from panelform.formula.hints import BLOCK_HINT
from panelform.formula.nodes import Apply, Name, names_in
from panelform.formula.tokens import VARIABLE_KINDS
from panelform.rtext import Cursor, Span, Token, scan


@dataclass(frozen=True)
class EffectsPart:
    effects: tuple[Effect, ...] = ()
    keyword: str | None = None
    index: tuple[Name, ...] = ()


def read_effects(cursor: Cursor) -> EffectsPart:
    effects: dict[frozenset[str], Effect] = {}
    part, removes = EffectsPart(), False
    while True:
        token = cursor.advance()
        word = token.text.partition("(")[0]
        if word in KEYWORDS and removes:
            if word != part.keyword:
                raise token.span.error(f"{word} cannot be removed: the formula does not have it.")
            part = EffectsPart()
        elif word in KEYWORDS:
            if part.keyword is not None:
                raise token.span.error(
                    f"A formula takes one keyword, and this one already has {part.keyword}. For a "
                    f"column of this name write `{word}`."
                )
            part = EffectsPart(keyword=word, index=_index(token))
        elif token.text != "0":  # fixest's "no effects"
            (_remove if removes else _add)(effects, _effect(token, cursor))
        removes = cursor.next.text == "-" and cursor.tokens[cursor.at + 1].kind in VARIABLE_KINDS
        if cursor.next.text in ("-", "*", "/") and not removes:
            raise cursor.next.span.error(
                "Effects are joined by +, and combined by ^. Terms and `- 1` go before the bar."
            )
        if cursor.next.text not in ("+", "-"):
            return replace(part, effects=tuple(effects.values()))
        cursor.advance()


def _add(effects: dict[frozenset[str], Effect], new: Effect) -> None:
    """`id + id[[t]]` is the one effect `id[t]`."""
    old = effects.setdefault(frozenset(new.columns), new)
    slopes = tuple(dict.fromkeys(old.slopes + new.slopes))
    effects[frozenset(new.columns)] = Effect(old.parts, slopes, old.has_levels or new.has_levels)


def _remove(effects: dict[frozenset[str], Effect], gone: Effect) -> None:
    """`- id` removes the effect with its slopes, and `- id[[t]]` that slope alone."""
    key = frozenset(gone.columns)
    old = effects.get(key)
    if old is None or not set(gone.slopes) <= set(old.slopes):
        hint = did_you_mean(gone.text, [effect.text for effect in effects.values()])
        raise gone.parts[0].span.error(
            f"{gone.text} cannot be removed: it is not among the effects.{hint} Terms are removed "
            "before the bar."
        )
    slopes = tuple(slope for slope in old.slopes if gone.slopes and slope not in gone.slopes)
    effects[key] = Effect(old.parts, slopes, old.has_levels and not gone.has_levels)
    if not (slopes or effects[key].has_levels):
        del effects[key]


def _effect(token: Token, cursor: Cursor) -> Effect:
    columns = []
    while cursor.at < len(cursor.tokens) and cursor.next.text in ("^", ":"):
        columns.append(_column(token))
        cursor.advance()
        token = cursor.advance()
    if token.kind != "call" or not token.text.endswith("]"):
        return Effect(tuple(dict.fromkeys([*columns, _column(token)])))
    span = token.span
    opening = next(t.span.start for t in scan(span.source, span.start, span.end) if t.text == "[")
    head = Span(span.source, span.start, opening)
    columns.append(_column(Token("call" if head.text.endswith(")") else "name", head.text, head)))
    has_levels = not (span.source.startswith("[[", opening) and token.text.endswith("]]"))
    inset = 0 if has_levels else 1
    listed = parse_expression(span.source, opening + inset, span.end - inset)
    assert isinstance(listed, Apply)  # brackets are read as c()
    if listed.keywords or not listed.arguments or not all(map(names_in, listed.arguments)):
        raise span.error("Slopes are columns, as in id[t], id[t, x] or id[[t]].")
    slopes = (Variable(node, node.span.text) for node in listed.arguments)
    return Effect(tuple(dict.fromkeys(columns)), tuple(dict.fromkeys(slopes)), has_levels)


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
