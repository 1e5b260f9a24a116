"""Learners that are linear in their coefficients: the mean, least squares, ridge and lasso."""

from __future__ import annotations

from functools import partial

import numpy as np
from scipy.special import ndtri

from panelform.learn.dictionary import TermSum
from panelform.learn.terms import Atom, Term, evaluate
from panelform.learn.training import Predictor, Training, least_squares

_MOST_EXPANDED = 12  # inputs that get hinges
_MOST_PRODUCTS = 30
_LASSO_ITERATIONS = 60


def _line(coefficients: np.ndarray, x: np.ndarray) -> np.ndarray:
    return x[:, : len(coefficients)] @ coefficients


def fit_mean(training: Training) -> Predictor:
    return partial(_line, np.empty((0, training.y.shape[1])))


def fit_linear(training: Training) -> Predictor:
    """Least squares on the transformed rows, in double precision."""
    transform, width = training.transform, training.n_inputs
    weights = transform.row_weights
    root = 1.0 if weights is None else np.sqrt(weights / weights.mean())[:, None]
    columns = transform.apply(training.x[:, :width]) * root
    lengths = np.linalg.norm(columns, axis=0)
    lengths[lengths < 1e-9 * np.sqrt(len(columns))] = np.inf
    y = transform.apply(training.levels) * root
    coefficients = np.linalg.lstsq(columns / lengths, y, rcond=1e-9)[0] / lengths[:, None]
    return partial(_line, coefficients)


def fit_ridge(training: Training) -> Predictor:
    """Ridge on the inputs, with the penalty that minimises generalised cross-validation."""
    width, df = training.n_inputs, training.loss.df
    columns, multipliers = training.unit_columns(training.z[:, :width])
    columns = columns.astype(float)
    values, vectors = np.linalg.eigh(columns.T @ columns)
    values = np.maximum(values, 0)
    cross = vectors.T @ (columns.T @ training.y)
    penalties = np.geomspace(1e-5, 1e3, 33)[:, None]
    inverse = 1 / (values + penalties)
    explained = (inverse * (2 - values * inverse)) @ np.square(cross)
    left = np.maximum(np.square(training.y, dtype=float).sum(axis=0) - explained, 0)
    free = df - (values * inverse).sum(axis=1, keepdims=True)
    best = np.where(free > 0.1 * df, left / np.maximum(free, 1e-9) ** 2, np.inf).argmin(axis=0)
    coefficients = vectors @ (inverse[best].T * cross) * multipliers[:, None]
    return partial(_line, coefficients)


def fit_lasso(training: Training) -> Predictor:
    """Lasso on inputs, products and hinges, then least squares on the union of the choices.

    The penalty is the plug-in one of Belloni, Chernozhukov and Hansen, so nothing is tuned.
    """
    inputs = np.ascontiguousarray(training.z.T)
    n_inputs, y = len(inputs), training.y
    rivals = n_inputs * (n_inputs + 11) / 2
    threshold = float(-ndtri(0.25 / rivals))
    lines: list[Term] = [(Atom(j),) for j in range(n_inputs)]
    terms: list[Term] = []
    residuals = y
    for _ in range(2):  # the second screening sees what the strongest terms had hidden
        pool = list(dict.fromkeys([*terms, *lines, *_screened(training, inputs, residuals)]))
        columns, multipliers = training.unit_columns(evaluate(pool, inputs).T)
        gram, cross = columns.T @ columns, columns.T @ y
        slopes = np.zeros_like(cross)
        for _ in range(2):  # the penalty follows the noise, which the fit reveals
            noise = np.sqrt(np.square(columns).T @ np.square(residuals) * len(y) / training.loss.df)
            slopes = _lasso(gram, cross, threshold * noise, slopes)
            size = np.abs(slopes).max(axis=1)
            most = min(np.count_nonzero(size), training.loss.df // 2)
            chosen = np.argsort(-size, kind="stable")[:most]
            coefficients = least_squares(columns[:, chosen], y)
            residuals = y - columns[:, chosen] @ coefficients.astype(np.float32)
        terms = [pool[i] for i in chosen]
    return TermSum(terms, coefficients * multipliers[chosen, None])


def _screened(training: Training, inputs: np.ndarray, residuals: np.ndarray) -> list[Term]:
    """The products, and the inputs' hinges, that best match the residuals."""
    gradient = training.loss.back(residuals / (residuals.std(axis=0) + 1e-6))
    products = np.triu(sum(np.square((inputs * slope) @ inputs.T) for slope in gradient.T))
    best = np.argsort(-products, axis=None, kind="stable")[:_MOST_PRODUCTS]
    pairs = zip(*np.unravel_index(best, products.shape), strict=True)
    terms: list[Term] = [(Atom(int(i)), Atom(int(j))) for i, j in pairs if i <= j]
    shapes = (inputs, 2 * np.cos(1.5 * inputs), np.sin(2.5 * inputs))
    scores = sum(np.square(shape @ gradient).sum(axis=1) for shape in shapes)
    expanded = np.argsort(-np.asarray(scores), kind="stable")[:_MOST_EXPANDED]
    places = (np.array([0.1, 0.3, 0.5, 0.7, 0.9]) * inputs.shape[1]).astype(int)
    for column, knots in zip(expanded, np.sort(inputs[expanded])[:, places], strict=True):
        for knot in np.unique(knots).tolist():
            side = 1.0 if knot >= 0 else -1.0  # facing outwards, hinges overlap least
            terms.append((Atom(int(column), "hinge", side, -side * knot),))
    return terms


def _lasso(
    gram: np.ndarray, cross: np.ndarray, penalties: np.ndarray, start: np.ndarray
) -> np.ndarray:
    """Accelerated proximal gradient steps, for all targets at once."""
    direction = np.abs(gram).sum(axis=1)
    for _ in range(4):
        direction = np.abs(gram) @ (direction / (np.linalg.norm(direction) + 1e-12))
    rate = np.float32(1 / (np.linalg.norm(direction) + 1e-6))
    step = np.eye(len(gram), dtype=np.float32) - rate * gram
    pull, limit = rate * cross, rate * penalties
    slopes = ahead = start
    for turn in range(_LASSO_ITERATIONS):
        moved = step @ ahead + pull
        moved -= np.maximum(np.minimum(moved, limit), -limit)
        ahead, slopes = moved + turn / (turn + 3) * (moved - slopes), moved
    return slopes
