"""The result of a fit, under statsmodels' names."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd

from panelform.design import INTERCEPT, Design
from panelform.errors import ModelError, NotDefinedError, check_level, warn
from panelform.inference import distributions
from panelform.inference.covariance import Covariance
from panelform.inference.vcov import Vcov
from panelform.results.attributes import inner_names, no_such_attribute, undefined
from panelform.results.call import Call
from panelform.results.hypothesis import Contrasts, WaldTest
from panelform.results.restrictions import Restrictions, read_restrictions
from panelform.results.summary import Summary, plain_values, summarize
from panelform.results.wald_tests import joint_test, separate_tests

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class ModelNames(NamedTuple):
    """What other packages read from a statsmodels result's `model`."""

    endog_names: str
    exog_names: list[str]


@lru_cache(maxsize=32)
def _as_index(names: tuple[str, ...]) -> pd.Index:
    """Building an Index of text takes a tenth of a small fit's time."""
    return pd.Index(names)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """Estimates with their inference. Immutable: every pandas attribute is a fresh copy.

    A model's own subclass adds fields, overrides what it defines, and fills the hooks at the end.
    """

    call: Call
    design: Design  # narrowed to the rows used, so that its `dropped_rows` is complete
    title: str
    names: tuple[str, ...]
    coefficients: np.ndarray
    covariance: Covariance
    residuals: np.ndarray  # one for each row of `design`
    residual_df: float
    removed_terms: Mapping[str, str] = field(default_factory=dict)  # name to reason
    remarks: tuple[str, ...] = ()
    _listed_fields: ClassVar[tuple[str, ...]] = ()  # the fields that `dir` shows

    # Coefficients

    @property
    def params(self) -> pd.Series:
        return self._by_name(self.coefficients)

    @property
    def bse(self) -> pd.Series:
        return self._by_name(self._errors)

    @property
    def tvalues(self) -> pd.Series:
        return self._by_name(self.coefficients / self._errors)

    @property
    def pvalues(self) -> pd.Series:
        statistics = self.coefficients / self._errors
        return self._by_name(distributions.two_sided_pvalue(statistics, self.covariance.df))

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        check_level(alpha)
        if alpha > 0.5:  # other packages take the level here
            warn(
                f"alpha={alpha:g} gives a {100 * (1 - alpha):g}% interval. For {100 * alpha:g}%, "
                f"pass alpha={1 - alpha:g}."
            )
        margin = distributions.critical_value(alpha, self.covariance.df) * self._errors
        bounds = {0: self.coefficients - margin, 1: self.coefficients + margin}
        return pd.DataFrame(bounds, index=list(self.names))

    def cov_params(self) -> pd.DataFrame:
        return pd.DataFrame(self.covariance.matrix, list(self.names), list(self.names), copy=True)

    def tidy(self, alpha: float = 0.05) -> pd.DataFrame:
        """The coefficient table, with a row for each term."""
        bounds = self.conf_int(alpha)
        columns = {"estimate": self.params, "std_error": self.bse, "statistic": self.tvalues}
        columns |= {"p_value": self.pvalues, "conf_low": bounds[0], "conf_high": bounds[1]}
        return pd.DataFrame(columns).rename_axis("term")

    # The fit

    @property
    def model_name(self) -> str:
        return self.call.model

    @property
    def formula(self) -> str:
        return self.design.formula.text

    @property
    def model(self) -> ModelNames:
        return ModelNames(self.design.formula.outcome.name, list(self.names))

    @property
    def seed(self) -> int:
        """The seed used, also when `seed=None` drew it."""
        return self.call.seed

    @property
    def nobs(self) -> int:
        return len(self.residuals)

    @property
    def df_model(self) -> int:
        return len(self.names) - (INTERCEPT in self.names)

    @property
    def df_resid(self) -> float:
        return self.residual_df

    @property
    def cov_type(self) -> str:
        return self.covariance.name

    @property
    def use_t(self) -> bool:
        return self.covariance.df is not None

    @property
    def resid(self) -> pd.Series:
        return self.design.series(self.residuals, "resid")

    @property
    def fittedvalues(self) -> pd.Series:
        return self.design.series(self.design.y - self.residuals, "fitted")

    @property
    def dropped_rows(self) -> dict[str, int]:
        return dict(self.design.dropped_rows)

    @property
    def dropped_terms(self) -> dict[str, str]:
        return dict(self.removed_terms)

    @property
    def notes(self) -> tuple[str, ...]:
        return self.design.notes + self.remarks + self.covariance.notes

    # Defined by some models only

    rsquared = undefined("rsquared")
    rsquared_within = undefined("rsquared_within")
    rsquared_between = undefined("rsquared_between")
    rsquared_overall = undefined("rsquared_overall")
    rsquared_adj = undefined("rsquared_adj")
    fvalue = undefined("fvalue")
    f_pvalue = undefined("f_pvalue")
    ssr = undefined("ssr")
    llf = undefined("llf")
    aic = undefined("aic")
    bic = undefined("bic")

    def predict(self, *args: Any, **kwargs: Any) -> Any:
        raise self._not_defined("predict")

    def fixef(self, *args: Any, **kwargs: Any) -> Any:
        raise self._not_defined("fixef")

    def ranef(self, *args: Any, **kwargs: Any) -> Any:
        raise self._not_defined("ranef")

    def transformed_data(self, *args: Any, **kwargs: Any) -> pd.DataFrame:
        raise self._not_defined("transformed_data")

    # Tests

    def t_test(self, r_matrix: Any) -> Contrasts:
        """Test each of some restrictions on its own: text, a matrix R, or a pair (R, q).

        Text may be nonlinear, as in "x1 / (1 - x2)"; its error then comes from the delta method.
        """
        return separate_tests(self._restrictions(r_matrix), self.covariance)

    def f_test(self, r_matrix: Any) -> WaldTest:
        """Test restrictions jointly, as an F statistic."""
        return joint_test(self._restrictions(r_matrix), self.covariance, use_f=True)

    def wald_test(self, r_matrix: Any, use_f: bool | None = None, scalar: bool = True) -> WaldTest:
        """Test restrictions jointly: by F where the fit uses t, else by chi-squared.

        `scalar` is accepted for statsmodels' sake; the statistic is always a plain number.
        """
        use_f = self.use_t if use_f is None else use_f
        return joint_test(self._restrictions(r_matrix), self.covariance, use_f=use_f)

    # New results

    def with_vcov(self, vcov: Any, ssc: str | None = None) -> Self:
        """The same estimates under another covariance, without fitting again."""
        call = self.call.with_vcov(vcov, self.call.ssc if ssc is None else ssc)
        return replace(self, call=call, covariance=self._covariance(call.vcov, call.ssc))

    def update(self, formula: str | None = None, data: Any = None, **changes: Any) -> Any:
        """Fit again with a changed formula, as in ". ~ . + x3", other data or other arguments."""
        return self.call.refit(self, formula, data, changes)

    # Output

    def summary(self, alpha: float = 0.05) -> Summary:
        return summarize(self, alpha)

    def plot(self, *args: Any, **kwargs: Any) -> Axes | Any:
        """The event study if the fit has one, and else the coefficients with their intervals.

        It takes the arguments of `plot_event_study` or `plot_coefficients`. `term` asks for the
        first, and `keep`, `drop` or `labels` for the second.
        """
        from panelform.results.plots import plot_result

        return plot_result(self, *args, **kwargs)

    def to_dict(self) -> dict[str, Any]:
        """The estimates and how they were made, in plain types that JSON can hold."""
        return plain_values(self)

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    def __dir__(self) -> list[str]:
        inner = inner_names(type(self)).difference(self._listed_fields)
        return [name for name in super().__dir__() if name not in inner]

    if not TYPE_CHECKING:  # which would else accept any attribute

        def __getattr__(self, name):
            if hasattr(type(self), name):  # a property refused, and its reason must come through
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

    @property
    def _errors(self) -> np.ndarray:
        """NaN where a variance is not positive, of which the covariance's notes tell."""
        variances = np.diag(self.covariance.matrix)
        return np.sqrt(np.where(variances > 0, variances, np.nan))

    def _by_name(self, values: np.ndarray) -> pd.Series:
        return pd.Series(np.array(values, dtype=float), _as_index(self.names).view(), copy=False)

    def _restrictions(self, given: Any) -> Restrictions:
        return read_restrictions(given, self.names, self.coefficients, self.removed_terms)
