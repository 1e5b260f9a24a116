"""The R-squareds, the likelihood and the F test of a linear result."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from panelform.errors import DataError, ModelError, NotDefinedError
from panelform.inference.least_squares import weighted
from panelform.models.linear.equation import Equation
from panelform.panel import Factor
from panelform.results import Result
from panelform.results.hypothesis import WaldTest


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FitStatistics(Result):
    """The members of a linear result that say how well it fits."""

    equation: Equation

    @property
    def rsquared(self) -> float:
        """The R-squared of the transformed regression: for a within fit, the within R-squared."""
        return self._of_regression("rsquared")

    @property
    def rsquared_adj(self) -> float:
        """`rsquared`, with each sum of squares divided by its degrees of freedom."""
        equation = self.equation
        constants = equation.n_absorbed + (equation.has_intercept or bool(equation.n_dummies))
        return 1 - (1 - self.rsquared) * (self.nobs - constants) / self.df_resid

    @property
    def rsquared_inclusive(self) -> float:
        """The R-squared with the absorbed effects counted as regressors: fixest's `r2`."""
        name, fit = "rsquared_inclusive", self.equation.fit
        if self.equation.absorber is None:
            reason = "it counts absorbed effects as regressors, and this fit absorbs none"
            raise self._refusal(name, reason)
        return self._explained(name, fit.unweighted(fit.resid), self.design.y, fit.weights, True)

    @property
    def rsquared_within(self) -> float:
        """The R-squared after the absorbed effects in a within fit; else after the unit means."""
        name = "rsquared_within"
        if self.equation.estimator == "within":
            return self._of_regression(name)
        y, errors, weights = self._in_levels()
        group = self._group(name)
        varying = group.demean(y, weights)
        if np.abs(varying).max() <= 1e-12 * np.abs(y).max():
            raise self._refusal(name, f"the outcome does not vary within {group.name}")
        return self._explained(name, group.demean(errors, weights), varying, weights, False)

    @property
    def rsquared_between(self) -> float:
        """How much of the outcome's unit means x'b and a constant explain. It can be negative."""
        name, (y, errors, weights) = "rsquared_between", self._in_levels()
        group = self._group(name)
        totals = None if weights is None or not np.ptp(weights) else group.totals(weights)
        if self.equation.collapsed is not None:
            totals = self.equation.fit.weights
        errors, y = group.means(errors, weights), group.means(y, weights)
        return self._explained(name, errors, y, totals, self._has_constant_in_levels)

    @property
    def rsquared_overall(self) -> float:
        """How much of the outcome x'b and a constant explain, with no effect; possibly negative."""
        y, errors, weights = self._in_levels()
        return self._explained("rsquared_overall", errors, y, weights, self._has_constant_in_levels)

    @property
    def ssr(self) -> float:
        """The weighted sum of squared residuals of the transformed regression."""
        return self.equation.fit.ssr

    @property
    def llf(self) -> float:
        """The Gaussian log-likelihood; a row's variance is inversely proportional to its weight.

        Like `aic` and `bic`, it is not defined for random effects or 2SLS.
        """
        fit, n = self.equation.fit, self.nobs
        if self.equation.arrays.endogenous:
            raise self._refusal("llf", "2SLS maximises no likelihood")
        if self.equation.components is not None:
            reason = "random effects are fitted by feasible GLS, not by maximum likelihood"
            raise self._refusal("llf", reason)
        if not fit.ssr:
            raise self._refusal("llf", "the fit is exact, so the likelihood is unbounded")
        of_weights = 0.0 if fit.weights is None else np.log(fit.weights).sum() / 2
        return float(of_weights - n / 2 * (np.log(2 * np.pi * fit.ssr / n) + 1))

    @property
    def aic(self) -> float:
        """Akaike's criterion, with absorbed effects counted as parameters."""
        return 2 * (self.nobs - self.df_resid) - 2 * self.llf

    @property
    def bic(self) -> float:
        """Schwarz's criterion, with absorbed effects counted as parameters."""
        return float(np.log(self.nobs)) * (self.nobs - self.df_resid) - 2 * self.llf

    @property
    def fvalue(self) -> float:
        """The F statistic that all slopes are zero, under the fit's covariance."""
        return self._slopes_test().statistic

    @property
    def f_pvalue(self) -> float:
        """The p-value of `fvalue`."""
        return self._slopes_test().pvalue

    def _slopes_test(self) -> WaldTest:
        slopes = np.eye(len(self.names))[int(self.equation.has_intercept) :]
        if not len(slopes):
            raise self._refusal("fvalue", "it has no term beside the intercept")
        try:
            return self.f_test(slopes)
        except ModelError as reason:
            raise self._refusal("fvalue", reason) from None

    def _refusal(self, name: str, reason: object) -> NotDefinedError:
        reason = str(reason).rstrip(".")
        return NotDefinedError(f"{name} is not defined for this fit ({self.title}): {reason}.")

    def _of_regression(self, name: str) -> float:
        fit = self.equation.fit
        y, resid = fit.unweighted(fit.y), fit.unweighted(fit.resid)
        return self._explained(name, resid, y, fit.weights, self.equation.has_constant)

    def _explained(
        self, name: str, resid: np.ndarray, y: np.ndarray, weights: np.ndarray | None, centre: bool
    ) -> float:
        """One less the residuals' share of the variation in `y`."""
        resid, y = weighted(resid, weights), weighted(centred(y, weights) if centre else y, weights)
        if not y.any():
            raise self._refusal(name, "the outcome has no such variation to explain")
        return float(1 - resid @ resid / (y @ y))

    def _group(self, name: str) -> Factor:
        """What "within" and "between" refer to."""
        equation = self.equation
        if equation.components is not None:
            return equation.components.groups[0]
        try:
            return equation.collapsed or equation.levels.unit
        except DataError as unknown_index:
            raise self._refusal(name, unknown_index) from None

    @property
    def _has_constant_in_levels(self) -> bool:
        return self.equation.estimator == "fd" or self.equation.has_constant

    def _in_levels(self) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
        """The outcome, y - X b and the weights. A constant that the transform removed is back."""
        arrays = self.equation.arrays
        errors = arrays.y - self.equation.level_prediction()
        if self.equation.estimator in ("within", "fd"):
            errors -= np.average(errors, weights=arrays.weights)
        return arrays.y, errors, arrays.weights


def centred(values: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
    """The values less their mean: exactly zero if they are constant up to rounding."""
    deviations = values - np.average(values, weights=weights)
    is_constant = np.abs(deviations).max() <= 1e-13 * np.abs(values).max()
    return np.zeros_like(values) if is_constant else deviations
