import datetime
import decimal
import sys
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from pandas.testing import assert_frame_equal

from panelform import datasets
from panelform.errors import DataError, PanelformWarning
from panelform.io import column_names, read, to_frame

R_FILES = Path(__file__).parents[1] / "reference" / "r_files"
PANEL = datasets.load("gasoline").iloc[:40]
WRITERS = {
    "parquet": lambda path: PANEL.to_parquet(path),
    "feather": lambda path: PANEL.to_feather(path),
    "dta": lambda path: PANEL.to_stata(path, write_index=False),
    "118.dta": lambda path: PANEL.to_stata(path, write_index=False, version=118),
    "dta.gz": lambda path: PANEL.to_stata(path, write_index=False),
    "xlsx": lambda path: PANEL.to_excel(path),
    "offset.xlsx": lambda path: PANEL.to_excel(path, index=False, startrow=2, startcol=2),
    "csv.zst": lambda path: path.write_bytes(pa.compress(PANEL.to_csv().encode(), "zstd")),
}


@pytest.mark.parametrize("suffix", WRITERS)
def test_each_format_gives_the_frame_or_only_the_wanted_columns(tmp_path, suffix):
    path = tmp_path / f"data.{suffix}"
    WRITERS[suffix](path)
    assert_frame_equal(read(path), PANEL, rtol=1e-14)
    assert column_names(path) == list(PANEL)
    assert_frame_equal(to_frame(str(path), {"lrpmg", "year", "x"}), PANEL[["year", "lrpmg"]])
    assert list(read(path, columns={"x"})) == []
    path.write_bytes(path.read_bytes()[:400])
    with pytest.raises(DataError):
        read(path)


def test_parquet_keeps_a_stored_index(tmp_path):
    indexed = PANEL.set_index(["country", "year"])
    indexed.to_parquet(tmp_path / "d.parquet")
    assert_frame_equal(read(tmp_path / "d.parquet", columns=["lrpmg"]), indexed[["lrpmg"]])


def test_stata_labels_and_dates(tmp_path):
    days = pd.to_datetime(["1955-04-01", "2001-10-01", None])
    frame = pd.DataFrame({"size": [2, 1, 2], "age": [30, 99, 41], "name": ["a ", "", "b"]})
    kinds = ["td", "tc", "tm", "tq", "ty"]
    frame.assign(**dict.fromkeys(kinds, days)).to_stata(
        tmp_path / "d.dta",
        write_index=False,
        convert_dates={kind: kind for kind in kinds},
        value_labels={"size": {1: "small", 2: "large"}, "age": {99: "refused"}},
    )
    back = read(tmp_path / "d.dta")
    assert back["size"].tolist() == ["large", "small", "large"]
    assert list(back["size"].cat.categories) == ["small", "large"]
    assert back["age"].tolist() == [30, 99, 41]
    assert back["name"].dropna().tolist() == ["a", "b"]
    assert back.td.tolist() == back.tc.tolist() == list(days)
    assert back.tq.tolist() == list(days.to_period("Q"))
    assert back.tm.tolist() == list(days.to_period("M"))
    assert back.ty[:2].tolist() == [1955, 2001]
    assert read(tmp_path / "d.dta", labels=False)["size"].tolist() == [2, 1, 2]


@pytest.mark.parametrize("name", ["plain.rds", "tibble.rds", "one.RData"])
def test_r_types(name):
    frame = read(R_FILES / name)
    assert frame.id.tolist() == ["007", "007", "010", "010"]
    assert frame.year.dtype == np.int64
    np.testing.assert_array_equal(
        frame[["y", "n"]].T, [[1.5, np.nan, 1 / 3, -4], [1, np.nan, 3, 4]]
    )
    assert frame.ok.dropna().tolist() == [True, False, True]
    assert frame.town.dropna().tolist() == ["Zürich", "Bern", "Bern"]
    assert frame["size"].cat.codes.tolist() == [0, 1, -1, 0]
    assert frame.day.dropna().astype(str).tolist() == ["1955-03-01", "2001-02-03", "2020-12-31"]
    assert frame["at"][0] == pd.Timestamp("2020-07-01")
    assert frame.quarter.dropna().astype(str).tolist() == ["1959Q4", "2000Q1", "2000Q2"]


def test_r_objects():
    assert read(R_FILES / "one.RData").loc[0, ["z", "p.1", "p.2"]].tolist() == [-0.5, 1, 5]
    assert read(R_FILES / "pdata.rds").year.tolist() == ["2000", "2001", "2000", "2001"]
    assert read(R_FILES / "two.rda", sheet="other").shape == (2, 3)
    with pytest.raises(DataError, match="'d', 'other'.*sheet="):
        read(R_FILES / "two.rda")
    with pytest.raises(DataError, match="no data frame"):
        read(R_FILES / "vector.rds")


