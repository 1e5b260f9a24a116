"""dplyr's verbs. Each takes R's arguments as text, and returns a new frame."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from panelform.compat.r.expressions.evaluation import read
from panelform.compat.r.expressions.grouped import Grouped, places_in
from panelform.compat.r.expressions.selection import Context
from panelform.compat.r.expressions.vectors import (
    as_factor,
    from_column,
    is_true,
    kind,
    taken,
    to_column,
)
from panelform.compat.r.verbs.frame_parts import (
    as_frame,
    chosen,
    first_rows,
    group_columns,
    grouped,
    names_of,
    placed,
    ranks_of,
    rows_at,
    show_lists,
    with_names,
)
from panelform.compat.r.verbs.new_columns import assignments, in_each_group, in_each_row, named
from panelform.errors import DataError, check_choice, listing
from panelform.rtext.tree import Name, Node, walk


def mutate(
    data: pd.DataFrame,
    *columns: str,
    by: Sequence[str] = (),
    context: Context = None,
    keep: str = "all",
    before: str | None = None,
    after: str | None = None,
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
    keep : {"all", "used", "unused", "none", "new"}
        Which other columns stay, as dplyr's `.keep`. "new" is `transmute`, which also puts the
        columns in the order in which they are made.
    before, after : str, optional
        A selection, as for `select`, beside which the added columns stand.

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
    check_choice("keep", keep, ("all", "used", "unused", "none", "new"))
    evaluator, groups = grouped(data, by, context), group_columns(by)
    old = list(evaluator.data.columns)
    made: dict[str, Node] = {}
    for batch in assignments(evaluator, columns, groups):
        made |= batch
        values = {k: in_each_row(evaluator, x) for k, x in batch.items() if x != Name("NULL")}
        evaluator.data = _with_columns(evaluator.data, values)
        if gone := [name for name in batch if name not in values]:
            evaluator.data = evaluator.data.drop(columns=gone, errors="ignore")
        show_lists(evaluator, batch, by)
    new = evaluator.data
    if before or after:
        beside = names_of(new, before or after or "", context)
        new = new[placed(list(new), [x for x in new if x not in old], beside, bool(after))]
    if keep == "new":
        return new[[x for x in dict.fromkeys([*groups, *made]) if x in new.columns]]
    used = {x.name for node in made.values() for x in walk(node) if isinstance(x, Name)}
    dropped = {"all": set(), "used": set(old) - used, "unused": used, "none": set(old)}[keep]
    gone = [name for name in new if name in dropped - {*groups, *made}]
    return new.drop(columns=gone) if gone else new


def _with_columns(data: pd.DataFrame, columns: dict[str, pd.Series]) -> pd.DataFrame:
    """New ones are added at once: pandas warns when many are added one by one."""
    for name in columns.keys() & set(data.columns):
        data[name] = columns[name].array
    added = {name: x.array for name, x in columns.items() if name not in data.columns}
    return pd.concat([data, pd.DataFrame(added, index=data.index)], axis=1) if added else data


def filter(
    data: pd.DataFrame,
    *conditions: str,
    by: Sequence[str] = (),
    context: Context = None,
    keep_missing: bool = False,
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
    keep_missing : bool
        Whether a missing condition leaves a row of missing values, as in R's `d[condition, ]`.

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
    evaluator, kept = grouped(data, by, context), np.ones(len(data), dtype=bool)
    possible, data = kept.copy(), evaluator.data
    for condition in conditions:
        holds = evaluator.column(read(condition))
        if kind(holds) != "logical":
            raise DataError(f"{condition} is no condition: it gives a {kind(holds)} in each row.")
        kept &= is_true(holds)
        possible &= holds.to_numpy(bool, na_value=True)
    if not keep_missing or (kept == possible).all():
        return data[kept]
    logical = {name: "boolean" for name in data.columns if data[name].dtype == bool}
    rows = np.where(kept, np.arange(len(data)), -1)[possible]
    return rows_at(data.astype(logical), rows).set_axis(data.index[possible])


def summarise(
    data: pd.DataFrame,
    *columns: str,
    by: Sequence[str] = (),
    context: Context = None,
    sort: bool = True,
    pad: bool = False,
) -> pd.DataFrame:
    """One row for each group.

    Parameters
    ----------
    data : DataFrame
        It is not changed.
    *columns : str
        As for `mutate`, each with one value in a group, or with several for as many rows.
    by, context : optional
        As for `mutate`.
    sort : bool
        Whether the groups come in the order of their values, or else of their first rows.
    pad : bool
        Whether a column without a value in a group is missing there, as in data.table. In dplyr
        the group then has no row.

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
    evaluator = grouped(data, by, context)
    n_groups = len(evaluator.groups.sizes)
    firsts = first_rows(evaluator.groups.codes)
    found: dict[str, Grouped] = {}
    first_of_each = grouped(evaluator.data.take(firsts), (), context)
    keys = {name: first_of_each.column(Name(name)) for name in group_columns(by)}
    for batch in assignments(evaluator, columns, list(keys)):
        made = {name: in_each_group(evaluator, node) for name, node in batch.items()}
        evaluator.summaries |= made
        found |= made
        if len(firsts):  # so that a later across() can choose them too
            rows = {k: x.starts[evaluator.groups.codes] for k, x in made.items() if x.sizes.all()}
            shown = {
                name: taken(made[name].values, x) for name, x in rows.items() if name not in keys
            }
            evaluator.data = _with_columns(evaluator.data, shown)
    sizes = np.array([x.sizes for x in found.values()] or [np.ones(n_groups, dtype=int)])
    counts = sizes.max(axis=0) if pad else np.where(sizes.all(axis=0), sizes.max(axis=0), 0)
    if ((sizes > 1) & (sizes != counts)).any():
        raise DataError(f"{listing(found)} have different numbers of values in a group.")
    groups = np.arange(len(firsts) if by else 1) if sort or not by else np.argsort(firsts)
    places, codes = places_in(counts[groups]), np.repeat(groups, counts[groups])
    table = {name: values.take(codes) for name, values in keys.items()}
    for name, x in found.items():
        rows = x.starts[codes] + places * (x.sizes[codes] > 1)
        table[name] = taken(x.values, np.where(x.sizes[codes] > 0, rows, -1))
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
    return grouped(data, (), context).result(read(expression))


