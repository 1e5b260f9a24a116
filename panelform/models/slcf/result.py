"""The result of an SLCF fit."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from panelform.errors import ModelError, NotDefinedError, PanelformError, check_level, listing, warn
from panelform.estimation.cross_fitted import fold_fact, fold_table, split_cluster_notes
from panelform.inference.covariance import Covariance
from panelform.inference.instruments import FStatistic, InstrumentChecks, read_null
from panelform.inference.least_squares import LeastSquares
from panelform.inference.sandwich import Sandwich
from panelform.inference.vcov import Bootstrap, Vcov
from panelform.inference.wald import wald_statistic
from panelform.models.slcf.comparison import read_estimates, within_estimates
from panelform.models.slcf.first_stage import FirstStage, describe, first_stage_statistics
from panelform.models.slcf.learning import Learner, Predictions
from panelform.models.slcf.notes import identification_notes, instrument_notes, leak_notes
from panelform.models.slcf.prepare import Prepared
from panelform.models.slcf.scores import by_repetition, control_function_fit, two_stage
from panelform.models.slcf.strength import Baseline, overlap_factor
from panelform.results import HypothesisTest, Result
from panelform.results.hypothesis import f_test

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LABELS = {
    "r_squared": "Out-of-fold R-squared",
    "f_learned": "F, learned instrument",
    "f_linear": "F, linear instruments",
    "added_r_squared": "Beyond the controls: R-squared",
    "added_pvalue": "Beyond the controls: p-value",
    "added_f": "Beyond the controls: F",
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
        test = _f_test(
            "Control function test of endogeneity",
            FStatistic(statistic, len(rho), df),
            null=f"{listing(names)} can be treated as exogenous.",
            rejection="within OLS is inconsistent, provided that the instruments are valid.",
            notes=(note,),
        )
        errors = pd.Series(np.sqrt(matrix.diagonal()), names)
        return EndogeneityTest(**vars(test), params=pd.Series(rho, names, copy=True), bse=errors)

    @property
    def comparison(self) -> pd.DataFrame:
        """The endogenous terms by SLCF, within OLS and within 2SLS, under this fit's errors.

        "flexible controls" is the orthogonal score with the controls in any shape in the outcome's
        equation too, so that only what the instruments add identifies the effect.
        """
        places = self.orthogonal.endogenous
        found = {"SLCF": (self.coefficients[places], self._errors[places])}
        found |= within_estimates(self.prepared, self.call.vcov, self.call.ssc)
        if self.baseline.flexible is not None:
            with suppress(PanelformError):
                flexible = read_estimates(self.baseline.flexible, self._sandwich, places)
                found["flexible controls"] = flexible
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
        names = self._endogenous
        null = read_null(value, names)
        return _f_test(
            "Anderson-Rubin test",
            self._robust_checks().anderson_rubin(null),
            null=", ".join(f"{name} = {v:g}" for name, v in zip(names, null, strict=True)),
            rejection="these values are wrong, or some instrument is invalid.",
            notes=(f"The variance is raised by {self._overlap - 1:.1%} for the folds' overlap.",),
        )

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
        check_level(alpha)
        if len(self._endogenous) > 1:
            raise ModelError(
                f"anderson_rubin_set() is for one endogenous term; this fit has "
                f"{listing(self._endogenous)}. anderson_rubin(values) tests them jointly."
            )
        return self._robust_checks().anderson_rubin_set(alpha)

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
        notes = instrument_notes(self.prepared, changed._statistics, self.orthogonal, self.baseline)
        notes += leak_notes(self.prepared, changed._sandwich)
        # A note that comes back with other figures has been warned of already.
        known = {note.partition(":")[0] for note in self.remarks}
        for note in notes:
            if note.partition(":")[0] not in known:
                warn(note)
        return replace(changed, remarks=(*notes, *identification_notes(self.prepared)))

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

    def _facts(self) -> list[tuple[str, str]]:
        return [
            ("Endogenous", listing(self._endogenous, 12)),
            ("Instruments", listing(self.prepared.instruments.names, 12)),
            ("Score", self.call.options.score),
            fold_fact(self.prepared.groups, self.prepared.sample.folds),
        ]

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
        return [*sections, ("Beside other estimators", beside)]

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
            self.prepared, self.predictions, self.orthogonal, self.baseline, self._sandwich
        )

    @cached_property
    def _overlap(self) -> float:
        return overlap_factor(self.predictions, self.learner)

    def _robust_checks(self) -> InstrumentChecks:
        sandwich, factor = self._sandwich, self._overlap

        def widened(fit: LeastSquares) -> Covariance:
            covariance = sandwich(fit)
            return replace(covariance, matrix=factor * covariance.matrix)

        instrument = self.predictions.pooled_instrument(strict=True)
        return InstrumentChecks(two_stage(self.prepared.sample, instrument), widened)


def sandwich_covariance(
    prepared: Prepared, fit: LeastSquares, vcov: Vcov, ssc: str | None
) -> Covariance:
    sandwich = prepared.sandwich(vcov, ssc)
    covariance = sandwich.checked(fit, prepared.names)
    notes = split_cluster_notes(prepared.groups, prepared.split_clusters(sandwich))
    return replace(covariance, notes=covariance.notes + notes)


def _f_test(name: str, found: FStatistic, **words: Any) -> HypothesisTest:
    df = (found.df_num, np.inf if found.df_denom is None else found.df_denom)
    return replace(f_test(name, *found, **words), df=df)


def _plain(values: pd.Series) -> dict[str, float | None]:
    return {name: float(value) if np.isfinite(value) else None for name, value in values.items()}
