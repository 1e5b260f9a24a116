"""What a statement that is not followed may have changed, and so becomes unknown."""

import re
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from typing import Any

from panelform.compat.translate.core.scope import Scope
from panelform.compat.translate.core.values import (
    Data,
    Fit,
    Function,
    Items,
    Unknown,
    is_call,
    is_operation,
)
from panelform.compat.translate.data import data_table
from panelform.compat.translate.data.assignments import (
    ENVIRONMENTS,
    IDLE,
    columns_of,
    owner,
    root_of,
    sides,
    variable_behind,
)
from panelform.compat.translate.data.in_place import IN_PLACE
from panelform.compat.translate.files import loading, paths, saving, session, sourcing
from panelform.compat.translate.files.reach import GLOBAL, reachable, sources_globally
from panelform.rtext.tree import CONTROL, Call, Literal, Name, Node, Operation, children, walk

_PASSING = ("try", "tryCatch", "invisible", "suppressWarnings", "suppressMessages", "system.time")
_ASSIGNING = ("assign", "delayedAssign", "makeActiveBinding")
_LOADING = ("load", "qload", "qreadm", "tar_load", "tar_load_everything", "loadd")
_RUNNING = ("render", "knit", "source_url", "source_gist", "sourceDirectory", "run_chunk")
_WRAPPING = ("function", "Vectorize", "Negate", "partial", "compose", "possibly", "memoise")
_KEPT = (Function, Fit, Name)
_ASSIGNMENT = re.compile(r"([^=(]*?)\s*(?:<<?-|=(?!=))")


@dataclass
class _Loss:
    """A statement that is not followed, with every node that it may run."""

    nodes: list[tuple[Node, Scope | None]]
    reason: str
    scope: Scope
    assigned: set[str]  # the names that may not keep their values in it

    def is_settled(self, name: str) -> bool:
        return name not in self.assigned


def forget(statement: Node, reason: str, scope: Scope) -> None:
    nodes = list(reachable(statement, scope))
    loss = _Loss(nodes, reason, scope, {name for node, _ in nodes for name in _assigned(node)})
    for node, around in nodes:
        target = _target(node)
        if _changes_in_place(node, loss):
            _forget_in_place(node, loss)
        elif isinstance(node, Call):
            _forget_variables(node, around is not None, loss)
            _forget_state(node, statement, loss)
        elif (root := root_of(target)) and target and not is_call(target, *IDLE):
            _forget_behind(root, target, loss)
            if target != root and root.name in GLOBAL:
                _forget_names(_global_name(target, loss), scope.script.scopes[0], reason)
            elif around is None:
                home = owner(root.name, node, scope)
                _forget_part(root, target, loss, home)
                if target == root:
                    _forget_given(root.name, sides(node)[1], home, loss)
            elif is_operation(node, "<<-") or is_operation(node, "->>"):
                home = owner(root.name, node, Scope(scope.script, around))
                _forget_part(root, target, loss, home)


def _forget_behind(root: Name, target: Node, loss: _Loss) -> None:
    """The variable that an assignment may reach through an environment, in any open scope."""
    is_own = root.name in loss.assigned or loss.scope.find(root.name) is not None
    if is_own and (name := variable_behind(target, loss.scope)):
        for each in loss.scope.script.scopes:
            if name in each.names:
                _forget_names(name, each, loss.reason)


def _forget_given(name: str, given: Node, home: Scope, loss: _Loss) -> None:
    """A function, or an environment through which later lines assign, acts after its own line."""
    assigns_through = rf"(?<![\w.]){re.escape(name)}(\$|\[\[).*(<-|=)"
    is_environment = isinstance(given, Call | Name) and given.name in ENVIRONMENTS
    if is_call(given, *_WRAPPING):
        home.names[name] = _not_followed(name, given, loss.scope)
    elif is_environment and re.search(assigns_through, given.span.source):
        home.script.settings |= dict.fromkeys(["lost all", "lost environment"], loss.reason)


def _not_followed(name: str, definition: Node, scope: Scope) -> Function:
    """A function that no call can follow. It hides R's of that name, and shows what it assigns."""
    body = Call(Name(f"the script's {name}"), ((None, definition),))
    return Function(Call(Name("function"), (("...", None), (None, body))), scope)


def _target(node: Node) -> Node | None:
    if is_operation(node, "for") or is_operation(node, "%<-%"):
        return node.operands[0]
    return None if is_operation(node, "(") else sides(node)[0]


def _assigned(node: Node) -> list[str]:
    if is_call(node, "function"):
        return [key for key, _ in node.arguments if key]
    return [root.name] if (root := root_of(_target(node))) else []


def _forget_variables(call: Call, is_local: bool, loss: _Loss) -> None:
    """Those that a call assigns beside giving its value."""
    scope, reason = loss.scope, loss.reason
    is_assigning = call.name in (*_ASSIGNING, *_LOADING, "eval")
    home = _home(call, is_local, scope) if is_assigning else None
    for key, place in call.arguments:
        if key in ("envir", "local") and place and (made := loading.new_environment(place, call)):
            scope.names[made] = Unknown(reason)
    if call.name in _ASSIGNING and home and call.values:
        name = dict(call.arguments).get("x") or call.values[0]
        _forget_names(saving.pattern_of(name, loss.is_settled, scope), home, reason)
    elif call.name in _LOADING and home:
        _forget_all(reason, scope)
        home.names[loading.WORKSPACE] = Unknown(reason)
    elif _is_unseen(call, is_local, scope):
        _forget_all(reason, scope)
    elif call.name == "eval" and home:
        _forget_evaluated(call, home, is_local or _is_statement(call, loss), loss)
    elif call.name in ("data", "fix"):
        typed = [x for key, x in call.arguments if not key and isinstance(x, Name | Literal)]
        names = [str(getattr(x, "value", x)) for x in typed]
        if listed := dict(call.arguments).get("list"):
            names.append(saving.pattern_of(listed, loss.is_settled, scope))
        for pattern in names:
            _forget_names(pattern, scope.script.scopes[0], reason)


