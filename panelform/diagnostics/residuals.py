"""The residuals that the tests work on, how their rows relate, and what the tests say of them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from panelform.diagnostics.checks import note
from panelform.errors import DataError, counted
from panelform.estimation.lagged_outcome import is_a_lag, lags_of_outcome
from panelform.inference.by_group import fit_by_group
from panelform.inference.least_squares import weighted
from panelform.models.linear.equation import Equation
from panelform.panel import Factor, Panel

CLUSTER = "classical errors are wrong; cluster by unit."


def pooled_residuals(equation: Equation) -> np.ndarray:
    return equation.fit.resid if equation.components is None else equation.arrays.solve().resid


def separate_residuals(equation: Equation, group: Factor) -> tuple[np.ndarray, int]:
    """The weighted residuals, which are zero where a fit is exact, and their degrees of freedom."""
    arrays, weights = equation.arrays, equation.fit.weights
    x = arrays.x
    if equation.absorber is not None:
        slopes = [effect.slope for effect in equation.levels.effects if effect.slope is not None]
        x = np.column_stack([np.ones(len(x)), *slopes, x])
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
    if not (
        with_dummies := [group.name for group in groups if sum_to_zero(pooled, group, weights)]
    ):
        return ()
    return note(
        f"The fit has a dummy for each {' and '.join(with_dummies)}, so its residuals cannot show "
        "that effect, and this p-value is not valid. Test a fit without those dummies."
    )


def earlier_rows(panel: Panel, lag: int) -> np.ndarray:
    """For each row, the same unit's row `lag` periods before, or -1."""
    earlier = panel.shifted_rows(lag)
    if earlier.max() < 0:
        raise DataError(
            f"A test for serial correlation needs residuals {counted(lag, 'period')} apart in one "
            f"{panel.unit.name}, and the fit has none. Use more periods"
            + (" or a lower order." if lag > 1 else ".")
        )
    return earlier


def adjacency(earlier: np.ndarray) -> Any:
    """The symmetric sparse matrix with a one wherever a row and its `earlier` row meet."""
    rows = np.flatnonzero(earlier >= 0)
    pairs = sparse.csr_array((np.ones(len(rows)), (rows, earlier[rows])), (len(earlier),) * 2)
    return pairs + pairs.T


def serial_wording(equation: Equation, notes: tuple[str, ...]) -> dict[str, Any]:
    by_estimator = {"pooled": "errors", "fd": "differenced errors"}
    errors = by_estimator.get(equation.estimator, "idiosyncratic errors")
    null = f"the {errors} are not serially correlated."
    return {"null": null, "rejection": CLUSTER, "notes": notes}


def lagged_outcome_notes(equation: Equation) -> tuple[str, ...]:
    if not (lags := lags_of_outcome(equation.levels)):
        return ()
    return note(
        f"{is_a_lag(lags)}, and this test needs strictly exogenous terms, "
        'so its p-value is not valid. Use arellano_bond after model="gmm", or breusch_godfrey '
        "after a pooled fit."
    )


def too_few_periods(test: str) -> DataError:
    return DataError(
        f"{test} has nothing to measure: with so few periods the fit alone fixes the residuals' "
        "correlation. With unit effects it needs three periods in some units."
    )
