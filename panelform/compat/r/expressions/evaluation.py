"""Evaluate an R expression on a frame by walking its tree. Nothing is handed to `eval`."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from panelform.compat.r.expressions import grouped, vectors
from panelform.compat.r.expressions.built_in import CONSTANTS as CONSTANTS
from panelform.compat.r.expressions.built_in import VECTORS as VECTORS
from panelform.compat.r.expressions.classes import single
from panelform.compat.r.expressions.environment import Environment
from panelform.compat.r.expressions.environment import arguments_of as arguments_of
from panelform.compat.r.expressions.grouped import Grouped, Nested, flat, in_groups
from panelform.compat.r.expressions.library import FUNCTIONS as FUNCTIONS
from panelform.compat.r.expressions.selection import selected
from panelform.compat.r.expressions.vectors import (
    as_tuple,
    from_column,
    has_class,
    taken,
    to_column,
)
from panelform.compat.r.expressions.windows import Groups
from panelform.errors import DataError, FormulaError, did_you_mean
from panelform.formula.values import Refusal
from panelform.rtext.script import parse
from panelform.rtext.tree import Node

_ALSO_BY_ROW = (
    "paste",
    "paste0",
    "str_c",
    "ifelse",
    "case_match",
    "str_replace",
    "str_replace_all",
)
ROW_BY_ROW = {k: x for k, x in FUNCTIONS.items() if x.works_on == "rows" or k in _ALSO_BY_ROW}
OF_ROWS = (".N", ".GRP", ".group", ".I")  # a group's size, its number, and its rows' numbers


def read(expression: Any) -> Node:
    statements = parse(expression) if isinstance(expression, str) else []
    if len(statements) != 1:
        raise FormulaError(f'This takes one R expression as text, such as "x > 0": {expression!r}.')
    return statements[0]


class Evaluator:
    """A column wins over a name in `context`, and `.env$name` is the context's in any case."""

    def __init__(
        self, data: pd.DataFrame, groups: Groups, context: Mapping[str, Any] | None
    ) -> None:
        self.data, self.groups, self.context = data, groups, context or {}
        self.summaries: dict[str, Grouped] = {}  # in summarise(), they hide the columns

    def column(self, node: Node) -> pd.Series:
        """One value for each row."""
        value, sizes = self._vector(node), self.groups.sizes
        misfits = np.flatnonzero(
            (sizes > 0) & ((value.sizes == 0) | (sizes % value.sizes.clip(1) > 0))
        )
        if len(misfits):
            found, wanted = value.sizes[misfits[0]], sizes[misfits[0]]
            raise DataError(f"{node} has {found:,} values for {wanted:,} rows.")
        values = self._limited(lambda: value.recycled(sizes)).values
        return values if len(sizes) == 1 else taken(values, np.argsort(self.groups.order))

    def ragged(self, node: Node) -> tuple[pd.Series, np.ndarray]:
        """The values, group after group, and how many each group has."""
        value = self._vector(node)
        return value.values, value.sizes

    def result(self, node: Node) -> Any:
        """For Python: a Series if it has names, a type of its own or a value for each row."""
        value = self.value(node)
        if isinstance(value, Nested):
            return pd.DataFrame(value.as_lists()) if value.is_matrix else value.as_lists()
        values = to_column(value.values)
        if len(values) == 1:
            (item,) = as_tuple(values)
            return single(item, values)
        if value.names is not None:
            return values.set_axis(pd.Index(value.names, dtype=object))
        if len(values) == len(self.data):
            return values.set_axis(self.data.index)
        return values if has_class(values) else list(as_tuple(values))

    def value(self, node: Node) -> Grouped | Nested:
        environment = Environment(self._find, len(self.groups.sizes), self._chosen)
        value = self._limited(lambda: environment.value(node))
        if not isinstance(value, Grouped | Nested):
            raise DataError(f"{node} is a function, where values are needed.")
        return value

    def _holds_of(self, test: Node, column: pd.Series) -> Any:
        """The value of an expression in `.x`, for where()."""
        alone = Evaluator(column.to_frame(".x"), Groups.of([], len(column)), self.context)
        return alone.result(test)

    def _vector(self, node: Node) -> Grouped:
        value = self.value(node)
        if isinstance(value, Nested) and (value.items.sizes != 1).any():
            raise DataError(f"{node} is a list or a matrix, where a vector is needed.")
        try:
            return self._limited(lambda: in_groups(flat(value), len(self.groups.sizes)))
        except Refusal as refusal:
            raise DataError(f"{node} {refusal}.") from None

    def _limited(self, compute: Callable[[], Any]) -> Any:
        """Vectors may be some times as long as the data."""
        outside = (len(x) for x in self.context.values() if hasattr(x, "__len__"))
        n_rows = max([len(self.data), *outside])
        limit = max(5_000_000, 50 * n_rows, self.data.size) if n_rows > 1 else grouped.MAX_VECTOR
        token = grouped.longest.set(limit)
        try:
            with np.errstate(all="ignore"):
                return compute()
        finally:
            grouped.longest.reset(token)

    def _chosen(self, selection: Node) -> list[str]:
        others = self.data.drop(columns=list(self.groups.names), errors="ignore")
        return list(selected(others, [(None, selection)], self.context, self._holds_of))

    def _of_rows(self, name: str) -> Grouped:
        sizes = self.groups.sizes
        rows = Grouped(pd.Series(self.groups.order + 1), sizes)
        if name == ".GRP":  # data.table numbers the groups as they come, and dplyr in their order
            return Grouped.singles(rows.recycled(np.ones_like(sizes)).values.rank())
        counts = sizes if name == ".N" else np.arange(len(sizes)) + 1
        return rows if name == ".I" else Grouped.singles(counts)

    def _of_context(self, name: str) -> Grouped | Nested | None:
        """A value, or with a name such as d$x a column of a frame."""
        if name in self.context:
            return _from_python(self.context[name])
        whole, _, column = name.partition("$")
        if not isinstance(frame := self.context.get(whole), pd.DataFrame):
            raise DataError(f"The context has no {name!r}.")
        return Evaluator(frame, Groups.of([], len(frame)), None)._find(column)

    def _find(self, name: str) -> Grouped | Nested | None:
        data, groups = self.data, self.groups
        if name.startswith(".env$"):
            return self._of_context(name[5:])
        if name in self.summaries:
            return self.summaries[name]
        if name in data.columns or name in data.index.names:
            column = data[name] if name in data.columns else data.index.get_level_values(name)
            values = from_column(column)
            values = values if len(groups.sizes) == 1 else taken(values, groups.order)
            labels = data.attrs.get("value_labels", {}).get(name, {})
            is_period = isinstance(column.dtype, pd.PeriodDtype)
            return Grouped(values, groups.sizes, labels=labels, is_period=is_period)
        if name in self.context:
            return _from_python(self.context[name])
        if name in OF_ROWS:
            return self._of_rows(name)
        if name in CONSTANTS or name in VECTORS:
            special = {"NULL": [], "NaN": [vectors.NOT_A_NUMBER], **VECTORS}
            return Grouped.shared(list(special.get(name, [CONSTANTS.get(name)])))
        raise DataError(f"The data has no column {name!r}.{did_you_mean(name, data.columns)}")


def _from_python(value: Any) -> Any:
    """A dict, a List and a Series labelled by text are vectors with names."""
    if callable(value):
        return lambda *given: _from_python(value(*(to_column(x.values) for x in given)))
    if isinstance(value, Mapping):
        return Grouped.shared(list(value.values()), list(value))
    if isinstance(value, pd.DataFrame):
        return grouped.matrix_of([Grouped.shared(x) for _, x in value.items()])
    if not pd.api.types.is_list_like(value):
        return Grouped.shared([value])
    if isinstance(value, list) and any(map(pd.api.types.is_list_like, value)):
        items = grouped.stacked([flat(_from_python(x)) for x in value])
        return Nested(items, np.array([len(value)]))
    is_named = isinstance(value, pd.Series) and value.index.inferred_type == "string"
    names = (
        value.index
        if is_named
        else getattr(value, "names", None)
        if isinstance(value, list)
        else None
    )
    return Grouped.shared(value, names if names is not None and any(names) else None)
