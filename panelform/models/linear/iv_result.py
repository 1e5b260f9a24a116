"""The result of a 2SLS fit: first stages, and tests of the instruments."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from panelform.errors import ModelError, PanelformError, check_choice, check_level, listing
from panelform.inference import vcov as kinds
from panelform.inference.covariance import Covariance
from panelform.inference.instruments import (
    WEAK_F,
    FStatistic,
    InstrumentChecks,
    overidentifying_fit,
    read_null,
)
from panelform.inference.least_squares import LeastSquares
from panelform.inference.wald import wald_statistic
from panelform.models.linear.equation import Equation
from panelform.models.linear.result import LinearResult, one_line
from panelform.results import Call, HypothesisTest
from panelform.results.hypothesis import chi2_test, f_test
from panelform.results.result import ModelNames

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
            name: _first_stage_result(self._usual_form, self.call, which, stage)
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
        moments, vcov = overidentifying_fit(self.equation.fit), self.call.vcov
        if isinstance(vcov, kinds.Grouped):
            vcov = kinds.Cluster(vcov.by)
        elif isinstance(vcov, kinds.Classical | kinds.Robust):
            vcov = kinds.Robust("HC0")
        sandwich = self.equation.sandwich(self.call, vcov, "none")
        if isinstance(vcov, kinds.OverTime) and vcov.lags is None:  # the fit's own default
            convention = replace(sandwich, ssc=self.call.ssc).convention(self.equation.fit)
            lags = convention.default_lags(self.equation.panel)
            sandwich = replace(sandwich, vcov=replace(vcov, lags=lags))
        covariance = sandwich(moments)
        matrix = covariance.matrix
        if isinstance(vcov, kinds.Robust):  # demeaning shrinks residuals, as Sargan's allows for
            matrix = matrix * self.nobs / self._df_after_effects
        note = f"Moments: {_estimator(covariance)}."
        statistic = wald_statistic(moments.coef, matrix)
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
        weak = [name for name, test in self._strength.items() if test.statistic < WEAK_F]
        note = (
            f"The instruments are weak for {listing(weak)} (first-stage F below {WEAK_F}), so the "
            "estimates and their intervals can mislead. anderson_rubin() stays valid."
        )
        return (*super().notes, note) if weak else super().notes

    def _facts(self) -> list[tuple[str, str]]:
        instruments = listing(self.equation.instrument_names, 12)
        facts = [("Endogenous", listing(self._endogenous, 12)), ("Instruments", instruments)]
        return facts + super()._facts()

    def _sections(self) -> list[tuple[str, pd.DataFrame | str]]:
        lines = [f"{test.name}: {one_line(test)}" for test in self._strength.values()]
        classical = isinstance(self.call.vcov, kinds.Classical)
        if self._strength and not classical and len(self._endogenous) == 1:
            lines.append(f"Effective F: {self.effective_f:.5g}")
        for run in (self.wu_hausman, self.sargan if classical else self.hansen):
            with suppress(PanelformError):
                test = run()
                lines.append(f"{test.name}: {one_line(test)}")
        heading = f"Instrument tests ({_estimator(self.covariance)})"
        return super()._sections() + ([(heading, "\n".join(lines))] if lines else [])

    @property
    def _df_after_effects(self) -> int:
        """The rows less the absorbed effects."""
        absorber = self.equation.absorber
        return self.nobs - (0 if absorber is None else absorber.rank)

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

    def _only_endogenous(self, request: str) -> str:
        if len(self._endogenous) > 1:
            raise ModelError(
                f"{request} is for one endogenous term; this fit has {listing(self._endogenous)}."
            )
        return self._endogenous[0]

    def _f_test(self, name: str, found: FStatistic, null: str, rejection: str) -> HypothesisTest:
        notes = (f"Errors: {_estimator(self.covariance)}.",)
        test = f_test(name, *found, null=null, rejection=rejection, notes=notes)
        return replace(test, df=(found.df_num, np.inf)) if found.df_denom is None else test


def _estimator(covariance: Covariance) -> str:
    """Its description without the tests' degrees of freedom and the convention."""
    return covariance.description.partition(";")[0]


def _overidentification(author: str, statistic: float, df: int, note: str) -> HypothesisTest:
    name = f"{author} test of overidentifying restrictions"
    null = "every instrument is uncorrelated with the error."
    return chi2_test(name, statistic, df, null=null, rejection=_INVALID, notes=(note,))


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FirstStageResult(LinearResult):
    """It shares the 2SLS fit's rows and transform, so it cannot be fitted or replayed alone."""

    @property
    def model(self) -> ModelNames:
        """The names of the endogenous term and of all the instruments."""
        return ModelNames(self.equation.outcome, list(self.names))

    @property
    def formula(self) -> str:
        """The first stage, written as a formula."""
        formula = self.design.formula
        text = f"{self.equation.outcome} ~ {' + '.join(self.names[self.equation.has_intercept :])}"
        if formula.effects or formula.keyword:
            text += f" |{formula.text.split('|')[1]}".rstrip()
        return text

    def update(self, formula: str | None = None, data: Any = None, **changes: Any) -> Any:
        """Refused: update the 2SLS fit instead."""
        raise ModelError("A first stage cannot be updated alone. Update the 2SLS fit.")

    def predict(self, new: Any = None, effects: bool | None = None) -> Any:
        """The first-stage fit on the rows of the 2SLS fit. Other rows are refused."""
        if new is not None or effects is not None:
            raise ModelError(
                "A first stage predicts only its own rows. For others, fit it as its own formula."
            )
        return super().predict()


def _first_stage_result(
    equation: Equation, call: Call, which: int, stage: LeastSquares
) -> LinearResult:
    fit, levels = equation.fit, equation.arrays
    name = equation.terms[fit.kept[fit.endogenous[which]]]
    terms = [equation.terms[fit.kept[j]] for j in fit.exogenous] + equation.instrument_names
    design = equation.design
    outcome = design.regressors.values[:, design.regressors.names.index(name)]
    if equation.has_split_instruments:  # its instruments exist only after the transform
        arrays = replace(levels, y=stage.unweighted(stage.y), x=stage.unweighted(stage.x))
        equation = replace(equation, estimator="pooled", components=None, dummy_effects=())
    else:
        columns = dict(zip(levels.names, [*levels.x.T, *levels.z.T], strict=True))
        arrays = replace(levels, y=columns[name], x=np.vstack([columns[term] for term in terms]).T)
    regression = replace(
        equation,
        design=replace(design, y=outcome),
        arrays=replace(arrays, z=arrays.x[:, :0], endogenous=[], names=terms, scale=None),
        fit=stage,
        terms=terms,
        n_dummies=equation.n_hidden,
        dummy_effects=(),
        first_stage_of=name,
    )
    return FirstStageResult.build(regression, call, f"First stage for {name}")
