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

    def unsampled(self, resamples: Sequence[Resample]) -> Floats:
        """Deviations of the cells' effects, a row each, for the error that the draws miss.

        First, how far the plausible candidates disagree: placebos cannot tell which of them is
        right for units unlike the donors (Buckland, Burnham and Augustin, 1997). Second, how the
        forecasts vary over `resamples` of the donors, which grows with that unlikeness too.
        """
        layout, shape = self.layout, (len(self.candidates), len(self.cells.actual.targets))
        everyone, disagreement = Samples(layout, np.ones((1, len(layout.filled)))), np.zeros(shape)
        for number, pattern in enumerate(layout.patterns):
            scored, each = self.scored[number], self._gaps_by_candidate(number, everyone)
            each -= np.tensordot(scored.weights, each, 1)
            places = self.cells.numbers[np.ix_(pattern.rows, pattern.targets)]
            disagreement[:, places] = np.sqrt(scored.plausible)[:, None, None] * each
        parts = [disagreement]
        if resamples:
            step = layout.samples_at_once(len(self.candidates.unit_rates))
            batches = (
                _counts(self.cells, resamples[k : k + step]) for k in range(0, len(resamples), step)
            )
            found = np.vstack(
                [self.cell_gaps(Samples(layout, c, np.ones_like(c)), False) for c in batches]
            )
            parts.append((found - found.mean(axis=0)) / np.sqrt(len(found) - 1))
        return np.vstack(parts) * self.cells.outcome.scale

    def _gaps_by_candidate(self, number: int, everyone: Samples) -> Floats:
        """Candidates x a pattern's units x its treated periods."""
        filled, pattern = self.layout.filled, self.layout.patterns[number]
        rows, before, size = (
            pattern.rows[None],
            filled[:, pattern.known],
            len(self.candidates.forecasts),
        )
        kernels = kernel_weights(self.cells, rows, pattern, self.candidates.unit_rates)
        gaps = np.zeros((len(self.candidates), len(pattern.rows), len(pattern.targets)))
        for targets, forecasts in everyone.forecasts(pattern.known, pattern.targets, np.eye(size)):
            lent = self.cells.untreated[None, :, targets[0]].astype(float)
            errors = (
                filled[:, targets] - before @ forecasts[0].mT
            )  # a forecast in each sample's place
            parts = [contrast(errors, rows, kernel, lent) for kernel in kernels]
            if self.candidates.synthetic:
                units, periods = self.synthetic[number]
                errors = filled[:, targets] - (before @ periods)[:, None]
                parts.append(contrast(errors[None], rows, units[None, None], lent))
            gaps[..., np.searchsorted(pattern.targets, targets)] = np.concatenate(parts)
        return gaps

    def cell_gaps(self, samples: Samples, solve: bool) -> Floats:
        """`gaps` at the treated cells, with a row for each sample."""
        found = np.zeros((len(samples.counts), len(self.cells.actual.targets)))
        for number, pattern in enumerate(self.layout.patterns):
            gaps = self.gaps(number, samples, pattern.rows[None], pattern.targets, solve)
            places = self.cells.numbers[np.ix_(pattern.rows, pattern.targets)]
            found[:, places] = gaps[..., pattern.targets]
        return found

    def gaps(self, number: int, samples: Samples, rows: Ints, wanted: Ints, solve: bool) -> Floats:
        """Samples x `rows` x periods: `filled` less its counterfactual under one pattern.

        `rows` has a row for each sample, padded with -1, or one for them all. Only the `wanted`
        periods are filled in. With `solve`, each sample gets its own synthetic weights.
        """
        layout, pattern, counts = self.layout, self.layout.patterns[number], samples.lent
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
    counts = _counts(cells, [draw for draw in draws if isinstance(draw, Resample)])
    effects = average.cell_gaps(Samples(layout, counts), exact) + layout.completion.shifts(counts)
    effects += (layout.completion.observed - layout.filled)[cells.treated]
    return np.concatenate([row[draw.origin] for row, draw in zip(effects, draws, strict=True)])


def _counts(cells: Cells, draws: Sequence[Resample]) -> Floats:
    return np.array([np.bincount(draw.rows, minlength=len(cells.y)) for draw in draws], dtype=float)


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
