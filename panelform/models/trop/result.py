"""What a TROP fit returns."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from panelform.errors import ModelError, NotDefinedError, counted
from panelform.limits import MOST_DRAWS, check_between
from panelform.models.trop import describe
from panelform.models.trop.averaging import Average
from panelform.models.trop.batch import Bools
from panelform.models.trop.checks import atts_without, lead_effects, predictable_leads
from panelform.models.trop.comparison import compare
from panelform.models.trop.estimate import Estimate
from panelform.models.trop.options import LAMBDAS
from panelform.models.trop.plots import draw_tuning
from panelform.models.trop.prepare import Prepared, cell_masks
from panelform.models.trop.resampling import Resampler
from panelform.models.trop.selection import Selection, mean_of
from panelform.models.trop.twoway import shares
from panelform.models.trop.weights import reported_weights
from panelform.results import Call
from panelform.treatment import plots
from panelform.treatment.estimates import Estimates
from panelform.treatment.result import TreatmentResult
from panelform.treatment.timing import Timing


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class TropResult(TreatmentResult):
    """A TROP fit, whose one coefficient is the average effect on the treated (the ATT).

    Under the paper's local method every treated cell has its own fit, and the unit, time, covariate
    and factor terms are averages over those fits. For an average of candidates they are the
    components of the panel, once it is completed with the counterfactuals. `fittedvalues` is the
    fitted untreated outcome, plus the ATT in treated cells. The `get_` methods bear the names that
    diff-diff gives them.

    Examples
    --------
    >>> import panelform as pf
    >>> panel = pf.simulate.factor_panel(20, 10, n_treated=3, n_post=2)
    >>> fixed = {"lambda_time": 0.3, "lambda_unit": 0, "lambda_nn": 1}
    >>> result = pf.fit("y ~ treated | id + t", panel, "trop", n_bootstrap=0, **fixed)
    >>> result.event_study()["n_cells"].to_dict()
    {0: 3, 1: 3}
    """

    _prepared: Prepared
    _selection: Selection
    _estimate: Estimate
    _resampler: Resampler
    _leads: dict[int, Estimates] = field(default_factory=dict)  # by `pre`, as they are asked for
    _fit_timing: Callable[[Timing, Call], TropResult]

    # Effects

    @property
    def treatment_effects(self) -> pd.Series:
        """Each treated cell's effect, by unit and period."""
        index = self._cell_index(self._prepared.cells.treated)
        return pd.Series(self._estimate.effects, index, name="effect", copy=True)

    @property
    def counterfactual(self) -> pd.DataFrame:
        """The treated units' observed and untreated paths. Untreated periods are in-sample fits."""
        cells = self._prepared.cells
        shown = (cells.treated | cells.untreated) & cells.treated.any(axis=1, keepdims=True)
        observed, fitted = cells.y[shown], self._estimate.untreated_outcome[shown]
        columns = {"observed": observed, "counterfactual": fitted, "gap": observed - fitted}
        return pd.DataFrame({**columns, "treated": cells.treated[shown]}, self._cell_index(shown))

    @property
    def draws(self) -> np.ndarray:
        """The ATT in each bootstrap or placebo draw."""
        return self._resampler.att_draws

    # The model of untreated outcomes

    @property
    def unit_effects(self) -> pd.Series:
        """Each unit's effect in the model of untreated outcomes."""
        return pd.Series(self._estimate.unit, self._units, name="effect", copy=True)

    @property
    def time_effects(self) -> pd.Series:
        """Each period's effect in the model of untreated outcomes; they average zero."""
        return pd.Series(self._estimate.time, self._periods, name="effect", copy=True)

    @property
    def covariate_effects(self) -> pd.Series:
        """The covariates' slopes in the model of untreated outcomes."""
        names = [name for name in self._timing.covariates.names if name not in self.removed_terms]
        return pd.Series(self._estimate.slopes, names, name="slope", copy=True)

    @property
    def factor_matrix(self) -> pd.DataFrame:
        """L, with a row for each unit and a column for each period."""
        return pd.DataFrame(self._estimate.low_rank, self._units, self._periods, copy=True)

    @property
    def effective_rank(self) -> float:
        """The sum of L's singular values over the largest; zero without factors."""
        values = np.linalg.svd(self._estimate.low_rank, compute_uv=False)
        return float(values.sum() / values[0]) if values[0] > 0 else 0.0

    @property
    def unit_weights(self) -> pd.DataFrame:
        """In each treated unit's fits (rows), the weight of every unit (columns).

        For an average they are the donors' shares, which sum to one.
        """
        treated = self._units[self._prepared.cells.treated_units]
        return pd.DataFrame(self._weights()[0], treated, self._units)

    @property
    def time_weights(self) -> pd.DataFrame:
        """In each treated period's fits (rows), the weight of every period (columns).

        For an average they are what the forecast gives each untreated period, through the factors
        too, so they sum to one and may be negative.
        """
        treated = self._prepared.cells.treated.any(axis=0)
        return pd.DataFrame(self._weights()[1], self._periods[treated], self._periods)

    @property
    def converged(self) -> bool:
        """Whether every treated cell's fit was certified optimal."""
        return not self._estimate.uncertified

    # Tuning

    @property
    def lambda_time(self) -> float:
        """The rate at which a period's weight falls with its distance in time.

        For an average, this and `lambda_unit` are weighted means over the candidates. They
        describe it, and do not reproduce it.
        """
        return self._selection.setting.time

    @property
    def lambda_unit(self) -> float:
        """The rate at which a unit's weight falls with its distance from the treated unit."""
        return self._selection.setting.unit

    @property
    def lambda_nn(self) -> float:
        """The nuclear-norm penalty on the factors; infinite when no such factors are fitted."""
        return self._selection.setting.nn

    @property
    def cv_scores(self) -> pd.DataFrame:
        """What tuning scored, the best first.

        For an average, each candidate's `kind`, parameters, placebo `score` and `weight`, both
        averaged over the treated cells. For the paper's estimator, each setting with its `score`,
        its count of `unconverged` fits and whether it was `chosen`; empty if nothing was tuned.
        """
        return self._selection.table()

    # Output

    def compare(self, n_placebo: int = 50) -> pd.DataFrame:
        """DID, matrix completion, synthetic DID and TROP, each with its error on placebo blocks.

        Parameters
        ----------
        n_placebo : int
            How many blocks of control units are given the treatment in pretence.

        Returns
        -------
        DataFrame
            A row for each estimator: its ATT, and its root mean squared error and bias on the
            placebo blocks, where the true effect is zero.
        """
        check_between("n_placebo", n_placebo, 2, MOST_DRAWS)
        return compare(self, self._resampler, self._selection.cv, n_placebo)

    def to_dict(self) -> dict[str, Any]:
        """The estimates, the chosen parameters and the counts, in types that JSON can hold.

        An infinite penalty is written as "inf".
        """
        facts = self._figures()
        plain = {k: None if isinstance(v, float) and math.isnan(v) else v for k, v in facts.items()}
        # JSON has no infinity, and float() reads this back.
        infinite = {"lambda_nn": "inf"} if math.isinf(self.lambda_nn) else {}
        return super().to_dict() | plain | infinite

    def to_dataframe(self) -> pd.DataFrame:
        """The ATT, its inference and the fit's main figures, as one row."""
        inference = self.tidy().iloc[0].drop("estimate").to_dict()
        return pd.DataFrame([{"att": self.att} | inference | self._figures()])

    def get_treatment_effects_df(self) -> pd.DataFrame:
        """`treatment_effects` as a long frame with the columns unit, time and effect."""
        return self.treatment_effects.rename_axis(["unit", "time"]).reset_index()

    def get_unit_effects_df(self) -> pd.DataFrame:
        """`unit_effects` as a frame with the columns unit and effect."""
        return self.unit_effects.rename_axis("unit").reset_index()

    def get_time_effects_df(self) -> pd.DataFrame:
        """`time_effects` as a frame with the columns time and effect."""
        return self.time_effects.rename_axis("time").reset_index()

    def print_summary(self, alpha: float = 0.05) -> None:
        """Print `summary(alpha)`."""
        print(self.summary(alpha))

    def _figures(self) -> dict[str, Any]:
        cells, selection, scores = self._prepared.cells, self._selection, self.cv_scores["score"]
        return {
            "att": self.att,
            "method": self.call.options.method,
            **dict(zip(LAMBDAS, selection.setting, strict=True)),
            "effective_rank": self.effective_rank,
            "cv": selection.cv,
            "cv_score": float(scores.iloc[0]) if len(scores) else math.nan,
            "n_treated_units": len(cells.treated_units),
            "n_control_units": len(cells.control_units),
            "n_treated_cells": int(cells.treated.sum()),
            "n_draws": len(self.draws),
            "converged": self.converged,
        }

    def _facts(self) -> list[tuple[str, str]]:
        cells = self._prepared.cells
        treated = counted(int(cells.treated.sum()), "cell")
        treated += f" in {counted(len(cells.treated_units), 'unit')}; "
        treated += f"{counted(len(cells.control_units), 'unit')} never treated"
        if (table := self._selection.candidates) is not None:
            kinds = table.groupby("kind", sort=False)["weight"].sum()
            means = (f"{n} = {mean_of(table, n):.3g}" for n in ("rank", *LAMBDAS[:2]))
            return [
                ("Treated", treated),
                ("Tuning", self._selection.description),
                ("Weight by kind", ", ".join(f"{k} {weight:.0%}" for k, weight in kinds.items())),
                ("Mean parameters", ", ".join(means)),
            ]
        chosen = (f"{n} = {v:.4g}" for n, v in zip(LAMBDAS, self._selection.setting, strict=True))
        return [
            ("Treated", treated),
            ("Parameters", ", ".join(chosen)),
            ("Tuning", self._selection.description),
            ("Effective rank", f"{self.effective_rank:.2f}"),
            ("Solver", "certified optimum" if self.converged else "NOT converged"),
        ]

    def _sections(self) -> list[tuple[str, pd.DataFrame | str]]:
        slopes = self.covariate_effects.to_frame()
        return [("Covariates in the model of untreated outcomes", slopes)] if len(slopes) else []

    def _not_defined(self, name: str) -> NotDefinedError:
        return NotDefinedError(
            f"{name} is not defined for TROP, which fits a weighted, penalised model to impute "
            "the treated cells. See counterfactual, unit_effects, time_effects and cv_scores."
        )

    @property
    def _units(self) -> pd.Index:
        return self.design.unit.levels.to_flat_index().rename(self.design.unit.name)

    @property
    def _periods(self) -> pd.Index:
        return self.design.time.levels.to_flat_index().rename(self.design.time.name)

    def _cell_index(self, mask: Bools) -> pd.MultiIndex:
        unit, period = np.nonzero(mask)
        return pd.MultiIndex.from_arrays([self._units[unit], self._periods[period]])

    def _weights(self) -> tuple[np.ndarray, np.ndarray]:
        if isinstance(tuned := self._resampler.tuned, Average):
            return describe.reported_weights(tuned)
        return reported_weights(
            self._prepared.cells, self.call.options.method, self._selection.setting
        )

    # What every estimator of a treatment provides

    def _group_effects(self, groups: np.ndarray, n_groups: int) -> Estimates:
        return self._resampler.estimates(cell_masks(self._timing, groups))

    def _lead_effects(self, pre: int) -> Estimates:
        if pre not in self._leads:
            self._leads[pre] = lead_effects(
                self._resampler, self._timing, self._lead_groups(pre), pre
            )
        return self._leads[pre]

    def _lead_groups(self, pre: int) -> np.ndarray:
        return np.where(predictable_leads(self._timing, pre), super()._lead_groups(pre), -1)

    @property
    def _usual_leads(self) -> int:
        """All the leads are hidden at once, so at least half of the earlier periods stay."""
        return min(super()._usual_leads, self._timing.longest_lead // 2)

    @property
    def _leads_take_wald(self) -> bool:
        """A bootstrap misses the forecasts' small bias, which an inverted covariance magnifies."""
        return self.cov_type != "bootstrap"

    def _refit(self, timing: Timing, inference: bool) -> Any:
        options = self.call.options if inference else replace(self.call.options, n_bootstrap=0)
        return self._fit_timing(timing, replace(self.call, options=options))

    def _atts_without(self, donors: np.ndarray) -> np.ndarray:
        return atts_without(self._resampler, donors)

    def _views(self, event_study: plots.View, kind: str | None) -> dict[str, plots.View]:
        if kind == "tuning" and len(self.cv_scores) < 2:
            raise ModelError("There are no tuning scores to plot: every parameter was given.")
        untreated = self._estimate.untreated_outcome[self.design.unit.codes, self.design.time.codes]
        return {
            "counterfactual": lambda ax: plots.draw_paths(ax, self._timing, untreated),
            "event_study": event_study,
            "weights": self._draw_weights,
            "tuning": lambda ax: draw_tuning(ax, self.cv_scores, self._selection.cv),
        }

    def _draw_weights(self, ax: Any) -> None:
        cells = self._prepared.cells
        donors = cells.control_units if len(cells.control_units) else np.arange(len(cells.y))
        share = shares(self.unit_weights.to_numpy()[:, donors]).mean(axis=0)
        periods = self.time_weights.iloc[0]
        plots.draw_weights(ax, pd.Series(share, self._units[donors]), periods, cells.positions)
