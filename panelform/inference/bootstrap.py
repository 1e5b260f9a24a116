"""Bootstraps of a least-squares fit: whole clusters resampled, and the wild cluster test."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from panelform.errors import ModelError
from panelform.inference.least_squares import LeastSquares, least_squares, weighted
from panelform.inference.resampling import Draws, draw_clusters, run_draws
from panelform.inference.triangular import column_norms
from panelform.panel import Absorber, Factor

WILD_WEIGHTS = {
    "rademacher": np.array([-1.0, 1.0]),
    "webb": np.array([-(1.5**0.5), -1.0, -(0.5**0.5), 0.5**0.5, 1.0, 1.5**0.5]),
}
_MOST_CROSSED_CLUSTERS = 2000
_BATCH_CELLS = 2**21


def resampled_coefficients(
    fit: LeastSquares, clusters: Factor, absorber: Absorber | None, draws: int, **run: Any
) -> Draws:
    """The coefficients in each draw of whole clusters that identifies them all.

    `run` has the seed and the workers, as `run_draws` takes them.
    """
    columns = np.column_stack([fit.x, fit.instruments, fit.y])
    shared = (columns, column_norms(columns)[:-1], fit, clusters, _crossing(absorber, clusters))
    way_out = "Use vcov='cluster', or drop that term."
    return run_draws(_draw, shared, draws, way_out=way_out, **run)


def _draw(
    shared: tuple[np.ndarray, np.ndarray, LeastSquares, Factor, Absorber | None], seed: int
) -> np.ndarray:
    """A cluster drawn twice is a cluster of twice the weight."""
    columns, scale, fit, clusters, absorber = shared
    size, k = clusters.n_levels, len(fit.coef)
    times = np.bincount(draw_clusters(size, np.random.default_rng(seed)), minlength=size)
    rows = np.flatnonzero(times[clusters.codes])
    sample, weights = np.asfortranarray(columns[rows]), times[clusters.codes[rows]].astype(float)
    if absorber is not None:
        of_effects = weights if absorber.weights is None else weights * absorber.weights[rows]
        redrawn = absorber.take(rows, of_effects)
        if fit.weights is not None:
            sample, weights = weighted(sample, 1 / fit.weights[rows]), weights * fit.weights[rows]
        redrawn.residualize(sample, sample)
    with suppress(ModelError):  # the instruments may identify nothing in this draw
        refit = least_squares(
            sample[:, -1],
            sample[:, :k],
            endogenous=fit.endogenous,
            instruments=sample[:, k:-1],
            weights=weights,
            scale=scale,
        )
        if not refit.dropped:
            return refit.coef
    raise ModelError(
        "They could not estimate every term, because some term varies in only a few groups of "
        f"{clusters.name}."
    )


def _crossing(absorber: Absorber | None, clusters: Factor) -> Absorber | None:
    """`absorber` if its effects reach across clusters, so that each draw must remove them anew."""
    if absorber is None:
        return None
    nested = absorber.extra is None and all(f.is_nested_in(clusters) for f in absorber.factors)
    return None if nested else absorber


@dataclass(frozen=True, eq=False)
class WildBootstrap:
    """The restricted wild cluster bootstrap of one linear combination, for every null at once.

    With d the estimate less the null, a draw's t is (n0 + n1 d) / sqrt(q0 + q1 d + q2 d^2)
    (Roodman, MacKinnon, Nielsen and Webb 2019). `terms` holds those five numbers for each draw.
    """

    estimate: float
    error: float
    terms: np.ndarray
    enumerated: bool

    def pvalue(self, null: float) -> float:
        d = self.estimate - null
        n0, n1, q0, q1, q2 = self.terms
        # Draws that repeat the sample tie with it, and count as at least as extreme.
        bound = (d / self.error) ** 2 * (1 - 1e-9) * (q0 + d * (q1 + d * q2))
        extreme = np.count_nonzero((n0 + n1 * d) ** 2 >= bound)
        return extreme / len(n0) if self.enumerated else (extreme + 1) / (len(n0) + 1)

    def interval(self, alpha: float) -> tuple[float, float]:
        """The nulls around the estimate that the test does not reject."""

        def edge(direction: float) -> float:
            reach = _last_accepted(lambda t: self.pvalue(self.estimate + direction * t) > alpha)
            return self.estimate + direction * reach

        return edge(-self.error), edge(self.error)


def wild_bootstrap(
    fit: LeastSquares,
    clusters: Factor,
    absorber: Absorber | None,
    combination: np.ndarray,
    draws: int,
    weights: str,
    seed: int,
) -> WildBootstrap:
    """Draws for `combination @ coef`; all the patterns of weights, if there are at most `draws`."""
    basis = fit.basis()
    lever = basis @ (fit.root.T @ combination)  # the estimate is lever'y
    size, support = clusters.n_levels, WILD_WEIGHTS[weights]
    # Residuals under the null are resid + d * lever / lever'lever, so treat the two parts apart.
    parts = [fit.resid, lever / (lever @ lever)]
    scores = [clusters.sums(lever * part) for part in parts]
    by_terms = [clusters.sums(basis, part) for part in parts]
    by_effects = [_through_effects(fit, absorber, clusters, lever, part) for part in parts]
    lever_sums = clusters.sums(basis, lever)

    enumerated = size < 64 and len(support) ** size <= draws
    draws = len(support) ** size if enumerated else draws
    rng, terms = np.random.default_rng(seed), np.empty((5, draws))
    step = max(_BATCH_CELLS // size, 1)
    for start in range(0, draws, step):
        batch = np.arange(start, min(start + step, draws))
        if enumerated:
            v = support[batch[:, None] // len(support) ** np.arange(size) % len(support)]
        else:
            v = rng.choice(support, (len(batch), size))
        first, second = (
            v * score - v @ own @ lever_sums.T - (0 if effects is None else v @ effects)
            for score, own, effects in zip(scores, by_terms, by_effects, strict=True)
        )
        squares = [
            (a * b).sum(axis=1) for a, b in ((first, first), (2 * first, second), (second, second))
        ]
        terms[:, batch] = [v @ scores[0], v @ scores[1], *squares]
    error = float(np.sqrt(scores[0] @ scores[0]))
    return WildBootstrap(float(combination @ fit.coef), error, terms, enumerated)


def _through_effects(
    fit: LeastSquares,
    absorber: Absorber | None,
    clusters: Factor,
    lever: np.ndarray,
    resid: np.ndarray,
) -> np.ndarray | None:
    """Row g: what the effects' fit to cluster g's residuals takes from each cluster's score."""
    if (absorber := _crossing(absorber, clusters)) is None:
        return None
    if clusters.n_levels > _MOST_CROSSED_CLUSTERS:
        raise ModelError(
            f"With effects that cross the clusters, the wild bootstrap takes at most "
            f"{_MOST_CROSSED_CLUSTERS:,} clusters; {clusters.name} has {clusters.n_levels:,}. It "
            "is meant for few clusters: with this many, use vcov='cluster' and t_test."
        )
    resid, lever = fit.unweighted(resid), weighted(lever, fit.weights)
    step, rows = max(_BATCH_CELLS // len(resid), 1), []
    for start in range(0, clusters.n_levels, step):
        chosen = np.arange(start, min(start + step, clusters.n_levels))
        alone = ((clusters.codes == chosen[:, None]) * resid).T
        rows.append(clusters.sums(alone - absorber.residualize(alone), lever).T)
    return np.vstack(rows)


def _last_accepted(accepts: Callable[[float], bool]) -> float:
    """Where `accepts` turns false on the way up from zero, by doubling and then bisection."""
    low, high = 0.0, 1.0
    while accepts(high):
        low, high = high, 2 * high
        if high > 1e4:
            return np.inf
    for _ in range(40):
        middle = (low + high) / 2
        low, high = (middle, high) if accepts(middle) else (low, middle)
    return low
