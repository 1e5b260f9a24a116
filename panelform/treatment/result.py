"""The one result of the estimators of a 0/1 treatment, with the checks of its assumptions."""

from __future__ import annotations

import warnings
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from panelform.errors import (
    DataError,
    ModelError,
    PanelformWarning,
    check_count,
    check_level,
    counted,
)
from panelform.results import Result
from panelform.results.hypothesis import HypothesisTest
from panelform.treatment import plots
from panelform.treatment.estimates import Estimates
from panelform.treatment.timing import Timing, identified

_USUAL_LEADS = 5


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class TreatmentResult(Result):
    """A fit whose one coefficient is the average effect on the treated cells (the ATT).

    Examples
    --------
    >>> import panelform as pf
    >>> panel = pf.simulate.factor_panel(30, 12, n_treated=6, n_post=2)
    >>> result = pf.fit("y ~ treated | id + t", panel, "trop", n_bootstrap=20)
    >>> result.event_study(pre=2, uniform=True)["n_cells"].to_dict()
    {-2: 6, -1: 6, 0: 6, 1: 6}
    """

    _timing: Timing

    @property
    def att(self) -> float:
        """The average effect of the treatment on the treated cells."""
        return float(self.coefficients[0])

    def event_study(
        self, alpha: float = 0.05, *, pre: int = 0, uniform: bool = False
    ) -> pd.DataFrame:
        """Mean effects by periods since treatment began.

        Parameters
        ----------
        alpha : float
            One less the level of the intervals.
        pre : int
            How many periods before adoption to show too. Their true effect is zero, and their
            outcomes are predicted out of sample.
        uniform : bool
            Whether the intervals form a band that covers all the rows at once. The p-values stay
            pointwise.

        Returns
        -------
        DataFrame
            A row for each event time: the estimate, its standard error, p-value and interval, the
            units and cells behind it, and the method of inference.
        """
        if not isinstance(uniform, bool | np.bool_):
            raise ModelError(f"uniform= takes True or False; received {uniform!r}.")
        self._check_leads("pre", pre, 0)
        times, found, counts = self._effects_of(self._timing.event_time)
        if pre:
            times = np.concatenate([np.arange(-pre, 0), times])
            found = Estimates.joined([self._lead_effects(pre), found])
            counts = np.vstack([self._counts(self._lead_groups(pre), pre), counts])
        labels = pd.Index(times.astype(int), name="event_time")
        return self._table(labels, found, counts, alpha, uniform)

    def cohort_effects(self, alpha: float = 0.05) -> pd.DataFrame:
        """Mean effects by the period in which treatment began, in `event_study`'s columns."""
        onsets, found, counts = self._effects_of(self._timing.onset)
        labels = self._timing.cohort_labels(onsets).rename("cohort")
        return self._table(labels, found, counts, alpha)

    def effects_by(self, column: str, alpha: float = 0.05) -> pd.DataFrame:
        """Mean effects within the groups of a column.

        Parameters
        ----------
        column : str
            A column of the data, or a combination such as `"region^year"`.
        alpha : float
            One less the level of the intervals.

        Returns
        -------
        DataFrame
            A row for each value among the treated cells, in `event_study`'s columns. Cells that
            lack the value make a row labelled NaN.
        """
        if not isinstance(column, str):
            raise ModelError(f"effects_by takes a column's name; received {type(column).__name__}.")
        factor = self.design.source.table.group(column)
        codes = factor.codes[self._timing.design.rows]
        present, found, counts = self._effects_of(np.where(codes < 0, factor.n_levels, codes))
        levels = [*factor.levels.tolist(), np.nan]
        labels = pd.Index([levels[code] for code in present], name=column, tupleize_cols=False)
        return self._table(labels, found, counts, alpha)

    def pretrend_test(self, pre: int | None = None) -> HypothesisTest:
        """Test that the effects before adoption, those of `event_study(pre=)`, are all zero.

        Parameters
        ----------
        pre : int, optional
            How many periods before adoption to test; by default up to five, and in TROP at most
            half of the untreated periods.

        Returns
        -------
        HypothesisTest
            With `statistic` and `pvalue`: a Wald test (Hotelling's F) or, with under three degrees
            of freedom for each effect or under TROP's bootstrap, the test of the largest t
            statistic.
        """
        pre = max(self._usual_leads, 1) if pre is None else pre
        self._check_leads("pre", pre, 1)
        leads = self._tested_leads(pre)
        if not leads.has_error.any():
            raise ModelError(
                "The effects before adoption have no standard errors to test them with. Fit again "
                "with inference (n_bootstrap= above 0), on a panel with enough untreated units."
            )
        return leads.take(leads.has_error).joint_test(
            "Test of pre-trends",
            self.seed,
            self._leads_take_wald,
            null=f"no effect in the {counted(pre, 'period')} before adoption",
            rejection="treatment was anticipated, or the model misses the treated units' trends",
        )

    def placebo_in_time(self, periods: int | None = None) -> Self:
        """Fit again on the untreated cells alone, as if each adoption had come earlier.

        Parameters
        ----------
        periods : int, optional
            How much earlier. By default up to five periods, as far as the first cohort keeps one.

        Returns
        -------
        TreatmentResult
            A result of the same model, whose true effect is zero.
        """
        if periods is None:
            timing = self._timing
            first_lead = int(timing.onset[timing.treated].min() - timing.steps.min())
            periods = max(min(self._usual_leads, first_lead - 1), 1)
        self._check_leads("periods", periods, 1)
        return self._refit(identified(self._timing.backdated(periods)), inference=True)

    def leave_one_out(self) -> pd.DataFrame:
        """The ATT without each never-treated unit in turn, to show whether one donor drives it.

        Returns
        -------
        DataFrame
            A row for each donor left out: the `att`, and its `change` from the full fit's. It is
            NaN where some treated cell has no comparison without that donor. TROP keeps its tuning.
        """
        unit = self._timing.design.unit
        donors = np.setdiff1d(unit.codes, unit.codes[self._timing.treated])
        if len(donors) < 2:
            raise DataError(
                f"Leaving out one donor needs two never-treated units; the fit has {len(donors)}."
            )
        atts, labels = self._atts_without(donors), unit.levels.to_flat_index()[donors]
        return pd.DataFrame({"att": atts, "change": atts - self.att}, labels.rename(unit.name))

    def plot(
        self,
        kind: str | None = None,
        *,
        alpha: float = 0.05,
        pre: int | None = None,
        uniform: bool = False,
        ax: Any = None,
    ) -> Any:
        """Draw the fit.

        Parameters
        ----------
        kind : str, optional
            One view; by default all that the model has. Every model has "event_study". TROP and
            synthetic DID add "counterfactual" and "weights", and TROP "tuning".
        alpha, pre, uniform
            As in `event_study`, but by default up to five periods before adoption are shown.
        ax : matplotlib Axes, optional
            Where to draw one view.

        Returns
        -------
        Figure or Axes
            The figure of several views, or the axes of one.
        """

        def event_study(ax: Any) -> None:
            plots.draw_event_study(ax, self._event_path(alpha, pre, uniform), alpha, uniform)

        check_level(alpha)
        return plots.plot_views(self._views(event_study, kind), kind, ax)

    # Hooks for the models

    def _group_effects(self, groups: np.ndarray, n_groups: int) -> Estimates:
        """`groups` numbers the treated rows' groups, and is -1 in the other rows."""
        raise NotImplementedError

    def _lead_effects(self, pre: int) -> Estimates:
        """Event times -pre to -1, from the same clusters or draws; NaN where there is none."""
        raise NotImplementedError

    def _refit(self, timing: Timing, inference: bool) -> Self:
        """The same call on other rows, or with another treatment."""
        raise NotImplementedError

    def _tested_leads(self, pre: int) -> Estimates:
        return self._lead_effects(pre)

    @property
    def _leads_take_wald(self) -> bool:
        return True

    def _lead_groups(self, pre: int) -> np.ndarray:
        """For each row, its place among the event times -pre to -1, or -1."""
        return np.where(self._timing.leads(pre), self._timing.event_time + pre, -1).astype(np.intp)

    @property
    def _most_leads(self) -> int:
        """A unit must keep one untreated period to be predicted from."""
        return self._timing.longest_lead - 1

    @property
    def _usual_leads(self) -> int:
        return max(min(_USUAL_LEADS, self._most_leads), 0)

    def _views(self, event_study: plots.View, kind: str | None) -> dict[str, plots.View]:
        """What `plot` can draw, in order. `kind` is the one asked for, if any."""
        return {"event_study": event_study}

    def _atts_without(self, donors: np.ndarray) -> np.ndarray:
        timing, atts = self._timing, np.full(len(donors), np.nan)
        for k, donor in enumerate(donors):
            # The full fit has warned of whatever these would.
            with warnings.catch_warnings(), suppress(DataError):
                warnings.simplefilter("ignore", PanelformWarning)
                rest = identified(timing.keep(timing.design.unit.codes != donor, "left out"))
                if rest.treated.sum() == timing.treated.sum():
                    atts[k] = self._refit(rest, inference=False).att
        return atts

    # Shared steps

    def _event_path(
        self, alpha: float, pre: int | None = None, uniform: bool = False
    ) -> pd.DataFrame:
        """The event study as plots take it, with how far each interval reaches."""
        pre = self._usual_leads if pre is None else pre
        table = self.event_study(alpha, pre=pre, uniform=uniform)
        reach = table["conf_high"] - table["estimate"]
        is_reference = (table["estimate"] == 0) & reach.isna() & (table.index < 0)
        return table[["estimate"]].assign(below=reach, above=reach, is_reference=is_reference)

    def _check_leads(self, argument: str, count: int, least: int) -> None:
        check_count(argument, count, least)
        if count > (most := max(self._most_leads, 0)):
            raise DataError(
                f"{argument}={count} needs more untreated periods than the treated units have: the "
                f"longest run before adoption is {counted(self._timing.longest_lead, 'period')}, "
                "and effects are measured against an earlier one. "
                + (f"Pass {argument}={most} or less." if most else "Use data that starts earlier.")
            )

    def _effects_of(self, keys: np.ndarray) -> tuple[np.ndarray, Estimates, np.ndarray]:
        """The distinct keys among the treated rows, with their mean effects and their counts."""
        treated, groups = self._timing.treated, np.full(len(keys), -1)
        groups[treated], distinct = pd.factorize(keys[treated], sort=True)
        n_groups = len(distinct)
        return distinct, self._group_effects(groups, n_groups), self._counts(groups, n_groups)

    def _counts(self, groups: np.ndarray, n_groups: int) -> np.ndarray:
        """A row for each group: its units and its cells."""
        inside = groups >= 0
        pairs = np.sort(self._timing.design.unit.codes[inside] * n_groups + groups[inside])
        pairs = pairs[np.diff(pairs, prepend=-1) > 0]  # np.unique hashes, which is far slower
        members = (pairs % n_groups, groups[inside])
        return np.column_stack([np.bincount(codes, minlength=n_groups) for codes in members])

    def _table(
        self,
        labels: pd.Index,
        found: Estimates,
        counts: np.ndarray,
        alpha: float,
        uniform: bool = False,
    ) -> pd.DataFrame:
        table = found.table(alpha, uniform, self.seed).set_axis(labels)
        table = table.assign(n_units=counts[:, 0], n_cells=counts[:, 1], inference=found.methods)
        return table[~np.isnan(found.values)]

    def _fixed_effects(self) -> list[str]:
        return [self.design.unit.name, self.design.time.name, *super()._fixed_effects()]
