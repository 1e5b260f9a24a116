"""What the tests for serial correlation say."""

from __future__ import annotations

from panelform.diagnostics.checks import caution
from panelform.errors import DataError, listing
from panelform.estimation.lagged_outcome import lags_of_outcome
from panelform.models.linear.equation import Equation

CLUSTER = "classical errors are wrong; cluster by unit."


def no_correlation(equation: Equation) -> str:
    errors = {"pooled": "errors", "fd": "differenced errors"}
    return (
        f"the {errors.get(equation.estimator, 'idiosyncratic errors')} are not serially correlated."
    )


def lagged_outcome_notes(equation: Equation) -> tuple[str, ...]:
    if not (lags := lags_of_outcome(equation.levels)):
        return ()
    return caution(
        f"{listing(lags)} is a lag of the outcome, and this test needs strictly exogenous terms, "
        'so its p-value is not valid. Use arellano_bond after model="gmm", or breusch_godfrey '
        "after a pooled fit."
    )


def fixed_by_effects(test: str) -> DataError:
    return DataError(
        f"{test} has nothing to measure: with so few periods the fit alone fixes the residuals' "
        "correlation. With unit effects it needs three periods in some units."
    )
