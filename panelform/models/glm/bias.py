"""The analytic correction of the incidental-parameter bias (Fernandez-Val and Weidner 2016).

Each effect is estimated from its own few rows. Its error d enters the score of the coefficients as
x (s' d + s'' d^2 / 2), with s a row's score and x net of the effects. The expectation of that,
over the information, is the bias of order 1/T or 1/N.
"""

from collections.abc import Sequence

import numpy as np

from panelform.inference.least_squares import LeastSquares
from panelform.models.glm.families import Binary
from panelform.models.glm.problem import Problem
from panelform.panel import Effect, Panel
from panelform.panel.effect import Orthogonal


def groupings(effects: Sequence[Effect]) -> list[list[Effect]]:
    """The effects by their groups, each level before its slopes, less those inside a finer one."""
    found: list[list[Effect]] = []
    for effect in sorted(effects, key=lambda e: (e.slope is not None, -e.n_levels)):
        if effect.slope is None:
            if not any(finer.is_nested_in(effect) for finer, *_ in found):
                found.append([effect])
        elif same := next((own for own in found if effect.has_groups_of(own[0])), None):
            same.append(effect)
        else:
            found.append([effect])
    return found


def estimated_bias(
    problem: Problem,
    family: Binary,
    eta: np.ndarray,
    working: LeastSquares,
    panel: Panel | None = None,
    bandwidth: int = 0,
) -> np.ndarray:
    """Of the coefficients. `working` is the regression at `eta` under the expected information.

    With a `bandwidth`, terms may react to that many earlier outcomes.
    """
    information, with_slope, curvature = family.expected(eta)
    score, weights = family.derivatives(problem.y, eta)[1], working.weights
    assert weights is not None
    v = problem.weighted(np.ones(len(eta)))
    bias = np.zeros(len(eta))  # each row's expected score
    for effects in groupings(problem.effects):
        # In an orthonormal basis q of a group's dummies, a row's d is q' (the sum of v q s).
        groups, basis = effects[0], _orthonormal(effects, weights)
        for q in basis:
            bias += v * with_slope * q**2
            for other in basis:
                variance = groups.sums(v * weights * q * other)
                bias += curvature / 2 * q * other * variance[groups.codes]
            if panel is not None:
                bias -= information * q * _earlier_sums(v * q * score, groups, panel, bandwidth)
    return working.bread @ ((v * bias) @ working.unweighted(working.x))


def _orthonormal(effects: list[Effect], weights: np.ndarray) -> list[np.ndarray]:
    basis = []
    for effect in Orthogonal(effects, weights).effects:
        squares = effect.squares(weights)
        basis.append(effect.spread(np.where(squares > 0, squares, np.inf) ** -0.5))
    return basis


def _earlier_sums(values: np.ndarray, groups: Effect, panel: Panel, bandwidth: int) -> np.ndarray:
    """The sum of each row's lags inside its group, each scaled up for the rows that lack it."""
    sums = np.zeros(len(values))
    for lag in range(1, min(bandwidth, int(np.ptp(panel.steps))) + 1):
        earlier = panel.shifted_rows(lag)
        has_lag = (earlier >= 0) & (groups.codes[earlier] == groups.codes)
        scale = groups.counts / np.maximum(groups.sums(has_lag), 1)
        sums += np.where(has_lag, values[earlier], 0.0) * scale[groups.codes]
    return sums
