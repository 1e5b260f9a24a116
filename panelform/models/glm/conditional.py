"""Chamberlain's (1980) logit: the likelihood given each group's number of ones, free of its effect.

Given that number, a group's outcomes are a Markov chain whose state is the ones still to come. A
backward pass gives its transitions and a forward pass the moments, so no sequence is listed.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from panelform.errors import DataError
from panelform.models.glm.irls import not_converged
from panelform.panel import Factor

_BATCH_CELLS = 2**21
_MOST_CELLS = 10**8  # of one group: its rows, times its ones, times the columns
_CONVERGED = 1e-14  # Newton's decrement, relative to the log likelihood


@dataclass(frozen=True, eq=False)
class Conditional:
    """The likelihood at `coef`. Of the rows' `scores`, only the groups' sums have a meaning."""

    coef: np.ndarray
    value: float
    scores: np.ndarray
    information: np.ndarray


class ConditionalLikelihood:
    """`weights` are constant inside each group, and every group has both outcomes."""

    def __init__(
        self, y: np.ndarray, x: np.ndarray, offset: np.ndarray, weights: np.ndarray, group: Factor
    ) -> None:
        # Swapping ones and zeros changes nothing, and the work grows with the number of ones.
        swapped = (2 * group.sums(y) > group.counts)[group.codes]
        sign = np.where(swapped, -1.0, 1.0)
        self._y, self._weights = np.where(swapped, 1 - y, y), weights
        self._x, self._offset = group.demean(x) * sign[:, None], group.demean(offset) * sign
        self._batches = list(self._batched(group))

    def maximise(self, start: np.ndarray, max_iterations: int) -> Conditional:
        current = self.at(start)
        for _ in range(max_iterations):
            gradient = current.scores.sum(axis=0)
            step = np.linalg.solve(current.information, gradient)
            moved = self.at(current.coef + step)
            if gradient @ step <= _CONVERGED * abs(current.value):
                return moved
            while moved.value < current.value * (1 + 1e-12):
                step /= 2
                moved = self.at(current.coef + step)
            current = moved
        raise not_converged(max_iterations, ["the conditional logit"])

    def at(self, coef: np.ndarray) -> Conditional:
        eta, x = self._x @ coef + self._offset, self._x
        value = float(self._weights @ (self._y * eta))
        # A last row that is never a one pads the shorter groups of a batch.
        eta, x = np.append(eta, -np.inf), np.vstack([x, np.zeros(len(coef))])
        chance, information = np.empty(len(eta)), np.zeros((len(coef), len(coef)))
        for rows, n_ones in self._batches:
            weights = self._weights[rows[0]]
            log_total, chance[rows], spread = _moments(eta[rows], x[rows], n_ones, weights)
            value -= float(weights @ log_total)
            information += spread
        scores = self._x * (self._weights * (self._y - chance[:-1]))[:, None]
        return Conditional(coef, value, scores, information)

    def _batched(self, group: Factor) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Groups of a like shape: a column of row numbers for each, and its number of ones."""
        order = np.argsort(group.codes, kind="stable")
        sizes, n_ones = group.counts, group.sums(self._y).astype(int)
        starts = np.cumsum(sizes) - sizes
        shapes = Factor.from_codes("", 64 * np.ceil(np.log2(sizes)) + np.ceil(np.log2(n_ones)))
        for shape in range(shapes.n_levels):
            members = np.flatnonzero(shapes.codes == shape)
            longest = int(sizes[members].max())
            n_cells = longest * int(n_ones[members].max()) * (self._x.shape[1] + 1)
            if n_cells > _MOST_CELLS:
                raise DataError(
                    f"A group of {group.name} with {longest:,} rows is too large for the "
                    "conditional logit. Groups so large have almost no bias: use "
                    "correction='analytic'."
                )
            places, width = np.arange(longest)[:, None], max(_BATCH_CELLS // n_cells, 1)
            for batch in np.split(members, range(width, len(members), width)):
                rows = order.take(starts[batch] + places, mode="clip")
                yield np.where(places < sizes[batch], rows, -1), n_ones[batch]


def _moments(
    eta: np.ndarray, x: np.ndarray, ones: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For `eta` of shape (rows, groups), and sequences with each group's number of `ones`.

    Returns the log of the sum of exp(y'eta) over them, each row's chance of a one, and the sum over
    groups of the covariance of y'x.
    """
    (size, n_groups, width), n_ones = x.shape, int(ones.max())
    start = ones, np.arange(n_groups)
    log_total = np.full((n_ones + 1, n_groups), -np.inf)  # by the number of ones still to come
    log_total[0] = 0.0
    mean = np.zeros((n_ones + 1, n_groups, width))  # of y'x over the rows still to come
    one_next, gain = np.empty((size, n_ones, n_groups)), np.empty((size, n_ones, n_groups, width))
    for t in reversed(range(size)):
        with_one = eta[t] + log_total[:-1]
        log_total[1:] = np.logaddexp(log_total[1:], with_one)
        one_next[t] = np.exp(with_one - np.maximum(log_total[1:], -1e300))
        gain[t] = x[t] + mean[:-1] - mean[1:]  # what a one at row t adds to the expected y'x
        mean[1:] += one_next[t, :, :, None] * gain[t]
    state, chance = np.zeros((n_ones + 1, n_groups)), np.empty((size, n_groups))
    state[start] = 1.0
    for t in range(size):
        flow = state[1:] * one_next[t]
        chance[t] = flow.sum(axis=0)
        gain[t] *= np.sqrt(weights * flow * np.maximum(1 - one_next[t], 0))[:, :, None]
        state[1:] -= flow
        state[:-1] += flow
        np.maximum(state, 0, out=state)
    innovations = gain.reshape(size * n_ones * n_groups, width)
    return log_total[start], chance, innovations.T @ innovations
