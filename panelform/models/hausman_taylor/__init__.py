"""Random effects where some terms are correlated with the unit effect."""

from panelform.estimation.model import Model
from panelform.models.hausman_taylor.fit import fit_hausman_taylor
from panelform.models.hausman_taylor.options import HausmanTaylorOptions
from panelform.models.hausman_taylor.plan import plan_hausman_taylor

MODEL = Model(
    name="hausman_taylor",
    description="Hausman-Taylor and Amemiya-MaCurdy: time-invariant terms with correlated effects",
    fit=fit_hausman_taylor,
    plan=plan_hausman_taylor,
    options=HausmanTaylorOptions,
    keywords=("re",),
    absorbs=True,
    instruments="optional",
)
