"""R expressions on a frame's columns, respelt as the text that pf.compat.r evaluates."""

from contextlib import suppress
from dataclasses import replace
from itertools import islice
from typing import Any

from panelform.compat.r.expressions import evaluation
from panelform.compat.r.expressions.environment import arguments_of
from panelform.compat.r.expressions.library import FUNCTIONS
from panelform.compat.r.expressions.signatures import Applied, Passed
from panelform.compat.translate.columns import inlining
from panelform.compat.translate.columns.idle_arguments import without_idle_arguments
from panelform.compat.translate.columns.plain_forms import plain_form
from panelform.compat.translate.columns.references import BUILT_IN, RECIPES, NoVector, References
from panelform.compat.translate.columns.special_calls import SPECIAL_CALLS
from panelform.compat.translate.columns.vetting import vet
from panelform.compat.translate.core.nodes import (
    bracketed,
    call,
    is_known,
    literal,
    member_name,
    node_fits,
    package_of,
    variables_in,
)
from panelform.compat.translate.core.scope import resolved
from panelform.compat.translate.core.values import (
    Computed,
    Data,
    Fit,
    Function,
    Items,
    NotFollowed,
    One,
    PastLimit,
    cannot,
    is_call,
    is_operation,
    is_value,
    unbracketed,
)
from panelform.errors import FormulaError
from panelform.rtext.tree import Call, Literal, Name, Node, Operation, walk

_OF_TWO = ("map2", "accumulate", "Reduce")  # they apply a function of two values
_PLAIN = ("vector", "number")
_PARTS = {("rle", "lengths"), ("rle", "values"), ("approx", "y")}  # each is a function here


