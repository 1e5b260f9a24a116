"""What a statement that is not followed may have changed, and so becomes unknown."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from typing import Any

from panelform.compat.translate import data_table, loading, paths, saving, session, sourcing
from panelform.compat.translate.assignments import IDLE, columns_of, owner, root_of, sides
from panelform.compat.translate.in_place import IN_PLACE
from panelform.compat.translate.scope import Scope
from panelform.compat.translate.values import Data, Function, Items, Unknown, is_call, is_operation
from panelform.rtext.tree import CONTROL, Call, Literal, Name, Node, Operation, children, walk

# What these are given runs in an environment of its own, if it runs at all.
_ENCLOSING = ["function", "local", "with", "within", "replicate", "quote", "bquote", "expression"]
_ENCLOSING += ["substitute", "mutate", "summarise", "summarize", "transmute", "do", "test_that"]
_PASSING = ("try", "tryCatch", "invisible", "suppressWarnings", "suppressMessages", "system.time")
_ASSIGNING = ("assign", "delayedAssign", "load", "eval")
_GLOBAL = (".GlobalEnv", "globalenv()")
_ASSIGNMENT = re.compile(r"([^=(]*?)\s*(?:<<?-|=(?!=))")


@dataclass
class _Loss:
    """A statement that is not followed, with every node that it may run."""

    nodes: list[tuple[Node, bool]]  # and whether each is inside a function
    reason: str
    scope: Scope
    assigned: set[str]  # the names that may not keep their values in it

    def is_settled(self, name: str) -> bool:
        return name not in self.assigned


def forget(statement: Node, reason: str, scope: Scope) -> None:
    nodes = list(_reachable(statement, scope))
    loss = _Loss(nodes, reason, scope, {name for node, _ in nodes for name in _assigned(node)})
    for node, is_local in nodes:
        target = _target(node)
        if data_table.assigns_in_place(node) or is_call(node, *IN_PLACE):
            _forget_in_place(node, loss)
        elif isinstance(node, Call):
            _forget_effects(node, is_local, statement, loss)
        elif (root := root_of(target)) and target and not is_call(target, *IDLE):
            if root.name in _GLOBAL and target != root:
                _forget_names(_global_name(target, loss), scope.script.scopes[0], reason)
            elif not is_local:
                _forget_part(root, target, loss, owner(root.name, node, scope))
            elif is_operation(node, "<<-") or is_operation(node, "->>"):
                home = scope if root.name in scope.names else scope.script.scopes[0]
                _forget_part(root, target, loss, home)


def _target(node: Node) -> Node | None:
    if is_operation(node, "for") or is_operation(node, "%<-%"):
        return node.operands[0]
    return None if is_operation(node, "(") else sides(node)[0]


def _assigned(node: Node) -> list[str]:
    if is_call(node, "function"):
        return [key for key, _ in node.arguments if key]
    return [root.name] if (root := root_of(_target(node))) else []


def _reachable(statement: Node, scope: Scope) -> Iterator[tuple[Node, bool]]:
    """In the order of the text, through the script's functions and the files that it sources."""
    waiting = [(statement, False)]
    seen: set[str | Call] = set()
    while waiting:
        node, is_local = waiting.pop()
        yield node, is_local
        is_inside = is_local or is_call(node, *_ENCLOSING)
        waiting += [(child, is_inside) for child in reversed(children(node))]
        name = node.name if isinstance(node, Name | Call) and not is_call(node, "[") else ""
        if name not in seen and isinstance(found := scope.find(name), Function):
            seen.add(name)
            waiting.append((found.definition, True))
        if is_call(node, *sourcing.CALLS) and node not in seen:
            seen.add(node)
            is_own = not _sources_globally(node, is_local)
            waiting += [(x, is_own) for x in reversed(sourcing.statements_of(node, scope) or [])]


def _sources_globally(call: Call, is_local: bool) -> bool:
    given = dict(call.arguments)
    place = given.get("local") or given.get("envir") or Name("FALSE")
    is_new = str(place) == "new.env()" or loading.new_environment(place, call)
    return str(place) in ("F", "FALSE", *_GLOBAL) or not (is_local or is_new)


