"""Follow a script statement by statement. Each call goes to the handler that knows its name."""

import string
from dataclasses import replace
from functools import partial
from typing import Any

from panelform.compat.r.expressions.evaluation import CONSTANTS
from panelform.compat.translate.columns import computing
from panelform.compat.translate.core import nodes
from panelform.compat.translate.core.code import called
from panelform.compat.translate.core.scope import MAX_WORK, Scope, Script, Step, constant, resolved
from panelform.compat.translate.core.states import Jump, State
from panelform.compat.translate.core.values import (
    Choice,
    Computed,
    Covariance,
    Data,
    Fit,
    Function,
    Gathered,
    Items,
    NotFollowed,
    PastLimit,
    Unknown,
    cannot,
    is_call,
    is_operation,
    unbracketed,
)
from panelform.compat.translate.data import (
    assignments,
    binding,
    data_table,
    dplyr,
    frames,
    idioms,
    in_place,
    indexes,
    joins,
    selections,
    whole_frames,
)
from panelform.compat.translate.files import forgetting, paths, reading, session
from panelform.compat.translate.fits import covariances, hypotheses, models, results
from panelform.compat.translate.flow import (
    catching,
    conditions,
    constants,
    control,
    folds,
    forks,
    kinds,
    language,
    list_columns,
    lists,
    loops,
    maps,
    merging,
    pieces,
    specifications,
)
from panelform.compat.translate.output import plots, printing, tables
from panelform.errors import PanelformError
from panelform.rtext.tree import Call, Literal, Name, Node, Operation, walk

MAX_DEPTH = 90  # of expressions inside one another, through all functions
_CONSTANTS: dict[str, Any] = {name: (value,) for name, value in CONSTANTS.items()}
_CONSTANTS |= {"NULL": (), "None": (), "True": (True,), "False": (False,)}
_CONSTANTS |= {"letters": tuple(string.ascii_lowercase), "LETTERS": tuple(string.ascii_uppercase)}
_CONTROL = {"for": loops.loop, "if": conditions.condition, "{": control.block}
_CONTROL |= dict.fromkeys(["while", "repeat"], loops.loop_while)
# R's arguments can be of any kind, and the handlers expect the kinds that R would accept.
_OF_OTHER_KINDS = (
    TypeError,
    ValueError,
    LookupError,
    AttributeError,
    ArithmeticError,
    AssertionError,
)
_WRONG_KIND = "an argument is not of the kind that it takes"
_ALSO_FRAMES = ("data", "df", "panel", "subset", "sample", "table", "c", "t")
_SILENT = (
    "walk",
    "walk2",
    "iwalk",
    "pwalk",
    "group_walk",
    "invisible",
    "assign",
    "cat",
    "print",
    *in_place.IN_PLACE,
)


def start(statements: list[Node]) -> Scope:
    """The global scope, for a script with these statements."""
    nodes = [node for statement in statements for node in walk(statement)]
    words = (x.name if isinstance(x, Name) else getattr(x, "value", "") for x in nodes)
    called_names = {node.name for node in nodes if isinstance(node, Call)} - set(_ALSO_FRAMES)
    called_names |= {node.operator for node in nodes if is_operation(node, "<<-")}
    script = Script(evaluate, run, forgetting.forget, {str(word) for word in words}, called_names)
    script.assigned = {str(assignments.sides(node)[0]) for node in nodes}
    script.settings["models"] = tuple(models.ESTIMATORS)
    script.scopes.append(Scope(script))
    return script.scopes[0]


def run_at_top(statement: Node, scope: Scope) -> None:
    """A statement past a limit leaves nothing but its note."""
    script = scope.script
    script.turns, before, had_fit = 0, State(scope), script.has_fit
    try:
        run(statement, scope, shows=True)
    except (PanelformError, Jump, RecursionError) as error:
        before.undo()
        script.has_fit, script.notes = had_fit, []
        problem = error if isinstance(error, PastLimit) else NotFollowed(str(error))
        script.work = min(script.work, MAX_WORK - 2_000)  # what is short may still follow
        script.line = statement.span.place
        script.failures += [error] if isinstance(error, PastLimit) else []
        forgetting.forget(statement, script.tell(problem, statement), scope)
        script.steps.append(Step("", notes=script.notes))
        script.notes = []


