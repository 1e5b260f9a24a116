"""Varying slopes and offsets, against fixest and against dummies."""

import numpy as np
import pytest
from linear_cases import APPLIED, FULL, PANELS, close, fit

import panelform as pf

HOLED = PANELS["holed"]
AS_DUMMIES = {
    "id[t]": "factor(id) + factor(id):t",
    "id[t] + t": "factor(id) + factor(id):t + factor(t)",
    "id[[t]] + t": "factor(id):t + factor(t)",
    "id + state[t]": "factor(id) + factor(state):t",
    "id[t, z3]": "factor(id) + factor(id):t + factor(id):z3",
}


@pytest.mark.parametrize("panel", PANELS)
@pytest.mark.parametrize("effects", AS_DUMMIES)
def test_slopes_equal_fixest(panel, effects):
    expected = APPLIED[panel]["slopes"][effects]
    result = fit(f"y ~ x1 + x2 | {effects}", panel, weights="w")
    iv = fit(f"y ~ [d1 ~ z1 + z2] + x1 | {effects}", panel, vcov="~id")
    pairs = [(result.with_vcov(f"~{by}"), expected[by]) for by in ("id", "state")]
    if effects == "id + state[t]":  # fixest overlooks that units are nested in a listed state
        pairs.pop()
    if effects == "id[t]":  # elsewhere fixest counts redundant parameters
        pairs.append((result, expected["iid"]))
    for found, wanted in [*pairs, (iv, expected["iv"])]:
        close(found.params, wanted["coef"], rtol=1e-6)
        close(found.bse, wanted["se"], rtol=1e-6)


@pytest.mark.filterwarnings("ignore:Dropped from the fit")
@pytest.mark.parametrize("seed", range(15))
def test_slopes_equal_their_dummies(seed):
    rng = np.random.default_rng(seed)
    effects = list(AS_DUMMIES)[seed % 5]
    data = list(PANELS.values())[seed % 3].sample(frac=1, random_state=seed)
    terms = rng.choice(["x1 + x2", "[d1 ~ z1 + z2] + x1"])
    vcov = ["HC2", "CR2", rng.choice(["classical", "robust", "driscoll_kraay"])][seed // 5]
    options = {"vcov": vcov, "weights": "w" if rng.random() < 0.5 else None}
    result = fit(f"y ~ {terms} | {effects}", data, **options)
    dense = fit(f"y ~ {terms} + {AS_DUMMIES[effects]}", data, weights=options["weights"])
    assert result.df_resid == dense.df_resid
    names = list(result.names)
    close(result.params, dense.params[names])
    close(result.predict(data), dense.fittedvalues, rtol=1e-6)
    covariance = dense.equation.sandwich(dense.call, result.call.vcov, None)(dense.equation.fit)
    places = [dense.names.index(name) for name in names]
    close(result.cov_params(), covariance.matrix[np.ix_(places, places)], rtol=1e-6)


def test_what_the_slopes_absorb_changes_nothing():
    moved = HOLED.assign(y=HOLED.y + 1e3 * HOLED.c * HOLED.t, x1=HOLED.x1 + HOLED.id * HOLED.t)
    for vcov in ("cluster", pf.Bootstrap(draws=5)):
        before = fit("y ~ x1 | id[t] + t", vcov=vcov)
        after = fit("y ~ x1 | id[t] + t", moved.eval("t = t + 2000"), vcov=vcov)
        close(after.tidy(), before.tidy(), rtol=1e-6)


def test_fixef_gives_levels_and_slopes_that_add_up():
    result = fit("y ~ x1 | id[t] + t", weights="w")
    levels, slopes, periods = (result.fixef(name) for name in ("id", "id[[t]]", "t"))
    total = HOLED.id.map(levels) + HOLED.id.map(slopes) * HOLED.t + HOLED.t.map(periods)
    close(total + result.params["x1"] * HOLED.x1, result.fittedvalues)
    assert [slopes.mean(), periods.iloc[0]] == pytest.approx([0, 0], abs=1e-10)


def test_a_slope_with_one_row_is_not_extrapolated():
    result = fit("y ~ x1 | id[t]", FULL.query("id != 5 or t == 3"))
    with pytest.warns(pf.PanelformWarning, match="too few distinct rows"):
        assert list(result.fixef("id[[t]]").pipe(lambda s: s.index[s.isna()])) == [5]
    with pytest.warns(pf.PanelformWarning, match="NaN in 8 rows"):
        assert result.predict(FULL).isna().equals((FULL.id == 5) & (FULL.t != 3))


def test_unit_trends_in_differences_are_unit_effects():
    result = fit("y ~ x1 | fd + id[t]", FULL, vcov="cluster")
    differenced = fit("diff(y) ~ diff(x1) | id", FULL, vcov="cluster")
    close(result.params, differenced.params)
    assert result.df_resid == differenced.df_resid


@pytest.mark.parametrize("keyword", ["re", "cre", "between"])
def test_random_and_between_fits_refuse_slopes(keyword):
    with pytest.raises(pf.ModelError, match="Varying slopes are absorbed"):
        fit(f"y ~ x1 | {keyword} + state[t]")


@pytest.mark.parametrize("rest", ["", "| id + t", "| fd", "| re", "| between"])
def test_an_offset_is_a_term_with_a_coefficient_of_one(rest):
    result, net = fit(f"y ~ x1 + offset(x2) {rest}"), fit(f"I(y - x2) ~ x1 {rest}")
    close(result.tidy(), net.tidy())
    plain = fit(f"y ~ x1 {rest}")
    close(result.fittedvalues + result.resid, plain.fittedvalues + plain.resid)
    if rest != "| between":
        close(result.predict(HOLED).dropna(), result.fittedvalues)
