"""model="sdid": against synthdid and its own definition, and on thin panels."""

import numpy as np
import pandas as pd
import pytest
from did_panels import FROM_R, LINE, NEVER, PANEL, staggered
from numpy.testing import assert_allclose

import panelform as pf
from panelform.treatment import synthetic

# The panels have a column of states, by which most tests do not cluster.
pytestmark = pytest.mark.filterwarnings("ignore:All units in each of")
QUICK = {"n_bootstrap": 0}


@pytest.mark.parametrize("case", FROM_R["synthdid"], ids=lambda c: f"{c['method']} {c['cohort']}")
def test_a_block_equals_synthdid(case):
    options = {"inference": "jackknife"} if case["jackknife"] else QUICK
    rows = PANEL[PANEL.g.isin([0, case["cohort"]])]
    result = pf.fit(LINE, rows, "sdid", method=case["method"], vcov="~id", **options)
    if case["jackknife"]:  # the synthetic control fits exactly here, so its weights are not unique
        assert result.att == pytest.approx(case["att"], abs=5e-4)
        assert result.bse["d"] == pytest.approx(case["jackknife"], abs=5e-4)
        assert_allclose(result.event_study()["estimate"], case["path"], atol=1e-3)
    assert_allclose(
        result.time_weights.iloc[0, : case["cohort"] - 1], case["time_weights"], atol=5e-4
    )


def test_staggered_cohorts_are_averaged_over_their_cells():
    result = pf.fit(LINE, PANEL, "sdid", **QUICK)
    cohorts = result.cohort_effects()
    expected = [case["att"] for case in FROM_R["synthdid"] if case["method"] == "sdid"]
    assert_allclose(cohorts["estimate"], expected, atol=5e-4)
    assert result.att == pytest.approx(np.average(cohorts["estimate"], weights=cohorts["n_cells"]))
    assert result.counterfactual.query("treated")["gap"].mean() == pytest.approx(result.att)
    assert_allclose(result.unit_weights.sum(axis=1), 1)


@pytest.mark.parametrize("shape", [(6, 400), (40, 200), (30, 8), (5, 60)])
@pytest.mark.parametrize("ridge", [3, 0.05, 1e-6])
@pytest.mark.parametrize("shift", [0, 3])
def test_the_weights_are_optimal(shape, ridge, shift):
    """No corner of the simplex lies downhill."""
    gaps = np.random.default_rng(0).normal(size=shape) + shift
    weights = synthetic.simplex_weights(gaps, ridge)
    gradient = gaps.T @ (gaps @ weights) + ridge**2 * weights
    assert weights.min() >= 0
    assert weights.sum() == pytest.approx(1)
    assert gradient @ weights - gradient.min() < 1e-5 * (1 + gradient @ weights)


@pytest.mark.parametrize("seed", range(4))
def test_the_jackknife_equals_a_loop_over_clusters(seed):
    data = staggered(size=(6, 6, 12), seed=seed).assign(mixed=lambda rows: rows.id % 6)
    cluster, terms = ["id", "state", "mixed", "mixed"][seed], ["", "+ x"][seed % 2]
    result = pf.fit(
        f"y ~ d {terms} | id + t", data, "sdid", inference="jackknife", vcov=f"~{cluster}"
    )
    data["y"] -= data.x * result.covariate_effects.get("x", 0)

    def by_region(rows):
        y, effects = rows.pivot(index="id", columns="t", values="y"), []
        for cohort, units in result.unit_weights.iterrows():
            units = units[units.index.isin(y.index)]
            gaps = (
                y.loc[rows.id[rows.g == cohort].unique()] - units @ y.loc[units.index] / units.sum()
            )
            gaps = gaps.sub(gaps @ result.time_weights.loc[cohort], axis=0)
            effects.append(gaps.loc[:, cohort:].stack())
        return pd.concat(effects).groupby(lambda cell: cell[0] % 2).mean()

    left_out = np.array([by_region(data[data[cluster] != c]) for c in data[cluster].unique()])
    table = result.effects_by("region")
    assert_allclose(table["estimate"], by_region(data))
    assert_allclose(table["std_error"], left_out.std(axis=0) * np.sqrt(len(left_out) - 1))


def test_placebos_put_each_control_in_the_treated_units_place():
    data = staggered((6, NEVER), size=(1, 6))
    result = pf.fit("y ~ d + x | id + t", data, "sdid")
    controls = data[data.g == NEVER]
    placebos = [
        result.update(
            data=controls.assign(d=(controls.id == host) & (controls.t >= 6)), **QUICK
        ).att
        for host in range(1, 7)
    ]
    assert result.cov_type == "placebo"
    assert result.bse["d"] == pytest.approx(np.sqrt(np.mean(np.square(placebos))))