def test_choice_of_sheet(tmp_path):
    path = tmp_path / "book.xlsx"
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"About": ["Made by hand"]}).to_excel(book, sheet_name="notes", index=False)
        PANEL[:5].to_excel(book, sheet_name="early", index=False)
        PANEL[5:9].to_excel(book, sheet_name="late", index=False)
    with pytest.warns(PanelformWarning, match="'early', 'late' all hold tables"):
        assert len(read(path)) == 5
    assert len(read(path, sheet="late")) == len(read(path, sheet=2)) == 4
    with pytest.raises(DataError, match="mean 'late'"):
        read(path, sheet="lat")


def test_a_sheet_may_mix_numbers_with_numbers_typed_as_text(tmp_path):
    day = datetime.date(2001, 2, 3)
    cells = pd.DataFrame({"id": ["01", "02", "03"], "y": [1.234, "2,5", ".."], "day": [day] * 3})
    cells.to_excel(tmp_path / "d.xlsx", index=False)
    back = read(tmp_path / "d.xlsx")
    assert back.iloc[0].tolist() == ["01", 1.234, pd.Timestamp(day)]
    np.testing.assert_array_equal(back.y, [1.234, 2.5, np.nan])


def test_a_missing_reader_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "rdata", None)
    with pytest.raises(DataError, match="pip install rdata"):
        read(R_FILES / "plain.rds")


def test_a_pandas_frame_is_passed_through():
    assert to_frame(PANEL, {"year"}) is PANEL


@pytest.mark.parametrize("kind", ["polars", "lazy", "arrow", "batch", "polars without pyarrow"])
def test_frames_of_other_libraries(kind, monkeypatch):
    frame = pl.DataFrame(
        {
            "size": pl.Series(["small", "large"], dtype=pl.Enum(["small", "large"])),
            "day": [datetime.date(2001, 2, 3), None],
            "y": [decimal.Decimal("1.5"), None],
            "unused": [[1], [2]],
        }
    )
    table = frame.to_arrow()
    data = {"lazy": frame.lazy(), "arrow": table, "batch": table.to_batches()[0]}.get(kind, frame)
    if "without" in kind:
        monkeypatch.setitem(sys.modules, "pyarrow", None)
    back = to_frame(data, {"size", "day", "y", "absent"})
    monkeypatch.undo()
    assert back.iloc[0].tolist() == ["small", pd.Timestamp("2001-02-03"), 1.5]
    assert list(back["size"].cat.categories) == ["small", "large"]
    assert (back.day.dtype.kind, back.y.dtype.kind) == ("M", "f")


def test_long_ids_with_a_missing_one_stay_distinct():
    assert to_frame(pa.table({"id": [2**60, 2**60 + 1, None]})).id.nunique() == 2


@pytest.mark.parametrize("data", [None, np.ones((2, 2)), PANEL.year, pl.Series([1]), {"a": 1}])
def test_what_is_not_a_table_is_refused(data):
    with pytest.raises(DataError, match="data="):
        to_frame(data)


def test_a_label_merged_down_its_rows_holds_in_each(tmp_path):
    PANEL.set_index(["country", "year"]).to_excel(tmp_path / "d.xlsx", startrow=2, startcol=1)
    assert_frame_equal(read(tmp_path / "d.xlsx"), PANEL, rtol=1e-14)


def test_an_option_for_text_is_not_passed_over():
    with pytest.warns(PanelformWarning, match="na_values= applies to text"):
        read(R_FILES / "plain.rds", na_values=[-4])


def test_polars_categories_do_not_follow_the_row_order():
    frame = pl.DataFrame({"g": pl.Series(["west", "east"], dtype=pl.Categorical)})
    assert list(to_frame(frame).g.cat.categories) == ["east", "west"]


@pytest.mark.filterwarnings("ignore:.*holds words above numbers")
@pytest.mark.parametrize(
    ("head", "merged"),
    [
        ([["id", "y 1", "x"], []], "A1:A2 B1:B2 C1:C2"),
        ([["id", "y 1", "x"], [None, "USD", "pct"]], "A1:A2"),
        ([["id", "money"], [None, "y 1", "x"]], "A1:A2 B1:C1"),
    ],
)
def test_merged_cells_make_no_rows_and_change_no_names(tmp_path, head, merged):
    book = openpyxl.Workbook()
    for row in [*head, ["a", 1.5, 2.5], [], ["b", 3.5, 4.5], ["c", 5.5, 6.5]]:
        book.active.append(row)
    for cells in [*merged.split(), "A3:A4", "B3:B4", "C3:C4"]:
        book.active.merge_cells(cells)
    book.save(tmp_path / "d.xlsx")
    expected = {"id": ["a", "b", "c"], "y 1": [1.5, 3.5, 5.5], "x": [2.5, 4.5, 6.5]}
    assert read(tmp_path / "d.xlsx").to_dict("list") == expected
