"""Remove any number of fixed effects without forming their dummies.

The effect with the most levels, D, is swept out by group means. The others, Z, solve their Schur
complement S g = Z'W M y, where M is that sweep and S = Z'W M Z. Slopes on D's groups are swept
with it, once they are orthogonal inside each group.
"""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from panelform.errors import ModelError
from panelform.panel.effect import Effect, Orthogonal, diagonal, dummies
from panelform.panel.factor import Factor
from panelform.panel.schur import DenseSchur, Schur, SparseSchur, schur_complement

if TYPE_CHECKING:
    from scipy import sparse

_BLOCK_ROWS = 16_384
_MOST_INVERTED = 3000
_ROUNDING = 1e-15  # of the length of a column


class Absorber:
    """Removes fixed effects from columns: the within transform, for any number of effects.

    It is set up once and used for many columns. Inside a model, `design.absorber()` gives the one
    for the formula's effects and weights.

    Parameters
    ----------
    factors : sequence of Factor
        The effects; an `Effect` among them may carry a slope. With none, and no `extra`, nothing is
        removed, not even the mean.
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
        self._families = _families(self.factors)
        self._tolerance: float | None = None
        self._earlier: Schur | None = None  # under other weights
        self._rank: list[int] = []  # shared with reweighted copies
        self._orthogonalise()

    def _orthogonalise(self) -> None:
        """Choose the effects that are swept and those that are solved for."""
        self._bases = [Orthogonal(family.effects, self.weights) for family in self._families]
        self._swept, self._solved = self._by_role([basis.effects for basis in self._bases])
        self._totals = diagonal(self._swept, self.weights)

    def _by_role(self, by_family: list[list[Effect]]) -> tuple[list[Effect], list[Effect]]:
        """The swept effects and the solved ones."""
        pairs = zip(self._families, by_family, strict=True)
        parts = [effects[1:] if family.is_redundant else effects for family, effects in pairs]
        return parts[0] if parts else [], [effect for part in parts[1:] for effect in part]

    @property
    def rank(self) -> int:
        """The degrees of freedom that the effects use."""
        if not self._rank:
            solved = 0 if self._schur is None else self._schur.rank
            self._rank.append(int(np.isfinite(self._totals).sum()) + solved)
        return self._rank[0]

    def reweighted(self, weights: np.ndarray | None, tolerance: float | None = None) -> Absorber:
        """The same effects on the same rows, under other positive weights.

        Nesting, connected sets and the rank are worked out only once. A `tolerance` above the
        default of 1e-13 lets the iterative solver stop early, as the first steps of IRLS may.
        """
        other = copy(self)
        other._earlier = vars(other).pop("_schur", self._earlier)
        other.weights, other._tolerance = weights, tolerance
        other._orthogonalise()
        return other

    def take(self, rows: np.ndarray, weights: np.ndarray | None) -> Absorber:
        """The same effects on some of the rows, with a weight for each of those."""
        extra = None if self.extra is None else self.extra[rows]
        return Absorber([factor.take(rows) for factor in self.factors], weights, extra)

    def residualize(self, values: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        """A vector or matrix less its fit on the effects. `out` may be `values` itself."""
        if out is None:
            out = np.empty(values.shape, order="F")
        if not (
            isinstance(values, np.ndarray) and values.dtype == float and values.flags.f_contiguous
        ):
            out[...] = values
            values = out
        columns, into = (array[:, None] if out.ndim == 1 else array for array in (values, out))
        self._remove(columns, into)
        return out

    def effects(self, values: np.ndarray) -> list[np.ndarray]:
        """One solution for each factor's effects on a vector; only their sum is identified."""
        column = np.array(values, dtype=float)[:, None]
        swept, solved = self._remove(column, column)
        parts = iter(_split(swept[:, 0], self._swept)[:-1] + _split(solved[:, 0], self._solved))
        found = [np.zeros(factor.n_levels) for factor in self.factors]
        for family, basis in zip(self._families, self._bases, strict=True):
            own = [found[family.places[0]]] if family.is_redundant else []
            own += [next(parts) for _ in family.places[len(own) :]]
            for place, values in zip(family.places, basis.as_given(own), strict=True):
                found[place] = values
        return found

    def variance_at(self, effects: Sequence[Effect]) -> np.ndarray:
        """d'(D'WD)^+ d for each row d of `effects`, the `factors` on any rows of known levels.

        Times the errors' variance, it is that of the effects' estimated sum. On the fit's own rows
        it is the leverage of the effects over the weight.
        """
        from scipy import sparse

        n_solved = sum(effect.n_levels for effect in self._solved)
        if self.extra is not None or n_solved > _MOST_INVERTED:
            raise ModelError(
                "The variance of the fixed effects needs their inverse, which is formed only in "
                f"levels and for up to {_MOST_INVERTED:,} levels beside the largest effect."
            )
        pairs = zip(self._families, self._bases, strict=True)
        swept, solved = self._by_role([b.on_rows([effects[j] for j in f.places]) for f, b in pairs])
        d = sparse.hstack([dummies(effect) for effect in swept], format="csr")
        variance = d.multiply(d) @ (1 / self._totals)
        if solved:
            schur = self._schur
            if not isinstance(schur, DenseSchur):
                schur = schur_complement(self._swept, self._solved, None, self.weights, n_solved)
            assert isinstance(schur, DenseSchur)
            z = sparse.hstack([dummies(effect) for effect in solved], format="csr")
            for start in range(0, len(variance), _BLOCK_ROWS // 16):
                rows = slice(start, start + _BLOCK_ROWS // 16)
                basis = (z[rows] - d[rows] @ schur.means) @ schur.root
                variance[rows] += np.einsum("ij,ij->i", basis, basis)
        return variance

    def _remove(self, columns: np.ndarray, out: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Write `columns` less their fit to `out`; return the swept and the solved effects."""
        schur, swept_sums = self._schur, _dots(self._swept, columns, self.weights)
        swept = swept_sums / self._totals[:, None]
        if isinstance(schur, DenseSchur) and self.extra is None and _are_near_zero(columns):
            # Z'W M y from the unswept columns saves a pass over the rows.
            solved = schur.solve(
                _dots(self._solved, columns, self.weights) - schur.means.T @ swept_sums
            )
            swept -= schur.swept_means(solved)
            _subtract(columns, self._solved + self._swept, np.vstack([solved, swept]), out)
            return swept, solved
        _subtract(columns, self._swept, swept, out)
        if schur is None:
            return swept, np.empty((0, columns.shape[1]))
        sums = _dots(self._solved, out, self.weights)
        if self.extra is not None:
            weighted = out if self.weights is None else out * self.weights[:, None]
            sums = np.vstack([sums, self.extra.T @ weighted])
        solved = schur.solve(sums, self._tolerance, self._noise(out))
        correction = schur.swept_means(solved)
        if self.extra is not None:
            out -= self.extra @ _split(solved, self._solved)[-1]
        _subtract(out, self._swept + self._solved, np.concatenate([-correction, solved]), out)
        return swept - correction, solved

    def _noise(self, columns: np.ndarray) -> np.ndarray | float:
        """How much of each column's sums is rounding error, which no solution can fit.

        It is all there is of a column that the effects have been removed from already.
        """
        if isinstance(self._schur, DenseSchur):
            return 0.0
        weighted = columns if self.weights is None else columns * self.weights[:, None]
        rounding = _ROUNDING if self._tolerance is None else 1000 * _ROUNDING
        return rounding * np.sqrt(np.einsum("ij,ij->j", weighted, columns))

    @cached_property
    def _schur(self) -> Schur | None:
        if not self._solved and self.extra is None:
            return None
        schur = schur_complement(self._swept, self._solved, self.extra, self.weights)
        if isinstance(schur, SparseSchur) and isinstance(self._earlier, SparseSchur):
            schur.learn_from(self._earlier)
        self._earlier = None
        return schur


class _Family(NamedTuple):
    """Effects on the same groups: at most one intercept, which comes first, and the slopes."""

    effects: list[Effect]
    places: list[int]  # among the absorber's factors
    is_redundant: bool = False  # whether a finer effect contains the intercept


def _families(factors: Sequence[Factor]) -> list[_Family]:
    """The effects by their groups, those with the most parameters first."""
    effects = [Effect.of(factor) for factor in factors]
    families: list[_Family] = []
    for place in sorted(range(len(effects)), key=lambda j: effects[j].slope is not None):
        effect = effects[place]
        family = next((f for f in families if effect.has_groups_of(f.effects[0])), None)
        if family is None:
            families.append(_Family([effect], [place]))
        elif effect.slope is not None:
            family.effects.append(replace(effect, codes=family.effects[0].codes))
            family.places.append(place)
    families.sort(key=lambda family: -len(family.effects) * family.effects[0].n_levels)
    intercepts: list[Effect] = []
    for k, family in enumerate(families):
        if (first := family.effects[0]).slope is None:
            if any(_refines(finer, first) for finer in intercepts):
                families[k] = family._replace(is_redundant=True)
            intercepts.append(first)
    return families


def _split(stacked: np.ndarray, effects: Sequence[Effect]) -> list[np.ndarray]:
    """The rows of each effect, and then the rest."""
    parts = []
    for effect in effects:
        parts.append(stacked[: effect.n_levels])
        stacked = stacked[effect.n_levels :]
    return [*parts, stacked]


def _dots(effects: list[Effect], columns: np.ndarray, weights: np.ndarray | None) -> np.ndarray:
    """D'W v for the effects, one below another."""
    sums = [effect.dots(columns, weights) for effect in effects]
    return sums[0] if len(sums) == 1 else np.vstack([np.empty((0, columns.shape[1])), *sums])


def _are_near_zero(columns: np.ndarray) -> bool:
    """Whether many rows lie within a few ranges of zero, so that their sums lose no digits."""
    if len(columns) < _BLOCK_ROWS:
        return False
    sample = columns[:: len(columns) // 256].astype(float)
    return bool((np.abs(sample).max(axis=0) < 10 * np.ptp(sample, axis=0)).all())


def _subtract(
    columns: np.ndarray, effects: list[Effect], by_level: np.ndarray, out: np.ndarray
) -> None:
    """A column at a time and in blocks of rows, so that tables and temporaries stay in cache."""
    if not effects or columns.size < _BLOCK_ROWS:
        out[...] = columns
        for effect, part in zip(effects, _split(by_level, effects), strict=False):
            out -= effect.spread(part)
        return
    for column, result, stacked in zip(columns.T, out.T, by_level.T, strict=True):
        tables = _split(np.ascontiguousarray(stacked), effects)
        for start in range(0, len(column), _BLOCK_ROWS):
            rows = slice(start, start + _BLOCK_ROWS)
            rest = column[rows]
            for effect, table in zip(effects, tables, strict=False):
                fitted = table.take(effect.codes[rows], mode="clip")  # skips the bounds check
                if effect.slope is not None:
                    fitted *= effect.slope[rows]
                rest = np.subtract(rest, fitted, out=result[rows])


def _refines(finer: Factor, coarser: Factor) -> bool:
    """Whether `finer` is nested in `coarser`. The first rows nearly always settle it."""
    mine, theirs = finer.codes[:4096], coarser.codes[:4096]
    seen = np.empty(finer.n_levels, dtype=np.intp)
    seen[mine] = theirs
    return np.array_equal(seen[mine], theirs) and finer.is_nested_in(coarser)
