"""Standard errors for means of cell effects: the stratified bootstrap, and placebo draws."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Protocol, Self

import numpy as np

from panelform.errors import DataError, counted, warn
from panelform.inference.covariance import Covariance
from panelform.inference.resampling import degrees_of_freedom, failure_notes
from panelform.limits import check_memory
from panelform.models.trop.batch import Bools, Floats, Ints
from panelform.models.trop.cells import Cells
from panelform.models.trop.clusters import SPARE_CONTROLS, Clusters
from panelform.models.trop.draws import Placebo, Resample
from panelform.treatment.estimates import Estimates

# A bootstrap learns a group of clusters' noise from their spread, which takes several of them.
FEWEST_FOR_BOOTSTRAP = 5
_EMPTY_DRAW = "They identified no treated cell."
_FEWER_DRAWS = "Lower n_bootstrap=."
# When one cluster is nearly all of a mean, the others say little of its noise.
_LEAST_KEPT = 0.05
_DONOR_DRAWS = 100
_MOST_WELCH_DF = 10  # beyond it the critical value hardly falls


class Tuned(Protocol):
    """An estimator whose tuning is done: one setting, or an average of candidates."""

    @property
    def cells(self) -> Cells: ...

    def effects(
        self, draws: Sequence[Placebo | Resample], label: str, exact: bool = False
    ) -> tuple[Floats, int]:
        """The effects of all the draws' targets in order, and how many are uncertified."""

    def unsampled(self, resamples: Sequence[Resample]) -> Floats:
        """Deviations of the cells' effects, whose squares add to the draws' variance."""

    def on(self, cells: Cells) -> Self:
        """The same estimator, with other cells taken as treated."""


def choose_method(clusters: Clusters, requested: str) -> str:
    n_treated, noun = len(clusters.treated), clusters.noun
    if requested == "placebo" and not clusters.can_host(n_treated):
        raise DataError(
            f"Placebo inference for {counted(n_treated, f'treated {noun}')} needs "
            f"{n_treated + SPARE_CONTROLS} never-treated {noun}s; the panel has "
            f'{len(clusters.controls)}. Use inference="bootstrap".'
        )
    if requested != "auto":
        return requested
    if n_treated < FEWEST_FOR_BOOTSTRAP and clusters.can_host(n_treated):
        return "placebo"
    return "bootstrap" if n_treated > 1 else "none"


class Request(NamedTuple):
    method: str  # "bootstrap", "placebo" or "none"
    n_draws: int
    seed: int
    by_share: bool  # whether a cluster counts by its share of the ATT, as with weights or clusters
    welch: bool = False  # whether the donors' part of a variance adds to its degrees of freedom


class _CellDraws(NamedTuple):
    """For each draw and treated cell: the sum of its copies' effects, and their number."""

    sums: Floats
    counts: Floats

    def means(self, weights: Floats) -> Floats:
        """A mean for each draw under these weights of the cells; NaN if it has none of them."""
        total = self.counts @ weights
        return self.sums @ weights / np.where(total > 0, total, np.nan)


@dataclass
class _Plan:
    """Placebo draws, which are solved when they are first needed."""

    draws: list[Placebo]
    scales: Floats
    solved: _CellDraws | None = None


def warn_of_uncertified(count: int, where: str) -> list[str]:
    message = f"The solver did not converge for {counted(count, 'cell')} {where}."
    return [warn(message)] if count else []


