"""model="did" on awkward panels and calls."""

import numpy as np
import pandas as pd
import pytest
from did_panels import LINE, METHODS, NEVER, staggered
from numpy.testing import assert_allclose

import panelform as pf

# The panels have a column of states, by which most tests do not cluster.
pytestmark = pytest.mark.filterwarnings("ignore:All units in each of")
every_method = pytest.mark.parametrize("method", METHODS)
SANTANNA = {"method": "callaway_santanna"}


def warned(formula, data, **options):
    with pytest.warns(pf.PanelformWarning) as caught:
        result = pf.fit(formula, data, "did", **options)
    assert result.nobs + sum(result.dropped_rows.values()) == len(data)
    return result, " ".join(str(warning.message) for warning in caught)


@every_method
@pytest.mark.parametrize("starts", [(3, 5, 8), (1, 3, 5, NEVER), (1, 3, 5, 8)])
def test_cells_without_a_comparison_are_dropped_and_counted(method, starts):
    data = staggered(starts, size=4, n_periods=10, noise=0)
    known = (data.d == 1) & (data.g > 1) & (data.t < max(starts))
    result, text = warned(LINE, data, method=method)
    assert result.att == pytest.approx(data.effect[known].mean())
    assert sum(result.dropped_rows.values()) == data.d.sum() - known.sum()
    assert "cannot be identified" in text
    assert any("take that place" in note for note in result.notes) == (NEVER not in starts)


@every_method
@pytest.mark.filterwarnings("ignore:.*cannot be identified", "ignore:The data has no row just")
def test_unit_levels_do_not_leak_when_the_panel_is_unbalanced(method):
    data = staggered(noise=0)
    data["y"] += 2.5 * data.d - data.effect + 100 * data.region
    high, never = data.region == 1, data.g == NEVER
    for rows in (
        data[~(high & ~never & (data.t > 6))],
        data[~(high & never & (data.t < 5))],
        data[~(high & (data.g == 4) & (data.t < 6))],
        data.assign(y=data.y.mask(high & (data.t == data.g - 1))),
        data.assign(y=data.y.mask(data.t == data.g - 1)),
    ):
        assert pf.fit(LINE, rows, "did", method=method).att == pytest.approx(2.5)


@every_method
def test_a_control_of_weight_k_counts_as_k_copies(method):
    data = staggered()
    data["w"] = np.where(data.g == NEVER, 1 + data.id % 3, 1)
    copies = pd.concat([data[data.w > k].eval(f"id = id + {100 * k}") for k in range(3)])
    weighted = pf.fit("y ~ d + x | id + t", data, "did", method=method, weights="w")
    copied = pf.fit("y ~ d + x | id + t", copies, "did", method=method, vcov="~id")
    assert weighted.att == pytest.approx(copied.att)


def test_a_unit_without_its_base_period_leaves_callaway_santanna():
    data = staggered()
    result, text = warned(
        LINE, data.assign(y=data.y.mask((data.id == 0) & (data.t == 3))), **SANTANNA
    )
    assert "5 of 64 treated cells" in text
    assert result.cohort_effects()["n_units"].tolist() == [7, 8]


@pytest.mark.parametrize("method", METHODS[1:])
def test_a_period_without_the_never_treated_is_dropped(method):
    data = staggered(noise=0).query(f"g != {NEVER} or t != 5")
    result, text = warned(LINE, data, method=method)
    assert "cohort 4 in 5" in text
    assert result.att == pytest.approx(data.query("d == 1 and t != 5").effect.mean())
    later = pf.fit(LINE, data, "did", control_group="not_yet_treated", **SANTANNA)
    assert later.att == pytest.approx(data.query("d == 1").effect.mean())


def test_an_adoption_inside_a_hole_is_noted():
    data = staggered().query("id > 1 or t not in (3, 4)")
    assert "no row just before" in pf.fit(LINE, data, "did").notes[0]
    assert "no row just before" in warned(LINE, data, method="sun_abraham")[1]


@every_method
def test_anticipation_keeps_early_reactions_out_of_the_comparison(method):
    data = staggered((5, 7, NEVER), noise=1e-9)
    data["y"] += 3 * (data.t == data.g - 1)
    result = pf.fit(LINE, data, "did", method=method, anticipation=1)
    assert result.att == pytest.approx(data.effect[data.d == 1].mean())
    assert_allclose(result.event_study(pre=3).loc[:-1, "estimate"], [0, 0, 3], atol=1e-6)
    assert result.pretrend_test(3).pvalue > 0.01
    assert result.placebo_in_time().att == pytest.approx(0, abs=1e-6)
    with pytest.raises(pf.ModelError, match="nothing to test"):
        result.pretrend_test(1)
    with pytest.raises(pf.DataError, match="anticipation"):
        pf.fit(LINE, data[data.g != 7], "did", method=method, anticipation=4)


@every_method
def test_a_trend_before_adoption_is_found(method):
    data = staggered((6, 7, NEVER), size=30)
    assert pf.fit(LINE, data, "did", method=method).pretrend_test().pvalue > 0.05
    data["y"] += 0.6 * data.t * (data.g < NEVER)
    assert pf.fit(LINE, data, "did", method=method).pretrend_test().pvalue < 0.001


@every_method
def test_one_treated_unit_borrows_the_controls_variance(method):
    data = staggered((2, NEVER), size=(1, 200), n_periods=2)
    result, text = warned(LINE, data, method=method)
    assert "single id" in text
    assert result.bse["d"] == pytest.approx(np.sqrt(2), rel=0.15)
    assert result.event_study()["inference"].tolist() == ["borrowed"]


