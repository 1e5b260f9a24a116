"""Base R's steps on frames, done by walking their tree. Nothing is handed to `eval`."""

import inspect
from collections import ChainMap
from collections.abc import Callable, Mapping
from functools import cache, partial
from itertools import count
from typing import Any

import numpy as np
import pandas as pd

from panelform.compat.r.expressions import evaluation
from panelform.compat.r.expressions.vectors import as_logical, as_text, kind
from panelform.compat.r.frames import applying, cellwise, functions, subscripts
from panelform.compat.r.frames.building import Dots
from panelform.compat.r.frames.values import (
    NULL,
    Argument,
    Table,
    check_turns,
    from_python,
    is_null,
    is_table,
    length,
    names_of,
    simplified,
    texts,
    texts_of,
    to_python,
    vector,
)
from panelform.errors import DataError, FormulaError, PanelformError
from panelform.formula.values import Refusal
from panelform.rtext.script import parse
from panelform.rtext.tree import Call, Literal, Name, Node, Operation

Variables = ChainMap[str, Any]
_TURNS = ""  # a variable that no R text can name
_signature = cache(inspect.signature)


def run(steps: str, context: Mapping[str, Any]) -> Any:
    """Base R's subscripts, assignments and functions of whole frames and matrices.

    Parameters
    ----------
    steps : str
        R text, such as `d[is.na(d)] <- 0` or `d[, sapply(d, is.numeric)]`. It may define small
        functions and loop with `for`, up to 50,000 turns. It can do nothing but compute.
    context : dict
        The frames, vectors and numbers that it names. They are not changed.

    Returns
    -------
    DataFrame, Series, list, dict or scalar
        The value of the last step; after an assignment to a part, the whole. A matrix is a
        DataFrame. A vector as long as the first frame is a Series with that frame's labels.

    Examples
    --------
    >>> import panelform as pf
    >>> firms = pf.datasets.load("grunfeld")
    >>> new = pf.compat.r.run("d[d$firm == 1, -(1:2)] <- NA", {"d": firms})
    >>> pf.compat.r.run("colSums(is.na(d))", {"d": new}).tolist()
    [0, 0, 20, 20, 20]
    """
    if not isinstance(steps, str) or not isinstance(context, Mapping):
        raise FormulaError('run() takes R text and a dict, as in run("ncol(d)", {"d": d}).')
    variables = ChainMap({name: from_python(value) for name, value in context.items()})
    variables[_TURNS] = count()
    frames = [x for x in context.values() if isinstance(x, pd.DataFrame | pd.Series)]
    try:
        with np.errstate(all="ignore"):
            value = _value(Operation("{", tuple(parse(steps))), variables)
        found = to_python(value)
    except (_Jump, RecursionError, Refusal):
        raise DataError(f"These steps end without a value: {steps[:200]}") from None
    if is_table(value, "list") and value.names:
        pairs = zip(value.names, value.columns, strict=True)
        return {name: _lined_up(found[name], item, frames) for name, item in pairs}
    return _lined_up(found, value, frames)


def _lined_up(found: Any, value: Any, frames: list[Any]) -> Any:
    """A fit lines up a Series by its labels, so one that has none to keep becomes a list."""
    is_bare = is_table(value, "matrix") and value.labels.equals(pd.RangeIndex(len(found)))
    if not (is_bare or (isinstance(found, pd.Series) and not names_of(value))):
        return found
    labels = next((x.index for x in frames if len(x) == len(found) and not texts_of(x.index)), None)
    if labels is not None:
        return found.set_axis(labels)
    return (
        found
        if is_bare or kind(found) in ("factor", "date")
        else [None if pd.isna(x) else x for x in found.tolist()]
    )


class _Jump(Exception):
    """`next`, `break` or `return`."""

    def __init__(self, kind: str, value: Any = NULL) -> None:
        self.kind, self.value = kind, value


def _value(node: Node, variables: Variables) -> Any:
    if isinstance(node, Literal):
        return node.value
    if isinstance(node, Name):
        return _lookup(node.name, variables)
    try:
        if isinstance(node, Operation):
            return simplified(_operation(node, variables))
        return simplified(_call(node, variables))
    except PanelformError:
        raise
    except Refusal as refusal:
        raise DataError(f"{_shown(node)} {refusal}.") from None
    except (TypeError, ValueError, LookupError, AttributeError, ArithmeticError) as error:
        raise DataError(f"{_shown(node)} cannot take these values ({error}).") from None


