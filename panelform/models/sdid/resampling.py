"""Placebo, bootstrap and jackknife errors for the mean effects of groups of cells.

After Arkhangelsky, Athey, Hirshberg, Imbens and Wager (2021), algorithms 2 to 4, by clusters of
units. docs/sdid.md lists the differences.
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from panelform.errors import DataError, counted
from panelform.inference.resampling import (
    degrees_of_freedom,
    draw_within_strata,
    placebo_sets,
    run_draws,
)
from panelform.limits import check_memory
from panelform.models.sdid.cohorts import Fit, Paths, group_sums, ratio
from panelform.parallel import parallel_map
from panelform.results import Call
from panelform.treatment.estimates import Estimates

_FEWEST_FOR_BOOTSTRAP = 5  # treated clusters
_SPARE_CONTROLS = 2  # clusters that a placebo draw must leave as controls


class Clusters:
    """Each cluster's `members`, and the numbers of the `treated` clusters and the `controls`."""

    def __init__(self, paths: Paths, of_unit: np.ndarray) -> None:
        self.of_unit, self.is_control = of_unit, paths.is_control
        # Draws follow an order that the data sets, so that the units' labels change no number.
        y = paths.columns[0] - paths.columns[0][self.is_control].mean(axis=0)
        y = (y - y[:, :1]) * (np.arange(y.shape[1]) < paths.end[:, None])
        key = np.abs(y @ np.cos(np.arange(y.shape[1]) ** 2.0))
        key = (key / (key.max() or 1.0)).round(9)
        self.members = np.split(np.lexsort([key, of_unit]), np.cumsum(np.bincount(of_unit))[:-1])
        order = np.argsort(np.bincount(of_unit, key), kind="stable")
        is_treated = np.bincount(of_unit, ~self.is_control)[order] > 0
        self.treated, self.controls = order[is_treated], order[~is_treated]

    @property
    def allow_placebos(self) -> bool:
        return len(self.controls) >= len(self.treated) + _SPARE_CONTROLS

    def units(self, clusters: np.ndarray) -> np.ndarray:
        return np.concatenate([self.members[cluster] for cluster in clusters])

    def count_in(self, groups: np.ndarray, n_groups: int) -> np.ndarray:
        """How many clusters each group of cells lies in."""
        pairs = np.unique((self.of_unit[:, None] * n_groups + groups)[groups >= 0])
        return np.bincount(pairs % n_groups, minlength=n_groups)


def choose_method(clusters: Clusters, asked: str) -> str:
    """The method for the ATT, or "none" if "auto" finds none that the panel allows."""
    n_treated, n_controls = len(clusters.treated), len(clusters.controls)
    allowed = {"placebo": clusters.allow_placebos}
    allowed["bootstrap"] = allowed["jackknife"] = n_treated > 1 and clusters.is_control.sum() > 1
    if asked == "auto":
        first = "bootstrap" if n_treated >= _FEWEST_FOR_BOOTSTRAP else "placebo"
        return next((name for name in (first, *allowed) if allowed[name]), "none")
    if not allowed[asked]:
        needs = "two treated clusters and two controls"
        if asked == "placebo":
            needs = f"{_SPARE_CONTROLS} more control clusters than treated ones"
        raise DataError(
            f'inference="{asked}" needs {needs}; the fit has {n_treated:,} treated and '
            f"{counted(n_controls, 'control')}. Leave inference= out, to use what the panel allows."
        )
    return asked


