"""Effects before adoption, bands, the test of pre-trends, placebos in time and donors left out."""

import numpy as np
import pytest
from scipy import stats
from trop_panels import small, trop

import panelform as pf
from panelform.treatment.estimates import Estimates

NO_FACTORS = {"lambda_nn": np.inf}


@pytest.fixture(scope="module")
def data():
    panel = small(n_units=24, n_periods=10, n_treated=8, staggered=True, rank=0, missing=0.03)
    adoption = panel.t.where(panel.treated == 1).groupby(panel.id).transform("min")
    return panel.assign(event=panel.t - adoption, side=np.where(panel.id % 2, "odd", "even"))


@pytest.fixture(scope="module")
def result(data):
    return trop(data, n_bootstrap=40, **NO_FACTORS)


def test_leads_are_the_effects_of_a_treatment_moved_earlier(data, result):
    earlier = data[data.treated == 0].assign(treated=lambda d: d.event >= -2)
    expected = trop(earlier, **NO_FACTORS)
    table = result.event_study(pre=2)
    np.testing.assert_allclose(table.estimate.loc[:-1], expected.effects_by("event").estimate)
    assert table.n_cells.loc[:-1].tolist() == expected.effects_by("event").n_cells.tolist()
    assert table.loc[0:].equals(result.event_study())
    by_hand = trop(earlier[earlier.t <= earlier.t[earlier.treated].max()], **NO_FACTORS)
    assert result.placebo_in_time(2).att == pytest.approx(by_hand.att)


def test_a_lead_does_not_predict_itself(data, result):
    moved = trop(data.assign(y=data.y + 9 * (data.event == -1)), n_bootstrap=40, **NO_FACTORS)
    change = moved.event_study(pre=3).estimate - result.event_study(pre=3).estimate
    np.testing.assert_allclose(change.loc[:-1], [0, 0, 9], atol=1e-8)
    assert moved.pretrend_test(3).pvalue < 0.01 < result.pretrend_test(3).pvalue


def test_too_many_leads_are_refused(result):
    for ask in (lambda: result.event_study(pre=9), lambda: result.placebo_in_time(9)):
        with pytest.raises(pf.DataError, match=r"more untreated periods.*=8 or less"):
            ask()
    with pytest.raises(pf.ModelError, match="pre= must be a whole number"):
        result.event_study(pre=-1)
    with pytest.raises(pf.ModelError, match="no standard errors"):
        trop(small()).pretrend_test()


def test_effects_by_a_column(data, result):
    cells = data[data.treated == 1]
    expected = result.treatment_effects.groupby(cells.side.to_numpy()).mean()
    np.testing.assert_allclose(result.effects_by("side").estimate, expected)
    np.testing.assert_allclose(result.effects_by("event").conf_low, result.event_study().conf_low)
    blanks = trop(data.assign(side=data.side.where(data.side == "odd")), **NO_FACTORS)
    assert blanks.effects_by("side").n_cells.sum() == len(cells)
    with pytest.raises(pf.DataError, match="no column 'sid'"):
        result.effects_by("sid")


def test_leaving_out_a_donor_is_a_fit_without_it(data, result):
    table = result.leave_one_out()
    assert len(table) == 16
    for donor in table.index[[0, -1]]:
        assert table.att[donor] == pytest.approx(trop(data[data.id != donor], **NO_FACTORS).att)


def test_uniform_bands_lie_between_pointwise_and_sidak():
    def margin(influence):
        table = Estimates.from_influence(np.zeros(4), influence).table(0.05, uniform=True)
        return (table.conf_high / table.std_error).iloc[0]

    assert margin(np.eye(4)) == pytest.approx(stats.norm.isf((1 - 0.95**0.25) / 2), abs=0.02)
    assert margin(np.ones((3, 4))) == pytest.approx(1.96, abs=0.03)


def test_the_joint_test_is_hotellings_or_the_largest_t():
    sample = np.random.default_rng(0).normal(0.3, 1, size=(30, 3))

    def test(rows):
        n, mean = len(rows), rows.mean(axis=0)
        found = Estimates.from_influence(mean, (rows - mean) / np.sqrt(n * (n - 1)), n - 1)
        return found.joint_test("", 0, null="")

    mean = sample.mean(axis=0)
    squared = 30 * mean @ np.linalg.solve(np.cov(sample.T), mean)
    assert test(sample).pvalue == pytest.approx(stats.f.sf(squared * 27 / (29 * 3), 3, 27))
    separate, few = stats.ttest_1samp(sample[:6], 0), test(sample[:6])
    assert few.statistic == pytest.approx(np.abs(separate.statistic).max())
    assert separate.pvalue.min() < few.pvalue <= 3 * separate.pvalue.min()