class Expression(References):
    """Respells expressions for one frame."""

    def text(self, node: Node) -> str:
        return self.checked(self.node(node))

    def checked(self, node: Node) -> str:
        if next(islice(walk(node), 20_000, None), None) is not None:
            raise cannot("this expression", "it is too long once its functions are written out")
        vet(evaluation.read(str(node)))
        return str(node)

    def options(self) -> dict[str, Any]:
        assert self.data is not None
        return {"by": list(self.data.groups) or None, "context": self.context or None}

    def node(self, node: Node) -> Node:
        self.scope.script.spend()
        if isinstance(node, Literal):
            return literal((node.value,)) if isinstance(node.value, str) else node
        if isinstance(node, Name):
            return self._name(node)
        if self.masked or self._is_local(node) or self._mentions_frame(node) or self._stays(node):
            return self.compound(node)
        return self._outside(self.scope.value(node), node)

    def _stays(self, node: Call | Operation) -> bool:
        """Whether a call that names no frame is still best spelt in the expression."""
        if is_call(node, "months", "years", "interval", *RECIPES):  # it has no value of its own
            return True
        values = [self.scope.find(name) for name in variables_in(node) if name not in BUILT_IN]
        made = [x for x in values if not isinstance(x, tuple)]
        are_vectors = all(type(x) in (Computed, One) and x.kind in _PLAIN for x in made)
        return are_vectors and bool(made or not values) and is_known(node) and node_fits(node)

    def compound(self, node: Call | Operation) -> Node:
        if (plain := plain_form(node)) is not None:
            return self.node(plain)
        if (column := self._reference(node)) is not None:
            return column
        if (unquoted := self._unquoted(node)) is not None:
            return unquoted
        if is_operation(node, "if") or is_operation(node, "{"):
            return bracketed(inlining.outcome(self, [node]))
        try:
            with inlining.dot_of_pipe(self, node):
                return self._call(inlining.with_dots(self, node))
        except NoVector:
            return self.elsewhere(node)

    def _call(self, node: Call | Operation) -> Node:
        name = node.operator if isinstance(node, Operation) else node.name
        own = None if isinstance(node, Call) and package_of(node) else self.scope.find(name)
        if isinstance(node, Call) and node.bracket == "(":
            if isinstance(own, Name) and own.name in FUNCTIONS and own.name != name:
                node, name = replace(node, function=own), own.name  # after shifted <- plm::lag
            function = unbracketed(node.function)
            if is_operation(function, "{"):  # x %>% {...}
                return self.node(function)
            if is_call(function, "Vectorize") and not any(key for key, _ in node.arguments):
                return self.node(call("mapply", function.values[0], *node.values))
            own = function if is_call(function, "function") else own
        if isinstance(own, Function | Call):
            return self._own_call(own, node)
        node = without_idle_arguments(node) if isinstance(node, Call) else node
        rule = SPECIAL_CALLS.get(name)
        special = rule(self, node) if rule and isinstance(node, Call) else self._part(node)
        special = special or self._item_of_list(node)
        return self.passed_on(node) if special is None else special

    def passed_on(self, node: Call | Operation, first: Node | None = None) -> Node:
        if not is_known(node) or is_call(node, "Vectorize") or self._picks_from_script(node):
            return self.elsewhere(node)
        if not node_fits(node):
            raise cannot(node, "these arguments are not followed")
        if isinstance(node, Operation):
            return Operation(node.operator, tuple(map(self.node, node.operands)))
        if node.bracket != "(":
            places = tuple((key, x and self.node(x)) for key, x in node.arguments)
            return Call(bracketed(self.node(node.function)), places, node.bracket)
        is_ordered = str(dict(node.arguments).get("ordered", "F")) not in ("F", "FALSE")
        if is_ordered or node.name in ("as.ordered", "ordered"):
            self.scope.note("R codes an ordered factor by polynomials, and a fit here by dummies.")
        return Call(node.function, self._arguments(node, first))

    def applied(self, function: Node, argument: Node, *more: tuple[str | None, Node]) -> Node:
        """A function's name, definition or `~` form, on an argument that is respelt already."""
        return inlining.applied(self, function, [argument], more)

    def _arguments(
        self, node: Call, first: Node | None
    ) -> tuple[tuple[str | None, Node | None], ...]:
        given = [(key, x) for key, x in node.arguments if x or (key and node.name == "switch")]
        known, takes = FUNCTIONS.get(node.name), [None] * len(given)
        if known and any(formal.takes is Applied for formal in known.formals):
            takes = [formal.takes for formal in known.matched([key for key, _ in given])]
        more = [
            (key, x) for (key, x), kind in zip(given, takes, strict=True) if kind is Passed and x
        ]
        if more and Applied not in takes:
            raise cannot(node, "name the function that takes these arguments")
        count = 2 if node.name.startswith(_OF_TWO) else 1
        if node.name in ("mapply", "Map"):
            count = sum(
                key is None and kind is not Applied
                for (key, _), kind in zip(given, takes, strict=True)
            )
        found: list[tuple[str | None, Node | None]] = []
        for (key, x), kind in zip(given, takes, strict=True):
            if x is None or (first and not found):
                found.append((key, x and first))
            elif kind is Applied:
                found.append((key, self._function(x, count, more)))
            elif is_operation(x, "~", 2) and node.name in ("case_when", "case_match"):
                found.append((key, Operation("~", tuple(map(self.node, x.operands)))))
            elif kind is not Passed:
                found.append((key, self.node(x)))
        return tuple(found)

    def _function(self, function: Node, count: int, more: inlining.Given) -> Node:
        """A definition whose parameters hide no column, nor those of a function around it."""
        numbers = range(self.n_parameters + 1, self.n_parameters + count + 1)
        names = [f".v{k}" if k > 1 else ".v" for k in numbers]
        self.n_parameters += count
        try:
            body = inlining.applied(self, function, [Name(name) for name in names], more)
        finally:
            self.n_parameters -= count
        if count == 1 and is_call(body, *FUNCTIONS) and body == call(body.name, Name(names[0])):
            return body.function
        return Call(
            Name("function"), (*((name, None) for name in names), (None, unbracketed(body)))
        )

    def _own_call(self, function: Function | Call, node: Call | Operation) -> Node:
        """One expression if it can be, and otherwise the function's statements."""
        (name, given), script = arguments_of(node), self.scope.script
        is_of_columns = self._is_local(node) or (self.masked and self._may_hide(node))
        before = script.blocked_by, list(script.notes), dict(self.context)
        try:
            return inlining.written_out(self, function, given)
        except FormulaError as error:
            if isinstance(error, PastLimit):
                raise
            script.blocked_by, script.notes, self.context = before
            if not is_of_columns and node is not self.whole:
                return self.elsewhere(node)
            with suppress(NotFollowed):
                return inlining.run_in_steps(
                    self, name if name.isidentifier() else "own", function, given
                )
            raise

    def _part(self, node: Call | Operation) -> Node | None:
        """rle(x)$lengths, approx(...)$y and ecdf(x)(y)."""
        if is_call(node, *RECIPES):
            return Call(
                node.function, tuple((key, x and self.node(x)) for key, x in node.arguments)
            )
        whole = node.function if isinstance(node, Call) else node.operands[0]
        held = self.bound.get(whole.name) if isinstance(whole, Name) else None
        if not is_call(held or whole, *RECIPES):
            return None
        made: Any = held or self.compound(whole)  # type: ignore[arg-type]
        if is_operation(node, "$") and (made.name, member_name(node.operands[1])) in _PARTS:
            found = replace(made, function=Name(f"{made.name}_{member_name(node.operands[1])}"))
        elif isinstance(node, Call) and made.name == "ecdf":
            found = call("ecdf_at", *made.values, *map(self.node, node.values))
        else:
            return None
        return found if node_fits(found) else None

    def _item_of_list(self, node: Call | Operation) -> Node | None:
        """codes[[cur_column()]], where the script spells out the list."""
        if not (isinstance(node, Call) and node.bracket == "[[" and len(node.values) == 1):
            return None
        listed, (key,) = resolved(node.function, self.scope), node.values
        if not (isinstance(listed, Items) and (self._is_local(key) or is_call(key, "cur_column"))):
            return None
        if not all(isinstance(x, tuple) for x in listed.values) or not all(listed.names):
            return None
        options = zip(listed.names, map(literal, listed.values), strict=True)
        return Call(Name("switch"), ((None, self.node(key)), *options))

    def _picks_from_script(self, node: Call | Operation) -> bool:
        """Whether it is a subscript that the script's statements can follow, as in fits[[1]]."""
        if not (isinstance(node, Call) and node.bracket != "("):
            return False
        base = resolved(self.bound.get(str(node.function), node.function), self.scope)
        if isinstance(base, Fit) or is_call(base, "coef", "coefficients"):
            return True
        if isinstance(base, Computed):
            return base.kind not in _PLAIN
        if isinstance(base, Data):
            return len(node.arguments) > 1 or node.bracket == "[["
        is_column = self.masked and self.data and str(node.function) in self.data.made
        return isinstance(base, Items) and not is_value(base) and not is_column
