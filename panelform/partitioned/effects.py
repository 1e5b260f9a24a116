"""Remove fixed effects through sums that add across partitions.

As in memory, the effect with the most levels, D, is swept out by group means, and the others, Z,
solve S g = Z'W M y, where M is that sweep and S = Z'W M Z. Once each of D's groups lies inside one
partition, M acts on each partition alone, so S and Z'W M y are sums over partitions.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from panelform.inference.least_squares import weighted
from panelform.inference.triangular import is_well_conditioned, triangle
from panelform.panel import Absorber, Factor
from panelform.panel.schur import DenseSchur, SparseSchur, dummies
from panelform.partitioned.passes import Partitions
from panelform.partitioned.rows import Recipe, Rows
from panelform.partitioned.shape import Shape

FEW_LEVELS = 600  # effects with no more than these are solved for without a shuffle
_DENSE_LEVELS = 600  # as in memory
_ABSORBED = 1e-11  # the share of a level's weight that the sweep leaves


@dataclass(frozen=True, eq=False)
class Effects:
    """How a partition removes the effects from its columns."""

    together: tuple[str, ...]  # the columns whose groups each lie inside one partition
    swept: str | None
    solved: dict[str, pd.Index]  # the other effects, with their levels
    solution: dict[str, np.ndarray] = field(default_factory=dict)  # g: a row for each level

    def sweep(self, rows: Rows) -> Absorber:
        return Absorber([rows.groups(self.swept)] if self.swept else [], rows.weights)

    def less_solved(self, rows: Rows, loadings: np.ndarray) -> np.ndarray:
        """Combinations of the partition's columns, less Z g."""
        values = (loadings.T @ rows.columns.T).T
        for name, solution in self.solution.items():
            codes = rows.coded(name, self.solved[name]).codes
            for column, by_level in zip(values.T, loadings.T @ solution.T, strict=True):
                column -= by_level.take(codes)
        return values

    def removed(self, rows: Rows, loadings: np.ndarray) -> np.ndarray:
        """Combinations of the partition's columns, less their fit on all the effects."""
        values = self.less_solved(rows, loadings)
        return self.sweep(rows).residualize(values, out=values)


@dataclass(frozen=True)
class Sums:
    """Each triangle R has R'R equal to the weighted cross-product of some columns."""

    in_levels: np.ndarray  # the triangle of a constant and the columns before differencing
    untransformed: np.ndarray  # the same on the rows of the fit
    swept: np.ndarray  # the triangle of the columns after the sweep
    log_weights: float
    gram: Any  # Z'WZ
    complement: Any  # S
    dots: np.ndarray  # Z'W M y, for each column
    # For an effect and a coarser grouping, each of its levels' group: -1 if unseen, None if several
    parents: dict[tuple[str, str], np.ndarray | None]
    shape: Shape | None


def sum_up(
    partitions: Partitions, recipe: Recipe, effects: Effects, levels: dict[str, pd.Index]
) -> Sums:
    """The third pass. `levels` are those of the effects and clusters."""
    names = [*filter(None, [effects.swept]), *effects.solved]
    pairs = [(a, b) for a in names for b in levels if a != b and len(levels[a]) >= len(levels[b])]
    coarser = {b: levels[b] for a, b in pairs if a != effects.swept}
    examine = partial(_examine, recipe, effects, pairs, coarser)
    return partitions.run("summing", examine, _merge, effects.together)


def _examine(
    recipe: Recipe,
    effects: Effects,
    pairs: list[tuple[str, str]],
    coarser: dict[str, pd.Index],
    part: pd.DataFrame,
) -> Sums | None:
    from scipy import sparse

    rows = Rows(recipe, part)
    if not rows.n_levels:
        return None
    weights, swept = rows.weights, effects.sweep(rows).residualize(rows.columns)
    solved = {name: rows.coded(name, levels) for name, levels in effects.solved.items()}
    z = sparse.hstack([sparse.csr_array((rows.n_rows, 0)), *map(dummies, solved.values())], "csr")
    weighted_z = z if weights is None else sparse.diags_array(weights) @ z
    gram = complement = z.T @ weighted_z
    if effects.swept and solved and rows.n_rows:
        groups = rows.groups(effects.swept)
        cross = sparse.diags_array(groups.totals(weights) ** -0.5) @ (
            dummies(groups).T @ weighted_z
        )
        cross = cross.toarray() if np.prod(cross.shape) <= 4 * rows.n_rows else cross
        complement = gram - sparse.csr_array(cross.T @ cross)
    parents = {
        (a, b): _parents(solved[a], rows.coded(b, coarser[b]))
        if a in solved
        else (np.empty(0) if rows.groups(a).is_nested_in(rows.groups(b)) else None)
        for a, b in pairs
    }
    in_levels = _with_constant(rows.in_level_columns, rows.level_weights)
    untransformed = in_levels if rows.pairs is None else _with_constant(rows.columns, weights)
    return Sums(
        in_levels,
        untransformed,
        triangle([weighted(swept, weights)]) if effects.swept else untransformed[:, 1:],
        0.0 if weights is None else float(np.log(weights).sum()),
        gram,
        complement,
        np.column_stack([weighted_z.T @ column for column in swept.T]),
        parents,
        Shape.of(rows, effects.together),
    )


