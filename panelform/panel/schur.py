"""Solvers for the effects left after the largest is swept out.

S = Z'WZ - C' diag(1/n) C, where C = D'WZ and n holds the swept groups' weights. S is singular,
and any solution gives the same residuals.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from panelform.errors import DataError
from panelform.panel.factor import Factor

if TYPE_CHECKING:
    from scipy import sparse

_DENSE_LEVELS = 600  # up to here an eigendecomposition is quick, and gives the exact rank
_NULL_EIGENVALUE = 1e-11  # of S scaled so that Z'WZ has a unit diagonal
_TOLERANCE = 1e-13  # of the residual, relative to the right-hand side
_DIAGONAL_ITERATIONS = 600
_MOST_ITERATIONS = 50_000
_MOST_PRODUCTS = 2e8  # beyond this many multiplications, S is applied without being formed
_FEW_CYCLES = 500
_FEW_LEVELS = 100


def schur_complement(
    swept: Factor | None,
    solved: Sequence[Factor],
    extra: sparse.csr_array | None,
    weights: np.ndarray | None,
    dense_levels: int | None = None,
) -> DenseSchur | SparseSchur:
    dense_levels = dense_levels or _DENSE_LEVELS
    totals = swept.totals(weights) if swept is not None else np.empty(0)
    if swept is not None and extra is None and len(solved) == 1:
        other = solved[0]
        n_cells = swept.n_levels * other.n_levels
        if other.n_levels <= dense_levels and n_cells <= 4 * len(swept) + 10_000:
            # A panel's units by periods: the table is small, and scipy.sparse stays unloaded.
            cells = np.bincount(swept.codes * other.n_levels + other.codes, weights, n_cells)
            cross = cells.reshape(swept.n_levels, other.n_levels).astype(float, copy=False)
            return DenseSchur(np.diag(other.totals(weights).astype(float)), cross, totals)

    from scipy import sparse

    blocks = [dummies(factor) for factor in solved] + ([] if extra is None else [extra])
    columns = sparse.hstack(blocks, format="csr")
    weighted = columns if weights is None else sparse.diags_array(weights) @ columns
    gram = (columns.T @ weighted).tocsr()
    if swept is None:
        cross = sparse.csr_array((0, gram.shape[0]))
    else:
        cross = dummies(swept).T.tocsr() @ weighted
    if gram.shape[0] <= dense_levels:
        return DenseSchur(gram.toarray(), cross, totals)
    return SparseSchur(gram, cross, totals, [block.shape[1] for block in blocks])


def dummies(factor: Factor) -> sparse.csr_array:
    from scipy import sparse

    n_rows = len(factor)
    entries = (np.ones(n_rows), factor.codes, np.arange(n_rows + 1))
    return sparse.csr_array(entries, shape=(n_rows, factor.n_levels))


class DenseSchur:
    """An exact solution through the pseudo-inverse."""

    def __init__(self, gram: np.ndarray, cross: Any, totals: np.ndarray) -> None:
        self._means = cross * (1 / totals)[:, None]
        explained = cross.T @ self._means
        complement = gram - explained  # dense, whether or not `explained` is
        scale = _inverse_root(np.diag(gram))
        values, vectors = np.linalg.eigh(complement * scale * scale[:, None])
        kept = values > _NULL_EIGENVALUE
        self.rank = int(kept.sum())
        self.root = vectors[:, kept] * scale[:, None] / np.sqrt(values[kept])  # S+ = root root'

    def solve(self, sums: np.ndarray) -> np.ndarray:
        return self.root @ (self.root.T @ sums)

    def swept_means(self, solved: np.ndarray) -> np.ndarray:
        """The mean of Z g in each swept group."""
        return self._means @ solved


class SparseSchur:
    """Preconditioned conjugate gradients, with a checked residual.

    A diagonal preconditioner suits well-connected levels. Poorly connected ones (workers who
    move only between neighbouring firms) defeat it, but then S factorises with little fill.
    """

    def __init__(self, gram: Any, cross: Any, totals: np.ndarray, sizes: list[int]) -> None:
        from scipy import sparse

        self._gram, self._cross, self._totals, self._sizes = gram, cross, totals, sizes
        self._means = (sparse.diags_array(1 / totals) @ cross).tocsr() if len(totals) else cross
        products = np.square(np.diff(cross.indptr), dtype=float).sum()
        is_small = products < _MOST_PRODUCTS
        self._explicit = (gram - cross.T @ self._means).tocsr() if is_small else None
        diagonal = gram.diagonal() - cross.multiply(self._means).sum(axis=0)
        # A level that shares no swept group with another is already absorbed.
        self._live = diagonal > _NULL_EIGENVALUE * gram.diagonal()
        self._diagonal = np.where(self._live, diagonal, np.inf)[:, None]
        self._stalls = self._is_almost_a_forest()  # whether to skip the diagonal preconditioner

    def solve(self, sums: np.ndarray) -> np.ndarray:
        sums = self._off_null_space(sums * self._live[:, None])
        solved = None
        if not self._stalls:
            solved = self._iterate(sums, lambda r: r / self._diagonal, _DIAGONAL_ITERATIONS)
        if solved is None and self._explicit is not None:
            self._stalls = True
            solved = self._iterate(sums, self._factorised, _DIAGONAL_ITERATIONS)
        if solved is None:
            solved = self._iterate(sums, lambda r: r / self._diagonal, _MOST_ITERATIONS)
        if solved is None:
            raise DataError(
                "The fixed effects could not be removed to full precision: their levels are too "
                "weakly connected, or the weights too uneven. Absorb fewer effects."
            )
        return solved

    def swept_means(self, solved: np.ndarray) -> np.ndarray:
        return self._means @ solved

    @cached_property
    def rank(self) -> int:
        """Exact for two effects, and for further ones with few levels; else an upper bound."""
        first = self._sizes[0]
        rest = self._gram.shape[0] - first
        if not 0 < rest <= _DENSE_LEVELS:
            return self._gram.shape[0] - (int(self._components.max()) + 1)
        # Sweep the first solved effect out of the small ones, and count what is left of them.
        head = SparseSchur(
            self._gram[:first, :first], self._cross[:, :first], self._totals, [first]
        )
        block = self._apply(np.eye(first + rest, rest, -first))
        if not head._stalls:  # one column is enough to find out
            head.solve(block[:first] @ np.arange(rest)[:, None])
        left = block[first:] - block[:first].T @ head.solve(block[:first])
        self._stalls |= head._stalls
        scale = _inverse_root(self._gram.diagonal()[first:])
        return head.rank + int((np.linalg.eigvalsh(left * scale * scale[:, None]) > 1e-9).sum())

    @cached_property
    def _components(self) -> np.ndarray:
        """For each level, its connected set: levels of one effect linked through swept groups."""
        from scipy.sparse.csgraph import connected_components

        labels, start, used = [], 0, 0
        for size in self._sizes:
            found = connected_components(self._links(slice(start, start + size)), directed=False)[1]
            label = np.unique(found[:size], return_inverse=True)[1]
            labels.append(label + used)
            start, used = start + size, used + int(label.max()) + 1
        return np.concatenate(labels)

    def _links(self, block: slice) -> Any:
        """A graph whose first nodes are the levels in `block`."""
        from scipy import sparse

        gram = self._gram[block, block]
        if gram.min() < 0:  # differenced dummies, linked by the moves between them
            return gram
        if self._explicit is not None:
            return self._explicit[block, block]
        cross = self._cross[:, block]
        return sparse.block_array([[gram, cross.T], [cross, None]])

    def _is_almost_a_forest(self) -> bool:
        """Trees factorise with no fill, and a cycle adds at most two levels to a dense core."""
        first = self._sizes[0]
        if self._explicit is None or sum(self._sizes[1:]) > _FEW_LEVELS:
            return False
        links = self._explicit[:first, :first]
        n_links = (links.nnz - np.count_nonzero(links.diagonal())) // 2
        return n_links - first + int(self._components[:first].max()) + 1 <= _FEW_CYCLES

    def _off_null_space(self, sums: np.ndarray) -> np.ndarray:
        """Remove the rounding error along the known null vectors, which no solution can fit."""
        return Factor.from_codes("", self._components).demean(sums)

    @cached_property
    def _factorised(self) -> Callable[[np.ndarray], np.ndarray]:
        from scipy import sparse
        from scipy.sparse.linalg import splu

        ridge = sparse.diags_array(1e-10 * self._gram.diagonal() + ~self._live)
        matrix = (self._explicit + ridge).tocsc()
        options = {"SymmetricMode": True}
        return splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options=options).solve

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_factorised"}

    def _apply(self, vectors: np.ndarray) -> np.ndarray:
        if self._explicit is not None:
            return self._explicit @ vectors
        return self._gram @ vectors - self._cross.T @ (self._means @ vectors)

    def _iterate(
        self, sums: np.ndarray, precondition: Callable[[np.ndarray], np.ndarray], most: int
    ) -> np.ndarray | None:
        """Conjugate gradients on all columns at once; None if they do not converge."""
        size = _dots(sums, sums / self._diagonal)
        solved, residual = np.zeros(sums.shape), np.array(sums, order="C")
        direction, previous = np.zeros(sums.shape), np.ones(sums.shape[1])
        for _ in range(most):
            active = _dots(residual, residual / self._diagonal) > _TOLERANCE**2 * size
            if not active.any():
                error = sums - self._apply(solved)  # the updated residual can drift from this
                converged = (_dots(error, error / self._diagonal) <= 1e-18 * size).all()
                return solved if converged else None
            step = precondition(residual)
            current = _dots(residual, step)
            direction = step + direction * _ratio(current, previous, active)
            image = self._apply(direction)
            length = _ratio(current, _dots(direction, image), active)
            solved += direction * length
            residual -= image * length
            previous = current
        return None


def _dots(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->j", left, right)


def _ratio(top: np.ndarray, bottom: np.ndarray, active: np.ndarray) -> np.ndarray:
    return np.divide(top, bottom, out=np.zeros_like(top), where=active & (bottom > 0))


def _inverse_root(diagonal: np.ndarray) -> np.ndarray:
    return 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
