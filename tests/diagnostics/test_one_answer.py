"""A test's answer follows the model, not its spelling, nor anything that its effects absorb."""

import numpy as np
import pandas as pd
import pytest
from did_panels import LINE, staggered

import panelform as pf
from panelform import diagnostics as d

pytestmark = pytest.mark.filterwarnings("ignore::panelform.PanelformWarning")


def panel(shape, n_units=14, n_periods=9, seed=0):
    rng = np.random.default_rng(seed)
    unit, period = np.divmod(np.arange(n_units * n_periods), n_periods)
    x, z, u, e = rng.normal(size=(4, len(unit))) + rng.normal(size=(4, n_units))[:, unit]
    frame = pd.DataFrame({"id": unit, "t": period, "x": x + z + u, "z": z, "v": u**2})
    frame = frame.assign(y=frame.x + e, region=unit % 2, w=rng.uniform(1, 2, len(unit)))
    kept = {
        "balanced": period >= 0,
        "ragged": (period >= unit % 3) & (period < n_periods - unit % 2),
        "holed": (period != 2 + unit % (n_periods - 3)) | (unit % 4 == 0),
    }
    return frame[kept[shape]]


def answer(test):
    return [test.statistic, test.pvalue, *np.ravel(test.df or 0)]


def with_absorbed(data, columns, absorbed):
    """Shuffled, relabelled and rescaled, with large effects of these kinds added."""
    rng, data = np.random.default_rng(1), data.copy()
    for column in columns:
        by_unit, drifts, by_period = rng.normal(0, 100, (3, 100))
        parts = {"id": by_unit[data.id], "trend": drifts[data.id] * data.t, "t": by_period[data.t]}
        data[column] = 7 * data[column] + sum(parts[kind] for kind in absorbed.split())
    return data.assign(id=data.id * 11 % 101, t=2000 + data.t).sample(frac=1, random_state=0)


every_shape = pytest.mark.parametrize("shape", ["balanced", "ragged", "holed"])
ON_RESIDUALS = [d.breusch_godfrey, d.durbin_watson, d.pesaran_cd, d.cross_section_lm]


@every_shape
@pytest.mark.parametrize(
    ("bar", "absorbed", "tests"),
    [
        ("id", "id", [*ON_RESIDUALS, d.wooldridge_within, d.poolability]),
        ("id + t", "id t", [*ON_RESIDUALS, d.wooldridge_within]),
        ("id[t]", "id trend", [*ON_RESIDUALS, d.wooldridge_within, d.poolability]),
        ("fd + t", "id t", [*ON_RESIDUALS, d.wooldridge_first_difference]),
        ("re + t", "t", [*ON_RESIDUALS, d.hausman_regression, d.baltagi_li, d.honda]),
        ("re + t", "t", [d.breusch_pagan, d.wooldridge_effects, d.bera_sosa_escudero_yoon]),
    ],
)
def test_no_test_of_a_fit_moves_with_what_its_effects_absorb(shape, bar, absorbed, tests):
    data = panel(shape)
    one, other = (
        pf.fit(f"y ~ x | {bar}", rows) for rows in (data, with_absorbed(data, "xy", absorbed))
    )
    for test in tests:
        assert answer(test(other)) == pytest.approx(answer(test(one)), rel=1e-5), test.__name__


@every_shape
@pytest.mark.parametrize(
    ("deterministic", "absorbed"), [("intercept", "id"), ("trend", "id trend")]
)
def test_no_unit_root_test_moves_with_the_units_levels_or_trends(shape, deterministic, absorbed):
    data = panel(shape, n_periods=30)
    tests = [d.cips, d.im_pesaran_shin, d.fisher_unit_root]
    tests += [d.levin_lin_chu, d.hadri] if shape == "balanced" else []
    for test in tests:
        one, other = (
            test("y", rows, deterministic=deterministic)
            for rows in (data, with_absorbed(data, "y", absorbed))
        )
        assert answer(other) == pytest.approx(answer(one), rel=1e-6), test.__name__
    one, other = (
        d.granger_causality("y ~ x", rows) for rows in (data, with_absorbed(data, "xy", "id"))
    )
    assert answer(other) == pytest.approx(answer(one), rel=1e-6)


