"""Cross-fit the outcome's and the treatments' functions of the controls.

l predicts the outcome, m a treatment, and g the outcome less the treatments' effect.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from panelform.inference.least_squares import weighted
from panelform.learn import CrossFit, Member, Pilot, Problem, cross_fit, pilot, read_learner
from panelform.learn.estimators import is_classifier
from panelform.models.plpr.linear_check import most_slopes, slopes_on
from panelform.models.plpr.roles import Roles
from panelform.models.plpr.sample import Sample
from panelform.results import Call

_MANY_CONTROLS = 50
_OWN_PILOT = ("mean", "linear", "ridge", "lasso")  # cheaper than the dictionary


@dataclass(frozen=True, eq=False)
class Nuisance:
    """One function's cross-fits. `residuals` has a row for each repetition."""

    label: str
    residuals: np.ndarray
    variance: float  # of its target, on the residuals' scale
    weights: dict[str, float]  # of the stack, averaged over repetitions


class NuisanceFitter:
    def __init__(self, sample: Sample, roles: Roles, call: Call, linear_effect: np.ndarray) -> None:
        self.sample, self.roles, self.call = sample, roles, call
        self.d, self.y = roles.treatments.values, sample.levels.y
        self.outcome = sample.levels.formula.outcome.name
        self.members = {name: call.options.members(name) for name in ("l", "m", "g")}
        self._linear_effect = linear_effect

    def is_built_in(self, nuisance: str) -> bool:
        return all(member.estimator is None for member in self.members[nuisance])

    def is_auto(self, nuisance: str) -> bool:
        return self.members[nuisance] == read_learner("auto")

    def fit(self) -> tuple[Nuisance, list[Nuisance]]:
        """l, and an m for each treatment."""
        names = [f"m ({name})" for name in self.roles.treatments.names]
        outcome, count = f"l ({self.outcome})", len(names)
        on_d, on_y = np.eye(count + 1, count), np.eye(count + 1)[:, count:]
        if not (self.is_built_in("l") and self.is_built_in("m")):
            return self._fit("l", [outcome], on_y)[0], self._fit("m", names, on_d)
        # l = g + theta m. Learning g at a pilot's theta keeps m's noise out of the estimate, and
        # makes the estimate move one for one with a multiple of d added to y.
        theta = self._pilot_effect
        on_y = np.append(-theta, 1)[:, None]
        same_controls = self.roles.in_outcome.all() and self.roles.in_treatment.all()
        if self.members["l"] == self.members["m"] and same_controls:
            *treatments, net = self._fit("m", [*names, outcome], np.hstack([on_d, on_y]))
        else:
            treatments, net = self._fit("m", names, on_d), self._fit("l", [outcome], on_y)[0]
        residuals = net.residuals + np.tensordot(theta, [m.residuals for m in treatments], 1)
        variance = self._variance(self.sample.transform.apply(self.y))
        return Nuisance(outcome, residuals, variance, net.weights), treatments

    def fit_net_outcome(self, thetas: Sequence[np.ndarray]) -> Nuisance:
        """g, for the IV-type score, from each repetition's partialling-out estimate."""
        label = f"g ({self.outcome})"
        fits = [
            self._fit("g", [label], np.append(-theta, 1)[:, None], [folds])[0]
            for theta, folds in zip(thetas, self.sample.folds, strict=True)
        ]
        residuals = np.vstack([fit.residuals for fit in fits])
        weights = {n: float(np.mean([fit.weights[n] for fit in fits])) for n in fits[0].weights}
        return Nuisance(label, residuals, float(np.mean([fit.variance for fit in fits])), weights)

    def treatments_beside_g(self) -> np.ndarray:
        """The treatments on the scale of g's residuals."""
        if self.is_built_in("g") or self.sample.transform.effects:
            return self.sample.transform.apply(self.d)
        return self._responses[:, :-1]

    def _fit(
        self,
        nuisance: str,
        labels: list[str],
        mixes: np.ndarray,
        folds: list[np.ndarray] | None = None,
    ) -> list[Nuisance]:
        """Learn the targets [d, y] @ mixes."""
        call, problem = self.call, self._problem(nuisance, labels, mixes)
        fits: list[CrossFit] = cross_fit(
            problem,
            self.members[nuisance],
            folds or self.sample.folds,
            seed=call.seed,
            n_jobs=call.n_jobs,
            progress=call.progress,
        )
        targets = problem.transform.apply(np.column_stack([self.d, self.y]) @ mixes)
        if problem.responses is not None and problem.finish is not None:
            targets = problem.finish(problem.responses)
        weights = np.mean([fit.weights for fit in fits], axis=0).tolist()
        return [
            Nuisance(
                label,
                np.array([fit.residuals[:, j] for fit in fits]),
                self._variance(targets[:, j]),
                dict(zip(fits[0].members, weights[j], strict=True)),
            )
            for j, label in enumerate(labels)
        ]

    def _problem(self, nuisance: str, labels: list[str], mixes: np.ndarray) -> Problem:
        roles, transform, members = self.roles, self.sample.transform, self.members[nuisance]
        used = roles.in_treatment if nuisance == "m" else roles.in_outcome
        x = roles.controls.values if used.all() else roles.controls.values[:, used]
        inputs = responses = finish = None
        if not self.is_built_in(nuisance):
            inputs, finish = self._inputs(x, nuisance), self._finish(nuisance)
            responses = _mixed(
                self._plain_responses if _classifies(members) else self._responses, mixes
            )
        on_levels = any(member.estimator is None for member in members)
        return Problem(
            x,
            (np.column_stack([self.d, self.y]) - self._offsets) @ mixes,
            transform,
            labels,
            inputs,
            responses,
            finish,
            self.sample.groups.codes,
            demean_runs=on_levels and transform.previous is not None and self._pilot.demean_runs,
        )

    # What a user's estimator sees, as Clarke and Polselli define it

    def _inputs(self, x: np.ndarray, nuisance: str) -> np.ndarray:
        approach, transform = self.sample.approach, self.sample.transform
        if transform.differences is not None:
            return np.hstack([x[transform.differences.current], x[transform.differences.previous]])
        if approach == "wg_approx":
            return self._recentred(x)
        if approach == "pooled":
            return x
        averaged = np.hstack([x, self.d]) if (approach, nuisance) == ("cre_normal", "m") else x
        return np.hstack([x, self._unit_means(averaged)])

    def _unit_means(self, values: np.ndarray) -> np.ndarray:
        """Rounded as DoubleML's are: a deep tree breaks ties between splits on the last digit."""
        unit, weights = self.sample.transform.unit, self.sample.transform.weights
        if weights is None:
            return pd.DataFrame(values).groupby(unit.codes).transform("mean").to_numpy()
        return unit.means(values, weights)[unit.codes]

    @cached_property
    def _plain_responses(self) -> np.ndarray:
        return self._on_equation_rows(np.column_stack([self.d, self.y]))

    @cached_property
    def _responses(self) -> np.ndarray:
        """[d, y] for an estimator, less the further effects, which it is not shown.

        The effects are estimated beside the pilot's functions. Plain demeaning would also remove
        the controls' common movements from the responses, but not from the inputs.
        """
        if not self.sample.transform.effects:
            return self._plain_responses
        mixed = self._pilot.residuals + self._on_equation_rows(self._pilot.levels)
        return np.column_stack([mixed[:, :-1], mixed @ np.append(self._linear_effect, 1)])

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
    def _pilot(self) -> Pilot:
        """A fit on all rows of [d, y - d theta], at the linear model's theta."""
        members = [member for stack in self.members.values() for member in stack]
        names = {member.name if member.estimator is None else "" for member in members}
        learner = names.pop() if len(names) == 1 and names <= set(_OWN_PILOT) else "dictionary"
        targets = np.column_stack([self.d, self.y - self.d @ self._linear_effect])
        return pilot(self.roles.controls.values, targets, self.sample.transform, learner)

    @cached_property
    def _offsets(self) -> np.ndarray | float:
        """With many controls, the sum of their small linear effects on [d, y], fitted on all rows.

        Left to the folds, each such term is found in some and missed in others, in both
        equations alike. That biases the estimate, and no regression afterwards can undo it.
        """
        if not self.n_offset_slopes:
            return 0.0
        x, transform = self.roles.controls.values, self.sample.transform
        offsets = self._pilot.weak_linear_part + x @ slopes_on(x, self._pilot.residuals, transform)
        offsets[:, -1] = offsets @ np.append(self._linear_effect, 1)
        return offsets

    @property
    def n_offset_slopes(self) -> int:
        count, roles = self.roles.controls.n_columns, self.roles
        usual = all(map(self.is_auto, "lmg")) and (roles.in_outcome & roles.in_treatment).all()
        return count if usual and _MANY_CONTROLS < count <= most_slopes(self.sample) else 0

    @property
    def _pilot_effect(self) -> np.ndarray:
        residuals = weighted(self._pilot.residuals, self.sample.transform.row_weights)
        sizes = np.linalg.norm(residuals[:, :-1], axis=0)
        whole = weighted(self.sample.transform.apply(self.d), self.sample.transform.row_weights)
        if (sizes <= 1e-4 * np.linalg.norm(whole, axis=0)).any():  # it has fitted every row
            return self._linear_effect
        change = np.linalg.lstsq(residuals[:, :-1] / sizes, residuals[:, -1], rcond=1e-4)[0]
        return self._linear_effect + change / sizes

    def _variance(self, values: np.ndarray) -> float:
        weights = self.sample.transform.row_weights
        centred = values - np.average(values, weights=weights)
        return float(np.average(np.square(centred), weights=weights))


def _mixed(values: np.ndarray, mixes: np.ndarray) -> np.ndarray:
    """`values @ mixes` without fused multiply-adds; see `_unit_means`."""
    return (values[:, :, None] * mixes).sum(axis=1)


def _classifies(members: Sequence[Member]) -> bool:
    return any(m.estimator is not None and is_classifier(m.estimator) for m in members)
