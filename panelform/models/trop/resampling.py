"""Standard errors for means of cell effects: the stratified unit bootstrap, and placebo draws."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from panelform.errors import DataError, counted, warn
from panelform.inference.covariance import Covariance
from panelform.inference.resampling import (
    degrees_of_freedom,
    draw_within_strata,
    failure_notes,
    placebo_sets,
)
from panelform.models.trop.batch import Bools, Floats, Ints
from panelform.models.trop.cells import Cells, Setting
from panelform.models.trop.draws import Placebo, Resample, Runner

TOLERANCE = 1e-4
# A bootstrap learns a group of units' noise from their spread, which takes several of them.
FEWEST_FOR_BOOTSTRAP = 5
_SPARE_CONTROLS = 2
_EMPTY_DRAW = "They identified no treated cell."


@dataclass(frozen=True)
class Spread:
    """The sampling error of one mean of cell effects."""

    method: str  # "bootstrap", "placebo" or "none"
    draws: Floats
    df: float = math.nan
    inflation: float = 1.0  # of the bootstrap's variance

    @property
    def error(self) -> float:
        if len(self.draws) < 2:
            return math.nan
        if self.method == "placebo":  # about the true value, zero, so that bias counts too
            return float(np.sqrt(np.mean(self.draws**2)))
        return float(np.sqrt(self.inflation * np.var(self.draws, ddof=1)))


NO_SPREAD = Spread("none", np.zeros(0))


def choose_method(cells: Cells, requested: str) -> str:
    n_treated, n_controls = len(cells.treated_units), len(cells.control_units)
    room = n_controls >= n_treated + _SPARE_CONTROLS
    if requested == "placebo" and not room:
        raise DataError(
            f"Placebo inference for {counted(n_treated, 'treated unit')} needs "
            f"{n_treated + _SPARE_CONTROLS} never-treated units; the panel has {n_controls}. "
            'Use inference="bootstrap".'
        )
    if requested != "auto":
        return requested
    if n_treated < FEWEST_FOR_BOOTSTRAP and room:
        return "placebo"
    return "bootstrap" if n_treated > 1 else "none"


class Resampler:
    """Draws at one fixed setting. `groups` has a row for each mean and a column for each cell."""

    def __init__(self, runner: Runner, setting: Setting, n_draws: int, seed: int) -> None:
        self.runner, self.cells, self.setting = runner, runner.cells, setting
        self.n_draws, self.rng = n_draws, np.random.default_rng(seed)
        self.uncertified = 0

    def spreads(self, method: str, groups: Bools) -> list[Spread]:
        """Under the bootstrap, a mean over only a few of the units gets placebo draws instead."""
        cells = self.cells
        if method == "none":
            return [NO_SPREAD] * len(groups)
        if method == "placebo":
            return self._placebo(cells.treated_units, groups)
        owners = [tuple(np.unique(cells.actual.targets[group, 0])) for group in groups]
        spreads = {
            k: _bootstrap_spread(draws, len(owners[k]), len(cells.y))
            for k, draws in enumerate(self._bootstrap(groups))
        }
        for units in dict.fromkeys(owners):
            if len(units) >= min(FEWEST_FOR_BOOTSTRAP, len(cells.treated_units)):
                continue
            served = [k for k, others in enumerate(owners) if others == units]
            if len(cells.control_units) >= len(units) + _SPARE_CONTROLS:
                spreads |= zip(served, self._placebo(np.array(units), groups[served]), strict=True)
            elif len(units) == 1:
                spreads |= dict.fromkeys(served, NO_SPREAD)
        return list(spreads.values())

    def covariance(self, spread: Spread) -> Covariance:
        """The ATT's, with a warning wherever it cannot be trusted."""
        notes: list[str] = []
        warnings = []
        draws = f"{counted(len(spread.draws), 'draw')}; t with {spread.df:g} degrees of freedom"
        if spread.method == "bootstrap":
            description = f"stratified unit bootstrap, {draws}"
            warnings += _bootstrap_notes(self.cells)
            notes += failure_notes(len(spread.draws), self.n_draws, _EMPTY_DRAW)
        elif spread.method == "placebo":
            description = f"placebo inference, {draws}"
            treated = counted(len(self.cells.treated_units), "treated unit")
            notes.append(
                f"The standard error for {treated} comes from placebo treatments of control units, "
                "which takes treated and control units to be equally noisy."
            )
        else:
            description = "none" if self.n_draws else "none (n_bootstrap=0)"
        if self.n_draws and not spread.error > 0:
            warnings.append(
                "There is no standard error: the panel has too few units to resample, or the draws "
                "do not vary."
            )
        if self.uncertified:
            warnings.append(
                f"The solver did not converge for {counted(self.uncertified, 'cell')} in the "
                "draws behind the standard errors."
            )
        df = None if spread.method == "none" else spread.df
        matrix = np.array([[spread.error**2]])
        return Covariance(matrix, spread.method, description, df, (*notes, *map(warn, warnings)))

    def _bootstrap(self, groups: Bools) -> list[Floats]:
        strata = self.cells.in_canonical_order()
        rows = (draw_within_strata(strata, self.rng) for _ in range(self.n_draws))
        draws = [Resample.of(self.cells, drawn) for drawn in rows]
        return self._means(draws, groups, "bootstrap")

    def _placebo(self, units: Ints, groups: Bools) -> list[Spread]:
        controls, treated = self.cells.in_canonical_order()
        models = treated[np.isin(treated, units)]
        wanted = np.zeros_like(self.cells.treated)
        wanted[self.cells.treated] = groups.any(axis=0)
        draws = [
            Placebo.of(self.cells, hosts, models, wanted, among_the_rest=True)
            for hosts in placebo_sets(controls, len(models), self.n_draws, self.rng)
        ]
        return [
            Spread("placebo", means, degrees_of_freedom(min(len(controls), len(means))))
            for means in self._means(draws, groups, "placebo draws")
        ]

    def _means(
        self, draws: Sequence[Placebo] | Sequence[Resample], groups: Bools, label: str
    ) -> list[Floats]:
        """For each group, its mean in every draw that identifies one of its cells."""
        effects, uncertified = self.runner.effects(draws, [self.setting], TOLERANCE, label)
        self.uncertified += int(uncertified[0])
        known = ~np.isnan(effects[0])
        draw = np.repeat(np.arange(len(draws)), [len(d.origin) for d in draws])[known]
        origin, values = np.concatenate([d.origin for d in draws])[known], effects[0, known]
        means = []
        for group in groups:
            inside = group[origin]
            counts = np.bincount(draw[inside])
            means.append(np.bincount(draw[inside], values[inside])[counts > 0] / counts[counts > 0])
        return means


def _bootstrap_spread(draws: Floats, n_treated: int, n_units: int) -> Spread:
    """Resampling k units shrinks their mean's variance by (k - 1) / k, which is undone here."""
    if n_treated == 1:
        return Spread("bootstrap", draws, max(n_units - 2, 1))
    return Spread("bootstrap", draws, degrees_of_freedom(n_treated), n_treated / (n_treated - 1))


def _bootstrap_notes(cells: Cells) -> list[str]:
    notes, n_treated = [], len(cells.treated_units)
    if n_treated <= 2:
        notes.append(
            f"With {counted(n_treated, 'treated unit')} the bootstrap misses most of the treated "
            "units' own noise, so its standard error is too small. Placebo inference includes that "
            "noise."
        )
    n_donors = int(np.median(cells.untreated.sum(axis=0)[cells.actual.targets[:, 1]]))
    if n_donors < min(FEWEST_FOR_BOOTSTRAP, n_treated):
        notes.append(
            f"Half or more of the treated cells have at most {counted(n_donors, 'untreated unit')} "
            "in their period. The bootstrap misses much of so few units' noise, so its standard "
            "error is too small."
        )
    return notes
