"""The numbers of R's pmg and pcce, where they depart from the published methods."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from panelform.design import Design
from panelform.errors import warn
from panelform.inference.covariance import Covariance
from panelform.inference.least_squares import LeastSquares
from panelform.models import heterogeneous
from panelform.models.heterogeneous.mean_group import (
    Steps,
    fit_cce,
    fit_mean_group,
    pesaran_covariance,
)
from panelform.models.heterogeneous.options import CCEOptions, MeanGroupOptions
from panelform.models.heterogeneous.result import MeanGroupResult, SeparateResult
from panelform.models.heterogeneous.units import UnitFits
from panelform.panel import Panel
from panelform.plm_quirks.convention import PlmConvention, recast, with_convention
from panelform.results import Call


@dataclass(frozen=True)
class PmgOptions(PlmConvention, MeanGroupOptions):
    """The options of `model="mean_group"`, with `convention`."""


@dataclass(frozen=True)
class PcceOptions(PlmConvention, CCEOptions):
    """The options of `model="cce"`, with `convention`."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PmgResult(MeanGroupResult):
    """A mean group or CCE fit with plm's R-squared."""

    @property
    def rsquared(self) -> float:
        """plm's: for pcce that of Holly, Pesaran and Yamagata (2010)."""
        y, unit, k = self.design.y, self.fits.group, len(self.names)
        n_periods = self.design.time.n_levels
        if self.defactored is None:
            return float(1 - self.ssr / len(y) / y.var())
        total = np.mean(unit.sums(unit.demean(y) ** 2) / (unit.counts - 1))
        if self.call.options.pooled:
            return float(1 - self.ssr / (unit.n_levels * (n_periods - k - 2) - k) / total)
        return float(1 - np.mean(self.fits.ssr / (unit.counts - 2 * k - 2)) / total)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PvcmResult(SeparateResult, PmgResult):
    """Separate regressions with plm's R-squared."""


class _Steps(Steps):
    separates_levels = False  # plain period means, also on an unbalanced panel

    def dates(self, panel: Panel) -> np.ndarray:
        units, dates = panel.unit.codes[panel.order], panel.position[panel.order]
        if (np.diff(dates) > 1)[np.diff(units) == 0].any():
            warn("As in plm, the trend counts rows and so ignores holes. pf.fit follows the dates.")
        return np.arange(len(dates))

    def shows_intercept(self, design: Design) -> bool:
        return True

    def mean_names(self, outcome: str, terms: Sequence[str]) -> list[str]:
        return [f"{name}.bar" for name in ("y", *terms)]

    def keeps_singular_units(self, options: CCEOptions) -> bool:
        return options.report == "slopes"

    def pooled_covariance(self, units: UnitFits, pooled: LeastSquares) -> Covariance:
        lengths = units.fits.group.counts
        covariance = pesaran_covariance(units, pooled, np.ones(len(lengths), dtype=bool))
        excess = lengths.mean() / lengths.min()
        if excess > 1:
            warn(
                f"As in plm, the standard errors of this unbalanced fit are {excess:.3g} times too "
                "large. pf.fit(model='cce', pooled=True) scales each unit by its own length."
            )
        return replace(covariance, matrix=covariance.matrix * excess**2)


def _fit_as_pmg(design: Design, call: Call) -> PmgResult:
    result = fit_mean_group(design, call, _Steps())
    if isinstance(result, SeparateResult):
        return recast(result, PvcmResult, mean_group=recast(result.mean_group, PmgResult))
    return recast(result, PmgResult)


def _fit_as_pcce(design: Design, call: Call) -> PmgResult:
    result = fit_cce(design, call, _Steps())
    if not call.options.pooled and not result.fits.usable[:, result.shown].all():
        warn(
            "As in plm, a slope that a unit cannot identify counts as zero in the mean. "
            "pf.fit(model='cce') leaves such units out."
        )
    return recast(result, PmgResult)


MEAN_GROUP = with_convention(heterogeneous.MEAN_GROUP, PmgOptions, _fit_as_pmg)
CCE = with_convention(heterogeneous.CCE, PcceOptions, _fit_as_pcce)
