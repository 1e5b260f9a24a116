"""What the sandwich package reads from a fit: its scores, its bread and its rows' groups."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from panelform.compat.r.expressions.vectors import from_column, ranks
from panelform.errors import DataError, ModelError, counted, warn


@dataclass(frozen=True)
class Scores:
    """A fit as weighted least squares, on the caller's rows in their order.

    `x` and `resid` are multiplied by the root of the `weights`, which for a likelihood are the
    working ones. With instruments `x` is projected on them, and `regressors` is not.
    """

    fit: Any
    x: np.ndarray
    regressors: np.ndarray
    resid: np.ndarray
    weights: np.ndarray
    bread: np.ndarray
    rows: np.ndarray

    @classmethod
    def of(cls, fit: Any, function: str) -> "Scores":
        if fit.model_name in ("linear", "iv") and fit.design.formula.keyword != "between":
            solved = fit.equation.fit
        elif fit.model_name in ("poisson", "logit", "probit", "negative_binomial"):
            solved = fit.estimate.working
        else:
            raise ModelError(f"{function}() does not take this fit ({fit.title}).")
        x, regressors, resid = np.asarray(solved.projected), np.asarray(solved.x), solved.resid
        weights = np.ones(len(x)) if solved.weights is None else solved.weights
        bread, design = solved.bread, fit.design
        if x.shape[1] != len(fit.names) or (
            fit.model_name == "negative_binomial" and design.effects
        ):
            raise ModelError(f"{function}() does not take this fit's effects ({fit.title}).")
        if fit.model_name == "negative_binomial":  # glm.nb takes the dispersion as known
            mean, given = design.y - fit.residuals, design.weights
            working = (1.0 if given is None else given) * mean / (1 + fit.dispersion * mean)
            x = regressors = x * np.sqrt(working / weights)[:, None]
            resid, weights = np.sqrt(working) * fit.residuals / mean, working
            bread = np.linalg.inv(x.T @ x)
        order = np.argsort(design.rows, kind="stable")
        arrays = (values[order] for values in (x, regressors, resid, weights))
        return cls(fit, *arrays, bread=bread, rows=design.rows[order])  # type: ignore[misc]

    @property
    def n(self) -> int:
        return len(self.x)

    @property
    def k(self) -> int:
        return self.x.shape[1]

    @cached_property
    def values(self) -> np.ndarray:
        return self.x * self.resid[:, None]

    @cached_property
    def leverages(self) -> np.ndarray:
        return np.einsum("ij,ij->i", self.regressors @ self.bread, self.x)

    def around(self, meat: np.ndarray) -> np.ndarray:
        return self.bread @ meat @ self.bread

    def column(self, given: Any) -> pd.Series:
        return on_rows(self.fit, given)

    def groups(self, given: Any) -> np.ndarray:
        """Each row's group, numbered in the order of the values."""
        return np.unique(ranks(self.column(given)).to_numpy(float), return_inverse=True)[1]


def warn_of_zero_weights(fit: Any, function: str) -> None:
    if count := fit.design.n_zero_weights:
        warn(
            f"{counted(count, 'row')} of weight zero took no part here. R's {function}() counts "
            "them as observations, so its numbers differ."
        )


def on_rows(fit: Any, given: Any) -> pd.Series:
    """A column by its name, or a vector for the rows of the data or of the fit, on the fit's."""
    source, rows = fit.design.source, np.sort(fit.design.rows)
    values = from_column(source.table.column(given) if isinstance(given, str) else given)
    if len(values) == len(source.table):
        values = values.take(rows)
    elif source.subset is not None and len(values) == source.subset.sum():
        values = values.take(np.cumsum(source.subset)[rows] - 1)
    elif len(values) != len(rows):
        raise DataError(
            f"The groups or the order have {counted(len(values), 'value')}, but the fit has "
            f"{len(rows):,} of its data's {len(source.table):,} rows."
        )
    if values.isna().any():
        raise DataError(
            f"The groups or the order are missing in {counted(int(values.isna().sum()), 'row')} "
            "of the fit. Fit again without those rows."
        )
    return values.reset_index(drop=True)


def columns_of(given: Any) -> list[Any]:
    """One name, one vector, a frame, or a list of names and vectors, as a list."""
    if isinstance(given, pd.DataFrame):
        return [column for _, column in given.items()]
    if isinstance(given, list) and len(given) < 5:  # a longer list is the vector itself
        return [column for part in given for column in columns_of(part)]
    return [] if given is None else [given]


def sums(values: np.ndarray, groups: np.ndarray) -> np.ndarray:
    return pd.DataFrame(values).groupby(groups).sum().to_numpy()


def rows_by_group(groups: np.ndarray) -> list[np.ndarray]:
    return np.split(np.argsort(groups, kind="stable"), np.cumsum(np.bincount(groups))[:-1])


def unit_and_period(scores: Scores, cluster: Any, order_by: Any) -> tuple[np.ndarray, np.ndarray]:
    """Without periods a unit's rows are taken as consecutive, and without either as one series."""
    unit, period = [*columns_of(cluster), None, None][:2]
    period = period if order_by is None else order_by
    units = np.zeros(scores.n, int) if unit is None else scores.groups(unit)
    if period is None:
        return units, pd.Series(units).groupby(units).cumcount().to_numpy()
    return units, scores.groups(period)
