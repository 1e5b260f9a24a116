"""Base R's steps on whole frames and matrices, where no verb does the same. They run as R text."""

from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import replace
from functools import partial
from typing import Any

from panelform.compat.r.frames import running
from panelform.compat.translate.core.code import Code
from panelform.compat.translate.core.nodes import call, variables_in
from panelform.compat.translate.core.scope import Scope, constant
from panelform.compat.translate.core.values import (
    RUNTIME,
    Data,
    Function,
    Items,
    NotFollowed,
    PastLimit,
    cannot,
    is_call,
    is_operation,
    is_value,
    unbracketed,
)
from panelform.compat.translate.data.shapes import (
    KEEP_ROWS,
    Ran,
    column_subscript,
    name_of,
    shape_of,
)
from panelform.compat.translate.data.step_context import BY_COLUMN, CARRIED, READ
from panelform.compat.translate.data.steps import Steps
from panelform.errors import PanelformError
from panelform.rtext.tree import Call, Name, Node, children, walk

_TESTS_OF_COLUMNS = ("colSums", "colMeans", "apply", "sapply", "lapply", "vapply")
# Each level of a call tries its parts again, so refusals are kept until the outermost has ended.
_refused: ContextVar[dict[tuple[int, Scope], tuple[Node, Exception]]] = ContextVar("refused")


def or_at_run_time(usual: Callable[[], Any], node: Node, scope: Scope) -> Any:
    """What `usual` gives, and if it refuses, what run() will."""
    if not (running.is_known(name_of(node)) or name_of(node) == "$"):
        return usual()
    ways: list[Callable[[], Any]] = [usual, partial(_instead, node, scope)]
    parts = walk(node) if is_call(node, "[") else children(node)
    is_own = any(isinstance(x, Name) and isinstance(scope.find(x.name), Ran) for x in parts)
    is_own = is_own and not isinstance(scope.find(str(children(node)[0])), Data | Items)
    ways = ways[::-1] if is_own else ways  # run() keeps names
    refused = _refused.get({})
    if (id(node), scope) in refused:
        raise refused[id(node), scope][1]
    token = _refused.set(refused)
    try:
        return first_that_translates(scope, *ways)
    except PanelformError as error:
        refused[id(node), scope] = node, error
        raise
    finally:
        _refused.reset(token)


def first_that_translates(scope: Scope, usual: Callable[[], Any], other: Callable[[], Any]) -> Any:
    """If neither does, the error is the first one's."""
    script = scope.script
    n_steps, notes, reason = len(script.steps), list(script.notes), script.blocked_by
    try:
        return usual()
    except PanelformError as error:
        if isinstance(error, PastLimit) or len(script.steps) > n_steps:  # it has had its effects
            raise
        left, script.notes, script.blocked_by = (script.notes, script.blocked_by), notes, reason
        try:
            return other()
        except PastLimit:
            raise
        except PanelformError:
            script.notes, script.blocked_by = left
        raise


def or_reason(make: Callable[[], Any], step: object, scope: Scope) -> tuple[Any, str]:
    """A value, and why it cannot be used if it cannot. Either way the statement goes on."""
    with scope.apart():
        try:
            return make(), scope.script.blocked_by
        except ValueError as error:
            return None, scope.script.refuse(error, step)


def _instead(node: Node, scope: Scope) -> Any:
    """Constants are not left to run time, since what follows may need their values."""
    if is_call(node, "with") and len(node.values) == 2:
        return first_that_translates(
            scope, partial(computed, node, scope), partial(_attached, node, scope)
        )
    found = (scope.find(x.name) for x in walk(node) if isinstance(x, Name))
    is_of_data = any(x is None or isinstance(x, (*RUNTIME, Items)) for x in found)
    if isinstance(scope.find(name_of(node)), Function) or not (
        is_of_data or shape_of(node, scope, {}) in ("frame", "matrix")
    ):
        raise NotFollowed(f"Cannot translate {node}.")
    return computed(node, scope)


def _attached(node: Call, scope: Scope) -> Any:
    """with() as attach(), which is the same unless a variable has the name of a column."""
    data, body, settings = scope.value(node.values[0]), node.values[1], scope.script.settings
    if not isinstance(data, Data) or any(is_value(scope.find(x)) for x in variables_in(body)):
        raise NotFollowed(f"Cannot translate {node}.")
    plain = replace(data, groups=(), view=None, is_panel=False)  # its columns have no index
    outer, settings["attached"] = settings.get("attached"), plain
    try:
        return scope.value(body)
    finally:
        settings["attached"] = outer


def computed(node: Node, scope: Scope, values: dict[Node, Any] | None = None) -> Data | Ran:
    """`values` are those of its parts that have been evaluated already."""
    spelt_out, taken = (partial(_computed, node, scope, values, x) for x in (False, True))
    return first_that_translates(scope, spelt_out, taken) if values else spelt_out()


