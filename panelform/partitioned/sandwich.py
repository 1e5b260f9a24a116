"""Robust and clustered errors from sums of scores that add across partitions.

A fit is solved on a triangle R with the same cross-products as the data's columns W, so each of its
vectors is R a for some loadings a, and stands for the vector W a on the rows. That holds for the
first stages and the tests of instruments too, so one more pass gives any of their covariances.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd

from panelform.inference.least_squares import LeastSquares
from panelform.inference.sandwich import Sandwich
from panelform.panel import Factor
from panelform.partitioned.effects import FEW_LEVELS, Effects
from panelform.partitioned.passes import Partitions
from panelform.partitioned.rows import Recipe, Rows


class Term(NamedTuple):
    """One grouping's part of the meat."""

    n_groups: int  # of those that lie inside one partition
    meat: np.ndarray  # the cross-product of their summed scores
    sums: pd.DataFrame | None  # the summed scores of groups that other partitions may share


class Scores(NamedTuple):
    terms: list[Term]
    touched: dict[tuple[str, int], set]  # up to two clusters in which each column is not zero


@dataclass(frozen=True, eq=False)
class Columns:
    """The regressors, instruments and outcome less the effects, as they lie in partitions."""

    partitions: Partitions
    recipe: Recipe
    effects: Effects
    n_rows: int
    triangle: np.ndarray
    used: list[int]  # the others were dropped, and may be rounding error
    _known: dict[tuple, Scores] = field(default_factory=dict)

    def loadings(self, vectors: np.ndarray) -> np.ndarray:
        used = self.triangle[:, self.used]
        norms = np.linalg.norm(used, axis=0)
        norms[norms == 0] = 1.0
        loadings = np.zeros((self.triangle.shape[1], vectors.shape[1]))
        loadings[self.used] = (
            np.linalg.lstsq(used / norms, vectors, rcond=1e-13)[0] / norms[:, None]
        )
        return loadings

    def scores(self, fit: LeastSquares, clusters: dict[str, int]) -> Scores:
        """The last pass. `clusters` are names with their numbers of levels."""
        loadings = self.loadings(np.column_stack([fit.basis(), fit.resid]))
        if (key := (loadings.tobytes(), *clusters)) not in self._known:
            together = self.effects.together
            if not together and len(clusters) > 1 and max(clusters.values()) > FEW_LEVELS:
                # Their intersection may have a group for each row, which must not be gathered.
                together = self.recipe.columns_of(max(clusters, key=clusters.__getitem__))
            examine = partial(_examine, self.recipe, self.effects, loadings, [*clusters], together)
            self._known[key] = _finished(self.partitions.run("errors", examine, _merge, together))
        return self._known[key]


@dataclass(frozen=True, eq=False, kw_only=True)
class PartitionedSandwich(Sandwich):
    columns: Columns

    def n_rows(self, fit: LeastSquares) -> int:
        return self.columns.n_rows

    def robust_meat(self, fit: LeastSquares, kind: str) -> np.ndarray:
        return self.scores(fit).terms[0].meat

    def cluster_meats(self, fit: LeastSquares) -> Iterator[tuple[int, int, np.ndarray]]:
        groupings = _groupings([group.name for group in self.clusters])
        for names, term in zip(groupings, self.scores(fit).terms, strict=True):
            yield (-1) ** (len(names) + 1), term.n_groups, term.meat

    def scores(self, fit: LeastSquares) -> Scores:
        return self.columns.scores(fit, {group.name: group.n_levels for group in self.clusters})


def _groupings(clusters: list[str]) -> list[tuple[str, ...]]:
    """Each cluster and each intersection of them (Cameron, Gelbach and Miller 2011)."""
    return [names for n in range(len(clusters)) for names in combinations(clusters, n + 1)]


def _examine(
    recipe: Recipe,
    effects: Effects,
    loadings: np.ndarray,
    clusters: list[str],
    together: tuple[str, ...],
    part: pd.DataFrame,
) -> Scores | None:
    rows = Rows(recipe, part)
    if not rows.n_rows:
        return None
    values = effects.removed(rows, loadings)
    scores, resid = values[:, :-1], values[:, -1]
    scores *= (resid if rows.weights is None else resid * rows.weights)[:, None]
    terms = [] if clusters else [Term(rows.n_rows, scores.T @ scores, None)]
    for names in _groupings(clusters):
        columns = list(dict.fromkeys(c for name in names for c in recipe.columns_of(name)))
        groups = rows.source.table.factor(*columns).take(rows.in_fit)
        sums = groups.sums(scores)
        if together and set(together) <= set(columns):
            terms.append(Term(groups.n_levels, sums.T @ sums, None))
        else:
            terms.append(Term(0, np.zeros(()), pd.DataFrame(sums, groups.levels)))
    touched = {
        (name, place): _two_groups(rows.groups(name), column)
        for name in clusters
        for place, column in enumerate(rows.columns.T)
    }
    return Scores(terms, touched)


def _two_groups(groups: Factor, column: np.ndarray) -> set:
    sample = slice(None, None, 1 + len(column) // 1000)  # a few rows settle most columns
    for rows in (sample, slice(None)):
        codes = groups.codes[rows][column[rows] != 0]
        if len(codes) and codes.min() < codes.max():
            break
    return set(groups.levels[[codes.min(), codes.max()]]) if len(codes) else set()


def _merge(found: list[Scores]) -> Scores:
    terms = []
    for parts in zip(*(each.terms for each in found), strict=True):
        sums = None
        if parts[0].sums is not None:
            sums = pd.concat([part.sums for part in parts])
            sums = sums.groupby(level=list(range(sums.index.nlevels)), sort=False).sum()
        meat = np.sum([part.meat for part in parts], axis=0)
        terms.append(Term(sum(part.n_groups for part in parts), meat, sums))
    touched = {
        key: set([*set().union(*(each.touched[key] for each in found))][:2])
        for key in found[0].touched
    }
    return Scores(terms, touched)


def _finished(scores: Scores) -> Scores:
    terms = [
        term
        if term.sums is None
        else Term(len(term.sums), (term.sums.T @ term.sums).to_numpy(), None)
        for term in scores.terms
    ]
    return scores._replace(terms=terms)
