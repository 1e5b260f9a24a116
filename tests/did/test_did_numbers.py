"""model="did" against R's did and fixest, diff-diff, and dense algebra."""

import numpy as np
import pandas as pd
import pytest
from did_panels import FROM_PEERS, FROM_R, LINE, METHODS, NEVER, PANEL, holed, staggered
from numpy.testing import assert_allclose

import panelform as pf
from panelform.models.did.callaway_santanna import CallawaySantAnna
from panelform.models.did.two_groups import TwoGroups
from panelform.panel import Factor

# The panels have a column of states, by which most tests do not cluster.
pytestmark = pytest.mark.filterwarnings("ignore:All units in each of")
CASTLE = pf.datasets.load("castle").rename(
    columns={"sid": "id", "year": "t", "l_homicide": "y", "post": "d"}
)
SHOWN = ["estimate", "std_error"]


def name(case):
    return f"{case['formula']} {[value for value in case['options'].values() if value]}"


def assert_events(result, expected, **tolerance):
    expected = pd.DataFrame(expected, columns=["time", *SHOWN], dtype=float).set_index("time")
    found = result.event_study(pre=int(max(-expected.index.min(), 0)))[SHOWN]
    assert_allclose(found.loc[expected.index], expected, **tolerance)


@pytest.mark.parametrize("case", FROM_R["did"], ids=name)
def test_callaway_santanna_equals_rs_did(case):
    result = pf.fit(case["formula"], PANEL, "did", **case["options"])
    found, expected = result.group_time_effects(), np.array(case["group_time"])
    is_repeated = case["options"]["vcov"] == "robust"
    assert_allclose(found["estimate"], expected[:, 0], atol=1e-5)
    # There DRDID gives the earlier period's regression the wrong sign in its influence function.
    is_off = is_repeated and "x" in case["formula"] and case["options"]["estimation_method"] == "dr"
    assert_allclose(found["std_error"], expected[:, 1], rtol=0.05 if is_off else 3e-5)
    if is_repeated:
        # In cross-sections R weighs a cell by its cohort's rows in all periods, not by its own.
        assert_allclose(result.overall_effects()["estimate"], np.array(case["overall"])[:, 0])
        return
    assert_allclose(result.overall_effects()[SHOWN], case["overall"], atol=1e-5)
    assert_allclose([result.att, result.bse["d"]], case["overall"][0], atol=1e-5)
    assert_allclose(result.cohort_effects()[SHOWN], case["cohorts"], atol=1e-5)
    assert_events(result, case["event_study"], atol=1e-5)


@pytest.mark.parametrize("case", FROM_R["sunab"], ids=name)
def test_sun_abraham_equals_fixest(case):
    result = pf.fit(case["formula"], PANEL, "did", **case["options"])
    assert_allclose([result.att, result.bse["d"]], case["att"], atol=1e-6)
    assert_events(result, case["event_study"], atol=1e-6)


@pytest.mark.parametrize("case", FROM_PEERS["imputation"], ids=name)
def test_imputation_equals_diff_diff(case):
    data = {"panel": PANEL, "castle": CASTLE}[case["data"]]
    result = pf.fit(case["formula"], data, "did", ssc="none", **case["options"])
    if case["att"]:
        assert_allclose([result.att, result.bse["d"]], case["att"], atol=1e-6)
    assert_events(result, case["event_study"], atol=1e-6)


def dummies(*keys):
    return np.hstack([pd.get_dummies(key).to_numpy(float) for key in keys])


def clustered(scores, clusters):
    return np.sqrt(np.square(dummies(clusters).T @ scores).sum(axis=0))


def random_call(seed):
    rng = np.random.default_rng(seed)
    data = staggered(seed=seed)
    data = holed(data, seed) if rng.integers(2) else data
    is_weighted, terms = rng.integers(2), ["x"] if rng.integers(2) else []
    options = {"weights": "w", "ssc": "none", "anticipation": int(rng.integers(2))}
    options["vcov"] = rng.choice(["~id", "~state"]).item()
    formula = f"y ~ {' + '.join(['d', *terms])} | id + t"
    return formula, data if is_weighted else data.assign(w=1.0), terms, options


