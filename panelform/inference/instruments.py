"""What a 2SLS fit says of its instruments, under the fit's own covariance estimator."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import scipy

from panelform.errors import ModelError, listing
from panelform.inference.covariance import Covariance
from panelform.inference.distributions import f_pvalue
from panelform.inference.least_squares import LeastSquares, least_squares
from panelform.inference.triangular import column_norms, triangle
from panelform.inference.wald import wald_statistic

Estimator = Callable[[LeastSquares], Covariance]  # such as a `Sandwich`


WEAK_F = 10  # Staiger and Stock's rule of thumb for a first-stage F


class FStatistic(NamedTuple):
    """A Wald statistic over its number of restrictions; `df_denom` None stands for infinity."""

    statistic: float
    df_num: int
    df_denom: float | None

    @property
    def pvalue(self) -> float:
        return float(f_pvalue(self.statistic, self.df_num, self.df_denom))


@dataclass(frozen=True, eq=False)
class InstrumentChecks:
    """Strength, endogeneity and weak-instrument-robust inference for a 2SLS `fit`."""

    fit: LeastSquares
    covariance: Estimator

    @cached_property
    def first_stages(self) -> list[LeastSquares]:
        """Each endogenous column on the exogenous ones and then the excluded instruments."""
        return [self._on_instruments(self.fit.x[:, j]) for j in self.fit.endogenous]

    def first_stage_f(self, which: int = 0) -> FStatistic:
        """That the excluded instruments predict nothing of endogenous term number `which`."""
        return self._last_are_zero(self.first_stages[which], self._n_excluded)

    def conditional_f(self, which: int = 0) -> FStatistic:
        """The same beyond what they predict of the other terms (Sanderson and Windmeijer 2016)."""
        fit, column = self.fit, self.fit.endogenous[which]
        others = [j for j in range(len(fit.coef)) if j != column]
        rest = least_squares(fit.projected[:, column], fit.projected[:, others])
        resid = fit.x[:, column] - fit.x[:, others][:, rest.kept] @ rest.coef
        test = self._last_are_zero(self._on_instruments(resid), self._n_excluded)
        free = self._n_excluded - len(fit.endogenous) + 1
        return FStatistic(test.statistic * test.df_num / free, free, test.df_denom)

    def effective_f(self) -> float:
        """Montiel Olea and Pflueger's (2013) statistic, for one endogenous term."""
        coef, matrix, _ = self._standardized(self.first_stages[0], self._n_excluded)
        return float(coef @ coef / np.trace(matrix)) if np.trace(matrix) > 0 else np.inf

    def kleibergen_paap(self, wald: bool) -> tuple[float, int, float | None]:
        """The rk statistic that the first stages' coefficients lack full rank, with its df and
        that of the covariance (Kleibergen and Paap 2006).

        It tests the least predictable combination of the endogenous terms against the instruments
        that the other combinations leave over. The Wald form takes that regression's residuals,
        and the LM form those under the null.
        """
        fit, k = self.fit, len(self.fit.endogenous)
        x, z = (self._orthonormal_rest(v) for v in (fit.x[:, fit.endogenous], fit.instruments))
        left, _, right = np.linalg.svd(z.T @ x)
        weakest, free = x @ right[-1], self._n_excluded - k + 1
        columns = np.vstack([fit.x[:, fit.exogenous].T, (z @ left).T]).T
        stage = replace(least_squares(weakest, columns), weights=fit.weights)
        if wald:
            test = self._last_are_zero(stage, free)
            return test.statistic * free, free, test.df_denom
        coef, matrix, df = self._standardized(replace(stage, y=2 * weakest - stage.resid), free)
        return wald_statistic(coef, matrix), free, df

    def wu_hausman(self) -> FStatistic:
        """That the first stages' residuals add nothing to least squares of the equation."""
        fit, k = self.fit, len(self.fit.coef)
        x = np.column_stack([fit.x, *(stage.resid for stage in self.first_stages)])
        scale = column_norms(fit.x)[[*range(k), *fit.endogenous]]
        augmented = replace(least_squares(fit.y, x, scale=scale), weights=fit.weights)
        added = sum(column >= k for column in augmented.kept)
        if not added:
            raise ModelError(
                "The instruments predict the endogenous terms exactly, so 2SLS is least squares "
                "and there is nothing to compare."
            )
        return self._last_are_zero(augmented, added)

    def anderson_rubin(self, null: np.ndarray) -> FStatistic:
        """That the endogenous coefficients equal `null`, valid however weak the instruments."""
        outcome = self.fit.y - self.fit.x[:, self.fit.endogenous] @ null
        return self._last_are_zero(self._on_instruments(outcome), self._n_excluded)

    def anderson_rubin_set(self, alpha: float = 0.05) -> list[tuple[float, float]]:
        """The values of one endogenous coefficient that the test accepts, as disjoint intervals.

        At a distance t from the estimate the instruments' coefficients g are linear in t and their
        covariance V is quadratic, so the ends are the real roots of det(c V(t) - g g') = 0.
        """
        fit, q = self.fit, self._n_excluded
        column, centre = fit.x[:, fit.endogenous[0]], fit.coef[fit.endogenous[0]]
        unit = np.sqrt(fit.ssr) / np.linalg.norm(column - self._exogenous_part(column))
        stages = (self._on_instruments(fit.resid - t * unit * column) for t in (-1, 0, 1))
        coefs, matrices, dfs = zip(*(self._standardized(s, q) for s in stages), strict=True)
        wald_statistic(coefs[1], matrices[1])  # refuses a covariance that cannot support a test
        critical = q * _f_quantile(alpha, q, dfs[1])
        below, constant, above = (
            (critical * matrix - np.outer(coef, coef)) / np.trace(matrices[1])
            for coef, matrix in zip(coefs, matrices, strict=True)
        )
        linear, square = (above - below) / 2, (above + below) / 2 - constant
        eye, zero = np.eye(q), np.zeros((q, q))
        roots = scipy.linalg.eigvals(
            np.block([[zero, eye], [-constant, -linear]]), np.block([[eye, zero], [zero, square]])
        )
        ends = np.sort(roots[np.isfinite(roots) & (roots.imag == 0)].real)
        reach = 1 + 2 * np.abs(ends).max(initial=0)
        intervals: list[tuple[float, float]] = []
        for low, high in pairwise([-np.inf, *ends, np.inf]):
            t = (max(low, -reach) + min(high, reach)) / 2
            if np.linalg.eigvalsh(constant + t * linear + t * t * square)[0] > 0:
                intervals.append((float(centre + unit * low), float(centre + unit * high)))
        return intervals

    @property
    def _n_excluded(self) -> int:
        return self.fit.instruments.shape[1]

    @cached_property
    def _all_instruments(self) -> np.ndarray:
        return np.vstack([self.fit.x[:, self.fit.exogenous].T, self.fit.instruments.T]).T

    def _on_instruments(self, outcome: np.ndarray) -> LeastSquares:
        return replace(least_squares(outcome, self._all_instruments), weights=self.fit.weights)

    def _exogenous_part(self, column: np.ndarray) -> np.ndarray:
        return column - least_squares(column, self.fit.x[:, self.fit.exogenous]).resid

    def _orthonormal_rest(self, columns: np.ndarray) -> np.ndarray:
        rest = np.column_stack([column - self._exogenous_part(column) for column in columns.T])
        return rest @ np.linalg.inv(triangle([rest]))

    def _standardized(
        self, fit: LeastSquares, count: int
    ) -> tuple[np.ndarray, np.ndarray, float | None]:
        """The last coefficients and their covariance, had those columns been made orthonormal."""
        covariance, last = self.covariance(fit), slice(-count, None)
        upper = np.linalg.inv(fit.root[last, last])
        df = covariance.df
        df = float(df[last].min()) if isinstance(df, np.ndarray) else df
        return upper @ fit.coef[last], upper @ covariance.matrix[last, last] @ upper.T, df

    def _last_are_zero(self, fit: LeastSquares, count: int) -> FStatistic:
        coef, matrix, df = self._standardized(fit, count)
        if coef.any() and fit.ssr <= 1e-24 * (coef @ coef):  # an exact fit
            return FStatistic(np.inf, count, df)
        return FStatistic(wald_statistic(coef, matrix) / count, count, df)


