"""Base R's steps, respelt as the text that pf.compat.r.run interprets, with their context."""

from dataclasses import replace
from typing import Any

from panelform.compat.r.expressions import evaluation
from panelform.compat.r.frames import cellwise, functions, running
from panelform.compat.translate.core.code import Code, R, called
from panelform.compat.translate.core.nodes import (
    free_frame,
    literal,
    member_name,
    variables_in,
)
from panelform.compat.translate.core.scope import Scope
from panelform.compat.translate.core.values import (
    Covariance,
    Data,
    Function,
    Items,
    NotFollowed,
    Unknown,
    cannot,
    is_call,
    is_operation,
    is_value,
    item_names,
)
from panelform.compat.translate.data.shapes import (
    assigned_in,
    column_subscript,
    is_assignment,
    listed_index,
    name_of,
    shape_of,
)
from panelform.compat.translate.data.step_checks import (
    fits,
    function_among,
    held,
    is_foreign,
    need_names_of_rows,
    need_places,
    need_row_names,
)
from panelform.compat.translate.data.step_context import (
    BY_COLUMN,
    CARRIED,
    READ,
    Context,
    member_of,
    raw,
    with_dot,
)
from panelform.rtext.script import parse
from panelform.rtext.tree import Call, Literal, Name, Node, Operation, children, walk

# Where an argument can only be a frame, so that a name that nothing defines must be one.
_OF_FRAMES = {"names", "colnames", "rownames", "ncol", "nrow", "dim", "colSums", "colMeans"}
_OF_FRAMES |= {"rowSums", "rowMeans", "apply", "complete.cases", "as.matrix", "data.matrix"}
_OF_FRAMES |= {"as.data.frame"}
_SHAPES_ONLY = ("names", "colnames", "rownames", "row.names", "ncol", "nrow", "NROW", "dim")
# These leave each column under its name, and read none.
_CARRIERS = {"(", "cbind", "data.frame", "as.data.frame", "rbind", "head", "tail", "bind_cols"}
# These work on each column by itself.
_BY_COLUMN = {*_CARRIERS, *cellwise.KEEP_SHAPE, "sapply", "lapply", "vapply", "unlist", "which"}
_BY_COLUMN |= {"colSums", "colMeans", "c", "do.call", "%in%", "grep", "grepl", "setdiff"}
_MESSAGES = ("print", "cat", "message", "warning")
_SILENCERS = ("suppressWarnings", "suppressMessages", "invisible")
_SHIFTS = ("lag", "lead", "diff")


