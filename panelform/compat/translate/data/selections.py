"""Choices of columns, with the script's constants spelt out, and what is known of their result."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from panelform.compat.r.expressions import evaluation, selection
from panelform.compat.r.verbs.frame_parts import EACH_ROW
from panelform.compat.translate.core.code import Code, source
from panelform.compat.translate.core.nodes import as_name, call, is_known, literal, member_name
from panelform.compat.translate.core.scope import Scope, attempt, constant, resolved
from panelform.compat.translate.core.values import (
    Computed,
    Data,
    Family,
    Function,
    Items,
    cannot,
    is_call,
    is_operation,
    item_names,
)
from panelform.compat.translate.data.chosen import (
    EVERYTHING,
    Held,
    HeldName,
    beginning_with,
    chooses,
    context_of,
    depends_on_lost,
    family,
    from_python,
    listed,
    lost_among,
)
from panelform.rtext.tree import Call, Literal, Name, Node, Operation, rewritten, walk

_BY_TEXT = (*selection.BY_TEXT, "matches")


def selection_text(node: Node, data: Data, scope: Scope, masked: bool = True) -> Node:
    """A selection as pf.compat.r reads it. Where it is `masked`, a bare name may be a column."""
    scope.script.spend()

    def inner(part: Node, is_masked: bool = masked) -> Node:
        return selection_text(part, data, scope, is_masked)

    if node in (Name("NULL"), call("c")):
        return call("c")
    if isinstance(node, Name) and masked:
        return _column_or_variable(node, data, scope)
    if not masked and is_call(removed := selection.removed_by(node), "which"):
        return Operation("-", (call("which", inner(removed)),))  # it warns if it finds none
    if isinstance(node, Operation) and node.operator in selection.OPERATORS:
        if node.operator != "-" or not node.operands[1:]:
            return Operation(node.operator, tuple(map(inner, node.operands)))
    elif is_operation(node, "$", 2) and str(node.operands[0]) in (".env", ".data"):
        source, name = node.operands
        if source == Name(".data"):
            return name
        return node if isinstance(name, Held) else inner(name, False)
    elif is_call(node, "[") and node.function == Name(".data"):
        return inner(node.values[0], False)
    elif is_call(node, "c", "vars", "across", "pick") and node.values:
        is_masked = masked or node.name != "c"
        given = tuple(
            (None if k == ".cols" else k, inner(x, is_masked)) for k, x in node.arguments if x
        )
        return Call(Name("c"), given)
    elif isinstance(node, Call) and (helper := _helper(node, data, scope)) is not None:
        return helper
    return _by_names(node, data, scope) or value_text(node, scope, data)


def _column_or_variable(node: Name, data: Data, scope: Scope) -> Node:
    held = scope.find(node.name)
    if node.name in (*data.made, *(data.columns or ())) or not _may_name_columns(held):
        return node
    value = value_text(node, scope)
    return value if data.columns or node.name.startswith(" ") else call("either", node, value)


def _may_name_columns(value: Any) -> bool:
    if isinstance(value, Computed):
        return value.kind in ("vector", "number") and not value.column
    return isinstance(value, tuple) and all(type(item) in (str, int) for item in value)


def value_text(node: Node, scope: Scope, data: Data | None = None) -> Node:
    """Constants as they are, and `.env$name` for what the Python computes. `.` is the frame."""
    if data is not None and Name(".") in walk(node):
        scope = Scope(scope.script, scope)
        scope.names["."] = data
    value = scope.value(node)
    if isinstance(value, Computed):
        return from_python(value.code, scope)
    if isinstance(value, Name) and not isinstance(node, Name):
        return value
    if isinstance(value, tuple) and {type(item) for item in value} == {bool} and data is not None:
        return literal(tuple(place for place, is_chosen in enumerate(value, 1) if is_chosen))
    return _spelling(value, node)


def _spelling(value: Any, node: Node) -> Node:
    if is_operation(value, "~", 1):  # as vars() keeps each of its arguments
        return value.operands[0]
    if not isinstance(value, tuple | Items):
        raise cannot(node, "its value is not spelt out in the text")
    if isinstance(value, tuple):
        parts = [literal((item,)) for item in value]
    else:
        parts = [_spelling(item, node) for item in value.values]
    names = [name or None for name in item_names(value)]
    return parts[0] if names == [None] else Call(Name("c"), tuple(zip(names, parts, strict=True)))


def _helper(node: Call, data: Data, scope: Scope) -> Node | None:
    name, values = node.name, node.values
    if name == "everything" or (name in ("across", "pick") and not values):
        return EVERYTHING
    if name == "either":
        return node
    if name in ("ncol", "length") and len(values) == 1 and _is_own(values[0], data, scope):
        return call("last_col")
    if name == "group_cols":
        return call("c", *group_nodes(data, scope))
    if name == "where" and len(values) == 1:
        return call("where", _test_of_column(values[0], scope))
    if name == "num_range" and len(values) == 2:
        return call("any_of", value_text(call("paste0", *values), scope))
    if name in ("one_of", "any_of"):
        return call(
            "any_of", value_text(call("c", *values) if values[1:] else values[0], scope, data)
        )
    if name == "all_of" and len(values) == 1:
        return value_text(values[0], scope, data)
    if name in (*_BY_TEXT, "last_col"):
        options = {k: value_text(x, scope) for k, x in node.arguments if x and k == "ignore.case"}
        given = [x for k, x in node.arguments if x and k not in ("ignore.case", "perl")]
        if len(given) == 1 or name == "last_col":
            return call(name, *(value_text(x, scope, data) for x in given), **options)
    if name == "which" and len(values) == 1:
        return _by_names(values[0], data, scope)
    return None


def _is_own(node: Node, data: Data, scope: Scope) -> bool:
    """Whether it names this frame, or one with the same columns."""
    if node == Name(".") or not isinstance(node, Name):
        return node == Name(".")
    found = attempt(node, scope)
    code = found.code if isinstance(found, Data) else scope.script.python(node.name)
    return code == data.start and all("r.filter" in step for step in data.steps)


def _by_names(node: Node, data: Data, scope: Scope) -> Node | None:
    """names(d) %in% x, names(d) == "x" and names(d) != "x", which keep the frame's order."""
    operator = node.operator if isinstance(node, Operation) and len(node.operands) == 2 else ""
    if not isinstance(node, Operation) or operator not in ("%in%", "==", "!="):
        return None
    names, others = node.operands
    if not (is_call(names, "names", "colnames") and _is_own(names.values[0], data, scope)):
        return None
    if operator != "%in%" and len(constant(others, scope) or ()) != 1:
        return None
    found = call("any_of", value_text(others, scope, data))
    if operator == "%in%":
        return Operation("(", (Operation("&", (EVERYTHING, found)),))
    return found if operator == "==" else Operation("!", (found,))


