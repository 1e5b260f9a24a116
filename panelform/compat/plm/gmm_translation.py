"""The arguments of `pgmm` as those of `pf.fit`. No data is read."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from panelform.compat.arguments import choose
from panelform.compat.plm.grammar import PlmFormula, read_formula, split_formula, with_blocks
from panelform.compat.plm.translation import FitCall, as_plm
from panelform.errors import FormulaError, ModelError, listing, warn
from panelform.formula import Formula, Term, Variable, parse, quoted


def pgmm(
    formula: str,
    index: Sequence[str],
    effect: Any,
    model: Any,
    collapse: Any,
    lost_ts: Any,
    transformation: Any,
) -> FitCall:
    twoways = choose("effect", effect, ("twoways", "individual")) == "twoways"
    effects = f" | fd + {quoted(index[1])}" if twoways else " - 1 | fd"
    return as_plm(
        _native_terms(formula, index, collapse) + effects,
        model="gmm",
        steps=1 + (choose("model", model, ("onestep", "twosteps")) == "twosteps"),
        system=choose("transformation", transformation, ("d", "ld")) == "ld" or None,
        lost_periods=_lost_periods(lost_ts),
        convention="plm",
    )


def read_pgmm_formula(text: str, factors: Sequence[str] = ()) -> PlmFormula:
    """A `.` among the plain instruments stands for the terms, not for the GMM part before it."""
    outcome, (terms, sets, *plain) = split_formula(text)
    first, *last = read_formula(f"{outcome} ~ {' | '.join([terms, *plain])}", (), factors).parts
    return PlmFormula((first, parse(f"{outcome} ~ {sets}"), *last))


def _native_terms(text: str, index: Sequence[str], collapse: Any) -> str:
    """pgmm's formula as that of `pf.fit`, up to the bar."""
    outcome, sides = split_formula(text)
    if len(sides) not in (2, 3):
        raise FormulaError(
            "pgmm() takes its GMM instruments after a bar, and any plain ones after a second: "
            '"y ~ lag(y) + x | lag(y, 2:99)". plm\'s older lag.form and gmm.inst are not read.'
        )
    first, gmm_part, *last = read_pgmm_formula(text, index).parts
    sets = _gmm_sets(gmm_part)
    instruments = [
        f"gmm({base.text}, {min(lags)}:{max(lags)}{', collapse=TRUE' if collapsed else ''})"
        for (base, lags), collapsed in zip(sets.items(), _collapsed(collapse, sets), strict=True)
    ]
    terms = first.terms
    plain = last[0].terms if last else [term for term in terms if _lag_of(term)[0] not in sets]
    own = {_lag_of(term) for term in terms}
    instruments += [term.text for term in plain if _lag_of(term) not in own]
    exogenous = {_lag_of(term) for term in plain}
    if not terms:
        raise FormulaError(f"pgmm() needs a term to estimate; received {first.right_side()!r}.")
    if own <= exogenous:  # a block needs a term, so the first is instrumented by its own copy
        instruments.append(f"I({' * '.join(v.text for v in terms[0].variables)})")
        exogenous.discard(_lag_of(terms[0]))
    endogenous = [term for term in terms if _lag_of(term) not in exogenous]
    return f"{outcome} ~ {' + '.join(with_blocks(terms, endogenous, ' + '.join(instruments)))}"


def _lag_of(term: Term) -> tuple[Any, int]:
    """The variable that a term lags and by how much; any other term is its own lag 0."""
    if len(term.variables) > 1:
        return term.key, 0
    node: Any = term.variables[0].node
    if getattr(node, "function", "") != "lag" or not node.arguments:
        return term.variables[0], 0
    base, *rest = node.children
    lag = getattr(rest[0], "value", None) if rest else 1
    if not isinstance(lag, int | float):
        return term.variables[0], 0
    return Variable(base, base.span.text), int(lag)


def _gmm_sets(part: Formula) -> dict[Variable, list[int]]:
    sets: dict[Variable, list[int]] = {}
    for base, lag in map(_lag_of, part.terms):
        if not isinstance(base, Variable):
            raise FormulaError("GMM instruments cannot be interacted; write lag(I(a * b), 2:99).")
        sets.setdefault(base, []).append(lag)
    if not sets:
        raise FormulaError("pgmm() needs GMM instruments after the bar, such as lag(y, 2:99).")
    for base, lags in sets.items():
        if len(set(lags)) <= max(lags) - min(lags):
            warn(f"As in plm, every lag of {base.text} from {min(lags)} to {max(lags)} is used.")
    return sets


def _collapsed(collapse: Any, sets: Mapping[Variable, Any]) -> list[bool]:
    """One flag, a list of one for each GMM variable, or a mapping from some of their names."""
    names = ["".join(base.text.split()) for base in sets]
    flags = list(collapse) if isinstance(collapse, list | tuple) else [collapse] * len(sets)
    if isinstance(collapse, Mapping):
        given = {"".join(str(name).split()): flag for name, flag in collapse.items()}
        flags = [given.get(name, False) for name in names] if set(given) <= set(names) else []
    if len(flags) != len(sets) or not all(isinstance(flag, bool | np.bool_) for flag in flags):
        raise ModelError(
            f"collapse= takes True or False, or one for each of {listing(names)}; received "
            f"{collapse!r}."
        )
    if isinstance(collapse, list | tuple):
        alphabetical = sorted(names, key=lambda name: (name.lower(), name.swapcase()))
        if (in_r := [flags[alphabetical.index(name)] for name in names]) != flags:
            warn(
                f"As in plm, collapse= follows the alphabet ({listing(alphabetical)}), not the "
                "formula. Pass a dict to name the variables."
            )
        flags = in_r
    return [bool(flag) for flag in flags]


def _lost_periods(lost: Any) -> Any:
    if not isinstance(lost, list | tuple):
        return lost
    if len(lost) == 1 or (len(lost) == 2 and isinstance(lost[1], int) and lost[0] == lost[1] + 1):
        return lost[0]
    raise ModelError(
        f"lost_ts= takes a number, or it and one less for the level equations; received {lost!r}."
    )
