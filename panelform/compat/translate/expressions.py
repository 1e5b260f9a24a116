"""R expressions on a frame's columns, respelt as the text that pf.compat.r evaluates."""

from dataclasses import replace
from itertools import islice
from typing import Any

from panelform.compat.r import evaluation
from panelform.compat.r.environment import arguments_of
from panelform.compat.r.library import FUNCTIONS
from panelform.compat.r.signatures import Applied, Passed
from panelform.compat.translate import inlining
from panelform.compat.translate.code import Code, source
from panelform.compat.translate.nodes import (
    bracketed,
    call,
    free_frame,
    is_known,
    literal,
    member_name,
    named_literal,
    node_fits,
    variables_in,
)
from panelform.compat.translate.scope import Scope, attempt, constant, resolved
from panelform.compat.translate.special_calls import SPECIAL_CALLS
from panelform.compat.translate.values import (
    Computed,
    Data,
    Fit,
    Function,
    Items,
    NotFollowed,
    PastLimit,
    cannot,
    is_call,
    is_operation,
    is_value,
    item_names,
    spelt,
    unbracketed,
)
from panelform.errors import FormulaError
from panelform.rtext.tree import Call, Literal, Name, Node, Operation, walk

_SYMBOLS = ("sym", "as.name", "as.symbol", "get", "ensym")
_BUILT_IN = (*evaluation.CONSTANTS, *evaluation.VECTORS)
_OF_TWO = ("map2", "accumulate", "Reduce")  # they apply a function of two values
_PARTS = {("rle", "lengths"), ("rle", "values"), ("approx", "y")}  # each is a function here
_RECIPES = {name for name, _ in _PARTS} | {"ecdf"}  # which have no value of their own


class NoVector(NotFollowed):
    """An argument is a frame or a fit, so the call around it is not a function of vectors."""


