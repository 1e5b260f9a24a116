"""Linear panel models, with and without instruments."""

from dataclasses import replace

from panelform.estimation.model import Model
from panelform.formula import KEYWORDS
from panelform.models.linear.fit import fit_linear
from panelform.models.linear.options import IVOptions, LinearOptions
from panelform.models.linear.plan import plan_linear

LINEAR = Model(
    name="linear",
    description="Least squares: pooled, within, first-difference, between and random effects",
    fit=fit_linear,
    plan=plan_linear,
    options=LinearOptions,
    keywords=tuple(KEYWORDS),
    absorbs=True,
    weighted=True,
    slopes=True,
    offsets=True,
)

IV = replace(
    LINEAR,
    name="iv",
    description="Two-stage least squares under the same transforms",
    options=IVOptions,
    instruments="required",
)
