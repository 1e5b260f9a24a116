"""Evaluate an R expression on a frame by walking its tree. Nothing is handed to `eval`."""

import calendar
import string
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from panelform.compat.r import grouped, vectors
from panelform.compat.r.environment import Environment
from panelform.compat.r.environment import arguments_of as arguments_of
from panelform.compat.r.grouped import Grouped, Nested, flat, in_groups
from panelform.compat.r.library import FUNCTIONS as FUNCTIONS
from panelform.compat.r.selection import selected
from panelform.compat.r.vectors import as_tuple, from_column, kind, taken, to_column
from panelform.compat.r.windows import Groups
from panelform.errors import DataError, FormulaError, did_you_mean
from panelform.formula.values import Refusal
from panelform.rtext.script import parse
from panelform.rtext.tree import Node

SPECIAL = ("(",)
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
CONSTANTS: dict[str, Any] = {"TRUE": True, "T": True, "FALSE": False, "F": False, "pi": np.pi}
CONSTANTS |= dict.fromkeys(["NA", "NA_real_", "NA_integer_", "NA_character_", "NaN", "NULL"])
CONSTANTS |= {"Inf": np.inf, "NA_Date_": None}
VECTORS: dict[str, tuple[Any, ...]] = {
    "letters": tuple(string.ascii_lowercase),
    "LETTERS": tuple(string.ascii_uppercase),
    "month.name": tuple(calendar.month_name)[1:],
    "month.abb": tuple(calendar.month_abbr)[1:],
}
OF_ROWS = (".N", ".GRP", ".I")  # a group's size, its number, and the numbers of its rows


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
        self._summaries: dict[str, Grouped] = {}  # in summarise(), they hide the columns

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

    def summary(self, name: str, node: Node) -> pd.Series:
        """One value for each group, or NA for none. Later expressions know it by this name."""
        value = self._vector(node)
        if (value.sizes > 1).any():
            raise DataError(f"{node} has several values in a group, so it is no summary.")
        self._summaries[name] = self._limited(lambda: value.recycled(np.ones_like(value.sizes)))
        return self._summaries[name].values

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
            return as_tuple(values)[0]
        if value.names is not None:
            return values.set_axis(pd.Index(value.names, dtype=object))
        if len(values) == len(self.data):
            return values.set_axis(self.data.index)
        return values if kind(values) in ("factor", "date") else list(as_tuple(values))

    def value(self, node: Node) -> Grouped | Nested:
        environment = Environment(self._find, len(self.groups.sizes), self._chosen)
        value = self._limited(lambda: environment.value(node))
        if not isinstance(value, Grouped | Nested):
            raise DataError(f"{node} is a function, where values are needed.")
        return value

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
        names = selected(self.data, [(None, selection)])
        return [name for name in names if name not in self.groups.names]

    def _find(self, name: str) -> Grouped | Nested | None:
        data, groups = self.data, self.groups
        if name.startswith(".env$") and name[5:] in self.context:
            return _from_python(self.context[name[5:]])
        if name in self._summaries:
            return self._summaries[name]
        if name in data.columns or name in data.index.names:
            column = data[name] if name in data.columns else data.index.get_level_values(name)
            values = from_column(column)
            values = values if len(groups.sizes) == 1 else taken(values, groups.order)
            return Grouped(values, groups.sizes, is_period=isinstance(column.dtype, pd.PeriodDtype))
        if name in self.context:
            return _from_python(self.context[name])
        if name in OF_ROWS:
            rows = Grouped(pd.Series(groups.order + 1), groups.sizes)
            counts = groups.sizes if name == ".N" else np.arange(len(groups.sizes)) + 1
            return rows if name == ".I" else Grouped.singles(counts)
        if name in CONSTANTS or name in VECTORS:
            special = {"NULL": [], "NaN": [vectors.NOT_A_NUMBER], **VECTORS}
            return Grouped.shared(list(special.get(name, [CONSTANTS.get(name)])))
        raise DataError(f"The data has no column {name!r}.{did_you_mean(name, data.columns)}")


def _from_python(value: Any) -> Grouped | Nested:
    """A dict, and a Series labelled by text, are vectors with names."""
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
    return Grouped.shared(value, value.index if is_named else None)
