"""Assignments: to a name, and to a part of a list or of a frame."""

from dataclasses import replace
from functools import partial
from typing import Any

from panelform.compat.translate.columns.expressions import Expression
from panelform.compat.translate.core import states
from panelform.compat.translate.core.nodes import (
    as_name,
    call,
    literal,
    member_name,
)
from panelform.compat.translate.core.scope import Scope, attempt, constant
from panelform.compat.translate.core.values import (
    Computed,
    Data,
    Fit,
    Gathered,
    Items,
    NotFollowed,
    cannot,
    is_call,
    is_operation,
    unbracketed,
)
from panelform.compat.translate.data import (
    chosen,
    dplyr,
    frames,
    renaming,
    selections,
    whole_frames,
)
from panelform.compat.translate.data.row_conditions import is_condition
from panelform.compat.translate.data.shapes import Ran, column_subscript, is_assignment
from panelform.compat.translate.data.step_checks import LOST_ROW_NAMES
from panelform.compat.translate.fits import covariances
from panelform.compat.translate.flow import list_parts
from panelform.rtext.tree import Call, Name, Node, Operation, children, rewritten, walk

ARROWS = ("<-", "<<-", "=", "->", "->>", "%<>%")
# Labels and the like, which change no number.
IDLE = ("environment", "label", "var_label", "comment", "rownames", "row.names")
_SOME = Name("?")
_ROW_NAMES = ("rownames", "row.names")
# What gives an environment that may hold the script's own variables.
ENVIRONMENTS = {".GlobalEnv", "globalenv", "environment", "parent.frame", "as.environment"}
ENVIRONMENTS |= {"parent.env", "sys.frame", "topenv", "global_env", "caller_env", "current_env"}


def sides(node: Node) -> tuple[Node | None, Node]:
    """An assignment's target and value; for any other statement, None and itself."""
    inner = unbracketed(node)
    if not (isinstance(inner, Operation) and inner.operator in ARROWS):
        return None, node
    first, second = inner.operands
    target, value = (second, first) if inner.operator.startswith("-") else (first, second)
    return as_name(target), value


def root_of(target: Node | None) -> Name | None:
    """The variable that `names(d)[2]` or `d$x[1]` is a part of."""
    while target is not None and not isinstance(target, Name):
        target = next(iter(children(target)), None)
    return target


def owner(name: str, node: Node, scope: Scope) -> Scope:
    """The scope that an assignment writes to."""
    if not (is_operation(node, "<<-") or is_operation(node, "->>")):
        return scope
    scope = scope.parent or scope
    while name not in scope.names and scope.parent is not None:
        scope = scope.parent
    return scope


def variable_behind(target: Node, scope: Scope) -> str | None:
    """The d of e$d or e[["d"]]$x, if the script has a d and e may be its environment."""
    root, script = root_of(target), scope.script
    if (
        root is None
        or root == target
        or not (ENVIRONMENTS & script.r_names or ENVIRONMENTS & script.functions)
    ):
        return None
    held = scope.find(root.name)
    if isinstance(
        getattr(held, "stand_in", held), Data | Items | Gathered | Computed | Fit | tuple
    ):
        return None
    while children(target)[0] != root and children(children(target)[0]):
        target = children(target)[0]
    is_member = is_operation(target, "$") or getattr(target, "bracket", "") == "[["
    name = _named(target, scope) if is_member else None
    return name if any(name in each.names for each in script.scopes) else None