def _forget_effects(call: Call, is_local: bool, statement: Node, loss: _Loss) -> None:
    """What a call does beside giving its value."""
    scope, reason, settings = loss.scope, loss.reason, loss.scope.script.settings
    home = _home(call, is_local, scope) if call.name in _ASSIGNING else None
    for key, place in call.arguments:
        if key in ("envir", "local") and place and (made := loading.new_environment(place, call)):
            scope.names[made] = Unknown(reason)
    if call.name in ("assign", "delayedAssign") and home and call.values:
        name = dict(call.arguments).get("x") or call.values[0]
        _forget_names(saving.pattern_of(name, loss.is_settled, scope), home, reason)
    elif call.name == "load" and home:
        forget_frames(reason, scope)
        home.names[loading.WORKSPACE] = Unknown(reason)
    elif call.name in (*sourcing.CALLS, "list2env") and _is_unseen(call, is_local, scope):
        forget_frames(reason, scope)
    elif call.name == "eval" and home and (is_local or _is_statement(call, loss)):
        _forget_evaluated(call, home, loss)
    elif call.name in ("data", "fix"):
        for name in (x for key, x in call.arguments if isinstance(x, Name | Literal) and not key):
            _forget_names(str(getattr(name, "value", name)), scope.script.scopes[0], reason)
    elif call.name in saving.WRITERS:
        saving.forget_written(call, loss.is_settled, reason, scope)
    elif call.name == "setwd":
        paths.move_to(paths.ELSEWHERE, scope)
    elif call.name in ("attach", "detach"):
        settings.pop("attached", None)
    elif call.name in session.LIBRARIES or {*map(Name, session.LIBRARIES)} & set(call.values[1:2]):
        session.attach_packages(statement if is_operation(statement, "for") else call, scope)
    elif call.name in session.FIXEST_DEFAULTS:
        settings["lost fixest"] = reason
    elif call.name == "options":
        for option in session.unusual_options(call):
            settings["lost all"] = settings[f"lost {option}"] = reason


def _home(call: Call, is_local: bool, scope: Scope) -> Scope | None:
    """The scope in which assign(), load() or eval() acts; None if it is no scope of the script."""
    given = dict(call.arguments)
    unnamed = [x for key, x in call.arguments if key is None][2 if call.name == "assign" else 1 :]
    place = given.get("envir") or given.get("env") or given.get("pos") or next(iter(unnamed), None)
    if "inherits" in given or str(place) in (*_GLOBAL, "1", "as.environment(1)"):
        return scope.script.scopes[0]
    if place is None or str(place) == "environment()":
        return None if is_local else scope
    if isinstance(place, Name) and isinstance(scope.find(place.name), Data):
        return None
    return None if str(place) == "new.env()" or loading.new_environment(place, call) else scope


def _is_unseen(call: Call, is_local: bool, scope: Scope) -> bool:
    """Whether it assigns the script's variables from what is not in the text."""
    if call.name == "list2env":
        return len(call.values) > 1 and _home(call, is_local, scope) is not None
    return _sources_globally(call, is_local) and sourcing.statements_of(call, scope) is None


def _is_statement(call: Call, loss: _Loss) -> bool:
    """Whether it is run for what it does, and not for its value."""
    parent = next((x for x, _ in loss.nodes if any(child is call for child in children(x))), None)
    if is_call(parent, *_PASSING):
        return _is_statement(parent, loss)
    return parent is None or (isinstance(parent, Operation) and parent.operator in ("{", *CONTROL))


def _forget_evaluated(call: Call, home: Scope, loss: _Loss) -> None:
    """Pasted text shows what it assigns, if it starts with a name and an arrow."""
    parsed = call.values[0] if call.values else None
    given = parsed.values if is_call(parsed, "parse", "str2lang", "parse_expr") else []
    text = saving.pattern_of(given[0], loss.is_settled, loss.scope) if given else "*"
    found = _ASSIGNMENT.match(text)
    rest = text[found.end() :] if found else text
    if re.search(r"<-|->|:=|;|\n|assign|set[A-Za-z]", rest) or not (found or "(" in text):
        forget_frames(loss.reason, loss.scope)
    elif found:
        _forget_names(re.split(r"[$\[]", found[1])[0].strip(), home, loss.reason)