class Steps:
    """Gathers the text and the context of one call of run()."""

    def __init__(self, scope: Scope, whole: Node, values: dict[Node, Any] | None = None) -> None:
        self.scope, self.whole = scope, whole
        self.context = Context(scope)
        self.values = dict(values or {})  # of the parts that are in the context
        self.takes_values = False  # whether to use those even for parts that could be spelt out
        self.locals: set[str] = set()  # the variables that the steps themselves set
        self.inherited: set[str] = set()  # of those, the ones that start from the script's value
        self.starts: dict[str, str] = {}  # the first values of those that the context cannot hold
        self.masks: set[str] = set()  # the names that may be columns, inside with()
        self.n_functions = 0  # that are being defined, one inside another
        self.definitions: dict[str, str] = {}
        self.target: Node | None = None  # of an assignment, whose columns stay where they are

    def code(self, text: str) -> Code:
        text = "; ".join(
            [*(f"{Name(k)} <- {x}" for k, x in (self.starts | self.definitions).items()), text]
        )
        parse(text)
        return called(f"{R}.run", text, self.context.entries)

    def text(self, node: Node, use: str = READ) -> str:
        self.scope.script.spend()
        if use == BY_COLUMN and not self._stays_in_place(node):
            use = READ
        if isinstance(node, Literal):
            return str(literal((node.value,)) if isinstance(node.value, str) else node)
        is_ready = self.takes_values or isinstance(node, Name)
        if is_ready and node in self.values and not (self._has_locals(node) or self.definitions):
            return self._outside(node, use)
        if isinstance(node, Name):
            return self._name(node, use)
        name = name_of(node)
        if isinstance(node, Operation) and name in ("{", "if", "for", "<-", "="):
            return self._control(node)
        if is_call(node, "function"):
            return self._function(node)
        if is_call(node, "with") and len(node.values) == 2 and not self.masks:
            return self._with(*node.values)
        if name in _MESSAGES and self.locals:
            self.scope.note(f"{name}() is left out of a loop or function that runs on the data.")
            return "NULL"
        if name in ("$", "["):
            return self._subscript(node, use)
        if self._is_for_others(node):
            return self._outside(node, use)
        if name in _SHAPES_ONLY and is_call(node, name) and len(node.values) == 1:
            return self._shape(node, is_read=use != BY_COLUMN)
        is_kept = name in (_BY_COLUMN if use == BY_COLUMN else _CARRIERS)
        use = use if is_kept else READ
        if isinstance(node, Operation):
            return str(Operation(name, tuple(raw(self.text(x, use)) for x in node.operands)))
        return self._call(node, use)

    def _with(self, frame: Node, body: Node) -> str:
        """A column wins over a variable, when it runs. A name that is no variable is a column."""
        self._free(frame)
        with self.context.apart() as seen:
            text = self.text(frame, CARRIED)
        for data in seen:
            self.scope.need(data, variables_in(body))
        outer, self.masks = self.masks, {*variables_in(body)}
        try:
            return f"with({text}, {self.text(body)})"
        finally:
            self.masks = outer

    def _stays_in_place(self, node: Node) -> bool:
        target = self.target
        if not (isinstance(node, Name) or name_of(node) in ("$", "[")):
            return True
        if not isinstance(target, Call):
            return name_of(node) != "$"
        return node == target or (node == target.function and not target.values)

    def _has_locals(self, node: Node) -> bool:
        return not (self.locals | self.masks).isdisjoint(variables_in(node))

    def _is_for_others(self, node: Call | Operation) -> bool:
        """Whether the translator's other parts must give its value."""
        name = name_of(node)
        if node is self.whole or self._has_locals(node) or name in self.locals:
            return False
        if isinstance(self.scope.find(name), Function) or name in _SHIFTS:
            return True
        return not (name == "(" or fits(node))

    def _call(self, node: Call, use: str) -> str:
        name, values = name_of(node), node.values
        if name in _SILENCERS and len(values) == 1:
            return f"({self.text(values[0], use)})"
        if name == "case_when" and all(is_operation(x, "~", 2) for x in values):
            cases = (" ~ ".join(map(self.text, children(x))) for x in values)
            return f"case_when({', '.join(cases)})"
        is_own = name in self.locals or isinstance(self.scope.find(name), Function)
        if is_own:
            self._name(Name(name), READ)
        elif not (self.n_functions if name == "return" else fits(node)):
            raise NotFollowed(f"Cannot translate {node}.")
        elif name in ("lag", "lead") and self.scope.script.settings.get("lag") != "dplyr":
            raise cannot(node, "without dplyr, R's lag() shifts nothing")
        words = {member_name(x) for x in (node.function, *values)}
        if "class" in words and len({"numeric", "integer"} & self.scope.script.r_names) == 1:
            raise cannot(node, "which whole numbers R holds as integers is not known")
        if name in ("t", "rownames"):
            need_row_names(node, self.scope)
        function = function_among(node) if not is_own else None
        if name in _OF_FRAMES and values:
            self._free(values[0])
        texts = [
            (
                key,
                x and raw(self._passed(x) if x is function else self.text(x, READ if key else use)),
            )
            for key, x in node.arguments
        ]
        return str(Call(node.function, tuple(texts)))

    def _shape(self, node: Call, is_read: bool) -> str:
        """names(), ncol() and the like, which read no column."""
        if node.name in ("rownames", "row.names"):
            need_row_names(node, self.scope)
        self._free(node.values[0])
        with self.context.apart() as seen:
            text = f"{node.name}({self.text(node.values[0], CARRIED)})"
        for data in seen:
            if node.name in ("ncol", "dim"):
                need_places(data, self.scope)
            elif node.name in ("names", "colnames") and is_read:
                self.scope.need(data, data.lost.keys() - data.made)
        return text

    def _passed(self, function: Node) -> str:
        """A function as an argument: by its name, as text, or defined in place."""
        if not isinstance(function, Name | Literal):
            return self.text(function)
        name = member_name(function)
        if name in self.locals or isinstance(self.scope.find(name), Function):
            return self._name(Name(name), READ)
        if not running.is_known(name) or name in ("lag", "lead"):
            raise NotFollowed(f"Cannot translate {name}().")
        return str(literal((name,)))

    def _function(self, definition: Call) -> str:
        names = [str(key) for key, _ in definition.arguments[:-1]]
        if "..." in names:
            raise cannot(definition, "its ... is not followed")
        outer, body = (self.locals, self.inherited), definition.values[-1]
        self.locals, self.inherited = self.locals | {*names}, self.inherited - {*names}
        self.n_functions += 1
        try:
            parameters = (
                f"{Name(str(key))}={self.text(x)}" if x else str(Name(str(key)))
                for key, x in definition.arguments[:-1]
            )
            return f"function({', '.join(parameters)}) {self.text(body)}"
        finally:
            self.locals, self.inherited = outer
            self.n_functions -= 1

    def _control(self, node: Operation) -> str:
        operator, operands = node.operator, node.operands
        if operator == "{":
            return "{" + "; ".join(map(self.text, operands)) + "}"
        if operator == "if":
            test, *branches = map(self.text, operands)
            is_open = branches[1:] and branches[0][:1] != "{"  # else must not go to an inner if
            return f"if ({test}) " + " else ".join(f"{{{x}}}" if is_open else x for x in branches)
        if operator == "for":
            values = self.text(operands[1])
            self._declare(node)
            self.inherited -= {member_name(operands[0])}
            return f"for ({operands[0]} in {values}) {self.text(operands[2])}"
        value = self.text(operands[1])
        self._declare(node)
        if isinstance(operands[0], Name) and isinstance(
            self.scope.find(operands[0].name), Unknown | Function
        ):
            self.inherited -= {operands[0].name}
        return f"{self.assigned(operands[0])} <- {value}"

    def _declare(self, step: Node) -> None:
        names = assigned_in(step)
        targets = (children(x)[0] for x in walk(step) if is_assignment(x) or is_operation(x, "for"))
        wholes = {member_name(x) for x in targets if isinstance(x, Name | Literal)}
        known = {name for name in names if self.scope.find(name) is not None}
        known |= {name for name in names if name not in (*wholes, *self.locals)}
        self.inherited = self.inherited | (known - self.locals)
        self.locals = self.locals | {*names}

    def assigned(self, target: Node) -> str:
        """The left side of an assignment, whose own cells are not read."""
        if isinstance(target, Name | Literal):
            return str(Name(member_name(target)))
        inner = children(target)[0]
        self._free(inner)
        base = self._name(inner, CARRIED) if isinstance(inner, Name) else self.assigned(inner)
        if isinstance(target, Operation):
            return f"{base}${Name(member_name(target.operands[1]))}"
        if target.bracket != "(":
            return self._with_indexes(base, target, held(inner, self.scope))
        if f"{target.name}<-" not in (*functions.FUNCTIONS, "levels<-") or target.values[1:]:
            raise NotFollowed(f"Cannot translate an assignment to {target}.")
        return f"{target.name}({base})"

    # Values from the script

    def _name(self, node: Name, use: str) -> str:
        found = self.scope.find(node.name)
        if node.name in ("next", "break") or (found is None and node.name in evaluation.CONSTANTS):
            return str(node)
        if node.name in self.locals - self.inherited:
            return str(node)
        if node.name in self.masks and not (is_value(found) or isinstance(found, Data | Items)):
            return str(node)
        if isinstance(found, Function):
            self._define(node.name, found)
            return str(node)
        is_spelt_out = isinstance(found, Items) or (
            isinstance(found, tuple) and (not found or any(item_names(found)))
        )
        if node.name in self.inherited and is_spelt_out:
            self.starts.setdefault(node.name, self._outside(node, use))
            return str(node)
        attached = self.scope.script.settings.get("attached")
        if (
            found is None
            and attached
            and node not in self.values
            and node.name not in evaluation.VECTORS
        ):
            return self.context.text(node.name, member_of(attached, node, self.scope), use)
        return self._outside(node, use)

    def _define(self, name: str, function: Function) -> None:
        if self.definitions.get(name) == "":
            raise cannot(f"{name}()", "it calls itself")
        if name not in self.definitions:
            outer, self.definitions[name] = (self.scope, self.locals, self.inherited), ""
            self.scope, self.locals, self.inherited = function.scope, set(), set()
            try:
                self.definitions[name] = self._function(function.definition)
            finally:
                self.scope, self.locals, self.inherited = outer

    def _free(self, node: Node) -> None:
        """Where only a frame can stand, a name that nothing defines is one."""
        name = node.name if isinstance(node, Name) else "NULL"
        if self.scope.find(name) is None and name not in (
            *(self.locals - self.inherited),
            *self.masks,
            *evaluation.CONSTANTS,
        ):
            self.values[node] = free_frame(Name(name), self.scope)

    def _outside(self, node: Node, use: str) -> str:
        if self._has_locals(node) and not isinstance(node, Name):
            raise NotFollowed(f"Cannot translate {node}.")
        is_met = node in self.values and not self.definitions  # a function has its own scope
        value = self.values[node] if is_met else self.scope.value(node)
        if (
            isinstance(value, Name)
            and self.scope.script.python(value.name) in self.scope.script.undefined
        ):
            value = free_frame(value, self.scope)
        if isinstance(value, Covariance):  # as a matrix under R's names
            value = self.scope.value(Call(node, ((None, None), (None, None)), "["))
        self.values[node] = value
        return self.context.text(node.name if isinstance(node, Name) else str(node), value, use)

    # Subscripts

    def _subscript(self, node: Any, use: str) -> str:
        base = children(node)[0]
        data = held(base, self.scope)
        is_query = data and data.is_table and is_call(node, "[") and node.bracket == "["
        is_whole = node is self.whole or self._has_locals(node)
        if not is_whole and (is_query or is_foreign(base, self.scope)):
            return self._outside(node, use)
        if is_query and node != self.target:
            raise NotFollowed(f"Cannot translate {node}.")
        names = self._columns_named(node)
        if use == CARRIED and shape_of(node, self.scope, self.values) == "vector":
            use = READ  # it leaves its name behind
        if isinstance(node, Operation) or len(node.arguments) > 1 or names:
            self._free(base)
        with self.context.apart() as seen:
            text = self.text(base, READ if use == READ and not names else CARRIED)
        for each in seen if use == READ else ():
            self.scope.need(each, names or ())
        self.context.frames += [] if use == READ else seen
        if isinstance(node, Operation):
            return f"{text}${Name(member_name(node.operands[1]))}"
        return self._with_indexes(text, node, data or next(iter(seen), None))

    def _columns_named(self, node: Any) -> tuple[str, ...] | None:
        if isinstance(node, Operation):
            return (member_name(node.operands[1]),)
        last = column_subscript(node)
        names = None if last is None or self._has_locals(last) else listed_index(last, self.scope)
        return names if names and all(isinstance(x, str) for x in names) else None

    def _with_indexes(self, base: str, node: Call, data: Data | None) -> str:
        if any(key not in (None, "drop") for key, _ in node.arguments):
            raise NotFollowed(f"Cannot translate this subscript: {node}.")
        if "." not in self.locals and self.scope.find(".") is None:  # d %>% .[is.na(.$x), ]
            node = replace(node, arguments=with_dot(node.arguments, node.function))
        last, named = column_subscript(node), node.function
        counted = held(named.values[0], self.scope) if is_call(named, "names", "colnames") else data
        if counted and last and self._is_by_place(last):
            need_places(counted, self.scope)
        if data and node.arguments[1:] and (rows := node.arguments[0][1]):
            need_names_of_rows(rows, self._has_locals(rows), self.scope)
        target, self.target = self.target, None
        with self.context.apart():
            texts = [
                (key, x and raw(self.text(x, BY_COLUMN if x is last and data else READ)))
                for key, x in node.arguments
            ]
        self.target = target
        return str(Call(raw(base), tuple(texts), node.bracket))

    def _is_by_place(self, index: Node) -> bool:
        if self._has_locals(index) or any(is_operation(x, ":") for x in walk(index)):
            return True
        return any(not isinstance(x, str) for x in listed_index(index, self.scope) or ())
