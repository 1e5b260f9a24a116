import json
import pickle

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from slcf_panels import holed_panel, quick_fit

import panelform as pf

FORMULA = "y ~ [x1 ~ z] + x2 | fd"


@pytest.fixture(scope="module")
def result():
    return quick_fit(FORMULA, holed_panel(300))


def test_summary_shows_every_part(result):
    for part in ("F, learned", "F, linear", "Beyond the controls", "Weight of dictionary"):
        assert part in str(result)
    for part in ("Control function", "within OLS", "within 2SLS"):
        assert part in result.summary().as_html()
    assert "Learner weights" in str(result.first_stage)
    assert "Control function of x1" in str(result.endogeneity_test)


def test_it_pickles_and_turns_into_json(result):
    assert str(pickle.loads(pickle.dumps(result))) == str(result)
    found = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert found["control_function"]["x1"] == result.endogeneity_test.params["x1"]


def test_changing_what_it_hands_out_changes_nothing(result):
    before = str(result)
    for shown in (result.first_stage.statistics, result.endogeneity_test.params):
        shown.iloc[:] = 0
    assert str(result) == before


def test_anderson_rubin_set_inverts_the_test(result):
    ((low, high),) = result.anderson_rubin_set(0.1)
    assert_allclose([result.anderson_rubin(end).pvalue for end in (low, high)], 0.1, rtol=1e-6)
    assert_allclose([low, high], result.conf_int(0.1).loc["x1"], atol=result.bse["x1"] / 4)


def test_with_vcov_is_a_refit_without_the_learners(result):
    changed, refit = result.with_vcov("robust"), result.update(vcov="robust")
    assert str(changed) == str(refit) != str(result)
    assert "split clusters of state" in result.with_vcov("~state").notes[-1]
    with pytest.raises(pf.ModelError, match="update"):
        result.with_vcov("bootstrap")


def test_with_vcov_judges_the_instruments_anew():
    df = pf.simulate.slcf_panel(1, 200)
    df["state"] = df["id"] % 10
    df["x1"] = df["x1"] + 12 * (df["state"] == 0) * df["z"]  # one state holds the strength
    strong = quick_fit(FORMULA, df, learner="linear", vcov="classical")
    with pytest.warns(pf.PanelformWarning, match="weak") as caught:
        weak = strong.with_vcov("~state")
    assert weak.notes[0] == str(caught[0].message)
    assert weak.with_vcov("classical").notes == strong.notes


def test_plot_recovers_the_first_stage(result):
    ax = result.plot(ax=Figure().subplots())
    z, learned = ax.lines[1].get_data()
    assert np.std(learned - (-2 * np.abs(z) + z / 2)) < 0.15
    with pytest.raises(pf.ModelError, match="instrument= must be one of 'z'"):
        result.plot(instrument="x2")


def test_what_is_not_defined_says_why(result):
    with pytest.raises(pf.ModelError, match="first_stage"):
        _ = result.rsquared


def test_the_papers_library_has_a_name():
    result = quick_fit(FORMULA, pf.simulate.slcf_panel(n_units=200), learner="paper", n_folds=2)
    assert list(result.first_stage.weights.index) == ["mean", "linear", "network"]


def test_a_shrunken_first_stage_is_noted_under_the_plug_in_score():
    from sklearn.ensemble import GradientBoostingRegressor

    arguments = {"learner": GradientBoostingRegressor(n_estimators=8), "n_bootstrap": 0}
    result = quick_fit(FORMULA, pf.simulate.slcf_panel(1, 300), score="plug_in", **arguments)
    assert any("shrinkage" in note for note in result.notes)
