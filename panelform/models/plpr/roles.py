"""Which of the formula's columns are treatments, and which control for which equation."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from panelform.design import Design
from panelform.design.block import Block
from panelform.errors import ModelError, did_you_mean, listing, warn
from panelform.estimation.lagged_outcome import shifts_of
from panelform.formula.formula import Formula, Term
from panelform.formula.nodes import Apply, Node
from panelform.models.plpr.options import Options, no_controls


@dataclass(frozen=True, eq=False)
class Roles:
    treatments: Block
    instruments: Block  # no columns without an instrument block
    controls: Block
    in_outcome: np.ndarray  # True or False for each control
    in_treatment: np.ndarray
    removed: dict[str, str]
    notes: tuple[str, ...]
    absorbed: tuple[str, ...] = ()  # controls that live in one unit, and went with the effects

    def with_absorbed(self, absorbed: np.ndarray) -> Roles:
        """The learners need some input, so the last controls stay although nothing is left."""
        kept = ~absorbed
        if not ((kept & self.in_outcome).any() and (kept & self.in_treatment).any()):
            kept = np.ones_like(kept)
        note = (
            f"Removed with the effects, since each column varies in one unit or cluster only: "
            f"{listing(dict.fromkeys(self.controls.select(absorbed).terms))}."
        )
        return replace(
            self,
            absorbed=self.controls.select(absorbed).names,
            notes=(*self.notes, note),
            controls=self.controls.select(kept),
            in_outcome=self.in_outcome[kept],
            in_treatment=self.in_treatment[kept],
        )


def assign_roles(design: Design, options: Options) -> Roles:
    block = design.regressors.without_intercept()
    if not design.formula.terms:
        raise no_controls(design.formula)
    treated, notes = block.endogenous, list[str]()
    if not design.formula.endogenous:
        treated, notes = _treatment_columns(block, design.formula.terms, options.treatment)
    outcome_only = _columns(block, options.outcome_only or (), "outcome_only")
    treatment_only = _columns(block, options.treatment_only or (), "treatment_only")
    twice = treated.astype(int) + outcome_only + treatment_only > 1
    if twice.any():
        raise ModelError(
            "A term can be only one of a treatment, outcome_only= and treatment_only=, but "
            f"{listing(block.select(twice).names)} is named as two."
        )
    constant = ~treated & (np.ptp(block.values, axis=0) == 0)
    removed = dict.fromkeys(block.select(constant).names, "no variation")
    control = ~treated & ~constant
    if not control.any():
        raise no_controls(design.formula)
    for only, argument, other in [
        (outcome_only, "outcome_only", "treatment"),
        (treatment_only, "treatment_only", "outcome"),
    ]:
        if only[control].all():
            raise ModelError(f"{argument}= leaves the {other}'s equation no controls. Keep one in.")
    if removed:
        warn(f"Dropped from the controls, for having no variation: {listing(removed)}.")
    if design.formula.keyword != "pooled" and options.approach != "pooled":
        notes += _warn_of_lagged_outcome(design.formula)
    return Roles(
        block.select(treated),
        design.instruments,
        block.select(control),
        ~treatment_only[control],
        ~outcome_only[control],
        removed,
        tuple(notes),
    )


def _warn_of_lagged_outcome(formula: Formula) -> list[str]:
    """A lag of an instrumented treatment holds past errors too."""
    sources = [[formula.outcome], *(term.variables for term in formula.endogenous)]
    terms = (*formula.exogenous, *formula.instruments)
    lagged = dict.fromkeys(name for source in sources for name in shifts_of(source, terms))
    if not lagged:
        return []
    note = (
        f"PLPR is a static model: {listing(lagged)} is correlated with the errors once unit "
        'effects are removed, which biases the estimate. Drop it, or see model="gmm".'
    )
    return [warn(note)]


def _treatment_columns(
    block: Block, terms: Sequence[Term], named: Sequence[str] | None
) -> tuple[np.ndarray, list[str]]:
    """By default the first term, and any other that is built from it, such as `d:w`."""
    treated = _columns(block, named or [terms[0].name], "treatment")
    present = set(block.select(treated).terms)
    chosen = [term for term in terms if term.name in present]
    built = [t.name for t in terms if t not in chosen and any(_contains(t, own) for own in chosen)]
    notes = []
    if built and named:
        warn(
            f"The control {listing(built)} is built from a treatment, and so takes up part of its "
            "effect. To estimate its coefficient, add it to treatment=."
        )
    elif built:
        treated |= np.isin(block.terms, built)
        notes.append(f"Also taken as a treatment, since it contains one: {listing(built)}.")
    alone = {term.variables[0] for term in terms if len(term.variables) == 1}
    products = [term for term in terms if term.name in block.select(treated).terms]
    lacking = {v.name for term in products if term.key & alone for v in term.key - alone}
    if lacking:
        notes.append(
            f"The moderator {listing(sorted(lacking))} is not a control, so it is assumed to have "
            "no effect of its own. Add it to the formula if it may."
        )
    return treated, notes


def _contains(term: Term, treatment: Term) -> bool:
    parts = {node for variable in term.variables for node in _same_period(variable.node)}
    return all(variable.node in parts for variable in treatment.variables)


def _same_period(node: Node) -> Iterator[Node]:
    yield node
    if isinstance(node, Apply) and node.function not in ("lag", "lead"):
        for child in node.children:
            yield from _same_period(child)


def _columns(block: Block, names: Sequence[str], argument: str) -> np.ndarray:
    """A mask of the columns that belong to the named terms, or that bear those names."""
    labels = [(_key(term), _key(name)) for term, name in zip(block.terms, block.names, strict=True)]
    mask = np.zeros(block.n_columns, dtype=bool)
    for name in names:
        found = np.array([_key(name) in pair for pair in labels], dtype=bool)
        if not found.any():
            raise ModelError(
                f"{argument}= names {name!r}, which is no term of the formula."
                f"{did_you_mean(name, block.terms)} The terms are "
                f"{listing(dict.fromkeys(block.terms), 10)}."
            )
        mask |= found
    return mask


def _key(name: str) -> list[str]:
    """A name apart from spacing, backticks and the order of a product."""
    return sorted("".join(name.replace("`", "").split()).split(":"))
