"""The numbers of R's pggls, where they depart from the published method."""

from dataclasses import dataclass

import numpy as np

from panelform.design import Design
from panelform.errors import warn
from panelform.models.fgls import MODEL
from panelform.models.fgls.fit import Weights, checked_layout, fit_fgls
from panelform.models.fgls.options import FGLSOptions
from panelform.models.fgls.result import FGLSResult
from panelform.models.fgls.weights import Whitener, pairwise_covariance
from panelform.panel import Factor
from panelform.plm_quirks.convention import PlmConvention, recast, with_convention
from panelform.results import Call


@dataclass(frozen=True)
class PgglsOptions(PlmConvention, FGLSOptions):
    """The options of `model="fgls"`, with `convention`."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PgglsResult(FGLSResult):
    """An FGLS fit as pggls reports it, whose degrees of freedom ignore absorbed effects."""

    total_squares: float

    @property
    def rsquared(self) -> float:
        """plm's: the residuals against the outcome in levels, whatever the transform."""
        return 1 - self.ssr / self.total_squares


def _fit_as_pggls(design: Design, call: Call) -> PgglsResult:
    result = fit_fgls(design, call, _pairwise_weights)
    df, total = result.nobs - len(result.gls.coef), float(np.var(design.y)) * design.n_rows
    return recast(result, PgglsResult, residual_df=df, total_squares=total)


def _pairwise_weights(group: Factor, member: Factor, resid: np.ndarray, centred: bool) -> Weights:
    """Averages over pairs, whether or not they make a valid covariance."""
    layout = checked_layout(group, member)
    sigma = pairwise_covariance(layout, resid)
    whitener = Whitener(layout, sigma, centred=False)
    if centred and not layout.present.all():
        fault = "is averaged over groups that were demeaned over different rows"
    elif not whitener.is_positive(centred):
        fault = "is singular or not positive definite"
    else:
        return sigma, whitener, ()
    note = (
        f"As in plm, the errors' covariance {fault}, so the standard errors are not valid. "
        "Use pf.fit(model='fgls')."
    )
    return sigma, whitener, (warn(note),)


FGLS = with_convention(MODEL, PgglsOptions, _fit_as_pggls)