def test_the_bootstrap_is_near_the_jackknife_and_small_cohorts_get_placebos():
    data = staggered((4, 6, NEVER), size=(20, 2, 40))
    result = pf.fit(LINE, data, "sdid", n_bootstrap=100)
    assert result.cohort_effects()["inference"].tolist() == ["bootstrap", "placebo"]
    assert result.bse["d"] == pytest.approx(
        result.update(inference="jackknife", n_bootstrap=2).bse["d"], rel=0.3
    )


def test_leads_are_predicted_out_of_sample():
    data = staggered((7, NEVER), size=(2, 12))
    result = pf.fit(LINE, data, "sdid", n_bootstrap=20)
    earlier = data[data.t < 7].assign(d=lambda rows: (rows.t >= rows.g - 2) * 1)
    expected = result.update(data=earlier).event_study()["estimate"]
    assert_allclose(result.event_study(pre=2).loc[:-1, "estimate"], expected)
    assert_allclose(result.placebo_in_time(2).event_study()["estimate"], expected)


@pytest.mark.parametrize("method", ["sdid", "synthetic_control"])
@pytest.mark.parametrize("inference", ["placebo", "bootstrap"])
def test_order_labels_scale_and_absorbed_effects_change_nothing(method, inference):
    data = staggered((5, 7, NEVER), size=(3, 3, 14))
    other = data.assign(id=data.id * 7 % 23, y=100 * data.y + 50)
    if method == "sdid":
        other["y"] += 1e3 * np.cos(data.id)
    one, two = (
        pf.fit(
            "y ~ d + x | id + t", rows, "sdid", method=method, inference=inference, n_bootstrap=8
        )
        for rows in (data, other.sample(frac=1, random_state=0))
    )
    assert_allclose([two.att, two.bse["d"]], [100 * one.att, 100 * one.bse["d"]], rtol=1e-4)


@pytest.mark.filterwarnings("ignore::panelform.PanelformWarning")
@pytest.mark.parametrize("is_flat", [False, True])
@pytest.mark.parametrize(
    "shape", [(12, 1, 6, 1), (12, 2, 1, 3), (12, 2, 2, 3), (1, 1, 6, 3), (1, 1, 2, 1), (3, 8, 6, 3)]
)
def test_parallel_paths_give_the_true_effect_on_any_thin_panel(shape, is_flat):
    n_controls, n_treated, before, after = shape
    data = staggered((before + 1, NEVER), (n_treated, n_controls), before + after, noise=0)
    data = data.assign(y=data.id + data.effect) if is_flat else data
    result = pf.fit(LINE, data, "sdid", n_bootstrap=4)
    assert result.att == pytest.approx(data.effect[data.d == 1].mean())


def test_too_few_units_for_errors_are_warned_of():
    with pytest.warns(pf.PanelformWarning, match="no standard error"):
        result = pf.fit(LINE, staggered((4, NEVER), size=(1, 2)), "sdid")
    assert np.isnan(result.bse["d"])


def test_a_treated_unit_far_noisier_than_its_placebos_is_noted():
    data = staggered((7, NEVER), size=(1, 12))
    assert not pf.fit(LINE, data, "sdid").notes
    data["y"] += 5 * data.x * (data.id == 0)
    assert "likely too small" in pf.fit(LINE, data, "sdid").notes[0]


def test_the_plots_draw():
    import matplotlib.pyplot as plt

    figure = pf.fit(LINE, staggered(), "sdid", n_bootstrap=4).plot()
    assert len(figure.axes) == 3
    plt.close(figure)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda rows: rows.drop(index=9), {}, "needs a balanced panel, but 1 cell"),
        (lambda rows: rows.assign(y=rows.y.mask(rows.index == 9)), {}, "Rows were dropped"),
        (lambda rows: pd.concat([rows, rows[:3]]), {}, "duplicate rows"),
        (lambda rows: rows.assign(d=rows.d * (rows.t != 7)), {}, "must be absorbing"),
        (lambda rows: rows.assign(x=rows.x * rows.d), {}, "need the slope of x"),
        (lambda rows: rows, {"inference": "placebo"}, "more control clusters"),
        (lambda rows: rows[rows.id >= 15], {"inference": "bootstrap"}, "two treated clusters"),
        (lambda rows: rows, {"inference": "jackknife", "method": "synthetic_control"}, "not valid"),
        (lambda rows: rows, {"weights": "w"}, "takes no weights"),
        (lambda rows: rows, {"vcov": "robust"}, "resamples units"),
        (lambda rows: rows, {"vcov": "~t"}, "changes within"),
    ],
)
def test_refusals(change, options, message):
    with pytest.raises(pf.PanelformError, match=message):
        pf.fit("y ~ d + x | id + t", change(staggered()), "sdid", **options)
