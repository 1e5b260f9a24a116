"""The result of a PLPR fit."""

from __future__ import annotations

import numbers
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from panelform.errors import DataError, ModelError, NotDefinedError, check_choice, check_level
from panelform.estimation.cross_fitted import fold_fact, fold_table
from panelform.inference import distributions
from panelform.inference.covariance import Covariance
from panelform.inference.vcov import Vcov
from panelform.models.plpr.linear_check import LinearFit
from panelform.models.plpr.nuisances import Nuisance
from panelform.models.plpr.sample import Sample
from panelform.models.plpr.score import Score
from panelform.models.plpr.sensitivity import Bounds, strength_of
from panelform.models.plpr.variance import DegreesOfFreedom, Sandwich
from panelform.results import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PLPRResult(Result):
    """A partially linear panel regression, as `fit(..., model="plpr")` returns it.

    With several repetitions, residuals are those of the one nearest the median estimate.

    Examples
    --------
    >>> import panelform as pf
    >>> df = pf.simulate.plpr_panel(3, n_units=100, n_periods=5, n_controls=3)
    >>> result = pf.fit("y ~ d + x1 + x2 + x3 | id", df, learner="lasso", n_rep=1)
    >>> list(result.nuisance_fit.index)
    ['l (y)', 'm (d)']
    """

    sample: Sample
    scores: tuple[Score, ...]
    partialled: tuple[Score, ...]  # the partialling-out scores, whichever was asked for
    central: int
    learned: tuple[Nuisance, ...]
    optimism: float  # the factor by which slopes fitted on all rows shrank the squared errors
    linear: LinearFit
    df: DegreesOfFreedom

    @property
    def approach(self) -> str:
        """How the unit effects were removed, such as "fd_exact"."""
        return self.sample.approach

    @property
    def nuisance_fit(self) -> pd.DataFrame:
        """Each nuisance's out-of-fold RMSE and R-squared, averaged over repetitions."""
        rows = {}
        for nuisance in self.learned:
            squares = np.average(nuisance.residuals**2, axis=1, weights=self.scores[0].weights)
            squares *= self.optimism
            explained = 1 - squares.mean() / nuisance.variance if nuisance.variance else np.nan
            rows[nuisance.label] = {"rmse": np.sqrt(squares).mean(), "r_squared": explained}
        return pd.DataFrame(rows).T

    @property
    def learner_weights(self) -> pd.DataFrame:
        """The stack's weights, with a row for each nuisance."""
        return pd.DataFrame({n.label: n.weights for n in self.learned}).T.fillna(0.0)

    @property
    def nuisance_resid(self) -> pd.DataFrame:
        """The outcome and the treatments, each less its cross-fitted prediction."""
        score = self.partialled[self.central]
        names = [self.model.endog_names, *self.names]
        return self.design.frame(np.column_stack([score.u, score.v]), names)

    @property
    def repetitions(self) -> pd.DataFrame:
        """Each repetition's estimates and errors."""
        sandwich = self._sandwich(self.call.vcov, self.call.ssc)
        columns = {
            "estimate": np.concatenate([score.theta for score in self.scores]),
            "std_error": np.concatenate([sandwich.errors(s.influence) for s in self.scores]),
        }
        labels = [range(1, len(self.scores) + 1), self.names]
        return pd.DataFrame(columns, pd.MultiIndex.from_product(labels, names=["rep", "term"]))

    @property
    def folds(self) -> pd.DataFrame:
        """Each unit's fold, a column for each repetition; `folds=` takes it back."""
        return fold_table(self.sample.levels.unit, self.sample.folds)

    @property
    def linear_estimate(self) -> pd.DataFrame:
        """The linear model of the same formula, with plain cluster-sandwich errors."""
        linear, errors = self.linear, np.full(len(self.names), np.nan)
        with suppress(DataError):  # a cluster named after the fit may lack rows that only this uses
            clusters = [*map(linear.design.factor, self.call.vcov.columns)] or [linear.design.unit]
            sandwich = Sandwich([cluster.take(linear.rows) for cluster in clusters], 1.0, None)
            errors = sandwich.errors(linear.influence)
        columns = {"estimate": linear.theta, "std_error": errors}
        return pd.DataFrame(columns, index=list(self.names), copy=True)

    @property
    def robustness_value(self) -> pd.Series:
        """The share of both residual variances that a confounder needs to explain the effect."""
        return self._by_name(self._bounds().robustness(0.0, 1.0))

    def sensitivity(
        self,
        cf_y: float = 0.03,
        cf_d: float = 0.03,
        rho: float = 1.0,
        alpha: float = 0.05,
        null: float = 0.0,
    ) -> pd.DataFrame:
        """Bounds on each effect if a time-varying confounder was left out.

        Parameters
        ----------
        cf_y, cf_d : float
            The shares of the outcome's and the treatment's residual variance that it explains.
        rho : float
            The correlation of those two parts; 1 is the worst case.
        alpha : float
            The level of the one-sided limits `conf_low` and `conf_high`.
        null : float
            The robustness values are the `cf_y = cf_d` at which a bound, or its confidence limit,
            reaches this value.

        Returns
        -------
        DataFrame
            A row for each treatment.

        References
        ----------
        Chernozhukov, Cinelli, Newey, Sharma and Syrgkanis, "Long story short: omitted variable
        bias in causal machine learning".
        """
        check_level(alpha)
        for name, value, allowed, rule in [
            ("cf_y", cf_y, lambda v: 0 <= v < 1, "at least 0 and less than 1"),
            ("cf_d", cf_d, lambda v: 0 <= v < 1, "at least 0 and less than 1"),
            ("rho", rho, lambda v: 0 < abs(v) <= 1, "between -1 and 1, and not 0"),
            ("null", null, np.isfinite, "a finite number"),
            ("alpha", alpha, lambda v: v < 0.5, "less than 0.5"),
        ]:
            if not isinstance(value, numbers.Real) or not allowed(value):
                raise ModelError(f"{name}= must be {rule}; received {value!r}.")
        bounds = self._bounds()
        strength = strength_of(np.full(len(self.names), float(cf_y)), np.array(cf_d), rho)
        critical = float(distributions.critical_value(2 * alpha, self.covariance.df))
        columns = {
            "estimate": self.coefficients,
            "bound_low": bounds.at(-strength),
            "bound_high": bounds.at(strength),
            "conf_low": bounds.at(-strength, critical),
            "conf_high": bounds.at(strength, critical),
            "robustness_value": bounds.robustness(null, rho),
            "robustness_value_conf": bounds.robustness(null, rho, critical),
        }
        return pd.DataFrame(columns, index=list(self.names), copy=True)

    def plot(self, term: str | None = None, *, ax: Axes | None = None) -> Axes:
        """The outcome's residual on a treatment's, net of any other treatments.

        Parameters
        ----------
        term : str, optional
            The treatment; by default the first.
        ax : matplotlib Axes, optional
            Where to draw; by default a new figure.

        Returns
        -------
        matplotlib Axes
        """
        from panelform.models.plpr.plot import plot_residuals

        term = self.names[0] if term is None else term
        check_choice("term", term, self.names)
        place = self.names.index(term)
        labels = (term, self.model.endog_names)
        slope = float(self.coefficients[place])
        return plot_residuals(self.partialled[self.central], place, slope, labels, ax)

    def to_dict(self) -> dict[str, Any]:
        """The estimates, the learners' fit and the linear estimate, in types that JSON holds."""

        def plain(frame: pd.DataFrame) -> Any:
            return frame.astype(object).where(frame.notna(), None).to_dict("index")

        return super().to_dict() | {
            "approach": self.approach,
            "score": self.call.options.score,
            "nuisance_fit": plain(self.nuisance_fit),
            "learner_weights": plain(self.learner_weights),
            "linear_estimate": plain(self.linear_estimate),
        }

    def _sandwich(self, vcov: Vcov, ssc: str | None) -> Sandwich:
        return Sandwich.of(self.design, vcov, ssc, self.df, len(self.names))

    def _bounds(self) -> Bounds:
        sandwich = self._sandwich(self.call.vcov, self.call.ssc)
        # Only the correlated random effects approaches leave a unit effect in their residuals.
        in_levels = self.approach.startswith("cre")
        absorb = self.sample.transform.apply if in_levels else np.asarray
        return Bounds.of(self.scores, self.partialled, absorb, sandwich)

    def _covariance(self, vcov: Vcov, ssc: str | None) -> Covariance:
        groups = self.sample.groups.take(self.sample.transform.rows)
        return self._sandwich(vcov, ssc).covariance(self.scores, groups)

    def _fixed_effects(self) -> list[str]:
        unit = [self.design.unit.name] if self.approach in ("fd_exact", "wg_approx") else []
        return unit + super()._fixed_effects()

    def _facts(self) -> list[tuple[str, str]]:
        options = self.call.options
        averaged = ", mean of the folds' estimates" if options.dml_procedure == "dml1" else ""
        return [
            ("Approach", f"{self.approach}, {options.score} score{averaged}"),
            fold_fact(self.sample.groups, self.sample.folds),
        ]

    def _sections(self) -> list[tuple[str, pd.DataFrame | str]]:
        fit = self.nuisance_fit.set_axis(["RMSE", "R-squared"], axis=1)
        sections: list[tuple[str, pd.DataFrame | str]] = [("Out-of-fold fit", fit)]
        sections.append(("Learner weights", self.learner_weights.T))
        linear = self.linear_estimate.set_axis(["coef", "std err"], axis=1)
        sections.append(("Linear model with the same effects and controls", linear))
        if len(self.scores) > 1:
            estimates = self.repetitions["estimate"].groupby("term", sort=False)
            sections.append(("Spread across repetitions", estimates.agg(["min", "max", "std"])))
        robust = self.sensitivity()[["robustness_value", "robustness_value_conf"]]
        robust = robust.set_axis(["to zero", "to insignificance"], axis=1)
        return [*sections, ("Robustness value: the residual share a confounder needs", robust)]

    def _not_defined(self, name: str) -> NotDefinedError:
        return NotDefinedError(
            f"{name} is not defined for PLPR, which keeps a different learner for each fold and no "
            "single model of the outcome. See nuisance_fit for the out-of-fold fit."
        )
