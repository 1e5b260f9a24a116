"""Base R's steps on whole frames and matrices, where no verb does the same. They run as R text."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from panelform.compat.r.frames import cellwise, running
from panelform.compat.translate.nodes import call
from panelform.compat.translate.scope import Scope, constant
from panelform.compat.translate.steps import (
    BY_COLUMN,
    CARRIED,
    READ,
    Ran,
    Steps,
    column_subscript,
    name_of,
)
from panelform.compat.translate.values import (
    RUNTIME,
    Data,
    Function,
    Items,
    NotFollowed,
    PastLimit,
    cannot,
    is_call,
    is_operation,
    unbracketed,
)
from panelform.errors import PanelformError
from panelform.rtext.tree import Call, Name, Node, children, walk

_MAKE_FRAMES = {"data.frame", "as.data.frame", "data.table", "as.data.table", "tibble", "as_tibble"}
_MAKE_FRAMES |= {"bind_cols", "cbind.data.frame", "rbind.data.frame", "expand.grid", "table_frame"}
_MAKE_MATRICES = {"as.matrix", "data.matrix", "t", "matrix", "%*%", "model_matrix"}
_MAKE_LISTS = {"list", "as.list", "lapply", "Map", "split"}
_KEEP_ROWS = {"head", "tail", "unique", "na.omit"}
_KEEP_KIND = {*_KEEP_ROWS, "rev", "setNames", "unname", "replace"}


def or_at_run_time(usual: Callable[[], Any], node: Node, scope: Scope) -> Any:
    """What `usual` gives, and if it refuses, what run() will."""
    if not (running.is_known(name_of(node)) or name_of(node) == "$"):
        return usual()
    ways = [usual, partial(_instead, node, scope)]
    names = (x.name for x in children(node) if isinstance(x, Name))
    is_own = any(isinstance(scope.find(name), Ran) for name in names)
    return first_that_translates(scope, *(ways[::-1] if is_own else ways))  # run() keeps names


def first_that_translates(scope: Scope, usual: Callable[[], Any], other: Callable[[], Any]) -> Any:
    """If neither does, the error is the first one's."""
    script = scope.script
    n_steps, notes, reason = len(script.steps), list(script.notes), script.blocked_by
    try:
        return usual()
    except PanelformError as error:
        if isinstance(error, PastLimit) or len(script.steps) > n_steps:  # it has had its effects
            raise
        left, script.notes, script.blocked_by = (script.notes, script.blocked_by), notes, reason
        try:
            return other()
        except PastLimit:
            raise
        except PanelformError:
            script.notes, script.blocked_by = left
        raise


def or_reason(make: Callable[[], Any], step: object, scope: Scope) -> tuple[Any, str]:
    """A value, and why it cannot be used if it cannot. Either way the statement goes on."""
    with scope.apart():
        try:
            return make(), scope.script.blocked_by
        except ValueError as error:
            return None, scope.script.refuse(error, step)


def _instead(node: Node, scope: Scope) -> Any:
    """Constants are not left to run time, since what follows may need their values."""
    found = (scope.find(x.name) for x in walk(node) if isinstance(x, Name))
    is_of_data = any(x is None or isinstance(x, (*RUNTIME, Items)) for x in found)
    if isinstance(scope.find(name_of(node)), Function) or not (
        is_of_data or shape_of(node, scope, {}) in ("frame", "matrix")
    ):
        raise NotFollowed(f"Cannot translate {node}.")
    return computed(node, scope)


def computed(node: Node, scope: Scope, values: dict[Node, Any] | None = None) -> Data | Ran:
    """`values` are those of its parts that have been evaluated already."""
    spelt_out, taken = (partial(_computed, node, scope, values, x) for x in (False, True))
    return first_that_translates(scope, spelt_out, taken) if values else spelt_out()


def _computed(node: Node, scope: Scope, values: Any, takes_values: bool) -> Any:
    steps = Steps(scope, node, values)
    steps.takes_values = takes_values
    text = steps.text(node, CARRIED)
    shape = shape_of(node, scope, steps.values)
    if shape != "frame":
        if any(data.lost for data in steps.frames):  # their names are gone, so they are read
            text = steps.text(node, READ)
        return Ran(steps.code(text), shape)
    if is_call(node, "[") and node.bracket == "[" and len(node.arguments) == 2:
        text = f"{text[:-1]}, drop=FALSE]"
    return _frame(Data(steps.code(text)), node, steps)


