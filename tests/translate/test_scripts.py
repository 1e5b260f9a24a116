"""A translated script leaves the frames, fits, tests and numbers that the script leaves in R."""

import contextlib
import functools
import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import panelform as pf
from panelform.compat.r.expressions.vectors import as_number, as_text, from_column, kind

SCRIPTS = Path(__file__).parents[1] / "reference" / "scripts"
IN_R = {f"{x.stem}.R": json.loads(x.read_text()) for x in sorted(SCRIPTS.glob("*.json"))}
CONSTANTS = {"cutoff", "year", "start"}  # they are written into the lines that use them
CASES = [
    (path, name)
    for path in IN_R
    for name in IN_R[path]
    if name not in CONSTANTS and not name.startswith("tmp")  # nor need a working value be kept
]


@functools.cache
def left_by(path):
    translation = pf.translate((SCRIPTS / path).read_text())
    assert not [note for note in translation.notes if note.startswith(("Not tr", "Left as"))]
    firms = pf.datasets.load("empluk")
    names = {"firms": firms}
    quiet = warnings.catch_warnings(action="ignore", category=pf.PanelformWarning)
    with quiet, contextlib.chdir(SCRIPTS):
        exec(translation, names)
    pd.testing.assert_frame_equal(firms, pf.datasets.load("empluk"))
    return names


def digest(column):
    values = from_column(column)
    if kind(values) in ("text", "factor"):
        values = as_text(values).map(lambda text: sum(map(ord, text)), na_action="ignore")
    values = as_number(from_column(values))
    return [values.isna().sum(), (values * np.sin(np.arange(1, len(values) + 1))).sum()]


@pytest.mark.parametrize(("path", "name"), CASES)
def test_as_in_r(path, name):
    ours, ((what, theirs),) = left_by(path)[name], IN_R[path][name].items()
    if what == "columns":
        assert list(ours.columns) == list(theirs)
        for column, expected in theirs.items():
            is_index = name == "p" and column in ("firm", "year")  # factors in R
            values = ours[column].astype(str) if is_index else ours[column]
            np.testing.assert_allclose(digest(values), expected, 1e-8, err_msg=column)
    elif what == "fit":
        table, expected = np.column_stack([ours.params, ours.bse, ours.pvalues]), np.array(theirs)
        table, expected = (x[np.argsort(x[:, 0])] for x in (table, expected))
        is_iterated = ours.model_name not in ("linear", "iv")
        np.testing.assert_allclose(table[:, :2], expected[:, :2], 2e-4 if is_iterated else 1e-6)
        np.testing.assert_allclose(
            table[:, 2], expected[:, 2], 1e-2 if is_iterated else 1e-4, 1e-12
        )
    elif what == "test":
        np.testing.assert_allclose([ours.statistic, ours.pvalue], theirs, 1e-6, 1e-12)
    else:
        np.testing.assert_allclose(np.ravel(ours), theirs, 1e-8)
