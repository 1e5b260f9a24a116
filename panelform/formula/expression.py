"""Read the inside of a call, or a condition: R's expressions, with Python's spellings too.

The tree has only names, literals and calls by name, so there is nothing to run but what the
evaluator's table offers: no attributes, subscripts or Python statements.
"""

from panelform.errors import FormulaError
from panelform.formula.contrasts import contrast_name
from panelform.formula.hints import IN_EXPRESSIONS
from panelform.formula.limits import MAX_DEPTH, MAX_LENGTH
from panelform.formula.nodes import Apply, Literal, Name, Node
from panelform.rtext import STRENGTH, Reader, Span, Token, scan, tree

_SPELLINGS = {"//": "%/%", "&&": "&", "||": "|", "%": "%%"}
_SPELLINGS |= {"and": "&", "or": "|", "not": "!", "in": "%in%"}
_AS_IN_PYTHON = {"%": "*", "//": "*", "in": "=="}  # these bind less tightly than R's %% and %in%
_ONLY_IN_SCRIPTS = ("=", "~", "[", "$", "@", "::", ":::")
_CONSTANTS = {"TRUE": True, "FALSE": False, "True": True, "False": False}
_NUMBERS = {"NA": float("nan"), "Inf": float("inf")}


def parse_expression(source: str, start: int = 0, end: int | None = None) -> Node:
    """The tree of `source[start:end]`; errors point into the whole of `source`."""
    end = len(source) if end is None else end
    if end - start > MAX_LENGTH:
        raise Span(source, start, end).error(f"The text has over {MAX_LENGTH:,} characters.")
    reader = _ExpressionReader([_in_rs_spelling(token) for token in scan(source, start, end)])
    node = reader.expression()
    reader.expect("")
    return _evaluable(reader.shallow(node))


def read_variable(token: Token) -> Node:
    """The tree of a formula's token: a column's name or a call."""
    span = token.span
    if token.kind != "call":
        return Name(token.text.strip("`"), span)
    braces = int(token.text[0] == "{")  # formulaic's {x + 1} is I(x + 1)
    node = parse_expression(span.source, span.start + braces, span.end - braces)
    return Apply("I", (node,), (), span) if braces else node


def too_deep(span: Span) -> FormulaError:
    return span.error(
        f"The formula is nested more than {MAX_DEPTH} levels deep. Compute this part as a column "
        "of the data."
    )


def _in_rs_spelling(token: Token) -> Token:
    spelling = _SPELLINGS.get(token.text)
    return token if spelling is None else Token("symbol", spelling, token.span)


class _ExpressionReader(Reader):
    max_depth = MAX_DEPTH
    too_deep = staticmethod(too_deep)

    def strength(self, token: Token) -> int:
        is_stray = token.text == "(" and self.tokens[self.at - 1].kind != "name"
        if is_stray or token.text in _ONLY_IN_SCRIPTS:
            return 0
        like = "==" if self._is_not_in() else _AS_IN_PYTHON.get(token.span.text)
        return STRENGTH[like] if like else super().strength(token)

    def infix(self, left: tree.Node, strength: int, depth: int) -> tree.Node:
        negation = self.advance() if self._is_not_in() else None
        node = super().infix(left, strength, depth)
        node = node if negation is None else tree.Operation("!", (node,), node.span)
        if strength == STRENGTH["=="] == self.strength(self.next):
            raise self.next.span.error("Comparisons do not chain; write (a < x) & (x < b).")
        return node

    def _is_not_in(self) -> bool:
        return self.next.span.text == "not" and self.tokens[self.at + 1].span.text == "in"

    def operand(self, depth: int) -> tree.Node:
        opening = self.next
        if opening.text not in ("(", "["):
            return super().operand(depth)
        items = tree.Call(tree.Name("c"), self.arguments(depth), span=self.since(opening.span))
        if opening.text == "(" and len(items.values) == 1 and not items.arguments[0][0]:
            return tree.Operation("(", tuple(items.values), items.span)
        return items  # Python's list or tuple

    def argument(self, depth: int) -> tuple[str | None, tree.Node | None]:
        key, value = super().argument(depth)
        if value is None and (key or self.next.text == ","):  # only a trailing comma may be idle
            raise self.unexpected()
        return key, value

    def unexpected(self) -> FormulaError:
        token = self.next
        if token.kind == "end":
            return token.span.error("The expression ends too early.")
        hint = IN_EXPRESSIONS.get(token.text, "")
        return token.span.error(f"{token.span.text!r} is not allowed here. {hint}".strip())


def _as_contrasts(node: Node) -> Node:
    """In C(), `contr.sum` is no column, but short for `contr.sum()`."""
    name = contrast_name(node.name) if isinstance(node, Name) else None
    return node if name is None else Apply(name, (), (), node.span)


def _evaluable(node: tree.Node) -> Node:
    """The tree in which operators are calls like any other, and brackets are gone."""
    if isinstance(node, tree.Literal):
        is_long = node.text.isdecimal() and 2**53 <= float(node.value) < 2**64  # an id, kept whole
        return Literal(int(node.text.lstrip("0")) if is_long else node.value, node.span)
    if isinstance(node, tree.Name):
        constant = (_CONSTANTS | _NUMBERS).get(node.span.text)
        return node if constant is None else Literal(constant, node.span)
    if isinstance(node, tree.Operation):
        parts = tuple(map(_evaluable, node.operands))
        return parts[0] if node.operator == "(" else Apply(node.operator, parts, (), node.span)
    if node.name == "Q" and len(node.values) == 1 and isinstance(node.values[0], tree.Literal):
        return Name(str(node.values[0].value), node.span)  # formulaic's quoted column
    given = [(key, _evaluable(value)) for key, value in node.arguments if value is not None]
    if node.name == "C":
        given[1:] = [
            (key, _as_contrasts(x) if key in (None, "contrasts") else x) for key, x in given[1:]
        ]
    keywords = tuple((key, value) for key, value in given if key)
    for place, (key, value) in enumerate(keywords):
        if key in dict(keywords[:place]):
            raise value.span.error(f"The argument {key}= is given twice.")
    arguments = tuple(value for key, value in given if not key)
    return Apply(node.name.strip("`"), arguments, keywords, node.span)