def _global_name(target: Any, loss: _Loss) -> str:
    """The x of .GlobalEnv$x or .GlobalEnv[["x"]]."""
    while not isinstance(children(target)[0], Name):
        target = children(target)[0]
    if is_operation(target, "$"):
        return str(getattr(target.operands[1], "value", target.operands[1]))
    return (
        saving.pattern_of(target.values[0], loss.is_settled, loss.scope) if target.values else "*"
    )


def _forget_names(pattern: str, home: Scope, reason: str) -> None:
    """Each variable that is like the pattern, and each name in the text that may become one."""
    loading.name_supplied(home)
    words = home.script.r_names if pattern.strip("*") else set()
    for name in (*home.names, *words, *([] if "*" in pattern else [pattern])):
        old = home.find(name)
        is_kept = name[:1] == " " or ("*" in pattern and isinstance(old, Function))
        if not is_kept and fnmatchcase(name, pattern.replace("[", "?")):
            home.names[name] = Unknown(reason, old if isinstance(old, Data) else None)


def _forget_part(root: Name, target: Node, loss: _Loss, scope: Scope) -> None:
    if is_call(target, "c"):  # c(a, b) %<-% pair
        scope.names |= {x.name: Unknown(loss.reason) for x in walk(target) if isinstance(x, Name)}
        return
    old = None if target == root else _held(root.name, scope)
    by_variable = any(
        isinstance(x, Call)
        and x.function == root
        and any(
            isinstance(part, Name) and part.name in loss.assigned
            for part in walk(x.values[-1] if x.values else None)
        )
        for x in walk(target)
    )
    if isinstance(old, Data) and not by_variable and (columns := columns_of(target, root, scope)):
        lost = {**old.lost, **dict.fromkeys(columns, loss.reason)}
        scope.names[root.name] = replace(old, lost=lost, view=None)
    else:
        scope.names[root.name] = Unknown(loss.reason, old if isinstance(old, Data) else None)


def _forget_in_place(node: Any, loss: _Loss) -> None:
    """A name that the statement assigns may stand for any table that it names."""
    scope, root = loss.scope, root_of(node)
    if root is None or root.name in loss.assigned:
        names = [x.name for x, _ in loss.nodes if isinstance(x, Name)]
    else:
        names = [root.name]
        _held(root.name, scope)
    loading.name_supplied(scope)
    changed = [x.identity for name in names for x in _frames_in(scope.find(name))]
    lost = dict.fromkeys(_columns_set(node), loss.reason)
    for each in scope.script.scopes:
        for name, value in each.names.items():
            if name[:1] == " " or not any(x.identity in changed for x in _frames_in(value)):
                continue
            if lost and isinstance(value, Data):
                each.names[name] = replace(value, lost={**value.lost, **lost}, view=None)
            else:
                each.names[name] = Unknown(loss.reason, value)


def _held(name: str, scope: Scope) -> Any:
    """What a name holds, which is a frame from outside if the text has not made it."""
    if scope.find(name) is None:
        with scope.apart():
            loading.supplied(name, scope)
        loading.name_supplied(scope)
    return scope.find(name)


def _frames_in(value: Any) -> list[Data]:
    if isinstance(value, Items):
        return [frame for item in value.values for frame in _frames_in(item)]
    return [value] if isinstance(value, Data) else []


def _columns_set(node: Call) -> list[str]:
    """The columns that := sets, where the text names them."""
    for action in node.values if node.bracket == "[" else ():
        if is_call(action, "`:=`", "let") and all(key for key, _ in action.arguments):
            return [str(key) for key, _ in action.arguments]
        if is_operation(action, ":="):
            left = action.operands[0]
            if isinstance(left, Name):
                return [left.name]
            parts = left.values if is_call(left, "c") else [left]
            names = [str(x.value) for x in parts if isinstance(x, Literal)]
            return names if len(names) == len(parts) else []
    return []


def forget_frames(reason: str, scope: Scope) -> None:
    """Code that is not in the text may have changed any frame that exists."""
    loading.name_supplied(scope)
    for each in scope.script.scopes:
        frames = {k: x for k, x in each.names.items() if _frames_in(x) and k[:1] != " "}
        each.names |= {name: Unknown(reason, data) for name, data in frames.items()}
        if loading.WORKSPACE in each.names:
            each.names[loading.WORKSPACE] = Unknown(reason)
