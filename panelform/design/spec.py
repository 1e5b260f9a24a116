"""What a fit learnt about its columns, so that new data gets the same ones."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from panelform.design.block import Block
from panelform.design.coding import Coding, match_levels
from panelform.design.matrices import build_block
from panelform.design.source import Source
from panelform.errors import DataError, counted, listing, warn
from panelform.formula import Formula, Variable
from panelform.formula.nodes import Node
from panelform.formula.values import Basis, Categories, Indicators, as_categories, is_missing
from panelform.panel import Factor


@dataclass(frozen=True, eq=False)
class Spec:
    formula: Formula
    codings: Mapping[Variable, Coding]
    state: dict[Node, dict]

    @property
    def has_intercept(self) -> bool:
        """Absorbed effects replace the intercept. Under `fd` the differences decide."""
        absorbs = bool(self.formula.effects) or self.formula.keyword == "within"
        return self.formula.intercept and (self.formula.keyword == "fd" or not absorbs)

    def regressors(self, values: Mapping[Variable, Any], rows: Any, n_rows: int) -> Block:
        return build_block(self.formula, values, self.codings, rows, n_rows, self.has_intercept)

    def instruments(self, values: Mapping[Variable, Any], rows: Any, n_rows: int) -> Block:
        return build_block(self.formula, values, self.codings, rows, n_rows, of_instruments=True)

    def replay(self, source: Source) -> NewData:
        evaluator = source.evaluator(copy.deepcopy(self.state))
        unusable = np.zeros(len(source.table), dtype=bool)
        values = {}
        for variable in dict.fromkeys(v for term in self.formula.terms for v in term.variables):
            coding = self.codings[variable]
            value = values[variable] = _as_fitted(variable, evaluator.column(variable.node), coding)
            unusable |= is_missing(value)
            labels = value.categories if isinstance(value, Indicators) else value
            if isinstance(labels, Categories):
                unseen = (coding.codes(labels) < 0) & (labels.codes >= 0)
                _warn_of_unseen(variable.name, labels.levels, labels.codes[unseen])
                unusable |= unseen
        regressors = self.regressors(values, slice(None), len(unusable))
        regressors.values[unusable] = np.nan
        return NewData(source, regressors)


@dataclass(frozen=True, eq=False)
class NewData:
    """New rows in the fit's columns. A row with a missing value or a new level is all NaN."""

    source: Source
    regressors: Block

    @property
    def labels(self) -> pd.Index:
        return self.source.table.frame.index

    def spread(self, fitted: Factor, by_level: np.ndarray) -> np.ndarray:
        """Each row's value from one for each of the fit's levels: NaN and a warning if new."""
        new = self.source.table.group(fitted.name)
        codes = np.append(match_levels(fitted.levels, new.levels), -1)[new.codes]
        _warn_of_unseen(fitted.name, new.levels, new.codes[(codes < 0) & (new.codes >= 0)])
        values = np.asarray(by_level, dtype=float)
        return np.insert(values, len(values), np.nan, axis=0)[codes]


def _as_fitted(variable: Variable, value: Any, coding: Coding) -> Any:
    """A Categorical of numbers may come back as plain numbers; other changes of kind are errors."""
    if coding.levels is not None and isinstance(value, np.ndarray):
        return as_categories(value)
    width = value.values.shape[1] if isinstance(value, Basis) else coding.width
    if width != coding.width or (coding.levels is None and isinstance(value, Categories)):
        raise DataError(
            f"{variable.name} was {counted(coding.width, 'numeric column')} in the fit, but is not "
            "in the new data. Convert it to numbers."
        )
    return value


def _warn_of_unseen(name: str, levels: pd.Index, codes: np.ndarray) -> None:
    if len(codes):
        warn(
            f"The fit did not see these levels of {name}: {listing(levels[np.unique(codes)])}. "
            f"The prediction is NaN in {counted(len(codes), 'row')}."
        )
