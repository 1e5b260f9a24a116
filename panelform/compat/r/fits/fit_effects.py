"""Marginal effects, as the margins, marginaleffects and mfx packages define them."""

import re
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from panelform.compat.r.expressions.vectors import from_column, ranks
from panelform.compat.r.fits.coefficients import r_name
from panelform.compat.r.fits.fit_terms import coefficient_table, is_logical
from panelform.results.hypothesis import Contrasts
from panelform.results.margins import marginal_effects

_STEP = 1e-5  # of the index, for the link's second derivative


def _averaged(
    by_derivatives: bool,
    fit: Any,
    made_by: str,
    variables: Any = None,
    at: Any = None,
    by: str | None = None,
    alpha: float = 0.05,
) -> pd.DataFrame:
    """Both packages leave the fit's weights out of the average, and sort the terms by name.

    margins() goes `by_derivatives` in every number, even in one that is only 0 or 1.
    """

    def is_smooth(name: str) -> bool:
        return by_derivatives and not is_logical(name, fit.design.source.table.frame)

    table = marginal_effects(fit, variables, at, by, alpha, is_weighted=False, is_smooth=is_smooth)
    table = _with_z_tests(table.index, table["estimate"], table["std_error"], alpha)
    table = table.rename(index=_variable_and_level, level="term" if at or by else None)
    order = ranks(from_column(list(table.index.get_level_values("term"))))
    return table.iloc[np.argsort(order.to_numpy(), kind="stable")]


def _variable_and_level(term: str) -> str:
    return r_name(re.sub(r"^(?:as\.)?factor\((.+)\)(?=\[)", r"\1", term))


def _by_column(fit: Any, made_by: str, atmean: bool = True) -> pd.DataFrame:
    """mfx moves each of the model's columns alone: between its values, if it has just two."""
    regressors, mean = fit.design.regressors, fit._single_index().mean
    x = regressors.values[:, [regressors.names.index(name) for name in fit.names]]
    rows, b = x.mean(axis=0, keepdims=True) if atmean else x, fit.params.to_numpy()
    slope = mean(rows @ b)[1].mean()
    bend = (mean(rows @ b + _STEP)[1] - mean(rows @ b - _STEP)[1]) / (2 * _STEP)
    effects = slope * b
    gradients = slope * np.eye(len(b)) + np.outer(b, bend @ rows / len(rows))
    levels = [np.unique(column) for column in x.T]
    for j in (j for j, values in enumerate(levels) if len(values) == 2):
        low, high = (np.where(np.arange(len(b)) == j, value, rows) for value in levels[j])
        (before, slope_before), (after, slope_after) = mean(low @ b), mean(high @ b)
        effects[j] = np.mean(after - before)
        gradients[j] = (slope_after @ high - slope_before @ low) / len(rows)
    errors = np.sqrt(np.diag(gradients @ fit.covariance.matrix @ gradients.T))
    terms = pd.Index(coefficient_table(fit, made_by).loc[list(fit.names), "term"])
    return _with_z_tests(terms, effects, errors, 0.05)[[len(values) > 1 for values in levels]]


def _with_z_tests(terms: pd.Index, effects: Any, errors: Any, alpha: float) -> pd.DataFrame:
    effects, errors = np.asarray(effects), np.asarray(errors)
    tested = Contrasts(tuple(map(str, terms)), effects, errors, 0 * effects, np.inf)
    return tested.summary_frame(alpha).set_axis(terms)


PARTS: dict[str, Callable[..., Any]] = {
    "margins": partial(_averaged, True),
    "avg_slopes": partial(_averaged, False),
    "mfx": _by_column,
}
