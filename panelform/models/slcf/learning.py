"""The first stage: out-of-fold predictions of the endogenous terms."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from panelform.learn import Member, Problem, Transform, cross_fit, pilot
from panelform.models.slcf.predictions import Predictions, Split
from panelform.models.slcf.sample import Sample

_MANY_ROWS = 5000


@dataclass(frozen=True)
class Learner:
    """A library with the settings of its runs. Unless `nested`, folds share a stack's weights."""

    members: Sequence[Member]
    seed: int
    n_jobs: int | None = None
    progress: bool | None = None
    keeps_linear: bool = False
    nested: bool = True

    @property
    def is_built_in(self) -> bool:
        return all(member.estimator is None for member in self.members)

    def first_stage(self, sample: Sample) -> Predictions:
        return self.cross_fit(sample, self.first_stage_problem(sample))

    def first_stage_problem(self, sample: Sample) -> Problem:
        x = np.hstack([sample.controls, sample.instruments])
        return self.problem(sample, x, sample.targets, sample.target_names)

    def cross_fit(self, sample: Sample, problem: Problem, first_rep: int = 0) -> Predictions:
        fits = cross_fit(
            problem,
            self.members,
            sample.folds,
            seed=self.seed,
            inner_folds=_inner_folds(sample) if self.nested else None,
            first_rep=first_rep,
            n_jobs=self.n_jobs,
            progress=self.progress,
        )
        splits = [
            Split(sample, folds, problem.transformed, fit)
            for folds, fit in zip(sample.folds, fits, strict=True)
        ]
        return Predictions(sample, splits, self.keeps_linear)

    def problem(
        self, sample: Sample, x: np.ndarray, targets: np.ndarray, names: Sequence[str]
    ) -> Problem:
        transform = sample.transform
        problem = Problem(x, targets, transform, names, groups=sample.groups)
        rough = cache(lambda: pilot(x, targets, transform))
        if _has_long_runs(transform) and any(m.estimator is None for m in self.members):
            problem = replace(problem, demean_runs=rough().demean_runs)
        if self.is_built_in:
            return problem
        responses = transform.plain.apply(targets)
        if transform.effects:
            # An estimator is not shown the effects, so they leave its target. Plain demeaning
            # would take the inputs' common movements along, so they are fitted beside a pilot.
            responses = rough().residuals + transform.plain.apply(rough().levels)
        finish = partial(less_effects, transform)
        inputs = np.hstack([*map(transform.with_history, (sample.controls, sample.instruments))])
        return replace(
            problem,
            inputs=inputs,
            input_names=sample.input_names,
            responses=responses,
            finish=finish,
        )


def less_effects(transform: Transform, errors: np.ndarray) -> np.ndarray:
    """A prediction's errors less the further effects, with any unit means left in.

    Demeaning an estimator's prediction would shrink it, which the plug-in score cannot bear.
    """
    if not transform.effects:
        return errors
    left = transform.absorber.residualize(errors)
    if transform.previous is not None:
        return left
    return left + transform.unit.means(errors, transform.weights)[transform.unit.codes]


def _has_long_runs(transform: Transform) -> bool:
    """Whether some difference follows another, so that their correlation matters."""
    pairs = transform.differences
    return pairs is not None and bool(np.isin(pairs.previous, pairs.current).any())


def _inner_folds(sample: Sample) -> int | None:
    """Half of a large sample ranks the learners well enough. One group cannot be split."""
    firsts = np.unique(sample.groups, return_index=True)[1]
    if any(len(firsts) - np.bincount(folds[firsts]).max() < 2 for folds in sample.folds):
        return None
    return 2 if len(sample.y) > _MANY_ROWS else 3
