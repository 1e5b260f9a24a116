"""The arguments of `fit`: whether they are valid, and which columns they name."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import MISSING, fields
from typing import Any

from panelform import registry
from panelform.design import Source
from panelform.design.find_index import named_index
from panelform.design.sample import columns_in
from panelform.errors import ModelError, check_choice, check_count, did_you_mean
from panelform.formula import Formula
from panelform.formula.nodes import names_in
from panelform.inference.vcov import SSC_NAMES, parse_vcov
from panelform.models.model import Model
from panelform.panel.index import PERIOD_RULES
from panelform.parallel import check_workers

# What other packages call these arguments.
_COVARIANCE_HABITS = ("cluster", "clusters", "cluster_entity", "cov_type", "robust", "se", "vce")
_EFFECT_HABITS = ("absorb", "entity_effects", "fe", "fixed_effects", "fixef", "time_effects")


def columns_named(arguments: Mapping[str, Any]) -> set[str]:
    """The columns that the arguments name, and some words that may not be columns."""
    index = named_index(arguments["index"], None)
    names = {index.unit, index.time or ""} if index else set()
    if arguments["vcov"] is not None:
        for cluster in parse_vcov(arguments["vcov"]).columns:
            names |= {cluster, *map(str.strip, cluster.split("^"))}
    return names | columns_in(arguments["weights"]) | columns_in(arguments["subset"])


def other_columns(formula: Formula, source: Source, arguments: Mapping[str, Any]) -> list[str]:
    """What `.` stands for."""
    subset = arguments["subset"]  # the columns of a condition may still be regressors
    taken = columns_named({**arguments, "subset": None})
    taken |= {subset} if isinstance(subset, str) else set()
    taken |= {column for effect in formula.effects for column in effect.columns}
    if index := source.known_index:
        taken |= {index.unit, index.time or ""}
    block = [v for term in formula.endogenous + formula.instruments for v in term.variables]
    own = {name for term in formula.exogenous for v in term.variables for name in names_in(v.node)}
    taken |= {name for variable in block for name in names_in(variable.node)} - own
    taken |= {variable.name for variable in block}
    taken |= set(names_in(formula.outcome.node))
    return [name for name in source.table.columns if name not in taken]


def check_settings(arguments: Mapping[str, Any]) -> None:
    check_choice("periods", arguments["periods"], PERIOD_RULES)
    if arguments["ssc"] is not None:
        check_choice("ssc", arguments["ssc"], SSC_NAMES)
    if arguments["seed"] is not None:
        check_count("seed", arguments["seed"], 0)
    check_workers(arguments["n_jobs"], arguments["progress"])


def model_options(model: Model, given: Mapping[str, Any], settings: Collection[str]) -> Any:
    """The model's options object. `settings` are the arguments that every model takes."""
    for name in given:
        if name in model.option_names:
            continue
        hint = did_you_mean(name, [*model.option_names, *settings])
        owners = [m for m in registry.list_models() if name in registry.get_model(m).option_names]
        if owners:
            hint = f" It belongs to model={' or '.join(map(repr, owners))}."
        elif name in _COVARIANCE_HABITS:
            hint = ' Errors are chosen with vcov=, as in vcov="cluster" or vcov="~state".'
        elif name in _EFFECT_HABITS:
            hint = " Fixed effects go after the bar: y ~ x | id + t."
        offered = f" Its options are {', '.join(model.option_names)}." * bool(model.option_names)
        raise ModelError(f"The {model.name} model has no option {name}=.{hint or offered}")
    for option in fields(model.options):
        has_default = option.default is not MISSING or option.default_factory is not MISSING
        if option.init and not has_default and option.name not in given:
            raise ModelError(f"The {model.name} model needs the option {option.name}=.")
    return model.options(**given)
