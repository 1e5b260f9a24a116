"""The arguments of plm's estimators as those of `pf.fit`, for the layer and for `pf.translate`.

No data is read. `index` is the unit, the period and any group, and None is R's default.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

from panelform.compat.arguments import choose
from panelform.compat.plm.grammar import PlmFormula
from panelform.errors import FormulaError, ModelError, listing
from panelform.formula import quoted

EFFECTS = ("individual", "time", "twoways", "nested")
MODELS = ("within", "random", "ht", "between", "pooling", "fd")
_METHODS = ("swar", "walhus", "amemiya", "nerlove", "ht")
_IV_METHODS = {"bvk": "g2sls", "baltagi": "ec2sls", "am": "am", "bms": "bms"}
_HT_METHODS = _IV_METHODS | {"baltagi": "ht"}
_FIRST_STEPS = {
    ("within", "Between"): "swar",
    ("within", "between"): "swar_unweighted",
    ("within", "within"): "amemiya",
    ("pooling", "pooling"): "walhus",
}


class FitCall(NamedTuple):
    """With the data and the index, it gives plm's numbers."""

    formula: str
    keywords: dict[str, Any]


class Random(NamedTuple):
    """plm's random.method, random.models and random.dfcor."""

    method: str | None
    models: Any
    dfcor: Any


def as_plm(formula: str, **keywords: Any) -> FitCall:
    """Under plm's rule for periods, and without the keywords that are None."""
    given = {"periods": "plm", **keywords}
    return FitCall(formula, {name: value for name, value in given.items() if value is not None})


def plm(
    formula: PlmFormula,
    index: Sequence[str],
    model: str,
    effect: str,
    random: Random,
    inst_method: str | None,
    weights: Any,
) -> FitCall:
    """Like plm, it ignores the options of a model that is not the one asked for."""
    model, effect = choose("model", model, MODELS), choose("effect", effect, EFFECTS)
    inst_method = choose("inst_method", inst_method, tuple(_IV_METHODS))
    _check(formula, model, effect, len(index))
    if model == "ht" or (model == "random" and random.method == "ht"):
        if effect != "individual":
            raise ModelError(f"Hausman-Taylor is for effect='individual'; received {effect!r}.")
        text, options = _older_ht(formula) if model == "ht" else _ht(formula, inst_method)
        return as_plm(text, **options, weights=weights)

    keywords: dict[str, Any] = {"ssc": "plm"}
    if model in ("random", "between") and effect in ("time", "twoways"):
        keywords["effect"] = effect
    if model == "random":
        keywords |= _random_options(*random)
        if effect == "nested":  # it has exact expectations only
            keywords |= {"random_dfcor": None, "nest": index[2]}
    if formula.endogenous:
        keywords["model"] = "iv"
    if model == "random" and inst_method != "bvk" and len(formula.parts) > 1:
        keywords |= _stacked_instruments(formula, _IV_METHODS[inst_method])
    is_plain = model in ("within", "random") and not formula.endogenous and effect != "nested"
    if weights is not None and is_plain:
        keywords["weighting"] = "plm"
    effects = {"pooling": "", "random": "re"}.get(model, model)
    if model == "within":
        absorbed = {"individual": index[:1], "time": index[1:2], "twoways": index[:2]}
        effects = " + ".join(map(quoted, absorbed[effect]))
    return as_plm(formula.native(effects), **keywords, weights=weights)


def pggls(formula: PlmFormula, index: Sequence[str], effect: Any, model: Any) -> FitCall:
    effect = _by_time(effect)
    model = choose("model", model, ("within", "pooling", "fd", "random"))
    if effect and model == "fd":
        raise ModelError('pggls(model="fd") takes effect="individual" only, as in plm.')
    effects = {"within": quoted(index[1 if effect else 0]), "fd": "fd"}.get(model, "")
    text = _one_part("pggls", formula).native(effects)
    return as_plm(text, model="fgls", effect=effect, convention="plm")


def pmg(formula: PlmFormula, index: Sequence[str], model: Any, trend: Any) -> FitCall:
    model = choose("model", model, ("mg", "cmg", "dmg"))
    text = _one_part("pmg", formula).native(quoted(index[1]) if model == "dmg" else "")
    options = {"model": "cce", "report": "all"} if model == "cmg" else {"model": "mean_group"}
    return as_plm(text, **options, trend=trend, convention="plm")


def pcce(formula: PlmFormula, index: Sequence[str], model: Any, trend: Any) -> FitCall:
    pooled = choose("model", model, ("mg", "p")) == "p" or None
    text = _one_part("pcce", formula).native()
    return as_plm(text, model="cce", pooled=pooled, trend=trend, convention="plm")


def pvcm(formula: PlmFormula, index: Sequence[str], effect: Any, model: Any) -> FitCall:
    text, effect = _one_part("pvcm", formula).native(), _by_time(effect)
    if choose("model", model, ("within", "random")) == "random":
        return as_plm(text, model="swamy", effect=effect)
    return as_plm(text, model="mean_group", report="separate", effect=effect, convention="plm")


