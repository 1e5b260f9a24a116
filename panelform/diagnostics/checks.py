"""What every test shares: the checks of what it is given."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from panelform.errors import DataError, ModelError, warn
from panelform.models.linear.equation import Equation
from panelform.models.linear.result import LinearResult
from panelform.results import Result

_KINDS = {
    "pooled": "a pooled fit (y ~ x)",
    "within": "a within fit (y ~ x | id)",
    "fd": "a first-difference fit (y ~ x | fd)",
    "between": "a between fit (y ~ x | between)",
    "re": "a random-effects fit (y ~ x | re)",
    "cre": "a correlated random-effects fit (y ~ x | cre)",
}
ON_CELLS = ("pooled", "within", "fd", "re", "cre")  # with a residual for each unit and period


def check_result(result: Any, test: str) -> Result:
    if not isinstance(result, Result):
        raise ModelError(
            f"{test} takes the result of a fit, as from pf.fit(...); received "
            f"{type(result).__name__}."
        )
    return result


def equation_of(
    result: Any, test: str, estimators: Sequence[str] = tuple(_KINDS), instruments: bool = True
) -> Equation:
    """The equation of a linear result, if it is one of `estimators` and has residuals to test."""
    *first, last = (_KINDS[name] for name in estimators)
    wanted = f"{', '.join(first)} or {last}" if first else last
    if not isinstance(check_result(result, test), LinearResult):
        raise ModelError(
            f"{test} is for the linear and iv models, and needs {wanted}; received a fit of the "
            f"{result.model_name} model."
        )
    equation = result.equation
    if equation.has_overall_intercept:
        raise ModelError(f"{test} needs the within fit itself, not its with_intercept() form.")
    if equation.estimator not in estimators:
        raise ModelError(f"{test} needs {wanted}; received {_KINDS[equation.estimator]}.")
    if equation.fit.endogenous and not instruments:
        raise ModelError(
            f"{test} rests on least squares and is not valid after 2SLS; received a fit with "
            "instruments."
        )
    if equation.is_rounding_error(equation.fit.resid):
        raise DataError(f"{test} needs residuals, but the terms explain the outcome exactly.")
    return equation


def same_values(one: np.ndarray | None, other: np.ndarray | None) -> bool:
    """Whether two fits' outcomes or weights are equal but for their order. No weights are ones."""
    if one is None or other is None:
        return all(values is None or (values == 1).all() for values in (one, other))
    return np.array_equal(np.sort(one), np.sort(other))


def follows_plm(convention: object) -> bool:
    if convention not in (None, "plm"):
        raise ModelError(f"convention= takes None or 'plm'; received {convention!r}.")
    return convention == "plm"


def caution(message: str, matters: bool = True) -> tuple[str, ...]:
    """A note for the test's printout, which is also a warning where it `matters`."""
    if matters:
        warn(message)
    return (message,)
