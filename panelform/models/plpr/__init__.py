"""Partially linear panel regression by double machine learning."""

from panelform.estimation.model import Model
from panelform.models.plpr.fit import fit
from panelform.models.plpr.options import KEYWORDS, Options, plan

MODEL = Model(
    name="plpr",
    description="Partially linear panel regression by double machine learning",
    fit=fit,
    plan=plan,
    options=Options,
    keywords=KEYWORDS,
    absorbs=True,
    slopes=True,
    instruments="optional",
    weighted=True,
    default_vcov="cluster",
)
