"""Assignments: to a name, and to a part of a list or of a frame."""

from dataclasses import replace
from typing import Any

from panelform.compat.translate import constants, covariances, dplyr, frames, selections
from panelform.compat.translate.code import called, source
from panelform.compat.translate.nodes import as_name, call, free_frame, literal, member_name
from panelform.compat.translate.scope import Scope, attempt, constant, held_in, laid_out, needs_code
from panelform.compat.translate.selections import selection_text
from panelform.compat.translate.values import (
    Computed,
    Data,
    Fit,
    Items,
    NotFollowed,
    Unknown,
    cannot,
    is_call,
    is_operation,
    item_names,
    named,
    unbracketed,
)
from panelform.rtext.tree import Call, Name, Node, Operation, children, rewritten, walk

_BY_COLUMN = {"scale", "round", "log", "log1p", "abs", "sqrt", "exp", "asinh"}
_BY_COLUMN |= {"as.numeric", "as.integer", "as.character", "as.factor", "factor"}
ARROWS = ("<-", "<<-", "=", "->", "->>", "%<>%")
# Labels and the like, which change no number.
IDLE = ("environment", "label", "var_label", "comment", "rownames", "row.names")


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


def assign(node: Operation, scope: Scope) -> Any:
    target, given = sides(node)
    root = root_of(target)
    if root is None or target is None:
        raise NotFollowed("Cannot translate this assignment.")
    home = owner(root.name, node, scope)
    if isinstance(target, Name):
        value = scope.value(given)
        if (
            isinstance(value, Name) and root.name in scope.script.functions
        ):  # select <- dplyr::select
            home.names[root.name] = value
            return ()
        if isinstance(value, Name) and home.parent is None:  # it may be a frame: the copy is lazy
            value = free_frame(value, scope)
        if isinstance(given, Name) and isinstance(value, Data) and not value.view:
            value = replace(value, view=(value, ()))
        held = home.bind(root.name, value)
        if isinstance(given, Name) and hasattr(value, "call") and not scope.script.blocked_by:
            home.names[root.name] = value  # a second name for a fit goes on meaning the first
        return held
    if is_call(target, *IDLE) or (is_call(target, "attr") and "label" in str(target)):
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
    if isinstance(old, tuple | Items) and not is_unknown:
        return _to_item(old, root, target, given, home, scope)
    data = frames.as_data(scope.value(root), root, scope)
    return home.bind(root.name, _to_frame(data, root, target, given, scope))