def _test_of_column(function: Node, scope: Scope) -> Node:
    """The argument of where(), as an expression in .x."""
    if is_call(function, "Negate", "negate") and len(function.values) == 1:
        return Operation("!", (Operation("(", (_test_of_column(function.values[0], scope),)),))
    found = resolved(as_name(function), scope)
    found = found.definition if isinstance(found, Function) else found
    if str(found) in selection.KINDS:
        if str(found) in ("is.integer", "is.double"):
            scope.note("is.integer chooses the columns of whole numbers here, and is.double all.")
        return found
    slots = [Name("."), Name(".x")]
    if is_call(found, "function"):
        slots, body = [Name(str(found.arguments[0][0]))], found.values[-1]
    elif is_operation(found, "~", 1):
        body = found.operands[0]
    else:
        body = found if Name(".x") in walk(found) else Call(found, ((None, Name(".x")),))

    def counted(part: Node) -> Node:
        is_count = is_call(part, "nrow") and part.values[0] not in slots
        return value_text(part, scope) if is_count else part

    def respelt(part: Node) -> Node:
        if isinstance(part, Held) or str(part).startswith(".env"):
            return part
        if is_operation(part, "{", 1):
            return Operation("(", part.operands)
        if isinstance(part, Name) and part.name not in evaluation.CONSTANTS:
            return Name(".x") if part in slots else value_text(part, scope)
        is_plain = isinstance(part, Name | Literal) or is_call(part, *selection.KINDS, "[")
        if not (is_plain or is_known(part)):
            raise cannot(function, "this test of a column is not followed")
        return part

    return rewritten(rewritten(body, counted), respelt)


