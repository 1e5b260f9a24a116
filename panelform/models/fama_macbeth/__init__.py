"""Fama and MacBeth's (1973) average of one cross-section regression for each period."""

from panelform.estimation.model import Model
from panelform.models.fama_macbeth.fit import fit_fama_macbeth, plan_fama_macbeth

MODEL = Model(
    name="fama_macbeth",
    description="Fama-MacBeth: the average of a cross-section regression for each period",
    fit=fit_fama_macbeth,
    plan=plan_fama_macbeth,
    keywords=("pooled",),
    absorbs=True,
    weighted=True,
)
