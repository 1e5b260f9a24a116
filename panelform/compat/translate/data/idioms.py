"""Calls that are other spellings of steps in the subset, or that several packages share."""

from typing import Any

from panelform.compat.translate.columns import quoting
from panelform.compat.translate.columns.computing import compute
from panelform.compat.translate.columns.idle_arguments import without_idle_arguments
from panelform.compat.translate.core.nodes import call, literal
from panelform.compat.translate.core.scope import Handler, Scope, attempt, constant
from panelform.compat.translate.core.values import Data, cannot, is_call, is_operation
from panelform.compat.translate.data import (
    binding,
    dplyr_columns,
    dplyr_rows,
    frames,
    joins,
    packages,
    pivoting,
    plyr,
    scoped,
    tidyr,
)
from panelform.compat.translate.data.verb_calls import with_dot
from panelform.compat.translate.fits import hypotheses
from panelform.compat.translate.flow import constants, lists
from panelform.compat.translate.flow.control import call_on
from panelform.rtext.tree import Call, Name, Node, Operation, rewritten


def _plainly(handler: Handler) -> Handler:
    return lambda node, scope: handler(without_idle_arguments(node), scope)


def _of_sets(node: Call, scope: Scope) -> Any:
    is_frame = bool(node.values) and isinstance(attempt(node.values[0], scope), Data | Name)
    return (joins.SET_OPERATIONS if is_frame else constants.HANDLERS)[node.name](node, scope)


def _set_names(node: Call, scope: Scope) -> Any:
    data = attempt(node.values[0], scope)
    if not isinstance(data, Data) or len(node.values) != 2 or node.arguments[0][0]:
        return lists.HANDLERS["setNames"](node, scope)
    inner, frame = Scope(scope.script, scope), Name(" frame")
    inner.names[frame.name], own = data, (Name("."), node.values[0])
    labels = rewritten(node.values[1], lambda x: call("names", frame) if _is_names(x, own) else x)
    return inner.value(Operation("<-", (call("names", frame), labels)))


def _renamed_frame(node: Call, scope: Scope) -> Any:
    if not (node.values and isinstance(attempt(node.values[0], scope), Data)):
        raise cannot(node, "it takes a frame that the text makes")
    return _set_names(node, scope)


def _is_names(node: Node, frames: tuple[Node, ...]) -> bool:
    return is_call(node, "names", "colnames") and len(node.values) == 1 and node.values[0] in frames


def _replace(node: Call, scope: Scope) -> Any:
    """d %>% replace(is.na(.), 0)."""
    first, *others = node.values
    own = (call("is.na", first), call("is.na", Name(".")))
    if len(others) != 2 or others[0] not in own or not isinstance(attempt(first, scope), Data):
        return compute(node, scope)
    inner, frame = Scope(scope.script, scope), Name(" frame")
    inner.names[frame.name] = scope.value(first)
    cells = Call(frame, ((None, call("is.na", frame)),), "[")
    return inner.value(Operation("<-", (cells, others[1])))


def _pluck(node: Call, scope: Scope) -> Any:
    """pluck(x, "a", 2) is x[["a"]][[2]], where that exists."""
    if any(key for key, _ in node.arguments) or not node.values:
        raise cannot(node, "it takes no named argument here")
    found, *places = node.values
    for place in places:
        (key, *others) = constant(place, scope) or (None,)
        if others or not (isinstance(key, str) or (type(key) is int and key > 0)):
            raise cannot(node, "it takes names and positive numbers that are in the text")
        found = Call(found, ((None, literal((key,))),), "[[")
    return scope.value(found)


def _without_geometry(node: Call, scope: Scope) -> Any:
    """No spatial step translates, so the frame is one that the user supplies or reads."""
    scope.note("st_drop_geometry() drops a column called geometry or geom, if there is one.")
    shapes = call("any_of", literal(("geometry", "geom")))
    return scope.value(call("select", *node.values[:1], Operation("-", (shapes,))))


def _of_formula(node: Call, scope: Scope) -> Any:
    """bptest(y ~ x, data = d) tests lm(y ~ x, d)."""
    data = dict(node.arguments).get("data")
    if data is None or not is_operation(node.values[0], "~", 2):
        return hypotheses.HANDLERS[node.name](node, scope)
    fit = scope.value(call("lm", node.values[0], data))
    others = [(key, x) for key, x in node.arguments[1:] if key != "data"]
    return call_on(node.function, [(None, fit)], scope, *others)


HANDLERS: dict[str, Handler] = {
    **quoting.HANDLERS,
    **dplyr_columns.HANDLERS,
    **dplyr_rows.HANDLERS,
    **scoped.HANDLERS,
    **pivoting.HANDLERS,
    **tidyr.HANDLERS,
    **packages.HANDLERS,
    **plyr.HANDLERS,
    **dict.fromkeys(joins.SET_OPERATIONS, _of_sets),
    "na.exclude": lambda node, scope: scope.value(call("na.omit", *node.values)),
    **dict.fromkeys(["setNames", "set_names", "set_colnames"], _set_names),
    **dict.fromkeys(["`names<-`", "`colnames<-`"], _renamed_frame),
    **{x: _plainly(with_dot(binding.HANDLERS[x])) for x in ("cbind", "data.frame")},
    **{x: _plainly(binding.HANDLERS[x]) for x in ("as.data.frame", "as_tibble")},
    **{x: _plainly(frames.HANDLERS[x]) for x in ("unique", "tail")},
    **{x: _plainly(pivoting.HANDLERS[x]) for x in ("spread", "pivot_wider")},
    "replace": _replace,
    **dict.fromkeys(["pluck", "chuck", "extract2"], _pluck),
    "st_drop_geometry": _without_geometry,
    "bptest": _of_formula,
}
