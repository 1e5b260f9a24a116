"""What a statement that is not followed may have changed, and so becomes unknown."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from panelform.compat.translate import data_table, sourcing
from panelform.compat.translate.assignments import IDLE, column_of, owner, root_of, sides
from panelform.compat.translate.code import Code
from panelform.compat.translate.data_table import IN_PLACE
from panelform.compat.translate.scope import Scope
from panelform.compat.translate.values import (
    Data,
    Function,
    Unknown,
    is_call,
    is_operation,
)
from panelform.rtext.tree import Call, Literal, Name, Node, children, walk

_CHANGE_ANYTHING = (*sourcing.CALLS, "load", "eval", "list2env", "attach")


def forget(statement: Node, reason: str, scope: Scope) -> None:
    for node, is_local in _reachable(statement, scope):
        target = sides(node)[0] if not is_operation(node, "(") else None
        if is_operation(node, "for") and not is_local:
            target = node.operands[0]
        if data_table.assigns_in_place(node) or is_call(node, *IN_PLACE):
            _forget_in_place(node, is_local, reason, scope)
        elif is_call(node, "assign") and isinstance(node, Call):
            _forget_assigned(node, reason, scope)
        elif is_call(node, *_CHANGE_ANYTHING):
            forget_frames(reason, scope)
        elif isinstance(node, Call) and (
            node.name.startswith("setFixest_") or node.name == "options"
        ):
            scope.script.settings["lost fixest" if node.name != "options" else "lost all"] = reason
        elif (root := root_of(target)) and target and not is_call(target, *IDLE):
            if not is_local:
                _forget_part(root, target, statement, reason, owner(root.name, node, scope))
            elif is_operation(node, "<<-") or is_operation(node, "->>"):
                home = scope if root.name in scope.names else scope.script.scopes[0]
                _forget_part(root, target, statement, reason, home)


def _reachable(statement: Node, scope: Scope) -> Iterator[tuple[Node, bool]]:
    """Every node that the statement may run, and whether it is inside a function."""
    waiting, seen = [(statement, False)], set()
    while waiting:
        node, is_local = waiting.pop()
        yield node, is_local
        waiting += [(child, is_local or is_call(node, "function")) for child in children(node)]
        name = node.name if isinstance(node, Name | Call) and not is_call(node, "[") else ""
        if name not in seen and isinstance(found := scope.find(name), Function):
            seen.add(name)
            waiting.append((found.definition, True))


def _forget_part(root: Name, target: Node, statement: Node, reason: str, scope: Scope) -> None:
    old = scope.find(root.name)
    data = Data(scope.script.python(root.name)) if old is None else old

    assigned = {
        root_of(x.operands[0] if is_operation(x, "for") else sides(x)[0]) for x in walk(statement)
    }
    is_plain = target != root and isinstance(data, Data)
    by_variable = any(
        isinstance(x, Call)
        and x.function == root
        and any(n in assigned for n in walk(x.values[-1] if x.values else None))
        for x in walk(target)
    )
    column = column_of(target, root, scope)[0] if is_plain and not by_variable else None
    if column is not None:
        scope.names[root.name] = replace(data, lost={**data.lost, column: reason}, view=None)
    else:
        stand_in = old if target != root and isinstance(old, Data) else None
        scope.names[root.name] = Unknown(reason, stand_in)


def _forget_in_place(node: Any, is_local: bool, reason: str, scope: Scope) -> None:
    root = root_of(node)
    old = root and scope.find(root.name)
    if root is None or is_local:
        return forget_frames(reason, scope)
    actions = (
        [x for x in node.values if is_operation(x, ":=")] if isinstance(node.function, Name) else []
    )
    if isinstance(old, Data) and actions and isinstance(actions[0].operands[0], Name):
        lost = {**old.lost, actions[0].operands[0].name: reason}
        for each in scope.script.scopes:
            for name, value in each.names.items():
                if isinstance(value, Data) and value.identity == old.identity:
                    each.names[name] = replace(value, lost=lost, view=None)
        return None
    for each in scope.script.scopes:
        for name, value in each.names.items():
            if isinstance(value, Data) and value.identity == getattr(old, "identity", None):
                each.names[name] = Unknown(reason, value)
    scope.names[root.name] = Unknown(reason, old if isinstance(old, Data) else None)
    return None


def _forget_assigned(node: Call, reason: str, scope: Scope) -> None:
    name = node.values[0] if node.values else None
    if isinstance(name, Literal):
        scope.script.scopes[0].names[str(name.value)] = Unknown(reason)
        return
    first = (
        name.values[0]
        if isinstance(name, Call) and name.name in ("paste", "paste0") and name.values
        else None
    )
    start = str(first.value) if isinstance(first, Literal) else ""
    for each in scope.script.scopes:
        each.names |= {
            known: Unknown(reason)
            for known in each.names
            if known.startswith(start) and not isinstance(each.names[known], Function)
        }
    if start:
        scope.script.scopes[0].names |= {
            x: Unknown(reason) for x in scope.script.r_names if x.startswith(start)
        }


def forget_frames(reason: str, scope: Scope) -> None:
    """Code that is not in the text may have changed any frame that exists."""
    root = scope.script.scopes[0]
    for variable in scope.script.undefined:
        name = scope.script.r_name(variable)
        root.names.setdefault(name, Data(Code(variable)))
    for each in scope.script.scopes:
        each.names |= {k: Unknown(reason, x) for k, x in each.names.items() if isinstance(x, Data)}
