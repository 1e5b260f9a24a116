"""The effects of a count or binary fit, and its index on new rows."""

import warnings

import numpy as np

from panelform.design import Design, NewData
from panelform.errors import PanelformWarning, counted, warn
from panelform.estimation.effect_levels import UNIDENTIFIED, normalised, slope_size
from panelform.models.glm.estimate import Estimate
from panelform.panel import Factor


def fixed_effects(fit: Estimate) -> dict[Factor, np.ndarray]:
    problem = fit.problem
    effects = problem.absorber.effects(fit.eta - problem.offset - problem.x @ fit.coef)
    return normalised(problem.absorber.factors, effects)


def index_on(fit: Estimate, design: Design, new: NewData, with_effects: bool) -> np.ndarray:
    """NaN, with a warning, in a row whose index the fit does not determine."""
    index = _terms(fit, new) @ fit.coef + (0.0 if new.offset is None else new.offset)
    if not with_effects:
        return index
    index += sum(new.spread(effect, levels) for effect, levels in fixed_effects(fit).items())
    if fit.found.dropped or len(fit.problem.effects) > 1:
        unknown = _undetermined(fit, design, new) & ~np.isnan(index)
        if unknown.any():
            warn(
                f"The prediction is NaN in {counted(int(unknown.sum()), 'row')} that the fit does "
                "not identify: they depend on a dropped term, or on levels of the effects that no "
                "chain of fitted rows connects."
            )
        index[unknown] = np.nan
    return index


def _terms(fit: Estimate, new: NewData) -> np.ndarray:
    block = new.regressors
    return block.values[:, [block.names.index(name) for name in fit.problem.names]]


def _undetermined(fit: Estimate, design: Design, new: NewData) -> np.ndarray:
    """Draw every parameter at random and fit the index that they give: these rows' differ."""
    rng, problem, columns = np.random.default_rng(0), fit.problem, design.regressors.values
    sizes = np.abs(columns).max(axis=0)
    coef = rng.uniform(1, 2, len(sizes)) / np.where(sizes > 0, sizes, UNIDENTIFIED)
    drawn = [rng.normal(size=e.n_levels) / slope_size(e) for e in problem.effects]
    index = columns @ coef + sum(e.spread(v) for e, v in zip(problem.effects, drawn, strict=True))
    found, effects = problem.decompose(index)
    gap = new.regressors.values @ coef - _terms(fit, new) @ found
    with warnings.catch_warnings():  # new levels have been reported
        warnings.simplefilter("ignore", PanelformWarning)
        for effect, levels, again in zip(problem.effects, drawn, effects, strict=True):
            gap += new.spread(effect, levels - again)
    return np.abs(gap) > UNIDENTIFIED