def _computed(node: Node, scope: Scope, values: Any, takes_values: bool) -> Any:
    steps = Steps(scope, node, values)
    steps.takes_values = takes_values
    text = steps.text(node, CARRIED)
    shape = shape_of(node, scope, steps.values)
    if shape != "frame":
        has_lost = any(data.lost for data in steps.context.frames)
        text = steps.text(node, READ) if has_lost else text  # which no name keeps track of now
        return Ran(steps.code(text), shape, columns=_listed(node, steps))
    if is_call(node, "[") and node.bracket == "[" and len(node.arguments) == 2:
        text = f"{text[:-1]}, drop=FALSE]"
    return _frame(Data(steps.code(text)), node, steps)


def _listed(node: Node, steps: Steps) -> tuple[str, ...]:
    """The columns of cbind(a, b) or as.matrix(d[, c("a", "b")])."""
    if is_call(node, "as.matrix", "data.matrix", "scale") and node.values:
        inner = node.values[0]
        names = constant(column_subscript(inner), steps.scope) if is_call(inner, "[") else None
        known = getattr(steps.values.get(inner), "columns", None)
        return names if names and all(isinstance(x, str) for x in names) else known or ()
    if not is_call(node, "cbind"):
        return ()
    found: list[str] = []
    for key, x in ((key, x) for key, x in node.arguments if x):
        is_vector = shape_of(x, steps.scope, steps.values) == "vector"
        own = (key or (x.name if isinstance(x, Name) else ""),) if is_vector else ()
        found += own or getattr(steps.values.get(x), "columns", ()) or [""]
    return tuple(found) if all(found) and len(set(found)) == len(found) else ()


def on_frame(data: Data, step: Callable[[Name], Node], scope: Scope) -> Any:
    """A step of base R on a frame that may have no name, with data.frame's rules."""
    names = (k for k in scope.script.r_names if scope.find(k) is data)
    frame = Name(min(names, default="data." if "data" in scope.script.r_names else "data"))
    inner = Scope(scope.script, scope)
    inner.names[frame.name] = replace(data, is_table=False, groups=())
    new = computed(step(frame), inner)
    return replace(new, is_table=data.is_table) if isinstance(new, Data) else new


def _frame(new: Data, node: Node, steps: Steps) -> Data:
    """With what is known of the frames that it is made from."""
    sources, name = steps.context.frames, name_of(node)
    lost = {column: why for data in sources for column, why in data.lost.items()}
    lost |= {f"{column}.1": why for column, why in lost.items() if sources[1:]}  # if it is repeated
    new = replace(new, lost=lost, is_in_order=all(data.is_in_order for data in sources))
    inner, picks_columns = node, False
    while isinstance(inner, Call) and inner not in steps.values and inner.name in (*KEEP_ROWS, "["):
        picks_columns |= inner.name == "[" and column_subscript(inner) is not None
        inner = unbracketed(children(inner)[0])
    frames = [value for value in steps.values.values() if isinstance(value, Data)]
    if isinstance(old := steps.values.get(inner), Data):  # some of its rows or columns
        if old.is_panel and picks_columns:
            raise cannot(node, "which columns of a pdata.frame it leaves is not in the text")
        if picks_columns and old.lost and any(is_call(x, *_TESTS_OF_COLUMNS) for x in walk(node)):
            steps.scope.note(
                "The columns that stay may not be R's, since some that are tested are not "
                f"translated: {', '.join(old.lost)}."
            )
        if picks_columns:
            old = replace(old, made=frozenset(), first=None, columns=None, factors=frozenset())
        return replace(made_by(new.code, old), factors=old.factors, columns=old.columns)
    if any(data.is_panel for data in frames):
        raise cannot(node, "what it does to a pdata.frame's index is not followed")
    if name == "cbind" and frames:
        groups = getattr(steps.values.get(children(node)[0]), "groups", ())  # dplyr's method
        return replace(new, is_table=frames[0].is_table, made=frames[0].made, groups=groups)
    return replace(new, is_table="data.table" in name)


def made_by(code: Code, old: Data) -> Data:
    """A frame that has the columns of `old`, with other cells or rows."""
    return replace(old.then(""), start=code, steps=(), factors=old.factors & {*(old.index or ())})


def with_part(data: Data, target: Node, given: Node, scope: Scope) -> Data:
    """The frame after any assignment to its cells or columns."""
    steps = Steps(scope, call("("))
    steps.target = target
    if is_operation(target, "$") and is_call(given, "cbind") and given.values[1:]:
        raise cannot(given, "a column cannot be a matrix here")
    value = steps.text(given, BY_COLUMN)
    code = steps.code(f"{steps.assigned(target)} <- {value}")
    new = made_by(code, data)
    return replace(new, first=None, made=frozenset()) if given == Name("NULL") else new


def with_items(old: Any, target: Node, given: Node, scope: Scope) -> Ran:
    """A matrix, a list or a vector from run(), after an assignment to a part of it."""
    steps = Steps(scope, call("("))
    value = steps.text(given)
    code = steps.code(f"{steps.assigned(target)} <- {value}")
    if is_call(target, "colnames"):
        return Ran(code, old.kind, columns=tuple(map(str, constant(given, scope) or ())))
    is_renamed = any(is_call(x, "colnames") for x in walk(target))
    return Ran(code, old.kind, columns=() if is_renamed else getattr(old, "columns", ()))
