"""Taking R formulas apart, and respelling their pieces."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

from panelform.compat.translate.core.nodes import bracketed, call, literal
from panelform.compat.translate.core.scope import Scope, attempt, constant, resolved
from panelform.compat.translate.core.values import Computed, Data, cannot, is_call, is_operation
from panelform.compat.translate.flow.constants import as_formula, marked
from panelform.errors import FormulaError
from panelform.formula import quoted
from panelform.formula.functions import STATEFUL_FUNCTIONS, find_function
from panelform.formula.lag_ranges import PANEL_OPERATORS
from panelform.rtext import respelt
from panelform.rtext.tree import Call, Literal, Name, Node, Operation, rewritten, walk

_MOST_EFFECTS = 16  # from one product
_TERM_OPERATORS = ("+", "-", "*", ":", "/", "(", "%in%")
_BASES = ("scale", "poly", "bs", "ns", "center", "standardize")


def find_formula(node: Node | None, scope: Scope) -> Operation | None:
    """The formula that is typed here, named, or built from constant text."""
    value = marked(attempt(node, scope), scope)
    is_text = isinstance(value, tuple) and len(value) == 1 and "~" in str(value[0])
    return as_formula(value, node) if node and (is_text or is_operation(value, "~")) else None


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


def effects_in(node: Node) -> list[Node]:
    """The terms after a bar, where a * b stands for a + b + a:b too, and - removes one."""
    if is_operation(node, "("):
        return effects_in(node.operands[0])
    if not isinstance(node, Operation) or node.operator not in ("+", "-", "*", ":", "/"):
        return [node]
    found: list[Node] = []
    if node.operator in ("+", "-"):
        for adds, term in signed_terms(node):
            given = effects_in(term)
            found = [*found, *given] if adds else [x for x in found if x not in given]
        return list(dict.fromkeys(found))
    if node.operator == "/":
        raise cannot(node, "write out the effects that it stands for")
    found, *others = map(effects_in, node.operands)
    for terms in others:
        products: list[Node] = [Operation(":", (a, b)) for a in found for b in terms]
        if len(products) > _MOST_EFFECTS or not set(found).isdisjoint(terms):
            raise cannot(node, "write out the effects that it stands for")
        found = [*found, *terms, *products] if node.operator == "*" else products
    return found


def summed(terms: Sequence[tuple[bool, Node]]) -> Node:
    """The sum that `signed_terms` took apart. A term that is added twice, or `+ +x`, is tidied."""
    total: Node | None = None
    for adds, term in terms:
        sign = "+" if adds else "-"
        if total is None:
            total = term if adds else Operation("-", (term,))
        elif isinstance(total, Operation) and total.operator == sign and total.operands[1:]:
            total = Operation(sign, (*total.operands, term))
        else:
            total = Operation(sign, (total, term))
    return total or Literal(1.0, "1")


def each_variable(node: Node, rule: Callable[[Node], Node]) -> Node:
    """`rule` applied to what the formula's operators join, and not inside calls."""
    if isinstance(node, Operation) and node.operator in _TERM_OPERATORS:
        return Operation(node.operator, tuple(each_variable(x, rule) for x in node.operands))
    if is_operation(node, "^") and isinstance(node, Operation):
        base, degree = node.operands
        if is_operation(base, "("):
            return Operation("^", (each_variable(base, rule), degree))
    return rule(node)


