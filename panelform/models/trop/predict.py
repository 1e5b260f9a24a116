"""Counterfactuals for many scenarios at once: each distinct fit is made once, in batches."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from panelform.models.trop.batch import Batch, Bools, Floats, Groups, Ints, group_rows
from panelform.models.trop.cells import Cells, Scenario, Setting, connected
from panelform.models.trop.solver import Solution, solve
from panelform.models.trop.weights import block_distances, decay, unit_distances

# Cells in one batch: enough to spread numpy's overhead, few enough to stay in the cache.
BATCH_CELLS = 300_000
# The sweeps for factors hold many more arrays, so fewer fits do, unless each is large.
_FACTOR_BATCH_CELLS, _FEWEST_FITS = 40_000, 100
# Against an outcome of spread one, any smaller penalty is lost to rounding.
_LEAST_PENALTY = 1e-16
# Below this many cells a sweep's time is mostly numpy's overhead, so batches are joined.
_SMALL_BATCH = 25_000


@dataclass(frozen=True)
class Solved:
    """One batch of fits. `slot` numbers the targets; `fit`, `row` and `period` locate them."""

    batch: Batch
    solution: Solution
    units: Ints  # the panel's unit behind each row of each fit
    periods: Ints
    slot: Ints
    fit: Ints
    row: Ints
    period: Ints

    def effects(self) -> Floats:
        solution, batch = self.solution, self.batch
        fit, row, period = self.fit, self.row, self.period
        fitted = solution.unit[fit, row] + solution.time[fit, period]
        fitted += np.vecdot(batch.x[fit, :, row, period], solution.slopes[fit])
        return batch.y[fit, row, period] - fitted - solution.low_rank[fit, row, period]


class Predictor:
    """Scenarios arranged once, to be solved at any number of settings."""

    def __init__(self, cells: Cells, scenarios: Sequence[Scenario], method: str) -> None:
        self.cells = cells
        self.ends = np.cumsum([len(scenario.targets) for scenario in scenarios])
        alike: _ByShape = {}
        # Draws of unequal clusters differ in their number of rows.
        for size in dict.fromkeys(len(scenario.rows) for scenario in scenarios):
            numbers = [k for k, scenario in enumerate(scenarios) if len(scenario.rows) == size]
            masks = np.array([scenarios[k].usable for k in numbers])
            orders = zip(numbers, *group_rows(masks), *group_rows(masks.mT), strict=True)
            for k, rows, row_groups, periods, period_groups in orders:
                scenario = scenarios[k]
                targets, anchors = scenario.targets, scenario.anchors
                found = connected(scenario.usable, targets).nonzero()[0]
                anchors = (targets[:, 1] if anchors is None else anchors)[found]
                narrowed = replace(scenario, targets=targets[found], anchors=anchors)
                arranged = _Arranged(narrowed, rows, periods, self.ends[k] - len(targets) + found)
                alike.setdefault((row_groups, period_groups), []).append(arranged)
        alike = _joined(alike) if len(scenarios) * cells.y.size < _SMALL_BATCH else alike
        self.stacks = [_Stack(cells, method, *shape, members) for shape, members in alike.items()]

    def solve(self, setting: Setting, tolerance: float) -> Iterator[Solved]:
        for stack in self.stacks:
            yield from (solved for _, solved in stack.solve([setting], tolerance))

    def effects(self, setting: Setting, tolerance: float) -> tuple[Floats, int]:
        """Outcome less counterfactual for all targets in order, and how many are uncertified.

        A target that is not identified gets NaN.
        """
        effects, uncertified = self.effects_at([setting], tolerance)
        return effects[0], int(uncertified[0])

    def effects_at(self, settings: Sequence[Setting], tolerance: float) -> tuple[Floats, Ints]:
        """`effects`, with a row for each setting."""
        effects = np.full((len(settings), self.ends[-1]), np.nan)
        uncertified = np.zeros(len(settings), dtype=np.intp)
        for stack in self.stacks:
            for k, solved in stack.solve(settings, tolerance):
                effects[k, solved.slot] = solved.effects()
                uncertified[k] += (~solved.solution.certified[solved.fit]).sum()
        return effects * self.cells.outcome.scale, uncertified


def _joined(alike: _ByShape) -> _ByShape:
    """One stack for each size of panel."""
    joined: _ByShape = {}
    for size in dict.fromkeys(int(rows.sizes.sum()) for rows, _ in alike):
        shapes = [shape for shape in alike if shape[0].sizes.sum() == size]
        rows, columns = (Groups.common(side) for side in zip(*shapes, strict=True))
        joined[rows, columns] = [member for shape in shapes for member in alike[shape]]
    return joined


class _Arranged(NamedTuple):
    """A scenario narrowed to its identified targets, with the order that groups its cells."""

    scenario: Scenario
    rows: Ints
    periods: Ints
    slots: Ints


_ByShape = dict[tuple[Groups, Groups], list[_Arranged]]


class _Stack:
    """Scenarios whose rows and periods fall into groups of the same sizes."""

    def __init__(
        self, cells: Cells, method: str, rows: Groups, columns: Groups, members: list[_Arranged]
    ) -> None:
        self.cells, self.local, self.rows, self.columns = cells, method == "local", rows, columns
        self.members = members
        order = np.array([m.rows for m in members])
        self.periods = np.array([m.periods for m in members])
        self.units = np.take_along_axis(np.array([m.scenario.rows for m in members]), order, 1)
        each = np.arange(len(members))
        masks = np.array([m.scenario.usable for m in members])
        self.usable = masks[each[:, None, None], order[:, :, None], self.periods[:, None]]
        self.link = self.usable[:, rows.starts][:, :, columns.starts].astype(float)
        self.slot = np.concatenate([m.slots for m in members])
        self.owner = np.repeat(each, [len(m.slots) for m in members])
        targets = np.concatenate([m.scenario.targets for m in members])
        self.row = order.argsort()[self.owner, targets[:, 0]]
        self.period = self.periods.argsort()[self.owner, targets[:, 1]]
        self.anchor = np.concatenate([np.asarray(m.scenario.anchors) for m in members])
        gathered = np.stack([self._gather(v.values) for v in (cells.outcome, *cells.covariates)], 1)
        self.y, self.x = gathered[:, 0], gathered[:, 1:]

    def _gather(self, values: Floats) -> Floats:
        return values[self.units[:, :, None], self.periods[:, None]]

    @cached_property
    def local_distances(self) -> tuple[Floats, Ints]:
        """Distances to each distinct target row, and which of them each target has."""
        key = self.owner * self.units.shape[1] + self.row
        _, first, which = np.unique(key, return_index=True, return_inverse=True)
        y, usable, distances = self._gather(self.cells.y), self.usable, []
        for part in np.array_split(first, 1 + len(first) * self.cells.y.size // BATCH_CELLS):
            owner, row = self.owner[part], self.row[part]
            own = y[owner, row], usable[owner, row]
            distances.append(unit_distances(y[owner], usable[owner], *own))
        return np.concatenate(distances), which

    @cached_property
    def block_distances(self) -> tuple[Floats, Floats]:
        unit, time = [], []
        for m in self.members:
            y, s = self.cells.y[m.scenario.rows], m.scenario
            to_units, to_periods = block_distances(y, s.usable, s.block, self.cells.positions)
            unit.append(to_units[m.rows])
            time.append(to_periods[m.periods])
        return np.array(unit), np.array(time)

    def solve(self, settings: Sequence[Setting], tolerance: float) -> Iterator[tuple[int, Solved]]:
        """Each batch with its setting's number. Small ones wait to be solved together."""
        waiting: list[tuple[int, Batch, list[Ints]]] = []
        for k, setting in enumerate(settings):
            for batch, *places in self.batches(setting):
                waiting.append((k, batch, places))
                if sum(part.y.size for _, part, _ in waiting) >= _SMALL_BATCH:
                    yield from _solve_together(waiting, tolerance)
                    waiting = []
        if waiting:
            yield from _solve_together(waiting, tolerance)

    def batches(self, setting: Setting) -> Iterator[tuple[Batch, *tuple[Ints, ...]]]:
        """The fits to make, each batch followed by the fields of `Solved` that locate it."""
        # Targets share a fit when their weights are the same: copies of a unit always do.
        n_units = len(self.cells.y)
        period = self.anchor if self.local and setting.time > 0 else 0
        unit = self.units[self.owner, self.row] if self.local and setting.unit > 0 else 0
        # Fits for one period have similar ranks, so they go into a batch together.
        key = (period * len(self.members) + self.owner) * n_units + unit
        _, first, fit = np.unique(key, return_index=True, return_inverse=True)
        most = BATCH_CELLS
        if setting.has_factors:
            most = min(most, max(_FACTOR_BATCH_CELLS, _FEWEST_FITS * self.cells.y.size))
        n_batches = -(-len(first) * self.cells.y.size // most)
        size = -(-len(first) // max(n_batches, 1))
        for start in range(0, len(first), max(size, 1)):
            leaders = first[start : start + size]
            served = np.flatnonzero((fit >= start) & (fit < start + size))
            batch, owner = self._batch(leaders, setting), self.owner[leaders]
            places = self.slot[served], fit[served] - start, self.row[served], self.period[served]
            yield batch, self.units[owner], self.periods[owner], *places

    def _batch(self, leaders: Ints, setting: Setting) -> Batch:
        owner, row, period = self.owner[leaders], self.row[leaders], self.period[leaders]
        own_periods: Bools = self.usable[owner, row]
        if self.local:
            positions = self.cells.positions[self.periods[owner]]
            to_periods = np.abs(positions - self.cells.positions[self.anchor[leaders], None])
            to_units: Floats = np.zeros(self.units[owner].shape)
            if setting.unit > 0:
                distances, which = self.local_distances
                to_units = distances[which[leaders]]
        else:
            to_units, to_periods = (distances[owner] for distances in self.block_distances)
        mu = setting.nn / 2 / self.cells.outcome.scale if setting.has_factors else np.inf
        unit = decay(setting.unit, to_units, self.usable[owner, :, period])
        time = decay(setting.time, to_periods, own_periods)
        penalty = np.full(len(owner), max(mu, _LEAST_PENALTY))
        y, x, link = self.y[owner], self.x[owner], self.link[owner]
        return Batch(y, x, unit, time, link, penalty, self.rows, self.columns)


def _solve_together(
    waiting: list[tuple[int, Batch, list[Ints]]], tolerance: float
) -> Iterator[tuple[int, Solved]]:
    solution, start = solve(Batch.joined([batch for _, batch, _ in waiting]), tolerance), 0
    for k, batch, places in waiting:
        own = Solution(*(part[start : start + len(batch)] for part in vars(solution).values()))
        yield k, Solved(batch, own, *places)
        start += len(batch)
