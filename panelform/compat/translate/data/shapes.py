"""What the text shows of a step's value: that it is a frame, a matrix, a list or a vector."""

from dataclasses import dataclass
from typing import Any

from panelform.compat.r.frames import cellwise
from panelform.compat.translate.core.nodes import member_name
from panelform.compat.translate.core.scope import Scope, constant
from panelform.compat.translate.core.values import (
    Computed,
    Data,
    Fit,
    Items,
    Vector,
    is_call,
    is_operation,
    unbracketed,
)
from panelform.rtext.tree import Call, Name, Node, Operation, children, walk

_MAKE_FRAMES = {"data.frame", "as.data.frame", "data.table", "as.data.table", "tibble", "as_tibble"}
_MAKE_FRAMES |= {"bind_cols", "cbind.data.frame", "rbind.data.frame", "expand.grid"}
_MAKE_FRAMES |= {"as.data.frame.matrix", "join_rows", "update_rows", "balance"}
_MAKE_MATRICES = {"as.matrix", "data.matrix", "t", "matrix", "%*%", "crossprod", "model_matrix"}
_MAKE_LISTS = {"list", "as.list", "lapply", "split"}
KEEP_ROWS = {"head", "tail", "unique", "na.omit"}
_KEEP_KIND = {
    *KEEP_ROWS,
    "setNames",
    "unname",
    "replace",
    "prop.table",
    "diff",
}


@dataclass(frozen=True)
class Ran(Computed):
    """What run() gives, other than a frame. Its `kind` is "vector", "matrix" or "list"."""

    columns: tuple[str, ...] = ()  # of a matrix, where the text names them all


def name_of(node: Node) -> str:
    return node.operator if isinstance(node, Operation) else getattr(node, "name", "").strip("`")


def is_assignment(node: Node) -> bool:
    return is_operation(node, "<-", 2) or is_operation(node, "=", 2)


def assigned_in(body: Node) -> list[str]:
    """The variables that a body sets, outside the functions that it defines."""
    found = []
    if is_assignment(body) or is_operation(body, "for"):
        target = children(body)[0]
        while children(target):
            target = children(target)[0]
        found.append(member_name(target))
    parts = [] if is_call(body, "function") else children(body)
    return list(dict.fromkeys([*found, *(name for part in parts for name in assigned_in(part))]))


def column_subscript(node: Call) -> Node | None:
    """The j of d[i, j], d[j] and d[[j]]."""
    return next((x for key, x in reversed(node.arguments) if key != "drop"), None)


def listed_index(index: Node | None, scope: Scope) -> Vector | None:
    """A subscript that is constant. One that reads a frame is not evaluated to find that out."""
    picked = (children(x)[0] for x in walk(index) if is_call(x, "[") or is_operation(x, "$"))
    is_of_data = any(isinstance(x, Name) and isinstance(scope.find(x.name), Data) for x in picked)
    return None if is_of_data else constant(index, scope)


def shape_of(node: Node, scope: Scope, values: dict[Node, Any]) -> str:
    """Whether it will be a "frame", a "matrix", a "list" or a "vector"."""
    node = unbracketed(node)
    if node in values or isinstance(node, Name):
        value = values.get(node) or scope.find(getattr(node, "name", ""))
        value = getattr(value, "stand_in", value)
        if isinstance(value, Fit) and value.is_table:
            return "matrix"
        kinds = {Data: "frame", Items: "list"}
        return value.kind if isinstance(value, Ran) else kinds.get(type(value), "vector")
    name = name_of(node)
    shapes = [shape_of(x, scope, values) for x in children(node)] if name != "function" else []
    if name in _MAKE_FRAMES or (name in ("cbind", "rbind") and "frame" in shapes):
        return "frame"
    if name in _MAKE_MATRICES or name in ("cbind", "rbind") or (name == "table" and shapes[1:]):
        return "matrix"
    if name in ("cor", "cov") and {"frame", "matrix"} & set(shapes):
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
    if name in ("Filter", "with", "solve"):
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
    if (value := listed_index(index, scope)) is not None:
        return len(value) == 1 and (isinstance(value[0], str) or (value[0] or 0) > 0)
    if is_operation(index, "-", 2) or is_operation(index, "+", 2):
        return all(_is_one(x, scope) for x in index.operands)
    is_number = getattr(scope.find(getattr(index, "name", "")), "kind", "") == "number"
    return is_number or is_call(index, "ncol", "nrow", "length", "which.max", "which.min")