def chosen_text(node: Node, data: Data, scope: Scope, masked: bool = True) -> Node:
    """As `selection_text`, for a frame that must be in R's order if columns are counted."""
    text = selection_text(node, data, scope, masked)
    may_lack_columns = any(isinstance(name, Family) for name in data.lost)
    if (may_lack_columns or not data.is_in_order) and _counts_places(text):
        need_places(data, scope)
    return text


def needed_text(node: Node, data: Data, scope: Scope, masked: bool = True) -> Node:
    """As `chosen_text`, for a step that depends on the values of these columns."""
    text = chosen_text(node, data, scope, masked)
    scope.need(data, lost_among(text, data))
    return text


def by_place(node: Node, data: Data, scope: Scope) -> bool:
    """Whether what it chooses depends on the order of the columns."""
    return _counts_places(selection_text(node, data, scope))


def _counts_places(text: Node) -> bool:
    plain = rewritten(text, lambda x: EVERYTHING if is_call(x, "where") else x)
    return any(
        is_operation(x, ":") or is_call(x, "last_col") or isinstance(getattr(x, "value", ""), float)
        for x in walk(plain)
    )


def need_places(data: Data, scope: Scope) -> None:
    """Columns can be counted only if all of them are there, in R's order."""
    scope.need(data, data.lost)
    if not data.is_in_order:
        raise cannot("a column by its place", "this frame's columns may not be in R's order")


def column_at(data: Data, place: int, scope: Scope) -> Computed:
    """d[[3]] and d[, 3]."""
    need_places(replace(data, is_in_order=data.is_in_order and not data.is_panel), scope)
    return Computed(Code(f"{data.code}.iloc[:, {place - 1}]"))


def column_names(
    nodes: list[Node], data: Data, scope: Scope, masked: bool = True
) -> tuple[str, ...]:
    """The columns of a selection that lists them one by one."""
    texts = [selection_text(node, data, scope, masked) for node in nodes]
    if (names := listed(*texts)) is None:
        raise cannot(call("c", *nodes), "list these columns by name")
    return names


def group_nodes(data: Data, scope: Scope) -> list[Node]:
    """The groups as selections. Those that the Python chooses are held as the Code `*variable`."""
    return [
        from_python(name[1:], scope) if isinstance(name, Code) else Name(name)
        for name in data.groups
        if name != EACH_ROW
    ]


def with_held_groups(data: Data, code: str, scope: Scope) -> Data:
    """Grouped by the list of names that this Python gives."""
    script = scope.script  # a loop's body is read several times, and must give the same name
    name = script.python(f"groups {script.line}") if script.forks else script.fresh("groups")
    variable = scope.hold(name, Computed(Code(code)))
    return replace(data, groups=(Code(f"*{variable.code}"),))


