import bz2
import gzip
import lzma
import zipfile

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from panelform import datasets
from panelform.errors import DataError, PanelformWarning
from panelform.io import column_names, read

CLEAN = "firm,year,y\nMüller,2000,1234.5\nMüller,2001,-2.25\nCafé,2000,\nCafé,2001,0.5\n"
EXPECTED = pd.DataFrame(
    {
        "firm": ["Müller", "Müller", "Café", "Café"],
        "year": [2000, 2001, 2000, 2001],
        "y": [1234.5, -2.25, np.nan, 0.5],
    }
)
HEADER, *ROWS = CLEAN.splitlines()
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
NUMBERED = "".join(f'"{k}",{row}\n' for k, row in enumerate(ROWS, start=1))
AS_SAVED = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "UTF-32": CLEAN.encode("utf-32"),
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "Windows line ends": CLEAN.replace("\n", "\r\n"),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "accents in two forms": CLEAN.replace("ü", "u\u0308", 1),
    "decimal commas": EUROPEAN,
    "thousands points": EUROPEAN.replace("1234", "1.234"),
    "thousands spaces": EUROPEAN.replace("1234", "1\xa0234"),
    "thousands commas": CLEAN.replace("1234.5", '"1,234.5"'),
    "bars": CLEAN.replace(",", "|"),
    "aligned with spaces": " " + CLEAN.replace(",\n", ",NA\n").replace(",", "   "),
    "stray spaces": CLEAN.replace(",", " , "),
    "accountant's minus": CLEAN.replace("-2.25", "(2.25)"),
    "typographic minus": CLEAN.replace("-", "\u2212"),
    "currency": CLEAN.replace("1234.5", '"$1,234.50"').replace("-2.25", "-$2.25"),
    "percent": CLEAN.replace("0.5", "50%"),
    "title": "Sales by firm, yearly\n\n" + CLEAN,
    "padded title": "Sales,,\nExported,2024-01-01,\n,,\n" + CLEAN,
    "group names": "Keys,Keys,Values\n" + CLEAN,
    "title with commas": "Sales by firm, yearly, in euros\n" + CLEAN,
    "comments": "# made by a, b and c\n# units: none, years, euros, none\n" + CLEAN,
    "names as a comment": "# " + CLEAN,
    "separator line": "sep=;\n" + EUROPEAN,
    "empty rows": CLEAN.replace("Café,2000", "\n,,\n  \nCafé,2000") + ",,\n\n",
    "footnotes": CLEAN + "\nSource: the firms' reports\nLast updated: 1/2/2024,,\n",
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "write.csv": f'"",{HEADER}\n{NUMBERED}',
    "write.table": f"{HEADER}\n{NUMBERED}",
    **{f"missing as {x}": CLEAN.replace(",\n", f",{x}\n") for x in ["NA", ".", "..", "#N/A", ".a"]},
}


@pytest.fixture
def saved(tmp_path):
    def save(content, name="data.csv"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.fixture
def column(saved):
    """The cells as read from a column x of a file."""

    def read_column(cells, sep=",", **options):
        rows = "".join(f'{k}{sep}"{cell}"\n' for k, cell in enumerate(cells))
        return read(saved(f"id{sep}x\n{rows}"), **options)["x"]

    return read_column


@pytest.mark.parametrize("way", AS_SAVED)
def test_files_as_people_save_them_give_the_clean_frame(saved, way):
    path = saved(AS_SAVED[way])
    assert_frame_equal(read(path), EXPECTED)
    assert column_names(path) == list(EXPECTED)
    assert_frame_equal(read(path, columns={"y", "year", "absent"}), EXPECTED[["year", "y"]])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.encode("cp1252"), "Müller.*encoding="),
        (CLEAN + "Total,,1232.75\n", "row 6 is labelled 'Total'"),
        (CLEAN.replace("y\n", "y\n,(calendar),EUR\n"), "row 2 .*EUR"),
    ],
)
def test_a_judgement_call_is_announced(saved, content, message):
    with pytest.warns(PanelformWarning, match=message):
        assert_frame_equal(read(saved(content)), EXPECTED)
    with pytest.warns(PanelformWarning, match=message):
        assert_frame_equal(read(saved(content), columns=["y"]), EXPECTED[["y"]])


def test_a_unit_named_total_stays(saved):
    assert len(read(saved(CLEAN.replace("Café", "Total")))) == 4


@pytest.mark.parametrize("name", ["produc", "males", "crime"])
@pytest.mark.parametrize(("sep", "decimal"), [(",", "."), (";", ","), ("\t", ",")])
def test_real_panels_come_back_to_the_last_bit(tmp_path, name, sep, decimal):
    frame = datasets.load(name).iloc[:300]
    frame.to_csv(tmp_path / "d.txt", sep=sep, decimal=decimal)
    back = read(tmp_path / "d.txt")
    assert list(back) == list(frame)
    numbers = frame.select_dtypes("number")
    assert_frame_equal(back[list(numbers)], numbers, check_exact=True, check_dtype=False)


