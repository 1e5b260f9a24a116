"""Taking R formulas apart, and respelling their pieces."""

from collections.abc import Callable, Iterable, Sequence

from panelform.compat.translate.line import Data
from panelform.compat.translate.values import (
    Scope,
    Vector,
    cannot,
    constant,
    is_operation,
    resolved,
)
from panelform.formula import quoted
from panelform.formula.functions import STATEFUL_FUNCTIONS, find_function
from panelform.formula.lag_ranges import PANEL_OPERATORS
from panelform.rtext.script import parse
from panelform.rtext.tree import Call, Name, Node, Operation, rewritten, walk

_FORMULA_MAKERS = ("as.formula", "formula", "Formula", "as.Formula", "pFormula", "xpd")
_TERM_OPERATORS = ("+", "-", "*", ":", "/", "(", "%in%")


def find_formula(node: Node | None, scope: Scope) -> Operation | None:
    """The formula that is typed here, named, or built from constant text."""
    value = resolved(node, scope)
    if isinstance(value, Call) and value.name in _FORMULA_MAKERS and len(value.arguments) == 1:
        return find_formula(value.arguments[0][1], scope)
    text = constant(value, scope)
    if text and len(text) == 1 and "~" in str(text[0]):
        value = next(iter(parse(text[0])), None)
    return value if is_operation(value, "~") else None


def sides(node: Node, scope: Scope) -> tuple[Node, Node]:
    formula = find_formula(node, scope)
    if formula is None or len(formula.operands) != 2:
        raise cannot(node, "the formula is not in the text; paste the line that defines it too")
    return formula.operands[0], formula.operands[1]


def parts(node: Node) -> list[Node]:
    """The stretches between bars."""
    return list(node.operands) if isinstance(node, Operation) and node.operator == "|" else [node]


def signed_terms(node: Node) -> list[tuple[bool, Node]]:
    """The pieces of a sum, each with whether it is added."""
    if not isinstance(node, Operation) or node.operator not in ("+", "-"):
        return [(True, node)]
    adds, (first, *others) = node.operator == "+", node.operands
    terms, later = (signed_terms(first), others) if others else ([], [first])
    return terms + [(adds == sign, term) for x in later for sign, term in signed_terms(x)]


def each_variable(node: Node, rule: Callable[[Node], Node]) -> Node:
    """`rule` applied to what the formula's operators join, and not inside calls."""
    if isinstance(node, Operation) and node.operator in _TERM_OPERATORS:
        return Operation(node.operator, tuple(each_variable(x, rule) for x in node.operands))
    if is_operation(node, "^") and isinstance(node, Operation):
        base, degree = node.operands
        if is_operation(base, "("):
            return Operation("^", (each_variable(base, rule), degree))
    return rule(node)


def call(function: str, *values: Node | None, **named: Node | None) -> Call:
    """A call with those of the arguments that are not None."""
    arguments = (*((None, value) for value in values), *named.items())
    return Call(Name(function), tuple((k, value) for k, value in arguments if value is not None))


def outcome(node: Node) -> Node:
    """Arithmetic is allowed left of R's ~; here it goes inside I()."""
    return call("I", node) if isinstance(node, Operation) else node


def plain(node: Node, data: Node | None = None) -> Node:
    """Without `df$` and with TRUE for T, once every function is known to exist here."""

    def rule(node: Node) -> Node:
        if isinstance(node, Operation) and node.operator == "$":
            if data is not None and node.operands[0] != data:
                raise cannot(node, "make it a column of the fit's own data first")
            return node.operands[1]
        if isinstance(node, Call):
            if node.name == "[":
                raise cannot(node, "a formula has no subscripts; make it a column first")
            if not (
                find_function(node.name) or node.name in (*STATEFUL_FUNCTIONS, *PANEL_OPERATORS)
            ):
                raise cannot(node, f"a formula has no {node.name}(); make it a column first")
            truths: dict[Node | None, Node] = {Name("T"): Name("TRUE"), Name("F"): Name("FALSE")}
            arguments = tuple((k, truths.get(x, x) if k else x) for k, x in node.arguments)
            return Call(node.function, arguments)
        return node

    return rewritten(node, rule)


