"""The caller's table, read by name and never changed."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Sequence
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from panelform.errors import DataError, did_you_mean, listing, warn
from panelform.formula.values import Categories, level_text
from panelform.panel import Factor

_UNNAMED_LEVELS = ("unit", "time")


class Table:
    """The columns and index levels of a DataFrame.

    When only some columns of a file were read, `all_names` lists every one and `read` fetches
    the others on request.
    """

    def __init__(
        self,
        frame: pd.DataFrame,
        all_names: Sequence[str] = (),
        read: Callable[[set[str]], pd.DataFrame] | None = None,
    ) -> None:
        if isinstance(frame.columns, pd.MultiIndex):
            raise DataError(
                "The data's columns have several levels of names. Give each column one name; for "
                "wide data, stack it to one row for each unit and period."
            )
        self.frame = frame.copy(deep=False)  # columns that the caller later replaces stay as now
        self._read = read
        self._labels: dict[str, list[Any]] = {}  # pandas allows other types, and repeats
        for label in frame.columns.tolist():
            self._labels.setdefault(str(label), []).append(label)
        self.columns = tuple(all_names or self._labels)
        self.levels = self._level_names()
        self._found: dict[str, pd.Series | pd.Index] = {}
        self._added: dict[str, pd.Series] = {}
        self.shared_work: dict[Any, Any] | None = None  # set while several models are fitted
        self._factors: dict[tuple[str, ...], Factor] = {}

    def __len__(self) -> int:
        return len(self.frame)

    def __contains__(self, name: str) -> bool:
        return name in self._labels or name in self.levels or name in self.columns

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {
            "_found": {} if self._read is None else self._found,
            "shared_work": None,
        }

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(self.columns + self.levels))

    def no_such_column(self, name: str, also_known: Sequence[str] = (), hint: str = "") -> str:
        hint = hint or did_you_mean(name, [*self.names, *also_known])
        hint = hint or f" Its columns are {listing(self.names, 12)}."
        return f"The data has no column {name!r}.{hint}"

    def column(self, name: str) -> pd.Series | pd.Index:
        if name not in self._found:
            self._found[name] = self._find(name)
        return self._found[name]

    def add(self, name: str, column: pd.Series) -> None:
        """A column made from others. It can be read by name, but is not listed."""
        self._added[name] = column

    def _is_combination(self, name: str) -> bool:
        """Whether a name such as `origin^destination` is no column, but its parts are."""
        is_column = name in self or name in self._added
        return not is_column and all(part in self for part in name.split("^"))

    def is_unnamed_level(self, name: str) -> bool:
        return name in self.levels and self.frame.index.names[self.levels.index(name)] is None

    def periods(self, name: str) -> tuple[Factor, pd.Index | None]:
        """A column's groups, and its categories if they are declared to be in order."""
        dtype = self.column(name).dtype
        is_ordered = isinstance(dtype, pd.CategoricalDtype) and dtype.ordered
        return self.factor(name), dtype.categories if is_ordered else None

    def has_large_integers(self, name: str) -> bool:
        """Whether a column holds whole numbers that floats cannot tell apart."""
        column = self.column(name)
        if column.dtype.kind in "iu":
            return column.notna().any() and max(int(column.max()), -int(column.min())) >= 2**53
        if column.dtype.kind != "O" or isinstance(column.dtype, pd.CategoricalDtype):
            return False
        levels = self.factor(name).levels
        is_whole = levels.inferred_type in ("integer", "decimal")
        return is_whole and max(abs(levels[0]), abs(levels[-1])) >= 2**53

    def _find(self, name: str) -> pd.Series | pd.Index:
        if name in self._added:
            return self._added[name]
        labels = self._labels.get(name, [])
        if len(labels) > 1:
            raise DataError(f"The data has {len(labels)} columns named {name!r}. Rename them.")
        if labels:
            return self.frame[labels[0]]
        if name in self.levels:
            unnamed = self.frame.index.set_names([None] * len(self.levels))  # a name may be 0 or 1
            return unnamed.get_level_values(self.levels.index(name))
        if name not in self.columns or self._read is None:
            raise DataError(self.no_such_column(name))
        more = self._read({name, *self._labels})
        if name not in more or not more.drop(columns=name).equals(self.frame):
            raise DataError(
                f"The file has changed since the fit, so {name!r} cannot be read. Fit again."
            )
        return more[name]

    def factor(self, *columns: str) -> Factor:
        """The groups that one column, or the combination of several, defines."""
        if len(columns) == 1 and self._is_combination(columns[0]):
            columns = tuple(columns[0].split("^"))
        if columns not in self._factors:
            if len(columns) > 1:
                self._factors[columns] = self.factor(*columns[:-1]).cross(self.factor(columns[-1]))
            else:
                self._factors[columns] = _grouped(columns[0], self.column(columns[0]))
        return self._factors[columns]

    def group(self, name: str) -> Factor:
        """The groups of a column, or of a combination spelt as `state^year`."""
        return self.factor(*([name] if name in self else map(str.strip, name.split("^"))))

    def values(self, name: str) -> np.ndarray | Categories:
        """A column as formulas see it: numbers with NaN for missing, or labels."""
        column = self.column(name)
        dtype = column.dtype
        if isinstance(dtype, np.dtype) and dtype.kind in "biuf":
            return column.to_numpy()
        if pd.api.types.is_complex_dtype(dtype):
            raise DataError(f"The column {name!r} holds complex numbers; a fit needs real ones.")
        if pd.api.types.is_numeric_dtype(dtype) or pd.api.types.is_bool_dtype(dtype):
            return np.asarray(column.astype("Float64").to_numpy(float, na_value=np.nan))
        factor = self.factor(name)
        categories = Categories(factor.codes, factor.levels, isinstance(dtype, pd.CategoricalDtype))
        real = numbers.Real | Decimal | np.bool_
        if not categories.declared and all(isinstance(level, real) for level in factor.levels):
            return categories.spread([float(level) for level in factor.levels])
        return categories

    def _level_names(self) -> tuple[str, ...]:
        names = list(self.frame.index.names)
        if len(names) == 2:
            spare = [f"{n}_level" if n in self._labels else n for n in _UNNAMED_LEVELS]
            names = [spare[k] if name is None else name for k, name in enumerate(names)]
        return () if None in names else tuple(map(str, names))


def as_values(given: Any, name: str) -> np.ndarray | Categories:
    """A Series, an array or a list, read as a column of the data would be."""
    return Table(pd.DataFrame({name: pd.Series(given).array})).values(name)


def _grouped(name: str, column: pd.Series | pd.Index) -> Factor:
    if isinstance(column.dtype, pd.SparseDtype):
        column = pd.Series(np.asarray(column))
    elif isinstance(column.dtype, pd.ArrowDtype) and hasattr(column.dtype.pyarrow_dtype, "ordered"):
        column = column.astype(object)  # an Arrow dictionary
    elif column.dtype == np.float16:  # pandas has no index of this type
        column = column.astype(float)
    try:
        factor = Factor.from_values(name, column)
    except (TypeError, NotImplementedError):
        raise DataError(
            f"The column {name!r} holds lists or other containers. Each cell must be one number, "
            "text or date."
        ) from None
    if factor.levels.inferred_type.startswith("mixed"):  # as after joining two files
        spellings = pd.Index([level_text(level) for level in factor.levels])
        if spellings.has_duplicates:
            warn(
                f"The column {name!r} holds {listing(spellings[spellings.duplicated()], 3)} both "
                "as numbers and as text, which count as different groups. Convert it to one type."
            )
    return factor
