"""Gaussian kernel features of the inputs, to partial out in sample what the learners missed.

Under strict exogeneity any function of the controls may be regressed out on all rows, and many
such functions cost only degrees of freedom (Cattaneo, Jansson and Newey 2018). The features are
Nystrom's, so time and memory are linear in the rows. Nothing here depends on the fit's seed.
"""

from __future__ import annotations

import numpy as np

from panelform.learn.dictionary import TermSum
from panelform.learn.pilot import Pilot
from panelform.learn.terms import evaluate
from panelform.learn.transform import Transform
from panelform.panel import Factor

_MOST_FEATURES = 400  # in the first set
_MOST_CELLS = 50_000_000  # of the second
_FEWEST_FEATURES = 8
_FEWEST_FOR_EVIDENCE = 40  # a sample that allows fewer is too small to show what was missed
_SHARE_OF_DF = 0.25  # using it raises the standard error by about 15%
_TOTAL_VARIANCE = 2.0  # of the scaled inputs, so that two random rows have a kernel near exp(-2)
_EVEN_SHARE = 0.05  # of that variance, spread over all inputs in case the pilot overlooked some
_EVIDENCE = 2.0  # the normal statistic from which the pilot is taken to have missed something
_MANY_BORDERLINE = 7  # noise alone gives about two
_FURTHER_EVIDENCE = 1.5  # lower, since the function is then known to be hard
_ROWS_FOR_IMPORTANCE = 2000
_BLOCK_ROWS, _BLOCK_COLUMNS = 8192, 50


