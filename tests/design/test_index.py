import datetime

import numpy as np
import pandas as pd
import pytest
from small_panels import columns_of, design_of, small_panel

import panelform as pf


def index_of(text, data, **options):
    index = design_of(text, data, **options).source.index
    return index.unit, index.time


def test_the_index_comes_from_the_first_source_that_has_one():
    data = small_panel().assign(a=lambda d: d.id, b=lambda d: d.t, c=1, d=2, e=3, f=4)
    labelled = data.set_index(["c", "d"])
    assert index_of("y ~ x | fd(e, f)", labelled, index=["a", "b"]) == ("a", "b")
    assert index_of("y ~ x | fd(e, f)", labelled) == ("e", "f")
    assert index_of("y ~ x | a + b", labelled) == ("c", "d")
    assert index_of("y ~ x | g^t + a + b", data) == ("a", "b")
    assert index_of("y ~ x", data) == ("id", "t")


@pytest.mark.parametrize(
    "effects", ["t + id", "id + g + t", "id", "t", "fd + t", "fd + region", "re + region + t"]
)
def test_effects_in_any_order_find_the_unit_and_the_period(effects):
    data = small_panel().assign(region=lambda d: d.id % 2)
    assert index_of(f"y ~ x | {effects}", data) == ("id", "t")


def test_unusual_names_come_from_the_effects():
    data = small_panel()
    assert index_of("y ~ x | plant", data.rename(columns={"id": "plant"})) == ("plant", "t")
    assert index_of("y ~ x | fd + round", data.rename(columns={"t": "round"})) == ("id", "round")


def test_a_row_number_and_a_second_spelling_are_not_rival_units():
    data = small_panel().assign(firm=lambda d: d.id, company=lambda d: "n" + d.id.astype(str))
    assert index_of("y ~ x", data.assign(id=range(24))) == ("firm", "t")


def test_two_readings_are_an_error_only_when_the_index_is_needed():
    data = small_panel().assign(firm=lambda d: (d.id + d.t) % 6)
    assert "none found" in str(pf.fit("y ~ x", data))
    with pytest.raises(pf.DataError, match=r"\(id, t\), \(firm, t\).*index="):
        pf.fit("y ~ lag(x)", data)


def test_a_single_period_is_named():
    with pytest.raises(pf.DataError, match=r"single period \(t = 1\)"):
        pf.fit("y ~ x | fd", small_panel(n_periods=1))


def test_wide_data_is_recognised():
    wide = pd.DataFrame(np.eye(4), columns=["y1990", "y1991", "x1990", "x1991"])
    with pytest.raises(pf.FormulaError, match="looks wide"):
        pf.fit("y ~ x", wide)


def test_repeated_cells_matter_only_where_time_order_does():
    data = pd.concat([small_panel(), small_panel(seed=1).iloc[[1, 6]]])
    assert pf.fit("y ~ x | id + t", data).nobs == 26
    for text in ("y ~ x | fd", "y ~ lag(x) | id + t"):
        with pytest.raises(pf.DataError, match=r"2 keys: \(1, 2\), \(2, 3\)"):
            pf.fit(text, data)


def test_rows_without_a_unit_or_period_are_counted():
    data = small_panel().astype({"id": float, "t": float})
    data.loc[3, "id"], data.loc[7, "t"] = np.nan, np.nan
    assert pf.fit("y ~ x", data).nobs == 24
    assert pf.fit("y ~ lag(x)", data).dropped_rows["missing unit or period for lag(x)"] == 2
    dropped = pf.fit("y ~ x | fd", data).dropped_rows
    assert (dropped["missing value in id"], dropped["missing value in t"]) == (1, 1)


