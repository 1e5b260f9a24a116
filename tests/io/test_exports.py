"""The layouts that publishers use. The numbers in the files are invented."""

import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import panelform as pf
from panelform.io import column_names

EXPORTS = Path(__file__).parent / "exports"
WORLD_BANK = """\
"Data Source","World Development Indicators",

"Last Updated Date","2024-06-28",

"Country Name","Country Code","Indicator Name","Indicator Code","1960","1961","1962",
"Aruba","ABW","GDP (current US$)","NY.GDP","","","",
"Aruba","ABW","Population, total","SP.POP","54608","55811","56682",
"Chad","TCD","GDP (current US$)","NY.GDP","","3.5","4.5",
"Chad","TCD","Population, total","SP.POP","3028","3091","3155",
"""
DATABANK = """\
Country Name,Country Code,Series Name,Series Code,1990 [YR1990],2000 [YR2000]
Chad,TCD,GDP,NY.GDP,1.5,..
Peru,PER,GDP,NY.GDP,2.5,3.5
,,,,,
,,,,,
Data from database: World Development Indicators,,,,,
Last Updated: 06/28/2024,,,,,
"""
FRENCH = """\
This file was created using the 202401 database.
Missing data are indicated by -99.99 or -999.

  Average Value Weighted Returns -- Monthly
,Agric,Food,Soda
192607,    2.37,    0.12,  -99.99
192608,    2.23,    2.68,  -99.99
192609,   -0.57,    1.58,    1.25

  Average Value Weighted Returns -- Annual
,Agric,Food,Soda
  1927,   23.25,   30.54,    4.50
  1928,    0.85,   35.19,    5.50

Copyright 2024 Somebody
"""


@pytest.fixture
def read(tmp_path):
    def saved_and_read(content, **options):
        (tmp_path / "d.csv").write_text(content, encoding="utf-8")
        return pf.read(tmp_path / "d.csv", **options)

    return saved_and_read


@pytest.fixture
def column(read):
    return lambda name, cells: read(f"k,{name}\n" + "".join(f"1,{c}\n" for c in cells))[name]


def test_eurostat():
    assert pf.read(EXPORTS / "eurostat_separator.tsv").shape == (5, 9)
    panel = pf.read(EXPORTS / "eurostat_flags.tsv", wide="rate")
    assert list(panel) == ["freq", "unit", "geo", "year", "rate"]
    rates = panel.set_index(["geo", "year"]).rate
    assert rates["DE", 1997] == 8.9
    assert np.isnan(rates["AT", 1996])
    assert panel.attrs["panel_index"] == ["geo", "year"]
    stamped = pf.read(EXPORTS / "sdmx_last_update.csv")
    assert (len(stamped), stamped["LAST UPDATE"][0]) == (24, "06/02/24 23:00:00")


@pytest.mark.parametrize("cell", ["8.90 p", "8.9(P)", "8.9*", "250+"])
def test_a_flag_elsewhere_is_never_advised_to_be_missing(column, cell):
    with pytest.raises(pf.DataError, match="flag") as refusal:
        column("x", ["1.5", "2.5", "3.5", "refused", cell])
    assert "na_values" not in str(refusal.value)


def test_world_bank(read, tmp_path):
    with zipfile.ZipFile(tmp_path / "API.zip", "w") as archive:
        archive.writestr("Metadata_Country_API.csv", "a,b\n1,2\n")
        archive.writestr("API_v2.csv", WORLD_BANK)
    panel = pf.read(tmp_path / "API.zip", wide=True)
    assert list(panel) == ["Country Name", "Country Code", "year", "NY.GDP", "SP.POP"]
    assert panel.iloc[-1].tolist() == ["Chad", "TCD", 1962, 4.5, 3155]
    assert panel["NY.GDP"].isna().sum() == 4
    assert read(DATABANK, wide="gdp").gdp.fillna(0).tolist() == [1.5, 0, 2.5, 3.5]
    with pytest.warns(pf.PanelformWarning, match="Namibia"):
        assert "NA" in set(pf.read(EXPORTS / "namibia_among_aggregates.csv").iso2c)


@pytest.mark.parametrize(
    "cells", [["1990", "1991", "1990-Q1"], ["1990-Q1", "1990-01"], ["1990", "1990-S1", "Q1-1990"]]
)
def test_periods_of_mixed_lengths_stay_text(column, cells):
    assert column("TIME", cells).tolist() == cells


