"""Remove any number of fixed effects without forming their dummies.

The effect with the most levels, D, is swept out by group means. The others, Z, solve their Schur
complement S g = Z'W M y, where M is that sweep and S = Z'W M Z.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from panelform.panel.factor import Factor
from panelform.panel.schur import DenseSchur, SparseSchur, schur_complement

if TYPE_CHECKING:
    from scipy import sparse

_BLOCK_ROWS = 8192


class Absorber:
    """Removes fixed effects from columns: the within transform, for any number of effects.

    It is set up once and used for many columns. Inside a model, `design.absorber()` gives the one
    for the formula's effects and weights.

    Parameters
    ----------
    factors : sequence of Factor
        The effects. With none, and no `extra`, nothing is removed, not even the mean.
    weights : ndarray, optional
        A positive weight for each row.
    extra : scipy.sparse.csr_array, optional
        Further columns to project off, such as differenced dummies.

    References
    ----------
    Wansbeek, T. and Kapteyn, A. (1989). Estimation of the error-components model with incomplete
    panels. Journal of Econometrics 41, 341-361.

    Examples
    --------
    >>> import numpy as np
    >>> from panelform.panel import Absorber, Factor
    >>> firm = Factor.from_values("firm", np.array(["a", "a", "b", "b"]))
    >>> absorber = Absorber([firm])
    >>> absorber.residualize(np.array([1.0, 3.0, 10.0, 20.0]))
    array([-1.,  1., -5.,  5.])
    >>> absorber.effects(np.array([1.0, 3.0, 10.0, 20.0])), absorber.rank
    ([array([ 2., 15.])], 2)
    """

    def __init__(
        self,
        factors: Sequence[Factor],
        weights: np.ndarray | None = None,
        extra: sparse.csr_array | None = None,
    ) -> None:
        self.factors, self.weights, self.extra = tuple(factors), weights, extra
        # An effect that is constant inside a finer one adds nothing to it.
        kept: list[Factor] = []
        for factor in sorted(self.factors, key=lambda factor: -factor.n_levels):
            if not any(_refines(finer, factor) for finer in kept):
                kept.append(factor)
        self._swept = kept[0] if kept else None
        self._solved = kept[1:]
        self._totals = kept[0].totals(weights) if kept else np.empty(0)

    @property
    def rank(self) -> int:
        """The degrees of freedom that the effects use."""
        return len(self._totals) + (self._schur.rank if self._schur is not None else 0)

    def reweighted(self, weights: np.ndarray | None) -> Absorber:
        """The same effects on the same rows, under other positive weights."""
        return Absorber(self.factors, weights, self.extra)

    def take(self, rows: np.ndarray, weights: np.ndarray | None) -> Absorber:
        """The same effects on some of the rows, with a weight for each of those."""
        extra = None if self.extra is None else self.extra[rows]
        return Absorber([factor.take(rows) for factor in self.factors], weights, extra)

    def residualize(self, values: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        """A vector or matrix less its fit on the effects. `out` may be `values` itself."""
        if out is None:
            out = np.empty(values.shape, order="F")
        if out is not values:
            out[...] = values
        self._remove(out[:, None] if out.ndim == 1 else out)
        return out

    def effects(self, values: np.ndarray) -> list[np.ndarray]:
        """One solution for each factor's effects on a vector; only their sum is identified."""
        swept, solved = self._remove(np.array(values, dtype=float)[:, None])
        found = {id(self._swept): swept[:, 0]}
        for factor, part in zip(self._solved, self._split(solved), strict=False):
            found[id(factor)] = part[:, 0]
        return [found.pop(id(factor), np.zeros(factor.n_levels)) for factor in self.factors]

    def _remove(self, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Subtract the fit from `columns` in place; return the swept and the solved effects."""
        swept = np.zeros((len(self._totals), columns.shape[1]), order="F")
        if self._swept is not None:
            swept = self._swept.sums(columns, self.weights) / self._totals[:, None]
            _subtract(columns, swept, self._swept.codes)
        if self._schur is None:
            return swept, np.empty((0, columns.shape[1]))
        sums = [factor.sums(columns, self.weights) for factor in self._solved]
        if self.extra is not None:
            weighted = columns if self.weights is None else columns * self.weights[:, None]
            sums.append(self.extra.T @ weighted)
        solved = self._schur.solve(np.vstack(sums))
        correction = self._schur.swept_means(solved)
        parts = self._split(solved)
        for factor, part in zip(self._solved, parts, strict=False):
            _subtract(columns, part, factor.codes)
        if self.extra is not None:
            columns -= self.extra @ parts[-1]
        if self._swept is not None:
            _subtract(columns, -correction, self._swept.codes)
        return swept - correction, solved

    def _split(self, solved: np.ndarray) -> list[np.ndarray]:
        """The rows of each solved factor, then those of `extra`."""
        return np.split(solved, np.cumsum([f.n_levels for f in self._solved], dtype=int))

    @cached_property
    def _schur(self) -> DenseSchur | SparseSchur | None:
        if not self._solved and self.extra is None:
            return None
        return schur_complement(self._swept, self._solved, self.extra, self.weights)


def _subtract(columns: np.ndarray, by_level: np.ndarray, codes: np.ndarray) -> None:
    """A column at a time and in blocks of rows, so that table and temporaries stay in cache."""
    for column, table in zip(columns.T, np.ascontiguousarray(by_level.T), strict=True):
        for start in range(0, len(codes), _BLOCK_ROWS):
            column[start : start + _BLOCK_ROWS] -= table.take(codes[start : start + _BLOCK_ROWS])


def _refines(finer: Factor, coarser: Factor) -> bool:
    """Whether `finer` is nested in `coarser`. The first rows nearly always settle it."""
    mine, theirs = finer.codes[:4096], coarser.codes[:4096]
    seen = np.empty(finer.n_levels, dtype=np.intp)
    seen[mine] = theirs
    return np.array_equal(seen[mine], theirs) and finer.is_nested_in(coarser)