@dataclass(frozen=True, eq=False)
class Resampler:
    """Draws are kept by cohort and period, which serves every group that is a union of those."""

    paths: Paths
    fit: Fit
    clusters: Clusters
    method: str
    call: Call
    notes: list[str] = field(default_factory=list)
    _kept: dict[str, np.ndarray] = field(default_factory=dict)

    def estimates(self, groups: np.ndarray, n_groups: int) -> Estimates:
        """`groups` numbers the cells' groups, units by periods, and is -1 in the other cells."""
        values = ratio(*group_sums(self.fit.gaps, groups, n_groups))
        if self.method == "none":
            return Estimates.from_influence(values, np.zeros((1, n_groups)), method="none")
        sizes = self.clusters.count_in(groups, n_groups)
        found = self._by(self.method, values, groups, sizes)
        few = sizes < _FEWEST_FOR_BOOTSTRAP
        may_switch = self.call.options.inference == "auto" and self.clusters.allow_placebos
        if self.method == "bootstrap" and may_switch and few.any():
            both = Estimates.joined([found, self._by("placebo", values, groups, sizes)])
            return both.take(np.arange(n_groups) + n_groups * few)
        return found

    def _by(
        self, method: str, values: np.ndarray, groups: np.ndarray, sizes: np.ndarray
    ) -> Estimates:
        if method == "placebo":
            df = degrees_of_freedom(len(self.clusters.controls))
            return Estimates.from_draws(
                values, self._draws(method, groups, len(values)), method, df
            )
        # One treated cluster alone cannot show its own noise, and gets no error.
        n_controls = len(np.unique(self.clusters.of_unit[self.clusters.is_control]))
        df = np.maximum(np.minimum(sizes, n_controls) - 1, 1)
        if method == "bootstrap":
            draws = self._draws(method, groups, len(values))
            return Estimates.from_draws(values, draws, method, df, np.where(sizes > 1, 1.0, 0.0))
        left_out = self._jackknife(groups, len(values))
        deviations = (left_out - left_out.mean(axis=0)) * np.sqrt(1 - 1 / len(left_out))
        return Estimates.from_influence(values, deviations, df, method)

    def _draws(self, method: str, groups: np.ndarray, n_groups: int) -> np.ndarray:
        """Draws by groups."""
        inside, n_periods = groups >= 0, groups.shape[1]
        _, cohort = np.unique(self.paths.end * n_periods + self.paths.start, return_inverse=True)
        cells = np.where(inside, cohort[:, None] * n_periods + np.arange(n_periods), -1)
        group_of = np.full((cohort.max() + 1) * n_periods, -1)
        group_of[cells[inside]] = groups[inside]
        if not np.array_equal(group_of[cells[inside]], groups[inside]):
            return ratio(*self._run(method, groups, n_groups))
        if method not in self._kept:
            self._kept[method] = self._run(method, cells, len(group_of))
        return ratio(*self._kept[method] @ (group_of[:, None] == np.arange(n_groups)))

    def _run(self, method: str, groups: np.ndarray, n_groups: int) -> np.ndarray:
        """The groups' sums and their counts, each draws by groups."""
        call, n_draws, clusters = self.call, self.call.options.n_bootstrap, self.clusters
        what = f"{counted(n_draws, 'draw')} of {counted(n_groups, 'effect')}"
        check_memory(6.0 * n_draws * n_groups, what, "Lower n_bootstrap=.")
        work = _Work(self.paths, clusters, groups, n_groups)
        if method == "placebo":
            rng = np.random.default_rng(call.seed)
            hosts = placebo_sets(clusters.controls, len(clusters.treated), n_draws, rng)
            found = parallel_map(
                _Work.placebo, work, hosts, n_jobs=call.n_jobs, progress=call.progress, label=method
            )
            return np.stack(found, axis=1)
        draws = run_draws(
            _Work.bootstrap,
            work,
            n_draws,
            call.seed,
            way_out='Use inference="jackknife".',
            n_jobs=call.n_jobs,
            progress=call.progress,
        )
        self.notes.extend(draws.notes)
        return draws.estimates.swapaxes(0, 1)

    def _jackknife(self, groups: np.ndarray, n_groups: int) -> np.ndarray:
        """Clusters by groups: the effects without each cluster, under the full fit's weights."""
        of_unit, n_clusters = self.clusters.of_unit, len(self.clusters.members)
        what = f"The jackknife of {counted(n_groups, 'effect')}"
        check_memory(6.0 * n_clusters * n_groups, what, "Ask for fewer groups.")
        controls, owners = self.fit.y[self.paths.is_control], of_unit[self.paths.is_control]
        gaps, moved = self.fit.gaps.copy(), np.zeros((n_clusters, n_groups))
        for units, _, end, weights in self.fit.cohorts:
            # Without a cluster, the synthetic path moves by minus its weighted gaps over the
            # weight that is left.
            own = weights.units[:, None] * weights.gaps(controls[:, :end], controls[:, :end])
            sums = np.column_stack([np.bincount(owners, column, n_clusters) for column in own.T])
            left = 1 - np.bincount(owners, weights.units, n_clusters)
            shifts = sums / np.where(left > 1e-10, left, np.nan)[:, None]
            counts = [np.bincount(g[g >= 0], minlength=n_groups) for g in groups[units, :end].T]
            moved += np.nan_to_num(shifts) @ counts
            moved[np.ix_(left <= 1e-10, np.any(counts, axis=0))] = np.nan
            gaps[units, :end] += shifts[of_unit[units]]
        by_cluster = np.where(groups >= 0, of_unit[:, None] * n_groups + groups, -1)
        lost = group_sums(gaps, by_cluster, n_clusters * n_groups).reshape(2, n_clusters, n_groups)
        total, count = group_sums(self.fit.gaps, groups, n_groups)
        return ratio(total + moved - lost[0], count - lost[1])


@dataclass(frozen=True, eq=False)
class _Work:
    paths: Paths
    clusters: Clusters
    groups: np.ndarray
    n_groups: int

    def bootstrap(self, seed: int) -> np.ndarray:
        strata = [self.clusters.treated, self.clusters.controls]
        units = self.clusters.units(draw_within_strata(strata, np.random.default_rng(seed)))
        return self._sums(units, units)

    def placebo(self, hosts: np.ndarray) -> np.ndarray:
        """The controls alone, with each host's units in the roles of a treated cluster's."""
        clusters, roles = self.clusters, np.arange(len(self.groups))
        for host, guest in zip(hosts, clusters.treated, strict=True):
            units, own = clusters.members[host], clusters.members[guest]
            roles[units] = np.resize(own[~clusters.is_control[own]], len(units))
        units = np.flatnonzero(clusters.is_control)
        return self._sums(units, roles[units])

    def _sums(self, units: np.ndarray, roles: np.ndarray) -> np.ndarray:
        gaps = self.paths.take(units, roles).fit().gaps
        return group_sums(gaps, self.groups[roles], self.n_groups)