def select(data: pd.DataFrame, *columns: str, context: Context = None) -> pd.DataFrame:
    """Keep, reorder and rename columns.

    Parameters
    ----------
    data : DataFrame
        It is not changed.
    *columns : str
        Such as `x`, `new = old`, `-x`, `2:5`, `a:b` or `starts_with("x")`.
    context : dict, optional
        Names or places of columns, which a selection takes as `.env$name`.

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
    data = as_frame(data)
    pairs = chosen(data, [named(read(text)) for text in columns], context)
    return with_names(data[[old for old, _ in pairs]], [new or old for old, new in pairs])


def arrange(data: pd.DataFrame, *keys: str, context: Context = None) -> pd.DataFrame:
    """Sort the rows, with missing values last and ties in their order.

    Parameters
    ----------
    data : DataFrame
        It is not changed.
    *keys : str
        R expressions, such as `year`, `desc(inv)` or `across(a:c, desc(.x))`.
    context : dict, optional
        As for `mutate`.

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
    evaluator = grouped(data, (), context)
    texts = [key if key.startswith("across(") else f"key = {key}" for key in keys]
    nodes = [node for batch in assignments(evaluator, texts, ()) for node in batch.values()]
    columns = [ranks_of(evaluator, node) for node in reversed(nodes)]
    return evaluator.data.iloc[np.lexsort(columns)] if columns else evaluator.data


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
    data, factors = as_frame(data), {}
    for names in products:
        found = [x for x in names if x in data.columns and kind(from_column(data[x])) == "logical"]
        if len(found) == 1:
            factors[found[0]] = as_factor(from_column(data[found[0]])).array
    return data.assign(**factors)
