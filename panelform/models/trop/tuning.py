"""Default grids, and the search over a grid one parameter at a time."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from panelform.models.trop.batch import Floats, Ints
from panelform.models.trop.cells import Cells, Setting
from panelform.models.trop.validation import FACTOR_CHARGE
from panelform.models.trop.weights import distances_to_treated

TIME, UNIT, NN = range(3)
_TIME_RATES = (0.0, 0.05, 0.1, 0.15, 0.2, 0.3, 0.45, 0.7, 1.2, 2.5)
_UNIT_RATES = (0.0, 0.5, 1.0, 2.0, 4.0, 8.0, 16.0)
_PENALTY_SHARES = (np.inf, 0.3, 0.1, 0.03, 0.01, 0.003, 0.001, 0.0003)
# Scores closer than this are tied, and the simpler setting wins.
_TIE = 1e-7
# A walk along a default grid goes on while each step takes this share off the score.
_WORTH_A_STEP = 0.005

Scorer = Callable[[Sequence[Setting]], tuple[Floats, Ints]]


@dataclass(frozen=True)
class Axis:
    """One parameter's values, from the simplest fit (even weights, no factors) onward."""

    values: tuple[float, ...]
    default: bool


def make_axes(cells: Cells, given: Sequence[Sequence[float] | None]) -> list[Axis]:
    """The user's grids, and grids in the panel's own units for the rest."""
    axes = []
    for which, values in enumerate(given):
        grid = _default_grid(cells, which) if values is None else values
        key = (lambda penalty: -(penalty or np.inf)) if which == NN else float
        axes.append(Axis(tuple(sorted(dict.fromkeys(map(float, grid)), key=key)), values is None))
    return axes


def _default_grid(cells: Cells, which: int) -> Floats:
    if which == TIME:
        return np.array(_TIME_RATES) / np.median(np.diff(cells.positions))
    if which == UNIT:
        distances = distances_to_treated(cells, cells.actual, "local")
        distances = distances[np.isfinite(distances) & (distances > 1e-9 * cells.outcome.scale)]
        return np.array(_UNIT_RATES) / np.median(distances) if distances.size else np.zeros(1)
    # With even weights, the least penalty that leaves no factor.
    ceiling = 2 * cells.outcome.scale * max(float(np.linalg.norm(cells.residuals, 2)), 1.0)
    return np.array(_PENALTY_SHARES) * ceiling


class Search:
    """Remembers every score, so that no setting is scored twice."""

    def __init__(self, axes: Sequence[Axis], scorer: Scorer) -> None:
        self.axes, self.scorer = axes, scorer
        self.scores: dict[Setting, float] = {}
        self.uncertified: dict[Setting, int] = {}
        self.simplest = Setting(*(axis.values[0] for axis in axes))

    def cycle(self) -> Setting:
        """The paper's search: each parameter with the others off, then in turn until stable."""
        start = Setting(*(self._scan(self.simplest, which)[which] for which in (TIME, UNIT, NN)))
        self._descend(start, self._scan)
        return self._best(self.scores)

    def explore(self) -> Setting:
        """Descend from the best weights without factors, and from the best factors without weights.

        Weights and factors stand in for one another, so one start can miss the other minimum.
        """
        time, unit, _ = self.axes
        plane = [Setting(t, u, self.simplest.nn) for t, u in product(time.values, unit.values)]
        weighted = self._descend(self._best(plane), self._walk)
        factored = self._walk(self.simplest, NN)
        while (moved := self._walk(self._walk(factored, TIME), NN)) != factored:
            factored = moved
        # With even unit weights one fit serves a whole period; searching the unit weights too is
        # worth its cost only when this minimum is about as low as the first.
        if factored.has_factors and self.scores[factored] < 1.1 * self.scores[weighted]:
            self._descend(factored, self._walk)
        return self._best(self.scores)

    def _descend(self, point: Setting, move: Callable[[Setting, int], Setting]) -> Setting:
        visited = set()
        while point not in visited:
            visited.add(point)
            for which in (UNIT, TIME, NN):
                point = move(point, which)
        return point

    def _line(self, point: Setting, which: int) -> list[Setting]:
        values = self.axes[which].values
        return [Setting._make([*point[:which], v, *point[which + 1 :]]) for v in values]

    def _scan(self, point: Setting, which: int) -> Setting:
        return self._best(self._line(point, which))

    def _walk(self, point: Setting, which: int) -> Setting:
        """Step along a default grid while that pays. A user's grid is scanned whole."""
        if not self.axes[which].default:
            return self._scan(point, which)
        line, best = self._line(point, which), point
        self._score([point])
        at = line.index(point)
        for steps in (line[at + 1 :], line[:at][::-1]):
            for step in steps:
                self._score([step])
                margin = _WORTH_A_STEP * self.scores[best]
                gain = self.scores[best] - self.scores[step]
                # The largest penalties change next to nothing, so they are no reason to stop.
                allowance = margin + FACTOR_CHARGE * self.scores[best]
                on_plateau = which == NN and not best.has_factors and gain >= -allowance
                if gain > margin:
                    best = step
                elif not on_plateau:
                    break
            if best != point:
                break
        return best

    def _best(self, settings: Iterable[Setting]) -> Setting:
        settings = list(settings)
        self._score(settings)
        least = min(self.scores[setting] for setting in settings)
        tied = [s for s in settings if not self.scores[s] > least * (1 + _TIE)]
        return min(tied, key=lambda s: [self.axes[k].values.index(s[k]) for k in (NN, UNIT, TIME)])

    def _score(self, settings: Sequence[Setting]) -> None:
        if new := [setting for setting in settings if setting not in self.scores]:
            scores, uncertified = self.scorer(new)
            self.scores.update(zip(new, scores.tolist(), strict=True))
            self.uncertified.update(zip(new, uncertified.tolist(), strict=True))
