"""Swamy's (1970) random-coefficient model."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from panelform.design import Design
from panelform.errors import DataError, listing
from panelform.estimation.large_sample import normal_covariance, one_line
from panelform.estimation.prediction import predict_from_terms
from panelform.models.heterogeneous.result import UnitSlopesResult
from panelform.models.heterogeneous.units import SLOPE, Column, fit_units
from panelform.results import Call, HypothesisTest
from panelform.results.hypothesis import chi2_test


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SwamyResult(UnitSlopesResult):
    """A random-coefficient fit. Its residuals are y - Xb at the mean coefficients.

    References
    ----------
    Swamy, P. A. V. B. (1970). Efficient inference in a random coefficient regression model.
    *Econometrica* 38, 311-323.

    Examples
    --------
    >>> import panelform as pf
    >>> pf.fit("inv ~ value + capital", "grunfeld", "swamy").params.round(3).tolist()
    [-9.629, 0.085, 0.199]
    """

    spread: np.ndarray
    precisions: np.ndarray  # the inverse of each unit's Delta + Var(b_i)

    @property
    def delta(self) -> pd.DataFrame:
        """The covariance of the coefficients across units."""
        return pd.DataFrame(self.spread, list(self.names), list(self.names), copy=True)

    def ranef(self) -> pd.DataFrame:
        """The best linear predictions of each unit's coefficients, less their mean."""
        gaps = self.fits.coef - self.coefficients
        return self._by_unit(np.einsum("ij,gjk,gk->gi", self.spread, self.precisions, gaps))

    def constancy_test(self) -> HypothesisTest:
        """Swamy's test that every unit has the same coefficients, the intercept included."""
        fits = self.fits
        deviations = np.sqrt(fits.ssr / fits.df_resid)
        x = np.concatenate(fits.upper / deviations[:, None, None])
        y = (fits.loadings / deviations[:, None]).ravel()
        span = np.linalg.qr(x)[0]
        statistic, df = float(np.square(y - span @ (span.T @ y)).sum()), len(y) - x.shape[1]
        return chi2_test(
            "Swamy test of parameter constancy",
            statistic,
            df,
            null=f"every {fits.group.name} has the same coefficients.",
            rejection="the intercepts or the slopes differ, so a pooled fit is misspecified.",
        )

    def predict(self, new: Any = None) -> pd.Series:
        """The prediction at the mean coefficients, for the rows of `new` or of the fit."""
        return predict_from_terms(self, new)

    def _facts(self) -> list[tuple[str, str]]:
        return [("Constancy", one_line(self.constancy_test()))]


def fit_swamy(design: Design, call: Call) -> SwamyResult:
    block = design.regressors
    columns = [Column(name, x, SLOPE) for name, x in zip(block.names, block.values.T, strict=True)]
    units = fit_units(design, design.y, columns, by_time=call.options.effect == "time")
    fits, design, notes = units.fits, units.design, units.notes
    if fits.is_exact.any():
        raise DataError(
            f"The terms explain the outcome exactly in {fits.group.name} "
            f"{listing(fits.group.levels[fits.is_exact])}, which would get infinite weight. Leave "
            "them out, or use model='mean_group'."
        )
    coef, noise = fits.coef, fits.covariance
    spread = np.atleast_2d(np.cov(coef.T))
    size = np.sqrt(spread.diagonal() + noise.mean(axis=0).diagonal())
    sizes = np.outer(size, size)  # dividing by it makes the terms' units irrelevant
    if np.linalg.eigvalsh((spread - noise.mean(axis=0)) / sizes)[0] >= 0:
        spread = spread - noise.mean(axis=0)
    else:
        notes += (
            "The unbiased estimate of the coefficients' covariance is not positive, so their raw "
            "covariance is used, as Swamy suggests. It overstates how much they differ.",
        )
    precisions = np.linalg.inv((spread + noise) / sizes) / sizes
    matrix = np.linalg.inv(precisions.sum(axis=0) * sizes) * sizes
    mean = matrix @ np.einsum("gij,gj->i", precisions, coef)
    x = np.column_stack([column.values for column in units.columns])
    return SwamyResult(
        call=call,
        design=design,
        title="Swamy random coefficients",
        names=tuple(column.name for column in units.columns),
        coefficients=mean,
        covariance=normal_covariance(matrix, "GLS"),
        residuals=design.y - x @ mean,
        residual_df=design.n_rows - len(mean),
        removed_terms=units.dropped,
        remarks=notes,
        fits=fits,
        shown=list(range(len(mean))),
        spread=spread,
        precisions=precisions,
    )
