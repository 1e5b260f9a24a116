"""Refusals and bad input of the model, error and test calls. Their numbers are in models.R."""

import warnings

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
        ("m <- feols(y ~ x, d); d$g <- d$a; summary(m, ~g)", "column of the fit's data"),
        ("m <- lm(y ~ x, d); d$g <- unknown(); vcovCL(m, ~g)", "depends on line"),
        ("m <- plm(y ~ x, d, model = 'random'); pFtest(m, m)", "must be a within fit"),
        ("lag <- function(x) x; lm(y ~ x, d); plm(y ~ lag(x), d)", "function of that name"),
        ("m <- feols(y ~ x, d); summary(m, cluster = ~a:b)", "combination such as a^b"),
        ("lm(y ~ x, d); feols(y ~ x | a / b, d)", "write out the effects"),
        ("lm(y ~ x, d); dynlm(y ~ L(x), d)", "time series are not followed"),
        ("lm(y ~ x, d); lm(y ~ log(lag(x)), d)", "shifts nothing"),
    ],
)
def test_what_would_not_give_rs_numbers_is_refused(text, reason):
    assert reason in " ".join(pf.translate(text).notes)


def test_a_masked_lag_stays_the_panels_with_a_note():
    found = pf.translate("library(plm); library(dplyr); plm(y ~ lag(x), d, index = c('id', 't'))")
    assert "y ~ lag(x) | id" in found.code
    assert "runs across the units" in " ".join(found.notes)


def test_clusters_that_are_made_again_after_the_fit_are_the_new_ones():
    text = "d$g <- d$a; m <- lm(y ~ x, d); d${} <- d$b; vcovCL(m, ~g)"
    assert 'with_vcov("~g")' in pf.translate(text.format("h")).code
    assert 'with_vcov("~g")' not in pf.translate(text.format("g")).code


def test_a_wrappers_arguments_may_hold_null_or_a_formula():
    wrapper = "f <- function(g = NULL, s = NULL) feols(y ~ x, d, cluster = g, subset = s); "
    assert 'pf.fit("y ~ x", d)' in pf.translate(wrapper + "f()").code
    assert 'subset="t > 2"' in pf.translate(wrapper + "f(~a, ~t > 2)").code


def test_satterthwaites_tests_are_those_of_cr2(fit):
    ours = r.coeftest(fit, "vcovCR", "Satterthwaite", cluster="firm", type="CR2")
    np.testing.assert_allclose(ours.tidy(), fit.with_vcov(pf.CR2("firm")).tidy())


def test_satterthwaites_tests_bear_uneven_weights_beside_the_clusters_dummies():
    def pvalue(term):
        fit = pf.fit(f"inv ~ {term} + factor(firm)", "grunfeld", weights="value")
        return r.coeftest(fit, "vcovCR", "Satterthwaite", cluster="firm", type="CR2").pvalues.iloc[
            1
        ]

    assert pvalue("I(capital + 1e6)") == pytest.approx(pvalue("capital"), 1e-6)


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


@pytest.fixture(scope="module")
def awkward():
    d = pf.datasets.load("grunfeld")
    return d.assign(w=(d.year % 7) / 3, kind=np.array(["non-OECD", "OECD"])[d.firm % 2])


def told_by(text, d):
    """The warnings of running the script, and the notes of its fit `m`."""
    names = {"d": d}
    with warnings.catch_warnings(record=True, action="always") as caught:
        exec(pf.translate(f"{text}; lm(inv ~ 1, d)"), names)
    return " ".join([*(str(x.message) for x in caught), *names["m"].notes])


@pytest.mark.parametrize(
    "text",
    [
        "m <- coeftest(lm(inv ~ value, d, weights = w), vcovHC)",
        "m <- coeftest(lm(inv ~ value, d, weights = w), vcovCL, cluster = ~firm)",
        "m <- lm(inv ~ value, d, weights = w); bptest(m)",
        "m <- felm(inv ~ value | firm, d, weights = d$w)",
        "m <- lm_robust(inv ~ value, d, weights = w)",
        "m <- plm(inv ~ value, d, weights = w)",
    ],
)
def test_zero_weights_that_r_counts_are_told_of(text, awkward):
    assert "weight zero" in told_by(text, awkward)
    assert not told_by(text, awkward.assign(w=awkward.w + 1))


