import json
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from dynamic_cases import FOLDER, REFERENCE, dynamic_panel, panel, quiet

import panelform as pf
from panelform import diagnostics

MODEL = "y ~ [lag(y) ~ gmm(y, 2:99)] + x"
BOTH = "y ~ [lag(y) + x ~ gmm(y, 2:4) + gmm(x, 1:2)] | fd"
PEER = json.loads((FOLDER / "dynamic_peers.json").read_text())
DATA, HOLED = dynamic_panel(), dynamic_panel(holes=0.05)
FIRMS = panel("empluk").eval("n = log(emp)\nw = log(wage)\nk = log(capital)\nys = log(output)")
TABLE_4A = "n ~ [lag(n, 1:2) ~ gmm(n, 2:99)] + lag(w, 0:1) + lag(k, 0:2) + lag(ys, 0:2) | fd + year"


def gmm(formula=f"{MODEL} | fd", data=DATA, **options):
    return pf.fit(formula, data, model="gmm", **options)


def assert_same(result, other):
    np.testing.assert_allclose(result.params, other.params, rtol=1e-7)
    np.testing.assert_allclose(result.bse, other.bse, rtol=1e-7)


def test_arellano_and_bond_table_4():
    one, two = gmm(TABLE_4A, FIRMS), gmm(TABLE_4A, FIRMS, steps=2, vcov="classical")
    assert one.params.iloc[:3].round(3).tolist() == [0.686, -0.085, -0.608]
    assert one.bse.iloc[:3].round(3).tolist() == [0.145, 0.056, 0.178]
    assert (round(one.sargan().statistic, 1), one.sargan().df, one.nobs) == (65.8, 25, 611)
    assert round(diagnostics.arellano_bond(one).statistic, 3) == -0.516
    assert two.params.iloc[:3].round(3).tolist() == [0.629, -0.065, -0.526]
    assert two.bse.iloc[:3].round(3).tolist() == [0.090, 0.027, 0.054]
    assert round(diagnostics.overidentification(two).statistic, 1) == 31.4
    for words in ("AR(1)", "AR(2): z = -0.516", "Hansen J: chi2(25)", "41, for 140 units"):
        assert words in str(one)


def test_blundell_and_bond_equal_pgmm_without_its_convention():
    sets = "gmm(n, 2:99) + gmm(w, 2:99) + gmm(k, 2:99)"
    result = gmm(
        f"n ~ [lag(n) + lag(w, 0:1) + lag(k, 0:1) ~ {sets}] | fd + year", FIRMS, system=True
    )
    in_r = REFERENCE["cases"][1]["expected"]
    effects = result.period_effects
    np.testing.assert_allclose(
        [*result.params, *effects.estimate], np.delete(in_r["coef"], 5), 1e-6
    )
    np.testing.assert_allclose([*result.bse, *effects.std_error], np.delete(in_r["se"], 5), 1e-6)
    assert result.nobs + sum(result.dropped_rows.values()) == len(FIRMS)


@pytest.mark.parametrize("case", PEER, ids=lambda case: f"{case['holes']}-{case['options']}")
def test_equals_pydynpd(case):
    result = gmm(case["formula"], HOLED if case["holes"] else DATA, **case["options"])
    np.testing.assert_allclose(result.params[["lag(y)", "x"]], case["coef"], rtol=1e-7)
    np.testing.assert_allclose(result.bse[["lag(y)", "x"]], case["se"], rtol=1e-7)
    np.testing.assert_allclose([result.hansen().statistic, result.hansen().df], case["hansen"])
    if case["options"].get("steps") == 2:  # after one step it departs a little from plm, and us
        found = [result.serial_correlation(order).statistic for order in (1, 2)]
        np.testing.assert_allclose(found, case["ar"], rtol=1e-7)


@pytest.mark.parametrize("steps", [1, 2])
def test_forward_deviations_equal_differences_with_every_lag_on_a_balanced_panel(steps):
    formula = "y ~ [lag(y) + x ~ gmm(y, 2:99) + gmm(x, 1:99)] | fd + t"
    assert_same(gmm(formula, steps=steps, transform="fod"), gmm(formula, steps=steps))


def test_forward_deviations_across_holes_equal_2sls_on_a_plain_loop():
    data = HOLED[HOLED.id < 60]
    wide, rows = data.pivot(index="id", columns="t", values="y"), []
    for _, y in wide.iterrows():
        levels = pd.DataFrame({"y": y, "x": y.shift()}).dropna()
        for place, t in enumerate(levels.index[:-1]):
            later = levels.iloc[place + 1 :]
            deviation = (levels.loc[t] - later.mean()) * np.sqrt(len(later) / (len(later) + 1))
            rows.append([*deviation, y[t - 1], np.nan_to_num(y.get(t - 2, 0))])
    plain = pf.fit("y ~ [x ~ a + b] - 1", pd.DataFrame(rows, columns=[*"yxab"]), model="iv")
    result = gmm("y ~ [lag(y) ~ gmm(y, 2:3, collapse=TRUE)] | fd", data, transform="fod")
    assert result.params.iloc[0] == pytest.approx(plain.params["x"])
    assert result.nobs == len(rows) == len(data) - sum(result.dropped_rows.values())


