"""Unshrunk factors against dense algebra, and the average of candidates."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from trop_panels import long_form, small

import panelform as pf
from panelform.models.trop.draws import Resample
from panelform.simulate import factor_panel

PLAIN = {"lambda_time": 0, "lambda_unit": 0}


def fit(data, **options):
    terms = " + ".join(["treated", *data.filter(regex=r"^x\d")])
    return pf.fit(f"y ~ {terms} | id + t", data, "trop", **({"n_bootstrap": 0} | options))


def dense(y, treated, rank, time_rate, unit_rate):
    """Each cell from the principal components of the units untreated in its period."""
    effects = []
    for unit, period in np.argwhere(treated):
        donors, known = y[~treated[:, period]], ~treated[unit]
        lasting = ~treated[~treated[:, period]].any(axis=0)
        centred = donors[:, lasting] - donors[:, lasting].mean(axis=0)
        right = np.linalg.svd(centred - centred.mean(axis=1, keepdims=True))[2]
        factors = np.column_stack([np.ones(lasting.sum()), right[:rank].T])
        distances = np.sqrt(((donors - y[unit])[:, known] ** 2).mean(axis=1))
        gap = (y[unit] - np.average(donors, 0, np.exp(-unit_rate * distances)))[lasting]
        known = known[lasting]
        left = gap - factors @ np.linalg.lstsq(factors[known], gap[known])[0]
        recent = np.exp(-time_rate * (period - np.flatnonzero(known)))
        effects.append(left[period] - np.average(left[known], weights=recent))
    return effects


@pytest.mark.parametrize("seed", range(8))
def test_unshrunk_factors_match_dense_algebra(seed):
    rng = np.random.default_rng(seed)
    adoption = np.repeat([6, 8, 99] if seed % 2 else [7, 7, 99], [4, 5, 7])
    y, treated = rng.normal(size=(16, 10)).cumsum(axis=1), np.arange(10) >= adoption[:, None]
    rank, time_rate, unit_rate = rng.integers(1, 4), rng.choice([0, 0.4]), rng.choice([0, 0.7])
    rates = {"lambda_time": time_rate, "lambda_unit": unit_rate}
    result = fit(long_form(y, treated), factors="unshrunk", rank=rank, **rates)
    expected = dense(y, treated, rank, time_rate, unit_rate)
    np.testing.assert_allclose(result.treatment_effects, expected, atol=1e-7)


@pytest.mark.parametrize("options", [{}, {"rank": 2}])
@pytest.mark.parametrize(
    "design",
    [
        {},
        {"staggered": True, "n_covariates": 2},
        {"staggered": True, "missing": 0.1, "n_covariates": 1},
    ],
)
def test_factors_without_noise_are_removed_exactly(design, options):
    data = factor_panel(24, 14, n_treated=3, n_post=3, noise=0, confounding=3, effect=2, **design)
    result = fit(data, **options)
    np.testing.assert_allclose(result.treatment_effects, 2, atol=1e-3)
    np.testing.assert_allclose(result.covariate_effects, 1, atol=1e-3)


def test_a_reversible_treatment_without_never_treated_units():
    data = factor_panel(16, 14, n_treated=1, noise=0, effect=0)
    data["treated"] = (data.t - data.id) % 14 < 2
    result = fit(data.assign(y=data.y + 3 * data.treated), reversible=True)
    np.testing.assert_allclose(result.treatment_effects, 3, atol=1e-3)


@pytest.fixture(scope="module")
def data():
    return small(n_units=20, n_periods=12, n_treated=5, seed=1)


@pytest.fixture(scope="module")
def result(data):
    return fit(data, n_bootstrap=10)


def test_the_estimate_is_the_weighted_mean_of_its_candidates(data):
    result = fit(data, lambda_time=[0, 1], lambda_unit=[0, 0.5], rank=2)
    table = result.cv_scores
    each = [fit(data, rank=2, **row).att for row in table[list(PLAIN)].to_dict("records")]
    assert len(each) == 4
    assert result.att == pytest.approx(table.weight @ each)
    assert result.lambda_time == pytest.approx(table.weight @ table.lambda_time)


def test_a_score_is_the_error_of_controls_left_out(data):
    one = data[data.groupby("id").treated.transform("max") == 0].query("id < 12")
    ids = one.id.unique()

    def treat(rows, unit):
        return rows.assign(treated=(rows.id == unit) & (rows.t > 9))

    rest = one[one.id != ids[0]]
    errors = [fit(treat(rest, host), rank=1, **PLAIN).att for host in ids[1:]]
    scores = fit(treat(one, ids[0]), rank=1, lambda_time=[0, 1], lambda_unit=0).cv_scores
    ratio = (1 + 1 / len(errors)) / (1 + 1 / (len(errors) - 1))
    expected = np.sqrt(np.mean(np.square(errors)) * ratio)
    assert scores.set_index("lambda_time").score[0] == pytest.approx(expected)
    placebos = fit(treat(one, ids[0]), rank=1, n_bootstrap=50, **PLAIN).draws
    np.testing.assert_allclose(np.sort(placebos), np.sort(errors))


def test_a_draw_is_a_fit_of_the_resampled_panel(data):
    options = {"rank": 2, "lambda_time": 0.3, "lambda_unit": 0.5}
    tuned = fit(data, **options)._resampler.tuned
    rows = np.r_[tuned.cells.treated_units[[0, 0, 3]], tuned.cells.control_units[[*range(9), 2, 2]]]
    effects, _ = tuned.effects([Resample.of(tuned.cells, rows)], "")
    copies = pd.concat(data[data.id == row + 1].assign(id=k) for k, row in enumerate(rows))
    np.testing.assert_allclose(effects, fit(copies, **options).treatment_effects)


def test_draws_allow_for_the_noise_of_the_slopes():
    data = small(n_units=30, n_treated=8, n_covariates=1, rank=0)
    far = data.assign(x1=data.x1 + 50 * data.treated, y=data.y + 50 * data.treated)
    near, wide = (fit(d, rank=1, n_bootstrap=100, **PLAIN).bse.iloc[0] for d in (data, far))
    slope_error = pf.fit("y ~ x1 | id + t", data[data.treated == 0]).bse.iloc[0]
    assert wide == pytest.approx(np.hypot(near, 50 * slope_error), rel=0.3)


def test_the_error_adds_the_candidates_disagreement(data):
    options = {"rank": 1, "lambda_unit": 0}
    result = fit(data, lambda_time=[0, 3], n_bootstrap=10, **options)
    table = result.cv_scores.sort_values("lambda_time")
    each = np.array([fit(data, lambda_time=rate, **options).att for rate in (0, 3)])
    between = np.average((each - result.att) ** 2, weights=table.score**-8)
    assert result.bse.iloc[0] ** 2 == pytest.approx(result.draws.var(ddof=1) * 5 / 4 + between)


def test_a_treated_unit_far_from_its_donors_gets_a_wider_placebo_interval():
    data = small(n_treated=1, rank=1, confounding=0)
    paths = data.pivot(index="id", columns="t", values="y")
    factor = np.linalg.svd((paths - paths.mean()).sub((paths - paths.mean()).mean(axis=1), axis=0))[
        2
    ][0]
    far = data.assign(
        y=data.y + 60 * factor[data.t - 1] * data.groupby("id").treated.transform("max")
    )
    near, wide = (fit(d, rank=1, n_bootstrap=30, **PLAIN) for d in (data, far))
    np.testing.assert_allclose(np.sort(wide.draws), np.sort(near.draws))
    assert wide.bse.iloc[0] > 2 * near.bse.iloc[0]


def test_many_treated_units_of_unusual_loadings_get_unshrunk_factors():
    result = fit(factor_panel(600, 8, n_treated=150, n_post=3, confounding=2))
    assert result.cv_scores.query("rank >= 2").weight.sum() > 0.99


def test_leads_and_donors_left_out_of_an_average(data):
    options = {"rank": 2, "lambda_time": [0, 1], "lambda_unit": 0.5}
    result = fit(data, **options)
    earlier = data[data.t <= 9].assign(
        treated=lambda d: data.groupby("id").treated.transform("max") * (d.t > 7)
    )
    moved = fit(
        data.assign(y=data.y + 5 * earlier.treated.reindex(data.index, fill_value=0)), **options
    )
    change = moved.event_study(pre=2).estimate - result.event_study(pre=2).estimate
    np.testing.assert_allclose(change.loc[:-1], 5)
    assert result.placebo_in_time(2).att == pytest.approx(fit(earlier, **options).att)
    fixed = {"rank": 2, **PLAIN}
    table = fit(data, **fixed).leave_one_out()
    assert table.att.iloc[0] == pytest.approx(fit(data[data.id != table.index[0]], **fixed).att)


def test_the_seed_moves_the_draws_and_not_the_estimate(data, result):
    other = fit(data, n_bootstrap=10, seed=1)
    assert other.att == result.att
    assert other.bse.iloc[0] != result.bse.iloc[0]


def test_holes_and_covariates_keep_the_invariances():
    data = small(n_units=16, staggered=True, missing=0.06, n_covariates=1)
    changed = data.assign(y=-50 * data.y + data.t**2, x1=data.x1 / 1e4, id=-data.id)
    found, expected = (
        fit(changed.sample(frac=1, random_state=0), n_bootstrap=5),
        fit(data, n_bootstrap=5),
    )
    np.testing.assert_allclose(
        [found.att, -found.bse.iloc[0]], [-50 * expected.att, -50 * expected.bse.iloc[0]], rtol=1e-5
    )
    moved = data.assign(y=data.y + data.id**2)
    assert fit(moved, lambda_unit=0).att == pytest.approx(fit(data, lambda_unit=0).att)


def test_weights_paths_and_plots_describe_the_average(data, result):
    table = result.cv_scores
    assert set(table.kind) == {"unshrunk", "shrunk", "synthetic"}
    for weights in (table.weight.to_frame().T, result.unit_weights, result.time_weights):
        np.testing.assert_allclose(weights.sum(axis=1), 1)
    paths = result.counterfactual
    np.testing.assert_allclose(paths.gap[paths.treated], result.treatment_effects)
    assert "Weight by kind" in str(pickle.loads(pickle.dumps(result)))
    json.dumps(result.to_dict(), allow_nan=False)

    even = fit(data, lambda_unit=0)
    y = data.pivot(index="id", columns="t", values="y")
    gaps = y.loc[even.unit_weights.index] - even.unit_weights @ y
    rebuilt = gaps[even.time_weights.index] - gaps @ even.time_weights.T
    np.testing.assert_allclose(rebuilt.stack(), even.treatment_effects)

    pyplot = pytest.importorskip("matplotlib.pyplot")
    pyplot.switch_backend("agg")
    assert sum(bar.get_height() for bar in result.plot().axes[3].patches) == pytest.approx(1)
    pyplot.close("all")


@pytest.mark.slow
def test_the_comparison_fits_the_other_models(data, result):
    table = result.compare(n_placebo=4)
    for name, model in [("DID", "did"), ("Synthetic DID", "sdid")]:
        assert table.att[name] == pytest.approx(pf.fit("y ~ treated | id + t", data, model).att)
    assert (table.n_placebos == 4).all()


def test_rank_zero_is_the_papers_estimator_without_factors(data):
    assert fit(data, rank=0, **PLAIN).att == fit(data, lambda_nn=np.inf, **PLAIN).att


@pytest.mark.parametrize(("controls", "before"), [(1, 1), (1, 4), (2, 2), (3, 1), (6, 2)])
@pytest.mark.parametrize("slope", [0, 1])
def test_thin_panels_with_parallel_paths(controls, before, slope):
    treated = np.zeros((controls + 1, before + 2), dtype=bool)
    treated[0, before:] = True
    y = np.add.outer(np.arange(controls + 1.0), slope * np.arange(before + 2) ** 2) + 2 * treated
    assert fit(long_form(y, treated)).att == pytest.approx(2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rank": 9}, "rank=9 needs 10 untreated periods.*rank=8 or less"),
        ({"rank": -1}, "whole number"),
        ({"rank": 2, "factors": "nuclear"}, "the penalty sets it"),
        ({"rank": 2, "lambda_nn": 1}, "lambda_nn= belongs to the paper's"),
        ({"factors": "unshrunk", "cv": "loocv"}, "loocv.* belongs to the paper's"),
        ({"factors": "unshrunk", "method": "global"}, "global.* belongs to the paper's"),
        ({"factors": "pca"}, "factors= must be one of"),
    ],
)
def test_bad_requests_for_factors(data, options, message):
    with pytest.raises(pf.PanelformError, match=message):
        fit(data, **options)


def test_a_unit_with_too_few_periods_for_the_rank_is_reported(data):
    early = data.assign(treated=data.treated | ((data.id == data.id[0]) & (data.t > 2)))
    with pytest.warns(pf.PanelformWarning, match="10 cells with fewer took a lower rank"):
        assert np.isfinite(fit(early, rank=2).att)