def plain(node: Node, data: Node | None = None) -> Node:
    """Without `df$` and with TRUE for T, once every function is known to exist here."""

    def rule(node: Node) -> Node:
        if isinstance(node, Operation) and node.operator == "$":
            if data is not None and node.operands[0] != data:
                raise cannot(node, "make it a column of the fit's own data first")
            return node.operands[1]
        if isinstance(node, Literal) and "\\" in node.text:
            raise cannot(node, "a formula's text has no escapes; make it a column first")
        if isinstance(node, Operation) and not (
            node.operator in ("(", "&&", "||") or find_function(node.operator)
        ):
            raise cannot(node, f"a formula has no {node.operator}; make it a column first")
        if isinstance(node, Call):
            if node.name == "[":
                raise cannot(node, "a formula has no subscripts; make it a column first")
            if not (
                find_function(node.name)
                or node.name in (*STATEFUL_FUNCTIONS, *PANEL_OPERATORS, "offset")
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
        return Operation("%in%", (node.operands[0], literal(values))) if values else node

    return rewritten(node, rule)


def never_missing(node: Node) -> Node:
    """R's x %in% v is FALSE where x is missing, and a formula's is missing."""

    def rule(node: Node) -> Node:
        if not (isinstance(node, Operation) and node.operator == "%in%"):
            return node
        is_there = Operation("!", (call("is.na", node.operands[0]),))
        return Operation("(", (Operation("&", (node, is_there)),))

    return rewritten(node, rule)


def uses_time(nodes: Iterable[Node]) -> bool:
    return any(is_call(x, *PANEL_OPERATORS) for node in nodes for x in walk(node))


def orders_words(node: Node) -> bool:
    """As region > "m" does: by the alphabet in R, and by code point in a formula."""
    if not (isinstance(node, Operation) and node.operator in ("<", "<=", ">", ">=")):
        return False
    values = (getattr(x, "value", None) for x in node.operands)
    return any(isinstance(x, str) and x[:1].isalpha() for x in values)


def bases_in(nodes: Iterable[Node]) -> list[Node]:
    """The terms that are learnt from the rows."""
    raw = {("raw", Name("TRUE")), ("raw", Name("T"))}
    found = (x for node in nodes for x in walk(node) if isinstance(x, Call) and x.name in _BASES)
    return [x for x in found if raw.isdisjoint(x.arguments)]


def names_in(nodes: Iterable[Node | None]) -> list[str]:
    return [x.name for node in nodes for x in walk(node) if isinstance(x, Name)]


def rows_for(data: Data, terms: Sequence[Node], scope: Scope) -> tuple[Data, tuple[Node, ...]]:
    """The whole frame and conditions for subset=, unless it matters which comes first."""
    if data.view is None:
        return data, ()
    whole, conditions = data.view
    if conditions and (bases := bases_in(terms)):
        scope.note(f"R picks the rows before it computes {bases[0]}, and so does this line.")
    by_alphabet = any(orders_words(x) for condition in conditions for x in walk(condition))
    would_repeat = bool(whole.steps) and not data.steps  # steps whose result has a variable
    if conditions and (bases_in(terms) or uses_time(terms) or by_alphabet or would_repeat):
        return data, ()
    facts: dict[str, Any] = {"index": data.index, "is_panel": data.is_panel, "lost": data.lost}
    return Data(whole.start, whole.steps, first=whole.first, made=whole.made, **facts), conditions


def condition_of(given: Node | None, scope: Scope, keeps_order: bool = True) -> Node | None:
    """A fit's own subset=, with the script's constants spelt out."""
    if is_operation(formula := resolved(given, scope), "~", 1):
        given = formula.operands[0]
    if is_call(given, "which") and len(given.values) == 1:
        given = given.values[0]
    places = constant(given, scope)
    are_places = places and all(type(x) is int for x in places) and len(set(places)) == len(places)
    if given and places and are_places and keeps_order and len({x > 0 for x in places}) == 1:
        sizes = given if places[0] > 0 else literal(tuple(-x for x in places))
        test = Operation("%in%", (call("row_number"), bracketed(sizes)))
        return test if places[0] > 0 else Operation("!", (bracketed(test),))
    negated = given.values[0] if is_call(given, "c") and len(given.values) == 1 else given
    if not places and keeps_order and is_operation(negated, "-", 1):  # known only when it runs
        test = Operation("%in%", (call("row_number"), bracketed(negated.operands[0])))
        return Operation("!", (bracketed(test),))
    if places or is_operation(negated, "-", 1):
        raise cannot(f"subset = {given}", "pick rows by number with pandas' iloc")
    return given and with_constants(given, scope)


def without_columns(formula: str, names: Iterable[str]) -> str:
    """The formula with a dot that leaves these columns out."""
    return respelt(formula, ".", f"(. - {' - '.join(map(quoted, names))})")


def all_of(conditions: Sequence[Node]) -> str | None:
    def exact(node: Node) -> Node:
        is_negated = any(
            is_operation(x, "!") or (is_operation(x, "==") and "%in%" in str(x)) for x in walk(node)
        )
        return never_missing(node) if is_negated else node

    texts = [str(exact(condition)) for condition in conditions]
    return " & ".join(f"({text})" if len(texts) > 1 else text for text in texts) or None


def conversion_notes(nodes: Iterable[Node | None]) -> list[str]:
    return [
        f"{x} is the value itself here. R numbers the levels of a factor, such as one of plm's "
        "index columns, 1, 2, 3, ..."
        for node in nodes
        for x in walk(node)
        if is_call(x, "as.numeric", "as.integer")
    ]


def column(node: Node | None, data: Node | None, scope: Scope, argument: str) -> str | None:
    """The column that `w`, `~w`, `"w"` or `df$w` names."""
    if node is None:
        return None
    if (text := constant(node, scope)) and isinstance(text[0], str):
        node = Name(text[0].lstrip("~ ")) if len(text) == 1 else node
    node = node.operands[0] if isinstance(node, Operation) and is_operation(node, "~", 1) else node
    found = plain(node, data)
    if not isinstance(found, Name):
        raise cannot(f"{argument} = {node}", "make it a column, and pass that column's name")
    return found.name


def columns(node: Node, scope: Scope) -> list[str]:
    """The columns in ~a + b, c("a", "b"), df$a or df[, c("a", "b")], as a formula spells them."""
    if formula := find_formula(node, scope):
        return [_grouping(term) for _, term in signed_terms(formula.operands[-1])]
    if (
        isinstance(node, Call)
        and node.bracket != "("
        and len(node.values) == 1
        and not constant(node, scope)
    ):
        node = node.values[0]
    if (names := constant(node, scope)) and all(isinstance(name, str) for name in names):
        return [x if "^" in x or "," in x else joined([x]) for x in names]
    if is_call(node, "c", "list", "cbind", "data.frame") and isinstance(node, Call) and node.values:
        return [name for part in node.values for name in columns(part, scope)]
    if (
        isinstance(node, Name)
        and isinstance(held := attempt(node, scope), Computed)
        and held.column
    ):
        return [joined([held.column])]
    if is_operation(node, "$") or is_call(node, "factor", "as.factor"):
        return [_grouping(node)]
    raise cannot(node, "name the columns, as in ~firm + year")


def _grouping(node: Node) -> str:
    """a^b for each of R's ways to cross two groupings. In fixest a:b is a product, and none."""
    if isinstance(node, Operation) and node.operator in ("^", "("):
        return "^".join(map(_grouping, node.operands))
    if (
        isinstance(node, Call)
        and node.name in ("factor", "as.factor", "interaction")
        and node.values
    ):
        return "^".join(_grouping(x) for key, x in node.arguments if x and key is None)
    try:
        found = plain(node)
    except FormulaError:
        found = node
    if not isinstance(found, Name):
        raise cannot(node, "a grouping is a column, or a combination such as a^b")
    return joined([found])


def grouping_columns(texts: Iterable[str]) -> list[str]:
    return [
        name.strip("` ") for text in texts for name in text.lstrip("~").replace("+", "^").split("^")
    ]


def joined(names: Iterable[object]) -> str:
    """Columns for after the bar, where one called `re` or `fd` needs its backticks."""
    texts = (name.name if isinstance(name, Name) else name for name in names)
    return " + ".join(quoted(name) if isinstance(name, str) else str(name) for name in texts)
