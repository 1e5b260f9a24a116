"""The result of dynamic GMM."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd

from panelform.design import INTERCEPT
from panelform.errors import ModelError, PanelformError, listing, warn
from panelform.estimation.large_sample import independence_note, one_line
from panelform.inference.covariance import Covariance
from panelform.inference.vcov import Classical, Vcov
from panelform.inference.wald import wald_statistic
from panelform.models.gmm.as_in_plm import AsInPlm
from panelform.models.gmm.solution import Solution
from panelform.results import Call, HypothesisTest, Result
from panelform.results.hypothesis import chi2_test


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class GMMResult(Result):
    """The residuals are the transformed equations', or a system's in levels."""

    solution: Solution
    shown: list[int]  # the coefficients of `solution` that are reported

    @classmethod
    def build(
        cls, solution: Solution, call: Call, dropped: Mapping[str, str], remarks: tuple[str, ...]
    ) -> GMMResult:
        sample, names = solution.sample, solution.names
        design, equations = sample.reported(), sample.equations
        shown = list(range(len(names) - solution.n_dummies))
        if call.options.as_in_plm:
            shown = list(range(len(names)))
            labels = (
                name.partition("[")[2][:-1] or name
                for name in names[len(names) - solution.n_dummies :]
            )
            names = (*names[: len(names) - solution.n_dummies], *labels)
        elif INTERCEPT in names and not design.other_effects:
            shown.insert(0, names.index(INTERCEPT))
        part = equations.levels if call.options.system else equations.transformed
        return cls(
            call=call,
            design=design,
            title=call.options.title,
            names=tuple(names[j] for j in shown),
            coefficients=solution.final.coef[shown],
            covariance=_reported_covariance(solution, call.vcov, shown),
            residuals=solution.final.resid[part],
            residual_df=design.n_rows - len(names),
            removed_terms=dropped,
            remarks=remarks,
            solution=solution,
            shown=shown,
        )

    @property
    def nobs(self) -> int:
        """plm counts a system's differences and its levels."""
        return len(self.solution.moments.y if self.call.options.as_in_plm else self.residuals)

    @property
    def n_instruments(self) -> int:
        """The linearly independent ones, exogenous terms and dummies included."""
        return self.solution.n_instruments

    @property
    def n_units(self) -> int:
        return self.solution.moments.unit.n_levels

    def hansen(self) -> HypothesisTest:
        """Hansen's J: the minimum of the two-step criterion, after one step too."""
        return self._among_units(self.solution.hansen())

    def sargan(self) -> HypothesisTest:
        """The one-step criterion over the errors' variance."""
        return self.solution.sargan()

    def difference_in_hansen(self) -> HypothesisTest:
        """The test of the moments that system GMM adds."""
        return self._among_units(self.solution.difference_in_hansen())

    def serial_correlation(self, order: int = 2) -> HypothesisTest:
        """Arellano and Bond's test on the differenced residuals, under the fit's covariance."""
        if self.call.options.as_in_plm:
            return self.as_in_pgmm.mtest(order, self._full_covariance)
        solution, named = self.solution, self.call.vcov.columns
        clusters = solution.sample.design.factor(named[0]) if named else None
        return solution.serial_correlation(order, self._full_covariance, solution.final, clusters)

    @property
    def period_effects(self) -> pd.DataFrame:
        """The listed effects other than the unit's, each level against the first."""
        at = self._dummies
        variances = self._full_covariance.diagonal()[at]
        errors = np.sqrt(np.where(variances > 0, variances, np.nan))
        columns = {"estimate": self.solution.final.coef[at], "std_error": errors}
        return pd.DataFrame(columns, index=[self.solution.names[j] for j in at])

    def period_effects_test(self) -> HypothesisTest:
        at = self._dummies
        if not at:
            raise ModelError("The fit has no period effects. Add them as in | fd + year.")
        matrix = self._full_covariance[np.ix_(at, at)]
        statistic = wald_statistic(self.solution.final.coef[at], matrix)
        null = "the period effects are all equal."
        return chi2_test("Wald test of the period effects", statistic, len(at), null=null)

    @property
    def as_in_pgmm(self) -> AsInPlm:
        return AsInPlm(self.solution)

    @property
    def _dummies(self) -> list[int]:
        names = self.solution.names
        last = range(len(names) - self.solution.n_dummies, len(names))
        return [j for j in last if names[j] != INTERCEPT]

    @cached_property
    def _full_covariance(self) -> np.ndarray:
        if len(self.shown) == len(self.solution.names):
            order = np.argsort(self.shown)
            return self.covariance.matrix[np.ix_(order, order)]
        return self.solution.covariance(self.call.vcov).matrix

    def _among_units(self, test: HypothesisTest) -> HypothesisTest:
        return replace(test, notes=test.notes + independence_note(self.call.vcov, self.design))

    def _covariance(self, vcov: Vcov, ssc: str | None) -> Covariance:
        self.call.options.check_errors(vcov, ssc)
        return _reported_covariance(self.solution, vcov, self.shown)

    def _facts(self) -> list[tuple[str, str]]:
        facts = [("Instruments", f"{self.n_instruments:,}, for {self.n_units:,} units")]
        if self.call.options.system:
            equations = self.solution.sample.equations
            counts = f"{equations.n_transformed:,} transformed, {self.design.n_rows:,} in levels"
            facts.append(("Equations", counts))
        return facts

    def _sections(self) -> list[tuple[str, pd.DataFrame | str]]:
        options = self.call.options
        tests: dict[str, Callable[[], HypothesisTest]] = {
            f"AR({order})": partial(self.serial_correlation, order) for order in (1, 2)
        }
        tests["Hansen J"] = self.hansen
        if options.as_in_plm:
            tests["Hansen J"] = partial(self.as_in_pgmm.sargan, False)
        elif options.system:
            tests["Difference-in-Hansen"] = self.difference_in_hansen
        if self._dummies:
            tests["Period effects"] = self.period_effects_test
        return [("Specification tests", "\n".join(_line(*test) for test in tests.items()))]


def _reported_covariance(solution: Solution, vcov: Vcov, shown: list[int]) -> Covariance:
    as_in_plm = solution.sample.options.as_in_plm and isinstance(vcov, Classical)
    covariance = AsInPlm(solution).classical() if as_in_plm else solution.covariance(vcov)
    matrix, notes = covariance.matrix[np.ix_(shown, shown)], covariance.notes
    if failed := [solution.names[j] for j in shown if not covariance.matrix[j, j] > 0]:
        notes += (
            f"The estimated variance of {listing(failed)} is not positive, so the standard error "
            "is undefined (NaN). Use steps=1, or fewer instruments.",
        )
        warn(notes[-1])
    return replace(covariance, matrix=matrix, notes=notes)


def _line(label: str, run: Callable[[], HypothesisTest]) -> str:
    try:
        return f"{label}: {one_line(run())}"
    except PanelformError as error:
        return f"{label}: not available. {error}"
