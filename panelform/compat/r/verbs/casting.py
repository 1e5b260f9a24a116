"""The older ways to long and wide forms: gather and spread, melt and dcast, and R's reshape."""

import math
import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from panelform.compat.r.expressions.selection import vector
from panelform.compat.r.expressions.vectors import (
    as_number,
    as_text,
    as_tuple,
    from_column,
    kind,
    to_column,
)
from panelform.compat.r.verbs.frame_parts import (
    beside,
    codes_of,
    first_rows,
    rows_at,
    table_order,
    with_names,
)
from panelform.compat.r.verbs.new_columns import for_column
from panelform.compat.r.verbs.pivots import filled_where, lengthened, pivot_wider
from panelform.compat.r.verbs.step_arguments import Constants, Names, Table
from panelform.compat.r.verbs.tidying import converted
from panelform.compat.r.verbs.verbs import evaluate
from panelform.errors import DataError, listing
from panelform.rtext.tree import Call, Name, Node, Operation, rewritten, walk


def _stacked(
    data: pd.DataFrame, sets: Sequence[Names], key: str, labels: Any, targets: Sequence[str]
) -> pd.DataFrame:
    """Each set of columns becomes one of `targets`; the k-th of each has the k-th label."""
    columns = [name for names in sets for name in names]
    places = [place for names in sets for place in range(len(names))]
    keys = pd.DataFrame({key: from_column(labels).take(places).array})
    own = [target for target, names in zip(targets, sets, strict=True) for _ in names]
    return lengthened(data, columns, keys, own, by_column=True) if columns else data


def _gather(
    table: Table,
    key: Any,
    value: Any,
    columns: Names,
    na_rm: Any = False,
    convert: Any = False,
    factor_key: Any = False,
) -> pd.DataFrame:
    names = from_column(columns)
    labels = pd.Categorical(columns, columns) if factor_key else names
    long = _stacked(table.data, [columns], key, converted(names) if convert else labels, [value])
    return long.dropna(subset=value) if na_rm else long


def _spread(
    table: Table, key: Names, value: Names, fill: Any = None, convert: Any = False, sep: Any = None
) -> pd.DataFrame:
    """Rows and columns are in order, and `fill` replaces every missing value."""
    ids = [name for name in table.data.columns if name not in (*key, *value)]
    prefix = "" if sep is None else key[0] + sep
    wide = _in_order(pivot_wider(table.data, key, value, prefix, sort=True), ids)
    new = [(name, vector(wide, name)) for name in wide.columns[len(ids) :]]
    new = [(name, filled_where(x, x.isna(), fill)) for name, x in new]
    if sep is None and table.data[key[0]].hasnans:
        new[-1] = ("<NA>", new[-1][1])
    return beside(wide[ids], [(k, converted(as_text(x)) if convert else x) for k, x in new])


def _in_order(data: pd.DataFrame, keys: Names) -> pd.DataFrame:
    """tidyr and reshape2 leave the rows as they come if the keys allow too many combinations."""
    if math.prod(data[key].nunique(dropna=False) for key in keys) > 2**31:
        return data
    return rows_at(data, np.argsort(codes_of(data, keys), kind="stable"))


def _sets(table: Table, node: Node) -> list[Names]:
    """One selection, or a list() of them."""
    is_list = isinstance(node, Call) and node.name == "list"
    return [table.names(x) for x in (node.values if isinstance(node, Call) and is_list else [node])]


def _melt(
    table: Table,
    id_vars: Names | None = None,
    measure_vars: Node | None = None,
    variable_name: Any = "variable",
    value_name: Constants = ("value",),
    na_rm: Any = False,
    variable_factor: Any = True,
) -> pd.DataFrame:
    data = table.data
    if id_vars is None and measure_vars is None:
        id_vars = [name for name in data if kind(vector(data, name)) not in ("number", "date")]
    others = [name for name in data.columns if name not in (id_vars or ())]
    sets = [others] if measure_vars is None else _sets(table, measure_vars)
    measures = [name for names in sets for name in names]
    ids = [name for name in others if name not in measures] if id_vars is None else id_vars
    labels, targets = sets[0], list(value_name)
    if len(sets) > 1:
        labels = [str(k + 1) for k in range(max(map(len, sets)))]
        targets = targets if targets[1:] else [f"{targets[0]}{k + 1}" for k in range(len(sets))]
    levels = pd.Categorical(labels, labels) if variable_factor else labels
    long = _stacked(data[[*ids, *measures]], sets, variable_name, levels, targets)
    return long.dropna(subset=targets) if na_rm else long


