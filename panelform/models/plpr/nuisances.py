"""Cross-fit the outcome's and the treatments' functions of the controls.

l predicts the outcome, m a treatment, and g the outcome less the treatments' effect. With
instruments, m predicts those and r a treatment.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from panelform.design.block import Block
from panelform.estimation.cross_fitted import input_names
from panelform.inference.instruments import WEAK_F
from panelform.inference.least_squares import weighted
from panelform.learn import Member, Pilot, Problem, cross_fit, pilot
from panelform.learn.estimators import is_classifier
from panelform.models.plpr.linear_check import most_slopes, slopes_on
from panelform.models.plpr.options import NUISANCES
from panelform.models.plpr.roles import Roles
from panelform.models.plpr.sample import Sample
from panelform.results import Call

_MANY_CONTROLS = 50
_OWN_PILOT = ("mean", "linear", "ridge", "lasso")  # cheaper than the dictionary


@dataclass(frozen=True, eq=False)
class Nuisance:
    """One function's cross-fit in one repetition."""

    label: str
    residuals: np.ndarray
    swapped: np.ndarray | None  # see CrossFit
    variance: float  # of its target, on the residuals' scale
    weights: dict[str, float]  # of the stack


class NuisanceFitter:
    """The columns of `targets` are the treatments, any instruments, and the outcome."""

    def __init__(self, sample: Sample, roles: Roles, call: Call, linear_effect: np.ndarray) -> None:
        self.sample, self.roles, self.call = sample, roles, call
        treatments, instruments = roles.treatments, roles.instruments
        self.targets = np.column_stack([treatments.values, instruments.values, sample.levels.y])
        self.names = [*treatments.names, *instruments.names, sample.levels.formula.outcome.name]
        self.members = {name: call.options.members(name) for name in NUISANCES}
        self._linear_effect = linear_effect
        # Which nuisance predicts each target.
        self._kinds = ["r" if instruments.n_columns else "m"] * treatments.n_columns
        self._kinds += ["m"] * instruments.n_columns + ["l"]

    def is_built_in(self, nuisance: str) -> bool:
        return all(member.estimator is None for member in self.members[nuisance])

    def fit(self, folds: list[np.ndarray], first_rep: int) -> list[list[Nuisance]]:
        """For each repetition, a nuisance for each target."""
        labels = [f"{kind} ({name})" for kind, name in zip(self._kinds, self.names, strict=True)]
        mixes, kinds = np.eye(len(labels)), np.array(self._kinds)
        built_in = all(map(self.is_built_in, self._kinds))
        if built_in:
            # l = g + theta m. Learning g at a pilot's theta keeps m's noise out of the estimate,
            # and makes the estimate move one for one with a multiple of d added to y.
            mixes[:, -1] = self._net_of(self._pilot_effect)
            same_controls = self.roles.in_outcome.all() and self.roles.in_treatment.all()
            if same_controls and len({self.members[kind] for kind in self._kinds}) == 1:
                kinds[:] = "m"  # one search serves all targets
        found: list[dict[int, Nuisance]] = [{} for _ in folds]
        for kind in sorted(set(kinds.tolist())):
            columns = np.flatnonzero(kinds == kind).tolist()
            own = self._fit(kind, [labels[j] for j in columns], mixes[:, columns], folds, first_rep)
            for by_column, nuisances in zip(found, own, strict=True):
                by_column.update(zip(columns, nuisances, strict=True))
        ordered = [[by_column[j] for j in range(len(labels))] for by_column in found]
        return [*map(self._with_whole_outcome, ordered)] if built_in else ordered

    def _with_whole_outcome(self, nuisances: list[Nuisance]) -> list[Nuisance]:
        """Add the treatments' effect back to the last nuisance, which was learned without it."""
        theta, net = self._pilot_effect, nuisances[-1]
        treatments = nuisances[: len(theta)]
        outcome = replace(
            net,
            residuals=net.residuals + np.tensordot(theta, [m.residuals for m in treatments], 1),
            swapped=net.swapped + theta @ np.array([m.swapped for m in treatments]),
            variance=self._variance(self.sample.transform.apply(self.targets[:, -1])),
        )
        return [*nuisances[:-1], outcome]

    def fit_net_outcome(self, theta: np.ndarray, folds: np.ndarray) -> Nuisance:
        """g, for the IV-type score, from one repetition's partialling-out estimate."""
        return self._fit("g", [f"g ({self.names[-1]})"], self._net_of(theta)[:, None], [folds])[0][
            0
        ]

    def treatments_beside_g(self) -> np.ndarray:
        """The treatments on the scale of g's residuals."""
        if self.is_built_in("g") or self.sample.transform.effects:
            return self.sample.transform.apply(self.roles.treatments.values)
        return self._responses[:, : self.roles.treatments.n_columns]

    def _net_of(self, theta: np.ndarray) -> np.ndarray:
        """The mix of the targets that is y - d theta."""
        return np.concatenate([-theta, np.zeros(self.roles.instruments.n_columns), [1]])

    def _fit(
        self,
        nuisance: str,
        labels: list[str],
        mixes: np.ndarray,
        folds: list[np.ndarray],
        first_rep: int = 0,
    ) -> list[list[Nuisance]]:
        """Learn `targets @ mixes` in each repetition."""
        call, problem = self.call, self._problem(nuisance, labels, mixes)
        fits = cross_fit(
            problem,
            self.members[nuisance],
            folds,
            seed=call.seed,
            first_rep=first_rep,
            n_jobs=call.n_jobs,
            progress=call.progress,
        )
        targets = problem.transform.apply(self.targets @ mixes)
        if problem.responses is not None and problem.finish is not None:
            targets = problem.finish(problem.responses)
        return [
            [
                Nuisance(
                    label,
                    fit.residuals[:, j].copy(),
                    None if fit.swapped is None else fit.swapped[:, j],
                    self._variance(targets[:, j]),
                    dict(zip(fit.members, fit.weights[j].tolist(), strict=True)),
                )
                for j, label in enumerate(labels)
            ]
            for fit in fits
        ]

    def _problem(self, nuisance: str, labels: list[str], mixes: np.ndarray) -> Problem:
        roles, transform, members = self.roles, self.sample.transform, self.members[nuisance]
        used = roles.in_treatment if nuisance in ("m", "r") else roles.in_outcome
        x = roles.controls.values if used.all() else roles.controls.values[:, used]
        inputs = names = responses = finish = None
        if not self.is_built_in(nuisance):
            inputs, finish = self._inputs(x, nuisance), self._finish(nuisance)
            names = self._input_names(roles.controls.select(used).names, nuisance)
            responses = _mixed(
                self._plain_responses if _classifies(members) else self._responses, mixes
            )
        on_levels = any(member.estimator is None for member in members)
        return Problem(
            x,
            (self.targets - self._offsets) @ mixes,
            transform,
            labels,
            inputs,
            responses,
            finish,
            self.sample.groups.codes,
            demean_runs=on_levels and transform.previous is not None and self.pilot.demean_runs,
            input_names=names,
        )

    # What a user's estimator sees, as Clarke and Polselli define it

    def _inputs(self, x: np.ndarray, nuisance: str) -> np.ndarray:
        approach, transform = self.sample.approach, self.sample.transform
        if transform.differences is not None:
            return transform.with_history(x)
        if approach == "wg_approx":
            return self._recentred(x)
        if approach == "pooled":
            return x
        return np.hstack(
            [x, self._unit_means(np.hstack([x, self._also_averaged(nuisance).values]))]
        )

    def _input_names(self, controls: Sequence[str], nuisance: str) -> list[str]:
        if self.sample.approach in ("wg_approx", "pooled"):
            return list(controls)
        if self.sample.approach == "fd_exact":
            return input_names(controls, "_lag")
        further = self._also_averaged(nuisance).names
        names = input_names([*controls, *further], "_mean")
        return [name for name in names if name not in further]

    def _also_averaged(self, nuisance: str) -> Block:
        """Under "cre_normal", m also sees the unit means of its own targets."""
        roles = self.roles
        own = roles.instruments if roles.instruments.n_columns else roles.treatments
        return own if (self.sample.approach, nuisance) == ("cre_normal", "m") else own.select([])

    def _unit_means(self, values: np.ndarray) -> np.ndarray:
        """Rounded as DoubleML's are: a deep tree breaks ties between splits on the last digit."""
        unit, weights = self.sample.transform.unit, self.sample.transform.weights
        if weights is None:
            return pd.DataFrame(values).groupby(unit.codes).transform("mean").to_numpy()
        return unit.means(values, weights)[unit.codes]

    @cached_property
    def _plain_responses(self) -> np.ndarray:
        return self._on_equation_rows(self.targets)

    @cached_property
    def _responses(self) -> np.ndarray:
        """The targets for an estimator, less the further effects, which it is not shown.

        The effects are estimated beside the pilot's functions. Plain demeaning would also remove
        the controls' common movements from the responses, but not from the inputs.
        """
        if not self.sample.transform.effects:
            return self._plain_responses
        mixed = self.pilot.residuals + self._on_equation_rows(self.pilot.levels)
        return np.column_stack([mixed[:, :-1], mixed @ self._net_of(-self._linear_effect)])

    def _on_equation_rows(self, values: np.ndarray) -> np.ndarray:
        if self.sample.approach == "fd_exact":
            return self.sample.transform.plain.apply(values)
        return self._recentred(values) if self.sample.approach == "wg_approx" else values

    def _recentred(self, values: np.ndarray) -> np.ndarray:
        weights = self.sample.transform.weights
        grand_mean = [np.average(column, weights=weights) for column in values.T]
        return values - self._unit_means(values) + grand_mean

    def _finish(self, nuisance: str) -> Callable[[np.ndarray], np.ndarray]:
        # Demeaning m's errors is the correction m + mean(d) - mean(m) of the general approach.
        corrected = (self.sample.approach, nuisance) == ("cre_general", "m")
        transform = self.sample.transform
        return transform.absorber.residualize if corrected or transform.effects else np.asarray

    # The pilot

    @cached_property
    def pilot(self) -> Pilot:
        """A fit of the targets on all rows, the outcome less the linear model's effect."""
        members = [member for stack in self.members.values() for member in stack]
        names = {member.name if member.estimator is None else "" for member in members}
        is_own = len(names) == 1 and names <= set(_OWN_PILOT)
        learner = (
            names.pop() if is_own and self.call.options.adjustment != "kernel" else "dictionary"
        )
        targets = self.targets.copy()
        targets[:, -1] -= self.roles.treatments.values @ self._linear_effect
        return pilot(self.roles.controls.values, targets, self.sample.transform, learner)

    @cached_property
    def _offsets(self) -> np.ndarray | float:
        """With many controls, the sum of their small linear effects, fitted on all rows.

        Left to the folds, each such term is found in some and missed in others, in both
        equations alike. That biases the estimate, and no regression afterwards can undo it.
        """
        if not self.n_offset_slopes:
            return 0.0
        x, transform = self.roles.controls.values, self.sample.transform
        offsets = self.pilot.weak_linear_part + x @ slopes_on(x, self.pilot.residuals, transform)
        offsets[:, -1] = offsets @ self._net_of(-self._linear_effect)
        return offsets

    @property
    def n_offset_slopes(self) -> int:
        count, roles = self.roles.controls.n_columns, self.roles
        usual = self.call.options.has_default_learners and self.call.options.adjustment != "none"
        usual = usual and (roles.in_outcome & roles.in_treatment).all()
        return count if usual and _MANY_CONTROLS < count <= most_slopes(self.sample) else 0

    @cached_property
    def _pilot_effect(self) -> np.ndarray:
        """Least squares on the pilot's residuals, or 2SLS if there are strong instruments."""
        transform, count = self.sample.transform, len(self._linear_effect)
        residuals = weighted(self.pilot.residuals, transform.row_weights)
        sizes = np.linalg.norm(residuals[:, :-1], axis=0)
        whole = weighted(transform.apply(self.targets[:, :-1]), transform.row_weights)
        if (sizes <= 1e-4 * np.linalg.norm(whole, axis=0)).any():  # it has fitted every row
            return self._linear_effect
        d, z = np.hsplit(residuals[:, :-1] / sizes, [count])
        if z.size:
            fitted = z @ np.linalg.lstsq(z, d, rcond=1e-4)[0]
            weakest = np.linalg.eigvalsh(fitted.T @ fitted)[0] * transform.df / z.shape[1]
            d = fitted if weakest > WEAK_F else d
        change = np.linalg.lstsq(d, residuals[:, -1], rcond=1e-4)[0]
        return self._linear_effect + change / sizes[:count]

    def _variance(self, values: np.ndarray) -> float:
        weights = self.sample.transform.row_weights
        centred = values - np.average(values, weights=weights)
        return float(np.average(np.square(centred), weights=weights))


def _mixed(values: np.ndarray, mixes: np.ndarray) -> np.ndarray:
    """`values @ mixes` without fused multiply-adds; see `_unit_means`."""
    return (values[:, :, None] * mixes).sum(axis=1)


def _classifies(members: Sequence[Member]) -> bool:
    return any(m.estimator is not None and is_classifier(m.estimator) for m in members)
