"""Text to a Formula: `outcome ~ terms [ | effects ] [ | endogenous ~ instruments ]`."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

from panelform.errors import FormulaError
from panelform.formula.algebra import OPERATORS, TermSum, add, check_size, power
from panelform.formula.effects import EffectsPart, read_effects
from panelform.formula.expression import read_variable, too_deep
from panelform.formula.formula import EXAMPLE, Formula, GmmInstrument, Term, Variable, quoted
from panelform.formula.hints import hint, refuse_lookalike_symbols
from panelform.formula.lag_ranges import expand_lag_ranges, gmm_instrument
from panelform.formula.limits import MAX_DEPTH, MAX_LENGTH
from panelform.formula.nodes import Apply, Name, Span
from panelform.formula.tokens import VARIABLE_KINDS, split_tokens
from panelform.rtext import STRENGTH, Cursor, Token

_ONE_BLOCK = "A formula has one instrument block. List all in it: [x1 + x2 ~ z1 + z2]."


def parse(text: str, dot: Sequence[str] = ()) -> Formula:
    """Read a formula. `.` stands for the columns in `dot`."""
    if not isinstance(text, str):
        raise FormulaError(
            f"The formula comes first and is text, such as {EXAMPLE}; received "
            f"{type(text).__name__}."
        )
    if len(text) > MAX_LENGTH:
        raise FormulaError(
            f"The formula has {len(text):,} characters; the limit is {MAX_LENGTH:,}. Write `.` for "
            "all other columns, or absorb dummies after the bar (y ~ x | g)."
        )
    try:
        return _parse(text, tuple(dot))
    except FormulaError:
        refuse_lookalike_symbols(text)
        raise


@lru_cache(maxsize=64)
def _parse(text: str, dot: tuple[str, ...]) -> Formula:
    return _Parser(text, dot).formula()


class _Parser(Cursor):
    def __init__(self, text: str, dot: tuple[str, ...]) -> None:
        super().__init__(split_tokens(text))
        self._text, self._dot = text, dot
        self._block: Span | None = None
        self._side: str | None = None  # of the block being read: "endogenous" or "instruments"
        self._instruments = TermSum()
        self._gmm: list[GmmInstrument] = []
        self._has_dot = False
        self._idle_removals: list[Term] = []
        self._like_arithmetic: list[tuple[Variable, Variable]] = []

    def formula(self) -> Formula:
        outcome = self._outcome()
        total = self._sum(0)
        absorbed = EffectsPart()
        if self.next.text == "|" and not self._instruments_follow():
            self.advance()
            absorbed = read_effects(self)
        three_part = self.next.text == "|" and self._instruments_follow()
        if three_part:
            bar = self.advance()
            total = add(total, self._instrument_block(bar.span, 0), bar.span)
        self._expect("")
        if frozenset([outcome]) in total.terms:
            repeated = total.terms[frozenset([outcome])].variables[0]
            raise repeated.node.span.error(
                f"The outcome {outcome.name} cannot explain itself. Did you mean "
                f"lag({outcome.text})?"
            )
        offsets = self._take_offsets(total)
        return Formula(
            text=self._text,
            outcome=outcome,
            terms=tuple(total.terms.values()),
            intercept=total.intercept is not False,
            instruments=self._excluded_instruments(total, outcome),
            gmm_instruments=tuple(dict.fromkeys(self._gmm)),
            offsets=offsets,
            **vars(absorbed),
            three_part=three_part,
            has_dot=self._has_dot,
            idle_removals=tuple(self._idle_removals),
            like_arithmetic=tuple(dict.fromkeys(self._like_arithmetic)),
        )

    # The outcome and the terms

    def _outcome(self) -> Variable:
        if not any(token.text == "~" for token in self.tokens):
            place = next((t for t in self.tokens if t.text == "="), self.tokens[-1]).span
            raise place.error(f"A formula has ~ between the outcome and the terms: {EXAMPLE}.")
        if self.next.kind not in VARIABLE_KINDS:
            raise self.next.span.error(f"A formula starts with its outcome: {EXAMPLE}.")
        token = self.advance()
        variables = expand_lag_ranges(read_variable(token), token.span)
        if len(variables) > 1:
            raise token.span.error("The outcome is one column, so it takes one lag.")
        if self.next.text in (*OPERATORS, "^"):
            raise self.next.span.error(
                "The outcome is one column or call. For arithmetic use I(), as in I(y / pop) ~ x."
            )
        self._expect("~")
        return variables[0]

    def _sum(self, depth: int, above: int = 0) -> TermSum:
        if depth > MAX_DEPTH:
            raise too_deep(self.next.span)
        signed = not above and self.next.text in ("+", "-")
        total = TermSum() if signed else self._power(depth)
        while self.next.text in OPERATORS and self._strength() > above:
            strength, operator = self._strength(), self.advance()
            if operator.text == "+" and self.next.text == "-":  # `x + -1`
                operator = self.advance()
            right = self._sum(depth, strength)
            if operator.text == "-":
                self._idle_removals += [t for k, t in right.terms.items() if k not in total.terms]
            elif operator.text != "+" and (a := total.lone_variable) and (b := right.lone_variable):
                self._like_arithmetic += [(a, b)] if operator.text == "/" or a == b else []
            total = OPERATORS[operator.text](total, right, operator.span)
        return total

    def _strength(self) -> int:
        return STRENGTH["%%" if self.next.text == "%in%" else self.next.text]

    def _power(self, depth: int) -> TermSum:
        first = self.next
        base = self._operand(depth)
        if self.next.text != "^":
            return base
        caret, degree = self.advance(), self.next
        if not degree.text.isdecimal() or len(degree.text) > 9 or int(degree.text) < 1:
            raise degree.span.error(
                "After ^ comes the highest order of interaction, as in (a + b)^2. For a power "
                "use I(x^0.5); a combination of effects goes after the bar."
            )
        self.advance()
        if len(base.terms) == 1 and first.kind in VARIABLE_KINDS and int(degree.text) > 1:
            # R reads x^2 as plain x, which is never what its author meant.
            typed = first.span.through(degree.span)
            raise typed.error(f"^ crosses terms. For a power write I({typed.text}).")
        if (alone := base.lone_variable) and int(degree.text) > 1:  # (log(x))^2
            self._like_arithmetic.append((alone, alone))
        return power(base, int(degree.text), caret.span)

    def _operand(self, depth: int) -> TermSum:
        token = self.next
        if token.kind in VARIABLE_KINDS:
            return self._variables(self.advance())
        if token.text in ("0", "1"):
            return TermSum(intercept=self.advance().text == "1")
        if token.text == ".":
            return self._other_columns(self.advance())
        if token.text in ("(", "["):
            self.advance()
            if token.text == "(":
                total = self._sum(depth + 1)
            else:
                total = self._instrument_block(token.span, depth + 1)
            if self.next.kind == "end":
                raise token.span.error(f"This {token.text} is never closed.")
            self._expect(")" if token.text == "(" else "]")
            return total
        if token.kind == "value":
            raise token.span.error(
                f"{token.text} is not a term. Use I() for arithmetic, as in I(2 * x), and "
                "`backticks` for an unusual column name."
            )
        raise token.span.error("A term is missing here.")

    def _variables(self, token: Token) -> TermSum:
        node = read_variable(token)
        if isinstance(node, Apply) and node.function == "gmm":
            if self._side != "instruments" or self.tokens[self.at - 2].text not in ("~", "+"):
                raise token.span.error(
                    "gmm() is added to the instruments: y ~ [lag(y) ~ gmm(y, 2:99)] | fd."
                )
            if self.next.text in ("*", "/", ":", "^", "%in%"):
                raise self.next.span.error("gmm() instruments cannot be interacted.")
            self._gmm.append(gmm_instrument(node))
            return TermSum()
        return TermSum.of(Term((variable,)) for variable in expand_lag_ranges(node, token.span))

    def _other_columns(self, token: Token) -> TermSum:
        if self._side is not None:
            raise token.span.error("`.` cannot stand in an instrument block; name the columns.")
        self._has_dot = True
        check_size(len(self._dot), token.span)
        variables = (Variable(Name(column, token.span), quoted(column)) for column in self._dot)
        return TermSum.of(Term((variable,)) for variable in variables)

    def _take_offsets(self, total: TermSum) -> tuple[Variable, ...]:
        """Move each `offset(x)` out of the terms: its coefficient is 1, and not estimated."""
        offsets = []
        for key, term in [*total.terms.items(), *self._instruments.terms.items()]:
            for node in (variable.node for variable in term.variables):
                if not (isinstance(node, Apply) and node.function == "offset"):
                    continue
                is_added = len(key) == 1 and not term.endogenous and key in total.terms
                if not is_added or len(node.children) != 1:
                    raise node.span.error(
                        "An offset is one column that is added to the terms, as in "
                        "y ~ x + offset(log(pop))."
                    )
                offsets.append(Variable(node.children[0], node.children[0].span.text))
                del total.terms[key]
        return tuple(offsets)

    # Instruments

    def _instruments_follow(self) -> bool:
        """Whether the part after the next bar is fixest's `x ~ z`."""
        marks = (token.text for token in self.tokens[self.at + 1 :])
        return next((mark for mark in marks if mark in ("|", "~", "[")), "") == "~"

    def _instrument_block(self, opening: Span, depth: int) -> TermSum:
        # A block may come again with the same instruments, to keep the terms in some order.
        earlier = None if self._block is None else set(self._instruments.terms)
        if self._side is not None:
            raise opening.error(_ONE_BLOCK)
        self._block, self._side = opening, "endogenous"
        endogenous = self._sum(depth)
        if self.next.text != "~" or not endogenous.terms:
            raise self.next.span.error("An instrument block reads [endogenous ~ instruments].")
        self.advance()
        if self.next.text in ("]", ""):
            raise self.next.span.error("The block names no instrument; write [x ~ z].")
        self._side = "instruments"
        earlier_gmm, self._gmm = self._gmm, []
        self._instruments = self._sum(depth)
        listed = set(self._instruments.terms), set(self._gmm)
        if earlier is not None and listed != (earlier, set(earlier_gmm)):
            raise opening.error(_ONE_BLOCK)
        self._block, self._side = opening.through(self.next.span), None
        if False in (endogenous.intercept, self._instruments.intercept):
            raise self._block.error("Remove the intercept outside the block: y ~ [x ~ z] - 1.")
        return TermSum.of(replace(term, endogenous=True) for term in endogenous.terms.values())

    def _excluded_instruments(self, total: TermSum, outcome: Variable) -> tuple[Term, ...]:
        if self._block is None:
            return ()
        excluded = []
        for key, term in self._instruments.terms.items():
            if key == {outcome} or (key in total.terms and total.terms[key].endogenous):
                raise term.variables[0].node.span.error(
                    f"{term.name} is endogenous, so it cannot be an instrument too."
                )
            if key not in total.terms:  # exogenous regressors instrument themselves anyway
                excluded.append(term)
        if not any(term.endogenous for term in total.terms.values()):
            raise self._block.error("The instruments have no endogenous term left to explain.")
        if not excluded and not self._gmm:
            raise self._block.error(
                "The block has no excluded instrument: one that is not also a regressor."
            )
        return tuple(excluded)

    def _expect(self, text: str) -> None:
        token = self.next
        if token.text != text:
            raise token.span.error(f"{token.text!r} is not expected here. {hint(token)}".strip())
        self.advance()