def run(statement: Node, scope: Scope, shows: bool = False) -> Any:
    """Translate a statement. If it is outside the subset, what it may change becomes unknown."""
    script = scope.script
    outer = script.notes, script.blocked_by, script.line
    script.notes, script.blocked_by, n_steps = [], "", len(script.steps)
    script.line = statement.span.place if statement.span.source else script.line
    try:
        if on_both_ways := conditions.split(statement, scope, shows):
            return on_both_ways()
        if isinstance(statement, Operation) and statement.operator in _CONTROL:
            return scope.settled(_CONTROL[statement.operator](statement, scope, shows))
        script.whole = assignments.sides(statement)[1]
        value = evaluate(statement, scope)
        is_assignment = assignments.sides(statement)[0] is not None and not is_operation(
            statement, "("
        )
        is_silent = is_call(statement, *_SILENT) or data_table.assigns_in_place(statement)
        if shows and not (is_assignment or is_silent):
            printing.show(value, scope)
        elif _draws(value) and not is_assignment and not is_call(statement, "return"):
            results.show(value, scope)  # inside a loop or a function too
            value = ()
        return scope.settled(value)
    except (PanelformError, *_OF_OTHER_KINDS) as error:
        script.blocked_by = ""
        if not isinstance(error, PastLimit) and len(script.steps) == n_steps:
            printing.show_inner(assignments.sides(statement)[1], scope)
        is_own = isinstance(error, PanelformError)
        reason = script.refuse(error if is_own else NotFollowed(_WRONG_KIND), statement, scope)
        forks.doubt(statement, reason, scope)
        return Unknown(reason)
    finally:
        scope.names.pop(control.CALLS_MADE, None)
        if script.notes:
            script.steps.append(Step("", notes=script.notes))
        script.notes, script.blocked_by, script.line = outer


def _draws(value: Any) -> bool:
    """Whether it is a plot or a table that is still to be made."""
    return getattr(value, "kind", "") in ("plot", "table") and not value.code.isidentifier()


def evaluate(node: Node, scope: Scope) -> Any:
    """The value of an expression. A name that the script does not define stands for itself."""
    script = scope.script
    script.spend()
    script.depth += 1
    try:
        if script.depth > MAX_DEPTH:
            raise PastLimit(f"With its functions written out it nests more than {MAX_DEPTH} deep.")
        if isinstance(node, Literal):
            return (computing.plain_number(node.value),)
        if isinstance(node, Name):
            return _lookup(node, scope)
        is_whole = node is script.whole
        follow: Any = _operation if isinstance(node, Operation) else _call
        if isinstance(node, Operation) and node.operator in _CONTROL and any(forks.jumps_in(node)):
            value = follow(node, scope)
        else:
            value = whole_frames.or_at_run_time(partial(follow, node, scope), node, scope)
        value = lists.as_single(value, node, scope)
        is_left_open = is_whole and isinstance(value, Choice)
        is_left_open = is_left_open or assignments.sides(node)[0] is not None
        return value if is_left_open else scope.known(merging.as_one(value))
    except PanelformError:
        raise
    except _OF_OTHER_KINDS as error:
        raise cannot(node, _WRONG_KIND) from error
    finally:
        script.depth -= 1


def _lookup(node: Name, scope: Scope) -> Any:
    value = scope.find(node.name)
    if node.name in ("next", "break"):
        raise Jump(node.name)
    return _CONSTANTS.get(node.name, node) if value is None else scope.known(value, node.name)


def _operation(node: Operation, scope: Scope) -> Any:
    operator, first = node.operator, next(iter(node.operands), node)
    if operator == "(":
        return evaluate(first, scope)
    if operator == "~":
        return node
    if operator in _CONTROL:
        return _CONTROL[operator](node, scope)
    if operator in assignments.ARROWS:
        return assignments.assign(control.with_function_spelt(node, scope), scope)
    if isinstance(own := scope.find(operator), Function):
        return control.call_own(own, node, scope)
    if operator == "$":
        return _part(node, evaluate(first, scope), scope)
    if (
        operator == "-"
        and len(node.operands) == 1
        and isinstance(getattr(first, "value", ""), float)
    ):
        return (-evaluate(first, scope)[0],)
    if operator == "+" and (plot := plots.decorated(node, scope)):
        return plot
    if operator == "%||%":
        return evaluate(conditions.or_else(first, node.operands[1:]), scope)
    if operator in ("&&", "||"):
        return conditions.connective(node, scope)
    if operator in ("%do%", "%dopar%"):
        return folds.for_each(node, scope)
    if not nodes.is_known(node):
        raise NotFollowed(f"Cannot translate {operator}.")
    return computing.compute(node, scope)


def _part(node: Any, whole: Any, scope: Scope) -> Any:
    """x$name, x[[i]] or x[i]."""
    if type(whole) is Computed and whole.kind == "vector" and lists.is_at_counter(node, scope):
        whole = lists.of_vector(whole)
    if isinstance(whole, tuple | Items | Gathered):
        found = lists.part(whole, node, scope)
        return computing.compute(node, scope) if found is None else found
    found = specifications.part(whole, node, scope) if getattr(whole, "cells", None) else None
    if found is not None:
        return found
    if is_operation(whole, "~") and is_call(node, "["):
        return language.part_of_formula(whole, node, scope)
    if isinstance(whole, Fit | Covariance) or getattr(whole, "kind", "vector") != "vector":
        return results.part(whole, node, scope)
    if isinstance(whole, Data | Name) and isinstance(node, Call) and node.bracket == "[":
        data = frames.as_data(whole, node, scope)
        new = data_table.table_brackets(data, node, scope)
        if new is not None and data_table.assigns_in_place(node):
            return in_place.change_in_place(node.function, new, scope)
        return frames.subscript(data, node, scope) if new is None else new
    if isinstance(whole, Data | Name) and (place := frames.column_place(node, scope)):
        return selections.column_at(frames.as_data(whole, node, scope), place, scope)
    return computing.compute(node, scope)