@pytest.mark.parametrize(
    "text",
    [
        "m <- plm(inv ~ value, d, effect = 'twoways')",
        "m <- plm(inv ~ value, d, effect = 'twoways', model = 'random')",
        "m <- feols(inv ~ value | firm + year, d)",
    ],
)
def test_an_unconnected_panel_is_told_of(text, awkward):
    assert "2 unconnected sets" in told_by(text, awkward.query("(firm < 5) == (year < 1945)"))
    assert not told_by(text, awkward)


def test_another_base_level_is_told_of(awkward):
    text = "m <- feols(inv ~ kind, d)"
    assert "R's is 'non-OECD'" in told_by(text, awkward)
    assert not told_by(text, awkward.assign(kind=awkward.kind.str.lower()))
    assert not told_by(text, awkward.astype({"kind": "category"}))


@pytest.mark.parametrize(
    ("terms", "differs"),
    [("cut(z, 3) + x", True), ("cut(z, 3) + factor(g)", False), ("i(cut(z, 3))", False)],
)
def test_a_factor_that_fixest_takes_as_a_number_is_told_of(terms, differs):
    assert ("as one number" in " ".join(pf.translate(f"feols(y ~ {terms}, d)").notes)) == differs


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("summary(lm_robust(y ~ x, d, clusters = g))", "clusters less one"),
        ("m <- plm(y ~ x, d); summary(m, vcov = vcovHC)", "pwaldtest"),
        ("feols(y ~ 1 | g | x ~ z, d, cluster = ~g)", "always use classical"),
        ("summary(ivreg(y ~ x | z + w, data = d), sandwich, diagnostics = TRUE)", "Sargan's"),
        ("library(plm); p <- pdata.frame(d); lm(y ~ lag(x), p)", "plain x here too"),
    ],
)
def test_what_would_surprise_is_noted(text, words):
    assert words in " ".join(pf.translate(text).notes)


@pytest.mark.parametrize("effects", ["", " | firm"])
def test_a_row_of_leverage_one_is_told(effects):
    firms = pf.datasets.load("grunfeld").eval("once = (firm == 1) & (year == 1940)")
    assert not pf.fit(f"inv ~ value{effects}", firms, vcov="HC3", coding="R").notes
    with pytest.warns(pf.PanelformWarning, match="In 1 row the leverage is 1"):
        pf.fit(f"inv ~ value + once{effects}", firms, vcov="HC3", coding="R")


def test_a_row_alone_in_its_group_is_not_told_of_as_leverage():
    firms = pf.datasets.load("grunfeld").query("firm > 1 | year == 1940")
    assert "leverage" not in str(pf.fit("inv ~ value | firm", firms, vcov="HC3").notes)


def test_coefficients_of_a_pivoting_package_warn_of_collinear_terms():
    firms = pf.datasets.load("grunfeld").eval("both = value + capital")
    with pytest.warns(pf.PanelformWarning, match="Dropped"):
        fit = pf.fit("inv ~ value + capital + both", firms)
    with pytest.warns(pf.PanelformWarning, match=r"felm\(\) may drop another"):
        pf.compat.r.from_fit(fit, "coef", "felm")


def test_dummies_for_pairs_of_labels_replay_and_check_their_reference():
    firms = pf.datasets.load("grunfeld")
    firms["kind"] = firms["firm"].mod(2).map({0: "even", 1: "odd"})
    fit = pf.fit("inv ~ i(year, kind, ref=1935)", firms)
    late = firms["year"] > 1950
    assert fit.predict(firms[late]).tolist() == pytest.approx(fit.fittedvalues[late].tolist())
    with pytest.raises(pf.FormulaError, match="ref=1900 is not a level"):
        pf.fit("inv ~ i(year, kind, ref=1900)", firms)
    with pytest.raises(pf.ModelError, match="pair of labels"):
        pf.compat.r.from_fit(fit, "avg_slopes")