def assign(node: Operation, scope: Scope) -> Any:
    target, given = sides(node)
    root = root_of(target)
    if root is None or target is None:
        raise NotFollowed("Cannot translate this assignment.")
    home = owner(root.name, node, scope)
    if not isinstance(target, Name) and _has_effects(given):
        raise cannot(node, "its value makes an assignment of its own")
    if isinstance(target, Name):
        value = scope.value(given)
        if (
            isinstance(value, Name) and root.name in scope.script.functions
        ):  # select <- dplyr::select
            home.names[root.name] = value
            return ()
        is_quoted = is_call(given, "sym", "as.name", "as.symbol", "quote", "quo", "expr")
        if isinstance(value, Name) and home.parent is None and not is_quoted:
            value = frames.column_or_frame(value, given, scope)  # a frame's copy is lazy
        if isinstance(given, Name) and isinstance(value, Data) and not value.view:
            value = replace(value, view=(value, ()))
        held = home.bind(root.name, value)
        is_at_top = not (scope.script.turns or scope.script.forks or scope.script.blocked_by)
        if isinstance(given, Name) and hasattr(value, "call") and is_at_top:
            home.names[root.name] = value  # a second name for a fit goes on meaning the first
        return held
    if scope.find(root.name) is not None and variable_behind(target, scope):
        raise cannot(node, f"{root} may be an environment")
    if home is not scope and root.name in scope.names:
        raise NotFollowed("Cannot translate <<- to a part of what the function has a copy of.")
    if is_call(target, *_ROW_NAMES) and isinstance(scope.find(root.name), Data | Ran):
        return _with_row_names(root, target, given, home, scope)
    attribute = str(target.values[-1]) if is_call(target, "attr") else ""
    if is_call(target, *IDLE) or "label" in attribute or "position" in attribute:
        return ()
    with scope.apart():
        old = scope.value(root) if scope.find(root.name) is not None else None
        is_unknown = bool(scope.script.blocked_by)
    if isinstance(old, Fit) and target == Operation(
        "$", (root, Name("vcov"))
    ):  # for a table's sake
        fit = scope.value(root)
        return home.bind(
            root.name, covariances.applied(fit, covariances.covariance_for(fit, given, scope))
        )
    if isinstance(old, Items) and (place := _frame_in_list(target, scope)):
        return _through(place, node, scope)
    if isinstance(old, tuple | Items | Gathered) and not is_unknown:
        return list_parts.to_item(old, root, target, given, home, scope)
    if isinstance(old, Computed) and (isinstance(old, Ran) or old.kind == "vector"):
        return home.bind(root.name, whole_frames.with_items(old, target, given, scope))
    data = frames.as_data(scope.value(root), root, scope)
    return home.bind(root.name, _to_frame(data, root, target, given, scope))


def _has_effects(node: Node, is_in_function: bool = False) -> bool:
    """Whether it sets a variable outside itself. A column's value may be evaluated twice."""
    if is_operation(node, "<<-") or is_operation(node, "->>"):
        return True
    if is_assignment(node) and not (is_in_function or isinstance(children(node)[0], Name)):
        return True
    is_inside = is_in_function or is_call(node, "function", "within", "with", "local")
    return any(_has_effects(x, is_inside) for x in children(node))


def _with_row_names(root: Name, target: Node, given: Node, home: Scope, scope: Scope) -> Any:
    """Names that cannot be made stop only the steps that read row names."""
    old = scope.value(root)
    if isinstance(old, Data) and given in (
        Name("NULL"),
        Operation(":", (literal((1,)), call("nrow", root))),
    ):
        return home.bind(root.name, old.then(".reset_index(drop=True)", columns=old.columns))
    make = whole_frames.with_part if isinstance(old, Data) else whole_frames.with_items
    new, reason = whole_frames.or_reason(lambda: make(old, target, given, scope), target, scope)
    if reason:
        scope.script.settings[LOST_ROW_NAMES] = reason
    return () if reason else home.bind(root.name, new)


def _frame_in_list(target: Node, scope: Scope) -> Node | None:
    """The L[[i]] of L[[i]]$x or names(L[[i]]), if it is a frame."""
    while not isinstance(target := children(target)[0], Name):
        is_member = is_operation(target, "$") or getattr(target, "bracket", "") == "[["
        base = attempt(children(target)[0], scope) if is_member else None
        if isinstance(base, Items) and isinstance(attempt(target, scope), Data):
            return target
    return None


