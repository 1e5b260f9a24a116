"""The options of the Hausman-Taylor model, and what a fit will do, in words."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from panelform.errors import FormulaError, ModelError, check_choice, did_you_mean
from panelform.estimation.model import Plan
from panelform.estimation.refusals import MayFollowPlm
from panelform.formula import Formula, Term, parse
from panelform.formula.formula import join_terms
from panelform.r_calls.plm import plm_call
from panelform.results import Call

TITLES = {
    "ht": "Hausman-Taylor",
    "am": "Amemiya-MaCurdy",
    "bms": "Breusch-Mizon-Schmidt",
    "g2sls": "Random effects G2SLS, with Hausman and Taylor's variances",
}
_ROUNDING = "plm can take rounding error for instruments, which moves the third digit"


@dataclass(frozen=True)
class HausmanTaylorOptions(MayFollowPlm):
    correlated: Sequence[str] = ()
    iv_method: str = "ht"
    convention: str | None = None

    def __post_init__(self) -> None:
        check_choice("iv_method", self.iv_method, tuple(TITLES))
        self.check_convention()
        names = [self.correlated] if isinstance(self.correlated, str) else self.correlated
        if not isinstance(names, list | tuple) or not all(isinstance(n, str) for n in names):
            raise ModelError(f"correlated= takes a list of terms; received {self.correlated!r}.")
        object.__setattr__(self, "correlated", tuple(names))
        if self.iv_method == "g2sls" and names and not self.as_in_plm:
            raise ModelError(
                "iv_method='g2sls' keeps part of each instrument's unit mean, so it allows no "
                "correlated= term. Use 'ht'."
            )

    def correlated_terms(self, formula: Formula) -> list[Term]:
        """The terms and instruments named, however they are spaced."""
        known = formula.terms + formula.instruments
        found = []
        for text in self.correlated:
            named = [term for term in known if term.name == text]
            try:
                wanted = named or list(parse(f"{formula.outcome.text} ~ {text}").terms)
            except FormulaError:
                wanted = []
            keys = {term.key for term in wanted}
            if not keys or not keys <= {term.key for term in known}:
                raise ModelError(
                    f"correlated= names {text!r}, which is not a term of the formula."
                    + did_you_mean(text, [term.name for term in known])
                )
            found += [term for term in known if term.key in keys]
        return found


def plan_hausman_taylor(formula: Formula, call: Call) -> Plan:
    options: HausmanTaylorOptions = call.options
    if formula.keyword is None and call.removes_unit_effect():
        raise unit_effect_is_random()
    correlated = options.correlated_terms(formula)
    assumptions = [
        "Terms and instruments are uncorrelated with the errors e_it in every period, but for "
        "those that a bracket makes endogenous.",
        "Those not listed in correlated= are uncorrelated with the unit effect a_i"
        + (", period by period." if options.iv_method in ("am", "bms") else "."),
        "The unit means of the uncorrelated time-varying terms predict the correlated "
        "time-invariant ones.",
    ]
    if options.iv_method == "bms":
        assumptions.append("The correlated terms' covariance with a_i is constant over time.")
    return Plan(
        title=TITLES[options.iv_method],
        index="cells" if options.iv_method in ("am", "bms") else "unit",
        equation="y_it = x1_it'b1 + x2_it'b2 + z1_i'g1 + z2_i'g2 + a_i + e_it, with x2 and z2 "
        "correlated with a_i",
        latex=r"y_{it} = x_{1it}'\beta_1 + x_{2it}'\beta_2 + z_{1i}'\gamma_1 + z_{2i}'\gamma_2"
        r" + \alpha_i + \varepsilon_{it}",
        transform="each column less theta times its unit mean, then two-stage least squares",
        assumptions=tuple(assumptions),
        r_call="" if formula.effects else _plm_call(formula, call, correlated),
    )


def _plm_call(formula: Formula, call: Call, correlated: list[Term]) -> str:
    exogenous, method = formula.exogenous + formula.instruments, call.options.iv_method
    parts = [formula.terms, [t for t in exogenous if t not in correlated]]
    parts.append([t for t in exogenous if t in correlated])
    method = {"ht": "baltagi", "g2sls": "bvk"}.get(method, method)
    settings = ['model = "random"', 'random.method = "ht"', f'inst.method = "{method}"']
    right_side = " | ".join(formula.right_side(join_terms(part)) for part in parts)
    accident = _ROUNDING * (method in ("am", "bms"))
    return plm_call(
        "plm", formula, call, settings, right_side=right_side, needs_balance=True, accident=accident
    )


def unit_effect_is_random() -> ModelError:
    return ModelError(
        "Hausman-Taylor treats the unit effect as random, so it cannot be absorbed too. End the "
        "formula with | re, or with | re(unit, time) to name the index."
    )
