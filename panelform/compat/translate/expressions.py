"""R expressions on a frame's columns, respelt as the text that pf.compat.r evaluates."""

from dataclasses import replace
from itertools import islice
from typing import Any

from panelform.compat.r import evaluation
from panelform.compat.translate.code import Code, source
from panelform.compat.translate.nodes import (
    as_name,
    as_piece,
    bracketed,
    call,
    free_frame,
    is_known,
    literal,
    member_name,
    node_fits,
    variables_in,
)
from panelform.compat.translate.scope import Scope, attempt, constant, resolved
from panelform.compat.translate.values import (
    Computed,
    Data,
    Fit,
    Function,
    Items,
    NotFollowed,
    cannot,
    is_call,
    is_operation,
    is_value,
    spelt,
)
from panelform.rtext.tree import Call, Literal, Name, Node, Operation, walk

_SYMBOLS = ("sym", "as.name", "as.symbol", "get", "ensym")
_OF_COLUMNS = ("rowSums", "rowMeans", "complete.cases")
_SHIFTS = ("lag", "lead", "diff")


class Expression:
    """Respells expressions for one frame. Where they are `masked`, a bare name may be a column."""

    def __init__(self, scope: Scope, data: Data | None, masked: bool = True) -> None:
        self.scope, self.data, self.masked = scope, data, masked
        self.context: dict[str, Any] = {}
        self.whole: Node | None = None  # what `compute` was asked for, and so cannot be asked again
        self.bound: dict[str, Node] = {}  # the parameters of a function being written out

    def text(self, node: Node) -> str:
        return self.checked(self.node(node))

    def checked(self, node: Node) -> str:
        if next(islice(walk(node), 20_000, None), None) is not None:
            raise cannot("this expression", "it is too long once its functions are written out")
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
        if not self.masked and not self.bound and not self._mentions_frame(node):
            is_constant = not any(
                isinstance(x, Name) and self.scope.find(x.name) is not None for x in walk(node)
            )
            if not (is_constant and is_known(node) and node_fits(node)):
                return self._outside(self.scope.value(node), node)
        return self.compound(node)

    def compound(self, node: Call | Operation) -> Node:
        if (column := self._reference(node)) is not None:
            return column
        if (unquoted := self._unquoted(node)) is not None:
            return unquoted
        name = node.operator if isinstance(node, Operation) else node.name
        own = self.scope.find(name)
        if isinstance(own, Function) and self.masked:
            return self.written_out(own.definition, evaluation.arguments_of(node)[1])
        if isinstance(node, Call) and (special := self._special(node)) is not None:
            return special
        if is_known(node) and not isinstance(own, Function) and not node_fits(node):
            raise cannot(node, "these arguments are not followed")
        if isinstance(own, Function) or not is_known(node):
            if node is self.whole or (self.masked and self._may_hide_columns(node)):
                raise NotFollowed(f"Cannot translate {node}.")
            return self._outside(self.scope.value(node), node)
        if isinstance(node, Operation):
            return Operation(node.operator, tuple(map(self.node, node.operands)))
        if name == "as_factor":
            self.scope.note("as_factor() keeps a labelled column's codes here, and not its labels.")
        if "ordered" in dict(node.arguments) or name == "as.ordered":
            self.scope.note("R codes an ordered factor by polynomials, and a fit here by dummies.")
        given = tuple((key, self._argument(name, key, x)) for key, x in node.arguments if x)
        return Call(node.function, given)

    def _may_hide_columns(self, node: Node) -> bool:
        """Whether a call that is read outside the frame has a name that may be a column in it."""
        if is_call(node, "[") or is_operation(node, "$"):  # of a list or a vector in the script
            return self.data is not None and not self.data.made.isdisjoint(variables_in(node))
        found = (self.scope.find(x) for x in variables_in(node) if x not in evaluation.CONSTANTS)
        return any(value is None or is_value(value) for value in found) or bool(self.bound)

    def _argument(self, function: str, key: str | None, node: Node) -> Node:
        if function == "case_when" and isinstance(node, Operation) and node.operator == "~":
            return Operation("~", tuple(map(self.node, node.operands)))
        if function == "ave" and key == "FUN":
            return Call(Name("function"), ((".x", None), (None, self.applied(node, Name(".x")))))
        if function == "c" and key is not None and self.masked:
            raise cannot(f"c({key} = ...)", "names in a vector are not followed here")
        return self.node(node)

    def applied(self, function: Node, argument: Node, *more: tuple[str | None, Node]) -> Node:
        """A function's name, definition or `~` form, on an argument that is respelt already."""
        outer = self.bound
        try:
            self.bound = outer | dict.fromkeys([".x", ".", "..1"], argument)
            if is_operation(function, "~", 1):
                return self.node(function.operands[0])
            given = [(None, Name(".x")), *more]
            found = resolved(function, self.scope)
            definition = found.definition if isinstance(found, Function) else function
            if is_call(definition, "function"):
                return self.written_out(definition, given)
            return self.compound(Call(as_name(function), tuple(given)))
        finally:
            self.bound = outer

    def written_out(self, definition: Any, given: list[tuple[str | None, Node]]) -> Node:
        """The body of a small function, with its arguments and local variables put in."""
        self.scope.script.turn()
        parameters = dict(definition.arguments[:-1])
        free = [name for name in parameters if name not in dict(given)]
        values = {k: x for k, x in parameters.items() if x is not None}
        values |= {key or (free.pop(0) if free else "..."): x for key, x in given}
        if "..." in values or not values.keys() <= parameters.keys() or len(self.bound) > 100:
            raise cannot(definition, "its arguments do not match the call's")
        outer = self.bound, self.masked
        self.scope.script.depth += 10
        try:
            if self.scope.script.depth > 100:
                raise cannot(definition, "its calls nest too deeply")
            self.bound = {str(k): bracketed(self.node(x)) for k, x in values.items()}
            body = definition.values[-1]
            *steps, last = body.operands if is_operation(body, "{") and body.operands else [body]
            for step in steps:
                if not (is_operation(step, "<-") or is_operation(step, "=")):
                    raise cannot(step, "a function of a column can only assign and return")
                self.bound[str(step.operands[0])] = bracketed(self.node(step.operands[1]))
                if not isinstance(step.operands[0], Name):
                    raise cannot(step, "a function of a column can only assign whole values")
            return bracketed(
                self.node(last.values[0] if is_call(last, "return") and last.values else last)
            )
        finally:
            self.bound, self.masked = outer
            self.scope.script.depth -= 10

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
        if value is None and name in evaluation.CONSTANTS:
            return node
        if name == ".N":
            return call("n")
        if value is None and (name == "." or (self.data is None and not self._attach())):
            raise NotFollowed(f"Cannot translate {node}: the script does not define it.")
        if value is None or (self.masked and self.data and name in self.data.made):
            return self.column(name)
        if not self.masked:
            return self._outside(self.scope.value(node), node)
        if is_value(value):  # R looks among the columns first, and so will the Python
            self.context[name] = spelt(self.scope.known(value, name))
        return self.column(name)

    def _attach(self) -> Data | None:
        self.data = self.scope.script.settings.get("attached")
        return self.data

    def _mentions_frame(self, node: Node) -> bool:
        found = (
            self.scope.find(name) for name in variables_in(node) if name not in evaluation.CONSTANTS
        )
        return any(isinstance(getattr(x, "stand_in", x), Data | Name | None) for x in found)

    def _reference(self, node: Call | Operation) -> Node | None:
        """d$x, d[["x"]], d[, "x"] and .data[[name]]."""
        key: tuple[Any, ...] | None
        if isinstance(node, Operation):
            if node.operator != "$":
                return None
            base, key = node.operands[0], (member_name(node.operands[1]),)
        else:
            is_member = node.bracket == "[[" or [x is None for _, x in node.arguments] == [
                True,
                False,
            ]
            if node.bracket == "(" or not (is_member or self._frame(node.function)):
                return None
            base = node.function
            key = constant(node.values[0], self.scope) if len(node.values) == 1 else None
        if not key or len(key) != 1 or not isinstance(key[0], str):
            return None
        if base == Name(".data") or (base == Name(".") and self.data and not self.data.groups):
            return self.column(key[0])
        if base == Name(".env"):
            return self._outside(self.scope.value(Name(key[0])), Name(key[0]))
        data = self._frame(base, may_be_free=True)
        if data is None:
            return None
        self.data = self.data or replace(data, groups=())
        if data.code == self.data.code and not self.data.groups:
            return self.column(key[0])
        self.scope.need(data, key)
        return self._outside(Computed(Code(f"{data.code}[{source(key[0])}]")), Name(key[0]))

    def _frame(self, node: Node, may_be_free: bool = False) -> Data | None:
        if isinstance(node, Name) and not may_be_free:
            is_frame = isinstance(self.scope.find(node.name), Data)
            if self.masked or not is_frame:
                return None
        elif not may_be_free:
            return None
        value = self.scope.value(node)
        return (
            free_frame(value, self.scope)
            if isinstance(value, Name)
            else value
            if isinstance(value, Data)
            else None
        )

    def _unquoted(self, node: Call | Operation) -> Node | None:
        """dplyr's {{ x }}, !!x and sym(x)."""
        inner = (
            node.operands[0] if isinstance(node, Operation) and len(node.operands) == 1 else None
        )
        if is_operation(node, "{") and isinstance(inner, Operation) and is_operation(inner, "{", 1):
            value = self.scope.value(inner.operands[0])
            return (
                self.column(value.name) if isinstance(value, Name) else self._outside(value, inner)
            )
        if is_operation(node, "!") and isinstance(inner, Operation) and inner.operator == "!":
            (quoted,) = inner.operands
            if any(is_call(x, *_SYMBOLS) for x in walk(quoted)):
                return self.node(quoted)
            value = self.scope.value(quoted)
            return (
                self.column(value.name) if isinstance(value, Name) else self._outside(value, quoted)
            )
        if (
            isinstance(node, Call)
            and node.name in _SYMBOLS
            and self.masked
            and len(node.values) == 1
        ):
            names = constant(node.values[0], self.scope)
            return self.column(str(names[0])) if names and len(names) == 1 else None
        return None

    def _outside(self, value: Any, node: Node) -> Node:
        """A value from the script: spelt out if it is constant, and otherwise in the context."""
        if isinstance(value, tuple):
            return bracketed(literal(value))
        if not is_value(value):
            raise NotFollowed(f"Cannot translate {node}: it is no vector.")
        name = node.name if isinstance(node, Name) else "value"
        while self.context.get(name, spelt(value)) != spelt(value):
            name += "_"
        self.context[name] = spelt(value)
        return Operation("$", (Name(".env"), Name(name)))

    # Calls that are not just passed on

    def _special(self, node: Call) -> Node | None:
        name, values = node.name, node.values
        if node.bracket == "[" and len(node.arguments) == len(values) == 1:
            base = resolved(node.function, self.scope)
            is_static = (
                isinstance(base, tuple | Items | Fit) or getattr(base, "kind", "") == "coefficients"
            )
            if not is_static and not is_call(base, "coef"):
                return Call(self.node(node.function), ((None, self.node(values[0])),), "[")
        if name == "with" and len(values) == 2 and (data := self._frame(values[0], True)):
            self.data = self.data or replace(data, groups=())
            if data.code == self.data.code:
                outer, self.masked = self.masked, True
                inner, self.masked = self.node(values[1]), outer
                return bracketed(inner)
        if name in ("suppressWarnings", "suppressMessages") and len(values) == 1:
            return bracketed(self.node(values[0]))
        if piece := as_piece(node):
            return self.compound(piece)
        if name == "case_match" and values:
            cases = [
                (
                    key,
                    Operation(
                        "~",
                        (Operation("%in%", (values[0], bracketed(x.operands[0]))), x.operands[1]),
                    )
                    if is_operation(x, "~", 2)
                    else x,
                )
                for key, x in node.arguments[1:]
            ]
            return self.compound(Call(Name("case_when"), tuple(cases)))
        if name == "nrow" and len(values) == 1 and self.data and not self.data.groups:
            found = self.data if values[0] == Name(".") else attempt(values[0], self.scope)
            if isinstance(found, Data) and found.code == self.data.code:
                return call("n")
        if name in _OF_COLUMNS and values and (listed := self._listed(values[0])):
            return Call(node.function, (*((None, x) for x in listed), *node.arguments[1:]))
        if name in _SHIFTS and (shifted := self._shift(node)) is not None:
            return shifted
        if name in ("as.numeric", "as.integer") and len(values) == 1:
            inner = self.node(values[0])
            is_index = self.data and self.data.is_panel and str(inner) in (self.data.index or ())
            return call(name, call("factor", inner) if is_index else inner)
        return None

    def _listed(self, node: Node) -> list[Node] | None:
        """The columns in cbind(a, b), across(c(a, b)), select(d, a, b) or d[, c("a", "b")]."""
        if not isinstance(node, Call):
            return None
        if node.name == "cbind":
            return [self.node(x) for x in node.values]
        if node.name == "[" and (
            names := constant(node.values[-1], self.scope) if node.values else None
        ):
            is_all_rows = len(node.values) == 1 and all(isinstance(x, str) for x in names)
            return (
                [self.node(Operation("$", (node.function, Name(x)))) for x in names]
                if is_all_rows
                else None
            )
        items = (
            node.values[node.name == "select" :]
            if node.name in ("across", "pick", "select")
            else []
        )
        items = [
            x
            for item in items
            for x in (item.values if isinstance(item, Call) and item.name == "c" else [item])
        ]
        is_own = self.masked and (node.name != "select" or node.values[:1] == [Name(".")])
        return (
            [self.node(x) for x in items]
            if is_own and all(isinstance(x, Name) for x in items)
            else None
        )

    def _shift(self, node: Call) -> Node | None:
        """plm's lag in a pdata.frame, dplyr's elsewhere, and base R's, which shifts nothing."""
        owner = self.scope.script.settings.get("lag", "")
        first = self.node(node.values[0]) if node.values else None
        data = self.data
        if data and data.is_panel and not self.masked and (owner != "dplyr" or node.name == "diff"):
            keys = {key for key, _ in node.arguments}
            if (
                not data.index
                or len(node.values) > 2
                or not keys <= {None, "k", "lag"}
                or not first
            ):
                raise cannot(node, "it takes a column and one lag, in a panel with a named index")
            steps = self.node(node.values[1]) if node.values[1:] else Literal(1.0, "1")
            steps = Operation("-", (bracketed(steps),)) if node.name == "lead" else steps
            lagged = call("panel_lag", first, steps, *map(self.column, data.index[:2]))
            return (
                bracketed(Operation("-", (bracketed(first), lagged)))
                if node.name == "diff"
                else lagged
            )
        if node.name != "diff" and owner != "dplyr" and not self.masked:
            raise cannot(node, "without dplyr or a pdata.frame, R's lag() shifts nothing")
        if node.name != "diff" and owner == "plm":
            self.scope.note(
                "plm is attached after dplyr, so R's lag() may be plm's, which shifts nothing in "
                "mutate(). Here it is dplyr's."
            )
        return None