def _to_item(old: Any, root: Name, target: Node, given: Node, home: Scope, scope: Scope) -> Any:
    if target == call("names", root):
        labels = constant(given, scope)
        if labels is None:
            raise cannot(given, "these names are not spelt out in the text")
        return home.bind(root.name, constants.with_names(old, labels))
    base, index = _split(target, scope)
    if base != root or not index or len(index) != 1 or scope.script.blocked_by:
        raise NotFollowed("Cannot translate this assignment to a part of a part.")
    with scope.apart():
        try:
            value = scope.settled(scope.value(given))
        except ValueError as error:
            value = Unknown(scope.script.refuse(error, given, scope))
        reason = scope.script.blocked_by
    if (
        isinstance(target, Call)
        and target.bracket == "["
        and isinstance(value, Items)
        and len(value.values) == 1
    ):
        value = value.values[0]
    items, names = constants.elements(old), list(item_names(old))
    is_name = isinstance(index[0], str)
    place = (
        (names.index(index[0]) if index[0] in names else len(items))
        if is_name
        else index[0] - 1
        if type(index[0]) is int
        else -1
    )
    if not 0 <= place <= len(items) + 1_000 or value == () or isinstance(value, Name):
        raise NotFollowed("Cannot translate this assignment to a list.")
    is_new = place >= len(items)
    items += [()] * (place + 1 - len(items))
    names += [None] * (place + 1 - len(names))
    items[place], names[place] = value, index[0] if is_name else names[place]
    if (
        isinstance(old, tuple)
        and all(isinstance(x, tuple) and len(x) == 1 for x in items)
        and getattr(target, "bracket", "") == "["
    ):
        return home.bind(root.name, named((x[0] for x in items), names))
    new, variable = (
        constants.listed(list(zip(names, items, strict=True)), scope),
        home.python(root.name),
    )
    keys = old.keys if isinstance(old, Items) else []
    if not needs_code(new):
        home.names[root.name] = new
        return value
    if (
        getattr(old, "held", "") != variable
        or len(items) > len(keys) + 1
        or new.keys[: len(keys)] != keys
    ):
        return home.bind(root.name, new)
    written = getattr(value, "stand_in", value)
    scope.script.spend(len(items) // 10)
    if is_new and isinstance(new.keys[place], int):  # a list needs the place even if it stays empty
        scope.script.write(
            f"{variable}.append({'None' if reason else laid_out(written)})",
            role="fit" if not reason else "needed",
        )
    if not (is_new and isinstance(new.keys[place], int)) or reason:
        with scope.apart():
            scope.block(reason)
            scope.script.write(
                laid_out(written), f"{variable}[{source(new.keys[place])}]", "needed"
            )
    if not is_new:
        scope.script.outdate(variable)
    home.names[root.name] = held_in(new, variable)
    return home.names[root.name].values[place]


def _split(target: Node, scope: Scope) -> tuple[Node | None, tuple[Any, ...] | None]:
    """`d$x`, `d[["x"]]`, `d["x"]` or `d[, "x"]` as `d` and the subscript's value."""
    if isinstance(target, Operation) and target.operator == "$":
        return target.operands[0], (member_name(target.operands[1]),)
    is_subscript = isinstance(target, Call) and target.bracket != "(" and len(target.values) == 1
    if is_subscript and isinstance(target, Call) and target.arguments[-1][1] is not None:
        return target.function, constant(target.values[0], scope)
    return None, None


def column_of(target: Node, root: Name, scope: Scope) -> tuple[str | None, Node | None]:
    """The one column that an assignment changes, and the condition on its rows if it has one."""
    base, index = _split(target, scope)
    is_one = bool(index) and len(index or ()) == 1 and isinstance((index or (0,))[0], str)
    if is_one and index and base == root:
        return index[0], None
    if (
        is_one
        and index
        and isinstance(base, Call)
        and base.function == root
        and len(base.values) == 1
    ):
        return index[0], base.values[0]  # d[rows, ]$x
    if isinstance(target, Call) and target.bracket == "[":
        if target.function == root and len(target.values) == 2:  # d[rows, "x"]
            return column_of(replace(target, arguments=target.arguments[1:]), root, scope)[
                0
            ], target.values[0]
        if target.function != root and len(target.values) == 1:  # d$x[rows]
            name, earlier = column_of(target.function, root, scope)
            return name, (
                target.values[0]
                if earlier is None and not is_call(target.function, "levels")
                else Name("?")
            )
    if isinstance(target, Call) and target.bracket == "(" and target.values:  # levels(d$x)
        return column_of(target.values[0], root, scope)[0], (
            None if target.name == "levels" else Name("?")
        )
    return None, None


def _to_frame(data: Data, root: Name, target: Node, given: Node, scope: Scope) -> Data:
    groups, data = data.groups, replace(data, groups=())
    name, rows = column_of(target, root, scope)

    if name is not None:
        own = Operation("$", (root, Name(name)))
        if is_call(target, "levels"):
            given = call("levels<-", own, given)
        elif rows is not None:
            given = _replacement(name, rows, given, scope)
        new = frames.with_columns(data, [(name, given)], scope, masked=False)
    elif is_call(target, "names", "colnames") or is_call(
        getattr(target, "function", None), "names", "colnames"
    ):
        return _with_names(replace(data, groups=groups), root, target, given, scope)
    elif target == Call(root, ((None, call("is.na", root)),), "[") and (
        value := constant(given, scope)
    ):
        numeric = f"across(where(is.numeric), coalesce(.x, {literal(value[:1])}))"
        scope.note("Missing values are filled in the numeric columns only.")
        new = data.verb("mutate", numeric)
    elif given == Name("NA") and (code := _code_of_missing(target, root, scope)):
        scope.need(data, data.lost)
        new = data.verb("mutate", f"across(everything(), na_if(.x, {code}))")
    elif (
        isinstance(target, Call)
        and target.function == root
        and target.bracket == "["
        and not (target.arguments[1:] and target.arguments[0][1])
    ):
        new = frames.with_columns(data, _for_each(data, target, given, scope), scope)
    else:
        raise NotFollowed("Cannot translate this assignment to a part of a frame.")
    return replace(new, groups=groups)


def _code_of_missing(target: Node, root: Name, scope: Scope) -> Node | None:
    """The -99 of d[d == -99] <- NA."""
    if not (is_call(target, "[") and target.function == root and len(target.arguments) == 1):
        return None
    test = target.arguments[0][1]
    is_own = is_operation(test, "==", 2) and test.operands[0] == root
    code = constant(test.operands[1], scope) if is_own and isinstance(test, Operation) else None
    return literal(code) if code and len(code) == 1 and isinstance(code[0], int | float) else None


def _replacement(name: str, rows: Node, given: Node, scope: Scope) -> Any:
    def replacement(expression: Any) -> Node:
        test = (
            rows.values[0]
            if isinstance(rows, Call) and rows.name == "which" and rows.values
            else rows
        )
        if test == Name("?"):
            raise NotFollowed("Cannot translate this assignment to a part of a column.")
        places = constant(test, scope)
        if places is not None and not all(type(x) is int and x > 0 for x in places):
            raise cannot(test, "rows are picked here by a condition, or by their numbers")
        test = (
            expression.node(test)
            if places is None
            else Operation("%in%", (call("row_number"), literal(places)))
        )
        if places and list(places) != sorted(set(places)):
            raise cannot(rows, "rows picked by number must be in order")
        return call("replace", expression.column(name), test, expression.node(given))

    return replacement


def _for_each(data: Data, target: Call, given: Node, scope: Scope) -> list[Any]:
    """d[columns] <- NULL, lapply(d[columns], f) or an expression in d[columns]."""
    chosen = (
        selection_text(target.values[0], data, scope, masked=False)
        if target.values
        else call("everything")
    )
    if not data.is_in_order and selections.by_place(chosen, data, scope):
        selections.need_places(data, scope)
    own = [target, target.function] if not target.values else [target]
    more: list[tuple[str | None, Node]] = []
    if is_call(given, "lapply", "sapply") and len(given.values) > 1 and given.values[0] in own:
        function, more = given.values[1], [(key, x) for key, x in given.arguments[2:] if x]
    else:
        body = rewritten(given, lambda node: Name(".x") if node in own else node)
        calls = {x.name for x in walk(body) if isinstance(x, Call)}
        if given != Name("NULL") and (body == given or not calls <= _BY_COLUMN):
            raise NotFollowed("Cannot translate this assignment to several columns.")
        function = Operation("~", (body,))
    across = Call(Name("across"), ((None, chosen), (None, function), *more))
    return dplyr.across_columns(across, data, scope)


def _with_names(data: Data, root: Name, target: Any, given: Node, scope: Scope) -> Data:
    own = (call("names", root), call("colnames", root))
    if target in own and is_call(given, "tolower", "toupper") and given.values[0] in own:
        change = str.lower if is_call(given, "tolower") else str.upper
        names = {*data.lost, *data.groups, *data.made, *(data.index or ()), *(data.first or ())}
        new = data.then(f".rename(columns=str.{change.__name__})")
        return selections.renamed(new, {name: change(name) for name in names}, scope)
    labels = attempt(given, scope)
    if target in own and isinstance(labels, Computed) and not (data.groups or data.index):
        scope.need(data, data.lost)
        return replace(
            data.then(called(".set_axis", labels.code, axis=1)), first=None, made=frozenset()
        )
    if (
        not isinstance(labels, tuple)
        or not labels
        or not all(isinstance(label, str) for label in labels)
    ):
        raise cannot(given, "these names are not spelt out in the text")
    if data.groups or data.index:
        raise cannot(target, "the frame's groups or index may be among them")
    if target in own:
        scope.need(data, data.lost)
        new = data.then(called(".set_axis", list(labels), axis=1))
        return replace(new, first=tuple(labels[:2]), made=frozenset(labels))
    which = target.values[0] if len(target.values) == 1 else Name("?")
    which = which.values[0] if is_call(which, "which") and which.values else which
    if is_operation(which, "==") and which.operands[0] in own and len(labels) == 1:
        old = constant(which.operands[1], scope)
        if old and len(old) == 1:
            return dplyr.rename(data, {old[0]: labels[0]}, scope)
    places = constant(which, scope)
    if (
        not places
        or len(places) != len(labels)
        or not all(type(x) is int and x > 0 for x in places)
    ):
        raise cannot(target, "which columns these are is not in the text")
    items = [
        (None, call("everything")),
        *((x, literal((k,))) for k, x in zip(places, labels, strict=True)),
    ]
    return selections.selected(data, items, scope)
