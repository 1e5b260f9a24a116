"""Weighted sums of inputs, which the dictionary then treats as inputs of their own."""

from __future__ import annotations

import numpy as np

from panelform.learn.network import Network
from panelform.learn.search import SETTLED, Search
from panelform.learn.stepwise import stepwise
from panelform.learn.terms import Atom, Term, evaluate
from panelform.learn.training import least_squares

_MOST_UNIT_SUMS = 5
_MOST_PAIR_SUMS = 4
_WEIGHT_PENALTY = 5.0  # the chi-square that an input must reach to stay in a sum
_WIDTH = 0.12  # of the central difference, wide enough to see a step


def first_directions(networks: list[Network], terms: list[Term], z: np.ndarray) -> np.ndarray:
    """Distinct weightings of the networks' inputs: the strongest units', and interacting pairs'."""
    columns, inputs = networks[0].columns.tolist(), networks[0].inputs(z)
    units = []
    for network in networks:
        inner, outer, _ = network.parts(network.parameters)
        bend = np.abs(outer) * network.hidden(inputs, slopes=True).std(axis=1)
        bend *= np.minimum(np.linalg.norm(inner[:, 1:], axis=1), 2)
        units += [(size, row[1:]) for size, row in zip(bend, inner, strict=True) if size > 0.02]
    known = list(np.eye(len(columns)))
    _extend(known, [row for _, row in sorted(units, key=lambda unit: -unit[0])], _MOST_UNIT_SUMS)
    pairs = []
    for term in terms:
        places = sorted({columns.index(atom.column) for atom in term if atom.column in columns})
        if len(places) == 2:
            pairs += [known[places[0]] + sign * known[places[1]] for sign in (1, -1)]
    _extend(known, pairs, _MOST_PAIR_SUMS)
    directions = np.reshape(known[len(columns) :], (-1, len(columns)))
    spread = (directions @ inputs[1:]).std(axis=1, keepdims=True)
    return (directions / spread.clip(0.01)).astype(np.float32)


def _extend(known: list[np.ndarray], rows: list[np.ndarray], most: int) -> None:
    """Append up to `most` rows, at length one, that point in new directions."""
    limit = len(known) + most
    for row in rows:
        unit = row / np.linalg.norm(row)
        if len(known) < limit and np.abs(np.array(known) @ unit).max() < 0.95:
            known.append(unit)


def sums_in(terms: list[Term], first: int) -> list[int]:
    """The inputs from `first` on, which are the sums, that the terms use."""
    return sorted({atom.column for term in terms for atom in term if atom.column >= first})


def slope_in(
    terms: list[Term], coefficients: np.ndarray, inputs: np.ndarray, row: int
) -> np.ndarray:
    """The derivative of the fitted functions (rows by targets) in one input."""

    def moved(atom: Atom, change: float) -> Atom:
        return atom._replace(shift=atom.shift + atom.slope * change) if atom.column == row else atom

    involved = [i for i, term in enumerate(terms) if any(atom.column == row for atom in term)]
    above, below = (
        evaluate([tuple(moved(atom, change) for atom in terms[i]) for i in involved], inputs)
        for change in (_WIDTH, -_WIDTH)
    )
    return (above - below).T @ coefficients[involved] / (2 * _WIDTH)


def update_directions(search: Search, directions: np.ndarray, z: np.ndarray) -> bool:
    """Improve the weights of the sums `directions @ z`, in place. Returns whether it paid."""
    first = search.training.z.shape[1]
    rows = sums_in(search.terms, first)
    places = np.array(rows, dtype=int) - first
    weights = directions[places]
    free = np.abs(weights) < np.abs(weights).max(axis=1, keepdims=True)  # one weight sets the scale
    if not free.any():
        return False
    proposed = _gauss_newton(search, rows, weights, free, z)

    def cost_at(new: np.ndarray) -> float:
        directions[places] = new
        search.proposer.replace(rows, new @ z)
        search.refit()
        return search.cost() + _WEIGHT_PENALTY * int(np.count_nonzero(new))

    before = search.cost() + _WEIGHT_PENALTY * int(np.count_nonzero(weights))
    for length in (1.0, 0.4):
        trial = weights.copy()
        trial[free] += length * (proposed - weights[free])
        gain = before - cost_at(trial)
        if gain > 0:
            return gain > SETTLED
    cost_at(weights)
    return False


def _gauss_newton(
    search: Search, rows: list[int], weights: np.ndarray, free: np.ndarray, z: np.ndarray
) -> np.ndarray:
    """The best free weights in the linearised fit, with the idle ones at zero."""
    which, column = np.nonzero(free)
    white = search.coefficients @ search.whitener
    slopes = np.array([slope_in(search.terms, white, search.proposer.inputs, row) for row in rows])
    fitted = search.columns(search.terms)[0]
    gram, cross = 4.0 * np.eye(len(which)), np.zeros(len(which))  # the diagonal damps the step
    for target, residuals in enumerate((search.residuals @ search.whitener).T):
        jacobian = search.training.loss.forward((slopes[which, :, target] * z[column]).T)
        jacobian -= fitted @ least_squares(fitted, jacobian).astype(np.float32)
        gram += jacobian.T @ jacobian
        cross += residuals @ jacobian
    cross += gram @ weights[free]
    length, size = np.sqrt(gram.diagonal()), len(gram)
    penalties = np.full(size, _WEIGHT_PENALTY)
    correlations = gram / length / length[:, None]
    kept = stepwise(correlations, (cross / length)[:, None], penalties, size, size)
    proposed = np.zeros(size)
    proposed[kept] = np.linalg.solve(gram[np.ix_(kept, kept)], cross[kept])
    return proposed
