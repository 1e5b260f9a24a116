"""What a reader of a linear fit's summary should be told."""

from __future__ import annotations

import numpy as np

from panelform.errors import counted, listing
from panelform.estimation.lagged_outcome import SHORT_PANEL, USE_GMM, is_a_lag, lags_of_outcome
from panelform.models.linear.equation import Equation

_NEARLY_COLLINEAR = 1e14  # a variance inflation factor


def notes_on(equation: Equation) -> tuple[str, ...]:
    notes = [
        _lagged_outcome(equation),
        _conditioning(equation),
        _exact_fit(equation),
        *_zero_variances(equation),
        *equation.steps.notes(equation),
    ]
    return tuple(note for note in notes if note)


def lone_cluster_notes(equation: Equation, clusters: list[str]) -> tuple[str, ...]:
    """Terms that are zero outside one cluster: they fit its residuals, so their error vanishes."""
    design = equation.levels if equation.collapsed is not None else equation.design
    columns = dict(zip(design.regressors.names, design.regressors.values.T, strict=True))
    sample = slice(None, None, 1 + design.n_rows // 1000)  # a few rows clear most terms

    def in_one_cluster(column: np.ndarray, codes: np.ndarray) -> bool:
        touched = codes[column != 0]
        return bool((touched == touched[:1]).all())

    notes = []
    for cluster in clusters:
        codes = design.factor(cluster).codes
        lone = [
            name
            for name, column in columns.items()
            if in_one_cluster(column[sample], codes[sample])
            and name in equation.names
            and in_one_cluster(column, codes)
        ]
        if lone:
            notes.append(
                f"Only one {cluster} has a value other than zero of {listing(lone)}, so its "
                "clustered error is far too small. For one treated unit use placebo inference, as "
                'model="trop" does.'
            )
    return tuple(notes)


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


def _conditioning(equation: Equation) -> str:
    fit = equation.fit
    sizes = np.square(np.linalg.inv(fit.root)).sum(axis=0)
    inflated = (sizes * fit.bread.diagonal() > _NEARLY_COLLINEAR)[equation.n_hidden :]
    if not inflated.any():
        return ""
    return (
        f"{listing(np.array(equation.names)[inflated])} are collinear to about seven digits. If "
        "only rounding in the data tells them apart, drop one; if a column is far from zero, "
        "centre it."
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