def _with_constant(columns: np.ndarray, weights: np.ndarray | None) -> np.ndarray:
    return triangle([weighted(block, weights) for block in (np.ones((len(columns), 1)), columns)])


def _parents(finer: Factor, coarser: Factor) -> np.ndarray | None:
    parents = np.full(finer.n_levels, -1)
    parents[finer.codes] = coarser.codes
    return parents if np.array_equal(parents[finer.codes], coarser.codes) else None


def _merge(found: list[Sums]) -> Sums:
    return Sums(
        in_levels=stacked([each.in_levels for each in found]),
        untransformed=stacked([each.untransformed for each in found]),
        swept=stacked([each.swept for each in found]),
        log_weights=sum(each.log_weights for each in found),
        gram=sum(each.gram for each in found),
        complement=sum(each.complement for each in found),
        dots=np.sum([each.dots for each in found], axis=0),
        parents={key: _agreed([each.parents[key] for each in found]) for key in found[0].parents},
        shape=Shape.merged([each.shape for each in found]),
    )


def stacked(triangles: Sequence[np.ndarray]) -> np.ndarray:
    """The triangle of all the rows behind some triangles."""
    return np.asarray(np.linalg.qr(np.vstack(triangles), mode="r"))


def _agreed(parents: list[Any]) -> np.ndarray | None:
    if any(each is None for each in parents):
        return None
    known = np.max(parents, axis=0)
    return known if all(((each < 0) | (each == known)).all() for each in parents) else None


def solve(effects: Effects, sums: Sums) -> tuple[Effects, int]:
    """The effects with their solution, and the rank of those that are not swept."""
    from scipy import sparse

    ends = np.cumsum([0, *map(len, effects.solved.values())])
    places = dict(zip(effects.solved, map(np.arange, ends, ends[1:]), strict=True))
    kept = [effects.swept] if effects.swept else []
    for name in sorted(effects.solved, key=lambda name: -len(places[name])):
        # An effect that is constant inside a finer one adds nothing to it.
        if all(sums.parents.get((finer, name)) is None for finer in kept):
            kept.append(name)
    # If no partition could sweep the largest effect, its sums are swept here.
    first = places[kept[0]] if kept and not effects.swept else np.empty(0, dtype=int)
    rest = np.concatenate([first[:0], *(places[name] for name in kept[1:])])
    totals, solution = sums.gram.diagonal(), np.zeros_like(sums.dots)
    solution[first], rank = sums.dots[first] / totals[first, None], len(first)
    if len(rest):
        is_live = sparse.diags_array(1.0 * (sums.complement.diagonal() > _ABSORBED * totals))
        complement = sparse.csr_array(is_live @ sums.complement @ is_live)
        complement.eliminate_zeros()
        gram, cross = complement[rest][:, rest], complement[first][:, rest]
        schur: DenseSchur | SparseSchur
        if len(rest) <= _DENSE_LEVELS:
            schur = DenseSchur(gram.toarray(), cross, totals[first])
        else:
            schur = SparseSchur(
                gram, cross, totals[first], [len(places[name]) for name in kept[1:]]
            )
        solution[rest] = schur.solve(sums.dots[rest] - cross.T @ solution[first])
        solution[first] -= schur.swept_means(solution[rest])
        rank += schur.rank
    by_effect = {name: solution[places[name]] for name in effects.solved}
    return Effects(effects.together, effects.swept, effects.solved, by_effect), rank


def final_triangle(
    partitions: Partitions, recipe: Recipe, effects: Effects, sums: Sums
) -> np.ndarray:
    """The triangle of the columns once every effect is removed.

    Subtracting cross-products loses digits where the solved effects or other columns explain nearly
    all of a column. Only then is another pass made.
    """
    if not effects.solved:
        return sums.swept
    gram = sums.swept.T @ sums.swept
    norms = np.sqrt(gram.diagonal())
    explained = sums.dots.T @ np.vstack(list(effects.solution.values()))
    gram = gram - (explained + explained.T) / 2
    if norms.all() and is_well_conditioned(gram, norms):
        return np.linalg.cholesky(gram).T
    return partitions.run(
        "refining", partial(_triangle, recipe, effects), stacked, effects.together
    )


def _triangle(recipe: Recipe, effects: Effects, part: pd.DataFrame) -> np.ndarray | None:
    rows = Rows(recipe, part)
    if not rows.n_rows:
        return None
    return triangle([weighted(effects.removed(rows, np.eye(rows.columns.shape[1])), rows.weights)])
