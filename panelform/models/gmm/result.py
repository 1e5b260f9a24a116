"""The result of dynamic GMM."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self

import numpy as np
import pandas as pd

from panelform.design import INTERCEPT
from panelform.errors import ModelError, PanelformError, listing, warn
from panelform.estimation.large_sample import independence_note, one_line
from panelform.estimation.prediction import index_of_terms
from panelform.inference.covariance import Covariance
from panelform.inference.vcov import Vcov
from panelform.inference.wald import wald_statistic
from panelform.models.gmm.solution import Solution
from panelform.results import Call, HypothesisTest, Result
from panelform.results.attributes import undefined
from panelform.results.hypothesis import chi2_test
from panelform.results.single_index import SingleIndex

Tests = dict[str, Callable[[], HypothesisTest]]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class GMMResult(Result):
    """A dynamic GMM fit. Its residuals are the transformed equations', or a system's in levels.

    References
    ----------
    Arellano, M. and Bond, S. (1991). Some tests of specification for panel data. *Review of
    Economic Studies* 58, 277-297.

    Blundell, R. and Bond, S. (1998). Initial conditions and moment restrictions in dynamic panel
    data models. *Journal of Econometrics* 87, 115-143.

    Examples
    --------
    >>> import panelform as pf
    >>> formula = "log(emp) ~ [lag(log(emp)) ~ gmm(log(emp), 2:4)] + log(wage) | fd + year"
    >>> result = pf.fit(formula, "empluk", "gmm")
    >>> result.n_instruments, result.n_units
    (26, 140)
    """

    solution: Solution
    shown: list[int]  # the coefficients of `solution` that are reported
    as_in_pgmm = undefined("as_in_pgmm", "What `panelform.compat.plm` reads from the fit.")

    @classmethod
    def build(cls, solution: Solution, notes: tuple[str, ...], call: Call) -> Self:
        design, equations = solution.sample.reported(), solution.sample.equations
        shown, names = cls._reported_terms(solution)
        part = equations.levels if call.options.system else equations.transformed
        return cls(
            call=call,
            design=design,
            title=call.options.title,
            names=names,
            coefficients=solution.final.coef[shown],
            covariance=cls._reported_covariance(solution, call.vcov, shown),
            residuals=solution.final.resid[part],
            residual_df=design.n_rows - len(solution.names),
            removed_terms=solution.terms.dropped,
            remarks=notes,
            solution=solution,
            shown=shown,
        )

    @property
    def n_instruments(self) -> int:
        """The number of linearly independent instruments, exogenous terms and dummies included."""
        return self.solution.n_instruments

    @property
    def n_units(self) -> int:
        """The number of units that have an equation."""
        return self.solution.moments.unit.n_levels

    def hansen(self) -> HypothesisTest:
        """Hansen's J test: the two-step criterion's minimum, after one step too."""
        return self._among_units(self.solution.hansen())

    def sargan(self) -> HypothesisTest:
        """Sargan's test of the instruments, for difference GMM with errors of one variance."""
        return self.solution.sargan()

    def difference_in_hansen(self) -> HypothesisTest:
        """The difference-in-Hansen test of the moments that system GMM adds."""
        return self._among_units(self.solution.difference_in_hansen())

    def serial_correlation(self, order: int = 2) -> HypothesisTest:
        """Arellano and Bond's test on the differenced residuals, under the fit's covariance.

        Parameters
        ----------
        order : int, default 2
            The lag. Differencing itself causes correlation at lag 1.

        Returns
        -------
        HypothesisTest
        """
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
        """The Wald test that the period effects are all equal."""
        at = self._dummies
        if not at:
            raise ModelError("The fit has no period effects. Add them as in | fd + year.")
        matrix = self._full_covariance[np.ix_(at, at)]
        statistic = wald_statistic(self.solution.final.coef[at], matrix)
        null = "the period effects are all equal."
        return chi2_test("Wald test of the period effects", statistic, len(at), null=null)

    @staticmethod
    def _reported_terms(solution: Solution) -> tuple[list[int], tuple[str, ...]]:
        """The places and names of the formula's terms, with a system's intercept if it has one."""
        names = solution.names
        shown = list(range(len(names) - solution.terms.n_dummies))
        if INTERCEPT in names and not solution.sample.design.other_effects:
            shown.insert(0, names.index(INTERCEPT))
        return shown, tuple(names[j] for j in shown)

    @staticmethod
    def _reported_covariance(solution: Solution, vcov: Vcov, shown: list[int]) -> Covariance:
        covariance = solution.covariance(vcov)
        matrix, notes = covariance.matrix[np.ix_(shown, shown)], covariance.notes
        if failed := [solution.names[j] for j in shown if not covariance.matrix[j, j] > 0]:
            note = (
                f"The estimated variance of {listing(failed)} is not positive, so the standard "
                "error is undefined (NaN). Use steps=1, or fewer instruments."
            )
            notes += (warn(note),)
        return replace(covariance, matrix=matrix, notes=notes)

    @property
    def _dummies(self) -> list[int]:
        names = self.solution.names
        last = range(len(names) - self.solution.terms.n_dummies, len(names))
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
        return self._reported_covariance(self.solution, vcov, self.shown)

    def _single_index(self) -> SingleIndex:
        levels = self.solution.sample.design
        if self.call.options.system:  # the unit effect stays in the level equations
            return SingleIndex(levels, absorber=levels.absorber(levels.other_effects))
        return index_of_terms(levels, removes_unit=True)

    def _facts(self) -> list[tuple[str, str]]:
        facts = [("Instruments", f"{self.n_instruments:,}, for {self.n_units:,} units")]
        if self.call.options.system:
            equations = self.solution.sample.equations
            counts = f"{equations.n_transformed:,} transformed, {self.design.n_rows:,} in levels"
            facts.append(("Equations", counts))
        return facts

    def _sections(self) -> list[tuple[str, pd.DataFrame | str]]:
        tests: Tests = {f"AR({k})": partial(self.serial_correlation, k) for k in (1, 2)}
        tests |= self._instrument_tests()
        if self._dummies:
            tests["Period effects"] = self.period_effects_test
        return [("Specification tests", "\n".join(map(_line, tests, tests.values())))]

    def _instrument_tests(self) -> Tests:
        added = {"Difference-in-Hansen": self.difference_in_hansen}
        return {"Hansen J": self.hansen, **(added if self.call.options.system else {})}


def _line(label: str, run: Callable[[], HypothesisTest]) -> str:
    try:
        return f"{label}: {one_line(run())}"
    except PanelformError as error:
        return f"{label}: not available. {error}"
