"""What a synthetic DID fit returns."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from panelform.errors import NotDefinedError, counted
from panelform.models.sdid.resampling import Resampler
from panelform.results import Call
from panelform.treatment import plots
from panelform.treatment.estimates import Estimates
from panelform.treatment.result import TreatmentResult
from panelform.treatment.timing import Timing


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SdidResult(TreatmentResult):
    """A synthetic DID or synthetic control fit. Its one coefficient is the ATT.

    Examples
    --------
    >>> import panelform as pf
    >>> panel = pf.simulate.factor_panel(30, 12, n_treated=3, n_post=2)
    >>> result = pf.fit("y ~ treated | id + t", panel, "sdid", n_bootstrap=20)
    >>> result.unit_weights.shape, round(float(result.time_weights.sum(axis=1).iloc[0]), 6)
    ((1, 27), 1.0)
    """

    _resampler: Resampler
    _slopes: np.ndarray
    _estimate: Callable[[Timing, Call], Any]
    _backdated: dict[int, Resampler] = field(default_factory=dict)

    @property
    def unit_weights(self) -> pd.DataFrame:
        """For each cohort (rows), the weight of every never-treated unit (columns)."""
        weights = [cohort.weights.units for cohort in self._resampler.fit.cohorts]
        return pd.DataFrame(weights, self._cohorts, self._units[self._resampler.paths.is_control])

    @property
    def time_weights(self) -> pd.DataFrame:
        """For each cohort (rows), the weight of every period (columns); zero from its adoption."""
        weights = np.zeros((len(self._cohorts), len(self._periods)))
        for row, cohort in zip(weights, self._resampler.fit.cohorts, strict=True):
            row[: cohort.start] = cohort.weights.periods
        return pd.DataFrame(weights, self._cohorts, self._periods)

    @property
    def counterfactual(self) -> pd.DataFrame:
        """The treated units' observed and untreated paths. Untreated periods are in-sample fits."""
        panel, predicted = self.design.panel, self._predicted
        rows = panel.order[~np.isnan(predicted[panel.order])]
        cells = [self._units[panel.unit.codes[rows]], self._periods[panel.time.codes[rows]]]
        columns = {"observed": self.design.y[rows], "counterfactual": predicted[rows]}
        columns |= {"gap": (self.design.y - predicted)[rows], "treated": self._timing.treated[rows]}
        return pd.DataFrame(columns, pd.MultiIndex.from_arrays(cells))

    @property
    def covariate_effects(self) -> pd.Series:
        """The covariates' slopes, from a two-way regression on the untreated cells."""
        slopes = pd.Series(self._slopes, self._timing.covariates.names, name="slope", copy=True)
        return slopes.drop(list(self.removed_terms))

    def _group_effects(self, groups: np.ndarray, n_groups: int) -> Estimates:
        return self._resampler.estimates(self._timing.grid(groups + 1) - 1, n_groups)

    def _lead_effects(self, pre: int) -> Estimates:
        """The weights are fitted again without these periods, which they would else match."""
        if pre not in self._backdated:
            paths = self._resampler.paths.backdated(pre)
            self._backdated[pre] = replace(
                self._resampler, paths=paths, fit=paths.fit(), notes=[], _kept={}
            )
        return self._backdated[pre].estimates(
            self._timing.grid(self._lead_groups(pre) + 1) - 1, pre
        )

    def _lead_groups(self, pre: int) -> np.ndarray:
        """The first period stays before every adoption."""
        return np.where(self.design.panel.time.codes > 0, super()._lead_groups(pre), -1)

    def _refit(self, timing: Timing, inference: bool) -> Self:
        options = self.call.options if inference else replace(self.call.options, n_bootstrap=0)
        return self._estimate(timing, replace(self.call, options=options))

    def _views(self, event_study: plots.View, kind: str | None) -> dict[str, plots.View]:
        def weights(ax: Any) -> None:
            sizes = np.array(
                [len(c.units) * (c.end - c.start) for c in self._resampler.fit.cohorts]
            )
            donors = sizes / sizes.sum() @ self.unit_weights
            plots.draw_weights(ax, donors, self.time_weights.iloc[0], self.design.panel.steps)

        return {
            "counterfactual": lambda ax: plots.draw_paths(ax, self._timing, self._predicted),
            "event_study": event_study,
            "weights": weights,
        }

    def _facts(self) -> list[tuple[str, str]]:
        paths, cohorts = self._resampler.paths, self._resampler.fit.cohorts
        treated = (
            f"{counted(int(self._timing.treated.sum()), 'cell')} in "
            f"{counted(int((~paths.is_control).sum()), 'unit')} and "
            f"{counted(len(cohorts), 'cohort')}; "
            f"{counted(int(paths.is_control.sum()), 'unit')} never treated"
        )
        # One over the sum of the squared weights, averaged over cohorts.
        effective = f"{np.mean([1 / (c.weights.units**2).sum() for c in cohorts]):.1f} controls"
        if paths.differences:
            effective += (
                f", {np.mean([1 / (c.weights.periods**2).sum() for c in cohorts]):.1f} periods"
            )
        return [("Treated", treated), ("Effective size", effective)]

    def _sections(self) -> list[tuple[str, pd.DataFrame | str]]:
        slopes = self.covariate_effects.to_frame()
        return [("Covariates in the model of untreated outcomes", slopes)] if len(slopes) else []

    def _fixed_effects(self) -> list[str]:
        effects = super()._fixed_effects()
        kept = [name for name in effects if name != self.design.unit.name]
        return effects if self._resampler.paths.differences else kept

    def _not_defined(self, name: str) -> NotDefinedError:
        return NotDefinedError(
            f"{name} is not defined for this model ({self.title}), which compares weighted means. "
            "See counterfactual, unit_weights and time_weights."
        )

    @property
    def _predicted(self) -> np.ndarray:
        """For each row, the untreated outcome; NaN for the controls."""
        unit, time = self.design.panel.unit.codes, self.design.panel.time.codes
        predicted = self.design.y - self._resampler.fit.gaps[unit, time]
        return np.where(self._resampler.paths.is_control[unit], np.nan, predicted)

    @property
    def _units(self) -> pd.Index:
        return self.design.panel.unit.levels.to_flat_index().rename(self.design.unit.name)

    @property
    def _periods(self) -> pd.Index:
        return self.design.panel.time.levels.to_flat_index().rename(self.design.time.name)

    @property
    def _cohorts(self) -> pd.Index:
        return self._periods[[c.start for c in self._resampler.fit.cohorts]].rename("cohort")
