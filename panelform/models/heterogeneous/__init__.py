"""Long panels in which each unit has its own slopes."""

from panelform.estimation.model import Model
from panelform.models.heterogeneous.mean_group import fit_cce, fit_mean_group
from panelform.models.heterogeneous.options import CCEOptions, MeanGroupOptions, SwamyOptions
from panelform.models.heterogeneous.plan import plan_cce, plan_mean_group, plan_swamy
from panelform.models.heterogeneous.swamy import fit_swamy

MEAN_GROUP = Model(
    name="mean_group",
    description="Mean group: the average of a separate regression for each unit",
    fit=fit_mean_group,
    plan=plan_mean_group,
    options=MeanGroupOptions,
    keywords=("within",),
    absorbs=True,
)

CCE = Model(
    name="cce",
    description="Common correlated effects, mean group or pooled: unobserved common factors",
    fit=fit_cce,
    plan=plan_cce,
    options=CCEOptions,
    keywords=("within",),
    absorbs=True,
)

SWAMY = Model(
    name="swamy",
    description="Swamy's random coefficients: a precision-weighted mean of the units' slopes",
    fit=fit_swamy,
    plan=plan_swamy,
    options=SwamyOptions,
)
