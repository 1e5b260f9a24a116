"""The result of a linear fit."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from panelform.errors import ModelError, NotDefinedError
from panelform.estimation.effect_levels import chosen_effect, has_slope
from panelform.estimation.sandwiches import covariance_with_notes
from panelform.inference.covariance import Covariance
from panelform.inference.vcov import Classical, Vcov
from panelform.models.linear import prediction, wild
from panelform.models.linear.components import METHODS
from panelform.models.linear.effects import (
    fixed_effects,
    where_identified,
    with_overall_intercept,
)
from panelform.models.linear.equation import Equation, by_level
from panelform.models.linear.error_components import ErrorComponents
from panelform.models.linear.fit_statistics import FitStatistics
from panelform.panel import Factor
from panelform.results import Call, HypothesisTest
from panelform.results.single_index import SingleIndex

_PANEL_WIDE = {f"rsquared_{kind}": kind for kind in ("within", "between", "overall")}
_RSQUAREDS = {
    "pooled": {"rsquared": "overall", "rsquared_adj": "adjusted"},
    "within": {"rsquared": "within", "rsquared_inclusive": "with the effects"},
    "fd": {"rsquared": "of the differences", "rsquared_adj": "adjusted"},
    "between": {"rsquared": "of the group means", "rsquared_adj": "adjusted"},
    "re": {"rsquared": "quasi-demeaned", **_PANEL_WIDE},
    "cre": {"rsquared": "quasi-demeaned", **_PANEL_WIDE},
}


def _needs_instruments(name: str) -> Any:
    def refuse(result: LinearResult) -> Any:
        raise result._refusal(name, 'it has no instruments. Fit y ~ [x ~ z] with model="iv"')

    return property(refuse, doc="Defined only for a fit with instruments: see `IVResult`.")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LinearResult(FitStatistics):
    """A pooled, within, first-difference, between or random-effects fit.

    Everything beyond the coefficients and their covariance is computed when asked for.

    Examples
    --------
    >>> import panelform as pf
    >>> result = pf.fit("inv ~ value + capital | firm", "grunfeld")
    >>> result.params.round(3).to_dict(), round(result.rsquared, 3)
    ({'value': 0.11, 'capital': 0.31}, 0.767)
    """

    @classmethod
    def build(
        cls,
        equation: Equation,
        call: Call,
        title: str,
        dropped: dict[str, str] | None = None,
        notes: tuple[str, ...] = (),
    ) -> Self:
        """The result of a solved equation, with the covariance that the call asks for."""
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
            remarks=notes,
            equation=equation,
        )

    # Rows

    @property
    def resid(self) -> pd.Series:
        """The residuals, without fixed effects but with random ones; changes under `fd`."""
        return self._series(self.residuals, "resid")

    @property
    def fittedvalues(self) -> pd.Series:
        """The outcome less `resid`."""
        return self._series(self._fitted, "fitted")

    def transformed_data(self) -> pd.DataFrame:
        """The outcome, terms and instruments after the transform, and any weights.

        Least squares on these columns, with no further intercept, gives this fit's coefficients.
        Its errors lack the degrees of freedom that the effects use.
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

        Parameters
        ----------
        new : DataFrame, optional
            A row whose prediction the fit does not identify gets NaN, with a warning: a new level,
            levels that no fitted rows connect, or a row that needs a dropped term's coefficient.
            `cre` uses the means that it was fitted with.
        effects : bool, optional
            By default fixed effects are included and random ones are not. True includes both,
            and False neither. After `with_intercept()` the default leaves out the fixed ones.

        Returns
        -------
        Series
        """
        equation = self.equation
        if effects not in (None, True, False):
            raise ModelError(f"effects= takes True, False or None; received {effects!r}.")
        fixed = not equation.has_overall_intercept if effects is None else bool(effects)
        random = self._random_effects() if effects and equation.components else {}
        if new is None:
            values = self._fitted if fixed else prediction.fitted_terms(equation) + equation.offset
            values = values + sum(effect[group.codes] for group, effect in random.items())
            return self._series(values, "prediction")
        rows = self.design.replay(new)
        values = prediction.on_new_rows(equation, rows, fixed, random)
        return pd.Series(values, index=rows.labels, name="prediction")

    # Effects

    def fixef(self, effect: str | None = None) -> pd.Series:
        """The estimated levels of one fixed effect, by default the first listed.

        The first holds the constant. Each other effect is zero at its first level in each connected
        part of the panel. Where three or more effects overlap, only their sum is identified.

        Examples
        --------
        >>> import panelform as pf
        >>> pf.fit("inv ~ value | firm + year", "grunfeld").fixef("year").round(1).tolist()[:3]
        [0.0, -38.1, -66.3]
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
        """A within fit with the average fixed effect as its intercept, and classical errors.

        It is plm's `within_intercept`. `fixef` is then net of the intercept, and `predict` uses it
        in place of the effects unless `effects=True`. `with_vcov` gives other errors.
        """
        if self.equation.estimator != "within" or all(map(has_slope, self.design.effects)):
            raise self._refusal("with_intercept", "only a within fit absorbs its intercept")
        if self.equation.has_overall_intercept:
            return self
        equation, call = with_overall_intercept(self.equation), replace(self.call, vcov=Classical())
        title = f"{self.title}, with the overall intercept"
        return self.build(equation, call, title, self.dropped_terms, self.remarks)

    # plm's definitions, which `plm_quirks` supplies

    @property
    def as_in_plm(self) -> Any:
        """What `panelform.compat.plm` reports where plm's definitions differ from these."""
        return self.equation.steps.view(self.equation)

    @property
    def rsquared(self) -> float:
        """The R-squared of the transformed regression: for a within fit, the within R-squared.

        It is uncentred when there is no intercept or effect. With ssc="plm" it is plm's, as is
        `rsquared_adj`: the squared correlation of the transformed outcome and its fit.
        """
        ours = super().rsquared
        return self.as_in_plm.rsquared(ours) if self.call.ssc == "plm" else ours

    @property
    def rsquared_adj(self) -> float:
        """`rsquared`, with each sum of squares divided by its degrees of freedom."""
        if self.call.ssc == "plm":
            return self.as_in_plm.adjusted(self.rsquared)
        return super().rsquared_adj

    # Tests

    wild_bootstrap_test = wild.wild_bootstrap_test
    first_stages = _needs_instruments("first_stages")
    first_stage_f = _needs_instruments("first_stage_f")
    effective_f = _needs_instruments("effective_f")
    kleibergen_paap = _needs_instruments("kleibergen_paap")
    sargan = _needs_instruments("sargan")
    hansen = _needs_instruments("hansen")
    wu_hausman = _needs_instruments("wu_hausman")
    anderson_rubin = _needs_instruments("anderson_rubin")
    anderson_rubin_set = _needs_instruments("anderson_rubin_set")

    # Hooks

    def _covariance(self, vcov: Vcov, ssc: str | None) -> Covariance:
        return _covariance_of(self.equation, self.call, vcov, ssc)

    def _single_index(self) -> SingleIndex:
        equation, levels = self.equation, self.equation.levels
        if equation.estimator not in ("pooled", "within", "re") or equation.dummy_effects:
            return SingleIndex(levels, absorber=levels.absorber() if levels.effects else None)
        return SingleIndex(
            levels,
            self._fitted,
            absorber=equation.absorber,
            scores=self.residuals * (1.0 if levels.weights is None else levels.weights),
            dispersion=self.ssr / self.df_resid,
            predict=None if equation.has_overall_intercept else self.predict,
        )

    def _facts(self) -> list[tuple[str, str]]:
        equation, facts = self.equation, []
        if effects := equation.dummy_effects or (equation.absorber and equation.absorber.factors):
            facts.append(
                ("Fixed effects", ", ".join(f"{e.name} ({e.n_levels:,})" for e in effects))
            )
        if (weights := self.call.settings.weights) is not None:
            facts.append(("Weights", weights if isinstance(weights, str) else "as given"))
        elif self.call.options.reweight:
            facts.append(("Weights", "each group's number of rows"))
        shown = []
        # 2SLS does not minimise the residuals, and an EC2SLS first stage has no data in levels.
        if not equation.fit.endogenous and not equation.has_split_instruments:
            for name, label in _RSQUAREDS[equation.estimator].items():
                with suppress(NotDefinedError):
                    shown.append(f"{getattr(self, name):.4f} {label}")
        if shown:
            is_centred = equation.has_constant or self.call.ssc == "plm"
            uncentred = "" if is_centred else " (uncentred: no intercept)"
            facts.append(("R-squared", ", ".join(shown) + uncentred))
        with suppress(NotDefinedError):
            facts.append(("All slopes zero", one_line(self._slopes_test())))
        return facts

    def _sections(self) -> list[tuple[str, pd.DataFrame | str]]:
        if (parts := self.equation.components) is None:
            return []
        variances = self.variance_components
        thetas = [
            f"{theta.min():.4f}" + (f" to {theta.max():.4f}" if np.ptp(theta) > 5e-5 else "")
            for theta in parts.thetas
        ]
        columns = {"variance": variances, "std dev": variances**0.5}
        table = pd.DataFrame(columns).assign(share=variances / variances.sum(), theta=["", *thetas])
        return [(f"Variance components ({METHODS[parts.method]})", table)]

    def _components(self, name: str) -> ErrorComponents:
        if self.equation.components is None:
            raise self._refusal(name, "it has no random effects. Fit | re or | cre")
        return self.equation.components

    def _random_effects(self) -> dict[Factor, np.ndarray]:
        parts = self._components("ranef")
        return dict(zip(parts.groups, parts.predict(self.residuals), strict=True))

    @property
    def _fitted(self) -> np.ndarray:
        equation, fit = self.equation, self.equation.fit
        outcome = (
            self.design.y if equation.components or equation.absorber else fit.unweighted(fit.y)
        )
        return outcome - self.residuals + equation.offset

    def _series(self, values: np.ndarray, name: str) -> pd.Series:
        return self.equation.frame(values[:, None], [name])[name]


def one_line(test: HypothesisTest) -> str:
    df = ", ".join(
        f"{value:g}" if value < 1e6 else f"{value:.0f}" for value in np.ravel(test.df or 0)
    )
    return f"{test.distribution}({df}) = {test.statistic:.5g}, p = {test.pvalue:.3g}"


def _covariance_of(equation: Equation, call: Call, vcov: Vcov, ssc: str | None) -> Covariance:
    sandwich = equation.sandwich(call, vcov, ssc)
    return covariance_with_notes(equation.design, sandwich, equation.fit, equation.names)
