"""The tests as R's plm computes them, for `convention="plm"`, with a note wherever that is wrong.

Each has its namesake's arguments in `panelform.diagnostics`, and is built from that test's steps.
"""

# ruff: noqa: F401
from panelform.plm_quirks.diagnostics.after_a_fit import (
    baltagi_li,
    bera_sosa_escudero_yoon,
    breusch_godfrey,
    durbin_watson,
    hausman,
    poolability,
    wooldridge_first_difference,
    wooldridge_within,
)
from panelform.plm_quirks.diagnostics.time_series import (
    cips,
    fisher_unit_root,
    granger_causality,
    hadri,
    im_pesaran_shin,
    levin_lin_chu,
)
