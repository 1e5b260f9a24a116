"""What every test shares: the checks of its arguments, and its notes."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Sequence
from functools import wraps
from importlib import import_module
from typing import Any, TypeVar, cast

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
BY_UNIT_AND_PERIOD = ("pooled", "within", "fd", "re", "cre")  # fits with such residuals
_Test = TypeVar("_Test", bound=Callable[..., Any])


def check_result(result: Any, test: str) -> Result:
    if not isinstance(result, Result):
        raise ModelError(
            f"{test} takes the result of a fit, as from pf.fit(...); received "
            f"{type(result).__name__}."
        )
    return result


def residuals_of(result: Any, test: str) -> np.ndarray:
    """Those of any model that is linear in its errors."""
    if hasattr(type(check_result(result, test)), "deviance"):
        raise ModelError(
            f"{test} needs residuals whose variance does not follow their mean, and those of the "
            f"{result.model_name} model do. Test a linear fit."
        )
    _ = result.resid  # which refuses if the model has none
    return result.residuals


def equation_of(
    result: Any,
    test: str,
    estimators: Sequence[str] = tuple(_KINDS),
    instruments: bool = True,
    needs_residuals: bool = True,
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
    if needs_residuals and equation.is_rounding_error(equation.fit.resid):
        raise DataError(f"{test} needs residuals, but the terms explain the outcome exactly.")
    return equation


def same_values(one: np.ndarray | None, other: np.ndarray | None) -> bool:
    """Whether two fits' outcomes or weights are equal but for their order. None counts as ones."""
    if one is None or other is None:
        return all(values is None or (values == 1).all() for values in (one, other))
    return np.array_equal(np.sort(one), np.sort(other))


def check_flags(**flags: object) -> None:
    for name, flag in flags.items():
        if not isinstance(flag, bool | np.bool_):
            raise ModelError(f"{name}= takes True or False; received {flag!r}.")


def with_plm_convention(test: _Test) -> _Test:
    """Hand a call with `convention="plm"` to the test's namesake in plm_quirks.diagnostics.

    The namesake gets every other argument by name, with the defaults filled in.
    """

    @wraps(test)
    def dispatch(*args: Any, convention: object = None, **kwargs: Any) -> Any:
        if convention is None:
            return test(*args, **kwargs)
        if convention != "plm":
            raise ModelError(f"convention= takes None or 'plm'; received {convention!r}.")
        call = inspect.signature(test).bind(*args, **kwargs)
        call.apply_defaults()
        del call.arguments["convention"]
        quirks = import_module("panelform.plm_quirks.diagnostics")
        return getattr(quirks, test.__name__)(**call.arguments)

    return cast(_Test, dispatch)


def note(text: str, warns: bool = True) -> tuple[str, ...]:
    """A note to add to a test's others. Unless `warns` is off, it is also issued as a warning."""
    return (warn(text) if warns else text,)
