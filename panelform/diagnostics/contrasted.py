"""Which coefficients Hausman's test compares, so that a model's spelling does not change it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from panelform.design import INTERCEPT, Design
from panelform.errors import DataError
from panelform.inference.triangular import independent_columns
from panelform.models.linear.equation import Equation

_ROUNDING = 1e-11  # of a variance


def contrasted_slopes(consistent: Equation, efficient: Equation, names: list[str]) -> list[str]:
    """Those of `names` that are no period effects, and whose contrasts are independent.

    With one error variance for both fits, the difference of their covariances has the contrast's
    true rank. A term that both estimate from the same variation adds nothing to it: a trend in a
    balanced panel, or an exogenous term in 2SLS (Wooldridge 2010, sections 6.3.1 and 10.7.3).
    """
    dummies = period_effects(consistent.levels, names)
    names = [name for name in names if name not in dummies]
    if "between" in (consistent.estimator, efficient.estimator):
        return names
    first, second = (_unscaled_covariance(equation, names) for equation in (consistent, efficient))
    scale = np.sqrt(np.maximum(first.diagonal(), second.diagonal()))
    difference = (first - second) / scale / scale[:, None]
    values, vectors = np.linalg.eigh(difference)
    spanning = vectors[:, np.abs(values) > _ROUNDING]
    # The terms that gain most precision come first, so that the order typed does not matter.
    order = np.argsort(-np.abs(difference.diagonal()), kind="stable")
    if not 0 < spanning.shape[1] < len(names):
        return names
    kept = order[independent_columns(spanning[order].T, np.ones(len(names)))]
    return [names[j] for j in sorted(kept)]


def period_effects(design: Design, names: Sequence[str]) -> set[str]:
    """Those of `names` that spell an effect such as `| year` or `| region^year`, unless all do."""
    try:
        time, block = design.time, design.regressors.without_intercept()
    except DataError:  # the fit has no periods
        return set()
    by_period = time.first(block.values)
    is_common = (by_period[time.codes] == block.values).all(axis=0)
    centred = by_period[:, is_common] - by_period[:, is_common].mean(axis=0)
    found = np.zeros(block.n_columns, dtype=bool)
    if is_common.any() and np.linalg.matrix_rank(centred) == time.n_levels - 1:
        found = is_common
    in_one_period = np.count_nonzero(time.sums(np.abs(block.values)), axis=0) <= 1
    is_dummy = in_one_period & np.isin(block.values, (0, 1)).all(axis=0)
    for term in set(block.terms):
        columns = np.array(block.terms) == term
        found = found | (columns if columns.sum() > 1 and is_dummy[columns].all() else False)
    dummies = {name for name, is_found in zip(block.names, found, strict=True) if is_found}
    return dummies if set(names) - dummies - {INTERCEPT} else set()


def _unscaled_covariance(equation: Equation, names: list[str]) -> np.ndarray:
    places = [equation.n_hidden + equation.names.index(name) for name in names]
    return equation.fit.bread[np.ix_(places, places)]
