"""Loops that fill in cells: as steps on whole columns where that is the same, or else in run()."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from panelform.compat.translate.core.code import Code, source
from panelform.compat.translate.core.nodes import bracketed, call, literal, member_name
from panelform.compat.translate.core.scope import Scope
from panelform.compat.translate.core.values import (
    RUNTIME,
    Data,
    Items,
    NotFollowed,
    Unknown,
    is_call,
    is_operation,
    unbracketed,
)
from panelform.compat.translate.data.shapes import Ran, assigned_in, is_assignment, shape_of
from panelform.compat.translate.data.steps import Steps
from panelform.compat.translate.data.whole_frames import made_by
from panelform.rtext.tree import Call, Literal, Name, Node, Operation, children, walk

# What gives the same for one row as for a whole column.
_BY_ROW = {"(", "+", "-", "*", "/", "^", "%%", "==", "!=", "<", "<=", ">", ">=", "&", "|", "!"}
_BY_ROW |= {"is.na", "log", "exp", "sqrt", "abs", "ifelse"}
_CONSTANTS = (Name("NA"), Name("TRUE"), Name("FALSE"))


def as_columns(loop: Operation, scope: Scope) -> list[Node] | None:
    """An assignment to a column for each statement of the body; None for any other loop."""
    row, values, body = loop.operands
    frame = _counted(values)
    if frame is None or any(scope.find(name) is not None for name in _BY_ROW):
        return None
    steps: list[Node] = []
    try:
        for statement in _statements(body):
            targets: set[Node] = set()
            value = _outcome(statement, frame, row, targets)
            factors = getattr(scope.find(frame.name), "factors", ())  # case_when() differs there
            columns = {*targets, *walk(value)}
            if len(targets) != 1 or columns & {Operation("$", (frame, Name(x))) for x in factors}:
                return None
            steps.append(Operation("<-", (*targets, value)))
    except NotFollowed:
        return None
    return steps


def at_run_time(loop: Operation, scope: Scope) -> tuple[()]:
    """A loop of base R's steps on the data, such as one that looks back at row i - 1."""
    steps = Steps(scope, loop)
    text = steps.text(loop)
    if not any(isinstance(value, RUNTIME) for value in steps.values.values()):
        raise NotFollowed("Cannot translate this loop: it is not about the data.")
    wholes = [
        children(x) for x in walk(loop) if is_assignment(x) and isinstance(children(x)[0], Name)
    ]
    frames = [value for value in steps.values.values() if isinstance(value, Data)]
    new: dict[Node, Any] = dict(steps.values)
    for target, given in [*wholes, *wholes]:  # twice, since a turn starts from what the last left
        shape = shape_of(given, scope, new)
        if shape == "frame" and any(data.is_panel for data in frames):
            raise NotFollowed("Cannot translate a loop that makes frames from a pdata.frame.")
        made = Data(Code(""), is_in_order=all(data.is_in_order for data in frames))
        new[target] = made if shape == "frame" else Ran(Code(""), shape)
    counters = [member_name(x.operands[0]) for x in walk(loop) if is_operation(x, "for")]
    names = [name for name in assigned_in(loop) if name not in counters]
    if not names or any(is_call(target, "function") for _, target in wholes):
        raise NotFollowed("Cannot translate this loop.")
    last = call("mget", literal(tuple(names))) if names[1:] else Name(names[0])
    code = steps.code(f"{text}; {last}")
    if names[1:]:
        code = scope.hold(scope.script.fresh("loop"), Ran(code, "list")).code
    for name in names:
        own = Code(f"{code}.get({source(name)})") if names[1:] else code
        scope.bind(name, _left_by(loop, new.get(Name(name)), own))
    scope.names |= dict.fromkeys(counters, Unknown("the counter of a loop over rows"))
    return ()


def _left_by(loop: Operation, old: Any, code: Code) -> Any:
    if not isinstance(old, Data):
        kind = old.kind if isinstance(old, Ran) else "list" if isinstance(old, Items) else "vector"
        return Ran(code, kind)
    steps = [children(x) for x in walk(loop) if is_assignment(x)]
    if any(is_call(x, "names", "colnames") for target, _ in steps for x in walk(target)):
        raise NotFollowed("Cannot translate a loop that renames columns.")
    removes = any(value == Name("NULL") for _, value in steps)
    return made_by(code, replace(old, first=None, made=frozenset()) if removes else old)


def _counted(values: Node) -> Name | None:
    """The d of 1:nrow(d), seq_len(nrow(d)) or 1:length(d$x)."""
    if is_operation(values, ":", 2) and values.operands[0] == literal((1,)):
        count = unbracketed(values.operands[1])
    elif is_call(values, "seq_len") and values.values:
        count = values.values[0]
    else:
        return None
    inner = count.values[0] if is_call(count, "nrow", "length") and count.values else None
    if is_call(count, "length"):
        inner = inner.operands[0] if is_operation(inner, "$", 2) else None
    return inner if isinstance(inner, Name) else None


def _statements(body: Node) -> Iterator[Node]:
    if is_operation(body, "{"):
        for statement in body.operands:
            yield from _statements(statement)
    else:
        yield body


def _outcome(statement: Node, frame: Name, row: Node, targets: set[Node]) -> Node:
    """The column that an assignment, or a tree of `if` with one at each end, leaves."""
    inner, *others = [*_statements(statement)] or [statement]
    if others:
        raise NotFollowed("A branch has several statements.")
    if is_operation(inner, "<-", 2) or is_operation(inner, "=", 2):
        targets.add(_column(inner.operands[0], frame, row))
        return _whole(inner.operands[1], frame, row)
    if not is_operation(inner, "if"):
        raise NotFollowed("It is no assignment.")
    test, *branches = inner.operands
    ends = [_outcome(branch, frame, row, targets) for branch in branches]
    untouched = [] if ends[1:] else [next(iter(targets))]
    cases = [Operation("~", (bracketed(_whole(test, frame, row)), ends[0]))]
    return call("case_when", *cases, Operation("~", (Name("TRUE"), [*ends, *untouched][1])))


def _column(node: Node, frame: Name, row: Node) -> Node:
    """d$x for d$x[i] or d[i, "x"]."""
    if is_call(node, "[") and node.arguments[:1] == ((None, row),):
        base, more = node.function, node.values[1:]
        if is_operation(base, "$", 2) and base.operands[0] == frame and not node.arguments[1:]:
            return Operation("$", (frame, Name(member_name(base.operands[1]))))
        if base == frame and len(more) == 1 and isinstance(getattr(more[0], "value", 0), str):
            return Operation("$", (frame, Name(member_name(more[0]))))
    raise NotFollowed("It is no cell of the row at hand.")


def _whole(node: Node, frame: Name, row: Node) -> Node:
    if isinstance(node, Literal) or node in _CONSTANTS:
        return node
    if isinstance(node, Operation):
        operator = {"&&": "&", "||": "|"}.get(node.operator, node.operator)
        if operator in _BY_ROW:
            return Operation(operator, tuple(_whole(x, frame, row) for x in node.operands))
    if isinstance(node, Call) and node.name in _BY_ROW:
        given = tuple((key, x and _whole(x, frame, row)) for key, x in node.arguments)
        return Call(node.function, given)
    return _column(node, frame, row)