def test_oecd():
    frame = pf.read(EXPORTS / "oecd_mixed_frequencies.csv")
    assert frame.TIME[frame.FREQUENCY == "A"].str.fullmatch(r"\d{4}").all()


@pytest.mark.parametrize("options", [{}, {"na_values": ["*****"]}])
def test_census(options):
    frame = pf.read(EXPORTS / "acs_two_headers.csv", **options)
    assert (len(frame), frame.B01_001E[0], frame.B01_001M.sum()) == (8, 3396, 110)


def test_bls(read):
    assert len(pf.read(EXPORTS / "bls_dated_footer.xlsx")) == 8
    assert len(pf.read(EXPORTS / "bls_dated_footer.xlsx", columns=["Rate"])) == 8
    series = read("Series ID,Year,Period,Value\nLA1,2024,M01,4.5\nLA1,2024,M02,4.6(P)\n")
    assert series.Value.tolist() == [4.5, 4.6]
    path = EXPORTS / "naics_ranges.csv"
    assert pf.fit("emp ~ year | area_fips + industry_code", path).nobs == 32


@pytest.mark.parametrize(
    "notes",
    ["\nNotes\nRates are in percent.\n", "\nSpecial value\n:,not available\n", "2023-04-21\n"],
)
def test_notes_under_the_table(read, notes):
    assert read("id,t,y\na,1,1.5\na,2,2.5\nb,1,3.5\n" + notes).y.tolist() == [1.5, 2.5, 3.5]


def test_a_last_unit_without_values_is_no_note(read):
    content = "id,t,y\na,1,1.5\na,2,2.5\n\nb,1,\nb,2,\n"
    assert (
        len(read(content, columns=["y"])) == len(read(content + "\nc,1,\n", columns=["y"])) - 1 == 4
    )


def test_fred():
    assert list(pf.read(EXPORTS / "fred_one_series.xlsx")) == ["observation_date", "CAUR"]


def test_crsp(read):
    frame = pf.read(EXPORTS / "crsp_letters.csv")
    assert frame.RET.isna().sum() == 6
    assert frame.CUSIP.iloc[-1] == "92343E10"
    assert read("permno,ret,prc\n1,0.5,-66\n1,-66.0,2\n").isna().sum().tolist() == [0, 1, 0]
    with pytest.raises(pf.DataError, match=r"na_values=\['C', 'B'\]"):
        read("id,ret\n1,C\n1,0.5\n1,B\n1,0.7\n1,0.9\n")


def test_fama_french(read):
    path = EXPORTS / "unnamed_period.csv"
    assert pf.read(path).column_1[0] == 201901
    assert column_names(path) == list(pf.read(path))
    with pytest.warns(pf.PanelformWarning, match="another table.*header=11"):
        monthly = read(FRENCH)
    assert monthly.column_1.tolist() == [192607, 192608, 192609]
    assert monthly.Soda.isna().tolist() == [True, True, False]
    assert read(FRENCH, header=11).Food.tolist() == [30.54, 35.19]


def test_files_joined_end_to_end(read):
    assert read("id,y\na,1.5\nb,2.5\n" * 2).y.tolist() == [1.5, 2.5] * 2


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("sector", ["21", "22", "31-33"]),
        ("issue", ["36720410", "92343E10"]),
        ("area", ["01001", "48", "US000"]),
        ("nace_code", ["10.1", "10.10", "10.2"]),
        ("nace", ["01.11", "10.12"]),
        ("firm_id", ["17", "18", "19", "19a"]),
        ("month", ["2020.1", "2020.2", "2020.10"]),
    ],
)
def test_codes_that_look_like_numbers_stay_codes(column, name, cells):
    assert column(name, cells).tolist() == cells


def test_numbers_under_a_name_for_codes_stay_numbers(column):
    assert column("firm_id", ["1.0", "2.0", "2"]).tolist() == [1, 2, 2]
    assert column("x", ["1.5", "1.50", "1E3"]).tolist() == [1.5, 1.5, 1000]


def test_a_month_with_a_point_shows_no_decimal_mark():
    with pytest.raises(pf.DataError, match="'Umsatz'.*decimal="):
        pf.read(EXPORTS / "german_thousands.csv")
    frame = pf.read(EXPORTS / "german_thousands.csv", decimal=",")
    assert (frame.Monat[0], frame.Umsatz[0]) == (pd.Period("2020-01"), 1893)
