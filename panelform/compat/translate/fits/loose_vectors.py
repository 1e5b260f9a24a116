"""Fits whose variables are vectors of the script, and not the columns of one frame."""

from collections.abc import Mapping, Sequence

from panelform.compat.translate.core.code import R, called
from panelform.compat.translate.core.nodes import call, variables_in
from panelform.compat.translate.core.scope import Scope, attempt, resolved
from panelform.compat.translate.core.values import (
    Computed,
    Data,
    Fit,
    cannot,
    is_call,
    is_operation,
    is_value,
    spelt,
)
from panelform.compat.translate.fits import formulas
from panelform.rtext.tree import Name, Node, walk


def are_loose(nodes: Sequence[Node], frame: Node | None, scope: Scope) -> bool:
    """`frame` is the call's data=. Without it, a bare name is the script's and never a column."""
    if any(_changes_rows(x, frame, scope) for node in nodes for x in walk(node)):
        return True
    if frame is not None:
        return False
    sources = set(frames_in(nodes))
    names = {x for node in nodes for x in variables_in(node) if Name(x) not in sources}
    held = [x for x in map(scope.find, names) if x is not None]
    if any(is_value(x) and not (isinstance(x, tuple) and len(x) < 3) for x in held):
        return True
    if scope.script.settings.get("attached"):
        return False
    if len(sources) == 1 and not isinstance(attempt(next(iter(sources)), scope), Fit):
        return formulas.uses_time(nodes)  # a pdata.frame's columns keep their index
    return bool(sources or held)


def frames_in(nodes: Sequence[Node]) -> list[Node]:
    return [x.operands[0] for node in nodes for x in walk(node) if is_operation(x, "$")]


def _changes_rows(node: Node, frame: Node | None, scope: Scope) -> bool:
    """Whether it may have fewer values than the frame has rows, as y[-1] and diff(y) do."""
    if not is_call(node, "["):
        return is_call(node, "diff", "head", "tail", "na.omit", "window")
    is_whole_column = node.bracket == "[[" or node.arguments[0][1] is None
    is_lookup = isinstance(resolved(node.function, scope), tuple)
    return frame is None or not (is_whole_column or is_lookup)


def as_frame(variables: Mapping[str, Node], frame: Node | None, scope: Scope) -> Data:
    columns = {}
    for name, node in variables.items():
        value = scope.value(node if frame is None else call("with", frame, node))
        if isinstance(value, Name) and scope.script.blocked_by:  # the line is a comment
            value = Computed(scope.script.python(value.name))
        elif isinstance(value, Name) and scope.script.settings.get("attached"):
            value = scope.value(call("I", value))
        if not isinstance(value, tuple | Computed):
            raise cannot(node, "it is no vector that the text makes; give the call its data=")
        columns[name] = spelt(value)
    return Data(called(f"{R}.data_frame", columns), made=frozenset(columns))
