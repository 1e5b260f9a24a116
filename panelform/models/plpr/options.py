"""The options of the PLPR model, and what a call will do."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from panelform.errors import ModelError, check_choice, check_count, did_you_mean, listing
from panelform.estimation.cross_fitted import check_exogenous, further_effects
from panelform.estimation.model import Plan
from panelform.estimation.repetitions import check_repetitions
from panelform.formula import Formula
from panelform.inference.vcov import Cluster, Vcov
from panelform.learn import Member, read_learner
from panelform.results import Call

APPROACHES = {
    "fd_exact": "first differences",
    "wg_approx": "within transform",
    "cre_general": "correlated random effects",
    "cre_normal": "correlated random effects, normal treatment",
    "pooled": "no unit effects",
}
_BY_KEYWORD = {  # the first is the default
    "fd": ("fd_exact",),
    "within": ("wg_approx",),
    "cre": ("cre_general", "cre_normal"),
    "pooled": ("pooled",),
    None: tuple(APPROACHES),
}
KEYWORDS = tuple(keyword for keyword in _BY_KEYWORD if keyword is not None)
NUISANCES = ("l", "m", "r", "g")


@dataclass(frozen=True, eq=False)
class Options:
    """The options of `model="plpr"`.

    Parameters
    ----------
    approach : str, optional
        How unit effects are removed: "fd_exact" (first differences, the default), "wg_approx"
        (within), "cre_general", "cre_normal" or "pooled". A keyword after the bar implies it.
    score : {"partialling_out", "iv_type"}, default "partialling_out"
        The moment condition. "iv_type" also learns the outcome net of the treatment's effect.
    learner : str, estimator, list or dict, default "auto"
        A built-in learner's name, a scikit-learn estimator, a list of them to stack, or a dict
        with the keys "l" (outcome), "m" (treatment) and "g" (outcome net of treatment). With
        instruments, "m" is theirs and "r" is the treatment's, as in DoubleML.
    treatment : str or list of str, optional
        The terms whose effects are estimated; by default the first, or the instrumented ones.
    outcome_only : str or list of str, default ()
        Controls that enter only the outcome's equation.
    treatment_only : str or list of str, default ()
        Controls that enter only the treatment's equation.
    n_folds : int, default 5
        The number of folds, which hold whole units or clusters.
    n_rep : int or "auto", default "auto"
        How many times the split into folds is repeated. "auto" repeats it, up to 100 times, until
        the seed moves the estimate by about an eighth of a standard error.
    folds : Series, dict, list or DataFrame, optional
        Each unit's fold, in place of a random split; several of them for repetitions.
    dml_procedure : {"dml2", "dml1"}, default "dml2"
        Solve the moment condition on all folds together, or average the folds' own estimates.
    adjustment : {"kernel", "linear", "none"}, optional
        What is regressed out of the cross-fitted residuals on all rows: kernel features of the
        controls where the data call for them (the default under `learner="auto"`), only the
        controls themselves, or nothing (the default under other learners).
    """

    approach: str | None = None
    score: str = "partialling_out"
    learner: Any = "auto"
    treatment: Any = None
    outcome_only: Any = ()
    treatment_only: Any = ()
    n_folds: int = 5
    n_rep: int | str = "auto"
    folds: Any = None
    dml_procedure: str = "dml2"
    adjustment: str | None = None

    def __post_init__(self) -> None:
        if self.approach is not None:
            check_choice("approach", self.approach, tuple(APPROACHES))
        check_choice("score", self.score, ("partialling_out", "iv_type"))
        check_choice("dml_procedure", self.dml_procedure, ("dml2", "dml1"))
        check_count("n_folds", self.n_folds, 2)
        check_repetitions(self.n_rep)
        if isinstance(self.learner, Mapping):
            self._check_keys()
        for nuisance in NUISANCES:
            self.members(nuisance)
        if self.adjustment is None:
            object.__setattr__(self, "adjustment", self._default_adjustment())
        check_choice("adjustment", self.adjustment, ("kernel", "linear", "none"))
        for name in ("treatment", "outcome_only", "treatment_only"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, _term_names(name, getattr(self, name)))

    def members(self, nuisance: str) -> tuple[Member, ...]:
        """The learners of one nuisance. In a dict, g defaults to l's and r to m's."""
        if not isinstance(self.learner, Mapping):
            return read_learner(self.learner)
        key = nuisance if nuisance in self.learner else {"g": "l", "r": "m"}.get(nuisance, nuisance)
        return read_learner(self.learner.get(key, "auto"), f"learner[{key!r}]")

    @property
    def has_default_learners(self) -> bool:
        return all(self.members(nuisance) == read_learner("auto") for nuisance in NUISANCES)

    def _default_adjustment(self) -> str:
        if isinstance(self.learner, str) and self.learner == "auto":
            return "kernel"
        return "linear" if self.has_default_learners else "none"

    def approach_for(self, formula: Formula) -> str:
        allowed = _BY_KEYWORD[formula.keyword]
        if self.approach not in (None, *allowed):
            raise ModelError(
                f"`| {formula.keyword}` in the formula means approach={allowed[0]!r}, but the call "
                f"has approach={self.approach!r}. Drop one of the two."
            )
        return self.approach or allowed[0]

    def _check_keys(self) -> None:
        for key in self.learner:
            if key not in NUISANCES:
                raise ModelError(
                    "A dict of learners takes the keys 'l' (outcome), 'm' (treatment) and 'g' "
                    "(outcome net of treatment), and with instruments 'm' (instrument) and 'r' "
                    f"(treatment); received {key!r}."
                    + did_you_mean(str(key).removeprefix("ml_"), NUISANCES)
                )
        if "g" in self.learner and self.score != "iv_type":
            raise ModelError("learner['g'] is used only by score='iv_type'. Add that, or drop it.")


def _term_names(argument: str, value: Any) -> tuple[str, ...]:
    names = tuple(value) if hasattr(value, "__iter__") and not isinstance(value, str) else (value,)
    if not all(isinstance(name, str) for name in names) or (argument == "treatment" and not names):
        raise ModelError(f"{argument}= takes a term's name or a list of them; received {value!r}.")
    return names


def plan(formula: Formula, call: Call) -> Plan:
    options = call.options
    approach = options.approach_for(formula)
    check_covariance(call.vcov, call.ssc)
    pooled = approach == "pooled"
    if pooled and call.removes_unit_effect():
        raise pooled_with_unit_effects()
    if len(formula.terms) <= max(len(formula.endogenous), 1) and not formula.has_dot:
        raise no_controls(formula)
    _check_instrument_block(formula, options)
    effect, symbol = further_effects(formula, call)
    if not pooled:
        effect, symbol = f" + a_i{effect}", rf" + \alpha_i{symbol}"
    treatment = "the first term" if options.treatment is None else listing(options.treatment)
    steps = (
        f"the outcome and the treatment d ({treatment}) are then predicted from the controls out "
        "of fold, and theta comes from their residuals."
    )
    assumptions = (
        "Every confounder is a control or is absorbed by the effects.",
        "Treatment and controls are strictly exogenous: past outcomes do not move them.",
    )
    if formula.endogenous:
        steps = (
            "the outcome, the treatment d and the instruments are then predicted from the controls "
            "out of fold, and theta comes from 2SLS on their residuals."
        )
        assumptions = (
            "Given the controls and the effects, the instruments move the outcome only through d.",
            "Instruments and controls are strictly exogenous: past outcomes do not move them.",
        )
    kind = "IV regression" if formula.endogenous else "regression"
    return Plan(
        title=f"Partially linear panel {kind} ({APPROACHES[approach]})",
        index="order" if approach == "fd_exact" else "unit",
        equation=f"y_it = theta d_it + g(x_it){effect} + u_it, with g unknown",
        latex=rf"y_{{it}} = \theta d_{{it}} + g(x_{{it}}){symbol} + u_{{it}}",
        transform=f"{APPROACHES[approach].capitalize()}; {steps}",
        assumptions=(
            *assumptions,
            "The treatment's effect is linear, and the same for all but for listed moderators.",
            "The learners approximate the outcome's and the treatment's functions well.",
        ),
    )


def check_covariance(vcov: Vcov, ssc: str | None) -> None:
    if type(vcov) is not Cluster:
        raise ModelError(
            f"The plpr model has only the plain cluster sandwich; received vcov={vcov!r}. A "
            'unit\'s transformed errors are correlated, so use vcov="cluster" or vcov="~column".'
        )
    if ssc not in (None, "none", "fixest", "stata"):
        raise ModelError(
            f"The plpr model takes ssc='none' (DoubleML's), 'fixest' or 'stata'; received {ssc!r}."
        )


def pooled_with_unit_effects() -> ModelError:
    return ModelError(
        "The pooled approach keeps unit effects in, but the formula lists the unit after the bar. "
        "Drop one of the two."
    )


def no_controls(formula: Formula) -> ModelError:
    example, model = ("[d ~ z]", "iv") if formula.endogenous else ("d", "linear")
    return ModelError(
        f"PLPR needs a treatment and at least one control that varies, as in y ~ {example} + x | "
        f'id, but the formula has no controls. Add some, or use model="{model}".'
    )


def _check_instrument_block(formula: Formula, options: Options) -> None:
    check_exogenous(formula)
    if formula.endogenous and options.treatment is not None:
        raise ModelError(
            "With an instrument block, the treatments are the terms inside it, as d is in "
            "y ~ [d ~ z] + x. Leave treatment= out."
        )
    if not formula.endogenous and isinstance(options.learner, Mapping) and "r" in options.learner:
        raise ModelError(
            "learner['r'] is used only with an instrument block. Without one, the treatment's "
            "learner is learner['m']."
        )
