"""The result of a fit, under statsmodels' names."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd

from panelform.design import INTERCEPT, Design
from panelform.errors import ModelError, NotDefinedError
from panelform.inference.covariance import Covariance
from panelform.inference.vcov import Vcov
from panelform.results.after_the_fit import MeanOfOutcome
from panelform.results.attributes import inner_names, no_such_attribute, undefined
from panelform.results.call import Call
from panelform.results.given_covariance import given_covariance, is_matrix
from panelform.results.summary import (
    Summary,
    coefficient_cells,
    frame_cells,
    plain_estimates,
    sample_facts,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class ModelNames(NamedTuple):
    """What other packages read from a statsmodels result's `model`."""

    endog_names: str
    exog_names: list[str]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(MeanOfOutcome):
    """Estimates with their inference, under statsmodels' names. Print it for the summary.

    `fit` returns a subclass that adds the model's own members. A result never changes: every
    pandas object that it gives is a fresh copy. Only the author of a new model builds one.

    Parameters
    ----------
    call : Call
        As the model's fit received it.
    design : Design
        Narrowed to the rows used, so that every dropped row is counted.
    title : str
        The summary's heading.
    names : tuple of str
        The coefficients' names.
    coefficients : ndarray
        The estimates, in the order of `names`.
    covariance : Covariance
        Their covariance, with its description and degrees of freedom.
    residuals : ndarray
        One for each row of `design`.
    residual_df : float
        The residual degrees of freedom.
    removed_terms : dict, optional
        Each term that left the fit, with the reason.
    remarks : tuple of str, optional
        The model's own notes, which join `notes`.

    Examples
    --------
    >>> import panelform as pf
    >>> result = pf.fit("inv ~ value + capital | firm", "grunfeld")
    >>> result.tidy()[["estimate", "std_error"]].round(4)
             estimate  std_error
    term
    value      0.1101     0.0119
    capital    0.3101     0.0174
    """

    call: Call
    design: Design
    title: str
    names: tuple[str, ...]
    coefficients: np.ndarray
    covariance: Covariance
    residuals: np.ndarray
    residual_df: float
    removed_terms: Mapping[str, str] = field(default_factory=dict)
    remarks: tuple[str, ...] = ()
    _listed_fields: ClassVar[tuple[str, ...]] = ()  # the fields that `dir` shows

    # The fit

    @property
    def model_name(self) -> str:
        """The name of the model that was fitted, as `list_models` has it."""
        return self.call.model

    @property
    def formula(self) -> str:
        """The formula's text."""
        return self.design.formula.text

    @property
    def model(self) -> ModelNames:
        """The outcome's and the terms' names, where tools made for statsmodels look for them."""
        return ModelNames(self.design.formula.outcome.name, list(self.names))

    @property
    def seed(self) -> int:
        """The seed used, also when `seed=None` drew it."""
        return self.call.seed

    @property
    def nobs(self) -> int:
        """The number of observations in the estimated equation."""
        return len(self.residuals)

    @property
    def df_model(self) -> int:
        """The number of coefficients, not counting an intercept."""
        return len(self.names) - (INTERCEPT in self.names)

    @property
    def df_resid(self) -> float:
        """The residual degrees of freedom. Clustered tests may use fewer; the summary says."""
        return self.residual_df

    @property
    def cov_type(self) -> str:
        """The kind of standard errors, such as "classical" or "cluster"."""
        return self.covariance.name

    @property
    def resid(self) -> pd.Series:
        """The residuals of the estimated equation, under the caller's row labels."""
        return self.design.series(self.residuals, "resid")

    @property
    def fittedvalues(self) -> pd.Series:
        """The outcome less the residuals, under the caller's row labels."""
        return self.design.series(self.design.y - self.residuals, "fitted")

    @property
    def dropped_rows(self) -> dict[str, int]:
        """How many rows left the fit, by cause."""
        return dict(self.design.dropped_rows)

    @property
    def dropped_terms(self) -> dict[str, str]:
        """Each term that left the fit, with the reason."""
        return dict(self.removed_terms)

    @property
    def notes(self) -> tuple[str, ...]:
        """What a reader of the estimates should know, as printed at the summary's foot."""
        return self.design.notes + self.remarks + self.covariance.notes

    # Defined by some models only

    rsquared = undefined("rsquared", "The R-squared of the estimated equation")
    rsquared_within = undefined("rsquared_within", "The R-squared within units")
    rsquared_between = undefined("rsquared_between", "The R-squared of the unit means")
    rsquared_overall = undefined("rsquared_overall", "The R-squared of the levels")
    rsquared_adj = undefined("rsquared_adj", "The R-squared, adjusted for degrees of freedom")
    fvalue = undefined("fvalue", "The F statistic for all slopes being zero")
    f_pvalue = undefined("f_pvalue", "The p-value of `fvalue`")
    ssr = undefined("ssr", "The sum of squared residuals")
    llf = undefined("llf", "The log likelihood")
    aic = undefined("aic", "Akaike's information criterion")
    bic = undefined("bic", "The Bayesian information criterion")

    def predict(self, *args: Any, **kwargs: Any) -> Any:
        """Predict the outcome for the fit's rows or for new ones, if the model can."""
        raise self._not_defined("predict")

    def fixef(self, *args: Any, **kwargs: Any) -> Any:
        """The estimated fixed effects, if the model has them."""
        raise self._not_defined("fixef")

    def ranef(self, *args: Any, **kwargs: Any) -> Any:
        """The predicted random effects, if the model has them."""
        raise self._not_defined("ranef")

    def transformed_data(self, *args: Any, **kwargs: Any) -> pd.DataFrame:
        """The columns as the estimator saw them, if the model transforms them."""
        raise self._not_defined("transformed_data")

    # New results

    def with_vcov(self, vcov: Any, ssc: str | None = None) -> Self:
        """The same estimates under other standard errors, without fitting again.

        Parameters
        ----------
        vcov : str, covariance object or matrix
            As for `fit`, or a covariance matrix of your own: an array in the order of `params`,
            or a frame with their names. A matrix serves the coefficients' errors and tests;
            other statistics, such as a first stage's F, keep the fit's own errors.
        ssc : str, optional
            As for `fit`. By default the fit's own.

        Returns
        -------
        Result
            A new result of the same kind.

        Examples
        --------
        >>> import panelform as pf
        >>> result = pf.fit("inv ~ value + capital | firm", "grunfeld")
        >>> result.with_vcov("~firm").bse.round(4).to_dict()
        {'value': 0.0152, 'capital': 0.0528}
        """
        if is_matrix(vcov):
            if ssc is not None:
                raise ModelError("A matrix is taken as it is. Leave ssc= out, or scale the matrix.")
            return replace(self, covariance=given_covariance(vcov, self.names, self.covariance))
        call = self.call.with_vcov(vcov, self.call.ssc if ssc is None else ssc)
        return replace(self, call=call, covariance=self._covariance(call.vcov, call.ssc))

    def update(self, formula: str | None = None, data: Any = None, **changes: Any) -> Any:
        """Fit again, with some of the call changed.

        Parameters
        ----------
        formula : str, optional
            A new formula, in which a dot stands for the old side: ``". ~ . + x3"``.
        data : DataFrame, path or str, optional
            Other data.
        **changes
            Any other argument of `fit`.

        Returns
        -------
        Result
            The new fit.

        Examples
        --------
        >>> import panelform as pf
        >>> result = pf.fit("inv ~ value + capital | firm", "grunfeld")
        >>> result.update(". ~ . - capital").formula
        'inv ~ value | firm'
        """
        return self.call.refit(self, formula, data, changes)

    # Output

    def summary(self, alpha: float = 0.05) -> Summary:
        """The estimates with the sample, the kind of errors and the notes.

        Parameters
        ----------
        alpha : float, default 0.05
            One less the intervals' confidence level.

        Returns
        -------
        Summary
            Print it, or call its `as_text`, `as_html`, `as_latex` or `as_csv`.
        """
        facts = sample_facts(self.design, self.nobs, self.dropped_terms)
        facts.append(("Std. errors", self.covariance.description))
        if self.call.settings.seed is None:
            facts.append(("Seed", str(self.seed)))
        cells = coefficient_cells(self, alpha)
        sections = [
            (heading, body if isinstance(body, str) else frame_cells(body))
            for heading, body in self._sections()
        ]
        return Summary(self.title, facts + self._facts(), cells, sections, self.notes)

    def plot(self, *args: Any, **kwargs: Any) -> Axes | Any:
        """The event study if the fit has one, and else the coefficients with their intervals.

        It takes the arguments of `plot_event_study` or `plot_coefficients`. `term` asks for the
        first, and `keep`, `drop` or `labels` for the second.
        """
        from panelform.results.plots import plot_result

        return plot_result(self, *args, **kwargs)

    def to_dict(self) -> dict[str, Any]:
        """The estimates and how they were made, in plain types that JSON can hold."""
        return {
            "model": self.model_name,
            "title": self.title,
            "formula": self.formula,
            "nobs": int(self.nobs),
            "df_resid": float(self.df_resid),
            "cov_type": self.cov_type,
            "errors": self.covariance.description,
            **plain_estimates(self),
            "dropped_rows": {cause: int(count) for cause, count in self.dropped_rows.items()},
            "dropped_terms": self.dropped_terms,
            "notes": list(self.notes),
            "seed": self.seed,
        }

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    def __dir__(self) -> list[str]:
        inner = inner_names(type(self)).difference(self._listed_fields)
        return [name for name in super().__dir__() if name not in inner]

    if not TYPE_CHECKING:  # a checker that saw this would accept any attribute

        def __getattr__(self, name):
            if hasattr(type(self), name):  # a property raised; pass its own reason on
                return object.__getattribute__(self, name)
            raise no_such_attribute(self, name)

    # Hooks for subclasses

    def _covariance(self, vcov: Vcov, ssc: str | None) -> Covariance:
        """What `with_vcov` needs."""
        raise ModelError(
            f"The {self.model_name} model cannot change its covariance after the fit. Use "
            "update(vcov=...), which fits again."
        )

    def _facts(self) -> list[tuple[str, str]]:
        """Labelled lines that the summary adds to its head, such as the R-squareds."""
        return []

    def _sections(self) -> list[tuple[str, pd.DataFrame | str]]:
        """Titled tables or text that the summary shows under the coefficients."""
        return []

    def _fixed_effects(self) -> list[str]:
        """The effects that the fit absorbs or differences away, for a table's foot."""
        design, keyword = self.design, self.design.formula.keyword
        if keyword in ("re", "cre", "between"):  # the unit's column then only names the unit
            return [effect.name for effect in design.other_effects]
        differenced = [design.unit] if keyword == "fd" else []
        return [effect.name for effect in (*differenced, *design.effects)]

    def _not_defined(self, name: str) -> NotDefinedError:
        """Override it to say why."""
        return NotDefinedError(
            f"{name} is not defined for this model ({self.title}): it belongs to a least-squares "
            "fit of the outcome, which this is not."
        )
