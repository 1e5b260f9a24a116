"""The result of general FGLS."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from panelform.design import Design
from panelform.estimation.large_sample import (
    clustered_covariance,
    normal_covariance,
    whole_clusters,
)
from panelform.estimation.prediction import index_of_terms, predict_from_terms
from panelform.estimation.refusals import check_vcov
from panelform.inference.covariance import Covariance
from panelform.inference.least_squares import LeastSquares
from panelform.inference.vcov import Classical, Vcov
from panelform.models.fgls.plan import VCOVS
from panelform.panel import Factor
from panelform.results import Result
from panelform.results.single_index import SingleIndex


def covariance_of(
    gls: LeastSquares, group: Factor, vcov: Vcov, design: Design, n_shown: int
) -> Covariance:
    """Of the whitened regression's last coefficients; any dummies come first."""
    root = gls.root[-n_shown:]
    if isinstance(vcov, Classical):
        return normal_covariance(root @ root.T, "classical, from the GLS weights")
    influence = group.sums(gls.scores()) @ root.T
    return clustered_covariance(influence, whole_clusters(group, vcov, design))


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FGLSResult(Result):
    """A general FGLS fit. Its residuals are the unweighted equation's, with any effects removed.

    References
    ----------
    Kiefer, N. M. (1980). Estimation of fixed effect models for time series of cross-sections with
    arbitrary intertemporal covariance. *Journal of Econometrics* 14, 195-202.

    Examples
    --------
    >>> import panelform as pf
    >>> pf.fit("lwage ~ wks + union | id", "wages", "fgls").sigma.shape
    (7, 7)
    """

    gls: LeastSquares
    group: Factor
    member: Factor
    error_covariance: np.ndarray

    @property
    def sigma(self) -> pd.DataFrame:
        """The errors' covariance within a group; under fixed effects, of the demeaned errors."""
        labels = self.member.levels.rename(self.member.name)
        return pd.DataFrame(self.error_covariance, labels, labels, copy=True)

    @property
    def ssr(self) -> float:
        """The sum of squared residuals."""
        return float(self.residuals @ self.residuals)

    def predict(self, new: Any = None) -> pd.Series:
        """The terms times their coefficients, for the rows of `new` or of a pooled fit."""
        return predict_from_terms(self, new)

    def _covariance(self, vcov: Vcov, ssc: str | None) -> Covariance:
        check_vcov("fgls", vcov, ssc, VCOVS)
        return covariance_of(self.gls, self.group, vcov, self.design, len(self.names))

    def _single_index(self) -> SingleIndex:
        levels = self.design.undifferenced
        return index_of_terms(levels or self.design, removes_unit=levels is not None)

    def _facts(self) -> list[tuple[str, str]]:
        size, group = self.member.n_levels, self.group
        shape = f"{size:,} x {size:,} over {self.member.name}"
        return [("Covariance", f"{shape}, from {group.n_levels:,} levels of {group.name}")]
