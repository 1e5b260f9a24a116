"""Bootstrap draws, placebo blocks and left-out cells, and the running of many of them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from panelform.models.trop.batch import Bools, Floats, Ints
from panelform.models.trop.cells import Cells, Scenario, Setting
from panelform.models.trop.predict import Predictor
from panelform.parallel import parallel_map

# A task's size, in panel cells times fits: a fraction of a second, and tens of megabytes at most.
_TASK_CELLS = 3_000_000
_TASK_SCENARIO_CELLS = 600_000
# Placebo validation covers each run of hidden periods with this many fits, not one a period.
_ANCHORS = 3
# The solver's, for reported effects and for draws.
TOLERANCE, DRAW_TOLERANCE = 1e-6, 1e-4


@dataclass(frozen=True)
class Resample:
    """Units drawn with replacement; `origin` numbers the real treated cell behind each target."""

    rows: Ints
    origin: Ints

    @classmethod
    def of(cls, cells: Cells, rows: Ints) -> Resample:
        return cls(rows, cells.numbers[rows][cells.treated[rows]])

    def scenario(self, cells: Cells) -> Scenario:
        treated = cells.treated[self.rows]
        return Scenario(self.rows, cells.untreated[self.rows], np.argwhere(treated), treated)


@dataclass(frozen=True)
class Placebo:
    """Control units, the `hosts`, each take the pattern of one treated unit, its `model`.

    A host keeps only the periods in which its model is observed and untreated. With more, it would
    be easier to predict than the model.
    """

    hosts: Ints
    models: Ints
    targets: Ints
    origin: Ints
    coarse: bool = False
    among_the_rest: bool = False  # whether the other treated units stay in the block

    @classmethod
    def of(cls, cells: Cells, hosts: Ints, models: Ints, wanted: Bools, **flags: bool) -> Placebo:
        """Only the counterparts of the `wanted` treated cells are predicted."""
        pair, period = np.nonzero(wanted[models] & cells.untreated[hosts])
        targets = np.column_stack([hosts[pair], period])
        return cls(hosts, models, targets, cells.numbers[models[pair], period], **flags)

    def scenario(self, cells: Cells) -> Scenario:
        block = cells.treated & self.among_the_rest
        block[self.models] = False
        block[self.hosts] = cells.treated[self.models]
        usable = cells.untreated.copy()
        usable[self.hosts] &= cells.untreated[self.models]
        anchors = _anchors(self.targets) if self.coarse else None
        return Scenario(cells.actual.rows, usable, self.targets, block, anchors)


def _anchors(targets: Ints) -> Ints:
    """For each target, the middle period of its third of a run of consecutive periods."""
    breaks = np.flatnonzero((np.diff(targets, axis=0) != [0, 1]).any(axis=1)) + 1
    periods = targets[:, 1].copy()
    for run in np.split(periods, breaks):
        for part in np.array_split(run, _ANCHORS):
            part[:] = part[len(part) // 2 : len(part) // 2 + 1]
    return periods


@dataclass(frozen=True)
class LeftOut:
    """One untreated cell, taken as treated."""

    unit: int
    period: int
    origin = (-1,)  # one target, which stands for no treated cell

    def scenario(self, cells: Cells) -> Scenario:
        usable = cells.untreated.copy()
        usable[self.unit, self.period] = False
        targets = np.array([[self.unit, self.period]])
        return Scenario(cells.actual.rows, usable, targets, cells.treated)


# A few numbers from which a worker can build a scenario.
Draw = Resample | Placebo | LeftOut


@dataclass(frozen=True)
class Runner:
    """Solves draws on one panel, in parallel. Tasks never depend on `n_jobs`, so nor do results."""

    cells: Cells
    method: str
    n_jobs: int | None = None
    progress: bool | None = None

    def effects(
        self, draws: Sequence[Draw], settings: Sequence[Setting], tolerance: float, label: str
    ) -> tuple[Floats, Ints]:
        """Effects by setting and target, and each setting's count of uncertified ones."""
        size = self.cells.y.size
        fits = max(len(draw.origin) for draw in draws) if self.method == "local" else 1
        step = max(min(_TASK_CELLS // max(fits * size, 1), _TASK_SCENARIO_CELLS // size), 1)
        chunks = [draws[start : start + step] for start in range(0, len(draws), step)]
        shared = self.cells, self.method, settings, tolerance
        found = parallel_map(
            _solve_chunk, shared, chunks, n_jobs=self.n_jobs, progress=self.progress, label=label
        )
        effects, uncertified = zip(*found, strict=True)
        return np.hstack(effects), np.sum(uncertified, axis=0)


@dataclass(frozen=True)
class OneSetting:
    """The paper's estimator at fixed parameters."""

    runner: Runner
    setting: Setting

    @property
    def cells(self) -> Cells:
        return self.runner.cells

    def effects(self, draws: Sequence[Draw], label: str, exact: bool = False) -> tuple[Floats, int]:
        tolerance = TOLERANCE if exact else DRAW_TOLERANCE
        effects, uncertified = self.runner.effects(draws, [self.setting], tolerance, label)
        return effects[0], int(uncertified[0])

    def unsampled(self, resamples: Sequence[Resample]) -> Floats:
        return np.zeros((0, len(self.cells.actual.targets)))

    def on(self, cells: Cells) -> OneSetting:
        return OneSetting(replace(self.runner, cells=cells), self.setting)


def _solve_chunk(
    shared: tuple[Cells, str, Sequence[Setting], float], draws: Sequence[Draw]
) -> tuple[Floats, Ints]:
    cells, method, settings, tolerance = shared
    predictor = Predictor(cells, [draw.scenario(cells) for draw in draws], method)
    return predictor.effects_at(settings, tolerance)
