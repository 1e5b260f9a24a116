"""The result of a linear fit."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from panelform.errors import DataError, ModelError, NotDefinedError
from panelform.inference.covariance import Covariance
from panelform.inference.vcov import Classical, Vcov
from panelform.models.linear import fit_statistics as statistics
from panelform.models.linear import prediction
from panelform.models.linear.as_in_plm import AsInPlm
from panelform.models.linear.effects import (
    chosen_effect,
    fixed_effects,
    where_identified,
    with_overall_intercept,
)
from panelform.models.linear.equation import Equation, by_level
from panelform.models.linear.error_components import ErrorComponents
from panelform.models.linear.remarks import lone_cluster_notes
from panelform.models.linear.report import components_table, fit_facts
from panelform.models.linear.wild import WildBootstrapTest, wild_bootstrap_test
from panelform.panel import Factor
from panelform.results import Call, Result
from panelform.results.hypothesis import WaldTest


def _needs_instruments(name: str) -> Any:
    def refuse(result: LinearResult) -> Any:
        raise result._refusal(name, 'it has no instruments. Fit y ~ [x ~ z] with model="iv"')

    return property(refuse)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LinearResult(Result):
    """Everything beyond the coefficients and their covariance is computed when asked for."""

    equation: Equation

    @classmethod
    def build(
        cls,
        equation: Equation,
        call: Call,
        title: str,
        dropped: dict[str, str] | None = None,
        remarks: tuple[str, ...] = (),
    ) -> Self:
        fit, names = equation.fit, equation.names
        if equation.components is None:
            residuals = fit.unweighted(fit.resid)
        else:  # with the random effects in
            residuals = equation.arrays.y - equation.level_prediction()
        return cls(
            call=call,
            design=equation.design,
            title=title,
            names=tuple(names),
            coefficients=fit.coef[equation.n_hidden :],
            covariance=_covariance_of(equation, call, call.vcov, call.ssc),
            residuals=residuals,
            residual_df=equation.df_resid,
            removed_terms=dropped or {},
            remarks=remarks,
            equation=equation,
        )

    # Rows

    @property
    def resid(self) -> pd.Series:
        return self._series(self.residuals, "resid")

    @property
    def fittedvalues(self) -> pd.Series:
        return self._series(prediction.fitted_values(self.equation, self.residuals), "fitted")

    def transformed_data(self) -> pd.DataFrame:
        """The outcome, terms and instruments after the transform, and any weights.

        Least squares on these columns, with no further intercept, gives this fit's coefficients.
        """
        equation, fit = self.equation, self.equation.fit
        values = fit.unweighted(np.column_stack([fit.y, fit.x, fit.instruments]))
        names = [self.model.endog_names, *(equation.terms[j] for j in fit.kept)]
        frame = equation.frame(values, [*names, *equation.instrument_names])
        if fit.weights is not None:
            name = "(weights)" if "weights" in frame else "weights"
            frame[name] = equation.frame(fit.weights[:, None], [name])[name].to_numpy()
        return frame

    def predict(self, new: Any = None, effects: bool | None = None) -> pd.Series:
        """The prediction for each row of `new`, or of the fit; a change under first differences.

        By default fixed effects are included and random ones are not. `effects` True adds the
        predicted random effects too, and False leaves out both. After `with_intercept()` the
        intercept stands for the effects, unless `effects` is True.
        """
        equation = self.equation
        if effects not in (None, True, False):
            raise ModelError(f"effects= takes True, False or None; received {effects!r}.")
        fixed = equation.restored is None if effects is None else bool(effects)
        random = self._random_effects() if effects and equation.components else {}
        if new is None:
            values = prediction.on_own_rows(equation, self.residuals, fixed, random)
            return self._series(values, "prediction")
        rows = self.design.replay(new)
        values = prediction.on_new_rows(equation, rows, fixed, random)
        return pd.Series(values, index=rows.labels, name="prediction")

    # Effects

    def fixef(self, effect: str | None = None) -> pd.Series:
        """The estimated levels of one fixed effect, by default the first listed.

        The first holds the constant. Each other effect is zero at its first level.
        """
        if self.equation.estimator != "within" and not self.equation.dummy_effects:
            raise self._refusal("fixef", "it estimates no fixed effects in levels. Fit | id")
        factor, levels = chosen_effect(fixed_effects(self.equation), effect)
        return by_level(factor, where_identified(self.equation, factor, levels), "fixef")

    def ranef(self, effect: str | None = None) -> pd.Series:
        """The best linear unbiased predictions of one random effect, by default the first."""
        return by_level(*chosen_effect(self._random_effects(), effect), "ranef")

    @property
    def variance_components(self) -> pd.Series:
        """The idiosyncratic variance, then each random effect's under its column's name."""
        parts = self._components("variance_components")
        names = ["idiosyncratic", *(group.name for group in parts.groups)]
        return pd.Series([parts.idiosyncratic, *parts.variances], names, name="variance")

    @property
    def theta(self) -> pd.Series:
        """The share of its mean that each group loses; with two effects, under (effect, level)."""
        parts = self._components("theta")
        pairs = zip(parts.groups, parts.thetas, strict=True)
        thetas = {group.name: by_level(group, theta, "theta") for group, theta in pairs}
        return pd.concat(thetas) if len(thetas) > 1 else thetas[parts.groups[0].name]

    def with_intercept(self) -> Self:
        """A within fit with the average fixed effect as its intercept, and classical errors."""
        if self.equation.estimator != "within":
            raise self._refusal("with_intercept", "only a within fit absorbs its intercept")
        if self.equation.restored is not None:
            return self
        equation, call = with_overall_intercept(self.equation), replace(self.call, vcov=Classical())
        title = f"{self.title}, with the overall intercept"
        return self.build(equation, call, title, self.dropped_terms, self.remarks)

    @property
    def as_in_plm(self) -> AsInPlm:
        """What `panelform.compat.plm` reports where plm's definitions differ from these."""
        return AsInPlm(self.equation)

    # Goodness of fit

    @property
    def rsquared(self) -> float:
        """Of the transformed regression: for a within fit, the within R-squared."""
        return self._statistic("rsquared", statistics.transformed_rsquared, self.call.ssc == "plm")

    @property
    def rsquared_adj(self) -> float:
        equation = self.equation
        spent = equation.n_absorbed + (equation.has_intercept or bool(equation.n_dummies))
        total = self.nobs - (1 if self.call.ssc == "plm" else spent)
        return 1 - (1 - self.rsquared) * total / self.df_resid

    @property
    def rsquared_inclusive(self) -> float:
        """With the absorbed effects counted as regressors."""
        return self._statistic("rsquared_inclusive", statistics.inclusive_rsquared)

    @property
    def rsquared_within(self) -> float:
        return self._statistic("rsquared_within", statistics.within_rsquared)

    @property
    def rsquared_between(self) -> float:
        return self._statistic("rsquared_between", statistics.between_rsquared)

    @property
    def rsquared_overall(self) -> float:
        return self._statistic("rsquared_overall", statistics.overall_rsquared)

    @property
    def ssr(self) -> float:
        """The weighted sum of squared residuals of the transformed regression."""
        return self.equation.fit.ssr

    @property
    def llf(self) -> float:
        return self._statistic("llf", statistics.log_likelihood)

    @property
    def aic(self) -> float:
        return 2 * (self.nobs - self.df_resid) - 2 * self.llf

    @property
    def bic(self) -> float:
        return float(np.log(self.nobs)) * (self.nobs - self.df_resid) - 2 * self.llf

    # Tests

    @property
    def fvalue(self) -> float:
        """That every coefficient but the intercept is zero, under the fit's covariance."""
        return self._slopes_test().statistic

    @property
    def f_pvalue(self) -> float:
        return self._slopes_test().pvalue

    def wild_bootstrap_test(
        self,
        restriction: Any,
        cluster: str | None = None,
        *,
        draws: int = 9999,
        weights: str | None = None,
        seed: int | None = None,
    ) -> WildBootstrapTest:
        """Test one linear restriction, such as "x = 0", by the wild cluster bootstrap.

        `cluster` is by default the fit's, or the unit. `weights` is "rademacher" or "webb"; by
        default Webb's with fewer than 12 clusters. `seed` is by default the fit's.
        """
        return wild_bootstrap_test(self, restriction, cluster, draws, weights, seed)

    first_stages = _needs_instruments("first_stages")
    first_stage_f = _needs_instruments("first_stage_f")
    effective_f = _needs_instruments("effective_f")
    sargan = _needs_instruments("sargan")
    hansen = _needs_instruments("hansen")
    wu_hausman = _needs_instruments("wu_hausman")
    anderson_rubin = _needs_instruments("anderson_rubin")
    anderson_rubin_set = _needs_instruments("anderson_rubin_set")

    # Hooks

    def _covariance(self, vcov: Vcov, ssc: str | None) -> Covariance:
        return _covariance_of(self.equation, self.call, vcov, ssc)

    def _facts(self) -> list[tuple[str, str]]:
        return fit_facts(self)

    def _sections(self) -> list[tuple[str, pd.DataFrame | str]]:
        components = self.equation.components
        return [] if components is None else [components_table(components)]

    def _refusal(self, name: str, reason: object) -> NotDefinedError:
        return NotDefinedError(f"{name} is not defined for this fit ({self.title}): {reason}.")

    def _statistic(self, name: str, compute: Callable[..., float], *arguments: Any) -> float:
        try:
            return compute(self.equation, *arguments)
        except (statistics.Undefined, DataError) as reason:  # the index may be unknown
            raise self._refusal(name, str(reason).rstrip(".")) from None

    def _slopes_test(self) -> WaldTest:
        slopes = np.eye(len(self.names))[int(self.equation.has_intercept) :]
        if not len(slopes):
            raise self._refusal("fvalue", "it has no term beside the intercept")
        try:
            return self.f_test(slopes)
        except ModelError as reason:
            raise self._refusal("fvalue", str(reason).rstrip(".")) from None

    def _components(self, name: str) -> ErrorComponents:
        if self.equation.components is None:
            raise self._refusal(name, "it has no random effects. Fit | re or | cre")
        return self.equation.components

    def _random_effects(self) -> dict[Factor, np.ndarray]:
        parts = self._components("ranef")
        return dict(zip(parts.groups, parts.predict(self.residuals), strict=True))

    def _series(self, values: np.ndarray, name: str) -> pd.Series:
        return self.equation.frame(values[:, None], [name])[name]


def _covariance_of(equation: Equation, call: Call, vcov: Vcov, ssc: str | None) -> Covariance:
    sandwich = equation.sandwich(call, vcov, ssc)
    covariance = sandwich.checked(equation.fit, equation.names)
    notes = lone_cluster_notes(equation, [group.name for group in sandwich.clusters])
    return replace(covariance, notes=covariance.notes + notes)
