"""Two ways to score a setting on untreated cells: leave-one-out, and placebo blocks."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from panelform.models.trop.batch import Floats, Ints
from panelform.models.trop.cells import Cells, Setting, connected
from panelform.models.trop.draws import LeftOut, Placebo, Runner
from panelform.models.trop.twoway import shares
from panelform.models.trop.weights import decay, distances_to_treated

LOOCV_TOLERANCE = 1e-4
PLACEBO_TOLERANCE = 1e-2
MOST_HOSTS = 120
# Factors must lower the placebo score by this share: a smaller gain is noise, and they make every
# later draw ten times slower.
FACTOR_CHARGE = 0.01
# A placebo block takes at most a third of the controls, and leaves at least two.
FEWEST_CONTROLS = 3


class LeaveOneOut:
    """The sum of squared errors in predicting each untreated cell from all the others."""

    def __init__(self, runner: Runner, most_cells: int | None, rng: np.random.Generator) -> None:
        order = runner.cells.canonical_order
        row, period = np.nonzero(runner.cells.untreated[order])
        chosen = np.arange(len(row))
        if most_cells is not None and most_cells < len(row):
            chosen = np.sort(rng.choice(chosen, most_cells, replace=False))
        self.runner = runner
        self.draws = [LeftOut(int(order[row[k]]), int(period[k])) for k in chosen]

    def scores(self, settings: Sequence[Setting]) -> tuple[Floats, Ints]:
        errors, uncertified = self.runner.effects(self.draws, settings, LOOCV_TOLERANCE, "tuning")
        total = np.nansum(errors**2, axis=1)
        return np.where(np.isnan(errors).all(axis=1), np.nan, total), uncertified


class PlaceboBlocks:
    """The ATT's root mean squared error, judged from blocks hidden in the control units.

    Each control unit hosts one treated unit's pattern, and has one error: its mean over the hidden
    cells. The squared score is `bias^2 + variance`. Treated units are seldom a random sample, so
    the bias is the mean error with hosts reweighted to match the treated units' earlier path. The
    variance is the hosts' mean squared error, rescaled from one unit and its donors to all the
    treated units and theirs.
    """

    def __init__(self, runner: Runner, rng: np.random.Generator, pool: Ints | None = None) -> None:
        self.runner, self.cells = runner, runner.cells
        self.draws = _deal_blocks(runner.cells, rng, pool)
        self.scenarios = [draw.scenario(self.cells) for draw in self.draws]
        self.known = np.concatenate([connected(s.usable, s.targets) for s in self.scenarios])
        targets = np.concatenate([draw.targets for draw in self.draws])[self.known]
        self.hosts, self.host_of = np.unique(targets[:, 0], return_inverse=True)

    @property
    def feasible(self) -> bool:
        return len(self.hosts) >= FEWEST_CONTROLS

    def scores(self, settings: Sequence[Setting]) -> tuple[Floats, Ints]:
        errors, uncertified = self.runner.effects(self.draws, settings, PLACEBO_TOLERANCE, "tuning")
        counts = np.bincount(self.host_of)
        by_host = np.array([np.bincount(self.host_of, e[self.known]) for e in errors]) / counts
        bias = by_host @ _matching_weights(self.cells, self.hosts)
        ratio = np.array([self._variance_ratio(setting.unit) for setting in settings])
        error = np.sqrt(bias**2 + by_host**2 @ counts / counts.sum() * ratio)
        return error * [1 + FACTOR_CHARGE if s.has_factors else 1 for s in settings], uncertified

    @cached_property
    def _distances(self) -> list[tuple[Floats, np.ndarray]]:
        """For the real block, then each placebo: distances from its units, and who can donate."""
        found = []
        for scenario in [self.cells.actual, *self.scenarios]:
            donors = (scenario.block | self.cells.treated).sum(axis=1) == 0
            distances = distances_to_treated(self.cells, scenario, self.runner.method)
            found.append((distances, donors))
        return found

    def _variance_ratio(self, rate: float) -> float:
        """Variance of the ATT over that of one host's error, were units' errors independent."""
        real, *placebos = (shares(decay(rate, d, donors) * donors) for d, donors in self._distances)
        share = shares(self.cells.treated[self.cells.treated_units].sum(axis=1))
        donors = share @ real
        return (share @ share + donors @ donors) / (1 + np.mean((np.vstack(placebos) ** 2).sum(1)))


def _deal_blocks(cells: Cells, rng: np.random.Generator, pool: Ints | None) -> list[Placebo]:
    """Split the controls, or a `pool` of them, into blocks about the size of the treated one."""
    controls, treated = cells.in_canonical_order()
    hosts = rng.permutation(controls if pool is None else pool)[:MOST_HOSTS]
    models = np.resize(rng.permutation(treated), len(hosts))
    size = min(len(treated), max(len(controls) // 3, 1))
    blocks = np.array_split(np.arange(len(hosts)), -(-len(hosts) // size))
    return [Placebo.of(cells, hosts[b], models[b], cells.treated, coarse=True) for b in blocks]


def _matching_weights(cells: Cells, hosts: Ints) -> Floats:
    """Ridge weights that sum to one and bring the hosts' earlier paths near the treated units'."""
    even = np.full(len(hosts), 1 / len(hosts))
    start = int(cells.treated.any(axis=0).argmax())
    if start < 3:
        return even
    known, paths = cells.untreated[:, :start], cells.residuals[:, :start]
    paths = (paths - np.vecdot(shares(known * 1.0), paths)[:, None]) * known
    paths = paths - even @ paths[hosts]
    gap = shares(cells.treated.sum(axis=1)) @ paths
    left, sizes, right = np.linalg.svd(paths[hosts], full_matrices=False)
    # The median direction stands for noise, and centring has emptied the last one.
    ridge = max(2 * np.median(sizes[:-1] ** 2), 1e-8)
    return even + left @ (sizes / (sizes**2 + ridge) * (right @ gap))
