"""A table of a frame, other marks of significance, and saving a finished table."""

import csv

import numpy as np
import pandas as pd
import pytest

import panelform as pf

ODD = ["=1+1", "<b>", r"\input{x}", "@a", "-2+3"]


@pytest.fixture(scope="module")
def fit():
    return pf.fit("inv ~ value", "grunfeld")


def cells(results, **options):
    return list(csv.reader(pf.table(results, "csv", **options).splitlines()))


def test_a_frame_shows_its_index_unless_it_only_counts():
    frame = pd.DataFrame({"year": [1980.0, np.nan], "mean": [0.5, 2.0]})
    frame["day"] = pd.to_datetime(["2020-01-02", None])
    assert cells(frame) == [
        ["year", "mean", "day"],
        ["1980", "0.500", "2020-01-02"],
        ["", "2.000", ""],
    ]
    named = cells(frame[["mean"]].set_axis(["x", "z"]), labels={"x": "Price", "mean": "M"})
    assert named == [["", "M"], ["Price", "0.500"], ["z", "2.000"]]


def test_text_stays_text_wherever_it_comes_from(tmp_path):
    frame = pd.DataFrame(dict.fromkeys(ODD, ODD), pd.Index(ODD, name=ODD[0]))
    options = {"title": ODD[1], "notes": ODD, "rows": dict.fromkeys(ODD, ODD)}
    assert "<b>" not in pf.table(frame, "html", **options)
    assert r"\input" not in pf.table(frame, "latex", **options)
    assert not [x for row in cells(frame, **options) for x in row if x.startswith(tuple("=@-+"))]
    assert "<b>" not in pf.table(frame, "html", escape=False)
    openpyxl = pytest.importorskip("openpyxl")
    pf.table(frame, **options).save(tmp_path / "odd.xlsx")
    rows = openpyxl.load_workbook(tmp_path / "odd.xlsx")["Table"].iter_rows()
    assert {cell.data_type for row in rows for cell in row if cell.value} == {"s"}


def test_marks_and_several_lines_below(fit):
    rows = cells(fit, stars={"a": 0.01, "†": 0.6}, below=["t", "p"], stats=[])
    assert [x for _, x in rows[2:6]] == ["-6.976†", "(-0.679)", "(0.498)", "0.141a"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"stars": {"<": 0.1}}, "A mark is"),
        ({"stars": {"+a": 0.1}}, "A mark is"),
        ({"stars": {"a": 0.1, "b": 0.1}}, "same p-value"),
        ({"below": ["se", "z"]}, "below="),
        ({"keep": "x"}, "choose among results"),
        ({"exponentiate": True}, "is for results"),
        ({"names": ["a", "b"]}, "2 names for 1 column"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(pf.ModelError, match=message):
        pf.table(pd.DataFrame({"x": [1]}), **options)


def test_save(fit, tmp_path):
    table, path = pf.table(fit), tmp_path / "t.tex"
    assert table.save(path).save(path, append=True) is table
    assert path.read_text().count("toprule") == 2
    for bad, message in [(3, "name of a file"), ("", "name of a"), (path / "t.txt", "cannot be")]:
        with pytest.raises(pf.ModelError, match=message):
            table.save(bad)
    with pytest.raises(pf.ModelError, match="appended"):
        table.save(tmp_path / "t.xlsx", append=True)
