"""The bootstrap, placebo inference, grouped effects and the comparison of estimators."""

import joblib
import numpy as np
import pandas as pd
import pytest
from trop_panels import reference, small, trop

import panelform as pf
from panelform.models.trop.draws import Resample, Runner
from panelform.treatment.synthetic import synthetic_did

EVEN = {"lambda_time": 0, "lambda_unit": 0, "lambda_nn": np.inf}


def test_the_bootstrap_of_did_has_the_two_sample_variance():
    data = small(n_units=20, n_treated=8)
    result = trop(data, n_bootstrap=600, **EVEN)
    y = data.pivot(index="id", columns="t", values="y")
    change = y.iloc[:, 6:].mean(axis=1) - y.iloc[:, :6].mean(axis=1)
    groups = change.groupby(data.groupby("id").treated.max())
    variance = (groups.var(ddof=0) / groups.size()).sum()
    assert result.draws.std() == pytest.approx(np.sqrt(variance), rel=0.1)
    assert result.bse.iloc[0] == pytest.approx(result.draws.std(ddof=1) * np.sqrt(8 / 7))
    assert (result.cov_type, result.df_resid, len(result.draws)) == ("bootstrap", 7, 600)


@pytest.mark.parametrize("method", ["local", "global"])
def test_a_bootstrap_draw_is_a_fit_of_the_resampled_panel(method):
    data = small(staggered=True, missing=0.05)
    result = trop(data, method=method)
    cells = result._prepared.cells
    rows = np.concatenate(
        [cells.treated_units[[0, 0, 2]], cells.control_units[[*range(8), 1, 1, 5]]]
    )
    draw = Resample.of(cells, rows)
    effects, _ = Runner(cells, method).effects([draw], [result._selection.setting], 1e-6, "")
    copies = pd.concat(data[data.id == row + 1].assign(id=k) for k, row in enumerate(rows))
    np.testing.assert_allclose(effects[0], trop(copies, method=method).treatment_effects, atol=1e-5)


def test_one_treated_unit_gets_every_control_as_a_placebo():
    data = small(n_treated=1)
    result = trop(data, n_bootstrap=200)
    real = data[data.treated == 0]
    placebos = [
        trop(real.assign(treated=(real.id == host) & (real.t > 6))).att
        for host in set(data.id) - set(data.id[data.treated == 1])
    ]
    np.testing.assert_allclose(np.sort(result.draws), np.sort(placebos), atol=1e-3)
    assert result.bse.iloc[0] == pytest.approx(np.sqrt(np.mean(np.square(placebos))), rel=1e-3)
    assert "placebo inference, 13 draws" in str(result)


@pytest.mark.parametrize("lacking", [[8], [5, 6]])
def test_a_placebo_unit_lacks_the_periods_that_the_treated_unit_lacks(lacking):
    data = small(n_units=7, n_treated=1)
    unit, options = data.id[data.treated == 1].iloc[0], {"lambda_time": 1, "lambda_nn": np.inf}
    data = data[(data.id != unit) | ~data.t.isin(lacking)]
    placebos = []
    for host in set(data.id) - {unit}:
        rows = data[(data.treated == 0) & ((data.id != host) | ~data.t.isin(lacking))]
        placebos.append(trop(rows.assign(treated=(rows.id == host) & (rows.t > 6)), **options).att)
    np.testing.assert_allclose(
        np.sort(trop(data, n_bootstrap=6, **options).draws), sorted(placebos)
    )


def test_a_small_cohorts_placebos_keep_the_global_methods_centre():
    data = small(n_units=11).assign(treated=lambda d: (d.id <= 5) & (d.t >= 4))
    options = {"method": "global", "lambda_time": 1, "lambda_unit": 0, "lambda_nn": np.inf}

    def late(unit, rows):
        return rows.assign(treated=rows.treated | ((rows.id == unit) & (rows.t == 9)))

    rest = data[(data.id != 6) | (data.t != 9)]
    placebos = [
        trop(late(host, rest), **options).treatment_effects[host, 9] for host in range(7, 12)
    ]
    cohorts = trop(late(6, data), n_bootstrap=5, **options).cohort_effects()
    assert cohorts.std_error[9] == pytest.approx(np.sqrt(np.mean(np.square(placebos))))


