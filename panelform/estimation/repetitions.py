"""Repeat the split into folds until the seed no longer decides: n_rep="auto"."""

from __future__ import annotations

import math
import numbers
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from panelform.errors import ModelError, PanelformError, counted
from panelform.learn import draw_folds
from panelform.limits import MOST_REPETITIONS
from panelform.panel import Factor
from panelform.results import Call

_MOST_AUTOMATIC = 100
_FEWEST_AUTOMATIC = 3  # unless the first is enough
# The estimate's standard deviation over seeds, in standard errors. The aim leaves room below the
# promise, because the noise is itself estimated; many repetitions estimate it well.
_AIM, _AIM_AFTER_MANY, _PROMISE = 0.125, 0.16, 0.2
_MANY = 30
_GROUPS_FOR_ONE_SPLIT = 100  # with fewer, one split says too little about the others
_LARGE_GROUPS, _LARGE_ROWS = 500, 10_000

Fit = TypeVar("Fit")


def check_repetitions(n_rep: object) -> None:
    is_count = isinstance(n_rep, numbers.Integral) and not isinstance(n_rep, bool)
    if not (1 <= int(str(n_rep)) <= MOST_REPETITIONS if is_count else str(n_rep) == "auto"):
        raise ModelError(
            f'n_rep= must be "auto" or a whole number, 1 or more and at most {MOST_REPETITIONS:,}; '
            f'received {n_rep!r}. "auto" repeats the split only as often as the estimate needs.'
        )


def is_automatic(call: Call) -> bool:
    return call.options.n_rep == "auto" and call.options.folds is None


class Estimate(NamedTuple):
    coefficients: np.ndarray
    influence: np.ndarray  # groups by coefficients; its squares sum to the variance


class Repeated(NamedTuple, Generic[Fit]):
    folds: list[np.ndarray]
    fits: list[Fit]
    noise: float | None  # in standard errors; None where it was not measured
    failure: str = ""  # why a further split could not be fitted

    @property
    def notes(self) -> list[str]:
        """What to warn of: that the repetitions ended with the seed still mattering."""
        if self.failure:
            return [
                f'n_rep="auto" stopped at {counted(len(self.fits), "repetition")}, so the estimate '
                f"may depend on the seed. A further split could not be fitted: {self.failure}"
            ]
        if self.noise is None or not self.noise > _PROMISE:
            return []
        return [
            f'n_rep="auto" stopped at its cap of {_MOST_AUTOMATIC} repetitions, and another seed '
            f"would still move the estimate by about {self.noise:.2f} standard errors. Give a "
            "larger n_rep, more folds or a steadier learner."
        ]


class Repeatable(ABC, Generic[Fit]):
    """A cross-fitted estimator, as far as the choice of its repetitions needs to know it."""

    takes_median = False

    @abstractmethod
    def cross_fit(self, folds: list[np.ndarray], first_rep: int) -> list[Fit]:
        """A fit for each repetition's folds."""

    @abstractmethod
    def swapped(self, fit: Fit) -> Fit | None:
        """The fit with each fold predicted by another fold's model, where that is known."""

    @abstractmethod
    def estimate(self, fits: list[Fit]) -> Estimate:
        """From these repetitions' mean predictions."""

    def repeat(self, folds: list[np.ndarray], groups: Factor, call: Call) -> Repeated[Fit]:
        """The fits on `folds`, and under n_rep="auto" on as many further ones as are needed."""
        found = Repeated(folds, self.cross_fit(folds, 0), None)
        if is_automatic(call):
            try:
                for more in self._further(found.fits, groups, call):
                    found = more
            except (PanelformError, np.linalg.LinAlgError) as error:
                # Splits that nobody asked for must not refuse a fit.
                return found._replace(failure=str(error))
        return found

    def _further(self, fits: list[Fit], groups: Factor, call: Call) -> Iterator[Repeated[Fit]]:
        """Ever more repetitions, until they are enough."""
        if self._one_is_enough(fits[0], groups):
            return
        wanted = _FEWEST_AUTOMATIC
        while True:
            folds = draw_folds(groups, call.options.n_folds, wanted, call.seed)
            fits = fits + self.cross_fit(folds[len(fits) :], len(fits))
            noise = self._noise(fits) * (math.sqrt(math.pi / 2) if self.takes_median else 1)
            yield Repeated(folds, fits, noise)
            aim = _AIM if wanted < _MANY else _AIM_AFTER_MANY
            if not noise > aim or wanted == _MOST_AUTOMATIC:
                return
            # The noise falls as the root of the count, but few repetitions measure it roughly.
            needed = math.ceil(wanted * min((noise / aim) ** 2, 3))
            wanted = min(needed, _MANY if wanted < _MANY else _MOST_AUTOMATIC)

    def _one_is_enough(self, fit: Fit, groups: Factor) -> bool:
        swapped = self.swapped(fit)
        if swapped is None:
            return groups.n_levels >= _LARGE_GROUPS and len(groups) >= _LARGE_ROWS
        if groups.n_levels < _GROUPS_FOR_ONE_SPLIT:
            return False
        # The other fold's model has seen these rows, so it differs more than a new split's would.
        return math.sqrt(2) * self._noise([fit, swapped]) < _PROMISE

    def _noise(self, fits: list[Fit]) -> float:
        """The jackknife standard deviation over repetitions, in standard errors.

        Few repetitions measure the estimate's own spread badly. The spread of each group's
        contribution is well measured, but misses what moves all groups together. The larger counts.
        """
        left_out = [self.estimate(fits[:r] + fits[r + 1 :]) for r in range(len(fits))]
        together = np.var([each.coefficients for each in left_out], axis=0)
        by_group = np.var([each.influence for each in left_out], axis=0).sum(axis=0)
        variance = np.square(self.estimate(fits).influence).sum(axis=0)
        ratios = np.maximum(together, by_group) / np.where(variance > 0, variance, np.inf)
        return math.sqrt((len(fits) - 1) * ratios.max())
