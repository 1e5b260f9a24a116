"""The arguments of `fit`: which columns they name, and which are the model's options."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import MISSING, fields, replace
from typing import Any

from panelform.api import registry
from panelform.design import Source
from panelform.design.find_index import named_index
from panelform.design.sample import columns_in
from panelform.errors import ModelError, did_you_mean
from panelform.estimation.model import Model
from panelform.formula import Formula
from panelform.formula.nodes import names_in
from panelform.results import Settings

SETTING_NAMES = tuple(setting.name for setting in fields(Settings))
# What other packages call these arguments.
_COVARIANCE_HABITS = ("cluster", "clusters", "cluster_entity", "cov_type", "robust", "se", "vce")
_EFFECT_HABITS = ("absorb", "entity_effects", "fe", "fixed_effects", "fixef", "time_effects")


def columns_named(settings: Settings, split: object = None) -> set[str]:
    """The columns that the arguments name, and some words that may not be columns."""
    index = named_index(settings.index, None)
    names = {index.unit, index.time or ""} if index else set()
    if split is not None and not isinstance(split, str):
        raise ModelError(f"split= takes the name of a column; received {type(split).__name__}.")
    for group in [*(settings.vcov.columns if settings.vcov else ()), *([split] if split else ())]:
        names |= {group, *map(str.strip, group.split("^"))}
    return names | columns_in(settings.weights) | columns_in(settings.subset)


def other_columns(formula: Formula, source: Source, settings: Settings) -> list[str]:
    """What `.` stands for."""
    if settings.coding is not None:
        outcome = names_in(formula.outcome.node)
        return [name for name in source.table.columns if name not in outcome]
    subset = settings.subset  # the columns of a condition may still be regressors
    taken = columns_named(replace(settings, subset=None))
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


def model_options(model: Model, given: Mapping[str, Any]) -> Any:
    """The model's options object, from the keyword arguments that are not settings."""
    for name in given:
        if name in model.option_names:
            continue
        hint = did_you_mean(name, [*model.option_names, *SETTING_NAMES])
        owners = [m for m in registry.list_models() if name in registry.get_model(m).option_names]
        if owners:
            hint = f" It belongs to model={' or '.join(map(repr, owners))}."
        elif name in _COVARIANCE_HABITS:
            hint = ' Errors are chosen with vcov=, as in vcov="cluster" or vcov="~state".'
        elif name in _EFFECT_HABITS:
            hint = " Fixed effects go after the bar: y ~ x | id + t."
        offered = f" Its options are {', '.join(model.option_names)}." if model.option_names else ""
        raise ModelError(f"The {model.name} model has no option {name}=.{hint or offered}")
    for option in fields(model.options):
        has_default = option.default is not MISSING or option.default_factory is not MISSING
        if option.init and not has_default and option.name not in given:
            raise ModelError(f"The {model.name} model needs the option {option.name}=.")
    return model.options(**given)
