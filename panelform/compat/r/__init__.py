"""The steps of an R script around its fits, by R's rules. `pf.translate` writes calls of these."""

from panelform.compat.r.coefficients import linearHypothesis, pick, table_rows
from panelform.compat.r.covariances import NeweyWest, coeftest, ssc
from panelform.compat.r.files.paths import list_files
from panelform.compat.r.files.reading import read
from panelform.compat.r.files.workspace import load
from panelform.compat.r.fit_parts import from_fit
from panelform.compat.r.frames.running import run
from panelform.compat.r.joining import join, merge
from panelform.compat.r.lists import List, holds, split
from panelform.compat.r.pivots import pivot_longer, pivot_wider
from panelform.compat.r.reshaping import bind_rows, data_frame
from panelform.compat.r.residual_tests import htest
from panelform.compat.r.row_names import keep_row_names
from panelform.compat.r.sandwiches import vcov
from panelform.compat.r.staggered import aggte
from panelform.compat.r.steps import step
from panelform.compat.r.table_fits import table_columns
from panelform.compat.r.table_frames import table_frame
from panelform.compat.r.text import clean_names, make_names
from panelform.compat.r.verbs import (
    arrange,
    code_logicals,
    evaluate,
    filter,
    mutate,
    select,
    summarise,
)

__all__ = ["arrange", "evaluate", "filter", "make_names", "mutate", "select", "summarise"]
__all__ += [
    "bind_rows",
    "clean_names",
    "code_logicals",
    "data_frame",
    "join",
    "keep_row_names",
    "merge",
    "pivot_longer",
    "pivot_wider",
    "run",
    "step",
]
__all__ += ["from_fit", "table_columns", "table_frame"]
__all__ += ["NeweyWest", "aggte", "coeftest", "linearHypothesis", "pick", "ssc", "table_rows"]
__all__ += ["htest", "vcov"]
__all__ += ["list_files", "load", "read"]
__all__ += ["List", "holds", "split"]
