"""The way out when a symbol is out of place, as after a habit from R, Stata or pandas."""

from panelform.rtext import Token, scan

BLOCK_HINT = "Instruments go in a block: y ~ [x ~ z] + w."
IN_EXPRESSIONS = {
    "$": "Name the column alone (x, not data$x); the data is the second argument.",
    "::": "Leave out the package (lag(x), not plm::lag(x)).",
    "=": "Compare with ==.",
    "[": "A formula has no subscripts. Name the column alone, in `backticks` if its name is "
    "unusual, and write lag(x) for x[t-1].",
}
_CONDITION = "A condition goes inside I(), as in I(x > 0)."
_AMONG_TERMS = IN_EXPRESSIONS | {
    **dict.fromkeys(["<", ">", "!", "&", "<=", ">=", "==", "!=", "&&"], _CONDITION),
    "=": f"{_CONDITION} {BLOCK_HINT}",
    ",": "Join terms with +. Stata's `, fe` is | within here, and `, re` is | re.",
    "(": "A call has no space before its bracket, and terms are joined with +.",
    "~": BLOCK_HINT,
    "|": "One bar starts the effects; join them with +. Random effects are y ~ x | re.",
    "#": "Stata's # is : here, and ## is *.",
    "if": 'Choose rows with subset=, as in subset="year > 1940".',
}
_PASTED = {"\u223c": "~", "\u02dc": "~", "\uff5e": "~", "\u2212": "-", "\u2013": "-", "\u2223": "|"}


def hint(token: Token) -> str:
    if token.kind == "symbol" or token.text in _AMONG_TERMS:
        return _AMONG_TERMS.get(token.text, "")
    return "Join terms with +, and put a name that has spaces in `backticks`."


def refuse_lookalike_symbols(text: str) -> None:
    """Slides and papers typeset ~ and - as other characters."""
    for token in scan(text):
        if token.text in _PASTED:
            problem = f"{token.text!r} is not the keyboard's {_PASTED[token.text]}. Retype it."
            raise token.span.error(problem) from None
