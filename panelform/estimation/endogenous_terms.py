"""Terms that are typed as exogenous, but are made from an endogenous one."""

from __future__ import annotations

from panelform.errors import listing, warn
from panelform.formula import Formula, Term
from panelform.formula.nodes import Apply, Literal, Name, Node

_Reading = tuple[str, float]  # a column, and how many periods back it is read


def hidden_endogeneity_notes(formula: Formula) -> tuple[str, ...]:
    """Warn of each exogenous term or instrument that reads all that an endogenous term reads.

    `d:g` and `I(d^2)` beside an endogenous `d` do. `lag(d)` reads another period, and `cpi` reads
    only a part of `I(price / cpi)`.
    """
    notes = []
    for endogenous in formula.endogenous:
        needed = _read_by(endogenous)
        exogenous, instruments = (
            [term.name for term in terms if needed and needed <= _read_by(term)]
            for terms in (formula.exogenous, formula.instruments)
        )
        if exogenous:
            notes.append(
                f"{listing(exogenous)} is made from the endogenous {endogenous.name}, but stands "
                "outside the block and so instruments itself, which biases the estimates. Move it "
                "into the block with an instrument of its own, as in [d + d:g ~ z + z:g]."
            )
        if instruments:
            notes.append(
                f"The instrument {listing(instruments)} is made from the endogenous "
                f"{endogenous.name} of the same period, so it is not valid unless that cancels."
            )
    return tuple(map(warn, notes))


def _read_by(term: Term) -> set[_Reading]:
    return {reading for variable in term.variables for reading in _readings(variable.node, 0)}


def _readings(node: Node, back: float) -> set[_Reading]:
    if isinstance(node, Name):
        return {(node.name, back)}
    if not isinstance(node, Apply):
        return set()
    if node.function not in ("lag", "lead", "diff"):
        return {reading for child in node.children for reading in _readings(child, back)}
    column, *rest = node.children
    shift = _number(rest[0]) if rest else 1
    shifted = _readings(column, back + (-shift if node.function == "lead" else shift))
    return shifted | _readings(column, back) if node.function == "diff" else shifted


def _number(node: Node) -> float:
    """A shift as typed; one that is computed gets NaN, which equals no other."""
    if isinstance(node, Apply) and node.function == "-" and len(node.children) == 1:
        return -_number(node.children[0])
    is_number = isinstance(node, Literal) and not isinstance(node.value, str)
    return float(node.value) if is_number else float("nan")  # type: ignore[union-attr]
