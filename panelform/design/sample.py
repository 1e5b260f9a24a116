"""The one row mask: which rows a fit uses, and why each of the others left."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from panelform.design.evaluate import Evaluator
from panelform.design.missing import UNDEFINED, count_causes
from panelform.design.table import Table, as_values
from panelform.errors import DataError, FormulaError, counted, listing, warn
from panelform.formula import Variable
from panelform.formula.expression import parse_expression
from panelform.formula.nodes import names_in
from panelform.formula.values import Categories, is_missing

# To a pandas user `~late` and `~(t > 2)` are negations; `~log(t) > 2` and `~!late`, with an
# operator outside brackets in their first condition, can only be fixest's formulas.
_MAY_NEGATE = re.compile(r"\s*~(?!(?:[^()&|]|\([^()]*\))*[<>=!%])")
ZERO_WEIGHT = "zero weight"


class RowMask:
    """A row that fails several rules is counted once, under the first."""

    def __init__(self, table: Table, evaluator: Evaluator) -> None:
        if not len(table):
            raise DataError("The data has no rows.")
        self._table, self._evaluator = table, evaluator
        self.keep = np.ones(len(table), dtype=bool)
        self.dropped: dict[str, int] = {}
        self.notes: list[str] = []

    def selection(self) -> np.ndarray | slice:
        if not self.keep.any():
            raise no_rows_left(self.dropped)
        return np.flatnonzero(self.keep) if self.dropped else slice(None)

    def require_subset(self, subset: Any) -> None:
        condition = self._numbers(subset, "subset")
        if not np.isin(condition[~np.isnan(condition)], (0, 1)).all():
            raise DataError(
                'subset= takes True or False for each row, or a condition such as "year > 1940"; '
                "received other numbers."
            )
        if isinstance(subset, str) and subset not in self._table and _MAY_NEGATE.match(subset):
            note = (
                f"The ~ in subset={subset!r} was passed over, as in R's formulas; it does not "
                "negate. Leave it out, or write ! for the other rows."
            )
            self.notes.append(warn(note))
        self.drop(condition != 1, "outside the subset")

    def require_variable(self, variable: Variable, value: Any) -> None:
        missing = is_missing(value)
        if not missing.any():
            return
        rows = np.flatnonzero(missing & self.keep)
        for cause, count in count_causes(self._evaluator, variable, rows).items():
            self.dropped[cause] = self.dropped.get(cause, 0) + count
            if cause.startswith(UNDEFINED):
                self.notes.append(warn(undefined_note(cause, count)))
        self.keep[rows] = False

    def require_weights(self, given: Any) -> np.ndarray:
        weights = self._numbers(given, "weights")
        invalid = ((weights < 0) | np.isinf(weights)) & self.keep
        if invalid.any():
            raise DataError(
                "weights= must be finite and not negative, but "
                f"{counted(int(invalid.sum()), 'row')} had {listing(weights[invalid], 3)} (labels "
                f"{listing(self._table.frame.index[invalid], 3)})."
            )
        name = f" ({given})" if isinstance(given, str) else ""
        self.drop(np.isnan(weights), f"missing weight{name}")
        self.drop(weights == 0, f"{ZERO_WEIGHT}{name}")
        return weights

    def drop(self, rows: np.ndarray, cause: str) -> None:
        if rows.any() and (count := int(np.count_nonzero(rows & self.keep))):
            self.dropped[cause] = self.dropped.get(cause, 0) + count
            self.keep &= ~rows

    def _numbers(self, given: Any, argument: str) -> np.ndarray:
        """A column's name, an expression or an array, as a number for each row."""
        if not isinstance(given, str):
            values = self._lined_up(given, argument)
        elif given in self._table:
            values = self._table.values(given)
        else:
            values = self._evaluator.column(parse_expression(given.lstrip("~ ")))
        if not isinstance(values, np.ndarray):
            labels = listing(map(repr, values.levels), 3) if isinstance(values, Categories) else ""
            raise DataError(f"{argument}= needs a number for each row; received labels {labels}.")
        return np.array(values, dtype=float)

    def _lined_up(self, given: Any, argument: str) -> np.ndarray | Categories:
        labels = self._table.frame.index
        if isinstance(given, pd.Series) and not given.index.equals(labels):
            if not (given.index.is_unique and labels.isin(given.index).all()):
                raise DataError(
                    f"{argument}= is a Series whose labels do not match the data's rows. Pass a "
                    "column's name, or .to_numpy() to go by position."
                )
            given = given.reindex(labels)
        shape = np.shape(np.asarray(given, dtype=object) if isinstance(given, list) else given)
        if shape != (len(labels),):
            raise DataError(
                f"{argument}= takes a column's name or one value for each of the "
                f"{counted(len(labels), 'row')}; received {type(given).__name__} of shape {shape}."
            )
        return as_values(given, argument)


def columns_in(argument: Any) -> set[str]:
    """The columns that `weights=` or `subset=` may name."""
    if not isinstance(argument, str):
        return set()
    try:
        return {argument, *names_in(parse_expression(argument.lstrip("~ ")))}
    except FormulaError:  # an unusual column name, or a mistake that the mask will report
        return {argument}


def undefined_note(cause: str, count: int) -> str:
    return f"Dropped {counted(count, 'row')} with an {cause}."


def describe_dropped(dropped: Mapping[str, int]) -> str:
    return "; ".join(f"{cause}: {count:,}" for cause, count in dropped.items())


def dropped_sentence(dropped: Mapping[str, int]) -> str:
    """A sentence with a leading space for an error message, or "" when no row was dropped."""
    return f" Rows dropped, by cause: {describe_dropped(dropped)}." if dropped else ""


def no_rows_left(dropped: Mapping[str, int], reason: str = "") -> DataError:
    return DataError(f"No rows are left to fit.{dropped_sentence(dropped)} {reason}".rstrip())
