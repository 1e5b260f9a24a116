"""The models on offer, and which one a call is routed to."""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import dataclass, is_dataclass
from importlib import import_module
from typing import Any, NamedTuple

from panelform.api.option_help import add_to_help
from panelform.design import Source
from panelform.design.find_index import find_index, named_index
from panelform.errors import DataError, ModelError, check_choice, did_you_mean
from panelform.estimation.model import Model
from panelform.formula import KEYWORDS, Formula

_KEYWORD_SPELLINGS = {keyword: keyword for keyword in KEYWORDS} | {
    "random": "re",
    "pooling": "pooled",
    "ols": "pooled",
    "fe": "within",
    "fixed": "within",
}
_HINTS = {
    ("twfe", "twoways"): "Two-way fixed effects need no model=: write y ~ treated | id + t.",
    ("2sls", "ivreg", "tsls"): "Two-stage least squares is 'iv'.",
    ("dml", "xtdml"): "Double machine learning is 'plpr'.",
    ("cluster", "robust"): "Errors are chosen with vcov=.",
    ("negbin", "nbreg", "fenegbin"): "The negative binomial model is 'negative_binomial'.",
    ("ppml", "ppmlhdfe", "fepois"): "Poisson pseudo-maximum likelihood is 'poisson'.",
    ("clogit",): "The conditional logit is 'logit' with correction='conditional'.",
    ("tobit",): "There is no model for a censored outcome.",
}
# Imported on first use, so that a linear fit does not load the learners.
_BUILT_IN = {
    "linear": "panelform.plm_quirks.linear:LINEAR",
    "iv": "panelform.plm_quirks.linear:IV",
    "plpr": "panelform.models.plpr:MODEL",
    "slcf": "panelform.models.slcf:MODEL",
    "trop": "panelform.models.trop:MODEL",
    "gmm": "panelform.plm_quirks.gmm:GMM",
    "hausman_taylor": "panelform.plm_quirks.hausman_taylor:HAUSMAN_TAYLOR",
    "fgls": "panelform.plm_quirks.fgls:FGLS",
    "mean_group": "panelform.plm_quirks.heterogeneous:MEAN_GROUP",
    "cce": "panelform.plm_quirks.heterogeneous:CCE",
    "swamy": "panelform.models.heterogeneous:SWAMY",
    "fama_macbeth": "panelform.models.fama_macbeth:MODEL",
    "did": "panelform.models.did:MODEL",
    "sdid": "panelform.models.sdid:MODEL",
    "poisson": "panelform.models.glm:POISSON",
    "negative_binomial": "panelform.models.glm:NEGATIVE_BINOMIAL",
    "logit": "panelform.models.glm:LOGIT",
    "probit": "panelform.models.glm:PROBIT",
}
_registered: dict[str, Model] = {}


class Route(NamedTuple):
    model: Model
    reason: str


@dataclass(frozen=True)
class UnitEffectCheck:
    """Whether the formula removes unit effects. The index is looked for only when this is asked."""

    formula: Formula
    source: Source | None
    index: Any

    def __call__(self) -> bool:
        formula = self.formula
        if formula.keyword is not None or not formula.effects:
            return formula.keyword in ("fd", "within")
        try:
            if self.source is not None:
                index = self.source.index
            else:
                index = named_index(self.index, formula) or find_index(None, formula, ())
        except DataError:
            return False
        return any(e.has_levels and e.columns == (index.unit,) for e in formula.effects)


