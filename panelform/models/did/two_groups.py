"""One treated group against its controls over two periods, given covariates.

The estimators are Sant'Anna and Zhao's (2020). Each is a sum of weighted means, and a mean is held
as one vector: its value, and then each row's influence on it. So estimates add as vectors do.
"""

from __future__ import annotations

import numpy as np

from panelform.panel import Factor

NO_OVERLAP = 0.999  # a propensity score from which a unit has no counterpart
_MOST_STEPS = 60


class NoComparisonError(Exception):
    """The controls cannot stand in for the treated."""


class TwoGroups:
    """`x` holds the covariates, and `method` is "dr", "reg" or "ipw"."""

    def __init__(
        self, treated: np.ndarray, x: np.ndarray, weights: np.ndarray, method: str | None
    ) -> None:
        self.given = treated, x, weights
        self.treated, self.weights, self.x = treated, weights, _basis(x, weights)
        # Without covariates the three methods are one, and neither model is needed.
        self.regresses = self.x.shape[1] > 1 and method != "ipw"
        self.reweights = self.x.shape[1] > 1 and method != "reg"
        self.compares_means = self.reweights or not self.regresses
        self.control_weights = np.where(treated, 0.0, weights)
        if self.reweights:
            self._fit_propensity_score()

    def panel(self, change: np.ndarray) -> np.ndarray:
        """The effect, from each unit's change."""
        model = _Regression(self, change, ~self.treated) if self.regresses else None
        effect = self._mean(self.weights * self.treated, change, model)
        if self.compares_means:
            effect -= self._mean(self.control_weights, change, model, self.reweights)
        return effect

    def cross_sections(self, y: np.ndarray, later: np.ndarray, unit: Factor) -> np.ndarray:
        """The effect, from other rows in each period: the gap in one, less that in the other.

        Outcomes are taken from their unit's earlier mean, so that no unit's level can pass for an
        effect when its share of the sample changes.
        """
        earlier = self.weights * ~later
        y = unit.demean(y, earlier)
        effect, on_y = self._gap(y, later) - self._gap(y, ~later)
        effect[1:] -= (unit.sums(on_y[1:]) / unit.sums(earlier))[unit.codes] * earlier * y
        return effect

    def _gap(self, y: np.ndarray, period: np.ndarray) -> np.ndarray:
        """The gap, over its derivative in each row's y."""

        def mean(
            weights: np.ndarray, of_y: bool, model: _Regression | None, by_odds: bool = False
        ) -> np.ndarray:
            shares = weights / weights.sum()
            on_y = shares if of_y else np.zeros(len(y))
            if model is not None:
                on_y = on_y - model.on_y(shares)
            found = self._mean(weights, y if of_y else np.zeros(len(y)), model, by_odds)
            return np.array([found, np.append(0.0, on_y)])

        treated = self.weights * self.treated
        model = _Regression(self, y, period & ~self.treated) if self.regresses else None
        if self.regresses and self.reweights:  # the locally efficient form
            gap = -mean(treated, False, _Regression(self, y, period & self.treated))
        else:
            gap = mean(treated * period, True, None)
        if model is not None:
            gap += mean(treated, False, model)
        if self.compares_means:
            gap -= mean(self.control_weights * period, True, model, self.reweights)
        return gap

    def _mean(
        self, weights: np.ndarray, y: np.ndarray, model: _Regression | None, by_odds: bool = False
    ) -> np.ndarray:
        """Of y less the `model`'s prediction. `by_odds` says that the weights were estimated."""
        shares = weights / weights.sum()
        values = y if model is None else y - model.fitted
        mean = shares @ values
        influence = shares * (values - mean)
        if by_odds:
            influence += self._logit_scores * (self.x @ (self._logit_bread @ (influence @ self.x)))
        if model is not None:
            influence -= model.on_y(shares) * model.resid
        return np.append(mean, influence)

    def _fit_propensity_score(self) -> None:
        """A weighted logit, by Newton's method with halved steps."""
        x, weights, sign = self.x, self.weights, np.where(self.treated, 1.0, -1.0)
        share = weights @ self.treated / weights.sum()
        index = np.full(len(x), np.log(share / (1 - share)))
        loss, tolerance = weights @ np.logaddexp(0, -sign * index), 1e-16 * weights.sum()
        for _ in range(_MOST_STEPS):
            score = np.exp(-np.logaddexp(0, -index))
            self._logit_scores = weights * (self.treated - score)
            hessian = (x.T * (weights * score * (1 - score))) @ x
            self._logit_bread = np.linalg.pinv(hessian, 1e-13, hermitian=True)
            step = x @ (self._logit_bread @ (self._logit_scores @ x))
            if self._logit_scores @ step < tolerance:
                break
            while (tried := weights @ np.logaddexp(0, -sign * (index + step))) > loss * (1 + 1e-9):
                step /= 2
            index, loss = index + step, tried
        # Where the treated are the majority, it is the odds beside the overall ones that count.
        limit = np.log(NO_OVERLAP / (1 - NO_OVERLAP)) + max(np.log(share / (1 - share)), 0)
        if index.max() >= limit:
            raise NoComparisonError
        self.control_weights = self.control_weights * np.exp(index)


class _Regression:
    """Of y on the covariates among some `rows`, with a prediction for all."""

    def __init__(self, groups: TwoGroups, y: np.ndarray, rows: np.ndarray) -> None:
        x, weights = groups.x, groups.weights * rows
        sizes, vectors = np.linalg.eigh((x.T * weights) @ x)
        if sizes[0] <= 1e-10 * sizes[-1] or rows.sum() <= x.shape[1]:
            raise NoComparisonError
        self.x, self.weights, self.bread = x, weights, vectors / sizes @ vectors.T
        self.fitted = x @ (self.bread @ (weights * y @ x))
        self.resid = y - self.fitted

    def on_y(self, shares: np.ndarray) -> np.ndarray:
        """Each row's weight in the mean of the predictions under these shares."""
        return self.weights * (self.x @ (self.bread @ (shares @ self.x)))


def _basis(x: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """A constant, and uncorrelated columns of variance one that span the covariates beside it."""
    if x.shape[1]:
        shares = weights / weights.sum()
        centred = x - shares @ x
        spread = np.sqrt(shares @ centred**2)
        varies = spread > 1e-10 * np.abs(x).max(axis=0)
        x = centred[:, varies] / spread[varies]
        sizes, vectors = np.linalg.eigh((x.T * shares) @ x)
        x = x @ (vectors[:, sizes > 1e-12] / np.sqrt(sizes[sizes > 1e-12]))
    return np.vstack([np.ones(len(x)), x.T]).T
