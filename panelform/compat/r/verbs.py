"""dplyr's verbs. Each takes R's arguments as text, and returns a new frame."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from panelform.compat.r.evaluation import Evaluator, read
from panelform.compat.r.selection import selected
from panelform.compat.r.vectors import (
    as_factor,
    as_text,
    from_column,
    is_true,
    kind,
    ranks,
    to_column,
)
from panelform.compat.r.windows import Groups
from panelform.errors import DataError, FormulaError
from panelform.rtext.tree import Call, Literal, Name, Node, Operation, rewritten

Context = Mapping[str, Any] | None


def mutate(
    data: pd.DataFrame, *columns: str, by: Sequence[str] = (), context: Context = None
) -> pd.DataFrame:
    """Add or replace columns, by R's rules for missing values.

    Parameters
    ----------
    data : DataFrame
        It is not changed.
    *columns : str
        Each is `name = expression`, or `across(columns, expression in .x)`. NULL removes one, and
        `dummy_cols(g)` makes one for each level.
    by : list of str
        The groups within which `mean`, `lag` and the like work.
    context : dict, optional
        Other values that the expressions name.

    Returns
    -------
    DataFrame
        With the same rows.

    Examples
    --------
    >>> import panelform as pf
    >>> firms = pf.datasets.load("grunfeld")
    >>> new = pf.compat.r.mutate(firms, "rose = ifelse(inv > lag(inv), 1, 0)", by=["firm"])
    >>> new["rose"].head(3).tolist()
    [nan, 1.0, 1.0]
    """
    evaluator = _evaluator(data, by, context)
    for name, node in _assignments(evaluator.data, columns, by):
        if node == Name("NULL"):
            evaluator.data = evaluator.data.drop(columns=name, errors="ignore")
        else:
            _assign(evaluator, name, evaluator.column(node))
    return evaluator.data


def filter(
    data: pd.DataFrame, *conditions: str, by: Sequence[str] = (), context: Context = None
) -> pd.DataFrame:
    """Keep the rows in which every condition is true, and so none in which one is missing.

    Parameters
    ----------
    data : DataFrame
        It is not changed.
    *conditions : str
        R expressions.
    by, context : optional
        As for `mutate`.

    Returns
    -------
    DataFrame
        The rows kept, under their labels.

    Examples
    --------
    >>> import panelform as pf
    >>> len(pf.compat.r.filter(pf.datasets.load("empluk"), "n() == 9", by=["firm"]))
    126
    """
    evaluator, kept = _evaluator(data, by, context), np.ones(len(data), dtype=bool)
    for condition in conditions:
        holds = evaluator.column(read(condition))
        if kind(holds) != "logical":
            raise DataError(f"{condition} is no condition: it gives a {kind(holds)} in each row.")
        kept &= is_true(holds)
    return data[kept]


def summarise(
    data: pd.DataFrame, *columns: str, by: Sequence[str] = (), context: Context = None
) -> pd.DataFrame:
    """One row for each group.

    Parameters
    ----------
    data : DataFrame
        It is not changed.
    *columns : str
        As for `mutate`, each with one value in a group.
    by, context : optional
        As for `mutate`.

    Returns
    -------
    DataFrame
        The groups in order, with their summaries.

    Examples
    --------
    >>> import panelform as pf
    >>> firms = pf.datasets.load("grunfeld")
    >>> pf.compat.r.summarise(firms, "top = max(inv)", by=["firm"])["top"].head(2).tolist()
    [1486.7, 645.5]
    """
    evaluator = _evaluator(data, by, context)
    firsts = np.unique(evaluator.groups.codes, return_index=True)[1]
    table = {name: evaluator.column(Name(name)).take(firsts) for name in by}
    for name, node in _assignments(evaluator.data, columns, by):
        table[name] = evaluator.summary(name, node)[: len(firsts) if by else 1]
    return pd.DataFrame({name: to_column(x).array for name, x in table.items()})


def evaluate(data: pd.DataFrame | None, expression: str, context: Context = None) -> Any:
    """The value of an R expression, such as the mean of a column.

    Parameters
    ----------
    data : DataFrame or None
        Its columns are the names in the expression.
    expression : str
        R text.
    context : dict, optional
        Other values that it names.

    Returns
    -------
    scalar, list or Series
        A Series has a value for each row.

    Examples
    --------
    >>> import panelform as pf
    >>> pf.compat.r.evaluate(pf.datasets.load("grunfeld"), "round(mean(inv[year > 1950]), 1)")
    243.2
    """
    if data is None:
        labelled = (x for x in (context or {}).values() if isinstance(x, pd.Series))
        data = pd.DataFrame(index=next(labelled, pd.Series([0])).index)
    return _evaluator(data, (), context).result(read(expression))


def select(data: pd.DataFrame, *columns: str) -> pd.DataFrame:
    """Keep, reorder and rename columns.

    Parameters
    ----------
    data : DataFrame
        It is not changed.
    *columns : str
        Such as `x`, `new = old`, `-x`, `2:5`, `a:b` or `starts_with("x")`.

    Returns
    -------
    DataFrame
        With the same rows.

    Examples
    --------
    >>> import panelform as pf
    >>> list(pf.compat.r.select(pf.datasets.load("grunfeld"), "id = firm", "inv:value"))
    ['id', 'inv', 'value']
    """
    chosen = selected(data, [_named(read(text)) for text in columns])
    return data[list(chosen)].set_axis(list(chosen.values()), axis=1)


def arrange(data: pd.DataFrame, *keys: str) -> pd.DataFrame:
    """Sort the rows, with missing values last and ties in their order.

    Parameters
    ----------
    data : DataFrame
        It is not changed.
    *keys : str
        R expressions, such as `year` or `desc(inv)`.

    Returns
    -------
    DataFrame
        The rows under their labels.

    Examples
    --------
    >>> import panelform as pf
    >>> pf.compat.r.arrange(pf.datasets.load("grunfeld"), "desc(year)", "inv").index[0].item()
    199
    """
    evaluator = _evaluator(data, (), None)
    columns = [ranks(evaluator.column(read(key))) for key in reversed(keys)]
    return data.iloc[np.lexsort(columns)] if keys else data


def code_logicals(data: pd.DataFrame, *products: Sequence[str]) -> pd.DataFrame:
    """Make a logical column a factor where R gives it a column for FALSE too.

    Parameters
    ----------
    data : DataFrame
        It is not changed.
    *products : list of str
        For each term, the variables whose margin is not in the model. If several of them are
        logical, as in `treated:post`, their plain product is kept.

    Returns
    -------
    DataFrame
        With the same rows. Numbers and labels stay as they are.

    Examples
    --------
    >>> import panelform as pf
    >>> firms = pf.datasets.load("grunfeld").eval("late = year > 1945")
    >>> pf.fit("inv ~ value:late", pf.compat.r.code_logicals(firms, ["value", "late"])).df_model
    2
    """
    data, chosen = as_frame(data), {}
    for names in products:
        found = [x for x in names if x in data.columns and kind(from_column(data[x])) == "logical"]
        if len(found) == 1:
            chosen[found[0]] = as_factor(from_column(data[found[0]])).array
    return data.assign(**chosen)


def as_frame(data: Any) -> pd.DataFrame:
    data = data.to_pandas() if hasattr(data, "to_pandas") else data
    if not isinstance(data, pd.DataFrame):
        raise DataError(f"This step takes a DataFrame; received {type(data).__name__}.")
    return data


def _evaluator(data: Any, by: Sequence[str], context: Context) -> Evaluator:
    data = as_frame(data)
    evaluator = Evaluator(data.copy(deep=False), Groups.of([], len(data)), context)
    keys = [evaluator.column(Name(name)) for name in ([by] if isinstance(by, str) else by)]
    evaluator.groups = Groups.of(keys, len(data), by)
    return evaluator


def _assign(evaluator: Evaluator, name: str, values: pd.Series) -> None:
    evaluator.data[name] = to_column(values).array


def _named(node: Node) -> tuple[str | None, Node]:
    if isinstance(node, Operation) and node.operator == "=" and isinstance(node.operands[0], Name):
        return node.operands[0].name, node.operands[1]
    return None, node


def _assignments(
    data: pd.DataFrame, texts: Sequence[str], by: Sequence[str]
) -> Iterator[tuple[str, Node]]:
    """Each new column with its expression. `data` gains the columns as they are made."""
    for name, node in (_named(read(text)) for text in texts):
        if name is not None:
            yield name, node
        elif isinstance(node, Call) and node.name == "across" and len(node.values) in (2, 3):
            selection, body, *pattern = node.values
            form = (
                str(pattern[0].value) if pattern and isinstance(pattern[0], Literal) else "{.col}"
            )
            for column in selected(data, [(None, selection)]):
                if column not in by:
                    yield form.replace("{.col}", column), _filled(body, column)
        elif isinstance(node, Call) and node.name == "dummy_cols" and len(node.values) == 1:
            column = str(node.values[0]).strip("`")
            for level in as_text(as_factor(from_column(data[column])).cat.categories.to_series()):
                test = Operation("==", (Name(column), Literal(level, repr(level))))
                yield f"{column}_{level}", Call(Name("as.integer"), ((None, test),))
        else:
            raise FormulaError(f'A new column is given as "name = expression"; received {node}.')


def _filled(body: Node, column: str) -> Node:
    return rewritten(body, lambda node: Name(column) if node == Name(".x") else node)