def _shown(node: Node) -> str:
    return " ".join((node.span.text or str(node)).split())[:200]


def _lookup(name: str, variables: Variables) -> Any:
    if name in variables:
        return variables[name]
    if name in ("next", "break"):
        raise _Jump(name)
    if name in evaluation.CONSTANTS:
        return NULL if name == "NULL" else evaluation.CONSTANTS[name]
    return _function(name, ChainMap())


def is_known(name: str) -> bool:
    tables = (functions.FUNCTIONS, evaluation.FUNCTIONS, ("(", "with"))
    return any(name in table for table in tables)


def _function(given: Any, variables: Variables) -> Callable[[Dots], Any]:
    """A function from itself or from its name."""
    given = variables[given] if isinstance(given, str) and callable(variables.get(given)) else given
    if callable(given):
        return given  # type: ignore[no-any-return]
    if not isinstance(given, str) or not is_known(given):
        raise DataError(f"{given} is neither in the context nor among the R functions known here.")
    if given in ("[", "[["):
        pick = subscripts.part if given == "[" else subscripts.member
        return lambda dots: pick(*(x.value for x in dots))
    if given in functions.FUNCTIONS:
        return partial(_built_in, given, variables)
    return partial(cellwise.applied, given)


def matched(name: str, dots: Dots) -> dict[str, Any]:
    """R's arguments for one of the functions: by name, and the others in order."""
    parameters = _signature(functions.FUNCTIONS[name]).parameters
    keys = [(given.key or "").replace(".", "_") for given in dots]
    found = {k: x.value for k, x in zip(keys, dots, strict=True) if k in parameters and k != "dots"}
    in_order = list(parameters)[: [*parameters, "dots"].index("dots")]
    free, rest = [key for key in in_order if key not in found], []
    for key, given in zip(keys, dots, strict=True):
        if not key and free:
            found[free.pop(0)] = given.value
        elif key not in found:
            rest.append(given)
    found |= {"dots": rest} if rest or "dots" in parameters else {}
    try:
        _signature(functions.FUNCTIONS[name]).bind(**found)
    except TypeError:
        listed = ", ".join(parameters).replace("_", ".").replace("dots", "...")
        raise Refusal(f"takes ({listed}) here") from None
    return found


def function_keys(name: str) -> set[str]:
    """The parameters by which a function takes another."""
    return {"f"} if name == "Filter" else {"FUN", "what"}


def _built_in(name: str, variables: Variables, dots: Dots) -> Any:
    given = matched(name, dots)
    for key in given.keys() & function_keys(name):
        given[key] = _function(given[key], variables)
    return simplified(functions.FUNCTIONS[name](**given))


def _call(node: Call, variables: Variables) -> Any:
    if node.name == "function":
        return partial(_call_own, node, variables)
    if node.bracket != "(":
        whole, indexes = _value(node.function, variables), _indexes(node, variables)
        if node.bracket == "[[":
            return subscripts.member(whole, *indexes)
        drop = dict(node.arguments).get("drop")
        return subscripts.part(whole, *indexes, drop=drop and _value(drop, variables))
    if node.name == "with" and len(node.values) == 2:
        table = _value(node.values[0], variables)
        columns = dict(zip(table.names[::-1], table.each()[::-1], strict=True))
        return _value(node.values[1], variables.new_child(columns))
    if node.name == "switch":
        return _switch(node, variables)
    if node.name == "case_when":
        sides = evaluation.arguments_of(node)[1]
        return cellwise.applied("fcase", [Argument(k, _value(x, variables)) for k, x in sides])
    dots = [Argument(k, _value(x, variables), _text(x)) for k, x in node.arguments if x]
    if node.name == "mget":
        names = [name for name in texts(dots[0].value) if name and name in variables]
        return Table.of((variables[name] for name in names), names, "list")
    if node.name == "return":
        raise _Jump("return", dots[0].value if dots else NULL)
    function = node.function
    found = function.name if isinstance(function, Name) else _value(function, variables)
    return _function(found, variables)(dots)


def _switch(node: Call, variables: Variables) -> Any:
    """On text. A case that is left empty takes the next one's value."""
    chosen, cases = _value(node.values[0], variables), node.arguments[1:]
    if not isinstance(chosen, str | None):
        raise Refusal("takes one text here")
    keys = [key for key, _ in cases]
    place = next((keys.index(key) for key in (chosen, None) if key in keys), len(keys))
    return next((_value(x, variables) for _, x in cases[place:] if x), NULL)


