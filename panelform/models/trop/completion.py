"""The covariates' slopes, and stand-ins for the cells that donors lack.

Both come from a factor model with normal loadings, fitted to the untreated cells by EM
(probabilistic principal components with missing values). A factor that the data does not bear
out shrinks away, so one generous rank serves every candidate. No effect is read from this fit.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from panelform.models.trop.batch import Floats
from panelform.models.trop.cells import Cells

_MOST_STEPS = 200
_TOLERANCE = 2e-3  # the fit's root mean square move in a step, over the noise
_LEAST_NOISE = 1e-11  # a variance, against an outcome of spread one
_RIDGE = 1e-11


@dataclass(frozen=True)
class Completion:
    """On the scale of `Cells.outcome`."""

    observed: Floats  # the outcome less the covariates' part
    filled: Floats  # the same, with the model's value wherever a cell is not untreated
    slopes: Floats
    x_left: Floats  # covariates x treated cells: what the effects and factors leave of them
    grams: Floats  # each unit's part of the slopes' normal equations
    scores: Floats

    def shifts(self, counts: Floats) -> Floats:
        """How the treated cells' effects move with the slopes, for each row of units' counts."""
        inverse = np.linalg.pinv(np.tensordot(counts, self.grams, 1), 1e-10, hermitian=True)
        return -np.vecdot(inverse, ((counts - 1) @ self.scores)[:, None]) @ self.x_left


def complete(cells: Cells, rank: int) -> Completion:
    y, mask = cells.outcome.values, cells.untreated
    x = np.array([covariate.values for covariate in cells.covariates]).reshape(-1, *y.shape)
    model = _FactorModel(cells.residuals, mask, rank)
    fitted, slopes, x_left = np.zeros_like(y), np.zeros(len(x)), x
    # One block of treated cells in a complete panel leaves the donors nothing to lack.
    is_block = (mask | cells.treated).all() and len(np.unique(mask, axis=0)) == 2
    for _ in range(0 if is_block and not len(x) else _MOST_STEPS):
        if len(x):
            x_left = x - model.loadings(x) @ model.basis.T
            known = x_left[:, mask]
            slopes = np.linalg.lstsq(known @ x[:, mask].T, known @ (y - model.time)[mask])[0]
        explained = np.tensordot(slopes, x, 1)
        previous, fitted = fitted, explained + model.step(y - explained)
        if np.mean((fitted - previous) ** 2) < _TOLERANCE**2 * model.noise:
            break
    explained = np.tensordot(slopes, x, 1)
    grams = (x_left * mask).transpose(1, 0, 2) @ x.transpose(1, 2, 0)
    scores = np.vecdot(x * mask, y - fitted).T
    filled = np.where(mask, y, fitted) - explained
    return Completion(y - explained, filled, slopes, x_left[:, cells.treated], grams, scores)


class _FactorModel:
    """`y[i] = time + basis @ loadings[i] + noise`, where the first factor is the constant."""

    def __init__(self, residuals: Floats, mask: Floats, rank: int) -> None:
        self.mask, self.time = mask.astype(float), np.zeros(mask.shape[1])
        _, sizes, factors = np.linalg.svd(residuals, full_matrices=False)
        scaled = factors[:rank].T * sizes[:rank] / np.sqrt(len(mask))
        self.basis = np.column_stack([np.ones(len(self.time)), scaled])
        self.noise = max(float(sizes[rank:] @ sizes[rank:]) / mask.sum(), _LEAST_NOISE)
        self._prepare()

    def loadings(self, values: Floats) -> Floats:
        """Each unit's posterior mean. Its level, the first, is not shrunk."""
        return np.vecdot(self.inverse, (values * self.mask @ self.basis)[..., None, :])

    def step(self, y: Floats) -> Floats:
        """One step of EM; the fit before it."""
        loadings, spread = self.loadings(y - self.time), self.noise * self.inverse
        fitted = self.time + loadings @ self.basis.T
        squares = (self.mask * (y - fitted) ** 2).sum() + (spread * self.grams).sum()
        self.noise = max(float(squares / self.mask.sum()), _LEAST_NOISE)

        regressors = np.column_stack([np.ones(len(y)), loadings[:, 1:]])
        moments = regressors[:, :, None] * regressors[:, None]
        moments[:, 1:, 1:] += spread[:, 1:, 1:]
        cross = (self.mask * (y - loadings[:, :1])).T @ regressors
        cross[:, 1:] -= self.mask.T @ spread[:, 1:, 0]
        grams = np.tensordot(self.mask.T, moments, 1) + _RIDGE * np.eye(regressors.shape[1])
        solved = np.linalg.solve(grams, cross[..., None])[..., 0]
        # Restoring the loadings' mean of zero and variance of one speeds EM up a great deal.
        mean = moments[:, 0, 1:].mean(axis=0)
        variance = moments[:, 1:, 1:].mean(axis=0) - np.outer(mean, mean)
        self.time = solved[:, 0] + solved[:, 1:] @ mean
        root = np.linalg.cholesky(variance + _RIDGE * np.eye(len(mean)))
        self.basis[:, 1:] = solved[:, 1:] @ root
        self._prepare()
        return fitted

    def _prepare(self) -> None:
        self.grams = np.tensordot(self.mask, self.basis[:, :, None] * self.basis[:, None], 1)
        prior = np.diag([_RIDGE] + [self.noise] * (self.basis.shape[1] - 1))
        self.inverse = np.linalg.inv(self.grams + prior)