def test_a_plain_instrument_gives_anderson_and_hsiao():
    formula = "y ~ [lag(y) ~ lag(y, 2)] + x - 1 | fd"
    assert_same(gmm(formula), pf.fit(formula, DATA, model="iv", vcov="cluster", ssc="none"))
    with pytest.raises(pf.ModelError, match="exactly identified"):
        gmm(formula).hansen()


def test_difference_in_hansen_tells_whether_the_start_was_steady():
    steady = gmm(BOTH, system=True).difference_in_hansen()
    first_y = DATA.groupby("id").y.transform("first")
    drifting = DATA.assign(y=DATA.y - first_y * 0.5 ** (DATA.t - 1))
    assert steady.df == 11
    assert steady.pvalue > 0.05
    assert gmm(BOTH, drifting, system=True).difference_in_hansen().pvalue < 1e-3


@pytest.mark.parametrize("options", [{}, {"system": True, "transform": "fod"}])
def test_order_labels_and_units_of_measurement_change_nothing(options):
    expected = gmm(BOTH + " + t", HOLED, steps=2, **options)
    changed = HOLED.assign(id=-HOLED.id, t=5 * HOLED.t + 1990, x=HOLED.x * 1e7, y=HOLED.y * 1e-6)
    result = gmm(BOTH + " + t", changed.sample(frac=1, random_state=0), steps=2, **options)
    np.testing.assert_allclose(result.params * [1, 1e13], expected.params, rtol=1e-7)
    np.testing.assert_allclose(result.tvalues, expected.tvalues, rtol=1e-7)


def test_period_shocks_change_nothing_on_a_balanced_panel():
    shocked = DATA.assign(y=DATA.y + 9 * np.sin(DATA.t))
    assert_same(gmm(f"{MODEL} | id + t", shocked, steps=2), gmm(f"{MODEL} | fd + t", steps=2))


def test_a_period_that_no_unit_has_is_a_hole():
    result = gmm(data=DATA[DATA.t != 4])
    assert_same(result, gmm(data=DATA.assign(y=DATA.y.where(DATA.t != 4))))
    assert result.nobs == 400
    assert_same(*(gmm(data=DATA[DATA.t != 4], periods=rule) for rule in ("rows", "observed")))


def test_more_instruments_than_units_warn_and_stay_scale_free():
    few = DATA[DATA.id < 12]
    with pytest.warns(pf.PanelformWarning, match="16 instruments outnumber the 12 units"):
        result = gmm(data=few, steps=2)
    assert "singular" in result.hansen().notes[0]
    with quiet():
        scaled = gmm(data=few.assign(x=few.x * 1e6), steps=2)
    np.testing.assert_allclose(scaled.tvalues, result.tvalues, rtol=1e-6)


def test_repeated_instruments_and_terms_are_named_and_left_out():
    with pytest.warns(pf.PanelformWarning, match=r"singular.*gmm\(y, 3:4\)"):
        assert_same(gmm("y ~ [lag(y) ~ gmm(y, 2:99) + gmm(y, 3:4)] + x | fd"), gmm())
    with pytest.warns(pf.PanelformWarning, match="no variation within units"):
        result = gmm(f"{MODEL} + I(id^2) + I(2 * x) | fd")
    assert list(result.dropped_terms) == ["I(id^2)", "I(2 * x)"]
    assert_same(result, gmm())


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("y ~ [lag(y) ~ gmm(y, 1:3)] | fd", "not valid instruments"),
        ("y ~ [x ~ gmm(x, 2:3)] + lag(y) | fd", "outside the bracket"),
        ("y ~ [lag(y) ~ gmm(log(y), 2:3)] | fd", "treats as missing"),
        ("y ~ [lag(y) ~ gmm(y, 2:3) + id] | fd", "id does not vary"),
    ],
)
def test_doubtful_instruments_warn(formula, words):
    with pytest.warns(pf.PanelformWarning, match=words):
        gmm(formula)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        ({"data": DATA[DATA.t <= 2]}, "Too few periods"),
        ({"data": DATA[DATA.id < 1]}, "needs many units"),
        ({"data": DATA[DATA.id < 2], "formula": f"{MODEL} + z | fd", "steps": 2}, "singular"),
        ({"formula": "y ~ [lag(y) ~ gmm(y, 2:3) + gmm(x, 20)] | fd"}, "Too few periods for these"),
        ({"formula": "y ~ [lag(y) + x ~ gmm(y, 2, collapse=TRUE)] | fd"}, "Too few instruments"),
        ({"formula": "y ~ [I(t == 7) ~ gmm(I(t == 1), 2:3)] | fd"}, "do not identify"),
        ({"formula": "I(2 * x) ~ [x ~ gmm(x, 2:3)] | fd"}, "exactly"),
        ({"formula": MODEL}, "removes the unit effect"),
        ({"steps": 3}, "1 or 2"),
        ({"system": "yes"}, "True or False"),
        ({"system": True, "vcov": "classical"}, "no classical covariance"),
        ({"vcov": "HC3"}, "takes vcov="),
        ({"vcov": "~t"}, "whole levels of id"),
        ({"ssc": "stata"}, "no small-sample factor"),
    ],
)
def test_refusals(call, words):
    with pytest.raises(pf.PanelformError, match=words), quiet():
        gmm(**call)


