"""Maximum likelihood on the rows and terms for which an estimate exists."""

from dataclasses import dataclass, replace

import numpy as np

from panelform.errors import DataError, listing
from panelform.inference.least_squares import NO_VARIATION, LeastSquares, least_squares
from panelform.inference.rounding import SINGLE_TOLERANCE, was_single_precision
from panelform.inference.triangular import RANK_TOLERANCE, column_norms
from panelform.models.glm.families import Family, NegativeBinomial
from panelform.models.glm.irls import Maximum, Separated, maximise
from panelform.models.glm.problem import Problem
from panelform.models.glm.separation import separated_by_one_effect
from panelform.panel import Absorber

SEPARATES = "predicts the outcome perfectly in some rows, so its estimate is infinite"
SEPARATED = "predicted perfectly by the terms and effects (separation)"
# The variance's excess over the mean, as a share of it. With less, rounding error swamps theta's
# information, the sooner the larger the counts.
_NO_OVERDISPERSION = 1e-4
_ROUGH, _CLEARLY_LEFT = 1e-6, 0.02  # the solver's tolerance, and the share of a column that is left


@dataclass(frozen=True, eq=False)
class Estimable:
    """`problem` is the given one on the rows whose `cause` is -1, less the `dropped` terms.

    Any other row left the fit for the reason `causes[cause]`.
    """

    problem: Problem
    maximum: Maximum
    cause: np.ndarray
    causes: list[str]
    dropped: dict[str, str]
    share: float  # of the given rows' weight that is left


def maximum_likelihood(given: Problem, family: Family, max_iterations: int) -> Estimable:
    """Drop separated rows, and the terms that this leaves collinear, until the fit converges."""
    causes = [_cause(effect.name, effect.slope is None, family) for effect in given.effects]
    cause, rows = np.full(len(given.y), -1, dtype=np.int16), np.arange(len(given.y))
    problem, dropped, has_separated = given, {}, False
    separating: list[str] = []
    while True:
        found = separated_by_one_effect(problem.effects, family.limit(problem.y))
        if (found >= 0).all():
            raise _nothing_left(separating, has_separated, [causes[j] for j in np.unique(found)])
        if (found >= 0).any():
            cause[rows], stay = found, np.flatnonzero(found < 0)
            problem, rows = problem.take(stay), rows[stay]
        columns, absorber = _independent_columns(problem)
        for j, why in columns.dropped.items():
            dropped[problem.names[j]] = SEPARATES if has_separated else _collinear(why, given)
        problem = replace(problem.select(columns.kept), absorber=absorber)
        try:
            maximum = maximise(problem, family, _start(problem, family), max_iterations, columns.x)
            share = float(np.average(cause < 0, weights=given.weights))
            return Estimable(problem, maximum, cause, [*causes, SEPARATED], dropped, share)
        except Separated as separated:
            separating, has_separated = [*separating, *separated.terms], True
            if separated.rows.all():
                raise _nothing_left(separating, True, []) from None
            cause[rows[separated.rows]], stay = len(causes), np.flatnonzero(~separated.rows)
            problem, rows = problem.take(stay), rows[stay]


def with_dispersion(poisson: Estimable, max_iterations: int) -> Estimable:
    """The negative binomial fit, from Poisson's; or Poisson's itself, if that is the maximum.

    Both have the same separated rows.
    """
    problem, eta = poisson.problem, poisson.maximum.eta
    y, mu = problem.y, poisson.maximum.family.mean(eta)
    excess = problem.total((y - mu) ** 2 - y)  # twice the score of 1 / theta, at zero
    thetas = [0.01, 0.1, 1.0, 10.0, 100.0]
    candidates: list[Family] = [NegativeBinomial(theta) for theta in thetas]
    if excess > _NO_OVERDISPERSION * np.cbrt(1 + mu.mean()) * problem.total(mu):
        candidates.append(NegativeBinomial(problem.total(mu**2) / excess))
    else:
        candidates.append(poisson.maximum.family)
    best = max(candidates, key=lambda family: problem.total(family.log_likelihood(y, eta)))
    if best is poisson.maximum.family:
        return poisson
    return replace(poisson, maximum=refit(problem, best, eta, max_iterations))


def refit(problem: Problem, family: Family, eta: np.ndarray, max_iterations: int) -> Maximum:
    """For a problem whose separated rows have been dropped already."""
    try:
        return maximise(problem, family, eta, max_iterations)
    except Separated as separated:
        raise _nothing_left(separated.terms, True, []) from None


def _independent_columns(problem: Problem) -> tuple[LeastSquares, Absorber]:
    """The terms net of the effects, and an absorber that has learnt the effects' structure.

    Ranks are judged without the weights, which can be very uneven.
    """
    scale = column_norms(problem.x)
    for tolerance in (_ROUGH, None):  # a rough solution nearly always settles it
        absorber = problem.absorber.reweighted(None, tolerance)
        within = absorber.residualize(problem.x)
        columns = least_squares(np.arange(len(within), dtype=float), within, scale=scale)
        left = np.zeros(len(scale))
        left[columns.kept] = columns.bread.diagonal() ** -0.5  # what the others leave of each
        if (left > _CLEARLY_LEFT * scale).all():
            break
    _ = absorber.rank  # kept for all other weights
    faint = [j for j in columns.kept if left[j] < SINGLE_TOLERANCE * scale[j]]
    if rounded := [j for j in faint if was_single_precision(problem.x[:, j])]:
        scale[rounded] *= SINGLE_TOLERANCE / RANK_TOLERANCE
        columns = least_squares(columns.y, within, scale=scale)
    return columns, absorber.reweighted(None)


def _start(problem: Problem, family: Family) -> np.ndarray:
    """For counts, halfway between the outcome and a rough fit of the effects alone."""
    if family.is_binary:
        return np.zeros(len(problem.y))
    y = problem.y
    mu = np.exp(np.maximum(problem.offset - problem.offset.max(), -50))
    mu *= y.sum() / mu.sum()
    for effect in problem.effects:
        if effect.slope is None:
            mu *= (effect.sums(y) / effect.sums(mu))[effect.codes]
    return np.log((y + mu) / 2)


def _cause(effect: str, is_level: bool, family: Family) -> str:
    if not is_level:
        return f"predicted perfectly by {effect}"
    always = "never changes" if family.is_binary else "is always zero"
    return f"in a level of {effect} whose outcome {always}"


def _collinear(why: str, problem: Problem) -> str:
    if why != NO_VARIATION:
        return "collinear with earlier terms" + (" or the effects" if problem.effects else "")
    return "absorbed by the effects" if problem.effects else "all zero"


def _nothing_left(terms: list[str], has_separated: bool, causes: list[str]) -> DataError:
    if not has_separated:
        return DataError(
            f"No row is left to fit, since each is {' or '.join(causes)}. The outcome must vary "
            "within the effects' levels: absorb fewer effects."
        )
    terms = list(dict.fromkeys(terms))
    culprit = listing(terms) if terms else "the effects"
    way_out = f"Drop {'it' if len(terms) == 1 else 'one of them'}, or use more data."
    return DataError(
        f"The outcome is predicted perfectly by {culprit} (complete separation), so no finite "
        f"estimate exists. {way_out}"
    )