def pht(formula: PlmFormula, index: Sequence[str], model: Any) -> FitCall:
    text, options = _older_ht(formula)
    return as_plm(text, **options, iv_method=choose("model", model, ("ht", "am", "bms")))


# Each of these takes the formula, the index, and these arguments of its own.
LONG_PANELS = {"pggls": "effect model", "pmg": "model trend", "pcce": "model trend"}
LONG_PANELS |= {"pvcm": "effect model", "pht": "model"}


def _by_time(effect: Any) -> str | None:
    return "time" if choose("effect", effect, EFFECTS[:2]) == "time" else None


def _one_part(function: str, formula: PlmFormula) -> PlmFormula:
    if len(formula.parts) > 1:
        raise FormulaError(f"{function}() takes no instruments, so its formula has no bar.")
    return formula


def _check(formula: PlmFormula, model: str, effect: str, n_index: int) -> None:
    allowed = {"fd": EFFECTS[:1], "between": EFFECTS[:2], "random": EFFECTS}.get(model, EFFECTS[:3])
    if effect not in allowed:
        hint = " Add factor(year) to the terms for period effects." if model == "fd" else ""
        raise ModelError(
            f"model={model!r} takes effect={' or '.join(map(repr, allowed))}; received "
            f"{effect!r}.{hint}"
        )
    if effect == "nested" and n_index < 3:
        raise ModelError('effect="nested" needs the group too: index=["state", "year", "region"].')
    if len(formula.parts) > 3:
        raise FormulaError("A plm formula has at most three parts: terms | instruments | more.")
    constants = {part.intercept for part in formula.parts[:2]}
    if len(constants) > 1 and model != "within":
        raise FormulaError(
            "The intercept is in only one of the terms and the instruments. Write `- 1` in both "
            "parts, or in neither."
        )


def _random_options(method: str | None, models: Any, dfcor: Any) -> dict[str, Any]:
    if models is not None:
        if method is not None:
            raise ModelError("Pass random_method= or random_models=, not both.")
        steps = list(models) if isinstance(models, list | tuple) else [models]
        steps = [str(step) for step in steps * (2 if len(steps) == 1 else 1)]
        method = _FIRST_STEPS.get(tuple(steps))  # type: ignore[arg-type]
        if method is None:
            pairs = ", ".join(str(list(pair)) for pair in _FIRST_STEPS)
            raise ModelError(f"random_models= takes one of {pairs}; received {models!r}.")
        dfcor = 3 if dfcor is None else dfcor
    method = method if models is not None else choose("random_method", method, _METHODS)
    options = {"random_method": method} if method != "swar" else {}
    return options | ({"random_dfcor": dfcor} if dfcor is not None and method != "nerlove" else {})


def _stacked_instruments(formula: PlmFormula, method: str) -> dict[str, Any]:
    both = {term.key for term in formula.parts[1].terms}
    within_only = [t.name for part in formula.parts[2:] for t in part.terms if t.key not in both]
    if not formula.endogenous:
        if within_only:
            raise ModelError(
                "Every term is among the instruments, some only for their variation within units. "
                "That is the Hausman-Taylor model: pass random_method='ht'."
            )
        return {}
    return {"iv_method": method} | ({"within_only": within_only} if within_only else {})


def _older_ht(formula: PlmFormula) -> tuple[str, dict[str, Any]]:
    """The call of `pht`, whose second part lists the exogenous terms."""
    if len(formula.parts) != 2:
        raise FormulaError("Hausman-Taylor needs the exogenous terms listed after one bar.")
    options = {"model": "hausman_taylor", "ssc": "plm"}
    correlated = [term.text for term in formula.endogenous]
    return PlmFormula(formula.parts[:1]).native("re"), options | {"correlated": correlated}


def _ht(formula: PlmFormula, inst_method: str) -> tuple[str, dict[str, Any]]:
    """The call with `random_method="ht"`."""
    options: dict[str, Any] = {"model": "hausman_taylor", "ssc": "plm", "convention": "plm"}
    first, *others = formula.parts
    if not others:
        return formula.native("re"), options | {"iv_method": "g2sls"}
    options["iv_method"] = method = _HT_METHODS[inst_method]
    uncorrelated = {term.key for term in others[0].terms}
    unlisted = [term.text for term in formula.endogenous]
    within_only = [term.text for term in formula.instruments if term.key not in uncorrelated]
    if {term.key for term in formula.instruments} - {term.key for term in first.terms}:
        if not unlisted:
            raise FormulaError("The formula lists outside instruments, but no term that needs one.")
        return formula.native("re"), options | {"correlated": within_only}
    if unlisted and method == "g2sls":
        raise FormulaError(
            f"Too few instruments for {listing(unlisted)} under inst_method='bvk'. Hausman and "
            "Taylor's estimator is inst_method='baltagi'."
        )
    return PlmFormula((first,)).native("re"), options | {"correlated": within_only + unlisted}
