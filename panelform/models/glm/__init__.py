"""Counts and binary outcomes by maximum likelihood, with absorbed effects."""

from functools import partial

from panelform.estimation.model import Model
from panelform.models.glm.fit import fit_glm
from panelform.models.glm.options import BinaryOptions, CountOptions
from panelform.models.glm.plan import plan_glm

_model = partial(
    Model,
    fit=fit_glm,
    plan=plan_glm,
    keywords=("within", "pooled"),
    absorbs=True,
    slopes=True,
    offsets=True,
    weighted=True,
)

POISSON = _model(
    name="poisson",
    description="Poisson pseudo-maximum likelihood, for counts and any non-negative outcome",
    options=CountOptions,
    default_vcov="robust",
)
NEGATIVE_BINOMIAL = _model(
    name="negative_binomial",
    description="Negative binomial, for counts whose variance exceeds their mean",
    options=CountOptions,
)
LOGIT = _model(
    name="logit",
    description="Logit, with bias-corrected fixed effects or Chamberlain's conditional likelihood",
    options=BinaryOptions,
)
PROBIT = _model(
    name="probit", description="Probit, with bias-corrected fixed effects", options=BinaryOptions
)