class Expression:
    """Respells expressions for one frame. Where they are `masked`, a bare name may be a column."""

    def __init__(self, scope: Scope, data: Data | None, masked: bool = True) -> None:
        self.scope, self.data, self.masked = scope, data, masked
        self.context: dict[str, Any] = {}
        self.whole: Node | None = None  # what `compute` was asked for, and so cannot be asked again
        self.bound: dict[str, Node] = {}  # the variables of a function being written out
        self.is_apart = False  # whether that function was defined outside the expression
        self._n_parameters = 0  # of the functions that the text at hand stands in

    def text(self, node: Node) -> str:
        return self.checked(self.node(node))

    def checked(self, node: Node) -> str:
        if next(islice(walk(node), 20_000, None), None) is not None:
            raise cannot("this expression", "it is too long once its functions are written out")
        if recipe := next((x for x in walk(node) if is_call(x, *_RECIPES)), None):
            raise NotFollowed(f"Cannot translate {recipe}: it is no vector.")
        evaluation.read(str(node))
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
        if not (self.masked or self._is_local(node) or self._mentions_frame(node)):
            is_constant = not any(
                isinstance(x, Name) and self.scope.find(x.name) is not None for x in walk(node)
            )
            if not (is_constant and is_known(node) and node_fits(node)) and not self._is_span(node):
                return self._outside(self.scope.value(node), node)
        return self.compound(node)

    def compound(self, node: Call | Operation) -> Node:
        if (column := self._reference(node)) is not None:
            return column
        if (unquoted := self._unquoted(node)) is not None:
            return unquoted
        if is_operation(node, "if") or is_operation(node, "{"):
            return bracketed(inlining.outcome(self, [node]))
        name = node.operator if isinstance(node, Operation) else node.name
        own = unbracketed(node.function) if is_call(node, name) and name != "[" else None  # type: ignore[union-attr]
        own = own if is_call(own, "function") else self.scope.find(name)
        if isinstance(own, Function | Call):
            return self._own_call(own, node)
        try:
            rule = SPECIAL_CALLS.get(name) if isinstance(node, Call) else None
            special = rule(self, node) if rule and isinstance(node, Call) else self._part(node)
            return self.passed_on(node) if special is None else special
        except NoVector:
            return self.elsewhere(node)

    def passed_on(self, node: Call | Operation, first: Node | None = None) -> Node:
        """The call with its arguments respelt. `first` is the first of them, if that is done."""
        if not is_known(node) or self._picks_from_script(node):
            return self.elsewhere(node)
        if not node_fits(node):
            raise cannot(node, "these arguments are not followed")
        if isinstance(node, Operation):
            return Operation(node.operator, tuple(map(self.node, node.operands)))
        if node.bracket != "(":
            places = tuple((key, x and self.node(x)) for key, x in node.arguments)
            return Call(bracketed(self.node(node.function)), places, node.bracket)
        if node.name == "as_factor":
            self.scope.note("as_factor() keeps a labelled column's codes here, and not its labels.")
        if "ordered" in dict(node.arguments) or node.name in ("as.ordered", "ordered"):
            self.scope.note("R codes an ordered factor by polynomials, and a fit here by dummies.")
        return Call(node.function, self._arguments(node, first))

    def elsewhere(self, node: Node) -> Node:
        """A call that the script's own statements can make, as a value from outside."""
        if node is self.whole or self._is_local(node) or (self.masked and self._may_hide(node)):
            raise NotFollowed(f"Cannot translate {node}.")
        return self._outside(self.scope.value(node), node)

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
        numbers = range(self._n_parameters + 1, self._n_parameters + count + 1)
        names = [f".v{k}" if k > 1 else ".v" for k in numbers]
        self._n_parameters += count
        try:
            body = inlining.applied(self, function, [Name(name) for name in names], more)
        finally:
            self._n_parameters -= count
        return Call(
            Name("function"), (*((name, None) for name in names), (None, unbracketed(body)))
        )

    def _own_call(self, function: Function | Call, node: Call | Operation) -> Node:
        """One expression if it can be, and otherwise the function's statements."""
        script = self.scope.script
        before = script.blocked_by, list(script.notes), dict(self.context)
        try:
            return inlining.written_out(self, function, arguments_of(node)[1])
        except FormulaError as error:
            if (
                isinstance(error, PastLimit)
                or self._is_local(node)
                or (self.masked and self._may_hide(node))
            ):
                raise
        script.blocked_by, script.notes, self.context = before
        return self.elsewhere(node)

    def _part(self, node: Call | Operation) -> Node | None:
        """rle(x)$lengths, approx(...)$y and ecdf(x)(y)."""
        if is_call(node, *_RECIPES):
            return Call(
                node.function, tuple((key, x and self.node(x)) for key, x in node.arguments)
            )
        whole = node.function if isinstance(node, Call) else node.operands[0]
        held = self.bound.get(whole.name) if isinstance(whole, Name) else None
        if not is_call(held or whole, *_RECIPES):
            return None
        made: Any = held or self.compound(whole)  # type: ignore[arg-type]
        if is_operation(node, "$") and (made.name, member_name(node.operands[1])) in _PARTS:
            found = replace(made, function=Name(f"{made.name}_{member_name(node.operands[1])}"))
        elif isinstance(node, Call) and made.name == "ecdf":
            found = call("ecdf_at", *made.values, *map(self.node, node.values))
        else:
            return None
        return found if node_fits(found) else None

    def _is_span(self, node: Node) -> bool:
        """months(k), which has a value only in the sum that it stands in."""
        return is_call(node, "months", "years", "interval") or is_call(node, *_RECIPES)

    def _is_local(self, node: Node) -> bool:
        """Whether it uses a variable of a function that is being written out."""
        bound = (self.bound.get(name) for name in variables_in(node))
        return any(x is not None and not isinstance(x, Literal) for x in bound)

    def _picks_from_script(self, node: Call | Operation) -> bool:
        """Whether it is a subscript that the script's statements can follow, as in fits[[1]]."""
        if not is_call(node, "[") or str(node.function) in self.bound:
            return False
        base = resolved(node.function, self.scope)
        if isinstance(base, Fit) or is_call(base, "coef", "coefficients"):
            return True
        if isinstance(base, Computed):
            return base.kind not in ("vector", "number")
        is_column = self.masked and self.data and str(node.function) in self.data.made
        return isinstance(base, Items) and not is_value(base) and not is_column

    def _may_hide(self, node: Node) -> bool:
        """Whether a call that is read outside the frame has a name that may be a column in it."""
        if self.is_apart:
            return False
        if is_call(node, "[") or is_operation(node, "$"):  # of a list or a vector in the script
            return self.data is not None and not self.data.made.isdisjoint(variables_in(node))
        found = (self.scope.find(x) for x in variables_in(node) if x not in _BUILT_IN)
        return any(value is None or is_value(value) for value in found)

    # Names and columns

    def column(self, name: str) -> Name:
        if self.data is None:
            raise NotFollowed(f"Cannot translate the column {name} outside a frame.")
        self.scope.need(self.data, [name])
        return Name(name)

    def _name(self, node: Name) -> Node:
        name, value = node.name, self.scope.find(node.name)
        if name in self.bound:
            return self.bound[name]
        if value is None and (name in _BUILT_IN or (name in evaluation.OF_ROWS and self.data)):
            return call("n") if name == ".N" else node
        if value is None and (name == "." or (self.data is None and not self._attach())):
            raise NotFollowed(f"Cannot translate {node}: the script does not define it.")
        sees_columns = self.masked and not self.is_apart
        if value is None or (sees_columns and self.data and name in self.data.made):
            return self.column(name)
        if not sees_columns:
            return self._outside(self.scope.value(node), node)
        if is_value(value):  # R looks among the columns first, and so will the Python
            self.context[name] = _for_context(self.scope.known(value, name))
        return self.column(name)

    def _attach(self) -> Data | None:
        self.data = self.scope.script.settings.get("attached")
        return self.data

    def _mentions_frame(self, node: Node) -> bool:
        found = (self.scope.find(name) for name in variables_in(node) if name not in _BUILT_IN)
        return any(isinstance(getattr(x, "stand_in", x), Data | Name | None) for x in found)

    def _reference(self, node: Call | Operation) -> Node | None:
        """d$x, d[["x"]], d[, "x"] and .data[[name]]."""
        key: tuple[Any, ...] | None
        if isinstance(node, Operation):
            if node.operator != "$":
                return None
            base, key = node.operands[0], (member_name(node.operands[1]),)
        else:
            blanks = [x is None for _, x in node.arguments]
            if blanks == [False, False] and node.bracket == "[" and self._is_local(node.values[0]):
                return self._rows_of(node.function, node.values[0], node.values[1])
            is_member = node.bracket == "[[" or blanks == [True, False]
            if node.bracket == "(" or not (is_member or self.frame(node.function)):
                return None
            base = node.function
            key = constant(node.values[0], self.scope) if len(node.values) == 1 else None
        if not key or len(key) != 1 or not isinstance(key[0], str):
            return None
        if (
            is_call(base, "[")
            and [x is None for _, x in base.arguments] == [False, True]
            and self._is_local(base)
        ):
            return self._rows_of(base.function, base.values[0], literal(key))
        if self._is_local(base) or is_call(base, *_RECIPES):
            return None
        if base == Name(".data") or (base == Name(".") and self.data and not self.data.groups):
            return self.column(key[0])
        if base == Name(".env"):
            return self._outside(self.scope.value(Name(key[0])), Name(key[0]))
        data = self.frame(base, may_be_free=True)
        if data is None:
            return None
        self.data = self.data or replace(data, groups=())
        if data.code == self.data.code and not self.data.groups:
            return self.column(key[0])
        self.scope.need(data, key)
        return self._outside(Computed(Code(f"{data.code}[{source(key[0])}]")), Name(key[0]))

    def _rows_of(self, frame: Node, rows: Node, name: Node) -> Node | None:
        """d[rows, "x"], where the rows depend on a function's argument."""
        column = self._reference(Call(frame, ((None, name),), "[["))
        return column and Call(column, ((None, self.node(rows)),), "[")

    def frame(self, node: Node, may_be_free: bool = False) -> Data | None:
        is_named = isinstance(node, Name) and isinstance(self.scope.find(node.name), Data)
        if not (may_be_free or (is_named and not self.masked)):
            return None
        value = self.scope.value(node) if isinstance(node, Name) else attempt(node, self.scope)
        if isinstance(value, Name):
            return free_frame(value, self.scope)
        return value if isinstance(value, Data) else None

    def _unquoted(self, node: Call | Operation) -> Node | None:
        """dplyr's {{ x }}, !!x and sym(x)."""
        if isinstance(node, Call):
            is_symbol = node.name in _SYMBOLS and self.masked and len(node.values) == 1
            names = constant(node.values[0], self.scope) if is_symbol else None
            return self.column(str(names[0])) if names and len(names) == 1 else None
        inner = next(iter(node.operands), None)
        is_unquoted = node.operator == "!" and is_operation(inner, "!")
        if not (isinstance(inner, Operation) and (is_unquoted or inlining.is_embraced(node))):
            return None
        (quoted,) = inner.operands
        if is_unquoted and any(is_call(x, *_SYMBOLS) for x in walk(quoted)):
            return self.node(quoted)
        if isinstance(quoted, Name) and quoted.name in self.bound:
            return self.bound[quoted.name]
        value = self.scope.value(quoted)
        return self.column(value.name) if isinstance(value, Name) else self._outside(value, quoted)

    def _outside(self, value: Any, node: Node) -> Node:
        """A value from the script: spelt out if it is constant, and otherwise in the context."""
        if isinstance(value, tuple):
            return bracketed(named_literal(value))
        if not is_value(value):
            raise NoVector(f"Cannot translate {node}: it is no vector.")
        name = node.name if isinstance(node, Name) else "value"
        while self.context.get(name, spelt(value)) != spelt(value):
            name += "_"
        self.context[name] = spelt(value)
        return Operation("$", (Name(".env"), Name(name)))


def _for_context(value: Any) -> Any:
    """A vector with names is a dict."""
    names = item_names(value) if isinstance(value, tuple) else ()
    if not any(names):
        return [] if value == () else spelt(value)
    if not all(names) or len(set(names)) < len(names):
        return Code(f"pf.compat.r.evaluate(None, {source(str(named_literal(value)))})")
    return dict(zip(names, value, strict=True))
