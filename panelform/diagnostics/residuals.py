"""The residuals that the tests work on, and how their rows relate."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from panelform.diagnostics.checks import caution
from panelform.errors import DataError, counted
from panelform.inference.by_group import fit_by_group
from panelform.inference.least_squares import weighted
from panelform.models.linear.equation import Equation
from panelform.panel import Factor, Panel


def pooled_residuals(equation: Equation) -> np.ndarray:
    return equation.fit.resid if equation.components is None else equation.arrays.solve().resid


def separate_residuals(equation: Equation, group: Factor) -> tuple[np.ndarray, int]:
    """The weighted residuals, which are zero where a fit is exact, and their degrees of freedom."""
    arrays, weights = equation.arrays, equation.fit.weights
    x = arrays.x
    if equation.absorber is not None:
        x = np.column_stack([np.ones(len(x)), x])
    fits = fit_by_group(weighted(arrays.y, weights), weighted(x, weights), group)
    return fits.resid * ~fits.is_exact[group.codes], int(fits.df_resid.sum())


def absorbs_units(equation: Equation) -> bool:
    return equation.estimator == "within" and equation.levels.unit in equation.levels.effects


def sum_to_zero(resid: np.ndarray, group: Factor, weights: np.ndarray | None = None) -> bool:
    """Whether the fit removed each group's mean, as an effect or by dummies among its terms."""
    sums = group.sums(weighted(resid, weights))
    return bool(np.sum(sums**2 / group.totals(weights)) < 1e-12 * (resid @ resid))


def dummy_notes(
    equation: Equation, pooled: np.ndarray, groups: Sequence[Factor]
) -> tuple[str, ...]:
    """A random effect leaves no trace in the `pooled` residuals of a fit with its dummies."""
    weights = equation.arrays.weights
    if not (held := [group.name for group in groups if sum_to_zero(pooled, group, weights)]):
        return ()
    return caution(
        f"The fit has a dummy for each {' and '.join(held)}, so its residuals cannot show that "
        "effect, and this p-value is not valid. Test a fit without those dummies."
    )


def earlier_rows(panel: Panel, lag: int, rule: str = "") -> np.ndarray:
    """The row `lag` before each, or -1: by the fit's calendar, by "rows" of the unit, or down the
    "stacked" units."""
    if rule == "stacked":
        earlier = np.full(len(panel.order), -1)
        earlier[panel.order[lag:]] = panel.order[:-lag]
        return earlier
    earlier = (replace(panel, by_row=True) if rule else panel).shifted_rows(lag)
    if earlier.max() < 0:
        raise DataError(
            f"A test for serial correlation needs residuals {counted(lag, 'period')} apart in one "
            f"{panel.unit.name}, and the fit has none. Use more periods"
            + " or a lower order" * (lag > 1)
            + "."
        )
    return earlier


def links(earlier: np.ndarray) -> Any:
    """The symmetric matrix with a one for each pair."""
    rows = np.flatnonzero(earlier >= 0)
    pairs = sparse.csr_array((np.ones(len(rows)), (rows, earlier[rows])), (len(earlier),) * 2)
    return pairs + pairs.T
