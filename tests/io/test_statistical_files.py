"""Stata's, SPSS's, SAS's and R's labels, missing codes and dates."""

from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from pandas.testing import assert_frame_equal

import panelform as pf
from panelform.io import column_names

EXPORTS = Path(__file__).parent / "exports"
R_FILES = Path(__file__).parents[1] / "reference" / "r_files"
PANEL = pf.datasets.load("gasoline").iloc[:40, :4].set_axis(["ID", "T", "Y", "X"], axis=1)


@pytest.mark.parametrize(
    ("suffix", "write", "options"),
    [
        ("sav", pyreadstat.write_sav, {}),
        ("zsav", pyreadstat.write_sav, {"compress": True}),
        ("por", pyreadstat.write_por, {}),
        ("xpt", pyreadstat.write_xport, {"file_format_version": 5}),
        ("8.xpt", pyreadstat.write_xport, {"file_format_version": 8}),
    ],
)
def test_spss_and_sas_transport(tmp_path, suffix, write, options):
    path = tmp_path / f"d.{suffix}"
    write(PANEL, path, **options)
    assert_frame_equal(pf.read(path), PANEL, rtol=1e-13)
    assert column_names(path) == list(PANEL)
    assert list(pf.read(path, columns=["Y", "absent"])) == ["Y"]
    path.write_bytes(path.read_bytes()[:300])
    with pytest.raises(pf.DataError):
        pf.read(path)


def test_sas():
    frame = pf.read(EXPORTS / "sas_file.sas7bdat")
    assert (len(frame), frame.iloc[0].to_dict()) == (32, {"t": 1, "id": 1, "y": 0.931, "x": 1.744})


def test_spss_labels_and_missing_codes(tmp_path):
    day = pd.Timestamp("2001-02-03")
    frame = pd.DataFrame({"size": [2, 1, 9], "pay": [1.5, -99, -98], "day": [day] * 3})
    pyreadstat.write_sav(
        frame,
        tmp_path / "d.sav",
        variable_value_labels={"size": {1: "small", 2: "large", 9: "refused"}},
        missing_ranges={"size": [9], "pay": [{"lo": -99, "hi": -90}]},
    )
    back = pf.read(tmp_path / "d.sav")
    assert list(back["size"].cat.categories) == ["small", "large"]
    assert (back.isna().sum().tolist(), back.day[0]) == ([1, 2, 0], day)
    assert pf.read(tmp_path / "d.sav", labels=False)["size"][:2].tolist() == [2, 1]


@pytest.mark.parametrize("version", [114, 117, 118, 119])
@pytest.mark.parametrize("byteorder", ["<", ">"])
def test_each_stata_release_tells_its_dates_and_labels(tmp_path, version, byteorder):
    frame = pd.DataFrame({"wave": [2, 1], "gappy": [1, 4], "q": pd.to_datetime(["2001-04"] * 2)})
    frame.to_stata(
        tmp_path / "d.dta",
        version=version,
        byteorder=byteorder,
        convert_dates={"q": "tq"},
        value_labels={"wave": {1: "spring", 2: "autumn"}},
    )
    back = pf.read(tmp_path / "d.dta")
    assert (back.q[0], back.wave.min()) == (pd.Period("2001Q2"), "spring")
    assert not back.attrs


def test_labelled_waves_are_periods_only_if_their_codes_have_no_gap(tmp_path):
    assert pf.fit("y ~ lag(x) | id + t", EXPORTS / "stata_labelled_waves.dta").nobs == 12
    labels = {"t": {1: "start", 2: "middle", 4: "end"}}
    pd.DataFrame({"t": [1, 2, 4]}).to_stata(tmp_path / "d.dta", value_labels=labels)
    assert not pf.read(tmp_path / "d.dta").t.cat.ordered


def test_xtset_names_the_index():
    path = EXPORTS / "xtset_ignored.dta"
    assert pf.read(path).attrs["panel_index"] == ["id", "rnd"]
    assert pf.fit("y ~ x | fd", path).nobs == pf.fit("y ~ x | fd", pf.read(path)).nobs == 20


def test_xtset_in_a_file_of_stata_12(tmp_path):
    path = tmp_path / "d.dta"
    PANEL.iloc[:, 1:].to_stata(path, version=114, byteorder="<")
    content, end_of_labels = path.read_bytes(), 109 + 4 * (1 + 33 + 2 + 49 + 33 + 81) + 2
    notes = [(b"iis", b"index\0"), (b"tis", b"T\0")]
    fields = [b"_dta".ljust(33, b"\0") + name.ljust(33, b"\0") + value for name, value in notes]
    record = b"".join(b"\1" + len(field).to_bytes(4, "little") + field for field in fields)
    path.write_bytes(content[:end_of_labels] + record + content[end_of_labels:])
    assert pf.read(path).attrs["panel_index"] == ["index", "T"]


def test_r_files():
    assert pf.fit("y ~ inc | id", EXPORTS / "spss_user_missing.rds").nobs == 30  # as R's lm
    assert pf.read(EXPORTS / "posixlt.rds").when[0] == pd.Timestamp("2020-01-02")
    assert len(pf.read(EXPORTS / "rds_ascii_windows.rds")) == 32


def test_rare_r_columns():
    frame = pf.read(R_FILES / "rare.rds")
    assert frame.day.astype(str).fillna("NaT").tolist() == ["9999-12-31", "NaT", "NaT"]
    assert frame.clock.tolist() == [pd.Timestamp("1955-03-01 12:30:15"), pd.NaT, pd.NaT]
    np.testing.assert_array_equal(
        frame[["ranged", "count"]].T, [[1, np.nan, np.nan], [np.nan, 2, 3]]
    )
    assert frame.word.isna().tolist() == [False, True, False]
    assert frame.grade.min() == "low"


def test_an_old_pyreadstat_is_named_as_the_cause(tmp_path, monkeypatch):
    pyreadstat.write_sav(pd.DataFrame({"x": [1.0, 2.0]}), tmp_path / "d.sav")
    monkeypatch.setattr(pyreadstat, "__version__", "1.3.2")
    with pytest.raises(pf.DataError, match="sav: reading this file needs a newer package"):
        pf.read(tmp_path / "d.sav")
