"""Given the variances: the GLS transform of a random-effects model, and the predicted effects."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from panelform.errors import ModelError
from panelform.inference.grouped_columns import GroupedColumns
from panelform.panel import Factor
from panelform.panel.schur import dummies

_MOST_LEVELS = 5000  # of the smaller of two random effects, whose eigenproblem is dense


class ErrorComponents:
    """Errors with a variance of `idiosyncratic` a row, plus one of `variances` for each group.

    The larger effect is quasi-demeaned: S = I - theta P. That leaves the covariance I + r Z Z'
    for the other, where Z = S D and r is its variance ratio. Its inverse root is I - Z K Z' for a
    small matrix K. On a balanced panel this is the textbook transform with three thetas.
    """

    def __init__(
        self,
        groups: Sequence[Factor],
        variances: np.ndarray,
        method: str,
        weights: np.ndarray | None,
    ) -> None:
        self.groups, self.method, self.weights = tuple(groups), method, weights
        self.idiosyncratic, self.variances = float(variances[0]), np.maximum(variances[1:], 0)
        self.ratios = self.variances / self.idiosyncratic
        sizing = None if method == "swar_harmonic" else weights
        self.thetas = [
            1 - (1 + ratio * group.totals(sizing)) ** -0.5
            for group, ratio in zip(groups, self.ratios, strict=True)
        ]
        self._large = int(np.argmax([group.n_levels for group in groups]))
        self._shrinkage = 1 - (1 - self.thetas[self._large]) ** 2
        if len(groups) == 2:
            self._decompose()
            if groups[0].is_nested_in(groups[1]):  # what the group's mean loses beyond the unit's
                kept = groups[1].means((1 - self.thetas[0])[groups[0].codes], weights)
                inflation = self.ratios[1] * groups[1].totals(weights)
                self.thetas[1] = kept - (kept**-2 + inflation) ** -0.5

    def transform(self, values: np.ndarray) -> np.ndarray:
        """A vector or matrix whose errors are uncorrelated, with the idiosyncratic variance."""
        if values.ndim == 2:
            out = np.empty(values.shape, order="F")
            for j, column in enumerate(values.T):
                out[:, j] = self.transform(column)
            return out
        if len(self.groups) == 2:
            root = np.sqrt(1 + self.ratios[1 - self._large] * self._eigenvalues)
            values = values - self._small_part(values, 1 / (root * (1 + root)))[self._small.codes]
        return self._less_means(values, self.thetas[self._large])

    def transform_grouped(self, columns: GroupedColumns) -> GroupedColumns:
        """The same for one effect, without forming the columns."""
        (group,), (theta,) = self.groups, self.thetas
        return columns.plus(group, -theta[:, None] * columns.means(group, self.weights))

    def predict(self, errors: np.ndarray) -> list[np.ndarray]:
        """The best linear unbiased prediction of each effect from the errors y - X b."""
        effects = []
        if len(self.groups) == 2:
            gain = 1 / (1 + self.ratios[1 - self._large] * self._eigenvalues)
            effects.append(self._small_part(errors, gain))
            errors = errors - effects[0][self._small.codes]
        means = self.groups[self._large].means(errors, self.weights)
        effects.insert(self._large, self._shrinkage * means)
        return effects

    @property
    def _small(self) -> Factor:
        return self.groups[1 - self._large]

    def _decompose(self) -> None:
        large, small = self.groups[self._large], self._small
        if small.n_levels > _MOST_LEVELS:
            raise ModelError(
                f"Two-way random effects need one of the two to have at most {_MOST_LEVELS:,} "
                f"levels; {small.name} has {small.n_levels:,}. Absorb them as fixed effects."
            )
        rows = dummies(small)
        cross = dummies(large).T @ (rows if self.weights is None else rows * self.weights[:, None])
        shrunk = cross * (self._shrinkage / large.totals(self.weights))[:, None]
        gram = np.diag(small.totals(self.weights)) - (cross.T @ shrunk).toarray()
        eigenvalues, self._eigenvectors = np.linalg.eigh(gram)
        self._eigenvalues = np.maximum(eigenvalues, 0)

    def _small_part(self, values: np.ndarray, gain: np.ndarray) -> np.ndarray:
        """r f(Z'Z) Z' S v, where `gain` is f at the eigenvalues."""
        sums = self._small.sums(self._less_means(values, self._shrinkage), self.weights)
        scaled = self.ratios[1 - self._large] * gain * (self._eigenvectors.T @ sums)
        return self._eigenvectors @ scaled

    def _less_means(self, values: np.ndarray, shares: np.ndarray) -> np.ndarray:
        group = self.groups[self._large]
        return values - (shares * group.means(values, self.weights)).take(group.codes)
