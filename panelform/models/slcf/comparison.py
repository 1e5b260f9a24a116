"""The estimates to set beside SLCF's: OLS, 2SLS, and SLCF with flexible controls."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from panelform.errors import PanelformError
from panelform.estimation.cross_fitted import within_transform
from panelform.inference.least_squares import LeastSquares, least_squares
from panelform.inference.sandwich import Sandwich
from panelform.inference.triangular import column_norms
from panelform.inference.vcov import Vcov
from panelform.models.slcf.combination import influence
from panelform.models.slcf.prepare import Prepared, sandwich_on
from panelform.models.slcf.sample import transformed_equation
from panelform.panel import Factor

Estimates = tuple[np.ndarray, np.ndarray]  # of the endogenous terms, and their standard errors


def within_estimates(prepared: Prepared, vcov: Vcov, ssc: str | None) -> dict[str, Estimates]:
    """The linear fits on every row, also under first differences. NaN where one has no solution."""
    levels = prepared.whole
    terms, transform = levels.regressors.without_intercept(), within_transform(levels)
    endogenous = np.flatnonzero(terms.endogenous).tolist()
    equation = transformed_equation(levels.y, terms.values, endogenous, transform)
    z, missing = levels.instruments.values, np.full(len(endogenous), np.nan)
    found = dict.fromkeys(("within OLS", "within 2SLS"), (missing, missing))
    with suppress(PanelformError):
        fit = least_squares(equation.y, equation.x, weights=equation.weights, scale=equation.scale)
        sandwich = sandwich_on(levels, equation.absorber, vcov, ssc, "ols")
        found["within OLS"] = read_estimates(fit, sandwich, endogenous)
    with suppress(PanelformError):
        fit = equation.instrumented(transform.apply(z), column_norms(z, levels.weights))
        sandwich = sandwich_on(levels, equation.absorber, vcov, ssc)
        found["within 2SLS"] = read_estimates(fit, sandwich, endogenous)
    return found


def differenced_estimates(prepared: Prepared, vcov: Vcov, ssc: str | None) -> dict[str, Estimates]:
    """The linear fits of SLCF's own equation, if that is in first differences."""
    sample, equation = prepared.sample, prepared.sample.equation
    if sample.transform.previous is None:
        return {}
    ols = least_squares(equation.y, equation.x, weights=equation.weights, scale=equation.scale)
    fits = {"differenced OLS": (ols, "ols"), "differenced 2SLS": (sample.linear_fit, "iv")}
    missing = np.full(len(equation.endogenous), np.nan)
    found = dict.fromkeys(fits, (missing, missing))
    for label, (fit, model) in fits.items():
        if fit is not None:
            with suppress(PanelformError):
                sandwich = sandwich_on(prepared.design, equation.absorber, vcov, ssc, model)
                found[label] = read_estimates(fit, sandwich, equation.endogenous)
    return found


def read_estimates(fit: LeastSquares, sandwich: Sandwich, columns: list[int]) -> Estimates:
    coefficients, variances = np.full((2, len(fit.kept) + len(fit.dropped)), np.nan)
    coefficients[fit.kept], variances[fit.kept] = fit.coef, sandwich(fit).matrix.diagonal()
    return coefficients[columns], np.sqrt(np.where(variances > 0, variances, np.nan))[columns]


def disagreement(fit: LeastSquares, flexible: LeastSquares, groups: Factor) -> np.ndarray:
    """The gap in each endogenous coefficient, in the gap's clustered standard errors.

    A gap within one standard error of the estimate counts as none: the two fits are then so alike
    that the learners' own noise would decide.
    """
    first, second = influence(fit, groups), influence(flexible, groups)
    gap = np.abs(fit.coef[fit.endogenous] - flexible.coef[flexible.endogenous])
    spread = column_norms(first - second)
    return np.where(gap > column_norms(first), gap, 0) / np.where(spread > 0, spread, np.inf)
