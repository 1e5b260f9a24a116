"""Who lends to whom: the treated units' patterns, their donors, and the donors' weights."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from panelform.models.trop.batch import Floats, Ints
from panelform.models.trop.cells import Cells
from panelform.treatment.synthetic import simplex_weights

_MOST_KNOWN = 120  # periods, the nearest, that a forecast rests on; its cost grows with their cube
_WELL_COVERED = 0.8  # of donors observed in a period, or of periods observed in a donor
_STEEPEST = 600.0  # the logarithm of the least weight


class Pattern(NamedTuple):
    """Treated units that have the same untreated and treated periods: a cohort, but for holes."""

    rows: Ints
    known: Ints
    targets: Ints


class DonorSet(NamedTuple):
    """The units untreated in some `periods`, and the `window` of periods learned from them."""

    donors: Ints
    periods: Ints
    window: Ints


def find_patterns(cells: Cells) -> list[Pattern]:
    units, patterns = cells.treated_units, []
    status = cells.untreated[units] + 2 * cells.treated[units]
    distinct, which = np.unique(status, axis=0, return_inverse=True)
    for number, row in enumerate(distinct):
        known, targets = np.flatnonzero(row == 1), np.flatnonzero(row == 2)
        nearest = np.abs(known[:, None] - targets).min(axis=1).argsort(kind="stable")
        known = np.sort(known[nearest[:_MOST_KNOWN]])
        patterns.append(Pattern(units[which.ravel() == number], known, targets))
    return patterns


def find_donor_sets(cells: Cells, patterns: list[Pattern]) -> list[DonorSet]:
    periods, sets = np.flatnonzero(cells.treated.any(axis=0)), []
    distinct, which = np.unique(cells.untreated[:, periods].T, axis=0, return_inverse=True)
    for number, is_donor in enumerate(distinct):
        own = periods[which.ravel() == number]
        covered = cells.untreated[is_donor].mean(axis=0) >= _WELL_COVERED
        served = (p for p in patterns if cells.treated[p.rows[0], own].any())
        needed = [np.concatenate([p.known, p.targets[covered[p.targets]]]) for p in served]
        sets.append(DonorSet(np.flatnonzero(is_donor), own, np.unique(np.concatenate(needed))))
    return sets


def well_observed(cells: Cells, units: Ints, periods: Ints) -> Ints:
    """Those of the `units` that are untreated in about as many of the `periods` as most are."""
    seen = cells.untreated[np.ix_(units, periods)].sum(axis=1)
    return units[(seen > 0) & (seen >= _WELL_COVERED * np.median(seen))] if len(units) else units


def distances(cells: Cells, rows: Ints, periods: Ints) -> Floats:
    """The paper's distance over these `periods`, from each of the `rows` to every other unit."""
    mask = cells.untreated[:, periods].astype(float)
    y = cells.y[:, periods]
    y = (y - (y * mask).sum(axis=0) / np.maximum(mask.sum(axis=0), 1)) * mask
    squares = y[rows] ** 2 @ mask.T + mask[rows] @ (y**2).T - 2 * y[rows] @ y.T
    count = mask[rows] @ mask.T
    count[rows[..., None] == np.arange(len(y))] = 0
    return np.where(count > 0, np.sqrt(squares.clip(0) / np.maximum(count, 1)), np.inf)


def kernel_weights(
    cells: Cells, rows: Ints, pattern: Pattern, rates: tuple[float, ...]
) -> list[Floats]:
    """For each rate, every unit's weight for each of the `rows`; one row serves all at rate 0."""
    even = np.ones((1,) * rows.ndim + (len(cells.y),))
    if not any(rates):
        return [even]
    far = distances(cells, rows, pattern.known).clip(max=1e150)
    far[..., ~cells.untreated[:, pattern.targets].any(axis=1)] = 1e150
    far -= far.min(axis=-1, keepdims=True)
    return [np.exp(-(min(r, 1e150) * far).clip(max=_STEEPEST)) if r else even for r in rates]


def synthetic_weights(
    filled: Floats, rows: Ints, donors: Ints, pattern: Pattern
) -> tuple[Floats, Floats]:
    """Synthetic DID's weights of every unit and of the known periods, for the mean of `rows`.

    Units outside `donors` get a trace, for the periods and draws that have no other.
    """
    units, before = np.full(len(filled), 1e-12), filled[np.ix_(donors, pattern.known)]
    if not len(donors):
        return units, np.full(len(pattern.known), 1 / len(pattern.known))
    changes = np.diff(before - before.mean(axis=0), axis=1)
    noise = float(np.sqrt(np.mean(changes**2))) if changes.size else 0.0
    gaps = before.T - filled[np.ix_(rows, pattern.known)].mean(axis=0)[:, None]
    ridge = (len(rows) * len(pattern.targets)) ** 0.25 * noise * np.sqrt(len(pattern.known))
    units[donors] += simplex_weights(gaps - gaps.mean(axis=0), ridge)
    gaps = before - filled[np.ix_(donors, pattern.targets)].mean(axis=1, keepdims=True)
    return units, simplex_weights(gaps - gaps.mean(axis=0), 1e-3 * noise * np.sqrt(len(donors)))
