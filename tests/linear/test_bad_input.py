import numpy as np
import pandas as pd
import pytest
from linear_cases import FULL, close, fit

import panelform as pf

DATA = FULL.assign(one=1, zero=0.0, twice=2 * FULL.x1, row=np.arange(len(FULL)))
OLS = "y ~ x1 + x2"


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ [d1 + d2 ~ z1]", {}, "Too few instruments|instruments"),
        ("y ~ [d1 ~ c] | id", {}, "instrument c is absorbed by the effects"),
        ("y ~ [d1 ~ c] | fd", {}, "instrument c is absorbed"),
        ("y ~ x1 + [d1 ~ twice]", {}, "instrument twice is collinear"),
        ("y ~ [d1 ~ c] | re", {}, "variances from a within fit"),
        ("y ~ x1 + [c ~ z1] | id", {}, "No endogenous term is left.*absorbed"),
        ("y ~ c | id", {}, "No term is left.*c .absorbed by the effects of id"),
        ("c ~ x1 | id + t", {}, "outcome c has no variation left"),
        ("y ~ 0", {}, "no term to estimate"),
        (OLS, {"vcov": "~one"}, "at least 2 clusters, but one has only one"),
        (OLS, {"weights": DATA.x1}, "not negative"),
        (OLS + " | row", {}, "No residual degrees of freedom"),
        (OLS + " | between", {"subset": "id <= 3"}, "No residual degrees of freedom"),
        (OLS + " | re", {"subset": "id <= 3"}, "variance of the id effect cannot be estimated"),
        (OLS + " | re", {"subset": "id == 1", "random_method": "walhus"}, "cannot be estimated"),
        (OLS + " | re", {"subset": "t == 1"}, "need repeated rows"),
        ("twice ~ x1 | re", {}, "positive idiosyncratic variance"),
        (OLS + " | re", {"random_method": "swamy"}, "Did you mean 'swar'"),
        (OLS + " | re", {"random_dfcor": 5}, "random_dfcor= takes"),
        (OLS + " | re", {"random_dfcor": 1, "subset": "holed"}, "needs a balanced panel"),
        (OLS + " | re + t", {"effect": "twoways"}, "t is listed after the bar"),
        (OLS + " | re", {"nest": "t"}, "groups of whole units"),
        (OLS + " | fd", {"weights": "w", "weighting": "plm"}, "no weighted form"),
        (OLS + " | id", {"effect": "twoways"}, "Fixed effects go after the bar"),
        (OLS + " | id", {"reweight": True}, "applies only with between"),
        (OLS + " | between", {"effect": "twoways"}, "one dimension"),
        (OLS, {"singletons": "drop"}, "lists no effect"),
        ("y ~ [d1 ~ z1] | id", {"iv_method": "ec2sls"}, "applies only with re"),
        ("y ~ [d1 ~ z1] | re", {"iv_method": "am", "within_only": "z"}, "Did you mean 'z1'"),
        (OLS + " | between", {"vcov": "~t"}, "constant within it; t is not"),
        (OLS + " | between", {"vcov": "driscoll_kraay"}, "one row for each id"),
        (OLS, {"vcov": pf.DriscollKraay(9)}, "below the 9 periods"),
        (OLS, {"vcov": "newey_west", "subset": "t == 2"}, "at least 2 periods"),
        (OLS, {"vcov": "hetero"}, "Did you mean 'robust'"),
        (OLS, {"vcov": "wild"}, "wild_bootstrap_test"),
        (OLS, {"vcov": "firm"}, 'vcov="~firm"'),
        (OLS, {"vcov": np.eye(3)}, "received a ndarray"),
        ("y ~ factor(id)", {"vcov": pf.Bootstrap(draws=8)}, "could not estimate every term"),
    ],
)
def test_a_fit_is_refused_with_its_cause(formula, options, message):
    with pytest.raises(pf.PanelformError, match=message):
        fit(formula, DATA, **options)


