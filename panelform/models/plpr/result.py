"""The result of a PLPR fit."""

from __future__ import annotations

import numbers
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from panelform.errors import (
    DataError,
    ModelError,
    NotDefinedError,
    check_choice,
    check_level,
    listing,
)
from panelform.estimation.cross_fitted import fold_fact, fold_table
from panelform.inference import distributions
from panelform.inference.covariance import Covariance
from panelform.inference.vcov import Vcov
from panelform.models.plpr.instruments import InstrumentedResult
from panelform.models.plpr.linear_check import LinearFit
from panelform.models.plpr.nuisances import Nuisance
from panelform.models.plpr.options import APPROACHES
from panelform.models.plpr.sample import Sample
from panelform.models.plpr.score import Score
from panelform.models.plpr.sensitivity import Bounds, strength_of
from panelform.models.plpr.variance import Sandwich

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PLPRResult(InstrumentedResult):
    """A partially linear panel regression, as `fit(..., model="plpr")` returns it.

    With several repetitions, residuals are their mean under `adjustment="kernel"`, and else those
    of the repetition nearest the median estimate.

    Examples
    --------
    >>> import panelform as pf
    >>> df = pf.simulate.plpr_panel(3, n_units=100, n_periods=5, n_controls=3)
    >>> result = pf.fit("y ~ d + x1 + x2 + x3 | id", df, learner="lasso", n_rep=1)
    >>> list(result.nuisance_fit.index)
    ['l (y)', 'm (d)']
    """

    sample: Sample
    by_repetition: tuple[Score, ...]
    scores: tuple[Score, ...]  # whose median is the estimate: the same, or just their mean
    partialled: tuple[Score, ...]  # the partialling-out scores, whichever was asked for
    central: int
    learned: tuple[tuple[Nuisance, ...], ...]  # for each nuisance, its repetitions
    optimism: float  # the factor by which slopes fitted on all rows shrank the squared errors
    linear: LinearFit
    within: LinearFit | None  # where the linear model reads the formula with another transform
    noise: float | None  # of the split, in standard errors
    unadjusted: np.ndarray | None  # the estimates without the kernel features, if there are any
    n_features: int

    @property
    def approach(self) -> str:
        """How the unit effects were removed, such as "fd_exact"."""
        return self.sample.approach

    @property
    def nuisance_fit(self) -> pd.DataFrame:
        """Each nuisance's out-of-fold RMSE and R-squared, averaged over repetitions."""
        rows = {}
        for fits in self.learned:
            residuals, variance = (
                [fit.residuals for fit in fits],
                np.mean([fit.variance for fit in fits]),
            )
            squares = np.average(np.square(residuals), axis=1, weights=self.scores[0].weights)
            squares *= self.optimism
            explained = 1 - squares.mean() / variance if variance else np.nan
            rows[fits[0].label] = {"rmse": np.sqrt(squares).mean(), "r_squared": explained}
        return pd.DataFrame(rows).T

    @property
    def learner_weights(self) -> pd.DataFrame:
        """The stack's weights, with a row for each nuisance."""
        means = {
            fits[0].label: pd.DataFrame([f.weights for f in fits]).mean() for fits in self.learned
        }
        return pd.concat(means, axis=1, sort=False).T.fillna(0.0)

    @property
    def nuisance_resid(self) -> pd.DataFrame:
        """The outcome, the treatments and any instruments, less their cross-fitted predictions."""
        score = self.partialled[self.central]
        names = [self.model.endog_names, *self.names, *self.instrument_names]
        return self.design.frame(
            np.column_stack([score.u, score.d, score.z])[:, : len(names)], names
        )

    @property
    def repetitions(self) -> pd.DataFrame:
        """Each repetition's estimates and errors."""
        sandwich = self._sandwich(self.call.vcov, self.call.ssc)
        errors = np.array([sandwich.errors(score.influence) for score in self.by_repetition])
        columns = {
            "estimate": np.concatenate([score.theta for score in self.by_repetition]),
            "std_error": (errors * sandwich.widening(self.scores)).ravel(),
        }
        labels = [range(1, len(self.by_repetition) + 1), self.names]
        return pd.DataFrame(columns, pd.MultiIndex.from_product(labels, names=["rep", "term"]))

    @property
    def folds(self) -> pd.DataFrame:
        """Each unit's fold, a column for each repetition; `folds=` takes it back."""
        return fold_table(self.sample.levels.unit, self.sample.folds)

    @property
    def linear_estimate(self) -> pd.DataFrame:
        """Least squares, or 2SLS, after the same transform, with plain cluster-sandwich errors."""
        return self._linear_table(self.linear)

    def _linear_table(self, linear: LinearFit) -> pd.DataFrame:
        errors = np.full(len(self.names), np.nan)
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
        critical = distributions.critical_value(2 * alpha, self.covariance.df)
        critical = critical * self._sandwich(self.call.vcov, self.call.ssc).widening(self.scores)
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
        kind = "First-stage fit" if self.instrument_names else "Residual"
        labels = (f"{kind} of {term}", f"Residual of {self.model.endog_names}")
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
            **({"first_stage": plain(self.first_stage)} if self.instrument_names else {}),
        }

    def _bounds(self) -> Bounds:
        if self.instrument_names:
            raise NotDefinedError(
                "The sensitivity bounds are for a treatment that is exogenous given the controls, "
                "so a fit with instruments has none. See anderson_rubin_set()."
            )
        sandwich = self._sandwich(self.call.vcov, self.call.ssc)
        # Only the correlated random effects approaches leave a unit effect in their residuals.
        in_levels = self.approach.startswith("cre")
        absorb = self.sample.transform.apply if in_levels else np.asarray
        return Bounds.of(self.scores, self.partialled, absorb, sandwich)

    def _covariance(self, vcov: Vcov, ssc: str | None) -> Covariance:
        return self._sandwich(vcov, ssc).covariance(self.scores, self.sample, self.names)

    def _fixed_effects(self) -> list[str]:
        unit = [self.design.unit.name] if self.approach in ("fd_exact", "wg_approx") else []
        return unit + super()._fixed_effects()

    def _facts(self) -> list[tuple[str, str]]:
        options = self.call.options
        averaged = ", mean of the folds' estimates" if options.dml_procedure == "dml1" else ""
        facts = [
            ("Transform", APPROACHES[self.approach]),
            ("Approach", f"{self.approach}, {options.score} score{averaged}"),
            fold_fact(self.sample.groups, self.sample.folds, self.noise),
        ]
        if self.instrument_names:
            facts.insert(0, ("Instruments", listing(self.instrument_names, 12)))
        if options.adjustment == "kernel":
            used = f"{self.n_features} features" if self.n_features else "none needed"
            facts.append(("Kernel adjustment", used))
        return facts

    def _sections(self) -> list[tuple[str, pd.DataFrame | str]]:
        fit = self.nuisance_fit.set_axis(["RMSE", "R-squared"], axis=1)
        sections: list[tuple[str, pd.DataFrame | str]] = [("Out-of-fold fit", fit)]
        sections.append(("Learner weights", self.learner_weights.T))
        if self.unadjusted is not None:
            before = pd.DataFrame({"coef": self.unadjusted}, list(self.names))
            sections.append(("Before the kernel adjustment", before))
        model = "Linear model by 2SLS" if self.instrument_names else "Linear model"
        for title, linear in [
            (f"{model} with the same transform and controls", self.linear),
            (
                f"{model} with the within transform: any gap from that is the transform's",
                self.within,
            ),
        ]:
            if linear is not None:
                table = self._linear_table(linear).set_axis(["coef", "std err"], axis=1)
                sections.append((title, table))
        if len(self.by_repetition) > 1:
            estimates = self.repetitions["estimate"].groupby("term", sort=False)
            sections.append(("Spread across repetitions", estimates.agg(["min", "max", "std"])))
        if self.instrument_names:
            return sections + self._instrument_sections()
        robust = self.sensitivity()[["robustness_value", "robustness_value_conf"]]
        robust = robust.set_axis(["to zero", "to a one-sided p of 0.05"], axis=1)
        return [*sections, ("Robustness value: the residual share a confounder needs", robust)]

    def _not_defined(self, name: str) -> NotDefinedError:
        return NotDefinedError(
            f"{name} is not defined for PLPR, which keeps a different learner for each fold and no "
            "single model of the outcome. See nuisance_fit for the out-of-fold fit."
        )
