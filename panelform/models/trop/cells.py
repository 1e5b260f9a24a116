"""The panel as unit-by-period arrays, and the questions asked of it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from panelform.models.trop.batch import Bools, Floats, Ints
from panelform.treatment.timing import linked_parts


class Setting(NamedTuple):
    """The three tuning parameters, in the outcome's own units."""

    time: float
    unit: float
    nn: float

    @property
    def has_factors(self) -> bool:
        """With no penalty any value of L is optimal at a hidden cell, and zero is the one taken."""
        return 0 < self.nn < np.inf


@dataclass(frozen=True)
class Scenario:
    """Predict `targets` from the `usable` cells of the panel made of `rows`.

    The real fit, a bootstrap draw, a placebo block and a left-out cell are all scenarios.
    """

    rows: Ints  # the panel's unit behind each row
    usable: Bools
    targets: Ints  # a (row, period) pair for each cell
    block: Bools  # the cells that the global method centres its weights on
    anchors: Ints | None = None  # the period each target's time weights peak at, if not its own


@dataclass(frozen=True)
class Cells:
    """Outcome, covariates and treatment. Missing cells hold zeros and are in neither mask."""

    y: Floats
    x: Floats  # covariates x units x periods
    untreated: Bools
    treated: Bools
    positions: Floats  # each period's place in time

    @cached_property
    def actual(self) -> Scenario:
        rows = np.arange(len(self.y))
        return Scenario(rows, self.untreated, np.argwhere(self.treated), self.treated)

    @cached_property
    def numbers(self) -> Ints:
        """At each treated cell, its place among the `actual` targets."""
        return np.cumsum(self.treated).reshape(self.treated.shape) - 1

    @cached_property
    def treated_units(self) -> Ints:
        return np.flatnonzero(self.treated.any(axis=1))

    @cached_property
    def control_units(self) -> Ints:
        return np.flatnonzero(~self.treated.any(axis=1))

    @cached_property
    def outcome(self) -> Standardised:
        """Scaled by the spread that the covariates leave, which is what the factors work on."""
        outcome = self._outcome_alone
        if not self.covariates:
            return outcome
        scale = max(float(np.sqrt(np.mean(self._rest[self.untreated] ** 2))), 1e-5 * outcome.scale)
        return replace(outcome, values=outcome.values * (outcome.scale / scale), scale=scale)

    @cached_property
    def _outcome_alone(self) -> Standardised:
        return _standardise(self.y, self.untreated)

    @cached_property
    def covariates(self) -> list[Standardised]:
        return [_standardise(x, self.untreated) for x in self.x]

    @cached_property
    def even_slopes(self) -> Floats:
        """The covariates' slopes with even weights and no factors."""
        if not self.covariates:
            return np.zeros(0)
        x = np.column_stack([c.values[self.untreated] for c in self.covariates])
        slopes = np.linalg.lstsq(x, self._outcome_alone.values[self.untreated])[0]
        return slopes * self._outcome_alone.scale / np.array([c.scale for c in self.covariates])

    @cached_property
    def _rest(self) -> Floats:
        """What that fit leaves, in the outcome's own units."""
        rest = self._outcome_alone.values * self._outcome_alone.scale
        for slope, covariate in zip(self.even_slopes, self.covariates, strict=True):
            rest -= slope * covariate.scale * covariate.values
        return rest

    @cached_property
    def residuals(self) -> Floats:
        """The same on the scale of `outcome`; zero where a cell is not untreated."""
        return self._rest / self.outcome.scale * self.untreated

    @cached_property
    def canonical_order(self) -> Ints:
        """Units ordered by their data, so that random draws do not depend on their labels."""
        probe = np.cos(np.arange(self.y.shape[1]) ** 2.0)
        return np.argsort(((self.residuals @ probe) ** 2).round(9), kind="stable")

    def in_canonical_order(self) -> tuple[Ints, Ints]:
        """The control units and the treated units."""
        order = self.canonical_order
        ever = np.isin(order, self.treated_units)
        return order[~ever], order[ever]


@dataclass(frozen=True)
class Standardised:
    """A variable as `unit + time + scale * values`, with `values` of spread one where untreated."""

    values: Floats
    unit: Floats
    time: Floats
    scale: float


def _standardise(values: Floats, mask: Bools) -> Standardised:
    """Take out unweighted fixed effects, so that tolerances depend on neither level nor units."""
    if mask.shape[1] > mask.shape[0]:
        flipped = _standardise(values.T, mask.T)
        return Standardised(flipped.values.T, flipped.time, flipped.unit, flipped.scale)
    share = mask / np.maximum(mask.sum(axis=1, keepdims=True), 1)
    within = (values - np.vecdot(share, values)[:, None]) * mask
    laplacian = np.diag(mask.sum(axis=0)) - mask.T @ share
    time = np.linalg.lstsq(laplacian, within.sum(axis=0), rcond=1e-11)[0]
    unit = np.vecdot(share, values - time)
    residual = values - time - unit[:, None]
    rounding = 1e-13 * np.abs(values[mask]).max()
    scale = max(float(np.sqrt(np.mean(residual[mask] ** 2))), rounding) or 1.0
    return Standardised(residual / scale, unit, time, scale)


def connected(usable: Bools, targets: Ints) -> Bools:
    """Whether a chain of usable cells joins each target's unit to its period."""
    if usable.all(axis=1).any():
        return usable.sum(axis=1)[targets[:, 0]] > 0
    units, periods = np.nonzero(usable)
    of_unit, of_period = linked_parts(units, periods, usable.shape)
    return of_unit[targets[:, 0]] == of_period[targets[:, 1]]
