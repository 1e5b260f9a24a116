"""The columns of one linear equation, which every estimator transforms together."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from panelform.design import INTERCEPT, Design
from panelform.errors import ModelError, listing
from panelform.estimation.dummies import dummy_names, effect_dummies
from panelform.inference import grouped_columns
from panelform.inference.grouped_columns import GroupedColumns
from panelform.inference.least_squares import LeastSquares, least_squares
from panelform.inference.rounding import SINGLE_TOLERANCE, was_single_precision
from panelform.inference.triangular import RANK_TOLERANCE, column_norms
from panelform.panel import Absorber, Factor


@dataclass(frozen=True, eq=False)
class Arrays:
    """Outcome, regressors and excluded instruments. `names` covers `x` and then `z`."""

    y: np.ndarray
    x: np.ndarray
    z: np.ndarray
    weights: np.ndarray | None
    endogenous: list[int]
    names: list[str]
    scale: np.ndarray | None = None  # the columns' sizes before any transform
    untransformed: Arrays | None = None
    last_dummies: tuple[int, ...] = ()  # in `x`, of each effect that enters as dummies

    @classmethod
    def of(cls, design: Design) -> Arrays:
        regressors, instruments = design.regressors, design.instruments
        return cls(
            y=design.y,
            x=regressors.values,
            z=instruments.values,
            weights=design.weights,
            endogenous=regressors.endogenous.nonzero()[0].tolist(),
            names=[*regressors.names, *instruments.names],
        )

    def scale_for(self, weights: np.ndarray | None, n_rows: int) -> np.ndarray:
        """The columns' sizes, adjusted so that fewer or lighter rows do not look absorbed."""
        scale = self.scale
        if scale is None:
            scale = np.concatenate([column_norms(part, self.weights) for part in (self.x, self.z)])
        return scale * (_total(weights, n_rows) / _total(self.weights, len(self.y))) ** 0.5

    def map(
        self,
        transform: Callable[[np.ndarray], np.ndarray],
        weights: np.ndarray | None,
        of_grouped: Callable[[GroupedColumns], Any] | None = None,
    ) -> Arrays:
        """The equation after `transform`, whose rows have the given `weights`.

        `of_grouped` is the same transform for terms that are `GroupedColumns`, if it has one.
        """

        def mapped(values: np.ndarray) -> np.ndarray:
            if isinstance(values, GroupedColumns):
                return of_grouped(values) if of_grouped else transform(np.asarray(values))
            return transform(values) if values.size else np.empty((len(y), 0))

        y = transform(self.y)
        x, z = mapped(self.x), mapped(self.z)
        scale, before = self.scale_for(weights, len(y)), self.untransformed or self
        return replace(self, y=y, x=x, z=z, weights=weights, scale=scale, untransformed=before)

    def group_means(self, group: Factor, weights: np.ndarray | None) -> Arrays:
        """A row for each group, with the given `weights`."""
        own = self.weights
        return self.map(lambda v: group.means(v, own), weights, lambda x: x.means(group, own))

    def demeaned(self, within: Absorber, weights: np.ndarray | None) -> Arrays:
        """The within transform of a random-effects model's groups."""
        if len(within.factors) > 1:
            return self.map(within.residualize, weights)
        (group,) = within.factors

        def of_grouped(x: GroupedColumns) -> GroupedColumns:
            # An effect's last dummy is now minus the sum of its others. Clearing it spares a QR.
            keep = ~np.isin(np.arange(x.shape[1]), self.last_dummies)
            return x.plus(group, -x.means(group, self.weights)).mixed(np.diag(keep))

        return self.map(within.residualize, weights, of_grouped)

    def solve(self) -> LeastSquares:
        """Least squares, without the columns that the transform left as rounding error."""
        fit = self._solve(self.scale)
        if self.scale is None or self.untransformed is None:
            return fit
        left = np.full(len(self.names), np.inf)
        left[fit.kept] = fit.bread.diagonal() ** -0.5  # what the other terms leave of each
        left[self.x.shape[1] :] = column_norms(self.z, self.weights)
        before = self.untransformed
        rounded = [
            j
            for j in np.flatnonzero(left < SINGLE_TOLERANCE * self.scale)
            if self.names[j] in before.names
            and was_single_precision(before.column(before.names.index(self.names[j])))
        ]
        if not rounded:
            return fit
        scale = self.scale.copy()
        scale[rounded] *= SINGLE_TOLERANCE / RANK_TOLERANCE
        return self._solve(scale)

    def column(self, j: int) -> np.ndarray:
        """The term or instrument at that place in `names`."""
        n_terms = self.x.shape[1]
        return self.x[:, j] if j < n_terms else self.z[:, j - n_terms]

    def _solve(self, scale: np.ndarray | None) -> LeastSquares:
        return least_squares(
            self.y,
            self.x,
            endogenous=self.endogenous,
            instruments=self.z,
            weights=self.weights,
            scale=scale,
            names=self.names,
        )

    def prediction(self, fit: LeastSquares) -> np.ndarray:
        """X b on these rows, for coefficients from any transform of them."""
        coef = np.zeros(self.x.shape[1])
        coef[fit.kept] = fit.coef
        return self.x @ coef

    def errors(self, fit: LeastSquares) -> np.ndarray:
        return self.y - self.prediction(fit)


