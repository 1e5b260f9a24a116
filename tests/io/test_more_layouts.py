"""Publishers' layouts and spellings of wide tables. The numbers are invented."""

import numpy as np
import pandas as pd
import pytest

import panelform as pf

NAN = np.nan
PROSE = "Made from portfolios, on size\nand return, with gaps, in words.\nBig, small.\n\nMore.\n\n"


@pytest.mark.parametrize(
    ("text", "column", "expected"),
    [
        ("NAME,B19013_001E\nA,52000\nB,-666666666\n", "B19013_001E", [52000, NAN]),
        ("name,debt\nA,52000\nB,-666666666\n", "debt", [52000, -666666666]),
        ("unit,time\\geo\tAT \tBE \nPC,2020\t4.5 p\t: \nPC,2019\t4 \t5 e\n", "BE", [NAN, 5]),
        ("Year,Period,Value\n2025,M10,-(9)\n2025,M11,4.6(1)\n", "Value", [NAN, 4.6]),
        ("Series ID,Jan 2023,Feb 2023\nA,3.4,3.5(P)\nB,4.4,4.5\n", "Feb 2023", [3.5, 4.5]),
        ("GeoFips,2020,2021\n01000,1.5,(L)\n02000,2.5,3.5\n", "2021", [NAN, 3.5]),
        ("PERMNO,VOL,DLRET\n1,-99,.S\n2,8,0.5\n", "VOL", [NAN, 8]),
        ("sasdate,a\nfactors,0\ntransform,5\n3/1/1959,1.5\n6/1/1959,2.5\n", "a", [1.5, 2.5]),
        (PROSE + ",Mom\n192701,0.5\n192702,1.5\n192703,2.5\n", "Mom", [0.5, 1.5, 2.5]),
    ],
)
def test_marks_and_headers(tmp_path, text, column, expected):
    (tmp_path / "export.csv").write_text(text)
    np.testing.assert_array_equal(pf.read(tmp_path / "export.csv")[column], expected)


def test_eurostats_workbook(tmp_path):
    book = pytest.importorskip("openpyxl").Workbook()
    book.active.title = "Summary"
    sheet = book.create_sheet("Sheet 1")
    for row in (
        ["Dataset:", "GDP"],
        [],
        ["TIME", "2019", None, "2020", None],
        ["GEO (Labels)"],
        ["Belgium", 1.5, None, 2.5, "p"],
        ["Malta", ":", None, 4.5, None],
        [],
        ["Special value"],
        [":", "not available"],
    ):
        sheet.append(row)
    book.save(tmp_path / "gdp.xlsx")
    long = pf.read(tmp_path / "gdp.xlsx", wide=True)
    assert list(long) == ["GEO (Labels)", "year", "value", "flag"]
    np.testing.assert_array_equal(long.value, [1.5, 2.5, NAN, 4.5])


@pytest.mark.parametrize(
    ("names", "variable", "last"),
    [
        (["co2_1991", "co2_1990"], "co2", "1991"),
        (["GDP (1991)", "GDP (1990)"], "GDP", "1991"),
        (["2021 (p)", "2020"], "value", "2021"),
        (["2020S2", "2020S1"], "value", "2020S2"),
        (["202002", "202001"], "value", "202002"),
        (["2019-2020", "2018-2019"], "value", "2019-2020"),
        (["2020M02D04", "2020M02D03"], "value", "2020-02-04"),
        (["X2000.02.29", "X2000.01.31"], "value", "2000-02-29"),
    ],
)
def test_spellings_of_wide_columns(names, variable, last):
    long = pf.read(pd.DataFrame([["A", 2, 1], ["B", 4, 3]], columns=["id", *names]), wide=True)
    assert long[variable].tolist() == [1, 2, 3, 4]
    assert str(long.iloc[1, 1]).startswith(last)


@pytest.mark.parametrize("first", [2**60, 10**25])
def test_long_ids_stored_as_decimals_stay_distinct(tmp_path, first):
    pyarrow = pytest.importorskip("pyarrow")
    ids = pyarrow.array([first, first + 1, None], pyarrow.decimal128(38, 0))
    pytest.importorskip("pyarrow.parquet").write_table(pyarrow.table({"id": ids}), tmp_path / "ids")
    assert list(map(int, pf.read(tmp_path / "ids").id.dropna())) == [first, first + 1]
