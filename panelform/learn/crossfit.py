"""Out-of-fold predictions of one or more targets, by a learner or a stack of them."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from panelform.errors import DataError, ModelError
from panelform.learn.estimators import fit_estimator
from panelform.learn.folds import unit_splits
from panelform.learn.library import ON_LEVELS, Member
from panelform.learn.stack import convex_weights
from panelform.learn.training import Training
from panelform.learn.transform import Transform
from panelform.parallel import parallel_map, spawn_seeds

_LEARNER_STREAM = 2


@dataclass(frozen=True, eq=False)
class Problem:
    """Learn `targets` (rows in levels by targets) as functions of `x`, through `transform`.

    A built-in learner learns a function of `x` whose transform fits the transformed targets. The
    user's estimator regresses `responses` (by default the transformed targets) on `inputs`, both
    with one row for each transformed row; `finish`, if given, then maps its errors to residuals,
    and by default removes the transform's effects from them. `names` label the targets in
    messages, and `input_names` the columns of `inputs`. `groups` are the codes that inner folds
    keep whole, by default the units.
    """

    x: np.ndarray
    targets: np.ndarray
    transform: Transform
    names: Sequence[str]
    inputs: np.ndarray | None = None
    responses: np.ndarray | None = None
    finish: Callable[[np.ndarray], np.ndarray] | None = None
    groups: np.ndarray | None = None
    demean_runs: bool = False  # see Loss; `pilot` says when it pays
    input_names: Sequence[str] | None = None

    @cached_property
    def transformed(self) -> np.ndarray:
        return self.transform.apply(self.targets)

    @property
    def group_codes(self) -> np.ndarray:
        return self.transform.unit.codes if self.groups is None else self.groups


@dataclass(frozen=True, eq=False)
class CrossFit:
    """One repetition. Rows are the transformed rows; the fit is the target less `residuals`.

    `swapped` are the residuals had each fold been predicted by the next fold's model. They show
    how much the fit depends on the split, at no further cost. A user's estimator is never asked
    to predict its own training rows, so it has none.
    """

    members: tuple[str, ...]
    residuals: np.ndarray  # rows by targets
    member_residuals: np.ndarray  # rows by targets by members
    weights: np.ndarray  # targets by members; with inner folds, the mean over the outer ones
    swapped: np.ndarray | None = None


def cross_fit(
    problem: Problem,
    members: Sequence[Member],
    folds: Sequence[np.ndarray],
    *,
    seed: int,
    inner_folds: int | None = None,
    first_rep: int = 0,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> list[CrossFit]:
    """A CrossFit for each array in `folds`, which gives the fold of every row in levels.

    A stack's weights are fitted to the out-of-fold errors of all folds together, which costs no
    further fits (short-stacking). With `inner_folds`, each fold gets its own weights from that
    many unit folds of its training rows: the super learner proper. `first_rep` counts the
    repetitions already made, so that a run in several parts has the seeds of a run in one.
    """
    keys = [(rep, int(fold)) for rep, labels in enumerate(folds) for fold in np.unique(labels)]
    skipped = first_rep * len(keys) // len(folds)
    seeds = spawn_seeds(seed, skipped + len(keys), _LEARNER_STREAM)[skipped:]
    shared = (problem, tuple(members), folds, inner_folds if len(members) > 1 else None, first_rep)
    label = (
        f"cross-fitting, to repetition {first_rep + len(folds)}" if first_rep else "cross-fitting"
    )
    tasks = list(zip(keys, seeds, strict=True))
    outcomes = parallel_map(_fit_fold, shared, tasks, n_jobs=n_jobs, progress=progress, label=label)
    return [
        _assemble(
            problem,
            members,
            labels[problem.transform.rows],
            {key[1]: outcome for key, outcome in zip(keys, outcomes, strict=True) if key[0] == rep},
        )
        for rep, labels in enumerate(folds)
    ]


class _FoldFit(NamedTuple):
    errors: np.ndarray  # on the fold's own rows
    errors_before: np.ndarray | None  # on the rows of the fold before it
    weights: np.ndarray | None  # from inner folds


def _assemble(
    problem: Problem, members: Sequence[Member], labels: np.ndarray, fits: dict[int, _FoldFit]
) -> CrossFit:
    errors = np.empty((len(labels), len(problem.names), len(members)))
    for fold, fit in fits.items():
        errors[labels == fold] = fit.errors
    for index, member in enumerate(members):
        if member.estimator is not None:
            finish = problem.finish or problem.transform.absorber.residualize
            errors[:, :, index] = finish(errors[:, :, index])
    own = {fold: fit.weights for fold, fit in fits.items() if fit.weights is not None}
    weights = np.mean(list(own.values()), axis=0) if own else _mix(problem, errors, slice(None))
    residuals = np.einsum("itm,tm->it", errors, weights)
    for fold, mix in own.items():
        residuals[labels == fold] = np.einsum("itm,tm->it", errors[labels == fold], mix)
    swapped = residuals.copy() if _are_built_in(members) else None
    for fold, fit in fits.items():
        if swapped is not None and fit.errors_before is not None:
            before = labels == _fold_before(fold, list(fits))
            mix = weights if fit.weights is None else fit.weights
            swapped[before] = np.einsum("itm,tm->it", fit.errors_before, mix)
    return CrossFit(tuple(member.name for member in members), residuals, errors, weights, swapped)


def _are_built_in(members: Sequence[Member]) -> bool:
    return all(member.estimator is None for member in members)


def _fold_before(fold: int, folds: list[int]) -> int:
    return folds[folds.index(fold) - 1]


def _mix(problem: Problem, errors: np.ndarray, rows: np.ndarray | slice) -> np.ndarray:
    weights = problem.transform.row_weights
    weights = None if weights is None else weights[rows]
    return np.array([convex_weights(part, weights) for part in errors.transpose(1, 0, 2)])


def _fit_fold(
    shared: tuple[Problem, tuple[Member, ...], Sequence[np.ndarray], int | None, int],
    task: tuple[tuple[int, int], int],
) -> _FoldFit:
    problem, members, folds, inner_folds, first_rep = shared
    (rep, fold), seed = task
    place = f"fold {fold + 1} of {folds[rep].max() + 1}"
    place += f", repetition {first_rep + rep + 1}" if first_rep + len(folds) > 1 else ""
    held = folds[rep] == fold
    tested = held
    if _are_built_in(members):
        tested = held | (folds[rep] == _fold_before(fold, np.unique(folds[rep]).tolist()))
    both = _held_out_errors(problem, members, ~held, tested, seed, place)
    is_own = held[problem.transform.rows][tested[problem.transform.rows]]
    fit = _FoldFit(both[is_own], None if tested is held else both[~is_own], None)
    if inner_folds is None:
        return fit
    rows, parts, places = np.flatnonzero(~held), [], []
    for _, test in unit_splits(problem.group_codes[rows], inner_folds, seed):
        inner = np.zeros(len(held), dtype=bool)
        inner[rows[test]] = True
        parts.append(_held_out_errors(problem, members, ~held & ~inner, inner, seed, place))
        places.append(np.flatnonzero(inner[problem.transform.rows]))
    return fit._replace(weights=_mix(problem, np.concatenate(parts), np.concatenate(places)))


def _held_out_errors(
    problem: Problem,
    members: Sequence[Member],
    train: np.ndarray,
    test: np.ndarray,
    seed: int,
    place: str,
) -> np.ndarray:
    """Errors (test rows by targets by members) of learners fitted where `train` is true."""
    transform = problem.transform
    fit_rows, test_rows = train[transform.rows], test[transform.rows]
    errors = np.empty((test_rows.sum(), len(problem.names), len(members)))
    if not fit_rows.any():
        raise DataError(f"No rows are left to learn from once {place} is held out; use more units.")
    if not len(errors):
        return errors
    if any(member.estimator is None for member in members):
        rows = np.flatnonzero(train)
        training = Training(
            problem.x[rows], problem.targets[rows], transform.take(rows), seed, problem.demean_runs
        )
        x = training.scaler(problem.x)
    for index, member in enumerate(members):
        if member.estimator is None:
            with _naming_the_learner(member, " and ".join(problem.names), place):
                # All rows are predicted, so that shared effects are removed from one function.
                levels = _checked(training.fit(ON_LEVELS[member.name])(x) * training.scale)
            errors[:, :, index] = (problem.transformed - transform.apply(levels))[test_rows]
            continue
        for target, name in enumerate(problem.names):
            with _naming_the_learner(member, name, place):
                errors[:, target, index] = _estimator_errors(
                    problem, member, target, fit_rows, test_rows, seed
                )
    return errors


def _estimator_errors(
    problem: Problem, member: Member, target: int, train: np.ndarray, test: np.ndarray, seed: int
) -> np.ndarray:
    assert problem.inputs is not None
    y = (problem.transformed if problem.responses is None else problem.responses)[:, target]
    weights = problem.transform.row_weights
    predict = fit_estimator(
        member.estimator,
        problem.inputs[train],
        y[train],
        problem.group_codes[problem.transform.rows][train],
        None if weights is None else weights[train],
        seed,
        problem.input_names,
    )
    predictions = _checked(predict(problem.inputs[test])).ravel()
    if len(predictions) != test.sum():
        raise ModelError(f"it returned {len(predictions)} predictions for {test.sum()} rows")
    return y[test] - predictions


def _checked(predictions: np.ndarray) -> np.ndarray:
    bad = int((~np.isfinite(predictions)).sum())
    if bad:
        raise ModelError(f"it predicted NaN or infinity for {bad} of {predictions.size} rows")
    return predictions


@contextmanager
def _naming_the_learner(member: Member, nuisance: str, place: str) -> Iterator[None]:
    """Turn whatever a learner raises into an error that says which learner failed, and where."""
    try:
        yield
    except Exception as error:
        cause = str(error) if isinstance(error, ModelError) else f"{type(error).__name__}: {error}"
        raise ModelError(
            f"The learner {member.name} failed on {nuisance} in {place}: {cause.rstrip('.')}."
        ) from error
