"""The super learner control function estimator."""

from panelform.estimation.model import Model
from panelform.models.slcf.fit import fit
from panelform.models.slcf.options import Options
from panelform.models.slcf.plan import plan

MODEL = Model(
    name="slcf",
    description="Super learner control function: instruments with a learned first stage",
    fit=fit,
    plan=plan,
    options=Options,
    keywords=("fd", "within"),
    absorbs=True,
    slopes=True,
    instruments="required",
    weighted=True,
    default_vcov="cluster",
)
