"""What lm, glm, feols and their like share: the data, its terms, weights and rows."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from panelform.compat.r.expressions.evaluation import CONSTANTS
from panelform.compat.r.fits.fit_terms import CONDITIONS
from panelform.compat.translate.core.arguments import Arguments
from panelform.compat.translate.core.code import Code
from panelform.compat.translate.core.nodes import call, literal, variables_in
from panelform.compat.translate.core.scope import Scope, constant
from panelform.compat.translate.core.values import (
    UNIT,
    Data,
    Function,
    Line,
    cannot,
    is_call,
    is_operation,
    is_value,
    spelt,
    unbracketed,
)
from panelform.compat.translate.data import frames
from panelform.compat.translate.fits import formulas, loose_vectors
from panelform.errors import FormulaError
from panelform.formula import Term, parse
from panelform.rtext.tree import Call, Literal, Name, Node, Operation, rewritten, walk

_NA_ACTIONS = ("None", "na.omit", "na.exclude", "na.fail", "na.pass")  # the last two stop R
_BY_ROW = ("weights", "subset", "offset", "clusters")
_FACTORS = ("factor(", "as.factor(", "i(")
_FACTOR_ARGUMENTS = {None, "levels"}


def _context_for(nodes: Sequence[Node | None], data: Data, scope: Scope) -> dict[str, Any] | None:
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
    """A line in the making. What a formula cannot compute becomes a column under its R text.

    Where the variables are `loose` vectors and not rows of one frame, each becomes such a column.
    """

    def __init__(self, arguments: Arguments, package: str, nodes: Sequence[Node]) -> None:
        self.arguments, self.scope = arguments, arguments.scope
        self.follows_panel = package in ("fixest", "plm")
        self.frame = arguments.take("data")
        by_row = [x for key, x in arguments.call.arguments if x and key in _BY_ROW]
        self.is_loose = not self.follows_panel and loose_vectors.are_loose(
            [*nodes, *(by_row if self.frame is None else ())], self.frame, self.scope
        )
        if self.frame is None and not self.is_loose:
            self.frame = next(
                iter(loose_vectors.frames_in(nodes)), None
            )  # in lm(d$y ~ d$x) it is d
        self.line = Line(package, "", self._data())
        self.line.facts |= {"frame": self.line.data, "frame node": self.frame}
        self.line.facts["n_steps"] = len(self.scope.script.steps)
        self.used: list[Node] = []
        self.derived: dict[str, Node] = {}
        self.needed: list[Node] = []  # in no term, but R drops the rows that lack them
        self.logicals: list[list[str]] = []  # of each term, the columns that R may code in full
        self.needs_coding = False  # whether the text shows that R's columns are not the usual ones
        action = arguments.take("na.action")
        if str(action).strip("\"'") not in _NA_ACTIONS:
            raise cannot(f"na.action = {action}", "rows with a missing value are always dropped")

    def _data(self) -> Data:
        attached = self.scope.script.settings.get("attached")
        if self.is_loose:
            return Data(Code(""))
        return (
            attached
            if self.frame is None and attached
            else frames.read_data(self.frame, self.scope)
        )

    def terms(self, node: Node) -> Node:
        """A sum of terms, with each variable as a formula spells it."""
        listed = formulas.signed_terms(formulas.each_variable(node, self._term))
        added = formulas.names_in(x for adds, x in listed if adds)
        self.needed += [
            x for adds, x in listed if not adds and isinstance(x, Name) and x.name not in added
        ]
        return formulas.summed(listed)

    def _term(self, node: Node) -> Node:
        if is_operation(node, "^") and node.operands[0] == Name("."):
            return Operation("^", (Operation("(", (Name("."),)), node.operands[1]))
        if is_operation(node, "^"):
            self.line.notes.append(
                f"R reads {node} as plain {node.operands[0]}; a square is I({node})."
            )
            return self._term(node.operands[0])
        if is_call(node, "cbind") and node.values:
            columns = [(True, self.outcome(self._in_matrix(x))) for x in node.values]
            return Operation("(", (formulas.summed(columns),))
        if isinstance(node, Operation) and node.operator in CONDITIONS:
            node = call("I", node)
        found = self.variable(node)
        data = self.line.data
        if data.is_panel and isinstance(found, Name) and found.name in (data.index or ()):
            self.line.notes.append(f"plm makes the index a factor, so {found} enters as dummies.")
            return call("factor", found)
        return found

    def _in_matrix(self, node: Node) -> Node:
        """A matrix holds a factor's codes."""
        data, is_column = self.line.data, isinstance(node, Name)
        factors = {*data.factors, *((data.index or ()) if data.is_panel else ())}
        if is_call(node, "factor", "as.factor", "ordered") or (is_column and str(node) in factors):
            return call("as.integer", node)
        if is_column:
            self.line.notes.append(
                "If cbind() holds a factor, R takes its codes; here it is dummies."
            )
        return node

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
        if isinstance(node, Literal):
            return node
        if self.is_loose or (not self.follows_panel and formulas.uses_time([node])):
            return self._with_parts_derived(node)
        try:
            found = formulas.never_missing(
                formulas.plain(formulas.with_constants(node, self.scope), self.frame)
            )
        except FormulaError:
            return self._with_parts_derived(node)
        if any(map(self._is_rs_own, walk(found))):
            return self._with_parts_derived(node)
        self.used.append(found)
        return found

    def _with_parts_derived(self, node: Node) -> Node:
        """Bases, i() and the panel's lags stay in the formula, around the columns that are made."""
        has_lags = self.follows_panel and formulas.uses_time([node])
        is_basis = is_call(node, "poly", "bs", "ns", "lspline", "i") and not self._is_scripts(node)
        if not (has_lags or is_basis):
            return self.derive(node)
        if formulas.uses_time([node]) and self._is_scripts(node):
            raise cannot(node, "the script has a function of that name; make the column first")

        def part(inner: Node) -> Node:
            if self.is_loose and (given := constant(inner, self.scope)) and len(given) == 1:
                return literal(given)
            is_constant = all(x in CONSTANTS for x in variables_in(inner))
            return inner if is_constant else self.variable(inner)

        found: Node = node
        if isinstance(node, Call):
            found = replace(node, arguments=tuple((k, x and part(x)) for k, x in node.arguments))
        elif isinstance(node, Operation):
            found = replace(node, operands=tuple(map(part, node.operands)))
        self.used.append(found := formulas.plain(found))
        return found

    def _is_scripts(self, node: Node) -> bool:
        return isinstance(node, Call) and isinstance(self.scope.find(node.name), Function)

    def _is_rs_own(self, node: Node) -> bool:
        """Whether a formula would read the call in another way than R."""
        if self._is_scripts(node) or formulas.orders_words(node):
            return True
        if is_call(node, "factor", "as.factor"):
            keys = {key for key, _ in node.arguments}
            return len(node.values) > 2 or not keys <= _FACTOR_ARGUMENTS
        if is_call(node, "relevel"):
            return not isinstance(
                getattr(node.values[-1] if node.values else None, "value", 0), str
            )
        if not is_call(node, "as.numeric", "as.integer"):
            return False
        is_unsure = self.line.facts.get("unit") == UNIT or formulas.uses_time([node])
        if self.follows_panel and is_unsure:
            self.line.notes += formulas.conversion_notes([node])
        return not (self.follows_panel and is_unsure)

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
        has_dplyr = self.scope.script.settings.get("lag") == "dplyr"
        is_of_vectors = self.is_loose and self.frame is None  # a pdata.frame's keep their index
        if self._lags_in_vain() and any(is_call(x, "lag") for x in walk(node)):
            name = name or str(node)
            node = rewritten(node, self._unshifted)
        if not (has_dplyr or is_of_vectors) and any(is_call(x, "lag", "lead") for x in walk(node)):
            raise cannot(node, "here R's lag() shifts nothing; make the column first")
        name = (name or str(rewritten(node, _without_frame))).replace("`", "")
        while self.derived.get(name, node) != node:  # a$x beside b$x
            name += "_"
        self.derived[name] = node
        return Name(name)

    def _lags_in_vain(self) -> bool:
        """Only plm's own functions give a pdata.frame's columns their index, which lag() needs."""
        has_plm = self.scope.script.settings.get("lag") == "plm"
        is_plain_fit = self.line.package in ("lm", "glm") and not self.is_loose
        return has_plm and is_plain_fit and self.line.data.is_panel

    def _unshifted(self, node: Node) -> Node:
        if not is_call(node, "lag") or self._is_scripts(node) or not node.values:
            return node
        column, *steps = node.values
        if not isinstance(column, Name) or not all(isinstance(x, Literal) for x in steps):
            return node
        self.line.notes.append(
            f"In {self.line.package}() R's {node} shifts nothing, even on a pdata.frame, and so it "
            f"is plain {column} here too. That is seldom meant: in plm() it is the lag."
        )
        return column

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
            self.needs_coding = True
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
            self.needs_coding |= len(lacking) > 1 and len(term.variables) > 1
        as_factor = {v: replace(v, text=f"factor({v.text})") for v in factors}
        return [Term(tuple(as_factor.get(v, v) for v in term.variables)) for term in terms]

    def finished(self, filters_first: bool = False) -> Line:
        """`filters_first` says that R applies subset= before it computes a basis."""
        line, scope = self.line, self.scope
        line.options.setdefault("weights", self.text("weights"))
        terms, data = list(self.used), line.data
        given = formulas.condition_of(self.arguments.take("subset"), scope, line.package != "plm")
        if given is not None and filters_first and not formulas.uses_time(terms):
            data, given = (
                replace(frames.filtered(replace(data, groups=()), [given], scope), view=None),
                None,
            )
        own = [] if given is None else [self._condition(given)]
        own += [Operation("!", (call("is.na", x),)) for x in dict.fromkeys(self.needed)]
        context = _context_for(self.used, data, scope)
        has_vectors = any(isinstance(x, Code) for x in (context or {}).values())
        self.needs_coding |= has_vectors
        conditions: tuple[Node, ...] = ()
        if Name(".") in self.used and data.is_panel and data.hidden:  # R's frame lacks them
            line.formula = formulas.without_columns(line.formula, sorted(data.hidden))
        if self.is_loose:
            data = loose_vectors.as_frame(self.derived, self.frame, scope)
        elif self.derived:
            if Name(".") in self.used:  # which would take the new columns in
                line.formula = formulas.without_columns(line.formula, self.derived)
            data = frames.with_columns(replace(data, groups=()), list(self.derived.items()), scope)
        elif not has_vectors:  # which go with the frame's rows as they are now
            data, conditions = formulas.rows_for(data, terms, scope)
        named = [*formulas.names_in(self.used), *self.derived]
        line.options["coding"] = self._coding(data, named)
        data = data.verb("code_logicals", *self.logicals) if self.logicals else data
        index = line.options.get("index") or ()
        named += [index] if isinstance(index, str) else index
        scope.need(data, [*named, *formulas.grouping_columns([str(line.options.get("vcov"))])])
        line.data = data
        line.options["subset"] = formulas.all_of([*conditions, *own])
        line.options["context"] = None if self.is_loose else context
        return line

    def _coding(self, data: Data, names: list[str]) -> str | None:
        """R's own, unless the columns are the caller's, or are likely to be plain numbers."""
        line, script = self.line, self.scope.script
        is_read = ".read" in data.code or any(".read" in step.code for step in script.steps)
        has_dummies = any(is_call(x, "factor", "as.factor", "i") for x in self.used)
        is_plain = self.follows_panel and not (
            data.made or has_dummies or ":" in line.formula or "*" in line.formula
        )
        if self.needs_coding or not data.made.isdisjoint(names) or (is_read and not is_plain):
            return "plm" if line.package == "plm" else "R"
        return None

    def _condition(self, node: Node) -> Node:
        try:
            found = formulas.plain(node, self.frame)
        except FormulaError:
            return self.derive(node)
        if self.is_loose or any(map(self._is_rs_own, walk(found))):
            return self.derive(node)
        self.used.append(call("I", found))
        return found


def _without_frame(node: Node) -> Node:
    return node.operands[1] if is_operation(node, "$") else node


def _is_logical(node: Any) -> bool:
    inner = node.arguments[0] if getattr(node, "function", "") == "I" and node.arguments else node
    return getattr(inner, "function", "") in (*CONDITIONS, "is.na")
