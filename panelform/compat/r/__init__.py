"""The steps of an R script around its fits, by R's rules. `pf.translate` writes calls of these."""

from panelform.compat.r.expressions.text import clean_names, make_names
from panelform.compat.r.files.paths import list_files
from panelform.compat.r.files.reading import read
from panelform.compat.r.files.workspace import load
from panelform.compat.r.fits.coefficients import linearHypothesis, pick, table_rows
from panelform.compat.r.fits.covariances import NeweyWest, coeftest, ssc
from panelform.compat.r.fits.residual_tests import htest
from panelform.compat.r.fits.sandwiches import vcov
from panelform.compat.r.fits.staggered import aggte
from panelform.compat.r.frames.running import run
from panelform.compat.r.output.fit_parts import from_fit
from panelform.compat.r.output.table_fits import table_columns
from panelform.compat.r.output.table_frames import table_frame
from panelform.compat.r.verbs.joining import join, merge
from panelform.compat.r.verbs.lists import List, holds, split
from panelform.compat.r.verbs.pivots import pivot_longer, pivot_wider
from panelform.compat.r.verbs.reshaping import bind_rows, data_frame
from panelform.compat.r.verbs.row_names import keep_row_names
from panelform.compat.r.verbs.steps import step
from panelform.compat.r.verbs.verbs import (
    arrange,
    code_logicals,
    evaluate,
    filter,
    mutate,
    select,
    summarise,
)

__all__ = ["list_files", "load", "read"]
__all__ += ["arrange", "evaluate", "filter", "mutate", "select", "summarise"]
__all__ += ["clean_names", "code_logicals", "keep_row_names", "make_names"]
__all__ += ["bind_rows", "data_frame", "join", "merge", "pivot_longer", "pivot_wider"]
__all__ += ["run", "step"]
__all__ += ["List", "holds", "split"]
__all__ += ["NeweyWest", "aggte", "coeftest", "htest", "linearHypothesis", "ssc", "vcov"]
__all__ += ["from_fit", "pick", "table_columns", "table_frame", "table_rows"]
