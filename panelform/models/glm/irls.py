"""The one fitting loop: Newton's method, as iteratively reweighted least squares."""

from dataclasses import dataclass

import numpy as np

from panelform.errors import DataError, listing
from panelform.inference.least_squares import LeastSquares, least_squares
from panelform.inference.triangular import column_norms
from panelform.models.glm.families import Family
from panelform.models.glm.problem import Problem
from panelform.models.glm.separation import separated_rows
from panelform.panel import Absorber

_CONVERGED = 1e-6  # the last step in any row's index; the error that it leaves is about its square
_SOLVER_TOLERANCE = 1e-5  # enough, since each step starts from what the last one left
_LONGEST_MOVE = 5.0  # of a row's index in one step, unless toward its limit
_MOST_WORKING_RESIDUAL = 1e7  # a larger one would swamp its row's step in rounding error
_SETTLED, _SUSPECT = 1e-10, 1e-4  # a row's score near its limit, relative to the mean outcome
_FIRST_SEARCH, _SEARCH_EVERY = 8, 5  # iterations; most fits have converged before the first


class Separated(Exception):
    """No estimate exists until `rows` are dropped. `terms` were growing without bound."""

    def __init__(self, rows: np.ndarray, terms: list[str]) -> None:
        self.rows, self.terms = rows, terms


@dataclass(frozen=True, eq=False)
class Maximum:
    """`working` is the last regression, and `absorber` has its weights."""

    family: Family
    coef: np.ndarray
    eta: np.ndarray
    working: LeastSquares
    absorber: Absorber
    n_iterations: int


def maximise(
    problem: Problem,
    family: Family,
    eta: np.ndarray,
    max_iterations: int,
    within: np.ndarray | None = None,
) -> Maximum:
    """From any starting index `eta`. `within` is x less its fit on the effects, if it is known.

    The columns of x must be independent. Raises `Separated`, or a DataError if it cannot converge.
    """
    y, limit = problem.y, family.limit(problem.y)
    columns = np.empty((len(y), len(problem.names) + 1), order="F")
    x, outcome = columns[:, :-1], columns[:, -1]
    x[...] = problem.absorber.residualize(problem.x) if within is None else within
    spread, typical = column_norms(x) / np.sqrt(len(y)), y.mean()
    coef, absorber = np.zeros(len(problem.names)), problem.absorber
    gap: np.ndarray | None = eta - problem.offset  # the part of eta that no estimate gives yet
    value, score, information = family.derivatives(y, eta)
    for iteration in range(1, max_iterations + 1):
        information = _floored(information, score)
        residual, weights = score / information, problem.weighted(information)
        outcome[...] = residual if gap is None else residual + gap
        absorber = absorber.reweighted(weights, _SOLVER_TOLERANCE)
        absorber.residualize(columns, columns)
        working = least_squares(outcome, x, weights=weights)
        change = np.zeros(len(coef))
        change[working.kept] = working.coef
        step = residual - outcome + x @ change

        moving = np.abs(step) > _CONVERGED
        is_done = gap is None and (np.abs(change) * spread < _CONVERGED).all()
        is_done = is_done and not (moving & _is_far(score, limit, _SETTLED * typical)).any()
        is_due = iteration >= _FIRST_SEARCH and (iteration - _FIRST_SEARCH) % _SEARCH_EVERY == 0
        if gap is None and (is_due or is_done or working.dropped) and moving.any():
            # Under separation some step must use up its row's whole working residual.
            running = (limit != 0) & (step * limit > 0.3 * np.abs(residual))
            if running.any():
                suspects = running | ~_is_far(score, limit, _SUSPECT * typical)
                rows = separated_rows(problem, limit, suspects, [step, eta - problem.offset])
                if rows.any():
                    raise Separated(rows, _largest(problem.names, coef * spread))
        if is_done and not working.dropped:
            return Maximum(family, coef + change, eta + step, working, absorber, iteration)

        length, least = _longest(eta, step, limit), problem.total(value)
        least -= 1e-12 * problem.total(np.abs(value))  # rounding error
        for _ in range(40):
            moved = eta + length * step
            value, score, information = family.derivatives(y, moved)
            if gap is not None or problem.total(value) >= least:
                break
            length /= 2
        eta, coef = moved, coef + length * change
        gap = None if gap is None or length == 1 else (1 - length) * gap
        if (refitted := family.refitted(y, eta, problem.weights)) is not family:
            family = refitted
            value, score, information = family.derivatives(y, eta)
    weightless = [problem.names[j] for j in working.dropped]  # seen only in rows near a limit
    raise not_converged(max_iterations, weightless + _largest(problem.names, change * spread))


def working_regression(
    problem: Problem, score: np.ndarray, information: np.ndarray
) -> tuple[LeastSquares, Absorber]:
    """The regression of one step, under any `information` for the rows."""
    information = _floored(information, score)
    absorber = problem.absorber.reweighted(problem.weighted(information))
    outcome, x = absorber.residualize(score / information), absorber.residualize(problem.x)
    return least_squares(outcome, x, weights=absorber.weights), absorber


def not_converged(max_iterations: int, moving: list[str]) -> DataError:
    return DataError(
        f"The fit did not converge in max_iterations={max_iterations}: the estimates of "
        f"{listing(moving) or 'the effects'} are still moving. Terms or effects that come close to "
        "predicting the outcome perfectly cause this. Drop those, or raise max_iterations=."
    )


def _floored(information: np.ndarray, score: np.ndarray) -> np.ndarray:
    least = np.abs(score)
    least *= 1 / _MOST_WORKING_RESIDUAL
    least += 1e-40 * information.max()  # a weight that underflowed
    return np.maximum(information, least, out=least)


def _is_far(score: np.ndarray, limit: np.ndarray, threshold: float) -> np.ndarray:
    """Whether each row's fit is far from its limit, or it has none."""
    return (limit == 0) | (np.abs(score) > threshold)


def _longest(eta: np.ndarray, step: np.ndarray, limit: np.ndarray) -> float:
    """The share of the step to try first. The likelihood alone would let small groups overshoot."""
    if max(step.max(), -step.min()) <= _LONGEST_MOVE:
        return 1.0
    away = np.where(limit == 0, np.abs(step), -limit * step)
    room = _LONGEST_MOVE + np.maximum(limit * eta, 0)
    return 1 / max(float((away / room).max()), 1.0)


def _largest(names: tuple[str, ...], sizes: np.ndarray) -> list[str]:
    sizes = np.abs(sizes)
    least = max(0.2 * sizes.max(initial=0), _CONVERGED)
    return [names[j] for j in np.argsort(-sizes) if sizes[j] >= least]
