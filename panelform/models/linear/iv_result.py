"""The result of a 2SLS fit: first stages, and tests of the instruments."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from panelform.errors import ModelError, PanelformError, check_choice, check_level, counted, listing
from panelform.inference import vcov as kinds
from panelform.inference.covariance import Covariance
from panelform.inference.instruments import (
    WEAK_F,
    FStatistic,
    InstrumentChecks,
    overidentifying_fit,
    read_null,
)
from panelform.inference.sandwich import Sandwich
from panelform.inference.wald import wald_statistic
from panelform.models.linear.equation import Equation
from panelform.models.linear.first_stage import first_stage_result
from panelform.models.linear.result import LinearResult, one_line
from panelform.results import HypothesisTest
from panelform.results.hypothesis import chi2_test, f_test

_INVALID = "some instrument is correlated with the error, or the effect differs across units."


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class IVResult(LinearResult):
    """A two-stage least squares fit. Every test but Sargan's uses its covariance estimator.

    Examples
    --------
    >>> import panelform as pf
    >>> result = pf.fit("lcrmrte ~ [lpolpc ~ ltaxpc + lmix] | county", "crime", model="iv")
    >>> round(result.first_stage_f().statistic, 1), round(result.sargan().pvalue, 2)
    (9.8, 0.36)
    """

    @property
    def first_stages(self) -> dict[str, LinearResult]:
        """Each endogenous term's regression on all the instruments, under the fit's transform."""
        return {
            name: first_stage_result(self._usual_form, self.call, which, stage)
            for which, (name, stage) in enumerate(
                zip(self._endogenous, self._checks.first_stages, strict=True)
            )
        }

    def first_stage_f(self, term: str | None = None, conditional: bool = False) -> HypothesisTest:
        """The excluded instruments' F in the first stage of `term`.

        With several endogenous terms, `conditional` gives Sanderson and Windmeijer's F, which
        counts only what the instruments add beyond predicting the others.
        """
        if term is None:
            term = self._only_endogenous("first_stage_f() without a term's name")
        check_choice("term", term, self._endogenous)
        test = self._checks.conditional_f if conditional else self._checks.first_stage_f
        return self._f_test(
            f"{'Conditional first' if conditional else 'First'}-stage F for {term}",
            test(self._endogenous.index(term)),
            f"the excluded instruments do not predict {term}.",
            f"they are relevant, though only an F well above {WEAK_F} makes them strong.",
        )

    @property
    def effective_f(self) -> float:
        """Montiel Olea and Pflueger's effective F, for one endogenous term."""
        if len(self._endogenous) > 1:
            reason = "it is for one endogenous term. Use first_stage_f(term, conditional=True)"
            raise self._refusal("effective_f", reason)
        return self._checks.effective_f()

    def kleibergen_paap(self, statistic: str = "lm") -> HypothesisTest:
        """Test that the instruments do not identify the endogenous terms together.

        Parameters
        ----------
        statistic : {"lm", "f"}
            The rk LM statistic, which tests for underidentification, or the rk Wald F, which
            measures strength. Under classical errors they are Anderson's and Cragg and Donald's.
            With one endogenous term the F is `first_stage_f()`.

        Returns
        -------
        HypothesisTest

        References
        ----------
        Kleibergen and Paap (2006); Baum, Schaffer and Stillman (2007).

        Examples
        --------
        >>> import panelform as pf
        >>> formula = "lcrmrte ~ [lpolpc + lprbarr ~ ltaxpc + lmix] | county + year"
        >>> result = pf.fit(formula, "crime", model="iv", vcov="cluster")
        >>> [round(result.kleibergen_paap(kind).statistic, 2) for kind in ("lm", "f")]
        [1.84, 0.88]
        """
        check_choice("statistic", statistic, ("lm", "f"))
        null = f"the instruments do not identify {listing(self._endogenous)}."
        rejection = f"they do, though only an F well above {WEAK_F} makes them strong."
        notes = (f"Errors: {self._tests_errors}.",)
        if statistic == "f":
            wald, free, df = self._checks.kleibergen_paap(wald=True)
            n_excluded = self._usual_form.fit.instruments.shape[1]
            return HypothesisTest(
                name="Kleibergen-Paap rk Wald F",
                statistic=wald / n_excluded,  # as is customary; the p-value counts `free`
                pvalue=FStatistic(wald / free, free, df).pvalue,
                df=(free, np.inf if df is None else df),
                distribution="F" if free == n_excluded else f"{free}/{n_excluded} x F",
                null=null,
                rejection=rejection,
                notes=notes,
            )
        sandwich, factor = self._moment_sandwich(self._usual_form, robust=False)
        lm, free, _ = InstrumentChecks(self._usual_form.fit, sandwich).kleibergen_paap(wald=False)
        name = "Kleibergen-Paap rk LM test of underidentification"
        return chi2_test(name, lm / factor, free, null=null, rejection=rejection, notes=notes)

    def sargan(self) -> HypothesisTest:
        """The test of overidentifying restrictions for classical errors."""
        moments = overidentifying_fit(self.equation.fit)
        if not self.ssr:
            raise ModelError("The fit is exact, so there are no residuals to test.")
        statistic = self._df_after_effects * moments.coef @ moments.coef / self.ssr
        note = "It assumes classical errors; hansen() does not."
        return _overidentification("Sargan", statistic, len(moments.coef), note)

    def hansen(self) -> HypothesisTest:
        """Hansen's J, with the fit's clusters or lags; heteroskedasticity-robust without any."""
        moments = overidentifying_fit(self.equation.fit)
        sandwich, factor = self._moment_sandwich(self.equation, robust=True)
        covariance = sandwich(moments)
        note = f"Moments: {_estimator(covariance)}."
        statistic = wald_statistic(moments.coef, covariance.matrix) / factor
        return _overidentification("Hansen", statistic, len(moments.coef), note)

    def wu_hausman(self) -> HypothesisTest:
        """Whether the instrumented terms needed instruments, in regression form."""
        return self._f_test(
            "Wu-Hausman test of endogeneity",
            self._checks.wu_hausman(),
            f"{listing(self._endogenous)} can be treated as exogenous.",
            "least squares is inconsistent, provided that the instruments are valid.",
        )

    def anderson_rubin(self, value: Any = 0.0) -> HypothesisTest:
        """Test the endogenous coefficients, however weak the instruments.

        `value` is one number for all of them, one for each, or a dict from term to number.
        """
        names = self._endogenous
        null = read_null(value, names)
        return self._f_test(
            "Anderson-Rubin test",
            self._checks.anderson_rubin(null),
            ", ".join(f"{name} = {number:g}" for name, number in zip(names, null, strict=True)),
            "these values are wrong, or some instrument is invalid.",
        )

    def anderson_rubin_set(self, alpha: float = 0.05) -> list[tuple[float, float]]:
        """The confidence set from that test, as intervals: unbounded if the instruments are weak,
        and empty if they contradict one another."""
        check_level(alpha)
        self._only_endogenous("anderson_rubin_set()")
        return self._checks.anderson_rubin_set(alpha)

    @property
    def notes(self) -> tuple[str, ...]:
        """What the summary says under its tables, weak instruments included."""
        return (*super().notes, *self._strength_notes())

    def _facts(self) -> list[tuple[str, str]]:
        instruments = listing(self.equation.instrument_names, 12)
        facts = [("Endogenous", listing(self._endogenous, 12)), ("Instruments", instruments)]
        return facts + super()._facts()

    def _sections(self) -> list[tuple[str, pd.DataFrame | str]]:
        lines = [f"{test.name}: {one_line(test)}" for test in self._strength.values()]
        classical = isinstance(self.call.vcov, kinds.Classical)
        if len(self._endogenous) > 1:
            with suppress(PanelformError):
                strength = self.kleibergen_paap("f")
                lines.append(f"{strength.name}: {strength.statistic:.5g}")
        elif not classical:
            lines.append(f"Effective F: {self.effective_f:.5g}")
        for run in (self.wu_hausman, self.sargan if classical else self.hansen):
            with suppress(PanelformError):
                test = run()
                lines.append(f"{test.name}: {one_line(test)}")
        heading = f"Instrument tests ({self._tests_errors})"
        return super()._sections() + ([(heading, "\n".join(lines))] if lines else [])

    @property
    def _df_after_effects(self) -> int:
        """The rows less the absorbed effects."""
        absorber = self.equation.absorber
        return self.nobs - (0 if absorber is None else absorber.rank)

    @property
    def _tests_errors(self) -> str:
        """A matrix given to `with_vcov` says nothing of the instruments, so they keep the fit's."""
        if self.cov_type == "given":
            return _estimator(self._checks.covariance(self._checks.first_stages[0]))
        return _estimator(self.covariance)

    @property
    def _usual_form(self) -> Equation:
        return self.equation.usual_form or self.equation

    @property
    def _endogenous(self) -> list[str]:
        fit = self._usual_form.fit
        return [self._usual_form.terms[fit.kept[j]] for j in fit.endogenous]

    @cached_property
    def _checks(self) -> InstrumentChecks:
        sandwich = self._usual_form.sandwich(self.call, self.call.vcov, self.call.ssc)
        return InstrumentChecks(self._usual_form.fit, sandwich)

    @cached_property
    def _strength(self) -> dict[str, HypothesisTest]:
        tests = {}
        for name in self._endogenous:
            with suppress(PanelformError):  # as with more instruments than clusters
                tests[name] = self.first_stage_f(name, conditional=len(self._endogenous) > 1)
        return tests

    def _moment_sandwich(self, equation: Equation, robust: bool) -> tuple[Sandwich, float]:
        """The fit's kind of covariance without small-sample corrections, and the one factor that
        it needs: removing effects shrinks each row's residual, but not a cluster's sum."""
        vcov = self.call.vcov
        if isinstance(vcov, kinds.Grouped):
            vcov = kinds.Cluster(vcov.by)
        elif isinstance(vcov, kinds.Robust) or (robust and isinstance(vcov, kinds.Classical)):
            vcov = kinds.Robust("HC0")
        sandwich = equation.sandwich(self.call, vcov, "none")
        if isinstance(vcov, kinds.OverTime):
            lags = replace(sandwich, ssc=self.call.ssc).lags_for(equation.fit)
            sandwich = replace(sandwich, vcov=replace(vcov, lags=lags))
        by_row = isinstance(vcov, kinds.Classical | kinds.Robust)
        return sandwich, self.nobs / self._df_after_effects if by_row else 1.0

    def _strength_notes(self) -> list[str]:
        sizes = {name: test.statistic for name, test in self._strength.items()}
        notes, measure = [], "first-stage F"
        if lacking := [name for name in self._endogenous if name not in sizes]:
            if len(self._endogenous) == 1:
                measure, sizes = "effective F", {lacking[0]: self.effective_f}
            else:
                measure, form = "first-stage F under classical errors", self._usual_form
                checks = InstrumentChecks(
                    form.fit, form.sandwich(self.call, kinds.Classical(), None)
                )
                sizes = {
                    name: checks.conditional_f(j).statistic
                    for j, name in enumerate(self._endogenous)
                }
            notes.append(
                f"The first-stage F of {listing(lacking)} cannot be computed: the covariance of "
                f"{counted(len(self.equation.instrument_names), 'instrument')} "
                f"({self._tests_errors}) is not positive definite, as when they "
                f"outnumber the clusters. Strength is judged by the {measure}."
            )
        if weak := [name for name, size in sizes.items() if size < WEAK_F]:
            valid = "" if lacking else " anderson_rubin() stays valid."
            notes.append(
                f"The instruments are weak for {listing(weak)} ({measure} below {WEAK_F}), so the "
                f"estimates and their intervals can mislead.{valid}"
            )
        return notes

    def _only_endogenous(self, request: str) -> str:
        if len(self._endogenous) > 1:
            raise ModelError(
                f"{request} is for one endogenous term; this fit has {listing(self._endogenous)}."
            )
        return self._endogenous[0]

    def _f_test(self, name: str, found: FStatistic, null: str, rejection: str) -> HypothesisTest:
        notes = (f"Errors: {self._tests_errors}.",)
        test = f_test(name, *found, null=null, rejection=rejection, notes=notes)
        return replace(test, df=(found.df_num, np.inf)) if found.df_denom is None else test


def _estimator(covariance: Covariance) -> str:
    """Its description without the tests' degrees of freedom and the convention."""
    return covariance.description.partition(";")[0]


def _overidentification(author: str, statistic: float, df: int, note: str) -> HypothesisTest:
    name = f"{author} test of overidentifying restrictions"
    null = "every instrument is uncorrelated with the error."
    return chi2_test(name, statistic, df, null=null, rejection=_INVALID, notes=(note,))
