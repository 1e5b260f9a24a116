"""The average of the candidates, told in the terms of one fit: effects, paths and weights."""

from __future__ import annotations

import numpy as np
import pandas as pd

from panelform.models.trop.averaging import Average
from panelform.models.trop.batch import Floats
from panelform.models.trop.contrasts import Samples
from panelform.models.trop.donors import kernel_weights
from panelform.models.trop.draws import Resample
from panelform.models.trop.estimate import Estimate, in_original_units
from panelform.models.trop.twoway import shares


def candidate_table(average: Average) -> pd.DataFrame:
    """Scores and weights averaged over the treated cells, the heaviest candidate first."""
    sizes = np.array([len(p.rows) * len(p.targets) for p in average.layout.patterns])
    scores = np.array([scored.scores for scored in average.scored])
    known = ~np.isnan(scores[:, 0])
    score = np.sqrt(shares(sizes[known]) @ scores[known] ** 2) if known.any() else np.nan
    weight = shares(sizes) @ np.array([scored.weights for scored in average.scored])
    table = average.candidates.table().assign(score=score * average.cells.outcome.scale)
    table = table.assign(weight=weight)
    return table.sort_values("weight", ascending=False, kind="stable", ignore_index=True)


def unit_weights(average: Average, number: int) -> Floats:
    """Every donor's mean share over a pattern's treated periods: by unit, or one row for all."""
    cells, pattern = average.cells, average.layout.patterns[number]
    mix, synthetic = average.candidates.split(average.scored[number].weights)
    kernels = kernel_weights(cells, pattern.rows, pattern, average.candidates.unit_rates)
    parts = list(zip(mix.sum(axis=1), kernels, strict=True))
    parts += [(synthetic, average.synthetic[number][0][None])] if synthetic else []
    lends = cells.untreated[:, pattern.targets].astype(float)
    total = sum(share * kernel * (1 / (kernel @ lends) @ lends.T) for share, kernel in parts)
    return np.asarray(total) / len(pattern.targets)


def time_weights(average: Average) -> list[Floats]:
    """For each pattern, its treated periods by all periods."""
    layout, found = average.layout, []
    everyone, n_periods = Samples(layout, np.ones((1, len(layout.filled)))), layout.filled.shape[1]
    for number, pattern in enumerate(layout.patterns):
        mix, synthetic = average.candidates.split(average.scored[number].weights)
        mix = mix.sum(axis=0, keepdims=True)
        weights = np.zeros((len(pattern.targets), n_periods))
        for targets, forecasts in everyone.forecasts(pattern.known, pattern.targets, mix):
            weights[np.searchsorted(pattern.targets, targets)[:, None], pattern.known] = forecasts[
                0, 0
            ]
        if synthetic:
            weights[:, pattern.known] += synthetic * average.synthetic[number][1]
        found.append(weights)
    return found


def reported_weights(average: Average) -> tuple[Floats, Floats]:
    """Unit weights by treated unit, and time weights by treated period. Each row sums to one."""
    cells, patterns = average.cells, average.layout.patterns
    units = np.zeros((len(cells.treated_units), len(cells.y)))
    periods = np.zeros((cells.y.shape[1],) * 2)
    for number, (pattern, weights) in enumerate(zip(patterns, time_weights(average), strict=True)):
        units[np.searchsorted(cells.treated_units, pattern.rows)] = unit_weights(average, number)
        periods[pattern.targets] += len(pattern.rows) * weights
    return units, shares(periods[cells.treated.any(axis=0)])


def estimate(average: Average) -> Estimate:
    """The effects, and the components of the panel completed with their counterfactuals.

    Each principal component counts by the weight of the unshrunk candidates that use it.
    """
    cells, layout, scale = average.cells, average.layout, average.cells.outcome.scale
    effects, _ = average.effects([Resample.of(cells, cells.actual.rows)], "fitting")
    observed, panel = layout.completion.observed, layout.filled.copy()
    panel[cells.treated] = observed[cells.treated] - effects / scale
    unit = panel.mean(axis=1)
    time = panel.mean(axis=0) - unit.mean()
    left, sizes, right = np.linalg.svd(panel - unit[:, None] - time, full_matrices=False)
    table = candidate_table(average).dropna(subset="rank")
    used = shares(table["weight"].to_numpy()) @ (table[["rank"]].to_numpy() > np.arange(len(sizes)))
    low_rank = left * (sizes * used) @ right

    residuals = panel - unit[:, None] - time - low_rank
    gaps = residuals.copy()
    for number, weights in enumerate(time_weights(average)):
        # Before adoption a path is set against its donors', at the level that the forecast takes.
        rows = layout.patterns[number].rows
        own = residuals[rows] - unit_weights(average, number) @ residuals
        gaps[rows] = own - (own @ weights[0])[:, None]
    untreated_outcome = cells.y - scale * gaps
    untreated_outcome[cells.treated] = cells.y[cells.treated] - effects
    unit, time, slopes = in_original_units(cells, unit, time, layout.completion.slopes)
    return Estimate(effects, unit, time, scale * low_rank, slopes, untreated_outcome, 0)
