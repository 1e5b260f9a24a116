"""Feasible GLS with one unrestricted error covariance for every unit, or for every period."""

from panelform.estimation.model import Model
from panelform.models.fgls.fit import fit_fgls
from panelform.models.fgls.options import FGLSOptions
from panelform.models.fgls.plan import plan_fgls

MODEL = Model(
    name="fgls",
    description="General feasible GLS: pooled, within or first-difference, with any covariance",
    fit=fit_fgls,
    plan=plan_fgls,
    options=FGLSOptions,
    keywords=("pooled", "within", "fd"),
    absorbs=True,
)
