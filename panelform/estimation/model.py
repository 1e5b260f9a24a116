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

INDEX_NEEDS = ("none", "unit", "cells", "order")  # from least to most; see `Plan`


@dataclass(frozen=True, kw_only=True)
class Plan:
    """What a fit will do, known before any row is read. `explain` prints it.

    Parameters
    ----------
    title : str
        The estimator's name.
    index : {"none", "unit", "cells", "order"}, default "none"
        How much of the index the fit needs: nothing, the unit, the unit and the period, or both
        with the periods in time order. Rows that lack it are dropped and counted.
    by_period : bool, default False
        Whether the errors come from one value for each period. A covariance with lags then asks
        each row for its period, but not for its unit.
    columns : tuple of str
        Further columns that the fit reads with ``design.factor``.
    equation, latex : str
        The model's equation, as text and as LaTeX without the dollars. Put no user's text in
        `latex`.
    transform : str
        What is done to the columns before estimating.
    assumptions : tuple of str
        What must hold for the estimates to be right, a sentence each.
    r_call : str or callable
        The call that makes the same fit in R, or a function that builds it from the design (None
        when there is no data). Only `explain` calls the function.

    Examples
    --------
    >>> import panelform as pf
    >>> pf.Plan(title="Ridge", index="unit", equation="y = x'b + a_i + e").index
    'unit'
    """

    title: str
    index: str = "none"
    by_period: bool = False
    columns: tuple[str, ...] = ()
    equation: str = ""
    latex: str = ""
    transform: str = ""
    assumptions: tuple[str, ...] = ()
    r_call: str | Callable[[Design | None], str] = ""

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
    """An estimator, with the parts of a call that it honours. `fit` refuses all others for it.

    Parameters
    ----------
    name : str
        What ``model=`` calls it.
    description : str
        One line, for `list_models`.
    fit : callable
        ``fit(design, call)`` returns a `Result`.
    plan : callable, optional
        ``plan(formula, call)`` returns a `Plan`, or raises a `ModelError` for a call that cannot
        be honoured, its `vcov` and `ssc` included. A model without a plan takes only its default
        covariance.
    options : type, optional
        A frozen dataclass. Its fields are the model's keyword arguments, its ``__post_init__``
        checks them, and the Parameters section of its docstring shows in ``help(pf.fit)``.
    keywords : tuple of str
        Which of "within", "fd", "between", "re", "cre" and "pooled" may follow the bar.
    absorbs : bool, default False
        Whether it honours fixed effects listed after the bar.
    instruments : {"refused", "required", "optional"}, default "refused"
        Whether it takes a block such as ``[x ~ z]``.
    gmm_instruments : bool, default False
        Whether it takes ``gmm()`` instruments.
    weighted : bool, default False
        Whether it takes ``weights=``.
    default_vcov : str or covariance object, default "classical"
        Used when the call names none.
    slopes : bool, default False
        Whether it honours varying slopes, as in ``| id[t]``. ``design.absorber()`` removes them.
    offsets : bool, default False
        Whether it honours ``offset()`` terms, whose sum is ``design.offset``.

    Examples
    --------
    >>> import panelform as pf
    >>> from dataclasses import dataclass
    >>> @dataclass(frozen=True)
    ... class RidgeOptions:
    ...     penalty: float = 0.1
    >>> pf.Model(name="ridge", description="Ridge", fit=print, options=RidgeOptions).option_names
    ('penalty',)

    `register` has an example that fits.
    """

    name: str
    description: str
    fit: Callable[[Design, Call], Result]
    plan: Callable[[Formula, Call], Plan] | None = None
    options: type = NoOptions
    keywords: tuple[str, ...] = ()
    absorbs: bool = False
    instruments: str = "refused"
    gmm_instruments: bool = False
    weighted: bool = False
    default_vcov: Any = "classical"
    slopes: bool = False
    offsets: bool = False

    @property
    def option_names(self) -> tuple[str, ...]:
        """The names of the model's keyword arguments."""
        return tuple(option.name for option in fields(self.options))

    def plan_for(self, formula: Formula, call: Call) -> Plan:
        """Check a call against what the model declares, and return the model's plan."""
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
        sloped = [effect.name for effect in formula.effects if effect.slopes]
        if sloped and not self.slopes:
            raise ModelError(
                f"{refusal} cannot absorb the varying slopes of {sloped[0]!r}. Remove the "
                "brackets, or fit a linear, count or binary model."
            )
        if formula.offsets and not self.offsets:
            raise ModelError(
                f"{refusal} takes no offset(). Subtract it from the outcome, as in I(y - x) ~ w."
            )
