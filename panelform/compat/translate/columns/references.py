"""What the names in an expression stand for: columns, the script's values, a function's own."""

import re
from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Any

from panelform.compat.r.expressions import evaluation
from panelform.compat.translate.core.code import Code, source
from panelform.compat.translate.core.nodes import (
    bracketed,
    call,
    free_frame,
    is_embraced,
    literal,
    member_name,
    named_literal,
    variables_in,
)
from panelform.compat.translate.core.scope import Scope, attempt, constant
from panelform.compat.translate.core.values import (
    Data,
    NotFollowed,
    is_call,
    is_operation,
    is_value,
    item_names,
    spelt,
    unbracketed,
)
from panelform.rtext.tree import Call, Literal, Name, Node, Operation, walk

_SYMBOLS = ("sym", "as.name", "as.symbol", "get", "ensym")
BUILT_IN = (*evaluation.CONSTANTS, *evaluation.VECTORS)
RECIPES = ("rle", "approx", "ecdf")  # only a part of these, or a call of them, is a vector


class NoVector(NotFollowed):
    """An argument is a frame or a fit, so the call around it is not a function of vectors."""


class References(ABC):
    """Of expressions on one frame. Where they are `masked`, a bare name may be a column."""

    def __init__(self, scope: Scope, data: Data | None, masked: bool = True) -> None:
        self.scope, self.data, self.masked = scope, data, masked
        self.given = data  # `data` changes as a verb makes its columns, and d$x does not
        self.context: dict[str, Any] = {}
        self.whole: Node | None = None  # what `compute` was asked for, and so cannot be asked again
        self.bound: dict[str, Node] = {}  # the variables of a function being written out
        self.is_apart = False  # whether that function was defined outside the expression
        self.n_variables = 0  # that those functions have been given
        self.n_parameters = 0  # of the functions that the text at hand stands in

    @abstractmethod
    def node(self, node: Node) -> Node:
        """The expression as pf.compat.r reads it."""

    @abstractmethod
    def passed_on(self, node: Call | Operation, first: Node | None = None) -> Node:
        """The call with its arguments respelt. `first` is the first of them, if that is done."""

    def elsewhere(self, node: Node) -> Node:
        """A call that the script's own statements can make, as a value from outside."""
        if node is self.whole or self._is_local(node) or (self.masked and self._may_hide(node)):
            raise NotFollowed(f"Cannot translate {node}.")
        return self._outside(self.scope.value(node), node)

    def _is_local(self, node: Node) -> bool:
        """Whether it uses a variable of a function that is being written out."""
        bound = (self.bound.get(name) for name in variables_in(node))
        return any(x is not None and not isinstance(x, Literal) for x in bound)

    def _may_hide(self, node: Node) -> bool:
        """Whether a call that is read outside the frame has a name that may be a column in it."""
        if self.is_apart or is_call(node, "pull"):  # whose names are another frame's columns
            return False
        if is_call(node, "[") or is_operation(node, "$"):  # of a list or a vector in the script
            return self.data is not None and not self.data.made.isdisjoint(variables_in(node))
        found = (self.scope.find(x) for x in variables_in(node) if x not in BUILT_IN)
        return any(value is None or is_value(value) for value in found)

    def column(self, name: str) -> Name:
        if self.data is None:
            raise NotFollowed(f"Cannot translate the column {name} outside a frame.")
        self.scope.need(self.data, [name])
        return Name(name)

    def _name(self, node: Name) -> Node:
        name, value = node.name, self.scope.find(node.name)
        if name in self.bound:
            return self.bound[name]
        if value is None and (name in BUILT_IN or (name in evaluation.OF_ROWS and self.data)):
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
        found = (self.scope.find(name) for name in variables_in(node) if name not in BUILT_IN)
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
            if key is None and node.bracket == "[[" and self._is_at_hand(base):
                return self._named_later(node.values[0])
        if not key or len(key) != 1 or not isinstance(key[0], str):
            return None
        if (
            is_call(base, "[")
            and [x is None for _, x in base.arguments] == [False, True]
            and self._is_local(base)
        ):
            return self._rows_of(base.function, base.values[0], literal(key))
        if self._is_local(base) or is_call(base, *RECIPES):
            return None
        if base == Name(".data"):
            return self.column(key[0])
        if base == Name(".env"):
            return self._outside(self.scope.value(Name(key[0])), Name(key[0]))
        is_dot = base == Name(".") and self.data and not self.data.groups
        data = (self.given or self.data) if is_dot else self.frame(base, may_be_free=True)
        return self._column_of(data, key[0], base) if data else None

    def _column_of(self, data: Data, name: str, spelling: Node) -> Node:
        self.data = self.data or replace(data, groups=())
        is_as_given = self.given is None or self.data is self.given
        if data.code == self.data.code and not self.data.groups and is_as_given:
            return self.column(name)
        self.scope.need(data, [name])
        is_named = re.fullmatch(r"\.*[^\W\d][\w.]*", str(spelling))
        frame = self._held(str(spelling) if is_named else self._unused("frame"), data.code)
        return Operation("$", (frame, Name(name)))

    def _unused(self, name: str) -> str:
        """A name that is no variable of the script."""
        return name if self.scope.find(name) is None else self._unused(f"{name}_")

    def _held(self, name: str, value: Any) -> Name:
        """The name under which the context has this value."""
        while self.context.get(name, value) != value:
            name += "_"
        self.context[name] = value
        return Name(name)

    def _is_at_hand(self, frame: Node) -> bool:
        found = self.scope.find(frame.name) if isinstance(frame, Name) else None
        if self.data is None or frame == Name(".data"):
            return self.data is not None
        is_own = isinstance(found, Data) and found.code == self.data.code
        return (is_own or (frame == Name(".") and found is None)) and not self.data.groups

    def _named_later(self, name: Node) -> Node:
        """A column whose name only the Python will know, so that it may be any."""
        assert self.data is not None
        self.scope.need(self.data, self.data.lost)
        outer, self.masked = self.masked, self.masked and "cur_column()" in str(name)
        try:
            return call("get", unbracketed(self.node(name)))
        finally:
            self.masked = outer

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
            if is_symbol and names is None and self.data:
                return self._named_later(node.values[0])
            return self.column(str(names[0])) if names and len(names) == 1 else None
        inner = next(iter(node.operands), None)
        is_unquoted = node.operator == "!" and is_operation(inner, "!")
        if not (isinstance(inner, Operation) and (is_unquoted or is_embraced(node))):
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
        if isinstance(node, Name):
            return Operation("$", (Name(".env"), self._held(node.name, spelt(value))))
        words = "_".join(re.findall(r"[^\W_]+", str(node))[:3])  # nrow(d) is nrow_d
        name = self._held(self._unused(words if words.isidentifier() else "value"), spelt(value))
        return Operation("$", (Name(".env"), name))


def _for_context(value: Any) -> Any:
    """A vector with names is a dict."""
    names = item_names(value) if isinstance(value, tuple) else ()
    if not any(names):
        return [] if value == () else spelt(value)
    if not all(names) or len(set(names)) < len(names):
        return Code(f"pf.compat.r.evaluate(None, {source(str(named_literal(value)))})")
    return dict(zip(names, value, strict=True))
