"""The options of the PLPR model, and what a call will do."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from panelform.errors import ModelError, check_choice, check_count, did_you_mean, listing
from panelform.estimation.cross_fitted import further_effects
from panelform.estimation.model import Plan
from panelform.formula import Formula
from panelform.learn import Member, read_learner
from panelform.models.plpr.variance import check_covariance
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
_NUISANCES = ("l", "m", "g")


@dataclass(frozen=True, eq=False)
class Options:
    """The options of `model="plpr"`.

    Parameters
    ----------
    approach : str, optional
        How unit effects are removed: "fd_exact" (first differences, the default), "wg_approx"
        (within), "cre_general", "cre_normal" or "pooled". A keyword after the bar implies it.
    score : {"partialling_out", "iv_type"}
        The moment condition. "iv_type" also learns the outcome net of the treatment's effect.
    learner : str, estimator, list or dict
        A built-in learner's name, a scikit-learn estimator, a list of them to stack, or a dict
        with the keys "l" (outcome), "m" (treatment) and "g" (outcome net of treatment).
    treatment : str or list of str, optional
        The terms whose effects are estimated; by default the first.
    outcome_only : str or list of str
        Controls that enter only the outcome's equation.
    treatment_only : str or list of str
        Controls that enter only the treatment's equation.
    n_folds : int
        The number of folds, which hold whole units or clusters.
    n_rep : int
        How many times the split into folds is repeated.
    folds : Series, dict, list or DataFrame, optional
        Each unit's fold, in place of a random split; several of them for repetitions.
    dml_procedure : {"dml2", "dml1"}
        Solve the moment condition on all folds together, or average the folds' own estimates.
    """

    approach: str | None = None
    score: str = "partialling_out"
    learner: Any = "auto"
    treatment: Any = None
    outcome_only: Any = ()
    treatment_only: Any = ()
    n_folds: int = 5
    n_rep: int = 1
    folds: Any = None
    dml_procedure: str = "dml2"

    def __post_init__(self) -> None:
        if self.approach is not None:
            check_choice("approach", self.approach, tuple(APPROACHES))
        check_choice("score", self.score, ("partialling_out", "iv_type"))
        check_choice("dml_procedure", self.dml_procedure, ("dml2", "dml1"))
        check_count("n_folds", self.n_folds, 2)
        check_count("n_rep", self.n_rep, 1)
        for name in ("treatment", "outcome_only", "treatment_only"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, _term_names(name, getattr(self, name)))
        if isinstance(self.learner, Mapping):
            self._check_keys()
        for nuisance in _NUISANCES:
            self.members(nuisance)

    def members(self, nuisance: str) -> tuple[Member, ...]:
        """The learners of l, m or g. In a dict, g defaults to l's, and the others to "auto"."""
        if not isinstance(self.learner, Mapping):
            return read_learner(self.learner)
        key = "l" if nuisance == "g" and "g" not in self.learner else nuisance
        return read_learner(self.learner.get(key, "auto"), f"learner[{key!r}]")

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
            if key not in _NUISANCES:
                raise ModelError(
                    "A dict of learners takes the keys 'l' (outcome), 'm' (treatment) and 'g' "
                    f"(outcome net of treatment); received {key!r}."
                    + did_you_mean(str(key).removeprefix("ml_"), _NUISANCES)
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
    if len(formula.terms) < 2 and not formula.has_dot:
        raise no_controls()
    effect, symbol = further_effects(formula, call)
    if not pooled:
        effect, symbol = f" + a_i{effect}", rf" + \alpha_i{symbol}"
    treatment = "the first term" if options.treatment is None else listing(options.treatment)
    return Plan(
        title=f"Partially linear panel regression ({APPROACHES[approach]})",
        index="order" if approach == "fd_exact" else "unit",
        equation=f"y_it = theta d_it + g(x_it){effect} + u_it, with g unknown",
        latex=rf"y_{{it}} = \theta d_{{it}} + g(x_{{it}}){symbol} + u_{{it}}",
        transform=(
            f"{APPROACHES[approach].capitalize()}; the outcome and the treatment d "
            f"({treatment}) are then predicted from the controls out of fold, and theta comes "
            "from their residuals."
        ),
        assumptions=(
            "Every confounder is a control or is absorbed by the effects.",
            "Treatment and controls are strictly exogenous: past outcomes do not move them.",
            "The treatment's effect is linear, and the same for all but for listed moderators.",
            "The learners approximate the outcome's and the treatment's functions well.",
        ),
    )


def pooled_with_unit_effects() -> ModelError:
    return ModelError(
        "The pooled approach keeps unit effects in, but the formula lists the unit after the bar. "
        "Drop one of the two."
    )


def no_controls() -> ModelError:
    return ModelError(
        "PLPR needs a treatment and at least one control that varies, as in y ~ d + x | id, but "
        'the formula has no controls. Add some, or use model="linear".'
    )