@every_method
def test_cohorts_of_one_unit_keep_their_noise_in_the_error(method):
    data = staggered((*range(3, 13), NEVER), size=[1] * 10 + [300], n_periods=12)
    data["y"] -= data.effect
    result = warned(LINE, data, method=method)[0]
    assert result.bse["d"] > 0.12  # the controls' part alone is about 0.04
    with pytest.warns(pf.PanelformWarning, match="may be too small"):
        result.with_vcov("cluster", "none")


def test_a_small_cohort_of_one_is_a_note_until_its_effect_is_asked_for():
    result = pf.fit(LINE, staggered((4, 7, NEVER), size=(10, 1, 10)), "did")
    assert "Cohort 7, with 2 of 52 treated cells" in result.notes[0]
    with pytest.warns(pf.PanelformWarning, match="effects of 7 rest on a single id"):
        assert result.cohort_effects()["inference"].tolist() == ["analytic", "borrowed"]


def test_one_control_is_warned_of():
    assert "only control" in warned(LINE, staggered((4, NEVER), size=(6, 1)))[1]


@pytest.mark.parametrize("estimator", ["dr", "ipw", "reg"])
def test_no_overlap_is_never_silent(estimator):
    data = staggered(size=20)
    data["z"] = data.groupby("id").x.transform("first") + 20 * (data.g == 4)
    result, text = warned("y ~ d + z | id + t", data, estimation_method=estimator, **SANTANNA)
    assert "overlap" in text
    assert list(result.cohort_effects().index) == ([4, 6] if estimator == "reg" else [6])
    if estimator != "reg":
        with pytest.raises(pf.DataError, match="do not overlap"):
            result.update(subset="g != 6")


@every_method
def test_a_covariate_that_the_effects_absorb_is_dropped(method):
    result, text = warned("y ~ d + I(t^2) | id + t", staggered(), method=method)
    assert "Dropped" in text
    assert len(result.dropped_terms) == 1
    assert result.att == pytest.approx(pf.fit(LINE, staggered(), "did", method=method).att)


def test_cells_that_need_an_unknown_slope_are_not_imputed():
    data = staggered(noise=0).eval("z = t + d * region")
    result, text = warned("y ~ d + z | id + t", data)
    assert "slope of a covariate" in text
    assert result.att == pytest.approx(data.query("d == 1 and region == 0").effect.mean())


@every_method
@pytest.mark.parametrize(
    "terms", ["d * region", "d + d:x", "d + lag(d)", "d + lead(d)", "d + dose"]
)
def test_a_covariate_that_stands_for_the_treatment_is_refused(method, terms):
    with pytest.raises(pf.PanelformError, match="effects_by"):
        pf.fit(f"y ~ {terms} | id + t", staggered().eval("dose = d * w"), "did", method=method)


@every_method
def test_repeated_cross_sections(method):
    data = staggered(size=16, noise=0).assign(state=lambda rows: rows.id // 4)
    result = pf.fit("y ~ d | state + t", data, "did", method=method)
    assert result.att == pytest.approx(data.effect[data.d == 1].mean())
    assert "repeated cross-sections" in str(result)
    uneven = data.assign(y=data.y + 100 * np.cos(data.state))
    one, other = (result.update(data=rows, weights="w").att for rows in (data, uneven))
    assert one == pytest.approx(other)
    assert result.with_vcov("robust").cov_type == "robust"
    with pytest.raises(pf.ModelError, match="subset="):
        result.effects_by("region")


def test_another_clustering_needs_no_new_fit():
    result = pf.fit(LINE, staggered(), "did")
    fitted = result.update(vcov="~state")
    pd.testing.assert_frame_equal(result.with_vcov("~state").event_study(), fitted.event_study())
    assert result.with_vcov("~state").bse["d"] == fitted.bse["d"] != result.bse["d"]


def test_callaway_santanna_has_no_residuals():
    result = pf.fit(LINE, staggered(), "did", **SANTANNA)
    assert not any(hasattr(result, name) for name in ("resid", "fittedvalues", "covariate_effects"))
    with pytest.raises(pf.ModelError, match="not defined"):
        pf.diagnostics.pesaran_cd(result)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda rows: rows.assign(d=rows.d * (rows.t != 7)), {}, "must be absorbing"),
        (lambda rows: rows.query("g == 4"), {}, "No treated cell can be identified"),
        (lambda rows: rows.assign(d=0), {}, "no treated cells"),
        (lambda rows: pd.concat([rows, rows[:3]]), {}, "duplicate rows"),
        (lambda rows: rows, {"vcov": "~t"}, "changes within"),
        (lambda rows: rows, {"vcov": "robust"}, "cross-sections only"),
        (lambda rows: rows, {"vcov": "classical"}, "influence functions"),
        (lambda rows: rows, {"ssc": "stata"}, "own small-sample"),
        (lambda rows: rows, {"control_group": "never_treated"}, "belongs to"),
        (lambda rows: rows, {"base_period": "first", **SANTANNA}, "must be one of"),
        (lambda rows: rows, {"anticipation": -1}, "whole number"),
    ],
)
def test_refusals(change, options, message):
    with pytest.raises(pf.PanelformError, match=message):
        pf.fit(LINE, change(staggered()), "did", **options)