@pytest.mark.parametrize("seed", range(6))
def test_imputation_equals_dense_algebra(seed):
    formula, data, terms, options = random_call(seed)
    result = pf.fit(formula, data, "did", **options)
    y, w, treated = data.y.to_numpy(), data.w.to_numpy(), data.d.to_numpy()
    clusters, time = data[options["vcov"][1:]], (data.t - data.g).to_numpy()
    fitted = w * (time < -options["anticipation"])

    def smoother(z):
        return np.linalg.pinv(z.T * fitted @ z, 1e-11) @ z.T * fitted

    z = np.hstack([dummies(data.id, data.t), data[terms]])
    gaps = y - z @ smoother(z) @ y
    cells = data.assign(top=w**2 * gaps, bottom=w**2).groupby(["g", "t"])
    noise = gaps - treated * (cells.top.transform("sum") / cells.bottom.transform("sum")).to_numpy()
    target = w * treated / (w @ treated)
    row_weights = target - target @ z @ smoother(z)
    assert result.att == pytest.approx(target @ gaps)
    assert result.bse["d"] == pytest.approx(clustered(row_weights * noise, clusters))

    lead = -options["anticipation"] - 1
    z = np.column_stack([z, time == lead])
    last, resid = smoother(z)[-1], y - z @ smoother(z) @ y
    found = result.event_study(pre=-lead).loc[lead, SHOWN].tolist()
    assert found == pytest.approx([last @ y, clustered(last * resid, clusters)])


@pytest.mark.parametrize("seed", range(6))
def test_sun_abraham_equals_the_dummy_regression(seed):
    formula, data, terms, options = random_call(seed)
    result = pf.fit(formula, data, "did", method="sun_abraham", **options)
    has_dummy = (data.g < NEVER) & (data.t != data.g - 1 - options["anticipation"])
    cells = dummies((data.g * 100 + data.t).where(has_dummy))
    z, w, y = (
        np.hstack([cells, dummies(data.id, data.t), data[terms]]),
        data.w.values,
        data.y.values,
    )
    smoother = np.linalg.pinv(z.T * w @ z, 1e-11) @ z.T * w
    shares = (w * data.d.values) @ cells / (w @ data.d.values)
    row_weights = shares @ smoother[: len(shares)]
    scores = row_weights * (y - z @ smoother @ y)
    assert result.att == pytest.approx(row_weights @ y)
    assert result.bse["d"] == pytest.approx(clustered(scores, data[options["vcov"][1:]]))


@pytest.mark.parametrize("estimator", ["dr", "reg", "ipw"])
@pytest.mark.parametrize("unit", ["id", "state"])
def test_callaway_santanna_errors_are_derivatives_in_the_clusters_weights(estimator, unit):
    """With holes, uneven weights and coarse clusters, which R's did does not combine."""
    data = holed(staggered((3, 4, NEVER), size=24, n_periods=4, seed=1))
    data = data.assign(cluster=data.state % 3)
    options = {"method": "callaway_santanna", "estimation_method": estimator, "ssc": "none"}
    options |= {"control_group": "not_yet_treated", "vcov": "~cluster", "index": (unit, "t")}

    def fit(weights):
        return pf.fit(f"y ~ d + x | {unit} + t", data, "did", weights=weights, **options)

    result = fit(data.w)
    moved = [fit(data.w * (1 + 1e-5 * (data.cluster == c))).att - result.att for c in range(3)]
    assert result.bse["d"] == pytest.approx(np.linalg.norm(moved) / 1e-5, rel=1e-3)


