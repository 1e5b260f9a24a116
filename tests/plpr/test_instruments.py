"""Panel IV by double machine learning."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from plpr_panels import confounded, with_instruments
from sklearn.kernel_ridge import KernelRidge
from sklearn.linear_model import LinearRegression

import panelform as pf

FOLDER = Path(__file__).parents[1] / "reference"
DOUBLEML = json.loads((FOLDER / "plpr_iv.json").read_text())
PANEL = with_instruments(confounded(150))
CONTROLS = "x1 + x2 + x3"


def fit(block="d ~ z1", effects="fd + t", data=PANEL, learner="lasso", **options):
    formula = f"y ~ [{block}] + {CONTROLS} | {effects}"
    return pf.fit(formula, data, "plpr", learner=learner, **{"n_rep": 1} | options)


@pytest.mark.parametrize("case", DOUBLEML)
def test_it_equals_doubleml_on_the_transformed_data(case):
    keyword, score, instruments, n_rep = case.split(", ")
    data = with_instruments(pd.read_csv(FOLDER / "plpr_panel.csv"))
    folds = data.groupby("id").first().filter(like="fold").iloc[:, : int(n_rep)]
    options = {"learner": KernelRidge(kernel="rbf"), "score": score, "n_rep": int(n_rep)}
    result = fit(f"d ~ {instruments}", keyword, data, folds=folds, **options)
    assert_allclose([result.params["d"], result.bse["d"]], DOUBLEML[case], atol=1e-9)


@pytest.mark.parametrize("seed", range(8))
def test_random_options_against_dense_algebra(seed):
    rng = np.random.default_rng(seed)
    keyword, effects = rng.choice(["fd", "within"]), rng.choice(["", "t", "state^t", "t + id[[w]]"])
    treatments = ["d", "x3"][: rng.integers(1, 3)]
    instruments = ["z1", "z2"][: rng.integers(len(treatments), 3)]
    data = with_instruments(confounded(60, 7, seed, missing=rng.choice([0, 0.1]))).assign(one=1.0)
    data["x3"] += 2 * data.z2
    weights = rng.choice(["w", "one"])
    result = pf.fit(
        f"y ~ [{' + '.join(treatments)} ~ {' + '.join(instruments)}] + x1 + x2 - 1 | {keyword}"
        + (f" + {effects}" if effects else ""),
        data,
        "plpr",
        learner="linear",
        weights=weights,
        folds={unit: unit % 3 for unit in range(60)},
    )

    dummies = {"id": pd.get_dummies(data.id), "t": pd.get_dummies(data.t)}
    dummies["state^t"] = pd.get_dummies(data.state * 10 + data.t)
    dummies["id[[w]]"] = dummies["id"].mul(data.w, axis=0)
    removed = (
        np.hstack([dummies[name] for name in ["id", *filter(None, effects.split(" + "))]]) * 1.0
    )
    columns, w = data[["x1", "x2", "y", *treatments, *instruments]].to_numpy(), data[weights].values
    unit = data.id.to_numpy()
    if keyword == "fd":
        now = np.flatnonzero((data.id.diff() == 0) & (data.t.diff() == 1))
        removed, columns = removed[now] - removed[now - 1], columns[now] - columns[now - 1]
        w, unit = 1 / (1 / w[now] + 1 / w[now - 1]), unit[now]
    root = np.sqrt(w)[:, None]
    removed, columns = removed * root, columns * root

    def less(a, b):
        return a - b @ np.linalg.lstsq(b, a, rcond=1e-10)[0]

    x, left = np.hsplit(less(columns, removed), [2])
    for held in (unit % 3 == k for k in range(3)):
        own = less(columns[~held], removed[~held])
        left[held] -= x[held] @ np.linalg.lstsq(own[:, :2], own[:, 2:])[0]
    y, d, z = np.hsplit(left, [1, 1 + len(treatments)])
    if len(instruments) > len(treatments):
        z = d - less(d, np.hstack([root, z]))
    shares = 1 / pd.Series(unit).groupby(unit % 3).transform("nunique").to_numpy()
    assert_allclose(result.params, np.linalg.solve(z.T * shares @ d, z.T * shares @ y)[:, 0], 1e-6)


@pytest.mark.parametrize("approach", ["fd_exact", "wg_approx", "cre_general", "cre_normal"])
def test_it_removes_a_bias_that_2sls_keeps(approach):
    result = fit(effects="id + t", approach=approach)
    estimate, error = result.linear_estimate.loc["d"]
    assert abs(result.params["d"] - 0.5) < 2.5 * result.bse["d"]
    assert estimate - 0.5 > 3 * error


@pytest.mark.parametrize("approach", ["cre_general", "cre_normal"])
def test_an_estimator_on_levels_is_not_misled_by_unit_effects_in_the_instrument(approach):
    own = 3 * np.sin(PANEL.id)
    data = PANEL.assign(z2=PANEL.z2 + own, y=PANEL.y + own)
    result = fit("d ~ z2", "cre", data, LinearRegression(), approach=approach)
    assert abs(result.params["d"] - 0.5) < 2.5 * result.bse["d"] < 1


def test_the_first_stage_and_the_anderson_rubin_set_are_those_of_2sls_on_the_residuals():
    result = fit("d ~ z1 + z2", "within", weights="w", ssc="fixest")
    data = result.nuisance_resid.join(PANEL[["id", "w"]])
    plain = pf.fit("y ~ [d ~ z1 + z2] - 1", data, weights="w", vcov="~id")
    assert_allclose(result.first_stage_f().statistic, plain.first_stage_f().statistic, rtol=0.002)
    assert result.first_stage.loc["d", "f"] == result.first_stage_f().statistic
    ((low, high),) = result.anderson_rubin_set(0.1)
    assert_allclose([(low, high)], plain.anderson_rubin_set(0.1), rtol=0.001)
    assert_allclose([result.anderson_rubin(end).pvalue for end in (low, high)], 0.1)


def test_a_weak_instrument_is_warned_of_and_leaves_the_set_unbounded():
    with pytest.warns(pf.PanelformWarning, match="weak for d.*Anderson-Rubin"):
        result = fit("d ~ w")
    assert np.isinf(result.anderson_rubin_set()).any()


def test_a_lag_of_the_treatment_is_no_valid_instrument():
    with pytest.warns(pf.PanelformWarning, match=r"static model: lag\(d\)"):
        fit("d ~ z1 + lag(d)")


def test_a_spare_instrument_without_variation_is_dropped():
    with pytest.warns(pf.PanelformWarning, match="state has no variation left"):
        result = fit("d ~ state + z1")
    assert list(result.dropped_terms) == ["state"]
    assert_allclose(result.params, fit().params)


def test_the_default_prints_plots_and_refuses_what_it_does_not_define():
    result = fit(learner="auto", n_folds=2)
    for part in ("IV regression", "r (d)", "m (z1)", "First stage", "Anderson-Rubin 95% set"):
        assert part in str(result)
    assert json.loads(json.dumps(result.to_dict()))["first_stage"]["d"]["f"] > 100
    assert result.plot(ax=Figure().subplots()).get_xlabel() == "First-stage fit of d"
    with pytest.raises(pf.ModelError, match="exogenous given the controls"):
        result.sensitivity()
    with pytest.raises(pf.ModelError, match="no instruments"):
        pf.fit("y ~ d + x1 | id", PANEL, learner="linear", n_rep=1).anderson_rubin()
