"""The default estimator: candidates averaged, for each pattern of treatment, by placebo errors."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from panelform.models.trop.batch import Floats, Ints
from panelform.models.trop.candidates import Candidates
from panelform.models.trop.cells import Cells
from panelform.models.trop.contrasts import Layout, Samples, contrast, padded
from panelform.models.trop.donors import kernel_weights
from panelform.models.trop.draws import Placebo, Resample
from panelform.models.trop.scoring import score_candidates
from panelform.parallel import parallel_map

_MOST_DRAWS_AT_ONCE = 100
_NEGLIGIBLE = 1e-9  # a weight of synthetic DID that is not worth solving for


class Average:
    """Draws learn the factors and forecasts anew, and keep the candidates' weights."""

    def __init__(
        self,
        cells: Cells,
        candidates: Candidates,
        n_jobs: int | None = None,
        progress: bool | None = None,
        hosts: Ints | None = None,
    ) -> None:
        self.cells, self.candidates = cells, candidates
        self.n_jobs, self.progress = n_jobs, progress
        self.layout = layout = Layout(cells, candidates)
        self.scored = score_candidates(layout, hosts, n_jobs, progress)
        everyone = np.ones(len(cells.y))
        self.synthetic = [
            layout.synthetic(p, p.rows, everyone) for p in layout.patterns if candidates.synthetic
        ]

    def on(self, cells: Cells) -> Average:
        """Other cells have other known periods, so the candidates are scored again."""
        return Average(cells, self.candidates, self.n_jobs, self.progress)

    def effects(
        self, draws: Sequence[Placebo | Resample], label: str, exact: bool = False
    ) -> tuple[Floats, int]:
        """Unless `exact`, a bootstrap keeps synthetic DID's weights, as its jackknife does."""
        step = self.layout.samples_at_once(len(self.candidates.unit_rates))
        step = min(step, _MOST_DRAWS_AT_ONCE)
        chunks = [draws[start : start + step] for start in range(0, len(draws), step)]
        found = parallel_map(
            _effects, (self, exact), chunks, n_jobs=self.n_jobs, progress=self.progress, label=label
        )
        return np.concatenate(found) * self.cells.outcome.scale, 0

    def gaps(self, number: int, samples: Samples, rows: Ints, wanted: Ints, solve: bool) -> Floats:
        """Samples x `rows` x periods: `filled` less its counterfactual under one pattern.

        `rows` has a row for each sample, padded with -1, or one for them all. Only the `wanted`
        periods are filled in. With `solve`, each sample gets its own synthetic weights.
        """
        layout, pattern, counts = self.layout, self.layout.patterns[number], samples.counts
        mix, synthetic = self.candidates.split(self.scored[number].weights)
        before = layout.filled[:, pattern.known]
        kernels = kernel_weights(self.cells, rows, pattern, self.candidates.unit_rates)
        if synthetic > _NEGLIGIBLE:
            found = [self.synthetic[number]]
            if solve:
                each = zip(np.broadcast_to(rows, (len(counts), rows.shape[1])), counts, strict=True)
                found = [
                    layout.synthetic(pattern, r[r >= 0], c) if r.max() >= 0 else found[0]
                    for r, c in each
                ]
            units, periods = map(np.array, zip(*found, strict=True))
        gaps = np.zeros((len(counts), rows.shape[1], layout.filled.shape[1]))
        for targets, forecasts in samples.forecasts(pattern.known, wanted, mix):
            after, lent = layout.filled[:, targets], counts * self.cells.untreated[:, targets[0]]
            for k, kernel in enumerate(kernels):
                errors = mix[k].sum() * after - before @ forecasts[:, k].mT
                gaps[..., targets] += contrast(errors, rows, kernel, lent)
            if synthetic > _NEGLIGIBLE:
                errors = np.broadcast_to(after - (periods @ before.T)[..., None], errors.shape)
                gaps[..., targets] += synthetic * contrast(errors, rows, units[:, None], lent)
        return gaps


def _effects(shared: tuple[Average, bool], draws: Sequence[Placebo | Resample]) -> Floats:
    average, exact = shared
    if placebos := [draw for draw in draws if isinstance(draw, Placebo)]:
        return _placebo_effects(average, placebos)
    cells, layout = average.cells, average.layout
    drawn = [draw.rows for draw in draws if isinstance(draw, Resample)]
    counts = np.array([np.bincount(rows, minlength=len(cells.y)) for rows in drawn], dtype=float)
    samples, effects = Samples(layout, counts), layout.completion.shifts(counts)
    effects += (layout.completion.observed - layout.filled)[cells.treated]
    for number, pattern in enumerate(layout.patterns):
        gaps = average.gaps(number, samples, pattern.rows[None], pattern.targets, exact)
        places = cells.numbers[np.ix_(pattern.rows, pattern.targets)]
        effects[:, places] += gaps[..., pattern.targets]
    return np.concatenate([row[draw.origin] for row, draw in zip(effects, draws, strict=True)])


def _placebo_effects(average: Average, draws: Sequence[Placebo]) -> Floats:
    layout = average.layout
    counts = np.ones((len(draws), len(layout.filled)))
    for row, draw in zip(counts, draws, strict=True):
        row[draw.hosts] = 0
    samples, effects = Samples(layout, counts), np.zeros((len(draws), *layout.filled.shape))
    asked = np.concatenate([draw.targets[:, 1] for draw in draws])
    models = np.concatenate([draw.models for draw in draws])
    for number, pattern in enumerate(layout.patterns):
        if not np.isin(pattern.rows, models).any():
            continue
        hosts = [draw.hosts[np.isin(draw.models, pattern.rows)] for draw in draws]
        rows, wanted = padded(hosts), np.intersect1d(pattern.targets, asked)
        gaps = average.gaps(number, samples, rows, wanted, solve=True)
        effects[np.nonzero(rows >= 0)[0], rows[rows >= 0]] = gaps[rows >= 0]
    return np.concatenate([grid[*d.targets.T] for grid, d in zip(effects, draws, strict=True)])
