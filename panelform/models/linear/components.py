"""Variance components of the error-components model.

Each method but Nerlove's equates sums of squares of first-step residuals, one within the groups
and one between those of each effect, to their expectations, which are linear in the variances.
The expectations are exact on unbalanced panels (Baltagi and Chang 1994; Wansbeek and Kapteyn 1989).
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from panelform.errors import DataError, ModelError, counted, listing
from panelform.inference.least_squares import LeastSquares, weighted
from panelform.inference.triangular import triangle
from panelform.models.linear.arrays import Arrays
from panelform.panel import Absorber, Factor

METHODS = {
    "swar": "Swamy-Arora",
    "amemiya": "Amemiya",
    "walhus": "Wallace-Hussain",
    "nerlove": "Nerlove",
    "swar_harmonic": "Swamy-Arora with the harmonic mean group size",
    "swar_unweighted": "Swamy-Arora with an unweighted between fit",
}
EXACT = 3  # the degrees-of-freedom rule that uses the exact expectations
_BALANCED_RULE = {"swar": 2, "amemiya": 1, "walhus": 1}


@dataclass(frozen=True)
class _Moment:
    """A sum of squares, and its expectation per unit of each variance (idiosyncratic first)."""

    squares: float
    expectation: list[float]
    n_slopes: int


def estimate_variances(
    arrays: Arrays,
    groups: Sequence[Factor],
    method: str,
    *,
    balanced: bool,
    intercept: bool,
    dfcor: tuple[int, int] | None = None,
    nested: bool = False,
    step_weights: np.ndarray | None = None,
    fixed_effects: Callable[..., list[np.ndarray]] = Absorber.effects,
) -> np.ndarray:
    """The idiosyncratic variance and then each group's. A negative estimate is left negative.

    `nested` says that the first grouping lies inside the second. `step_weights` weight the first
    steps' least squares and nothing else. `fixed_effects` is for Nerlove's method.
    """
    within = Absorber(groups, arrays.weights)
    if len(arrays.y) <= within.rank:
        raise _no_df_within(groups)
    for group in groups:
        if group.n_levels < 2:
            raise _no_df_between(group)
    weights = arrays.weights if step_weights is None else step_weights
    if method == "nerlove":
        return _nerlove(arrays, within, _within_fit(arrays, within, weights), fixed_effects)
    if method == "swar_harmonic":
        return _harmonic(arrays, within)
    rule = dfcor or (_BALANCED_RULE.get(method, EXACT) if balanced and not nested else EXACT,) * 2
    if method in ("swar", "swar_unweighted"):
        moments = [_within_moment(arrays, within)[0]]
        moments += [_inner_moment(arrays, *groups)] if nested else []
        moments += [_between_moment(arrays, g, groups, intercept) for g in groups[nested:]]
    elif method == "amemiya":
        moments = _amemiya(arrays, within)
    else:
        moments = _wallace_hussain(arrays, within, intercept)
    expectations = [moment.expectation for moment in moments]
    if rule[0] != EXACT:
        expectations = _by_counting(moments, within, len(arrays.y), rule)
    for row, group in enumerate(groups, start=1):
        if expectations[row][row] < 1e-9 * len(arrays.y):  # the terms explain every group's mean
            raise _no_df_between(group)
    squares = [moment.squares for moment in moments]
    if step_weights is not None or method == "swar_unweighted":
        squares = _squares_after_other_weights(arrays, within, method, weights)
    return np.linalg.solve(expectations, squares)


def _by_counting(
    moments: list[_Moment], within: Absorber, n_rows: int, rule: tuple[int, int]
) -> list[list[float]]:
    """Balanced panels' textbook divisors: rule 1 allows for the effects, 2 also for the slopes."""
    used = (0, within.rank, within.rank + moments[0].n_slopes)[rule[0]]
    expectations = np.zeros((len(moments), len(moments)))
    expectations[0, 0] = n_rows - used
    for row, group in enumerate(within.factors, start=1):
        free = group.n_levels - (moments[row].n_slopes + 1 if rule[1] == 2 else 0)
        if free <= 0:
            raise _no_df_between(group)
        expectations[row, [0, row]] = free, free * n_rows / group.n_levels
    return expectations.tolist()