def register(model: Model, *, replace: bool = False) -> Model:
    """Add a model of your own, so that ``fit(..., model=model.name)`` finds it.

    Parameters
    ----------
    model : Model
        The estimator, with what it accepts.
    replace : bool, default False
        Whether to replace a model that you registered earlier under this name.

    Returns
    -------
    Model
        The same model.

    Examples
    --------
    >>> import panelform as pf
    >>> def fit_mean(design, call):
    ...     from panelform.inference.covariance import Covariance
    ...
    ...     y, df = design.y, design.n_rows - 1
    ...     variance = y.var(ddof=1, keepdims=True)[:, None] / len(y)
    ...     return pf.Result(
    ...         call=call,
    ...         design=design,
    ...         title="The mean",
    ...         names=("mean",),
    ...         coefficients=y.mean(keepdims=True),
    ...         covariance=Covariance(variance, "classical", "classical", df),
    ...         residuals=y - y.mean(),
    ...         residual_df=df,
    ...     )
    >>> _ = pf.register(pf.Model(name="mean", description="The mean", fit=fit_mean), replace=True)
    >>> pf.fit("inv ~ 1", "grunfeld", model="mean").params.round(2).to_dict()
    {'mean': 145.96}
    """
    if not isinstance(model, Model):
        raise ModelError(
            f"register() takes a pf.Model(name=..., description=..., fit=...); received {model!r}."
        )
    if not (isinstance(model.name, str) and model.name and callable(model.fit)):
        raise ModelError("A Model needs a name, and a function fit(design, call).")
    if not is_dataclass(model.options):
        raise ModelError(f"A Model's options are a dataclass; received {model.options!r}.")
    check_choice("instruments", model.instruments, ("refused", "required", "optional"))
    if model.name in _BUILT_IN or (model.name in _registered and not replace):
        way_out = "Choose another name"
        if model.name in _registered:
            way_out += ", or pass replace=True"
        raise ModelError(f"A model called {model.name!r} is already registered. {way_out}.")
    _registered[model.name] = model
    add_to_help(model)
    return model


def list_models() -> dict[str, str]:
    """List the models that `fit` offers.

    Returns
    -------
    dict
        Each model's name, with a line that describes it. ``help(pf.fit)`` has their options.

    Examples
    --------
    >>> import panelform as pf
    >>> pf.list_models()["iv"]
    'Two-stage least squares under the same transforms'
    """
    return {name: get_model(name).description for name in (*_BUILT_IN, *_registered)}


def get_model(name: object) -> Model:
    if isinstance(name, Model):
        return name
    if not isinstance(name, str):
        raise ModelError(
            f"model=, the third argument, takes a name such as 'plpr'; received "
            f"{type(name).__name__}. Pass the other arguments by name, as in index=('id', 't')."
        )
    if name in _registered:
        return _registered[name]
    if name in _BUILT_IN:
        module, _, attribute = _BUILT_IN[name].partition(":")
        return getattr(import_module(module), attribute)
    names = [*_BUILT_IN, *_registered]
    hint = did_you_mean(name, names)
    if keyword := _KEYWORD_SPELLINGS.get(name.lower()):
        hint = f" That estimator is chosen after the bar: y ~ x | {keyword}."
    hint = next((f" {text}" for words, text in _HINTS.items() if name.lower() in words), hint)
    raise ModelError(
        f"model= must be one of {', '.join(map(repr, names))}; received {name!r}.{hint}"
    )


def route(
    formula: Formula,
    requested: object,
    options: Collection[str],
    removes_unit_effect: Callable[[], bool],
) -> Route:
    """The model for a call, with the reason that `explain` gives."""
    if requested is not None:
        return Route(get_model(requested), "it was asked for by name")
    if formula.gmm_instruments:
        raise ModelError('gmm() instruments belong to dynamic GMM. Pass model="gmm".')
    if formula.three_part:
        return Route(get_model("iv"), "the formula has fixest's three-part form")
    if formula.endogenous and removes_unit_effect():
        reason = 'the formula has an instrument block and removes unit effects (model="iv" is 2SLS)'
        return Route(get_model("slcf"), reason)
    if formula.endogenous:
        return Route(get_model("iv"), "the formula has instruments and keeps unit effects in")
    for option in ("learner", "approach"):
        if option in options:
            return Route(get_model("plpr"), f"the call has {option}= and no instruments")
    return Route(get_model("linear"), "the call has no instruments and no learner")