def _dcast(
    table: Table,
    formula: Node,
    value_var: Names | None = None,
    summary: Node | None = None,
    fill: Any = None,
    sep: Any = "_",
    as_table: Any = False,
) -> pd.DataFrame:
    """Cells of several rows are counted, unless a `summary` is given."""
    data = table.data
    values = value_var or ["value" if "value" in data.columns else data.columns[-1]]
    sides = formula.operands if isinstance(formula, Operation) else ()
    named = [[x.name for x in walk(side) if isinstance(x, Name)] for side in sides]
    rest = [name for name in data.columns if name not in (*named[0], *named[1], *values)]
    ids, keys = ([y for x in side for y in (rest if x == "..." else [x])] for side in named)
    cells = [f" {name}" for name in values]  # a column may be a key as well
    data = data.assign(**{".": "."}, **{x: data[x[1:]] for x in cells})
    if not as_table:  # reshape2 drops a factor's levels
        factors = [x for x in cells if kind(data[x]) == "factor"]
        data = data.assign(**{x: as_text(vector(data, x)).array for x in factors})
    if summary is None and pd.Index(codes_of(data, [*ids, *keys])).has_duplicates:
        summary = Call(Name("length"), ((None, Name(".x")),))
    if summary is not None and fill is None:
        none = Call(Name(".x"), ((None, Name("FALSE")),), "[")
        of_none = rewritten(summary, lambda x: none if x == Name(".x") else x)
        fill = evaluate(data[:1], str(for_column(of_none, cells[0])), table.context)
    options: dict[str, Any] = {"summary": summary and str(summary), "context": table.context}
    if as_table:
        data = data.iloc[table_order(data, keys)]
    wide = pivot_wider(data, keys, cells, fill=fill, ids=ids, sep=sep, sort=not as_table, **options)
    names = [x[1:] if values[1:] and x not in ids else x for x in wide.columns]
    wide = with_names(wide, names)
    return rows_at(wide, table_order(wide, ids)) if as_table else _in_order(wide, ids)


def _reshape_wide(
    table: Table, idvar: Names, timevar: Names, v_names: Names | None = None, sep: Any = "."
) -> pd.DataFrame:
    """Of several rows for a cell, and of a column that should not vary, the first counts."""
    data = table.data.reset_index(drop=True)
    values = v_names or [name for name in data.columns if name not in (*idvar, *timevar)]
    units = rows_at(
        data.drop(columns=[*timevar, *values]), first_rows(codes_of(data, idvar, False))
    )
    cells = data.take(first_rows(codes_of(data, [*idvar, *timevar], sort=False)))
    prefix = "" if values[1:] else values[0] + sep
    wide = pivot_wider(cells, timevar, values, prefix, ids=idvar, sep=sep, by_name=True)
    return beside(units, wide.iloc[:, len(idvar) :].items())


def _reshape_long(
    table: Table,
    varying: Node,
    v_names: Constants = (),
    timevar: Any = "time",
    idvar: Constants = ("id",),
    ids: Constants = (),
    times: Constants = (),
    sep: Any = ".",
) -> pd.DataFrame:
    data, sets, targets = table.data, _sets(table, varying), list(v_names)
    if isinstance(varying, Call) and varying.name == "list":
        targets = targets or [names[0] for names in sets]
    elif targets:  # R deals the columns out in turn, and then takes the sets in alphabetical order
        turns = np.argsort(codes_of(pd.DataFrame({"name": targets}), ["name"]))
        sets = [sets[0][turn :: len(targets)] for turn in turns]
    else:
        sets, targets, times = _guessed(sets[0], sep)
    times = times or tuple(range(1, len(sets[0]) + 1))
    if {len(names) for names in sets} != {len(times)}:
        raise DataError(f"reshape() needs a column of each kind for each of {len(times)} times.")
    long = _stacked(data.drop(columns=timevar, errors="ignore"), sets, timevar, times, targets)
    if len(idvar) == 1 and idvar[0] not in data.columns:
        units = from_column(ids or np.arange(len(data)) + 1)
        long[idvar[0]] = to_column(units.take(np.arange(len(long)) % len(units))).array
    return long


def _guessed(columns: Names, sep: str) -> tuple[list[Names], Names, Constants]:
    """The sets, their stems and the times of names such as x.1990."""
    cuts = [
        x.split(sep) if sep else re.split("(?<=[A-Za-z])(?=[0-9])", x, maxsplit=1) for x in columns
    ]
    if {len(cut) for cut in cuts} != {2}:
        raise DataError(f"reshape() cannot tell the times from the names {listing(columns)}.")
    stems, labels = (list(dict.fromkeys(part)) for part in zip(*cuts, strict=True))
    sets = [[x for x, cut in zip(columns, cuts, strict=True) if cut[0] == stem] for stem in stems]
    numbers = as_number(from_column(labels))
    return sets, stems, tuple(labels) if numbers.hasnans else as_tuple(numbers)


STEPS: dict[str, Callable[..., pd.DataFrame]] = {
    "gather": _gather,
    "spread": _spread,
    "melt": _melt,
    "dcast": _dcast,
    "reshape_wide": _reshape_wide,
    "reshape_long": _reshape_long,
}