def with_dummies(design: Design, groups: list[Factor]) -> tuple[Arrays, tuple[Factor, ...], int]:
    """The columns led by dummies for the effects listed beside `between`, `re` or `cre`.

    Absorbing them first would give another estimator, since these transforms do not commute.
    """
    arrays, keyword = Arrays.of(design), design.formula.keyword
    effects = design.other_effects
    clashes = [
        effect.name
        for effect in effects
        if any(g.is_nested_in(effect) and effect.is_nested_in(g) for g in groups)
    ]
    if design.unit in design.effects and design.unit not in groups:
        clashes.append(design.unit.name)
    if clashes:
        raise ModelError(
            f"{listing(clashes)} is listed after the bar as a fixed effect, which clashes with "
            f"`{keyword}` under this effect=. To name the index, write | {keyword}(unit, time)."
        )
    if not effects:
        if design.formula.intercept and not design.regressors.has_intercept:  # as in `| id + re`
            arrays = _led_by(np.ones((design.n_rows, 1)), [INTERCEPT], arrays)
        return arrays, (), 0
    n_dummies = sum(effect.n_levels for effect in effects)
    if len(groups) == 1 and n_dummies * design.n_rows >= grouped_columns.LEAST_CELLS:
        return _led_by_grouped(effects, arrays, groups[0]), effects, n_dummies
    dummies, names = effect_dummies(effects, design.n_rows, first=0)
    return _led_by(dummies, names, arrays), effects, len(names)


def _led_by_grouped(effects: Sequence[Factor], arrays: Arrays, group: Factor) -> Arrays:
    """The dummies as a row for each level. Their transform needs only a row for each group."""
    names = dummy_names(effects, group.n_levels, first=0)
    x: Any = GroupedColumns.of(arrays.x)
    for effect in effects:
        x = x.appended(effect, np.eye(effect.n_levels))
    sizes = [np.sqrt(effect.totals(arrays.weights)) for effect in effects]
    return replace(
        arrays,
        x=x[:, np.roll(np.arange(x.shape[1]), len(names))],
        endogenous=[column + len(names) for column in arrays.endogenous],
        names=names + arrays.names,
        scale=np.concatenate([*sizes, arrays.scale_for(arrays.weights, len(arrays.y))]),
        last_dummies=tuple(np.cumsum([effect.n_levels for effect in effects]) - 1),
    )


def _led_by(columns: np.ndarray, names: list[str], arrays: Arrays) -> Arrays:
    return replace(
        arrays,
        x=np.vstack([columns.T, arrays.x.T]).T,
        endogenous=[column + len(names) for column in arrays.endogenous],
        names=names + arrays.names,
    )


def _total(weights: np.ndarray | None, n_rows: int) -> float:
    return n_rows if weights is None else float(weights.sum())
