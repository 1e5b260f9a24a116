"""Dynamic panels by the generalized method of moments."""

from panelform.estimation.model import Model
from panelform.models.gmm.fit import fit_gmm
from panelform.models.gmm.options import GMMOptions
from panelform.models.gmm.plan import plan_gmm

MODEL = Model(
    name="gmm",
    description="Dynamic panels: difference GMM (Arellano-Bond) and system GMM (Blundell-Bond)",
    fit=fit_gmm,
    plan=plan_gmm,
    options=GMMOptions,
    keywords=("fd",),
    absorbs=True,
    instruments="required",
    gmm_instruments=True,
    default_vcov="cluster",
)
