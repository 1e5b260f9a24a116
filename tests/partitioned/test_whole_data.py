"""What no partition and no sample shows alone must still be as in memory."""

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_series_equal
from partitioned_panels import assert_same_fit, from_parts, messy_panel

import panelform as pf
from panelform.partitioned import examples, outline, passes

DAYS = ["01/02/2001", "05/01/2002", "03/06/2003", "04/01/2004", "25/01/2005", "02/03/2006"]
PANEL = messy_panel()
PANEL["h"] = np.random.default_rng(1).choice(["p", "q", "r"], len(PANEL))
PANEL["day"] = [DAYS[year - 2001] for year in PANEL.year]
PANEL["nearly_fixed"] = PANEL.fixed + 0.1 * ((PANEL.id == 30) & (PANEL.year == 2003))
PANEL["dose"] = 1 + ((PANEL.id == 3) & (PANEL.year > 2003))
PANEL["name"] = "unit " + PANEL.id.astype(str)
PANEL.loc[(PANEL.id == 33) & (PANEL.year == 2005), "name"] = "unit 33 "
PARTS = from_parts([PANEL[PANEL.year == 2003], PANEL[PANEL.year != 2003]])


@pytest.fixture(autouse=True)
def _as_if_large(monkeypatch):
    monkeypatch.setattr(examples, "_FIRST_ROWS", 10)
    monkeypatch.setattr(outline, "SAMPLE_ROWS", 40)
    monkeypatch.setattr(outline, "_FIRST_ROWS", 5)
    with dask.config.set(scheduler="synchronous"):
        yield


@pytest.mark.parametrize(
    ("formula", "options", "note"),
    [
        ("y ~ x", {"subset": "day > '04/04/2003'"}, None),
        ("y ~ nearly_fixed:i(h) | id", {}, "first level"),
        ("y ~ fixed:i(year) | id + year", {}, None),
        ("y ~ x | name", {}, "differ only in spelling"),
        ("y ~ x + dose | id", {"vcov": "cluster"}, "single clusters"),
    ],
)
def test_the_fit_and_its_notes(formula, options, note):
    result, expected = assert_same_fit(formula, PANEL, PARTS, index=("id", "year"), **options)
    assert set(result.notes) == set(expected.notes)
    assert note is None or note in " ".join(result.notes)


def test_predictions_know_every_cell_of_a_product():
    new = PANEL.dropna()
    result, expected = (pf.fit("y ~ g * h", data) for data in (PARTS, PANEL))
    assert_series_equal(result.predict(new), expected.predict(new))


def test_dasks_local_shuffle_can_still_be_told_to_spill(tmp_path):
    """This reaches into Dask. If Dask changes, fits stay right but hold a gigabyte more."""
    frame = dd.from_pandas(pd.DataFrame({"id": range(9)}), npartitions=2)
    parts = passes.Partitions(frame).together(["id"]).to_delayed()
    passes._spill_at_once(parts[0].dask, str(tmp_path))
    assert sum(map(len, dask.compute(*parts))) == 9
    assert list(tmp_path.iterdir())