@pytest.mark.parametrize("deterministic", ["intercept", "trend"])
def test_cips_hardly_moves_when_a_panel_loses_one_row(deterministic):
    data = panel("balanced", n_periods=60)
    whole, cut = (d.cips("y", rows, deterministic=deterministic) for rows in (data, data[:-1]))
    assert cut.statistic == pytest.approx(whole.statistic, abs=0.02)


@every_shape
@pytest.mark.parametrize("weights", [None, "w"])
def test_varying_slopes_give_the_answers_of_their_dummies(shape, weights):
    data = panel(shape)
    absorbed, spelt = (
        pf.fit(formula, data, weights=weights)
        for formula in (
            "y ~ x | id[t] + region[[z]]",
            "y ~ x + factor(id):t + factor(region):z | id",
        )
    )
    for test in [*ON_RESIDUALS, d.wooldridge_within]:
        assert answer(test(absorbed)) == pytest.approx(answer(test(spelt))), test.__name__
    separate = pf.fit("y ~ factor(id):x | id[t]", data, weights=weights)
    common = pf.fit("y ~ x | id[t]", data, weights=weights)
    assert answer(d.poolability(common)) == pytest.approx(answer(d.effects_f(separate, common)))
    with pytest.raises(pf.ModelError, match="varying slopes"):
        d.cross_section_lm(absorbed, "bias_corrected")


@every_shape
@pytest.mark.parametrize(
    ("terms", "effect"),
    [
        ("factor(t)", "t"),
        ("C(t, Sum)", "t"),
        (" + ".join(f"I(t == {period})" for period in range(1, 9)), "t"),
        ("factor(region):factor(t)", "region^t"),
    ],
)
def test_hausman_does_not_count_period_effects_however_they_are_spelt(shape, terms, effect):
    data = panel(shape, n_units=40)
    spelt = [pf.fit(f"y ~ {terms} + x + v | {bar}", data) for bar in ("id", "re")]
    absorbed = [pf.fit(f"y ~ x + v | {bar} + {effect}", data) for bar in ("id", "re")]
    assert d.hausman(*spelt).df == 2
    assert answer(d.hausman(*spelt)) == pytest.approx(answer(d.hausman(*absorbed)))
    expected = answer(d.hausman_regression(absorbed[1], "classical"))
    assert answer(d.hausman_regression(spelt[1], "classical")) == pytest.approx(expected)


@pytest.mark.parametrize("terms", ["t + x", "x + t"])
def test_hausman_does_not_count_a_trend_in_a_balanced_panel(terms):
    within, random = (pf.fit(f"y ~ {terms} | {bar}", panel("balanced")) for bar in ("id", "re"))
    gap, variance = (
        within.params["x"] - random.params["x"],
        within.bse["x"] ** 2 - random.bse["x"] ** 2,
    )
    test = d.hausman(within, random)
    assert (test.statistic, test.df) == pytest.approx((gap**2 / variance, 1))
    assert d.hausman(within, random, convention="plm").df == 2


def test_hausman_counts_the_endogenous_terms_alone():
    data = panel("holed")
    test = d.hausman(pf.fit("y ~ v + [x ~ z] | id", data, "iv"), pf.fit("y ~ v + x | id", data))
    assert test.df == 1
    assert "Not compared: v" in test.notes[0]


@pytest.mark.parametrize("model", ["poisson", "did"])
def test_tests_of_least_squares_refuse_other_models(model):
    data = staggered().assign(y=lambda rows: np.abs(rows.y).round())
    result = pf.fit(LINE, data, model)
    tests = [d.breusch_godfrey, d.durbin_watson, d.wooldridge_within, d.effects_f, d.poolability]
    tests += [d.bacon, d.honda, d.hausman_regression, lambda fit: d.hausman(fit, fit)]
    if model == "poisson":
        tests += [d.pesaran_cd, lambda fit: d.poolability(pf.fit("y ~ d", data), separate=fit)]
    for test in tests:
        with pytest.raises(pf.ModelError, match=f"{model} model"):
            test(result)
