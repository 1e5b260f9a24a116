"""The first stage of 2SLS, plus as much of the learned one as helps.

A cross-fitted copy of a linear first stage is noisier than the first stage itself, and an
instrument that moves in few units can hardly be learned from the others. So the linear part is
fitted on all rows. What the learners add counts in full if it clearly predicts out of fold and
lowers the standard errors, and not at all if either is unclear. In between its share is
continuous, so that no seed can flip the estimate.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from panelform.inference.least_squares import LeastSquares, weighted
from panelform.inference.triangular import RANK_TOLERANCE, column_norms
from panelform.models.slcf.sample import Sample
from panelform.panel import Factor

# Each pair holds the values at which the share is zero and one.
_T_STATISTIC = (2.0, 4.0)  # cross-fitted noise has a t statistic of up to twice the usual variance
_BEST_ERROR_RATIO = (1.0, 0.9)  # to 2SLS, of the term that gains most
_WORST_ERROR_RATIO = (1.1, 1.05)


@dataclass(frozen=True, eq=False)
class Combination:
    instrument: np.ndarray  # a column for each endogenous term
    shares: np.ndarray  # of the learned part, from zero to one


def combine(sample: Sample, learned: np.ndarray) -> Combination:
    """`learned` are the out-of-fold predictions of the endogenous terms."""
    equation, two_stage = sample.equation, sample.linear_fit
    assert two_stage is not None
    linear = two_stage.unweighted(two_stage.projected[:, two_stage.endogenous])
    errors = weighted(equation.x[:, equation.endogenous] - linear, equation.weights)
    added = equation.beside(*sample.typed_instruments).less_controls(learned, slice(None))
    rounding = RANK_TOLERANCE * equation.scale[equation.endogenous]
    added = np.where(column_norms(added, equation.weights) > rounding, added, 0.0)
    groups = Factor.from_codes("", sample.groups[sample.transform.rows])
    slopes, t = _jackknifed_slopes(errors, weighted(added, equation.weights), groups)

    shares = _ramp(t, *_T_STATISTIC)
    if shares.any():
        fit = equation.instrumented_if_possible(linear + added * slopes * shares)
        ratios = np.full(1, np.inf)
        if fit is not None:
            ratios = column_norms(influence(fit, groups))
            ratios /= column_norms(influence(two_stage, groups)) + 1e-300
        shares *= min(
            _ramp(ratios.min(), *_BEST_ERROR_RATIO), _ramp(ratios.max(), *_WORST_ERROR_RATIO)
        )
    return Combination(linear + added * slopes * shares, shares)


def influence(fit: LeastSquares, groups: Factor) -> np.ndarray:
    """Each group's contribution to the error of each endogenous coefficient."""
    return groups.sums(fit.scores()) @ fit.root[fit.endogenous].T


def _jackknifed_slopes(
    y: np.ndarray, x: np.ndarray, groups: Factor
) -> tuple[np.ndarray, np.ndarray]:
    """Each column of `y` on its column of `x`, with a t statistic that one group cannot inflate."""
    products, squares = groups.sums(x * y), groups.sums(x * x)
    total = squares.sum(axis=0) + 1e-300
    slopes = products.sum(axis=0) / total
    changes = (products - slopes * squares) / np.maximum(total - squares, 1e-12 * total)
    return slopes, slopes / np.maximum(column_norms(changes), 1e-12)


def _ramp(values: np.ndarray, zero: float, one: float) -> np.ndarray:
    return np.clip((values - zero) / (one - zero), 0, 1)