def _within_moment(arrays: Arrays, within: Absorber) -> tuple[_Moment, LeastSquares]:
    fit = _within_fit(arrays, within, arrays.weights)
    free = len(arrays.y) - within.rank - len(fit.coef)
    return _Moment(fit.ssr, [free] + [0.0] * len(within.factors), len(fit.coef)), fit


def _between_moment(
    arrays: Arrays, group: Factor, groups: Sequence[Factor], intercept: bool
) -> _Moment:
    totals = group.totals(arrays.weights)
    fit = _between_fit(arrays, group, totals)
    means = fit.unweighted(fit.x @ np.linalg.inv(triangle([fit.x]))) if fit.kept else fit.x
    expectation = [float(group.n_levels - len(fit.coef))]
    for other in groups:
        own = other is group
        sums = means * totals[:, None] if own else other.sums(means[group.codes], arrays.weights)
        expectation.append(_overlap(group, other, arrays.weights) - np.square(sums).sum())
    return _Moment(fit.ssr, expectation, len(fit.coef) - intercept)


def _inner_moment(arrays: Arrays, unit: Factor, nest: Factor) -> _Moment:
    """Between units, within the groups that hold them (Baltagi, Song and Jung 2001)."""
    weights, totals = arrays.weights, unit.totals(arrays.weights)
    holder = Factor(nest.name, unit.first(nest.codes), nest.levels)
    inner = arrays.map(lambda values: holder.demean(unit.means(values, weights), totals), totals)
    fit = _first_step(inner, "between")
    sums = weighted(fit.x @ np.linalg.inv(triangle([fit.x])), totals) if fit.kept else fit.x
    of_units = totals.sum() - _overlap(nest, unit, weights) - np.square(sums).sum()
    free = unit.n_levels - nest.n_levels - len(fit.coef)
    return _Moment(fit.ssr, [free, of_units, 0.0], len(fit.coef))


def _amemiya(arrays: Arrays, within: Absorber) -> list[_Moment]:
    first, fit = _within_moment(arrays, within)
    weights, groups = arrays.weights, within.factors
    errors, moments = arrays.errors(fit), [first]
    root = np.linalg.inv(triangle([fit.x])) if fit.kept else fit.root
    for group in groups:
        totals = group.totals(weights)
        means = np.column_stack([group.means(v, weights) for v in (errors, arrays.x)])
        means = weighted(means - totals @ means / totals.sum(), totals)
        of_slopes = np.square(means[:, 1:][:, fit.kept] @ root).sum()
        expectation = [group.n_levels - 1 + of_slopes]
        for other in groups:
            of_mean = np.square(other.totals(weights), dtype=float).sum() / totals.sum()
            expectation.append(_overlap(group, other, weights) - of_mean)
        moments.append(_Moment(means[:, 0] @ means[:, 0], expectation, first.n_slopes))
    return moments


def _wallace_hussain(arrays: Arrays, within: Absorber, intercept: bool) -> list[_Moment]:
    """For a projection A, E[e'Ae] adds tr(AV) - 2 tr(U'VAU) + tr(U'AU U'VU) for each part V of
    the errors' covariance, where U is an orthonormal basis of the regressors."""
    fit, weights, groups = arrays.solve(), arrays.weights, within.factors
    basis = fit.unweighted(fit.x @ np.linalg.inv(triangle([fit.x])))
    errors = fit.unweighted(fit.resid)
    basis_sums = [group.sums(basis, weights) for group in groups]

    def moment(projected: np.ndarray, resid: np.ndarray, traces: list[float]) -> _Moment:
        scaled, resid = weighted(projected, weights), weighted(resid, weights)
        gram = scaled.T @ scaled
        expectation = [traces[0] - np.trace(gram)]
        for other, sums, trace in zip(groups, basis_sums, traces[1:], strict=True):
            shared = np.sum(sums * other.sums(projected, weights))
            expectation.append(trace - 2 * shared + np.sum(gram * (sums.T @ sums)))
        return _Moment(resid @ resid, expectation, len(fit.coef) - intercept)

    traces = [len(errors) - within.rank] + [0.0] * len(groups)
    moments = [moment(within.residualize(basis), within.residualize(errors), traces)]
    for group in groups:
        traces = [group.n_levels] + [_overlap(group, other, weights) for other in groups]
        projected, resid = (group.means(v, weights)[group.codes] for v in (basis, errors))
        moments.append(moment(projected, resid, traces))
    return moments


