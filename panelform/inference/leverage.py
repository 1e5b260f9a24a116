"""The hat matrix of a fit with absorbed effects, and the covariances that correct for it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from panelform.errors import ModelError
from panelform.inference.least_squares import LeastSquares, weighted
from panelform.limits import check_memory
from panelform.panel import Absorber, Factor
from panelform.panel.effect import Effect, Orthogonal
from panelform.panel.schur import DenseSchur, schur_complement

FITTED_EXACTLY = 1e-10  # a leverage this near to one leaves only rounding error as a residual
_MOST_LEVELS = 3000
_MOST_CELLS = 2e8
_BATCH_CELLS = 2**20


class HatBasis:
    """Orthonormal columns that span the regressors and the effects other than `swept`.

    The hat matrix is their outer product plus the projection on `swept` and its slopes. They are
    formed a batch of rows at a time, so the effects' dummies never exist in full.
    """

    def __init__(self, fit: LeastSquares, absorber: Absorber | None, swept: Factor | None) -> None:
        self._fit, self._extra = fit, None if absorber is None else absorber.extra
        self.swept: list[Effect] = []
        self._solved: list[Effect] = []
        families = _by_groups(() if absorber is None else absorber.factors)
        spans_levels = any(
            f[0].slope is None and f[0].has_groups_of(swept) for f in families if swept
        )
        for family in families:
            effects = Orthogonal(family, fit.weights).effects
            if swept is not None and family[0].has_groups_of(swept):
                self.swept = effects
            elif spans_levels and swept is not None and swept.is_nested_in(family[0]):
                self._solved += [effect for effect in effects if effect.slope is not None]
            else:
                self._solved += effects
        self._starts = np.cumsum([0, *(factor.n_levels for factor in self._solved)])
        n_levels = self._starts[-1] + (0 if self._extra is None else self._extra.shape[1])
        self._root = self._swept_means = np.empty((0, 0))
        if n_levels:
            n_cells = n_levels * sum(effect.n_levels for effect in self.swept)
            if n_levels > _MOST_LEVELS or n_cells > _MOST_CELLS:
                raise _too_many_levels(self._solved, n_levels)
            schur = schur_complement(
                self.swept, self._solved, self._extra, fit.weights, _MOST_LEVELS
            )
            assert isinstance(schur, DenseSchur)
            self._root, self._swept_means = schur.root, schur.swept_means(schur.root)
        self.width = len(fit.coef) + self._root.shape[1]

    def rows(self, rows: np.ndarray) -> np.ndarray:
        """The basis on `rows`; the regressors' columns come first."""
        basis = self._fit.projected[rows] @ self._fit.root
        if not self._root.size:
            return basis
        effects = np.zeros((len(rows), self._root.shape[1]))
        for factor, start in zip(self._solved, self._starts, strict=False):
            effects += _on_rows(factor, self._root[start:], rows)
        if self._extra is not None:
            effects += self._extra[rows] @ self._root[self._starts[-1] :]
        for place, effect in enumerate(self.swept):
            effects -= _on_rows(effect, self._swept_means[place * effect.n_levels :], rows)
        weights = self._fit.weights
        return np.hstack([basis, weighted(effects, None if weights is None else weights[rows])])


