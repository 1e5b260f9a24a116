"""What the registry knows of a model, built in or from another package."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any

from panelform.design import Design
from panelform.errors import ModelError, check_choice
from panelform.formula import Formula
from panelform.inference.vcov import parse_vcov
from panelform.results import Call, Result

# How much of the index a fit needs, from least to most: nothing, the unit, the unit and the
# period, or both with the periods in time order.
INDEX_NEEDS = ("none", "unit", "cells", "order")


@dataclass(frozen=True, kw_only=True)
class Plan:
    """What a fit will do, known before any row is read. `explain` prints it."""

    title: str
    index: str = "none"  # one of INDEX_NEEDS; rows that lack it are dropped and counted
    columns: tuple[str, ...] = ()  # further columns that the fit reads with `design.factor`
    equation: str = ""  # plain text
    latex: str = ""  # the same for a notebook, without the dollars; no user text in it
    transform: str = ""
    assumptions: tuple[str, ...] = ()
    r_call: str | Callable[[Design | None], str] = ""  # as a function, it costs a fit nothing

    def __post_init__(self) -> None:
        check_choice("index", self.index, INDEX_NEEDS)


def plus_effects(present: bool) -> tuple[str, str]:
    """What listed effects add to a plan's equation, in text and in LaTeX."""
    return (" + effects", r" + \text{effects}") if present else ("", "")


@dataclass(frozen=True)
class NoOptions:
    pass


@dataclass(frozen=True, kw_only=True)
class Model:
    """An estimator. The registry refuses, for it, the parts of a formula that it does not list.

    `options` is a frozen dataclass whose fields are the model's keyword arguments and whose
    `__post_init__` checks them. `plan` raises a ModelError for any call that cannot be honoured,
    its `vcov` and `ssc` included; a model without a plan takes only its default covariance.
    """

    name: str
    description: str
    fit: Callable[[Design, Call], Result]
    plan: Callable[[Formula, Call], Plan] | None = None
    options: type = NoOptions
    keywords: tuple[str, ...] = ()  # of within, fd, between, re, cre and pooled
    absorbs: bool = False  # whether it honours effects listed after the bar
    instruments: str = "refused"  # or "required", or "optional"
    gmm_instruments: bool = False
    weighted: bool = False
    default_vcov: Any = "classical"

    @property
    def option_names(self) -> tuple[str, ...]:
        return tuple(option.name for option in fields(self.options))

    def plan_for(self, formula: Formula, call: Call) -> Plan:
        self._check_formula(formula)
        if call.settings.weights is not None and not self.weighted:
            raise ModelError(f"The {self.name} model takes no weights. Leave weights= out.")
        if self.plan is not None:
            plan = self.plan(formula, call)
            if not isinstance(plan, Plan):
                raise ModelError(f"The {self.name} model's plan returned {plan!r}, not a pf.Plan.")
            return plan
        if call.ssc is not None or call.vcov != parse_vcov(self.default_vcov):
            raise ModelError(f"The {self.name} model has one covariance. Leave vcov= and ssc= out.")
        return Plan(title=self.description)

    def _check_formula(self, formula: Formula) -> None:
        refusal = f"The {self.name} model"
        if formula.gmm_instruments and not self.gmm_instruments:
            raise ModelError(f'{refusal} takes no gmm() instruments. Pass model="gmm".')
        if formula.endogenous and self.instruments == "refused":
            raise ModelError(
                f'{refusal} takes no instruments. Remove the block, or pass model="iv" or "slcf".'
            )
        if not formula.endogenous and self.instruments == "required":
            block = "[lag(y) ~ gmm(y, 2:99)]" if self.gmm_instruments else "[x ~ z]"
            raise ModelError(f"{refusal} needs an instrument block, as in y ~ {block} + w.")
        if formula.keyword is not None and formula.keyword not in self.keywords:
            offered = ", ".join(self.keywords) or "no keyword"
            raise ModelError(
                f"{refusal} cannot treat the unit effect by {formula.keyword!r}; after the bar it "
                f"takes {offered}."
            )
        if formula.effects and not self.absorbs:
            raise ModelError(
                f"{refusal} cannot absorb {formula.effects[0].name!r}. Remove it from after the "
                "bar, and name the index with index=(unit, time)."
            )
