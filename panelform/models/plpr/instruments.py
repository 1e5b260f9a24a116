"""What a PLPR fit with an instrument block says of its instruments."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, Self

import pandas as pd

from panelform.errors import NotDefinedError, PanelformError, check_choice, listing, warn
from panelform.estimation.weak_instruments import (
    anderson_rubin_set,
    anderson_rubin_test,
    first_stage_strengths,
    reported_f,
)
from panelform.inference.covariance import Covariance
from panelform.inference.instruments import WEAK_F, InstrumentChecks
from panelform.inference.least_squares import LeastSquares, least_squares
from panelform.inference.vcov import Vcov
from panelform.models.plpr.score import Score
from panelform.models.plpr.variance import DegreesOfFreedom, Sandwich
from panelform.results import HypothesisTest, Result

_WEAK = "The instruments are weak"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class InstrumentedResult(Result):
    """The members of `PLPRResult` that need instruments."""

    instrument_names: tuple[str, ...]
    mean_residuals: Score  # partialled out, and averaged over the repetitions
    df: DegreesOfFreedom

    @property
    def first_stage(self) -> pd.DataFrame:
        """With instruments: each treatment's `f` and `partial_r_squared`, beyond the controls.

        With several treatments, `f` is Sanderson and Windmeijer's conditional F.
        """
        checks = self._checks()
        shares = [1 - stage.ssr / (stage.y @ stage.y) for stage in checks.first_stages]
        columns = {"f": first_stage_strengths(checks), "partial_r_squared": shares}
        return pd.DataFrame(columns, index=list(self.names))

    def first_stage_f(self, term: str | None = None) -> HypothesisTest:
        """With instruments: test that they predict nothing of a treatment beyond the controls.

        Parameters
        ----------
        term : str, optional
            The treatment; by default the first.

        Returns
        -------
        HypothesisTest
        """
        term = self.names[0] if term is None else term
        check_choice("term", term, self.names)
        return reported_f(
            f"First-stage F for {term}",
            self._checks().first_stage_f(self.names.index(term)),
            null=f"the instruments do not predict {term} beyond the controls.",
            rejection=f"they are relevant, though only an F well above {WEAK_F} makes them strong.",
        )

    def anderson_rubin(self, value: Any = 0.0) -> HypothesisTest:
        """With instruments: test the treatments' effects, however weak the instruments.

        Parameters
        ----------
        value : float, sequence or dict
            The null: one number for all treatments, one for each, or a dict by term.

        Returns
        -------
        HypothesisTest
        """
        return anderson_rubin_test(self._checks(), self.names, value)

    def anderson_rubin_set(self, alpha: float = 0.05) -> list[tuple[float, float]]:
        """With instruments: the effects of the one treatment that `anderson_rubin` accepts.

        Parameters
        ----------
        alpha : float
            The test's level; 0.05 gives a 95% set.

        Returns
        -------
        list of (float, float)
            Disjoint intervals, unbounded if the instruments are weak.
        """
        return anderson_rubin_set(self._checks, self.names, alpha)

    def with_vcov(self, vcov: Any, ssc: str | None = None) -> Self:
        """The same estimates under another covariance, which also judges any instruments anew.

        Parameters
        ----------
        vcov : str
            Other clusters, as in "~state". The folds stay as they are.
        ssc : {"none", "fixest", "stata"}, optional
            The small-sample convention; by default the fit's.

        Returns
        -------
        PLPRResult
        """
        return super().with_vcov(vcov, ssc)._with_strength_judged()

    def _with_strength_judged(self) -> Self:
        if not self.instrument_names:
            return self
        notes = [note for note in self.remarks if not note.startswith(_WEAK)]
        f = self.first_stage["f"]
        if (f < WEAK_F).any():
            notes.append(
                f"{_WEAK} for {listing(f.index[f < WEAK_F])}: beyond the controls they have F = "
                f"{f.min():.3g}, below {WEAK_F}. The estimate and its interval can mislead; the "
                "Anderson-Rubin test stays valid."
            )
            warn(notes[-1])
        return replace(self, remarks=tuple(notes))

    def _sandwich(self, vcov: Vcov, ssc: str | None) -> Sandwich:
        return Sandwich.of(self.design, vcov, ssc, self.df, len(self.names))

    def _checks(self) -> InstrumentChecks:
        if not self.instrument_names:
            raise NotDefinedError(
                "This PLPR fit has no instruments. Name them in a block, as in y ~ [d ~ z] + x."
            )
        score, sandwich = self.mean_residuals, self._sandwich(self.call.vcov, self.call.ssc)
        is_corrected = sandwich.ssc in ("fixest", "stata")
        factor = 1.0 if is_corrected else sandwich.count / (sandwich.count - 1)

        def clustered(fit: LeastSquares) -> Covariance:
            matrix = factor * fit.sandwich(sandwich.matrix(fit.scores()))
            return Covariance(matrix, "cluster", "", sandwich.count - 1)

        endogenous = range(len(self.names))
        fit = least_squares(
            score.u, score.d, endogenous=endogenous, instruments=score.z, weights=score.weights
        )
        return InstrumentChecks(fit, clustered)

    def _instrument_sections(self) -> list[tuple[str, pd.DataFrame | str]]:
        stage = self.first_stage.set_axis(["F", "partial R-squared"], axis=1)
        sections: list[tuple[str, pd.DataFrame | str]] = [("First stage", stage)]
        try:
            intervals = [f"[{low:.4g}, {high:.4g}]" for low, high in self.anderson_rubin_set()]
        except PanelformError:  # as with several treatments
            return sections
        text = " and ".join(intervals) or "empty: the instruments contradict one another"
        return [*sections, ("Anderson-Rubin 95% set", text)]
