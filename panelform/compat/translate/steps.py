"""Base R's steps, respelt as the text that pf.compat.r.run interprets, with their context."""

from typing import Any

from panelform.compat.r import evaluation
from panelform.compat.r.frames import cellwise, functions, running
from panelform.compat.r.frames.values import Argument
from panelform.compat.r.signatures import Applied
from panelform.compat.translate.code import Code, R, called
from panelform.compat.translate.nodes import (
    free_frame,
    literal,
    member_name,
    node_fits,
    variables_in,
)
from panelform.compat.translate.scope import Scope, constant
from panelform.compat.translate.shapes import Ran, assigned_in, column_subscript, name_of, shape_of
from panelform.compat.translate.step_context import (
    BY_COLUMN,
    CARRIED,
    READ,
    Context,
    member_of,
    raw,
)
from panelform.compat.translate.values import (
    Data,
    Function,
    Items,
    NotFollowed,
    Unknown,
    cannot,
    is_call,
    is_operation,
    is_value,
    unbracketed,
)
from panelform.formula.values import Refusal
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

LOST_ROW_NAMES = "lost row names"  # a setting: why some frame lacks the row names that R gave it


class Steps:
    """Gathers the text and the context of one call of run()."""

    def __init__(self, scope: Scope, whole: Node, values: dict[Node, Any] | None = None) -> None:
        self.scope, self.whole = scope, whole
        self.context = Context(scope)
        self.values = dict(values or {})  # of the parts that are in the context
        self.takes_values = False  # whether to use those even for parts that could be spelt out
        self.locals: set[str] = set()  # the variables that the steps themselves set
        self.inherited: set[str] = set()  # of those, the ones that start from the script's value
        self.masks: set[str] = set()  # the names that may be columns, inside with()
        self.definitions: dict[str, str] = {}
        self.target: Node | None = None  # of an assignment, whose columns stay where they are

    def code(self, text: str) -> Code:
        text = "; ".join([*(f"{Name(k)} <- {x}" for k, x in self.definitions.items()), text])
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
            self.scope.note(
                f"{name}() inside a loop or a function that runs on the data is left out."
            )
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
        frames, self.context.frames = self.context.frames, []
        text = self._frame(frame, CARRIED)
        seen, self.context.frames = self.context.frames, frames
        for data in seen:
            self.scope.need(data, variables_in(body))
            if data.is_panel and {*variables_in(body)} & {*(data.index or ())}:
                raise cannot(body, "what it does to a pdata.frame's index is not followed")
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
        members = {id(x.operands[1]) for x in walk(node) if is_operation(x, "$")}
        return any(
            isinstance(x, Name) and x.name in (*self.locals, *self.masks) and id(x) not in members
            for x in walk(node)
        )

    def _is_for_others(self, node: Call | Operation) -> bool:
        """Whether the translator's other parts must give its value."""
        name = name_of(node)
        if node is self.whole or self._has_locals(node) or name in self.locals:
            return False
        if isinstance(self.scope.find(name), Function) or name in _SHIFTS:
            return True
        found = (self.scope.find(x.name) for x in walk(node) if isinstance(x, Name))
        if name in ("as.numeric", "as.integer") and any(getattr(x, "is_panel", 0) for x in found):
            return True  # the index of a pdata.frame is a factor
        return not (name == "(" or self._fits(node))

    def _fits(self, node: Call | Operation) -> bool:
        name, given = evaluation.arguments_of(node)
        if name not in functions.FUNCTIONS:
            formals = getattr(evaluation.FUNCTIONS.get(name), "formals", ())
            takes_function = any(x.takes is Applied and x.is_required for x in formals)
            is_plain = not (
                takes_function
                or name in ("with", "cur_column")
                or any(is_operation(x, "~") or key == "FUN" for key, x in given)
            )
            return running.is_known(name) and name != "[" and is_plain and node_fits(node)
        try:
            return bool([running.matched(name, [Argument(key, x) for key, x in given])])
        except Refusal:
            return False

    def _call(self, node: Call, use: str) -> str:
        name, values = name_of(node), node.values
        if name in _SILENCERS and len(values) == 1:
            return f"({self.text(values[0], use)})"
        if name == "as.data.frame" and values and is_call(values[0], "table"):
            counts = Call(Name("table_frame"), values[0].arguments)
            node = Call(node.function, ((None, counts), *node.arguments[1:]))
        if name == "case_when" and all(is_operation(x, "~", 2) for x in values):
            cases = (" ~ ".join(map(self.text, children(x))) for x in values)
            return f"case_when({', '.join(cases)})"
        is_own = name in self.locals or isinstance(self.scope.find(name), Function)
        if is_own:
            self._name(Name(name), READ)
        elif name != "return" and not self._fits(node):
            raise NotFollowed(f"Cannot translate {node}.")
        elif name in ("lag", "lead") and self.scope.script.settings.get("lag") != "dplyr":
            raise cannot(node, "without dplyr, R's lag() shifts nothing")
        if name == "t":
            self._need_row_names(node)
        function = self._function_among(node) if not is_own else None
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
            self._need_row_names(node)
        frames, self.context.frames = self.context.frames, []
        text = f"{node.name}({self._frame(node.values[0], CARRIED)})"
        seen, self.context.frames = self.context.frames, frames
        for data in seen:
            if node.name in ("ncol", "dim"):
                self._need_places(data)
            elif node.name in ("names", "colnames") and is_read:
                self.scope.need(data, data.lost.keys() - data.made)
        return text

    def _need_row_names(self, node: Call) -> None:
        self.scope.block(self.scope.script.settings.get(LOST_ROW_NAMES, ""))
        if any(data and data.is_panel for data in map(self._held, node.values)):
            raise cannot(node, "the row names of a pdata.frame are not kept")

    def _function_among(self, node: Call) -> Node | None:
        if name_of(node) not in functions.FUNCTIONS:
            return None
        given = running.matched(name_of(node), [Argument(k, x) for k, x in node.arguments if x])
        found = given.get("FUN") or given.get("what")
        return found or (given.get("f") if node.name != "split" else None)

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
        try:
            parameters = (
                f"{Name(str(key))}={self.text(x)}" if x else str(Name(str(key)))
                for key, x in definition.arguments[:-1]
            )
            return f"function({', '.join(parameters)}) {self.text(body)}"
        finally:
            self.locals, self.inherited = outer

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
            self._declare(assigned_in(node))
            self.inherited -= {member_name(operands[0])}
            return f"for ({operands[0]} in {values}) {self.text(operands[2])}"
        value = self.text(operands[1])
        self._declare(assigned_in(node))
        if isinstance(operands[0], Name) and isinstance(
            self.scope.find(operands[0].name), Unknown | Function
        ):
            self.inherited -= {operands[0].name}
        return f"{self.assigned(operands[0])} <- {value}"

    def _declare(self, names: list[str]) -> None:
        known = {name for name in names if self.scope.find(name) is not None}
        self.inherited = self.inherited | (known - self.locals)
        self.locals = self.locals | {*names}

    def assigned(self, target: Node) -> str:
        """The left side of an assignment, whose own cells are not read."""
        if isinstance(target, Name | Literal):
            return str(Name(member_name(target)))
        inner = children(target)[0]
        base = self._name(inner, CARRIED) if isinstance(inner, Name) else self.assigned(inner)
        if isinstance(target, Operation):
            return f"{base}${Name(member_name(target.operands[1]))}"
        if target.bracket != "(":
            return self._with_indexes(base, target, self._held(inner))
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
        attached = self.scope.script.settings.get("attached")
        if found is None and attached and node.name not in evaluation.VECTORS:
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

    def _frame(self, node: Node, use: str) -> str:
        self._free(node)
        return self.text(node, use)

    def _free(self, node: Node) -> None:
        """Where only a frame can stand, a name that nothing defines is one."""
        name = node.name if isinstance(node, Name) else "NULL"
        if self.scope.find(name) is None and name not in (
            *self.locals,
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
        self.values[node] = value
        return self.context.text(node.name if isinstance(node, Name) else str(node), value, use)

    # Subscripts

    def _held(self, node: Node) -> Data | None:
        """The frame that a name holds, or that some of its rows or columns are picked from."""
        while is_call(node := unbracketed(node), "["):
            node = node.function
        found = self.scope.find(node.name) if isinstance(node, Name) else None
        return found if isinstance(found, Data) else None

    def _subscript(self, node: Any, use: str) -> str:
        base = children(node)[0]
        is_local, data = self._has_locals(node), self._held(base)
        found = self.scope.find(base.name) if isinstance(base, Name) else None
        is_static = isinstance(found, Items) or (
            found and not is_value(found) and not isinstance(found, Data | Ran)
        )
        is_query = data and data.is_table and is_call(node, "[") and node.bracket == "["
        if (is_static or is_query) and node is not self.whole and not is_local:
            return self._outside(node, use)
        if is_query and node != self.target:
            raise NotFollowed(f"Cannot translate {node}.")
        names = self._columns_named(node)
        if use == CARRIED and shape_of(node, self.scope, self.values) == "vector":
            use = READ  # it leaves its name behind
        frames, self.context.frames = self.context.frames, []
        is_frame = isinstance(node, Operation) or len(node.arguments) > 1 or names
        text = (self._frame if is_frame else self.text)(
            base, READ if use == READ and not names else CARRIED
        )
        seen, self.context.frames = self.context.frames, frames
        for each in seen:
            self.scope.need(each, (names or ()) if use == READ else ())
        self.context.frames += [] if use == READ else seen
        if isinstance(node, Operation):
            return f"{text}${Name(member_name(node.operands[1]))}"
        return self._with_indexes(text, node, data or next(iter(seen), None))

    def _columns_named(self, node: Any) -> tuple[str, ...] | None:
        if isinstance(node, Operation):
            return (member_name(node.operands[1]),)
        last = column_subscript(node)
        names = None if last is None or self._has_locals(last) else constant(last, self.scope)
        return names if names and all(isinstance(x, str) for x in names) else None

    def _with_indexes(self, base: str, node: Call, data: Data | None) -> str:
        if any(key not in (None, "drop") for key, _ in node.arguments):
            raise NotFollowed(f"Cannot translate this subscript: {node}.")
        last = column_subscript(node)
        if data and last and self._is_by_place(last):
            self._need_places(data)
        if is_call(node.function, "names", "colnames") and last and self._is_by_place(last):
            for data in filter(None, map(self._held, node.function.values)):
                self._need_places(data)
        frames, target, self.target = list(self.context.frames), self.target, None
        texts = [
            (key, x and raw(self.text(x, BY_COLUMN if x is last and data else READ)))
            for key, x in node.arguments
        ]
        self.context.frames, self.target = frames, target
        return str(Call(raw(base), tuple(texts), node.bracket))

    def _is_by_place(self, index: Node) -> bool:
        if self._has_locals(index) or any(is_operation(x, ":") for x in walk(index)):
            return True
        return any(not isinstance(x, str) for x in constant(index, self.scope) or ())

    def _need_places(self, data: Data) -> None:
        """A column that is not translated holds its place only if it was made, as missing."""
        self.scope.need(data, data.lost.keys() - data.made)
        if not data.is_in_order:
            raise cannot("a column by its place", "this frame's columns may not be in R's order")