def test_a_short_panel_has_no_second_order_test():
    result = gmm(data=DATA[DATA.t <= 4])
    assert "AR(2): not available" in str(result)
    with pytest.raises(pf.DataError, match="Too few periods"):
        diagnostics.arellano_bond(result)


def test_coarser_clusters_sum_the_units_scores():
    twice = pd.concat([DATA, DATA.assign(id=DATA.id + 1000)]).eval("pair = id % 1000")
    paired, single = gmm(data=twice, vcov="~pair"), gmm()
    assert_same(paired, single)
    found, wanted = (result.serial_correlation().statistic for result in (paired, single))
    assert found == pytest.approx(wanted)
    assert "units to be independent" in paired.hansen().notes[0]
    assert not single.hansen().notes
    with pytest.raises(pf.ModelError, match="steps=1"):
        gmm(data=twice, vcov="~pair", steps=2)


def test_memory_is_linear_in_units():
    peaks = []
    for data in (dynamic_panel(1000), dynamic_panel(4000)):
        tracemalloc.start()
        gmm(BOTH, data, system=True, steps=2)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 4.5 * peaks[0]


def test_a_within_fit_of_a_lagged_outcome_points_here():
    assert any(
        "Nickell" in note and "gmm" in note for note in pf.fit("y ~ lag(y) | id", DATA).notes
    )


@pytest.mark.parametrize(
    "block",
    [
        "[lag(y) ~ lag(y, 2)] + x",
        "[lag(y) ~ I(2 * lag(y, 2))] + x",
        "[lag(y) ~ made_before] + x",
        "[lag(y) + x ~ gmm(y, 2, collapse=TRUE) + lag(x)]",
    ],
)
def test_a_plain_lag_stays_a_valid_instrument_under_forward_deviations(block):
    data = dynamic_panel(6000, holes=0.03)
    earlier = data[["id", "t", "y"]].assign(t=data.t + 2).rename(columns={"y": "made_before"})
    result = gmm(f"y ~ {block} | fd", data.merge(earlier, how="left"), transform="fod")
    assert abs(result.params["lag(y)"] - 0.5) < 3 * result.bse["lag(y)"] < 0.3


def test_a_plain_lag_of_the_outcome_is_no_instrument_for_the_levels():
    with pytest.warns(pf.PanelformWarning, match="holds the unit effect"):
        gmm("y ~ [lag(y) ~ lag(y, 2)] + x | fd", system=True)


@pytest.mark.parametrize("row", [{"t": -1}, {"t": 0, "z": 1.0}, {"t": 9}, {"id": 999, "t": 0}])
@pytest.mark.parametrize("options", [{}, {"lost_periods": 3}, {"system": True, "transform": "fod"}])
def test_a_row_that_gives_no_equation_and_no_instrument_changes_nothing(row, options):
    formula = "y ~ [x ~ gmm(x, 2:3)] + z | fd"
    padded = pd.concat([DATA, pd.DataFrame([{"id": 1} | row])], ignore_index=True)
    assert_same(gmm(formula, padded, **options), gmm(formula, **options))


@pytest.mark.parametrize("spelling", ["months", "day counts", "quarters"])
def test_periods_give_one_answer_however_they_are_spelt(spelling):
    data = HOLED[HOLED.t != 5]
    months = pd.PeriodIndex(pd.Period("2019-09") + data.t)
    spelt = {
        "months": months.year * 100 + months.month,
        "day counts": (months.to_timestamp() - pd.Timestamp("1960")).days,
        "quarters": pd.PeriodIndex(pd.Period("2019Q2") + data.t).astype(str),
    }
    with quiet():
        assert_same(gmm(BOTH, data.assign(t=spelt[spelling])), gmm(BOTH, data))


def test_instruments_that_cannot_fit_in_memory_are_refused_before_they_are_made(monkeypatch):
    monkeypatch.setattr("panelform.limits.memory_left", lambda: 2**26)
    with pytest.raises(pf.DataError, match=r"1,711 instruments for 500 units.*collapse"):
        gmm(data=dynamic_panel(500, 60))
