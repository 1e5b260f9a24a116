"""TROP's keyword arguments."""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from panelform.errors import ModelError, check_choice, check_count
from panelform.estimation.refusals import check_flags

LAMBDAS = ("lambda_time", "lambda_unit", "lambda_nn")


@dataclass(frozen=True)
class TropOptions:
    method: str = "local"
    lambda_time: Any = None  # each of the three becomes a tuple of floats, or stays None
    lambda_unit: Any = None
    lambda_nn: Any = None
    cv: str | None = None
    cv_cells: int | None = None
    n_bootstrap: int = 200
    inference: str = "auto"
    reversible: bool = False

    def __post_init__(self) -> None:
        check_choice("method", self.method, ("local", "global"))
        check_choice("inference", self.inference, ("auto", "bootstrap", "placebo"))
        for name in LAMBDAS:
            object.__setattr__(self, name, _grid(name, getattr(self, name)))
        if self.cv is not None:
            check_choice("cv", self.cv, ("placebo", "loocv"))
        if self.cv_cells is not None:
            check_count("cv_cells", self.cv_cells, 1)
            if self.cv != "loocv":
                raise ModelError('cv_cells= samples the cells of cv="loocv". Pass that too.')
        check_count("n_bootstrap", self.n_bootstrap, 0)
        if self.n_bootstrap == 1:
            raise ModelError(
                "n_bootstrap= must be 2 or more, or 0 to skip inference; one draw has no spread."
            )
        check_flags(self, "reversible")
        if self.reversible and self.method == "global":
            raise ModelError(
                'method="global" centres its weights on one treated block, which a reversible '
                'treatment does not have. Use method="local".'
            )

    @property
    def grids(self) -> list[tuple[float, ...] | None]:
        return [getattr(self, name) for name in LAMBDAS]


def _grid(name: str, given: Any) -> tuple[float, ...] | None:
    if given is None:
        return None
    if isinstance(given, np.ndarray):
        given = given.tolist()
    several = isinstance(given, Iterable) and not isinstance(given, str | bytes | Mapping)
    values = list(given) if several else [given]
    if not values or any(isinstance(v, bool) or not isinstance(v, numbers.Real) for v in values):
        raise ModelError(f"{name}= takes a number or a list of numbers; received {given!r}.")
    for value in values:
        if not value >= 0:
            raise ModelError(f"{name}= must be zero or positive, not negative; received {value}.")
        if math.isinf(value) and name != "lambda_nn":
            raise ModelError(f"{name}= must be finite; received {value}. Zero gives even weights.")
    return tuple(map(float, values))