def _overlap(group: Factor, other: Factor, weights: np.ndarray | None) -> float:
    """tr(P D D'), for the means P of `group` and the dummies D of `other`."""
    totals = group.totals(weights)
    if other is group:
        return float(totals.sum())
    cells = Factor.from_codes("", group.codes * other.n_levels + other.codes)
    return float(np.sum(cells.totals(weights) ** 2 / totals[cells.first(group.codes)]))


def _nerlove(arrays: Arrays, within: Absorber, fit: LeastSquares, effects: Callable) -> np.ndarray:
    """The within `fit`'s mean squared residual, and the variance of its estimated effects."""
    variances = [fit.ssr / len(arrays.y)]
    for group, effect in zip(within.factors, effects(within, arrays.errors(fit)), strict=True):
        shares = group.totals(arrays.weights) / group.totals(arrays.weights).sum()
        variance = shares @ (effect - shares @ effect) ** 2
        variances.append(variance * group.n_levels / (group.n_levels - 1))
    return np.array(variances)


def _harmonic(arrays: Arrays, within: Absorber) -> np.ndarray:
    """Stata's and linearmodels' variant: every group counts once in the between fit."""
    first, group = _within_moment(arrays, within)[0], within.factors[0]
    idiosyncratic = first.squares / first.expectation[0]
    between = _between_fit(arrays, group, None)
    of_means = between.ssr / (group.n_levels - len(between.coef))
    return np.array([idiosyncratic, of_means - idiosyncratic * np.mean(1 / group.counts)])


def _squares_after_other_weights(
    arrays: Arrays, within: Absorber, method: str, weights: np.ndarray | None
) -> list[float]:
    """The same sums of squares, from first steps whose rows have other `weights`."""
    pooled = replace(arrays, weights=weights)
    fit = pooled.solve() if method == "walhus" else _within_fit(arrays, within, weights)
    errors = arrays.errors(fit)
    squares = [np.square(weighted(within.residualize(errors), arrays.weights)).sum()]
    for group in within.factors:
        if method == "amemiya":
            errors = errors - np.average(errors, weights=arrays.weights)
        elif method != "walhus":
            totals = None if method == "swar_unweighted" else group.totals(weights)
            errors = arrays.errors(_between_fit(arrays, group, totals))
        squares.append(group.totals(arrays.weights) @ group.means(errors, arrays.weights) ** 2)
    return squares


def _first_step(arrays: Arrays, step: str) -> LeastSquares:
    try:
        return arrays.solve()
    except ModelError as error:
        raise ModelError(
            f"Random effects take their variances from a {step} fit, which fails here. {error} "
            "Or use random_method='walhus', which starts from the pooled fit."
        ) from None


def _within_fit(arrays: Arrays, within: Absorber, weights: np.ndarray | None) -> LeastSquares:
    fit = _first_step(arrays.demeaned(within, weights), "within")
    if len(arrays.y) <= within.rank + len(fit.coef):
        raise _no_df_within(within.factors)
    return fit


def _between_fit(arrays: Arrays, group: Factor, weights: np.ndarray | None) -> LeastSquares:
    means = arrays.group_means(group, weights)
    fit = _first_step(means, "between")
    if group.n_levels <= len(fit.coef):
        raise _no_df_between(group)
    return fit


def _no_df_within(groups: Sequence[Factor]) -> DataError:
    return DataError(
        f"Random effects need repeated rows: after the effects of "
        f"{listing(group.name for group in groups)} and the terms, no degrees of freedom are left "
        "to estimate the idiosyncratic variance. Fit the pooled model instead."
    )


def _no_df_between(group: Factor) -> DataError:
    return DataError(
        f"The variance of the {group.name} effect cannot be estimated: "
        f"{counted(group.n_levels, 'group')} leave no degrees of freedom between groups. Use "
        "fewer terms, or random_method='walhus' or 'amemiya', which need no between fit."
    )
