"""R's plm 2.6 under its own names, grammar and defaults. Where plm is wrong, a warning says so."""

from panelform.compat.plm.coefficients import (
    coef,
    coeftest,
    pwaldtest,
    residuals,
    summary,
    vcov,
    waldtest,
)
from panelform.compat.plm.covariances import vcovBK, vcovDC, vcovHC, vcovNW, vcovSCC
from panelform.compat.plm.dimensions import pdim, punbalancedness
from panelform.compat.plm.dynamic import mtest, pgmm, sargan
from panelform.compat.plm.effect_tests import pFtest, phtest, plmtest, pooltest, pwtest
from panelform.compat.plm.effects import ercomp, fixef, ranef, within_intercept
from panelform.compat.plm.fitting import plm, update
from panelform.compat.plm.index import pdata_frame
from panelform.compat.plm.long_panels import pcce, pggls, pht, pmg, pvcm
from panelform.compat.plm.residual_tests import (
    pbgtest,
    pbltest,
    pbnftest,
    pbsytest,
    pcdtest,
    pdwtest,
    pwartest,
    pwfdtest,
)
from panelform.compat.plm.time_series_tests import cipstest, pgrangertest, phansitest, purtest

__all__ = ["pcce", "pggls", "pgmm", "pht", "plm", "pmg", "pvcm", "update"]  # fits
__all__ += ["pdata_frame", "pdim", "punbalancedness"]  # data
__all__ += ["coef", "coeftest", "ercomp", "fixef", "ranef", "residuals", "summary"]  # results
__all__ += ["vcov", "vcovBK", "vcovDC", "vcovHC", "vcovNW", "vcovSCC", "within_intercept"]
__all__ += ["pFtest", "phtest", "plmtest", "pooltest", "pwaldtest", "pwtest", "waldtest"]  # tests
__all__ += ["pbgtest", "pbltest", "pbsytest", "pcdtest", "pdwtest", "pwartest", "pwfdtest"]
__all__ += ["cipstest", "mtest", "pbnftest", "pgrangertest", "phansitest", "purtest", "sargan"]
