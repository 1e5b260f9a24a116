"""Each candidate's errors when donors, left out of what it learns from, take a treated pattern."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from panelform.models.trop.batch import Floats, Ints
from panelform.models.trop.candidates import factor_structure, weigh
from panelform.models.trop.contrasts import Layout, Samples, contrast, padded
from panelform.models.trop.donors import Pattern, kernel_weights, well_observed
from panelform.models.trop.twoway import shares
from panelform.parallel import parallel_map

_MOST_FOLDS, _FEWEST_FOLDS = 30, 10
_MOST_HOSTS, _FEWEST_HOSTS = 300, 40  # of one pattern
_ALL_HOSTS = 2_000  # shared among the patterns, within those bounds
_ALL_FOLDS = 600


class Scored(NamedTuple):
    """For one pattern. Without hosts the weights are the prior's, and the scores NaN."""

    weights: Floats
    plausible: Floats  # flatter weights, which do not sharpen as the hosts grow many
    scores: Floats
    hosts: Ints


def score_candidates(
    layout: Layout, pool: Ints | None, n_jobs: int | None, progress: bool | None
) -> list[Scored]:
    """Folds and hosts follow the units' data and nothing random, so the seed moves no estimate."""
    cells, patterns, candidates = layout.cells, layout.patterns, layout.candidates
    if len(candidates) == 1:
        return [
            Scored(np.ones(1), np.ones(1), np.full(1, np.nan), np.zeros(0, np.intp))
            for _ in patterns
        ]
    order = cells.canonical_order
    lenders = order[cells.untreated[order][:, cells.treated.any(axis=0)].any(axis=1)]
    n_folds = min(
        len(lenders), int(np.clip(_ALL_FOLDS // len(patterns), _FEWEST_FOLDS, _MOST_FOLDS))
    )
    fold = np.full(len(order), -1)
    fold[lenders] = np.arange(len(lenders)) % n_folds
    lenders = lenders if pool is None else lenders[np.isin(lenders, pool)]
    most = int(np.clip(_ALL_HOSTS // len(patterns), _FEWEST_HOSTS, _MOST_HOSTS))
    hosts = [_hosts(layout, pattern, lenders, most) for pattern in patterns]

    step = layout.samples_at_once(len(candidates.forecasts))
    tasks = np.array_split(np.arange(n_folds), -(-n_folds // step))
    found = parallel_map(
        _fold_errors, (layout, fold, hosts), tasks, n_jobs=n_jobs, progress=progress, label="tuning"
    )
    by_pattern = (np.concatenate(parts) for parts in zip(*found, strict=True))
    return [_score(layout, *each) for each in zip(patterns, by_pattern, strict=True)]


def _hosts(layout: Layout, pattern: Pattern, lenders: Ints, most: int) -> Ints:
    """Donors with enough of the pattern's periods; if too many, evenly spaced among them."""
    able = lenders[layout.cells.untreated[np.ix_(lenders, pattern.targets)].any(axis=1)]
    able = well_observed(layout.cells, able, pattern.known)
    return able if len(able) <= most else able[(2 * np.arange(most) + 1) * len(able) // (2 * most)]


def _fold_errors(shared: tuple[Layout, Ints, list[Ints]], folds: Ints) -> list[np.ndarray]:
    layout, fold, hosts = shared
    samples, found = Samples(layout, (fold != folds[:, None]).astype(float)), []
    for pattern, units in zip(layout.patterns, hosts, strict=True):
        rows = padded([units[fold[units] == k] for k in folds])
        found.append(_host_errors(samples, pattern, rows)[rows >= 0])
    return found


def _host_errors(samples: Samples, pattern: Pattern, rows: Ints) -> np.ndarray:
    """A record for each of the `rows` (folds x hosts, padded with -1)."""
    layout, counts = samples.layout, samples.counts
    cells, candidates, filled = layout.cells, layout.candidates, layout.filled
    size, before = len(candidates.forecasts), filled[:, pattern.known]
    record = [("unit", np.intp), ("n_cells", float), ("total", float, (len(candidates),))]
    found = np.zeros(rows.shape, [*record, ("concentration", float, (len(candidates),))])
    found["unit"] = rows
    weights = kernel_weights(cells, rows, pattern, candidates.unit_rates)
    spans = [slice(k * size, (k + 1) * size) for k in range(len(weights))]
    if candidates.synthetic:
        by_host, periods = (
            np.zeros((*rows.shape, len(filled))),
            np.zeros((*rows.shape, len(before.T))),
        )
        for k, j in np.argwhere(rows >= 0):
            by_host[k, j], periods[k, j] = layout.synthetic(pattern, rows[k, j : j + 1], counts[k])
        past = periods @ before.T
    for targets, forecasts in samples.forecasts(pattern.known, pattern.targets, np.eye(size)):
        is_donor, after = cells.untreated[:, targets[0]], filled[:, targets].sum(axis=1)
        lent = counts * is_donor
        usable = is_donor[rows] & lent.any(axis=1, keepdims=True)
        found["n_cells"] += len(targets) * usable
        errors = after[:, None] - before @ forecasts.sum(axis=2).mT
        parts = [contrast(errors, rows, kernel, lent) for kernel in weights]
        if candidates.synthetic:
            errors = after - len(targets) * past
            own = np.take_along_axis(errors, rows[..., None], axis=2)
            parts.append(own - np.vecdot(shares(by_host * lent[:, None]), errors)[..., None])
        found["total"] += np.where(usable[..., None], np.concatenate(parts, axis=2), 0)
    lent = counts[:, None] * _lends(layout, pattern)
    for span, kernel in zip(spans, weights, strict=True):
        found["concentration"][..., span] = (shares(kernel * lent) ** 2).sum(axis=2, keepdims=True)
    if candidates.synthetic:
        found["concentration"][..., -1] = (by_host**2).sum(axis=2)
    return found


def _lends(layout: Layout, pattern: Pattern) -> Floats:
    return layout.cells.untreated[:, pattern.targets].mean(axis=1)


def _score(layout: Layout, pattern: Pattern, found: np.ndarray) -> Scored:
    candidates, found = layout.candidates, found[found["n_cells"] > 0]
    periods = np.union1d(pattern.known, pattern.targets)
    visible, is_plain = factor_structure(layout.filled[np.ix_(found["unit"], periods)])
    prior = candidates.prior(visible, len(pattern.known), len(found))
    if not len(found):
        return Scored(prior, prior, np.full(len(prior), np.nan), found["unit"])
    # Were units' errors independent, a contrast's variance would be the sum of its squared weights.
    kernels = kernel_weights(layout.cells, pattern.rows, pattern, candidates.unit_rates)
    lends = _lends(layout, pattern)
    real = [(shares(kernel * lends).mean(axis=0) ** 2).sum() for kernel in kernels]
    squares = np.repeat(real, len(candidates.forecasts))
    if candidates.synthetic:
        units, _ = layout.synthetic(pattern, pattern.rows, np.ones(len(lends)))
        squares = np.append(squares, units @ units)
    ratios = (1 / len(pattern.rows) + squares) / (1 + found["concentration"].mean(axis=0))
    if is_plain:
        # Treated units may share unusual loadings. What a candidate leaves of the factors then does
        # not average out over them, so it is charged one unit's whole error.
        averaged = 1 / (1 / len(layout.cells.treated_units) + 1 / len(found))
        ratios = np.where(candidates.ranks < visible, max(averaged, 1) * ratios, ratios)
    errors = found["total"] / found["n_cells"][:, None]
    return Scored(*weigh(errors, shares(found["n_cells"]), ratios, prior), found["unit"])
