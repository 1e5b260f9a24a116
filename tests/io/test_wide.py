import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import panelform as pf

LONG = pf.datasets.load("grunfeld")
WIDE = LONG.pivot(index="firm", columns="year")


@pytest.mark.parametrize("name", ["{}{}", "{}_{}", "{}.{}", "{1}_{0}"])
def test_a_wide_file_gives_the_panel(tmp_path, name):
    WIDE.set_axis([name.format(*parts) for parts in WIDE], axis=1).to_csv(tmp_path / "d.csv")
    assert_frame_equal(pf.read(tmp_path / "d.csv", wide=True), LONG)


def test_a_wide_frame_is_left_as_it_was():
    wide = WIDE.iloc[:, ::-1].copy()
    panel = pf.read(wide, wide=True)
    assert_frame_equal(panel[list(LONG)], LONG)
    assert_frame_equal(wide, WIDE.iloc[:, ::-1])
    assert pf.fit("inv ~ value | fd", panel).nobs == 190
    assert_frame_equal(pf.read(WIDE["inv"], wide="inv"), LONG[["firm", "year", "inv"]])


@pytest.mark.parametrize(
    ("names", "first"),
    [
        (["X1991", "X1990"], 1990),
        (["2020Q2", "2020Q1"], pd.Period("2020Q1")),
        (["2020M10", "2020M9"], pd.Period("2020-09")),
        (["Feb 2020", "Jan 2020"], pd.Period("2020-01")),
        (["1/23/20", "1/22/20"], pd.Timestamp("2020-01-22")),
        (["value10", "value9"], 9),
    ],
)
def test_periods_come_in_time_order(names, first):
    panel = pf.read(pd.DataFrame([["a", 2.0, 1.0]], columns=["id", *names]), wide=True)
    assert panel.iloc[0].tolist() == ["a", first, 1.0]
    assert panel.value.tolist() == [1.0, 2.0]


def test_variables_may_have_different_periods():
    wide = pd.DataFrame({"y1990": [1], "y1991": [2], "y1992": [3], "x1990": [4], "x1992": [5]})
    panel = pf.read(wide.assign(area2000=7, q1=8, q2=9), wide=True)
    np.testing.assert_array_equal(
        panel[["y", "x", "area2000"]].T, [[1, 2, 3], [4, np.nan, 5], [7] * 3]
    )


@pytest.mark.parametrize(
    ("data", "wide", "message"),
    [
        (LONG, True, "a column for each period"),
        (LONG.assign(x1990=1, x1991=2), True, "would make a column 'year'"),
        (pd.DataFrame({"x1990": [1], "x_1990": [2]}), True, "one variable in one period"),
        (pd.DataFrame({"x1": [1], "x01": [2]}), True, "several ways"),
        (LONG, 3, "wide= must be"),
    ],
)
def test_what_is_not_wide_is_refused(data, wide, message):
    with pytest.raises(pf.DataError, match=message):
        pf.read(data, wide=wide)
