"""Refusals and bad input of the model, error and test calls. Their numbers are in models.R."""

import numpy as np
import pytest

import panelform as pf
from panelform.compat import r


@pytest.fixture(scope="module")
def fit():
    return pf.fit("inv ~ value + capital", "grunfeld")


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("m <- felm(y ~ x | a | 0 | b, d); vcovHC(m)", "R's own answer is wrong"),
        ("m <- feols(y ~ x | a, d); vcovHC(m)", "R's own answer is wrong"),
        ("m <- feols(y ~ x, d); summary(m, cluster = e$a)", "column of the fit's data"),
        ("m <- plm(y ~ x, d, model = 'random'); pFtest(m, m)", "must be a within fit"),
        ("lm(y ~ x, d); dynlm(y ~ L(x), d)", "time series are not followed"),
        ("lm(y ~ x, d); lm(y ~ log(lag(x)), d)", "shifts nothing"),
    ],
)
def test_what_would_not_give_rs_numbers_is_refused(text, reason):
    assert reason in " ".join(pf.translate(text).notes)


def test_dplyrs_lag_in_plm_is_followed_only_where_it_is_surely_dplyrs():
    call = "library(plm); library(dplyr); plm(y ~ {}(x), d, index = c('id', 't'))"
    assert "dplyr.lag(x)" in pf.translate(call.format("lag")).code
    assert "dplyr.lag" not in pf.translate(call.format("plm::lag")).code


def test_satterthwaites_tests_are_those_of_cr2(fit):
    ours = r.coeftest(fit, "vcovCR", "Satterthwaite", cluster="firm", type="CR2")
    np.testing.assert_allclose(ours.tidy(), fit.with_vcov(pf.CR2("firm")).tidy())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cluster": np.arange(7)}, "have 7 values"),
        ({"cluster": np.r_[np.nan, np.arange(199)]}, "missing in 1 row"),
        ({"cluster": np.ones(200)}, "at least 2 clusters"),
        ({"clutser": "firm"}, "no argument clutser"),
    ],
)
def test_bad_clusters_are_named(fit, options, message):
    with pytest.raises(pf.PanelformError, match=message):
        r.vcov(fit, "vcovCL", **options)


def test_nested_fits_need_the_same_rows(fit):
    with pytest.raises(pf.ModelError, match="same rows"):
        r.htest(fit, "anova", fit.update(". ~ value", subset="firm > 1"))


def test_one_term_at_a_time_is_its_t_test(fit):
    table = r.htest(fit, "Anova")
    np.testing.assert_allclose(table["F value"].iloc[:2], fit.tvalues.iloc[1:] ** 2)
