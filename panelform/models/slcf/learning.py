"""The first stage: out-of-fold predictions of the endogenous terms."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from panelform.learn import CrossFit, Member, Problem, Transform, cross_fit, pilot
from panelform.models.slcf.sample import Sample

_MANY_ROWS = 5000
_FEW_CONTROLS = 3


@dataclass(frozen=True)
class Learner:
    """A library with the settings of its runs. Unless `nested`, folds share a stack's weights."""

    members: Sequence[Member]
    seed: int
    n_jobs: int | None = None
    progress: bool | None = None
    nested: bool = True

    @property
    def is_built_in(self) -> bool:
        return all(member.estimator is None for member in self.members)

    def first_stage(self, sample: Sample) -> Predictions:
        x = np.hstack([sample.controls, sample.instruments])
        return self.predict(sample, x, sample.targets, sample.target_names)

    def predict(
        self, sample: Sample, x: np.ndarray, targets: np.ndarray, names: Sequence[str]
    ) -> Predictions:
        problem = self._problem(sample, x, targets, names)
        fits = cross_fit(
            problem,
            self.members,
            sample.folds,
            seed=self.seed,
            inner_folds=_inner_folds(sample) if self.nested else None,
            n_jobs=self.n_jobs,
            progress=self.progress,
        )
        return Predictions(sample, problem.transformed, fits)

    def _problem(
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
        return replace(problem, inputs=inputs, responses=responses, finish=finish)


@dataclass(frozen=True, eq=False)
class Predictions:
    """`targets` are transformed, and `fits` has one entry for each repetition."""

    sample: Sample
    targets: np.ndarray
    fits: list[CrossFit]

    @property
    def mean(self) -> np.ndarray:
        return self.targets - np.mean([fit.residuals for fit in self.fits], axis=0)

    def instrument(self, rep: int, *, strict: bool = False) -> np.ndarray:
        """One repetition's predictions, free of the effects and, fold by fold, of the controls.

        Each fold's model has its own slopes on the controls, fitted to the other folds' errors.
        One pooled regression leaves those differences in, which biases 2SLS in proportion to the
        number of controls. Unless `strict`, one learner with few controls keeps that textbook
        form, which any 2SLS routine reproduces. So do folds too small for the regression.
        """
        equation, transform, fit = self.sample.equation, self.sample.transform, self.fits[rep]
        values = transform.absorber.residualize(self.targets - fit.residuals)
        folds = self.sample.folds[rep][transform.rows]
        labels, count = np.unique(folds), len(equation.exogenous)
        is_plain = len(fit.members) == 1 and count - transform.trend <= _FEW_CONTROLS
        if (is_plain and not strict) or count > transform.df / len(labels) / 2:
            return values
        for label in labels:
            values[folds == label] = equation.less_controls(values, folds == label)
        return transform.absorber.residualize(values)

    def pooled_instrument(self, *, strict: bool = False) -> np.ndarray:
        """No repetition has seen a row's own unit, so neither has their mean."""
        reps = range(len(self.fits))
        return np.mean([self.instrument(rep, strict=strict) for rep in reps], axis=0)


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
