"""Each cell of a translated table is the one that stargazer, etable, texreg or modelsummary has."""

import csv
import functools
import json
import re
import warnings
from pathlib import Path

import pytest

import panelform as pf

REFERENCE = Path(__file__).parents[1] / "reference"
FITS = (REFERENCE / "tables.R").read_text().partition("# Tables\n")[0]
IN_R = json.loads((REFERENCE / "tables.json").read_text(encoding="utf-8"))
NUMBER = re.compile(r"(-?\d[\d,]*(?:\.\d+)?(?:e[-+]?\d+)?) ?([*+.]*)")
WORDED_OTHERWISE = ("S.E.", "VCOV", "Std.Errors", "Family", "Fixed-", "Dependent", "IVst", "Sample")


@functools.cache
def tables():
    script = FITS + "\n".join(f"table_{k} <- {call}" for k, call in enumerate(IN_R))
    translation, names = pf.translate(script), {"firms": pf.datasets.load("empluk")}
    assert not [x for x in translation.notes if x.startswith(("Not tr", "Left as", "This table"))]
    with warnings.catch_warnings(action="ignore", category=pf.PanelformWarning):
        exec(translation, names)
    return {call: names[f"table_{k}"] for k, call in enumerate(IN_R)}


def entries(rows):
    """By label, each column's text, with the lines that go under it."""
    found, label = {}, ""
    for first, *cells in rows:
        label = re.sub(r" fixed effects|\(df = .*|[\s^`$]", "", first) or label
        label = (
            label.replace("²", "2").replace("\\", "").replace(",wage", "").replace("\u00d7", ":")
        )
        old = found.get(label, [""] * len(cells))
        found[label] = [f"{x} {y}" for x, y in zip(old, cells, strict=True)]
    return {
        k: x
        for k, x in found.items()
        if k and not k.startswith(WORDED_OTHERWISE) and re.search(r"\w", "".join(x))
    }


def assert_same(ours, theirs):
    """To the decimals of the one that shows fewer."""
    theirs = re.sub(r"\(df = .*\)|<|--", "", theirs.replace("; ", ", "))
    assert NUMBER.sub(r"#\2", re.sub(r"[][() ]|, ", "_", ours)).count("#") == len(
        NUMBER.findall(theirs)
    ), (ours, theirs)
    assert re.findall("[A-Z][a-z]*", ours) == re.findall("[A-Z][a-z]*", theirs)
    for mine, in_r in zip(NUMBER.findall(ours), NUMBER.findall(theirs), strict=True):
        texts = [text.replace(",", "") for text, _ in (mine, in_r)]
        unit = max(10.0 ** -len(text.partition(".")[2].partition("e")[0]) for text in texts)
        assert float(texts[0]) == pytest.approx(float(texts[1]), abs=unit * 1.01, rel=1e-5)
        assert mine[1] == in_r[1], (ours, theirs)


@pytest.mark.parametrize("call", IN_R)
def test_cells_as_in_r(call, tmp_path):
    tables()[call].save(tmp_path / "table.csv")
    rows = list(csv.reader((tmp_path / "table.csv").read_text(encoding="utf-8").splitlines()))
    start = next(k for k, row in enumerate(rows) if row[0] and row[0] != "Statistic")
    ours, theirs = entries(rows[start:]), entries(x for x in IN_R[call] if x[0][:2] != "__")
    assert sorted(ours) == sorted(theirs)
    n_ordered = len(ours)
    if call.startswith(("screenreg", "etable")):  # their statistics' order varies with the fits
        n_ordered = sum("(" in "".join(cells) for cells in ours.values())
    assert list(ours)[:n_ordered] == list(theirs)[:n_ordered]
    for label, cells in ours.items():
        for mine, in_r in zip(cells, theirs[label], strict=True):
            assert_same(mine, in_r)
