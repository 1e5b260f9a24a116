import os

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import parallel_tasks
import pytest
from partitioned_panels import assert_same_fit, by_year, from_parts, messy_panel

import panelform as pf
from panelform.partitioned import fit, passes

PANEL = messy_panel()
EARLY, LATE = PANEL[PANEL.year < 2004], PANEL[PANEL.year >= 2004]
FORMULA = "y ~ lag(x) + g | id + year"


@pytest.mark.parametrize(
    "parts",
    [
        [EARLY.iloc[:0], EARLY, LATE.iloc[:0], LATE],
        [EARLY, LATE.astype({"id": float, "year": np.int16})],
        pytest.param([EARLY, LATE.assign(y=np.nan, g=np.nan)], marks=pytest.mark.slow),
        pytest.param([p.astype({"id": str}) for p in (EARLY, LATE)], marks=pytest.mark.slow),
        pytest.param([p.set_index("id") for p in (EARLY, LATE)], marks=pytest.mark.slow),
        pytest.param(
            [p.assign(year=pd.to_datetime(p.year.astype(str))) for p in (EARLY, LATE)],
            marks=pytest.mark.slow,
        ),
    ],
    ids=["empty", "number types", "all missing", "text ids", "index", "dates"],
)
def test_uneven_partitions_give_the_answer_in_memory(parts):
    assert_same_fit(FORMULA, pd.concat(parts).infer_objects(), from_parts(parts))


def test_categories_that_disagree_are_joined_as_dask_would():
    parts = [part.astype({"g": "category", "id": "category"}) for part in (EARLY, LATE)]
    frame = from_parts(parts)
    result, _ = assert_same_fit(FORMULA, frame.compute(), frame)
    assert "g[T.a]" in result.params


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        (
            [EARLY, EARLY.iloc[:0], LATE.astype({"id": str})],
            "'id' holds numbers in partition 0 but text in partition 2",
        ),
        (
            [p.assign(g=pd.Categorical(p.g, ordered=True)) for p in (EARLY, LATE)],
            "ordered categories .* partition 1",
        ),
        ([EARLY, LATE.drop(columns="x")], "Partition 1 cannot be read"),
        ([EARLY, pd.concat([LATE, EARLY.iloc[:1]])], r"duplicate rows for 1 key: \(0, 2001\)"),
        ([EARLY.iloc[:0], LATE.iloc[:0]], "no rows"),
        ([EARLY.assign(y=np.nan), LATE.assign(y=np.nan)], f"missing value in y: {len(PANEL)}"),
    ],
    ids=["types", "orders", "column", "duplicates", "empty", "nothing left"],
)
def test_what_cannot_be_joined_is_named(parts, message):
    with pytest.raises(pf.DataError, match=message):
        pf.fit(FORMULA, from_parts(parts), index=("id", "year"))


def test_an_unreadable_file_is_named(tmp_path):
    EARLY.to_parquet(tmp_path / "a.parquet")
    (tmp_path / "b.parquet").write_bytes(b"PAR1 and then nothing")
    with pytest.raises(pf.DataError, match="Partition 1 cannot be read.*Parquet"):
        pf.fit(FORMULA, dd.read_parquet(tmp_path))


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ x | re", {}, r"\| re"),
        ("y ~ x | id[year]", {}, "slopes"),
        ("y ~ x | fd + firm", {"index": ("id", "year")}, r"factor\(firm\)"),
        ("y ~ x | id", {"split": "g"}, "split"),
        ("y ~ scale(x)", {}, "scale"),
        ("y ~ f(x)", {"context": {"f": lambda x: x - np.nanmean(x)}}, "depends on the other rows"),
        ("y ~ d + x | id", {"model": "plpr"}, "plpr"),
        ("y ~ x | id", {"singletons": "drop"}, "singletons"),
        ("y ~ x | id", {"vcov": "bootstrap"}, "bootstrap"),
        ("y ~ x | id", {"vcov": "HC3"}, "HC3"),
        ("y ~ x | id", {"weights": np.ones(len(PANEL))}, "column's name"),
    ],
)
def test_what_is_not_available_names_the_way_out(formula, options, message):
    with pytest.raises(pf.ModelError, match=f"{message}.*data.compute"):
        pf.fit(formula, from_parts([EARLY, LATE]), **options)


def test_other_functions_refuse_a_dask_frame():
    with pytest.raises(pf.DataError, match="only to pf.fit"):
        pf.describe(by_year(PANEL))


def test_large_partitions_are_split_and_passes_show_progress(monkeypatch, capsys, tmp_path):
    monkeypatch.setattr(passes, "PARTITION_BYTES", 5000)
    monkeypatch.setattr(fit, "FEW_LEVELS", 5)
    with dask.config.set({"temporary-directory": str(tmp_path)}):
        result, _ = assert_same_fit(
            "y ~ x + factor(year) | id", PANEL, from_parts([PANEL]), progress=True
        )
    assert result.resid.npartitions > 1
    assert "summing" in capsys.readouterr().err
    assert not list(tmp_path.iterdir()), "the shuffle's files are removed"


@pytest.mark.slow
def test_a_cluster_gives_the_same_numbers_also_when_a_worker_is_killed(tmp_path):
    from distributed import Client, LocalCluster

    for year, rows in PANEL.groupby("year"):
        rows.to_parquet(tmp_path / f"{year}.parquet")
    marker, home = str(tmp_path / "killed"), os.getpid()

    def fatal(x):
        parallel_tasks.kill_worker_once(marker, home)
        return x

    # Without a free port of its own, its HTTP server collides with another test's cluster.
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster, Client(cluster):
        frame = dd.read_parquet(tmp_path / "*.parquet")
        formula, context = "y ~ lag(x) + f(d) + g | id + year", {"f": fatal}
        result, expected = assert_same_fit(formula, PANEL, frame, vcov="~state", context=context)
        residuals = result.resid.compute().sort_index()
    assert os.path.exists(marker)
    pd.testing.assert_series_equal(residuals, expected.resid, atol=1e-9)
