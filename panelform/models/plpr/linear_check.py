"""The linear model beside a PLPR fit. Fitting it also shows whether the effect is identified."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from panelform.design import Design
from panelform.errors import DataError, listing
from panelform.estimation.cross_fitted import within_transform
from panelform.inference.least_squares import NO_VARIATION, LeastSquares, least_squares, weighted
from panelform.inference.triangular import column_norms
from panelform.learn import Transform
from panelform.models.plpr.options import APPROACHES
from panelform.models.plpr.roles import Roles
from panelform.models.plpr.sample import Sample


@dataclass(frozen=True, eq=False)
class LinearFit:
    theta: np.ndarray  # NaN when there are too many controls for least squares
    influence: np.ndarray  # rows by treatments
    design: Design
    rows: np.ndarray  # of the design
    absorbed: tuple[str, ...]  # controls that the effects remove


def fit_linear(sample: Sample, roles: Roles) -> LinearFit:
    """What the same formula gives as a linear model: within, or differenced under `| fd`."""
    _check_variation(sample, roles)
    design, transform, x, d = sample.levels, sample.transform, roles.controls, roles.treatments
    if transform.previous is not None and design.formula.keyword != "fd":
        design = sample.whole  # the within fit also uses the rows that are in no difference
        transform = within_transform(design)
    columns = [design.regressors.names.index(name) for name in x.names + d.names]
    fit = _regress(design.y, design.regressors.values[:, columns], transform)
    wiped = [j for j, why in fit.dropped.items() if why == NO_VARIATION and j < x.n_columns]
    absorbed = tuple(x.names[j] for j in wiped)
    if len(fit.kept) >= transform.df:
        unknown = np.full((len(transform.rows), d.n_columns), np.nan)
        return LinearFit(unknown[0], unknown, design, transform.rows, absorbed)
    lost = [d.names[j - x.n_columns] for j in fit.dropped if j >= x.n_columns]
    if lost:
        raise DataError(
            f"The treatment {listing(lost)} has no variation left once the controls and the "
            "effects are removed: it is a linear function of them. Drop the control that copies it."
        )
    last = slice(-d.n_columns, None)
    influence = (fit.x @ fit.bread[:, last]) * fit.resid[:, None]
    return LinearFit(fit.coef[last], influence, design, transform.rows, absorbed)


def _regress(y: np.ndarray, x: np.ndarray, transform: Transform) -> LeastSquares:
    scale = column_norms(weighted(x, transform.weights))
    weights = transform.row_weights
    return least_squares(transform.apply(y), transform.apply(x), weights=weights, scale=scale)


def _check_variation(sample: Sample, roles: Roles) -> None:
    transform, names = sample.transform, roles.treatments.names
    y = sample.levels.y
    if transform.df <= len(names):
        raise sample.design.no_freedom_left(
            len(transform.rows), len(names), transform.absorber.rank
        )
    effects = [effect.name for effect in transform.effects] + (
        ["a common trend"] if transform.trend else []
    )
    step = f"the transform ({', '.join([APPROACHES[sample.approach], *effects])})"
    for j, why in _regress(y, roles.treatments.values, transform).dropped.items():
        problem = "has no variation left" if why == NO_VARIATION else "repeats another treatment"
        raise DataError(
            f"The treatment {names[j]} {problem} after {step}, so its effect cannot be estimated. "
            "A treatment must change inside units, and differently from the absorbed effects."
        )
    if _regress(y, y[:, None], transform).dropped:
        name = sample.levels.formula.outcome.name
        raise DataError(f"The outcome {name} has no variation left after {step}.")


def most_slopes(sample: Sample) -> int:
    """How many controls may be regressed out in sample."""
    return sample.transform.df // 3


def slopes_on(controls: np.ndarray, residuals: np.ndarray, transform: Transform) -> np.ndarray:
    """Least squares of transformed `residuals` on the transformed controls."""
    fit = _regress(controls[:, 0], controls, transform)
    slopes = np.zeros((controls.shape[1], residuals.shape[1]))
    slopes[fit.kept] = fit.bread @ (fit.x.T @ weighted(residuals, transform.row_weights))
    return slopes


def control_basis(sample: Sample, controls: np.ndarray) -> np.ndarray:
    """Orthonormal columns for the transformed, root-weighted controls; none if they are many."""
    transform = sample.transform
    if controls.shape[1] > most_slopes(sample):
        return np.empty((len(transform.rows), 0))
    return _regress(sample.levels.y, controls, transform).basis()
