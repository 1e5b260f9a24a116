import numpy as np
import pandas as pd
import pytest
from small_panels import columns_of, design_of, small_panel

import panelform as pf


def holed():
    data = small_panel()
    return data[(data.id != 3) | (data.t != 2)]


def test_a_hole_costs_two_differences_unless_by_rows():
    result = pf.fit("y ~ x | fd", holed())
    assert result.nobs == 16
    assert result.dropped_rows == {
        "first period of a unit, lost to differencing": 6,
        "after a hole, lost to differencing": 1,
    }
    assert pf.fit("y ~ x | fd", holed(), periods="rows").nobs == 17


def test_a_lag_never_reaches_into_the_previous_unit():
    data = small_panel()
    assert pf.fit("y ~ lag(x)", data).nobs == 18
    shuffled = data.sample(frac=1, random_state=0)
    columns = columns_of("y ~ lag(x) + lead(x) + diff(lag(z)) + lag(g)", shuffled)
    by_unit = data.groupby("id")
    expected = pd.concat(
        [by_unit.x.shift(1), by_unit.x.shift(-1), by_unit.z.shift(1) - by_unit.z.shift(2)], axis=1
    ).dropna()
    np.testing.assert_allclose(columns.iloc[:, 1:4].sort_index(), expected)


def test_a_lag_steps_over_a_hole_to_its_own_period():
    data = holed().set_index(["id", "t"])
    columns = columns_of("y ~ lag(x, 2)", data)
    assert columns.loc[(3, 3), "lag(x, 2)"] == data.x[3, 1]
    assert (3, 4) not in columns.index
    assert design_of("y ~ lag(x, 2)", data).dropped_rows == {
        "no earlier period for lag(x, 2)": 11,
        "hole in the calendar for lag(x, 2)": 1,
    }


def test_lags_see_rows_that_the_subset_or_a_missing_value_removes():
    data = small_panel()
    data.loc[data.t == 2, "y"] = np.nan
    columns = columns_of("y ~ lag(x)", data, subset="t == 3")
    np.testing.assert_array_equal(columns["lag(x)"], data.x[data.t == 2])


def test_one_mask_counts_each_row_once_by_cause():
    data = small_panel(10, 5).assign(k=lambda d: d.index % 7 * 1.0, e=lambda d: d.t * 1.0)
    for row, column in enumerate(["y", "x", "e", "w", "k", "y"]):
        data.loc[row, column] = np.nan
    data.loc[0, "x"], data.loc[7, "w"] = np.nan, 0
    arguments = {"formula": "y ~ scale(x) | e", "weights": "w", "vcov": "~k"}
    result = pf.fit(data=data, subset="id < 10", **arguments)
    assert result.dropped_rows == {
        "outside the subset": 5,
        **{f"missing value in {name}": 1 for name in ("k", "e", "x")},
        "missing value in y": 2,
        "missing weight (w)": 1,
        "zero weight (w)": 1,
    }
    clean = pf.fit(data=data.loc[result.resid.index], **arguments)
    assert result.nobs == clean.nobs == 38
    np.testing.assert_allclose(result.tvalues, clean.tvalues)


@pytest.mark.parametrize(
    "term", ["I(x > 0)", "ifelse(x > 0, 1, 0)", "I(x^0)", "I(!x)", "np.sign(x)", "factor(x > 0)"]
)
def test_a_condition_on_a_missing_value_is_missing(term):
    data = small_panel()
    data.loc[5, "x"] = np.nan
    assert design_of(f"y ~ {term}", data).dropped_rows == {"missing value in x": 1}


