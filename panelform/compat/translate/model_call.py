"""What lm, glm, feols and their like share: the data, its terms, weights and rows."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from panelform.compat.translate import formulas, frames
from panelform.compat.translate.arguments import Arguments
from panelform.compat.translate.code import R, called
from panelform.compat.translate.nodes import call
from panelform.compat.translate.scope import Scope, constant
from panelform.compat.translate.values import (
    Data,
    Fit,
    Line,
    cannot,
    is_call,
    is_operation,
    is_value,
    spelt,
    unbracketed,
)
from panelform.errors import FormulaError
from panelform.formula import Term, parse
from panelform.rtext.tree import Call, Name, Node, Operation, rewritten, walk

CONDITIONS = ("==", "!=", "<", "<=", ">", ">=", "&", "|", "!", "%in%")
_RS_OWN = ("as.numeric", "as.integer", "relevel")  # a formula reads these in another way
_FACTORS = ("factor(", "as.factor(", "i(")
_FACTOR_ARGUMENTS = {None, "levels"}


def context_for(nodes: Sequence[Node | None], data: Data, scope: Scope) -> dict[str, Any] | None:
    """The script's variables that the terms name. As in R, a column of that name wins."""
    inside = formulas.names_in(
        x for node in nodes for x in walk(node) if isinstance(x, Call) or _is_test(x)
    )
    context = {}
    for name in formulas.names_in(nodes):
        value = scope.find(name)
        is_column = isinstance(value, tuple) and name not in inside and len(value) < 3
        is_word = (
            isinstance(value, tuple)
            and name not in inside
            and any(isinstance(x, str) for x in value)
        )
        if name not in data.made and is_value(value) and not (is_column or is_word):
            context[name] = spelt(scope.known(value, name))
    return context or None


def _is_test(node: Node) -> bool:
    return isinstance(node, Operation) and node.operator in CONDITIONS and node.operator != "|"


