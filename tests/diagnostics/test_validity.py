"""Tests given a fit that their textbook form does not suit: they adapt, warn or refuse."""

import re

import numpy as np
import pandas as pd
import pytest

import panelform as pf
from panelform import diagnostics as d

N, T = 30, 6
rng = np.random.default_rng(0)
DATA = pd.DataFrame({"id": np.repeat(range(N), T), "t": np.tile(range(T), N)})
DATA["x"], DATA["z"] = rng.normal(size=(2, N * T))
DATA["w"] = rng.uniform(0.2, 5, N * T)
DATA["y"] = DATA["x"] + rng.normal(size=N)[DATA["id"]] + rng.normal(size=N * T)
DATA["employer"] = rng.integers(25, size=(N, 2))[DATA["id"], DATA["t"] // 3]


def fit(formula, data=DATA, **options):
    return pf.fit(formula, data, index=("id", "t"), **options)


WITHIN, POOLED, RANDOM = (fit(f"y ~ x | {keyword}") for keyword in ("id", "pooled", "re"))


@pytest.mark.parametrize("keyword", ["id", "fd"])
def test_wooldridges_null_slope_allows_for_effects_that_follow_units(keyword):
    if keyword == "id":
        transform, test, terms = np.eye(N * T), d.wooldridge_within, ["id", "employer"]
    else:
        transform = np.kron(np.eye(N), np.diff(np.eye(T), axis=0))
        test, terms = d.wooldridge_first_difference, ["employer"]
    result = fit(f"y ~ x - 1 | {keyword} + employer")
    x = transform @ pd.get_dummies(DATA[["x", *terms]], columns=terms).to_numpy(float)
    maker = transform - x @ np.linalg.pinv(x, rcond=1e-10) @ transform
    covariance = maker @ maker.T
    later = np.flatnonzero(np.arange(len(x)) % (len(x) // N))
    expected = covariance[later, later - 1].sum() / covariance[later - 1, later - 1].sum()
    implied, moved = test(result).notes
    assert float(re.search(r"implies (\S+)\.", implied)[1]) == pytest.approx(expected, abs=1e-4)
    assert "move it" in moved


def test_breusch_godfrey_treats_unit_dummies_as_unit_effects():
    by_dummies = d.breusch_godfrey(fit("y ~ x + factor(id)"))
    assert by_dummies.statistic == pytest.approx(d.breusch_godfrey(WITHIN).statistic)


def test_a_lagged_outcome_is_warned_of_where_it_breaks_the_test():
    dynamic = fit("y ~ lag(y) | id")
    for test in (d.breusch_godfrey, d.durbin_watson, d.wooldridge_within):
        with pytest.warns(pf.PanelformWarning, match="strictly exogenous"):
            test(dynamic)
    assert not d.breusch_godfrey(fit("y ~ lag(y)")).notes
    assert not d.breusch_godfrey(fit("I(y / w) ~ lag(x / w) | id")).notes


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: d.hausman(fit("y ~ x | fd"), RANDOM), "both in differences and in levels"),
        (lambda: d.hausman(fit("y ~ x | id", weights="w"), RANDOM), "different weights"),
        (lambda: d.hausman(fit("y ~ x | t"), fit("y ~ x | between")), "does not absorb id"),
        (lambda: d.effects_f(WITHIN, fit("y ~ x | t")), "has terms or effects"),
        (lambda: d.effects_f(WITHIN, fit("y ~ x + z", DATA[::-1])), "has terms or effects"),
        (lambda: d.poolability(POOLED, separate=fit("y ~ x:factor(id) + z - 1")), "or effects"),
        (lambda: d.pesaran_cd(fit("y ~ x + factor(t) | id")), "by about -1.8 standard errors"),
        (lambda: d.pesaran_cd(fit("y ~ x", model="cce")), "Juodis"),
        (lambda: d.cross_section_lm(fit("y ~ x", model="cce")), "by about 9.9 standard errors"),
        (lambda: d.cross_section_lm(fit("y ~ x | fd")), "differenced residuals"),
        (lambda: d.king_wu(fit("y ~ x + factor(t)")), "a dummy for each t"),
        (lambda: d.pesaran_cd(fit("y ~ x | id + t"), separate=True), "the effects of t"),
        (
            lambda: d.pesaran_cd(WITHIN, neighbours=pd.DataFrame(np.eye(N, k=-1)).add_prefix("u")),
            "sorted order",
        ),
    ],
)
def test_an_invalid_pvalue_is_warned_of(call, message):
    with pytest.warns(pf.PanelformWarning) as caught:
        call()
    assert any(message in str(warning.message) for warning in caught)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: d.effects_f(WITHIN, fit("y ~ x", weights="w")), "same weights"),
        (lambda: d.baltagi_li(fit("y ~ x + factor(id)")), "a dummy for each id"),
        (lambda: d.hausman_regression(WITHIN, RANDOM), "random-effects fit alone"),
    ],
)
def test_fits_that_do_not_go_together_are_refused(call, message):
    with pytest.raises(pf.ModelError, match=message):
        call()