def _forget_state(call: Call, statement: Node, loss: _Loss) -> None:
    """The files that a call writes, and the settings of R that it changes."""
    scope, settings = loss.scope, loss.scope.script.settings
    if saving.writes(call):
        saving.forget_written(call, loss.is_settled, loss.reason, scope)
    elif call.name == "setwd":
        paths.move_to(paths.elsewhere(next(iter(call.values), call)), scope)
    elif call.name in ("attach", "detach"):
        settings.pop("attached", None)
    elif call.name in session.LIBRARIES:
        session.attach_packages(statement if is_operation(statement, "for") else call, scope)
    elif call.name in session.CHANGING_FIXEST:
        settings["lost fixest"] = loss.reason
    for option in session.unusual_options(call, scope):
        settings["lost all"] = settings[f"lost {option}"] = loss.reason


def _home(call: Call, is_local: bool, scope: Scope) -> Scope | None:
    """The scope in which assign(), load() or eval() acts; None if it is no scope of the script."""
    given = dict(call.arguments)
    unnamed = [x for key, x in call.arguments if key is None][2 if call.name == "assign" else 1 :]
    place = given.get("envir") or given.get("env") or given.get("pos") or next(iter(unnamed), None)
    if "inherits" in given or str(place) in (*GLOBAL, "1", "as.environment(1)"):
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
    if call.name not in (*sourcing.CALLS, *_RUNNING) or not sources_globally(call, is_local):
        return False
    if call.name in _RUNNING:
        return not is_local or call.name.startswith("source")
    return sourcing.statements_of(call, scope) is None


def _is_statement(call: Call, loss: _Loss) -> bool:
    """Whether it is run for what it does, and not for its value."""
    parent = next((x for x, _ in loss.nodes if any(child is call for child in children(x))), None)
    if is_call(parent, *_PASSING):
        return _is_statement(parent, loss)
    return parent is None or (isinstance(parent, Operation) and parent.operator in ("{", *CONTROL))


def _forget_evaluated(call: Call, home: Scope, is_statement: bool, loss: _Loss) -> None:
    """Pasted text shows what it assigns, if it starts with a name and an arrow."""
    text = _evaluated(call, loss)
    found = _ASSIGNMENT.match(text)
    rest = text[found.end() :] if found else text
    is_hidden = is_statement and not found and "(" not in text
    if is_hidden or re.search(r"<-|->|:=|;|\n|assign|set[A-Za-z]", rest):
        _forget_all(loss.reason, loss.scope)
    elif found:
        _forget_names(re.split(r"[$\[]", found[1])[0].strip(), home, loss.reason)
    elif not text.strip("*"):
        loss.scope.note("What eval() runs here is not in the text, and is taken to assign nothing.")


def _evaluated(call: Call, loss: _Loss) -> str:
    parsed = call.values[0] if call.values else None
    given = parsed.values if is_call(parsed, "parse", "str2lang", "parse_expr") else []
    return saving.pattern_of(given[0], loss.is_settled, loss.scope) if given else "*"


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
    if is_call(target, "c") or (root.name == "list" and is_call(target, "[")):  # c(a, b) %<-% pair
        scope.names |= {x.name: Unknown(loss.reason) for x in walk(target) if isinstance(x, Name)}
        return
    may_be_attached = "attached" in scope.script.settings and scope.find(root.name) is None
    old = None if target == root or may_be_attached else _held(root.name, scope)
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
        is_in_order = old.is_in_order and old.made.issuperset(columns)  # it may add or drop one
        scope.names[root.name] = replace(old, lost=lost, view=None, is_in_order=is_in_order)
    else:
        scope.names[root.name] = Unknown(loss.reason, old if isinstance(old, Data) else None)


def _changes_in_place(node: Node, loss: _Loss) -> bool:
    """As data.table's do, and collapse's settransform() and its kin, whose value goes unused."""
    if data_table.assigns_in_place(node) or is_call(node, *IN_PLACE):
        return True
    if not isinstance(node, Call):
        return False
    if node.bracket == "[":  # d[, eval(text)]
        return any(is_call(x, "eval") for _, x in node.arguments[1:2]) and _is_statement(node, loss)
    root = root_of(node) if re.fullmatch(r"set(?!diff|equal)[a-z]\w*", node.name) else None
    return bool(root and _frames_in(loss.scope.find(root.name)) and _is_statement(node, loss))


def _forget_in_place(node: Any, loss: _Loss) -> None:
    """A name that the statement assigns may stand for any table that it names."""
    scope, root = loss.scope, root_of(node)
    table = next(iter(children(node)), None)
    if is_call(table, "get"):
        names = [name for each in scope.script.scopes for name in each.names]
    elif root is None or root.name in loss.assigned:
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


def _forget_all(reason: str, scope: Scope) -> None:
    """Code that is not in the text may have changed any variable but a function or a fit."""
    loading.name_supplied(scope)
    settings = scope.script.settings
    settings["lost names"] = reason
    settings.pop("attached", None)
    for each in scope.script.scopes:
        for name, value in each.names.items():
            is_exposed = each is scope or each.parent is None or _frames_in(value)
            if name == loading.WORKSPACE:
                each.names[name] = Unknown(reason)
            elif is_exposed and name[:1] != " " and not isinstance(value, _KEPT):
                is_unknown = type(value) is Unknown
                stand_in = None if isinstance(value, Unknown) else value
                each.names[name] = value if is_unknown else Unknown(reason, stand_in)