def read_null(value: Any, names: Sequence[str]) -> np.ndarray:
    """A value for each endogenous term, from one number, a sequence or a mapping."""
    try:
        given = [value[name] for name in names] if hasattr(value, "keys") else value
        return np.broadcast_to(np.asarray_chkfinite(given, dtype=float), len(names))
    except (KeyError, TypeError, ValueError):
        raise ModelError(
            f"anderson_rubin() takes a number for each of {listing(names)}; received {value!r}."
        ) from None


def overidentifying_fit(fit: LeastSquares) -> LeastSquares:
    """The 2SLS residuals on an orthonormal basis of the instruments beyond the fitted terms.

    Its `resid` are the 2SLS residuals themselves, so the Wald statistic of its coefficients is
    Sargan's under a classical covariance, and Hansen's two-step J under a robust one.
    """
    every = np.vstack([fit.x[:, fit.exogenous].T, fit.instruments.T]).T
    width, k = every.shape[1], len(fit.coef)
    if width == k:
        raise ModelError(
            "The equation is exactly identified, with as many instruments as endogenous terms, so "
            "there is no overidentifying restriction to test."
        )
    upper = triangle([every, fit.x])
    beyond = np.linalg.qr(upper[:width, width:], mode="complete")[0][:, k:]
    basis = np.asfortranarray(every @ np.linalg.solve(upper[:width, :width], beyond))
    moments = least_squares(fit.resid, basis)
    return replace(moments, y=fit.resid + basis @ moments.coef, weights=fit.weights)


def _f_quantile(alpha: float, df_num: int, df_denom: float | None) -> float:
    if df_denom is None:
        return float(scipy.special.chdtri(df_num, alpha)) / df_num
    return float(scipy.special.fdtri(df_num, df_denom, 1 - alpha))
