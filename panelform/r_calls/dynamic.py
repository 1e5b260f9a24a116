"""plm's calls for dynamic GMM, Hausman-Taylor, FGLS and heterogeneous slopes."""

import json

from panelform.design import Design
from panelform.formula import Formula
from panelform.formula.formula import join_terms
from panelform.r_calls.plm import effects_beyond_unit, plm_call
from panelform.results import Call

_ROUNDING = "plm can take rounding error for instruments, which moves the third digit"


def gmm_call(formula: Formula, call: Call, design: Design | None) -> str:
    options, sets = call.options, formula.gmm_instruments
    has_gaps = any(s.lags[-1] - s.lags[0] >= len(s.lags) for s in sets)
    effects = effects_beyond_unit(formula, call)
    if not sets or has_gaps or options.transform == "fod" or effects == "other":
        return ""
    lags = " + ".join(f"lag({s.variable.text}, {s.lags[0]}:{s.lags[-1]})" for s in sets)
    plain = join_terms(formula.exogenous + formula.instruments)
    parts = " | ".join(filter(None, [join_terms(formula.terms), lags, plain]))
    # plm reads flags that have no names in the alphabetical order of the variables.
    collapsed = [f"{json.dumps(s.variable.text)} = TRUE" for s in sets if s.collapse]
    flags = "TRUE" if len(collapsed) == len(sets) else f"c({', '.join(collapsed)})"
    settings = {
        "effect": '"twoways"' if effects == "time" else '"individual"',
        "model": '"twosteps"' if options.steps == 2 else None,
        "transformation": '"ld"' if options.system else None,
        "collapse": flags if collapsed else None,
        "lost.ts": options.lost_periods,
    }
    departure = ""
    if options.system and effects == "none" and formula.intercept:
        departure = "plm's level equations have no intercept"
    elif len({s.lags[0] for s in sets} | ({2} if options.system else set())) > 1:
        departure = "plm takes other lags as instruments in some equations"
    return plm_call("pgmm", formula, call, settings, right_side=parts, departure=departure)


def hausman_taylor_call(formula: Formula, call: Call, design: Design | None) -> str:
    if formula.effects:
        return ""
    exogenous, method = formula.exogenous + formula.instruments, call.options.iv_method
    correlated = call.options.correlated_terms(formula)
    parts = [formula.terms, [t for t in exogenous if t not in correlated]]
    parts.append([t for t in exogenous if t in correlated])
    method = {"ht": "baltagi", "g2sls": "bvk"}.get(method, method)
    settings = {"model": '"random"', "random.method": '"ht"', "inst.method": f'"{method}"'}
    right_side = " | ".join(formula.right_side(join_terms(part)) for part in parts)
    caveat = _ROUNDING if method in ("am", "bms") else ""
    return plm_call(
        "plm", formula, call, settings, right_side=right_side, needs_balance=True, caveat=caveat
    )


def fgls_call(formula: Formula, call: Call, design: Design | None) -> str:
    model = "within" if call.removes_unit_effect() else "pooling"
    if call.options.effect == "time" or effects_beyond_unit(formula, call) != "none":
        return ""
    if model == "pooling" and formula.effects:
        return ""
    settings = {"model": '"fd"' if formula.keyword == "fd" else f'"{model}"'}
    return plm_call("pggls", formula, call, settings, needs_balance=True)


def mean_group_call(formula: Formula, call: Call, design: Design | None) -> str:
    options, effects = call.options, effects_beyond_unit(formula, call)
    if options.report == "separate" and not options.trend and not formula.effects:
        return _pvcm_call("within", formula, call)
    if options.effect == "time" or effects == "other":
        return ""
    demeaned = effects == "time"
    settings = {"model": '"dmg"' if demeaned else None, "trend": "TRUE" if options.trend else None}
    return plm_call("pmg", formula, call, settings, needs_balance=demeaned or options.trend)


def cce_call(formula: Formula, call: Call, design: Design | None) -> str:
    pooled, trend = call.options.pooled, call.options.trend
    settings = {"model": '"p"' if pooled else None, "trend": "TRUE" if trend else None}
    return plm_call("pcce", formula, call, settings, needs_balance=True)


def swamy_call(formula: Formula, call: Call, design: Design | None) -> str:
    return _pvcm_call("random", formula, call)


def _pvcm_call(model: str, formula: Formula, call: Call) -> str:
    effect = '"time"' if call.options.effect == "time" else None
    return plm_call("pvcm", formula, call, {"model": f'"{model}"', "effect": effect})