@pytest.mark.parametrize("estimator", ["dr", "reg", "ipw"])
def test_in_cross_sections_each_rows_influence_is_the_derivative_in_its_weight(estimator):
    rng = np.random.default_rng(0)
    treated, later, unit = np.arange(80) < 32, rng.random(80) < 0.5, np.arange(80) // 16
    x, y, weights = rng.normal(size=(80, 2)), rng.normal(size=80), rng.uniform(1, 2, 80)

    def effect(weights):
        groups = TwoGroups(treated, x, weights, estimator)
        return groups.cross_sections(y, later, Factor.from_codes("", unit))

    found = effect(weights)
    moved = [effect(weights * (1 + 1e-5 * row))[0] - found[0] for row in np.eye(80)[::4]]
    assert_allclose(found[1::4], np.array(moved) / 1e-5, atol=1e-4)


@pytest.mark.parametrize("controls", ["never_treated", "not_yet_treated"])
@pytest.mark.parametrize("base", ["varying", "universal"])
def test_callaway_santannas_quick_path_equals_the_general_one(controls, base, monkeypatch):
    data = holed(staggered((4, 5, 7, NEVER))).query(f"g < {NEVER} or t != 1")
    options = {"method": "callaway_santanna", "control_group": controls, "base_period": base}
    result = pf.fit(LINE, data, "did", weights="w", vcov="~state", anticipation=1, **options)
    quick = result.event_study(pre=5), result.effects_by("region")
    monkeypatch.setattr(CallawaySantAnna, "_by_means", CallawaySantAnna._by_piece)
    pd.testing.assert_frame_equal(quick[0], result.event_study(pre=5))
    pd.testing.assert_frame_equal(quick[1], result.effects_by("region"))


@pytest.mark.parametrize("method", METHODS)
def test_every_table_gives_the_true_effects_without_noise(method):
    data = staggered(noise=0)
    result = pf.fit(LINE, data, "did", method=method)
    treated = data[data.d == 1]
    tables = [
        (result.event_study(), treated.t - treated.g),
        (result.cohort_effects(), "g"),
        (result.group_time_effects(), ["g", "t"]),
        (result.effects_by("region"), "region"),
        (result.effects_by("region^t"), ["region", "t"]),
    ]
    for table, keys in tables:
        assert_allclose(table["estimate"], treated.groupby(keys).effect.mean())
    assert_allclose(result.event_study(pre=3).loc[:-1, "estimate"], 0, atol=1e-9)
    assert result.placebo_in_time(2).att == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("method", METHODS)
def test_order_labels_scale_and_added_effects_change_nothing(method):
    data = holed(staggered(size=12))
    other = data.assign(
        y=1e4 * data.y + 1e6 * np.cos(data.id) + 1e5 * np.sin(data.t),
        x=1e-3 * data.x + 7,
        w=data.w * 1e5,
        id=data.id.map(lambda unit: f"u{unit * 7 % 41}"),
        t=1990 + 5 * data.t,
    ).sample(frac=1, random_state=0)
    one, two = (
        pf.fit("y ~ d + x | id + t", rows, "did", method=method, weights="w").event_study(
            pre=2, uniform=True
        )[["estimate", "std_error", "conf_low"]]
        for rows in (data, other)
    )
    assert_allclose(two / 1e4, one, rtol=1e-6)


def test_two_groups_and_two_periods_give_welchs_degrees_of_freedom():
    data = staggered((2, NEVER), size=(4, 20), n_periods=2)
    changes = data.groupby(["g", "id"]).y.agg(np.ptp) * np.sign(data.y.diff()[1::2].to_numpy())
    parts = changes.groupby("g").var(ddof=0).to_numpy() / [4, 20]
    result = pf.fit(LINE, data, "did")
    assert result.bse["d"] ** 2 == pytest.approx(parts.sum() * 24 / 23)
    assert result.covariance.df == pytest.approx(parts.sum() ** 2 / (parts**2 / [2, 18]).sum())