def with_constants(node: Node, scope: Scope) -> Node:
    """Spell out the script's constants where a column cannot be meant, as in `x %in% kept`."""

    def rule(node: Node) -> Node:
        if not (is_operation(node, "%in%") and isinstance(node, Operation)):
            return node
        values = constant(node.operands[1], scope) if isinstance(node.operands[1], Name) else None
        if values is None:
            return node
        return Operation("%in%", (node.operands[0], literal(values, node)))

    return rewritten(node, rule)


def uses_time(nodes: Iterable[Node]) -> bool:
    return any(isinstance(x, Call) and x.name in PANEL_OPERATORS for n in nodes for x in walk(n))


def basis_notes(nodes: Iterable[Node], data: Data) -> list[str]:
    """For the terms that are learnt from the rows, if a filter on the data removes some."""
    raw = {("raw", Name("TRUE")), ("raw", Name("T"))}
    return [
        f"R filters the rows before it computes {x}, and subset= after, so the numbers can "
        "differ. For R's, filter the frame first."
        for node in nodes
        for x in walk(node)
        if data.conditions and isinstance(x, Call) and x.name in ("scale", "poly", "bs", "ns")
        if raw.isdisjoint(x.arguments)
    ]


def conversion_notes(nodes: Iterable[Node | None]) -> list[str]:
    return [
        f"{x} is the value itself here. R numbers the levels of a factor, such as one of plm's "
        "index columns, 1, 2, 3, ..."
        for node in nodes
        for x in walk(node)
        if isinstance(x, Call) and x.name == "as.numeric"
    ]


def column(node: Node | None, data: Node | None, scope: Scope, argument: str) -> str | None:
    """The column that `w`, `~w`, `"w"` or `df$w` names."""
    if node is None:
        return None
    if text := constant(node, scope):
        node = Name(str(text[0]).lstrip("~ ")) if len(text) == 1 else node
    node = node.operands[0] if isinstance(node, Operation) and is_operation(node, "~", 1) else node
    found = plain(node, data)
    if not isinstance(found, Name):
        raise cannot(f"{argument} = {node}", "make it a column, and pass that column's name")
    return found.name


def columns(node: Node, scope: Scope) -> list[str]:
    """The columns in ~a + b, c("a", "b") or df$a, as a formula spells them."""
    if formula := find_formula(node, scope):
        return [str(term) for _, term in signed_terms(formula.operands[-1])]
    if names := constant(node, scope):
        return [x if "^" in x or "," in x else joined([x]) for x in map(str, names)]
    if is_operation(node, "$"):
        return [str(plain(node))]
    raise cannot(node, "name the columns, as in ~firm + year")


def subset(given: Node | None, data: Data, terms: Sequence[Node], scope: Scope) -> str | None:
    """The call's own condition and those on its data, as one."""
    if data.conditions and uses_time(terms):
        raise cannot(
            data.conditions[0],
            "R filters these rows before it takes lags, and subset= after; filter the frame first",
        )
    if isinstance(given, Operation) and is_operation(given, "~", 1):
        given = given.operands[0]
    if given is not None and (constant(given, scope) or is_operation(given, "-", 1)):
        raise cannot(f"subset = {given}", "pick rows by number with pandas' iloc")
    conditions = [*data.conditions, *([] if given is None else [given])]
    texts = [str(plain(with_constants(condition, scope))) for condition in conditions]
    return " & ".join(f"({text})" if len(texts) > 1 else text for text in texts) or None


def joined(names: Iterable[object]) -> str:
    """Columns for after the bar, where one called `re` or `fd` needs its backticks."""
    texts = (name.name if isinstance(name, Name) else name for name in names)
    return " + ".join(quoted(name) if isinstance(name, str) else str(name) for name in texts)


def literal(values: Vector | None, name: Node) -> Node:
    """The R spelling of the constants that `name` stands for."""
    if not values:
        raise cannot(name, "its value is not spelt out in the text")
    text = ", ".join(map(repr, values))
    return parse(text if len(values) == 1 else f"c({text})")[0]