def _call(node: Call, scope: Scope) -> Any:
    if Name("...") in node.values:
        node, scope = _with_dots(node, scope)
    if node.bracket != "(":
        whole = lists.cells_of(node.function, scope) or evaluate(node.function, scope)
        return _part(node, whole, scope)
    function = unbracketed(node.function)
    if is_operation(function, "{") and len(node.values) == 1:  # d %>% {...}
        given: control.Given = [(None, evaluate(node.values[0], scope))]
        return control.call_on(Operation("~", (function,)), given, scope)
    is_bare = isinstance(function, Name) and "::" not in function.span.text
    own = scope.find(str(getattr(function, "name", ""))) if is_bare else None
    if is_call(function, "function", "[", "Negate", "negate", "possibly") or (
        is_operation(function, "$") and isinstance(scope.find(str(function.operands[0])), Items)
    ):
        own = evaluate(function, scope)
    if isinstance(own, Function):
        return control.call_own(own, node, scope)
    if isinstance(own, Name) and own != function:  # a function passed by its name
        return evaluate(
            replace(node, function=own),
            Scope(scope.script, scope) if scope.find(own.name) is None else scope.script.scopes[0],
        )
    name = node.name.removeprefix("pf.").removeprefix("pyfixest.")
    handler = HANDLERS.get(name) or models.method(node, scope)
    if (with_cells := list_columns.followed(node, handler, scope)) is not None:
        return with_cells
    if handler is not None:
        return handler(node, scope)
    if nodes.is_known(node):
        return computing.compute(node, scope)
    if (path := paths.by_helper(node, scope)) is None:
        raise NotFollowed(f"Cannot translate {name}().")
    return path


def _with_dots(node: Call, scope: Scope) -> tuple[Call, Scope]:
    dots, inner = scope.find("..."), Scope(scope.script, scope)
    if not isinstance(dots, Items):
        raise NotFollowed("Cannot translate ... outside a function.")
    inner.names = {f" {place}": value for place, value in enumerate(dots.values)}
    passed: list[tuple[str | None, Node]] = []
    for place, (key, name) in enumerate(zip(dots.names, inner.names, strict=True)):
        passed.append((key, control.as_typed(place, scope) or Name(name)))
    given = [x for pair in node.arguments for x in (passed if pair[1] == Name("...") else [pair])]
    return replace(node, arguments=tuple(given)), inner


def _names(node: Call, scope: Scope) -> Any:
    given = node.values[0]
    if is_call(given, "[") and given.bracket == "[" and len(given.arguments) == 1:  # names(d[2])
        whole, places = resolved(given.function, scope), constant(given.values[0], scope)
        is_listed = isinstance(whole, Data) and whole.columns and not whole.is_table
        if is_listed and places and type(places[0]) is int:
            return constants.subscript(whole.columns, places, False, given, scope)
    value = evaluate(given, scope)
    if isinstance(value, tuple | Items | Gathered):
        return lists.names_of(value)
    data = frames.as_data(value, node, scope)
    if not data.columns and (unsure := sorted(data.lost.keys() - data.made)):
        scope.note(f"{node} may lack R's columns that are not translated: {', '.join(unsure)}.")
    return data.columns or Computed(called("list", data.code))


HANDLERS = {
    **constants.HANDLERS,
    **control.HANDLERS,
    **conditions.HANDLERS,
    **kinds.HANDLERS,
    **lists.HANDLERS,
    **maps.HANDLERS,
    **folds.HANDLERS,
    **language.HANDLERS,
    **catching.HANDLERS,
    **session.HANDLERS,
    **reading.HANDLERS,
    **frames.HANDLERS,
    **binding.HANDLERS,
    **indexes.HANDLERS,
    **dplyr.HANDLERS,
    **joins.HANDLERS,
    **models.HANDLERS,
    **covariances.HANDLERS,
    **results.HANDLERS,
    **hypotheses.HANDLERS,
    **plots.HANDLERS,
    **tables.HANDLERS,
    **idioms.HANDLERS,  # some of which fall back on those above
    **pieces.HANDLERS,
    **list_columns.HANDLERS,
    **dict.fromkeys(["names", "colnames"], _names),
    **printing.HANDLERS,
}