def _frame(new: Data, node: Node, steps: Steps) -> Data:
    """With what is known of the frames that it is made from."""
    sources, name = steps.frames, name_of(node)
    lost = {column: why for data in sources for column, why in data.lost.items()}
    new = replace(new, lost=lost, is_in_order=all(data.is_in_order for data in sources))
    first = steps.values.get(unbracketed(children(node)[0])) if children(node) else None
    picks_columns = isinstance(node, Call) and name == "[" and column_subscript(node) is not None
    if name == "cbind" or (isinstance(first, Data) and name in (*_KEEP_ROWS, "[")):
        first = next((x for x in steps.values.values() if isinstance(x, Data)), new)
        if first.is_panel and picks_columns:
            raise cannot(node, "which columns of a pdata.frame it leaves is not in the text")
        kept = {} if picks_columns else {"made": first.made, "factors": first.factors}
        panel = {} if name == "cbind" else {"index": first.index, "is_panel": first.is_panel}
        return replace(new, is_table=first.is_table, groups=first.groups, **kept, **panel)
    if any(getattr(x, "is_panel", False) for x in steps.values.values()) and name != "data.frame":
        raise cannot(node, "what it does to a pdata.frame's index is not followed")
    return replace(new, is_table="data.table" in name)


def shape_of(node: Node, scope: Scope, values: dict[Node, Any]) -> str:
    """Whether it will be a "frame", a "matrix", a "list" or a "vector"."""
    node = unbracketed(node)
    if node in values or isinstance(node, Name):
        value = values.get(node) or scope.find(getattr(node, "name", ""))
        value = getattr(value, "stand_in", value)
        kinds = {Data: "frame", Items: "list"}
        return value.kind if isinstance(value, Ran) else kinds.get(type(value), "vector")
    name = name_of(node)
    shapes = [shape_of(x, scope, values) for x in children(node)] if name != "function" else []
    if name in _MAKE_FRAMES or (name in ("cbind", "rbind") and "frame" in shapes):
        return "frame"
    if name in _MAKE_MATRICES or name in ("cbind", "rbind") or (name == "table" and shapes[1:]):
        return "matrix"
    if name in _MAKE_LISTS or (name == "c" and {"frame", "list"} & set(shapes)):
        return "list"
    if name == "do.call" and shapes[1:]:
        function, given = str(children(node)[0]).strip("\"'`"), children(node)[1]
        are_frames = function == "rbind" and any(
            is_call(x, "split", "data.frame") for x in walk(given)
        )
        is_frame = function in _MAKE_FRAMES or are_frames
        return "frame" if is_frame else "matrix" if function in ("cbind", "rbind") else "vector"
    if name == "Filter":
        return shapes[-1]
    if isinstance(node, Call) and name == "[":
        return _shape_of_part(node, shapes, scope)
    if name in cellwise.KEEP_SHAPE and {"frame", "matrix"} & set(shapes):
        return "frame" if "frame" in shapes and name not in cellwise.GIVE_MATRICES else "matrix"
    return shapes[0] if name in _KEEP_KIND and shapes else "vector"


def _shape_of_part(node: Call, shapes: list[str], scope: Scope) -> str:
    whole, given = shapes[0], [x for key, x in node.arguments if key != "drop"]
    if node.bracket == "[[":
        return "vector"
    if len(given) < 2:
        return whole if whole in ("frame", "list") and shapes[-1] != "matrix" else "vector"
    drops = constant(dict(node.arguments).get("drop"), scope) not in ((False,), (0,))
    is_flat = _is_one(given[1], scope) or (whole != "frame" and _is_one(given[0], scope))
    return "vector" if drops and is_flat else "frame" if whole == "frame" else "matrix"


def _is_one(index: Node | None, scope: Scope) -> bool:
    """Whether a subscript picks one row or column."""
    index = unbracketed(index)
    if (value := constant(index, scope)) is not None:
        return len(value) == 1 and (isinstance(value[0], str) or (value[0] or 0) > 0)
    if is_operation(index, "-", 2) or is_operation(index, "+", 2):
        return all(_is_one(x, scope) for x in index.operands)
    is_number = getattr(scope.find(getattr(index, "name", "")), "kind", "") == "number"
    return is_number or is_call(index, "ncol", "nrow", "length", "which.max", "which.min")


def with_part(data: Data, target: Node, given: Node, scope: Scope) -> Data:
    """The frame after any assignment to its cells or columns."""
    steps = Steps(scope, call("("))
    steps.target = target
    value = steps.text(given, BY_COLUMN)
    code = steps.code(f"{steps.assigned(target)} <- {value}")
    is_removal = given == Name("NULL")
    known = {"first": None, "made": frozenset()} if is_removal else {}
    return replace(data.then(""), start=code, steps=(), factors=frozenset(), **known)


def with_items(old: Any, target: Node, given: Node, scope: Scope) -> Ran:
    """A matrix, a list or a vector from run(), after an assignment to a part of it."""
    steps = Steps(scope, call("("))
    value = steps.text(given)
    return Ran(steps.code(f"{steps.assigned(target)} <- {value}"), old.kind)