def test_a_restricted_fit_may_come_in_any_order_and_lack_terms():
    assert d.effects_f(WITHIN, fit("y ~ x", DATA[::-1].reset_index())).df == (N - 1, N * T - N - 1)
    assert "coefficients of z are zero" in d.effects_f(fit("y ~ x + z | id"), POOLED).null


def test_poolability_weights_the_separate_fit():
    pooled, separate = (fit(formula, weights="w") for formula in ("y ~ x", "y ~ x * factor(id)"))
    found = d.poolability(pooled, separate=separate)
    assert found.statistic == pytest.approx(d.poolability(pooled).statistic)


def test_a_cross_sectional_test_that_is_hardly_biased_does_not_warn():
    two_way, walk = fit("y ~ x | id + t"), DATA.assign(y=DATA.groupby("id")["z"].cumsum())
    assert "Juodis" in d.cross_section_lm(two_way, "bias_corrected").notes[0]
    assert "add period effects" not in d.pesaran_cd(two_way, neighbours=np.eye(N, k=-1)).rejection
    assert not d.pesaran_cd(fit("y ~ x | fd", walk)).notes


def test_neighbours_read_from_a_file_go_by_label():
    marks = pd.DataFrame(np.eye(N, k=-1))
    order = np.random.default_rng(1).permutation(N)
    from_file = marks.iloc[order, order].rename(columns=str)
    found, expected = (d.pesaran_cd(WITHIN, neighbours=given) for given in (from_file, marks))
    assert found.statistic == pytest.approx(expected.statistic)


@pytest.mark.parametrize("test", [d.pesaran_cd, d.hadri])
def test_a_series_may_have_its_period_first(test):
    series = DATA.set_index(["id", "t"])["y"]
    for other in (series.swaplevel(), series.rename_axis([1, 0]), series.rename_axis([None] * 2)):
        assert test(other).statistic == pytest.approx(test(series).statistic)


def test_years_stored_as_floats_order_a_wide_table():
    wide = DATA.pivot(index="t", columns="id", values="y")
    floats = wide.set_axis(wide.index + 1990.0)[::-1]
    found, expected = (d.fisher_unit_root(table, lags=0) for table in (floats, wide))
    assert found.statistic == pytest.approx(expected.statistic)


def test_too_many_levels_are_warned_of_only_if_they_may_move_the_null_slope(monkeypatch):
    monkeypatch.setattr("panelform.diagnostics.quadratic._MOST_LEVELS", 5)
    d.wooldridge_within(fit("y ~ x | id + state^t", DATA.assign(state=DATA["id"] % 4)))
    with pytest.warns(pf.PanelformWarning, match="does not allow for this fit's other effects"):
        d.wooldridge_within(fit("y ~ x | id + employer"))
