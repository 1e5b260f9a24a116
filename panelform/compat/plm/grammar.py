"""plm's formulas: `outcome ~ terms | instruments | instruments that vary within`."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any

from panelform import rtext
from panelform.errors import FormulaError, listing
from panelform.formula import Formula, Term, parse, update_formula


@dataclass(frozen=True)
class PlmFormula:
    """Each part after the `~` as a formula of its own, with `.` spelt out and in R's order."""

    parts: tuple[Formula, ...]
    instruments_have_dot: bool = False  # as typed

    @property
    def outcome(self) -> str:
        return self.parts[0].outcome.text

    @property
    def instruments(self) -> list[Term]:
        """Of every later part, the exogenous terms included."""
        return list({term.key: term for part in self.parts[1:] for term in part.terms}.values())

    @property
    def endogenous(self) -> list[Term]:
        exogenous = {term.key for term in self.instruments}
        return [t for t in self.parts[0].terms if self.parts[1:] and t.key not in exogenous]

    def native(self, effects: str = "") -> str:
        """The formula for `pf.fit`, with `effects` after its bar."""
        first, endogenous = self.parts[0], self.endogenous
        regressors = {term.key for term in first.terms}
        excluded = " + ".join(t.text for t in self.instruments if t.key not in regressors)
        if endogenous and not excluded:
            raise FormulaError(
                f"Too few instruments: {listing(term.name for term in endogenous)} is not listed "
                "after the bar, so it is endogenous, but the bar lists no excluded instrument. In "
                "plm's grammar the bar holds instruments; effects are chosen with effect=."
            )
        right = first.right_side(*with_blocks(first.terms, endogenous, excluded))
        return f"{self.outcome} ~ {right}" + (f" | {effects}" if effects else "")


def with_blocks(terms: Sequence[Term], endogenous: Collection[Term], instruments: str) -> list[str]:
    """A block for each run of endogenous terms, which keeps the coefficients in R's order."""
    runs = groupby(terms, lambda term: term in endogenous)
    sums = [(is_block, " + ".join(term.text for term in run)) for is_block, run in runs]
    return [f"[{text} ~ {instruments}]" if is_block else text for is_block, text in sums]


def read_formula(text: Any, dot: Sequence[str] = (), factors: Collection[str] = ()) -> PlmFormula:
    """`.` stands for the columns `dot` in the first part, and for the part before in the others.

    `factors` are the index columns, which plm turns into dummies wherever they are terms.
    """
    outcome, sides = split_formula(text)
    first = parse(f"{outcome} ~ {sides[0]}")
    if first.has_dot:
        own = parse(f"{outcome} ~ 1").columns
        first = parse(first.text, [name for name in dot if name not in own])
    parts = [first]
    for side in sides[1:]:
        parts.append(parse(update_formula(parts[-1], f". ~ {side}")))
    if any(part.offsets for part in parts):
        raise FormulaError("plm has no offsets. Subtract it from the outcome: I(y - z) ~ x.")
    if any(part.endogenous for part in parts):
        raise FormulaError("plm lists instruments after a bar, as in y ~ x + w | w + z.")
    has_dot = len(sides) > 1 and any(token.text == "." for token in rtext.scan(sides[1]))
    return PlmFormula(tuple(_as_r_reads(part, factors) for part in parts), has_dot)


def split_formula(text: Any) -> tuple[str, list[str]]:
    """The outcome, and the stretches between the bars."""
    if not isinstance(text, str):
        raise FormulaError(
            f'The formula is text, such as "y ~ x1 + x2"; received {type(text).__name__}.'
        )
    for package in ("plm", "stats", "base"):
        text = rtext.respelt(text, f"{package}::", "")
    outcome, *rest = rtext.split_at(text, "~")
    if not rest:
        parse(text)  # raises the error that says what is missing
    sides = rtext.split_at("~".join(rest), "|")
    if outcome not in ("", "."):
        try:
            parse(f"{outcome} ~ 1")
        except FormulaError:  # arithmetic, as in y / pop
            outcome = f"I({outcome})"
    return outcome, sides


def updated(old: PlmFormula, change: Any) -> str:
    """R's `update`, part by part. Parts that `change` does not reach are kept."""
    outcome, sides = split_formula(change)
    texts = []
    for place in range(max(len(sides), len(old.parts))):
        side = sides[place] if place < len(sides) else "."
        if place < len(old.parts):
            side = parse(update_formula(old.parts[place], f". ~ {side}")).right_side()
        texts.append(side)
    outcome = rtext.respelt(outcome or ".", ".", old.outcome)
    if old.instruments_have_dot and sides[1:2] in ([], ["."]):
        texts[1] = _dotted_instruments(old, parse(f"{old.outcome} ~ {texts[0]}"))
    return f"{outcome} ~ {' | '.join(texts)}"


def _dotted_instruments(old: PlmFormula, new: Formula) -> str:
    """`. - x + z` goes on standing for the terms, so one that is added is exogenous."""
    terms, listed = ({term.key for term in part.terms} for part in old.parts[:2])
    left_out = [f"- {term.text}" for term in new.terms if term.key in terms - listed]
    excluded = [f"+ {term.text}" for term in old.parts[1].terms if term.key not in terms]
    return " ".join([".", *left_out, *excluded])


def _as_r_reads(part: Formula, factors: Collection[str]) -> Formula:
    """Main effects before interactions, and the index columns as factors."""
    terms = [
        Term(
            tuple(
                replace(v, text=f"factor({v.text})") if v.name in factors else v
                for v in term.variables
            )
        )
        for term in sorted(part.terms, key=lambda term: len(term.variables))
    ]
    return parse(f"{part.outcome.text} ~ {replace(part, terms=tuple(terms)).right_side()}")
