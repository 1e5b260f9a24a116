"""The form that every candidate has: a unit's forecast error, less its donors' mean error."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from panelform.models.trop.batch import Floats, Ints
from panelform.models.trop.candidates import Candidates
from panelform.models.trop.cells import Cells
from panelform.models.trop.completion import complete
from panelform.models.trop.donors import (
    Pattern,
    find_donor_sets,
    find_patterns,
    synthetic_weights,
    well_observed,
)
from panelform.models.trop.forecasts import Moments

_TASK_FLOATS = 6_000_000  # in each of the few large arrays that a batch of samples needs
_MOST_FILLING_FACTORS = 6


class Layout:
    """A panel arranged for the candidates."""

    def __init__(self, cells: Cells, candidates: Candidates) -> None:
        self.cells, self.candidates = cells, candidates
        self.patterns = find_patterns(cells)
        self.donor_sets = find_donor_sets(cells, self.patterns)
        self.set_of_period = np.full(cells.y.shape[1], -1)
        for number, donors in enumerate(self.donor_sets):
            self.set_of_period[donors.periods] = number
        ranks, n_effects = candidates.forecasts.ranks, sum(cells.y.shape)
        # Unless the rank is given, the factors may use up half of what the effects leave.
        room = (int(cells.untreated.sum()) - n_effects) // (2 * n_effects)
        rank = max(min(ranks[-1], _MOST_FILLING_FACTORS, room), ranks[0])
        self.completion = complete(cells, rank)
        self.filled = self.completion.filled

    def samples_at_once(self, n_columns: int) -> int:
        """How many samples of donors fit in a batch that takes `n_columns` errors of each unit."""
        kept = sum(len(donors.window) ** 2 for donors in self.donor_sets)
        widest = max(len(p.known) * len(p.targets) for p in self.patterns) * n_columns
        by_unit = len(self.filled) * max(self.filled.shape[1], n_columns)
        return max(_TASK_FLOATS // max(kept, widest, by_unit), 1)

    def synthetic(self, pattern: Pattern, rows: Ints, counts: Floats) -> tuple[Floats, Floats]:
        """`synthetic_weights`, from the sample's donors that last through the treated periods."""
        seen = self.cells.untreated[:, pattern.targets].sum(axis=1) * (counts > 0)
        lasting = np.flatnonzero((seen > 0) & (seen >= 0.8 * seen.max()))
        donors = well_observed(self.cells, lasting, pattern.known)
        return synthetic_weights(self.filled, rows, donors, pattern)


class Samples:
    """Samples of the donors, each a row of `counts`. What they teach is learned when needed.

    `lent` are the counts in the donors' mean error, if they differ.
    """

    def __init__(self, layout: Layout, counts: Floats, lent: Floats | None = None) -> None:
        self.layout, self.counts, self.lent = layout, counts, counts if lent is None else lent
        self._moments: dict[int, Moments] = {}

    def forecasts(self, known: Ints, targets: Ints, mix: Floats) -> Iterator[tuple[Ints, Floats]]:
        """Those of the `targets` that share their donors, with their `Forecasts.weights`."""
        layout, forecasts = self.layout, self.layout.candidates.forecasts
        for number in np.unique(layout.set_of_period[targets]):
            if number not in self._moments:
                donors, _, window = layout.donor_sets[number]
                paths, counts = layout.filled[np.ix_(donors, window)], self.counts[:, donors]
                self._moments[number] = Moments(paths, counts, window, forecasts.ranks[-1])
            moments, own = self._moments[number], targets[layout.set_of_period[targets] == number]
            yield own, forecasts.weights(moments, known, own, layout.cells.positions, mix)


def contrast(errors: Floats, rows: Ints, weights: Floats, counts: Floats) -> Floats:
    """The `rows`' errors less the donors' weighted mean; NaN in a sample without a donor.

    `errors` is samples x units x columns, `rows` samples x rows, `weights` samples x rows x units
    and `counts` samples x units. An axis of `rows` or `weights` that has length one is shared.
    """
    total = weights @ counts[..., None]
    means = weights @ (counts[..., None] * errors) / np.where(total > 0, total, np.nan)
    return errors[np.arange(len(errors))[:, None], rows] - means


def padded(groups: list[Ints]) -> Ints:
    """A row for each group of units, filled up with -1."""
    rows = np.full((len(groups), max(map(len, groups))), -1)
    for row, members in zip(rows, groups, strict=True):
        row[: len(members)] = members
    return rows