def leverage(fit: LeastSquares, absorber: Absorber | None = None) -> np.ndarray:
    """The hat matrix's diagonal, as if the absorbed effects were dummies among the regressors."""
    swept = _largest(() if absorber is None else absorber.factors)
    basis, n_rows = HatBasis(fit, absorber, swept), len(fit.y)
    diagonal = np.empty(n_rows)
    step = max(_BATCH_CELLS // basis.width, 1)
    for start in range(0, n_rows, step):
        part = basis.rows(np.arange(start, min(start + step, n_rows)))
        diagonal[start : start + step] = np.einsum("ij,ij->i", part, part)
    for effect in basis.swept:
        squares = (1.0 if fit.weights is None else fit.weights) * effect.spread(
            np.ones(effect.n_levels)
        ) ** 2
        totals = effect.sums(squares)
        diagonal += squares / np.where(totals > 0, totals, np.inf)[effect.codes]
    return diagonal


def inflation(hat: np.ndarray, power: float | np.ndarray) -> np.ndarray:
    """(1 - hat) ** -power, and zero where the fit is exact, as in a pseudo-inverse."""
    exact = 1 - hat < FITTED_EXACTLY
    return np.where(exact, 0.0, np.where(exact, 1.0, 1 - hat) ** -power)


def bias_reduced(
    fit: LeastSquares, absorber: Absorber | None, clusters: Factor, power: float
) -> tuple[np.ndarray, np.ndarray]:
    """The covariance with each cluster's residuals multiplied by (I - H_gg) ** -power.

    A power of 1/2 is CR2 (Bell and McCaffrey 2002) and 1 is CR3. Also returns each coefficient's
    Satterthwaite degrees of freedom. An effect nested in the clusters drops out of both.
    """
    factors = () if absorber is None else absorber.factors
    basis = HatBasis(fit, absorber, _largest([f for f in factors if f.is_nested_in(clusters)]))
    k = len(fit.coef)
    check_memory(
        2 * k * basis.width**2,
        f"CR2 or CR3 for {k:,} coefficients",
        "Absorb many-level factors after the bar, or use ordinary clustered errors.",
    )
    matrix, trace, squares = np.zeros((k, k)), np.zeros(k), np.zeros(k)
    overlap = np.zeros((k, basis.width, basis.width))
    lengths = np.sqrt(fit.bread.diagonal())
    for rows in _equal_clusters(clusters, _BATCH_CELLS // basis.width, k):
        u = basis.rows(rows.ravel()).reshape(*rows.shape, basis.width)
        adjusted = _adjust(u, u[:, :, :k] @ (fit.root.T / lengths), power)
        influence = np.einsum("gmk,gm->gk", adjusted, fit.resid[rows]) * lengths
        matrix += influence.T @ influence
        # A variance is a quadratic form in the errors with cells a_g'(I - H)_gh a_h. Off the
        # diagonal they are -b_g'b_h, where b_g = U_g'a_g; `overlap` adds up b_g b_g'.
        b = (adjusted.swapaxes(1, 2) @ u).swapaxes(0, 1)
        shared = np.einsum("kgp,kgp->gk", b, b)
        own = np.einsum("gmk,gmk->gk", adjusted, adjusted) - shared
        trace += own.sum(axis=0)
        squares += (own**2 - shared**2).sum(axis=0)
        overlap += b.swapaxes(1, 2) @ b
    squares += np.einsum("kpq,kpq->k", overlap, overlap)
    df = np.divide(trace**2, squares, out=np.ones(k), where=squares > 0)
    return matrix, np.clip(df, 1, clusters.n_levels)


def _adjust(u: np.ndarray, values: np.ndarray, power: float) -> np.ndarray:
    """(I - U U') ** -power times `values` for a stack of clusters, by the smaller eigenproblem."""
    ut = u.swapaxes(1, 2)
    if u.shape[1] <= u.shape[2]:
        hat, vectors = np.linalg.eigh(u @ ut)
        gain = inflation(hat, power) - 1
    else:
        hat, vectors = np.linalg.eigh(ut @ u)
        vectors = u @ vectors
        gain = (inflation(hat, power) - 1) / np.maximum(hat, FITTED_EXACTLY)
    return values + vectors @ (gain[:, :, None] * (vectors.swapaxes(1, 2) @ values))


def _equal_clusters(clusters: Factor, batch_rows: int, k: int) -> Iterator[np.ndarray]:
    """Row numbers in batches of clusters of one size, shaped (clusters, size).

    A cluster takes the room of its rows, or of a row for each of `k` coefficients if that is more.
    """
    sizes = clusters.counts
    order = np.argsort(clusters.codes, kind="stable")
    starts = np.cumsum(sizes) - sizes
    for size in np.unique(sizes):
        firsts, step = starts[sizes == size], max(batch_rows // max(size, k), 1)
        for start in range(0, len(firsts), step):
            yield order[firsts[start : start + step, None] + np.arange(size)]


def _by_groups(factors: Sequence[Factor]) -> list[list[Effect]]:
    """The effects that share their groups, each intercept ahead of its slopes."""
    families: list[list[Effect]] = []
    for effect in sorted(map(Effect.of, factors), key=lambda effect: effect.slope is not None):
        family = next((f for f in families if f[0].has_groups_of(effect)), None)
        if family is None:
            families.append([effect])
        elif effect.slope is not None:
            family.append(effect)
    return families


def _on_rows(effect: Effect, by_level: np.ndarray, rows: np.ndarray) -> np.ndarray:
    values = by_level[effect.codes[rows]]
    return values if effect.slope is None else values * effect.slope[rows, None]


def _largest(factors: Sequence[Factor]) -> Factor | None:
    return max(factors, key=lambda factor: factor.n_levels, default=None)


def _too_many_levels(solved: Sequence[Factor], n_levels: int) -> ModelError:
    names = ", ".join(factor.name for factor in solved) or "the differenced effects"
    return ModelError(
        f"HC2, HC3, CR2 and CR3 need each row's leverage, which is out of reach with "
        f"{n_levels:,} levels of {names} (the limit is {_MOST_LEVELS:,}, fewer beside a very "
        "large effect). Use vcov='robust' or ordinary clustered errors."
    )