@pytest.mark.parametrize(
    ("term", "value"),
    [
        ("log(w)", 0),
        ("sqrt(w)", -1),
        ("I(1 / w)", 0),
        ("w", np.inf),
        ("poly(log(w), 2)", 0),
        ("scale(log(w))", 0),
    ],
)
def test_undefined_values_are_dropped_counted_and_warned_about(term, value):
    data = small_panel()
    data.loc[5, "w"] = value
    with pytest.warns(pf.PanelformWarning, match="1 row with an infinite or undefined"):
        result = pf.fit(f"y ~ {term}", data)
    assert result.dropped_rows == {f"infinite or undefined value in {term}": 1}
    np.testing.assert_allclose(result.params, pf.fit(f"y ~ {term}", data.drop(5)).params)


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        ("y ~ lag(x, 4)", {}, "No rows.*no earlier period for lag.x, 4.: 24"),
        ("y ~ x", {"subset": "t > 9"}, "No rows.*outside the subset: 24"),
        ("y ~ x | fd", {"subset": "t == 1"}, "No rows.*differencing: 6"),
        ("y ~ x + z | id + t", {"subset": "id < 3 & t < 4"}, "degrees of freedom.*subset: 18"),
    ],
)
def test_nothing_left_names_what_removed_it(text, options, cause):
    with pytest.raises(pf.DataError, match=cause):
        pf.fit(text, small_panel(), **options)


@pytest.mark.parametrize(
    "labels",
    [
        pd.Index([7] * 24),
        pd.Index([f"row {k}" for k in range(24)][::-1], name="id"),
        pd.Index([np.nan, *range(23)]),
        pd.date_range("2000", periods=24),
        pd.MultiIndex.from_product([range(2), range(3), range(4)]),
    ],
)
def test_residuals_keep_the_callers_labels_and_order(labels):
    data = small_panel()
    shuffled = data.sample(frac=1, random_state=1)
    expected = pf.fit("y ~ x | fd", data).resid.reindex(shuffled.index)
    resid = pf.fit("y ~ x | fd", shuffled.set_axis(labels)).resid
    assert resid.index.equals(labels[expected.notna().to_numpy()])
    np.testing.assert_allclose(resid, expected.dropna())


def test_weights_and_subset_as_name_text_array_and_series():
    data = small_panel().assign(late=lambda d: d.t > 1)
    expected = pf.fit("y ~ x", data[data.late], weights="w").params
    for weights, subset in [
        ("w", "late"),
        (data.w.to_numpy(), "t >= 2 and g in ['a', 'b', 'c']"),
        (data.w[::-1], data.late[::-1]),
        (list(data.w), data.late.astype("boolean").where(data.late)),
    ]:
        np.testing.assert_allclose(
            pf.fit("y ~ x", data, weights=weights, subset=subset).params, expected
        )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weights": "x"}, "not negative"),
        ({"weights": "g"}, "needs a number"),
        ({"weights": "ww"}, "Did you mean 'w'"),
        ({"weights": np.ones(3)}, "each of the 24 rows"),
        ({"weights": pd.Series(np.ones(24), range(5, 29))}, "labels do not match"),
        ({"subset": "t"}, "True or False"),
        ({"subset": "t = 2"}, "Compare with =="),
        ({"subset": "__import__('os')"}, "cannot call"),
    ],
)
def test_bad_weights_and_subsets(options, message):
    with pytest.raises(pf.PanelformError, match=message):
        pf.fit("y ~ x", small_panel(), **options)


@pytest.mark.parametrize(("effect", "periods"), [("g", "calendar"), ("t", "rows")])
def test_differences_keep_a_trend_unless_the_effects_hold_one(effect, periods):
    data = holed()
    levels = pd.get_dummies(data[effect], dtype=float).assign(trend=data.t, x=data.x, y=data.y)
    steps = levels.groupby(data.id).diff().dropna()
    steps = steps[steps.trend == 1] if periods == "calendar" else steps
    slope = np.linalg.lstsq(steps.drop(columns="y"), steps.y, rcond=None)[0][-1]
    result = pf.fit(f"y ~ x | fd + {effect}", data, periods=periods)
    assert result.params["x"] == pytest.approx(slope)
    assert ("Intercept" in result.params) == (effect == "g")


def test_a_column_is_not_taken_from_a_file_that_has_changed(tmp_path):
    data, path = small_panel(), tmp_path / "panel.csv"
    data.to_csv(path, index=False)
    result = pf.fit("y ~ x", path)
    np.testing.assert_allclose(result.with_vcov("~g").bse, pf.fit("y ~ x", data, vcov="~g").bse)
    data[::-1].to_csv(path, index=False)
    with pytest.raises(pf.DataError, match="file has changed"):
        result.with_vcov("~v")
