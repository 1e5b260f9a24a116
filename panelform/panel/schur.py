"""Solvers for the effects left after the largest is swept out.

S = Z'WZ - C' diag(1/n) C, where C = D'WZ and n is the diagonal of D'WD. S is singular,
and any solution gives the same residuals.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from panelform.errors import DataError
from panelform.panel.effect import Effect, cross_products, diagonal
from panelform.panel.effect import dummies as dummies
from panelform.panel.factor import Factor
from panelform.panel.null_space import null_basis

if TYPE_CHECKING:
    from scipy import sparse

_DENSE_LEVELS = 600  # up to here an eigendecomposition is quick, and gives the exact rank
_NULL_EIGENVALUE = 1e-11  # of S scaled so that Z'WZ has a unit diagonal
_TOLERANCE = 1e-13  # of the residual, relative to the right-hand side
_DIAGONAL_ITERATIONS = 600
_MOST_ITERATIONS = 50_000
_MOST_PRODUCTS = 2e8  # beyond this many multiplications, S is applied without being formed
_FILL = 12  # entries of S for each entry of C, up to which S is formed
_FEW_CYCLES = 500
_FEW_LEVELS = 100
_FEW_COLUMNS = 4  # up to here sparse products are faster one column at a time


def schur_complement(
    swept: Factor | Sequence[Factor] | None,
    solved: Sequence[Factor],
    extra: sparse.csr_array | None,
    weights: np.ndarray | None,
    dense_levels: int | None = None,
) -> Schur:
    """The solver for `solved` and `extra`. Several `swept` effects must be orthogonal."""
    ds = [Effect.of(f) for f in ([swept] if isinstance(swept, Factor) else swept or ())]
    zs = [Effect.of(f) for f in solved]
    totals = diagonal(ds, weights)
    sizes = [z.n_levels for z in zs] + ([] if extra is None else [extra.shape[1]])
    is_small = sum(sizes) <= (dense_levels or _DENSE_LEVELS)
    # A panel's units by periods is a small table, for which scipy.sparse stays unloaded.
    dense = is_small and bool(ds) and extra is None
    dense = dense and ds[0].n_levels * sum(sizes) <= 4 * len(ds[0]) + 10_000
    cross = [[cross_products(d, z, weights, dense) for z in zs] for d in ds]
    gram = _gram_blocks(zs, weights, dense)
    if dense:
        return DenseSchur(_joined(gram), _joined(cross), totals)

    from scipy import sparse

    if extra is not None:
        weighted = extra if weights is None else sparse.diags_array(weights) @ extra
        for row, effect in zip(cross + gram, ds + zs, strict=True):
            row.append(dummies(effect).T @ weighted)
        gram.append([*(row[-1].T for row in gram), extra.T @ weighted])
    gram, cross = ([[block.tocsr() for block in row] for row in rows] for rows in (gram, cross))
    zwz = sparse.block_array(gram, format="csr")
    dwz = sparse.block_array(cross, format="csr") if ds else sparse.csr_array((0, sum(sizes)))
    if is_small:
        return DenseSchur(zwz.toarray(), dwz, totals)
    has_slopes = any(effect.slope is not None for effect in ds + zs)
    has_slopes |= extra is not None and bool((extra @ np.ones(sizes[-1])).any())
    solver = SlopeSchur if has_slopes else SparseSchur
    many = next(sizes[:k] for k in range(1, len(sizes) + 1) if sum(sizes[k:]) <= _FEW_LEVELS)
    first = sum(many)
    if first < sum(sizes) and len(totals) * (sum(sizes) - first) <= _FILL * dwz.nnz:
        # Years link all firms, which would hide the connected sets from SlopeSchur.
        head = solver(zwz[:first, :first], dwz[:, :first], totals, many)
        if has_slopes or head.is_almost_a_forest:
            return BorderedSchur(head, zwz, dwz, totals)
    return solver(zwz, dwz, totals, sizes)


def _gram_blocks(effects: list[Effect], weights: np.ndarray | None, dense: bool) -> list[list[Any]]:
    blocks: list[list[Any]] = []
    for j, effect in enumerate(effects):
        later = [cross_products(effect, other, weights, dense) for other in effects[j:]]
        blocks.append([row[j].T for row in blocks] + later)
    return blocks


def _joined(blocks: list[list[np.ndarray]]) -> np.ndarray:
    return blocks[0][0] if len(blocks) == len(blocks[0]) == 1 else np.block(blocks)


class DenseSchur:
    """An exact solution through the pseudo-inverse."""

    def __init__(self, gram: np.ndarray, cross: Any, totals: np.ndarray) -> None:
        self.means = cross * (1 / totals)[:, None]
        explained = cross.T @ self.means
        complement = gram - explained  # dense, whether or not `explained` is
        self.root = _root_of_inverse(complement, np.diag(gram), _NULL_EIGENVALUE)
        self.rank = self.root.shape[1]

    def solve(self, sums: np.ndarray, tolerance: float | None = None, noise: Any = 0) -> np.ndarray:
        return self.root @ (self.root.T @ sums)

    def swept_means(self, solved: np.ndarray) -> np.ndarray:
        """The mean of Z g in each swept group."""
        return self.means @ solved


class SparseSchur:
    """Preconditioned conjugate gradients, with a checked residual.

    A diagonal preconditioner suits well-connected levels. Poorly connected ones (workers who
    move only between neighbouring firms) defeat it, but then S factorises with little fill.
    """

    def __init__(self, gram: Any, cross: Any, totals: np.ndarray, sizes: list[int]) -> None:
        cross = cross.tocsr().astype(float, copy=False)
        self._gram, self._cross, self._totals, self._sizes = gram, cross, totals, sizes
        self.means = cross.copy()
        self.means.data /= np.repeat(totals, np.diff(cross.indptr))
        self._products = np.square(np.diff(cross.indptr), dtype=float).sum()
        # Forming S pays only if it is no larger than its parts: not for pairs seen in many years.
        self._is_compact = min(self._products, gram.shape[0] ** 2) <= _FILL * cross.nnz + gram.nnz
        left = gram.diagonal() - np.bincount(
            cross.indices, cross.data * self.means.data, sum(sizes)
        )
        # A level that shares no swept group with another is already absorbed.
        self._live = left > _NULL_EIGENVALUE * gram.diagonal()
        self._diagonal = np.where(self._live, left, np.inf)[:, None]

    def solve(self, sums: np.ndarray, tolerance: float | None = None, noise: Any = 0) -> np.ndarray:
        sums = self._off_null_space(sums * self._live[:, None])
        return self._solve(sums, tolerance or _TOLERANCE, noise)

    def learn_from(self, other: SparseSchur) -> None:
        """Take what does not depend on the weights from a solver of the same effects."""
        known = vars(other)
        vars(self).update({k: known[k] for k in ("_components", "_stalls") if k in known})

    @cached_property
    def _explicit(self) -> Any:
        """S itself, or None if it takes too long to form."""
        if self._products >= _MOST_PRODUCTS:
            return None
        return (self._gram - self._cross.T @ self.means).tocsr()

    def _solve(self, sums: np.ndarray, tolerance: float, noise: Any = 0) -> np.ndarray:
        target = np.maximum(tolerance**2 * _dots(sums, sums / self._diagonal), noise**2)
        solved, iterate = None, partial(self._iterate, sums, target)
        if not self._stalls:
            solved = iterate(lambda r: r / self._diagonal, _DIAGONAL_ITERATIONS)
        if solved is None and self._explicit is not None:
            self._stalls = True
            solved = iterate(self._inverse, _DIAGONAL_ITERATIONS)
        if solved is None:
            solved = iterate(lambda r: r / self._diagonal, _MOST_ITERATIONS)
        if solved is None:
            raise DataError(
                "The fixed effects could not be removed to full precision: their levels are too "
                "weakly connected, or the weights too uneven. Absorb fewer effects."
            )
        return solved

    def swept_means(self, solved: np.ndarray) -> np.ndarray:
        return self.means @ solved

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
        if self._is_compact and self._explicit is not None:
            return self._explicit[block, block]
        cross = self._cross[:, block]
        return sparse.block_array([[gram, cross.T], [cross, None]])

    @cached_property
    def _stalls(self) -> bool:
        """Whether to skip the diagonal preconditioner. It becomes True once that has failed."""
        return self.is_almost_a_forest

    @cached_property
    def is_almost_a_forest(self) -> bool:
        """Trees factorise with no fill, and a cycle adds at most two levels to a dense core."""
        first = self._sizes[0]
        if len(self._sizes) > 1 or self._explicit is None:
            return False
        links = self._explicit[:first, :first]
        n_links = (links.nnz - np.count_nonzero(links.diagonal())) // 2
        return n_links - first + int(self._components[:first].max()) + 1 <= _FEW_CYCLES

    def _off_null_space(self, sums: np.ndarray) -> np.ndarray:
        """Remove the rounding error along the known null vectors, which no solution can fit."""
        # In proportion to the levels' weights, lest a heavy one's error swamp a light one.
        sets, shares = Factor.from_codes("", self._components), self._gram.diagonal() * self._live
        totals = sets.sums(shares)
        excess = sets.sums(sums) / np.where(totals > 0, totals, np.inf)[:, None]
        return sums - excess[sets.codes] * shares[:, None]

    @cached_property
    def _factorised(self) -> Callable[[np.ndarray], np.ndarray]:
        from scipy import sparse
        from scipy.sparse.linalg import splu

        ridge = sparse.diags_array(1e-10 * self._gram.diagonal() + ~self._live)
        matrix = (self._explicit + ridge).tocsc()
        options = {"SymmetricMode": True}
        return splu(
            matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, relax=1, panel_size=1, options=options
        ).solve

    def _inverse(self, residual: np.ndarray) -> np.ndarray:
        return self._factorised(residual)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_factorised"}

    def _apply(self, vectors: np.ndarray) -> np.ndarray:
        if self._is_compact and self._explicit is not None:
            return self._explicit @ vectors
        return self._gram @ vectors - self._cross.T @ (self.means @ vectors)

    def _apply_to(self, vectors: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        """S times the `wanted` columns. The others may be left at zero."""
        if wanted.sum() > _FEW_COLUMNS:
            return self._apply(vectors)
        image = np.zeros(vectors.shape)
        for j in np.flatnonzero(wanted):
            image[:, [j]] = self._apply(vectors[:, [j]])
        return image

    def _iterate(
        self,
        sums: np.ndarray,
        target: np.ndarray,
        precondition: Callable[[np.ndarray], np.ndarray],
        most: int,
    ) -> np.ndarray | None:
        """Conjugate gradients on all columns at once; None if they do not converge."""
        solved, residual = np.zeros(sums.shape), np.array(sums, order="C")
        direction, previous = np.zeros(sums.shape), np.ones(sums.shape[1])
        for _ in range(most):
            active = _dots(residual, residual / self._diagonal) > target
            if not active.any():
                error = sums - self._apply_to(solved, ~active)  # `residual` can drift from this
                converged = (_dots(error, error / self._diagonal) <= 1e8 * target).all()
                return solved if converged else None
            step = precondition(residual)
            current = _dots(residual, step)
            direction = step + direction * _ratio(current, previous, active)
            image = self._apply_to(direction, active)
            length = _ratio(current, _dots(direction, image), active)
            solved += direction * length
            residual -= image * length
            previous = current
        return None


class BorderedSchur:
    """Large effects, and a few more levels: firms, and then years.

    With S = [[A, B], [B', E]], the few solve E - B'A+ B, and only A is ever factorised.
    """

    def __init__(self, head: SparseSchur, gram: Any, cross: Any, totals: np.ndarray) -> None:
        self._head, first = head, head.means.shape[1]
        few = cross[:, first:].toarray()
        self._few_means = few / totals[:, None]
        self._border = gram[:first, first:].toarray() - head.means.T @ few
        self._loadings = head.solve(self._border)
        own = gram[first:, first:].toarray()
        left = own - few.T @ self._few_means - self._border.T @ self._loadings
        self._root = _root_of_inverse(left, np.diag(own), 1e-9)
        self.rank = head.rank + self._root.shape[1]

    def solve(self, sums: np.ndarray, tolerance: float | None = None, noise: Any = 0) -> np.ndarray:
        first = len(self._border)
        many = self._head.solve(sums[:first], tolerance, noise)
        few = self._root @ (self._root.T @ (sums[first:] - self._border.T @ many))
        return np.vstack([many - self._loadings @ few, few])

    def swept_means(self, solved: np.ndarray) -> np.ndarray:
        first = len(self._border)
        return self._head.swept_means(solved[:first]) + self._few_means @ solved[first:]


class SlopeSchur(SparseSchur):
    """With slopes, connected sets no longer give the null space, so it is found numerically."""

    _null: Any = None  # orthonormal null vectors B of S scaled to a unit diagonal, once found

    @property
    def rank(self) -> int:
        self._find_null_space()
        return int(self._live.sum()) - self._null.shape[1]

    def solve(self, sums: np.ndarray, tolerance: float | None = None, noise: Any = 0) -> np.ndarray:
        """Solves (S + B B') g = sums, which has one solution, whatever the rounding in `sums`."""
        self._find_null_space()
        return self._solve(sums * self._live[:, None], tolerance or _TOLERANCE, noise)

    def _find_null_space(self) -> None:
        from scipy import sparse
        from scipy.sparse.csgraph import connected_components

        if self._null is None:
            links = sparse.block_array([[self._gram, self._cross.T], [self._cross, None]])
            labels = connected_components(abs(links), directed=False)[1][: len(self._live)]
            self._null = null_basis(self._null_part, labels, self._live)

    @cached_property
    def _root(self) -> np.ndarray:
        return np.sqrt(np.where(self._live[:, None], self._diagonal, 1.0))

    def _null_part(self, scaled: np.ndarray) -> np.ndarray:
        """v less a solution of S g = S v."""
        vectors = scaled / self._root
        return (vectors - self._solve(self._apply(vectors), _TOLERANCE)) * self._root

    def _on_null_space(self, scaled: np.ndarray) -> np.ndarray:
        return 0 * scaled if self._null is None else self._null @ (self._null.T @ scaled)

    def _apply(self, vectors: np.ndarray) -> np.ndarray:
        image = super()._apply(vectors) + self._root * self._on_null_space(vectors * self._root)
        return image * self._live[:, None]

    def _inverse(self, residual: np.ndarray) -> np.ndarray:
        null = self._on_null_space(residual / self._root)
        step = super()._inverse(residual - null * self._root) * self._root
        return (step - self._on_null_space(step) + null) / self._root * self._live[:, None]


Schur = DenseSchur | SparseSchur | BorderedSchur


def _dots(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->j", left, right)


def _ratio(top: np.ndarray, bottom: np.ndarray, active: np.ndarray) -> np.ndarray:
    return np.divide(top, bottom, out=np.zeros_like(top), where=active & (bottom > 0))


def _root_of_inverse(matrix: np.ndarray, diagonal: np.ndarray, null: float) -> np.ndarray:
    """R with R R' a generalised inverse. Eigenvalues are judged relative to `diagonal`."""
    scale = _inverse_root(diagonal)
    values, vectors = np.linalg.eigh(matrix * scale * scale[:, None])
    kept = values > null
    return vectors[:, kept] * scale[:, None] / np.sqrt(values[kept])


def _inverse_root(diagonal: np.ndarray) -> np.ndarray:
    return 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
