"""The rarer verbs of R's packages, behind one function that takes the call as text."""

import inspect
from collections.abc import Callable, Sequence
from typing import Any

import pandas as pd

from panelform.compat.r.expressions.evaluation import read
from panelform.compat.r.expressions.selection import Context, constants_of
from panelform.compat.r.verbs import casting, column_steps, row_steps, tidying
from panelform.compat.r.verbs.frame_parts import as_frame
from panelform.compat.r.verbs.step_arguments import Constants, Names, Table
from panelform.errors import DataError, FormulaError, did_you_mean
from panelform.formula.values import Refusal
from panelform.rtext.tree import Call, Node

STEPS: dict[str, Callable[..., pd.DataFrame]] = {
    **row_steps.STEPS,
    **column_steps.STEPS,
    **tidying.STEPS,
    **casting.STEPS,
}


def step(
    data: pd.DataFrame, call: str, by: Sequence[str] = (), context: Context = None
) -> pd.DataFrame:
    """Apply a verb of dplyr, tidyr, reshape2, janitor or fastDummies that has no function here.

    Parameters
    ----------
    data : DataFrame
        It is not changed.
    call : str
        R's call without the frame, such as `slice_max(inv, n=2)`, `complete(firm, year)` or
        `separate(code, c('state', 'county'))`. Where R lists columns one by one, give them
        in one `c()`.
    by : list of str
        The frame's groups.
    context : dict, optional
        Other values and frames that the call names.

    Returns
    -------
    DataFrame
        With R's rows and columns, in R's order.

    Examples
    --------
    >>> import panelform as pf
    >>> firms = pf.datasets.load("grunfeld")
    >>> pf.compat.r.step(firms, "slice_max(inv)", by=["firm"])["inv"].head(2).tolist()
    [1486.7, 645.5]
    """
    node, table = (
        read(call),
        Table(as_frame(data), (by,) if isinstance(by, str) else (*by,), context),
    )
    if not isinstance(node, Call) or node.name not in STEPS:
        name = getattr(node, "name", str(node))
        raise FormulaError(f"{name} is not among the steps known here.{did_you_mean(name, STEPS)}")
    signature = inspect.signature(STEPS[node.name])
    try:
        bound = _bound(signature, table, node)
    except TypeError:
        listed = ", ".join(list(signature.parameters)[1:])
        raise FormulaError(f"{node.name}() takes ({listed}) here; received {node}.") from None
    try:
        for name, given in list(bound.arguments.items())[1:]:
            parameter = signature.parameters[name]
            if parameter.kind is not parameter.VAR_POSITIONAL:
                bound.arguments[name] = _argument(given, parameter.annotation, table)
        return STEPS[node.name](*bound.args, **bound.kwargs)
    except Refusal as refusal:
        raise DataError(f"{node} {refusal}.") from None
    except (DataError, FormulaError):
        raise
    except (TypeError, ValueError, LookupError, AttributeError) as error:
        raise DataError(f"{node} cannot take these arguments ({error}).") from None


def _bound(signature: inspect.Signature, table: Table, node: Call) -> inspect.BoundArguments:
    """A function with *items takes all but its options there, each as its name and its node."""
    given = [(key, x) for key, x in node.arguments if x is not None]
    if "items" in signature.parameters:
        options = {k[1:]: x for k, x in given if k and k[0] == "."}
        items = [(key, x) for key, x in given if not (key and key[0] == ".")]
        return signature.bind(table, *items, **options)
    options = {key.strip(".").replace(".", "_"): x for key, x in given if key}
    return signature.bind(table, *(x for key, x in given if not key), **options)


def _argument(node: Node, annotation: Any, table: Table) -> Any:
    if annotation in (Node, Node | None):
        return node
    if annotation in (Names, Names | None):
        return table.names(node)
    if annotation is pd.DataFrame:
        return as_frame((table.context or {})[str(node)])
    if isinstance(node, Call) and node.name == "list":
        return {key: _argument(x, Any, table) for key, x in node.arguments if x is not None}
    values = tuple(constants_of(node, table.context))
    return values[0] if len(values) == 1 and annotation != Constants else values
