"""A solved linear model: the transformed equation, and how its rows relate to the panel's."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from panelform.design import INTERCEPT, Design
from panelform.errors import ModelError
from panelform.estimation.effect_levels import has_slope
from panelform.estimation.sandwiches import sandwich_on
from panelform.inference.least_squares import LeastSquares
from panelform.inference.sandwich import Sandwich
from panelform.inference.vcov import BeckKatz, Grouped, OverTime, Vcov
from panelform.models.linear.arrays import Arrays
from panelform.models.linear.error_components import ErrorComponents
from panelform.models.linear.steps import Steps
from panelform.panel import Absorber, Effect, Factor, Panel
from panelform.results import Call


@dataclass(frozen=True, eq=False)
class Equation:
    """A linear model before and after its transform."""

    estimator: str  # pooled, within, fd, between, re or cre
    levels: Design  # the rows before the transform
    design: Design  # the rows of the fit; a between fit has the groups of `collapsed` instead
    arrays: Arrays  # the columns before the transform
    fit: LeastSquares  # least squares on the transformed columns
    terms: list[str]  # the names of the transformed columns, then of the instruments
    absorber: Absorber | None = None
    components: ErrorComponents | None = None
    collapsed: Factor | None = None
    # Fixed effects beside random or between ones. Their dummies lead `arrays.x`, unreported.
    dummy_effects: tuple[Factor, ...] = ()
    n_dummies: int = 0
    mean_columns: dict[Factor, list[int]] = field(default_factory=dict)  # Mundlak's, in `arrays.x`
    has_overall_intercept: bool = False  # whether the effects' constant has been made a term
    # EC2SLS instruments every term, the exogenous ones too. Its first stages come from this usual
    # 2SLS form, in which those instrument themselves. On a balanced panel the two are equal.
    usual_form: Equation | None = None
    has_split_instruments: bool = False  # into within and between parts, as in that usual form
    first_stage_of: str = ""  # the outcome, where it is not the formula's
    steps: Steps = field(default_factory=Steps)

    @cached_property
    def n_hidden(self) -> int:
        """How many of the fit's first columns are dummies."""
        return sum(column < self.n_dummies for column in self.fit.kept)

    @property
    def outcome(self) -> str:
        return self.first_stage_of or self.design.formula.outcome.name

    @cached_property
    def names(self) -> list[str]:
        """The reported coefficients."""
        return [self.terms[column] for column in self.fit.kept[self.n_hidden :]]

    @property
    def instrument_names(self) -> list[str]:
        """The columns of `fit.instruments`."""
        offered = self.terms[len(self.fit.kept) + len(self.fit.dropped) :]
        return [name for j, name in enumerate(offered) if j not in self.fit.dropped_instruments]

    @property
    def has_intercept(self) -> bool:
        return not self.n_dummies and self.terms[:1] == [INTERCEPT] and self.fit.kept[:1] == [0]

    @cached_property
    def n_absorbed(self) -> int:
        return 0 if self.absorber is None else self.absorber.rank - self.has_overall_intercept

    @property
    def has_constant(self) -> bool:
        """Whether an intercept or some effect takes the outcome's mean."""
        slopes_alone = self.estimator == "within" and all(map(has_slope, self.levels.effects))
        return self.has_intercept or bool(self.n_dummies or (self.n_absorbed and not slopes_alone))

    @property
    def offset(self) -> np.ndarray | float:
        """What the fit took from the outcome beforehand, on the rows of the fit."""
        offset = self.design.offset
        if offset is None or self.first_stage_of:
            return 0.0
        return (
            offset if self.collapsed is None else self.collapsed.means(offset, self.arrays.weights)
        )

    @property
    def n_lost(self) -> int:
        """Rows lost to differencing."""
        return self.levels.n_rows - self.design.n_rows

    @property
    def df_resid(self) -> int:
        return len(self.fit.y) - len(self.fit.coef) - self.n_absorbed

    @property
    def level_coefficients(self) -> np.ndarray:
        """One for each column of `arrays.x`; zero for a dropped one and for a common trend."""
        width = self.arrays.x.shape[1]
        coef = np.zeros(width)
        lost = width - len(self.fit.kept) - len(self.fit.dropped)  # an intercept, to differencing
        coef[lost:][self.fit.kept] = self.fit.coef
        if self.estimator == "fd" and self.has_intercept:
            coef[0] = 0.0
        return coef

    def is_rounding_error(self, values: np.ndarray) -> bool:
        """Whether a vector on the rows of the fit vanishes beside the outcome in levels."""
        y, weights = self.levels.y, self.fit.weights
        total = len(values) if weights is None else weights.sum()
        return bool(values @ values / total <= 1e-26 * (y @ y) / len(y))

    def level_prediction(self) -> np.ndarray:
        """X b on the rows of `levels`, without absorbed or random effects."""
        return self.arrays.x @ self.level_coefficients

    @property
    def panel(self) -> Panel:
        """The unit and period of each row of the fit."""
        if self.collapsed is not None:
            raise self._has_no_periods()
        return self.design.panel

    def _has_no_periods(self) -> ModelError:
        assert self.collapsed is not None
        return ModelError(
            f"A between fit has one row for each {self.collapsed.name}, so nothing that needs "
            "both units and periods applies to it. Use vcov='robust', or cluster on a column "
            f"that is constant within {self.collapsed.name}."
        )

    def on_rows(self, factor: Factor) -> Factor:
        """One of `design`'s factors on the rows of the fit."""
        if self.collapsed is None:
            return factor
        if not self.collapsed.is_nested_in(factor):
            raise ModelError(
                f"A between fit has one row for each {self.collapsed.name}, so it can be clustered "
                f"only on a column that is constant within it; {factor.name} is not. Use "
                "vcov='robust', or a coarser grouping."
            )
        return Factor(factor.name, self.collapsed.first(factor.codes), factor.levels)

    def sandwich(self, call: Call, vcov: Vcov, ssc: str | None) -> Sandwich:
        """The covariance estimator, with the groups that it needs on the rows of the fit."""
        if self.collapsed is not None and isinstance(vcov, Grouped) and not vcov.by:
            vcov = replace(vcov, by=(self.collapsed.name,))
        if self.collapsed is not None and isinstance(vcov, OverTime | BeckKatz):
            raise self._has_no_periods()
        model = "ols" if self.components is None else "random"
        if self.fit.endogenous:
            model = "pooled_iv" if self.estimator == "pooled" else "iv"
        sandwich = sandwich_on(self.design, call, vcov, ssc, self.absorber, model, self.on_rows)
        if self.has_overall_intercept or self.n_lost:
            sandwich = replace(sandwich, n_spent=-self.has_overall_intercept, n_lost=self.n_lost)
        if self.has_overall_intercept and sandwich.refits_effects(self.fit):
            raise ModelError(
                "The overall intercept has no leverage-corrected or bootstrap error. Use "
                "vcov='cluster' or 'robust', or the fit without with_intercept()."
            )
        return sandwich

    def frame(self, values: np.ndarray, names: list[str]) -> pd.DataFrame:
        """Columns with a row for each of the fit's, under the caller's labels."""
        if self.collapsed is None:
            return self.design.frame(values, names)
        return pd.DataFrame(values, labelled_levels(self.collapsed), names, copy=True)


def labelled_levels(factor: Factor) -> pd.Index:
    levels, name = factor.levels, Effect.of(factor).group_name
    return levels.set_names(name.split("^") if levels.nlevels > 1 else name)


def by_level(factor: Factor, values: np.ndarray, name: str) -> pd.Series:
    return pd.Series(values, labelled_levels(factor), name=name, copy=True)
