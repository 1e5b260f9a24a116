import numpy as np
import pandas as pd
import polars as pl
import pytest
from pandas.testing import assert_frame_equal, assert_series_equal

import panelform as pf
from panelform import limits

PANEL = pf.datasets.load("grunfeld").query("year < 1939").reset_index(drop=True)
FORMULA = "inv ~ value | firm + year"


def yearly(write):
    def write_each(folder):
        folder.mkdir()
        for year, rows in PANEL.groupby("year"):
            write(rows, folder, year)
        (folder / "_SUCCESS").touch()
        (folder / "README.md").write_text("By year.")

    return write_each


def csv_in_subfolder(rows, folder, year):
    (folder / f"year={year}").mkdir()
    rows.drop(columns="year").to_csv(folder / f"year={year}" / "part.csv", index=False)


WRITERS = {
    "pandas": lambda folder: PANEL.to_parquet(folder, partition_cols=["year"]),
    "two keys": lambda folder: PANEL.to_parquet(folder, partition_cols=["year", "firm"]),
    "polars": lambda folder: pl.from_pandas(PANEL).write_parquet(folder, partition_by="year"),
    "parquet files": yearly(lambda rows, folder, year: rows.to_parquet(folder / f"{year}.parquet")),
    "no suffix": yearly(lambda rows, folder, year: rows.to_parquet(folder / f"{year}_0")),
    "csv files": yearly(lambda rows, folder, year: rows.to_csv(folder / f"{year}.csv.gz")),
    "csv subfolders": yearly(csv_in_subfolder),
}


@pytest.mark.parametrize("way", WRITERS)
def test_a_folder_is_one_table(tmp_path, monkeypatch, way):
    WRITERS[way](tmp_path / "panel")
    back = pf.read(tmp_path / "panel").sort_values(["firm", "year"], ignore_index=True)
    assert_frame_equal(back[list(PANEL)], PANEL)
    monkeypatch.chdir(tmp_path)
    fit = pf.fit(FORMULA, "panel")
    monkeypatch.undo()
    assert_series_equal(
        fit.update(". ~ . + capital").params,
        pf.fit("inv ~ value + capital | firm + year", PANEL).params,
    )


def test_files_whose_types_differ(tmp_path):
    (tmp_path / "a.csv").write_text("state,y,day\n06,1,\n")
    (tmp_path / "b.csv").write_text("state,y,day\n48,2.5,2020-01-31\n")
    back = pf.read(tmp_path)
    assert back[["state", "y"]].to_dict("list") == {"state": ["06", "48"], "y": [1, 2.5]}
    assert back.day.dtype.kind == "M"
    (tmp_path / "c.csv").write_text("state,z,day\n48,2.5,\n")
    with pytest.raises(pf.DataError, match="a.csv and c.csv differ in their columns"):
        pf.read(tmp_path)


def test_parquet_files_whose_types_differ(tmp_path):
    for state, y in [("06", 1), ("48", 2.5)]:
        (tmp_path / f"state={state}").mkdir()
        pd.DataFrame({"y": [y]}).to_parquet(tmp_path / f"state={state}" / "0.parquet")
    assert pf.read(tmp_path).to_dict("list") == {"y": [1, 2.5], "state": ["06", "48"]}
    pd.DataFrame({"y": ["a"]}).to_parquet(tmp_path / "state=48" / "1.parquet")
    with pytest.raises(pf.DataError, match="1.parquet cannot be read"):
        pf.read(tmp_path)


@pytest.mark.parametrize("kind", ["csv", "parquet"])
def test_a_file_too_large_for_memory_is_sent_to_dask(tmp_path, monkeypatch, kind):
    getattr(PANEL, f"to_{kind}")(tmp_path / f"d.{kind}")
    monkeypatch.setattr(limits, "_UNCHECKED_BYTES", 0)
    monkeypatch.setattr(limits, "memory_left", lambda: 1000)
    with pytest.raises(pf.DataError, match="columns of about 4. rows.*dask.dataframe"):
        pf.fit(FORMULA, tmp_path / f"d.{kind}")


def test_only_the_columns_in_use_leave_polars():
    computed = []
    unused = pl.col("inv").map_batches(lambda s: computed.append(1) or s, return_dtype=pl.Float64)
    fit = pf.fit(FORMULA, pl.from_pandas(PANEL).lazy().with_columns(z=unused))
    assert not computed
    assert list(fit.update(". ~ . + capital").params.index) == ["value", "capital"]


def test_long_ids_of_any_integer_type_stay_distinct():
    firm = pl.col("firm")
    ids = {"wide": firm.cast(pl.Int128) + 2**100, "narrow": firm.cast(pl.Int128)}
    ids["unsigned"] = pl.when(firm > 1).then(firm.cast(pl.UInt64) + 2**63)
    frame = pl.from_pandas(PANEL).with_columns(**ids)
    sizes = [len(pf.fit(f"inv ~ value | {name}", frame).fixef()) for name in ids]
    np.testing.assert_array_equal(sizes, [10, 10, 9])
