"""The result of a count or binary fit."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from panelform.errors import ModelError, NotDefinedError, check_choice
from panelform.estimation.effect_levels import chosen_effect
from panelform.inference.covariance import Covariance
from panelform.inference.vcov import Vcov
from panelform.models.glm import prediction
from panelform.models.glm.covariance import WithDispersion, covariance_of
from panelform.models.glm.estimate import Estimate, Method, estimate
from panelform.models.glm.plan import check_errors
from panelform.panel import Absorber, Effect
from panelform.results import Result
from panelform.results.single_index import SingleIndex
from panelform.results.summary import number


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class GLMResult(Result):
    """A Poisson, negative binomial, logit or probit fit.

    `fittedvalues` are means or probabilities, and `resid` is the outcome less those.

    References
    ----------
    Correia, S., Guimaraes, P. and Zylkin, T. (2020). Fast Poisson estimation with
    high-dimensional fixed effects. *Stata Journal* 20, 95-115.

    Fernandez-Val, I. and Weidner, M. (2016). Individual and time effects in nonlinear panel models
    with large N, T. *Journal of Econometrics* 192, 291-312.

    Chamberlain, G. (1980). Analysis of covariance with qualitative data. *Review of Economic
    Studies* 47, 225-238.

    Examples
    --------
    >>> import panelform as pf
    >>> result = pf.fit("inv ~ log(value) + log(capital) | firm + year", "grunfeld", "poisson")
    >>> result.params.round(2).tolist()
    [0.56, 0.08]
    """

    estimate: Estimate
    method: Method

    @property
    def llf(self) -> float:
        """The log likelihood at the estimates; the conditional one for Chamberlain's logit."""
        fit = self.estimate
        return fit.conditional[0] if fit.conditional else _log_likelihood(fit)

    @cached_property
    def llnull(self) -> float:
        """The log likelihood on the same rows with only a constant and any offset.

        For the conditional logit it is the conditional one, with every coefficient at zero.
        """
        if self.estimate.conditional:
            return self.estimate.conditional[1]
        problem = self.estimate.problem
        ones = np.ones((len(problem.y), 1))
        constant = replace(problem, x=ones, names=("the constant",), absorber=Absorber([]))
        return _log_likelihood(estimate(constant, Method(self.method.model, 100)))

    @property
    def prsquared(self) -> float:
        """McFadden's pseudo R-squared, `1 - llf / llnull`. The effects count toward it."""
        return 1 - self.llf / self.llnull

    @property
    def deviance(self) -> float:
        """Twice the log likelihood's shortfall from that of a perfect fit."""
        problem = self.estimate.problem
        return 2 * (problem.total(self.estimate.family.saturated(problem.y)) - self.llf)

    @property
    def aic(self) -> float:
        """Akaike's criterion, which counts the estimated effects and any dispersion."""
        return 2 * self._n_parameters - 2 * self.llf

    @property
    def bic(self) -> float:
        """Schwarz's criterion, which counts the same parameters as `aic`."""
        return float(np.log(self.nobs)) * self._n_parameters - 2 * self.llf

    @property
    def dispersion(self) -> float:
        """The negative binomial's alpha in the variance mu + alpha mu^2, or 1 / theta in R."""
        if self.method.model != "negative_binomial":
            raise NotDefinedError(
                f"dispersion is not defined for this fit ({self.title}): only the "
                "negative_binomial model estimates one."
            )
        return self.estimate.dispersion

    def predict(self, new: Any = None, effects: bool = True, which: str = "mean") -> pd.Series:
        """The expected count or the probability, with any offset.

        Parameters
        ----------
        new : DataFrame, optional
            The rows to predict, by default those of the fit. A row that the fit does not identify,
            such as one of a unit whose outcome never changes, gets NaN and a warning.
        effects : bool, default True
            Whether the fixed effects are included.
        which : {"mean", "linear"}, default "mean"
            The scale of the response, or that of the link: the log, the log odds or the z score.

        Returns
        -------
        Series
        """
        check_choice("which", which, ("mean", "linear"))
        if effects not in (None, True, False):
            raise ModelError(f"effects= takes True or False; received {effects!r}.")
        fit, with_effects = self.estimate, effects is None or bool(effects)
        if new is None:
            own = fit.eta if with_effects else fit.problem.x @ fit.coef + fit.problem.offset
            index = self.design.series(own, "prediction")
        else:
            rows = self.design.replay(new)
            values = prediction.index_on(fit, self.design, rows, with_effects)
            index = pd.Series(values, rows.labels, name="prediction")
        values = index.to_numpy() if which == "linear" else fit.family.mean(index.to_numpy())
        return pd.Series(values, index.index, name="prediction", copy=True)

    def fixef(self, effect: str | None = None) -> pd.Series:
        """The estimated levels of one effect, on the scale of the link.

        Parameters
        ----------
        effect : str, optional
            By default the first listed, which holds the constant. Each other effect is zero at its
            first level. Levels whose rows were dropped are left out: theirs are infinite.

        Returns
        -------
        Series
        """
        if not self.estimate.problem.effects:
            raise NotDefinedError(
                f"fixef is not defined for this fit ({self.title}): it has no effects. Fit | id."
            )
        factor, levels = chosen_effect(prediction.fixed_effects(self.estimate), effect)
        name, labels = Effect.of(factor).group_name, factor.levels
        labels = labels.set_names(name.split("^") if labels.nlevels > 1 else name)
        return pd.Series(levels, labels, name="fixef")

    @property
    def _n_parameters(self) -> int:
        fit = self.estimate
        if fit.conditional and fit.information is not None:
            return len(fit.information)
        return int(self.nobs - self.df_resid)

    def _covariance(self, vcov: Vcov, ssc: str | None) -> Covariance:
        check_errors(self.call, vcov)
        call = self.call.with_vcov(vcov, ssc)
        return covariance_of(self.estimate, self.method, self.design, call)

    def _single_index(self) -> SingleIndex:
        fit, family = self.estimate, self.estimate.family
        return SingleIndex(
            self.design,
            fit.eta,
            absorber=fit.absorber.reweighted(fit.absorber.weights),  # to full precision
            scores=fit.problem.weighted(family.derivatives(fit.problem.y, fit.eta)[1]),
            link=lambda index: (family.mean(index), family.slope(index)),
            predict=partial(self.predict, which="linear"),
            share_of_rows=fit.found.share,
        )

    def _facts(self) -> list[tuple[str, str]]:
        method, effects = self.method, self.estimate.problem.effects
        facts = []
        if effects:
            facts.append(("Absorbed", ", ".join(f"{e.name} ({e.n_levels:,})" for e in effects)))
        if effects and self.estimate.family.is_binary:
            how = f", with bandwidth {method.bandwidth}" if method.bandwidth else ""
            how += f", on the ones in each {method.given}" if method.given else ""
            facts.append(("Correction", method.correction + how))
        if method.model == "negative_binomial":
            text, covariance = number(self.dispersion), self.covariance
            if isinstance(covariance, WithDispersion) and covariance.dispersion_variance > 0:
                text += f" (std. error {number(covariance.dispersion_variance**0.5)})"
            facts.append(("Dispersion", text))
        if (share := np.mean(self.estimate.found.cause < 0)) < 1:
            facts.append(("Informative rows", f"{share:.1%}; marginal effects average over these"))
        facts.append(("Log likelihood", f"{self.llf:,.3f}, and {self.llnull:,.3f} under the null"))
        return [*facts, ("Pseudo R-squared", f"{self.prsquared:.4f} (McFadden)")]

    def _not_defined(self, name: str) -> NotDefinedError:
        if not name.startswith("rsquared"):
            return super()._not_defined(name)
        return NotDefinedError(
            f"{name} is not defined for this model ({self.title}): it belongs to least squares. "
            "Use prsquared, McFadden's pseudo R-squared."
        )


def _log_likelihood(fit: Estimate) -> float:
    return fit.problem.total(fit.family.log_likelihood(fit.problem.y, fit.eta))
