"""The dictionary over the inputs and over weighted sums of them that the network has found.

It starts from the other learners' terms, so it can fit a function that is a sum of their kinds.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from panelform.learn.candidates import Proposer
from panelform.learn.dictionary import TermSum, search_rules, search_shapes
from panelform.learn.network import fit_network
from panelform.learn.search import SETTLED, Search
from panelform.learn.sums import first_directions, slope_in, sums_in, update_directions
from panelform.learn.terms import Atom, Term, evaluate
from panelform.learn.training import Training, least_squares

_MOST_ROUNDS = 7


@dataclass(frozen=True)
class Hybrid:
    """Terms in the inputs followed by the sums `directions @ x[columns]`.

    After them come the derivatives of the `shared` fit in the sums' weights, which let each
    target settle those weights for itself.
    """

    columns: np.ndarray
    directions: np.ndarray
    terms: list[Term]
    shared: TermSum
    coefficients: list[np.ndarray]  # for each target

    def __call__(self, x: np.ndarray) -> np.ndarray:
        return np.column_stack([*map(np.matmul, self.features(x), self.coefficients)])

    def features(self, x: np.ndarray) -> Iterator[np.ndarray]:
        """A matrix for each target."""
        inputs = np.vstack([x.T, self.directions @ x.T[self.columns]], dtype=np.float32)
        first, shared = x.shape[1], self.shared
        common = evaluate(self.terms, inputs)
        tuned = []
        for row in sums_in(shared.terms, first):
            sizes = np.abs(self.directions[row - first])
            free = self.columns[(sizes > 0) & (sizes < sizes.max())]
            tuned.append((slope_in(shared.terms, shared.coefficients, inputs, row), inputs[free]))
        for target in range(shared.coefficients.shape[1]):
            yield np.vstack([common, *(slope[:, target] * parts for slope, parts in tuned)]).T


def fit_hybrid(training: Training) -> Hybrid:
    networks = training.fit(fit_network).networks
    earlier = [*training.fit(search_shapes).terms, *training.fit(search_rules).terms]
    columns = networks[0].columns
    directions = first_directions(networks, earlier, training.z)
    z = np.ascontiguousarray(training.z.T[columns])
    inputs = np.vstack([training.z.T, directions @ z])
    search = Search(training, Proposer(inputs, training.loss.curvature))
    for round_ in range(_MOST_ROUNDS):
        grown = search.grow(round_, earlier if round_ < 2 else ()) > SETTLED
        if update_directions(search, directions, z):
            update_directions(search, directions, z)
        elif round_ >= 1 and not grown:
            break

    terms = search.padded([(Atom(int(j)),) for j in columns])
    fit = Hybrid(columns, directions, terms, TermSum(search.terms, search.coefficients), [])
    for block, y in zip(fit.features(training.z), training.y.T, strict=True):
        transformed, multipliers = training.unit_columns(block)
        fit.coefficients.append(least_squares(transformed, y, 1e-5) * multipliers)
    return fit