def selected(
    data: Data, items: Sequence[tuple[str | None, Node]], scope: Scope, masked: bool = True
) -> Data:
    nodes = [(key, chosen_text(node, data, scope, masked)) for key, node in items]
    whole = Call(Name("c"), tuple(nodes))
    groups = [x for x in group_nodes(data, scope) if not chooses(whole, member_name(x))]
    index = [Name(x) for x in (data.index or ())[:2] if not chooses(whole, x)]
    texts = [f"{Name(key)} = {node}" if key else str(node) for key, node in nodes]
    if groups:  # those that it leaves out come first
        left_out = Operation("&", (call("c", *groups), Operation("!", (whole,))))
        is_settled = all(isinstance(x, Name) and chooses(whole, x.name) is False for x in groups)
        own = [str(whole)] if any(selection.removed_by(x) for _, x in nodes) else texts
        texts = [*map(str, groups if is_settled else [left_out]), *own]
    if data.is_panel and not data.index:  # its index is its first two columns, and stays so
        texts, whole = ["1:2", str(whole)], call("c", literal((1, 2)), whole)
        data = replace(data, is_in_order=False)
    new = data.verb("select", *texts, *map(str, index), context=context_of(whole, *groups) or None)
    kept = call("c", *groups, whole, *index)
    names = None if context_of(whole) else listed(kept)
    columns = None if new_names(whole) or index else names
    new = replace(
        new,
        first=columns and columns[:2],
        columns=columns,
        made=frozenset(names or (x for x in data.made if chooses(kept, x))),
        lost=lost_among(kept, data),
        hidden=data.hidden | {x.name for x in index if chooses(whole, x.name) is False},
        is_in_order=bool(names) or (data.is_in_order and not depends_on_lost(whole, data)),
    )
    return with_new_names(new, whole, scope)


def new_names(node: Node) -> list[tuple[str, Node]]:
    """Each `new = old` in a selection."""
    calls = (x for x in walk(node) if is_call(x, "c"))
    return [(key, x) for found in calls for key, x in found.arguments if key and x]


def with_new_names(data: Data, node: Node, scope: Scope) -> Data:
    """The facts about a frame after a selection that renames some of its columns.

    A group that is renamed by its place keeps its name here, so a step that needs it raises.
    """
    pairs, lost = {}, dict(data.lost)
    for new, old in new_names(node):
        if len(names := listed(old) or ()) == 1 and not isinstance(new, HeldName):
            pairs[names[0]] = new
            continue
        if any(chooses(old, name) is not False for name in (data.index or ())[:2]):
            raise cannot(old, "the frame's index may be among the renamed columns")
        data = replace(data, first=None, factors=frozenset())
        for why in lost_among(old, data).values():
            lost |= {new: why, beginning_with(new): why}
    return renamed(replace(data, lost=lost), pairs, scope)


def _with_groups_renamed(data: Data, pairs: Mapping[Any, str], scope: Scope) -> Data:
    """Of groups that the Python holds. If `pairs` lacks a renamed one, a later step raises."""
    names = source([name for name in data.groups if name != EACH_ROW])
    known = source({old: new for old, new in pairs.items() if type(old) is str})
    new = with_held_groups(data, f"[{known}.get(name, name) for name in {names}]", scope)
    return replace(new, groups=(*new.groups, EACH_ROW)) if EACH_ROW in data.groups else new


def renamed(data: Data, pairs: Mapping[Any, str], scope: Scope) -> Data:
    """The facts about a frame whose columns have new names. A number is a column's place."""
    by_name = all(isinstance(old, str) for old in pairs)
    if not by_name:
        scope.need(data, data.lost)
    if pairs and any(isinstance(name, Code) for name in data.groups):
        pairs = {old: new for old, new in pairs.items() if not isinstance(old, Code)}
        data = _with_groups_renamed(data, pairs, scope)

    def each(names: Iterable[str] | None) -> Any:
        return None if names is None else tuple(pairs.get(name, name) for name in names)

    lost = {new: data.why_lost(old) for old, new in pairs.items() if data.why_lost(str(old))}
    for name, why in data.lost.items():
        if name not in pairs:
            lost[name] = why
        elif isinstance(name, Family):  # a function of the names has changed them all
            lost[family(name)] = why
    return replace(
        data,
        lost=lost,
        made=frozenset([*each(data.made), *pairs.values()]),
        factors=frozenset(each(data.factors)),
        groups=each(data.groups),
        index=each(data.index),
        first=each(data.first) if by_name else None,
        columns=each(data.columns) if by_name else None,
    )
