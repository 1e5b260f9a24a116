"""Specification tests. Each returns `statistic`, `pvalue`, `df` and `null`, and prints them."""

from panelform.diagnostics.causality import granger_causality
from panelform.diagnostics.collinearity import variance_inflation
from panelform.diagnostics.cross_section import (
    cross_section_correlation,
    cross_section_lm,
    pesaran_cd,
)
from panelform.diagnostics.decomposition import bacon
from panelform.diagnostics.effects import (
    breusch_pagan,
    gourieroux_holly_monfort,
    honda,
    king_wu,
    wooldridge_effects,
)
from panelform.diagnostics.heteroskedasticity import heteroskedasticity
from panelform.diagnostics.nested import effects_f, poolability
from panelform.diagnostics.serial import breusch_godfrey, durbin_watson
from panelform.diagnostics.serial_components import baltagi_li, bera_sosa_escudero_yoon
from panelform.diagnostics.serial_slopes import wooldridge_first_difference, wooldridge_within
from panelform.diagnostics.specification import (
    arellano_bond,
    hausman,
    hausman_regression,
    overidentification,
)
from panelform.diagnostics.unit_root.cips import cips
from panelform.diagnostics.unit_root.combined import fisher_unit_root, hanck, im_pesaran_shin
from panelform.diagnostics.unit_root.pooled import hadri, levin_lin_chu

__all__ = [
    "arellano_bond",
    "bacon",
    "baltagi_li",
    "bera_sosa_escudero_yoon",
    "breusch_godfrey",
    "breusch_pagan",
    "cips",
    "cross_section_correlation",
    "cross_section_lm",
    "durbin_watson",
    "effects_f",
    "fisher_unit_root",
    "gourieroux_holly_monfort",
    "granger_causality",
    "hadri",
    "hanck",
    "hausman",
    "hausman_regression",
    "heteroskedasticity",
    "honda",
    "im_pesaran_shin",
    "king_wu",
    "levin_lin_chu",
    "overidentification",
    "pesaran_cd",
    "poolability",
    "variance_inflation",
    "wooldridge_effects",
    "wooldridge_first_difference",
    "wooldridge_within",
]
