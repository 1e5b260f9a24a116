"""The parsed formula: an immutable value that knows nothing of any data."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property

from panelform.formula.nodes import Name, Node, Span, names_in

KEYWORDS = ("within", "fd", "between", "re", "cre", "pooled")
EXAMPLE = '"y ~ x1 + x2 | id + t"'


@dataclass(frozen=True)
class Variable:
    """A column or a call, such as `x` or `log(x)`. Spacing does not tell two apart."""

    node: Node
    text: str = field(compare=False)

    @property
    def name(self) -> str:
        """As typed, less the backticks of a plain column."""
        return self.node.name if isinstance(self.node, Name) else self.text


@dataclass(frozen=True)
class Term:
    """A variable, or a product of variables such as `x:g`."""

    variables: tuple[Variable, ...]
    endogenous: bool = False

    @cached_property
    def key(self) -> frozenset[Variable]:
        """`a:b` and `b:a` are one term."""
        return frozenset(self.variables)

    @property
    def name(self) -> str:
        return ":".join(variable.name for variable in self.variables)

    @property
    def text(self) -> str:
        return ":".join(variable.text for variable in self.variables)


@dataclass(frozen=True)
class Effect:
    """A column to absorb, or a combination such as `state^year`, perhaps with slopes: `id[t]`."""

    parts: tuple[Name, ...]
    slopes: tuple[Variable, ...] = ()
    has_levels: bool = True  # False for `id[[t]]`

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(part.name for part in self.parts)

    @property
    def name(self) -> str:
        return "^".join(self.columns)

    @property
    def text(self) -> str:
        """As a formula spells it."""
        groups = "^".join(map(quoted, self.columns))
        if not self.slopes:
            return groups
        slopes = ", ".join(slope.text for slope in self.slopes)
        return f"{groups}[{slopes}]" if self.has_levels else f"{groups}[[{slopes}]]"


@dataclass(frozen=True)
class GmmInstrument:
    """`gmm(x, 2:99)`: lags of `x` as instruments, a set for each period unless collapsed."""

    variable: Variable
    lags: tuple[int, ...]
    collapse: bool
    span: Span = field(compare=False, repr=False)


@dataclass(frozen=True)
class Formula:
    """`outcome ~ terms | effects`."""

    text: str
    outcome: Variable
    terms: tuple[Term, ...]  # every regressor in the order typed, endogenous ones too
    intercept: bool = True  # False after `- 1` or `0 +`
    instruments: tuple[Term, ...] = ()  # the excluded ones
    gmm_instruments: tuple[GmmInstrument, ...] = ()
    offsets: tuple[Variable, ...] = ()  # the inside of each `offset()`
    effects: tuple[Effect, ...] = ()
    keyword: str | None = None
    index: tuple[Name, ...] = ()  # from `fd(id, t)`
    three_part: bool = False  # fixest's `y ~ x | id | x1 ~ z`
    has_dot: bool = False
    idle_removals: tuple[Term, ...] = ()  # subtracted, but not among the terms
    like_arithmetic: tuple[tuple[Variable, Variable], ...] = ()  # `a / b`, and `a * a` as (a, a)

    def __str__(self) -> str:
        return self.text

    @property
    def endogenous(self) -> tuple[Term, ...]:
        return tuple(term for term in self.terms if term.endogenous)

    @property
    def exogenous(self) -> tuple[Term, ...]:
        return tuple(term for term in self.terms if not term.endogenous)

    @property
    def spans_constant(self) -> bool:
        """Whether the model allows for a constant, so that a factor needs a base level."""
        has_levels = any(effect.has_levels for effect in self.effects)
        return self.intercept or has_levels or self.keyword in ("within", "fd")

    def right_side(self, *sums: str) -> str:
        """The `sums` of terms, by default its own, with the offsets and the intercept."""
        offsets = [f"offset({offset.text})" for offset in self.offsets]
        text = " + ".join(filter(None, [*(sums or [join_terms(self.terms)]), *offsets]))
        return (text or "1") + ("" if self.intercept else " - 1")

    @cached_property
    def variables(self) -> tuple[Variable, ...]:
        """What each row needs a value of, the outcome first. Lags in `gmm()` may be missing."""
        used = (v for term in self.terms + self.instruments for v in term.variables)
        slopes = (slope for effect in self.effects for slope in effect.slopes)
        return tuple(dict.fromkeys([self.outcome, *used, *self.offsets, *slopes]))

    @property
    def columns(self) -> tuple[str, ...]:
        """Every column that the formula names."""
        variables = [*self.variables, *(gmm.variable for gmm in self.gmm_instruments)]
        names = [name for variable in variables for name in names_in(variable.node)]
        names += [column for effect in self.effects for column in effect.columns]
        return tuple(dict.fromkeys(names + [part.name for part in self.index]))


def quoted(column: str) -> str:
    """A column's name as a formula must spell it."""
    plain = re.fullmatch(r"[^\W\d][\w.]*", column) and column not in KEYWORDS
    return column if plain else f"`{column}`"


def join_terms(terms: Iterable[Term]) -> str:
    return " + ".join(term.text for term in terms)