def test_the_bootstrap_of_few_controls_warns():
    with pytest.warns(pf.PanelformWarning, match="at most 2 untreated units"):
        trop(small(n_treated=12), n_bootstrap=5, **EVEN)


def test_the_bootstrap_of_one_unit_warns():
    with pytest.warns(pf.PanelformWarning, match="own noise"):
        assert (
            trop(small(n_treated=1), inference="bootstrap", n_bootstrap=5).cov_type == "bootstrap"
        )


def test_too_few_units_for_any_error_warns():
    with pytest.warns(pf.PanelformWarning, match="no standard error"):
        assert trop(small(n_units=2, n_treated=1), n_bootstrap=5).bse.isna().all()
    with pytest.raises(pf.DataError, match="needs 6 never-treated units; the panel has 2"):
        trop(small(n_units=6, n_treated=4), inference="placebo", n_bootstrap=5)


def test_seeds_set_the_draws_and_workers_do_not():
    options = {"lambda_time": [0, 0.3, 1], "n_bootstrap": 5}
    serial = trop(small(), n_jobs=1, **options)
    with joblib.parallel_config(backend="threading"):
        np.testing.assert_array_equal(trop(small(), n_jobs=2, **options).draws, serial.draws)
    assert not np.allclose(trop(small(), seed=1, **options).draws, serial.draws)


def test_grouped_effects_and_their_inference():
    data = small(n_units=20, n_treated=1).assign(treated=0)
    data.loc[((data.id <= 6) & (data.t >= 8)) | ((data.id == 7) & (data.t >= 6)), "treated"] = 1
    result = trop(data, n_bootstrap=20, **EVEN)
    events, cohorts = result.event_study(), result.cohort_effects()
    assert events.n_cells.to_dict() == {0: 7, 1: 7, 2: 1, 3: 1}
    assert cohorts.inference.to_dict() == {6: "placebo", 8: "bootstrap"}
    assert cohorts.estimate[6] == pytest.approx(result.treatment_effects[7].mean())
    for table in (events, cohorts):
        assert np.average(table.estimate, weights=table.n_cells) == pytest.approx(result.att)
        assert (table.conf_low < table.estimate).all()


@pytest.mark.parametrize("term", ["treated", "factor(treated)", "answer"])
def test_event_time_counts_from_adoption_when_its_outcome_is_missing(term):
    data = small(n_treated=1)
    data.loc[(data.treated == 1) & (data.t == 7), "y"] = np.nan
    result = trop(data.assign(answer=np.where(data.treated, "yes", "no")), f"y ~ {term} | id + t")
    assert list(result.event_study().index) == [1, 2]
    assert list(result.cohort_effects().index) == [7]


def test_each_spell_of_a_reversible_treatment_has_its_own_event_time():
    data = small().assign(treated=lambda d: (d.id == 1) & d.t.isin([2, 3, 6]))
    assert trop(data, reversible=True).event_study().n_cells.to_dict() == {0: 2, 1: 1}


def test_synthetic_did_matches_cvxpy():
    y = np.array(reference()["panels"]["block"]["y"])
    assert synthetic_did(y[:4], y[4:], 5) == pytest.approx(reference()["sdid_on_block"], abs=1e-5)


def test_comparison():
    data = small(n_treated=2, strength=2, noise=0.2)
    result = trop(data, lambda_time=[0, 1])
    table = result.compare(n_placebo=8)
    assert list(table.index) == ["DID", "Matrix completion", "Synthetic DID", "TROP"]
    assert table.att["TROP"] == result.att
    assert table.att["DID"] == pytest.approx(trop(data, **EVEN).att)
    assert table.placebo_rmse.idxmax() == "DID"
    assert (table.n_placebos == 8).all()


def test_comparison_leaves_synthetic_did_blank_with_missing_cells():
    with pytest.warns(pf.PanelformWarning, match="Synthetic DID is left blank"):
        table = trop(small(missing=0.05)).compare(n_placebo=2)
    assert list(table.index[table.att.isna()]) == ["Synthetic DID"]
