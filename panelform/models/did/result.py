"""What a DID fit returns."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from panelform.errors import ModelError, NotDefinedError, counted, listing, warn
from panelform.inference.covariance import Covariance
from panelform.inference.vcov import Cluster, Robust, Vcov
from panelform.models.did.inference import Inference, Means, is_single
from panelform.models.did.notes import few_cluster_notes
from panelform.models.did.sample import Method
from panelform.panel import Factor
from panelform.results import Call
from panelform.treatment.estimates import Estimates
from panelform.treatment.result import TreatmentResult
from panelform.treatment.timing import Timing, identified


def check_errors(call: Call) -> None:
    if not isinstance(call.vcov, Cluster) and call.vcov != Robust():
        raise ModelError(
            'The errors of DID come from influence functions, so vcov= takes "cluster", a column '
            f'as in "~state", or "robust" for cross-sections; received {call.vcov.name!r}. For '
            "the multiplier bootstrap's bands, use event_study(uniform=True)."
        )
    if call.ssc not in (None, "none"):
        raise ModelError(
            f'DID has its own small-sample corrections, which ssc="none" turns off; received '
            f"ssc={call.ssc!r}."
        )


def covariance_of(inference: Inference, att: Means) -> Covariance:
    found, clusters = inference.estimates(att), inference.clusters
    is_robust = clusters.n_levels == len(clusters)
    by = f"clustered by {clusters.name} ({counted(clusters.n_levels, 'cluster')})"
    by = "with independent rows" if is_robust else by
    corrections = "Welch's degrees of freedom" if inference.corrects else "no corrections"
    return Covariance(
        np.diag(found.std_errors**2),
        "robust" if is_robust else "cluster",
        f"from the influence function, {by}; {corrections}",
        float(found.df[0]) if inference.corrects else None,
        few_cluster_notes(inference),
    )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class DidResult(TreatmentResult):
    """A staggered difference-in-differences fit. Its one coefficient is the ATT.

    Examples
    --------
    >>> import panelform as pf
    >>> result = pf.fit("l_homicide ~ post | sid + year", "castle", "did")
    >>> round(result.att, 3)
    0.067
    >>> result.overall_effects()["estimate"].round(3).to_dict()
    {'cells': 0.067, 'cohorts': 0.072, 'event_times': 0.074, 'periods': 0.07}
    """

    _method: Method
    _estimate: Callable[[Timing, Call], Any]

    def cohort_effects(self, alpha: float = 0.05) -> pd.DataFrame:
        """Mean effects by the period in which treatment began, in `event_study`'s columns."""
        table, timing = super().cohort_effects(alpha), self._timing
        cohort = Factor.from_codes("", timing.onset[timing.treated])
        clusters = self._inference.clusters
        if (lone := is_single(cohort, clusters.codes[timing.treated])).any():
            errors = "borrowed from the controls" if self._inference.corrects else "too small"
            warn(
                f"The effects of {listing(timing.cohort_labels(cohort.levels.to_numpy()[lone]))} "
                f"rest on a single {clusters.name} each, so their errors are {errors}."
            )
        return table

    def group_time_effects(self, alpha: float = 0.05) -> pd.DataFrame:
        """Each cohort's mean effect in each of its treated periods, ATT(g, t).

        Parameters
        ----------
        alpha : float
            One less the level of the intervals.

        Returns
        -------
        DataFrame
            A row for each cohort and period, in `event_study`'s columns.
        """
        timing, span = self._timing, self._timing.steps.max() + 1
        keys, found, counts = self._effects_of(timing.onset * span + timing.steps)
        labels = [timing.cohort_labels(steps) for steps in np.divmod(keys, span)]
        index = pd.MultiIndex.from_arrays(labels, names=["cohort", "period"])
        return self._table(index, found, counts, alpha)

    def overall_effects(self, alpha: float = 0.05) -> pd.DataFrame:
        """The ATT beside Callaway and Sant'Anna's three other averages of the same effects.

        Parameters
        ----------
        alpha : float
            One less the level of the intervals.

        Returns
        -------
        DataFrame
            The row "cells" is the ATT. "cohorts" averages the cohorts' effects by their sizes, so
            that early adopters count no more than late ones. "event_times" and "periods" are plain
            means of the effects at each event time and in each period.
        """
        timing, treated, inference = self._timing, self._timing.treated, self._inference
        keys = {"cells": treated, "cohorts": timing.onset}
        keys |= {"event_times": timing.event_time, "periods": timing.steps}
        averages = []
        for name, key in keys.items():
            groups = np.full(len(treated), -1)
            distinct, groups[treated] = np.unique(key[treated], return_inverse=True)
            weights = np.ones(len(distinct))
            if name == "cohorts":  # a cohort's size is its weight in an average treated period
                cells = np.unique(groups[treated] + len(distinct) * timing.steps[treated])
                n_periods = np.bincount(cells % len(distinct))
                weights = np.bincount(groups[treated], timing.weights[treated]) / n_periods
            means = inference.means(groups, len(distinct))
            averages.append(
                inference.estimates(inference.averaged(means, weights, name == "cohorts"))
            )
        return Estimates.joined(averages).table(alpha).set_axis(pd.Index(keys, name="average_of"))

    @property
    def covariate_effects(self) -> pd.Series:
        """The covariates' slopes, under the methods that fit one regression."""
        if self._method.slopes is None:
            raise self._not_defined("covariate_effects")
        slopes = pd.Series(self._method.slopes, self._timing.covariates.names, name="slope")
        return slopes.drop(list(self.removed_terms))

    @property
    def resid(self) -> pd.Series:
        """The outcome less `fittedvalues`, under the methods that fit one regression."""
        if self._method.slopes is None:
            raise self._not_defined("resid")
        return super().resid

    @property
    def fittedvalues(self) -> pd.Series:
        """The regression's fit; under imputation, the untreated outcome plus any ATT."""
        if self._method.slopes is None:
            raise self._not_defined("fittedvalues")
        return super().fittedvalues

    def placebo_in_time(self, periods: int | None = None) -> Self:
        """Fit again on the untreated cells alone, as if each adoption had come earlier.

        Parameters
        ----------
        periods : int, optional
            How much earlier, counted from the first period of anticipation. By default up to five
            periods, as far as the first cohort keeps one before.

        Returns
        -------
        DidResult
            A result of the same method, whose true effect is zero.
        """
        onset = self._timing.onset - self.call.options.anticipation
        timing = replace(self._timing, treated=self._method.sample.exposed, onset=onset)
        if periods is None:
            room = onset[self._timing.treated].min() - timing.steps.min()
            periods = int(np.clip(room - 1, 1, 5))
        self._check_leads("periods", periods, 1)
        call = replace(self.call, options=replace(self.call.options, anticipation=0))
        return self._estimate(identified(timing.backdated(periods)), call)

    @cached_property
    def _inference(self) -> Inference:
        return Inference(self._method, self.call)

    def _covariance(self, vcov: Vcov, ssc: str | None) -> Covariance:
        check_errors(call := self.call.with_vcov(vcov, ssc))
        inference = Inference(self._method, call)
        return covariance_of(inference, inference.means(np.where(self._timing.treated, 0, -1), 1))

    def _group_effects(self, groups: np.ndarray, n_groups: int) -> Estimates:
        sample = self._method.sample
        if sample.is_repeated and not is_single(Factor.from_codes("", sample.cell), groups).all():
            raise ModelError(
                f"These groups differ within a {sample.unit.name} and period, so their levels "
                "would pass for effects. In repeated cross-sections, fit each group with subset=."
            )
        means = self._inference.means(groups, n_groups)
        if len(means.left_out):
            warn(
                f"{counted(len(means.left_out), 'treated cell')} are left out of these groups' "
                f"effects, because within their group {self._method.why_no_effect}."
            )
        return self._inference.estimates(means)

    def _lead_effects(self, pre: int) -> Estimates:
        groups, is_reference = self._lead_groups(pre), np.zeros(pre, dtype=bool)
        if self._method.has_reference:
            sample = self._method.sample
            at_base = (groups >= 0) & (sample.period.codes == sample.bases[sample.cohort])
            is_reference[groups[at_base]] = True
            groups = np.where(at_base, -1, groups)
        means = self._inference.means(groups, pre)
        values = np.where(is_reference & np.isnan(means.values), 0.0, means.values)
        return self._inference.estimates(replace(means, values=values))

    def _tested_leads(self, pre: int) -> Estimates:
        """Those before any anticipation."""
        early = self.call.options.anticipation
        if pre <= early + (1 if self._method.has_reference else 0):
            raise ModelError(
                f"The {counted(pre, 'period')} before adoption leave nothing to test, since "
                "neither anticipation nor the base period counts. Pass a larger pre=, on data "
                "that starts early enough."
            )
        return self._lead_effects(pre).take(np.arange(pre - early))

    def _lead_groups(self, pre: int) -> np.ndarray:
        rows = np.flatnonzero(self._timing.leads(pre) & self._method.comparable)
        groups = np.full(self.design.n_rows, -1)
        groups[rows] = self._timing.event_time[rows] + pre
        return groups

    @property
    def _most_leads(self) -> int:
        return self._timing.longest_lead - (0 if self._method.has_reference else 1)

    def _refit(self, timing: Timing, inference: bool) -> Self:
        return self._estimate(timing, self.call)

    def _facts(self) -> list[tuple[str, str]]:
        sample, options = self._method.sample, self.call.options
        treated = self._timing.treated
        n_treated = int(np.count_nonzero(sample.unit.sums(treated)))
        n_never = int(np.sum(sample.unit_cohort == sample.never))
        n_cohorts = len(np.unique(sample.cohort[treated]))
        rows = "row" if sample.is_repeated else "cell"
        facts = {
            "Treated": f"{counted(int(treated.sum()), rows)} in {counted(n_treated, 'unit')} and "
            f"{counted(n_cohorts, 'cohort')}; {counted(n_never, 'unit')} never treated",
            "Data": "repeated cross-sections" if sample.is_repeated else "",
            "Anticipation": counted(options.anticipation, "period") if options.anticipation else "",
        }
        if options.method == "callaway_santanna":
            facts["Controls"] = options.control_group.replace("_", " ")
            if names := [n for n in self._timing.covariates.names if n not in self.removed_terms]:
                facts["Covariates"] = f"{', '.join(names)} ({options.estimation_method})"
        return [(label, text) for label, text in facts.items() if text]

    def _sections(self) -> list[tuple[str, pd.DataFrame | str]]:
        if self._method.slopes is None or self.covariate_effects.empty:
            return []
        return [("Covariates", self.covariate_effects.to_frame())]

    def _not_defined(self, name: str) -> NotDefinedError:
        return NotDefinedError(
            f"{name} is not defined for this model ({self.title}), which averages comparisons of "
            "treated and untreated cells. See group_time_effects() and event_study()."
        )