def _through(place: Node, step: Operation, scope: Scope) -> Any:
    """Change a frame in a list under a name of its own, and put it back."""
    inner, frame = Scope(scope.script, scope), Name(str(scope.script.fresh("item")))
    inner.names[frame.name] = scope.value(place)
    target, given = (rewritten(x, lambda y: frame if y == place else y) for x in sides(step) if x)
    new = _to_frame(inner.names[frame.name], frame, target, given, inner)
    arrow = "<<-" if step.operator in ("<<-", "->>") else "<-"
    scope.names[frame.name] = scope.settled(new)
    try:
        return assign(Operation(arrow, (place, frame)), scope)
    finally:
        del scope.names[frame.name]


def _named(part: Node, scope: Scope) -> str | None:
    """The x of `d$x`, `d[["x"]]`, `d["x"]` or `d[rows, "x"]`."""
    if is_operation(part, "$"):
        return member_name(part.operands[1])
    names = constant(column_subscript(part), scope) if is_call(part, "[") else None
    return names[0] if names and len(names) == 1 and isinstance(names[0], str) else None


def column_of(target: Node, root: Name, scope: Scope) -> tuple[str | None, Node | None]:
    """The one column that an assignment changes, and its rows: None for all, ? for unknown ones."""
    inner = next(iter(children(target)), None)
    if inner is None:
        return None, None
    is_member = is_operation(target, "$") or is_call(target, "[")
    if is_member and inner == root:
        indexes = [x for _, x in getattr(target, "arguments", ())]
        return _named(target, scope), indexes[0] if len(indexes) == 2 else None
    if is_operation(target, "$") and is_call(inner, "[") and inner.function == root:
        is_rows = len(inner.arguments) == 2 and inner.arguments[1][1] is None  # d[rows, ]$x
        return _named(target, scope), inner.arguments[0][1] if is_rows else _SOME
    name, rows = column_of(inner, root, scope)
    if rows is not None or is_call(inner, "levels"):
        return name, _SOME
    if is_call(target, "[") and len(target.values) == len(target.arguments) == 1:  # d$x[rows]
        return name, target.values[0]
    return name, None if is_call(target, "levels") else _SOME


def columns_of(target: Node, root: Name, scope: Scope) -> tuple[str, ...] | None:
    """The columns that an assignment may change, if the text names them."""
    if (name := column_of(target, root, scope)[0]) is not None:
        return (name,)
    while not (is_call(target, "[") and target.function == root):  # d[columns][test]
        if not is_call(target, "["):
            return None
        target = target.function
    names = constant(column_subscript(target), scope)
    return names if names and all(isinstance(name, str) for name in names) else None


def _to_frame(data: Data, root: Name, target: Node, given: Node, scope: Scope) -> Data:
    """By a verb where there is one, and else by run(). What fails loses the columns it names."""
    if any(is_call(x, "names", "colnames") for x in (target, getattr(target, "function", None))):
        return renaming.with_names(data, root, target, given, scope)
    names = columns_of(target, root, scope) or ()
    data = data if frames.is_factor_of(given, target) else frames.with_index_apart(data, names)
    groups, data = data.groups, replace(data, groups=())
    by_verb = partial(_by_verb, data, root, target, given, scope)
    by_run = partial(whole_frames.with_part, data, target, given, scope)
    either = partial(whole_frames.first_that_translates, scope, by_verb, by_run)
    family = None if names else _family(target, scope)
    if not (names or family):
        return replace(either(), groups=groups)
    new, reason = whole_frames.or_reason(either, f"{target} <- {given}", scope)
    if reason and family:
        made = frozenset(name for name in data.made if not family.covers(name))
        new = replace(data, lost={**data.lost, family: reason}, made=made, view=None)
    elif reason:
        scope.note(f"The column {', '.join(names)} is left missing, since it depends on {reason}.")
        new = frames.with_columns(data, [(name, Name("NA")) for name in names], scope)
        new = replace(new, lost={**new.lost, **dict.fromkeys(names, reason)})
    elif given == Name("NULL"):
        groups = tuple(name for name in groups if name not in names)
    elif names:
        is_whole = column_of(target, root, scope) == (names[0], None)
        is_afresh = is_whole and not is_call(target, "levels") and target not in walk(given)
        sound = {name for name in names if is_afresh or not data.why_lost(name)}
        lost = {name: why for name, why in new.lost.items() if name not in sound}
        new = replace(new, lost=lost, made=new.made | sound)
    return replace(new, groups=groups)


