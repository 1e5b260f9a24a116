"""The arrays of an SLCF fit, on which both stages can be run again."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from panelform.errors import PanelformError
from panelform.inference.least_squares import LeastSquares, least_squares
from panelform.inference.resampling import draw_clusters
from panelform.inference.triangular import column_norms
from panelform.learn import Transform
from panelform.panel import Absorber, Factor


@dataclass(frozen=True, eq=False)
class Equation:
    """`y` on `x` once transformed. A trend is the first column of `x`, and is not absorbed."""

    y: np.ndarray
    x: np.ndarray
    endogenous: list[int]
    weights: np.ndarray | None
    absorber: Absorber
    scale: np.ndarray  # of the columns of `x` before the transform

    @property
    def exogenous(self) -> list[int]:
        return [j for j in range(self.x.shape[1]) if j not in self.endogenous]

    def instrumented(
        self, instruments: np.ndarray, scale: np.ndarray | None = None
    ) -> LeastSquares:
        """2SLS. By default the instruments are predictions, on the endogenous terms' scale."""
        return least_squares(
            self.y,
            self.x,
            endogenous=self.endogenous,
            instruments=instruments,
            weights=self.weights,
            scale=np.append(self.scale, self.scale[self.endogenous] if scale is None else scale),
        )

    def instrumented_if_possible(
        self, instruments: np.ndarray, scale: np.ndarray | None = None
    ) -> LeastSquares | None:
        try:
            return self.instrumented(instruments, scale)
        except PanelformError:
            return None

    def beside(self, controls: np.ndarray, scale: np.ndarray) -> Equation:
        """The equation with further exogenous columns at its end."""
        return replace(self, x=np.hstack([self.x, controls]), scale=np.append(self.scale, scale))

    def unexplained(self) -> np.ndarray:
        """What the exogenous terms leave of the endogenous ones."""
        return self.less_controls(self.x[:, self.endogenous], slice(None))

    def less_controls(self, columns: np.ndarray, rows: np.ndarray | slice) -> np.ndarray:
        """What the exogenous terms leave of some columns, by least squares on `rows` alone."""
        controls, columns = self.x[rows][:, self.exogenous], columns[rows]
        if not controls.size:
            return columns
        weights = None if self.weights is None else self.weights[rows]
        scale = self.scale[self.exogenous]
        fits = (least_squares(y, controls, weights=weights, scale=scale) for y in columns.T)
        return np.column_stack([fit.unweighted(fit.resid) for fit in fits])


@dataclass(frozen=True, eq=False)
class Sample:
    """Rows in levels, sorted by unit and period."""

    y: np.ndarray
    x: np.ndarray  # the terms in the order typed, without the intercept
    endogenous: list[int]
    names: tuple[str, ...]  # of the columns of `x`
    controls: np.ndarray  # what the learners see: also the controls that the effects absorb
    instruments: np.ndarray
    input_names: list[str]  # of the columns that an estimator sees
    transform: Transform
    groups: np.ndarray  # the codes of what folds keep whole
    folds: list[np.ndarray]  # for each repetition

    @property
    def targets(self) -> np.ndarray:
        return self.x[:, self.endogenous]

    @property
    def target_names(self) -> list[str]:
        return [self.names[j] for j in self.endogenous]

    @cached_property
    def equation(self) -> Equation:
        return transformed_equation(self.y, self.x, self.endogenous, self.transform)

    @cached_property
    def typed_instruments(self) -> tuple[np.ndarray, np.ndarray]:
        """The instruments after the transform, and their scale before it."""
        scale = column_norms(self.instruments, self.transform.weights)
        return self.transform.apply(self.instruments), scale

    @cached_property
    def linear_fit(self) -> LeastSquares | None:
        """2SLS on the instruments as typed, or None if they do not identify the equation."""
        return self.equation.instrumented_if_possible(*self.typed_instruments)

    def take(self, rows: np.ndarray) -> Sample:
        """Whole units, each in its own order."""
        return replace(
            self,
            y=self.y[rows],
            x=self.x[rows],
            controls=self.controls[rows],
            instruments=self.instruments[rows],
            transform=self.transform.take(rows),
            groups=self.groups[rows],
            folds=[folds[rows] for folds in self.folds],
        )

    def resampled(self, rng: np.random.Generator) -> Sample:
        """Groups drawn with replacement. Copies stay in one group and fold, so none leaks."""
        count = int(self.groups.max()) + 1
        times = np.bincount(draw_clusters(count, rng), minlength=count)[self.groups]
        copies = [np.flatnonzero(times > copy) for copy in range(times.max())]
        unit, previous, rows = self.transform.unit, self.transform.previous, np.concatenate(copies)
        # Each copy is a unit of its own, and is differenced against its own rows.
        labels = [unit.codes[part] + copy * unit.n_levels for copy, part in enumerate(copies)]
        if previous is not None:
            earlier = previous[rows]
            previous = np.where(earlier < 0, -1, np.arange(len(rows)) - (rows - earlier))
        drawn, unit = self.take(rows), Factor.from_codes(unit.name, np.concatenate(labels))
        return replace(drawn, transform=replace(drawn.transform, unit=unit, previous=previous))


def transformed_equation(
    y: np.ndarray, x: np.ndarray, endogenous: list[int], transform: Transform
) -> Equation:
    trend, transform = transform.trend, replace(transform, trend=False)
    weights = transform.row_weights
    scale, x = column_norms(x, transform.weights), transform.apply(x)
    if trend:
        ones = np.ones((len(x), 1))
        x, scale = np.hstack([ones, x]), np.append(column_norms(ones, weights), scale)
    places = [j + trend for j in endogenous]
    return Equation(transform.apply(y), x, places, weights, transform.absorber, scale)
