"""Calls that are other spellings of steps in the subset, or that several packages share."""

from typing import Any

from panelform.compat.translate import (
    constants,
    dplyr_columns,
    dplyr_rows,
    hypotheses,
    joins,
    lists,
    packages,
    pivoting,
    plyr,
    quoting,
    scoped,
    tidyr,
)
from panelform.compat.translate.computing import compute
from panelform.compat.translate.control import call_on
from panelform.compat.translate.nodes import call
from panelform.compat.translate.scope import Scope, attempt
from panelform.compat.translate.values import Data, is_call, is_operation
from panelform.compat.translate.verb_calls import Handler
from panelform.rtext.tree import Call, Name, Node, Operation, rewritten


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
    "replace": _replace,
    "bptest": _of_formula,
}
