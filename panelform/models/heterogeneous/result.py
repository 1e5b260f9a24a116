"""Results built on a regression for each unit."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from panelform.errors import check_level
from panelform.estimation.large_sample import clustered_covariance, whole_clusters
from panelform.estimation.prediction import index_of_terms
from panelform.inference.by_group import GroupFits
from panelform.inference.covariance import Covariance
from panelform.inference.distributions import critical_value, two_sided_pvalue
from panelform.inference.least_squares import LeastSquares
from panelform.inference.vcov import Classical, Vcov
from panelform.models.heterogeneous.plan import check_errors
from panelform.results import Result
from panelform.results.single_index import SingleIndex
from panelform.results.summary import Summary

_QUANTILES = {"min": 0, "25%": 0.25, "median": 0.5, "75%": 0.75, "max": 1}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class UnitSlopesResult(Result):
    """A fit that rests on a regression for each unit."""

    fits: GroupFits
    shown: list[int]  # the columns of `fits` that are reported

    @property
    def unit_params(self) -> pd.DataFrame:
        """Each unit's own least-squares estimates; NaN where it cannot identify one."""
        return self._by_unit(self.fits.coef[:, self.shown])

    @property
    def unit_bse(self) -> pd.DataFrame:
        """The classical standard errors of `unit_params`."""
        return self._by_unit(np.sqrt(self.fits.covariance[:, self.shown, self.shown]))

    @property
    def ssr(self) -> float:
        """The sum of squared residuals."""
        return float(self.residuals @ self.residuals)

    def _by_unit(self, values: np.ndarray) -> pd.DataFrame:
        group = self.fits.group
        values = np.where(self.fits.usable[:, self.shown], values, np.nan)
        return pd.DataFrame(values, group.levels.rename(group.name), list(self.names))

    def _covariance(self, vcov: Vcov, ssc: str | None) -> Covariance:
        check_errors(self.call, vcov, ssc)
        return self.covariance

    def _single_index(self) -> SingleIndex:
        by_unit = self.fits.group.name == self.design.unit.name
        return index_of_terms(self.design, by_unit and self.design.formula.intercept)

    def _sections(self) -> list[tuple[str, pd.DataFrame | str]]:
        table = self.unit_params.quantile(list(_QUANTILES.values())).set_axis(list(_QUANTILES)).T
        return [(f"Estimates for each {self.fits.group.name}", table)]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MeanGroupResult(UnitSlopesResult):
    """A mean group or CCE fit. Its residuals are the units' own regressions', or the pooled one's.

    References
    ----------
    Pesaran, M. H. and Smith, R. (1995). Estimating long-run relationships from dynamic
    heterogeneous panels. *Journal of Econometrics* 68, 79-113.

    Pesaran, M. H. (2006). Estimation and inference in large heterogeneous panels with a
    multifactor error structure. *Econometrica* 74, 967-1012.

    Examples
    --------
    >>> import panelform as pf
    >>> result = pf.fit("inv ~ value + capital", "grunfeld", "mean_group")
    >>> result.params.round(3).tolist()
    [-21.368, 0.091, 0.205]
    """

    defactored: LeastSquares | None = None  # pooled, with the period means projected out
    from_spread: Covariance | None = None

    def _covariance(self, vcov: Vcov, ssc: str | None) -> Covariance:
        check_errors(self.call, vcov, ssc)
        if isinstance(vcov, Classical) or self.defactored is None:
            return self.from_spread or self.covariance
        unit, fit = self.design.unit, self.defactored
        influence = unit.sums(fit.scores()) @ fit.root.T
        return clustered_covariance(influence, whole_clusters(unit, vcov, self.design))

    def _fixed_effects(self) -> list[str]:
        own = [self.fits.group.name] if self.design.formula.intercept else []
        return own + super()._fixed_effects()


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SeparateResult(MeanGroupResult):
    """The estimates and their inference as tables, with a row for each unit.

    The summary and the Wald tests are of their mean, which `mean_group` holds.
    """

    mean_group: MeanGroupResult
    _listed_fields = ("mean_group",)

    @property
    def params(self) -> pd.DataFrame:
        """Each unit's estimates."""
        return self.unit_params

    @property
    def bse(self) -> pd.DataFrame:
        """Each unit's classical standard errors."""
        return self.unit_bse

    @property
    def tvalues(self) -> pd.DataFrame:
        """Each unit's t statistics."""
        return self.params / self.bse

    @property
    def pvalues(self) -> pd.DataFrame:
        """The two-sided p-values, on each unit's own degrees of freedom."""
        return self._by_unit(two_sided_pvalue(self.tvalues.to_numpy(), self.fits.df_resid[:, None]))

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """The intervals of level 1 - `alpha`, with a row for each unit and term."""
        return self.tidy(alpha)[["conf_low", "conf_high"]].set_axis([0, 1], axis=1)

    def cov_params(self) -> pd.DataFrame:
        """Each unit's covariance matrix, stacked: `cov_params().loc[unit]` is one of them."""
        blocks = self.fits.covariance[:, self.shown][:, :, self.shown]
        return pd.DataFrame(np.concatenate(blocks), self._labels, list(self.names))

    def tidy(self, alpha: float = 0.05) -> pd.DataFrame:
        """The coefficient table, with a row for each unit and term."""
        check_level(alpha)
        margin = self.bse * critical_value(alpha, self.fits.df_resid[:, None])
        tables = {"estimate": self.params, "std_error": self.bse, "statistic": self.tvalues}
        tables |= {"p_value": self.pvalues, "conf_low": self.params - margin}
        tables |= {"conf_high": self.params + margin}
        return pd.DataFrame({k: v.to_numpy().ravel() for k, v in tables.items()}, self._labels)

    def summary(self, alpha: float = 0.05) -> Summary:
        """The summary of the units' mean."""
        return self.mean_group.summary(alpha)

    def plot(self, *args: Any, **kwargs: Any) -> Any:
        """The coefficient plot of the units' mean."""
        return self.mean_group.plot(*args, **kwargs)

    def to_dict(self) -> dict[str, Any]:
        """The mean's values in plain types, with each unit's under `unit_params`."""
        by_unit = self.unit_params.rename(index=str).to_dict("index")
        return self.mean_group.to_dict() | {"unit_params": by_unit}

    @property
    def _labels(self) -> pd.MultiIndex:
        group = self.fits.group
        return pd.MultiIndex.from_product([group.levels, self.names], names=[group.name, "term"])