MONTHS = pd.period_range("2001-07", periods=12, freq="M")
QUARTERS = pd.period_range("2001Q3", periods=12, freq="Q")
SPELLINGS = {
    "every fifth year": np.arange(1950, 2010, 5),
    "negative": np.arange(-6, 6),
    "whole floats": np.arange(12.0),
    "quarters as decimals": 2001 + np.arange(12) / 4,
    "months as rounded decimals": (2001 + np.arange(12) / 12).round(3),
    "numbers as text": [str(k) for k in range(1, 13)],
    "numbered": [f"wave {k}" for k in range(1, 13)],
    "unordered categories": pd.Categorical([str(k) for k in range(1, 13)]),
    "categories ordered as text": pd.Categorical([f"t{k}" for k in range(1, 13)]),
    "ordered words": pd.Categorical(list("lkjihgfedcba"), list("lkjihgfedcba"), ordered=True),
    "2001Q1": QUARTERS.astype(str),
    "Q1 2001": QUARTERS.strftime("Q%q %Y"),
    "2001-03": MONTHS.astype(str),
    "2001m3": [f"{month.year}m{month.month}" for month in MONTHS],
    "Mar 2001": MONTHS.strftime("%b %Y"),
    "school years": [f"{year}-{(year + 1) % 100:02}" for year in range(2000, 2012)],
    "periods": QUARTERS,
    "month starts": MONTHS.to_timestamp(),
    "month ends": pd.date_range("2001-01", periods=12, freq="ME"),
    "last trading days": pd.date_range("2001-01", periods=12, freq="BME"),
    "year ends": pd.date_range("2001", periods=12, freq="YE"),
    "every 18 months": pd.date_range("2001", periods=12, freq="18MS"),
    "yearly interviews": [pd.Timestamp(2000 + k, 4 + k % 3, 1 + k) for k in range(12)],
    "weeks": pd.date_range("2001", periods=12, freq="W"),
    "four weeks": pd.date_range("2001-01-20", periods=12, freq="28D"),
    "trading days": pd.bdate_range("2001-01-01", periods=12),
    "days across summer time": pd.date_range("2021-03-22", periods=12, tz="Europe/Paris"),
    "hours across summer time": pd.date_range(
        "2021-10-31", periods=12, freq="h", tz="Europe/Paris"
    ),
    "date objects": [datetime.date(2000 + k, 7, 1) for k in range(12)],
    "ISO dates": pd.date_range("2001-12-25", periods=12).strftime("%Y-%m-%d"),
    "day first": pd.date_range("2001-12-25", periods=12).strftime("%d/%m/%Y"),
    "durations": pd.to_timedelta(np.arange(12), unit="h"),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_periods_are_ordered_as_time_and_a_period_that_all_lack_is_a_hole(spelling):
    data = small_panel(3, 12).query("t != 5").sample(frac=1, random_state=0)
    spelt = data.assign(t=pd.Series(SPELLINGS[spelling]).array[data.t.to_numpy() - 1])
    lagged = columns_of("y ~ lag(x)", spelt)
    assert len(lagged) == 3 * 9
    pd.testing.assert_frame_equal(lagged, columns_of("y ~ lag(x)", data))
    assert len(columns_of("y ~ lag(x)", spelt, periods="observed")) == 3 * 10


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        (["spring", "summer", "autumn", "winter"], "no clear time order"),
        (["01/02/2001", "01/03/2001", "02/01/2001", "03/01/2001"], "no clear time order"),
        (["1", "2", "3", "last"], "no clear time order"),
        (["2001.1", "2001.2", "2001.10", "2001.11"], "no clear time order"),
        (["1", "01", "2", "3"], "several ways"),
        ([0.1, 0.37, 1.0, 1.7], "not evenly spaced"),
    ],
)
def test_periods_without_a_clear_order_name_the_column(labels, message):
    data = small_panel().assign(wave=lambda d: np.array(labels)[d.t - 1]).drop(columns="t")
    assert pf.fit("y ~ x | id + wave", data).nobs == 24
    with pytest.raises(pf.DataError, match=f"'wave'.*{message}"):
        pf.fit("y ~ x | fd", data)


@pytest.mark.parametrize(
    "codes",
    [
        [200111, 200112, 200201, 200202],
        [2001.11, 2001.12, 2002.01, 2002.02],
        [2001.3, 2001.4, 2002.1, 2002.2],
    ],
)
def test_numbers_that_code_a_year_and_month_are_warned_about(codes):
    data = small_panel().assign(t=lambda d: np.array(codes)[d.t - 1])
    with pytest.warns(pf.PanelformWarning, match="each new year follows a hole"):
        assert pf.fit("y ~ x | fd", data).nobs == 12


@pytest.mark.parametrize(
    "ids",
    [[2**62 + k for k in range(6)], [1, "a", 2.5, "b", (1, 2), -3], [10**30 + k for k in range(6)]],
)
def test_awkward_unit_labels_stay_apart(ids):
    data = small_panel()
    relabelled = data.assign(id=pd.Series(ids).to_numpy()[data.id - 1])
    for text in ("y ~ x | fd", "y ~ x | id + t"):
        np.testing.assert_allclose(pf.fit(text, relabelled).params, pf.fit(text, data).params)


@pytest.mark.parametrize(
    ("index", "message"),
    [
        ("id t", "index=..id., .t.."),
        (("id", "tt"), "Did you mean 't'"),
        (("id", "id"), "must differ"),
        (3, "two column names"),
    ],
)
def test_bad_index(index, message):
    with pytest.raises(pf.DataError, match=message):
        pf.fit("y ~ x", small_panel(), index=index)


def test_one_id_as_a_number_and_as_text_is_warned_about():
    data = small_panel().astype({"id": object})
    data.loc[2:3, "id"] = "1"
    with pytest.warns(pf.PanelformWarning, match="'id' holds 1 both as numbers and as text"):
        pf.fit("y ~ x | id", data)


@pytest.mark.parametrize("spelling", ["every fifth year", "ordered words", "2001Q1", "weeks"])
@pytest.mark.parametrize("periods", ["calendar", "observed"])
def test_new_data_steps_along_the_fits_calendar(spelling, periods):
    data = small_panel(3, 12)
    data["t"] = pd.Series(SPELLINGS[spelling]).array[data.t.to_numpy() - 1]
    fit = pf.fit("y ~ lag(x) | id", data, periods=periods)
    assert fit.predict(data.iloc[[0, 2, 4]]).isna().all()
    assert fit.predict(data.iloc[[5, 4]])[5] == pytest.approx(fit.fittedvalues[5])


def test_index_levels_named_by_numbers_are_not_swapped():
    data = small_panel().set_index(["id", "t"]).rename_axis([1, 0])
    assert design_of("y ~ x", data).unit.n_levels == 6