class ModelCall:
    """A line in the making. What a formula cannot compute becomes a column under its R text."""

    def __init__(self, arguments: Arguments, package: str, nodes: Sequence[Node]) -> None:
        self.arguments, self.scope = arguments, arguments.scope
        self.frame = arguments.take("data") or self._implied_frame(nodes)
        self.line = Line(package, "", self._data(nodes))
        self.line.facts |= {"frame": self.line.data, "frame node": self.frame}
        self.used: list[Node] = []
        self.derived: dict[str, Node] = {}
        self.logicals: list[list[str]] = []  # of each term, the columns that R may code in full
        action = arguments.take("na.action")
        if str(action).strip("\"'") not in ("None", "na.omit", "na.exclude"):
            raise cannot(f"na.action = {action}", "rows with a missing value are always dropped")

    def _implied_frame(self, nodes: Sequence[Node]) -> Node | None:
        """In lm(d$y ~ d$x), the frame is d."""
        found = (
            x
            for node in nodes
            for x in walk(node)
            if isinstance(x, Operation) and x.operator == "$"
        )
        return next((x.operands[0] for x in found), None)

    def _data(self, nodes: Sequence[Node]) -> Data:
        attached = self.scope.script.settings.get("attached")
        names = dict.fromkeys(formulas.names_in(nodes))
        values = {name: self.scope.find(name) for name in names}
        values = {name: x for name, x in values.items() if not isinstance(x, Fit)}
        if self.frame is None and attached:
            return attached
        if self.frame is None and values and all(map(is_value, values.values())):
            columns = {name: spelt(self.scope.known(x, name)) for name, x in values.items()}
            return Data(called(f"{R}.data_frame", columns), made=frozenset(columns))
        return frames.read_data(self.frame, self.scope)

    def terms(self, node: Node) -> Node:
        """A sum of terms, with each variable as a formula spells it."""
        return formulas.summed(formulas.signed_terms(formulas.each_variable(node, self._term)))

    def _term(self, node: Node) -> Node:
        if is_operation(node, "^") and isinstance(node, Operation):
            self.line.notes.append(
                f"R reads {node} as plain {node.operands[0]}; a square is I({node})."
            )
            return self._term(node.operands[0])
        if isinstance(node, Operation) and node.operator in CONDITIONS:
            node = call("I", node)
        found = self.variable(node)
        data = self.line.data
        if data.is_panel and isinstance(found, Name) and found.name in (data.index or ()):
            self.line.notes.append(f"plm makes the index a factor, so {found} enters as dummies.")
            return call("factor", found)
        return found

    def outcome(self, node: Node) -> Node:
        """Arithmetic is allowed left of R's ~; here it goes inside I()."""
        node = unbracketed(node)
        return self.variable(
            call("I", node) if isinstance(node, Operation) and node.operator != "$" else node
        )

    def variable(self, node: Node) -> Node:
        node = rewritten(node, self._named_by_variable)
        if is_call(node, "offset") and isinstance(node, Call) and len(node.values) == 1:
            return call("offset", self.variable(node.values[0]))
        if self.line.package != "fixest" and formulas.uses_time([node]):
            return self.derive(node)
        try:
            found = formulas.never_missing(
                formulas.plain(formulas.with_constants(node, self.scope), self.frame)
            )
        except FormulaError:
            return self._with_parts_derived(node)
        if any(map(_is_rs_own, walk(found))):
            return self._with_parts_derived(node)
        self.used.append(found)
        return found

    def _with_parts_derived(self, node: Node) -> Node:
        if (
            isinstance(node, Call)
            and node.name in ("i", "poly", "bs", "ns", "lag", "lead", "diff")
            and self.line.package == "fixest"
        ) or is_call(node, "poly", "bs", "ns"):
            arguments = tuple((key, x and self.variable(x)) for key, x in node.arguments)
            self.used.append(found := replace(node, arguments=arguments))
            return found
        return self.derive(node)

    def _named_by_variable(self, node: Node) -> Node:
        """get(y) and d[[y]], for a `y` that holds a column's name."""
        is_member = (
            isinstance(node, Call)
            and node.bracket != "("
            and node.function in (self.frame, Name(".data"))
        )
        if isinstance(node, Call) and (is_member or node.name == "get") and len(node.values) == 1:
            names = constant(node.values[0], self.scope)
            if (
                names
                and len(names) == 1
                and isinstance(names[0], str)
                and (node.name == "get" or node.arguments[-1][1])
            ):
                return Name(names[0])
        return node

    def derive(self, node: Node, name: str | None = None) -> Name:
        if is_call(node, "lag", "lead") and self.scope.script.settings.get("lag") != "dplyr":
            raise cannot(node, "here R's lag() shifts nothing; make the column first")
        name = (name or str(node)).replace("`", "")
        self.derived[name] = node
        return Name(name)

    def text(self, name: str) -> str | None:
        """An argument such as weights=, as a column's name or an expression."""
        node = self.arguments.take(name)
        if node is None:
            return None
        formula = formulas.find_formula(node, self.scope)
        if formula is None and (words := constant(node, self.scope)) and isinstance(words[0], str):
            node = Name(words[0])
        found = self.variable(node if formula is None else formula.operands[-1])
        return found.name if isinstance(found, Name) else str(found)

    def with_offset(self, right: Node) -> Node:
        text = self.arguments.take("offset")
        formula = formulas.find_formula(text, self.scope)
        offset = text and call("offset", self.variable(formula.operands[-1] if formula else text))
        return (
            right
            if offset is None
            else formulas.summed([*formulas.signed_terms(right), (True, offset)])
        )

    def in_rs_order(self, right: Node, has_effects: bool = False) -> str:
        """Main effects before products, which decides which of two collinear terms is dropped."""
        if Name(".") in walk(right):
            self.scope.need(self.line.data, self.line.data.lost)
            return str(right)
        formula = parse(f"`(outcome)` ~ {right}")
        ordered = sorted(formula.terms, key=lambda term: len(term.variables))
        terms = self._with_logicals_coded(ordered, formula.intercept or has_effects)
        if [term.text for term in terms] == [
            term.text for term in formula.terms
        ] and not formula.idle_removals:
            return str(right)
        return replace(formula, terms=tuple(terms)).right_side()

    def _with_logicals_coded(self, terms: list[Term], has_constant: bool) -> list[Term]:
        """R gives a logical a column for FALSE too, in a term whose margin is not in the model."""
        keys = {term.key for term in terms}
        keys |= {frozenset[Any]()} if has_constant else set()
        factors = set()
        for term in terms:
            lacking = [v for v in term.variables if term.key - {v} not in keys]
            if len(term.variables) == 1 and term.text.startswith(_FACTORS):
                keys.add(frozenset())  # without an intercept, the first factor stands for it
            tests = [v for v in lacking if _is_logical(v.node)]
            if len(tests) == 1 and self.line.package != "fixest":  # which multiplies by a condition
                factors |= set(tests)
            if names := [v.name for v in lacking if isinstance(v.node, Name) and not tests]:
                self.logicals.append(names)
            if lacking and len(term.variables) > 1:
                self.line.notes.append(
                    f"{term.text} is in the model without all of its parts. If they are factors or "
                    "conditions, R may choose other columns, so that the coefficients differ."
                )
        as_factor = {v: replace(v, text=f"factor({v.text})") for v in factors}
        return [Term(tuple(as_factor.get(v, v) for v in term.variables)) for term in terms]

    def finished(self, filters_first: bool = False) -> Line:
        """`filters_first` says that R applies subset= before it computes a basis."""
        line, scope = self.line, self.scope
        line.options["weights"] = self.text("weights")
        terms, data = list(self.used), line.data
        given = formulas.condition_of(self.arguments.take("subset"), scope)
        if given is not None and filters_first and not formulas.uses_time(terms):
            data, given = (
                replace(frames.filtered(replace(data, groups=()), [given], scope), view=None),
                None,
            )
        own = [] if given is None else [self._condition(given)]
        conditions: tuple[Node, ...] = ()
        if self.derived:
            columns = list(self.derived.items())
            data = frames.with_columns(replace(data, groups=()), columns, scope)
        else:
            data, conditions = formulas.rows_for(data, terms, scope)
        data = data.verb("code_logicals", *self.logicals) if self.logicals else data
        named = [*formulas.names_in(self.used), *self.derived, *(line.options.get("index") or ())]
        scope.need(data, [*named, *formulas.grouping_columns([str(line.options.get("vcov"))])])
        line.data = data
        line.options["subset"] = formulas.all_of([*conditions, *own])
        line.options["context"] = context_for(self.used, data, scope)
        return line

    def _condition(self, node: Node) -> Node:
        try:
            found = formulas.plain(node, self.frame)
        except FormulaError:
            return self.derive(node)
        if any(map(_is_rs_own, walk(found))):
            return self.derive(node)
        self.used.append(call("I", found))
        return found


def _is_logical(node: Any) -> bool:
    inner = node.arguments[0] if getattr(node, "function", "") == "I" and node.arguments else node
    return getattr(inner, "function", "") in (*CONDITIONS, "is.na")


def _is_rs_own(node: Node) -> bool:
    if isinstance(node, Call) and node.name in ("factor", "as.factor"):
        return len(node.values) > 2 or not {key for key, _ in node.arguments} <= _FACTOR_ARGUMENTS
    if isinstance(node, Call) and node.name == "relevel":
        return not isinstance(getattr(node.values[-1] if node.values else None, "value", 0), str)
    return is_call(node, *_RS_OWN)
