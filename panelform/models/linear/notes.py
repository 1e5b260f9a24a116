"""What a reader of a linear fit's summary should be told."""

from __future__ import annotations

import numpy as np

from panelform.errors import counted, listing, warn
from panelform.estimation.endogenous_terms import hidden_endogeneity_notes
from panelform.estimation.lagged_outcome import SHORT_PANEL, USE_GMM, is_a_lag, lags_of_outcome
from panelform.inference.rounding import was_single_precision
from panelform.models.linear.equation import Equation

_NEARLY_COLLINEAR = 1e14  # a variance inflation factor
_NEARLY_ABSORBED = 1e-12  # the share of a term's variance that the effects leave


def notes_on(equation: Equation) -> tuple[str, ...]:
    sizes = np.square(np.linalg.inv(equation.fit.root)).sum(axis=0)  # squared, once transformed
    notes = [
        _lagged_outcome(equation),
        *hidden_endogeneity_notes(equation.design.formula),
        _conditioning(equation, sizes),
        _nearly_absorbed(equation, sizes),
        _exact_fit(equation),
        *_zero_variances(equation),
        *equation.steps.notes(equation),
    ]
    return tuple(note for note in notes if note)


def _lagged_outcome(equation: Equation) -> str:
    design, estimator = equation.levels, equation.estimator
    if estimator in ("pooled", "between") or not (lags := lags_of_outcome(design)):
        return ""
    if estimator != "within":
        return (
            f"{is_a_lag(lags)}, so it is correlated with this model's error "
            f"and the estimates are biased. {USE_GMM}"
        )
    periods = design.n_rows / design.unit.n_levels
    if design.unit not in design.effects or periods > SHORT_PANEL:
        return ""
    return (
        f"{is_a_lag(lags)}. With unit effects and {periods:.3g} periods a "
        f"unit, the within estimates carry Nickell bias, of order 1/T. {USE_GMM}"
    )


def _exact_fit(equation: Equation) -> str:
    if not equation.is_rounding_error(equation.fit.resid):
        return ""
    return "The fit is exact up to rounding, so the standard errors and tests mean nothing."


def _conditioning(equation: Equation, sizes: np.ndarray) -> str:
    fit = equation.fit
    inflated = (sizes * fit.bread.diagonal() > _NEARLY_COLLINEAR)[equation.n_hidden :]
    if not inflated.any():
        return ""
    names, block = np.array(equation.names)[inflated], equation.levels.regressors
    note = (
        f"{listing(names)} are collinear to about seven digits. If "
        "only rounding in the data tells them apart, drop one; if a column is far from zero, "
        "centre it."
    )
    columns = (block.values[:, block.names.index(name)] for name in names if name in block.names)
    return warn(note) if any(map(was_single_precision, columns)) else note  # it has seven digits


def _nearly_absorbed(equation: Equation, sizes: np.ndarray) -> str:
    """A term computed from single-precision data, such as its log, does not show that it was."""
    if equation.estimator not in ("within", "fd") or not equation.names:
        return ""
    fit, block = equation.fit, equation.levels.regressors
    total = len(fit.y) if fit.weights is None else fit.weights.sum()
    sample = block.values[:: 1 + len(block.values) // 1000]
    if sizes.min() / total >= _NEARLY_ABSORBED * np.abs(sample).max() ** 2:  # above any variance
        return ""
    variances = dict(zip(block.names, sample.var(axis=0), strict=True))
    left = zip(equation.names, sizes / total, strict=True)
    if not (names := [name for name, size in left if size < _NEARLY_ABSORBED * variances[name]]):
        return ""
    return warn(
        f"The effects absorb {listing(names)} to six digits or more. If what is left is rounding "
        "in the data, as from single precision, its coefficient is meaningless: drop the term."
    )


def _zero_variances(equation: Equation) -> list[str]:
    components = equation.components
    if components is None:
        return []
    return [
        f"The estimated variance of the {group.name} effect ({counted(group.n_levels, 'group')}) "
        "was not positive and is set to zero, so the fit ignores that effect."
        for group, variance in zip(components.groups, components.variances, strict=True)
        if variance == 0
    ]
