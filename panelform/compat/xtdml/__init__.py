"""The R package xtdml (Polselli) under its own names, translated into `pf.fit(model="plpr")`."""

from panelform.compat.xtdml.data import xtdml_data_from_data_frame
from panelform.compat.xtdml.learners import lrn
from panelform.compat.xtdml.plr import xtdml_plr
from panelform.compat.xtdml.tuning import p_dbl, p_fct, p_int, ps, rsmp, tnr, trm

__all__ = ["lrn", "xtdml_data_from_data_frame", "xtdml_plr"]
__all__ += ["p_dbl", "p_fct", "p_int", "ps", "rsmp", "tnr", "trm"]  # for tuning
