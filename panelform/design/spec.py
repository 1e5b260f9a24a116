"""What a fit learnt about its columns, so that new data gets the same ones."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from panelform.design.block import Block
from panelform.design.coding import Coding, match_levels
from panelform.design.evaluate import Evaluator
from panelform.design.index_evidence import join_periods
from panelform.design.matrices import build_block
from panelform.design.source import Source
from panelform.errors import DataError, counted, listing, warn
from panelform.formula import Formula, Term, Variable
from panelform.formula.nodes import Node
from panelform.formula.values import Basis, Categories, Indicators, as_categories, is_missing
from panelform.panel import Effect, Factor


@dataclass(frozen=True, eq=False)
class Spec:
    formula: Formula
    codings: Mapping[Variable, Coding]
    state: dict[Node, dict]
    cells: Mapping[Term, np.ndarray] = field(default_factory=dict)  # see `seen_cells`
    coding: str | None = None  # as given to the fit

    @property
    def has_intercept(self) -> bool:
        """Absorbed effects replace the intercept. Under `fd` the differences decide."""
        absorbs = (
            any(e.has_levels for e in self.formula.effects) or self.formula.keyword == "within"
        )
        return self.formula.intercept and (self.formula.keyword == "fd" or not absorbs)

    def regressors(self, values: Mapping[Variable, Any], rows: Any, n_rows: int) -> Block:
        return build_block(
            self.formula,
            values,
            self.codings,
            rows,
            n_rows,
            self.has_intercept,
            coding=self.coding,
        )

    def instruments(self, values: Mapping[Variable, Any], rows: Any, n_rows: int) -> Block:
        return build_block(
            self.formula,
            values,
            self.codings,
            rows,
            n_rows,
            of_instruments=True,
            coding=self.coding,
        )

    def replay(self, source: Source, assumed: Mapping[Node, Any] | None = None) -> NewData:
        """The columns on the rows of `source`, with `assumed` values for some expressions."""
        evaluator = source.evaluator(copy.deepcopy(self.state))
        evaluator.assume(assumed or {})
        unusable = np.zeros(len(source.table), dtype=bool)
        values = {}
        for variable in dict.fromkeys(v for term in self.formula.terms for v in term.variables):
            coding = self.codings[variable]
            value = values[variable] = _as_fitted(
                variable, evaluator.variable(variable.node), coding
            )
            unusable |= is_missing(value)
            labels = value.categories if isinstance(value, Indicators) else value
            if isinstance(labels, Categories):
                unseen = (coding.codes(labels) < 0) & (labels.codes >= 0)
                _warn_of_unseen(variable.name, labels.levels, labels.codes[unseen])
                unusable |= unseen
        for term, seen in self.cells.items():
            empty = ~np.isin(_cell_codes(term, self.codings, values), seen) & ~unusable
            if empty.any():
                warn(
                    f"The fit had no row in some cells of {term.name}, so their effect is not "
                    f"identified. The prediction is NaN in {counted(int(empty.sum()), 'row')}."
                )
            unusable |= empty
        offsets = [as_number(v, evaluator.column(v.node)) for v in self.formula.offsets]
        offset = np.sum(offsets, axis=0) if offsets else None
        regressors = self.regressors(values, slice(None), len(unusable))
        regressors.values[unusable] = np.nan
        return NewData(source, regressors, offset, self.formula, evaluator)


@dataclass(frozen=True, eq=False)
class NewData:
    """New rows in the fit's columns. A row with a missing value or a new level is all NaN."""

    source: Source
    regressors: Block
    offset: np.ndarray | None  # NaN where it is missing or infinite
    _formula: Formula
    _evaluator: Evaluator

    @property
    def labels(self) -> pd.Index:
        return self.source.table.frame.index

    def effect(self, fitted: Factor) -> Effect:
        """A fitted effect on the new rows: their slope, and codes that are -1 for a new level."""
        fitted = Effect.of(fitted)
        new, slope = self._groups(fitted), None
        codes = np.append(match_levels(fitted.levels, new.levels), -1)[new.codes]
        if fitted.slope is not None:
            slopes = (v for effect in self._formula.effects for v in effect.slopes)
            variable = next(v for v in slopes if fitted.name.endswith(f"[[{v.name}]]"))
            slope = as_number(variable, self._evaluator.column(variable.node))
        return Effect(fitted.name, codes, fitted.levels, slope)

    def spread(self, fitted: Factor, by_level: np.ndarray) -> np.ndarray:
        """Each row's value from one for each of the fit's levels: NaN and a warning if new.

        For an effect with a slope, that value times the new row's slope.
        """
        effect = self.effect(fitted)
        new = self._groups(effect)
        unseen = new.codes[(effect.codes < 0) & (new.codes >= 0)]
        _warn_of_unseen(effect.group_name, new.levels, unseen)
        values = np.asarray(by_level, dtype=float)
        return effect.spread(np.insert(values, len(values), np.nan, axis=0))

    def _groups(self, fitted: Effect) -> Factor:
        table, name = self.source.table, fitted.group_name
        is_joined = fitted.levels.nlevels == 1 and name not in table and join_periods(table, name)
        return table.factor(name) if is_joined else table.group(name)


def as_number(variable: Variable, value: Any) -> np.ndarray:
    """The value of an offset or of a varying slope."""
    if not isinstance(value, np.ndarray):
        raise variable.node.span.error(
            f"An offset or a varying slope must be one numeric column, and {variable.name} is not. "
            "For a trend in dates or labels, make a column that counts the periods."
        )
    return np.where(np.isfinite(value), value, np.nan)


def seen_cells(
    formula: Formula, codings: Mapping[Variable, Coding], values: Mapping[Variable, Any]
) -> dict[Term, np.ndarray]:
    """For each product of several factors, the combinations of levels that have a row."""
    products = [term for term in formula.terms if len(term.variables) > 1]
    products = [term for term in products if len(_factors(term, codings)) > 1]
    return {term: pd.unique(_cell_codes(term, codings, values)) for term in products}


def _factors(term: Term, codings: Mapping[Variable, Coding]) -> list[Variable]:
    return [variable for variable in term.variables if codings[variable].kind == "categories"]


def _cell_codes(
    term: Term, codings: Mapping[Variable, Coding], values: Mapping[Variable, Any]
) -> np.ndarray:
    cells = np.zeros(1, dtype=np.int64)
    for variable in _factors(term, codings):
        cells = cells * codings[variable].width + codings[variable].codes(values[variable])
    return cells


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
