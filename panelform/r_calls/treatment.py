"""The calls of did, fixest, didimputation and synthdid that estimate a treatment's effect."""

from __future__ import annotations

import json

import numpy as np

from panelform.design import Design
from panelform.errors import DataError
from panelform.formula import Formula
from panelform.formula.formula import join_terms
from panelform.inference import vcov as kinds
from panelform.r_calls.candidate import Candidate, best_of, counts_periods_alike
from panelform.r_calls.spelling import SHIFTS, condition_in_r, functions_in, r_reads
from panelform.results import Call
from panelform.rtext.tokens import is_syntactic

_IN_SYNTHDID = {"sdid": "synthdid_estimate", "synthetic_control": "sc_estimate"}


def _index(formula: Formula, call: Call) -> tuple[str, str] | None:
    """The unit and the period, if they are the only effects and R can read the whole formula."""
    effects = [effect.text for effect in formula.effects]
    index = call.settings.index or effects
    is_plain = len(index) == 2 and set(effects) <= set(index) and formula.terms
    if not (is_plain and r_reads(formula) and all(is_syntactic(str(name)) for name in index)):
        return None
    return None if functions_in(formula) & SHIFTS else (index[0], index[1])


def _data(call: Call, **columns: str) -> str:
    condition = condition_in_r(call.settings.subset)
    rows = f"subset(data, {condition})" if condition else "data"
    return f"transform({rows}, {', '.join(f'{name} = {text}' for name, text in columns.items())})"


def _is_balanced(design: Design | None) -> bool:
    try:
        return design is None or design.n_rows == design.unit.n_levels * design.time.n_levels
    except DataError:
        return False


def _has_changing_weights(design: Design | None) -> bool:
    if design is None or design.weights is None:
        return False
    return not np.allclose(design.unit.demean(design.weights, None), 0)


def did_call(formula: Formula, call: Call, design: Design | None = None) -> str:
    """Each package takes the period of adoption, which the call makes from the treatment."""
    if (index := _index(formula, call)) is None:
        return ""
    (unit, time), options, weights = index, call.options, call.settings.weights
    treatment, *covariates = formula.terms
    never = "1e6" if options.method == "sun_abraham" else "0"
    first = f"ave(ifelse({treatment.text} == 1, {time}, NA), {unit}, FUN = function(x) "
    first += f"if (all(is.na(x))) {never} else min(x, na.rm = TRUE))"
    data = _data(call, outcome=formula.outcome.text, cohort=first)
    terms = join_terms(covariates) if covariates else ""
    clusters = list(call.vcov.columns) or [unit]
    differences = []
    if not isinstance(call.vcov, kinds.Cluster) or clusters[1:]:
        differences.append("its errors are clustered by one grouping")
    if not counts_periods_alike(design, one_apart=True):
        differences.append("it needs periods that are numbered one apart")
    if weights is not None and not (isinstance(weights, str) and is_syntactic(weights)):
        differences.append("it leaves out the weights")
        weights = None
    if options.method == "sun_abraham":
        right = f"sunab(cohort, {time}){f' + {terms}' if terms else ''} | {unit} + {time}"
        more = f", weights = ~{weights}" if weights else ""
        text = f"feols(outcome ~ {right}, {data}, vcov = ~{clusters[0]}{more})"
        if call.ssc not in (None, "fixest") or options.anticipation:
            differences.append("it has fixest's small-sample factor, and no anticipation")
        differences.append("the p-values have other degrees of freedom")
        return best_of([Candidate(f'library(fixest); summary({text}, agg = "att")', differences)])
    if call.ssc != "none":
        differences.append('its errors have no small-sample factor, as with ssc="none"')
    if options.method == "imputation":
        arguments = [data, '"outcome"', '"cohort"', json.dumps(time), json.dumps(unit)]
        arguments += [f"first_stage = ~{terms} | {unit} + {time}"] if terms else []
        arguments += [f'wname = "{weights}"'] if weights else []
        arguments += [f'cluster_var = "{clusters[0]}"'] if clusters != [unit] else []
        differences += ["its errors weight the effects in another way"] if weights else []
        differences += ["it allows for no anticipation"] if options.anticipation else []
        text = f"didimputation::did_imputation({', '.join(arguments)})"
        return best_of([Candidate(text, differences)])
    settings = {
        "control_group": options.control_group and options.control_group.replace("_", ""),
        "anticipation": options.anticipation,
        "weightsname": weights,
        "est_method": options.estimation_method,
        "base_period": options.base_period,
    }
    arguments = [
        '"outcome"',
        json.dumps(time),
        json.dumps(unit),
        '"cohort"',
        f"~{terms or 1}",
        data,
    ]
    arguments += [f"{name} = {json.dumps(value)}" for name, value in settings.items() if value]
    if clusters != [unit]:
        differences.append("did clusters by other groups only in its bootstrap")
    if not _is_balanced(design):
        differences.append("did drops the units that lack a period")
    if _has_changing_weights(design):
        differences.append("did takes a change's weight from the earlier period")
    text = f'did::aggte(did::att_gt({", ".join(arguments)}, bstrap = FALSE), "simple")'
    return best_of([Candidate(text, differences)])


def sdid_call(formula: Formula, call: Call, design: Design | None = None) -> str:
    if (index := _index(formula, call)) is None:
        return ""
    treatment, *covariates = formula.terms
    data = _data(call, outcome=formula.outcome.text, treated=treatment.text)
    names = ", ".join(map(json.dumps, (*index, "outcome", "treated")))
    estimate = f"{_IN_SYNTHDID[call.options.method]}(Y, N0, T0)"
    differences = [
        "synthdid stops its weights early, takes one date of adoption, and has its own errors"
    ]
    if covariates or call.settings.weights is not None:
        differences.append("it leaves out the covariates and weights")
    text = f"library(synthdid); with(panel.matrices({data}, {names}), {estimate})"
    return best_of([Candidate(text, differences)])