@pytest.mark.parametrize(
    ("formula", "request_", "message"),
    [
        ("y ~ [d1 ~ z1]", lambda r: r.sargan(), "exactly identified"),
        ("y ~ [d1 ~ z1]", lambda r: r.anderson_rubin("a"), "a number for each of d1"),
        ("y ~ [d1 ~ z1]", lambda r: r.wild_bootstrap_test("d1"), "2SLS"),
        ("y ~ [d1 + d2 ~ z1 + z3]", lambda r: r.anderson_rubin_set(), "one endogenous term"),
        ("y ~ [d1 + d2 ~ z1 + z3]", lambda r: r.effective_f, "conditional=True"),
        ("y ~ [x1 ~ twice]", lambda r: r.wu_hausman(), "predict the endogenous terms exactly"),
        (OLS, lambda r: r.sargan(), "no instruments"),
        (OLS, lambda r: r.wild_bootstrap_test("x1, x2"), "one linear restriction"),
        (OLS, lambda r: r.wild_bootstrap_test("x1 / x2 = 1"), "one linear restriction"),
        (OLS, lambda r: r.wild_bootstrap_test("x1", "~id + t"), "one grouping"),
        (OLS, lambda r: r.with_vcov(pf.CR2(["id", "t"])), "one grouping"),
        (OLS, lambda r: r.with_vcov("~stat"), "state"),
        (OLS + " | fd", lambda r: r.fixef(), "no fixed effects"),
        (OLS + " | between + t", lambda r: r.fixef(), "do not tell the effects of t apart"),
        (OLS + " | between + t", lambda r: r.predict(FULL), "do not tell the effects of t apart"),
        (OLS + " | id", lambda r: r.fixef("t"), "must be one of 'id'"),
        (OLS + " | id", lambda r: r.with_intercept().with_vcov("CR2"), "overall intercept"),
        (OLS + " | id", lambda r: r.ranef(), "no random effects"),
    ],
)
def test_a_request_is_refused_with_its_cause(formula, request_, message):
    result = fit(formula, DATA)
    with pytest.raises(pf.PanelformError, match=message):
        request_(result)


@pytest.mark.parametrize("size", [1e-12, 1, 1e12])
@pytest.mark.parametrize("effects", ["id", "id + t", "fd"])
def test_lost_terms_are_named_at_any_scale(effects, size):
    data = DATA.assign(c=DATA.c * size, twice=DATA.twice * size, x2=DATA.x2 * size)
    with pytest.warns(pf.PanelformWarning, match="c .*twice .collinear.*zero .zero in every"):
        result = fit(f"y ~ c + x1 + twice + x2 + zero | {effects}", data, subset="holed")
    assert list(result.dropped_terms) == ["c", "twice", "zero"]
    close(result.tvalues, fit(f"{OLS} | {effects}").tvalues)


def test_a_term_absorbed_by_two_effects_together_is_dropped():
    with pytest.warns(pf.PanelformWarning, match="absorbed by the effects of id, t"):
        fit("y ~ x1 + I(c + t / 7) | id + t")


def test_a_spare_instrument_that_is_absorbed_is_named():
    with pytest.warns(pf.PanelformWarning, match="c .instrument absorbed"):
        assert list(fit("y ~ [d1 ~ c + z1] | id").dropped_terms) == ["c"]


def test_a_column_far_from_zero_is_kept():
    for effects in ("pooled", "id + t", "fd", "re"):
        base = fit(f"{OLS} | {effects}", DATA, vcov="cluster")
        far = fit(f"{OLS} | {effects}", DATA.assign(x1=DATA.x1 + 1e8), vcov="cluster")
        close(far.tvalues[["x1", "x2"]], base.tvalues[["x1", "x2"]], effects, rtol=1e-6)


def test_a_two_way_variance_that_is_not_positive_is_reported():
    data = pd.DataFrame({"id": [1, 1, 2, 2], "t": [1, 2, 1, 2], "y": [1.0, 0, 0, 1]})
    with pytest.warns(pf.PanelformWarning, match="variance of Intercept is not positive"):
        result = fit("y ~ 1", data, vcov="~id + t")
    assert result.bse.isna().all()
    assert "not positive" in str(result)


def test_a_variance_that_is_only_rounding_error_is_reported():
    with pytest.warns(pf.PanelformWarning, match="not positive"):
        result = fit("y ~ factor(id)", DATA[DATA.id <= 2], vcov="cluster")
    assert result.bse.isna().all()
