"""Clusters and weights."""

import numpy as np
import pandas as pd
import pytest
from trop_panels import small, trop

import panelform as pf
from panelform.models.trop.draws import Resample

EVEN = {"lambda_time": 0, "lambda_unit": 0, "lambda_nn": np.inf}


def counties(sizes, n_treated, seed=0):
    """States of these sizes share a shock; the first few are treated in the last two periods."""
    rng = np.random.default_rng(seed)
    state = np.repeat(np.arange(len(sizes)), sizes)
    y = rng.normal(size=(len(sizes), 6))[state] + 0.3 * rng.normal(size=(len(state), 6))
    unit, period = (grid.ravel() for grid in np.indices(y.shape))
    data = pd.DataFrame({"id": unit, "t": period, "y": y.ravel(), "state": state[unit]})
    return data.assign(treated=(data.state < n_treated) & (data.t > 3))


def changes(data):
    y = data.pivot(index=["state", "id"], columns="t", values="y")
    return y.iloc[:, 4:].mean(axis=1) - y.iloc[:, :4].mean(axis=1)


@pytest.mark.parametrize("n_treated", [2, 6])
def test_copies_of_a_unit_in_one_cluster_add_no_information(n_treated):
    data = small(n_treated=n_treated)
    copies = pd.concat(data.assign(state=data.id, id=data.id + 100 * k) for k in range(3))
    one = trop(data, n_bootstrap=30, **EVEN)
    many = trop(copies, n_bootstrap=30, vcov="~state", **EVEN)
    assert (many.cov_type, many.df_resid) == (one.cov_type, one.df_resid)
    assert "by state" in str(many)
    if n_treated == 6:
        np.testing.assert_allclose(many.draws, one.draws)
    assert many.bse.iloc[0] == pytest.approx(one.bse.iloc[0], rel=0.25)


def test_one_treated_state_gets_every_other_state_as_a_placebo():
    data = counties([5, 1, 2, 5, 4, 2], 1)
    change = changes(data).drop(0)
    expected = [change[s].mean() - change.drop(s).mean() for s in range(1, 6)]
    result = trop(data, n_bootstrap=20, vcov="~state", **EVEN)
    np.testing.assert_allclose(np.sort(result.draws), np.sort(expected))
    assert result.df_resid == 4


def test_unequal_clusters_count_by_their_shares():
    sizes = np.array([1, 1, 2, 2, 3, 9] + [2, 5] * 5)
    result = trop(counties(sizes, 6), n_bootstrap=20, vcov=pf.Bootstrap("state"), **EVEN)
    assert result.df_resid == pytest.approx(18**2 / (sizes[:6] ** 2).sum() - 1)


def test_a_draw_of_any_size_is_a_fit_of_its_panel():
    data = small(staggered=True, missing=0.05)
    result = trop(data)
    cells = result._prepared.cells
    samples = [np.r_[0:14, 0:9], np.r_[cells.treated_units, cells.control_units[:6]]]
    effects, _ = result._resampler.tuned.effects([Resample.of(cells, r) for r in samples], "", True)
    panels = (
        pd.concat(data[data.id == row + 1].assign(id=k) for k, row in enumerate(rows))
        for rows in samples
    )
    expected = np.concatenate([trop(panel).treatment_effects for panel in panels])
    np.testing.assert_allclose(effects, expected, atol=1e-5)


def test_treatment_by_a_coarser_level_is_pointed_out():
    data = counties([4] * 12, 5).assign(ever=lambda d: d.state < 5, region=lambda d: d.id % 4)
    with pytest.warns(pf.PanelformWarning, match='12 groups of state.*vcov="~state"'):
        trop(data, n_bootstrap=4, **EVEN)
    for quiet in ({"vcov": "~state"}, {"vcov": "~id"}):
        assert not trop(data, n_bootstrap=4, **quiet, **EVEN).notes
    assert not trop(data.drop(columns="state"), n_bootstrap=4, **EVEN).notes


def test_weights_average_the_cells_effects():
    data = small(n_units=20, n_treated=7, staggered=True).assign(w=lambda d: d.id + d.t / 3)
    plain, result = trop(data), trop(data, weights="w", n_bootstrap=10)
    cells = data[data.treated == 1].assign(effect=plain.treatment_effects.to_numpy())
    assert result.att == pytest.approx(np.average(cells.effect, weights=cells.w))
    by_period = (cells.effect * cells.w).groupby(cells.t).sum() / cells.w.groupby(cells.t).sum()
    np.testing.assert_allclose(result.effects_by("t").estimate, by_period)
    rescaled = trop(data.assign(w=1e6 * data.w), weights="w", n_bootstrap=10)
    np.testing.assert_allclose(rescaled.conf_int(), result.conf_int())
    even = trop(data.assign(w=3), weights="w", n_bootstrap=10)
    np.testing.assert_allclose(even.conf_int(), trop(data, n_bootstrap=10).conf_int())