def test_zip_archives(tmp_path):
    path = tmp_path / "data.zip"
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("a.csv", CLEAN)
        archive.writestr("__MACOSX/._a.csv", "x")
    assert_frame_equal(read(path), EXPECTED)
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("README", "x")
    with pytest.raises(DataError, match="2 files"):
        read(path)
    assert_frame_equal(read(path, sheet="a.csv"), EXPECTED)


def test_options_for_encoding_header_and_names(saved):
    assert read(saved("a,b\nШджя,1\n".encode("cp1251")), encoding="cp1251").a[0] == "Шджя"
    assert_frame_equal(read(saved("a,b,c\n" + CLEAN), header=2), EXPECTED)
    headless = saved("1,2000,1.5\n1,2001,2.5\n")
    with pytest.raises(DataError, match="names="):
        read(headless)
    assert read(headless, names=["id", "t", "y"]).y.tolist() == [1.5, 2.5]


def test_an_unnamed_first_column_is_kept_unless_it_numbers_the_rows(saved):
    assert read(saved(",t,y\na,1,2\nb,1,3\n")).index.tolist() == ["a", "b"]
    assert read(saved(",t,y\n7,1,2\n7,2,3\n")).column_1.tolist() == [7, 7]


def test_a_blank_name_and_excels_way_to_keep_zeros(saved):
    frame = read(saved('id,,y\n="01",5.5,2.5\n="02",6.5,3.5\n'))
    assert frame.iloc[0].to_dict() == {"id": "01", "column_2": 5.5, "y": 2.5}


def test_repeated_names_are_numbered(saved):
    with pytest.warns(PanelformWarning, match="two columns are named 'x'"):
        assert list(read(saved("x,x,y\n1,2,3\n"))) == ["x", "x.1", "y"]


@pytest.mark.parametrize(
    "cells",
    [
        ["007", "7", "010"],
        ["12345678901234567890", "12345678901234567891"],
        ["037833100", "02079K305", "594918104"],
        ["2001-02", "2002-03"],
        ["18-24", "25-64", "65-"],
        ["wave 1", "wave 2", "None"],
    ],
)
def test_labels_stay_labels(column, cells):
    assert column(cells).tolist() == cells


def test_leading_zeros_far_down_the_file(column):
    assert column([*range(1000, 1500), "0999"]).iloc[-1] == "0999"


def test_namibia(column):
    with pytest.warns(PanelformWarning, match="Namibia"):
        assert column(["US", "NA"]).tolist() == ["US", "NA"]
    assert column(["US", "NA"], na_values="NA").isna().tolist() == [False, True]
    assert column(["Peru", "NA"]).isna().tolist() == [False, True]


@pytest.mark.parametrize("numbers", [["1.5", "2.5"], ["0", "1"], [k / 4 for k in range(500)]])
def test_a_word_among_numbers_is_named_with_the_ways_out(column, numbers):
    cells, row = [*numbers, "refused", "1"], len(numbers) + 2
    with pytest.raises(DataError, match=f"'x', row {row}, 'refused'.*na_values=.*text="):
        column(cells)
    assert column(cells, na_values=["refused"]).sum() == sum(map(float, numbers)) + 1
    assert column(cells, text="x").iloc[-2] == "refused"


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["1.5 kg", "2.5 kg", "3 kg", "4 kg"], "a number with a unit"),
        (["2.5 p", "3.5", ":", "1.5 e"], "or a flag"),
        (["$1", "€2"], "one currency"),
        (["1.5", "2,5"], "decimal mark"),
        (["1.5", "2.5", "3²"], "not a number"),
        (["1,234", "12"], "may be 1234 or 1.234.*decimal="),
        (["01/02/2024", "01/03/2024"], "row 2, '01/02/2024' may be 1 February or January 2.*dayf"),
        (["13/01/2024", "01/13/2024"], "not on the calendar"),
        (["2024-01-01", "2024-02-01", "soon"], "'soon' is not a date"),
        (["2024-01-01", "13/02/2024"], "not written like"),
    ],
)
def test_an_ambiguous_cell_is_refused(column, cells, message):
    with pytest.raises(DataError, match=message):
        column(cells)


def test_options_settle_what_is_ambiguous(column):
    assert column(["1,234"], decimal=".")[0] == 1234
    assert column(["1,234"], decimal=",")[0] == 1.234
    assert column(["1.234"])[0] == 1.234
    for sep in ";\t":
        with pytest.raises(DataError, match="decimal="):
            column(["1.234", "999"], sep=sep)
    assert column(["01/02/2024"], dayfirst=True)[0].month == 2
    assert column(["01/02/2024"], dayfirst=False)[0].month == 1
    assert column(["1.5", "-99.0"], na_values=[-99]).isna().tolist() == [False, True]