class Resampler:
    """Means of the treated cells' `effects` under their `weights`, with errors.

    `groups` has a row for each mean and a column for each cell. Those given at the start are the
    usual ones, whose placebo draws continue the main draws' random stream.
    """

    def __init__(
        self,
        tuned: Tuned,
        effects: Floats,
        weights: Floats,
        clusters: Clusters,
        request: Request,
        groups: Bools,
    ) -> None:
        self.tuned, self.effects, self.weights = tuned, effects, weights
        self.clusters, self.request, self.uncertified = clusters, request, 0
        self.owners = clusters.of_unit[tuned.cells.actual.targets[:, 0]]
        what = f"{counted(request.n_draws, 'draw')} of {counted(len(effects), 'treated cell')}"
        check_memory(request.n_draws * (8 * len(effects) + len(tuned.cells.y)), what, _FEWER_DRAWS)
        self._rng, self._usual = np.random.default_rng(request.seed), groups
        self.draws = _CellDraws(*np.zeros((2, 0, len(effects))))
        if request.method == "placebo":
            self.draws = self._solve(*self._placebos(clusters.treated, groups, self._rng))
        elif request.method == "bootstrap":
            self.draws = self._solve(clusters.resamples(tuned.cells, request.n_draws, self._rng))
        self.unsampled = np.zeros((0, len(effects)))
        if request.method != "none":
            # A bootstrap already varies the donors. Placebos do not, for the treated units.
            count = min(request.n_draws, _DONOR_DRAWS) if request.method == "placebo" else 0
            rng = np.random.default_rng(request.seed)
            self.unsampled = tuned.unsampled(clusters.resamples(tuned.cells, count, rng))

    def estimates(self, groups: Bools) -> Estimates:
        """Under the bootstrap, a mean over only a few clusters gets placebo draws instead."""
        found, failed = [], self.uncertified
        alike: dict[bytes, Estimates] = {}
        for group in groups:
            few = self._few(group)
            if not (few and self.clusters.can_host(len(few))):
                method = "none" if len(few) == 1 else self.request.method
                found.append(self._one(group, method, self.draws))
            elif group.tobytes() in self._usual_keys:
                plan = self._usual_plans[few]
                plan.solved = plan.solved or self._solve(plan.draws, plan.scales)
                found.append(self._one(group, "placebo", plan.solved))
            else:
                if (shape := self._shape(group, few)) not in alike:
                    rng = np.random.default_rng(self.request.seed)
                    draws = self._solve(*self._placebos(np.array(few), group[None], rng))
                    alike[shape] = self._one(group, "placebo", draws)
                value = np.average(self.effects[group], weights=self.weights[group])
                found.append(replace(alike[shape], values=np.array([value])))
        warn_of_uncertified(self.uncertified - failed, "in the draws behind the standard errors")
        return Estimates.joined(found)

    @property
    def att_draws(self) -> Floats:
        means = self.draws.means(self.weights)
        return means[~np.isnan(means)]

    def covariance(self) -> Covariance:
        """The ATT's, with a warning wherever it cannot be trusted."""
        att = self.estimates(np.ones((1, len(self.effects)), dtype=bool))
        (method,), (df,), (error,) = att.methods, att.df, att.std_errors
        clusters, n_draws, n_usable = self.clusters, self.request.n_draws, len(self.att_draws)
        notes: list[str] = []
        warnings = []
        draws = f"{counted(n_usable, 'draw')}; t with {df:.4g} degrees of freedom"
        by = "" if clusters.column is None else f" by {clusters.column}"
        if method == "bootstrap":
            description = f"stratified {clusters.noun} bootstrap{by}, {draws}"
            warnings += self._bootstrap_notes()
            notes += failure_notes(n_usable, n_draws, _EMPTY_DRAW)
        elif method == "placebo":
            description, noun = f"placebo inference{by}, {draws}", clusters.noun
            notes.append(
                f"The standard error for {counted(len(clusters.treated), f'treated {noun}')} comes "
                f"from placebo treatments of control {noun}s, which takes treated and control "
                f"{noun}s to be equally noisy."
            )
        else:
            description = "none" if n_draws else "none (n_bootstrap=0)"
        if n_draws and not error > 0:
            warnings.append(
                f"There is no standard error: the panel has too few {clusters.noun}s to resample, "
                "or the draws do not vary."
            )
        notes += warn_of_uncertified(self.uncertified, "in the draws behind the standard errors")
        matrix = np.array([[error**2 if n_usable > 1 else np.nan]])
        notes += map(warn, warnings)
        return Covariance(matrix, method, description, None if method == "none" else df, (*notes,))

    def _few(self, group: Bools) -> tuple[int, ...]:
        """The group's clusters, if they are too few to bootstrap."""
        owners = np.unique(self.owners[group])
        fewest = min(FEWEST_FOR_BOOTSTRAP, len(self.clusters.treated))
        return tuple(owners) if self.request.method == "bootstrap" and len(owners) < fewest else ()

    def _shape(self, group: Bools, few: tuple[int, ...]) -> bytes:
        """Equal for groups whose placebos are the same, such as two units of one cohort."""
        cells, clusters = self.tuned.cells, np.array(few)
        units, shares = self.clusters.members(clusters), np.zeros(cells.y.shape)
        shares[cells.treated] = self.weights * group / self.weights[group].sum()
        parts = (cells.untreated[units], cells.treated[units], shares[units].round(12))
        return b"".join(part.tobytes() for part in (self.clusters.sizes[clusters], *parts))

    @cached_property
    def _usual_keys(self) -> set[bytes]:
        return {group.tobytes() for group in self._usual}

    @cached_property
    def _usual_plans(self) -> dict[tuple[int, ...], _Plan]:
        """Groups of the same few clusters share their placebo draws."""
        owners, plans = [self._few(group) for group in self._usual], {}
        for few in dict.fromkeys(owners):
            if few and self.clusters.can_host(len(few)):
                served = self._usual[[others == few for others in owners]]
                plans[few] = _Plan(*self._placebos(np.array(few), served, self._rng))
        return plans

    def _one(self, group: Bools, method: str, draws: _CellDraws) -> Estimates:
        if not group.any():
            return Estimates.from_draws(np.array([np.nan]), np.zeros((0, 1)), "none", np.nan)
        weights = self.weights * group / self.weights[group].sum()
        value, means = np.array([weights @ self.effects]), draws.means(weights)[:, None]
        if method == "none":
            return Estimates.from_draws(value, means[:0], method, np.nan)
        if method == "placebo":
            n_placebos = min(len(self.clusters.controls), int((~np.isnan(means)).sum()))
            df, inflation = float(degrees_of_freedom(n_placebos)), 1.0
        else:
            df, inflation = self._bootstrap_correction(weights)
        found = Estimates.from_draws(value, means, method, df, inflation)
        if not found.has_error[0]:
            return found
        deviations = np.vstack([self.unsampled @ weights[:, None], found.deviations])
        if self.request.welch and method == "bootstrap":
            own = np.bincount(self.owners, weights * (self.effects - value))
            share = min(inflation * (own @ own) / (deviations**2).sum(), 1.0)
            donors = degrees_of_freedom(len(self.clusters.controls))
            # The share is itself noisy with few clusters, so the gain is bounded.
            most = max(min(2 * df, _MOST_WELCH_DF), df)
            df = float(np.clip(1 / (share**2 / df + (1 - share) ** 2 / donors), df, most))
        return Estimates.from_influence(value, deviations, df, method)

    def _bootstrap_correction(self, weights: Floats) -> tuple[float, float]:
        """The degrees of freedom of a mean under these weights, and its variance's factor."""
        shares = np.bincount(self.owners, weights)
        shares = shares[shares > 0]
        if len(shares) == 1:
            return max(len(self.clusters.sizes) - 2, 1), 1.0
        if not self.request.by_share:
            shares = np.full(len(shares), 1 / len(shares))
        # Resampling k equal clusters shrinks their mean's variance by (k - 1) / k. With unequal
        # shares s it is by 1 - 2 sum(s^3) / sum(s^2) + sum(s^2), and 1 / sum(s^2) take k's place.
        squares = float(shares @ shares)
        kept = max(1 - 2 * (shares**3).sum() / squares + squares, _LEAST_KEPT)
        return max(round(1 / squares - 1, 6), 1), 1 / kept

    def _placebos(
        self, treated: Ints, groups: Bools, rng: np.random.Generator
    ) -> tuple[list[Placebo], Floats]:
        cells = self.tuned.cells
        wanted = np.zeros_like(cells.treated)
        wanted[cells.treated] = groups.any(axis=0)
        return self.clusters.placebos(cells, treated, wanted, self.request.n_draws, rng)

    def _solve(
        self, draws: Sequence[Placebo | Resample], scales: Floats | float = 1.0
    ) -> _CellDraws:
        label = "placebo draws" if isinstance(draws[0], Placebo) else "bootstrap"
        effects, uncertified = self.tuned.effects(draws, label)
        self.uncertified += uncertified
        shape = len(draws), len(self.effects)
        place = np.concatenate([k * shape[1] + draw.origin for k, draw in enumerate(draws)])
        counts = scales * ~np.isnan(effects)
        totals = (np.nan_to_num(effects) * counts, counts)
        return _CellDraws(
            *(np.bincount(place, t, shape[0] * shape[1]).reshape(shape) for t in totals)
        )

    def _bootstrap_notes(self) -> list[str]:
        cells, clusters, noun = self.tuned.cells, self.clusters, self.clusters.noun
        notes, n_treated = [], len(clusters.treated)
        if n_treated <= 2:
            notes.append(
                f"With {counted(n_treated, f'treated {noun}')} the bootstrap misses most of the "
                f"treated {noun}s' own noise, so its standard error is too small. Placebo "
                "inference includes that noise."
            )
        in_period = np.array([len(np.unique(clusters.of_unit[m])) for m in cells.untreated.T])
        n_donors = int(np.median(in_period[cells.actual.targets[:, 1]]))
        if n_donors < min(FEWEST_FOR_BOOTSTRAP, n_treated):
            notes.append(
                "Half or more of the treated cells have at most "
                f"{counted(n_donors, f'untreated {noun}')} in their period. The bootstrap misses "
                f"much of so few {noun}s' noise, so its standard error is too small."
            )
        return notes
