"""The result of an SLCF fit."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from panelform.errors import ModelError, NotDefinedError, PanelformError, listing, warn
from panelform.estimation.cross_fitted import (
    fold_fact,
    fold_table,
    split_cluster_notes,
    within_transform,
)
from panelform.estimation.weak_instruments import (
    anderson_rubin_set,
    anderson_rubin_test,
    reported_f,
)
from panelform.inference.covariance import Covariance
from panelform.inference.instruments import FStatistic, InstrumentChecks, read_null
from panelform.inference.least_squares import LeastSquares
from panelform.inference.sandwich import Sandwich
from panelform.inference.vcov import Bootstrap, Vcov
from panelform.inference.wald import wald_statistic
from panelform.models.slcf.comparison import differenced_estimates, read_estimates, within_estimates
from panelform.models.slcf.first_stage import FirstStage, describe, first_stage_statistics
from panelform.models.slcf.learning import Learner
from panelform.models.slcf.notes import instrument_notes, leak_notes
from panelform.models.slcf.predictions import Predictions
from panelform.models.slcf.prepare import Prepared
from panelform.models.slcf.scores import by_repetition, control_function_fit, two_stage
from panelform.models.slcf.strength import Baseline, overlap_factor
from panelform.results import HypothesisTest, Result
from panelform.results.single_index import SingleIndex

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LABELS = {
    "r_squared": "Out-of-fold R-squared",
    "f_learned": "F, learned instrument",
    "f_linear": "F, linear instruments",
    "added_r_squared": "Beyond the controls: R-squared",
    "added_pvalue": "Beyond the controls: p-value",
    "added_f": "Beyond the controls: F",
    "learned_share": "Share of the learned part used",
}


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class EndogeneityTest(HypothesisTest):
    """A test that also holds the control functions' coefficients (`params`) and errors (`bse`)."""

    params: pd.Series
    bse: pd.Series

    def __repr__(self) -> str:
        found = self.params.items()
        lines = (f"Control function of {n}: {v:.5g} ({self.bse[n]:.3g})" for n, v in found)
        return "\n".join([super().__repr__(), *lines])

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {"params": self.params.to_dict(), "bse": _plain(self.bse)}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SLCFResult(Result):
    """A super learner control function fit, as `fit(..., model="slcf")` returns it.

    Residuals are the transformed structural equation's, so they include the control function.

    Examples
    --------
    >>> import panelform as pf
    >>> df = pf.simulate.slcf_panel(n_units=200)
    >>> result = pf.fit("y ~ [x1 ~ z] + x2 | fd", df, learner="lasso", n_rep=1)
    >>> round(float(result.params["x1"]), 1)
    1.0
    """

    prepared: Prepared
    learner: Learner
    predictions: Predictions
    orthogonal: LeastSquares  # 2SLS on the learned instrument, whichever score was asked for
    baseline: Baseline
    control_coefficients: np.ndarray
    resampled: np.ndarray | None  # the bootstrap's coefficients, the control functions' last
    noise: float | None  # of the split, in standard errors
    lasting_notes: tuple[str, ...]  # those that no covariance changes

    @property
    def first_stage(self) -> FirstStage:
        """The first stage's `statistics`, learner `weights`, `fitted` values and `instrument`."""
        return describe(self.prepared, self.predictions, self._statistics)

    @property
    def endogeneity_test(self) -> EndogeneityTest:
        """The test that the control functions' coefficients, its `params`, are zero."""
        rho, names, width = self.control_coefficients, self._endogenous, len(self.names)
        if np.isnan(rho).any():
            raise NotDefinedError("The first stage is exact, so there is no control function.")
        df, statistic = self.covariance.df, np.nan
        if self.resampled is None or self.cov_type not in ("bootstrap", "none"):
            covariance = self._sandwich(control_function_fit(self.predictions))
            matrix, df = covariance.matrix[width:, width:], covariance.df
            note = "The standard errors hold under the null: they take the first stage as known."
        elif len(self.resampled):
            matrix = np.atleast_2d(np.cov(self.resampled[:, width:].T))
            note = "The standard errors come from the bootstrap of both stages."
        else:
            matrix, note = np.full((len(rho), len(rho)), np.nan), self.covariance.notes[0]
        if np.isfinite(matrix).all():
            statistic = wald_statistic(rho, matrix) / len(rho)
        df = float(df[width:].min()) if isinstance(df, np.ndarray) else df
        test = reported_f(
            "Control function test of endogeneity",
            FStatistic(statistic, len(rho), df),
            null=f"{listing(names)} can be treated as exogenous.",
            rejection="OLS is inconsistent, provided that the instruments are valid.",
            notes=(note,),
        )
        errors = pd.Series(np.sqrt(matrix.diagonal()), names)
        return EndogeneityTest(**vars(test), params=pd.Series(rho, names, copy=True), bse=errors)

    @property
    def comparison(self) -> pd.DataFrame:
        """The endogenous terms by SLCF, within OLS and within 2SLS, under this fit's errors.

        "flexible controls" is the orthogonal score with the controls in any shape in the outcome's
        equation too, so that only what the instruments add identifies the effect. Under `| fd`
        the last rows, "differenced OLS" and "differenced 2SLS", share SLCF's transform.
        """
        places = self.orthogonal.endogenous
        found = {"SLCF": (self.coefficients[places], self._errors[places])}
        found |= within_estimates(self.prepared, self.call.vcov, self.call.ssc)
        if self.baseline.flexible is not None:
            with suppress(PanelformError):
                flexible = read_estimates(self.baseline.flexible, self._sandwich, places)
                found["flexible controls"] = flexible
        found |= differenced_estimates(self.prepared, self.call.vcov, self.call.ssc)
        index = pd.MultiIndex.from_product([found, self._endogenous], names=["estimator", "term"])
        return pd.DataFrame(np.hstack(list(found.values())).T, index, ["estimate", "std_error"])

    @property
    def repetitions(self) -> pd.DataFrame:
        """The coefficients that each split gives alone."""
        found = np.array(by_repetition(self.predictions, self.call.options.score))
        index = pd.RangeIndex(1, len(found) + 1, name="rep")
        return pd.DataFrame(found[:, : len(self.names)], index, list(self.names))

    @property
    def folds(self) -> pd.DataFrame:
        """Each unit's fold, a column for each repetition; `folds=` takes it back."""
        return fold_table(self.prepared.sample.transform.unit, self.prepared.sample.folds)

    def anderson_rubin(self, value: Any = 0.0) -> HypothesisTest:
        """Test the endogenous coefficients, however weak the learned instrument.

        The first use of this or of `anderson_rubin_set` runs the learners again.

        Parameters
        ----------
        value : float, sequence or dict
            The null: one number for all endogenous terms, one for each, or a dict by term.

        Returns
        -------
        HypothesisTest
        """
        read_null(value, self._endogenous)  # before any learner is run
        note = "It is that of 2SLS, whose first stage is the stronger one."
        if not self._tests_typed_instruments:
            note = f"The variance is raised by {self._overlap - 1:.1%} for the folds' overlap."
        return anderson_rubin_test(self._robust_checks(), self._endogenous, value, (note,))

    def anderson_rubin_set(self, alpha: float = 0.05) -> list[tuple[float, float]]:
        """The values of the one endogenous coefficient that `anderson_rubin` accepts.

        Parameters
        ----------
        alpha : float
            The test's level; 0.05 gives a 95% set.

        Returns
        -------
        list of (float, float)
            Disjoint intervals, unbounded if the instrument is weak.
        """
        return anderson_rubin_set(self._robust_checks, self._endogenous, alpha)

    def plot(
        self, term: str | None = None, instrument: str | None = None, *, ax: Axes | None = None
    ) -> Axes:
        """Draw the learned first stage against an instrument, beside the data and a line.

        Parameters
        ----------
        term, instrument : str, optional
            The endogenous term and the instrument; by default the first of each.
        ax : matplotlib Axes, optional
            Where to draw; by default a new figure.

        Returns
        -------
        matplotlib Axes
        """
        from panelform.models.slcf.plot import plot_first_stage

        return plot_first_stage(self.prepared, self.predictions, term, instrument, ax)

    def with_vcov(self, vcov: Any, ssc: str | None = None) -> Self:
        """The same estimates under another covariance, which also judges the instruments anew."""
        changed = super().with_vcov(vcov, ssc)
        found = (self.prepared, self.predictions, self.orthogonal, self.baseline)
        notes = instrument_notes(*found, changed._statistics, changed._sandwich)
        notes += leak_notes(self.prepared, changed._sandwich)
        # A note that comes back with other figures has been warned of already.
        known = {note.partition(":")[0] for note in self.remarks}
        for note in notes:
            if note.partition(":")[0] not in known:
                warn(note)
        return replace(changed, remarks=(*notes, *self.lasting_notes))

    def to_dict(self) -> dict[str, Any]:
        """The estimates and the first stage's statistics, in types that JSON holds."""
        stage = self.first_stage
        return super().to_dict() | {
            "score": self.call.options.score,
            "first_stage": {
                name: _plain(stage.statistics[name]) | {"weights": stage.weights[name].to_dict()}
                for name in self._endogenous
            },
            "control_function": _plain(pd.Series(self.control_coefficients, self._endogenous)),
        }

    def _covariance(self, vcov: Vcov, ssc: str | None) -> Covariance:
        if self.call.options.score == "plug_in" or isinstance(vcov, Bootstrap):
            raise ModelError(
                "A bootstrap of both stages cannot be changed or added after the fit. Use "
                "update(vcov=...), which fits again."
            )
        return sandwich_covariance(self.prepared, self.orthogonal, vcov, ssc)

    def _single_index(self) -> SingleIndex:
        whole = self.prepared.whole
        return SingleIndex(whole, absorber=within_transform(whole).absorber)

    def _facts(self) -> list[tuple[str, str]]:
        return [
            ("Endogenous", listing(self._endogenous, 12)),
            ("Instruments", listing(self.prepared.instruments.names, 12)),
            ("Score", self.call.options.score),
            fold_fact(self.prepared.groups, self.prepared.sample.folds, self.noise),
            ("Learning", self._gain_from_learning()),
        ]

    def _gain_from_learning(self) -> str:
        linear, combination = self.prepared.sample.linear_fit, self.predictions.combination
        if linear is None:
            return "is needed: the instruments as typed do not identify the equation"
        if combination is not None and not combination.shares.any():
            return "added nothing to the linear first stage, so this is 2SLS"
        own, plain = (
            read_estimates(fit, self._sandwich, fit.endogenous)[1]
            for fit in (self.orthogonal, linear)
        )
        ratios = listing(f"{ratio:.2g}" for ratio in own / plain)
        verdict = "added precision" if (own < plain).all() else "added no sure gain"
        return f"{verdict}: the standard error is {ratios} times that of 2SLS with this transform"

    def _sections(self) -> list[tuple[str, pd.DataFrame | str]]:
        stage = self.first_stage
        table = stage.statistics.loc[list(_LABELS)].rename(_LABELS)
        table = pd.concat([table, stage.weights.rename("Weight of {}".format)])
        beside = self.comparison.rename(columns={"estimate": "coef", "std_error": "std err"})
        beside.index = [f"{term}, {estimator}" for estimator, term in beside.index]
        sections: list[tuple[str, pd.DataFrame | str]] = [("First stage", table)]
        with suppress(PanelformError):
            test = self.endogeneity_test
            rows = pd.DataFrame({"coef": test.params, "std err": test.bse})
            p = "" if np.isnan(test.pvalue) else f" (test of endogeneity: p = {test.pvalue:.3f})"
            sections.append((f"Control function{p}", rows))
        title = "Beside other estimators"
        if self.prepared.sample.transform.previous is not None:
            title += ": the differenced fits share this transform"
        return [*sections, (title, beside)]

    def _not_defined(self, name: str) -> NotDefinedError:
        return NotDefinedError(
            f"{name} is not defined for SLCF, which removes the effects without estimating them "
            "and does not minimise the outcome's squared error. first_stage has the learners' fit."
        )

    @property
    def _endogenous(self) -> list[str]:
        return self.prepared.sample.target_names

    @property
    def _sandwich(self) -> Sandwich:
        return self.prepared.sandwich(self.call.vcov, self.call.ssc)

    @cached_property
    def _statistics(self) -> pd.DataFrame:
        return first_stage_statistics(
            self.prepared, self.predictions, self.baseline, self._sandwich
        )

    @cached_property
    def _overlap(self) -> float:
        return overlap_factor(self.predictions, self.learner)

    @property
    def _tests_typed_instruments(self) -> bool:
        if self.predictions.combination is None:
            return False
        rows = self._statistics.T
        return not ((rows["learned_share"] > 0) & ~(rows["f_learned"] < rows["f_linear"])).any()

    def _robust_checks(self) -> InstrumentChecks:
        if self._tests_typed_instruments and self.prepared.sample.linear_fit is not None:
            return InstrumentChecks(self.prepared.sample.linear_fit, self._sandwich)
        sandwich, factor = self._sandwich, self._overlap

        def widened(fit: LeastSquares) -> Covariance:
            covariance = sandwich(fit)
            return replace(covariance, matrix=factor * covariance.matrix)

        instrument = np.mean([split.strict_instrument for split in self.predictions.splits], axis=0)
        return InstrumentChecks(two_stage(self.prepared.sample, instrument), widened)


def sandwich_covariance(
    prepared: Prepared, fit: LeastSquares, vcov: Vcov, ssc: str | None
) -> Covariance:
    sandwich = prepared.sandwich(vcov, ssc)
    covariance = sandwich.checked(fit, prepared.names)
    notes = split_cluster_notes(prepared.groups, prepared.split_clusters(sandwich))
    return replace(covariance, notes=covariance.notes + notes)


def _plain(values: pd.Series) -> dict[str, float | None]:
    return {name: float(value) if np.isfinite(value) else None for name, value in values.items()}
