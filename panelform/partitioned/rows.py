"""One partition's rows of the fit, chosen and coded as they would be in memory."""

from __future__ import annotations

import copy
from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from panelform.design import Source
from panelform.design.build import select_rows
from panelform.design.coding import match_levels
from panelform.design.spec import Spec
from panelform.formula import Formula
from panelform.formula.nodes import Apply, Node
from panelform.panel import Differences, Factor
from panelform.partitioned.comparisons import as_in_whole
from panelform.partitioned.outline import GIVEN


@dataclass(frozen=True, eq=False)
class Recipe:
    """What every partition needs to know of the call and of the whole data."""

    formula: Formula
    sample: Source  # it knows the index and the calendar
    need: str  # how much of the index every row must have, in the words of `Plan.index`
    clusters: tuple[str, ...]
    weights: str | None
    subset: str | None
    has_lags: bool
    state: dict[Node, dict]  # of the formula's functions
    compared: dict[Apply, list[str]]  # comparisons of periods, with their columns
    spec: Spec | None = None  # known after the survey
    has_intercept: bool = False

    @property
    def differences(self) -> bool:
        return self.formula.keyword == "fd"

    @property
    def whole_groups(self) -> tuple[str, ...]:
        """The group that no partition may split: the unit, if rows look back in time."""
        return (self.sample.ordered_index.unit,) if self.has_lags or self.differences else ()

    @property
    def whole_columns(self) -> tuple[str, ...]:
        """The columns of `whole_groups`, which are two for a unit such as `origin^destination`."""
        return tuple(column for group in self.whole_groups for column in self.columns_of(group))

    @property
    def effects(self) -> tuple[str, ...]:
        listed = [effect.name for effect in self.formula.effects]
        implied = [self.sample.unit.name] if self.formula.keyword == "within" else []
        return tuple(dict.fromkeys(listed if set(implied) <= set(listed) else implied + listed))

    def columns_of(self, group: str) -> tuple[str, ...]:
        """Those of an effect or a cluster such as `state^year`."""
        return (group,) if group in self.sample.table else tuple(group.split("^"))

    def arguments(self, source: Source) -> dict[str, Any]:
        """What `build_design` and `select_rows` take, on these rows."""
        groups = [source.unit] if self.need != "none" else []
        groups += [source.time] if self.need in ("cells", "order") else []
        groups += [source.table.group(name) for name in self.clusters]
        frame, given = source.table.frame, {"weights": self.weights, "subset": self.subset}
        series = {name: frame[column] for name, column in GIVEN.items() if column in frame}
        return {"groups": groups, **given, **series}


class Rows:
    """`in_levels` are the rows that pass the mask; `in_fit` are those less the first differences'
    losses. Both are positions in the partition."""

    def __init__(self, recipe: Recipe, part: pd.DataFrame) -> None:
        self.recipe, self.source = recipe, recipe.sample.on_new_data(part)
        source = self.source
        if recipe.has_lags:
            source.panel.checked()
        evaluator = source.evaluator(copy.deepcopy(recipe.state))
        evaluator.assume(as_in_whole(recipe.compared, recipe.sample, part))
        self.values, mask, weights = select_rows(
            recipe.formula, source, evaluator, **recipe.arguments(source)
        )
        self.dropped, self.n_levels = Counter(mask.dropped), int(np.count_nonzero(mask.keep))
        self.in_levels: Any = np.flatnonzero(mask.keep) if mask.dropped else slice(None)
        self.level_weights = None if weights is None else weights[self.in_levels]
        self.in_fit, self.weights, self.n_rows = self.in_levels, self.level_weights, self.n_levels
        self.pairs: Differences | None = None
        self._groups: dict[str, Factor] = {}
        if recipe.differences and self.n_levels:
            panel = source.panel.take(self.in_levels).checked()
            panel = replace(panel, by_row=True) if source.rule.differences_by_row else panel
            self.pairs = Differences.from_previous(panel.shifted_rows(1), self.level_weights)
            self.in_fit = np.flatnonzero(mask.keep)[self.pairs.current]
            self.weights, self.n_rows = self.pairs.weights, len(self.in_fit)
            self.dropped += Counter(self.pairs.losses(panel.unit))

    def groups(self, name: str) -> Factor:
        """On the rows of the fit, with this partition's levels."""
        if name not in self._groups:
            groups = self.source.table.group(name)
            self._groups[name] = (
                groups if isinstance(self.in_fit, slice) else groups.take(self.in_fit)
            )
        return self._groups[name]

    def coded(self, name: str, levels: pd.Index) -> Factor:
        """On the rows of the fit, with the whole data's levels."""
        own = self.groups(name)
        return Factor(name, match_levels(levels, own.levels)[own.codes], levels)

    @cached_property
    def in_level_columns(self) -> np.ndarray:
        """The regressors, the instruments and the outcome, side by side."""
        spec, rows = self.recipe.spec, self.in_levels
        assert spec is not None
        terms = spec.regressors(self.values, rows, self.n_levels)
        terms = terms if self.recipe.has_intercept else terms.without_intercept()
        instruments = spec.instruments(self.values, rows, self.n_levels)
        outcome = self.values[spec.formula.outcome][rows]
        return np.vstack([terms.values.T, instruments.values.T, outcome], dtype=float).T

    @cached_property
    def columns(self) -> np.ndarray:
        """The same on the rows of the fit. After differencing, the intercept is a common trend."""
        if self.pairs is None:
            return self.in_level_columns
        differences = self.pairs.apply(self.in_level_columns)
        differences[:, : self.recipe.has_intercept] = 1.0
        return differences

    def series(self, values: np.ndarray, name: str) -> pd.Series:
        return pd.Series(values, self.source.table.frame.index[self.in_fit], float, name)
