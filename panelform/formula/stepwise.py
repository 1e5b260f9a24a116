"""One line that stands for several formulas: `c(y1, y2) ~ x + csw(a, b) | sw0(id)`."""

import math
from itertools import chain, combinations, product

from panelform.formula.limits import MAX_FORMULAS, MAX_LENGTH
from panelform.formula.tokens import split_tokens
from panelform.rtext import Token, split_at

STEPWISE = ("sw", "sw0", "csw", "csw0", "mvsw")


def expand(text: str) -> list[str]:
    """The single formulas in fixest's order: by effects, then by outcome, then by terms."""
    if not isinstance(text, str) or len(text) > MAX_LENGTH or not ("sw" in text or "c(" in text):
        return [text]
    tokens = split_tokens(text)
    places = [at for at, token in enumerate(tokens) if _is_several(token, is_outcome=at == 0)]
    if not places:
        return [text]
    bar = next((at for at, token in enumerate(tokens) if token.text == "|"), len(tokens))
    places.sort(key=lambda at: at < bar)
    choices = [_choices(tokens[at], is_outcome=at == 0) for at in places]
    _check_count(math.prod(map(len, choices)), tokens[places[-1]])
    return [_filled(tokens, dict(zip(places, one, strict=True))) for one in product(*choices)]


def _is_several(token: Token, is_outcome: bool) -> bool:
    function = token.text.partition("(")[0]
    is_call = token.kind == "call" and token.text.endswith(")")
    return is_call and function in (("c", "sw") if is_outcome else STEPWISE)


def _choices(token: Token, is_outcome: bool) -> list[str]:
    function, _, inside = token.text[:-1].partition("(")
    items = split_at(inside, ",")
    if not all(items):
        raise token.span.error(f"{function}() lists its choices, as in {function}(a, b + c).")
    if function == "mvsw":  # every subset
        _check_count(2 ** len(items), token)
        subsets = (combinations(items, size) for size in range(len(items) + 1))
        return [" + ".join(subset) for subset in chain.from_iterable(subsets)]
    _check_count(len(items), token)
    if function.startswith("csw"):  # cumulative
        items = [" + ".join(items[: last + 1]) for last in range(len(items))]
    return ["", *items] if function.endswith("0") else items


def _check_count(count: int, token: Token) -> None:
    if count > MAX_FORMULAS:
        raise token.span.error(f"This asks for more than the limit of {MAX_FORMULAS:,} models.")


def _filled(tokens: list[Token], chosen: dict[int, str]) -> str:
    """The text with each choice in its place. An empty one takes a + or the bar away with it."""
    source = tokens[0].span.source
    ends = [0, *(token.span.end for token in tokens)]
    gaps = [source[end : token.span.start] for end, token in zip(ends, tokens, strict=False)]
    texts = [token.span.text for token in tokens]
    for at, choice in sorted(chosen.items()):
        before = next((k for k in reversed(range(at)) if texts[k]), at)
        is_summand = texts[before] in ("~", "+", "|") and texts[at + 1] in ("+", "-", "|", "")
        if at == 0 or (choice and (is_summand or len(split_tokens(choice)) == 2)):
            texts[at] = choice
        elif choice:
            texts[at] = f"({choice})"
        elif not is_summand:
            raise tokens[at].span.error("A choice that may be empty can only be added with +.")
        elif texts[before] == "~" and texts[at + 1] != "+":
            texts[at] = "1"
        else:
            sign = at + 1 if texts[before] != "+" and texts[at + 1] == "+" else before
            texts[at] = texts[sign] = gaps[at] = gaps[sign] = ""
    return "".join(gap + text for gap, text in zip(gaps, texts, strict=True)).strip()
