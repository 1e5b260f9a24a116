"""The fit of the real treated cells, in the outcome's own units."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from panelform.models.trop.batch import Floats
from panelform.models.trop.cells import Cells, Setting
from panelform.models.trop.draws import TOLERANCE
from panelform.models.trop.predict import Predictor, Solved
from panelform.models.trop.twoway import shares


@dataclass(frozen=True)
class Estimate:
    """Each treated cell's effect, and the components of the cells' fits averaged over cells."""

    effects: Floats
    unit: Floats
    time: Floats  # they average zero
    low_rank: Floats
    slopes: Floats
    untreated_outcome: Floats  # the fitted value of every cell without treatment
    uncertified: int


def estimate(cells: Cells, method: str, setting: Setting) -> Estimate:
    (n_units, n_periods), targets = cells.y.shape, cells.actual.targets
    unit, time, slopes = np.zeros(n_units), np.zeros(n_periods), np.zeros(len(cells.x))
    low_rank, gaps, uncertified = np.zeros(cells.y.shape), np.zeros((len(targets), n_periods)), 0
    for solved in Predictor(cells, [cells.actual], method).solve(setting, TOLERANCE):
        solution, units, periods = solved.solution, solved.units[0], solved.periods[0]
        share = np.bincount(solved.fit) / len(targets)
        unit[units] += share @ solution.unit
        time[periods] += share @ solution.time
        slopes += share @ solution.slopes
        low_rank[np.ix_(units, periods)] += np.tensordot(share, solution.low_rank, 1)
        gaps[solved.slot] = _gaps(cells, solved)[:, periods.argsort()]
        uncertified += int((~solution.certified[solved.fit]).sum())

    unit, time, slopes = in_original_units(cells, unit, time, slopes)
    low_rank, gaps = cells.outcome.scale * low_rank, cells.outcome.scale * gaps
    fitted = unit[:, None] + time + low_rank + np.tensordot(slopes, cells.x, 1)
    # A treated unit's path comes from its own fits: in each period, that of the nearest cell.
    every = np.arange(n_periods)
    for row in cells.treated_units:
        own = np.flatnonzero(targets[:, 0] == row)
        nearest = own[np.abs(every[:, None] - targets[own, 1]).argmin(axis=1)]
        fitted[row] = cells.y[row] - gaps[nearest, every]
    effects = gaps[np.arange(len(targets)), targets[:, 1]]
    return Estimate(effects, unit, time, low_rank, slopes, fitted, uncertified)


def in_original_units(
    cells: Cells, unit: Floats, time: Floats, slopes: Floats
) -> tuple[Floats, Floats, Floats]:
    """Effects and slopes of the standardised variables, as those of the user's."""
    outcome = cells.outcome
    unit, time = outcome.unit + outcome.scale * unit, outcome.time + outcome.scale * time
    slopes = slopes * outcome.scale / np.array([covariate.scale for covariate in cells.covariates])
    for slope, covariate in zip(slopes, cells.covariates, strict=True):
        unit, time = unit - slope * covariate.unit, time - slope * covariate.time
    return unit + time.mean(), time - time.mean(), slopes


def _gaps(cells: Cells, solved: Solved) -> Floats:
    """Each target's unit less its fit, in all periods.

    While a unit is untreated it pulls the period effects toward itself, which would flatter its
    fit. So there the gap is taken against the never-treated units' residuals alone.
    """
    batch, solution, units = solved.batch, solved.solution, solved.units[0]
    residuals = batch.y - solution.unit[:, :, None] - solution.time[:, None] - solution.low_rank
    residuals -= np.einsum("bk,bknt->bnt", solution.slopes, batch.x)
    donors = shares(batch.weights.mT * np.isin(units, cells.control_units))
    untreated = cells.untreated[np.ix_(units[solved.row], solved.periods[0])]
    baseline = np.vecdot(donors, residuals.mT)[solved.fit]
    return residuals[solved.fit, solved.row] - baseline * untreated