def _family(target: Node, scope: Scope) -> Any:
    """The columns that d[, paste0("lag", k)] or d[grep("^x", names(d))] may be."""
    index = column_subscript(target) if is_call(target, "[") else None
    if index is None or not isinstance(children(target)[0], Name):
        return None
    start = constant(index.values[0], scope) if is_call(index, "paste", "paste0") else None
    if start and len(start) == 1 and start[0]:
        return chosen.beginning_with(str(start[0]))
    if not (is_call(index, "grep", "grepl") and len(index.values) == 2):
        return None
    pattern, names = constant(index.values[0], scope), index.values[1]
    if not (
        pattern and is_call(names, "names", "colnames") and names.values == children(target)[:1]
    ):
        return None

    def covers(name: str) -> bool:
        return constant(call("grepl", literal(pattern), literal((name,))), scope) != (False,)

    return chosen.family(str(index), covers)


def _by_verb(data: Data, root: Name, target: Node, given: Node, scope: Scope) -> Data:
    name, rows = column_of(target, root, scope)
    if name is None or is_call(given, "cbind"):
        new = states.tentatively(partial(_across, data, root, target, given, scope), scope)
        if new is None:
            raise NotFollowed("Cannot translate this assignment to a part of a frame.")
        return new  # type: ignore[no-any-return]
    expression = Expression(scope, data, masked=False)
    if is_call(target, "levels"):
        value = expression.node(call("levels<-", Operation("$", (root, Name(name))), given))
    elif rows is None:
        value = expression.node(given)
    elif is_condition(rows) or is_call(rows, "which") or _are_places(rows, scope):
        is_one_value = len(constant(given, scope) or ()) == 1  # then NA in a test uses up none
        test = rows.values[0] if is_call(rows, "which") and rows.values and is_one_value else rows
        value = call("replace", expression.column(name), *map(expression.node, (test, given)))
    else:
        raise NotFollowed("Cannot translate this assignment to a part of a column.")

    def column(into: Expression) -> Node:
        into.context = expression.context
        return value

    return frames.with_columns(data, [(name, column)], scope, masked=False)


def _are_places(rows: Node, scope: Scope) -> bool:
    return all(type(place) is int for place in constant(rows, scope) or [None])


def _across(data: Data, root: Name, target: Node, given: Node, scope: Scope) -> Data | None:
    """d[is.na(d)] <- 0, d[d == -99] <- NA, and d[columns] <- NULL or lapply(d[columns], f)."""
    if not is_call(target, "[") or target.function != root or len(target.values) > 1:
        return None
    index, value = column_subscript(target), constant(given, scope) or ()
    if index == call("is.na", root) and len(target.arguments) == len(value) == 1:
        filled = f"replace(.x, is.na(.x), {literal(value)})"
        return data.verb("mutate", f"across(where(anyNA(.x)), {filled})")
    if is_operation(index, "==", 2) and index.operands[0] == root and value == (None,):
        code = constant(index.operands[1], scope) or ()
        if len(code) == 1 and type(code[0]) in (int, float):
            return data.verb("mutate", f"across(everything(), na_if(.x, {literal(code)}))")
    listed = constant(index, scope) or ()
    if target.values and not (listed and {type(x) for x in listed} <= {str, int}):
        return None
    columns = literal(listed) if listed else call("everything")
    if given == Name("NULL") and listed:
        gone = call("any_of" if isinstance(listed[0], str) else "c", columns)
        return selections.selected(data, [(None, Operation("-", (gone,)))], scope)
    if not is_call(given, "lapply") or given.values[0] != (target if listed else root):
        return None
    if any(root in walk(x) for x in given.values[1:]):  # across() would see the columns change
        return None
    more = [(None if key == "FUN" else key, x) for key, x in given.arguments[1:]]
    across = Call(Name("across"), ((None, columns), *more))
    return frames.with_columns(data, dplyr.across_columns(across, data, scope), scope)
