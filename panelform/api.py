"""`fit` and `explain`: parse, route, plan, build the design, fit."""

from __future__ import annotations

import inspect
import secrets
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from panelform import registry
from panelform.arguments import check_settings, columns_named, model_options, other_columns
from panelform.design import Design, Source, build_design
from panelform.errors import DataError, ModelError
from panelform.explanation import Explanation, build_explanation
from panelform.formula import Formula, parse, update_formula
from panelform.inference.vcov import parse_vcov
from panelform.loading import lasting_origin, load
from panelform.models.model import INDEX_NEEDS, Plan
from panelform.panel import Factor
from panelform.results import Call, Result


def fit(
    formula: str,
    data: Any,
    model: str | None = None,
    *,
    index: Any = None,
    vcov: Any = None,
    ssc: str | None = None,
    weights: Any = None,
    subset: Any = None,
    periods: str = "calendar",
    context: Mapping[str, Any] | None = None,
    seed: int | None = 0,
    n_jobs: int | None = None,
    progress: bool | None = None,
    **options: Any,
) -> Any:
    """Fit a panel model, such as `fit("inv ~ value + capital | firm + year", "grunfeld")`.

    Args:
        formula: `outcome ~ terms | effects`.
        data: A pandas, polars or Arrow frame, a file's path, or a bundled data set's name.
        model: A name from `list_models()`. By default the formula and the options choose.
        index: The unit's and the period's columns. By default they are looked for when needed.
        vcov: The covariance estimator, such as "robust", "cluster" or "~state".
        ssc: Whose small-sample conventions: "fixest", "stata", "plm", "linearmodels" or "none".
        weights: A column's name, or a value for each row.
        subset: A column's name, a condition as text, or True or False for each row.
        periods: What a lag steps along: "calendar", "observed", "rows" or "plm".
        context: Functions and constants that the formula may use, by name.
        seed: For folds, learners and the bootstrap. None draws one and records it.
        n_jobs: Worker processes. By default they start only for long work.
        progress: Whether to draw a progress bar. By default only for long work.
        **options: The model's own options.

    Returns:
        The model's `Result`.
    """
    if data is None:
        raise DataError("fit() needs data: a DataFrame, a path or a bundled data set's name.")
    arguments = {"index": index, "vcov": vcov, "ssc": ssc, "weights": weights, "subset": subset}
    arguments |= {"periods": periods, "context": context, "seed": seed}
    arguments |= {"n_jobs": n_jobs, "progress": progress, **options}
    request = _prepare(formula, data, model, arguments)
    result = request.route.model.fit(_design(request), request.call)
    if not isinstance(result, Result):
        raise ModelError(f"The {request.call.model} model returned {result!r}, not a pf.Result.")
    return result


def explain(formula: str, data: Any = None, model: str | None = None, **same: Any) -> Explanation:
    """Say what `fit` would do with the same arguments, and why. Nothing is fitted."""
    if isinstance(formula, Result):
        raise ModelError("explain() takes what fit() takes: pass result.formula and the data.")
    request = _prepare(formula, data, model, _DEFAULTS | same)
    design = None if data is None else _design(request)
    plan = replace(request.plan, r_call=_r_call(request, design))
    return build_explanation(request.formula, request.route, plan, request.call, design)


_DEFAULTS = {
    name: parameter.default
    for name, parameter in inspect.signature(fit).parameters.items()
    if parameter.kind is parameter.KEYWORD_ONLY
}


@dataclass(frozen=True)
class _Request:
    formula: Formula
    source: Source | None
    route: registry.Route
    call: Call
    plan: Plan


def _prepare(text: str, data: Any, model: str | None, arguments: dict[str, Any]) -> _Request:
    formula = parse(text)
    source, origin = None, data
    if data is not None:
        wanted = None if formula.has_dot else {*formula.columns, *columns_named(arguments)}
        is_named = arguments["index"] is not None or bool(formula.index)
        n_plain_effects = sum(len(effect.parts) == 1 for effect in formula.effects)
        table, usual_index = load(data, wanted, likely_index=not is_named and n_plain_effects < 2)
        origin = lasting_origin(data, table)
        source = Source(
            table,
            formula,
            index=arguments["index"],
            usual_index=usual_index,
            periods=arguments["periods"],
            context=arguments["context"],
        )
        arguments = arguments | {"context": source.context or None}
        if formula.has_dot:
            formula = parse(text, other_columns(formula, source, arguments))

    options = {name: value for name, value in arguments.items() if name not in _DEFAULTS}
    removes_unit_effect = registry.UnitEffectCheck(formula, source, arguments["index"])
    route = registry.route(formula, model, options, removes_unit_effect)
    check_settings(arguments)
    vcov, seed = arguments["vcov"], arguments["seed"]
    call = Call(
        model=route.model.name,
        options=model_options(route.model, options, _DEFAULTS),
        vcov=parse_vcov(route.model.default_vcov if vcov is None else vcov),
        ssc=arguments["ssc"],
        seed=secrets.randbits(32) if seed is None else int(seed),
        n_jobs=arguments["n_jobs"],
        progress=arguments["progress"],
        arguments=arguments,
        removes_unit_effect=removes_unit_effect,
        refit=_Refit(origin, model),
    )
    return _Request(formula, source, route, call, route.model.plan_for(formula, call))


def _design(request: _Request) -> Design:
    source, call = request.source, request.call
    assert source is not None
    need = max(request.plan.index, call.vcov.index, key=INDEX_NEEDS.index)
    groups: list[Factor] = []
    if need != "none" or request.formula.keyword == "within":
        groups.append(source.unit)
    if need in ("cells", "order"):
        groups.append(source.time)
    groups += [source.table.group(name) for name in (*call.vcov.columns, *request.plan.columns)]
    weights, subset = call.arguments["weights"], call.arguments["subset"]
    return build_design(request.formula, source, groups=groups, weights=weights, subset=subset)


def _r_call(request: _Request, design: Design | None) -> str:
    plan, call = request.plan, request.call
    index = None if design is None else design.source.known_index
    if index is not None and index.time is not None:  # R must be told the index that was found
        named = replace(call, arguments={**call.arguments, "index": (index.unit, index.time)})
        plan = request.route.model.plan_for(request.formula, named)
    return plan.r_call(design) if callable(plan.r_call) else plan.r_call


@dataclass(frozen=True)
class _Refit:
    data: Any
    model: str | None

    def __call__(self, old: Result, change: str | None, data: Any, changes: dict[str, Any]) -> Any:
        text = old.formula if change is None else update_formula(old.design.formula, change)
        arguments = {**old.call.arguments, "model": self.model, "seed": old.seed, **changes}
        return fit(text, self.data if data is None else data, **arguments)
