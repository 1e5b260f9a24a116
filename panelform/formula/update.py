"""R's `update`: a new formula in which `.` stands for the old one's part."""

from panelform.errors import FormulaError, did_you_mean
from panelform.formula.expression import parse_expression
from panelform.formula.formula import Formula, join_terms, quoted
from panelform.formula.nodes import Name, walk
from panelform.formula.parser import parse
from panelform.formula.tokens import split_tokens


def update_formula(old: Formula, change: str) -> str:
    """Apply a change such as `. ~ . + x3`. The parts that it leaves out are kept."""
    if not isinstance(change, str):
        raise FormulaError(
            f'update() takes text such as ". ~ . + x3"; received {type(change).__name__}. Other '
            "rows go in data=."
        )
    outcome, terms, effects, instruments = _parts(old)
    if change.lstrip().startswith("~"):
        change = ". " + change.lstrip()
    fillers = [outcome, f"({terms})", effects or "0", instruments]
    pieces, part, copied, depth, bar = [], 0, 0, 0, 0
    for token in split_tokens(change):
        depth += (token.text == "[") - (token.text == "]")
        if token.text == "~" and part == 2 and depth == 0:  # `| x ~ z` leaves out the effects
            return update_formula(old, f"{change[:bar]}| . {change[bar:]}")
        if token.text == "|" or (token.text == "~" and part == 0):
            part, bar = min(part + 1, 3), token.span.start
        elif token.text == "." and depth == 0:
            pieces += [change[copied : token.span.start], fillers[part]]
            copied = token.span.end
        elif token.kind == "call" and part == 0:  # log(.) ~ .
            for node in walk(parse_expression(change, token.span.start, token.span.end)):
                if isinstance(node, Name) and node.name == ".":
                    pieces += [change[copied : node.span.start], outcome]
                    copied = node.span.end
    text = "".join(pieces) + change[copied:]
    if part == 1 and (effects or instruments):
        text += f" | {fillers[2]}"
    if part in (1, 2) and instruments:
        text += f" | {instruments}"
    new = parse(text)
    if new.idle_removals:
        name, names = new.idle_removals[0].name, [term.name for term in old.terms]
        raise FormulaError(
            f"{name} cannot be removed: it is not a term of {old.text!r}."
            + did_you_mean(name, names)
        )
    outcome, *rest = _parts(new)
    return f"{outcome} ~ {' | '.join(filter(None, rest))}"


def _parts(formula: Formula) -> tuple[str, str, str, str]:
    """The outcome, the terms, the effects and fixest's third part, with nothing abbreviated."""
    instruments = [term.text for term in formula.instruments]
    instruments += [gmm.span.text for gmm in formula.gmm_instruments]
    block = f"{join_terms(formula.endogenous)} ~ {' + '.join(instruments)}" if instruments else ""
    terms = [term.text for term in formula.exogenous]
    if block and not formula.three_part:
        terms.insert(formula.terms.index(formula.endogenous[0]), f"[{block}]")
    right = formula.right_side("", *terms)
    effects = [effect.text for effect in formula.effects]
    if formula.keyword:
        index = ", ".join(quoted(part.name) for part in formula.index)
        effects.insert(0, f"{formula.keyword}({index})" if index else formula.keyword)
    return formula.outcome.text, right, " + ".join(effects), block if formula.three_part else ""
