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
    method : {"local", "global"}, default "local"
        A weighted fit for each treated cell, or one for them all.
    lambda_time : float or list of float, optional
        The rate at which a period's weight falls with its distance in time. A number fixes it, a
        list is the grid to tune or average over, and by default the grid suits the panel.
        Candidates that lack a rate which you give drop out of the average.
    lambda_unit : float or list of float, optional
        The same for a unit's distance from the treated unit.
    lambda_nn : float or list of float, optional
        The same for the nuclear-norm penalty on the factors. `inf` leaves them out, and so does 0,
        at which any factors would be optimal.
    cv : {"placebo", "loocv"}, optional
        Tune on placebo blocks in the control units (the default), or by the paper's leave-one-out.
    cv_cells : int, optional
        With `cv="loocv"`, score only a random sample of this many cells.
    n_bootstrap : int, default 200
        Bootstrap or placebo draws; 0 skips inference.
    inference : {"auto", "bootstrap", "placebo"}, default "auto"
        By default the bootstrap with five or more treated units (or clusters), and else placebos.
    reversible : bool, default False
        Whether treatment may switch off again, leaving no trace. For the local method only.
    factors : {"auto", "nuclear", "unshrunk"}, default "auto"
        "nuclear" is the paper's estimator, at the one best setting of the three lambdas. The
        paper tunes it by `cv="loocv"`.
        "unshrunk" averages models whose factors are the donors' principal components. "auto" adds
        shrunk and synthetic-control candidates to that average, but is "nuclear" once `lambda_nn`,
        `cv="loocv"` or `method="global"` is given.
    rank : int, optional
        The number of unshrunk factors; by default ranks up to 8 are averaged. It must be below a
        treated unit's untreated periods, and a treated period's untreated units. 0 is the paper's
        estimator without factors.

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
    factors: str = "auto"
    rank: int | None = None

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
        check_choice("factors", self.factors, ("auto", "nuclear", "unshrunk"))
        if self.rank is not None:
            check_count("rank", self.rank, 0)
            if self.factors == "nuclear":
                raise ModelError(
                    'rank= fixes the number of unshrunk factors, but with factors="nuclear" the '
                    'penalty sets it. Pass lambda_nn= in its place, or factors="unshrunk".'
                )
        if self.factors == "unshrunk" or self.rank is not None:
            self._check_unshrunk()

    def _check_unshrunk(self) -> None:
        has_penalty = any(0 < penalty < math.inf for penalty in self.lambda_nn or ())
        papers = {"lambda_nn=": has_penalty, 'cv="loocv"': self.cv == "loocv"}
        papers['method="global"'] = self.method == "global"
        if given := [name for name, is_given in papers.items() if is_given]:
            asked = 'factors="unshrunk"' if self.rank is None else "rank="
            raise ModelError(
                f'{given[0]} belongs to the paper\'s estimator, factors="nuclear", and {asked} to '
                "factors without a penalty. Pass one or the other."
            )

    @property
    def averages(self) -> bool:
        """Whether to average candidates, or else to fit the paper's estimator at one setting."""
        if self.rank is not None or self.factors != "auto":
            return self.factors != "nuclear" and self.rank != 0
        return self.lambda_nn is None and self.cv != "loocv" and self.method == "local"

    @property
    def grids(self) -> list[tuple[float, ...] | None]:
        penalties = (math.inf,) if self.rank == 0 else self.lambda_nn
        return [self.lambda_time, self.lambda_unit, penalties]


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
