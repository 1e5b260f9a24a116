"""The linear model beside a PLPR fit. Fitting it also shows whether the effect is identified."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from panelform.design import Design
from panelform.errors import DataError, ModelError, counted, listing, warn
from panelform.estimation.cross_fitted import within_transform
from panelform.inference.least_squares import (
    COLLINEAR,
    NO_VARIATION,
    LeastSquares,
    least_squares,
    weighted,
)
from panelform.inference.triangular import column_norms
from panelform.learn import Transform
from panelform.models.plpr.options import APPROACHES
from panelform.models.plpr.roles import Roles
from panelform.models.plpr.sample import Sample
from panelform.models.plpr.unit_terms import absorb_unit_terms


@dataclass(frozen=True, eq=False)
class LinearFit:
    theta: np.ndarray  # NaN when there are too many controls for least squares
    influence: np.ndarray  # rows by treatments
    design: Design
    rows: np.ndarray  # of the design
    absorbed: tuple[str, ...]  # controls that the effects remove


def fit_linear(
    design: Design, transform: Transform, roles: Roles, instrumented: bool = True
) -> LinearFit:
    """Least squares or 2SLS with the controls entering linearly, on the rows of `design`."""
    x, d = roles.controls, roles.treatments
    places = {name: j for j, name in enumerate(design.regressors.names)}
    columns = design.regressors.values[:, [places[name] for name in x.names + d.names]]
    fit = _regress(design.y, columns, transform)
    wiped = [j for j, why in fit.dropped.items() if why == NO_VARIATION and j < x.n_columns]
    absorbed = tuple(x.names[j] for j in wiped)
    if len(fit.kept) + roles.instruments.n_columns >= transform.df:
        unknown = np.full((len(transform.rows), d.n_columns), np.nan)
        return LinearFit(unknown[0], unknown, design, transform.rows, absorbed)
    lost = [d.names[j - x.n_columns] for j in fit.dropped if j >= x.n_columns]
    if lost:
        raise DataError(
            f"The treatment {listing(lost)} has no variation left once the controls and the "
            "effects are removed: it is a linear function of them. Drop the control that copies it."
        )
    if instrumented and roles.instruments.n_columns:
        z = design.instruments.values[:, np.isin(design.instruments.names, roles.instruments.names)]
        fit = least_squares(
            transform.apply(design.y),
            transform.apply(columns),
            endogenous=range(x.n_columns, columns.shape[1]),
            instruments=transform.apply(z),
            weights=transform.row_weights,
            scale=column_norms(np.hstack([columns, z]), transform.weights),
            names=x.names + d.names + roles.instruments.names,
        )
    last = slice(-d.n_columns, None)
    influence = (fit.projected @ fit.bread[:, last]) * fit.resid[:, None]
    return LinearFit(fit.coef[last], influence, design, transform.rows, absorbed)


def fit_within(sample: Sample, roles: Roles) -> LinearFit | None:
    """What the formula means to the linear model, where PLPR reads it as first differences.

    It also uses the rows that are in no difference.
    """
    whole = sample.whole
    if sample.transform.previous is None or whole.formula.keyword == "fd":
        return None
    transform = within_transform(whole)
    if roles.absorbed:
        controls = whole.regressors.values[:, np.isin(whole.regressors.names, roles.absorbed)]
        groups = (
            [whole.unit]
            if sample.groups is sample.levels.unit
            else [whole.unit, whole.factor(sample.groups.name)]
        )
        transform, _ = absorb_unit_terms(controls, transform, groups)
    return fit_linear(whole, transform, roles)


def usable_instruments(sample: Sample, roles: Roles) -> Roles:
    """Drop the instruments that add nothing to the effects and the controls, if enough are left."""
    instruments, treatments, transform = roles.instruments, roles.treatments, sample.transform
    if not sample.levels.formula.endogenous:
        return roles
    controls = roles.controls.values
    if controls.shape[1] + instruments.n_columns >= transform.df:
        controls = controls[:, :0]
    fit = _regress(sample.levels.y, np.hstack([controls, instruments.values]), transform)
    causes = {
        NO_VARIATION: f"has no variation left after {_steps(sample)}",
        COLLINEAR: "is a linear function of the controls and the other instruments",
    }
    lost = {
        instruments.names[j - controls.shape[1]]: causes[why]
        for j, why in fit.dropped.items()
        if j >= controls.shape[1]
    }
    kept = instruments.select([j for j, name in enumerate(instruments.names) if name not in lost])
    why = " ".join(f"The instrument {name} {cause}." for name, cause in islice(lost.items(), 5))
    if kept.n_columns < treatments.n_columns:
        raise (DataError if lost else ModelError)(
            f"Too few instruments: each treatment needs one, but the fit has "
            f"{counted(kept.n_columns, 'usable instrument')} for {listing(treatments.names)}. "
            + (f"{why} " if lost else "")
            + "Add an instrument that changes inside units, or instrument fewer terms."
        )
    notes = (warn(f"{why} The fit uses the others."),) if lost else ()
    removed = roles.removed | {name: f"instrument that {cause}" for name, cause in lost.items()}
    return replace(roles, instruments=kept, removed=removed, notes=roles.notes + notes)


def _regress(y: np.ndarray, x: np.ndarray, transform: Transform) -> LeastSquares:
    scale = column_norms(weighted(x, transform.weights))
    weights = transform.row_weights
    return least_squares(transform.apply(y), transform.apply(x), weights=weights, scale=scale)


def check_variation(sample: Sample, roles: Roles) -> None:
    transform, names = sample.transform, roles.treatments.names
    y = sample.levels.y
    if transform.df <= len(names):
        raise sample.design.no_freedom_left(
            len(transform.rows), len(names), transform.absorber.rank
        )
    step = _steps(sample)
    for j, why in _regress(y, roles.treatments.values, transform).dropped.items():
        problem = "has no variation left" if why == NO_VARIATION else "repeats another treatment"
        raise DataError(
            f"The treatment {names[j]} {problem} after {step}, so its effect cannot be estimated. "
            "A treatment must change inside units, and differently from the absorbed effects."
        )
    if _regress(y, y[:, None], transform).dropped:
        name = sample.levels.formula.outcome.name
        raise DataError(f"The outcome {name} has no variation left after {step}.")


def _steps(sample: Sample) -> str:
    transform = sample.transform
    steps = [APPROACHES[sample.approach], *dict.fromkeys(e.name for e in transform.effects)]
    return f"the transform ({', '.join([*steps, 'a common trend'] if transform.trend else steps)})"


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