@pytest.mark.parametrize(
    ("expected", "spellings"),
    [
        (
            pd.Timestamp("2001-03-31"),
            "2001-03-31|2001/3/31|31/03/2001|3/31/01|31.03.2001|31mar2001|31-Mar-01|March 31, 2001"
            "|2001-03-31T00:00:00Z|3/31/2001 12:00:00 AM",
        ),
        (pd.Period("2001Q3"), "2001Q3|2001q3|2001-Q3|2001 Q3|Q3 2001|Q32001|3Q2001"),
        (pd.Period("2001-03"), "2001-03|2001m3|2001M03|03/2001|Mar 2001|March-2001"),
    ],
)
def test_spellings_of_time(column, expected, spellings):
    for cell in spellings.split("|"):
        values = column([cell, "NA"])
        assert values[0] == expected, cell
        assert pd.isna(values[1])


def test_two_digit_years_stay_in_order(column):
    assert column(["1/31/45", "1/31/70", "1/31/05"]).dt.year.tolist() == [1945, 1970, 2005]


def test_truth_values(column):
    assert column(["TRUE", "false"]).dtype == bool
    assert column(["TRUE", "NA"]).dtype == "boolean"


@pytest.mark.parametrize("columns", [None, ["year"]])
@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN + CLEAN[12:] * 99 + "Acme, Inc,2000,1.5\n", "row 402 has more fields"),
        (CLEAN + '"Acme,2000,1\n', "quote opened in row 6"),
        ("a year y\n1 2000 3\n1 2001 4\n2 5\n", "row 4 has 2 fields"),
        ("", "empty"),
        ("\n \n", "empty"),
        ("firm,year\n", "no rows"),
        ("<!DOCTYPE html>\n<html>", "web page"),
        (bytes(range(256)), "neither text"),
        (gzip.compress(CLEAN.encode())[:-12], "damaged"),
    ],
    ids=lambda value: str(value)[:12],
)
def test_broken_files(saved, content, message, columns):
    with pytest.raises(DataError, match=message):
        read(saved(content), columns=columns)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"encodng": "x"}, "mean 'encoding'"),
        ({"encoding": "klingon"}, "encoding= must"),
        ({"encoding": "ascii"}, "not in the encoding"),
        ({"sep": "::"}, "sep= must"),
        ({"header": 0}, "counted from 1"),
        ({"header": 99}, "empty row"),
        ({"text": ["frm"]}, "mean 'firm'"),
    ],
)
def test_bad_options(saved, options, message):
    with pytest.raises(DataError, match=message):
        read(saved(CLEAN), **options)


def test_bad_paths(saved, tmp_path):
    saved(CLEAN)
    for path, message in [
        (tmp_path / "dta.csv", "mean 'data.csv'"),
        (tmp_path, "folder"),
        (saved(CLEAN, "x.pkl"), "not read"),
        (saved(CLEAN, "x.dta"), "not that of a .dta"),
        (3, "path of a file"),
    ]:
        with pytest.raises(DataError, match=message):
            read(path)


@pytest.mark.parametrize(("cell", "code"), [("-99", -99.0), ("0.0", 0), ("-9,50", "-9,5")])
def test_a_missing_code_is_found_however_it_is_written(column, cell, code):
    assert column([cell, "3"], na_values=[code]).isna().tolist() == [True, False]


def test_a_flag_in_brackets_is_not_a_negative_code(column):
    assert column(["(1)", "-1", "3"], na_values=["(1)"]).isna().tolist() == [True, False, False]


def test_missing_codes_in_a_dict(tmp_path):
    path = tmp_path / "d.csv"
    path.write_text("y,change,answer\n-99.0,-99,y\n1.5,2,n\n")
    assert read(path, na_values={"y": -99}).isna().sum().tolist() == [1, 0, 0]
    assert read(path, na_values={-99: "refused"}).isna().sum().tolist() == [1, 1, 0]
    with pytest.warns(PanelformWarning, match="Did you mean 'change'"):
        read(path, na_values={"chnage": [-99]})


def test_a_value_beyond_an_empty_extra_field_is_noticed(tmp_path):
    path, rows = tmp_path / "d.csv", "id,y,x\n" + '"a,,,,b",1,2,,\n' * 300
    path.write_text(rows)
    assert len(read(path)) == 300
    path.write_text(rows + "c,1,234,,5\n")
    with pytest.warns(PanelformWarning, match="row 302 holds '5' beyond"):
        read(path)
