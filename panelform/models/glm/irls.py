"""The one fitting loop: Newton's method, as iteratively reweighted least squares."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from panelform.errors import DataError, listing
from panelform.inference.least_squares import LeastSquares, least_squares, row_blocks
from panelform.inference.triangular import column_norms
from panelform.models.glm.families import Family, Poisson
from panelform.models.glm.problem import Problem
from panelform.models.glm.separation import separated_rows
from panelform.panel import Absorber

# The last step of the index, as a weighted mean and in any row. It leaves an error of its square.
_CONVERGED, _LARGEST_LAST_STEP = 1e-6, 3e-5
_SOLVER_TOLERANCE = 1e-3  # enough, since each step starts from what the last one left
_LONGEST_MOVE = 5.0  # of a row's index in one step, unless toward its limit
_MOST_WORKING_RESIDUAL = 1e7  # a larger one would swamp its row's step in rounding error
_LEAST_WEIGHT = 1e-100  # in place of one that underflowed
_WELL_CONDITIONED = 1e-8  # the least eigenvalue at which cross-products serve for a step
_SETTLED, _SUSPECT = 1e-10, 1e-4  # a row's score near its limit, relative to the mean outcome
_SMALL_GROUP = 1000  # rows; Newton's step is nearly exact for a larger one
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


class _Point:
    """An index, with the log likelihood there and the regression of a Newton step from it."""

    def __init__(self, problem: Problem, family: Family, eta: np.ndarray) -> None:
        self.eta, self.value, self.rounding = eta, 0.0, 0.0
        self.score, self.residual, self.weights = np.empty((3, len(eta)))
        for rows in row_blocks(len(eta)):
            value, self.score[rows], information = family.derivatives(problem.y[rows], eta[rows])
            information = _floored(information, self.score[rows])
            np.divide(self.score[rows], information, out=self.residual[rows])
            if problem.weights is not None:
                value, information = (
                    value * problem.weights[rows],
                    information * problem.weights[rows],
                )
            self.weights[rows] = information
            self.value += value.sum()
            self.rounding += 1e-12 * np.abs(value).sum()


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
    coef, absorber, at = (
        np.zeros(len(problem.names)),
        problem.absorber,
        _Point(problem, family, eta),
    )
    gap: np.ndarray | None = eta - problem.offset  # the part of eta that no estimate gives yet
    exact = _exact_effects(problem) if isinstance(family, Poisson) else None
    for iteration in range(1, max_iterations + 1):
        outcome[...] = at.residual if gap is None else at.residual + gap
        absorber = absorber.reweighted(at.weights, _SOLVER_TOLERANCE)
        absorber.residualize(columns, columns)
        change, weightless = _regression(columns, at.weights)
        step = columns @ np.append(change, -1.0)
        step += at.residual

        is_done = gap is None and (np.abs(change) * spread < _CONVERGED).all()
        is_done = is_done and _has_settled(at, step, limit, typical)
        is_due = iteration >= _FIRST_SEARCH and (iteration - _FIRST_SEARCH) % _SEARCH_EVERY == 0
        if gap is None and (is_due or is_done or weightless):
            # Under separation some step must use up its row's whole working residual.
            running = step * limit > 0.3 * np.abs(at.residual)
            if running.any():
                suspects = running | _is_near_limit(at.score, limit, _SUSPECT * typical)
                rows = separated_rows(problem, limit, suspects, [step, at.eta - problem.offset])
                if rows.any():
                    raise Separated(rows, _largest(problem.names, coef * spread))
        if is_done and not weightless:
            working = least_squares(outcome, x, weights=at.weights)
            if not (weightless := _without_information(problem, working, spread)):
                return Maximum(family, coef + change, at.eta + step, working, absorber, iteration)

        length = _longest(at.eta, step, limit)
        for _ in range(40):
            eta = at.eta + length * step
            moved = _Point(problem, family, eta if exact is None else exact(eta))
            if gap is not None or moved.value >= at.value - at.rounding:
                break
            length /= 2
        at, coef = moved, coef + length * change
        gap = None if gap is None or length == 1 else (1 - length) * gap
        if (refitted := family.refitted(y, at.eta, problem.weights)) is not family:
            family, at = refitted, _Point(problem, refitted, at.eta)
    moving = [problem.names[j] for j in weightless] + _largest(problem.names, change * spread)
    raise not_converged(max_iterations, moving)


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


def _regression(columns: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, list[int]]:
    """The last column on the others, and those that only rows of no weight tell apart."""
    blocks = row_blocks(len(weights))
    gram = np.sum([(columns[rows].T * weights[rows]) @ columns[rows] for rows in blocks], axis=0)
    size = np.sqrt(gram.diagonal()[:-1])
    if size.all():
        scaled = gram[:-1, :-1] / np.outer(size, size)
        if np.linalg.eigvalsh(scaled).min(initial=1.0) > _WELL_CONDITIONED:
            return np.linalg.solve(scaled, gram[:-1, -1] / size) / size, []
    fit, coef = least_squares(columns[:, -1], columns[:, :-1], weights=weights), np.zeros(len(size))
    coef[fit.kept] = fit.coef
    return coef, list(fit.dropped)


def _without_information(problem: Problem, working: LeastSquares, spread: np.ndarray) -> list[int]:
    """The terms that stopped only because the rows that they move have underflowed."""
    if working.dropped:
        return list(working.dropped)
    one_row = problem.weighted(problem.y)[problem.y > 0].min()
    return np.flatnonzero(working.bread.diagonal() * spread**2 * one_row > 1e20).tolist()


def _exact_effects(problem: Problem) -> Callable[[np.ndarray], np.ndarray]:
    """Each Poisson effect has a closed form given all else, which saves its small groups' steps."""
    n_rows, family = len(problem.y), Poisson()
    small = [e for e in problem.effects if e.slope is None and n_rows < _SMALL_GROUP * e.n_levels]
    small.sort(key=lambda effect: effect.n_levels)
    totals = [effect.sums(problem.y, problem.weights) for effect in small]

    def solved(eta: np.ndarray) -> np.ndarray:
        for effect, total in zip(small, totals, strict=True):
            fitted = np.maximum(effect.sums(family.mean(eta), problem.weights), _LEAST_WEIGHT)
            eta = eta + effect.spread(np.log(total / fitted))
        return eta

    return solved


def _floored(information: np.ndarray, score: np.ndarray) -> np.ndarray:
    return np.maximum(information, np.abs(score) / _MOST_WORKING_RESIDUAL + _LEAST_WEIGHT)


def _has_settled(at: _Point, step: np.ndarray, limit: np.ndarray, typical: float) -> bool:
    """A row at its limit may go on moving, since that changes nothing."""
    if np.average(step**2, weights=at.weights) > _CONVERGED**2:
        return False
    moving = np.flatnonzero(np.abs(step) > _LARGEST_LAST_STEP)
    return bool(_is_near_limit(at.score[moving], limit[moving], _SETTLED * typical).all())


def _is_near_limit(score: np.ndarray, limit: np.ndarray, threshold: float) -> np.ndarray:
    return (limit != 0) & (np.abs(score) <= threshold)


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