def _text(node: Node) -> str:
    return node.name if isinstance(node, Name) else str(node)


def _indexes(node: Call, variables: Variables) -> list[Any]:
    given = [x for key, x in node.arguments if key != "drop"] or [None]
    return [subscripts.ALL if x is None else _value(x, variables) for x in given]


def _call_own(definition: Call, outer: Variables, dots: Dots) -> Any:
    _turn(outer)
    parameters = {str(key): default for key, default in definition.arguments[:-1]}
    free = [name for name in parameters if name not in {given.key for given in dots}]
    own = {given.key or (free.pop(0) if free else ""): given.value for given in dots}
    if not own.keys() <= parameters.keys():
        raise Refusal("calls a function with an argument that it does not have")
    variables = outer.new_child(own)
    for name, default in parameters.items():
        if name not in own and default is not None:
            own[name] = _value(default, variables)
    try:
        return _value(definition.values[-1], variables)
    except _Jump as jump:
        return jump.value


def _operation(node: Operation, variables: Variables) -> Any:
    operator, operands = node.operator, node.operands
    if operator in ("(", "{"):
        return [NULL, *(_value(x, variables) for x in operands)][-1]
    if operator in ("<-", "="):
        return _assign(operands[0], _value(operands[1], variables), variables)
    if operator == "$":
        return subscripts.dollar(_value(operands[0], variables), _member(operands[1]))
    if operator == "if":
        branch = operands[1 if _holds(_value(operands[0], variables)) else 2 :][:1]
        return _value(branch[0], variables) if branch else NULL
    if operator == "for":
        return _loop(node, variables)
    first = _value(operands[0], variables)
    if operator in ("&&", "||") and simplified(first) is (operator == "||"):
        return first
    dots = [Argument(None, x) for x in (first, *(_value(x, variables) for x in operands[1:]))]
    return _function({"&&": "&", "||": "|"}.get(operator, operator), variables)(dots)


def _member(node: Node) -> str:
    return str(node.value) if isinstance(node, Literal) else _text(node)


def _holds(test: Any) -> bool:
    if type(test) is bool:
        return test
    if length(test) != 1 or as_logical(vector(test)).hasnans:
        raise Refusal("needs one condition that is TRUE or FALSE, and R would stop here too")
    return bool(as_logical(vector(test)).iloc[0])


def _turn(variables: Variables, n_to_come: int = 0) -> None:
    check_turns(next(variables[_TURNS]) + n_to_come)


def _loop(node: Operation, variables: Variables) -> Any:
    counter, given, body = node.operands
    values = _value(given, variables)
    _turn(variables, length(values))
    is_factor = isinstance(values, pd.Series) and kind(values) == "factor"
    for item in applying.items_of(as_text(values) if is_factor else values):
        _turn(variables)
        variables[_text(counter)] = item
        try:
            _value(body, variables)
        except _Jump as jump:
            if jump.kind == "return":
                raise
            if jump.kind == "break":
                break
    return NULL


def _assign(target: Node, new: Any, variables: Variables) -> Any:
    """From the innermost part outwards, as R does. It gives the variable's whole new value."""
    if isinstance(target, Name | Literal):
        variables[_member(target)] = new
        return new
    if isinstance(target, Operation):
        if target.operator != "$":
            raise Refusal("cannot be assigned to")
        inner, name = target.operands[0], _member(target.operands[1])
        old = _so_far(inner, variables)
        if not (is_null(old) or is_table(old, "frame", "list")):
            raise Refusal("assigns to a column of something that is no frame or list here")
        whole = subscripts.with_member(old, name, new=new)
    elif target.bracket != "(":
        inner, indexes = target.function, _indexes(target, variables)
        change = subscripts.with_member if target.bracket == "[[" else subscripts.with_part
        whole = change(_so_far(inner, variables), *indexes, new=new)
    else:
        (inner,) = target.values
        dots = [Argument(None, _value(inner, variables)), Argument(None, new)]
        whole = _function(f"{target.name}<-", variables)(dots)
    return _assign(inner, whole, variables)


def _so_far(target: Node, variables: Variables) -> Any:
    """d$new[rows] <- 1 starts from NULL, and R recycles what that gives."""
    if isinstance(target, Operation) and target.operator == "$":
        return subscripts.member(_value(target.operands[0], variables), _member(target.operands[1]))
    return _value(target, variables)
