"""R's algebra of terms: what `+ - : * / ^` do to sums of terms."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import combinations

from panelform.formula.formula import Term, Variable
from panelform.formula.limits import MAX_COLUMNS, WAY_OUT
from panelform.formula.nodes import Span


@dataclass
class TermSum:
    """Distinct terms in the order typed. `intercept` is None until a 0 or a 1 sets it."""

    terms: dict[frozenset[Variable], Term] = field(default_factory=dict)
    intercept: bool | None = None

    @classmethod
    def of(cls, terms: Iterable[Term]) -> TermSum:
        total = cls()
        for term in terms:
            total.terms.setdefault(term.key, term)
        return total

    @property
    def lone_variable(self) -> Variable | None:
        """The variable, if that is all that the sum holds."""
        if len(self.terms) != 1:
            return None
        first, *others = next(iter(self.terms.values())).variables
        return None if others else first


def add(left: TermSum, right: TermSum, at: Span) -> TermSum:
    for key, term in right.terms.items():
        if left.terms.setdefault(key, term).endogenous != term.endogenous:
            raise term.variables[0].node.span.error(
                f"{term.name} is both endogenous and exogenous. Write it only inside the "
                "[endogenous ~ instruments] block, or only outside."
            )
    if right.intercept is not None:
        left.intercept = right.intercept
    check_size(len(left.terms), at)
    return left


def remove(left: TermSum, right: TermSum, at: Span) -> TermSum:
    for key in right.terms:
        left.terms.pop(key, None)
    if right.intercept is not None:
        left.intercept = not right.intercept
    return left


def interact(left: TermSum, right: TermSum, at: Span) -> TermSum:
    _check_operands(at, left, right)
    check_size(len(left.terms) * len(right.terms), at)
    return TermSum.of(_product([a, b]) for a in left.terms.values() for b in right.terms.values())


def cross(left: TermSum, right: TermSum, at: Span) -> TermSum:
    products = interact(left, right, at)
    return add(add(left, right, at), products, at)


def inside(left: TermSum, right: TermSum, at: Span) -> TermSum:
    """`a %in% (b + c)` is `a:b:c`."""
    _check_operands(at, right)
    return interact(left, TermSum.of([_product(right.terms.values())] if right.terms else []), at)


def nest(left: TermSum, right: TermSum, at: Span) -> TermSum:
    """`(a + b) / c` is `a + b + a:b:c`."""
    _check_operands(at, left)
    outer = TermSum.of([_product(left.terms.values())] if left.terms else [])
    return add(left, interact(outer, right, at), at)


def power(base: TermSum, degree: int, at: Span) -> TermSum:
    """Every product of up to `degree` of the terms."""
    _check_operands(at, base)
    sizes = range(1, min(degree, len(base.terms)) + 1)
    count = 0
    for size in sizes:
        count += math.comb(len(base.terms), size)
        check_size(count, at)
    return TermSum.of(
        _product(terms) for size in sizes for terms in combinations(base.terms.values(), size)
    )


OPERATORS = {"+": add, "-": remove, "*": cross, "/": nest, "%in%": inside, ":": interact}


def check_size(n_terms: int, at: Span) -> None:
    if n_terms > MAX_COLUMNS:
        raise at.error(f"This expands past the limit of {MAX_COLUMNS:,} terms. {WAY_OUT}")


def _product(terms: Iterable[Term]) -> Term:
    return Term(tuple(dict.fromkeys(variable for term in terms for variable in term.variables)))


def _check_operands(at: Span, *operands: TermSum) -> None:
    for operand in operands:
        if operand.intercept is not None:
            raise at.error(
                f"{at.text!r} joins terms, not numbers. For arithmetic use I(), as in I(1 / x)."
            )
        if any(term.endogenous for term in operand.terms.values()):
            raise at.error(
                "An instrument block can only be added. Put interactions inside it, as in "
                "[x + x:w ~ z + z:w]."
            )
