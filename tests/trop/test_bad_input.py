"""Bad panels and bad options."""

import numpy as np
import pandas as pd
import pytest
from trop_panels import small, trop

import panelform as pf


@pytest.fixture(scope="module")
def data():
    panel = small(n_units=6, n_periods=6).assign(id=lambda d: "s" + d.id.astype(str))
    return panel.assign(t=panel.t + 2000, treated=((panel.id == "s2") & (panel.t > 4)) * 1)


@pytest.mark.parametrize(
    ("treatment", "message"),
    [
        (lambda d: d.treated * 2, r"must be 0 or 1.*2 at \(s2, 2005\)"),
        (lambda d: np.where(d.treated, "treated", "untreated"), "must be 0 or 1.*categorical"),
        (lambda d: 0, "no treated cells.*2001 to 2006"),
        (lambda d: 1, "no control cells"),
        (lambda d: d.id == "s4", r"No treated cell.*from the start \(2001\): s4"),
        (lambda d: d.t == 2006, "No treated cell.*all units are treated in 2006"),
        (lambda d: d.treated & (d.t == 2005), "absorbing.*s2 in 2006.*reversible=True"),
    ],
)
def test_bad_treatments_are_named(data, treatment, message):
    with pytest.raises(pf.DataError, match=message):
        trop(data.assign(treated=treatment))


def test_duplicate_cells_are_named(data):
    with pytest.raises(pf.DataError, match=r"duplicate.*\(s1, 2003\)"):
        trop(data.iloc[[*range(len(data)), 2]])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lambda_time": -1}, "lambda_time= must be zero or positive"),
        ({"lambda_nn": [1, np.nan]}, "lambda_nn= must be zero or positive"),
        ({"lambda_unit": np.inf}, "must be finite"),
        ({"lambda_unit": []}, "a number or a list"),
        ({"lambda_nn": "auto"}, "a number or a list"),
        ({"method": "globl"}, "Did you mean 'global'"),
        ({"cv": "kfold"}, "cv="),
        ({"cv_cells": 10}, "loocv"),
        ({"n_bootstrap": 1}, "2 or more"),
        ({"reversible": "yes"}, "True or False"),
        ({"reversible": True, "method": "global"}, "one treated block"),
        ({"vcov": "cluster"}, "resamples whole units"),
        ({"ssc": "stata"}, "no ssc="),
        ({"vcov": "~id + t"}, "clustered one way"),
    ],
)
def test_bad_options(data, options, message):
    with pytest.raises(pf.ModelError, match=message):
        trop(data, **options)


def test_formulas_that_cannot_be_honoured(data):
    with pytest.raises(pf.ModelError, match="cannot absorb 'g'"):
        trop(data.assign(g=np.arange(36) % 5), "y ~ treated | id + t + g")
    with pytest.raises(pf.ModelError, match="needs a treatment"):
        trop(data, "y ~ 1 | id + t")


@pytest.mark.parametrize(
    ("missing", "lost"),
    [
        ("t == 2006 and id != 's2' and id != 's3'", [("s2", 2006), ("s3", 2006)]),
        ("id == 's3' and t < 2006", [("s3", 2006)]),
    ],
)
def test_unidentified_cells_are_left_out_counted_and_warned_about(data, missing, lost):
    data = data.assign(treated=data.treated | ((data.id == "s3") & (data.t == 2006)))
    data = data.assign(y=data.y.mask(data.eval(missing)))
    with pytest.warns(pf.PanelformWarning, match=r"cannot be identified.*\(s3, 2006\)"):
        result = trop(data)
    assert len(result.treatment_effects) == 3 - len(lost)
    assert not set(lost) & set(result.treatment_effects.index)
    assert result.dropped_rows["treated cell with no identified counterfactual"] == len(lost)
    assert result.nobs + sum(result.dropped_rows.values()) == len(data)
    assert np.isfinite(result.att)


def test_a_unit_and_a_period_in_separate_parts_of_the_panel_identify_nothing(data):
    early = data.id.isin(["s1", "s2", "s3"])
    with pytest.raises(pf.DataError, match="No treated cell can be identified"):
        trop(data[(early == (data.t < 2004)) | (data.treated == 1)])


def test_covariates_without_variation_of_their_own_are_dropped(data):
    data = data.assign(x=np.cos(np.arange(36) ** 2), trend=data.t * 0.1, dose=data.treated * data.t)
    with pytest.warns(pf.PanelformWarning, match="Dropped trend"):
        result = trop(data, "y ~ treated + trend + x + I(2 * x) + dose | id + t")
    assert list(result.dropped_terms) == ["trend", "I(2 * x)", "dose"]
    assert result.att == pytest.approx(trop(data, "y ~ treated + x | id + t").att)


@pytest.mark.parametrize(
    ("extra", "rest", "cause", "message"),
    [
        ("id == 's4'", "id != 's4'", "unit that is always treated", r"from the start \(2001\): s4"),
        ("t == 2006", "t < 2006", "period in which every unit is treated", "are treated in 2006"),
    ],
)
@pytest.mark.parametrize("reversible", [False, True])
def test_units_and_periods_without_a_comparison_are_dropped(
    data, extra, rest, cause, message, reversible
):
    data = data.assign(treated=data.treated | data.eval(extra))
    with pytest.warns(pf.PanelformWarning, match=message):
        result = trop(data, reversible=reversible)
    assert result.dropped_rows == {cause: 6}
    assert result.att == pytest.approx(trop(data.query(rest)).att)


def test_a_cluster_must_hold_whole_units(data):
    with pytest.raises(pf.DataError, match=r"g changes within 1 unit of id: s1.*constant"):
        trop(data.assign(g=np.arange(36) < 3), vcov="~g")
    with pytest.raises(pf.DataError, match="several clusters"):
        trop(data.assign(g=1), vcov="~g")


def test_a_panel_too_sparse_for_a_matrix_is_refused():
    unit = np.repeat(np.arange(2000), 4)
    step = np.tile(np.arange(4), 2000)
    data = pd.DataFrame({"id": unit, "t": unit // 2 + step, "y": np.cos(unit * step)})
    with pytest.raises(pf.DataError, match=r"too sparse.*2,000 units by 1,003 periods.*subset="):
        trop(data.assign(treated=(unit == 0) & (step == 3)))