def kernel_basis(
    pilot: Pilot, transform: Transform, removed: np.ndarray, groups: Factor, always: bool
) -> np.ndarray:
    """Orthonormal columns for the transformed, root-weighted features, beyond the basis `removed`.

    A simple function gets none, and so loses no precision. The first set is taken if it predicts
    the pilot's residuals, or if the pilot has many borderline terms, a sign of more that it just
    missed. It is doubled if the further features predict the residuals too. These choices look
    at each target alone, never at their product, and so do not bias an effect.

    `groups` are the independent groups of the transformed rows. `always` takes the first set in
    any case, for learners that may miss what the pilot finds.
    """
    none = np.empty((len(transform.rows), 0))
    count = min(_MOST_FEATURES, int(_SHARE_OF_DF * (transform.df - removed.shape[1])))
    if count < _FEWEST_FEATURES:
        return none
    scaled = pilot.inputs * np.sqrt(_TOTAL_VARIANCE * _importance(pilot))
    test = _LeftOverTest(pilot, transform, removed, groups)
    features = _transformed(_nystrom(scaled, count), transform, removed)
    evidence = max(test(features[:, : count // 4]), test(features))
    always = always or count < _FEWEST_FOR_EVIDENCE
    if not (always or evidence >= _EVIDENCE or pilot.n_borderline_curves >= _MANY_BORDERLINE):
        return none
    doubled = min(2 * count, _MOST_CELLS // len(scaled))
    if doubled > 1.5 * count:
        more = _transformed(_nystrom(scaled, doubled), transform, removed)
        if test(more[:, count:]) >= _FURTHER_EVIDENCE:
            features = more
    return _orthonormal(features)


def _importance(pilot: Pilot) -> np.ndarray:
    """Each input's share in the pilot's curves: how much shuffling it changes, beyond a slope."""
    rng = np.random.default_rng(0)
    inputs = pilot.inputs[rng.permutation(len(pilot.inputs))[:_ROWS_FOR_IMPORTANCE]]
    before, changes = pilot.function(inputs), np.zeros(inputs.shape[1])
    for j, column in enumerate(inputs.T.copy()):
        inputs[:, j] = np.roll(column, 1)
        step, change = inputs[:, j] - column, pilot.function(inputs) - before
        changes[j] = np.square(
            change - np.outer(step, step @ change / (step @ step + 1e-12))
        ).mean()
        inputs[:, j] = column
    even = np.full(len(changes), 1 / len(changes))
    if changes.sum() < 1e-6:  # the pilot is linear
        return even
    return (1 - _EVEN_SHARE) * np.sqrt(changes) / np.sqrt(changes).sum() + _EVEN_SHARE * even


def _nystrom(inputs: np.ndarray, count: int) -> np.ndarray:
    """Up to `count` eigenfunctions of the kernel on a sample of the rows, the smoothest first."""
    landmarks = inputs[np.random.default_rng(0).permutation(len(inputs))[: count * 4 // 3]]
    values, vectors = np.linalg.eigh(_gaussian(landmarks, landmarks))
    kept = np.flatnonzero(values > 1e-9 * values[-1])[::-1][:count]
    loadings = vectors[:, kept] / values[kept]
    features = np.empty((len(inputs), len(kept)), order="F")
    for start in range(0, len(inputs), _BLOCK_ROWS):
        rows = slice(start, start + _BLOCK_ROWS)
        features[rows] = _gaussian(inputs[rows], landmarks) @ loadings
    return features


def _gaussian(rows: np.ndarray, landmarks: np.ndarray) -> np.ndarray:
    half_squares = np.square(rows).sum(axis=1)[:, None] / 2 + np.square(landmarks).sum(axis=1) / 2
    return np.exp(np.maximum(rows @ landmarks.T - half_squares, -50))


def _transformed(levels: np.ndarray, transform: Transform, removed: np.ndarray) -> np.ndarray:
    """Columns of length one, or zero where the transform leaves nothing. Overwrites `levels`."""
    columns = levels[: len(transform.rows)]
    for block in _column_blocks(levels):
        before = np.linalg.norm(_weighted(levels[:, block], transform.weights), axis=0)
        values = _weighted(transform.apply(levels[:, block]), transform.row_weights)
        values -= removed @ (removed.T @ values)
        after = np.linalg.norm(values, axis=0)
        columns[:, block] = values / np.where(after > 1e-5 * before, after, np.inf)
    return columns


def _weighted(columns: np.ndarray, weights: np.ndarray | None) -> np.ndarray:
    return columns if weights is None else columns * np.sqrt(weights)[:, None]


def _column_blocks(matrix: np.ndarray) -> list[slice]:
    return [slice(j, j + _BLOCK_COLUMNS) for j in range(0, matrix.shape[1], _BLOCK_COLUMNS)]


def _orthonormal(columns: np.ndarray) -> np.ndarray:
    """A basis of the columns, which have length one or zero. Overwrites them."""
    values, vectors = np.linalg.eigh(columns.T @ columns)
    rotation = vectors[:, values > 1e-7] / np.sqrt(values[values > 1e-7])
    for start in range(0, len(columns), _BLOCK_ROWS):
        rows = slice(start, start + _BLOCK_ROWS)
        columns[rows, : rotation.shape[1]] = columns[rows] @ rotation
    return columns[:, : rotation.shape[1]]


class _LeftOverTest:
    """A normal statistic for whether some features predict the pilot's residuals.

    It sums the products of different groups' moments, which have mean zero if the residuals are
    noise, whatever their variance and their correlation within groups.
    """

    def __init__(
        self, pilot: Pilot, transform: Transform, removed: np.ndarray, groups: Factor
    ) -> None:
        assert isinstance(pilot.function, TermSum)
        terms = evaluate(pilot.function.terms, np.ascontiguousarray(pilot.inputs.T)).T
        self.fitted = _orthonormal(_transformed(terms.astype(float), transform, removed))
        residuals = _weighted(pilot.residuals, transform.row_weights)
        for basis in (removed, self.fitted):
            residuals = residuals - basis @ (basis.T @ residuals)
        self.residuals = residuals / (np.linalg.norm(residuals, axis=0) + 1e-300)
        self.shrinkage = max(1 - (removed.shape[1] + self.fitted.shape[1]) / transform.df, 0.1)
        self.groups = groups

    def __call__(self, features: np.ndarray) -> float:
        total = variance = 0.0
        moments = np.empty((self.groups.n_levels, features.shape[1]))
        for residuals in self.residuals.T:
            for block in _column_blocks(features):
                new = features[:, block] - self.fitted @ (self.fitted.T @ features[:, block])
                moments[:, block] = self.groups.sums(new, residuals)
            own = np.square(moments).sum(axis=1)
            total += np.square(moments.sum(axis=0)).sum() - own.sum() / self.shrinkage
            variance += 2 * (np.square(moments.T @ moments).sum() - own @ own)
        return total * self.shrinkage / np.sqrt(variance) if variance > 0 else 0.0
