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
from panelform.limits import MOST_DRAWS, check_between

LAMBDAS = ("lambda_time", "lambda_unit", "lambda_nn")


@dataclass(frozen=True)
class TropOptions:
    """The options of the triply robust panel estimator, `model="trop"`.

    Parameters
    ----------
    method : {"local", "global"}
        A weighted fit for each treated cell, or one for them all.
    lambda_time : float or list of float, optional
        The rate at which a period's weight falls with its distance in time. A number fixes it, a
        list is the grid to tune over, and by default the grid suits the panel.
    lambda_unit : float or list of float, optional
        The same for a unit's distance from the treated unit.
    lambda_nn : float or list of float, optional
        The same for the nuclear-norm penalty on the factors; `inf` leaves them out.
    cv : {"placebo", "loocv"}, optional
        Tune on placebo blocks in the control units (the default), or by the paper's leave-one-out.
    cv_cells : int, optional
        With `cv="loocv"`, score only a random sample of this many cells.
    n_bootstrap : int
        Bootstrap or placebo draws; 0 skips inference.
    inference : {"auto", "bootstrap", "placebo"}
        By default the bootstrap with five or more treated units, and else placebo draws.
    reversible : bool
        Whether treatment may switch off again, leaving no trace.

    References
    ----------
    Athey, Imbens, Qu and Viviano (2025). Triply Robust Panel Estimators. arXiv:2508.21536.
    """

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
        check_between("n_bootstrap", self.n_bootstrap, 0, MOST_DRAWS)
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
    given = given.tolist() if isinstance(given, np.ndarray) else given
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
